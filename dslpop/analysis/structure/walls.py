"""Edges that the flow never crosses, other than a species at zero: a share at 1, or the sides of a simplex.

Near such a wall a double cannot hold the gap, so a run may cross it or stick to it. Runs are therefore made with the
gap as one more species, which keeps its relative accuracy like any other.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import sympy
from sympy import Basic, Expr, S

from dslpop.analysis.problem import Problem
from dslpop.analysis.structure.levels import keeping
from dslpop.model.expressions import algebra
from dslpop.model.expressions.structure import per_capita
from dslpop.model.system import Quantity, System
from dslpop.numerics.arrays import Array
from dslpop.numerics.budget import Budget, OutOfBudget
from dslpop.numerics.evaluator import nodes
from dslpop.numerics.floats import to_float
from dslpop.numerics.polynomials.rings import NotRational, Ring

_MOST_STATES, _MOST_CANDIDATES = 12, 60
_SECONDS = 0.5


@dataclass(frozen=True)
class Wall:
    """Where the weighted sum of some species is 1. The gap to it changes at the per-capita rate `growth`."""

    weights: dict[int, Expr]
    growth: Expr


def _weights(problem: Problem, node: Expr) -> dict[int, Expr] | None:
    """If it is a multiple of 1 less a positive sum of species."""
    constant, rest = node.as_coeff_Add()
    terms = [term.as_coeff_Mul() for term in sympy.Add.make_args(rest)]
    place = {problem.symbols[i]: i for i in problem.species}
    if not (
        constant.is_Rational and constant and all(x in place and w.is_Rational and w * constant < 0 for w, x in terms)
    ):
        return None
    return {place[x]: -w / constant for w, x in terms}


def _candidates(problem: Problem, ring: Ring) -> Iterator[Expr]:
    species = [problem.symbols[i] for i in problem.species]
    yield from (1 - sympy.Add(*species), *(1 - x for x in species))
    yield from (
        node
        for node in nodes([*problem.rates, *map(problem.valued, problem.model.system.lets.values())])
        if node.is_Add
    )
    for rate in problem.rates:
        with suppress(NotRational):
            yield from (
                ring.expression(factor) for factor, _ in ring(rate).top.factor()[1] if factor.total_degree() == 1
            )


class _Naming(algebra.Substitution):
    """Writes the gap's own symbol wherever the rates spell it out."""

    def __init__(self, problem: Problem, gaps: list[tuple[dict[int, Expr], Basic]]) -> None:
        super().__init__()
        self._problem, self._gaps = problem, gaps

    def _compute(self, node: Expr) -> Expr:
        weights = _weights(self._problem, node) if node.is_Add else None
        gap = next((symbol for own, symbol in self._gaps if own == weights), None)
        return super()._compute(node) if gap is None else node.as_coeff_Add()[0] * gap


def _growth(problem: Problem, weights: dict[int, Expr], gap: Basic, ring: Ring) -> Expr | None:
    change = -sympy.Add(*(weight * problem.rates[i] for i, weight in weights.items()))
    if (found := per_capita(_Naming(problem, [(weights, gap)])(change), gap)) is not None:
        return found
    with suppress(NotRational):
        ratio = ring(change)
        quotient, rest = divmod(
            ratio.top, ring(1 - sympy.Add(*(w * problem.symbols[i] for i, w in weights.items()))).top
        )
        if rest.is_zero():
            return ring.expression(quotient) / ring.expression(ratio.bottom)
    return None


def _gap(k: int) -> Quantity:
    return Quantity(f"gap\n{k}", "species", None)  # a name that no spec can have


class Walls:
    """Those that can repel, so that a run may come close and leave again. No two have a species in common."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self.found = problem, list[Wall]()
        if not problem.kind and not problem.totals and 1 < problem.size <= _MOST_STATES:
            with suppress(OutOfBudget):
                self._find(Ring(problem.symbols, Budget(_SECONDS)))
        self.matrix = np.zeros((len(self.found), problem.size))
        for row, wall in zip(self.matrix, self.found, strict=True):
            row[list(wall.weights)] = list(map(to_float, wall.weights.values()))

    def _find(self, ring: Ring) -> None:
        problem = self._problem
        tried = (_weights(problem, node) for node in _candidates(problem, ring))
        distinct = {frozenset(weights.items()): weights for weights in tried if weights}
        for weights in sorted(distinct.values(), key=len, reverse=True)[:_MOST_CANDIDATES]:
            gap = algebra.symbol(_gap(len(self.found)).name)
            if all(weights.keys().isdisjoint(wall.weights) for wall in self.found):
                if (growth := _growth(problem, weights, gap, ring)) is None:
                    continue
                spelled = 1 - sympy.Add(*(weight * problem.symbols[i] for i, weight in weights.items()))
                if problem.model.signs.seen(algebra.substitute(growth, {gap: spelled}), signs="+"):
                    self.found.append(Wall(weights, growth))

    def gaps(self, y: Array) -> Array:
        """For states in rows. They are negative outside."""
        gaps = 1 - y @ self.matrix.T
        return np.where(np.abs(gaps) < 4 * np.finfo(float).eps, 0, gaps)

    @cached_property
    def system(self) -> System:
        """With the gaps after the states."""
        problem, system = self._problem, self._problem.model.system
        added = [_gap(k) for k in range(len(self.found))]
        gaps = [algebra.symbol(gap.name) for gap in added]
        named = _Naming(problem, [(wall.weights, gap) for wall, gap in zip(self.found, gaps, strict=True)])
        rates = [
            *map(named, problem.rates),
            *(gap * named(wall.growth) for wall, gap in zip(self.found, gaps, strict=True)),
        ]
        for k, wall in enumerate(self.found):
            keeping(rates, (*problem.symbols, *gaps), wall.weights | {problem.size + k: S.One})
        return replace(system, states=(*system.states, *added), rates=tuple(rates), lets={}, flows=(), _made={})
