"""A system inside generated code: its arrays, its rates, and the rules that keep populations non-negative."""

import math
from collections.abc import Sequence
from typing import Any

from sympy import Expr, S

from dslpop.engine.driver import records
from dslpop.engine.native.codegen.ir import Cell, Function, Mask, Real, Table
from dslpop.engine.native.codegen.routines import Routines
from dslpop.engine.native.codegen.sparse import MOST_ENTRIES, Pattern, TooDense
from dslpop.engine.native.past import NativePast
from dslpop.engine.prepare.dynamics import Dynamics
from dslpop.engine.prepare.lineages import SHARE
from dslpop.model.expressions.algebra import TIME
from dslpop.model.expressions.calculus import Derivatives

RESOLUTION = 4 * 2.0**-52  # the shortest step, relative to the time


class Blueprint:
    """The expressions that a kernel needs, before any code is written. Raises TooDense."""

    def __init__(self, dynamics: Dynamics, with_jacobian: bool) -> None:
        self.dynamics = dynamics
        lists: dict[str, Sequence[Expr]] = {"rates": dynamics.rates}
        if dynamics.watched:
            lists["watched"] = [mode.value for mode in dynamics.watched]
        if dynamics.logarithmic:
            lists["natural"] = dynamics.natural
        if dynamics.delays:
            lists["delays"] = [length for _, _, length in dynamics.delays]
        self.entries: list[tuple[int, int]] = []
        if with_jacobian:
            lists["jacobian"] = self._jacobian()
            self.pattern = Pattern(len(dynamics.states), self.entries)
        self.routines = Routines(lists, dynamics.states, dynamics.inputs, dynamics.past)

    def _jacobian(self) -> list[Expr]:
        """The derivatives by time, and then the entries."""
        column = {x: j for j, x in enumerate(self.dynamics.states)}
        derivatives = Derivatives([TIME, *column])
        by_time, slopes = [], []
        for i, rate in enumerate(self.dynamics.rates):
            row = derivatives(rate)
            by_time.append(row.get(TIME, S.Zero))
            for j, slope in sorted(
                ((column[x], slope) for x, slope in row.items() if x != TIME), key=lambda pair: pair[0]
            ):
                self.entries.append((i, j))
                slopes.append(slope)
            if len(slopes) > MOST_ENTRIES / 10:
                raise TooDense
        return by_time + slopes


