"""The optimum nearest to a point, by SciPy's least squares."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.optimize import least_squares, leastsq

from dslpop.fitting.problem import Optimum, Problem
from dslpop.numerics.arrays import Array

_TOLERANCE = 1e-10  # of the relative gain in the sum of squares
_SHORTEST = 1e-9  # step
_MOST_EVALUATIONS = 300
_MOST_STEPS = 10_000_000  # of the integrator


class _OutOfBounds(Exception):
    pass


class _OutOfSteps(Exception):
    pass


class _Objective:
    """Of the coordinates that move, shifted to start at 1, since SciPy takes its first step's length from theirs."""

    def __init__(self, problem: Problem, first: Optimum, moving: Any, most_steps: float) -> None:
        self.problem, self.moving, self.origin = problem, moving, first.point
        self.best = self._last = first
        self._key = np.ones(moving.sum()).tobytes()
        self._failed = np.full(len(first.residuals), 10 * np.sqrt(first.sse) + 1)
        self._most_steps = problem.tally.steps + most_steps * len(problem.runs)
        self.lower, self.upper = (
            (end - first.point)[moving] + 1 for end in (problem.unknowns.lower, problem.unknowns.upper)
        )
        self._bounded = np.isfinite([self.lower, self.upper]).any()

    def residuals(self, x: Array) -> Array:
        if x.tobytes() != self._key:
            if self._bounded and ((x < self.lower) | (x > self.upper)).any():
                raise _OutOfBounds
            if self.problem.tally.steps > self._most_steps:
                raise _OutOfSteps
            point = self.origin.copy()
            point[self.moving] += x - 1
            if (found := self.problem.evaluated(point)) is None:
                return self._failed.copy()
            self._key, self._last = x.tobytes(), found
            self.best = found if found.sse < self.best.sse else self.best
        return self._last.residuals.copy()

    def slopes(self, x: Array) -> Array:
        self.residuals(x)
        return self._last.slopes[self.moving]


def descend(problem: Problem, point: Array, held: int | None = None, most_steps: float = _MOST_STEPS) -> Optimum | None:
    """MINPACK's Levenberg-Marquardt, which has the least overhead, until a bound is in the way; then `trf`.

    None if the model cannot be run at the point itself.
    """
    if (first := problem.evaluated(point)) is None:
        return None
    moving = np.isfinite(point) & (np.arange(len(point)) != held)
    objective, converged = _Objective(problem, first, moving, most_steps), True
    try:
        if moving.any() and (outcome := _unbounded(objective)) is None:
            objective = _Objective(problem, objective.best, moving, most_steps)
            converged = _bounded(objective)
        elif moving.any():
            converged = bool(outcome)
    except (_OutOfSteps, _OutOfBounds):
        converged = False
    best = objective.best
    converged |= best.sse <= problem.ties_below(0)
    return replace(best, converged=converged)


def _unbounded(objective: _Objective) -> bool | None:
    """Whether it converged, or None where the method does not apply."""
    ones = np.ones(len(objective.lower))
    if len(objective.best.residuals) < len(ones):
        return None
    limits = {"ftol": _TOLERANCE, "xtol": _SHORTEST, "maxfev": _MOST_EVALUATIONS, "factor": len(ones) ** -0.5}
    try:
        found = leastsq(objective.residuals, ones, (), objective.slopes, True, True, diag=ones.copy(), **limits)
    except _OutOfBounds:
        return None
    return found[-1] != 5  # out of evaluations


def _bounded(objective: _Objective) -> bool:
    size = np.sqrt(objective.best.sse) or 1.0  # so that the test of the gradient is a relative one
    found = least_squares(
        lambda x: objective.residuals(x) / size,
        np.clip(1, objective.lower, objective.upper),
        lambda x: objective.slopes(x).T / size,
        (objective.lower, objective.upper),
        ftol=_TOLERANCE,
        xtol=_SHORTEST,
        gtol=1e-14,
        max_nfev=_MOST_EVALUATIONS,
    )
    return bool(found.status > 0)
