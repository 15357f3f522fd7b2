"""Runs a batch of members to the end: calls the integrators, and deals with whatever made them stop."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from dslpop.engine.driver import records as R
from dslpop.engine.driver.events import Clock
from dslpop.engine.driver.integrators import Engine, Kernel, Variant
from dslpop.engine.driver.past import Pasts
from dslpop.engine.driver.records import Status
from dslpop.engine.driver.threads import Threads
from dslpop.engine.prepare.schedule import switch_times
from dslpop.numerics.arrays import Array, Flags, Indices

# Switches this close together, relative to the time, count as one after the other without progress.
_NO_PROGRESS = 1e-13
_SLIDES_AFTER, _CHATTERS_AFTER = 4, 200
_COST_OF_A_STOP = 200  # steps that take about as long as one return to Python
_FAINT = 1e-290  # a species below this is about to underflow
# An integrator that stops at once never looks at its limit on steps. This leaves time to tell chattering first.
_OVERDRAFT = 10 * _CHATTERS_AFTER * _COST_OF_A_STOP
_PLAIN, _ONLY_MEMBER = Variant(), np.zeros(1)


class Driver:
    """`out` is by state, member and time. After `run`, a member is DONE, or else STALLED, EXHAUSTED or FAILED.

    With `threads` the members run in lanes, and without it one at a time.
    """

    all_done = False
    pasts: Pasts | None = None
    clock: Clock | None = None

    def __init__(self, engine: Engine, rows: Array, initial: Array, times: Array, threads: Threads | None) -> None:
        self.engine, self.layout = engine, engine.layout
        self.rows, self.initial, self.times, self.threads = rows, initial, times, threads
        self.out = np.empty((engine.outputs, len(rows), len(times)))
        self.alone = threads is None and len(rows) == 1
        self.slid: dict[int, tuple[float, int]] = {}  # by member: when it first slid, and along which mode
        self.chattered: dict[int, int] = {}
        self.endless: dict[int, int] = {}  # by member: the event that fired without end
        if engine.needs_driver:
            self._plan()

    @cached_property
    def variants(self) -> NDArray[np.int32]:
        """By member: stiff, logarithmic, and one more than the mode that it slides along."""
        return np.zeros((len(self.rows), 3), np.int32)

    @property
    def steps(self) -> float:
        return self.rows.item(R.STEPS) if self.alone else float(self.rows[:, R.STEPS].sum())

    @property
    def any_held(self) -> bool:
        possible = self.engine.dynamics.floored or self.clock
        return bool(possible and np.isfinite(self.rows[:, self.layout.held_since]).any())

    def run(self) -> None:
        """It ends, since each round costs a member steps, of which it has a limit, or changes its variant for good."""
        if self.alone and not self.engine.needs_driver:
            # Most runs need this one call, and are over in less time than the bookkeeping below takes.
            self.engine.kernel(_PLAIN, False).advance(self.rows, _ONLY_MEMBER, self.times, self.out)
            if self.rows.item(R.STATUS) == Status.DONE:
                self.all_done = True
                return
        status = self.rows[:, R.STATUS]
        active = np.arange(len(self.rows))
        handlers = {
            Status.AT_STOP: self._pass_stop,
            Status.SWITCHED: self._switch,
            Status.STIFF: self._stiffen,
            Status.RARE: self._take_logarithms,
            Status.FULL: self.pasts.make_room if self.pasts else None,
        }
        while True:
            now = status[active].astype(int)
            tally = np.bincount(now, minlength=Status.FAILED + 1).tolist()
            if tally[Status.DONE] == len(now):
                self.all_done = bool((status == Status.DONE).all())
                return
            for value, handler in handlers.items():
                if handler and tally[value]:
                    members = active[now == value]
                    status[members] = Status.RUNNING
                    handler(members)
            if tally[Status.RUNNING] < len(now):
                active = active[status[active] == Status.RUNNING]
            self._advance(active)

    def beyond(self, members: Indices, time: float) -> "Driver":
        """Copies of members that are done, set to go on to a later time."""
        rows = self.rows[members]
        rows[:, R.NEXT], rows[:, R.STATUS] = 0, Status.RUNNING
        further = Driver(self.engine, rows, self.initial[members], np.array([self.times[-1], time]), self.threads)
        further.variants = self.variants[members]
        return further

    def _advance(self, members: Indices) -> None:
        while len(members):
            variant = self.variants[members[0]].tolist()
            kernel = self.engine.kernel(
                Variant(bool(variant[0]), bool(variant[1]), variant[2] - 1), self.threads is not None
            )
            if len(self.rows) == 1 or not self.variants.any():
                self._call(kernel, members)
                return
            alike = (self.variants[members] == variant).all(axis=1)
            self._call(kernel, members[alike])
            members = members[~alike]

    def _call(self, kernel: Kernel, members: Indices) -> None:
        def advance(some: Array) -> None:
            kernel.advance(self.rows, some, self.times, self.out)

        if self.threads:
            self.threads.share(advance, members.astype(float), kernel.lanes)
        else:
            advance(members.astype(float))

    def natural(self, members: Indices) -> Array:
        """The states, also of members that are in logarithms."""
        y = self.rows[members, self.layout.y]
        if (logged := np.flatnonzero(self.variants[members, 1])).size:
            place = np.ix_(logged, np.array(self.engine.dynamics.proportional))
            with np.errstate(over="ignore"):
                y[place] = np.exp(y[place]) * self.rows[members[logged], self.layout.presence]
        return y

    def _stiffen(self, members: Indices) -> None:
        self.variants[members, 0] = 1
        self.rows[members, R.STIFF_CHECKS] = 0

    def _take_logarithms(self, members: Indices) -> None:
        rows, layout, species = self.rows, self.layout, np.array(self.engine.dynamics.proportional)
        place = np.ix_(members, layout.y.start + species)
        present = rows[place] > 0
        rows[place] = np.log(rows[place], out=np.full(present.shape, R.ABSENT), where=present)
        rows[members, layout.presence] = present
        rows[np.ix_(members, layout.atol.start + species)] = rows[members, R.RTOL, None]
        # It may have been stiff only for following a fast decay, which in logarithms is a straight line.
        self.variants[members, :2] = 0, 1

    # Switches in time

    def _plan(self) -> None:
        engine, rows, layout = self.engine, self.rows, self.layout
        values, everyone = rows[:, layout.parameters], np.arange(len(rows))
        self._stops, self._own = np.full((1, 1), np.inf), np.zeros(len(rows), int)
        if engine.scheduled:
            self._stops, self._own = switch_times(
                engine.scheduled, engine.dynamics.parameters, values, *self.times[[0, -1]]
            )
        self._passed = np.zeros(len(rows), int)
        if engine.dynamics.delays:
            lengths = engine.delay_lengths(0.0, np.empty((0, len(rows))), values.T).T
            self.pasts = Pasts(engine.dynamics, layout, rows, np.fmax(lengths, 0))
            rows[:, layout.past] = rows[:, layout.y][:, [state for _, state, _ in engine.dynamics.delays]]
        if engine.system.events:
            self.clock = Clock(engine.event_functions, values, self.times)
            if count := engine.dynamics.event_modes:
                holding = engine.event_functions.hold_at_start(self.times[0], rows[:, layout.y].T, values.T)
                rows[:, layout.modes][:, -count:] = holding.T
        self._pass_stop(everyone[rows[:, R.STATUS] == Status.RUNNING])

    def _pass_stop(self, members: Indices) -> None:
        rows, engine = self.rows, self.engine
        t = rows[members, R.T]
        after = t + 4 * np.abs(np.spacing(t))  # switches within rounding of each other are one
        switched = np.zeros(len(members), bool)
        while (over := (stop := self._stops[self._own[members], self._passed[members]]) <= after).any():
            self._passed[members] += over
            switched |= over
        rows[members, R.STEPS] += _COST_OF_A_STOP / 10
        if engine.dynamics.timed:
            # Off the very middle, where a condition such as t == 5 might hold by chance.
            inside = t + (np.minimum(stop, self.times[-1]) - t) * 0.4871
            nothing = np.empty((0, len(members)))
            rows[members, self.layout.timed] = engine.timed_modes(
                inside, nothing, rows[members, self.layout.parameters].T
            ).T
        if self.clock:
            due = self.clock.take_due(members, t)
            stop = np.minimum(stop, self.clock.next_time(members))
            # They wait, to fire in file order with those that have a condition.
            if count := engine.dynamics.event_modes:
                place = members, slice(self.layout.modes.stop - count, self.layout.modes.stop)
                rows[place] = np.where(due, -1, rows[place])
            else:
                self._fire(members, due)
        if self.pasts:
            if switched.any() and not engine.system.spec.files:  # the corners of a measured series are mild, and many
                self.pasts.add_kinks(members[switched])
            stop = np.minimum(stop, self.pasts.next_kink(members, after))
        rows[members, R.STOP] = stop

    # Events

    def _fire(self, members: Indices, firing: Flags) -> None:
        """`firing` is by member and event."""
        rows, layout, functions = self.rows, self.layout, self.engine.event_functions
        assert self.clock
        for k in np.flatnonzero(firing.any(axis=0)).tolist():
            own = members[firing[:, k]]
            t, leaves = rows[own, R.T], np.hstack([self.natural(own), rows[own, layout.past]])
            values = functions.values[k](t, leaves.T, rows[own, layout.parameters].T)
            values = np.where(np.isfinite(values), values, np.nan)
            faint = list(self._faint_shares(k, own, leaves))
            for i, value in zip(functions.targets[k], values, strict=True):
                self._set_state(own, i, value)
            for some, i, logarithm in faint:
                self._set_state(some, i, np.ones(len(some)))
                rows[some, layout.y.start + i] = logarithm
            if functions.conditional[k]:
                gap, endless = self.clock.note(own, k, t)
                # A short first step, or a condition that turns false only briefly, as in a bounce, would be missed.
                rows[own, R.H] = np.minimum(
                    1e-7 * (self.times[-1] - self.times[0]), np.where(gap > 0, gap / 16, np.inf)
                )
                rows[own[endless], R.STATUS] = Status.FAILED
                self.endless |= dict.fromkeys(own[endless].tolist(), k)
            rows[own[~np.isfinite(values).all(axis=0)], R.STATUS] = Status.STALLED
        fired = members[firing.any(axis=1)]
        if len(sliding := fired[self.variants[fired, 2] > 0]):
            rows[sliding, layout.modes.start + self.variants[sliding, 2] - 1], self.variants[sliding, 2] = np.nan, 0
        self._echo(fired)

    def _faint_shares(self, k: int, members: Indices, leaves: Array) -> Iterator[tuple[Indices, int, Array]]:
        """The new logarithms of species too rare for a double, of which event `k` leaves a share: they are not lost."""
        if not (logged := self.variants[members, 1] > 0).any():
            return
        layout, functions, proportional = self.layout, self.engine.event_functions, self.engine.dynamics.proportional
        for j, i in enumerate(functions.targets[k]):
            if i not in proportional:
                continue
            present = self.rows[members, layout.presence.start + proportional.index(i)] > 0
            if (faint := logged & present & (leaves[:, i] < _FAINT)).any():
                rows, trial, found = self.rows[members[faint]], leaves[faint], []
                for size in (0, _FAINT):
                    trial[:, i] = size
                    found.append(functions.values[k](rows[:, R.T], trial.T, rows[:, layout.parameters].T)[j])
                kept = (found[0] == 0) & (found[1] > 0)
                yield members[faint][kept], i, rows[kept, layout.y.start + i] + np.log(found[1][kept] / _FAINT)

    def _set_state(self, members: Indices, i: int, value: Array) -> None:
        rows, layout, engine = self.rows, self.layout, self.engine
        if (
            engine.system.states[i].kind == "species"
            and not engine.allow_negative
            and (below := members[value < 0]).size
        ):
            rows[below, layout.held_since.start + i] = np.fmin(
                rows[below, layout.held_since.start + i], rows[below, R.T]
            )
            value = np.maximum(value, 0)
        if (logged := self.variants[members, 1] > 0).any() and i in engine.dynamics.proportional:
            rows[members, layout.presence.start + engine.dynamics.proportional.index(i)] = value > 0
            value = np.where(logged, np.log(value, out=np.full(len(value), R.ABSENT), where=~(value <= 0)), value)
        rows[members, layout.y.start + i] = value

    def _echo(self, members: Indices) -> None:
        """A jump comes back after each delay."""
        if self.pasts and len(members):
            self.pasts.add_kinks(members)
            t = self.rows[members, R.T]
            self.rows[members, R.STOP] = np.minimum(
                self.rows[members, R.STOP], self.pasts.next_kink(members, t + 4 * np.abs(np.spacing(t)))
            )

    # Switches of the state

    @cached_property
    def _last_switch(self) -> Array:
        """By member: its time, and how many switches in a row made no progress."""
        return np.tile([-np.inf, 0], (len(self.rows), 1))

    def _switch(self, members: Indices) -> None:
        rows, layout = self.rows, self.layout
        seen, before = rows[members, layout.seen], rows[members, layout.modes]
        changed = np.isfinite(seen) & (seen != before)
        switches = seen.shape[1] - self.engine.dynamics.event_modes
        flipped = changed[:, :switches].any(axis=1)
        # Events wait until the switches that their conditions are made of have settled.
        changed[flipped, switches:] = False
        rows[members, layout.modes] = np.where(changed, seen, before)
        rows[members, R.STEPS] += _COST_OF_A_STOP
        rows[members[rows[members, R.STEPS] > rows[0, R.MOST_STEPS] + _OVERDRAFT], R.STATUS] = Status.EXHAUSTED
        self._echo(members[flipped & np.isfinite(before[:, :switches]).all(axis=1)])
        if (firing := (changed & (seen > before))[:, switches:]).any():
            self._fire(members, firing)
            self._last_switch[members[firing.any(axis=1)], 1] = -1
        members, changed = members[flipped], changed[flipped]
        t, (last, count) = rows[members, R.T], self._last_switch[members].T
        count = np.where(t - last <= _NO_PROGRESS * np.maximum(np.abs(t), t - self.times[0]), count + 1, 0)
        self._last_switch[members] = np.c_[t, count]
        for k in np.flatnonzero((count >= _SLIDES_AFTER) | (self.variants[members, 2] > 0)):
            self._slide(int(members[k]), changed[k], int(count[k]))

    def _slide(self, member: int, changed: Flags, count: int) -> None:
        dynamics, row = self.engine.dynamics, self.rows[member]
        modes, along, flipped = row[self.layout.modes], self.variants[member, 2] - 1, int(np.argmax(changed))
        if count >= _CHATTERS_AFTER:
            row[R.STATUS], self.chattered[member] = Status.FAILED, flipped
        elif along >= 0 and changed[along]:
            for j, same in dynamics.on_surface(along).items():
                modes[j] = same == bool(row[self.layout.seen][along])
            self.variants[member, 2] = 0
            if self.slid.get(member) == (row[R.T], along):  # it never did slide
                del self.slid[member]
        elif along < 0 and count % (2 * _SLIDES_AFTER) == _SLIDES_AFTER and dynamics.can_slide(flipped):
            modes[flipped], self.variants[member, 2] = 0.5, flipped + 1
            self.slid.setdefault(member, (row[R.T], flipped))
