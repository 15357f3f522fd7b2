"""Curves in the unit square, where they cross a line, and the arcs into which they cut each other."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from dslpop.numerics.arrays import Array, Indices

FINER = 4  # points of a smoothed curve for each that was computed
TOUCHES = 2e-3  # an end this near another curve divides it


def smoothed(points: Array, slopes: Array, lengths: Array) -> Array:
    """Cubics through the points. `slopes` are by the length along the curve, and `lengths` those of the steps."""
    s, chords = (np.arange(FINER) / FINER)[:, None], np.diff(points, axis=0)[:, None]
    first, second = (lengths[:, None, None] * part[:, None] for part in (slopes[:-1], slopes[1:]))
    inner = points[:-1, None] + s * chords + s * (1 - s) * ((1 - s) * (first - chords) + s * (chords - second))
    return np.clip(np.vstack([inner.reshape(-1, 2), points[-1:]]), 0, 1)


def nearest(line: Array, point: Array) -> tuple[float, float]:
    """The distance to a curve, and the place on it: a side's index and the share of that side."""
    chords = np.diff(line, axis=0)
    shares = np.clip(((point - line[:-1]) * chords).sum(axis=1) / ((chords**2).sum(axis=1) + 1e-300), 0, 1)
    gaps = np.linalg.norm(line[:-1] + shares[:, None] * chords - point, axis=1)
    return float(gaps.min()), float(gaps.argmin() + shares[gaps.argmin()])


def _meetings(line: Array, other: Array) -> Array:
    """The places on the first at which the second crosses it."""
    a, b, gaps = np.diff(line, axis=0)[:, None], np.diff(other, axis=0)[None], other[None, :-1] - line[:-1, None]
    with np.errstate(all="ignore"):
        cross = a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]
        s, t = ((gaps[..., 0] * c[..., 1] - gaps[..., 1] * c[..., 0]) / cross for c in (b, a))
    i, j = np.nonzero((s >= 0) & (s < 1) & (t >= 0) & (t < 1))
    return np.asarray((i + s[i, j])[np.abs(i - j) > 1] if line is other else i + s[i, j])


def _at(line: Array, place: float) -> Array:
    return np.array([np.interp(place, np.arange(len(line)), column) for column in line.T])


@dataclass(frozen=True)
class Hits:
    """On a line across the square, in order: where an arc crosses, and which of its sides faces the upper end.

    The sides of arc k are numbered 2k and 2k + 1.
    """

    places: Array
    upper: Indices

    def around(self, place: float) -> tuple[float, float, list[int]]:
        """The stretch between two crossings that holds a place, and the sides that face it."""
        k = int(np.searchsorted(self.places, place))
        low, high = np.r_[0, self.places, 1][k : k + 2]
        return low, high, [*self.upper[max(k - 1, 0) : k].tolist(), *(self.upper[k : k + 1] ^ 1).tolist()]


class Arcs:
    """Each side of an arc borders one region. `owners` says which curve an arc is a part of."""

    def __init__(self, lines: Sequence[Array], junctions: Sequence[Array]) -> None:
        self.arcs, self.owners = list[Array](), list[int]()
        distinct = [k for k, line in enumerate(lines) if not any(_coincide(line, other) for other in lines[:k])]
        tips = [*junctions, *(lines[k][end] for k in distinct for end in (0, -1))]
        for k in distinct:
            line = lines[k]
            cuts = [place for gap, place in (nearest(line, tip) for tip in tips) if gap < TOUCHES]
            cuts += [place for other in distinct for place in _meetings(line, lines[other]).tolist()]
            for low, high in pairwise(sorted({0, len(line) - 1, *cuts})):
                self.arcs.append(np.vstack([_at(line, low), line[int(low) + 1 : int(np.ceil(high))], _at(line, high)]))
                self.owners.append(k)
        self._starts, self._ends = (
            np.vstack([np.empty((0, 2)), *(arc[part] for arc in self.arcs)]) for part in (slice(-1), slice(1, None))
        )
        self._which = np.repeat(np.arange(len(self.arcs)), [len(arc) - 1 for arc in self.arcs]).astype(int)

    def hits(self, k: int, other: float) -> Hits:
        """Along axis k, with the other coordinate fixed."""
        a, b = self._starts[:, 1 - k], self._ends[:, 1 - k]
        found = np.flatnonzero((a <= other) != (b <= other))
        share = (other - a[found]) / (b - a)[found]
        places = self._starts[found, k] + share * (self._ends - self._starts)[found, k]
        order = np.argsort(places)
        return Hits(places[order], (2 * self._which[found] + ((b > a)[found] == bool(k)))[order])

    def widest(self, side: int) -> tuple[int, float, float, float] | None:
        """The longest stretch of a line that starts from this side: the axis, the other coordinate, and its ends."""
        arc, best = self.arcs[side // 2], None
        lengths = np.r_[0, np.cumsum(np.linalg.norm(np.diff(arc, axis=0), axis=1))]
        for share in (0.4871, 0.3, 0.7, 0.12, 0.88):
            place = float(np.interp(share * lengths[-1], lengths, np.arange(len(arc))))
            chord = np.diff(arc, axis=0)[min(int(place), len(arc) - 2)]
            k, point = int(abs(chord[0]) > abs(chord[1])), _at(arc, place)
            for nudge in (-1e-10, 1e-10):
                low, high, sides = self.hits(k, point[1 - k]).around(point[k] + nudge)
                if side in sides and (not best or high - low > 1.2 * (best[3] - best[2])):
                    best = k, float(point[1 - k]), low, high
        return best


def _coincide(line: Array, other: Array) -> bool:
    """As the curves of two mirror images do."""
    return all(nearest(other, point)[0] < 2e-6 for point in line[:: max(1, len(line) // 12)])
