"""A branch of limit cycles, by multiple shooting, with the points where a multiplier crosses the unit circle."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from dslpop.analysis.long_run import shooting
from dslpop.analysis.long_run.shooting import Coordinates, Lost, Orbit
from dslpop.bifurcation.equilibria.crossings import Crossing
from dslpop.bifurcation.equilibria.tracing import EDGE, SPENT
from dslpop.bifurcation.family import Family
from dslpop.bifurcation.results import PointType
from dslpop.numerics import arclength
from dslpop.numerics.arclength import Place
from dslpop.numerics.arrays import Array, Complexes
from dslpop.numerics.budget import Budget

HOPF, MERGES, ENDLESS = "a Hopf point", "it joins a cycle of half the period", "the period grows without bound"
STUCK = "the shooting method no longer converges"
_FIRST_AMPLITUDE = 0.01
_TOLERANCE = 2e-7  # on Newton's last step; the error after it is about its square
_MOST_STEPS, _MOST_UNKNOWNS = 400, 700
_MOST_STRETCH = 30  # of distances by one segment; beyond it the segments are halved
_ACROSS = 40
_WEIGHT = 4  # of the parameter's place, beside the period's logarithm


@dataclass(frozen=True)
class Station:
    orbit: Orbit
    q: float
    multipliers: Complexes
    type: PointType | None = None


class _Chart:
    """Orbits near one, as vectors: the nodes relative to its amplitude, the period's logarithm, and the place."""

    def __init__(self, family: Family, anchor: Orbit) -> None:
        self.family, self.anchor = family, anchor
        self.unit = np.sqrt(len(anchor.nodes)) * max(1.0, anchor.amplitude / 2) * _WEIGHT
        self.units = np.r_[np.full(anchor.nodes.size, self.unit), _WEIGHT, 1]
        self._segments: Any = None

    def vector(self, orbit: Orbit, q: float) -> Array:
        return np.r_[orbit.nodes.ravel(), np.log(orbit.period), q] / self.units

    def orbit(self, u: Array) -> Orbit:
        u = u * self.units
        nodes = np.where(self.anchor.coordinates.absent, 0, u[:-2].reshape(self.anchor.nodes.shape))
        values, totals = self.family.parameters(u[-1:]), self.family.total_matrix(u[-1:])
        return replace(self.anchor, nodes=nodes, period=float(np.exp(u[-2])), parameters=values, totals=totals)

    def equations(self, u: Array) -> tuple[Array, Array]:
        orbit, low, high = self.orbit(u), max(u[-1] - 1e-5, min(u[-1], 0)), min(u[-1] + 1e-5, max(u[-1], 1))
        try:
            self._segments = orbit.segments((self.family.parameters([low]), self.family.parameters([high])))
        except Lost:
            return np.array([np.nan]), np.array([[np.nan]])
        residual, matrix = orbit.equations(self._segments, self.anchor)
        column = np.zeros(len(residual))
        column[: orbit.nodes.size] = self._segments.by_parameter.ravel() / (high - low)
        if len(orbit.totals[1]):
            sizes = np.abs(orbit.totals[0]) @ np.abs(orbit.coordinates.states(orbit.nodes[0]))
            fall = self.family.total_matrix([low])[1] - self.family.total_matrix([high])[1]
            column[orbit.nodes.size + 1 :] = fall / (high - low) / sizes
        return residual, np.c_[matrix, column] * self.units

    def station(self, place: Place) -> Station:
        """Of the place that was corrected last."""
        orbit = self.orbit(place.u)
        return Station(orbit, float(place.u[-1]), orbit.multipliers(self._segments))

    @property
    def stretch(self) -> float:
        return float(np.abs(self._segments.by_start).max())


def from_hopf(family: Family, hopf: Crossing, budget: Budget, folds: Sequence[float]) -> tuple[list[Station], str]:
    face = hopf.face
    y, q = hopf.state, hopf.place.u[-1:]
    values, vectors = np.linalg.eig(face.jacobian(y, q))
    mode = face.lift @ vectors[:, np.argmin(np.abs(values - 1j * abs(hopf.eigenvalue.imag)))]
    species = np.array([state.kind == "species" for state in family.system.states])
    scale = np.maximum(np.abs(y), face.scale * (y == 0) + face.scale * ~species / 2)
    chart = Coordinates(species & (y > 0), species & (y == 0), scale)
    count = 16 if len(y) <= 12 else 4
    shape = (np.exp(2j * np.pi * np.arange(count) / count)[:, None] * mode / chart.stretch(y)).real
    shape /= np.abs(shape).max()
    parameters, totals = family.parameters(q), family.total_matrix(q)
    for amplitude in _FIRST_AMPLITUDE * np.array([1, 0.1, 0.01, 0.001]):
        guess = Orbit(family.system, parameters, chart, chart.of(y) + amplitude * shape, hopf.period, totals)
        stations, end = follow(family, guess, hopf.q, np.r_[shape.ravel(), 0, 0], budget, folds)
        if len(stations) > 3:
            break
    return stations, end


