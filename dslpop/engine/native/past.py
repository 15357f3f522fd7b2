"""Delayed states in generated code, read from and written to the table that `driver/past.py` describes, in one lane."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from dslpop.engine.driver import past as P
from dslpop.engine.native.blueprint import BLOCKS, PRESENT, PRESENT_SLOPE, SHORT, SLOPE
from dslpop.engine.native.codegen import elementary
from dslpop.engine.native.codegen.ir import Array, Cell, Function, Real, Table, Value
from dslpop.engine.native.polynomial import bend, slope_at, value_at
from dslpop.engine.prepare.dynamics import Dynamics

# A step reads at most so many earlier ones, or it could pass over a brief outbreak that it should echo.
_MOST_ROWS_READ = 12


class NativePast:
    """`values` has the blocks that `blueprint.py` names. `marks` has two times for each delay, and it reads between."""

    def __init__(self, code: Function, dynamics: Dynamics) -> None:
        self.code, self.dynamics, self.width = code, dynamics, P.width(dynamics)
        self._states = np.array([delay.state for delay in dynamics.delays])
        self.count = count = len(dynamics.delays)
        self.place, self.values, self.marks = code.array(3), code.array(BLOCKS * count), code.array(2 * count)
        self.lengths, self._cursors = code.array(count), code.array(count)
        self.shortest = Cell(code, 0.0)  # of the lengths in the present step
        self.middle = Cell(code, 0.0)  # of the present step

    def _table(self, code: Function, place: Any) -> Array:
        address = code.index(place[P.ADDRESS])
        return Array(code, code.make(Value, f"inttoptr i64 {address.text} to ptr").text)

    def _column(self, code: Function, k: Any) -> Any:
        return Table(code, P.HEAD + P.TERMS * np.searchsorted(self.dynamics.remembered, self._states))[k]

    def _is_among(self, code: Function, k: Any, states: Sequence[int]) -> Any:
        return code.real(code.index(Table(code, np.isin(self._states, states))[k])) > 0.0

    def start(self, inputs: Any, first_mark: int) -> None:
        """Once `place` is filled."""
        code = self.code
        for j in code.each(BLOCKS * self.count):
            self.values[j] = 0.0
        for k in code.each(self.count):
            self._cursors[k] = self.place[P.COUNT] - 1.0
            self.marks[k * 2], self.marks[k * 2 + 1] = -math.inf, math.inf
        places = Table(code, [2 * k + end for k in self.dynamics.varying for end in (0, 1)])
        for j in code.each(2 * len(self.dynamics.varying)):
            self.marks[places[j]] = inputs[j + first_mark]

    def note_lengths(self) -> None:
        for k in self.code.each(self.count):
            self.shortest.value = self.code.minimum(self.shortest.value, self.lengths[k])

    def choose_short(self, calm: Any, h: Any) -> None:
        """Which delays count as short in a step of this length."""
        for k in self.code.each(self.count):
            is_short = (calm[k] > 0.0) & (self.lengths[k] * (1 + 1e-9) < h) & (self.code.real(h) > 0.0)
            self.values[k + SHORT * self.count] = self.code.where(is_short, 1.0, 0.0)
            self.values[k + PRESENT * self.count] = 0.0  # a step that failed may have left it undefined

    def look_back(self, t: Real, for_switch: bool = False, with_slopes: bool = False) -> None:
        """A switch sees a jump from the same side in any step. Else a step could find one that the next denies."""
        inwards = abs(t) * P.ONWARDS if for_switch else (self.middle.value - t) * P.INWARDS
        arrays = self.place, self.lengths, self._cursors, self.marks, self.values
        self.code.call("look_back", self._look_back, t, inwards, *arrays)
        if with_slopes:
            self._slopes(t)

    def _look_back(
        self, code: Function, t: Real, inwards: Real, place: Any, lengths: Any, cursors: Any, marks: Any, values: Any
    ) -> None:
        table, dynamics = self._table(code, place), self.dynamics
        for k in code.each(self.count):
            time = t - lengths[k]
            cursors[k] = row = self._row_at(
                code, table, self._within(code, marks, k, time + inwards), cursors[k], place
            )
            value = self._natural(code, table, row, k, self._read(code, table, row, k, time, value_at))
            is_species = self._is_among(code, k, dynamics.proportional + dynamics.floored)
            values[k] = code.where(is_species, code.maximum(value, 0.0), value)
            with code.when((values[k + SHORT * self.count] > 0.0).any()):
                values[k + PRESENT * self.count] = self._read(code, table, place[P.COUNT], k, t, value_at)

    def _within(self, code: Function, marks: Any, k: Any, time: Real) -> Real:
        """Past a break, a varying delay goes on reading the polynomial before it, until the step is cut there."""
        if not self.dynamics.varying:
            return time
        high = marks[k * 2 + 1]
        return code.maximum(
            code.minimum(time, code.where(high.is_finite(), high - (abs(high) * 2.0**-52 + 1e-300), high)), marks[k * 2]
        )

    def _share(self, code: Function, field: Array, time: Real) -> Real:
        return code.maximum(code.minimum((time - field[P.START]) / field[P.LENGTH], 2.0), -1.0)

    def _terms(self, code: Function, field: Array, k: Any) -> list[Real]:
        first = field.after(self._column(code, k))
        return [first[term] for term in range(P.TERMS)]

    def _read(self, code: Function, table: Array, row: Real, k: Any, time: Real, function: Any) -> Real:
        field = table.after(code.index(row) * self.width)
        found = function(self._terms(code, field, k), self._share(code, field, time))
        return found / field[P.LENGTH] if function is slope_at else found

    def _is_logged(self, code: Function, table: Array, row: Real, k: Any) -> Any:
        logged = table[code.index(row) * self.width + P.LOGGED] > 0.0
        return logged & self._is_among(code, k, self.dynamics.proportional)

    def _natural(self, code: Function, table: Array, row: Real, k: Any, value: Real) -> Real:
        found = Cell(code, value)
        with code.when(self._is_logged(code, table, row, k).any()):
            found.value = elementary.apply(code, "exp", [value])
        return found.value

    def _slopes(self, t: Real) -> None:
        """Those of a short delay both come from the present step, for nearly all of which that is what it reads."""
        code, values, draft = self.code, self.values, self.place[P.COUNT]
        table = self._table(code, self.place)
        for k in code.each(self.count):
            row = code.where(values[k + SHORT * self.count] > 0.0, draft, self._cursors[k])
            slope = self._read(code, table, row, k, t - self.lengths[k], slope_at)
            values[k + SLOPE * self.count] = code.where(self._is_logged(code, table, row, k), slope * values[k], slope)
            values[k + PRESENT_SLOPE * self.count] = self._read(code, table, draft, k, t, slope_at)

    def _row_at(self, code: Function, table: Array, time: Real, first: Real, place: Any) -> Real:
        """A walk from the row that was used before. The last holds the present step, as far as it is known."""
        row, last = Cell(code, first), place[P.COUNT]
        with code.repeat() as leave_if:
            leave_if(~((row.value > 0.0) & (time < table[code.index(row.value) * self.width + P.START])).any())
            row.value = row.value - 1.0
        with code.repeat() as leave_if:
            leave_if(~((row.value < last) & (time >= table[code.index(row.value) * self.width + P.END])).any())
            row.value = row.value + 1.0
        return row.value

    def bounds(self, k: Any, start: Real, end: Real) -> tuple[Real, Real]:
        """Of a delayed state between two times, after `look_back` at the second."""
        code, table = self.code, self._table(self.code, self.place)
        # A delay that varies is taken to move through the past at most three times as fast as time passes.
        varies = code.real(code.index(Table(code, [bool(d.marks) for d in self.dynamics.delays])[k]))
        start, end = (time - self.lengths[k] for time in (start - (end - start) * varies * 2.0, end))
        first = self._within(code, self.marks, k, start + abs(start + self.lengths[k]) * P.ONWARDS)
        low, high, row = Cell(code, self.values[k]), Cell(code, self.values[k]), Cell(code, self._cursors[k])
        with code.repeat() as leave_if:
            field = table.after(code.index(row.value) * self.width)
            terms = self._terms(code, field, k)
            times = code.maximum(start, field[P.START]), code.minimum(end, field[P.END])
            a, b = (self._share(code, field, time) for time in times)
            ends, margin = (value_at(terms, a), value_at(terms, b)), bend(terms[1:]) * (b - a) * (b - a)
            least, most = code.minimum(*ends) - margin, code.maximum(*ends) + margin
            low.value = code.minimum(low.value, self._natural(code, table, row.value, k, least))
            high.value = code.maximum(high.value, self._natural(code, table, row.value, k, most))
            leave_if(~((row.value > 0.0) & (first < field[P.START])).any())
            row.value = row.value - 1.0
        return low.value, high.value

    def keep_place(self, t: Real, reach: Any) -> None:
        """After `look_back` at the start of a step: into `reach`, the times that it reads first and may read last."""
        code, table = self.code, self._table(self.code, self.place)
        for k in code.each(self.count):
            last = self._cursors[k] + _MOST_ROWS_READ
            known = last < self.place[P.COUNT]
            end = table[code.index(code.where(known, last, 0.0)) * self.width + P.END]
            reach[k * 2], reach[k * 2 + 1] = t - self.lengths[k], code.where(known, end, math.inf)

    def draft(self, t: Real, h: Real, y: Any, terms: Sequence[Any]) -> None:
        """Write the present step after the last. Each of `terms` gives a term of the polynomial, by state."""
        code = self.code
        row = self._table(code, self.place).after(code.index(self.place[P.COUNT]) * self.width)
        row[P.START], row[P.END], row[P.LENGTH], row[P.LOGGED] = t, t + h, h, float(self.dynamics.logarithmic)
        states = Table(code, self.dynamics.remembered)
        for k in code.each(len(self.dynamics.remembered)):
            values = [y[states[k]], *(each(states[k]) for each in terms), *[0.0] * P.TERMS]
            for term, value in enumerate(values[: P.TERMS]):
                row[k * P.TERMS + P.HEAD + term] = value

    def keep(self, end: Real) -> None:
        code = self.code
        self._table(code, self.place)[code.index(self.place[P.COUNT]) * self.width + P.END] = end
        self.place[P.COUNT] = self.place[P.COUNT] + 1.0

    def is_full(self) -> Any:
        return self.place[P.COUNT] + 2.0 > self.place[P.CAPACITY]
