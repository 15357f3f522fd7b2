"""A searched equilibrium refined to many digits, which tells a true one from a rate that is merely tiny."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from flint import arb, arb_mat

from dslpop.analysis.equilibria import search
from dslpop.analysis.problem import Problem
from dslpop.analysis.stability.linearize import Linearization
from dslpop.numerics import balls
from dslpop.numerics.arrays import Array
from dslpop.numerics.balls import Ball
from dslpop.numerics.budget import Budget

_BITS = 1024
_GOAL = 1e-70  # relative
# At a multiple root Newton's method gains less than a digit in a step, and stops short of the goal.
_ITERATIONS, _ENOUGH = 130, 1e-15
_SINGULAR = 1e-7  # smallest singular value, with rows and columns scaled
_LARGEST_PRECISE_SOLVE = 40


@dataclass(frozen=True)
class Refined:
    coordinates: list[Ball]
    # Directions, one a row, in which the equations do not change to first order.
    flat: Array

    def balls(self, bits: int) -> list[Ball]:
        return self.coordinates

    @property
    def floats(self) -> Array:
        return np.array([balls.to_float(x) for x in self.coordinates])


def refine(problem: Problem, y: Array, budget: Budget) -> Refined | None:
    """None if no equilibrium with the same species absent is close by."""
    free = [i for i in range(problem.size) if y[i] != 0 or not problem.is_species[i]]
    scale = _scale(y)
    matrix, lengths = _scaled_jacobian(problem, y, scale, free)
    regular = not free or np.linalg.svd(matrix, compute_uv=False)[-1] > _SINGULAR
    precise = not regular and len(free) <= _LARGEST_PRECISE_SOLVE
    inverse = np.linalg.pinv(matrix, 1e-12)
    with balls.precision(_BITS):
        point, moved = [arb(float(value)) for value in y], 0.0
        for _ in range(_ITERATIONS):
            budget.check()
            local = Linearization(problem.symbols, point, strict=False)
            residual = [local.value(e) / length for e, length in zip(problem.equations, lengths, strict=True)]
            if not all(entry.is_finite() for entry in residual):
                return None
            if precise:
                step = _precise_step(problem, local, residual, lengths, scale, free)
            else:
                step = -inverse @ np.array([float(entry) for entry in residual])
            moved = max((abs(float(entry)) for entry in step), default=0.0)
            if not moved < 0.01:
                return None
            for i, entry in zip(free, step, strict=True):
                point[i] = (point[i] + arb(entry) * scale[i]).mid()
            if moved < _GOAL:
                break
        blur = 1000 * max(moved, _GOAL)
        for i in free:
            point[i] = arb(0) if abs(point[i]) < blur * scale[i] else point[i] + arb(0, blur * scale[i])
        if moved > _ENOUGH or any(point[i] < 0 for i in problem.species) or not is_equilibrium(problem, point):
            return None
    return Refined(point, flat_directions(problem, np.array([balls.to_float(x) for x in point])))


def _scale(y: Array) -> Array:
    return np.where(y != 0, np.abs(y), np.abs(y).max() * 1e-3 or 1.0)


def flat_directions(problem: Problem, y: Array) -> Array:
    matrix, _ = _scaled_jacobian(problem, y, _scale(y), list(range(problem.size)))
    _, sizes, directions = np.linalg.svd(matrix, full_matrices=False)
    return directions[sizes < _SINGULAR] * _scale(y)


def is_equilibrium(problem: Problem, point: list[Ball]) -> bool:
    value = balls.at(problem.symbols, point)
    return all((r := value(e)).is_finite() and not balls.sign(r) for e in problem.equations) and problem.is_defined(
        point
    )


def _scaled_jacobian(problem: Problem, y: Array, scale: Array, columns: list[int]) -> tuple[Array, Array]:
    """Rows are scaled by the size of their terms, not by their own length: a row of rounding noise stays small."""
    _, (jacobian,) = search.linear_system(problem, y[None])
    with np.errstate(all="ignore"):
        _, (nearby,) = search.linear_system(problem, (y + scale * np.linspace(0.01, 0.02, len(y)))[None])
        jacobian, nearby = (np.nan_to_num((m * scale)[:, columns], posinf=0, neginf=0) for m in (jacobian, nearby))
    lengths = np.maximum(np.abs(jacobian), np.abs(nearby)).max(axis=1, initial=0)
    lengths[lengths == 0] = 1
    return jacobian / lengths[:, None], lengths


def _precise_step(
    problem: Problem, local: Linearization, residual: list[Ball], lengths: Array, scale: Array, free: list[int]
) -> Any:
    """Gauss-Newton with the least damping, which on a line of equilibria goes to its nearest point."""
    rows = []
    for equation, length in zip(problem.equations, lengths, strict=True):
        entries = [local.row(equation).get(j, arb(0)) * scale[j] / length for j in free]
        rows.append([entry.mid() if entry.is_finite() else arb(0) for entry in entries])
    jacobian = arb_mat(rows)
    normal = jacobian.transpose() * jacobian
    size = max(abs(entry).mid() for entry in residual)
    for i in range(len(free)):
        normal[i, i] += size * size + arb("1e-250")
    pull = jacobian.transpose() * arb_mat([[-entry.mid()] for entry in residual])
    return [entry.mid() for entry in normal.solve(pull, nonstop=True, algorithm="approx").entries()]


def lies_on_family(problem: Problem, point: Refined, budget: Budget) -> Refined | None:
    """Another equilibrium a short way along a flat direction, if there is one."""
    y, scale = point.floats, _scale(point.floats)  # each state on its own, as one may be 1e-30 of another
    mixed: Any = np.random.default_rng(0).normal(size=(2, len(point.flat))) @ point.flat if len(point.flat) > 1 else []
    for direction in [*mixed, *point.flat]:
        for step in (1e-4 * direction, -1e-4 * direction):
            shares = np.abs(step / scale)
            moved = y + np.where(shares < 1e-9 * shares.max(), 0, step)
            if (moved[problem.species] < 0).any():
                continue
            other = refine(problem, moved, budget)
            if other and len(other.flat) and np.abs((other.floats - moved) / scale).max() < 0.3 * shares.max():
                return other
    return None
