"""The parts of an exported Python module that are the same for every model."""

SETUP = '''\
def setup(values=None, t=TIME[0]):
    """The initial state and the parameters. `values` replaces some by name, and those defined by them follow."""
    given = dict(values or {})

    def value(name, default):
        return np.float64(given.pop(name, default))

    p = SimpleNamespace()'''

SETUP_END = """\
    if given:
        raise ValueError(f"these cannot be set: {list(given)}")"""

SMOOTH = '''\
def simulate(times=None, values=None, rtol=1e-10, atol=ATOL):
    """The times, and each output at those times by name. The run starts at the first of them."""
    times = np.linspace(*TIME, 201) if times is None else np.asarray(times, float)
    state, p = setup(values, times[0])
    run = solve_ivp(rhs, (times[0], times[-1]), state, "LSODA", times, args=(p,), rtol=rtol, atol=atol)
    if not (run.success and np.isfinite(run.y).all()):
        raise RuntimeError(f"the run did not reach t = {times[-1]:g} with finite values")
    if (run.y.T < LOWEST - 1e-6 * np.abs(run.y).max() - 1e3 * atol).any():
        raise RuntimeError("these values drive a species below zero; export the model with them to hold it there")
    rows = [outputs(t, state, p) for t, state in zip(times, run.y.T)]
    return times, {name: np.array([row[name] for row in rows], float) for name in rows[0]}
'''

IN_STEPS = '''\
def in_steps(t, times, values):
    """Each value holds until the next time."""
    return values[bisect_right(times, t) - 1] if times[0] <= t <= times[-1] else np.nan
'''

STEPWISE = '''\
def simulate(times=None, values=None, rtol=1e-10, atol=ATOL, max_step=None, max_steps=1_000_000):
    """The times, and each output at those times by name. The run starts at the first of them.

    The solver starts afresh at each event and switch. A condition that holds for less than `max_step`, by default
    a thousandth of the run, may be missed. If an event stops the run, the last of the times is that of the stop.
    """
    times = np.linspace(*TIME, 201) if times is None else np.asarray(times, float)
    t, end = times[0], times[-1]
    initial, p = setup(values, t)
    max_step = min([max_step or (end - t) / 1000, *(lag for lag in lags(p) if lag > 0)])
    tiny = 1e-13 * max(abs(t), abs(end))  # times this close coincide
    starts, pieces = [], []  # the solution so far

    def past(when):
        if when < times[0]:
            return before_start(when, initial, p)
        if not starts:
            return initial
        return np.maximum(pieces[bisect_right(starts, when) - 1](when), LOWEST)

    def seen_from(t, state):
        """A delay of zero gives the present state."""

        def seen(when):
            if not when <= t + tiny:
                raise RuntimeError(f"a delay is negative or undefined at t = {t:g}")
            return state if when >= t else past(when)

        return seen

    def watched(t, state):
        """The conditions of events, the switches, and which species are held at zero."""
        seen = seen_from(t, state)
        held = (state <= LOWEST) & (rhs(t, state, p, seen) < 0)
        return conditions(t, state, p, seen), switches(t, p), held.tolist(), lasting(t, state, p, seen)

    def moving(t, state):
        return np.where(before[2], 0, rhs(t, state, p, seen_from(t, state)))

    agenda = []  # the times of events, each with its number
    for k, (first, period, last) in timetable(t, p).items():
        skipped = max(0, int(np.ceil((t - first) / period - 1e-9)))
        count = int(np.floor((min(last, end) - first + tiny) / period)) + 1
        agenda += [(first + i * period, k) for i in range(skipped, min(count, skipped + max_steps))]
    agenda.sort(reverse=True)

    waiting = []  # the events that have been set off: when each is due, its number and its notes
    state, solver, before = initial, None, watched(t, initial)
    for _ in range(max_steps):
        if solver is None:
            now, here = watched(t, state), (t, state, p, seen_from(t, state))
            set_off = [k for k, holds in now[0].items() if holds and not before[0][k]]
            while agenda and agenda[-1][0] <= t + tiny:
                set_off.append(agenda.pop()[1])
            before = now
            for k in set_off:
                if not (length := wait(k, *here)) >= 0:
                    raise RuntimeError(f"the wait of event {k} is negative or undefined at t = {t:g}")
                waiting.append((t + length, k, note(k, *here)))
            waiting = [one for one in waiting if now[3].get(one[1], True)]
            due = [one for one in waiting if one[0] <= t + tiny]
            due.sort(key=lambda one: (-priority(one[1], *here), one[1]))
            for one in due[:1] if ONE_BY_ONE else due:
                waiting.remove(one)
                state = np.maximum(fire(*one[1:], t, state, p, seen_from(t, state)), LOWEST)
                if stopped := one[1] in STOPPING:
                    end, times = t, np.append(times[times < t - tiny], t)
                    break
            if due and not stopped:  # one event may set off another
                continue
            starts.append(t)
            pieces.append(lambda when, state=state: state)
            if t >= end - tiny:
                break
            stop = min([end, *(one[0] for one in agenda[-1:] + waiting)])
            solver = LSODA(moving, t, state, stop, max_step=max_step, rtol=rtol, atol=atol)
        solver.step()
        if solver.status == "failed" or not np.isfinite(solver.y).all():
            raise RuntimeError(f"the solver cannot get past t = {t:g}")
        piece, low, t = solver.dense_output(), t, solver.t
        starts.append(low)
        pieces.append(piece)
        if watched(t, piece(t)) != before:
            while low < (middle := (low + t) / 2) < t:
                low, t = (middle, t) if watched(middle, piece(middle)) == before else (low, middle)
            state, solver = np.maximum(piece(t), LOWEST), None
        elif solver.status == "finished":
            state, solver = np.maximum(solver.y, LOWEST), None
    else:
        raise RuntimeError(f"{max_steps} steps did not get past t = {t:g}")
    # At the time of an event, the value after it is shown.
    rows = [outputs(t, state := past(t + tiny), p, seen_from(t, state)) for t in times]
    return times, {name: np.array([row[name] for row in rows], float) for name in rows[0]}
'''

