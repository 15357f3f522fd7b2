"""Runs a batch of members to the end: calls the integrators, and deals with whatever made them stop."""

import math
from functools import cached_property
from typing import Any, NamedTuple
from weakref import proxy

import numpy as np

from dslpop.engine.driver import records as R
from dslpop.engine.driver.agenda import Agenda
from dslpop.engine.driver.integrators import Engine, Variant
from dslpop.engine.driver.past import Pasts
from dslpop.engine.driver.records import Status
from dslpop.engine.driver.seeding import follow_trickles
from dslpop.engine.driver.sizes import Sizes
from dslpop.engine.driver.slides import Slides
from dslpop.engine.native.kernels import Lanes, Room
from dslpop.engine.prepare.dynamics import Role
from dslpop.engine.prepare.events import output_near
from dslpop.engine.prepare.sliding import SLIDING
from dslpop.engine.threads import Threads
from dslpop.numerics.arrays import Array, Flags, Indices
from dslpop.numerics.rounding import NEAR

# Switches this close together, relative to the time, count as one after the other without progress.
_NO_PROGRESS = 1e-13
_SLIDES_AFTER, _CHATTERS_AFTER = 12, 200
_MANY_MEMBERS = 4096  # for which a wider kernel is worth its longer compilation
_NEARLY_NONE = 1e-6  # of the largest initial value
_COST_OF_A_STOP = 200  # steps that take about as long as one return to Python
# An integrator that stops at once never looks at its limit on steps. This leaves time to tell chattering first.
_OVERDRAFT = 10 * _CHATTERS_AFTER * _COST_OF_A_STOP
_PLAIN, _STIFF, _ONLY_MEMBER, _YES = Variant(), Variant(stiff=True), np.zeros(1), np.ones(1, bool)


class Fault(NamedTuple):
    reason: str
    state: int
    message: str


