"""Cycles as solutions of equations in one vector, for continuation in one parameter or in two."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from dslpop.analysis.long_run import floquet
from dslpop.analysis.long_run.shooting import Lost, Orbit, Segments
from dslpop.analysis.results import Stability
from dslpop.bifurcation.family import Family
from dslpop.bifurcation.results import PointType
from dslpop.numerics import arclength
from dslpop.numerics.arclength import Place
from dslpop.numerics.arrays import Array, Complexes

TOLERANCE = 2e-7  # on Newton's last step; the error after it is about its square
_SAMPLES, _LEAST_SAMPLES = 100, 8  # on an orbit, and in one segment
_WEIGHT = 4  # of the parameter's place, beside the period's logarithm
_SHIFT = 1e-7  # of a place: on a canard, a segment moves 1e4 times as much
_MEETS = 1e-5


@dataclass(frozen=True)
class Station:
    """A cycle at the place `q`. `path` has some of its states, and `heading` is the unscaled tangent of its branch.

    It is an `edge` where its stability changes, whether or not that is a special point of a known type.
    """

    orbit: Orbit
    q: float
    multipliers: Complexes
    is_reliable: bool
    path: Array = field(repr=False)
    heading: Array = field(repr=False)
    type: PointType | None = None
    edge: bool = False

    @cached_property
    def amplitude(self) -> float:
        """That of the nodes may be far less, as they keep to the slow parts."""
        return float(np.ptp(self.orbit.coordinates.of(self.path), axis=0).max())

    @property
    def stability(self) -> Stability:
        return "undecided" if self.edge else floquet.stability_of(self.multipliers, self.is_reliable)


class Chart:
    """Orbits near one, as vectors: the nodes relative to its amplitude, the period's logarithm, and the places."""

    def __init__(self, family: Family, anchor: Orbit) -> None:
        self.family, self.anchor, self.opened = family, anchor, len(family.axes)
        self.size = anchor.nodes.size
        self.unit = np.sqrt(len(anchor.nodes)) * max(1.0, anchor.amplitude / 2) * _WEIGHT
        self.units = np.r_[np.full(self.size, self.unit), _WEIGHT, np.ones(self.opened)]
        self._samples = max(_SAMPLES // len(anchor.nodes), _LEAST_SAMPLES)
        self.segments: Any = None  # of the vector that was tried last

    def vector(self, orbit: Orbit, q: Any) -> Array:
        return np.append(orbit.nodes, [np.log(orbit.period), *np.atleast_1d(q)]) / self.units

    def place(self, q: Any, heading: Array) -> Place:
        """The anchor's. A shift along the orbit is taken out of the heading, as the phase condition has none."""
        tangent, along = heading / self.units, self.anchor.speeds(self.anchor.nodes).ravel()
        tangent[: self.size] -= along * (along @ tangent[: self.size]) / (along @ along + 1e-300)
        return Place(self.vector(self.anchor, q), tangent / np.linalg.norm(tangent))

    def nodes(self, u: Array) -> Array:
        return u[: self.size].reshape(self.anchor.nodes.shape) * self.unit

    def orbit(self, u: Array) -> Orbit:
        nodes, q = np.where(self.anchor.coordinates.absent, 0, self.nodes(u)), u[-self.opened :]
        values, totals = self.family.parameters(q), self.family.total_matrix(q)
        period = float(np.exp(u[self.size] * _WEIGHT))
        return replace(self.anchor, nodes=nodes, period=period, parameters=values, totals=totals)

    def equations(self, u: Array) -> tuple[Array, Array]:
        orbit, q = self.orbit(u), u[-self.opened :]
        lows, highs = np.maximum(q - _SHIFT, np.minimum(q, 0)), np.minimum(q + _SHIFT, np.maximum(q, 1))
        sides = [np.where(own, end, q) for own in np.eye(self.opened, dtype=bool) for end in (lows, highs)]
        try:
            found = orbit.segments(list(map(self.family.parameters, sides)), self._samples)
        except Lost:
            return np.array([np.nan]), np.array([[np.nan]])
        self.segments = Segments(found.path, found.slopes, found.shifts / (highs - lows), found.speed)
        residual, matrix = orbit.equations(found, self.anchor)
        columns = np.zeros((len(residual), self.opened))
        columns[: self.size] = self.segments.shifts[:, -1].reshape(self.size, -1)
        if len(orbit.totals[1]):
            sizes = np.abs(orbit.totals[0]) @ np.abs(orbit.coordinates.states(orbit.nodes[0]))
            totals = np.array([self.family.total_matrix(side)[1] for side in sides])
            columns[self.size + 1 :] = (totals[::2] - totals[1::2]).T / (highs - lows) / sizes[:, None]
        return residual, np.hstack([matrix, columns]) * self.units

    def meets(self, u: Array, slack: float = 1) -> bool:
        """Whether the segments that were run last join up."""
        gaps = self.segments.path[:, -1] - np.roll(self.nodes(u), -1, axis=0)
        return bool(np.abs(gaps).max() < slack * _MEETS * self.unit)

    def corrected(self, guess: Array, normal: Array, reach: float, tolerance: float = TOLERANCE) -> Place | None:
        """Newton's steps also stall where a node is in a jump."""
        found = arclength.correct(self.equations, guess, normal, tolerance, reach)
        return found if found and self.meets(found.u) else None

    def station(self, place: Place, is_solved: bool = True) -> Station:
        """Of the place that was corrected last. Raises Lost."""
        orbit = self.orbit(place.u)
        path = orbit.coordinates.states(self.segments.path.reshape(-1, orbit.nodes.shape[1]))
        multipliers, is_reliable = floquet.examined(orbit, self.segments)
        heading = place.tangent * self.units
        return Station(orbit, float(place.u[-1]), multipliers, is_reliable and is_solved, path, heading)


@dataclass(frozen=True)
class Step:
    """From one place of a branch to the next."""

    chart: Chart
    start: Place
    end: Place

    def at(self, share: float) -> Station:
        """At a branch point Newton's method fails, and the cubic through the ends has to do. Raises Lost."""
        guess = arclength.on_cubic(self.start, self.end, share)
        reach = 0.1 * float(np.linalg.norm(self.end.u - self.start.u)) + 1e-7
        place = self.chart.corrected(guess.u, guess.tangent, reach, TOLERANCE / 10)
        if not place and not np.isfinite(self.chart.equations(guess.u)[0]).all():
            raise Lost
        return self.chart.station(place or guess, is_solved=bool(place) or self.chart.meets(guess.u))
