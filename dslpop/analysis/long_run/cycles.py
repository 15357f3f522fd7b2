"""The limit cycles that runs come near, refined by shooting and kept."""

import logging
from contextlib import suppress
from dataclasses import replace

import numpy as np

from dslpop.analysis.long_run import floquet, shooting
from dslpop.analysis.long_run.recurrence import recurrence
from dslpop.analysis.long_run.runs import Runs
from dslpop.analysis.long_run.shooting import Coordinates, Lost, Orbit, Segments
from dslpop.analysis.problem import Problem
from dslpop.analysis.results import Cycle, Fate
from dslpop.numerics.arrays import Array, Complexes, Flags
from dslpop.numerics.budget import Budget

_log = logging.getLogger(__name__)
_SAMPLES, _STEPS = 1024, 30_000  # of one run
_NEAR = 0.02  # of its amplitude: a run this close to a stable cycle is on it
_NUDGE = 0.01  # of the distance from the middle of a cycle
_CHORDS = 60  # along one amplitude of a cycle's length
_MOST_FAILURES = 6  # of Newton's method, after which only very good guesses are tried
_MOST_CYCLES = 12
_NEARLY_NEUTRAL = 2e-3  # of a multiplier from one, within which its side is tested
_RUN_ERROR = 1e-9  # well above what the segments of a refined orbit are out by, all together
_AT_A_SADDLE, _PERIOD_ERROR = 1e-2, 1e-2  # of its size, and of the period
_PATH_POINTS, _LONGEST_CHORD, _MOST_JUMPS = (840, 5040, 30_240), 0.05, 8  # a relaxation's few jumps are straight
MOST_STATES_FOR_CYCLES = 64
# A cycle that is in sight may overrun the budget by this much. In a large stiff model each Newton step takes seconds.
_REFINING_SECONDS = 5.0


