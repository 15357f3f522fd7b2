"""Every equilibrium: exactly where the rates are piecewise rational and that is affordable, else by search."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from dslpop.analysis.equilibria import polish, search
from dslpop.analysis.equilibria.edges import on_edges
from dslpop.analysis.problem import Point, Problem
from dslpop.analysis.results import Continuum
from dslpop.model.system import Guard
from dslpop.numerics import balls
from dslpop.numerics.arrays import Array
from dslpop.numerics.budget import Budget, OutOfBudget
from dslpop.numerics.evaluator import FUNCTION_NAMES, nodes, symbols_in
from dslpop.numerics.polynomials.pieces import Bound, Piece, pieces
from dslpop.numerics.polynomials.rings import NotRational, Ring
from dslpop.numerics.polynomials.solver import Family, Solver

_log = logging.getLogger(__name__)
EXACT_SECONDS = 4.0
SEARCH_SECONDS = 3.0
_MOST_EXACT_STATES = 250
# With this many species that all act on each other, the faces are too many unless most are ruled out at once.
_CROWD, _CROWD_SECONDS = 14, 0.8
_LARGEST_SEARCHED_CROWD = 30
_REPEATING = {"sin", "cos", "tan", "floor", "ceil"}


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
        solve_exactly(problem, budget.part(_CROWD_SECONDS if _is_crowd(problem) else EXACT_SECONDS), found)
        reason = "the exact solution could not be finished"
    except NotRational:
        reason = "the rates are not quotients of polynomials with rational coefficients"
    except OutOfBudget:
        reason = "the system is too large for an exact solution"
    if found.complete:
        found.method = "Solved exactly: there are no other equilibria."
    else:
        _log.info("searching for equilibria, as %s", reason)
        finished = _search(problem, budget.part(SEARCH_SECONDS), found, seeds)
        starts = search.number_of_starts(problem.size, budget.effort)
        found.method = (
            f"Found by a numerical search, as {reason}: Newton's method from {starts} starts between "
            f"1e-{search.DECADES} and 1e{search.DECADES}, with and without each species"
            f"{'' if finished else ', cut short by the budget'}. There may be others."
        )
        if len(found.points) > 10 and any(FUNCTION_NAMES.get(type(n)) in _REPEATING for n in nodes(problem.rates)):
            found.method += " The rates hold a function that repeats, so there may be infinitely many."
    found.points.sort(key=lambda point: tuple(floats(point)))
    return found


def near(problem: Problem, starts: Array, known: Array, budget: Budget) -> Iterator[Point]:
    """The isolated equilibria that Newton's method reaches from the rows of `starts`, other than the `known`."""
    for y in search.distinct(search.newton(problem, np.repeat(starts, 2, axis=0), budget), 1e-7):
        inside = ((starts.min(axis=0) <= y) & (y <= starts.max(axis=0))).all()
        point = polish.refine(problem, y, budget) if inside and not search.same(known, y, 1e-7).any() else None
        if point and not search.same(known, point.floats).any():
            known = np.vstack([known, point.floats])
            if not (len(point.flat) and polish.lies_on_family(problem, point, budget)):
                yield point


def is_too_large(problem: Problem) -> bool:
    """Even for a search. Long chains and small rings are not: their few equilibria are found exactly."""
    return problem.size > _MOST_EXACT_STATES or (len(problem.species) > _LARGEST_SEARCHED_CROWD and _is_crowd(problem))


def _is_crowd(problem: Problem) -> bool:
    return len(problem.species) >= _CROWD and sum(len(symbols_in(rate)) > 4 for rate in problem.rates) >= _CROWD


def solve_exactly(problem: Problem, budget: Budget, found: Found) -> None:
    budget.afford(problem.size, _MOST_EXACT_STATES)
    ring = Ring(problem.symbols, budget)
    solver = Solver(ring, problem.species, budget)
    unchecked: list[Guard] = []
    for piece in pieces(problem.symbols, budget):
        unchecked += _solve_piece(problem, piece, solver)
    solver.finish()
    with balls.precision(balls.BITS):
        found.points += [
            p for p in solver.points if not unchecked or problem.is_defined(p.balls(balls.BITS), unchecked)
        ]
        families = [
            f for f in solver.families if not unchecked or problem.is_defined(f.example.balls(balls.BITS), unchecked)
        ]
    found.continua += [_continuum(problem, ring, family) for family in _joined(families)]
    found.complete = solver.complete and not (unchecked and solver.families)


