"""Events in machine code, by the rules of `driver/agenda.py`: each is set off, waits until it is due, and happens."""

import math
from collections.abc import Iterator, Sequence
from itertools import accumulate
from typing import Any

import sympy
from sympy import Dummy, S

from dslpop.engine.native.codegen import chance
from dslpop.engine.native.codegen.ir import Array, Cell, Index, Real, Table
from dslpop.engine.prepare.bounds import Bounds
from dslpop.engine.prepare.dynamics import indicator
from dslpop.engine.prepare.events import SAME
from dslpop.engine.stochastic.path import END, FLOOR, LEVEL, ROUNDED, Path, Status
from dslpop.engine.stochastic.plan import Plan
from dslpop.model.expressions import algebra
from dslpop.model.expressions.algebra import TIME
from dslpop.model.expressions.history import at_trigger
from dslpop.numerics.evaluator import nodes, symbols_in
from dslpop.numerics.rounding import NEAR

_DUE, _EVENT, _TURN, _NOTED = range(4)  # the columns of an entry
_MOST_WAITING = 10_000
_CASCADE = 100  # times that each event may happen at one moment
_WHOLE = 1e-9


class Agenda:
    """`conditions` has as 0 or 1 those of the `when`s, of the `while`s, and two for each let that is watched.

    `holding` has their last values.
    """

    def __init__(self, plan: Plan) -> None:
        self._plan, self._events = plan, () if plan.system.discrete else plan.system.events
        events, put = self._events, plan.in_counts
        self._whens = [k for k, event in enumerate(events) if event.kind == "when"]
        self._whiles = [k for k, event in enumerate(events) if event.unbroken is not None]
        self.tests = [put(events[k].trigger) for k in self._whens] + [put(events[k].unbroken) for k in self._whiles]
        self._ends = floor, level = Dummy(), Dummy()
        for value in plan.watched:
            self.tests += [algebra.compare("<=", value, floor), algebra.compare("<", value, level)]
        self.conditions = list(map(indicator, self.tests))
        # As a symbol of the engine's own, time is compared sharply, like the bounds that find the switch.
        self._moment = Dummy()
        sharp = algebra.Substitution({} if plan.system.discrete else {TIME: self._moment})
        self._targets = [[plan.place[name] for name, _ in event.assignments] for event in events]
        values = [[plan.scaled(plan.place[name], value) for name, value in e.assignments] for e in events]
        self._noted = [[node for node in nodes(some) if isinstance(node, at_trigger)] for some in values]
        self._slots = [Dummy() for _ in range(max(map(len, self._noted), default=0))]
        self._has_priorities = any(event.priority is not None for event in events)

        # A switch of time and the states together cannot be found before the run.
        switches = plan.comparisons(plan.drift) if plan.method in ("leap", "diffusion") else []
        timed = [test for test in [*self.tests, *filter(plan.reads, switches)] if TIME in symbols_in(test)]
        timed, self._window = [] if plan.system.discrete else timed, (Dummy(), Dummy())
        bounds = Bounds({TIME: self._window})
        doubts = [
            algebra.logic("and", possibly, algebra.logic("not", surely)) for surely, possibly in map(bounds, timed)
        ]
        self.looks_ahead = bool(timed)
        self.looks_ahead_of_states = any(plan.reads(test) & plan.flowing for test in timed)

        self.leaves = [*self._window, *self._slots, *self._ends, self._moment]
        self.lists: dict[str, Sequence[Any]] = {
            "conditions": [indicator(sharp(test)) for test in self.tests],
            "doubt": [sympy.Add(*map(indicator, doubts))],
            "waits": [put(event.after or S.Zero) for event in events],
            "priorities": [put(e.priority) if e.priority is not None else sympy.Float(-1e308) for e in events],
            "noted": [node.args[0] for some in self._noted for node in some],
            "assigned": [
                algebra.substitute(value, dict(zip(noted, self._slots, strict=False))) if noted else value
                for some, noted in zip(values, self._noted, strict=True)
                for value in some
            ],
        }

    def begin(self, path: Path) -> None:
        self._path, code = path, path.code
        ends = path.leaves(self._ends[0])
        ends[0], ends[1] = path.given[FLOOR], path.given[LEVEL]
        self.holding = self._conditions_at(path.t.value)
        self._columns = _NOTED + len(self._slots)
        waits = any(event.after is not None for event in self._events)
        self._room = len(self._events) * (1 + _CASCADE * bool(self._whens)) + _MOST_WAITING * waits
        self._entries = code.array(self._room * self._columns)
        self._waiting, self._struck = Cell(code, code.index(0)), Cell(code, code.index(0))
        self._turn = Cell(code, 0.0)

    def _conditions_at(self, moment: Real) -> Array:
        self._path.leaves(self._moment)[0] = moment
        return self._path.evaluate("conditions", t=moment)

    def _entry(self, at: Any) -> Array:
        return self._entries.after(at * self._columns)

    def _each(self, lists: Sequence[Sequence[Any]], k: Index) -> Iterator[tuple[Index, Index]]:
        """A loop over an event's items: their places among those of all events, and among its own."""
        starts = Table(self._path.code, [0, *accumulate(map(len, lists))])
        for at in self._path.code.loop(first := starts[k], starts[k + 1]):
            yield at, at - first

    def next_time(self, timetable: Array) -> Real:
        """`timetable` has pairs of a time and an event, in order, and ends with infinity."""
        code, soonest = self._path.code, Cell(self._path.code, timetable[self._struck.value * 2])
        for at in code.loop(0, self._waiting.value) if self._events else ():
            soonest.value = code.minimum(soonest.value, self._entry(at)[_DUE])
        return soonest.value

    def until_a_switch(self, horizon: Real) -> Real:
        """The first time at which a condition may change while the state stays as it is, by bisection of bounds."""
        if not self.looks_ahead:
            return horizon
        path, code = self._path, self._path.code
        window, since, width = (
            path.leaves(self._window[0]),
            Cell(code, path.t.value),
            Cell(code, horizon - path.t.value),
        )
        with code.repeat() as leave_if:
            window[0], window[1] = since.value, (end := code.minimum(since.value + width.value, horizon))
            is_clear = path.evaluate("doubt")[0] <= 0.0
            is_point = width.value <= code.maximum(abs(since.value), abs(horizon)) * 1e-15
            since.set_where(is_clear | is_point, end)
            leave_if((is_point & ~is_clear) | (since.value >= horizon))
            width.value *= code.where(is_clear, 2.0, 0.5)
        return since.value

    def settle(self, timetable: Array) -> None:
        """Lets all happen that is due now."""
        path, code = self._path, self._path.code
        # `t > 2` turns true at 2, and not at the next stop.
        later = path.t.value + (abs(path.t.value) * NEAR + 1e-300)
        moment = code.minimum(later, path.given[END]) if self.looks_ahead else path.t.value
        if not self._events:
            self._look(moment)
            return
        now = path.t.value + abs(path.t.value) * SAME
        with code.repeat() as leave_if:
            leave_if(timetable[self._struck.value * 2] > now)
            self._enter(code.index(timetable[self._struck.value * 2 + 1]))
            self._struck.value += 1
        turns, looks = Cell(code, 0.0), Cell(code, code.mask(True))
        with code.repeat() as leave_if:
            with code.when(looks.value):
                self._look(moment)
            leave_if(path.has_ended)
            first = self._first_due(now)
            with code.when(first < 0):
                leave_if(looks.value)
                looks.value = True
            with code.when(first >= 0):
                self._happen(first)
                looks.value = self._has_priorities or bool(self._whiles)
                turns.value += 1.0
                path.end(Status.ENDLESS_EVENTS, turns.value > float(self._room))

    def _look(self, moment: Real) -> None:
        path, code = self._path, self._path.code
        if not self.conditions:
            return
        values, owners = self._conditions_at(moment), Table(code, self._whens + self._whiles)
        first_let = len(self._whens) + len(self._whiles)
        for c in code.loop(0, len(self._whens)) if self._whens else ():
            with code.when(values[c] > self.holding[c]):
                self._enter(owners[c])
        for c in code.loop(len(self._whens), first_let) if self._whiles else ():
            with code.when(values[c] <= 0.0):
                self._drop_all(owners[c])
        for c in code.loop(first_let, len(self.conditions)) if self._plan.watched else ():
            with code.when(values[c] > self.holding[c]):
                path.fall(((c - first_let) >> 1) + path.size)
        for c in code.loop(0, len(self.conditions)):
            self.holding[c] = values[c]

    def _enter(self, k: Index) -> None:
        path, code = self._path, self._path.code
        wait = path.pick("waits", k)
        path.end(Status.UNDEFINED, ~(wait >= 0.0))
        path.end(Status.ENDLESS_EVENTS, self._waiting.value >= self._room)
        with code.when(~path.has_ended):
            entry = self._entry(self._waiting.value)
            self._turn.value += 1.0
            entry[_DUE], entry[_EVENT], entry[_TURN] = path.t.value + wait, k, self._turn.value
            for at, own in self._each(self._noted, k) if self._slots else ():
                entry[own + _NOTED] = path.pick("noted", at)
            self._waiting.value += 1

    def _drop(self, at: Any) -> None:
        self._waiting.value -= 1
        for column in self._path.code.span(0, self._columns):
            self._entry(at)[column] = self._entry(self._waiting.value)[column]

    def _drop_all(self, k: Index) -> None:
        code, last = self._path.code, self._waiting.value - 1
        for back in code.loop(0, last + 1):
            with code.when(self._entry(last - back)[_EVENT].equals(code.real(k))):
                self._drop(last - back)

    def _first_due(self, now: Real) -> Any:
        """By priority, then as they are written, then as they were set off. It is -1 if none is due."""
        path, code = self._path, self._path.code
        first, best = Cell(code, code.index(-1)), [Cell(code, -math.inf) for _ in range(3)]
        for at in code.loop(0, self._waiting.value):
            entry = self._entry(at)
            with code.when(entry[_DUE] <= now):
                priority = path.pick("priorities", code.index(entry[_EVENT])) if self._has_priorities else 0.0
                keys, is_better = [code.real(priority), -entry[_EVENT], -entry[_TURN]], code.mask(False)
                path.require_finite(keys[0])
                for key, cell in zip(keys[::-1], best[::-1], strict=True):
                    is_better = (key > cell.value) | (key.equals(cell.value) & is_better)
                for cell, value in zip([first, *best], [at, *keys], strict=True):
                    cell.set_where(is_better, value)
        return first.value

    def _happen(self, first: Any) -> None:
        path, code, plan = self._path, self._path.code, self._plan
        k, values = code.index(self._entry(first)[_EVENT]), code.array(max(map(len, self._targets)))
        for slot in range(len(self._slots)):
            path.leaves(self._slots[0])[slot] = self._entry(first)[_NOTED + slot]
        self._drop(first)
        for at, own in self._each(self._targets, k):
            values[own] = path.pick("assigned", at)
            path.require_finite(values[own])
        for at, own in self._each(self._targets, k):
            i, value = Table(code, [i for some in self._targets for i in some])[at], Cell(code, values[own])
            with code.when(path.flag(plan.is_species, i)):
                value.value = code.maximum(value.value, 0.0)
            with code.when(path.flag(plan.is_counted, i)):
                with code.when(abs(value.value - code.intrinsic("floor", value.value + 0.5)) > _WHOLE):
                    path.note(ROUNDED, i)
                value.value = chance.rounded(code, path.aside, value.value)
            path.set(i, value.value)
        path.stale.value = True
        path.spent.value += 1.0
        path.end(Status.STOPPED, path.flag([event.stops for event in self._events], k))
