"""A step in discrete time, of a model that stays in loops."""

from typing import Any

import numpy as np
from sympy import Expr, S

from dslpop.engine.prepare.dynamics import indicator
from dslpop.engine.prepare.steps import NEAR, Step, floor, in_order, is_due
from dslpop.model.expressions import algebra
from dslpop.model.expressions.algebra import TIME
from dslpop.model.loops.outline import Outline
from dslpop.model.loops.routine import Routine
from dslpop.model.loops.stages import INPUTS, RATES, STATES, SUMS, Column, Columns, Stage


def looped_step(outline: Outline, allow_negative: bool) -> Step:
    floored = outline.is_species & (not allow_negative)
    beginning = _Stepping(outline, floored, is_start=True).routine() if outline.events else None
    results = _Stepping(outline, floored, is_start=False).routine()
    inputs, places = range(outline.sizes[INPUTS] + 1), tuple(np.flatnonzero(floored).tolist())
    return Step(range(results.states), inputs, results, places, beginning)


class _Stepping:
    """A stage can only add, so each new value gets a new place among the sums. `_now` has the latest of each state."""

    def __init__(self, outline: Outline, floored: Any, is_start: bool) -> None:
        self._outline, self._columns, self._floored = outline, Columns(outline.columns), floored
        self._stages, self._size, self._flags = list[Stage](), outline.sizes[SUMS], list[Any]()
        count, own = outline.sizes[STATES], np.arange(outline.carried)
        self._now = self._allocate(outline.carried) + own
        if not is_start:
            for (array, at), x in outline.of_rates.stages:
                self._stages.append(Stage(Column(SUMS, self._now[at] if array == RATES else at), x))
        if len(kept := own[0 if is_start else count :]):
            self._stages.append(Stage(Column(SUMS, self._now[kept]), self._columns.symbol(STATES, kept)))
        self._lowest = self._now.copy()  # a value that is negative if the floor acted
        if not is_start and floored.any():
            self._now[floored] = self._stored(floor(self._read(self._now[floored])), floored.sum())
        self._is_start = is_start
        for event, is_repeated in in_order(outline.events):
            self._happen(event, is_repeated and self._columns.turns(event.trigger) == 1)

    def _allocate(self, count: int) -> int:
        self._size += count
        return self._size - count

    def _read(self, at: Any) -> Any:
        return self._columns.symbol(SUMS, at)

    def _stored(self, value: Expr, turns: int) -> Any:
        self._stages.append(Stage(Column(SUMS, at := self._allocate(turns) + np.arange(turns)), value))
        return at

    def _happen(self, event: Any, is_repeated: bool) -> None:
        outline, columns, is_start = self._outline, self._columns, self._is_start
        since, now = (TIME - 2 * NEAR, TIME) if is_start else (TIME, TIME + 1)

        def latest(column: Column) -> Any:
            return self._read(self._now[column.at]) if column.array == STATES else None

        given = [event.trigger, *(value for _, value in event.assignments)]
        (trigger, *values), sums = columns.rewired(outline.sums, given, latest, now, self._allocate)
        self._stages += sums
        if event.kind == "when":
            turns, first = columns.turns(trigger), outline.carried + sum(map(len, self._flags))
            self._flags.append(self._flags[-1] if is_repeated else self._stored(indicator(trigger), turns))
            held = columns.symbol(STATES, first + np.arange(turns))
            due = S.false if is_start else algebra.compare(">", self._read(self._flags[-1]), held)
        else:
            due = is_due(event, since, now, columns.symbol(INPUTS, outline.sizes[INPUTS]))
        targets = [columns[target].at for target, _ in event.assignments]
        for at, new in [(at, self._stored(x, len(at))) for at, x in zip(targets, values, strict=True)]:
            value = self._read(new)
            if self._floored[at[0]]:
                below = algebra.logic("and", due, algebra.compare("<", value, S.Zero))
                self._lowest[at] = self._stored(algebra.choose(below, value, self._read(self._lowest[at])), len(at))
                value = floor(value)
            self._now[at] = self._stored(algebra.choose(due, value, self._read(self._now[at])), len(at))

    def routine(self) -> Routine:
        carried = np.concatenate([self._now, *self._flags])
        results = np.r_[carried, self._lowest[self._floored]]
        stages = [*self._stages, Stage(Column(RATES, np.arange(len(results))), self._read(results))]
        return Routine(self._columns, stages, self._size, len(results), len(carried))
