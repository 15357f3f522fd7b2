"""What happened to a member of a batch, in words."""

from typing import NamedTuple

import numpy as np

from dslpop.engine.driver import records as R
from dslpop.engine.driver.driver import Driver
from dslpop.engine.driver.records import Status
from dslpop.engine.options import MOST_NOTICES
from dslpop.engine.prepare.expansion import uncovered
from dslpop.numerics.arrays import Array, Indices

_HUGE = 1e6  # times the initial size
_GROWN = 3  # times the initial size: a state that has grown less is not suspected of blowing up
_HELD = "held there while its rate is negative; --allow-negative integrates the equations as written"
_SLIDES = "the rates push the state against a switch from both sides, and it slides along it"


class Explanation(NamedTuple):
    message: str
    reason: str
    time: float
    state: str  # the one concerned
    rows: int  # of the output, that can be trusted


def _blur(rtol: float) -> float:
    """The time of a blow-up is only as good as the tolerance: rows within this share of the run mean nothing."""
    return min(1000 * rtol, 0.01)


def fail_at_the_brink(driver: Driver, rtol: float, start: float, end: float) -> None:
    """Take back the success of members that ended within the blur of a blow-up, which going on a little shows."""
    rows, margin = driver.rows, _blur(rtol) * (end - start)
    if (
        (driver.alone and rows.item(R.H) >= margin)
        or not driver.engine.method.adaptive
        or driver.agenda
        or driver.pasts
    ):
        return
    members = np.flatnonzero((rows[:, R.H] < margin) & (rows[:, R.STATUS] == Status.DONE))
    if len(members):
        members = members[
            (np.abs(driver.sizes.natural(members)) > _GROWN * np.abs(driver.initial[members])).any(axis=1)
        ]
    if not len(members):
        return
    further = driver.beyond(members, end + margin)
    further.run()
    if len(stalled := np.flatnonzero(further.rows[:, R.STATUS] == Status.STALLED)):
        found = Failures(further, stalled)
        blown = stalled[(found.reasons == "blow-up") & ~found.overflowed]
        further.rows[:, R.NEXT] = len(driver.times)
        rows[members[blown]], driver.logged[members[blown]] = further.rows[blown], further.logged[blown]
        driver.all_done &= not len(blown)


