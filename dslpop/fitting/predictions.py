"""What a model predicts for many candidates at once."""

from collections.abc import Sequence

import numpy as np

from dslpop.engine.batch import run_batch
from dslpop.engine.members import invalid_members, member_values
from dslpop.engine.options import Options
from dslpop.engine.results import Sweep
from dslpop.model.model import Model
from dslpop.numerics.arrays import Array

_CHUNK_VALUES = 2_000_000


class Tally:
    """The integrator's steps, over all the runs of a fit."""

    steps = 0.0


class Predictions:
    """A sweep that explains no failure, as most of a search's are of no interest, and that counts its steps."""

    def __init__(self, model: Model, free: Sequence[str], tally: Tally | None = None) -> None:
        self.model, self.free, self.tally = model, free, tally or Tally()

    def __call__(self, values: Array, times: Array, names: Sequence[str], options: Options) -> Array:
        """By candidate, name and time; all nan for a candidate that fails. `values` has a row for each."""
        each = len(times) * (len(self.model.states) + len(names)) + 20_000 * len(self.model.system.delays)
        size = max(1, _CHUNK_VALUES // each)
        return np.concatenate(
            [self._run(values[k : k + size], times, names, options) for k in range(0, len(values), size)]
        )

    def _run(self, values: Array, times: Array, names: Sequence[str], options: Options) -> Array:
        model, varied = self.model, dict(zip(self.free, values.T, strict=True))
        if not varied:  # a run whose scenario sets all that is free
            varied = {model.states[0]: np.full(len(values), model.initial_at(times[0])[0])}
        initial, parameters = member_values(model, varied, times[0])
        invalid = invalid_members(model, initial, parameters) | ~np.isfinite(values).all(axis=1)
        batch = run_batch(model.system, initial, parameters, times, options, workers=None, invalid=invalid, trial=True)
        self.tally.steps += batch.steps
        runs = Sweep(model, varied, times, batch.completed, np.empty(0, str), batch.reached)  # no reasons are read
        return np.stack([runs[name] for name in names], axis=1)
