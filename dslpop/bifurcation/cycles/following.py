"""One branch of limit cycles, from a good guess to its end."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np

from dslpop.analysis.long_run.shooting import Lost, Orbit
from dslpop.bifurcation.cycles import ends, mesh, special
from dslpop.bifurcation.cycles.chart import Chart, Station, Step
from dslpop.bifurcation.cycles.ends import Halves
from dslpop.bifurcation.cycles.identity import Piece, Trail
from dslpop.bifurcation.equilibria.tracing import CLOSED, EDGE, SPENT
from dslpop.bifurcation.family import Family
from dslpop.numerics import arclength
from dslpop.numerics.arclength import Place
from dslpop.numerics.arrays import Array
from dslpop.numerics.budget import Budget

_MOST_STEPS = 900
_ACROSS = 40  # steps at least, from one end of the range to the other; half as many for a curve, which is smoothed
_LONGEST, _LONGEST_STRAIGHT = 0.06, 0.25
_NEARLY_NEUTRAL = 0.004
_MERGED = 3e-3  # of the amplitude: how the halves of a cycle differ when it has become one of half the period


@dataclass(frozen=True)
class Start:
    """`heading` is in unscaled nodes, period and place."""

    orbit: Orbit
    q: float
    heading: Array


@dataclass(frozen=True)
class Reach:
    """How far cycles are followed: through so many doublings, within a span of places, and towards a loop until the
    place moves by no more than `drift` as the period grows e-fold."""

    doublings: int = 4
    span: tuple[float, float] = (0, 1)
    drift: float = 1e-7


@dataclass
class Stretch:
    """`met` is the piece of another branch that it has run into."""

    stations: list[Station] = field(default_factory=list)
    trail: Trail = field(default_factory=Trail)
    end: str = ends.STUCK
    met: Piece | None = None


@dataclass(frozen=True)
class Follower:
    """`folds` are the places at which an equilibrium has an eigenvalue of zero. `known` finds a cycle on other
    branches. One that is `brief` leaves a cycle soon after it has become unstable."""

    family: Family
    folds: Sequence[float]
    known: Callable[[Orbit, float], Piece | None]
    budget: Budget
    brief: bool = False
    reach: Reach = field(default_factory=Reach)

    def follow(self, start: Start) -> Stretch:
        found = Stretch()
        with suppress(Lost):
            found.end = self._go(start, found)
        if found.end == ends.STUCK:
            found.end = ends.why_stuck(found.stations)
        found.stations = special.without_flickers(found.stations, found.end == ends.STUCK)
        return found

    def _go(self, start: Start, found: Stretch) -> str:
        stations, chart = found.stations, Chart(self.family, start.orbit)
        here = chart.place(start.q, start.heading)
        if not (place := chart.corrected(here.u, here.tangent, 0.2)):
            return ends.STUCK
        if not -1e-12 <= place.u[-1] <= 1 + 1e-12:
            return EDGE
        station, h = chart.station(place), min(0.002, chart.anchor.amplitude / 10)
        while True:
            if met := self.known(station.orbit, station.q):
                found.met = met
                return ends.JOINS
            if len(stations) > 12 and Trail(found.trail.pieces[-1:]).holding(stations[0].orbit, stations[0].q):
                return CLOSED
            stations.append(station)
            if (k := special.hidden_fold(stations)) is not None:
                stations[k] = replace(stations[k], type="cycle_fold", edge=True)
            if end := ends.reached(stations, self.folds, self.reach.drift) or self._gives_up(stations):
                return end

            segments = chart.segments
            for recut, shortest in ((mesh.adapted, 0.05), (mesh.shaken, 0), (mesh.adapted, 0)):
                orbit, (heading,) = recut(station.orbit, segments, station.heading[None])
                chart = Chart(self.family, orbit)
                here = chart.place(station.q, heading)
                halves = Halves.if_alike(station, orbit)
                if moved := _step(chart, here, min(h, longest_step(chart, here, station, halves)), shortest, halves):
                    break
            else:
                return ends.STUCK
            place, h, gap = moved
            before, station, segments = station, chart.station(place), chart.segments
            if halves and gap < min(halves.gap, _MERGED * station.amplitude):
                return ends.MERGES
            if ends.has_shrunk(stations, station):
                return ends.HOPF if station.amplitude > before.amplitude / 20 else ends.STUCK  # on an equilibrium
            step = Step(chart, here, place)
            h = min(h, float(np.linalg.norm(place.u - here.u)) * _until_neutral(before, station))
            inner = special.within(step, before, station)
            stations += [point for _, point in inner]
            for (low, first), (high, second) in pairwise([(0.0, before), *inner, (1.0, station)]):
                found.trail.add(Piece(step, (low, high), (first, second)))
            chart.segments = segments

    def _gives_up(self, stations: list[Station]) -> str | None:
        if self.brief and len(stations) > 3 and all(station.stability == "unstable" for station in stations[-3:]):
            return ends.UNSTABLE
        if not self.reach.span[0] <= stations[-1].q <= self.reach.span[1]:
            return EDGE
        return SPENT if self.budget.spent or len(stations) >= _MOST_STEPS else None


def longest_step(chart: Chart, here: Place, station: Station, halves: Halves | None) -> float:
    """The equilibrium inside a cycle, and the cycle of half its period, are approached in halves, not passed."""
    nodes, change = chart.nodes(here.u), chart.nodes(here.tangent)
    closing = _closing(nodes - nodes.mean(axis=0), change) if chart.anchor.amplitude > station.amplitude / 2 else 0
    if halves:
        later = halves.of(chart.orbit(here.u + 1e-6 * here.tangent))
        closing = max(closing, _closing(halves.gaps, (later - halves.gaps) / 1e-6))
    across = np.abs(here.tangent[-chart.opened :]).max()
    return float(min(chart.opened / (_ACROSS * across + 1e-300), 0.6 / closing if closing > 0 else 1))


def _step(
    chart: Chart, here: Place, h: float, shortest: float, halves: Halves | None
) -> tuple[Place, float, float] | None:
    """The next place, the length to try after it, and how far its halves are apart. `shortest` is a share of `h`."""
    shortest = max(h * shortest, 1e-7)
    while h > shortest:
        guess, normal = here.u + h * here.tangent, here.tangent
        guess, normal = arclength.beyond_edge(here.u, guess, 1) or (guess, normal)
        found = chart.corrected(guess, normal, 0.5 * h)
        if found and -1e-12 <= found.u[-1] <= 1 + 1e-12 and (cosine := abs(found.tangent @ here.tangent)) > 0.85:
            found = Place(found.u, found.tangent * np.sign(found.tangent @ here.tangent))
            found.u[-1] = np.clip(found.u[-1], 0, 1)
            gap = float(np.abs(halves.of(chart.orbit(found.u))).max()) if halves else np.inf
            # Newton's method may fall onto the cycle of half the period, gone round twice.
            if not halves or gap > 0.05 * halves.gap:
                longest = _LONGEST_STRAIGHT if cosine > 0.999 else _LONGEST
                return found, min(h * (1.7 if cosine > 0.985 else 1.25 if cosine > 0.93 else 0.9), longest), gap
        h /= 2.5
    return None


def _until_neutral(before: Station, now: Station) -> float:
    """In steps like the last. Where a multiplier is 1 another branch may be near, and a long step would land on it."""
    earlier, gap = (special.distance(1, station) for station in (before, now))
    gain = abs(earlier) - abs(gap) if earlier * gap > 0 and abs(gap) < 1 else 0
    return max(0.7 * abs(gap), _NEARLY_NEUTRAL) / gain if gain > 0 else np.inf


def _closing(gap: Array, change: Array) -> float:
    """The relative rate at which a gap shrinks."""
    return float(-(gap * change).sum() / ((gap**2).sum() + 1e-300))
