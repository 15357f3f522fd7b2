"""Slopes by finite differences, for models that the variational equations do not serve."""

from collections.abc import Callable

import numpy as np

from dslpop.fitting.unknowns import Unknowns
from dslpop.numerics.arrays import Array

RESOLUTION = 1e-7  # of a prediction, relative to its size
_NUDGE = 1e-4  # for central differences: their truncation and the integrator's error then both stay below 1e-6
_BENT, _SHORTENINGS = 0.005, 4


def by_differences(change: Callable[[Array], Array], point: Array, unknowns: Unknowns) -> Array:
    """A row for each coordinate. `change` gives by point how far values of size 1 lie from those at `point`."""
    lower, upper = unknowns.lower, unknowns.upper
    nudges = _NUDGE * np.minimum(np.where(unknowns.logarithmic, 1, np.maximum(1, np.abs(point))), upper - lower)
    slopes: dict[int, Array] = {}
    left = np.arange(len(point))
    for _ in range(_SHORTENINGS):
        # One nudge to each side, or two to the same side beside a bound.
        factors = np.array([np.where(point + nudges > upper, -2, 1), np.where(point - nudges < lower, 2, -1)])
        a, b = moves = (factors * nudges)[:, left, None]
        sides = (point + moves * np.eye(len(point))[left]).reshape(-1, len(point))
        one, other = change(sides).reshape(2, len(left), -1) / moves
        one, other = np.where(np.isfinite(one), one, other), np.where(np.isfinite(other), other, one)
        found = np.nan_to_num((b * one - a * other) / (b - a), posinf=0, neginf=0)
        slopes |= zip(left.tolist(), found, strict=True)
        # Where the two disagree, the nudge was too long for this value, or went over a jump.
        allowed = _BENT * np.linalg.norm(found, axis=1) + RESOLUTION * np.sqrt(found.shape[1]) / 2 / nudges[left]
        if not len(left := left[~(np.linalg.norm(one - other, axis=1) <= allowed)]):
            break
        nudges /= 30
    return np.array(list(slopes.values()))
