"""The functions of a system's events, and the clock of those that are set for a time."""

from itertools import chain

import numpy as np
from sympy import Dummy, Expr, S

from dslpop.engine.prepare.dynamics import indicator
from dslpop.engine.prepare.expansion import expanded, switched_outputs
from dslpop.language.diagnostics import Code, fault
from dslpop.model.expressions import algebra
from dslpop.model.expressions.history import at_trigger, nesting
from dslpop.model.expressions.lambdified import Function, lambdify
from dslpop.model.system import System
from dslpop.numerics.arrays import Array, Flags, Indices
from dslpop.numerics.evaluator import nodes, symbols_in

MOST_FIRINGS = 1_000_000  # of one `every`
SAME = 1e-12  # times this close, relatively, coincide: 3*0.1 is meant to be 0.3
# An event fires without end if it does so this often at one time, or thrice in a row within this share of the run.
_CASCADE, _ZENO = 100, 1e-9


def before_the_start(system: System, expression: Expr) -> Expr:
    """At the start of a run, when every delayed state is still its past."""
    put = algebra.Substitution()
    for node in sorted(system.delays, key=nesting):
        state, length = node.args[0], put(node.args[1])
        past = system.pasts.get(algebra.name_of(state), state)
        earlier = algebra.substitute(past, {algebra.TIME: algebra.TIME - length})
        put.known[node] = algebra.choose(algebra.compare(">", length, S.Zero), earlier, state)
    return put(expression)


def output_near(times: Array, due: Array, slack: Array) -> tuple[Array, Flags]:
    """For each of `due`: one of `times`, and whether it lies within the slack."""
    with np.errstate(invalid="ignore"):
        nearest = times[np.searchsorted(times, due - slack).clip(max=len(times) - 1)]
        return nearest, np.isfinite(due) & (np.abs(nearest - due) <= slack)


def event_functions(system: System) -> "EventFunctions":
    whole = expanded(system)
    return whole.once("event functions", lambda: EventFunctions(whole))


class EventFunctions:
    """Functions of time, the states and then the extras of a record, and the parameters. Each list is by event."""

    reads_switches, most_noted, _switched = False, 0, 0
    priorities: Function | None = None

    def __init__(self, system: System) -> None:
        self.events = system.events
        self._set_values(system)
        self.unbroken = [k for k, e in enumerate(self.events) if e.unbroken is not None]
        self.one_at_a_time = bool(self.priorities or self.unbroken)
        self.conditional = np.array([event.kind == "when" for event in self.events])
        self._clocks = [
            system.function([part for part in (e.trigger, e.first, e.last) if part is not None])
            if e.kind != "when"
            else None
            for e in self.events
        ]

    def _set_values(self, system: System) -> None:
        parameters = system.parameter_symbols
        leaves, place = (*system.state_symbols, *system.delays), {x.name: i for i, x in enumerate(system.states)}
        self.targets = [np.array([place[name] for name, _ in event.assignments], int) for event in self.events]
        self.turns = [[1] * len(own) for own in self.targets]  # how many of the targets each assignment has
        switched = switched_outputs(system).values()
        means = {value: Dummy() for value in switched}
        leaves, self._switched = (*leaves, *(means[value] for value in switched)), len(switched)
        while_sliding = algebra.Substitution(
            {v: algebra.choose(algebra.compare("==", x, x), x, v) for v, x in means.items()}
        )
        assigned = [[while_sliding(value) if means else value for _, value in e.assignments] for e in self.events]
        self.reads_switches = not symbols_in(*chain(*assigned)).isdisjoint(means.values())
        noted = [[node for node in nodes(values) if isinstance(node, at_trigger)] for values in assigned]
        self.most_noted = max(map(len, noted))
        # These also take what was noted when the event was set off.
        self.values = [lambdify(some, (*leaves, *own), parameters) for some, own in zip(assigned, noted, strict=True)]
        # The wait, and then the values to note.
        self.when_set_off = [
            lambdify([e.after or S.Zero, *(node.args[0] for node in own)], leaves, parameters)
            if e.after or own
            else None
            for e, own in zip(self.events, noted, strict=True)
        ]
        priorities = [S.NegativeInfinity if e.priority is None else e.priority for e in self.events]
        has_priorities = any(e.priority is not None for e in self.events)
        self.priorities = lambdify(priorities, leaves, parameters) if has_priorities else None
        conditions = [indicator(e.trigger) if e.kind == "when" else S.Zero for e in self.events]
        at_start = [before_the_start(system, part) for part in (*conditions, *system.delays)]
        self.at_start = lambdify(at_start, system.state_symbols, parameters)

    def begin(self, t: Array, y: Array, parameters: Array) -> tuple[Array, list[int]]:
        """Which conditions hold at the start, by event and member; and the events that so miss a change."""
        holding, past = np.split(self.at_start(t, y, parameters), [len(self.events)])
        leaves, missed = np.vstack([y, past, np.full((self._switched + self.most_noted, len(t)), np.nan)]), []
        for k in np.flatnonzero((holding > 0).any(axis=1)).tolist():
            changes = (self.values[k](t, leaves, parameters) != y[self.targets[k]]).any(axis=0)
            if ((changes | self.events[k].stops) & (holding[k] > 0)).any():
                missed.append(k)
        return holding, missed

    def name(self, k: int) -> str:
        span = self.events[k].span
        return f"the event on line {span.line}" if span.source.text else "an event"

    def not_set_off(self, k: int) -> str:
        return (
            f"the condition of {self.name(k)} holds from the start, which does not set it off; "
            "it acts only once it has been false and turns true"
        )

    def timetable(self, parameters: Array, start: float, end: float) -> Array:
        """By member and event: the first time, the period and the last time."""
        table = np.full((3, len(parameters), len(self.events)), np.inf)
        for k, (event, clock) in enumerate(zip(self.events, self._clocks, strict=True)):
            if clock:
                trigger, *given = clock(0.0, np.empty((0, len(parameters))), parameters.T)
                every = event.kind == "every"
                table[0, :, k] = given.pop(0) if event.first is not None else start * every + trigger
                table[1, :, k] = (
                    np.where(trigger > 0, trigger, np.inf) if every else end - start + np.abs(trigger - start) + 1
                )
                table[2, :, k] = given.pop(0) if event.last is not None else np.inf if every else trigger
                first, period, last = table[:, :, k]
                last = np.minimum(last, end)
                # Times within rounding of the last one fire too.
                span = last - np.maximum(first, start) + SAME * (np.abs(last) + np.abs(first))
                if every and (span > MOST_FIRINGS * period).any():
                    raise fault(
                        Code.LIMIT, f"this event would fire more than the limit of {MOST_FIRINGS:,} times", event.span
                    )
        return table


