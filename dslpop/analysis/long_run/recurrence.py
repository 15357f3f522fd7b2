"""The period of a sampled path, if it nearly repeats."""

from dataclasses import dataclass

import numpy as np

from dslpop.numerics.arrays import Array

_MOST_LOOPS = 8  # in one period


@dataclass(frozen=True)
class Recurrence:
    """`crossings` counts the path's swings. The last period, if there is one, starts at the sample `start`."""

    crossings: int
    start: float = 0.0
    length: float = 0.0  # in samples
    mismatch: float = np.inf  # relative to the amplitude


def crossings(u: Array) -> Array:
    """The places, in samples, at which the state that swings most rises through the middle of its last range."""
    late = u[len(u) // 2 :]
    # A species that is dying out moves far in its logarithm, but does not swing.
    rises, falls = (np.clip(sign * np.diff(late, axis=0), 0, None).sum(axis=0) for sign in (1, -1))
    k = int(np.argmax(np.minimum(rises, falls)))
    level = u[:, k] - (late[:, k].max() + late[:, k].min()) / 2
    at = np.flatnonzero((level[:-1] < 0) & (level[1:] >= 0))
    return at + level[at] / (level[at] - level[at + 1])


def between(u: Array, places: Array) -> Array:
    at = np.minimum(places.astype(int), len(u) - 2)
    return u[at] + (places - at)[:, None] * (u[at + 1] - u[at])


@np.errstate(all="ignore")
def recurrence(u: Array) -> Recurrence:
    """Compares the states at the crossings."""
    at, amplitude = crossings(u), np.ptp(u[len(u) // 2 :], axis=0)
    if len(at) < 3 or not 0 < amplitude.max() < np.inf:
        return Recurrence(len(at))
    points = between(u, at)
    loops = range(1, min(_MOST_LOOPS, (len(at) - 1) // 2) + 1)
    gaps = np.array([np.abs(points[-m - 1 :] - points[-2 * m - 1 : -m]).max() for m in loops]) / amplitude.max()
    m = 1 + int(np.argmax(gaps <= max(3 * gaps.min(), 2e-3)))
    return Recurrence(len(at), float(at[-m - 1]), float(at[-1] - at[-m - 1]), float(gaps[m - 1]))
