"""The analysis of a map, as the fields of the report."""

from dataclasses import replace
from typing import Any

import numpy as np

from dslpop.analysis.equilibria.find import find_equilibria, is_too_large
from dslpop.analysis.long_run.outcomes import Outcomes
from dslpop.analysis.maps import fixed_points, survey
from dslpop.analysis.maps.fates import MapFates
from dslpop.analysis.maps.map import Map
from dslpop.analysis.maps.projection import Matrix
from dslpop.analysis.problem import Problem
from dslpop.analysis.results import Equilibrium, Fate
from dslpop.analysis.stability import describe
from dslpop.analysis.stability.verdict import Spectrum, verdict
from dslpop.numerics.arrays import Array
from dslpop.numerics.budget import Budget

MOST_STATES = 210  # for the slopes along runs
SMALL_MATRIX = 12  # stages, up to which it is also solved exactly
Fields = dict[str, Any]


def with_kept_totals(turn: Map) -> Map:
    """Without the sums that the events change."""
    problem = turn.problem
    if not (problem.totals and turn.system.events):
        return turn
    weights = problem.total_matrix[0]
    starts = np.random.default_rng(0).uniform(0.2, 1, (4, problem.size)) * (
        1 if problem.start is None else problem.start.max() or 1
    )
    moved = np.abs((turn.iterate(starts, 3, 1).last - starts) @ weights.T) > 1e-7 * starts @ np.abs(weights).T
    kept = (
        total for total, is_lost in zip(problem.fixed_totals, np.ravel(moved.any(axis=0)), strict=True) if not is_lost
    )
    return replace(turn, problem=replace(problem, totals=tuple(kept)))


def at_rest(turn: Map, budget: Budget) -> tuple[Fields, Array]:
    """With states near which a periodic solution may lie."""
    problem, none = turn.problem, np.empty((0, turn.problem.size))
    if is_too_large(problem):
        return {"method": f"With {problem.size:,} states the equilibria are too many to enumerate."}, none
    if turn.is_step:
        found, beyond = fixed_points.of_steps(problem, budget), budget.part(6)
        equilibria = [fixed_points.described(problem, point, beyond) for point in found.points]
        fields = {"complete": found.complete, "continua": tuple(found.continua), "method": found.method}
        return fields | {"equilibria": tuple(equilibria)}, none
    held = replace(Problem.of(fixed_points.frozen(turn)), totals=problem.totals)
    found = (fixed_points.of_steps if turn.system.discrete else find_equilibria)(held, budget)
    equilibria, others = fixed_points.in_all_seasons(turn, found)
    complete = found.complete and not found.continua
    method = "These are the states at rest in all seasons, with their multipliers over one period. "
    method += "There are no others." if complete else "There may be others."
    if not equilibria:
        method = "No state is at rest in all seasons." if complete else "No state was found to rest in all seasons."
    return {"equilibria": tuple(equilibria), "complete": complete, "method": method}, others


def long_run(turn: Map, equilibria: tuple[Equilibrium, ...], seeds: Array, budget: Budget) -> tuple[Fields, bool]:
    """And whether it was finished."""
    found = survey.long_run(MapFates(turn, equilibria), seeds, budget)
    how = "which finds stable cycles only" if turn.is_step else "and by Newton's method for unstable ones of one period"
    fields = {key: getattr(found, key) for key in ("cycles", "fate", "attractors", "outcomes", "unsettled")}
    method = f"Searched for, not proved absent: by runs from {found.starts} starts, {how}."
    if turn.system.discrete and any(f.outcome == "extinction" and f.index is None for f in found.outcomes):
        fields["notes"] = (
            "Some runs die out because a step gives zero, or less. If they start outside a state's natural range, "
            "declare that, as in `species p = 0.1 in 0..1`.",
        )
    return fields | {"cycles_method": method}, found.finished


def of_matrix(problem: Problem, matrix: Matrix, equilibria: tuple[Equilibrium, ...]) -> Fields | None:
    """What needs no runs. None if it neither grows nor declines, and may then rest or cycle anywhere."""
    roots, blocks = matrix.eigenvalues()
    if any(abs(own - 1) < 1e-9 for own, _ in blocks):
        return None
    fields: Fields = {}
    if not equilibria:
        sizes = Spectrum.of_multipliers(np.array([own for own, _ in blocks], complex), 1e-10)
        found = replace(verdict(sizes, "linearization, in floating point"), kind="degenerate")
        origin = describe.equilibrium(problem, np.zeros(problem.size), found)
        equilibria = (replace(origin, eigenvalues=tuple(roots.tolist())),)
        fields = {"equilibria": equilibria, "complete": True, "method": "A linear step has no other equilibrium."}
    names = Outcomes(problem.model, equilibria, ())
    grows = max(own for own, _ in blocks) > 1
    usual = Fate("unbounded") if grows else Fate("extinction" if problem.species else "equilibrium", 0)
    own = matrix.fate(problem)
    if own and own.outcome == "extinction":
        own = (
            Fate(usual.outcome, 0)
            if not grows
            else Fate("extinction" if problem.species else "equilibrium", 0, reason="it lacks the stages that grow")
        )
    fields |= {"fate": own and names.described(own), "attractors": (names.name(usual),), "outcomes": (usual,)}
    return fields | {"cycles_complete": True, "cycles_method": ""}