class Failures:
    """Why some members stopped. `rows` counts the output of each that can be trusted."""

    def __init__(self, driver: Driver, members: Indices) -> None:
        self._driver, self._members = driver, members
        records, initial = driver.rows[members], driver.initial[members]
        start = records[0, R.ORIGIN]
        self.times, self._y = records[:, R.T], driver.sizes.natural(members)
        self._parameters = records[:, driver.engine.own_parameters].T
        self._slope = self._rates(self.times, self._y)
        with np.errstate(all="ignore"):
            speed = np.abs(self._slope) / (np.abs(self._y) + records[:, driver.layout.atol])
            # How many times over each state would have changed by its own size, at that speed, in the whole run.
            elapsed = np.maximum(self.times - start, np.abs(self.times)) + 1e-300
            self._speed = np.nan_to_num(speed, nan=np.inf) * elapsed[:, None]
            self._growth = np.abs(self._y) / np.maximum(np.abs(initial).max(axis=1, keepdims=True), 1e-3)
            grown = np.abs(self._y) > _GROWN * np.maximum(np.abs(initial), 1e-3)
            # A state that rises like a logarithm, as for x' = exp(x), is still small when the steps run out.
            self.runs_away = np.isfinite(self._slope) & (self._y * self._slope > 0) & (self._speed > 1e11) & grown
            huge = np.maximum(np.abs(self._y), np.abs(self._slope)) > 1e280
        self.overflowed = huge.any(axis=1) & ~self.runs_away.any(axis=1)
        largest = self._growth.max(axis=1)
        blown = self.runs_away.any(axis=1) | (largest > 1e100) | ((largest > _HUGE) & np.isinf(self._slope).any(axis=1))
        status = records[:, R.STATUS]
        self.reasons = np.select([status == Status.EXHAUSTED, blown], ["too many steps", "blow-up"], "undefined")
        for k in np.flatnonzero(status == Status.FAILED):
            self.reasons[k] = driver.faults[members[k]].reason
        margin = np.where(self.reasons == "blow-up", _blur(records[0, R.RTOL]) * (self.times - start), 0)
        trusted = np.minimum(records[:, R.NEXT], np.searchsorted(driver.times, self.times - margin, "right"))
        at_start = int(np.searchsorted(driver.times, start, "right"))
        unwritten = records[:, R.NEXT] == 0
        first = np.hstack([initial, records[:, driver.layout.extras]])
        driver.out[:, members[unwritten], :at_start] = first[unwritten].T[:, :, None]
        self.rows = np.maximum(trusted, at_start).astype(int)

    def trusted_output(self) -> Array:
        return np.where(
            np.arange(len(self._driver.times)) < self.rows[:, None], self._driver.out[:, self._members], np.nan
        )

    def _rates(self, t: Array, y: Array) -> Array:
        return self._driver.engine.system.rhs(t, y.T, self._parameters).T

    def explain(self, k: int) -> Explanation:
        state, message = self._in_words(k)
        return Explanation(message, str(self.reasons[k]), float(self.times[k]), state, int(self.rows[k]))

    def _in_words(self, k: int) -> tuple[str, str]:
        """The state concerned, and a message."""
        driver, member, reason = self._driver, self._members[k], self.reasons[k]
        states, when = driver.engine.system.states, f"t = {self.times[k]:.6g}"
        i = int(np.argmax(self._speed[k]))
        system = driver.engine.system
        if fault := driver.faults.get(member):
            return states[fault.state].name, fault.message
        if reason == "undefined" and not np.isfinite(self._y[k]).all():
            name = states[int(np.argmin(np.isfinite(self._y[k])))].name
            return name, f"at {when} an event gives `{name}` a value that is undefined"
        soon = [self.times[k] + 1e-9 * max(abs(self.times[k]), 1)]
        if reason == "undefined" and (problem := uncovered(system, self._parameters[:, k], soon, everywhere=True)):
            message = problem
        elif reason == "too many steps":
            message = (
                f"the limit of {driver.rows[member, R.MOST_STEPS]:,.0f} steps was reached at {when}, "
                f"with `{states[i].name}` changing fastest; "
                "shorten the span, loosen rtol, use the method auto, or raise --max-steps"
            )
        elif reason == "blow-up":
            i = int(
                np.argmax(
                    np.where(self.runs_away[k], self._speed[k], 0) if self.runs_away[k].any() else self._growth[k]
                )
            )
            how = "grows past the largest number at" if self.overflowed[k] else "blows up: it grows without bound near"
            message = f"`{states[i].name}` {how} {when}"
        else:
            undefined = self._first_undefined(k)
            i = i if undefined is None else undefined
            place = ", ".join(
                f"{state.name} = {value:.6g}" for state, value in zip(states[:6], self._y[k], strict=False)
            )
            how = "is infinite, or too fast to follow," if undefined is None else "is undefined or infinite"
            message = f"the rate of `{states[i].name}` {how} at {when}, where {place}"
        return states[i].name, message

    def _first_undefined(self, k: int) -> int | None:
        for ahead in (0, 1e-12, 1e-9, 1e-6):
            h = ahead * max(abs(self.times[k]), 1e-6)
            with np.errstate(all="ignore"):
                bad = ~np.isfinite(self._rates(self.times + h, self._y + h * np.nan_to_num(self._slope))[k])
            if bad.any():
                return int(np.argmax(bad))
        return None


def notices(driver: Driver) -> tuple[str, ...]:
    engine, agenda = driver.engine, driver.agenda
    if not (agenda or driver.slid or driver.any_held or driver.remarks):
        return engine.notices
    since, states = np.fmin.reduce(driver.rows[:, driver.layout.held_since]), engine.system.states
    held = sorted(((float(since[i]), states[i].name) for i in np.flatnonzero(since == since)), key=lambda one: one[0])
    found, some = [*engine.notices, *driver.remarks], "" if driver.alone else "in some members "
    for t, name in held[:MOST_NOTICES]:
        found.append(f"{some}`{name}` reaches zero{f' at t = {t:.6g}' if driver.alone else ''} and is {_HELD}")
    if len(held) > MOST_NOTICES and driver.alone:
        found.append(f"{len(held) - MOST_NOTICES:,} more species are held at zero")
    if driver.slid:
        found.append(f"{some or f'from t = {driver.slid[0]:.6g} '}{_SLIDES}")
    if agenda:
        found += [some + engine.event_functions.not_set_off(k) for k in agenda.never_set_off[:MOST_NOTICES]]
        when = f" at t = {driver.rows[0, R.T]:.6g}" if driver.alone else ""
        found += [
            f"{some}{engine.event_functions.name(k)} stops the run{when}" for k in sorted(set(agenda.stopped.values()))
        ]
    return tuple(dict.fromkeys(found))
