"""The long run: limit cycles, the fate of the initial state, and what divides one fate from another."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from dslpop.analysis.long_run.fates import Fates
from dslpop.analysis.long_run.separatrices import dividers, stable_manifold
from dslpop.analysis.problem import Problem
from dslpop.analysis.results import Cycle, Equilibrium, Fate, Separatrix, Threshold
from dslpop.numerics.arrays import Array
from dslpop.numerics.budget import Budget

SECONDS = 3.0
_AROUND = 10 ** np.linspace(-2.5, 0.6, 8)  # distances from an equilibrium that may have cycles about it
_SCATTERED = 16
_MOST_CENTRES = 6


@dataclass(frozen=True)
class LongRun:
    cycles: tuple[Cycle, ...]
    starts: int
    fate: Fate | None
    attractors: tuple[str, ...]
    thresholds: tuple[Threshold, ...]
    separatrices: tuple[Separatrix, ...]
    finished: bool


def long_run(problem: Problem, equilibria: Sequence[Equilibrium], look_for_cycles: bool, budget: Budget) -> LongRun:
    search = Fates(problem, equilibria, look_for_cycles or any(e.kind == "center" for e in equilibria))
    own = search.of(problem.start[None], budget) if problem.start is not None else []
    starts = starts_for(search) if look_for_cycles and search.search else np.empty((0, problem.size))
    planar = problem.size - len(problem.totals) == 2
    others = explore(search, starts, budget)
    sides = [] if problem.kind else list(dividers(search, budget))
    fates = [*own, *others, *(fate for _, _, pair in sides for fate in pair)]
    fates += [Fate("equilibrium", i) for i, e in enumerate(equilibria) if e.stability == "stable"]
    fates += [Fate("cycle", i) for i, cycle in enumerate(search.cycles.found) if cycle.stability == "stable"]
    # Beyond the plane, the unstable cycles that runs happen to pass are an arbitrary few, of infinitely many in chaos.
    reached = [fate.index for fate in own if fate.outcome == "cycle"]
    kept = [i for i, cycle in enumerate(search.cycles.found) if planar or cycle.stability != "unstable" or i in reached]
    order = sorted(kept, key=lambda i: tuple(search.cycles.found[i].max.values()))

    name = search.name
    thresholds, separatrices = [], []
    for i, direction, pair in sides:
        if name(pair[0]) != name(pair[1]) and "none" not in (pair[0].outcome, pair[1].outcome):
            if problem.size == 1:
                thresholds.append(Threshold(float(search.points[i, 0]), name(pair[0]), name(pair[1])))
            elif len(points := stable_manifold(search, i, direction)) > 1:
                separatrices.append(Separatrix(i, (name(pair[0]), name(pair[1])), tuple(map(tuple, points.tolist()))))
    fate = None
    for fate in own:
        fate = search.described(fate)
        if fate.outcome == "cycle" and fate.index is not None:
            fate = replace(fate, index=order.index(fate.index))
    attractors = tuple(dict.fromkeys(map(name, filter(search.attracts, fates))))
    cycles = tuple(search.cycles.found[i] for i in order)
    return LongRun(cycles, len(starts), fate, attractors, tuple(thresholds), tuple(separatrices), not budget.spent)


def explore(search: Fates, starts: Array, budget: Budget) -> list[Fate]:
    """The fates of these starts. The cycles that they show are kept in `search`."""
    found = search.of(starts, budget) if len(starts) else []
    if found and search.problem.size - len(search.problem.totals) == 2:
        search.of(starts, budget, backwards=True)  # in the plane, reversing time makes unstable cycles attract
    return found


def starts_for(search: Fates) -> Array:
    """On rays from the equilibria that the flow may turn around, and scattered; all on the initial totals."""
    problem, random = search.problem, np.random.default_rng(0)
    signed = np.array([state.kind == "var" for state in problem.model.system.states])
    planar = problem.size == 2

    def turns(e: Equilibrium) -> bool:
        inside = all(e.state[name] for name in problem.model.species)
        return (planar and inside and e.kind != "saddle") or any(z.imag for z in e.eigenvalues)

    centres = sorted(
        (i for i, e in enumerate(search.equilibria) if turns(e)), key=lambda i: -np.count_nonzero(search.points[i])
    )
    found = []
    for y in search.points[centres[:_MOST_CENTRES]]:
        ray = random.normal(size=problem.size)
        ray = np.outer(np.r_[_AROUND, -_AROUND[4:]], ray / np.abs(ray).max())
        found.append(np.where(signed, y + ray * np.maximum(np.abs(y), search.scale), y * np.exp(ray)))
    spread = random.uniform(-1, 1, (_SCATTERED, problem.size))
    found.append(search.scale * np.where(signed, 2 * spread, 10 ** (1.2 * spread - 0.8)))
    starts = np.vstack(found)
    weights, values = problem.total_matrix
    for _ in range(30 if len(values) else 0):  # relative corrections, which keep species positive
        size = np.where(signed, search.scale, starts)
        step = (np.linalg.pinv(weights * size[:, None]) @ (values - starts @ weights.T)[:, :, None])[:, :, 0]
        starts = starts + size * step / np.maximum(1, 2 * np.abs(step).max(axis=1, keepdims=True))
    return starts[np.isclose(starts @ weights.T, values, rtol=1e-9).all(axis=1)]