def _solve_piece(problem: Problem, piece: Piece, solver: Solver) -> list[Guard]:
    """Returns the guards that are not rational, which the solver cannot heed."""
    equations = [piece(equation).top for equation in problem.equations]
    nonzero, bounds, unchecked = [], [], []
    for guard in problem.guards:
        try:
            ratio = piece(guard.expression)
        except NotRational:
            unchecked.append(guard)
            continue
        if guard.must_be == "nonzero":
            nonzero.append(ratio.top)
        else:
            bounds.append(Bound.of(ratio, strict=guard.must_be == "positive"))
    solver.add(equations, nonzero + piece.divisors, bounds + piece.bounds)
    return unchecked


def _joined(families: list[Family]) -> list[Family]:
    """One family in place of two that a switch merely cuts apart."""
    kept: list[Family] = []
    waiting = families[::-1]
    while waiting:
        family = waiting.pop()
        for other in kept:
            own = [bound for bound in family.bounds if bound not in other.bounds]
            theirs = [bound.opposite() for bound in other.bounds if bound not in family.bounds]
            if len(own) <= 1 and own == theirs and (family.values, family.equations) == (other.values, other.equations):
                kept.remove(other)
                waiting.append(replace(other, bounds=tuple(bound for bound in family.bounds if bound not in own)))
                break
        else:
            kept.append(family)
    return kept


def _continuum(problem: Problem, ring: Ring, family: Family) -> Continuum:
    names = problem.model.states
    equations = [f"{problem.text(ring.expression(poly))} = 0" for poly in family.equations]
    for i, value in sorted(family.values.items()):
        right = ring.expression(value.top) if value.bottom.is_one() else ring.factored(value)
        equations.append(f"{problem.text(problem.symbols[i])} = {problem.text(right)}")
    free = tuple(names[i] for i in family.free)
    bounds = tuple(dict.fromkeys(_inequality(problem, ring, bound) for bound in family.bounds))
    example = problem.named(floats(family.example))
    return Continuum(len(free), free, tuple(equations), example, "exact", bounds, family.is_flat)


def _inequality(problem: Problem, ring: Ring, bound: Bound) -> str:
    poly, relation = (bound.poly, ">") if bound.poly.leading_coefficient() > 0 else (-bound.poly, "<")
    constant, rest = ring.expression(poly).as_coeff_Add()
    return f"{problem.text(rest)} {relation}{'' if bound.strict else '='} {problem.text(-constant)}"


def _search(problem: Problem, budget: Budget, found: Found, seeds: Sequence[Array]) -> bool:
    """Add what the search finds. False if there was no time to verify all of it."""
    waiting = search.candidates(problem, budget.part(SEARCH_SECONDS / 2), seeds)
    known = np.array([floats(point) for point in found.points]).reshape(-1, problem.size)
    # Families are told apart by which species are present on them.
    families = {_support(problem, np.array(list(c.example.values()))): c for c in found.continua}
    finished, on_families = True, []
    try:
        while len(waiting):
            budget.check()
            y, waiting = waiting[0], waiting[1:]
            if search.same(known, y).any():
                continue
            if _support(problem, y) in families and len(polish.flat_directions(problem, y)):
                on_families.append(y)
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
        _improve_examples(problem, families, on_families, budget)
        _add_edges(problem, budget, found)
    except OutOfBudget:
        finished = False
    found.continua += [
        continuum
        for support, continuum in families.items()
        if continuum.basis == "search"
        and not any(support < wider and continuum.dimension < other.dimension for wider, other in families.items())
    ]
    return finished


def _add_edges(problem: Problem, budget: Budget, found: Found) -> None:
    for edge in on_edges(problem):
        there = Found()
        _search(edge, budget, there, ())
        for point in there.points:
            with balls.precision(balls.BITS):
                if not polish.is_equilibrium(problem, point.balls(balls.BITS)):
                    continue
            found.points[:] = [other for other in found.points if not search.same(floats(other), floats(point))]
            found.points.append(point)


def _improve_examples(
    problem: Problem, families: dict[frozenset[int], Continuum], candidates: list[Array], budget: Budget
) -> None:
    """The search tends to meet a continuum at its very end, where a point says little about it."""
    for support, continuum in families.items():
        members = [y for y in candidates if _support(problem, y) == support]
        if members and continuum.basis == "search":
            plainest = min(members, key=lambda y: np.abs(np.log(np.abs(y[y != 0]))).sum())
            if point := polish.refine(problem, plainest, budget):
                families[support] = replace(continuum, example=problem.named(point.floats))


def _support(problem: Problem, y: Array) -> frozenset[int]:
    return frozenset(i for i in problem.species if y[i] != 0)


def _searched_continuum(problem: Problem, point: polish.Refined) -> Continuum:
    y = point.floats
    absent = [f"{problem.text(problem.symbols[i])} = 0" for i in problem.species if y[i] == 0]
    return Continuum(min(len(point.flat), problem.size - len(absent)), (), tuple(absent), problem.named(y), "search")