DISCRETE = '''\
def simulate(times=None, values=None):
    """The times, and each output at those times by name. The run starts at the first of them."""
    times = np.arange(TIME[0], TIME[1] + 1) if times is None else np.asarray(times, float)
    if (times % 1).any() or (np.diff(times) < 0).any():
        raise ValueError("the times must be whole numbers, in rising order")
    state, p = setup(values, times[0])
    clocks, held, rows = timetable(times[0], p), {}, dict.fromkeys(times)
    near = 1e-9  # an event this much later is on time
    for t in np.arange(times[0], times[-1] + 1):
        since = t - 2 * near
        if t > times[0]:
            since, state = t - 1, np.maximum(step(t - 1, state, p), LOWEST)
        for k, (first, period, last) in clocks.items():
            latest = first + period * np.floor((t + near - first) / period)
            if first <= t + near and since + near < latest <= last + near:
                state = np.maximum(fire(k, t, state, p), LOWEST)
        for k in conditions(t, state, p):
            if k not in TESTED_WITH_THE_LAST:
                holds = conditions(t, state, p)[k]  # after the events before it
            if holds and not held.get(k, True):
                state = np.maximum(fire(k, t, state, p), LOWEST)
            held[k] = holds
        if not np.isfinite(state).all():
            raise RuntimeError(f"the run did not reach t = {t:g} with finite values")
        if t in rows:
            rows[t] = outputs(t, state, p)
    return times, {name: np.array([rows[t][name] for t in times], float) for name in rows[times[0]]}
'''

MAIN = """\
if __name__ == "__main__":
    times, run = simulate()
    table = csv.writer(sys.stdout, lineterminator="\\n")
    table.writerow(["t", *STATES])
    table.writerows(np.column_stack([times, *(run[name] for name in STATES)]).tolist())
"""