class Driver:
    """`out` is by recorded row, member and time. After `run`, a member is DONE, or else STALLED, EXHAUSTED or FAILED.

    With `threads` the members run in lanes, and without it one at a time.
    """

    rows: Array
    layout: R.Layout
    times: Array
    all_done = False
    remarks: tuple[str, ...] = ()
    pasts: Pasts | None = None
    agenda: Agenda | None = None

    def __init__(self, engine: Engine, rows: Array, initial: Array, times: Array, threads: Threads | None) -> None:
        self.engine, self.layout = engine, engine.layout
        self.rows, self.initial, self.times, self.threads = rows, initial, times, threads
        self.out = np.empty((engine.outputs, len(rows), len(times)))
        if engine.dynamics.program:  # the states of one time lie together, or writing them would take most of the run
            self.out = self.out.reshape(len(rows), len(times), -1).transpose(2, 0, 1)
        self.alone = threads is None and len(rows) == 1
        self.faults: dict[int, Fault] = {}  # by member, for those that FAILED
        self._room: Room = {}
        if engine.needs_driver or engine.may_be_seeded:
            self._stops, self._own = self._switch_times()
        if engine.may_be_seeded and not rows[:, R.STEPS].any():
            follow_trickles(self, self._stops, self._own)
        if engine.needs_driver:
            self._plan()

    # A run that needs none of these is over in less time than it takes to make them.

    @cached_property
    def stiff(self) -> Flags:
        return np.zeros(len(self.rows), bool)

    @cached_property
    def logged(self) -> Flags:
        return np.zeros(len(self.rows), bool)

    @cached_property
    def sizes(self) -> Sizes:
        return Sizes(proxy(self))  # a circle of references would keep the output of a batch long after its use

    @cached_property
    def slides(self) -> Slides:
        return Slides(proxy(self))

    @property
    def slid(self) -> dict[int, float]:
        return self.slides.since if self.engine.dynamics.watched else {}

    @property
    def steps(self) -> float:
        return self.rows.item(R.STEPS) if self.alone else float(self.rows[:, R.STEPS].sum())

    @property
    def any_held(self) -> bool:
        if not (self.engine.dynamics.floored or self.agenda):
            return False
        since = self.rows[:, self.layout.held_since]
        return any(map(math.isfinite, since.tolist()[0])) if self.alone else bool(np.isfinite(since).any())

    def run(self) -> None:
        """It ends, since each round costs a member steps, of which it has a limit, or changes its variant for good."""
        if self.alone and not self.engine.needs_driver and not self.rows.item(R.STEPS):
            # Most runs need this one call, and most of the others one more.
            self.engine.kernel(_PLAIN, Lanes.NONE).advance(self.rows, _ONLY_MEMBER, self.times, self.out, self._room)
            if self.rows.item(R.STATUS) == Status.STIFF:
                self.rows[0, R.STATUS], self.rows[0, R.STIFF_CHECKS], self.stiff = Status.RUNNING, 0, _YES.copy()
                self.engine.kernel(_STIFF, Lanes.NONE).advance(
                    self.rows, _ONLY_MEMBER, self.times, self.out, self._room
                )
            if self.rows.item(R.STATUS) == Status.DONE:
                self.all_done, self._room = True, {}
                return
        status = self.rows[:, R.STATUS]
        active = np.arange(len(self.rows))
        handlers = {
            Status.AT_STOP: self._pass_stop,
            Status.SWITCHED: self._switch,
            Status.STIFF: self._stiffen,
            Status.RARE: lambda members: self.sizes.keep_in_range(members),
            Status.STALLED: self._empty if self.engine.dynamics.floored else None,
            Status.FULL: self.pasts.make_room if self.pasts else None,
        }
        while True:
            now = status[active].astype(int)
            tally = np.bincount(now, minlength=Status.FAILED + 1).tolist()
            if tally[Status.DONE] == len(now):
                self.all_done, self._room = bool((status == Status.DONE).all()), {}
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
        further.stiff, further.logged = self.stiff[members], self.logged[members]
        further.slides.kinds, further.slides.groups = self.slides.kinds[members], self.slides.groups
        return further

    def fail(self, member: int, reason: str, state: int, message: str) -> None:
        """`message` has {when} for the time."""
        self.rows[member, R.STATUS] = Status.FAILED
        self.faults[member] = Fault(reason, state, message.replace("{when}", f"t = {self.rows[member, R.T]:.6g}"))

    def last(self, members: Indices) -> Array:
        """By member: what is recorded, at the time reached."""
        return np.hstack([self.sizes.natural(members), self.rows[members, self.layout.extras]])

    def finish(self, members: Indices) -> None:
        """Ends their runs here and now. Later output is nan."""
        rows = self.rows[members]
        unwritten, now = np.arange(len(self.times)) >= rows[:, R.NEXT, None], self.times == rows[:, R.T, None]
        rest = np.where(now, self.last(members).T[:, :, None], np.nan)
        self.out[:, members] = np.where(unwritten, rest, self.out[:, members])
        self.rows[members, R.STATUS] = Status.DONE

    def _advance(self, members: Indices) -> None:
        if len(self.rows) == 1 and len(members):  # as below, in a fifth of the time
            variant = Variant(self.stiff.item(), self.logged.item(), self.slides.groups[self.slides.kinds.item()])
            self._call(variant, members)
            return
        kinds = self.stiff[members] + 2 * self.logged[members] + 4 * self.slides.kinds[members]
        for kind in np.flatnonzero(np.bincount(kinds)).tolist():
            variant = Variant(bool(kind & 1), bool(kind & 2), self.slides.groups[kind // 4])
            self._call(variant, members[kinds == kind])

    def _call(self, variant: Variant, members: Indices) -> None:
        many = Lanes.MANY if len(self.rows) >= _MANY_MEMBERS else Lanes.SOME
        kernel = self.engine.kernel(variant, many if self.threads else Lanes.NONE)

        def advance(some: Array) -> None:
            kernel.advance(self.rows, some, self.times, self.out, self._room)

        if self.threads:
            self.threads.share(advance, members.astype(float), kernel.lanes)
        else:
            advance(members.astype(float))

    def _stiffen(self, members: Indices) -> None:
        self.stiff[members] = True
        self.rows[members, R.STIFF_CHECKS] = 0

    def _empty(self, members: Indices) -> None:
        """Under a root, a species may fall to zero faster than time can be resolved. Others stay stalled."""
        rows, y, floored = self.rows[members], self.sizes.natural(members), np.array(self.engine.dynamics.floored)
        t = rows[:, R.T]
        fall = -self.engine.system.rhs(t, y.T, rows[:, self.engine.own_parameters].T).T[:, floored]
        soon = _NO_PROGRESS * np.maximum(np.abs(t), t - self.times[0])[:, None]
        gone = (
            (y[:, floored] > 0)
            & (y[:, floored] < soon * fall)
            & (y[:, floored] < _NEARLY_NONE * np.abs(self.initial[members]).max(axis=1, keepdims=True))
        )
        j, k = np.nonzero(gone)
        self.rows[members[j], self.layout.y.start + floored[k]], self.rows[members[j], R.H] = 0, 0
        self.rows[members[~gone.any(axis=1)], R.STATUS] = Status.STALLED
        self._charge(members[j], _COST_OF_A_STOP)

    def _charge(self, members: Indices, steps: float) -> None:
        rows = self.rows
        rows[members, R.STEPS] += steps
        rows[members[rows[members, R.STEPS] > rows[0, R.MOST_STEPS] + _OVERDRAFT], R.STATUS] = Status.EXHAUSTED

    # Switches in time

    def _switch_times(self) -> tuple[Array, Indices]:
        """Rows of times, and for each member which is its own."""
        engine, times, values = self.engine, self.times, self.rows[:, self.layout.parameters]
        if not engine.scheduled:
            return np.full((1, 1), np.inf), np.zeros(len(values), int)
        if not (engine.dynamics.timed and engine.dynamics.by_role[Role.TRIGGER]):
            return engine.switch_times(values, times[0], times[-1])
        # Whether an output shows an event must not hang on the last bit of a switch, but on its condition at that time.
        stops, own = engine.switch_times(values, times[0], times[-1] + NEAR * abs(times[-1]))
        nearest, is_near = output_near(times, stops, NEAR * np.abs(stops))
        j, k = np.nonzero(is_near)
        at, stops, first = nearest[j, k], stops.copy(), np.unique(own, return_index=True)[1]
        arguments = np.empty((0, len(at))), values[first[j]].T
        now, before = (engine.timed_modes(t, *arguments) for t in (at, at - 2 * NEAR * np.abs(at) - 1e-300))
        stops[j, k] = np.where((now != before).any(axis=0), at, np.nextafter(at, np.inf))
        return np.sort(stops), own

    def _plan(self) -> None:
        engine, rows, layout = self.engine, self.rows, self.layout
        values, everyone = rows[:, layout.parameters], np.arange(len(rows))
        self._passed = np.zeros(len(rows), int)
        if engine.dynamics.delays:
            lengths = engine.fixed_delays(0.0, np.empty((0, len(rows))), values.T).T
            self.pasts = Pasts(engine.dynamics, layout, rows, np.fmax(lengths, 0), engine.before_the_start(rows))
        if engine.system.events:
            self.agenda = Agenda(proxy(self))
        self._pass_stop(everyone[rows[:, R.STATUS] == Status.RUNNING])

    def _pass_stop(self, members: Indices) -> None:
        rows, engine = self.rows, self.engine
        t = rows[members, R.T]
        switched = np.zeros(len(members), bool)
        while (over := (stop := self._stops[self._own[members], self._passed[members]]) <= _just_after(t)).any():
            self._passed[members] += over
            switched |= over
        self._charge(members, _COST_OF_A_STOP / 10)
        if engine.dynamics.timed:
            # Off the very middle, where a condition such as t == 5 might hold by chance.
            inside = t + (np.minimum(stop, self.times[-1]) - t) * 0.4871
            modes = engine.timed_modes(inside, np.empty((0, len(members))), rows[members, self.layout.parameters].T)
            with self.slides.watching_for_jumps(members):
                rows[members, self.layout.timed] = modes.T
        if self.pasts and switched.any() and engine.echoes_switches:
            self.pasts.add_kinks(members[switched])
        if self.agenda:
            self.agenda.at_stop(members)
        self._set_stop(members)

    def _set_stop(self, members: Indices) -> None:
        stop = self._stops[self._own[members], self._passed[members]]
        if self.agenda:
            stop = np.minimum(stop, self.agenda.next_time(members))
        if self.pasts:
            stop = np.minimum(stop, self.pasts.next_kink(members, _just_after(self.rows[members, R.T])))
        self.rows[members, R.STOP] = stop

    # Switches of the state

    def _switch(self, members: Indices) -> None:
        rows, layout = self.rows, self.layout
        self._charge(members, _COST_OF_A_STOP)
        if self.agenda:  # what the clock has for this very time comes first, so that all events meet on the agenda
            t = rows[members, R.T]
            if (early := (t >= rows[members, R.STOP]) & (self.agenda.looked[members] != t)).any():
                self._pass_stop(members[early])
                members = members[~early]
        seen, before = rows[members, layout.seen], rows[members, layout.modes]
        changed = np.isfinite(seen) & (seen != before)
        # Each kind waits until those that it is made of have settled.
        waiting = np.ones(len(members), bool)
        for kinds, handler in self._stages:
            if (own := waiting & (changed & kinds).any(axis=1)).any():
                waiting &= ~own
                handler(members[own], changed[own] & kinds, seen[own], before[own])
        if self.agenda or self.pasts:
            self._set_stop(members)

    @cached_property
    def _stages(self) -> list[tuple[Flags, Any]]:
        stages = [
            ((Role.SWITCH, Role.CORNER), self._flip),
            ((Role.MARK, Role.NEGATIVE), self._pass_breaks),
            ((Role.SENSE,), self._follow),
            ((Role.TRIGGER, Role.UNBROKEN), self._set_off),
        ]
        watched = self.engine.dynamics.watched
        masks = ((np.array([mode.role in roles for mode in watched]), handler) for roles, handler in stages)
        return [(mask, handler) for mask, handler in masks if mask.any()]

    def _follow(self, members: Indices, changed: Flags, seen: Array, before: Array) -> None:
        self.rows[members, self.layout.modes] = np.where(changed, seen, before)

    def _set_off(self, members: Indices, changed: Flags, seen: Array, before: Array) -> None:
        assert self.agenda
        self._follow(members, changed, seen, before)
        rising = (changed & (seen > before))[:, self.engine.dynamics.by_role[Role.TRIGGER]]
        self.agenda.run(members, rising if rising.size else np.zeros((len(members), 1), bool))
        self._streaks[members, 1] = -1

    def _pass_breaks(self, members: Indices, changed: Flags, seen: Array, before: Array) -> None:
        assert self.pasts
        dynamics = self.engine.dynamics
        self._follow(members, changed, np.zeros_like(seen), before)
        marks, signs = (np.nan_to_num(seen[:, dynamics.by_role[role]]) for role in (Role.MARK, Role.NEGATIVE))
        for j, k in zip(*np.nonzero(marks), strict=True):
            self.pasts.pass_break(members[j], k, int(marks[j, k]))
        for j, k in zip(*np.nonzero(signs), strict=True):
            state = dynamics.delays[dynamics.varying[k]].state
            message = f"at {{when}} the delay of `{self.engine.system.states[state].name}` turns negative"
            self.fail(int(members[j]), "undefined", state, message)

    @cached_property
    def _streaks(self) -> Array:
        """By member: the time of its last switch, how many in a row made no progress, and which modes those were."""
        return np.tile([-np.inf, 0, *[0] * len(self.engine.dynamics.watched)], (len(self.rows), 1))

    def _flip(self, members: Indices, changed: Flags, seen: Array, before: Array) -> None:
        ending = changed & (before == SLIDING)
        with self.slides.watching_for_jumps(members):
            self._follow(members, changed & ~ending, seen, before)
        if ending.any():
            # One slide ends at a time, and only under settled switches: the others' weights depend on it.
            ends = ending.any(axis=1) & ~(changed & ~ending).any(axis=1)
            for j, k in zip(np.flatnonzero(ends), ending[ends].argmax(axis=1).tolist(), strict=True):
                self.slides.end(int(members[j]), k, bool(seen[j, k]))
            self.slides.after_switch(members[~ends])
        else:
            self.slides.after_switch(members)
        if self.pasts:
            self.pasts.add_kinks(members[(changed & np.isfinite(before)).any(axis=1)])
        t, streaks = self.rows[members, R.T], self._streaks[members]
        stuck = t - streaks[:, 0] <= _NO_PROGRESS * np.maximum(np.abs(t), t - self.times[0])
        count, flips = np.where(stuck, streaks[:, 1] + 1, 0), changed + streaks[:, 2:] * stuck[:, None]
        self._streaks[members] = np.c_[t, count, flips]
        for j in np.flatnonzero((count > 0) & (count % _SLIDES_AFTER == 0)):
            if flips[j].max() > _CHATTERS_AFTER / 2:
                state = self.engine.surfaces.first_state(int(flips[j].argmax()))
                name = self.engine.system.states[state].name
                message = f"at {{when}} a switch on `{name}` flips back and forth without end"
                self.fail(int(members[j]), "chattering", state, message)
            else:
                self.slides.after_chatter(int(members[j]), flips[j] > 1)


def _just_after(t: Array) -> Array:
    """Stops within rounding of each other are one."""
    return t + 4 * np.abs(np.spacing(t))
