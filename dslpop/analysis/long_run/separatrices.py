"""What divides one fate from another."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from dslpop.analysis.long_run.fates import Fates
from dslpop.analysis.results import Fate
from dslpop.numerics.arrays import Array
from dslpop.numerics.budget import Budget

_SEPARATRIX_POINTS = 120
_BESIDE = 1e-9  # of a state's size


def dividers(judge: Fates, budget: Budget) -> Iterator[tuple[int, Array, Array, list[Fate]]]:
    """Equilibria with one unstable direction that is feasible both ways: their stable direction, and on each side a
    start and its fate."""
    problem = judge.problem
    for i, (equilibrium, y) in enumerate(zip(judge.equilibria, judge.runs.points, strict=True)):
        if (np.abs(y) > judge.runs.scale).any():  # out of range, or far along an endless row
            continue
        if problem.size == 1 and equilibrium.stability in ("unstable", "semistable"):
            stable, unstable = np.zeros(1), np.ones(1)
        elif problem.size == 2 and equilibrium.kind == "saddle" and not problem.totals:
            jacobian = np.array(equilibrium.jacobian or problem.jacobian(y))
            if not np.isfinite(jacobian).all():
                continue
            values, vectors = np.linalg.eig(jacobian * judge.runs.scale / judge.runs.scale[:, None])
            stable, unstable = vectors.real.T[np.argsort(values.real)]
        else:
            continue
        others = np.abs(np.delete(judge.runs.points, i, axis=0) - y) / judge.runs.scale
        step = min(1e-3, 0.1 * others.max(axis=1).min(initial=1)) * judge.runs.scale
        starts = y + np.outer([-1, 1], np.where(np.abs(unstable) > 1e-12, unstable, 0) * step)
        is_open = problem.is_in_range(starts) & (judge.runs.walls.gaps(starts) >= 0).all(axis=1)
        is_open &= np.isfinite(problem.rhs(starts.T)).all(axis=0)
        if (starts[:, problem.species] >= 0).all() and is_open.all() and not budget.spent:
            starts[:, problem.species] += (
                (starts == 0)[:, problem.species] * 1e-3 * step[problem.species]
            )  # off the axis
            yield i, stable * step * 0.1, starts, judge.in_full(starts, budget)


def jumps_between(judge: Fates, tried: list[tuple[Array, Fate]], budget: Budget) -> Iterator[tuple[float, Fate, Fate]]:
    """On a line: the switches from which runs move away on both sides, with the fates below and above."""
    ordered = sorted(((float(y[0]), fate) for y, fate in tried if fate.outcome != "none"), key=lambda pair: pair[0])
    for (low, below), (high, above) in pairwise(ordered):
        is_known = ((judge.runs.points > low) & (judge.runs.points < high)).any()
        if not (is_known or judge.are_alike(below, above)) and judge.problem.rhs([low]) < 0 < judge.problem.rhs([high]):
            while low < (middle := (low + high) / 2) < high:
                low, high = (middle, high) if judge.problem.rhs([middle]) < 0 else (low, middle)
            step = _BESIDE * judge.runs.scale[0]
            if all(map(judge.are_alike, judge.of(np.array([[low - step], [high + step]]), budget), (below, above))):
                yield float(f"{high:.14g}") if abs(high) > step else 0.0, below, above


def stable_manifold(judge: Fates, saddle: int, step: Array) -> Array:
    """Both branches, joined at the saddle, as far as they stay within ten times the size of the known states."""
    y, speed = judge.runs.points[saddle], -min(z.real for z in judge.equilibria[saddle].eigenvalues)
    times = np.r_[np.linspace(0, 14 / speed, 1500), np.linspace(14 / speed, 14 / speed + 10 * judge.duration, 1500)[1:]]
    branches = []
    for start in (y - step, y + step):
        path = np.empty((0, 2))
        if (start[judge.problem.species] > 0).all():
            path = judge.runs.follow(start, times, judge.look.rtol, judge.look.steps, backwards=True).y[0]
            inside = (np.abs(path) <= 10 * judge.runs.scale).all(axis=1) & (path[:, judge.problem.species] > 0).all(
                axis=1
            )
            path = path[: len(path) if inside.all() else np.argmin(inside)]
        branches.append(path)
    whole = np.vstack([branches[0][::-1], y, branches[1]])
    length = np.r_[0, np.cumsum(np.linalg.norm(np.diff(np.arcsinh(30 * whole / judge.runs.scale), axis=0), axis=1))]
    chosen = np.searchsorted(length, np.linspace(0, length[-1], _SEPARATRIX_POINTS)).clip(max=len(whole) - 1)
    return whole[np.unique(np.r_[chosen, len(branches[0])])]
