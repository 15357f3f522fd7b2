"""The equations of an equilibrium on one face: with its absent species held at zero, and the others in logarithms."""

from dataclasses import replace
from typing import Any

import numpy as np
from flint import arb

from dslpop.analysis import words
from dslpop.analysis.problem import Problem
from dslpop.analysis.stability.characteristic import Linear, mended_jacobian, nudged
from dslpop.analysis.stability.describe import UNRESOLVED
from dslpop.analysis.stability.linearize import Linearization
from dslpop.analysis.stability.local import Chart
from dslpop.analysis.stability.spectrum import ROUNDING, eigenvalues, spectrum_of
from dslpop.analysis.stability.verdict import Spectrum
from dslpop.bifurcation.family import Family
from dslpop.errors import DslpopError
from dslpop.numerics import balls
from dslpop.numerics.arrays import Array, Complexes, Flags
from dslpop.numerics.budget import OutOfBudget

_NUDGE = 1e-6  # of a parameter's place
_SHARP = 1e-8  # of an eigenvalue: the error up to which special points are as good as they are printed
_MOST_PRECISE = 40  # states, beyond which ball arithmetic at every step takes minutes


@np.errstate(all="ignore")
def invariant_zeros(family: Family, y: Array, parameters: Array) -> Flags:
    """The states at zero that stay there whatever the others are."""
    zero = y == 0
    trial = np.where(zero, 1e-3, y) * np.linspace(1.1, 1.3, len(y))
    while (leaving := zero & (np.nan_to_num(family.rhs(np.where(zero, 0, trial), parameters * 1.01)) != 0)).any():
        zero &= ~leaving
    return zero


def _cancels(linear: Linear) -> bool:
    """Whether a slow eigenvalue is a small difference of fast rates, as with fast migration: doubles then lose it."""
    rounding = ROUNDING * np.abs(linear.terms).max(initial=0)
    if not (0 < rounding < np.inf and (found := linear.spectrum())):
        return False
    return bool(((found.errors > _SHARP * np.abs(found.values)) & (found.errors < 100 * rounding)).any())