class Clock:
    """The events of a batch that are set for a time, and a watch on those that are not."""

    def __init__(self, functions: EventFunctions, parameters: Array, times: Array) -> None:
        self._times, start = times, float(times[0])
        self._first, self._period, self._last = functions.timetable(parameters, start, float(times[-1]))
        with np.errstate(invalid="ignore"):
            self._count = np.nan_to_num(np.maximum(0, np.ceil((start - self._first) / self._period - 1e-9)))
        # Near zero, a time is only as exact as the first that it is counted from: -0.3 + 3*0.1 is meant to be 0.
        self._rounding = 4 * np.spacing(np.abs(np.nan_to_num(self._first, posinf=0, neginf=0)))
        self._fired = np.full(self._first.shape, -np.inf)
        self._in_a_row = np.zeros(self._first.shape)

    def _next(self, members: Indices) -> Array:
        with np.errstate(invalid="ignore"):
            count = self._count[members]
            due = self._first[members] + np.where(count > 0, count * self._period[members], 0)
            slack = SAME * np.abs(due) + self._rounding[members]
            due[due > self._last[members] + slack] = np.inf
            return self.snapped(due, self._rounding[members])

    def snapped(self, due: Array, rounding: Array | float = 0.0) -> Array:
        """A time that is meant to be one of output becomes that one."""
        nearest, is_near = output_near(self._times, due, SAME * np.abs(due) + rounding)
        return np.where(is_near, nearest, due)

    def firings(self, end: float, most: int) -> Array:
        """Of the first member: rows of a time and an event, in order."""
        rows = [np.empty((0, 2))]
        for k in np.flatnonzero(np.isfinite(self._first[0])).tolist():
            first, period, rounding = self._first[0, k], self._period[0, k], self._rounding[0, k]
            last = min(self._last[0, k], end)
            counts = np.arange(self._count[0, k], (last - first) // period + 2 if period < np.inf else 1)
            due = first + counts * np.nan_to_num(period, posinf=0)
            due = self.snapped(due[due <= last + SAME * np.abs(due) + rounding], rounding)
            rows.append(np.column_stack([due, np.full(len(due), k)]))
            if (most := most - len(due)) < 0:
                raise fault(Code.LIMIT, "the events that are set for a time are more than a run may have")
        found = np.vstack(rows)
        return found[np.argsort(found[:, 0], kind="stable")]

    def next_time(self, members: Indices) -> Array:
        return self._next(members).min(axis=1)

    def take_due(self, members: Indices, t: Array) -> Flags:
        """By member and event."""
        due = self._next(members) <= (t + SAME * np.abs(t))[:, None] + self._rounding[members]
        self._count[members] += due
        return due

    def note(self, members: Indices, k: int, t: Array) -> tuple[Array, Flags]:
        """Of a `when` that is set off: the time since it last did, and whether it is doing so without end."""
        gap = t - self._fired[members, k]
        weight = np.where(gap > 0, _CASCADE / 3, 1)
        self._in_a_row[members, k] = np.where(
            gap <= _ZENO * (t - self._times[0]), self._in_a_row[members, k] + weight, 0
        )
        self._fired[members, k] = t
        return gap, self._in_a_row[members, k] >= _CASCADE - 1e-6
