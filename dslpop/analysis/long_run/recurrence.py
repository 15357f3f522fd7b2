"""The period of a sampled path, if it nearly repeats."""

from dataclasses import dataclass

import numpy as np

from dslpop.analysis.problem import Problem
from dslpop.analysis.results import Fate
from dslpop.numerics.arrays import Array

_MOST_LOOPS = 8  # in one period
_REPEATS = 1e-3  # of the amplitude: about what sampling blurs
_SWINGS = 1e-4  # of a state's size: the least amplitude that is no remnant of a spiral


@dataclass(frozen=True)
class Recurrence:
    """`crossings` counts the path's swings. The last period, if there is one, starts at the sample `start`."""

    crossings: int
    start: float = 0.0
    length: float = 0.0  # in samples
    mismatch: float = np.inf  # relative to the amplitude


def recurrence(u: Array) -> Recurrence:
    """Compares the places at which the state that swings most rises through the middle of its last range."""
    late = u[len(u) // 2 :]
    amplitude = np.ptp(late, axis=0)
    # A species that is dying out moves far in its logarithm, but does not swing.
    swing = np.minimum(
        np.clip(np.diff(late, axis=0), 0, None).sum(axis=0), np.clip(-np.diff(late, axis=0), 0, None).sum(axis=0)
    )
    k = int(np.argmax(swing))
    level = u[:, k] - (late[:, k].max() + late[:, k].min()) / 2
    at = np.flatnonzero((level[:-1] < 0) & (level[1:] >= 0))
    if len(at) < 3 or not 0 < amplitude.max() < np.inf:
        return Recurrence(len(at))
    share = level[at] / (level[at] - level[at + 1])
    points = u[at] + share[:, None] * (u[at + 1] - u[at])
    loops = range(1, min(_MOST_LOOPS, (len(at) - 1) // 2) + 1)
    gaps = np.array([np.abs(points[-m - 1 :] - points[-2 * m - 1 : -m]).max() for m in loops]) / amplitude.max()
    m = 1 + int(np.argmax(gaps <= max(3 * gaps.min(), 2e-3)))
    times = at + share
    return Recurrence(len(at), float(times[-m - 1]), float(times[-1] - times[-m - 1]), float(gaps[m - 1]))


def oscillation(problem: Problem, path: Array, duration: float) -> Fate | None:
    """Measured on a run with a delay, and not refined as a periodic orbit."""
    u = path / (np.abs(path).max(axis=0) + 1e-300)
    seen, (first, second) = recurrence(u), (np.ptp(half, axis=0).max() for half in np.array_split(u, 2))
    if not (seen.mismatch < _REPEATS and second > _SWINGS and abs(first - second) < _REPEATS * second):
        return None
    least, most = map(problem.named, (path.min(axis=0), path.max(axis=0)))
    return Fate("oscillation", time=seen.length * duration / (len(path) - 1), min=least, max=most)
