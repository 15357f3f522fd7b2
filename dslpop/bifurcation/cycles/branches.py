"""All branches of cycles in one parameter: from each Hopf point, and from the cycles that runs settle on."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from dslpop.analysis import words
from dslpop.analysis.long_run import shooting
from dslpop.analysis.long_run.shooting import Lost, Orbit
from dslpop.bifurcation.cycles import following
from dslpop.bifurcation.cycles.following import Station
from dslpop.bifurcation.equilibria.crossings import Crossing
from dslpop.bifurcation.equilibria.tracing import EDGE
from dslpop.bifurcation.family import Family
from dslpop.bifurcation.results import Branch, Series, SpecialPoint
from dslpop.numerics.arrays import Array
from dslpop.numerics.budget import Budget

_MOST_BRANCHES = 12
_SECONDS = 12.0  # for one branch
_PATH = 256


@dataclass
class _Followed:
    stations: list[Station]
    ends: tuple[str, str]
    hopfs: tuple[Crossing | None, Crossing | None] = (None, None)

    @property
    def extremities(self) -> tuple[Station, Station]:
        return self.stations[0], self.stations[-1]

    def reversed(self) -> "_Followed":
        return _Followed(self.stations[::-1], self.ends[::-1], self.hopfs[::-1])


class CycleBranches:
    def __init__(self, family: Family, crossings: list[Crossing], budget: Budget, tick: Callable[[], None]) -> None:
        self.family, self._budget, self._tick = family, budget, tick
        self._crossings = crossings
        self.followed: list[_Followed] = []
        self._folds = [c.q for c in crossings if c.type != "hopf" and 0 < c.q < 1]
        self._notes: list[str] = []

    @property
    def notes(self) -> list[str]:
        reported = self.family.axes[0].reported
        return self._notes + [
            f"A branch of cycles could not be followed beyond {reported(station.q):.6g}, and may well go on."
            for branch in self.followed
            for station, end in zip(branch.extremities, branch.ends, strict=True)
            if end in (following.STUCK, following.SPENT)
        ]

    def from_hopf(self, hopf: Crossing) -> None:
        if any(hopf is other for branch in self.followed for other in branch.hopfs):
            return
        stations, end = following.from_hopf(self.family, hopf, self._budget.part(_SECONDS), self._folds)
        if stations:
            self._add(_Followed(stations, (following.HOPF, end), (hopf, self._hopf_at(stations[-1], end))), 0)
        elif end != EDGE:
            value = self.family.axes[0].reported(hopf.q)
            self._notes.append(f"The cycles from the Hopf point at {value:.6g} could not be followed: {end}.")
        self._tick()

    def through(self, orbit: Orbit, q: float) -> bool:
        """Follow a cycle both ways, unless it is known. Tells whether it was new."""
        if any(self._holds(branch, orbit, q) for branch in self.followed):
            return False
        if len(self.followed) >= _MOST_BRANCHES or self._budget.spent:
            self._leave(orbit, q)
            return False
        halves = []
        for side in (-1, 1):
            heading = np.r_[np.zeros(orbit.nodes.size + 1), side]
            halves.append(
                following.follow(self.family, orbit, q, heading, self._budget.part(_SECONDS / 2), self._folds)
            )
            self._tick()
        (down, low), (up, high) = halves
        if stations := down[::-1] + up[bool(down) :]:
            hopfs = self._hopf_at(stations[0], low), self._hopf_at(stations[-1], high)
            self._add(_Followed(stations, (low, high), hopfs), max(len(down) - 1, 0))
        else:
            self._leave(orbit, q)
        return bool(stations)

    def _add(self, new: _Followed, start: int) -> None:
        """A branch that runs on into one that was given up is joined to it, or their cycles would count twice."""
        for index, old in enumerate(self.followed):
            for way in (old, old.reversed()):
                loose = way.stations[0]
                if way.ends[0] not in (following.HOPF, following.MERGES, EDGE) and self._holds(
                    new, loose.orbit, loose.q
                ):
                    meets = int(np.argmin([_distance(station, loose) for station in new.stations]))
                    if meets < start:
                        new, meets = new.reversed(), len(new.stations) - 1 - meets
                    stations = new.stations[:meets] + way.stations
                    self.followed[index] = _Followed(stations, (new.ends[0], way.ends[1]), (new.hopfs[0], way.hopfs[1]))
                    return
        self.followed.append(new)

    def _leave(self, orbit: Orbit, q: float) -> None:
        value = self.family.axes[0].reported(q)
        self._notes.append(f"At {value:.6g} there is a cycle of period {orbit.period:.4g} that was not followed.")

    def _holds(self, branch: _Followed, orbit: Orbit, q: float) -> bool:
        for a, b in pairwise(branch.stations):
            if min(a.q, b.q) <= q <= max(a.q, b.q) and abs(np.log(a.orbit.period / orbit.period)) < 0.4:
                nearest = min((a, b), key=lambda station: abs(station.q - q) + bool(station.type))
                guess = replace(nearest.orbit, parameters=orbit.parameters, totals=orbit.totals)
                if a.orbit.nodes.shape == b.orbit.nodes.shape and a.q != b.q:
                    share = (q - a.q) / (b.q - a.q)
                    nodes = a.orbit.nodes + share * (b.orbit.nodes - a.orbit.nodes)
                    guess = replace(
                        guess, nodes=nodes, period=a.orbit.period * (b.orbit.period / a.orbit.period) ** share
                    )
                try:
                    own, tolerance = shooting.refine(guess)[0], 1e-5
                except Lost:
                    own, tolerance = guess, 0.05
                peaks, theirs = (one.path(_PATH).max(axis=0) for one in (own, orbit))
                same_peaks = np.allclose(peaks, theirs, rtol=0.02 + tolerance, atol=0)
                if same_peaks and abs(own.period / orbit.period - 1) < tolerance:
                    return True
        # Between a Hopf point and the first cycle that was computed from it.
        return any(
            hopf and (hopf.q - q) * (station.q - q) <= 0 and abs(station.orbit.period / orbit.period - 1) < 0.02
            for hopf, station in zip(branch.hopfs, branch.extremities, strict=True)
        )

    def _hopf_at(self, station: Station, end: str) -> Crossing | None:
        def distance(hopf: Crossing) -> float:
            return abs(hopf.q - station.q) + abs(hopf.period / station.orbit.period - 1)

        hopfs = [c for c in self._crossings if c.type == "hopf" and distance(c) < 0.05]
        return min(hopfs, key=distance, default=None) if end == following.HOPF else None

    def stable_at(self, q: float) -> list[str]:
        """The meaning of each stable cycle there."""
        found = []
        for branch in self.followed:
            rows = self._rows(branch)
            for (a, first), (b, second) in pairwise(rows):
                if min(a, b) <= q < max(a, b) and "unstable" not in (first, second) and "stable" in (first, second):
                    found.append(self._meaning(branch))
        return found

    def is_undecided_at(self, q: float) -> bool:
        """Whether a cycle there has its multipliers too close to the unit circle to tell."""
        pairs = (pair for branch in self.followed for pair in pairwise(self._rows(branch)))
        return any(min(a, b) <= q < max(a, b) and first == second == "undecided" for (a, first), (b, second) in pairs)

    def _rows(self, branch: _Followed) -> list[tuple[float, Any]]:
        rows = [(s.q, "undecided" if s.type else shooting.stability_of(s.multipliers)) for s in branch.stations]
        for side, (hopf, end) in enumerate(zip(branch.hopfs, branch.ends, strict=True)):
            if hopf or end == following.ENDLESS:
                q = hopf.q if hopf else self._endless_at(branch.stations[-side])
                rows.insert(len(rows) * side, (q, "undecided"))
        return rows

    def _snapped(self, q: float) -> float:
        """Within its own error of a special point of equilibria, a cycle's is at the same value."""
        return next((c.q for c in self._crossings if abs(c.q - q) < 1e-8), q)

    def _endless_at(self, station: Station) -> float:
        """A cycle that slows down at a fold of equilibria ends exactly there."""
        states = station.orbit.coordinates.states(station.orbit.nodes)
        for fold in (c for c in self._crossings if c.type not in ("hopf", None)):
            gaps = np.abs(states - fold.state) / (np.abs(states).max(axis=0) + 1e-300)
            if abs(fold.q - station.q) < 1e-3 and gaps.max(axis=1).min() < 0.01:
                return fold.q
        return station.q

    def _meaning(self, branch: _Followed) -> str:
        orbit = branch.stations[0].orbit
        return words.meaning(self.family.model, self._named(~orbit.coordinates.absent))

    def _named(self, values: Any) -> dict[str, float]:
        return dict(zip(self.family.model.states, map(float, values), strict=True))

    def _special(self) -> list[tuple[Station, str]]:
        found: list[tuple[Station, str]] = []
        for branch in self.followed:
            own = [replace(station, q=self._snapped(station.q)) for station in branch.stations if station.type]
            for station, end in zip(branch.extremities, branch.ends, strict=True):
                if end == following.ENDLESS:
                    own.append(replace(station, q=self._endless_at(station), type="infinite_period"))
            for station in own:
                if not any(_coincide(station, other) for other, _ in found):
                    found.append((station, self._meaning(branch)))
        return found

    def places(self) -> list[float]:
        """Of the special points, and of ends that are none."""
        found = [station.q for station, _ in self._special()]
        for branch in self.followed:
            for station, end in zip(branch.extremities, branch.ends, strict=True):
                is_known = any(abs(station.q - q) < 1e-4 for q in found)
                if not is_known and end not in (following.HOPF, following.MERGES, following.ENDLESS):
                    found.append(station.q)
        return found

    def points(self) -> list[SpecialPoint]:
        found = []
        for station, meaning in self._special():
            orbit, kind = station.orbit, station.type or "cycle_fold"
            least, most = map(self._named, orbit.extremes(orbit.path(_PATH)))
            state = self._named(orbit.coordinates.states(orbit.nodes[0]))
            value = self.family.axes[0].reported(station.q)
            period = None if kind == "infinite_period" else orbit.period
            found.append(SpecialPoint(kind, value, state, meaning, period, min=least, max=most))
        return found

    def described(self) -> list[Branch]:
        return list(map(self._branch, self.followed))

    def _branch(self, branch: _Followed) -> Branch:
        rows = list(map(_row, branch.stations))
        for side, (hopf, end) in enumerate(zip(branch.hopfs, branch.ends, strict=True)):
            if hopf:
                exponents = np.minimum(hopf.period * hopf.face.spectrum(hopf.place.u).values, 700)
                row = _Row(hopf.state, hopf.state, hopf.period, tuple(map(complex, np.exp(exponents))))
                rows.insert(len(rows) * side, row)
            elif end == following.ENDLESS:
                rows.insert(len(rows) * side, replace(rows[-side], period=np.inf))
        places, stability = zip(*self._rows(branch), strict=True)
        return Branch(
            kind="cycle",
            meaning=self._meaning(branch),
            values=tuple(map(self.family.axes[0].reported, places)),
            min=self._series([row.least for row in rows]),
            max=self._series([row.most for row in rows]),
            stability=stability,
            ends=branch.ends,
            periods=tuple(float(row.period) for row in rows),
            multipliers=tuple(row.multipliers for row in rows),
        )

    def _series(self, states: list[Array]) -> Series:
        return dict(zip(self.family.model.states, map(tuple, np.array(states).T.tolist()), strict=True))


@dataclass(frozen=True)
class _Row:
    least: Array
    most: Array
    period: float
    multipliers: tuple[complex, ...]


def _row(station: Station) -> _Row:
    orbit = station.orbit
    multipliers = sorted([1 + 0j, *map(complex, station.multipliers)], key=abs, reverse=True)
    return _Row(*orbit.extremes(orbit.path(_PATH)), orbit.period, tuple(multipliers))


def _distance(a: Station, b: Station) -> float:
    return abs(a.q - b.q) + abs(np.log(a.orbit.period / b.orbit.period))


def _coincide(a: Station, b: Station) -> bool:
    """A doubled cycle sees the point of its birth as a fold or a branch point of its own."""
    if abs(a.q - b.q) > 1e-5:
        return False
    ratio = a.orbit.period / b.orbit.period
    return a.type == b.type == "infinite_period" or any(abs(ratio - k) < 2e-3 for k in (0.5, 1, 2))
