"""Whether a run that dies out, or escapes, does so in finite time."""

import numpy as np

from dslpop.analysis.long_run.runs import Runs
from dslpop.numerics.arrays import Array

_LOOSE, _TIGHT, _STEPS = 1e-9, 1e-12, 200_000
_SAMPLES, _ZOOMS = 200, 4
_RESTARTS, _MOMENT = 3, 1e-6  # the second is a share of the time so far
_UNDERFLOW = 1e-250
_AGREES = 1e-3  # between the two tolerances: a species that merely fades reaches zero only by rounding


def time_of_extinction(runs: Runs, start: Array, duration: float) -> float | None:
    """From when on all species are exactly zero. One that is a factor of its own rate never is."""
    problem = runs.problem
    if (problem.is_proportional & problem.is_species & (start > 0)).any() or not start[problem.species].any():
        return None
    loose, tight = (_last_alive(runs, start, duration, rtol) for rtol in (_LOOSE, _TIGHT))
    return problem.model.time[0] + tight if abs(loose / tight - 1) < _AGREES else None


def _last_alive(runs: Runs, start: Array, duration: float, rtol: float) -> float:
    times, found = np.r_[0, duration * np.geomspace(1e-6, 1e4, _SAMPLES)], np.nan
    for _ in range(_ZOOMS):
        y = runs.follow(start, runs.problem.model.time[0] + np.r_[0, times], rtol, _STEPS).y[0, 1:]
        sizes = y[:, runs.problem.species].max(axis=1)
        alive = np.flatnonzero(sizes > 0)
        if not len(alive) or alive[-1] + 1 == len(times) or sizes[alive[-1] + 1] != 0:
            break
        times = np.linspace(times[alive[-1]], times[alive[-1] + 1], _SAMPLES)
        found = times[0] if sizes[alive[-1]] > _UNDERFLOW else np.nan
    return float(found or np.nan)


def blows_up(runs: Runs, start: Array, time: float) -> bool:
    """Whether a state keeps growing ever closer to that time. Steps also run out on spikes that only get sharper."""
    begin = runs.problem.model.time[0]
    span = runs.follow(start, np.array([begin, 2 * time - begin]), _TIGHT, _STEPS).reached[0] - begin
    sizes = np.abs(runs.follow(start, begin + span * (1 - np.array([1, 1e-4, 1e-6, 1e-8])), _TIGHT, _STEPS).y[0, 1:])
    return bool((sizes[1:] > 1.1 * sizes[:-1]).all(axis=0).any())


def is_only_a_spike(runs: Runs, start: Array, time: float) -> bool:
    """Whether a run that fails at that time goes on, and comes down, once the clock is set back.

    Late in a run, a double cannot tell the moments of a sharp spike apart.
    """
    if runs.problem.kind:
        return False
    begin = runs.problem.model.time[0]
    paths = runs.follow(start, np.array([begin, 2 * time - begin]), _LOOSE, _STEPS)
    if paths.status[0] == "ok":
        return True
    for _ in range(_RESTARTS):
        before = paths.last[0]
        if not np.isfinite(before).all():
            break
        paths = runs.follow(before, np.array([0, _MOMENT * (time - begin)]), _LOOSE, _STEPS)
        if paths.status[0] == "ok":
            return bool(np.abs(paths.last[0] / runs.scale).max() < 10 * np.abs(before / runs.scale).max())
    return False
