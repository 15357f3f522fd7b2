"""The long run: limit cycles, the fate of the initial state, and what divides one fate from another."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from dslpop.analysis import words
from dslpop.analysis.attractors import Attractors
from dslpop.analysis.budget import Budget
from dslpop.analysis.problem import Problem
from dslpop.analysis.results import Cycle, Equilibrium, Fate, Separatrix, Threshold
from dslpop.model.model import Array

SECONDS = 3.0
_AROUND = 10 ** np.linspace(-2.5, 0.6, 8)  # distances from an equilibrium that may have cycles about it
_SCATTERED = 16
_MOST_CENTRES = 6
_SEPARATRIX_POINTS = 120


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
    centred = any(e.kind == "center" for e in equilibria)
    search = Attractors(problem, equilibria, look_for_cycles or centred)
    own = search.fates(problem.start[None], budget) if problem.start is not None else []
    starts = starts_for(search) if look_for_cycles and search.look_for_cycles else np.empty((0, problem.size))
    others: list[Fate] = []
    planar = problem.size - len(problem.totals) == 2
    if len(starts):
        others = search.fates(starts, budget)
        if planar:  # in the plane, reversing time makes unstable cycles attract
            search.fates(starts, budget, backwards=True)
    sides = list(_dividers(search, budget))
    fates = [*own, *others, *(fate for _, _, pair in sides for fate in pair)]
    fates += [Fate("equilibrium", i) for i, e in enumerate(equilibria) if e.stability == "stable"]
    fates += [Fate("cycle", i) for i, cycle in enumerate(search.cycles) if cycle.stability == "stable"]
    # Beyond the plane, the unstable cycles that runs happen to pass are an arbitrary few, of infinitely many in chaos.
    reached = [fate.index for fate in own if fate.outcome == "cycle"]
    kept = [i for i, cycle in enumerate(search.cycles) if planar or cycle.stability != "unstable" or i in reached]
    order = sorted(kept, key=lambda i: tuple(search.cycles[i].max.values()))

    def name(fate: Fate) -> str:
        return words.outcome(problem.model, fate, equilibria, search.cycles)

    def attracts(fate: Fate) -> bool:
        if fate.index is not None:
            limit = search.cycles[fate.index] if fate.outcome == "cycle" else equilibria[fate.index]
            return limit.stability in ("stable", "semistable")
        return fate.outcome in ("extinction", "blow-up", "unbounded")

    thresholds, separatrices = [], []
    for i, direction, pair in sides:
        if name(pair[0]) != name(pair[1]) and "none" not in (pair[0].outcome, pair[1].outcome):
            if problem.size == 1:
                thresholds.append(Threshold(float(search.points[i, 0]), name(pair[0]), name(pair[1])))
            elif len(points := _stable_manifold(search, i, direction)) > 1:
                separatrices.append(Separatrix(i, (name(pair[0]), name(pair[1])), tuple(map(tuple, points.tolist()))))
    fate = None
    for fate in own:
        fate = replace(fate, description=words.fate(problem.model, fate, equilibria, search.cycles))
        if fate.outcome == "cycle" and fate.index is not None:
            fate = replace(fate, index=order.index(fate.index))
    attractors = tuple(dict.fromkeys(map(name, filter(attracts, fates))))
    cycles = tuple(search.cycles[i] for i in order)
    return LongRun(cycles, len(starts), fate, attractors, tuple(thresholds), tuple(separatrices), not budget.spent)


def starts_for(search: Attractors) -> Array:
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


def _dividers(search: Attractors, budget: Budget) -> Iterator[tuple[int, Array, list[Fate]]]:
    """Equilibria with one unstable direction that is feasible both ways: their stable direction, and both fates."""
    problem = search.problem
    for i, (equilibrium, y) in enumerate(zip(search.equilibria, search.points, strict=True)):
        if problem.size == 1 and equilibrium.stability in ("unstable", "semistable"):
            stable, unstable = np.zeros(1), np.ones(1)
        elif (
            problem.size == 2
            and equilibrium.kind == "saddle"
            and equilibrium.jacobian
            and np.isfinite(equilibrium.jacobian).all()
        ):
            values, vectors = np.linalg.eig(np.array(equilibrium.jacobian) * search.scale / search.scale[:, None])
            stable, unstable = vectors.real.T[np.argsort(values.real)]
        else:
            continue
        others = np.abs(np.delete(search.points, i, axis=0) - y) / search.scale
        step = min(1e-3, 0.1 * others.max(axis=1).min(initial=1)) * search.scale
        starts = y + np.outer([-1, 1], np.where(np.abs(unstable) > 1e-12, unstable, 0) * step)
        if (starts[:, problem.species] >= 0).all() and not budget.spent:
            starts[:, problem.species] += (
                (starts == 0)[:, problem.species] * 1e-3 * step[problem.species]
            )  # off the axis
            yield i, stable * step * 0.1, search.fates(starts, budget)


def _stable_manifold(search: Attractors, saddle: int, step: Array) -> Array:
    """Both branches, joined at the saddle, as far as they stay within ten times the size of the known states."""
    y, speed = search.points[saddle], -min(z.real for z in search.equilibria[saddle].eigenvalues)
    times = np.r_[
        np.linspace(0, 14 / speed, 1500), np.linspace(14 / speed, 14 / speed + 10 * search.duration, 1500)[1:]
    ]
    branches = []
    for start in (y - step, y + step):
        path = np.empty((0, 2))
        if (start[search.problem.species] > 0).all():
            path = search.run(start, times, backwards=True, lanes=search.look_for_cycles).y[0]
            inside = (np.abs(path) <= 10 * search.scale).all(axis=1) & (path[:, search.problem.species] > 0).all(axis=1)
            path = path[: len(path) if inside.all() else np.argmin(inside)]
        branches.append(path)
    whole = np.vstack([branches[0][::-1], y, branches[1]])
    length = np.r_[0, np.cumsum(np.linalg.norm(np.diff(np.arcsinh(30 * whole / search.scale), axis=0), axis=1))]
    chosen = np.searchsorted(length, np.linspace(0, length[-1], _SEPARATRIX_POINTS)).clip(max=len(whole) - 1)
    return whole[np.unique(np.r_[chosen, len(branches[0])])]
