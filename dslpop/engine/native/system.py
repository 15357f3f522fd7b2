"""A system inside generated code: its arrays, its rates, and the rules that keep populations non-negative."""

import math
from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from typing import Any

from dslpop.engine.driver import records
from dslpop.engine.native.blueprint import Blueprint
from dslpop.engine.native.codegen.elementary import apply
from dslpop.engine.native.codegen.ir import Cell, Function, Mask, Real, Table
from dslpop.engine.native.codegen.sparse import Pattern
from dslpop.engine.native.past import NativePast
from dslpop.engine.native.polynomial import value_at
from dslpop.engine.prepare.dynamics import Role
from dslpop.engine.prepare.lineages import SHARE
from dslpop.engine.prepare.parts import Parts, Rows

RESOLUTION = 4 * 2.0**-52  # the shortest step, relative to the time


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
        # The same, but minus infinity also for one that is rising from zero.
        self._floor: Any = code.array(size) if self.dynamics.floored else None
        self._first_mode = len(self.dynamics.parameters) + len(self.dynamics.timed)
        self._first_unit = self._first_mode + len(self.dynamics.watched) + len(self.dynamics.presence)
        self._most_atol: Any = code.array(size) if self.dynamics.lineages or self.dynamics.parts else None
        self.past = NativePast(code, self.dynamics) if self.dynamics.delays else None
        self._slack = Cell(code, 0.0)
        # Of a step, where a logarithm feeds a part: it may be a straight line, and hide how fast the part changes.
        self.longest = Cell(code, math.inf)
        # A large system is bound by memory, so it notes once whether any species is at zero or has dipped.
        self._is_large = code.module.block > 1
        self._any_at_zero, self._dipped = Cell(code, code.mask(True)), Cell(code, 0.0)
        self._lowest: Any = code.array(size) if self.dynamics.floored else None  # at any stage of the step

    @property
    def pattern(self) -> Pattern:
        return self.blueprint.pattern

    def compute(self, name: str, t: Real, y: Any, out: Any) -> None:
        self.blueprint.routines.run(self.code, name, t, y, self.inputs, out, self.past.values if self.past else None)

    def run(self, name: str, t: Real, y: Any, out: Any) -> None:
        """With the delayed states of that time."""
        if past := self.past:
            for _ in range(self.dynamics.nesting):
                if self.dynamics.varying:
                    self.compute("delays", t, y, past.lengths)
                    past.note_lengths()
                past.look_back(t, for_switch=name == "watched", with_slopes=name == "jacobian")
        self.compute(name, t, y, out)

    def prepare(self) -> None:
        code = self.code
        self.blueprint.routines.prepare(code, self.inputs)
        self._any_at_zero.value = True
        if self.past:
            self.past.start(self.inputs, self._first_unit + len(self.dynamics.units))
            self.compute("delays", code.real(0.0), self.y, self.past.lengths)
        for i in code.each(self.size if self._least else 0):
            self._least[i] = self._floor[i] = -math.inf
        for i in code.each(self.size if self._most_atol else 0):
            self._most_atol[i] = self.atol[i]
        if self._weights:
            # An absolute error in a logarithm is the relative error of the species.
            for i in code.each(self.size):
                self._weights[i] = self.rtol.value
            for i in code.each(self.dynamics.proportional):
                self._weights[i] = 1e-14

    def begin_step(self, t: Real, running: Mask, adaptive: bool) -> None:
        code = self.code
        if self.past:
            self.past.shortest.value = math.inf
        self.run("rates", t, self.y, self.slope)
        stale = self._any_at_zero.value
        if self._is_large:
            self._any_at_zero.value = _any(self.code, self.dynamics.floored, lambda i: self.y[i] <= 0.0)
            self._dipped.value = 0.0
        with code.when(stale | self._any_at_zero.value) if self._is_large else nullcontext():
            for i in code.each(self.dynamics.floored):
                at_zero, self._lowest[i] = self.y[i] <= 0.0, 0.0
                self._least[i] = code.where(at_zero, 0.0, -math.inf)
                self._floor[i] = code.where((self.slope[i] > 0.0) & adaptive, -math.inf, self._least[i])
                self.note_held(i, running & at_zero & (self.slope[i] < 0.0), t)
                self.slope[i] = code.maximum(self.slope[i], self._least[i])
        for states, own in self.dynamics.lineages:
            total = self._total(self.y, states)
            if self.past:  # all of it may be under way
                members = set(states)
                late = [k for k, delay in enumerate(self.dynamics.delays) if delay.state in members]
                total = code.where(total > 0.0, total, self._total(self.past.values, late))
            most = total * self.rtol.value * SHARE + records.NO_TOLERANCE
            for i in code.each(own):
                self.atol[i] = code.minimum(self._most_atol[i], most)
        self.longest.value = math.inf
        for parts in self.dynamics.parts:
            self._follow(parts)

    def _follow(self, parts: Parts) -> None:
        """As `parts.totals`. A part that is absent keeps its tolerance, as all of it may be under way."""
        code, totals = self.code, self.code.array(parts.number)
        logged = set(self.dynamics.proportional if self.dynamics.logarithmic else ())
        is_logged = Table(code, [i in logged for i in range(self.size)]) if logged else None

        def each(rows: Rows, part: Any) -> Iterator[Any]:
            starts, items = Table(code, rows.starts), Table(code, rows.items)
            return (items[at] for at in code.span(starts[part], starts[part + 1])) if len(rows.items) else iter(())

        for part in code.each(parts.number):
            total = Cell(code, 0.0)
            for feeder in each(parts.feeders, part):
                total.value = code.maximum(total.value, totals[feeder])
            for i in each(parts.states, part):
                size = abs(self.y[i])
                if is_logged:
                    is_log = code.real(code.index(is_logged[i])) > 0.0
                    size = code.where(is_log, apply(code, "exp", [self.y[i]]), size)
                    longest = code.minimum(self.longest.value, 0.5 / abs(self.slope[i]))
                    self.longest.set_where(is_log & (size > 0.0), longest)
                total.value = total.value + size
            totals[part] = total.value
            most = total.value * self.rtol.value * SHARE + records.NO_TOLERANCE
            for i in each(parts.followed, part):
                self.atol[i] = code.where(total.value > 0.0, code.minimum(self._most_atol[i], most), self.atol[i])

    def _total(self, values: Any, indices: Sequence[int]) -> Real:
        total = Cell(self.code, 0.0)
        for i in self.code.each(indices):
            total.value = total.value.plus_freely(abs(values[i]))
        return total.value

    def set_step(self, t: Real, h: Real) -> None:
        self._slack.value = abs(t) * RESOLUTION / h

    def note_held(self, i: Any, mask: Mask, t: Real) -> None:
        self.held_since[i] = self.code.where(mask & ~(self.held_since[i] <= t), t, self.held_since[i])

    def rates(self, t: Real, y: Any, out: Any) -> None:
        self.run("rates", t, y, out)
        if self._is_large and self.dynamics.floored:
            arguments = self._any_at_zero.value, y, out, self._floor, self.atol
            self._dipped.value = self._dipped.value + self.code.call("hold", self._hold, *arguments, returns=True)
            return
        for i in self.code.each(self.dynamics.floored):
            out[i] = self.code.maximum(out[i], self._floor[i])
            self._lowest[i] = self.code.minimum(self._lowest[i], y[i])

    def _hold(self, code: Function, any_at_zero: Mask, y: Any, out: Any, floor: Any, atol: Any) -> Real:
        """Gives the count of species that have dipped."""
        code.arrays_lie_apart, floored, dipped = True, self.dynamics.floored, Cell(code, 0.0)
        with code.when(any_at_zero | _any(code, floored, lambda i: y[i] < 0.0)):
            for i in code.each(floored):
                out[i] = code.maximum(out[i], floor[i])
                dipped.value = dipped.value.plus_freely(code.where((y[i] < -atol[i]) & (floor[i] < 0.0), 1.0, 0.0))
        return dipped.value

    def dipped(self) -> Mask:
        """Whether a species has been below zero at a stage of this step."""
        return self._dipped.value > 0.0 if self._is_large else self.has_dipped(self._lowest)

    def _is_below(self, y: Any, i: Any) -> Mask:
        return (y[i] < -self.atol[i]) & (self._floor[i] < 0.0)

    def tolerance(self, i: Any) -> Real:
        size = self.code.maximum(abs(self.y_new[i]), abs(self.y[i]))
        allowed = self.atol[i] + size * (self._weights[i] if self._weights else self.rtol.value)
        if self._least:  # the moment of a release from zero cannot be found more finely than time is resolved
            return allowed + self.code.where(self._least[i] < 0.0, 0.0, size * self._slack.value)
        return allowed

    def linearize(self, t: Real, h: Real, matrix: Any, by_time: Any) -> None:
        code, entries = self.code, self.blueprint.entries
        self.run("jacobian", t, self.y, self._jacobian)

        def usable(value: Real, i: Any) -> Real:
            # An infinite slope, as of sqrt(x) at 0, is left out; so is the row of a species held at zero.
            good = value.is_finite()
            return code.where(good & (self.slope[i] > self._floor[i]) if self._least else good, value, 0.0)

        for i in code.each(self.size):
            by_time[i] = usable(self._jacobian[i], i)
        rows, places = Table(code, [i for i, _ in entries]), Table(code, self.pattern.places(entries))
        for k in code.each(len(entries)):
            matrix[places[k]] = matrix[places[k]] - usable(self._jacobian[k + self.size], rows[k])

    def is_unsound(self, adaptive: bool) -> Mask:
        """Whether `y_new` is not finite, or has a proportional species past zero."""
        unsound = _any(self.code, self.size, lambda i: ~self.y_new[i].is_finite())
        return unsound | _any(self.code, self._relative, lambda i: self.y_new[i] < 0.0) if adaptive else unsound

    def has_rare(self) -> Mask:
        """Whether logarithms are called for, or another unit for a lineage."""
        found = _any(self.code, self._relative, lambda i: (self.y[i] < records.RARE) & (self.y[i] > 0.0))
        for k, (states, _) in enumerate(self.dynamics.units):
            found = found | records.needs_unit(self._total(self.y, states), self.inputs[self._first_unit + k])
        return found

    def has_dipped(self, y: Any) -> Mask:
        return _any(self.code, self.dynamics.floored, lambda i: self._is_below(y, i))

    def nears_zero(self, h: Real) -> Mask:
        """Whether a species may touch zero between the stages. A parabola takes twice as long as its tangent."""
        return _any(self.code, self.dynamics.floored, lambda i: self.y[i] + h * self.slope[i] < 0.0)

    def clear_noise(self, y: Any) -> None:
        """A species held at zero stays there until it has risen past the tolerance."""
        for i in self.code.each(self.dynamics.floored):
            is_noise = (self._least[i] >= 0.0) & (y[i] < self.atol[i]) & ~self._is_below(y, i)
            y[i] = self.code.where(is_noise, 0.0, y[i])

    def has_switched(self, t: Real, y: Any) -> Mask:
        if not self.dynamics.watched:
            return self.code.mask(False)
        self.run("watched", t, y, self.seen)
        return _any(self.code, len(self.dynamics.watched), self._has_changed)

    def has_mode_set(self) -> Mask:
        return _any(self.code, len(self.dynamics.watched), lambda k: self.inputs[k + self._first_mode] > 0.5)

    def _has_changed(self, k: Any) -> Mask:
        return self.seen[k].differs(self.inputs[k + self._first_mode]) & self.seen[k].is_finite()

    def turn_corners(self, running: Mask) -> Mask:
        """After `has_switched`: change the modes that need no driver. Tells whether any did."""
        code, corners = self.code, self.dynamics.by_role[Role.CORNER]
        turned = running & _any(self.code, corners, self._has_changed)
        with code.when(turned.any()):
            for k in code.each(corners):
                mode = k + self._first_mode
                self.inputs[mode] = code.where(turned & self._has_changed(k), self.seen[k], self.inputs[mode])
            self.blueprint.routines.prepare(code, self.inputs)
        return turned

    def interpolated(self, share: Real, i: Any) -> Real:
        """State i, a share of the way through the step."""
        return value_at([self.y[i], *(term[i] for term in self.dense)], share)


def _any(code: Function, indices: Any, test: Any) -> Mask:
    """Whether the test holds for any of them; as a sum, which vectorizes."""
    total = Cell(code, 0.0)
    for i in code.each(indices):
        total.value = total.value.plus_freely(code.where(test(i), 1.0, 0.0))
    return total.value > 0.0
