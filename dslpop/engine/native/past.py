"""Delayed states in generated code, read from and written to the table that `past.py` describes. It takes one lane."""

from collections.abc import Sequence
from typing import Any

from dslpop.engine.driver import past as P
from dslpop.engine.native.codegen import elementary
from dslpop.engine.native.codegen.ir import Array, Cell, Function, Real, Table, Value
from dslpop.engine.prepare.dynamics import Dynamics


class NativePast:
    def __init__(self, code: Function, dynamics: Dynamics) -> None:
        self.code, self.dynamics, self.width = code, dynamics, P.width(dynamics)
        count = len(dynamics.delays)
        self.place, self.values, self.lengths, self._cursors = code.array(3), *(code.array(count) for _ in range(3))
        self.shortest = Cell(code, 0.0)
        self.middle = Cell(code, 0.0)  # of the present step

    def _table(self, code: Function, place: Any) -> Array:
        address = code.index(place[P.ADDRESS])
        return Array(code, code.make(Value, f"inttoptr i64 {address.text} to ptr").text)

    def start(self) -> None:
        """Once `place` and `lengths` are filled."""
        self.shortest.value = self.lengths[0]
        for k in self.code.each(len(self.dynamics.delays)):
            self._cursors[k] = self.place[P.COUNT] - 1.0
            self.shortest.value = self.code.minimum(self.shortest.value, self.lengths[k])

    def look_back(self, t: Real, for_switch: bool = False) -> None:
        """A switch sees a jump from the same side in any step. Else a step could find one that the next denies."""
        inwards = abs(t) * P.ONWARDS if for_switch else (self.middle.value - t) * P.INWARDS
        self.code.call("look_back", self._look_back, t, inwards, self.place, self.lengths, self._cursors, self.values)

    def _look_back(
        self, code: Function, t: Real, inwards: Real, place: Any, lengths: Any, cursors: Any, values: Any
    ) -> None:
        table, dynamics = self._table(code, place), self.dynamics
        columns = Table(code, [P.HEAD + P.TERMS * dynamics.remembered.index(state) for _, state, _ in dynamics.delays])
        proportional = Table(code, [state in dynamics.proportional for _, state, _ in dynamics.delays])
        species = Table(code, [state in dynamics.proportional + dynamics.floored for _, state, _ in dynamics.delays])
        for k in code.each(len(dynamics.delays)):
            time = t - lengths[k]
            cursors[k] = row = self._row_at(code, table, time + inwards, cursors[k], place[P.COUNT])
            field = table.after(code.index(row) * self.width).__getitem__
            share = (time - field(P.START)) / field(P.LENGTH)
            value = field(columns[k] + P.TERMS - 1)
            for term in reversed(range(P.TERMS - 1)):
                value = field(columns[k] + term) + value * (1.0 - share if term % 2 else share)
            values[k] = value
            with code.when((field(P.LOGGED) * code.index(proportional[k]) > 0.0).any()):
                values[k] = elementary.apply(code, "exp", [value])
            values[k] = code.where(code.real(code.index(species[k])) > 0.0, code.maximum(values[k], 0.0), values[k])

    def _row_at(self, code: Function, table: Array, time: Real, first: Real, last: Real) -> Real:
        """A walk from the row that was used before. The last holds the present step, as far as it is known."""
        row = Cell(code, first)
        with code.repeat() as leave_if:
            leave_if(~((row.value > 0.0) & (time < table[code.index(row.value) * self.width + P.START])).any())
            row.value = row.value - 1.0
        with code.repeat() as leave_if:
            leave_if(~((row.value < last) & (time >= table[code.index(row.value) * self.width + P.END])).any())
            row.value = row.value + 1.0
        return row.value

    def draft(self, t: Real, h: Real, y: Any, terms: Sequence[Any]) -> None:
        """Write the present step after the last. Each of `terms` gives a term of the polynomial, by state."""
        code = self.code
        row = self._table(code, self.place).after(code.index(self.place[P.COUNT]) * self.width)
        row[P.START], row[P.END], row[P.LENGTH], row[P.LOGGED] = t, t + h, h, float(self.dynamics.logarithmic)
        states = Table(code, self.dynamics.remembered)
        for k in code.each(len(self.dynamics.remembered)):
            for term, value in enumerate(
                [y[states[k]], *(each(states[k]) for each in terms), *[0.0] * P.TERMS][: P.TERMS]
            ):
                row[k * P.TERMS + P.HEAD + term] = value

    def keep(self, end: Real) -> None:
        code = self.code
        self._table(code, self.place)[code.index(self.place[P.COUNT]) * self.width + P.END] = end
        self.place[P.COUNT] = self.place[P.COUNT] + 1.0

    def is_full(self) -> Any:
        return self.place[P.COUNT] + 2.0 > self.place[P.CAPACITY]