def follow(
    family: Family, orbit: Orbit, q: float, heading: Array, budget: Budget, folds: Sequence[float]
) -> tuple[list[Station], str]:
    """From a good guess, in the direction of `heading`, which is in unscaled nodes, period and place.

    `folds` are the places at which an equilibrium has an eigenvalue of zero.
    """
    stations: list[Station] = []
    h = 0.0
    with suppress(Lost):
        while len(stations) < _MOST_STEPS and not budget.spent:
            chart = _Chart(family, orbit)
            tangent = heading / chart.units
            here = Place(chart.vector(orbit, q), tangent / np.linalg.norm(tangent))
            found = _step(chart, here, h, bool(stations))
            if found is None:
                return stations, _why_stuck(stations)
            place, h = found
            station = chart.station(place)
            if not 0 <= station.q <= 1:
                return stations, EDGE
            stretch = chart.stretch
            if stations and (end := _has_collapsed(stations, station.orbit)):
                return stations, end
            if stations:
                stations += _special(chart, (here, stations[-1]), (place, station))
            stations.append(station)
            orbit, q, heading = station.orbit, station.q, place.tangent * chart.units
            if end := _has_ended(stations, heading, folds):
                return stations, end
            if stretch > _MOST_STRETCH and 2 * orbit.nodes.size <= _MOST_UNKNOWNS:
                orbit, heading = _halved(chart, place)
    return stations, SPENT if budget.spent or len(stations) >= _MOST_STEPS else _why_stuck(stations)


def _step(chart: _Chart, here: Place, h: float, moving: bool) -> tuple[Place, float] | None:
    """The next place, and the length to try after it."""
    if not moving:
        found = arclength.correct(chart.equations, here.u, here.tangent, _TOLERANCE, reach=0.2)
        return (found, min(0.002, chart.anchor.amplitude / 10)) if found else None
    nodes, change = (v[:-2].reshape(chart.anchor.nodes.shape) for v in (here.u, here.tangent))
    # The equilibrium inside a cycle, and the cycle of half its period, are approached in halves so as not to pass them.
    closing = max(_closing(nodes - nodes.mean(axis=0), change), _closing(_doubling(nodes), _doubling(change)))
    h = min(h, 0.06, 1 / (_ACROSS * abs(here.tangent[-1]) + 1e-300), 0.6 / closing if closing > 0 else 1)
    while h > 1e-7:
        guess, normal = here.u + h * here.tangent, here.tangent
        guess, normal = arclength.beyond_edge(here.u, guess, 1) or (guess, normal)
        found = arclength.correct(chart.equations, guess, normal, _TOLERANCE, reach=0.5 * h)
        # Newton's method may fall onto the cycle of half the period, gone round twice.
        if found and np.ptp(_doubling(found.u[:-2].reshape(nodes.shape))) > 0.05 * np.ptp(_doubling(nodes)):
            found = Place(found.u, found.tangent * np.sign(found.tangent @ here.tangent))
            if (cosine := found.tangent @ here.tangent) > 0.93 and -1e-12 <= found.u[-1] <= 1 + 1e-12:
                found.u[-1] = np.clip(found.u[-1], 0, 1)
                return found, h * (1.7 if cosine > 0.99 else 1.1)
        h /= 2.5
    return None


def _closing(gap: Array, change: Array) -> float:
    """The relative rate at which a gap shrinks."""
    return float(-(gap * change).sum() / ((gap**2).sum() + 1e-300))


