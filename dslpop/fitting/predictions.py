"""What a model predicts for many candidates at once."""

from collections.abc import Sequence

import numpy as np

from dslpop.engine.driver import records as R
from dslpop.engine.driver.driver import Batch
from dslpop.engine.driver.integrators import Engine
from dslpop.engine.driver.threads import Threads
from dslpop.engine.members import member_values
from dslpop.engine.options import Options
from dslpop.engine.prepare.expansion import with_changed
from dslpop.engine.results import Sweep
from dslpop.engine.sweep import invalid_members
from dslpop.model.model import Model
from dslpop.numerics.arrays import Array

_CHUNK_VALUES = 2_000_000


class Predictions:
    """A sweep that explains no failure, as most of a search's are of no interest, and that counts its steps."""

    def __init__(self, model: Model, free: Sequence[str]) -> None:
        self.model, self.free = model, free
        self.steps = 0.0

    def __call__(self, values: Array, times: Array, names: Sequence[str], options: Options) -> Array:
        """By candidate, name and time; all nan for a candidate that fails. `values` has a row for each."""
        each = len(times) * (len(self.model.states) + len(names)) + 20_000 * len(self.model.system.delays)
        size = max(1, _CHUNK_VALUES // each)
        return np.concatenate(
            [self._run(values[k : k + size], times, names, options) for k in range(0, len(values), size)]
        )

    def _run(self, values: Array, times: Array, names: Sequence[str], options: Options) -> Array:
        model, varied = self.model, dict(zip(self.free, values.T, strict=True))
        engine = Engine.of(model.system, options)
        initial, parameters = member_values(model, varied, times[0])
        invalid = invalid_members(model, initial, parameters) | ~np.isfinite(values).all(axis=1)
        rows = engine.rows(options, times[0], times[-1], with_changed(model.system, initial, parameters), parameters)
        found = np.full((len(values), len(names), len(times)), np.nan)
        if len(rows := rows[~invalid]):
            out = np.zeros((engine.outputs, len(rows), len(times)))
            Batch(engine, rows, times, out, Threads()).run()
            self.steps += rows[:, R.STEPS].sum()
            out[:, rows[:, R.STATUS] != R.Status.DONE] = np.nan
            runs = Sweep(model, {name: v[~invalid] for name, v in varied.items()}, times, out, None, rows[:, R.T])
            found[~invalid] = np.stack([runs[name] for name in names], axis=1)
        return found
