"""All curves of a map: from the special points on lines across it, and on lines beside the curves' own points."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from dslpop.analysis.long_run.shooting import Orbit
from dslpop.bifurcation.cycles import starts
from dslpop.bifurcation.cycles.branches import CycleBranches
from dslpop.bifurcation.cycles.chart import Station
from dslpop.bifurcation.cycles.described import Described
from dslpop.bifurcation.cycles.following import Reach
from dslpop.bifurcation.equilibria.branches import Branches
from dslpop.bifurcation.equilibria.crossings import Crossing
from dslpop.bifurcation.equilibria.faces import Face
from dslpop.bifurcation.equilibria.seeds import Window, critical_values
from dslpop.bifurcation.family import Family
from dslpop.bifurcation.maps import cycles, equilibria, lines
from dslpop.bifurcation.maps.cycles import CycleCurve
from dslpop.bifurcation.maps.equilibria import Critical, Point, SteadyCurve
from dslpop.bifurcation.results import PointType
from dslpop.language.diagnostics import SpecError
from dslpop.numerics import arclength
from dslpop.numerics.arclength import Place
from dslpop.numerics.arrays import Array
from dslpop.numerics.budget import Budget

_SECONDS, _CYCLE_SECONDS = 60.0, 45.0  # for the curves of equilibria, and for all that has to do with cycles
_LINE_SECONDS, _CURVE_SECONDS = 4.0, 8.0  # for the cycles on one line, and for one of their curves
_GLANCE_SECONDS = 0.2
_DOUBLINGS = 2
_ALONG_CURVE, _ON_CURVE, _AT_POINT = 4e-5, 3e-4, 0.05  # of the map's side
_BORN: dict[str, PointType] = {"bautin": "cycle_fold", "bogdanov_takens": "infinite_period"}


class Line(NamedTuple):
    """Along axis k, with the other coordinate fixed."""

    k: int
    other: float
    span: tuple[float, float] = (0, 1)


def on_line(k: int, other: float, place: float) -> Array:
    """The point of a line along axis k."""
    return np.array([other, place] if k else [place, other])


class Curves:
    def __init__(self, family: Family, tick: Callable[[], None]) -> None:
        self.family, self._tick = family, tick
        self.steady, self.cyclic = list[SteadyCurve](), list[CycleCurve]()
        self.budget, self.cycle_budget = Budget(_SECONDS), Budget(_CYCLE_SECONDS)
        self.sections: dict[Line, CycleBranches] = {}
        self.is_cut_short = False
        self._scale: Any = None
        self._window: Window | None = None
        self._tried: set[tuple[float, ...]] = set()

    @property
    def points(self) -> list[Point]:
        """Each once, although two curves meet in some."""
        found: list[Point] = []
        for point in (point for curve in self.steady for point in curve.points):
            alike = (other for other in found if (other.type, other.face.key) == (point.type, point.face.key))
            found += [] if any(np.abs(other.u - point.u).max() < 1e-4 for other in alike) else [point]
        return found

    @property
    def lines(self) -> list[Array]:
        """Those of the equilibria first."""
        return [curve.line for curve in self.steady] + [curve.line for curve in self.cyclic]

    def scan(self, k: int, other: float) -> None:
        """For the curves of equilibria that cross a line."""
        section = self.family.along(k, [other, other])
        branches = Branches(section, critical_values(section), self._tick, self.budget.part(_SECONDS / 4), True)
        self._scale = branches.scale if self._scale is None else self._scale
        self._window = self._window or branches.sample.window
        for crossing in branches.crossings():
            if crossing.type:
                self._add(crossing.type, crossing.state, on_line(k, other, crossing.q))
        self.is_cut_short |= self.budget.spent

    def _add(self, kind: PointType, y: Array, q: Array) -> None:
        face = Face(self.family, self.family.problem_at(q.tolist()), y, self._scale)
        critical, u = Critical(face, kind), face.coordinates(y, q)
        alike = (c for c in self.steady if c.critical.face.key == face.key and (c.type == "hopf") == (kind == "hopf"))
        if any(arclength.passes_through(critical.equations, curve.places, u, 1e-4) for curve in alike):
            return
        if curve := equilibria.traced(
            face, kind, u, self.budget, lambda y: bool(self._window and not self._window.holds(y))
        ):
            self.steady.append(curve)
        self._tick()

    def from_points(self) -> None:
        """A Hopf curve ends at each Bogdanov-Takens point, however short it is."""
        for point in (point for point in self.points if point.type == "bogdanov_takens"):
            hopfs = (own for curve in self.steady if curve.type == "hopf" for own in curve.points)
            if not any(np.abs(own.u[-2:] - point.u[-2:]).max() < 1e-5 for own in hopfs):
                for u in equilibria.hopf_beside(point):
                    with suppress(SpecError):
                        self._add("hopf", point.face.state(u), u[-2:])

    def begin_cycles(self) -> None:
        self.cycle_budget = Budget(_CYCLE_SECONDS)

    def section(self, line: Line) -> CycleBranches:
        """The cycles on a line, from the Hopf curves that cross it. Raises SpecError."""
        if line not in self.sections:
            self.sections[line] = self._cycles_on(line, _LINE_SECONDS)
            self.sections[line].switch()
        return self.sections[line]

    def through(self, line: Line, orbits: list[Orbit], q: Array, is_window: bool) -> CycleBranches:
        """The section, with these cycles that runs have found on it."""
        section = self.section(line)
        section.budget = self.cycle_budget.part(_LINE_SECONDS)
        for orbit in orbits:
            section.through(orbit, float(q[line.k]), is_window)
        section.switch()
        return section

    def glance(self, line: Line) -> CycleBranches:
        """Like `section`, for a short line from which no curve is to start."""
        return self._cycles_on(line, _GLANCE_SECONDS)

    def _cycles_on(self, line: Line, seconds: float) -> CycleBranches:
        family, (low, high) = self.family.along(line.k, [line.other] * 2), line.span
        crossings = sorted(self._crossings(family, line), key=lambda crossing: crossing.q)
        reach = Reach(_DOUBLINGS, line.span, cycles.DRIFT / 3)
        found = CycleBranches(family, crossings, self.cycle_budget.part(seconds), self._tick, reach)
        for hopf in (c for c in crossings if c.type == "hopf" and not c.degenerate and low <= c.q <= high):
            found.from_hopf(hopf)
        return found

    def _crossings(self, family: Family, line: Line) -> Iterator[Crossing]:
        problem = None
        for curve in self.steady:
            for place in curve.across(*line):
                y, q = curve.critical.face.state(place.u), float(place.u[line.k - 2])
                face = Face(family, problem := problem or family.problem_at([q]), y, self._scale)
                frequency = max(curve.critical.squared_frequency(place.u), 0) ** 0.5 if curve.type == "hopf" else 0
                is_flat = curve.type == "hopf" and (not frequency or set(curve.criticality or ()) == {"degenerate"})
                yield Crossing(face, Place(u := face.coordinates(y, [q]), 0 * u), curve.type, 1j * frequency, is_flat)

    def extend(self) -> bool:
        """By the special points of cycles on the lines so far. Tells whether there is a new curve."""
        before = sum(len(curve.line) for curve in self.cyclic)
        for (k, other, _), section in list(self.sections.items()):
            described = Described(section)
            for station in described.special():
                q = on_line(k, other, station.q)
                if self._is_new(station, q) and _can_be_followed(station, described):
                    self._tried.add((*q.tolist(), station.orbit.period))
                    budget = self.cycle_budget.part(_CURVE_SECONDS)
                    if curve := cycles.followed(self.family, k, station, q, partial(self._has, station.type), budget):
                        self._keep(curve)
                    self._tick()
        self.is_cut_short |= bool(self.sections) and self.cycle_budget.spent
        return sum(len(curve.line) for curve in self.cyclic) != before

    def _is_new(self, station: Station, q: Array) -> bool:
        if (*q.tolist(), station.orbit.period) in self._tried or self.cycle_budget.spent:
            return False
        return not self._has(station.type, q, _ON_CURVE)

    def _has(self, kind: PointType | None, q: Array, within: float = _ALONG_CURVE) -> bool:
        return any(curve.type == kind and lines.nearest(curve.line, q)[0] < within for curve in self.cyclic)

    def _keep(self, new: CycleCurve) -> None:
        """Joined to a curve whose end it has run into, and drawn on to the points at which it is born."""
        for _ in range(2):
            new = new.reversed()
            for old in [curve for curve in self.cyclic if curve.type == new.type]:
                for way in (old, old.reversed()):
                    gap, place = lines.nearest(new.line, way.line[0])
                    if gap < _ON_CURVE and 0 < place >= len(new.line) - 1 - 3 * lines.FINER and old in self.cyclic:
                        self.cyclic.remove(old)
                        line = np.vstack([new.line[: int(np.ceil(place))], way.line])
                        new = replace(new, line=line, is_lost=(new.is_lost[0], way.is_lost[1]))
        for point in (point for point in self.points if _BORN.get(point.type) == new.type):
            gaps = np.linalg.norm(new.line[[0, -1]] - point.u[-2:], axis=1)
            if 0 < gaps.min() < min(_AT_POINT, 3 * lines.nearest(new.line, point.u[-2:])[0]):
                new = new.reversed() if gaps[0] < gaps[1] else new
                new = replace(new, line=np.vstack([new.line, point.u[-2:]]), is_lost=(new.is_lost[0], False))
        self.cyclic.append(new)

    @property
    def lost(self) -> Iterator[tuple[PointType, Array]]:
        """The ends of curves of cycles that could not be followed further, and lie on no other curve."""
        for curve in self.cyclic:
            others = [line for line in self.lines if line is not curve.line]
            for q, is_lost in zip(curve.line[[0, -1]], curve.is_lost, strict=True):
                if is_lost and not any(lines.nearest(line, q)[0] < lines.TOUCHES for line in others):
                    yield curve.type, q

    def wanted_lines(self) -> Iterator[Line]:
        """Across each Hopf curve that no line has met, and beside each point whose curve of cycles is missing."""
        for curve in (curve for curve in self.steady if curve.type == "hopf"):
            line = curve.line
            if not any(np.ptp(np.sign(line[:, 1 - k] - other)) for k, other, _ in self.sections):
                yield _across(line, len(line) // 2, 1)
            along = np.r_[0, np.cumsum(np.linalg.norm(np.diff(line, axis=0), axis=1))]
            for point in curve.points:
                here = np.interp(lines.nearest(line, point.u[-2:])[1], np.arange(len(line)), along)
                for away in np.outer([0.04, 0.012], [1, -1]).ravel() * min(1, 5 * along[-1]):
                    tips = (c.line[end] for c in self.cyclic if c.type == _BORN[point.type] for end in (0, -1))
                    if 0 < here + away < along[-1] and not any(np.abs(t - point.u[-2:]).max() < 1e-5 for t in tips):
                        yield _across(line, int(np.searchsorted(along, here + away)), 3 * abs(away))


def _across(line: Array, index: int, reach: float) -> Line:
    chord = np.abs(line[index] - line[index - 1])
    k = int(chord[0] > chord[1])
    middle = ((line[index] + line[index - 1]) / 2).tolist()
    return Line(k, middle[1 - k], (middle[k] - reach, middle[k] + reach))


def _can_be_followed(station: Station, described: Described) -> bool:
    """A cycle that ends at a fold has that fold's curve. Where two branches cross, the equations are singular."""
    if station.type == "infinite_period":
        return not described.fold_on(station)
    return station.type != "cycle_branch" or starts.invader(station) is not None
