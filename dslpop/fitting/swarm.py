"""Levenberg-Marquardt from many points in step, so that one sweep serves them all."""

from collections.abc import Callable
from typing import Any

import numpy as np

from dslpop.fitting.problem import squares
from dslpop.fitting.unknowns import Unknowns
from dslpop.numerics.arrays import Array

_NUDGE = 1e-4
_LONGEST_STEP = 2.0  # in a logarithm
_SETTLED = 1e-4  # a relative gain


def improve(
    residuals: Callable[[Array], Array],
    points: Array,
    unknowns: Unknowns,
    turns: int,
    spent: Callable[[], bool] = lambda: False,
    felt: Any = True,
) -> tuple[Array, Array]:
    """The points after some turns, and their sums of squares. `residuals` takes and gives a row for each point.

    `felt` says by coordinate which residuals it can move.
    """
    points, (count, size) = points.copy(), points.shape
    now = residuals(points)
    cost, damping = squares(now), np.full(count, 1e-2)
    active, moved = cost < 1e200, np.ones(count, bool)
    normal, gradient = np.zeros((count, size, size)), np.zeros((count, size))
    for _ in range(turns):
        if not active.any() or spent():
            break
        if len(at := np.flatnonzero(active & moved)):
            slopes = _slopes(residuals, points[at], now[at], unknowns) * felt
            gradient[at] = (slopes @ now[at, :, None])[:, :, 0]
            pressed = np.where(gradient[at] > 0, points[at] <= unknowns.lower, points[at] >= unknowns.upper)
            slopes[pressed], gradient[at] = 0, np.where(pressed, 0, gradient[at])
            normal[at] = slopes @ slopes.transpose(0, 2, 1)
        at = np.flatnonzero(active)
        diagonal = np.diagonal(normal[at], axis1=1, axis2=2)
        # Between Marquardt's scaling, which lets an idle coordinate run away, and Levenberg's, which starves it.
        weights = damping[at, None] * (diagonal + 0.03 * diagonal.mean(axis=1, keepdims=True)) + 1e-300
        step = np.linalg.solve(normal[at] + weights[:, :, None] * np.eye(size), -gradient[at, :, None])[:, :, 0]
        room = _LONGEST_STEP * np.where(unknowns.logarithmic, 1, np.maximum(1, np.abs(points[at])))
        # One run's own value must not hold back all the others.
        step /= np.abs(step / room)[:, unknowns.run < 0].max(axis=1, keepdims=True, initial=1)
        step = step.clip(-room, room)
        tried = unknowns.clipped(points[at] + step)
        found = residuals(tried)
        gain = 1 - squares(found) / cost[at]
        moved[at] = better = gain > 0
        active[at] = np.where(better, (gain > _SETTLED) | (damping[at] > 1e-3), damping[at] < 1e3)
        damping[at] = np.maximum(damping[at] * np.where(better, 0.2, 8), 1e-9)
        points[at[better]], now[at[better]], cost[at[better]] = tried[better], found[better], squares(found[better])
    return points, cost


def _slopes(residuals: Callable[[Array], Array], points: Array, now: Array, unknowns: Unknowns) -> Array:
    """By point, coordinate and residual. The copies of a value are nudged together, as each moves only its own run."""
    (count, size), kinds = points.shape, unknowns.kinds
    nudges = np.where(points + _NUDGE > unknowns.upper, -_NUDGE, _NUDGE)
    moved = points[:, None] + nudges[:, None] * (kinds == np.arange(kinds.max() + 1)[:, None])
    found = residuals(moved.reshape(-1, size)).reshape(count, kinds.max() + 1, -1)
    slopes = (found - now[:, None])[:, kinds] / nudges[:, :, None]
    return np.where(np.abs(slopes) < 1e100, slopes, 0)
