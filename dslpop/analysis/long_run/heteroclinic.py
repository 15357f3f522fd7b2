"""Runs that go round from saddle to saddle, and take longer each time."""

from dataclasses import dataclass

import numpy as np

from dslpop.analysis.long_run.runs import Runs
from dslpop.analysis.results import Fate
from dslpop.analysis.stability.characteristic import delays_at, mended_jacobian
from dslpop.numerics.arrays import Array, Indices
from dslpop.numerics.budget import Budget

_VISIT, _GRAZE = 1e-2, 1e-3  # of its size: a run within the first is at a saddle; on a loop it gets within the second
_OFF = 1e-5  # of its size: where a run along a connection begins
_MOST_SADDLES = 24  # in one lap
_SAMPLES, _ENOUGH_LAPS, _MOST_ROUNDS = 6000, 30, 12
_STEPS = 200_000
_LOOSE, _TIGHT = 1e-9, 1e-13


@dataclass(frozen=True)
class _Laps:
    order: tuple[int, ...]
    lengths: Array  # in time
    last: float  # how long the present lap has lasted
    nearest: float
    when: float  # it was that near

    @property
    def slow_down(self) -> bool:
        """Without end: the laps on the way to a limit cycle also get longer, but by less and less."""
        lengths, k = self.lengths, max(1, (len(self.lengths) - 1) // 3)
        if len(lengths) == 2:
            return bool(lengths[1] > 3 * lengths[0] and self.last > 3 * lengths[1])
        first, second, third = lengths[[-1 - 2 * k, -1 - k, -1]]
        return bool(third - second >= 0.95 * (second - first) > 0 and third > 1.1 * first)


def heteroclinic(runs: Runs, start: Array, duration: float, budget: Budget) -> Fate | None:
    if not any(e.stability != "stable" and any(z.real < 0 for z in e.eigenvalues) for e in runs.equilibria):
        return None
    laps, span = None, 8 * duration
    for round_ in range(_MOST_ROUNDS):
        span *= 8
        laps, is_whole, is_visiting = _laps(runs, start, span, _LOOSE)
        if not is_whole or budget.spent or (not is_visiting and round_) or (laps and len(laps.lengths) > _ENOUGH_LAPS):
            break
    if not laps or laps.nearest > _GRAZE or not _is_there_in_whole(runs, start, laps.when):
        return None
    if not all(_leads_to(runs, *pair) for pair in zip(laps.order, (*laps.order[1:], laps.order[0]), strict=True)):
        return None
    again = _laps(runs, start, span, _TIGHT)[0]
    if not again or again.order != laps.order:
        return None
    # Away from the faces of the species, only the error of the steps ends the slowing down.
    stopped_by_errors = (
        np.median(again.lengths[-9:]) > 1.1 * np.median(laps.lengths[-9:]) and again.nearest < laps.nearest / 5
    )
    return (
        Fate("heteroclinic", saddles=laps.order) if (laps.slow_down and again.slow_down) or stopped_by_errors else None
    )


def _is_there_in_whole(runs: Runs, start: Array, when: float) -> bool:
    """With a delay, every swing passes through the equilibrium's values. Only a history that stays is at the saddle."""
    if not runs.system.is_delayed:
        return True
    memory = np.nan_to_num(delays_at(runs.system, runs.scale, runs.problem.parameters)).max()
    times = runs.problem.model.time[0] + np.r_[0, np.linspace(max(when - memory, when / 2), when, 64)]
    return bool((runs.nearest(runs.follow(start, times, _LOOSE, _STEPS).y[0, 1:])[1] < _VISIT).all())


def _leads_to(runs: Runs, saddle: int, following: int) -> bool:
    """Whether a run that leaves a saddle along an unstable direction gets to the next. Laps that swing ever wider
    slow down too, but have no such limit."""
    point, sizes, problem = runs.points[saddle], runs.sizes[saddle], runs.problem
    matrix = mended_jacobian(runs.system, point, problem.parameters) * sizes / sizes[:, None]
    if not np.isfinite(matrix).all():
        return False
    values, vectors = np.linalg.eig(matrix)
    directions = vectors.real.T[values.real > 1e-9 * np.abs(values).max()]
    directions = np.where(np.abs(directions) > 1e-9, directions, 0)
    starts = point + _OFF * sizes * np.vstack([directions, -directions])
    starts = starts[(starts[:, problem.species] >= 0).all(axis=1)]
    if not len(starts):  # it is degenerate, and the laps alone decide
        return True
    rates = np.abs(np.r_[values.real, np.real(runs.equilibria[following].eigenvalues)])
    times = problem.model.time[0] + np.linspace(0, 100 / rates[rates > 1e-9 * rates.max()].min(), _SAMPLES)
    for y in runs.follow(starts, times, _TIGHT, _STEPS).y:
        which, gaps = runs.nearest(y)
        has_left = np.logical_or.accumulate((which != saddle) | (gaps > _VISIT))
        if (has_left & (which == following) & (gaps < _VISIT)).any():
            return True
    return False


def _laps(runs: Runs, start: Array, span: float, rtol: float) -> tuple[_Laps | None, bool, bool]:
    """Also whether the run lasted, and whether it was at a saddle in its second half."""
    begin = runs.problem.model.time[0]
    times = np.union1d(np.linspace(0, span, _SAMPLES), np.geomspace(span * 1e-12, span, 2 * _SAMPLES))
    paths = runs.follow(start, begin + times, rtol, _STEPS * (1 if rtol == _LOOSE else 4))
    y = paths.y[0][np.isfinite(paths.y[0]).all(axis=1)]
    which, gaps = runs.nearest(y)
    at = np.where(gaps < _VISIT, which, -1)
    arrivals = np.flatnonzero((at >= 0) & (at != np.r_[-1, at[:-1]]))
    late = times[: len(y)] >= times[len(y) - 1] / 2
    found = None
    if (size := _lap_size(at[arrivals])) and all(
        runs.equilibria[i].stability != "stable" for i in at[arrivals[-size:]]
    ):
        order = at[arrivals]
        wrong = np.flatnonzero(order[size:] != order[:-size])
        starts = times[arrivals[wrong[-1] + 1 if len(wrong) else 0 :][::-size][::-1]]
        lap = np.roll(order[-size:], -int(order[-size:].argmin()))
        k = int(np.where(late, gaps, np.inf).argmin())
        found = _Laps(tuple(lap.tolist()), np.diff(starts), times[len(y) - 1] - starts[-1], gaps[k], times[k])
    return found, paths.status[0] == "ok", bool((at[late] >= 0).any())


def _lap_size(order: Indices) -> int:
    """The fewest visits that the last two laps and a visit repeat, or 0."""
    sizes = range(1, min(_MOST_SADDLES, (len(order) - 1) // 2) + 1)
    tails = (
        (size, order[-min(len(order), max(3 * size, 12)) :] if len(order) > 12 + 2 * size else order[-2 * size - 1 :])
        for size in sizes
    )
    return next((size for size, tail in tails if (tail[size:] == tail[:-size]).all()), 0)
