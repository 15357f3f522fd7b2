"""The residuals of a model against data, and their derivatives."""

import logging
from functools import cached_property
from typing import Any

import numpy as np

from dslpop.engine.options import Options
from dslpop.engine.sensitivities import Sensitivities, are_exact
from dslpop.fitting.observations import Observations
from dslpop.fitting.predictions import Predictions
from dslpop.fitting.unknowns import Unknowns
from dslpop.model.expressions import algebra
from dslpop.model.model import Model
from dslpop.numerics.arrays import Array
from dslpop.numerics.evaluator import symbols_in

_log = logging.getLogger(__name__)
FINE = Options(rtol=1e-10, max_steps=300_000)
_NUDGE = 1e-4  # for central differences: their truncation and the integrator's error then both stay below 1e-6
_LARGEST = 1e150  # residual or slope whose square is still a double
_BENT, _SHORTENINGS = 0.005, 4
# Sums of squares tie if they differ by less than this share, or than the square of this share of the data.
_TIE, _RESOLUTION = 1e-6, 1e-7


class Problem:
    """Residuals are the model less the data, or their logarithms, with missing values left out."""

    def __init__(self, model: Model, data: Observations, unknowns: Unknowns, lognormal: bool) -> None:
        self.model, self.data, self.unknowns, self.lognormal = model, data, unknowns, lognormal
        self.names = list(data.columns)
        self.times = np.concatenate([[data.start], data.t])
        self.span = float(data.t[-1] - data.start)
        self.seen = ~np.isnan(data.values)
        self._taken = np.flatnonzero(np.pad(self.seen, ((0, 0), (1, 0))))  # the same in a run, which has the start too
        self.target = self.scaled(data.values)
        self._observed = self.target[self.seen]
        self.size = float(np.sqrt(data.count) if lognormal else np.linalg.norm(self._observed)) or 1.0
        self.predictions = Predictions(model, unknowns.names)
        system = model.system
        self.exact = are_exact(system, len(unknowns))
        self._has_differenced = False
        clocked = any(event.kind != "when" for event in system.events)
        self.timed = clocked or algebra.TIME in symbols_in(*system.rates, *system.event_expressions)

    def scaled(self, values: Array) -> Array:
        return np.log(values) if self.lognormal else values

    def ties_below(self, sse: float) -> float:
        """The largest sum of squares that is as good as this one, as far as the integrator can tell."""
        return sse * (1 + _TIE) + (_RESOLUTION * self.size) ** 2

    def predict(self, points: Array, times: Array, options: Options = FINE) -> Array:
        return self.predictions(self.unknowns.values(points), times, self.names, options)

    def residuals(self, points: Array, rows: Any = slice(None), options: Options = FINE) -> Array:
        """A row for each point, over some rows of the data."""
        found = self.predict(points, np.concatenate([self.times[:1], self.data.t[rows]]), options)[:, :, 1:]
        return (self.scaled(found) - self.target[:, rows])[:, self.seen[:, rows]]

    @cached_property
    def _sensitivities(self) -> Sensitivities:
        unknowns = self.unknowns
        return Sensitivities(self.model, unknowns.names, self.names, FINE, unknowns.values(unknowns.start))

    def linearized(self, point: Array) -> tuple[Array, Array, bool] | None:
        """The residuals, their slopes with a row for each coordinate, and whether those are exact. None if it fails."""
        if self.exact:
            values = self.unknowns.values(point)
            found, batch = self._sensitivities(self.times, values, self.unknowns.slopes(values))
            self.predictions.steps += batch.steps
            if found is not None:
                found = found.reshape(len(found), -1).take(self._taken, 1)
                if self.lognormal:
                    found[1:] /= found[0]
                    found[0] = np.log(found[0])
                if np.abs(found).max() < _LARGEST:
                    return found[0] - self._observed, found[1:], True
        if not self._has_differenced:
            self._has_differenced = True
            why = "fail at some values" if self.exact else "do not serve a model of this kind or size"
            _log.info("the variational equations %s: taking differences instead", why)
        return self._by_differences(point)

    def _by_differences(self, point: Array) -> tuple[Array, Array, bool] | None:
        centre = self.residuals(point[None])[0]
        if not np.abs(centre).max() < _LARGEST:
            return None
        lower, upper = self.unknowns.lower, self.unknowns.upper
        nudges = _NUDGE * np.minimum(
            np.where(self.unknowns.logarithmic, 1, np.maximum(1, np.abs(point))), upper - lower
        )
        slopes, left = np.zeros((len(point), len(centre))), np.arange(len(point))
        for _ in range(_SHORTENINGS):
            # One nudge to each side, or two to the same side beside a bound.
            factors = np.array([np.where(point + nudges > upper, -2, 1), np.where(point - nudges < lower, 2, -1)])
            a, b = moves = (factors * nudges)[:, left, None]
            sides = (point + moves * np.eye(len(point))[left]).reshape(-1, len(point))
            one, other = (self.residuals(sides).reshape(2, len(left), -1) - centre) / moves
            one, other = np.where(np.isfinite(one), one, other), np.where(np.isfinite(other), other, one)
            slopes[left] = np.nan_to_num((b * one - a * other) / (b - a), posinf=0, neginf=0)
            # Where the two disagree, the nudge was too long for this value, or went over a jump.
            allowed = _BENT * np.sqrt(squares(slopes[left])) + _RESOLUTION * self.size / nudges[left]
            if not len(left := left[np.sqrt(squares(one - other)) > allowed]):
                break
            nudges /= 30
        return centre, slopes, False


def squares(residuals: Array) -> Array:
    """The sum for each row, infinite for one that failed."""
    total = np.einsum("...i,...i", residuals, residuals)
    return np.where(np.isnan(total), np.inf, total)
