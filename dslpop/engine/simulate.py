"""One trajectory."""

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from dslpop.engine.driver import outcome
from dslpop.engine.driver import records as R
from dslpop.engine.driver.driver import Batch
from dslpop.engine.driver.integrators import Engine, Variant
from dslpop.engine.options import MOST_STEPS, Options
from dslpop.engine.prepare.expansion import require_covered, with_changed
from dslpop.engine.results import Run, SimulationError
from dslpop.model.model import Model

_ONLY_MEMBER = np.zeros(1)
_PLAIN = Variant()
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
    Raises SimulationError, which has the rows so far, if the run cannot reach the last time.
    """
    try:
        options = _options(method, rtol, atol, step, bool(allow_negative), max_steps)
    except TypeError:  # something that cannot be hashed is no valid option either
        options = Options(method, rtol, atol, step, bool(allow_negative), max_steps)
    t = options.times(model, times)
    start, end = t.item(0), t.item(-1)
    engine = Engine.of(model.system, options, model.rate_parameters)
    initial = with_changed(model.system, model.initial_at(start)[None], model.rate_parameters)
    rows = engine.rows(options, start, end, initial, model.rate_parameters)
    out = np.empty((engine.outputs, 1, len(t)))
    brink = 0 if options.step else outcome.blur(options.rtol, end - start)  # a last step shorter than this is suspect
    if engine.needs_driver:
        require_covered(model.system, model.rate_parameters, start, end)
    else:
        # Most runs need this one call, and are over in less time than it takes to set up the driver.
        engine.kernel(_PLAIN, False).advance(rows, _ONLY_MEMBER, t, out)
        if rows.item(R.STATUS) == R.Status.DONE and not engine.dynamics.floored and rows.item(R.H) >= brink:
            return Run(model, t, out[:, 0], engine.notices)
    batch = Batch(engine, rows, t, out, None)
    batch.run()
    notices = outcome.notices(batch, 0)
    if rows.item(R.H) < brink:
        outcome.fail_at_the_brink(batch, initial)
    if rows[0, R.STATUS] == R.Status.DONE:
        return Run(model, t, out[:, 0], notices)
    failure = outcome.Failures(batch, np.array([0]), initial)
    state, message = failure.explain(0)
    run = Run(model, t[: failure.rows[0]], out[:, 0, : failure.rows[0]], notices)
    raise SimulationError(message, str(failure.reasons[0]), float(failure.times[0]), state, run)