def _doubling(nodes: Array) -> Array:
    """How the two halves of an orbit differ."""
    return nodes - np.roll(nodes, len(nodes) // 2, axis=0)


def _halved(chart: _Chart, place: Place) -> tuple[Orbit, Array]:
    orbit, ahead = chart.orbit(place.u), chart.orbit(place.u + 1e-6 * place.tangent)
    nodes, later = (one.coordinates.of(one.path(2 * len(one.nodes))) for one in (orbit, ahead))
    return replace(orbit, nodes=nodes), np.r_[(later - nodes).ravel() / 1e-6, (place.tangent * chart.units)[-2:]]


def _has_collapsed(stations: list[Station], after: Orbit) -> str | None:
    """Past the point where it doubled, a branch would only retrace itself half a period later."""
    before = stations[-1].orbit
    every = len(after.nodes) // len(before.nodes)
    a, b = _doubling(before.nodes), _doubling(after.nodes[::every])
    has_passed = (a * b).sum() < 0 and np.abs(a).max() < 0.5 * before.amplitude
    if has_passed or np.abs(b).max() < min(np.abs(a).max(), 3e-3 * after.amplitude):
        return MERGES
    widest = max(station.orbit.amplitude for station in stations)
    return HOPF if after.amplitude < min(_FIRST_AMPLITUDE, widest / 4, before.amplitude * 0.999) else None


def _is_lingering(station: Station) -> bool:
    """Whether the orbit passes very close to an equilibrium."""
    orbit = station.orbit
    states = orbit.coordinates.states(orbit.nodes)
    rates = orbit.system.rhs(0.0, states.T, orbit.parameters).T
    speeds = np.abs(rates / (np.abs(states).max(axis=0) + 1e-300)).max(axis=1)
    return bool(speeds.min() < 2e-3 * speeds.max())


def _has_ended(stations: list[Station], heading: Array, folds: Sequence[float]) -> str | None:
    last = stations[-1]
    if last.q in (0, 1):
        return EDGE
    longer = last.orbit.period / min(station.orbit.period for station in stations)
    drift = abs(heading[-1]) / heading[-2] if heading[-2] > 0 else np.inf  # of the place, as the period grows e-fold
    # Towards a fold the period grows only like a power, too slowly to wait for.
    at_fold = longer > 50 and drift < 1e-3 and any(abs(last.q - q) < 2 * drift for q in folds)
    if (at_fold or (longer > 3 and drift < 1e-7)) and _is_lingering(last):
        return ENDLESS
    if abs(heading[-1]) < 1e-5 * np.abs(heading).max():
        first, now = (orbit.extremes(orbit.path(256))[1] for orbit in (stations[0].orbit, last.orbit))
        if (gone := last.orbit.coordinates.logged & (now < 1e-6 * first)).any():
            return f"{last.orbit.system.states[int(np.argmax(gone))].name} dies out on it"
    return None


def _why_stuck(stations: list[Station]) -> str:
    if len(stations) > 3:
        before, last = stations[-3], stations[-1]
        growth = np.log(last.orbit.period / before.orbit.period)
        longer = last.orbit.period / min(station.orbit.period for station in stations)
        if (
            longer > 3
            and abs(last.q - before.q) < growth * min(1e-5, last.q / 10, (1 - last.q) / 10)
            and _is_lingering(last)
        ):
            return ENDLESS
    return STUCK


def _outside(station: Station) -> int:
    return int((np.abs(station.multipliers) > 1).sum())


def _special(chart: _Chart, start: tuple[Place, Station], end: tuple[Place, Station]) -> list[Station]:
    (a, first), (b, second) = start, end

    def at(share: float) -> tuple[Place, Station]:
        place = arclength.between(chart.equations, a, b, share, _TOLERANCE / 10)
        chart.equations(place.u)
        return place, chart.station(place)

    def growth(rank: int, share: float) -> float:
        return float(np.log(abs(at(share)[1].multipliers[rank]) + 1e-300))

    found: dict[float, Station] = {}
    for rank in range(*sorted([_outside(first), _outside(second)])):
        sizes = [abs(station.multipliers[rank]) for station in (first, second)]
        if max(abs(size - 1) for size in sizes) < 10 * shooting.NEUTRAL:
            continue
        share = arclength.root(partial(growth, rank), tolerance=1e-6)
        place, station = at(share)
        multiplier = station.multipliers[rank]
        if abs(abs(multiplier) - 1) < 0.05 and not any(abs(share - other) < 1e-4 for other in found):
            turns = a.tangent[-1] * b.tangent[-1] < 0 or abs(place.tangent[-1]) < 1e-7
            real: PointType = "period_doubling" if multiplier.real < 0 else "cycle_fold" if turns else "cycle_branch"
            found[share] = replace(station, type="torus" if abs(multiplier.imag) > 1e-3 else real)
    return [found[share] for share in sorted(found)]
