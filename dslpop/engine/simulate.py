"""One trajectory."""

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from dslpop.engine.batch import run_batch
from dslpop.engine.forms import form_of
from dslpop.engine.options import MOST_STEPS, Options
from dslpop.engine.results import Run, SimulationError
from dslpop.model.model import Model

_options = lru_cache(64)(Options)


def simulate(
    model: Model,
    times: ArrayLike | None = None,
    *,
    rtol: float = 1e-8,
    atol: float | None = None,
    allow_negative: bool = False,
    method: str = "auto",
    step: float | None = None,
    max_steps: int = MOST_STEPS,
) -> Run:
    """The trajectory from the model's initial state at `times[0]`, at each of `times`.

    `method` is "auto", "explicit" or "stiff"; "euler", "heun" or "rk4" with a `step`; or one of SciPy's.
    If an event says `stop`, the last row is at that time.
    Raises SimulationError, which has the rows so far, if the run cannot reach the last time.
    """
    try:
        options = _options(method, rtol, atol, step, bool(allow_negative), max_steps)
    except TypeError:  # something that cannot be hashed is no valid option either
        options = Options(method, rtol, atol, step, bool(allow_negative), max_steps)
    t = options.times(model, times)
    form = form_of(model, options)
    system = form.outline
    batch = run_batch(system, form.initial_at(t.item(0))[None], form.inputs, t, options, lanes=False)
    if system.events and batch.all_ok and batch.stopped:
        before = t < batch.reached[0]
        rows = np.column_stack([batch.recorded[:, 0, before], batch.stopped[0]])
        return Run(model, np.append(t[before], batch.reached), rows, batch.notices, form.in_loops)
    if batch.all_ok:
        return Run(model, t, batch.recorded[:, 0], batch.notices, form.in_loops)
    why = batch.explain(0)
    run = Run(model, t[: why.rows], batch.recorded[:, 0, : why.rows], batch.notices, form.in_loops)
    raise SimulationError(why.message, why.reason, why.time, why.state, run)
