"""Events in a batch of runs: each is set off, waits on the agenda until it is due, and happens.

Nothing happens before the integrator has had a look at the present time. That settles the switches, shows which
conditions rise along with the clock, and reads the past.
"""

from typing import TYPE_CHECKING

import numpy as np

from dslpop.engine.driver import records as R
from dslpop.engine.driver.records import Status
from dslpop.engine.prepare.dynamics import Role
from dslpop.engine.prepare.events import SAME, Clock
from dslpop.numerics.arrays import Array, Flags, Indices

if TYPE_CHECKING:
    from dslpop.engine.driver.driver import Driver

_DUE, _EVENT, _TURN, _NOTED = range(4)  # the columns of an entry
_FIRST_STEP = 1e-7  # of the span, after a `when`: its condition may turn false only briefly, as in a bounce
_MOST_WAITING = 10_000  # entries of one member


class Agenda:
    def __init__(self, driver: "Driver") -> None:
        self._driver, self._rows, self._layout = driver, driver.rows, driver.layout
        self._functions = functions = driver.engine.event_functions
        count, dynamics = len(driver.rows), driver.engine.dynamics
        self._clock = Clock(functions, driver.rows[:, driver.layout.parameters], driver.times)
        self._triggers, self._unbroken = (dynamics.by_role[role] for role in (Role.TRIGGER, Role.UNBROKEN))
        self._needs_look = bool(self._triggers or self._unbroken or dynamics.delays or functions.reads_switches)
        self._waits = functions.one_at_a_time or any(functions.when_set_off)
        self._struck = np.zeros((count, len(functions.events)), bool)  # by the clock, and not yet set off
        self.looked = np.full(count, np.nan)  # the time of the last stop
        self._entries, self._turn = np.full((count, 1, _NOTED + functions.most_noted), np.inf), 0
        self.stopped: dict[int, int] = {}  # by member: the event that ended its run
        self.never_set_off: list[int] = []  # events whose condition holds from the start, in any member
        if self._triggers:
            self._begin()

    def _begin(self) -> None:
        rows, layout = self._rows, self._layout
        holding, self.never_set_off = self._functions.begin(
            rows[:, R.T], rows[:, layout.y].T, rows[:, layout.parameters].T
        )
        rows[:, layout.modes][:, self._triggers] = holding.T

    def next_time(self, members: Indices) -> Array:
        due = self._clock.next_time(members)
        if self._waits:
            due = np.minimum(due, self._entries[members, :, _DUE].min(axis=1))
        return np.where(self._struck[members].any(axis=1), self._rows[members, R.T], due)

    def at_stop(self, members: Indices) -> None:
        t = self._rows[members, R.T]
        self._struck[members] |= self._clock.take_due(members, t)
        ready = members[self.looked[members] == t] if self._needs_look else members
        self.looked[members] = t
        if len(ready):
            self.run(ready, np.zeros((len(ready), 1), bool))

    def run(self, members: Indices, rising: Flags) -> None:
        """`rising` is by member and event."""
        firing = rising | self._struck[members]
        self._struck[members] = False
        for k in np.flatnonzero(firing.any(axis=0)).tolist():
            own = members[firing[:, k] & (self._rows[members, R.STATUS] == Status.RUNNING)]
            own = self._without_endless(own, k) if self._functions.conditional[k] else own
            if len(own) and self._waits:
                self._enter(own, k)
            elif len(own):
                self._happen(own, k, np.empty((len(own), 0)))
        if self._waits:
            self._drop_broken(members)
            while len(members := self._take_next(members)) and not self._functions.one_at_a_time:
                pass

    def _without_endless(self, members: Indices, k: int) -> Indices:
        gap, endless = self._clock.note(members, k, self._rows[members, R.T])
        first = _FIRST_STEP * (self._driver.times[-1] - self._driver.times[0])
        self._rows[members, R.H] = np.minimum(first, np.where(gap > 0, gap / 16, np.inf))
        self._fail_endless(members[endless], k)
        return members[~endless]

    def _fail_endless(self, members: Indices, k: int) -> None:
        self._fail(members, k, "endless events", "{event} fires again and again without end at {when}")

    def _fail(self, members: Indices, k: int, reason: str, message: str) -> None:
        state = int([*self._functions.targets[k][:1], 0][0])
        for member in members.tolist():
            self._driver.fail(member, reason, state, message.replace("{event}", self._functions.name(k)))

    def _arguments(self, members: Indices, y: Array | None = None, *more: Array) -> tuple[Array, Array, Array]:
        rows = self._rows[members]
        y = self._driver.sizes.natural(members) if y is None else y
        return rows[:, R.T], np.hstack([y, rows[:, self._layout.extras], *more]).T, rows[:, self._layout.parameters].T

    # Events that wait

    def _enter(self, members: Indices, k: int) -> None:
        function, t = self._functions.when_set_off[k], self._rows[members, R.T]
        wait, *noted = function(*self._arguments(members)) if function else [np.zeros(len(members))]
        self._fail(members[~(wait >= 0)], k, "undefined", "at {when} the wait of {event} is negative or undefined")
        if (full := (self._entries[members, :, _DUE] < np.inf).all(axis=1)).any():
            if self._entries.shape[1] >= _MOST_WAITING:
                message = f"at {{when}} more than the limit of {_MOST_WAITING:,} events are waiting"
                self._fail(members[full], k, "endless events", message)
            else:
                more = min(self._entries.shape[1], _MOST_WAITING - self._entries.shape[1])
                self._entries = np.hstack([self._entries, np.full_like(self._entries[:, :more], np.inf)])
        self._turn += 1
        due = np.where(wait > 0, self._clock.snapped(t + wait), t)
        entry = np.column_stack([due, np.full(len(t), k), np.full(len(t), self._turn), *noted])
        self._entries[members, self._entries[members, :, _DUE].argmax(axis=1), : entry.shape[1]] = entry

    def _drop_broken(self, members: Indices) -> None:
        for k, mode in zip(self._functions.unbroken, self._unbroken, strict=True):
            broken = members[self._rows[members, self._layout.modes.start + mode] == 0]
            entries = self._entries[broken]
            self._entries[broken, :, _DUE] = np.where(entries[:, :, _EVENT] == k, np.inf, entries[:, :, _DUE])

    def _take_next(self, members: Indices) -> Indices:
        """Lets one event happen in each member that has any due, and gives those members."""
        t, entries = self._rows[members, R.T, None], self._entries[members]
        due = (entries[:, :, _DUE] <= t + SAME * np.abs(t)) & (self._rows[members, R.STATUS, None] == Status.RUNNING)
        busy = due.any(axis=1)
        members, entries, due = members[busy], entries[busy], due[busy]
        if not len(members):
            return members
        events = np.where(due, entries[:, :, _EVENT], 0).astype(int)
        # Those that are due within rounding stay due at this very time, while others go first.
        self._entries[members, :, _DUE] = np.where(due, t[busy], entries[:, :, _DUE])
        priorities = np.zeros(due.shape)
        if self._functions.priorities:
            priorities = np.take_along_axis(self._functions.priorities(*self._arguments(members)).T, events, axis=1)
        first = np.lexsort((entries[:, :, _TURN], events, -priorities, ~due))[:, 0]
        chosen = entries[np.arange(len(members)), first]
        self._entries[members, first, _DUE] = np.inf
        for k in np.unique(chosen[:, _EVENT]).astype(int).tolist():
            own = chosen[:, _EVENT] == k
            self._happen(members[own], k, chosen[own, _NOTED:])
        return members

    # What they do

    def _happen(self, members: Indices, k: int, noted: Array) -> None:
        driver, functions = self._driver, self._functions

        def values_at(y: Array) -> Array:
            values = functions.values[k](*self._arguments(members, y, noted))
            return np.where(np.isfinite(values), values, np.nan)

        with driver.slides.watching_for_jumps(members):
            values = driver.sizes.assign(members, functions.targets[k], functions.turns[k], values_at)
        self._rows[members[np.isnan(values).any(axis=0)], R.STATUS] = Status.STALLED
        if driver.pasts:
            driver.pasts.add_kinks(members)
        if functions.events[k].stops:
            ended = members[self._rows[members, R.STATUS] == Status.RUNNING]
            self.stopped |= dict.fromkeys(ended.tolist(), k)
            driver.finish(ended)
        elif functions.conditional[k] and functions.events[k].after is None:
            self._fail_endless(driver.slides.lost_bounces(members, k), k)
