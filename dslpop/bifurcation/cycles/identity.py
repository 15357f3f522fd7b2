"""Whether a cycle is one that has been computed before, whatever its phase and its segments.

It is if a branch passes through its place and its period, and the orbit there passes through its points.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache

import numpy as np

from dslpop.analysis.long_run.shooting import Lost, Orbit
from dslpop.bifurcation.cycles.chart import Station, Step
from dslpop.numerics import arclength
from dslpop.numerics.arrays import Array

_SAME_MARK = 2e-5
_SAME_POINT, _SAME_RANGE = 2e-3, 1e-2  # of the amplitude
_PERIOD_WEIGHT = 0.25
_PATH = 2048


def _mark(orbit: Orbit, q: float) -> Array:
    return np.array([q, _PERIOD_WEIGHT * np.log(orbit.period)])


@dataclass(frozen=True)
class Piece:
    """Of a step: between two shares of it, with no turning point inside."""

    step: Step
    shares: tuple[float, float]
    ends: tuple[Station, Station]


class Trail:
    """The pieces of a branch."""

    def __init__(self, pieces: Sequence[Piece] = ()) -> None:
        self.pieces: list[Piece] = []
        self._marks = np.empty((0, 2, 2))
        for piece in pieces:
            self.add(piece)

    def add(self, piece: Piece) -> None:
        self.pieces.append(piece)
        self._marks = np.append(self._marks, [[_mark(end.orbit, end.q) for end in piece.ends]], axis=0)

    def holding(self, orbit: Orbit, q: float) -> Piece | None:
        marks, mark = self._marks, _mark(orbit, q)
        chords = marks[:, 1] - marks[:, 0]
        lengths = np.linalg.norm(chords, axis=1) + 1e-300
        shares = np.clip(((mark - marks[:, 0]) * chords).sum(axis=1) / lengths / lengths, 0, 1)
        gaps = np.linalg.norm(marks[:, 0] + shares[:, None] * chords - mark, axis=1)
        near = np.flatnonzero(gaps < np.where(shares % 1, 0.3 * lengths, 0) + _SAME_MARK)
        states = orbit.coordinates.states(orbit.nodes)
        for k in near[np.argsort(gaps[near])].tolist():
            with suppress(Lost):
                if _may_hold(self.pieces[k], orbit, states) and _holds(self.pieces[k], orbit, mark, chords[k]):
                    return self.pieces[k]
        return None


def _may_hold(piece: Piece, orbit: Orbit, states: Array) -> bool:
    if (piece.ends[0].orbit.coordinates.absent != orbit.coordinates.absent).any():
        return False
    both = np.vstack([end.path for end in piece.ends])
    low, high = both.min(axis=0), both.max(axis=0)
    middle, slack = np.median(states, axis=0), 0.1 * (high - low) + 1e-6 * orbit.coordinates.scale
    return bool(((middle >= low - slack) & (middle <= high + slack)).all())


def _holds(piece: Piece, orbit: Orbit, mark: Array, chord: Array) -> bool:
    known = dict(zip(piece.shares, piece.ends, strict=True))
    at = cache(lambda share: known.get(share) or piece.step.at(share))

    def ahead(share: float) -> float:
        return float((_mark(at(share).orbit, at(share).q) - mark) @ chord)

    found = at(arclength.root(ahead, *piece.shares, 1e-5))
    return bool(np.abs(_mark(found.orbit, found.q) - mark).max() < _SAME_MARK) and _passes_through(found.orbit, orbit)


def _passes_through(known: Orbit, other: Orbit) -> bool:
    """Through the other's slowest node and a typical one. Mirror images have one place and period, and differ here.

    Canards share their slow stretches as well, and differ in their range.
    """
    chart, path = known.coordinates, known.path(_PATH)
    order = np.argsort(np.abs(other.speeds(other.nodes)).max(axis=1))
    u = chart.of(path)
    ranges = [chart.of(np.array(one.extremes(own))) for one, own in ((known, path), (other, other.path(_PATH)))]
    if not np.abs(ranges[0] - ranges[1]).max() < _SAME_RANGE * np.ptp(u, axis=0).max():
        return False
    for point in chart.of(other.coordinates.states(other.nodes[order[[0, len(order) // 2]]])):
        close = chart.of(known.around(path, np.argsort(np.abs(u - point).max(axis=1))[:6]))
        if not np.nanmin(np.abs(close - point).max(axis=2), initial=np.inf) < _SAME_POINT * np.ptp(u, axis=0).max():
            return False
    return True
