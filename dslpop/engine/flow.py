"""The flow of a model's equations, forwards or backwards, from many states at once."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dslpop.engine.driver import records as R
from dslpop.engine.driver.driver import Batch
from dslpop.engine.driver.integrators import Engine
from dslpop.engine.driver.outcome import Failures
from dslpop.engine.driver.threads import Threads
from dslpop.engine.options import Options
from dslpop.model.expressions import algebra
from dslpop.model.system import Quantity, System
from dslpop.numerics.arrays import Array

_DIRECTION = Quantity("direction\nof time", "param", None)  # a name that no spec can have


@dataclass(frozen=True)
class Paths:
    """`y` is by member, time and state, and nan from where a member failed. `last` is the state that each reached."""

    y: Array
    last: Array
    reached: Array
    status: Any  # "ok", or why it stopped
    held_since: Array


def _reversible(system: System) -> System:
    direction = algebra.symbol(_DIRECTION.name)
    rates = tuple(direction * rate for rate in system.rates)
    lags = system.lags if system.is_delayed else ()  # a delay that is only output needs no past here
    return replace(system, rates=rates, lags=lags, parameters=(*system.parameters, _DIRECTION), _made={})


def follow(
    system: System,
    starts: Array,
    parameters: Array,
    times: Any,
    *,
    backwards: Any = False,
    rtol: float = 1e-8,
    max_steps: int = 200_000,
    lanes: bool = True,
) -> Paths:
    """`parameters` and `backwards` are for all members or for each. One compiled kernel serves every call."""
    starts, times = np.array(starts, float, ndmin=2), np.array(times, float)
    options = Options(rtol=rtol, max_steps=max_steps)
    engine = Engine.of(system.once("reversible", lambda: _reversible(system)), options)
    values = np.empty((len(starts), len(system.parameters) + 1))
    values[:, :-1], values[:, -1] = parameters, np.where(backwards, -1.0, 1.0)
    rows = engine.rows(options, times[0], times[-1], starts, values)
    out = np.empty((engine.outputs, len(starts), len(times)))
    batch = Batch(engine, rows, times, out, Threads(1) if lanes else None)
    batch.run()
    status = np.full(len(starts), "ok", object)
    if len(failed := np.flatnonzero(rows[:, R.STATUS] != R.Status.DONE)):
        found = Failures(batch, failed, starts[failed])
        status[failed] = found.reasons
        out[:, failed] = np.where(np.arange(len(times)) < found.rows[:, None], out[:, failed], np.nan)
    last = batch.natural(np.arange(len(starts)))
    return Paths(
        np.moveaxis(out[: starts.shape[1]], 0, 2), last, rows[:, R.T], status, rows[:, engine.layout.held_since]
    )
