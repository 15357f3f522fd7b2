"""The kinds of noise. Each gives residuals whose sum of squares is least where the likelihood is greatest."""

import math
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import digamma, gammaln, ndtri, stdtrit, xlogy

from dslpop.fitting.differences import RESOLUTION
from dslpop.numerics.arrays import Array, Indices

LEVEL = 0.95
_TIE = 1e-6  # sums of squares tie if they differ by less than this share, or than the integrator can tell
_ROUGH_DISPERSION = 10.0  # during the search
_LEAST_DISPERSION, MOST_DISPERSION = 1e-3, 1e6
_NO_COUNT = 1e-12  # a mean below this is zero


class Normal:
    """Of the values or their logarithms. `y`, `which` name each is of, and their relative `spreads`, are flat.

    With a spread for `each` column, the sum of squares is n times the geometric mean of their variances. It is what is
    left of the likelihood when each spread is at its best, so that no outer loop is needed.
    """

    is_scaled = True  # whether the size of the noise is estimated from the sum of squares

    def __init__(self, y: Array, which: Indices, spreads: Array, logarithmic: bool = False, each: bool = False) -> None:
        self.y, self.which, self.spreads, self.logarithmic, self.each = y, which, spreads, logarithmic, each
        self.target, self.counts = self.scaled(y), np.bincount(which)
        self.groups = len(self.counts) if each else 1
        self._weights = 1 / spreads
        if each:  # until there is a fit, a column's own variation stands in for its noise
            means = np.bincount(which, self.target) / self.counts
            sizes = np.sqrt(self.by_column((self.target - means[which]) / spreads) / self.counts)
            self._weights = self._weights / np.where(sizes > 0, sizes, 1)[which]
        self.size = float(np.linalg.norm(self._weights * (1 if logarithmic else y))) or 1.0

    def scaled(self, values: Array) -> Array:
        return np.log(values) if self.logarithmic else values

    def by_column(self, residuals: Array) -> Array:
        return np.asarray(np.bincount(self.which, residuals**2), float)

    def rough(self, fitted: Array, at: Any) -> Array:
        """For the search: rows of predictions for some observations, with the noise held as it is first guessed."""
        return (self.scaled(fitted) - self.target[at]) * self._weights[at]

    def residuals(self, fitted: Array) -> tuple[Array, Array]:
        """With their slopes by the predictions."""
        weights, gaps = self._weights, self.scaled(fitted) - self.target
        if self.each:
            variances = (self.by_column(gaps * weights) + (RESOLUTION * self.size) ** 2) / self.counts
            weights = weights * np.sqrt(np.exp(self.counts @ np.log(variances) / len(gaps)) / variances)[self.which]
        return gaps * weights, weights / fitted if self.logarithmic else weights

    def precision(self, fitted: Array) -> Array:
        """What turns slopes of the predictions into the root of Fisher's information, but for a common factor."""
        return self.residuals(fitted)[1]

    def shown(self, fitted: Array) -> Array:
        """The residuals as the report has them."""
        return self.target - self.scaled(fitted)

    def misfit(self, fitted: Array) -> float:
        return float(((self.shown(fitted) / self.spreads) ** 2).sum())

    def log_likelihood(self, fitted: Array, sse: float) -> float:
        """From the density of the data themselves, so that the kinds of noise compare."""
        n, change_of_scale = len(self.y), self.target.sum() if self.logarithmic else 0
        return float(np.log(self._weights).sum() - change_of_scale - n * (np.log(2 * np.pi * sse / n) + 1) / 2)

    def ties_below(self, sse: float) -> float:
        """The largest sum of squares that is as good as this one, as far as the integrator can tell."""
        return sse * (1 + _TIE) + (RESOLUTION * self.size) ** 2

    def critical(self, freedom: float) -> float:
        """The half width of an interval, in standard errors."""
        return float(stdtrit(freedom, (1 + LEVEL) / 2))

    def plausible_below(self, sse: float, freedom: float) -> float:
        """The largest sum of squares that a test of one value does not reject."""
        excess = self.critical(freedom) ** 2 * (sse / freedom if self.is_scaled else 1) if freedom > 0 else 0
        return self.ties_below(sse + excess)


