"""What divides one fate from another."""

from collections.abc import Iterator

import numpy as np

from dslpop.analysis.long_run.fates import Fates
from dslpop.analysis.results import Fate
from dslpop.numerics.arrays import Array
from dslpop.numerics.budget import Budget

_SEPARATRIX_POINTS = 120


def dividers(search: Fates, budget: Budget) -> Iterator[tuple[int, Array, list[Fate]]]:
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
            yield i, stable * step * 0.1, search.of(starts, budget)


def stable_manifold(search: Fates, saddle: int, step: Array) -> Array:
    """Both branches, joined at the saddle, as far as they stay within ten times the size of the known states."""
    y, speed = search.points[saddle], -min(z.real for z in search.equilibria[saddle].eigenvalues)
    times = np.r_[
        np.linspace(0, 14 / speed, 1500), np.linspace(14 / speed, 14 / speed + 10 * search.duration, 1500)[1:]
    ]
    branches = []
    for start in (y - step, y + step):
        path = np.empty((0, 2))
        if (start[search.problem.species] > 0).all():
            path = search.run(start, times, backwards=True).y[0]
            inside = (np.abs(path) <= 10 * search.scale).all(axis=1) & (path[:, search.problem.species] > 0).all(axis=1)
            path = path[: len(path) if inside.all() else np.argmin(inside)]
        branches.append(path)
    whole = np.vstack([branches[0][::-1], y, branches[1]])
    length = np.r_[0, np.cumsum(np.linalg.norm(np.diff(np.arcsinh(30 * whole / search.scale), axis=0), axis=1))]
    chosen = np.searchsorted(length, np.linspace(0, length[-1], _SEPARATRIX_POINTS)).clip(max=len(whole) - 1)
    return whole[np.unique(np.r_[chosen, len(branches[0])])]
