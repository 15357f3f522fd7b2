"""Itô's equations, by half a step of the rates, a step of the noise, and the other half.

The Wiener processes are drawn on an even grid. A step that must end sooner takes its share by a Brownian bridge, from
another stream, so that runs with a grid and with one twice as fine follow the same noise and can be compared.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import sympy
from sympy import Dummy, Expr, S

from dslpop.engine.native.codegen import chance
from dslpop.engine.native.codegen.ir import Cell, Real
from dslpop.engine.native.codegen.lanes import from_library
from dslpop.engine.stochastic.agenda import Agenda
from dslpop.engine.stochastic.nearness import longest_steps
from dslpop.engine.stochastic.path import HALVES, STEP, TINY, Path
from dslpop.engine.stochastic.plan import Channel, Plan
from dslpop.engine.stochastic.walls import Wall, Walls, walls_of
from dslpop.model.expressions import algebra
from dslpop.model.expressions.algebra import function
from dslpop.model.expressions.structure import per_capita
from dslpop.numerics.evaluator import nodes, symbols_in

_FINEST = 2.0**-10  # of the grid: the shortest step, next to a threshold


class Diffusion:
    def __init__(self, plan: Plan, agenda: Agenda) -> None:
        self._plan = plan
        # Should a step end where a root is of a negative number, the noise is zero there.
        factors = [x for source in plan.noise for x in source.values()]
        roots = [node for node in nodes(factors) if node.is_Pow and node.exp.is_positive and not node.exp.is_Integer]
        radicands = [node.base for node in roots if plan.reads(node.base)]
        safe = algebra.Substitution({r: function("max", r.base, S.Zero) ** r.exp for r in roots if r.base in radicands})
        sources = [(S.One, {i: safe(x) for i, x in source.items()}) for source in plan.noise]
        sources += [(_variance(plan, channel), dict(channel.changes)) for channel in plan.channels]
        self._count, increments, length = len(sources), [Dummy() for _ in sources], Dummy()
        levels = [Dummy() for _ in plan.states]
        terms = defaultdict(list)
        for increment, (variance, by_state) in zip(increments, sources, strict=True):
            for i, factor in by_state.items():
                terms[i].append((variance, factor, increment))
        each = [_Shaken(x, plan.is_species[i], terms[i]) for i, x in enumerate(plan.states)]
        self._never_zero = [
            plan.is_species[i] and not one.others and per_capita(plan.drift[i], one.x) is not None
            for i, one in enumerate(each)
        ]
        gaps = plan.gaps(agenda.tests)
        gaps += [radicand for radicand in radicands if len(plan.reads(radicand)) > 1]
        variances = {i: one.variance for i, one in enumerate(each) if one.others}
        walls = [Wall(i, S.Zero, S.One) for i in variances if plan.is_species[i]]
        walls += [wall for radicand in radicands for wall in walls_of(plan, radicand) if wall.state in variances]
        self._walls = Walls(plan, walls, variances, length)
        self.leaves = [length, *increments, *levels]
        self.lists: dict[str, Sequence[Any]] = {
            "drift": plan.drift,
            "walls": self._walls.terms,
            "shaken": [one.after(length) for one in each],
            "distances": [one.distance(level) for one, level in zip(each, levels, strict=True)],
            "longest": longest_steps(plan, gaps, sources),
        }

    def begin(self, path: Path) -> None:
        self._path, code = path, path.code
        self._start, self._steps, self._grid = path.t.value, Cell(code, 0.0), Cell(code, path.t.value)
        self._left = code.array(self._count)  # of each increment, up to the next time of the grid
        self._length = path.leaves(self.leaves[0])
        for i in code.loop(0, path.size):
            self._length[i + (1 + self._count)] = code.maximum(path.levels[i], path.floors[i])

    def advance(self, horizon: Real, edge: Real) -> None:
        path, code, t, step = self._path, self._path.code, self._path.t.value, self._path.given[STEP]
        slack = step * 1e-9 + abs(t) * 1e-15
        with code.when(t >= self._grid.value - slack):
            self._next_on_grid()
        grid = code.where(abs(self._grid.value - horizon) <= slack, horizon, self._grid.value)
        end = code.minimum(horizon, grid)
        longest = code.maximum(self._longest((t + end) * 0.5), step * _FINEST)
        end = code.where((t + longest < end - slack) & (t + longest > t), t + longest, end)
        length = self._length[0] = end - t
        self._take_increments(length, grid - t)

        before, old, new = path.evaluate("distances"), code.array(path.size), code.array(path.size)
        at_walls = path.evaluate("walls", t=t + length * 0.5)
        for i in code.span(0, path.size):
            old[i] = path.y[i]
        for half in code.loop(0, 2):
            self._drift(t + length * (code.real(half) * 0.5 + 0.25), length * 0.5)
            with code.when(half < 1):
                self._put(path.evaluate("shaken", new, t + length * 0.5), old)
        path.t.value = end
        after = path.evaluate("distances")
        for i in code.span(0, path.size):
            value = path.y[i]
            path.require_finite(value)
            new[i] = value
        self._walls.step(path, at_walls, old, new, length)
        for i in code.span(0, path.size):
            path.y[i] = old[i]
            path.set(i, self._floored(i, new[i], old[i]))
            self._bridge(i, before[i], after[i], length)
        path.spent.value += 1.0

    def _next_on_grid(self) -> None:
        path, code, given = self._path, self._path.code, self._path.given
        self._steps.value += 1.0
        self._grid.value = self._start + self._steps.value * given[STEP]
        for k in code.span(0, self._count):
            self._left[k] = 0.0
        sd = code.sqrt(given[STEP] / given[HALVES])
        for _ in code.loop(0, code.index(given[HALVES])):
            for k in code.span(0, self._count):
                self._left[k] += sd * chance.normal(code, path.main)

    def _longest(self, time: Real) -> Real:
        """In one step no species loses more than half, so that only the equations can take it to zero."""
        path, code = self._path, self._path.code
        rates, longest = path.evaluate("drift", t=time), Cell(code, math.inf)
        for i in code.span(0, path.size):
            with code.when((rates[i] < 0.0) & (path.y[i] > 2 * TINY) & self._path.flag(self._plan.is_species, i)):
                longest.value = code.minimum(longest.value, path.y[i] / rates[i] * -0.5)
        return path.least("longest", longest.value)

    def _take_increments(self, length: Real, whole: Real) -> None:
        path, code, increments = self._path, self._path.code, self._length.after(1)
        share = length / whole
        for k in code.span(0, self._count):
            increments[k] = self._left[k] * share
            with code.when(length < whole):
                increments[k] += code.sqrt(length * (1.0 - share)) * chance.normal(code, path.aside)
            self._left[k] -= increments[k]

    def _drift(self, time: Real, length: Real) -> None:
        """Heun's method, with time held at the middle: at an end, a rate may be that of the other side."""
        path, code = self._path, self._path.code
        first, old = path.evaluate("drift", t=time), code.array(path.size)
        for i in code.span(0, path.size):
            old[i] = path.y[i]
            path.y[i] = self._floored(i, old[i] + length * first[i], old[i])
        second = path.evaluate("drift", t=time)
        for i in code.span(0, path.size):
            path.y[i] = self._floored(i, old[i] + length * 0.5 * (first[i] + second[i]), old[i])

    def _put(self, values: Any, old: Any) -> None:
        for i in self._path.code.span(0, self._path.size):
            self._path.y[i] = self._floored(i, values[i], old[i])

    def _floored(self, i: Any, value: Real, old: Real) -> Real:
        code = self._path.code
        floor = code.where(self._path.flag(self._never_zero, i), code.minimum(old, TINY), 0.0)
        return code.where(self._path.flag(self._plan.is_species, i), code.maximum(value, floor), value)

    def _bridge(self, i: Any, before: Real, after: Real, length: Real) -> None:
        """A Brownian motion between two points above a level has dipped below it with this chance."""
        path, code = self._path, self._path.code
        exponent = before * after * 2.0 / length
        with code.when((before > 0.0) & (after > 0.0) & (exponent < 30.0) & path.is_extant(i)):
            dipped = chance.uniform(code, path.aside) < from_library(code, "exp", -exponent)
            with code.when(dipped):
                path.fall(i)


