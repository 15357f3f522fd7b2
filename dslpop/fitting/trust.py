"""What the curvature at an optimum says of each estimate, and where it says nothing."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import stdtrit

from dslpop.fitting.local import Optimum
from dslpop.fitting.problem import Problem, squares
from dslpop.numerics.arrays import Array

LEVEL = 0.95
# A direction is flat if its singular value, with each row of slopes scaled to length 1, is below this.
_FLAT_EXACT, _FLAT_DIFFERENCES = 1e-6, 3e-5
_INVOLVED = 1e-3  # a coordinate's least part in a flat direction
_IDLE = 1e-6  # slopes this small, relative to the data, are checked by moving the value far
_ON_BOUND = 1e-3
_FAR = 7.0  # in a logarithm: about a thousandfold


def quantile(freedom: int) -> float:
    """Student's t for a two-sided interval."""
    return float(stdtrit(freedom, (1 + LEVEL) / 2))


def plausible_below(problem: Problem, sse: float, freedom: int) -> float:
    """The largest sum of squares that an F test of one value does not reject."""
    return problem.ties_below(sse * (1 + quantile(freedom) ** 2 / freedom) if freedom > 0 else sse)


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


def assess(problem: Problem, best: Optimum) -> Trust:
    unknowns, lengths = problem.unknowns, np.linalg.norm(best.slopes, axis=1)
    noise = np.sqrt(best.sse / problem.data.count)
    # On a bound is so near to it that the rest of the way makes no difference to the fit.
    near = np.fmin(_ON_BOUND, (_ON_BOUND * noise + 1e-7 * problem.size) / lengths)
    bound = (unknowns.upper - best.point <= near).astype(int) - (best.point - unknowns.lower <= near)
    point = np.where(bound > 0, unknowns.upper, np.where(bound < 0, unknowns.lower, best.point))
    idle, vanished = lengths <= (1e-9 if best.exact else _IDLE) * problem.size, np.zeros(len(point), bool)
    for j in np.flatnonzero(unknowns.logarithmic & (lengths < max(_IDLE * problem.size, 0.01 * noise))):
        # On a log scale, a value that heads for zero loses its slope, just as one that has no effect.
        trials = best.point[None].repeat(3, axis=0)
        trials[:, j] = max(point[j], 0) + _FAR, point[j] - _FAR, -np.inf
        up, down, zero = squares(problem.residuals(unknowns.clipped(trials))) <= problem.ties_below(best.sse)
        if up and bound[j] <= 0:
            idle[j] = True
        elif down and np.isinf(unknowns.lower[j]):
            idle[j], vanished[j], bound[j], point[j] = False, True, -1, -np.inf if zero else point[j]
    # A value on a bound is not known to be there, so it widens the others' errors, unless its slope is only noise.
    used = ~idle & (~vanished | (best.exact & (lengths > 1e-140)))
    covariance, entangled, rank = np.full((len(point),) * 2, np.nan), np.zeros(len(point), bool), 0
    if used.any():
        scaled = (best.slopes[used] / lengths[used, None]).T
        _, singular, directions = np.linalg.svd(scaled, full_matrices=len(scaled) < used.sum())
        rank = int((singular > (_FLAT_EXACT if best.exact else _FLAT_DIFFERENCES)).sum())
        entangled[used] = np.linalg.norm(directions[rank:], axis=0) > _INVOLVED
        # The pseudo-inverse is right for whatever has no part in a flat direction.
        root = directions[:rank] / singular[:rank, None] / lengths[used]
        if problem.data.count > rank and best.converged:
            covariance[np.ix_(used, used)] = root.T @ root * best.sse / (problem.data.count - rank)
    bound[idle | entangled] = 0
    covariance[entangled | (bound != 0)] = covariance[:, entangled | (bound != 0)] = np.nan
    rank += int((vanished & ~used).sum())
    return Trust(point, covariance, rank, problem.data.count - rank, idle, entangled, bound)
