"""What is kept of the runs as they pass: sums over all, and the first ones whole."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from dslpop.engine.results import computed
from dslpop.engine.stochastic import path as P
from dslpop.engine.stochastic.runner import CHUNK_VALUES, Chunk, Runner
from dslpop.numerics.arrays import Array

LEVELS = (0.025, 0.05, 0.25, 0.5, 0.75, 0.95, 0.975)
_KEPT_VALUES = 12_500_000
_BLOCKS = 256


@dataclass(frozen=True)
class Extinction:
    """By time: the share of runs in which it has happened, and a row with the ends of its 95% interval.

    `mean_time` is from the start, among those runs. `median_time` is among all, and None unless half are extinct.
    """

    probability: Array
    interval: Array
    mean_time: float | None
    median_time: float | None


def course(runner: Runner, name: str, out: Array) -> Array:
    """By run and time. An indexed name gives its elements, one after the other."""
    plan = runner.plan
    if name in plan.system.arrays:
        return np.array([course(runner, element, out) for element in plan.system.arrays[name]])
    if name in plan.place or name in plan.drawn:
        return out[plan.place[name] if name in plan.place else len(plan.place) + list(plan.drawn).index(name)]
    model, states = replace(runner.model, system=plan.system), out[: len(plan.place)]
    values = computed(model, name, runner.inputs.times, states, runner.inputs.parameters)
    return np.where(np.isnan(out[0]), np.nan, values)  # an `if` would make a number of a failed run's nan


def column(runner: Runner, name: str) -> int | None:
    """Where a run's record has the time of its extinction."""
    if name in runner.watched:
        return P.FELL + len(runner.sizes) + runner.watched.index(name)
    return P.FELL + runner.plan.place[name] if name in runner.model.states else None


class Summary:
    """Runs are added up in blocks whose size depends on no worker, so that not even rounding does."""

    def __init__(self, runner: Runner, names: Sequence[str], runs: int) -> None:
        self._runner, self._names, self._runs, self._times = runner, names, runs, runner.inputs.times
        self.block = max(1, min(CHUNK_VALUES // runner.values_per_run, max(8, runs // _BLOCKS)))
        shape, plan = (len(names), len(self._times)), runner.plan
        self._counts, self._means, self._squares = np.zeros(shape), np.zeros(shape), np.zeros(shape)
        self._columns = {name: at for name in names if (at := column(runner, name)) is not None}
        self._fallen, self._waited = np.zeros((len(self._columns), shape[1] + 1)), np.zeros(len(self._columns))
        self._lost = np.zeros(self._fallen.shape)  # runs that failed before it was extinct
        kept = max(1, min(runs, _KEPT_VALUES // runner.values_per_run))
        width = P.record_width(plan)
        self.kept = Chunk(np.empty((len(plan.states) + len(plan.drawn), kept, shape[1])), np.empty((kept, width)))
        self.status, self.marks, self.events, self._done = np.empty(runs, np.int8), np.zeros(P.FELL), 0.0, 0
        self.first_failure: Array | None = None

    def add(self, chunk: Chunk) -> None:
        (out, records), done = chunk, self._done
        room = max(0, min(len(records), len(self.kept.records) - done))
        self.kept.out[:, done : done + room], self.kept.records[done : done + room] = out[:, :room], records[:room]
        self.status[done : done + len(records)] = records[:, P.STATUS]
        self._done += len(records)
        self.marks, self.events = (
            np.maximum(self.marks, records[:, : P.FELL].max(axis=0)),
            self.events + records[:, P.SPENT].sum(),
        )
        failed = records[:, P.STATUS] > P.Status.STOPPED
        if self.first_failure is None and failed.any():
            self.first_failure = records[failed][0]
        values = np.array([course(self._runner, name, out) for name in self._names])
        fell = records[:, list(self._columns.values())]
        for first in range(0, len(records), self.block):
            self._add_moments(values[:, first : first + self.block])
            self._waited += np.nan_to_num(fell[first : first + self.block] - self._times[0], posinf=0).sum(axis=0)
        places, lost_at = np.searchsorted(self._times, fell), np.searchsorted(self._times, records[:, P.REACHED])
        for k in range(len(self._columns)):
            self._fallen[k] += np.bincount(places[:, k], minlength=len(self._times) + 1)
            self._lost[k] += np.bincount(lost_at[failed & np.isinf(fell[:, k])], minlength=len(self._times) + 1)

    @np.errstate(all="ignore")
    def _add_moments(self, values: Array) -> None:
        """By the update of Chan, Golub and LeVeque, which does not subtract large sums."""
        missing = np.isnan(values)
        counts = values.shape[1] - missing.sum(axis=1)
        means = np.nan_to_num((np.where(missing, 0, values) if missing.any() else values).sum(axis=1) / counts)
        deviations = values - means[:, None]
        deviations[missing] = 0
        shift, share = means - self._means, counts / np.maximum(self._counts + counts, 1)
        self._squares += np.einsum("ijk,ijk->ik", deviations, deviations) + shift * (shift * self._counts * share)
        self._means += shift * share
        self._counts += counts

    @property
    def mean(self) -> Mapping[str, Array]:
        return dict(zip(self._names, np.where(self._counts > 0, self._means, np.nan), strict=True))

    @property
    def sd(self) -> Mapping[str, Array]:
        variances = self._squares / np.where(self._counts > 1, self._counts - 1, np.nan)
        return dict(zip(self._names, np.sqrt(variances), strict=True))

    @property
    def quantiles(self) -> Mapping[str, Mapping[float, Array]]:
        return {name: dict(zip(LEVELS, self._quantiles(name), strict=True)) for name in self._names}

    def _quantiles(self, name: str) -> Array:
        values, found = course(self._runner, name, self.kept.out), []
        width = max(1, CHUNK_VALUES // len(values))
        for first in range(0, values.shape[1], width):
            ordered = np.sort(values[:, first : first + width], axis=0)  # with nan last
            places = np.outer(LEVELS, np.maximum((~np.isnan(ordered)).sum(axis=0) - 1, 0))
            low, high = (np.take_along_axis(ordered, at(places).astype(int), 0) for at in (np.floor, np.ceil))
            found.append(low + (high - low) * (places % 1))
        return np.hstack(found)

    @property
    def extinction(self) -> Mapping[str, Extinction]:
        found = {}
        for k, (name, at) in enumerate(self._columns.items()):
            fallen, lost = np.cumsum(self._fallen[k, :-1]), np.cumsum(self._lost[k, :-1])
            median = float(np.median(self.kept.records[:, at])) - self._times[0]
            found[name] = Extinction(
                fallen / self._runs,
                np.column_stack(
                    [_least_chance(fallen, self._runs), 1 - _least_chance(self._runs - fallen - lost, self._runs)]
                ),
                float(self._waited[k] / fallen[-1]) if fallen[-1] else None,
                float(median) if median < np.inf and not lost[-1] else None,
            )
        return found


def _least_chance(seen: Array, runs: int) -> Array:
    """The lower end of Clopper and Pearson's interval."""
    from scipy.special import betaincinv

    counts, places = np.unique(seen, return_inverse=True)
    return np.where(counts > 0, betaincinv(np.maximum(counts, 1), runs - counts + 1, 0.025), 0)[places]
