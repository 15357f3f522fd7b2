"""A numerical search for equilibria: Newton's method from many starts at once, on each face of the orthant.

Starts spread over many decades and steps are relative, so that populations of 1e9 and 1e-9 are found alike. Half the
starts solve the per-capita rates, which keeps them off the boundary; the others may slide onto it.
"""

from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np

from dslpop.analysis.problem import Problem
from dslpop.numerics.arrays import Array, Flags
from dslpop.numerics.budget import Budget

_ITERATIONS = 90
_LONGEST_STEP = 1.5  # in the logarithm of a population
_DAMPING = 1e-13  # on rows scaled to length one; it only matters where the Jacobian is singular
_SETTLED = 1e-11
_SAME = 1e-9
_ALL_FACES_UP_TO = 10  # species
_RUNS_FROM = 5  # states, from which Newton's method alone may miss a stable equilibrium
_ROUGH_STEPS = 160
_RARE, _RAREST = 1e-6, 1e-10  # of the most that a species has been
DECADES = 12  # starts lie within this many of 1, and around the initial state


def number_of_starts(size: int, effort: float = 1.0) -> int:
    return int(np.clip(400 * size, 600, 3000) * min(1, (12 / size) ** 2) * np.sqrt(effort)) + 8


def candidates(problem: Problem, budget: Budget, seeds: Sequence[Array] = ()) -> Array:
    """Distinct states, one a row, at which the iteration came to rest. They still have to be verified."""
    random = np.random.default_rng(0)
    count = number_of_starts(problem.size, budget.effort)
    faces = _faces(problem, random, count)
    y = _spread(problem, random, max(count, 2 * len(faces)))
    y *= faces[np.arange(len(y)) // 2 % len(faces)]
    given = [seed for seed in (*seeds, problem.start) if seed is not None for _ in range(2)]
    ends = np.empty((0, problem.size))
    if problem.size >= _RUNS_FROM:
        ends = distinct(settled(problem, _spread(problem, random, count // 8), budget.part(0.7)), 1e-3)
        ends = newton(problem, np.repeat(ends, 2, axis=0), budget)
    # The likely stable ones come first, in case there is no time to verify all.
    return distinct(
        np.vstack([distinct(ends), distinct(newton(problem, np.vstack([*given, y]), budget))]), ranked=False
    )


def _spread(problem: Problem, random: np.random.Generator, count: int) -> Array:
    typical = np.ones(problem.size) if problem.start is None else np.abs(problem.start)
    typical = np.where(typical > 0, typical, typical.max() or 1.0)
    width = random.choice([1, 2, 4, DECADES], (count, 1))
    centre = np.where(random.random((count, 1)) < 0.7, typical, 1.0)
    together = random.uniform(-1, 1, (count, 1)) * (random.random((count, 1)) < 0.5)
    apart = random.uniform(-1, 1, (count, problem.size))
    y = centre * 10 ** np.where(together != 0, width * together + apart, width * apart)
    signed = [state.kind == "var" for state in problem.model.system.states]
    return np.where(signed & (random.random(y.shape) < 0.5), -y, y)


def _faces(problem: Problem, random: np.random.Generator, count: int) -> Flags:
    """Which states are present, one face a row: those that the flow does not leave, the interior most often."""
    species = problem.species
    if len(species) <= _ALL_FACES_UP_TO:
        absent = [list(chosen) for k in range(len(species) + 1) for chosen in combinations(species, k)]
    else:
        absent = [species, *([i] for i in species), *([j for j in species if j != i] for i in species)]
        absent += [
            list(random.choice(species, random.integers(len(species)), replace=False)) for _ in range(count // 4)
        ]
        absent = absent[: count // 2]
    present = np.ones((len(absent), problem.size), bool)
    for row, chosen in zip(present, absent, strict=True):
        row[chosen] = False
    closed, trial = present.copy(), random.uniform(0.5, 2, present.shape)
    for _ in species:
        entering = ~closed & (np.nan_to_num(problem.rhs((trial * closed).T).T) > 0)
        if not entering.any():
            break
        closed |= entering
    faces = np.unique(np.vstack([closed, present]) if len(species) <= 3 else closed, axis=0)
    return np.vstack([faces, np.ones((1 + len(faces) // 3, problem.size), bool)])


def linear_system(problem: Problem, y: Array) -> tuple[Array, Array]:
    """The residuals and Jacobians of the equations and totals, for states in rows."""
    weights, values = problem.total_matrix
    residual = np.hstack([problem.rhs(y.T).T, y @ weights.T - values])
    jacobian = np.moveaxis(problem.jacobian(y.T), 2, 0)
    return residual, np.concatenate([jacobian, np.broadcast_to(weights, (len(y), *weights.shape))], axis=1)


def newton(problem: Problem, y: Array, budget: Budget) -> Array:
    species, n = problem.is_species, problem.size
    per_capita = (np.arange(len(y)) % 2 == 0)[:, None] & species
    floor = np.where(y != 0, np.abs(y), 1.0)
    found = [np.empty((0, n))]
    with np.errstate(all="ignore"):
        for iteration in range(_ITERATIONS):
            scale = np.where(species, y, np.abs(y) + 0.01 * np.minimum(floor, 1))
            residual, jacobian = linear_system(problem, y)
            jacobian = np.where(scale[:, None, :] == 0, 0, jacobian * scale[:, None, :])
            jacobian[:, range(n), range(n)] -= per_capita * residual[:, :n]
            # An absent species' rate of zero is no equation, however steep it is.
            jacobian[:, :n][(scale == 0) & (residual[:, :n] == 0)] = 0
            lengths = np.abs(jacobian).max(axis=2) + 1e-3 * np.abs(residual)
            lengths[lengths == 0] = 1
            residual, jacobian = residual / lengths, jacobian / lengths[:, :, None]
            sound = np.isfinite(residual).all(axis=1) & np.isfinite(jacobian).all(axis=(1, 2))
            y, floor, per_capita, scale = y[sound], floor[sound], per_capita[sound], scale[sound]
            step, misfit = (
                _damped_steps(jacobian[sound], residual[sound]),
                np.abs(residual[sound]).max(axis=1, initial=0),
            )
            length = np.abs(step).max(axis=1, initial=0)
            last = iteration == _ITERATIONS - 1 or budget.spent
            done = (length < (1e-4 if last else _SETTLED)) | (misfit == 0)
            found.append(y[done & (misfit < 1e-4)])
            if last or done.all():
                break
            step *= np.minimum(1, _LONGEST_STEP / length)[:, None]
            linear = np.where(species, y * np.maximum(1 + step, 0.02), y + step * scale)
            y = np.where(per_capita, y * np.exp(step), linear)
            y[species & ~per_capita & (y < 1e-14 * np.minimum(floor, 1))] = 0
            y, floor, per_capita = y[~done], floor[~done], per_capita[~done]
    rest = np.vstack(found)
    return np.where(~species & (np.abs(rest) < 1e-14), 0, rest)


def _damped_steps(jacobian: Array, residual: Array) -> Array:
    """Least squares by QR, since the normal equations would square the condition of a fast-slow system."""
    count, rows, n = jacobian.shape
    stacked = np.zeros((count, rows + n, n + 1))
    stacked[:, :rows, :n], stacked[:, :rows, n] = jacobian, -residual
    stacked[:, rows:, :n] = _DAMPING * np.eye(n)
    triangle: Any = np.linalg.qr(stacked, mode="r")
    return np.linalg.solve(triangle[:, :n, :n], triangle[:, :n, n:])[:, :, 0]


def same(a: Array, b: Array, tolerance: float = _SAME) -> Flags:
    return np.all(np.abs(a - b) <= tolerance * np.maximum(np.abs(a), np.abs(b)), axis=-1)


def distinct(points: Array, tolerance: float = _SAME, ranked: bool = True) -> Array:
    """If `ranked`, those that were reached most often come first."""
    kept: list[tuple[int, int, Array]] = []
    while len(points):
        twins = same(points, points[0], tolerance)
        twins[0] = True  # even if it is not finite
        kept.append((-twins.sum() if ranked else 0, len(kept), points[0]))
        points = points[~twins]
    return np.array([point for *_, point in sorted(kept)]).reshape(-1, points.shape[1])


def settled(problem: Problem, y: Array, budget: Budget) -> Array:
    """Where the runs from the rows of `y` end, with the species that are dying out set to zero.

    Newton's method is drawn to any equilibrium alike, and so misses the few stable ones among thousands. These are
    linearly implicit Euler steps in the logarithms of the populations, where a rare invader is never taken for absent.
    """
    species, identity = problem.is_species, np.eye(problem.size)
    peak, pace = np.abs(y), None
    with np.errstate(all="ignore"):
        for _ in range(_ROUGH_STEPS):
            if budget.spent:
                break
            scale = np.where(species, y, peak)
            growth = np.nan_to_num(problem.rhs(y.T).T / scale, posinf=0, neginf=0)
            slopes = np.moveaxis(problem.jacobian(y.T), 2, 0) * scale[:, None, :] / scale[:, :, None]
            slopes = np.nan_to_num(slopes, posinf=0, neginf=0) - identity * (growth * species)[:, None, :]
            if pace is None:  # the reciprocal of the time step
                pace = np.abs(growth).max(axis=1) + np.abs(slopes).max(axis=(1, 2)) + 1e-300
            try:
                step = np.linalg.solve(identity * pace[:, None, None] - slopes, growth[:, :, None])[:, :, 0]
            except np.linalg.LinAlgError:
                break
            rare = species & (y < _RARE * peak)
            length = np.abs(np.where(rare, 0, step)).max(axis=1)
            step = np.clip(np.nan_to_num(step / np.maximum(length, 1)[:, None]), -2, 2)
            pace = pace * np.clip(np.nan_to_num(length / 0.7, nan=2), 0.6, 2)
            y = np.where(species, np.maximum(y * np.exp(step), _RAREST * peak), y + step * scale)
            peak = np.maximum(peak, np.abs(y))
    return np.where(species & (y < _RARE * peak), 0, y)
