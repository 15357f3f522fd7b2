"""What the curvature at an optimum says of each estimate, and where it says nothing."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dslpop.fitting.problem import Optimum, Problem
from dslpop.numerics.arrays import Array

# A direction is flat if its singular value, with each row of slopes scaled to length 1, is below this.
_FLAT_EXACT, _FLAT_DIFFERENCES = 1e-6, 3e-5
_INVOLVED = 1e-3  # a coordinate's least part in a flat direction
_IDLE = 1e-6  # slopes this small, relative to the data, are checked by moving the value far
_ON_BOUND = 1e-3
_FAR = 7.0  # in a logarithm: about a thousandfold


@dataclass(frozen=True, eq=False)
class Trust:
    """By coordinate. `covariance` is nan for those that get no error."""

    point: Array
    covariance: Array
    rank: int
    freedom: int
    idle: Any  # no effect here, or none in growing without end
    entangled: Any  # others make up for a change in it
    bound: Any  # -1 on the lower bound of the coordinate, 1 on the upper
    critical: float  # the half width of an interval, in standard errors
    variances: Array  # by column: of its residuals, allowing for what the fit has taken up
    whole: Array  # the covariance of whatever has no part in the `flat` directions
    flat: Array  # with a row for each


def assess(problem: Problem, best: Optimum) -> Trust:
    unknowns, count, kind = problem.unknowns, problem.data.count, problem.noise
    slopes = best.predictions[1:] * kind.precision(best.fitted)
    lengths, noise = np.linalg.norm(slopes, axis=1), np.sqrt(best.sse / count) if kind.is_scaled else 1.0
    # On a bound is so near to it that the rest of the way makes no difference to the fit.
    near = np.fmin(_ON_BOUND, (_ON_BOUND * noise + 1e-7 * problem.size) / lengths)
    bound = (unknowns.upper - best.point <= near).astype(int) - (best.point - unknowns.lower <= near)
    point = np.where(bound > 0, unknowns.upper, np.where(bound < 0, unknowns.lower, best.point))
    idle, vanished = lengths <= (1e-9 if best.exact else _IDLE) * problem.size, np.zeros(len(point), bool)
    for j in np.flatnonzero(unknowns.logarithmic & (lengths < max(_IDLE * problem.size, 0.01 * noise))):
        # On a log scale, a value that heads for zero loses its slope, just as one that has no effect.
        trials = best.point[None].repeat(3, axis=0)
        trials[:, j] = max(point[j], 0) + _FAR, point[j] - _FAR, -np.inf
        up, down, zero = problem.costs(unknowns.clipped(trials)) <= problem.ties_below(best.sse)
        if up and bound[j] <= 0:
            idle[j] = True
        elif down and np.isinf(unknowns.lower[j]):
            idle[j], vanished[j], bound[j], point[j] = False, True, -1, -np.inf if zero else point[j]
    # A value on a bound is not known to be there, so it widens the others' errors, unless its slope is only noise.
    used = ~idle & (~vanished | (best.exact & (lengths > 1e-140)))
    whole, flat, rank = np.zeros((len(point),) * 2), np.zeros((0, len(point))), 0
    basis, root = np.zeros((count, 0)), np.zeros((0, len(point)))
    if used.any():
        scaled = (slopes[used] / lengths[used, None]).T
        basis, singular, directions = np.linalg.svd(scaled, full_matrices=len(scaled) < used.sum())
        rank = int((singular > (_FLAT_EXACT if best.exact else _FLAT_DIFFERENCES)).sum())
        flat, root = np.zeros((used.sum() - rank, len(point))), np.zeros((rank, len(point)))
        # The pseudo-inverse is right for whatever has no part in a flat direction.
        flat[:, used], root[:, used] = directions[rank:], directions[:rank] / singular[:rank, None] / lengths[used]
        basis = basis[:, :rank]
    entangled, freedom = np.linalg.norm(flat, axis=0) > _INVOLVED, count - rank - int((vanished & ~used).sum())
    variances, left = (
        np.full(len(kind.counts), best.sse / max(count - rank, 1) if kind.is_scaled else 1),
        float(freedom),
    )
    if kind.is_scaled and kind.groups > 1:
        # A short column may give most of its observations to the fit.
        own = kind.counts - np.bincount(kind.which, (basis**2).sum(axis=1))
        variances, left = (
            np.where(own > 0.5, kind.by_column(best.residuals) / own, np.inf),
            own.min() * (own.min() > 0.5),
        )
    known = best.converged and (left > 0 or not kind.groups)
    spread = (basis * np.sqrt(variances[kind.which, None])) @ root
    whole = spread.T @ spread if known else np.full(whole.shape, np.nan)
    bound[idle | entangled] = 0
    has_error = used & ~entangled & (bound == 0)
    covariance, critical = np.where(np.outer(has_error, has_error), whole, np.nan), kind.critical(max(left, 1))
    flat = flat / np.where(used, lengths, 1)
    return Trust(point, covariance, count - freedom, freedom, idle, entangled, bound, critical, variances, whole, flat)
