"""Steps next to a wall at which the noise dies down like a root, as at zero for a population or at 1 for a share.

A normal step would cross it, and cutting that off would add individuals. At a distance u the equation is nearly
du = (a + g*u)*dt + sqrt(c*u)*dW. But for g that is a squared Bessel process, whose steps, and whether they touch the
wall, can be drawn exactly.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import sympy
from sympy import Expr, S

from dslpop.engine.native.codegen import chance
from dslpop.engine.native.codegen.ir import Array, Cell, Real, Table
from dslpop.engine.native.codegen.lanes import from_library
from dslpop.engine.stochastic.path import Path
from dslpop.engine.stochastic.plan import Plan
from dslpop.model.expressions import algebra
from dslpop.model.expressions.algebra import TIME, choose, compare, function
from dslpop.model.expressions.calculus import Derivatives
from dslpop.model.expressions.structure import per_capita
from dslpop.numerics.evaluator import symbols_in

_NEAR = 25.0  # times c*dt, which is five standard deviations of a step


class Wall(NamedTuple):
    """`side` is 1 if the state lies above its `place`, and else -1."""

    state: int
    place: Expr
    side: Expr


def walls_of(plan: Plan, radicand: Expr) -> Iterator[Wall]:
    """Where a factor of it that is linear in one state is zero."""
    for factor in sympy.Mul.make_args(radicand):
        if len(read := plan.reads(factor)) == 1 and TIME not in symbols_in(factor):
            x = plan.states[i := read.pop()]
            if (rest := per_capita(factor, x)) is not None:
                yield Wall(i, S.Zero, S.One)
                factor = rest
            slope = Derivatives([x])(factor).get(x, S.Zero)
            if slope != 0 and not plan.reads(slope) and not factor.has(sympy.Piecewise, sympy.floor, sympy.ceiling):
                side = choose(compare(">", slope, S.Zero), S.One, S.NegativeOne)
                yield Wall(i, -algebra.substitute(factor, {x: S.Zero}) / slope, side)


class Walls:
    """The list "walls" has five numbers for each: its place and side, a, c, and the whole rate away from it."""

    def __init__(self, plan: Plan, walls: Sequence[Wall], variances: Mapping[int, Expr], length: Expr) -> None:
        self._walls, self.terms = list[Wall](), list[Expr]()
        for wall in dict.fromkeys(walls):
            (i, place, side), x = wall, plan.states[wall.state]
            gap = function("max", side * (x - place), function("abs", place) / 10**9 + sympy.Float(1e-100))
            try:
                on_it = algebra.Substitution({x: place})
                inflow = side * on_it(plan.drift[i])
                # c is taken halfway through the step: a strong inflow soon leaves the reach of the root.
                gap += function("max", inflow, S.Zero) * length / 2
                beside = algebra.Substitution({x: place + side * gap})
                spread = choose(compare(">", on_it(variances[i]), S.Zero), S.Zero, beside(variances[i]) / gap)
                self.terms += [place, side, inflow, spread, side * plan.drift[i]]
                self._walls.append(wall)
            except algebra.Undefined:  # as with 1/x, which is no such wall
                continue

    def step(self, path: Path, terms: Array, old: Array, new: Array, length: Real) -> None:
        """Replaces the new value of each state that began the step near a wall."""
        code = path.code
        for k in code.span(0, len(self._walls)):
            i = Table(code, [wall.state for wall in self._walls])[k]
            place, side, inflow, spread, rate = (terms[k * 5 + j] for j in range(5))
            gap = side * (old[i] - place)
            with code.when((gap >= 0.0) & (gap < spread * length * _NEAR) & (inflow >= 0.0) & spread.is_finite()):
                growth = code.where(gap > 0.0, (rate - inflow) / gap * length * 0.5, 0.0)
                factor = from_library(code, "exp", code.maximum(code.minimum(growth, 1.0), -1.0))
                unit = spread * length * 0.5
                after, touched = _bessel(path, gap * factor / unit, inflow * 2.0 / spread)
                new[i] = place + side * after * unit * factor
                with code.when(touched & (gap > 0.0) & (side > 0.0) & (place <= path.floors[i])):
                    path.fall(i)


def _bessel(path: Path, start: Real, shape: Real) -> tuple[Real, Any]:
    """One unit of time, and whether it touched zero: for a `shape` below 1, at `start` over a gamma variate."""
    code, stream = path.code, path.aside
    after, touched = Cell(code, 0.0), Cell(code, code.mask(False))
    with code.when(shape >= 1.0):
        after.value = chance.gamma(code, stream, shape + chance.poisson(code, stream, start))
    with code.when(~(shape >= 1.0)):
        reach = chance.gamma(code, stream, 1.0 - shape)
        touched.value = reach >= start
        with code.when(touched.value):
            after.value = chance.gamma(code, stream, shape) * code.where(start > 0.0, 1.0 - start / reach, 1.0)
        with code.when(~touched.value):
            after.value = chance.gamma(code, stream, chance.poisson(code, stream, start - reach) + 1.0)
    return after.value, touched.value
