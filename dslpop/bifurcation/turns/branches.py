"""The branches of a map's fixed points and cycles, each followed once, and those that branch off them."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from dslpop.analysis import words
from dslpop.analysis.maps.orbits import Orbit
from dslpop.analysis.results import Stability
from dslpop.bifurcation.equilibria.tracing import CLOSED
from dslpop.bifurcation.turns import switching
from dslpop.bifurcation.turns.chart import Chart
from dslpop.bifurcation.turns.family import Turns
from dslpop.bifurcation.turns.following import HALVED, End, Station, follow
from dslpop.bifurcation.turns.special import Special, halfway, special_points
from dslpop.numerics import arclength
from dslpop.numerics.arclength import Place
from dslpop.numerics.arrays import Array
from dslpop.numerics.budget import Budget

# In turns, for steps and for seasons: of a cycle that a run found, and of one that a doubling gives.
LONGEST_FOUND, LONGEST_DOUBLED = {True: 8, False: 6}, {True: 16, False: 8}
_MOST_BRANCHES = 80
_MEETS = 0.02  # of the axis, between the last orbit of a branch and the point that it joins


class Row(NamedTuple):
    station: Station
    stability: Stability
    is_special: bool = False


@dataclass(eq=False)
class Followed:
    """`joints` are the points of other branches at which its ends lie."""

    stations: list[Station]
    ends: tuple[str, str]
    points: list[Special]
    joints: list[Special | None] = field(default_factory=lambda: [None, None])

    @property
    def middle(self) -> Station:
        return self.stations[len(self.stations) // 2]

    @cached_property
    def is_constant(self) -> bool:
        return all(station.orbit.is_constant for station in self.stations)

    @cached_property
    def meaning(self) -> str:
        problem = self.middle.orbit.map.problem
        return words.meaning(problem.model, problem.named(np.where(self.middle.peaks < 1e-13, 0, 1)))

    @cached_property
    def rows(self) -> list[Row]:
        own = [(float(k), Row(s, s.orbit.stability)) for k, s in enumerate(self.stations)]
        own += [(point.position, Row(point.station, "undecided", True)) for point in self.points]
        for a, b in pairwise(self.points):  # what lies between two in one step must be judged too
            if int(a.position) == int(b.position) and (middle := halfway(a.station, b.station)):
                own.append(((a.position + b.position) / 2, Row(middle, middle.orbit.stability)))
        first, last = ([Row(joint.station, "undecided", True)] if joint else [] for joint in self.joints)
        return [*first, *(row for _, row in sorted(own, key=lambda pair: pair[0])), *last]

    def has(self, orbit: Orbit, q: float) -> bool:
        chart, places = self.middle.chart, [station.place for station in self.stations]
        along = [station.q for station in self.stations]
        if chart.count != len(orbit.points) or not min(along) - 1e-4 <= q <= max(along) + 1e-4:
            return False
        return any(chart.passes_through(places, u) for u in chart.rotations(orbit, q))


class Branches:
    """Without `cycles`, only the orbits of one turn are followed."""

    def __init__(self, turns: Turns, scale: Array, cycles: bool, budget: Budget, tick: Callable[[], None]) -> None:
        self.turns, self.scale, self.budget, self._tick = turns, scale, budget, tick
        self._found, self._doubled = (most[turns.is_step] if cycles else 1 for most in (LONGEST_FOUND, LONGEST_DOUBLED))
        self.followed = list[Followed]()
        self.sides: dict[Special, float] = {}  # by crossing: above zero if the other branch lies to one side of it
        self.lines = list[Special]()  # where a whole line of orbits meets a branch
        self.is_cut_short = self.lacks_some = False
        self._waiting = deque[Special]()

    def add(self, orbit: Orbit, q: float) -> bool:
        """Tells whether it lies on a branch now."""
        branch = self._through(orbit, q, self._found)
        while self._waiting:
            self._switch(self._waiting.popleft())
        return branch is not None

    def _known(self, orbit: Orbit, q: float) -> Followed | None:
        return next((branch for branch in self.followed if branch.has(orbit, q)), None)

    def _has_room(self) -> bool:
        self.is_cut_short |= self.budget.spent or len(self.followed) >= _MOST_BRANCHES
        return not self.is_cut_short

    def _through(self, orbit: Orbit, q: float, longest: int) -> Followed | None:
        if (known := self._known(orbit, q)) or len(orbit.points) > longest or not self._has_room():
            return known
        chart = Chart.through(self.turns, len(orbit.points), orbit.points[0], self.scale)
        u = np.r_[chart.coordinates(orbit.points[0]), q]
        first = Station.at(chart, arclength.correct(chart.equations, u, np.eye(len(u))[-1], chart.tolerance, 1e-2))
        if first is None:
            self.lacks_some = True
            return None
        ahead, end = follow(first, self.budget, self._tick)
        back, start = ([first], end) if end.why == CLOSED else follow(_turned(first), self.budget, self._tick)
        return self._keep([*map(_turned, back[:0:-1]), *ahead], start, end)

    def _keep(self, stations: list[Station], start: End, end: End, origin: Special | None = None) -> Followed | None:
        middle = stations[len(stations) // 2]
        if len(stations) < 2 or (known := self._known(middle.orbit, middle.q)):
            self.lacks_some |= len(stations) < 2
            return None if len(stations) < 2 else known
        branch = Followed(stations, (start.why, end.why), special_points(stations))
        self.followed.append(branch)
        self._waiting += branch.points
        branch.joints = [origin or self._joint(start, stations[0].q), self._joint(end, stations[-1].q)]
        return branch

    def _joint(self, end: End, q: float) -> Special | None:
        other = end.meets and self._through(end.meets, q, len(end.meets.points))
        kind = "period_doubling" if end.why == HALVED else "invasion"
        near = [p for p in (other.points if other else ()) if p.kind == kind and abs(p.station.q - q) < _MEETS]
        return min(near, key=lambda point: abs(point.station.q - q), default=None)

    def _switch(self, point: Special) -> None:
        if point.kind == "crossing":
            sides = [side for side in switching.across(point) if side]
            if sides and all(abs(side.q - point.station.q) < 1e-10 for side in sides):
                self.lines.append(point)
                return
            if len(sides) == 2:
                self.sides[point] = (sides[0].q - point.station.q) * (sides[1].q - point.station.q)
            for side in (side for side in sides if 0 < side.q < 1):
                self._through(side.orbit, side.q, side.chart.count)
        elif not any(point in branch.joints for branch in self.followed) and (first := self._first_beside(point)):
            start = End(HALVED if point.kind == "period_doubling" else "it meets the branch that it invades")
            stations, end = follow(first, self.budget, self._tick)
            self._keep(stations, start, end, point)

    def _first_beside(self, point: Special) -> Station | None:
        station = point.station
        matters = station.chart.count == 1 or station.radius < 1.001
        if point.kind == "period_doubling" and matters and 2 * station.chart.count <= self._doubled:
            first = switching.doubled(point)
        elif point.kind == "invasion" and matters:
            first = switching.invaded(point)
        else:
            return None
        self.lacks_some |= first is None
        if first and abs(first.place.tangent[-1]) < 1e-11:
            self.lines.append(point)
            return None
        return first if first and 0 < first.q < 1 and self._has_room() else None


def _turned(station: Station) -> Station:
    return replace(station, place=Place(station.place.u, -station.place.tangent))
