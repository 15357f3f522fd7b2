"""Every equilibrium: exactly where the rates are rational and the work is affordable, and by search otherwise."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from dslpop.analysis import balls, polish, search
from dslpop.analysis.budget import Budget, OutOfBudget
from dslpop.analysis.exact.polynomials import NotRational, Ring
from dslpop.analysis.exact.solver import Family, Solver
from dslpop.analysis.problem import Point, Problem
from dslpop.analysis.results import Continuum
from dslpop.model.model import Array

EXACT_SECONDS = 4.0
SEARCH_SECONDS = 3.0
_MOST_EXACT_STATES = 250


@dataclass
class Found:
    points: list[Point] = field(default_factory=list)
    continua: list[Continuum] = field(default_factory=list)
    complete: bool = False
    method: str = ""


def floats(point: Point) -> Array:
    return np.array([balls.to_float(x) for x in point.balls(64)])


def find_equilibria(problem: Problem, budget: Budget, seeds: Sequence[Array] = ()) -> Found:
    found = Found()
    try:
        solve_exactly(problem, budget.part(EXACT_SECONDS), found)
        reason = "the exact solution could not be finished"
    except NotRational:
        reason = "the rates are not quotients of polynomials with rational coefficients"
    except OutOfBudget:
        reason = "the system is too large for an exact solution"
    if found.complete:
        found.method = "Solved exactly: there are no other equilibria."
    else:
        finished = _search(problem, budget.part(SEARCH_SECONDS), found, seeds)
        starts = search.number_of_starts(problem.size, budget.effort)
        found.method = (
            f"Found by a numerical search, as {reason}: Newton's method from {starts} starts between "
            f"1e-{search.DECADES} and 1e{search.DECADES}, with and without each species"
            f"{'' if finished else ', cut short by the budget'}. There may be others."
        )
    found.points.sort(key=lambda point: tuple(floats(point)))
    return found


def solve_exactly(problem: Problem, budget: Budget, found: Found) -> None:
    budget.afford(problem.size, _MOST_EXACT_STATES)
    ring = Ring(problem.symbols, budget)
    equations = [ring(equation).top for equation in problem.equations]
    nonzero, unchecked = [], []
    for guard in problem.guards:
        try:
            nonzero += [ring(guard.expression).top] if guard.must_be == "nonzero" else []
        except NotRational:
            unchecked.append(guard)
        unchecked += [guard] if guard.must_be != "nonzero" else []
    solver = Solver(ring, problem.species, budget)
    solver.solve(equations, nonzero + ring.divisors)
    with balls.precision(balls.BITS):
        found.points += [
            p for p in solver.points if not unchecked or problem.is_defined(p.balls(balls.BITS), unchecked)
        ]
    found.continua += [_continuum(problem, ring, family) for family in solver.families]
    found.complete = solver.complete


def _continuum(problem: Problem, ring: Ring, family: Family) -> Continuum:
    names = problem.model.states
    equations = [f"{problem.text(ring.expression(poly))} = 0" for poly in family.equations]
    for i, value in sorted(family.values.items()):
        right = ring.expression(value.top) if value.bottom.is_one() else ring.factored(value)
        equations.append(f"{problem.text(problem.symbols[i])} = {problem.text(right)}")
    free = tuple(names[i] for i in family.free)
    return Continuum(len(free), free, tuple(equations), problem.named(floats(family.example)), "exact")


def _search(problem: Problem, budget: Budget, found: Found, seeds: Sequence[Array]) -> bool:
    """Add what the search finds. False if there was no time to verify all of it."""
    waiting = search.candidates(problem, budget.part(SEARCH_SECONDS / 2), seeds)
    known = np.array([floats(point) for point in found.points]).reshape(-1, problem.size)
    # Families are told apart by which species are present on them.
    families = {_support(problem, np.array(list(c.example.values()))): c for c in found.continua}
    finished = True
    try:
        while len(waiting):
            budget.check()
            y, waiting = waiting[0], waiting[1:]
            if search.same(known, y).any() or (
                _support(problem, y) in families and len(polish.flat_directions(problem, y))
            ):
                continue
            point = polish.refine(problem, y, budget)
            if point is None or search.same(known, point.floats, 1e-12).any():
                continue
            if len(point.flat) and (other := polish.lies_on_family(problem, point, budget)):
                families.setdefault(_support(problem, other.floats), _searched_continuum(problem, other))
                continue
            if len(point.flat):  # a multiple root scatters its candidates widely
                waiting = waiting[~search.same(waiting, point.floats, 1e-5)]
            found.points.append(point)
            known = np.vstack([known, point.floats])
    except OutOfBudget:
        finished = False
    found.continua = [
        continuum
        for support, continuum in families.items()
        if continuum.basis == "exact" or not any(support < other for other in families)
    ]
    return finished


def _support(problem: Problem, y: Array) -> frozenset[int]:
    return frozenset(i for i in problem.species if y[i] != 0)


def _searched_continuum(problem: Problem, point: polish.Refined) -> Continuum:
    y = point.floats
    absent = [f"{problem.text(problem.symbols[i])} = 0" for i in problem.species if y[i] == 0]
    return Continuum(min(len(point.flat), problem.size - len(absent)), (), tuple(absent), problem.named(y), "search")
