"""The orbit diagram: where the run from the initial state is in the long run, at many values."""

from collections.abc import Iterator

import numpy as np

from dslpop.analysis.maps.exponents import exponents
from dslpop.analysis.maps.orbits import Orbit, gaps, refined
from dslpop.bifurcation.results import Visits
from dslpop.bifurcation.turns.branches import LONGEST_FOUND
from dslpop.bifurcation.turns.family import Turns
from dslpop.numerics.arrays import Array

# Values, turns left out and turns kept: for steps, and for seasons.
_SIZES = {True: (1000, 3000, 240), False: (120, 100, 100)}
_MOST_NUMBERS = 4_000_000  # of slopes


class Sweep:
    def __init__(self, turns: Turns, scale: Array) -> None:
        self._turns, self._scale, problem = turns, scale, turns.problem
        values, skipped, kept = _SIZES[turns.is_step]
        values = min(values, max(100, _MOST_NUMBERS // (kept * problem.size**2)))
        self._places = (np.arange(values) + 0.5) / values
        self._maps = list(map(turns.at, self._places))
        start = 0.3 * scale if problem.start is None else problem.start
        if problem.totals:
            counted = problem.total_matrix[0].any(axis=0)
            starts = np.array([np.where(counted, turns.family.start([q]), start) for q in self._places])
        else:  # off any set that a round start happens to keep to
            start = np.where(problem.is_species & (start == 0), 1e-3 * scale, start)
            starts = np.tile(start * np.linspace(1.0001, 1.0002, problem.size), (values, 1))
        found = turns.iterate(self._maps, starts, skipped + kept, kept, 1e-7)
        is_bounded = (found.status == "ok") & (np.abs(found.y) < 1e12 * scale).all(axis=(1, 2))
        self._y = np.where(is_bounded[:, None, None], found.y, np.nan)

    def cycles(self) -> Iterator[tuple[Orbit, float]]:
        """One for each stretch of values with the same short period."""
        y, most = self._y, LONGEST_FOUND[self._turns.is_step]
        closes = gaps(y[:, -2 : -2 - most : -1], y[:, -1:], self._scale) < 1e-5
        periods = np.where(closes.any(axis=1), closes.argmax(axis=1) + 1, 0)
        stretches = np.split(np.arange(len(y)), np.flatnonzero(np.diff(periods)) + 1)
        for k in sorted((own[len(own) // 2] for own in stretches), key=lambda k: periods[k]):
            if periods[k]:
                turn = self._turns.whole_at(self._places[k])
                last = np.where(self._turns.relative & (y[k].max(axis=0) < 1e-30 * self._scale), 0, y[k, -1])
                if orbit := refined(turn, last, periods[k], turn.parameters, self._scale):
                    yield orbit, self._places[k]

    def restless(self) -> dict[float, Array]:
        """By place: the last state of a run that does not come near any of the states before it."""
        y = np.where(np.abs(self._y) < 1e-12 * self._scale, 0, self._y)
        is_open = gaps(y[:, -2:-34:-1], y[:, -1:], self._scale).min(axis=1) > 1e-4
        is_wide = (np.ptp(y, axis=1) > 1e-3 * self._scale).any(axis=1)
        return {float(self._places[k]): self._y[k, -1] for k in np.flatnonzero(is_open & is_wide)}

    def visits(self) -> Visits:
        turns, (values, kept, n) = self._turns, self._y.shape
        largest, free = np.full(values, np.nan), turns.middle.free
        bounded = np.flatnonzero(np.isfinite(self._y[:, 0, 0]) & (values * kept * n * n <= 2 * _MOST_NUMBERS))
        if len(bounded) and free.size:
            slopes = np.array([self._maps[k].slopes(self._y[k], self._scale)[0] for k in bounded])
            periods = [self._maps[k].period for k in bounded]
            largest[bounded] = exponents(free.T @ slopes @ free, 1)[:, 0] / periods
        return Visits(turns.axis.value(self._places), self._y, largest)