def _variance(plan: Plan, channel: Channel) -> Expr:
    """It dies down with a species' last individual even where the rate does not, or it would take that below zero."""
    species = (plan.states[i] for i, _ in channel.changes if plan.is_species[i])
    lasting = [x for x in species if per_capita(channel.rate, x) is None]
    return function("abs", channel.rate) * function("min", S.One, *lasting)


class _Shaken:
    """The noise of one state. What is in proportion to the state is taken exactly, and so never makes it negative."""

    def __init__(self, x: Any, is_species: bool, terms: Sequence[tuple[Expr, Expr, Expr]]) -> None:
        self.x, self.shares, self.others = x, list[tuple[Expr, Expr]](), list[tuple[Expr, Expr, Expr]]()
        for variance, factor, increment in terms:
            share = per_capita(factor, x) if variance == 1 else None
            if share is not None and (is_species or (x in sympy.Mul.make_args(factor) and x not in symbols_in(share))):
                self.shares.append((share, increment))
            else:
                self.others.append((variance, factor, increment))
        self._is_species = is_species

    @property
    def variance(self) -> Expr:
        shared = (self.x**2 * share**2 for share, _ in self.shares)
        return sympy.Add(*shared, *(variance * factor**2 for variance, factor, _ in self.others))

    def after(self, length: Expr) -> Expr:
        growth = sympy.Add(*(share * increment - share**2 * length / 2 for share, increment in self.shares))
        added = (sympy.Pow(variance, S.Half) * factor * increment for variance, factor, increment in self.others)
        return sympy.Add(self.x * function("exp", growth), *added)

    def distance(self, level: Expr) -> Expr:
        """From the level of extinction, in a scale in which the noise has a variance of 1 in a unit of time."""
        x, relative = self.x, sympy.Add(*(share**2 for share, _ in self.shares))
        if relative != 0 and not self.others and self._is_species:
            return function("log", x / level) / sympy.Pow(relative, S.Half)
        if (variance := self.variance) == 0:
            return S.NegativeOne
        # Noise that dies down at zero cannot take a state there between two steps.
        place = algebra.choose(algebra.compare("==", level, S.Zero), S.Zero, (x + level) / 2)
        return (x - level) / sympy.Pow(algebra.substitute(variance, {x: place}), S.Half)
