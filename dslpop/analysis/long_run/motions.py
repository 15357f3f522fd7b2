"""What a run does that keeps moving: it goes round saddles, repeats, winds about a torus, or is chaotic.

Each claim is made only if it holds on a second, much longer stretch, and chaos and tori only if they hold for a dozen
runs side by side. Time is counted in *loops*, the swings of the state that swings most.
"""

import logging
from dataclasses import dataclass, replace

import numpy as np

from dslpop.analysis.long_run import lyapunov
from dslpop.analysis.long_run.arrivals import Arrivals, Look, Stretch
from dslpop.analysis.long_run.cycles import Cycles
from dslpop.analysis.long_run.heteroclinic import heteroclinic
from dslpop.analysis.long_run.leaks import leaks
from dslpop.analysis.long_run.recurrence import between, crossings
from dslpop.analysis.long_run.runs import Runs
from dslpop.analysis.results import Fate
from dslpop.analysis.stability.characteristic import delays_at
from dslpop.numerics.arrays import Array, Flags
from dslpop.numerics.budget import Budget

_log = logging.getLogger(__name__)
FAMILY = "one of a family"  # as where energy is conserved: it does not attract, and its neighbours are not listed
_RTOL = 1e-9
_WORK = 4_000_000  # steps times states, and three more, for one run
_MOST_EXAMINED = 5
_HORIZONS = (50, 250, 1250, 5000)  # in loops, after each of which a run is looked at
_LOOPS, _PER_LOOP, _MOST_LOOPS = 96, 96, 32  # in one look; samples; in one period
_REPEATS = 1e-4  # of the amplitude: the most by which a history differs from itself one period later
_SWINGS = 1e-5  # of a state's size: the least amplitude that is no remnant of a spiral
_SAME, _ROUGHLY = 1e-3, 0.15  # between two looks: of a period and its range, and of the thickness of a torus
_FADED = 1e-9  # of its size: a species that stays below this, and falls, is dying out
_RUNS, _APART = 12, 1e-7  # for the exponents, and the share by which their starts differ
_MEASURED, _SEGMENTS = 240, 4  # loops in each of those runs, and segments in a loop
_MEASURED_WITH_DELAY, _STEPS_WITH_DELAY = 48, 160
_MOST_STATES, _MOST_WITH_DELAY = 40, 12
# Shear alone makes a tangent grow in proportion to time, and so by about two e-folds in the time that is measured.
_LEAST_FOLDS = 4.0


@dataclass(frozen=True)
class _View:
    """A stretch of a run from `begin` on, at equal steps, with what is dying out at zero."""

    begin: float
    step: float
    y: Array

    @property
    def amplitude(self) -> Array:
        return np.ptp(self.y, axis=0)

    @property
    def swinging(self) -> Flags:
        return self.amplitude > _SWINGS * np.abs(self.y).max(axis=0)

    @property
    def u(self) -> Array:
        """The states that swing, each in its own amplitude."""
        return self.y[:, self.swinging] / self.amplitude[self.swinging]

    @property
    def crossings(self) -> Array:
        return crossings(self.u) if self.swinging.any() else np.empty(0)

    @property
    def loop(self) -> float:
        return float(np.diff(self.crossings).mean() * self.step)

    @property
    def thickness(self) -> float:
        """How far it is from itself one loop later."""
        shift, u = self.loop / self.step, self.u
        places = np.arange(len(u) - shift - 1)
        return float(np.sqrt(np.mean((between(u, places + shift) - u[: len(places)]) ** 2)))

    def has_range_of(self, y: Array, share: float) -> bool:
        slack = share * self.amplitude + _SWINGS * np.abs(self.y).max(axis=0)
        gaps = np.abs([y.min(axis=0) - self.y.min(axis=0), y.max(axis=0) - self.y.max(axis=0)])
        return bool((gaps <= slack)[:, self.y.any(axis=0)].all())


