"""Where to look for branches: values of the parameter, and all the equilibria there."""

import logging
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import sympy
from flint import fmpq_poly

from dslpop.analysis.equilibria import polish, search
from dslpop.analysis.equilibria.find import Found, floats, solve_exactly
from dslpop.analysis.problem import Point, Problem
from dslpop.bifurcation.family import Family
from dslpop.model.expressions import algebra
from dslpop.model.expressions.calculus import Derivatives
from dslpop.numerics import balls
from dslpop.numerics.arrays import Array, Flags
from dslpop.numerics.budget import Budget, OutOfBudget
from dslpop.numerics.evaluator import nodes, symbols_in
from dslpop.numerics.polynomials import cells
from dslpop.numerics.polynomials import rings as P
from dslpop.numerics.polynomials.groebner import univariate
from dslpop.numerics.polynomials.rings import NotRational, Ring
from dslpop.numerics.polynomials.roots import real_roots
from dslpop.numerics.polynomials.splitting import Splitter

_log = logging.getLogger(__name__)
_SECONDS = 2.0
_SAME = 1e-7
_WAVES = sympy.sin, sympy.cos, sympy.tan
_TURNS = 1.0213
_ENDLESS, _NEAREST = 40, 8  # of more equilibria than the first, so many are kept
_EFFORT = 0.03  # of one search: a branch crosses many samples, and needs to be found in only one


def critical_values(family: Family) -> list[float] | None:
    """For a rational system: values that include all where the number of feasible equilibria can change.

    They are the roots of the discriminants and resultants that are left when the states have been eliminated.
    """
    budget, (axis,) = Budget(_SECONDS), family.axes
    states = family.system.state_symbols
    ring, size = Ring([*states, *family.symbols], budget), len(states)
    species = [i for i, state in enumerate(family.system.states) if state.kind == "species"]
    with suppress(NotRational, OutOfBudget):
        equations = [ring(expression).top for expression in family.rates + family.totals]
        splitter = Splitter(range(size), species, budget)
        edges = []
        for branch in splitter.split(equations, list(ring.divisors)):
            values = branch.values(budget)
            walls = [ring.gens[i] for i in species if i not in values] + [value.bottom for value in values.values()]
            walls += [value.top for i, value in values.items() if i in species and not value.top.is_zero()]
            left = [i for i in range(size) if i not in values]
            if len(left) == len(branch.equations) == 1:
                (own,), (i,) = branch.remaining, left
                having = [wall for wall in walls if wall.degrees()[i] > 0]
                walls = [wall for wall in walls if wall not in having] + cells.project([own], i, budget)
                walls += [cells.resultant(own, wall, i, budget) for wall in having]
            else:
                walls += branch.remaining
                for i in left:
                    walls = cells.project(walls, i, budget)
            edges += [factor for wall in walls if not wall.is_zero() for factor in P.factors(wall, budget)]
        with balls.precision(80):
            roots = [
                float(root)
                for edge in P.distinct(edges)
                for root in real_roots(fmpq_poly(univariate(edge)), budget.effort)
            ]
        if not splitter.gave_up:
            return sorted({root for root in roots if axis.low < root < axis.high})
    return None


@dataclass(frozen=True)
class Sample:
    q: tuple[float, ...]
    problem: Problem
    points: Array
    complete: bool
    continua: int
    exact: Sequence[Point] = ()  # the same points, if they are complete
    is_endless: bool = False  # they are those near the start, of an endless row


