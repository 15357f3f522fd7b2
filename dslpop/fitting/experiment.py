"""One run of the model, and what it predicts for observations of its levels and of its incidences."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from sympy import S

from dslpop.engine.options import Options
from dslpop.engine.sensitivities import Sensitivities, are_exact
from dslpop.fitting.differences import by_differences
from dslpop.fitting.observations import Observations
from dslpop.fitting.predictions import Predictions, Tally
from dslpop.fitting.unknowns import Unknowns
from dslpop.model.expressions import algebra
from dslpop.model.model import Model
from dslpop.model.system import Quantity
from dslpop.numerics.arrays import Array, Indices
from dslpop.numerics.evaluator import symbols_in

_log = logging.getLogger(__name__)
FINE = Options(rtol=1e-10, max_steps=300_000)


@dataclass(frozen=True, eq=False)
class Plan:
    """The times of a run, and where in its courses, laid end to end, each prediction is read."""

    times: Array
    which: Indices  # the name of each
    at: Indices
    before: Indices | None  # what is taken off for an incidence, and -1 for a level

    @staticmethod
    def of(run: "Experiment", which: Indices, t: Array, since: Array, also: Any = ()) -> "Plan":
        start, counted = run.start, ~np.isnan(since)
        times = np.unique(np.concatenate([[start], t, since[counted], also]))
        if len(times) == 1:
            times = np.r_[start, start + (1 if run.model.system.discrete else 1e-6 * max(1, abs(start)))]
        at, before = (which * len(times) + np.searchsorted(times, own) for own in (t, since))
        return Plan(times, which, at, np.where(counted, before, -1) if counted.any() else None)

    def read(self, courses: Array) -> Array:
        """From courses by anything, name and time."""
        flat = courses.reshape(len(courses), -1)
        found = flat.take(self.at, 1)
        return found if self.before is None else found - np.where(self.before < 0, 0, flat.take(self.before, 1))


def _with_totals(model: Model, names: Sequence[str]) -> tuple[Model, dict[str, str]]:
    """With a state that sums each of these flows and lets. A state is its own sum."""
    system = model.system
    totals = {name: f"{name}\nso far" for name in names if name not in model.states}  # a name that no spec can have
    if not totals:
        return model, {}

    def build() -> object:
        states = (*system.states, *(Quantity(total, "var", S.Zero) for total in totals.values()))
        rates = [system.outputs[name] for name in totals]
        if system.discrete:
            rates = list(map(algebra.add, map(algebra.symbol, totals.values()), rates))
        return replace(system, states=states, rates=(*system.rates, *rates), _made={})

    return Model.of(system.once(("totals", *totals), build), model.settings), totals  # type: ignore[arg-type]


class Experiment:
    """Its points have only the coordinates that it uses, which are `own` among those of the whole fit."""

    def __init__(
        self, model: Model, data: Observations, run: int, unknowns: Unknowns, names: Sequence[str], tally: Tally
    ) -> None:
        self.model, self.data, self.run, self.names, self.tally = model, data, run, list(names), tally
        self.own = unknowns.used[run]
        self.unknowns = unknowns.part(self.own)
        self.start, self.rows = float(data.starts[run]), np.flatnonzero(data.run == run)
        self.t = data.t[self.rows]
        self.times = np.unique(np.r_[self.start, self.t])
        self.span = float(self.t[-1] - self.start)
        self.summing, totals = _with_totals(model, data.incidence)
        self.outputs = [totals.get(name, name) for name in names]
        self.predictions = Predictions(self.summing, self.unknowns.names, tally)
        system = self.summing.system
        self.exact = are_exact(system, len(self.own))
        self._has_differenced = False
        clocked = any(event.kind != "when" for event in system.events)
        self.timed = clocked or algebra.TIME in symbols_in(*system.rates, *system.event_expressions)

    @cached_property
    def levels(self) -> dict[str, Array]:
        """The observations of the states themselves, at the times `t`."""
        pairs = zip(self.data.columns, self.data.values[:, self.rows], strict=True)
        return {
            name: values
            for name, values in pairs
            if name in self.model.states and name not in self.data.incidence and not np.isnan(values).all()
        }

    def courses(self, points: Array, times: Array, options: Options = FINE) -> Array:
        """By point, name and time. For an incidence it is the rate."""
        return self.predictions(self.unknowns.values(points), times, self.names, options)

    def predict(self, points: Array, plan: Plan, options: Options = FINE) -> Array:
        return plan.read(self.predictions(self.unknowns.values(points), plan.times, self.outputs, options))

    @cached_property
    def _sensitivities(self) -> Sensitivities:
        unknowns = self.unknowns
        return Sensitivities(self.summing, unknowns.names, self.outputs, FINE, unknowns.values(unknowns.start))

    def linearized(self, point: Array, plan: Plan, relative: bool = False) -> tuple[Array, bool]:
        """The predictions, and below them their slopes by each coordinate; and whether those are exact.

        With `relative`, small predictions matter as much as large ones. They are nan if the run fails.
        """
        if not len(point):
            return self.predict(point[None], plan), True
        if self.exact:
            values = self.unknowns.values(point)
            found, batch = self._sensitivities(plan.times, values, self.unknowns.slopes(values))
            self.tally.steps += batch.steps
            if found is not None and np.isfinite(found := plan.read(found)).all():
                return found, True
        if not self._has_differenced:
            self._has_differenced = True
            why = "fail at some values" if self.exact else "do not serve a model of this kind or size"
            _log.info("the variational equations %s: taking differences instead", why)
        centre = self.predict(point[None], plan)
        if not np.isfinite(centre).all():
            return centre.repeat(1 + len(point), axis=0), False
        sizes = np.zeros(len(self.names))
        np.maximum.at(sizes, plan.which, np.abs(centre[0]))
        unit = np.abs(centre[0]) if relative else sizes[plan.which]
        unit = np.where(unit > 0, unit, 1)
        slopes = by_differences(lambda points: (self.predict(points, plan) - centre) / unit, point, self.unknowns)
        return np.vstack([centre, slopes * unit]), False
