"""The residuals of a model against data, over all its runs, and their derivatives."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dslpop.engine.options import Options
from dslpop.fitting import noise
from dslpop.fitting.experiment import FINE, Experiment, Plan
from dslpop.fitting.observations import Observations
from dslpop.fitting.predictions import Tally
from dslpop.fitting.unknowns import Setup, Unknowns
from dslpop.model.model import Model
from dslpop.numerics.arrays import Array, Flags, Indices

_LARGEST = 1e150  # residual or slope whose square is still a double
_SPARE = 4  # times as many times as a run needs, for sharing those of the others


@dataclass(frozen=True, eq=False)
class Optimum:
    point: Array
    sse: float
    residuals: Array
    slopes: Array  # of the residuals, with a row for each coordinate
    predictions: Array  # and below them, their slopes
    exact: bool
    converged: bool = False

    @property
    def fitted(self) -> Array:
        return self.predictions[0]


class Problem:
    """The observations are flat: by name and then by time, with missing values left out."""

    def __init__(
        self, model: Model, setups: Sequence[Setup], data: Observations, unknowns: Unknowns, error: str, each: bool
    ) -> None:
        self.model, self.setups, self.data, self.unknowns, self.error = model, setups, data, unknowns, error
        self.names, self.seen, self.tally = list(data.columns), ~np.isnan(data.values), Tally()
        self.which, self.row = np.nonzero(self.seen)
        y = data.values[self.seen]
        self.noise: noise.Normal
        if error in ("poisson", "negbin"):
            self.noise = (noise.Poisson if error == "poisson" else noise.NegativeBinomial)(y, self.which)
        else:
            self.noise = noise.Normal(y, self.which, data.spreads[self.seen], error == "lognormal", each)
        self.size, self.ties_below = self.noise.size, self.noise.ties_below
        self.runs = [Experiment(own.model, data, k, unknowns, self.names, self.tally) for k, own in enumerate(setups)]
        # The one that shows most, and so serves for first guesses.
        self.lead = max(
            self.runs, key=lambda run: (run.span > 0, len(run.own), self.seen[:, run.rows].any(axis=1).sum(), run.span)
        )
        self.exact, self.timed = all(run.exact for run in self.runs), self.lead.timed
        self.plans = self.planned(np.arange(data.count))

    def planned(self, chosen: Indices, also: Any = ()) -> list[tuple[Experiment, Indices, Plan]]:
        """For each run that has some of the `chosen` observations: their places among those, and its plan."""
        which, row, data = self.which[chosen], self.row[chosen], self.data
        places = ((run, np.flatnonzero(data.run[row] == run.run)) for run in self.runs)
        return [
            (run, at, Plan.of(run, which[at], data.t[row[at]], data.since[which[at], row[at]], also))
            for run, at in places
            if len(at)
        ]

    def predict(self, points: Array, options: Options = FINE) -> Array:
        """A row for each point."""
        found = np.empty((len(points), self.data.count))
        for run, at, plan in self.plans:
            found[:, at] = run.predict(points[:, run.own], plan, options)
        return found

    def costs(self, points: Array, options: Options = FINE) -> Array:
        """The sum of squares at each, infinite where a run fails."""
        return np.array([squares(self.noise.residuals(fitted)[0]) for fitted in self.predict(points, options)])

    def evaluated(self, point: Array) -> Optimum | None:
        """None if a run fails."""
        found, exact = np.zeros((1 + len(point), self.data.count)), True
        for run, at, plan in self.plans:
            own, is_exact = run.linearized(point[run.own], plan, self.error == "lognormal")
            found[np.r_[0, 1 + run.own][:, None], at], exact = own, exact and is_exact
            if np.isnan(own[0]).any():
                return None
        residuals, factors = self.noise.residuals(found[0])
        slopes = np.zeros((len(point), len(residuals)))
        slopes[:, : len(factors)] = found[1:] * factors
        if not max(np.abs(slopes).max(), 0) + np.abs(residuals).max() < _LARGEST:
            return None
        return Optimum(point, float(residuals @ residuals), residuals, slopes, found, exact)


class Glance:
    """Rough residuals over some rows of the data, for many points at once. `felt` is by coordinate and residual."""

    def __init__(self, problem: Problem, rows: Indices, options: Options) -> None:
        self._problem, self._options = problem, options
        self._chosen = np.flatnonzero(np.isin(problem.row, rows))
        plans, owner = problem.planned(self._chosen), problem.unknowns.run[:, None]
        self.felt: Flags = (owner < 0) | (owner == problem.data.run[problem.row[self._chosen]])
        # Runs of one model at the same times go to the engine together, as a call costs more than a short run.
        every = np.unique(np.concatenate([plan.times for _, _, plan in plans]))
        if len(set(problem.data.starts)) == 1 and len(every) <= _SPARE * max(len(plan.times) for _, _, plan in plans):
            plans = problem.planned(self._chosen, every)
        self._together: dict[Hashable, list[tuple[Experiment, Indices, Plan]]] = {}
        for run, at, plan in plans:
            self._together.setdefault((problem.setups[run.run].scenario, plan.times.tobytes()), []).append(
                (run, at, plan)
            )

    def __call__(self, points: Array) -> Array:
        found = np.empty((len(points), len(self._chosen)))
        for alike in self._together.values():
            first, _, shared = alike[0]
            values = np.vstack([run.unknowns.values(points[:, run.own]) for run, _, _ in alike])
            courses = first.predictions(values, shared.times, first.outputs, self._options)
            for (_, at, plan), own in zip(alike, np.split(courses, len(alike)), strict=True):
                found[:, at] = plan.read(own)
        return self._problem.noise.rough(found, self._chosen)


def squares(residuals: Array) -> Array:
    """The sum for each row, infinite for one that failed."""
    total = np.einsum("...i,...i", residuals, residuals)
    return np.where(np.isnan(total), np.inf, total)
