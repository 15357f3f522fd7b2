"""Following an orbit of a map in one direction, until its branch ends."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dslpop.analysis import words
from dslpop.analysis.maps.orbits import Orbit, refined
from dslpop.bifurcation.cycles.ends import DIES_OUT, UNSTABLE
from dslpop.bifurcation.equilibria.tracing import CLOSED, EDGE, SPENT, STUCK
from dslpop.bifurcation.turns.chart import Chart
from dslpop.numerics import arclength
from dslpop.numerics.arclength import Place
from dslpop.numerics.arrays import Array, Complexes
from dslpop.numerics.budget import Budget

HALVED, GROWS = "it meets the orbit of half its period", "it grows without bound"
_LONGEST, _WIDEST = 0.25, 0.02  # a step, and its part along the axis
_MOST_STEPS = 600
_FAR = 1e8  # times a state's scale
_WILD = 40.0  # a multiplier beyond which a cycle is not expected to become stable again


@dataclass(frozen=True, eq=False)
class Station:
    chart: Chart
    place: Place
    orbit: Orbit

    @staticmethod
    def at(chart: Chart, place: Place | None) -> "Station | None":
        orbit = place and chart.orbit(place.u)
        return Station(chart, place, orbit) if place and orbit else None

    @property
    def q(self) -> float:
        return float(self.place.u[-1])

    @cached_property
    def multipliers(self) -> Complexes:
        """Among the states that are present."""
        return self.orbit.multipliers_within(self.chart.present)

    @cached_property
    def radius(self) -> float:
        return float(np.abs(self.multipliers).max(initial=0))

    @cached_property
    def split(self) -> float:
        """How far it is from an orbit of half its period."""
        points, count = self.orbit.points, self.chart.count
        if count % 2:
            return np.inf
        gaps = self.chart.coordinates(points[count // 2]) - self.place.u[:-1]
        return float(np.abs(gaps).max(initial=0))

    @cached_property
    def peaks(self) -> Array:
        return np.abs(self.orbit.course).max(axis=1) / self.chart.scale


class End(NamedTuple):
    why: str
    meets: Orbit | None = None  # on another branch, close to where this one joins it


def follow(first: Station, budget: Budget, tick: Callable[[], None], step: float = 0.02) -> tuple[list[Station], End]:
    chart, stations = first.chart, [first]

    def longest(place: Place) -> float:
        most = min(_LONGEST, _WIDEST / max(abs(place.tangent[-1]), 1e-9))
        if len(stations) < 2:
            return min(most, step, first.split)
        a, b = stations[-2:]
        # Multipliers change quickly along a long cycle, and the orbit of half the period solves the same equations.
        change = abs(b.radius - a.radius) / max(1, a.radius) / 0.4
        change = max(change, abs(b.split - a.split) / b.split / 0.6 if np.isfinite(a.split + b.split) else 0)
        return min(most, float(np.linalg.norm(b.place.u - a.place.u)) / max(change, 0.2))

    for place in arclength.follow(chart.equations, first.place, 1, longest, chart.tolerance, 0.0):
        if (station := Station.at(chart, place)) is None or station.split < 100 * chart.tolerance:
            break
        if np.array_equal(place.u, stations[-1].place.u):
            continue
        stations.append(station)
        tick()
        if end := End(SPENT) if budget.spent or len(stations) > _MOST_STEPS else _end(stations):
            return stations, end
    return stations, End(STUCK if 1e-9 < stations[-1].q < 1 - 1e-9 else EDGE)


def _end(stations: list[Station]) -> End | None:
    before, last = stations[-2:]
    chart, orbit = last.chart, last.orbit
    turn, y = orbit.map, orbit.points[0]
    if not 0 < last.q < 1:
        return End(EDGE)
    if last.peaks.max() > _FAR:
        return End(GROWS)
    faint = 1e-7 if turn.system.discrete else 1e-5
    falling = chart.present & chart.turns.relative & (last.peaks < 0.9 * before.peaks)
    if (falling & (last.peaks < faint)).any() and (abs(last.place.tangent[-1]) < 1e-3 or y[falling].min() < 1e-200):
        gone = falling & (last.peaks < 1000 * faint)
        names = [name for name, is_gone in zip(turn.problem.model.states, gone, strict=True) if is_gone]
        without = refined(turn, np.where(gone, 0, y), chart.count, orbit.parameters, chart.scale)
        return End(f"{words.called(turn.problem.model, names[:1])} {DIES_OUT}", without)
    if last.split < 0.8 * before.split and np.abs(last.multipliers - 1).min(initial=1) < 0.03:
        half = refined(turn, y, chart.count // 2, orbit.parameters, chart.scale)
        if half and np.abs(half.multipliers + 1).min() < 0.02:
            return End(HALVED, half)
    if chart.count > 1 and last.radius > max(_WILD, before.radius):
        return End(UNSTABLE)
    for u in chart.rotations(stations[0].orbit, stations[0].q) if len(stations) > 6 else ():
        if chart.passes_through([before.place, last.place], u) and _has_left(stations):
            stations[-1] = Station.at(chart, Place(u, last.place.tangent)) or last  # so that no part is there twice
            return End(CLOSED)
    return None


def _has_left(stations: list[Station]) -> bool:
    """The tolerance alone would take a few tiny steps for a return."""
    return bool(np.ptp([station.place.u for station in stations], axis=0).max() > 1e-3)
