"""The global stage: many starts, each fitted to a growing stretch of the data.

Over a short stretch an oscillating model cannot be a whole cycle out, which is what makes its local minima.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from dslpop.engine.options import Options
from dslpop.fitting import guesses
from dslpop.fitting.experiment import FINE
from dslpop.fitting.local import descend
from dslpop.fitting.problem import Glance, Optimum, Problem, squares
from dslpop.fitting.swarm import improve
from dslpop.numerics.arrays import Array, Indices

_DRAWN, _FOLLOWED, _POLISHED = 768, 64, 6
_SPREADS = (0.4, 1.0, 2.0)  # of the logarithms
_MOST_ROWS = 200  # of the data, at any one stage
_FEW_RUNS = 12
_ROUGH = 1e-6
_BUDGET = 60_000_000  # steps of the integrator, times states
_OWN_STEPS = 200_000
_MOST_SLOPES = 5_000_000  # held at once
_SAME = 0.03  # points this close are one


class Search:
    """Its budget counts steps and not seconds, so that a seed gives the same result under any load."""

    def __init__(self, problem: Problem, seed: int, effort: float, advance: Callable[[float], None]) -> None:
        self.problem, self.unknowns, self.effort, self.advance = problem, problem.unknowns, effort, advance
        self.random = np.random.default_rng(seed)
        self.starts = 0
        self.cut_short = False
        self._budget = effort * _BUDGET * len(problem.runs) / max(2, len(problem.model.states))
        self._elapsed = problem.data.t - problem.data.starts[problem.data.run]
        self._by_age = np.argsort(self._elapsed, kind="stable")
        self._everything = self._rows(len(problem.data.t))
        self._options = FINE if problem.model.system.discrete else self._rough()

    def _rough(self) -> Options:
        """Candidates that need far more steps than the start are given up, as they would take most of the time."""
        problem, before = self.problem, self.problem.tally.steps
        Glance(problem, self._everything, Options(rtol=_ROUGH, max_steps=50_000))(self.unknowns.start[None])
        steps = (problem.tally.steps - before) / len(problem.runs)
        least = 1000 if problem.exact else 20_000 if problem.model.system.events else 5000
        return Options(rtol=_ROUGH, max_steps=int(max(least + 4 * len(self._everything), min(4 * steps, 1e5))))

    def _rows(self, count: int) -> Indices:
        """Of the first rows, a random choice: a regular one could alias."""
        return np.sort(self._by_age[self.random.permutation(count)[: max(_MOST_ROWS, 6 * len(self.unknowns))]])

    def _spent(self, share: float) -> bool:
        spent = self.problem.tally.steps > share * self._budget
        self.cut_short |= spent
        return spent

    def _residuals(self, rows: Indices) -> Glance:
        return Glance(self.problem, rows, self._options)

    def _around(self, centres: Array, count: int, steady: Any) -> Array:
        """Random points near the centres, and some anywhere in the ranges. `steady` coordinates move little."""
        unknowns, random = self.unknowns, self.random
        spread = random.choice(_SPREADS, (count, 1)) * np.where(steady, 0.1, 1)
        points = centres[random.integers(len(centres), size=count)]
        # A value that starts at zero gives no hint of its size.
        unsized = ~unknowns.logarithmic & np.isinf(unknowns.upper)
        spread = spread * np.where(unsized & ~steady, 10 ** random.uniform(-2, 1, points.shape), 1)
        # A value's copies move together, or among many runs no draw would suit them all.
        points = points + spread * random.normal(size=(count, unknowns.kinds.max() + 1))[:, unknowns.kinds]
        points = np.where(points < unknowns.lower, 2 * unknowns.lower - points, points)
        points = np.where(points > unknowns.upper, 2 * unknowns.upper - points, points)
        if self.problem.timed:  # a value such as 1905 may be a time, for which a factor of 2 is no small change
            first, last, values = self.problem.data.start, self.problem.data.t[-1], unknowns.values(unknowns.start)
            moments = (first <= values) & (values <= last) & ~steady & (random.random(points.shape) < 0.4)
            points = np.where(moments, unknowns.point(random.uniform(first, last, points.shape)), points)
        lower = np.where(np.isinf(unknowns.lower), unknowns.upper - 7, unknowns.lower)
        anywhere = lower + random.random((count, unknowns.kinds.max() + 1))[:, unknowns.kinds] * (
            unknowns.upper - lower
        )
        return unknowns.clipped(np.where(np.isfinite(anywhere) & (random.random((count, 1)) < 0.25), anywhere, points))

    def _horizons(self) -> list[Indices]:
        """Doubling, from the fewest rows that can settle the unknowns."""
        t, counts = self._elapsed[self._by_age], np.cumsum(self.problem.seen.sum(axis=0)[self._by_age])
        fewest = max(np.searchsorted(counts, 1.5 * len(self.unknowns) + 1), np.searchsorted(t, t[0], "right") + 2)
        lengths = {round(len(t) * share) for share in (1 / 32, 1 / 16, 1 / 8, 1 / 4, 0.4, 0.65)}
        return [*(self._rows(length) for length in sorted(lengths) if fewest <= length < len(t)), self._everything]

    def run(self) -> list[Optimum]:
        """The optima that were found."""
        problem, unknowns = self.problem, self.unknowns
        anchor, steady = guesses.anchored(problem)
        lead, for_all = problem.lead, partial(guesses.for_all, problem, anchor=anchor, steady=steady)
        scaled = for_all(guesses.in_scale(lead, anchor[lead.own]))
        centres = np.vstack([anchor[None].repeat(3, axis=0), scaled])
        tried = np.vstack([anchor, scaled, self._around(centres, 10, steady)])
        matched = for_all(guesses.matching_slopes(lead, tried[:, lead.own]))
        seeds = _distinct(np.vstack([unknowns.start, anchor, _distinct(matched)[:4], scaled]))
        count = max(1, round(_DRAWN * min(self.effort, 100)))
        drawn = self._around(np.vstack([centres, matched[:2]]), count, steady)
        self.starts = len(seeds) + count
        horizons = self._horizons()
        room = _MOST_SLOPES // (len(unknowns) * len(self._everything) * len(problem.names))
        # Each turn goes on until the slowest start has settled, and that takes longer the more runs it has to suit.
        few = min(1, _FEW_RUNS / len(problem.runs))
        width = int(np.clip(_FOLLOWED * self.effort * few, 4, max(4, room)))
        chosen = np.vstack([seeds, self._best(drawn, horizons[len(horizons) // 3], width)])
        self.advance(0.1)
        for k, rows in enumerate(horizons):
            # Newcomers join at each stage, since a short stretch can also lead astray.
            chosen = np.vstack([chosen, seeds, self._best(drawn, rows, width // 4)]) if k else chosen
            last, share = rows is horizons[-1], 0.8 * (k + 1) / len(horizons)
            chosen = self._improved(chosen, rows, 25 if last else 10, share)[: max(2, 3 * width // 4)]
            self.advance(0.1 + share * 0.8)
        if len(chosen):
            chosen = self._improved(np.vstack([chosen[: 2 * _POLISHED], self._paced(chosen[:3], steady)]), rows, 25, 1)
        self.advance(0.85)
        costs = squares(self._residuals(self._everything)(chosen)) if len(chosen) else np.zeros(0)
        near = chosen[costs <= 2 * costs.min(initial=np.inf) + (1e-3 * problem.size) ** 2]
        optima = [found for point in near[: max(2, round(_POLISHED * few))] if (found := descend(problem, point))]
        # The model's own values get a turn of their own, but a short one: from a poor start it leads nowhere, slowly.
        own = descend(problem, unknowns.start, most_steps=_OWN_STEPS) if optima else descend(problem, unknowns.start)
        if own and not own.converged and optima and own.sse < min(found.sse for found in optima):
            own = descend(problem, own.point)
        return [own, *optima] if own else optima

    def _best(self, points: Array, rows: Indices, count: int) -> Array:
        costs = squares(self._residuals(rows)(points)) if not self._spent(1) else np.full(len(points), np.inf)
        order = np.argsort(costs, kind="stable")[:count]
        return points[order[np.isfinite(costs[order])]]

    def _improved(self, points: Array, rows: Indices, turns: int, share: float) -> Array:
        """Best first, without those that failed or met."""
        glance = self._residuals(rows)
        points, costs = improve(glance, points, self.unknowns, turns, partial(self._spent, share), glance.felt)
        order = np.argsort(costs, kind="stable")
        return _distinct(points[order[np.isfinite(costs[order])]])

    def _paced(self, points: Array, steady: Any) -> Array:
        """The best of the same dynamics at other speeds, and of the neighbourhood."""
        factors = np.linspace(-3, 1.5, 150)[:, None]
        lines = [self.unknowns.clipped(point + factors * guesses.faster(self.problem, point)) for point in points]
        lines.append(self._around(points, 150, steady))
        return np.vstack([self._best(line, self._everything, 6) for line in lines])


def _distinct(points: Array) -> Array:
    kept: list[int] = []
    for k, point in enumerate(points):
        if not kept or np.abs(points[kept] - point).max(axis=1).min() > _SAME:
            kept.append(k)
    return points[kept]
