"""The run that a kernel has in hand, as the parts that write its code see it."""

import math
from collections.abc import Iterable, Sequence
from enum import IntEnum
from typing import Any

from dslpop.engine.native.codegen import chance
from dslpop.engine.native.codegen.ir import Array, Cell, Function, Index, Real, Registers, Table
from dslpop.engine.native.codegen.routines import Routines
from dslpop.engine.stochastic.plan import Plan

TINY = 1e-300  # where a species is held that could only underflow to zero
_HUGE = 1e100  # beyond which what is undefined has overflowed on its way


def record_width(plan: Plan) -> int:
    return FELL + len(plan.states) + len(plan.watched)


class Status(IntEnum):
    OK = 0
    STOPPED = 1
    BLOW_UP = 2
    UNDEFINED = 3
    TOO_MANY_EVENTS = 4
    ENDLESS_EVENTS = 5

    @property
    def word(self) -> str:
        return "blow-up" if self is Status.BLOW_UP else self.name.lower().replace("_", " ")


# A run's record. Three entries say what deserves a notice: the place of a channel or a state, plus one. From FELL on
# are the times of extinction, of the states and then of the lets that are watched.
STATUS, REACHED, SPENT, BACKWARDS, BLOCKED, ROUNDED, FELL = range(7)
# The settings of a call. A let is extinct at the floor or below the level. By state there follow its start, its floor
# and its level.
SEED, MOST_EVENTS, END, STEP, HALVES, FLOOR, LEVEL, STARTS = range(8)


class Path:
    """`y` holds the states, and after them the other leaves."""

    def __init__(
        self, code: Function, routines: Routines, leaves: Sequence[Any], plan: Plan, inputs: Array, given: Array
    ) -> None:
        size = len(plan.states)
        self.code, self.size, self.given, self.width = code, size, given, record_width(plan)
        self._routines, self._inputs = routines, inputs
        self._places = {leaf: i for i, leaf in enumerate(leaves)}
        self.y, self.record = code.array(len(leaves)), code.array(self.width)
        self.starts, self.floors, self.levels = (given.after(STARTS + k * size) for k in range(3))
        self.main, self.aside = code.array(1), code.array(1)
        self.t, self.spent, self.status = Cell(code, 0.0), Cell(code, 0.0), Cell(code, 0.0)
        self.stale = Cell(code, code.mask(True))  # whether the state has changed behind the back of the exact method

    def begin(self, run: Index, start: Real) -> None:
        for stream, purpose in ((self.main, 0.0), (self.aside, -1.0)):
            chance.open_stream(self.code, stream, self.given[SEED], run, purpose)
        self.t.value, self.spent.value, self.status.value, self.stale.value = start, 0.0, Status.OK, True
        for k in self.code.loop(0, self.width):
            self.record[k] = self.code.where(k < FELL, 0.0, math.inf)

    def leaves(self, first: Any) -> Array:
        return self.y.after(self._places[first])

    def evaluate(self, name: str, out: Array | None = None, t: Real | None = None) -> Array:
        out = out or self.code.array(self._routines.length(name))
        self._routines.run(self.code, name, t or self.t.value, self.y, self._inputs, out)
        return out

    def evaluate_in_registers(self, name: str, y: Registers) -> list[Real]:
        out = Registers(self.code, count := self._routines.length(name))
        self._routines.run(self.code, name, self.t.value, y, self._inputs, out)
        return [out[k] for k in range(count)]

    def pick(self, name: str, which: Index, among: Iterable[int] | None = None) -> Real:
        return self._routines.pick(self.code, name, which, self.t.value, self.y, self._inputs, among)

    @property
    def has_ended(self) -> Any:
        return self.status.value > 0.0

    def end(self, status: Any, where: Any) -> None:
        with self.code.when(where), self.code.when(~self.has_ended):
            self.status.value = status

    def require_finite(self, value: Real) -> None:
        code = self.code
        with code.when(~value.is_finite()):
            self.end(Status.UNDEFINED, code.mask(True))
            for i in code.loop(0, self.size):
                self.status.value = code.where(abs(self.y[i]) > _HUGE, Status.BLOW_UP, self.status.value)

    def note(self, what: int, place: Any) -> None:
        self.record[what] = self.code.index(place) + 1

    def set(self, i: Any, new: Real) -> None:
        """Every change of a state goes through here, which sees it fall."""
        old, floor, level = self.y[i], self.floors[i], self.levels[i]
        self.y[i] = new
        with self.code.when(((new <= floor) & (old > floor)) | ((new < level) & (old >= level))):
            self.fall(i)

    def fall(self, i: Any) -> None:
        self.record[i + FELL] = self.code.minimum(self.record[i + FELL], self.t.value)

    def flag(self, flags: Any, i: Any) -> Any:
        """Whether `flags[i]` holds, for an `i` that may be known only when the code runs."""
        return self.code.real(Table(self.code, flags)[i]) > 0.0

    def is_extant(self, i: Any) -> Any:
        return ~self.record[i + FELL].is_finite()

    def least(self, name: str, value: Real) -> Real:
        """Of a value and those of a list. What is nan in the list does not count."""
        if not (count := self._routines.length(name)):
            return value
        values, least = self.evaluate(name), Cell(self.code, value)
        for k in self.code.span(0, count):
            least.value = self.code.minimum(least.value, values[k])
        return least.value