class Poisson(Normal):
    """The residuals are those of the deviance."""

    is_scaled = False
    _rough_dispersion = np.inf

    def __init__(self, y: Array, which: Indices) -> None:
        super().__init__(y, which, np.ones(len(y)))
        self.groups, self.size = 0, math.sqrt(y.sum() + len(y))

    def dispersions(self, fitted: Array) -> Array:
        """By column, the k of the variance m + m^2/k."""
        return np.full(len(self.counts), np.inf)

    def _deviance_residuals(self, m: Array, y: Array, k: Any) -> Array:
        # A count where the model has none is impossible. Rounding may take a mean just below zero.
        m = np.where(m > 0, m, np.where((y == 0) & (m > -1e-6 * self.size), 0, np.nan))
        gap = m - y
        share = np.where(y > 0, gap / np.where(y > 0, y, 1), 0)
        logarithm = np.where(np.abs(share) < 0.5, y * np.log1p(share), xlogy(y, m) - xlogy(y, y))
        half = (gap if np.isinf(k).all() else (y + k) * np.log1p(gap / (y + k))) - logarithm
        return np.sign(gap) * np.sqrt(2 * np.maximum(half, 0))

    def rough(self, fitted: Array, at: Any) -> Array:
        # A start that has died out too soon is a poor one, and not beyond repair.
        return self._deviance_residuals(np.maximum(fitted, 0) + 1e-3, self.y[at], self._rough_dispersion)

    def _at(self, fitted: Array, k: Array) -> tuple[Array, Array]:
        found, variance = self._deviance_residuals(fitted, self.y, k), fitted + fitted**2 / k
        slopes = np.where(np.abs(found) > 1e-5, (fitted - self.y) / (variance * found), variance**-0.5)
        return found, np.where((fitted < _NO_COUNT) & (self.y == 0), 0, slopes)

    def residuals(self, fitted: Array) -> tuple[Array, Array]:
        return self._at(fitted, self.dispersions(fitted)[self.which])

    def precision(self, fitted: Array) -> Array:
        variance = fitted + fitted**2 / self.dispersions(fitted)[self.which]
        return np.where(fitted > _NO_COUNT, variance**-0.5, 0)

    def shown(self, fitted: Array) -> Array:
        return -self.residuals(fitted)[0][: len(self.y)]

    def log_likelihood(self, fitted: Array, sse: float) -> float:
        return float((xlogy(self.y, self.y) - self.y - gammaln(self.y + 1)).sum() - sse / 2)

    def critical(self, freedom: float) -> float:
        return float(ndtri((1 + LEVEL) / 2))


class NegativeBinomial(Poisson):
    """Each column's k is at its best for the predictions. A last residual makes the sum of squares -2 ln L."""

    _rough_dispersion = _ROUGH_DISPERSION

    def __init__(self, y: Array, which: Indices) -> None:
        super().__init__(y, which)
        self.groups = len(self.counts)

    @cached_property
    def _columns(self) -> list[Indices]:
        return [np.flatnonzero(self.which == k) for k in range(len(self.counts))]

    def dispersions(self, fitted: Array) -> Array:
        return np.array([_dispersion(self.y[own], np.maximum(fitted[own], 0)) for own in self._columns])

    def residuals(self, fitted: Array) -> tuple[Array, Array]:
        y, k = self.y, self.dispersions(fitted)[self.which]
        found, slopes = self._at(fitted, k)
        perfect = gammaln(y + k) - gammaln(k) - gammaln(y + 1) - k * np.log1p(y / k) + xlogy(y, y / (y + k))
        return np.append(found, np.sqrt(max(-2 * perfect.sum(), 0))), slopes

    def log_likelihood(self, fitted: Array, sse: float) -> float:
        return -sse / 2

    def critical(self, freedom: float) -> float:
        """As for a variance that is estimated by maximum likelihood, which makes it too small in a short series."""
        return Normal.critical(self, freedom) * math.sqrt(len(self.y) / freedom)


def _dispersion(y: Array, m: Array) -> float:
    from scipy.optimize import brentq

    def score(logarithm: float) -> float:
        k = math.exp(logarithm)
        return float((digamma(y + k) - digamma(k) - np.log1p(m / k) + (m - y) / (k + m)).sum())

    low, high = math.log(_LEAST_DISPERSION), math.log(MOST_DISPERSION * max(1, y.mean() / 100))
    if not score(high) < 0:  # the counts scatter no more than Poisson's
        return math.exp(high)
    return math.exp(brentq(score, low, high, xtol=1e-7)) if score(low) > 0 else _LEAST_DISPERSION