class NativeSystem:
    """Provides `methods.base.Equations`."""

    def __init__(self, code: Function, blueprint: Blueprint) -> None:
        self.code, self.blueprint, self.dynamics = code, blueprint, blueprint.dynamics
        self.size = size = len(self.dynamics.states)
        self.y, self.y_new, self.slope, self.atol, self.held_since = (code.array(size) for _ in range(5))
        self.inputs = code.array(blueprint.routines.size)
        self.seen = code.array(len(self.dynamics.watched))
        self.dense: Sequence[Any] = []
        self.rtol = Cell(code, 0.0)
        self._relative = () if self.dynamics.logarithmic else self.dynamics.proportional
        self._weights: Any = code.array(size) if self.dynamics.logarithmic else None
        self._jacobian = code.array(size + len(blueprint.entries))
        # 0 for a species that is at zero when the step begins, and else minus infinity: the least that its rate can be.
        self._least: Any = code.array(size) if self.dynamics.floored else None
        self._most_atol: Any = code.array(size) if self.dynamics.lineages else None
        self.past = NativePast(code, self.dynamics) if self.dynamics.delays else None
        self._slack = Cell(code, 0.0)
        self.dipped = Cell(code, code.mask(False))

    @property
    def pattern(self) -> Pattern:
        return self.blueprint.pattern

    def run(self, name: str, t: Real, y: Any, out: Any) -> None:
        if self.past and name != "delays":
            self.past.look_back(t, for_switch=name == "watched")
        self.blueprint.routines.run(self.code, name, t, y, self.inputs, out, self.past.values if self.past else None)

    def prepare(self) -> None:
        code = self.code
        self.blueprint.routines.prepare(code, self.inputs)
        if self.past:
            self.run("delays", code.real(0.0), self.y, self.past.lengths)
            self.past.start()
        for i in code.each(self.size if self._least else 0):
            self._least[i] = -math.inf
        for i in code.each(self.size if self._most_atol else 0):
            self._most_atol[i] = self.atol[i]
        if self._weights:
            # An absolute error in a logarithm is the relative error of the species.
            for i in code.each(self.size):
                self._weights[i] = self.rtol.value
            for i in code.each(self.dynamics.proportional):
                self._weights[i] = 1e-14

    def begin_step(self, t: Real, running: Mask) -> None:
        code = self.code
        self.run("rates", t, self.y, self.slope)
        self.dipped.value = False
        for i in code.each(self.dynamics.floored):
            at_zero = self.y[i] <= 0.0
            self._least[i] = code.where(at_zero, 0.0, -math.inf)
            self.note_held(i, running & at_zero & (self.slope[i] < 0.0), t)
            self.slope[i] = code.maximum(self.slope[i], self._least[i])
        for states, own in self.dynamics.lineages:
            total = Cell(code, 0.0)
            for i in code.each(states):
                total.value = total.value.plus_freely(abs(self.y[i]))
            most = total.value * self.rtol.value * SHARE + records.NO_TOLERANCE
            for i in code.each(own):
                self.atol[i] = code.minimum(self._most_atol[i], most)

    def set_step(self, t: Real, h: Real) -> None:
        self._slack.value = abs(t) * RESOLUTION / h

    def note_held(self, i: Any, mask: Mask, t: Real) -> None:
        self.held_since[i] = self.code.where(mask & ~(self.held_since[i] <= t), t, self.held_since[i])

    def rates(self, t: Real, y: Any, out: Any) -> None:
        self.run("rates", t, y, out)
        for i in self.code.each(self.dynamics.floored):
            out[i] = self.code.maximum(out[i], self._least[i])
            self.dipped.value = self.dipped.value | self._is_below(y, i)

    def _is_below(self, y: Any, i: Any) -> Mask:
        return (y[i] < -self.atol[i]) & (self._least[i] < 0.0)

    def tolerance(self, i: Any) -> Real:
        size = self.code.maximum(abs(self.y_new[i]), abs(self.y[i]))
        allowed = self.atol[i] + size * (self._weights[i] if self._weights else self.rtol.value)
        if self._least:  # the moment of a release from zero cannot be found more finely than time is resolved
            return allowed + self.code.where(self._least[i] < 0.0, 0.0, size * self._slack.value)
        return allowed

    def linearize(self, t: Real, h: Real, matrix: Any, by_time: Any) -> None:
        code, entries = self.code, self.blueprint.entries
        self.run("jacobian", t, self.y, self._jacobian)
        if self.past:  # the delayed states change with time too, so that derivative comes from a difference
            later = t + code.maximum(h * 1e-7, abs(t) * RESOLUTION)
            self.rates(later, self.y, by_time)
            for i in code.each(self.size):
                self._jacobian[i] = (by_time[i] - self.slope[i]) / (later - t)

        def usable(value: Real, i: Any) -> Real:
            # An infinite slope, as of sqrt(x) at 0, is left out; so is the row of a species held at zero.
            good = value.is_finite()
            return code.where(good & (self.slope[i] > self._least[i]) if self._least else good, value, 0.0)

        for i in code.each(self.size):
            by_time[i] = usable(self._jacobian[i], i)
        rows, places = (
            Table(code, [i for i, _ in entries]),
            Table(code, [self.blueprint.pattern.place(*e) for e in entries]),
        )
        for k in code.each(len(entries)):
            matrix[places[k]] = matrix[places[k]] - usable(self._jacobian[k + self.size], rows[k])

    def _count(self, indices: Any, test: Any) -> Mask:
        """Whether the test holds for any of them; as a sum, which vectorizes."""
        total = Cell(self.code, 0.0)
        for i in self.code.each(indices):
            total.value = total.value.plus_freely(self.code.where(test(i), 1.0, 0.0))
        return total.value > 0.0

    def is_unsound(self, adaptive: bool) -> Mask:
        """Whether `y_new` is not finite, or has a proportional species past zero."""
        unsound = self._count(self.size, lambda i: ~self.y_new[i].is_finite())
        return unsound | self._count(self._relative, lambda i: self.y_new[i] < 0.0) if adaptive else unsound

    def has_rare(self) -> Mask:
        return self._count(self._relative, lambda i: (self.y[i] < records.RARE) & (self.y[i] > 0.0))

    def has_dipped(self, y: Any) -> Mask:
        return self._count(self.dynamics.floored, lambda i: self._is_below(y, i))

    def clear_noise(self, y: Any) -> None:
        """A species held at zero stays there until it has risen past the tolerance."""
        for i in self.code.each(self.dynamics.floored):
            y[i] = self.code.where((self._least[i] >= 0.0) & (y[i] < self.atol[i]), 0.0, y[i])

    def has_switched(self, t: Real, y: Any) -> Mask:
        if not self.dynamics.watched:
            return self.code.mask(False)
        self.run("watched", t, y, self.seen)
        first = len(self.dynamics.parameters) + len(self.dynamics.timed)
        seen = self.seen
        return self._count(
            len(self.dynamics.watched), lambda k: seen[k].differs(self.inputs[k + first]) & seen[k].is_finite()
        )

    def interpolated(self, share: Real, i: Any) -> Real:
        """State i, a share of the way through the step."""
        total, rest = self.dense[-1][i], 1.0 - share
        for k in reversed(range(len(self.dense) - 1)):
            total = self.dense[k][i] + total * (share if k % 2 else rest)
        return self.y[i] + total * share