class Face:
    """A point `u` has a coordinate for each state that is present, and then the parameters' places."""

    def __init__(self, family: Family, problem: Problem, y: Array, scale: Array) -> None:
        self.family, self.opened = family, len(family.axes)
        self.absent = invariant_zeros(family, y, problem.parameters)
        self.present = np.flatnonzero(~self.absent)
        self.logged = (problem.is_species & (y > 0))[self.present]
        self.key = self.absent.tobytes() + self.logged.tobytes()
        self.meaning = words.meaning(family.model, problem.named(y))
        self.scale = scale
        self._size = scale[self.present] / 10
        self.chart = Chart.at(problem, list(y))
        self.lift = self.chart.lift
        self._ties = np.eye(len(y))  # each state that follows from a total has that in place of its rate
        for i, follows in self.chart.follows.items():
            self._ties[i, list(follows)] -= [float(weight) for weight in follows.values()]
        self._tied = list(self.chart.follows)
        self._is_precise = (
            not family.system.is_delayed
            and len(y) <= _MOST_PRECISE
            and _cancels(Linear.at(family.system, y, problem.parameters))
        )

    def coordinates(self, y: Array, q: Any) -> Array:
        x = y[self.present]
        with np.errstate(all="ignore"):
            return np.r_[np.where(self.logged, np.log(x), np.arcsinh(x / self._size)), q]

    @np.errstate(over="ignore")
    def state(self, u: Array) -> Array:
        y, own = np.zeros(len(self.absent)), np.minimum(u[: -self.opened], 700)
        y[self.present] = np.where(self.logged, np.exp(own), self._size * np.sinh(np.maximum(own, -700)))
        return y

    def sizes(self, u: Array) -> Array:
        """Against which a change of each state is small or large. A signed state may be zero but for rounding."""
        y, logged = np.abs(self.state(u)), self.present[self.logged]
        sizes = np.maximum(y, self.scale)
        sizes[logged] = y[logged]
        return sizes

    def _in_balls(self, y: Array, parameters: Array) -> Linearization:
        system = self.family.system
        found = Linearization(system.state_symbols, list(map(arb, y.tolist())), strict=False)
        found.value.known |= zip(system.parameter_symbols, map(arb, parameters.tolist()), strict=True)
        return found

    def _residual(self, y: Array, q: Array) -> Array:
        parameters = self.family.parameters(q)
        if self._is_precise:
            with balls.precision(balls.BITS):
                rates = np.array(list(map(self._in_balls(y, parameters).value, self.family.system.rates)), float)
        else:
            rates = self.family.rhs(y, parameters)
        if self._tied:
            rates[self._tied] = self._ties[self._tied] @ (y - self.family.start(q))
        return rates

    @np.errstate(all="ignore")
    def equations(self, u: Array) -> tuple[Array, Array]:
        residual, matrix = self._linear(u)
        lengths = np.abs(matrix).max(axis=1, initial=0) + 1e-300
        return residual / lengths, matrix / lengths[:, None]

    @np.errstate(all="ignore")
    def per_capita(self, u: Array) -> Array:
        """The equations' derivatives, in a scale that does not depend on themselves."""
        return self._linear(u)[1][: len(self.present)] / np.where(self.logged, self.state(u)[self.present], 1)[:, None]

    def _linear(self, u: Array) -> tuple[Array, Array]:
        y, q, count = self.state(u), u[-self.opened :], len(self.present)
        rates = self._residual(y, q)
        if not np.isfinite(rates).all():  # also those of absent species, or a branch would go where the model does not
            return np.full(count + 1, np.nan), np.full((count + 1, len(u)), np.nan)
        x, residual = y[self.present], rates[self.present]
        jacobian = mended_jacobian(self.family.system, y, self.family.parameters(q))
        jacobian[self._tied] = self._ties[self._tied]
        matrix = np.empty((count, count + self.opened))
        matrix[:, :count] = jacobian[self.present][:, self.present] * np.where(self.logged, x, np.hypot(x, self._size))
        for k in range(self.opened):
            low, high = q.copy(), q.copy()
            low[k], high[k] = max(q[k] - _NUDGE, min(q[k], 0)), min(q[k] + _NUDGE, max(q[k], 1))
            matrix[:, count + k] = (self._residual(y, high) - self._residual(y, low))[self.present] / (high[k] - low[k])
        # Per-capita rates, so that the branch without a species is no solution.
        matrix[range(count), range(count)] -= residual * self.logged
        return residual, matrix

    @np.errstate(all="ignore")
    def jacobian(self, y: Array, q: Array) -> Array:
        """On the totals."""
        return mended_jacobian(self.family.system, y, self.family.parameters(q))[self.chart.kept] @ self.lift

    def spectrum(self, u: Array) -> Spectrum:
        y, parameters = self.state(u), self.family.parameters(u[-self.opened :])
        if self._is_precise:
            here, there = (self._precise_spectrum(*place) for place in ((y, parameters), nudged(y, parameters)))
            if here and there:
                return replace(here, errors=here.errors + np.abs(here.values[:, None] - there.values).min(axis=1))
        linear = Linear.at(self.family.system, y, parameters)
        try:
            found = linear.within(self.chart.kept, self.lift).spectrum()
        except OutOfBudget:
            raise DslpopError(f"in part of the range {UNRESOLVED}; try a narrower range") from None
        count = len(self.chart.kept)  # without a derivative, no eigenvalue has a sign
        return found or Spectrum(np.zeros(count, complex), np.full(count, np.inf), count)

    def eigenvalues(self, u: Array) -> Complexes:
        """The spectrum's values, without the cost of their error bounds where that can be saved."""
        if not (self._is_precise or self.family.system.is_delayed):
            jacobian = self.jacobian(self.state(u), u[-self.opened :])
            if np.isfinite(jacobian).all():
                return np.linalg.eigvals(jacobian).astype(complex)
        return self.spectrum(u).values

    def _precise_spectrum(self, y: Array, parameters: Array) -> Spectrum | None:
        with balls.precision(balls.BITS):
            slopes, rates = self._in_balls(y, parameters), self.family.system.rates
            found = eigenvalues([self.chart.reduce(slopes.row(rates[i])) for i in self.chart.kept])
        return None if found is None else spectrum_of(found)

    def is_multiple(self, u: Array) -> bool:
        """Whether an eigenvalue of the states that are present is zero, so that Newton's method cannot follow it."""
        linear = Linear.at(self.family.system, self.state(u), self.family.parameters(u[-self.opened :]))
        spectra = self.spectrum(u), linear.spectrum_within(np.flatnonzero(self.absent).tolist())
        whole, absent = (((np.abs(s.values) <= s.errors) & (s.errors < np.inf)).sum() if s else 0 for s in spectra)
        return bool(whole > absent)
