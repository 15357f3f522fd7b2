"""Profile-likelihood intervals: how far one value can go, with all others fitted again, before the data object."""

from collections.abc import Callable

import numpy as np

from dslpop.fitting.local import descend
from dslpop.fitting.problem import Optimum, Problem
from dslpop.fitting.trust import Trust, assess
from dslpop.numerics.arrays import Array

_REACH = 14.0  # in a logarithm, a millionfold: an interval that goes further is open
_MOST_FITS = 40  # for one end
_MOST_STEPS = 500_000  # of the integrator, in one of them
_RESTARTS = 3
_CLOSE = 1e-3  # relative to the threshold of the t statistic


def profiled(
    problem: Problem, best: Optimum, trust: Trust, advance: Callable[[float], None]
) -> tuple[Optimum, Trust, Array]:
    """The optimum, and the lower and upper ends about it. A better one that is met on the way takes over."""
    size = len(best.point)
    for _ in range(_RESTARTS):
        profiles, ends = _Profiles(problem, best, trust), np.full((2, size), np.nan)
        for j in np.flatnonzero(~trust.entangled).tolist():
            ends[:, j] = profiles.end(j, -1), profiles.end(j, 1)
            advance((j + 1) / size)
        if best.sse <= problem.ties_below(profiles.lowest.sse * (1 + 1e-4)):
            return best, trust, ends
        best = descend(problem, profiles.lowest.point) or best
        trust = assess(problem, best)
    return best, trust, np.full((2, size), np.nan)


class _Profiles:
    """`lowest` is the best fit that was met, which may be better than the one given."""

    def __init__(self, problem: Problem, best: Optimum, trust: Trust) -> None:
        self.problem, self.best, self.trust, self.lowest = problem, best, trust, best
        self._allowed = problem.noise.plausible_below(best.sse, trust.freedom) - best.sse

    def end(self, j: int, side: int) -> float:
        """The coordinate where the interval ends: a bound if it gets that far, and nan if it could not be found."""
        unknowns, origin = self.problem.unknowns, self.best.point[j]
        edge = (unknowns.upper if side > 0 else unknowns.lower)[j]
        # One that has vanished has to climb back to where it matters.
        reach = _REACH + max(0, -side * origin) if unknowns.logarithmic[j] else 1e6 * max(1, abs(origin))
        reach = min(reach, abs(edge - origin))
        inside, below, point = 0.0, 0.0, self.best.point
        outside = above = np.inf
        distance = np.fmin(np.sqrt(self.trust.covariance[j, j]) + 1e-9, 0.5)
        for _ in range(_MOST_FITS):
            distance, moved = min(distance, reach), point.copy()
            moved[j] = origin + side * distance
            found = descend(self.problem, unknowns.clipped(moved), j, _MOST_STEPS)
            self.lowest = found if found and found.sse < self.lowest.sse else self.lowest
            # The root of the excess is nearly linear in the distance.
            excess = np.sqrt(max(found.sse - self.best.sse, 0) / self._allowed) if found else np.inf
            if found and not found.converged and excess > 1 - _CLOSE:  # unfinished, it is no proof of an end
                excess = np.inf
            if abs(excess - 1) < _CLOSE:
                return float(moved[j])
            if found and excess < 1:
                if distance >= reach:
                    return float(edge)
                inside, below, point = distance, excess, found.point
            else:
                outside, above = distance, excess
            if np.isinf(outside):
                distance *= min(2, 1.05 / max(excess, 1e-9))
            elif outside - inside < 1e-6 * outside:
                return float(moved[j]) if np.isfinite(above) else np.nan
            else:
                distance = inside + (outside - inside) * np.clip((1 - below) / (above - below), 0.1, 0.9)
        return np.nan
