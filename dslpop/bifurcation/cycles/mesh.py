"""Where an orbit is cut into segments.

Newton's method needs short segments where nearby runs fly apart, as on a canard or beside a saddle. And it is helped
by having no node in a fast jump, whose timing shifts from one step to the next.
"""

from dataclasses import replace

import numpy as np

from dslpop.analysis.long_run.shooting import Orbit, Segments
from dslpop.numerics.arrays import Array, Flags

MOST_UNKNOWNS = 900
_SPLIT, _MERGE = 30, 8  # the stretch of distances beyond which a segment is cut, and below which two become one
_MOVED = 100  # the stretch that is put up with to get a node out of a jump
_FAST, _FAR = 5, 0.03  # a jump has so many times the mean speed, and covers that share of the orbit's length
_LONGEST, _BESIDE = 0.3, 0.012  # of the period: a segment, and the distance of a node from a jump


def first_count(states: int) -> int:
    return 6 if states <= 12 else 4


def _jumps(path: Array, steps: Array) -> Flags:
    chords = np.linalg.norm(path - np.roll(path, 1, axis=0), axis=1)
    chords /= chords.sum()
    return np.asarray((chords > _FAST * steps) & (chords > _FAR))


class _Cuts:
    """By segment and sample: how it stretches distances across the flow, and whether it is beside a jump."""

    def __init__(self, orbit: Orbit, segments: Segments) -> None:
        count, self.samples, n = segments.path.shape
        self.shares = orbit.shares
        self.speeds = orbit.speeds(segments.path.reshape(-1, n)).reshape(segments.path.shape)
        along = self.speeds / (np.linalg.norm(self.speeds, axis=2, keepdims=True) + 1e-300)
        self.slopes = slopes = segments.slopes * ~orbit.coordinates.absent
        self.stretch = np.abs(slopes - along[..., None] * (along[..., None, :] @ slopes)).max(axis=(2, 3)) + 1e-9
        self.peaks = self.stretch.max(axis=1)
        path, steps = segments.path.reshape(-1, n), np.repeat(orbit.shares, self.samples) / self.samples
        states = orbit.coordinates.states(path)  # an outbreak is a jump too, though its logarithm rises steadily
        jumps = _jumps(path, steps) | _jumps(states / (np.abs(states).max(axis=0) + 1e-300), steps)
        phases = np.cumsum(steps)
        apart = np.abs((phases[:, None] - (phases - steps / 2)[jumps] + 0.5) % 1 - 0.5) - steps[jumps] / 2
        self.exposed = (apart < _BESIDE).any(axis=1).reshape(count, self.samples)

    def spare(self) -> Flags:
        """The nodes that can go: those that serve nothing, and those beside a jump if the stretch allows it."""
        count, first = len(self.shares), int(np.roll(self.exposed[:, -1], 1).argmin())
        found, peak, end, share = np.zeros(count, bool), 0.0, np.inf, 0.0
        whole = self.slopes[first, -1]
        for k in (first + np.arange(count)) % count:
            peak, share, whole = max(peak, end * self.peaks[k]), share + self.shares[k], self.slopes[k, -1] @ whole
            is_idle = peak < _MERGE and np.abs(whole).max() < _SPLIT and share < 0.9 * _LONGEST
            found[k] = is_idle or (self.exposed[k - 1, -1] and peak < _MOVED and share < 1.5 * _LONGEST)
            if found[k]:
                end *= self.stretch[k, -1]
            else:
                peak, end, share, whole = self.peaks[k], self.stretch[k, -1], self.shares[k], self.slopes[k, -1]
        return found

    def cut(self, k: int) -> int | None:
        """The sample that halves the segment's stretch, or else its time, if it needs that."""
        exposed = self.exposed[k, :-1]
        if self.peaks[k] > _SPLIT:
            faults = np.abs(np.log(np.maximum.accumulate(self.stretch[k, :-1]) / np.sqrt(self.peaks[k])))
            best = int((faults + 3 * exposed).argmin())
            return best if not exposed[best] or self.peaks[k] > _MOVED else None
        is_stretched = np.abs(self.slopes[k, -1]).max() > 3 * _SPLIT and not self.exposed[k, -1]
        stays_exposed = (self.exposed[k, -1] or self.exposed[k - 1, -1]) and self.shares[k] > _LONGEST / 2
        if self.shares[k] > _LONGEST or is_stretched or stays_exposed:
            faults = np.abs(np.arange(1, self.samples) / self.samples - 0.5) + exposed
            return int(faults.argmin()) if faults.min() < 0.3 or self.shares[k] > 1.5 * _LONGEST else None
        return None


def adapted(orbit: Orbit, segments: Segments, headings: Array) -> tuple[Orbit, Array]:
    """The same orbit with better nodes, and tangents to match. Those are unscaled, and in rows."""
    cuts = _Cuts(orbit, segments)
    kept, added = ~cuts.spare(), list[tuple[int, int]]()
    for k in np.flatnonzero(kept & np.roll(kept, -1)).tolist():
        if (kept.sum() + len(added) + 1) * orbit.nodes.shape[1] <= MOST_UNKNOWNS and (j := cuts.cut(k)) is not None:
            added.append((k, j))
    return _recut(orbit, segments, cuts, kept, added, headings) if added or not kept.all() else (orbit, headings)


def shaken(orbit: Orbit, segments: Segments, headings: Array) -> tuple[Orbit, Array]:
    """With other nodes altogether, and more where there is room, for when Newton's method fails on these."""
    cuts, (count, n) = _Cuts(orbit, segments), orbit.nodes.shape
    shares = np.arange(1, cuts.samples) / cuts.samples
    middles = (0.3, 0.7) if count < 12 and 2 * count * n <= MOST_UNKNOWNS else (0.5,)
    added = {(k, int((np.abs(shares - x) + cuts.exposed[k, :-1]).argmin())) for k in range(count) for x in middles}
    return _recut(orbit, segments, cuts, np.zeros(count, bool), sorted(added), headings)


def _recut(
    orbit: Orbit, segments: Segments, cuts: _Cuts, kept: Flags, added: list[tuple[int, int]], headings: Array
) -> tuple[Orbit, Array]:
    count, n = orbit.nodes.shape
    own, j = np.array(added, int).reshape(-1, 2).T
    later = orbit.shares[own] * (j + 1) / cuts.samples
    phases = np.r_[orbit.phases[kept], orbit.phases[own] + later]
    order, turned = np.argsort(phases), []
    for heading in headings:
        moves, rest = heading[: count * n].reshape(count, n), heading[count * n :]
        carried = (cuts.slopes[own, j] @ moves[own, :, None])[..., 0] + segments.shifts[own, j] @ rest[1:]
        carried += cuts.speeds[own, j] * later[:, None] * orbit.period * rest[0]
        turned.append(np.append(np.vstack([moves[kept], carried])[order], rest))
    nodes = np.vstack([orbit.nodes[kept], segments.path[own, j]])[order]
    return replace(orbit, nodes=nodes, shares=np.diff(phases[order], append=phases.min() + 1)), np.array(turned)
