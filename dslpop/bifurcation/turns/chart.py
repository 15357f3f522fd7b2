"""The equations of an orbit that closes after some turns, in coordinates that make a branch of them easy to follow."""

from dataclasses import dataclass, field

import numpy as np

from dslpop.analysis.maps.orbits import Orbit
from dslpop.bifurcation.turns.family import Turns
from dslpop.numerics import arclength
from dslpop.numerics.arclength import Place
from dslpop.numerics.arrays import Array, Flags

_FOLDS, _SPREAD = 8.0, 2.0  # a unit is so many factors of e in a population, and about so many sizes of another state


@dataclass(eq=False)
class Chart:
    """The unknowns are the `present` states at the section, populations in logarithms, and then the place."""

    turns: Turns
    count: int
    present: Flags
    scale: Array
    _last: tuple[Array, Orbit] | None = field(default=None, init=False)

    @staticmethod
    def through(turns: Turns, count: int, y: Array, scale: Array) -> "Chart":
        return Chart(turns, count, ~turns.relative | (y > 0), scale)

    @property
    def tolerance(self) -> float:
        return 1e-11 if self.turns.middle.system.discrete else 1e-8

    def passes_through(self, places: list[Place], u: Array) -> bool:
        return arclength.passes_through(self.equations, places, u, max(1e-5, 1e4 * self.tolerance))

    def coordinates(self, y: Array) -> Array:
        share = y / self.scale
        return np.where(self.turns.relative, np.log(share) / _FOLDS, np.arcsinh(share) / _SPREAD)[..., self.present]

    def units(self, y: Array) -> Array:
        """How much each present state moves with its coordinate."""
        return np.where(self.turns.relative, _FOLDS * y, _SPREAD * np.hypot(y, self.scale))[self.present]

    def state(self, u: Array) -> Array:
        own = np.zeros(len(self.scale))
        own[self.present] = u[:-1]
        return self.present * self.scale * np.where(self.turns.relative, np.exp(_FOLDS * own), np.sinh(_SPREAD * own))

    def rotations(self, orbit: Orbit, q: float) -> list[Array]:
        """Each point of the orbit that the chart has room for."""
        fits = ((~self.turns.relative | (orbit.points > 0)) == self.present).all(axis=1)
        return [np.r_[own, q] for own in self.coordinates(orbit.points[fits])]

    def orbit(self, u: Array) -> Orbit | None:
        if self._last is None or np.abs(self._last[0] - u).max() > self.tolerance:
            self.equations(u)
        return self._last and self._last[1]

    def equations(self, u: Array) -> tuple[Array, Array]:
        turns, present, y, q = self.turns, self.present, self.state(u), float(u[-1])
        h = 1e-7 if turns.middle.system.discrete else 1e-5
        places = q, (q - h if q >= h else q), (q + h if q <= 1 - h else q)
        maps, self._last = list(map(turns.at, places)), None
        run = turns.iterate(maps, np.tile(y, (3, 1)), self.count, self.count + 1, 1e-12)
        is_sound = (run.status == "ok").all() and not run.last[0, ~present].any()
        is_sound = is_sound and np.array_equal(run.parameters[0], maps[0].parameters)
        orbit = Orbit.through(maps[0], run.y[0, :-1], maps[0].parameters, self.scale) if is_sound else None
        if orbit is None:
            return np.full(1, np.nan), np.full((1, len(u)), np.nan)
        self._last, ends, units = (u, orbit), self.coordinates(run.last), self.units(y)
        slopes = orbit.monodromy[np.ix_(present, present)] * units / self.units(run.last[0])[:, None]
        matrix = np.c_[slopes - np.eye(len(units)), (ends[2] - ends[1]) / (places[2] - places[1])]
        if not len(weights := turns.problem.total_matrix[0]):
            return ends[0] - u[:-1], matrix
        totals, norms = list(map(turns.totals, places)), np.abs(weights) @ self.scale
        rows = np.c_[weights[:, present] * units, (totals[1] - totals[2]) / (places[2] - places[1])]
        return np.r_[ends[0] - u[:-1], (weights @ y - totals[0]) / norms], np.vstack([matrix, rows / norms[:, None]])