class Motions:
    """`found` pairs each motion with a view of it, by which other runs are recognised."""

    def __init__(self, runs: Runs, cycles: Cycles, duration: float, refines: bool) -> None:
        self._runs, self._problem, self._cycles = runs, runs.problem, cycles
        self._duration, self._refines = duration, refines
        self._begin, self._steps = self._problem.model.time[0], _WORK / (self._problem.size + 3)
        self._is_delayed = self._problem.model.system.is_delayed
        self._freedom = np.inf if self._is_delayed else self._problem.size - len(self._problem.totals)
        self._found: list[tuple[Fate, _View | None]] = []
        self._examined = 0

    def of(self, start: Array, path: Array, open_: Fate, budget: Budget) -> Fate:
        """`path` has some of its latest states, and `open_` is the fate to give if nothing is found."""
        if self._freedom < 2 or not len(path):
            return open_
        for index, cycle in enumerate(self._cycles.found):
            if cycle.stability == "stable" and self._cycles.holds(index, path[None, -8:]):
                return Fate("cycle", index)
        for fate, view in self._found:
            if self._is_on(fate, view, path[len(path) // 2 :]):
                return fate if fate.outcome != "none" else open_
        if self._examined >= _MOST_EXAMINED or budget.spent:
            return open_
        self._examined += 1
        if loop := heteroclinic(self._runs, start, self._duration, budget):
            self._found.append((loop, None))
            return loop
        fate, view = self._recurrent(start, open_, budget)
        for known, other in self._found:
            if view and other and known.outcome == fate.outcome and other.has_range_of(view.y, _ROUGHLY):
                return known if fate.outcome != "none" else fate
        self._examined += _MOST_EXAMINED // 2 if fate.reason == FAMILY else 0
        self._found += [(fate, view)] if view and fate.index is None else []
        return fate

    def _is_on(self, fate: Fate, view: _View | None, y: Array) -> bool:
        if not view:
            which, gaps = self._runs.nearest(y)
            return bool(np.mean(np.isin(which, fate.saddles or ()) & (gaps < 1e-2)) > 0.5)
        present, slack = view.y.any(axis=0), 0.1 * view.amplitude + _SWINGS * np.abs(view.y).max(axis=0)
        inside = (y >= view.y.min(axis=0) - slack) & (y <= view.y.max(axis=0) + slack)
        fills = np.ptp(y, axis=0)[view.swinging] > 0.5 * view.amplitude[view.swinging]
        return bool(
            inside[:, present].all() and fills.all() and (y[:, ~present] < 1e-3 * self._runs.scale[~present]).all()
        )

    def _sampled(self, starts: Array, times: Array) -> tuple[Array, float] | None:
        """By run, time and state; and the most steps that one took."""
        paths = self._runs.follow(starts, self._begin + np.r_[0, times], _RTOL, self._steps)
        return (paths.y[:, 1:], float(paths.steps.max())) if (paths.status == "ok").all() else None

    def _without_faded(self, y: Array) -> Array:
        """For one run, or for several in rows."""
        early, late = (part.reshape(-1, y.shape[-1]).max(axis=0) for part in np.array_split(y, 2, axis=-2))
        return np.where(self._problem.is_species & (early < _FADED * self._runs.scale) & (late <= early / 2), 0, y)

    def _view(self, start: Array, begin: float, length: float) -> tuple[_View, float] | None:
        times = np.linspace(begin, begin + length, _LOOPS * _PER_LOOP)
        found = self._sampled(start, times)
        return found and (_View(begin, times[1] - times[0], self._without_faded(found[0][0])), found[1])

    def _recurrent(self, start: Array, open_: Fate, budget: Budget) -> tuple[Fate, _View | None]:
        reached = (open_.time or self._begin + self._duration) - self._begin
        loop, views, periods = self._first_loop(start, reached), list[_View](), list[float | None]()
        if loop is None:
            return open_, None
        horizon, pace = 0.0, 0.0
        for loops in _HORIZONS:
            longer = min(loops * loop, 0.8 * self._steps / pace - _LOOPS * loop) if pace else loops * loop
            if (
                budget.spent
                or longer < 2 * horizon
                or not (found := self._view(start, horizon := longer, _LOOPS * loop))
            ):
                break
            view, pace = found[0], found[1] / (horizon + _LOOPS * loop)
            open_ = replace(open_, time=self._begin + max(reached, horizon + _LOOPS * loop))
            if fate := self._arrived(start, view):
                return fate, None
            if len(view.crossings) < 8:
                return open_, None
            views, periods, loop = [*views, view], [*periods, self._period(start, view)], view.loop
            if periods[-1] and (fate := self._periodic(views[-2:], periods[-2:], budget)):
                return fate, view
        if len(views) < 3 or periods[-1] or self._freedom < 3:
            return open_, views[-1] if views else None
        return self._irregular(start, views, open_), views[-1]

    def _first_loop(self, start: Array, reached: float) -> float | None:
        """From the last stretch that the run was followed for, or a part of it that is sampled finely enough."""
        length = reached / 2
        for _ in range(4):
            if not (found := self._view(start, min(reached / 2, _HORIZONS[1] * length), length)):
                return None
            if (count := len(found[0].crossings)) < 4 * _LOOPS:
                return found[0].loop if count > 3 else None
            length *= _LOOPS / count
        return None

    def _arrived(self, start: Array, view: _View) -> Fate | None:
        """At a weakly stable equilibrium, after more steps than a round has."""
        peaks = np.fmax(np.abs(start), np.abs(view.y).max(axis=0))[None]
        stretch = Stretch(view.y[None], peaks, np.full(peaks.shape, np.nan))
        arrived, _ = Arrivals(self._runs, Look(), False).at_equilibria(stretch, 0, False)
        return next((fate for members, fate in arrived if len(members)), None)

    # What repeats

    def _period(self, start: Array, view: _View) -> float | None:
        """The least time after which the whole history repeats, and not only the present state."""
        places = view.crossings
        counts = range(1, min(_MOST_LOOPS, len(places) // 3) + 1)
        periods = [float(np.mean(d)) * view.step for m in counts if np.ptp(d := places[m:] - places[:-m]) < 2]
        if not (periods := periods[:4] + periods[7::8]):
            return None
        system, begin = self._problem.model.system, view.begin + places[0] * view.step
        memory = delays_at(system, view.y[-1], self._problem.parameters).max() if self._is_delayed else 0
        shares = np.linspace(0, 1, 2048)
        times = begin + np.array([[shares, shares] for _ in periods]) * np.maximum(periods, memory)[:, None, None]
        times[:, 1] += np.array(periods)[:, None]
        distinct, back = np.unique(times, return_inverse=True)
        if not (found := self._sampled(start, distinct)):
            return None
        u = (found[0][0][:, view.swinging] / view.amplitude[view.swinging])[back.reshape(times.shape)]
        for period, (first, second), own in zip(periods, u, times, strict=True):
            # The period itself is only known to a part of a sample, which shows as a multiple of the slope.
            slope, gap = np.gradient(first + second, own[0], axis=0) / 2, second - first
            error = float((gap * slope).sum() / (slope * slope).sum())
            left = np.abs(gap - error * slope)
            if np.quantile(left.max(axis=1), 0.98) < _REPEATS and abs(error) < view.step:  # but for corners
                return period - error
        return None

    def _periodic(self, views: list[_View], periods: list[float | None], budget: Budget) -> Fate | None:
        view, period = views[-1], periods[-1]
        assert period
        refined = self._cycles.through(view.y[-1], period, budget) if self._refines else "lost"
        if isinstance(refined, Fate):
            return refined
        if not (len(views) > 1 and periods[0] and abs(periods[0] / period - 1) < _SAME):
            return None
        fading = period > 1.5 * view.loop and view.thickness < (1 - _ROUGHLY) * views[0].thickness
        if fading or not view.has_range_of(views[0].y, 10 * _SAME):
            return None
        if refined == "neutral":
            return Fate("closed orbit", time=period) if self._cycles.is_centred or not self._problem.is_smooth else None
        # Without a delay, a criterion may have ruled out what this seems to be.
        is_possible = (self._refines and not self._cycles.is_centred) or not Cycles.can_be_found(self._problem)
        return self._ranged(Fate("oscillation", time=period), view.y) if is_possible else None

    def _ranged(self, fate: Fate, y: Array) -> Fate:
        y = y.reshape(-1, self._problem.size)
        return replace(fate, min=self._problem.named(y.min(axis=0)), max=self._problem.named(y.max(axis=0)))

    # What does not

    def _irregular(self, start: Array, views: list[_View], open_: Fate) -> Fate:
        view, delayed = views[-1], self._is_delayed
        if self._problem.size > (_MOST_WITH_DELAY if delayed else _MOST_STATES):
            return replace(open_, reason="it does not repeat, and the model is too large for Lyapunov exponents")
        loops, each = (_MEASURED_WITH_DELAY, _STEPS_WITH_DELAY) if delayed else (_MEASURED, _SEGMENTS)
        if delayed:
            loops = max(
                loops,
                min(
                    int(8 * delays_at(self._runs.system, view.y[-1], self._problem.parameters).max() / view.loop),
                    4 * loops,
                ),
            )
        begin = views[-2].begin if delayed else max(view.begin - loops * view.loop, views[-2].begin)
        times = begin + view.loop / each * np.arange(loops * each)
        if not (found := self._sampled(self._runs.around(start, _APART, _RUNS), times)):
            return replace(open_, reason="it does not repeat, and runs from right beside it fail or escape")
        paths, step = self._without_faded(found[0]), view.loop / each
        if delayed:
            exponents = lyapunov.with_delays(self._runs, paths, step)
        else:
            exponents = lyapunov.of_flow(self._runs, paths, step, paths.any(axis=(0, 1)) | ~self._problem.is_species)
        if exponents is None or exponents.shape[1] < 2:
            return replace(open_, reason="it does not repeat, and its Lyapunov exponents could not be computed")
        _log.info("the largest Lyapunov exponents of %d runs: %s", len(exponents), exponents[:, 0].round(4).tolist())
        order = np.argsort(-exponents.mean(axis=0))
        exponents, floor = exponents[:, order], _LEAST_FOLDS / (times[-1] - times[0])
        mean = exponents.mean(axis=0)
        # One of them is zero, along the run. How far it is from that shows the error of the method.
        errors = 2 * exponents.std(axis=0, ddof=1) / np.sqrt(len(exponents)) + np.abs(mean).min() + floor / 100
        fate = Fate(
            "none", time=self._begin + times[-1], lyapunov=tuple(mean.tolist()), lyapunov_errors=tuple(errors.tolist())
        )
        fate = self._ranged(fate, np.vstack([view.y, *paths]))
        means, amplitude = paths.mean(axis=1), np.ptp(paths, axis=(0, 1))
        drifts = (np.abs(views[-2].y.mean(axis=0) - means.mean(axis=0)) > amplitude / 3)[view.swinging].any()
        if drifts:
            return replace(open_, reason="it does not repeat, and it still drifts")
        fate = (
            replace(fate, reason=FAMILY)
            if (np.abs(mean) < floor).sum() > (1 if mean[0] > floor else 2) and not delayed
            else fate
        )
        if mean[0] > max(floor, 2 * errors[0]):
            if (exponents[:, 0] > mean[0] / 5).all() and (
                delayed or not leaks(self._runs, self._cycles, paths, step, view.loop)
            ):
                return replace(fate, outcome="chaos")
            return replace(open_, reason="it is irregular, but some runs from right beside it settle, so that may pass")
        is_steady = abs(view.thickness / views[-2].thickness - 1) < _ROUGHLY and view.has_range_of(
            views[-2].y, _ROUGHLY / 3
        )
        if (np.abs(exponents[:, :2]) < floor).all() and is_steady:
            return replace(fate, outcome="torus")
        return replace(
            open_, reason=f"it does not repeat, and its largest Lyapunov exponent, {mean[0]:.2g}, decides nothing"
        )