@dataclass(frozen=True)
class Window:
    """The neighbourhood of the start, in the states that the rates repeat in."""

    centre: Array
    radius: Array

    def holds(self, y: Array) -> Flags:
        return np.all(np.abs(y - self.centre) <= self.radius, axis=-1)

    @staticmethod
    def of(problem: Problem) -> "Window | None":
        """If a state is only ever an angle: a little more than one turn to each side."""
        radius, slopes = np.full(problem.size, np.inf), Derivatives(problem.symbols)
        waves = [node for node in nodes(problem.rates) if isinstance(node, _WAVES)]
        bare = symbols_in(*map(algebra.Substitution({wave: sympy.Dummy() for wave in waves}), problem.rates))
        for i, x in enumerate(problem.symbols):
            paces = [pace for wave in waves if (pace := slopes(wave.args[0]).get(x)) is not None]
            if paces and x not in bare and all(pace.is_number for pace in paces):
                radius[i] = _TURNS * 2 * np.pi / min(abs(float(pace)) for pace in paces)
        centre = np.zeros(problem.size) if problem.start is None else problem.start
        return Window(centre, radius) if np.isfinite(radius).any() else None

    @staticmethod
    def around(problem: Problem, points: Array) -> "Window":
        """That holds a few of too many equilibria."""
        centre = np.zeros(problem.size) if problem.start is None else problem.start
        gaps = np.abs(points - centre)
        near = gaps[np.argsort(gaps.max(axis=1))[:_NEAREST]].max(axis=0)
        return Window(centre, np.where(gaps.max(axis=0) > 4 * near, 1.0213 * near, np.inf))


class Sampler:
    """Exact while that works, and by Newton's method from many starts once it has failed."""

    def __init__(self, family: Family) -> None:
        self._family, self.is_exact = family, True
        self.window = Window.of(family.middle)

    def __call__(self, *q: float, guesses: Sequence[Array] = ()) -> Sample:
        problem, found = self._family.problem_at(q), Found()
        if self.is_exact:
            with suppress(NotRational, OutOfBudget):
                solve_exactly(problem, Budget(_SECONDS), found)
            self.is_exact = found.complete
            if not self.is_exact:
                _log.info("equilibria are searched for, as they could not be found exactly")
        points = np.array(list(map(floats, found.points))).reshape(-1, problem.size)
        if not found.complete:
            candidates = search.candidates(problem, Budget(0.5 / _EFFORT, _EFFORT), guesses)
            candidates = candidates[self.window.holds(candidates)] if self.window else candidates
            points = search.distinct(np.vstack([points, polished(problem, candidates)]), _SAME)
            if not self.window and len(points) > _ENDLESS and self._has_waves(problem):
                self.window = Window.around(problem, points)
            points = points[self.window.holds(points)] if self.window else points
        exact = found.points if found.complete else ()
        return Sample(q, problem, points, found.complete, len(found.continua), exact, bool(self.window))

    @staticmethod
    def _has_waves(problem: Problem) -> bool:
        return any(isinstance(node, _WAVES) for node in nodes(problem.rates))


def polished(problem: Problem, guesses: Array) -> Array:
    """The equilibria near these states. One that was left unfinished would count as a second beside its twin."""
    if not len(guesses):
        return guesses
    return verified(problem, search.distinct(search.newton(problem, guesses, Budget(0.5)), _SAME))


def verified(problem: Problem, candidates: Array) -> Array:
    """Regular roots alone: a rate that merely underflows has no slope either."""
    kept = []
    for y in candidates:
        free = (y != 0) | ~problem.is_species
        with np.errstate(all="ignore"):
            (residual,), (jacobian,) = search.linear_system(problem, y[None])
            matrix = (jacobian * np.where(y != 0, np.abs(y), 1))[:, free]
            lengths = np.abs(np.nan_to_num(matrix)).max(axis=1, initial=0)
            used = lengths > 0
            sound = np.isfinite(residual).all() and (np.abs(residual) <= 1e-7 * lengths).all()
            scaled = np.nan_to_num(matrix[used] / lengths[used, None])
        rank = np.linalg.matrix_rank(scaled, 1e-9) if scaled.size else 0
        if sound and rank == free.sum() and not _is_rounding(problem, y):
            kept.append(y)
    return np.array(kept).reshape(-1, problem.size)


def _is_rounding(problem: Problem, y: Array) -> bool:
    """In floats, a rate such as 1 - exp(-x) is a staircase near zero, with roots that the model does not have."""
    if not ((y != 0) & (np.abs(y) < 1e-6)).any():
        return False
    with suppress(OutOfBudget):
        return polish.refine(problem, y, Budget(0.5)) is None
    return False
