"""What the branches of cycles say: their special points, their rows in the report, and which are stable where."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from dslpop.analysis import words
from dslpop.analysis.long_run.shooting import Orbit
from dslpop.analysis.results import Stability
from dslpop.bifurcation.cycles import ends
from dslpop.bifurcation.cycles.branches import CycleBranches, Followed
from dslpop.bifurcation.cycles.chart import Station
from dslpop.bifurcation.equilibria.crossings import Crossing
from dslpop.bifurcation.equilibria.tracing import CLOSED, SPENT
from dslpop.bifurcation.results import Branch, Series, SpecialPoint
from dslpop.model.model import Model
from dslpop.numerics.arrays import Array

_SAME = 2e-7  # of the range: the places of cycles are no sharper


def meaning(model: Model, orbit: Orbit) -> str:
    return words.meaning(model, dict(zip(model.states, map(float, ~orbit.coordinates.absent), strict=True)))


def _extremes(orbit: Orbit) -> tuple[Array, Array]:
    return orbit.extremes(orbit.path(max(256, 16 * len(orbit.nodes))))


@dataclass(frozen=True)
class _Row:
    """`source` is a cycle, or the Hopf point at which the branch ends."""

    q: float
    stability: Stability
    source: Station | Crossing
    period: float


class Described:
    def __init__(self, found: CycleBranches) -> None:
        self._found, self._model, (self._axis,) = found, found.family.model, found.family.axes
        self._known: dict[tuple[Followed, int], list[_Row]] = {}

    @property
    def notes(self) -> list[str]:
        reported = self._axis.reported
        notes = [
            f"The cycles born at {reported(q):.6g} could not be followed: {why}." for q, why in self._found.failures
        ]
        notes += [
            f"A branch of cycles could not be followed beyond {reported(station.q):.6g}, and may well go on."
            for branch in self._found.followed
            for station, end in branch.extremities
            if end in (ends.STUCK, SPENT)
        ]
        if self._found.is_cut_short:
            notes.append("The budget for cycles ran out, so some that branch off others were not followed.")
        return list(dict.fromkeys(notes))

    def _rows(self, branch: Followed) -> list[_Row]:
        if (key := (branch, len(self._found.followed))) not in self._known:
            self._known[key] = self._with_ends(branch)
        return self._known[key]

    def _with_ends(self, branch: Followed) -> list[_Row]:
        rows = [_Row(s.q, s.stability, s, s.orbit.period) for s in branch.stations]
        for side, (station, end) in enumerate(branch.extremities):
            if hopf := self._found.hopf_at(station, end):
                rows.insert(len(rows) * side, _Row(hopf.q, "undecided", hopf, hopf.period))
            elif point := self._found.point_at(station, end):
                period = point.orbit.period * (1 + (end == ends.MERGES))
                rows.insert(len(rows) * side, _Row(point.q, "undecided", point, period))
            elif end == ends.ENDLESS:
                fold = self.fold_on(station)
                rows.insert(len(rows) * side, _Row((fold or station).q, "undecided", station, np.inf))
        return rows

    def _across(self, q: float) -> Iterator[tuple[Followed, set[Stability]]]:
        for branch in self._found.followed:
            for a, b in pairwise(self._rows(branch)):
                if min(a.q, b.q) <= q < max(a.q, b.q):
                    yield branch, {a.stability, b.stability}

    def stable_at(self, q: float) -> list[str]:
        """The meaning of each stable cycle there."""
        return [self._meaning(branch) for branch, seen in self._across(q) if seen - {"undecided"} == {"stable"}]

    def is_undecided_at(self, q: float) -> bool:
        """Whether a cycle there has its multipliers too close to the unit circle to tell."""
        return any(seen == {"undecided"} for _, seen in self._across(q))

    def fold_on(self, station: Station) -> Crossing | None:
        """The fold of equilibria at which a cycle slows down. It ends exactly there."""
        drift = abs(station.heading[-1] / station.heading[-2])
        for fold in (c for c in self._found.crossings if c.type not in ("hopf", None)):
            gaps = np.abs(station.path - fold.state) / (np.abs(station.path).max(axis=0) + 1e-300)
            if abs(fold.q - station.q) < 2 * drift + 1e-6 and gaps.max(axis=1).min() < 0.03:
                return fold
        return None

    def _meaning(self, branch: Followed) -> str:
        return meaning(self._model, branch.stations[0].orbit)

    def _named(self, values: Any) -> dict[str, float]:
        return dict(zip(self._model.states, map(float, values), strict=True))

    def special(self) -> list[Station]:
        """Each once. Within its own error of a special point of equilibria, a cycle's is at the same value."""
        every, found = list[Station](), list[Station]()
        for branch in self._found.followed:
            for station in (station for station in branch.stations if station.type):
                near = (c.q for c in self._found.crossings if abs(c.q - station.q) < 1e-8)
                every.append(replace(station, q=next(near, station.q)))
            for station in (station for station, end in branch.extremities if end == ends.ENDLESS):
                every.append(replace(station, q=(self.fold_on(station) or station).q, type="infinite_period"))
        for station in sorted(every, key=lambda station: station.type == "cycle_fold"):
            if not any(_coincide(station, other) for other in found):
                found.append(station)
        return found

    def places(self) -> list[float]:
        """Between which the stable cycles stay the same, as far as they were followed."""
        found = [station.q for station in self.special()]
        for branch in self._found.followed:
            rows = self._rows(branch)
            others = [station.q for station in branch.stations if station.edge]
            others += [b.q for a, b in pairwise(rows) if {a.stability, b.stability} == {"stable", "unstable"}]
            others += [row.q for row in (rows[0], rows[-1]) if row.stability == "stable" and CLOSED not in branch.ends]
            found += [q for q in others if not any(abs(q - other) < 1e-5 for other in found)]
        return [q for k, q in enumerate(found) if not any(abs(q - other) < _SAME for other in found[:k])]

    def points(self) -> list[SpecialPoint]:
        found = []
        for station in self.special():
            orbit, kind = station.orbit, station.type or "cycle_fold"
            least, most = map(self._named, _extremes(orbit))
            state, value = self._named(orbit.coordinates.states(orbit.nodes[0])), self._axis.reported(station.q)
            period = None if kind == "infinite_period" else orbit.period
            found.append(SpecialPoint(kind, value, state, meaning(self._model, orbit), period, min=least, max=most))
        return found

    def branches(self) -> list[Branch]:
        return list(map(self._branch, self._found.followed))

    def _branch(self, branch: Followed) -> Branch:
        rows = self._rows(branch)
        least, most, multipliers = zip(*map(_figures, rows), strict=True)
        return Branch(
            kind="cycle",
            meaning=self._meaning(branch),
            values=tuple(self._axis.reported(row.q) for row in rows),
            min=self._series(least),
            max=self._series(most),
            stability=tuple(row.stability for row in rows),
            ends=branch.ends,
            periods=tuple(float(row.period) for row in rows),
            multipliers=multipliers,
        )

    def _series(self, states: Any) -> Series:
        return dict(zip(self._model.states, map(tuple, np.array(states).T.tolist()), strict=True))


def _figures(row: _Row) -> tuple[Array, Array, tuple[complex, ...]]:
    """The least and greatest values, and the multipliers."""
    if isinstance(source := row.source, Crossing):
        exponents = np.minimum(source.period * source.face.spectrum(source.place.u).values, 700)
        return source.state, source.state, tuple(map(complex, np.exp(exponents)))
    values = source.multipliers**2 if row.period == 2 * source.orbit.period else source.multipliers
    return *_extremes(source.orbit), tuple(sorted([1 + 0j, *map(complex, values)], key=abs, reverse=True))


def _coincide(a: Station, b: Station) -> bool:
    """Mirror images have their points at one value, and each of two branches sees the point where they cross."""
    kinds = {a.type, b.type}
    if abs(a.q - b.q) > 1e-5 or (len(kinds) > 1 and kinds != {"cycle_fold", "cycle_branch"}):
        return False
    return a.type == "infinite_period" or abs(a.orbit.period / b.orbit.period - 1) < 2e-3
