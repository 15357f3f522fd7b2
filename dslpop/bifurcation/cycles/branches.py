"""All branches of cycles in one parameter, each once: from Hopf points, from runs, and from one another."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from dslpop.analysis.long_run.shooting import Lost, Orbit
from dslpop.bifurcation.cycles import ends, mesh, starts
from dslpop.bifurcation.cycles.chart import Station
from dslpop.bifurcation.cycles.following import Follower, Reach, Start, Stretch
from dslpop.bifurcation.cycles.identity import Piece, Trail
from dslpop.bifurcation.equilibria.crossings import Crossing
from dslpop.bifurcation.equilibria.tracing import CLOSED, EDGE, SPENT
from dslpop.bifurcation.family import Family
from dslpop.numerics.budget import Budget

_MOST_BRANCHES = 40
_SECONDS = 25.0  # for one branch
_SIZES = (1, 0.1, 0.01, 0.001)  # of the first step off a special point
_WHOLE = 2  # doublings up to which a branch is followed where it is unstable, too
_NARROW, _WIDE = 5e-3, 0.05  # of the range: a window that is not kept, and a cycle that counts as none
LOOSE = (ends.STUCK, SPENT, ends.UNSTABLE)


@dataclass(eq=False)
class Followed:
    """`depth` counts the changes of branch that led to it."""

    stations: list[Station]
    trail: Trail
    ends: tuple[str, str]
    depth: int

    @property
    def extremities(self) -> Iterator[tuple[Station, str]]:
        return zip((self.stations[0], self.stations[-1]), self.ends, strict=True)

    def reversed(self) -> "Followed":
        return replace(self, stations=self.stations[::-1], ends=self.ends[::-1])


class CycleBranches:
    """`crossings` are the special points of the equilibria."""

    def __init__(
        self,
        family: Family,
        crossings: list[Crossing],
        budget: Budget,
        tick: Callable[[], None],
        reach: Reach,
    ) -> None:
        self.family, self.crossings, self._reach = family, crossings, reach
        self.budget, self._tick = budget, tick
        self.followed: list[Followed] = []
        self.failures: list[tuple[float, str]] = []  # places, with what could not be followed from there
        self._folds = [c.q for c in crossings if c.type != "hopf" and 0 < c.q < 1]
        self._left: list[tuple[Station, Followed, str]] = []  # points and ends from which another branch may start

    def from_hopf(self, hopf: Crossing) -> None:
        if not any(self.hopf_at(*end) is hopf for branch in self.followed for end in branch.extremities):
            self._born(partial(starts.at_hopf, self.family, hopf), hopf.q, ends.HOPF, 0)

    def through(self, orbit: Orbit, q: float, is_window: bool = False) -> bool:
        """Follow a cycle both ways, unless it is known; in a window of chaos only while it is stable.

        Tells whether it is on a branch now. A narrow window is not kept: there is no end of them.
        """
        if self._known(orbit, q):
            return True
        if self._is_full:
            return False
        depth = max(self._reach.doublings - 1, _WHOLE + 1) if is_window else 0
        up = self._follow(starts.along(orbit, q, 1), depth)
        down = Stretch(end=CLOSED) if up.end == CLOSED else self._follow(starts.along(orbit, q, -1), depth, up.trail)
        if len(stations := down.stations[::-1] + up.stations[bool(down.stations) :]) < 2:
            return bool(up.met or down.met)
        stable = [station.q for station in stations if station.stability != "unstable"]
        if is_window and not (up.met or down.met) and np.ptp([q, *stable]) < _NARROW:
            return False
        depth = min(depth, 1) if np.ptp([q, *stable]) > _WIDE else depth
        trail = Trail(down.trail.pieces + up.trail.pieces)
        stations += stations[:1] if up.end == CLOSED else []
        self._add(Followed(stations, trail, (down.end, up.end), depth), (down.met, up.met))
        return True

    def switch(self) -> None:
        """To the branches that meet the known ones, and so on. Those nearest to being stable come first."""
        while self._left and not self._is_full:
            self._left.sort(key=lambda left: (left[1].depth, abs(left[0].multipliers[0])))
            station, branch, kind = self._left.pop(0)
            with suppress(Lost):
                self._switch(station, branch, kind)

    def _switch(self, point: Station, branch: Followed, kind: str) -> None:
        # An unstable cycle's doubles are unstable too, and in chaos there is no end of them.
        depth = branch.depth + 1 if abs(point.multipliers[0]) < 1.1 or branch.depth < 1 else self._reach.doublings + 1
        if kind not in ("period_doubling", "cycle_branch"):
            if not self.point_at(point, kind):
                self.through(starts.parent(point, kind), point.q, branch.depth > _WHOLE)
        elif depth > self._reach.doublings:
            return
        elif kind == "period_doubling":
            if 2 * point.orbit.nodes.size <= mesh.MOST_UNKNOWNS:
                self._born(partial(starts.doubled, point), point.q, ends.MERGES, depth)
        elif (numbers := starts.invader(point)) is not None:
            name = self.family.model.states[int(numbers.max(axis=0).argmax())]
            self._born(partial(starts.invaded, point, numbers), point.q, f"{name} {ends.DIES_OUT}", branch.depth)
        else:
            step = next(piece.step for piece in branch.trail.pieces if piece.ends[1].orbit is point.orbit)
            chord = (step.end.u - step.start.u) * step.chart.units
            for side in (1, -1):
                self._born(partial(starts.crossing, self.family, point, chord, side), point.q, ends.JOINS, depth)

    @property
    def _is_full(self) -> bool:
        return len(self.followed) >= _MOST_BRANCHES or self.budget.spent

    @property
    def is_cut_short(self) -> bool:
        return bool(self._left) and self._is_full

    def _known(self, orbit: Orbit, q: float) -> Piece | None:
        return next(filter(None, (branch.trail.holding(orbit, q) for branch in self.followed)), None)

    def _follow(self, start: Start, depth: int, other_half: Trail | None = None) -> Stretch:
        def known(orbit: Orbit, q: float) -> Piece | None:
            piece = other_half.holding(orbit, q) if other_half else None
            is_back = piece and other_half and not any(piece is first for first in other_half.pieces[:4])
            return piece if is_back else self._known(orbit, q)

        budget = self.budget.part(_SECONDS)
        found = Follower(self.family, self._folds, known, budget, depth > _WHOLE, self._reach).follow(start)
        self._tick()
        return found

    def _born(self, start: Callable[[float], Start], q: float, origin: str, depth: int) -> None:
        found = Stretch()
        for size in _SIZES:
            found = self._follow(start(size), depth)
            if len(found.stations) > 3 or found.met or found.end == SPENT:
                break
        if found.stations:
            self._add(Followed(found.stations, found.trail, (origin, found.end), depth), (None, found.met))
        elif found.end not in (EDGE, ends.JOINS):
            self.failures.append((q, found.end))

    def _add(self, new: Followed, met: tuple[Piece | None, Piece | None]) -> None:
        """A branch that runs into the end of another is a part of that."""
        points = [station for station in new.stations if station.type]
        is_new = True
        for piece in met:
            new = new.reversed()
            old = next((branch for branch in self.followed if any(own is piece for own in branch.trail.pieces)), None)
            if not (old and piece):
                continue
            for way in (old, old.reversed()):
                if way.ends[0] != ends.JOINS and any(s.orbit is piece.ends[1].orbit for s in way.stations[:8]):
                    self.followed.remove(old)
                    trail = Trail(new.trail.pieces + old.trail.pieces)
                    # Between its last cycle and the point where it ends, there is nothing to add but these.
                    first = new.ends[0] if way.ends[0] in LOOSE or new.ends[0] not in LOOSE else way.ends[0]
                    new = Followed(new.stations + way.stations, trail, (first, way.ends[1]), min(old.depth, new.depth))
                    is_new = False
                    break
        self.followed.append(new)
        self._left += [(s, new, s.type) for s in points if s.type in ("period_doubling", "cycle_branch")]
        for station, end in new.extremities if is_new else ():
            if end == ends.MERGES or end.endswith(ends.DIES_OUT):
                self._left.append((station, new, end))

    def hopf_at(self, station: Station, end: str) -> Crossing | None:
        def distance(hopf: Crossing) -> float:
            gaps = np.abs(station.path.mean(axis=0) - hopf.state) / hopf.face.sizes(hopf.place.u).clip(1e-300)
            return float(abs(hopf.q - station.q) + abs(hopf.period / station.orbit.period - 1) + gaps.max() / 2)

        hopfs = [c for c in self.crossings if c.type == "hopf" and distance(c) < 0.05] if end == ends.HOPF else []
        return min(hopfs, key=distance, default=None)

    def point_at(self, station: Station, end: str) -> Station | None:
        """The special point of another branch at which this one ends."""
        if not (end in (ends.MERGES, ends.JOINS) or end.endswith(ends.DIES_OUT)):
            return None
        kind, times = ("period_doubling", 2) if end == ends.MERGES else ("cycle_branch", 1)

        def distance(point: Station) -> float:
            return abs(point.q - station.q) + abs(times * point.orbit.period / station.orbit.period - 1) / 4

        points = (s for branch in self.followed for s in branch.stations if s.type == kind and distance(s) < 5e-3)
        return min(points, key=distance, default=None)
