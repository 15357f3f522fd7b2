"""Whether a chaotic set leaks into another attractor, which makes the chaos a transient however long it lasts.

Just past a crisis a run leaves after millions of loops. Waiting for that is no option, so the leak is looked for: the
passage that comes closest to the rival is run again from starts ever nearer the best one so far.
"""

import numpy as np

from dslpop.analysis.long_run.cycles import Cycles
from dslpop.analysis.long_run.runs import Runs
from dslpop.numerics.arrays import Array

_BEFORE, _LOOPS, _PER_LOOP = 6, 24, 16  # loops before the closest passage, and in all; samples
_SHARES = (1e-3, 2e-4, 4e-5, 8e-6, 2e-6, 4e-7, 1e-7)  # by which the starts of each round differ
_RUNS, _PASSAGES, _SETTLING = 32, 4, 1000
_RTOL, _STEPS = 1e-8, 400_000
_ON_A_CYCLE, _ARRIVED = 32, 1e-2  # points that stand for a cycle; of an equilibrium's size


def leaks(runs: Runs, cycles: Cycles, paths: Array, step: float, loop: float) -> bool:
    """`paths` are on the set, by run, time and state, at that `step`."""
    resting = np.array([e.stability == "stable" for e in runs.equilibria], bool)
    turning = [index for index, cycle in enumerate(cycles.found) if cycle.stability == "stable"]
    orbits = (cycles.found[index].orbit.T for index in turning)
    rivals = np.vstack([runs.points[resting], *(orbit[:: 1 + len(orbit) // _ON_A_CYCLE] for orbit in orbits)])
    before = int(_BEFORE * loop / step)
    if not len(rivals) or paths.shape[1] <= before:
        return False
    unit = np.where((amplitude := np.ptp(paths, axis=(0, 1))) > 0, amplitude, np.inf)

    def gaps(y: Array) -> Array:
        each = np.array([np.linalg.norm((y - rival) / unit, axis=-1) for rival in rivals])
        return np.asarray(np.nan_to_num(each.min(axis=0), nan=np.inf))

    begin, passing = runs.problem.model.time[0], gaps(paths[:, before:])
    closest = np.argsort(passing.min(axis=1))[:_PASSAGES]
    starts = paths[closest, passing[closest].argmin(axis=1)]
    times = begin + np.linspace(0, _LOOPS * loop, _LOOPS * _PER_LOOP)
    for share in _SHARES:
        tried = np.array([[start, *runs.around(start, share, _RUNS)] for start in starts])
        least = gaps(runs.follow(np.concatenate(tried), times, _RTOL, _STEPS).y).min(axis=1)
        starts = tried[np.arange(len(tried)), least.reshape(len(tried), -1).argmin(axis=1)]
    late = runs.follow(starts, np.r_[begin, times[:: _PER_LOOP + 1] + _SETTLING * loop], _RTOL, _STEPS).y[:, 1:]
    late = late[np.isfinite(late).all(axis=(1, 2))]
    for y in late:
        which, gap = runs.nearest(y)
        if resting.any() and (resting[which] & (gap < _ARRIVED)).all():
            return True
    return any(cycles.holds(index, late).any() for index in turning if len(late))