class Cycles:
    def __init__(self, runs: Runs) -> None:
        self.problem, self._runs, self._scale = runs.problem, runs, runs.scale
        self.found: list[Cycle] = []
        self.orbits: list[Orbit] = []
        self._failures = 0
        # Closed orbits are to be expected around a center, or what may be one.
        turning = (e for e in runs.equilibria if any(z.imag and not z.real for z in e.eigenvalues))
        self.is_centred = any(e.stability in ("neutral", "undecided") for e in turning)

    @staticmethod
    def can_be_found(problem: Problem) -> bool:
        return problem.size <= MOST_STATES_FOR_CYCLES and not problem.kind

    def _run(self, start: Array, times: Array, backwards: bool = False, rtol: float = 1e-9) -> Array:
        return self._runs.follow(start, times, rtol, _STEPS, backwards).y[0]

    def _chart(self, path: Array) -> Coordinates:
        return Coordinates.around(self.problem.model.system, path, self._scale)

    def holds(self, index: int, points: Array, near: float = _NEAR) -> Flags:
        """For each row of points: whether all are within that share of its amplitude from a cycle."""
        path = self.found[index].orbit.T
        chart = self._chart(path)
        gaps = _distances(chart.of(path), chart.of(points.reshape(-1, self.problem.size)))
        return np.all(gaps.reshape(points.shape[:-1]) < near, axis=-1)

    def reached(self, path: Array, duration: float, backwards: bool, absent: Flags, budget: Budget) -> Fate | None:
        """`absent` marks the species that the run has never had."""
        for _ in range(3):
            # What is dying out all along is left out: the cycle lies on the face without it.
            late = path[len(path) // 2 :]
            gone = self.problem.is_species & (
                late[len(late) // 2 :].max(axis=0)
                < np.minimum(1e-9 * self._scale, 1e-3 * path[: len(path) // 4].max(axis=0) + 1e-300)
            )
            path = np.where(gone, 0, path)
            chart = self._chart(path)
            found = recurrence(chart.of(path))
            if found.crossings <= len(path) / 40:
                break
            duration *= 20 / found.crossings  # too coarse to show the period: look at a shorter stretch
            path = self._run(path[-1], np.linspace(0, duration, _SAMPLES), backwards)
            if not np.isfinite(path).all():
                return None
        if found.mismatch > (0.05 if self._failures < _MOST_FAILURES else 1e-3):
            return None
        period, loop = (
            found.length * duration / (len(path) - 1),
            path[int(found.start) : int(found.start + found.length) + 2],
        )
        if np.ptp(chart.of(loop), axis=0).max() < 10 * shooting.SMALLEST:
            return None
        if (index := self._known(loop, period, backwards, absent)) is None:
            fading = np.ptp(chart.of(loop), axis=0).max() < 0.7 * np.ptp(chart.of(path[: len(path) // 2]), axis=0).max()
            if fading or len(self.found) >= _MOST_CYCLES:
                return None
            added = self._add(path[-1], period, backwards, Budget(_REFINING_SECONDS, budget.effort))
            if added == "neutral" and found.mismatch < 5e-3:
                return Fate("closed orbit", time=period) if self.is_centred else None
            index = self._known(loop, period, backwards, absent)
        return None if index is None else Fate("cycle", index)

    def through(self, point: Array, period: float, budget: Budget) -> Fate | str:
        """The cycle on which a run is known to repeat; or else "neutral" or "lost"."""
        added = self._add(point, period, False, Budget(_REFINING_SECONDS, budget.effort))
        there = (i for i, cycle in enumerate(self.found) if abs(cycle.period / period - 1) < 1e-2 or added == "found")
        index = next((i for i in there if self.holds(i, point[None], _NEAR / 4)), None)
        return Fate("cycle", index) if index is not None else "neutral" if added == "neutral" else "lost"

    def _known(self, loop: Array, period: float, backwards: bool, absent: Flags) -> int | None:
        """The cycle that attracts this loop, in the direction of time in which it was run."""
        for index, (cycle, orbit) in enumerate(zip(self.found, self.orbits, strict=True)):
            attracts = cycle.stability == "stable" if not backwards else abs(cycle.multipliers[-1]) >= 1 - 1e-9
            # A cycle that others could invade still holds a run that starts without them.
            lacking = orbit.coordinates.absent
            confined = lacking.any() and absent[lacking].all() and not backwards
            near = _NEAR if attracts else 1e-3 if confined else 0
            if near and period > 0.9 * cycle.period and self.holds(index, loop[:: 1 + len(loop) // 8], near):
                return index
        return None

    def _add(self, point: Array, period: float, backwards: bool, budget: Budget) -> str:
        problem, count = self.problem, 16 if self.problem.size <= 12 else 6
        nodes = self._run(point, np.linspace(0, period, count + 1), backwards)[:-1][:: -1 if backwards else 1]
        chart = self._chart(nodes)
        shares, totals = shooting.even(count), problem.total_matrix
        guess = Orbit(self._runs.system, problem.parameters, chart, chart.of(nodes), shares, period, totals)
        with suppress(Lost):
            orbit, segments = self._once_round(*shooting.refine(guess, budget))
            states = chart.states(orbit.nodes)
            if (self._chart(states).scale > 100 * chart.scale)[~chart.logged].any():  # a state has died away
                chart = replace(chart, scale=self._chart(states).scale)
                orbit, segments = shooting.refine(replace(orbit, coordinates=chart, nodes=chart.of(states)), budget)
            path = _fine_path(orbit)
            if self._runs.nearest(path)[1].min() < _AT_A_SADDLE and not _has_a_period(orbit, segments):
                raise Lost
            multipliers = floquet.multipliers(orbit, segments)
            if (np.abs(multipliers - 1) < floquet.NEUTRAL).any():  # one of a family, or a spiral too slow to tell
                self._failures += 1
                return "neutral"
            cycle = described(problem, orbit, path, multipliers)
            if _is_folding(orbit, segments, multipliers):
                self._failures += 1
                if self.is_centred:
                    return "neutral"
                if np.abs(multipliers).max() < 1 + _NEARLY_NEUTRAL:
                    cycle = replace(cycle, stability="undecided")
            if (
                cycle.stability == "stable"
                and not problem.is_smooth
                and self._ignores_a_nudge(orbit, path, multipliers)
            ):
                self._failures += 1
                if self.is_centred:
                    return "neutral"
                cycle = replace(cycle, stability="undecided")
            tolerance = 1e-3 if cycle.stability == "undecided" else 1e-6
            if not any(
                abs(known.period / orbit.period - 1) < tolerance
                and self.holds(index, path[:: len(path) // 8], _NEAR / 4)
                for index, known in enumerate(self.found)
                if known.stability == cycle.stability
            ):
                self.orbits.append(orbit)
                self.found.append(cycle)
            return "found"
        _log.info("shooting found no cycle near a run that nearly repeats after %.4g", period)
        self._failures += 1
        return "lost"

    def _ignores_a_nudge(self, orbit: Orbit, path: Array, multipliers: Complexes) -> bool:
        """Sliding wipes out a difference on one side only, so the outermost orbit of a family seems to attract."""
        if np.abs(multipliers).max(initial=0) > 0.7:
            return False
        chart = orbit.coordinates
        u, points = chart.of(path), orbit.nodes[:: 1 + len(orbit.nodes) // 4]
        nudged = np.vstack([points + share * (points - u.mean(axis=0)) for share in (-_NUDGE, _NUDGE)])
        starts, times = self._runs.on_totals(chart.states(nudged)), np.linspace(0, 8 * orbit.period, 65)
        late = self._runs.follow(starts, times, 1e-9, 8 * _STEPS).y[:, -8:]
        gaps = _distances(np.vstack([u, u[:1]]), chart.of(late.reshape(-1, self.problem.size))).reshape(-1, 8)
        return bool((np.abs(np.log(np.median(gaps, axis=1) / (_NUDGE / 2) + 1e-300)) < np.log(4)).any())

    def _once_round(self, orbit: Orbit, segments: Segments) -> tuple[Orbit, Segments]:
        """The guess may have gone round the cycle several times."""
        chart = orbit.coordinates
        for parts in (2, 3, 5, 7):
            times = np.linspace(0, orbit.period / parts, len(orbit.nodes) + 1)
            part = chart.of(self._run(chart.states(orbit.nodes[0]), times, rtol=shooting.RTOL))
            if np.abs(part[-1] - part[0]).max() < 1e-6 * orbit.amplitude:
                return self._once_round(*shooting.refine(replace(orbit, nodes=part[:-1], period=times[-1])))
        return orbit, segments


def described(problem: Problem, orbit: Orbit, path: Array, multipliers: Complexes) -> Cycle:
    least, most = orbit.extremes(path)
    listed = tuple(sorted([1 + 0j, *map(complex, multipliers)], key=lambda z: (-abs(z), -z.imag)))
    stability = floquet.stability_of(multipliers)
    closed = np.vstack([path, path[:1]]).T
    return Cycle(
        orbit.period, stability, problem.named(least), problem.named(most), listed, problem.named(path[0]), closed
    )


def _fine_path(orbit: Orbit) -> Array:
    """With enough points for each spike of a burst."""
    for points in _PATH_POINTS:
        path = orbit.path(points)
        u = orbit.coordinates.of(path)
        if (np.abs(np.diff(u, axis=0)).max(axis=1) > _LONGEST_CHORD * np.ptp(u, axis=0).max()).sum() <= _MOST_JUMPS:
            break
    return path


def _has_a_period(orbit: Orbit, segments: Segments) -> bool:
    """One that the errors of the runs do not decide, as they do on a loop through a saddle, which has none."""
    _, sizes, directions = np.linalg.svd(orbit.equations(segments, orbit)[1])
    return bool(np.abs(directions[: len(sizes), -1] / sizes).max() * _RUN_ERROR < _PERIOD_ERROR)


def _is_folding(orbit: Orbit, segments: Segments, multipliers: Complexes) -> bool:
    """Whether the error of the runs could move a multiplier across one, as where two cycles meet."""
    gap = np.abs(multipliers - 1).min(initial=np.inf)
    if gap > _NEARLY_NEUTRAL:
        return False
    _, sizes, directions = np.linalg.svd(orbit.equations(segments, orbit)[1])
    moved = orbit.moved(directions[-1] * _RUN_ERROR * min(1, orbit.amplitude) / sizes[-1])
    return bool(abs(np.abs(floquet.multipliers(moved, moved.segments()) - 1).min() - gap) > gap / 4)


@np.errstate(all="ignore")
def _distances(path: Array, points: Array) -> Array:
    """Of each point from a closed path, relative to its amplitude."""
    amplitude, centre = np.ptp(path, axis=0).max(), path.mean(axis=0)
    path, points = (path - centre) / amplitude, (points - centre) / amplitude
    length = np.r_[0, np.cumsum(np.linalg.norm(np.diff(path, axis=0), axis=1))]
    even = np.linspace(0, length[-1], int(_CHORDS * length[-1]))
    corners = np.array([np.interp(even, length, column) for column in path.T]).T
    chords, middles = np.diff(corners, axis=0), (corners[1:] + corners[:-1]) / 2
    # With chords of one length, the nearest middle gives the nearest chord, and a matrix product finds it.
    blocks = np.array_split(np.nan_to_num(points), 1 + len(points) // 1000)
    k = np.concatenate([((middles**2).sum(axis=1) / 2 - block @ middles.T).argmin(axis=1) for block in blocks])
    offsets, chords = points - corners[k], chords[k]
    share = np.clip((offsets * chords).sum(axis=1) / (chords**2).sum(axis=1), 0, 1)
    return np.abs(offsets - share[:, None] * chords).max(axis=1)
