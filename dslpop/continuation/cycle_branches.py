"""All branches of cycles in one parameter: from each Hopf point, and from the cycles that runs settle on."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from dslpop.analysis import shooting, words
from dslpop.analysis.budget import Budget
from dslpop.analysis.shooting import Lost, Orbit
from dslpop.continuation import cycles
from dslpop.continuation.crossings import Crossing
from dslpop.continuation.cycles import Station
from dslpop.continuation.family import Family
from dslpop.continuation.results import Branch, SpecialPoint

_MOST_BRANCHES = 12
_SECONDS = 12.0  # for one branch
_PATH = 256


@dataclass
class _Followed:
    stations: list[Station]
    ends: tuple[str, str]
    hopfs: tuple[Crossing | None, Crossing | None] = (None, None)


class CycleBranches:
    def __init__(self, family: Family, crossings: list[Crossing], budget: Budget, tick: Callable[[], None]) -> None:
        self.family, self._budget, self._tick = family, budget, tick
        self._crossings = crossings
        self.followed: list[_Followed] = []
        self.notes: list[str] = []

    def from_hopf(self, hopf: Crossing) -> None:
        if any(hopf is other for branch in self.followed for other in branch.hopfs):
            return
        stations, end = cycles.from_hopf(self.family, hopf, self._budget.part(_SECONDS))
        if stations:
            self.followed.append(_Followed(stations, (cycles.HOPF, end), (hopf, self._hopf_at(stations[-1], end))))
        elif end != cycles.EDGE:
            value = self.family.axes[0].value(hopf.place.u[-1])
            self.notes.append(f"The cycles from the Hopf point at {value:.6g} could not be followed: {end}.")
        self._tick()

    def through(self, orbit: Orbit, q: float) -> bool:
        """Follow a cycle both ways, unless it is known. Tells whether it was new."""
        if len(self.followed) >= _MOST_BRANCHES or any(self._holds(branch, orbit, q) for branch in self.followed):
            return False
        halves = []
        for side in (-1, 1):
            heading = np.r_[np.zeros(orbit.nodes.size + 1), side]
            halves.append(cycles.follow(self.family, orbit, q, heading, self._budget.part(_SECONDS / 2)))
            self._tick()
        (down, low), (up, high) = halves
        if stations := down[::-1] + up[bool(down) :]:
            self.followed.append(
                _Followed(stations, (low, high), (self._hopf_at(stations[0], low), self._hopf_at(stations[-1], high)))
            )
        return bool(stations)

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
                peaks = [one.path(_PATH).max(axis=0) for one in (own, orbit)]
                if abs(own.period / orbit.period - 1) < tolerance and np.allclose(
                    *peaks, rtol=0.02 + tolerance, atol=0
                ):
                    return True
        # Between a Hopf point and the first cycle that was computed from it.
        ends = zip(branch.hopfs, (branch.stations[0], branch.stations[-1]), strict=True)
        return any(
            h and (h.place.u[-1] - q) * (s.q - q) <= 0 and abs(s.orbit.period / orbit.period - 1) < 0.02
            for h, s in ends
        )

    def _hopf_at(self, station: Station, end: str) -> Crossing | None:
        def distance(hopf: Crossing) -> float:
            period = 2 * np.pi / abs(hopf.eigenvalue.imag)
            return abs(hopf.place.u[-1] - station.q) + abs(period / station.orbit.period - 1)

        hopfs = [c for c in self._crossings if c.type == "hopf" and distance(c) < 0.05]
        return min(hopfs, key=distance, default=None) if end == cycles.HOPF else None

    def stable_at(self, q: float) -> list[str]:
        """The meaning of each stable cycle there."""
        found = []
        for branch in self.followed:
            rows = self._rows(branch)
            for (a, first), (b, second) in pairwise(rows):
                if min(a, b) <= q < max(a, b) and "unstable" not in (first, second) and "stable" in (first, second):
                    found.append(self._meaning(branch))
        return found

    def _rows(self, branch: _Followed) -> list[tuple[float, Any]]:
        rows = [(s.q, "undecided" if s.type else shooting.stability_of(s.multipliers)) for s in branch.stations]
        for side, (hopf, end) in enumerate(zip(branch.hopfs, branch.ends, strict=True)):
            if hopf or end == cycles.ENDLESS:
                q = float(hopf.place.u[-1]) if hopf else self._endless_at(branch.stations[-side])
                rows.insert(len(rows) * side, (q, "undecided"))
        return rows

    def _endless_at(self, station: Station) -> float:
        """A cycle that slows down at a fold of equilibria ends exactly there."""
        states = station.orbit.coordinates.states(station.orbit.nodes)
        for fold in (c for c in self._crossings if c.type in ("fold", "transcritical", "pitchfork")):
            gaps = np.abs(states - fold.face.state(fold.place.u)) / (np.abs(states).max(axis=0) + 1e-300)
            if abs(fold.place.u[-1] - station.q) < 1e-3 and gaps.max(axis=1).min() < 0.01:
                return float(fold.place.u[-1])
        return station.q

    def _meaning(self, branch: _Followed) -> str:
        orbit = branch.stations[0].orbit
        return words.meaning(self.family.model, self._named(~orbit.coordinates.absent))

    def _named(self, values: Any) -> dict[str, float]:
        return dict(zip(self.family.model.states, map(float, values), strict=True))

    def _special(self) -> list[tuple[Station, str]]:
        found: list[tuple[Station, str]] = []
        for branch in self.followed:
            own = [station for station in branch.stations if station.type]
            for station, end in zip((branch.stations[0], branch.stations[-1]), branch.ends, strict=True):
                own += [replace(station, q=self._endless_at(station), type="infinite_period")] * (end == cycles.ENDLESS)
            for station in own:
                if not any(_coincide(station, other) for other, _ in found):
                    found.append((station, self._meaning(branch)))
        return found

    def places(self) -> list[float]:
        """Of the special points, and of ends that are none."""
        found = [station.q for station, _ in self._special()]
        for branch in self.followed:
            for station, end in zip((branch.stations[0], branch.stations[-1]), branch.ends, strict=True):
                if end not in (cycles.HOPF, cycles.MERGES, cycles.ENDLESS) and not any(
                    abs(station.q - q) < 1e-4 for q in found
                ):
                    found.append(station.q)
        return found

    def points(self) -> list[SpecialPoint]:
        found = []
        for station, meaning in self._special():
            orbit, kind = station.orbit, station.type or "cycle_fold"
            least, most = map(self._named, orbit.extremes(orbit.path(_PATH)))
            state, value = (
                self._named(orbit.coordinates.states(orbit.nodes[0])),
                float(self.family.axes[0].value(station.q)),
            )
            period = None if kind == "infinite_period" else orbit.period
            found.append(SpecialPoint(kind, value, state, meaning, period, min=least, max=most))
        return found

    def described(self) -> list[Branch]:
        return list(map(self._branch, self.followed))

    def _branch(self, branch: _Followed) -> Branch:
        rows: list[Any] = [
            (
                *s.orbit.extremes(s.orbit.path(_PATH)),
                s.orbit.period,
                tuple(sorted([1 + 0j, *map(complex, s.multipliers)], key=abs)[::-1]),
            )
            for s in branch.stations
        ]
        for side, (hopf, end) in enumerate(zip(branch.hopfs, branch.ends, strict=True)):
            if hopf:
                y, period = hopf.face.state(hopf.place.u), 2 * np.pi / abs(hopf.eigenvalue.imag)
                multipliers = tuple(map(complex, np.exp(np.minimum(period * hopf.face.spectrum(hopf.place.u), 700))))
                rows.insert(len(rows) * side, (y, y, period, multipliers))
            elif end == cycles.ENDLESS:
                rows.insert(len(rows) * side, (*rows[-side][:2], np.inf, rows[-side][3]))
        places, stability = zip(*self._rows(branch), strict=True)
        least, most, periods, multipliers = zip(*rows, strict=True)
        names, values = self.family.model.states, tuple(self.family.axes[0].value(np.array(places)).tolist())
        lows, highs = (dict(zip(names, map(tuple, np.array(part).T.tolist()), strict=True)) for part in (least, most))
        return Branch(
            "cycle",
            self._meaning(branch),
            values,
            lows,
            highs,
            stability,
            branch.ends,
            tuple(map(float, periods)),
            multipliers,
        )


def _coincide(a: Station, b: Station) -> bool:
    """A doubled cycle sees the point of its birth as a fold or a branch point of its own."""
    if abs(a.q - b.q) > 1e-5:
        return False
    ratio = a.orbit.period / b.orbit.period
    return a.type == b.type == "infinite_period" or any(abs(ratio - k) < 2e-3 for k in (0.5, 1, 2))
