"""Many runs by chance, and what they say about extinction."""

import math
import secrets
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from numbers import Integral, Real
from typing import Any

from numpy.typing import ArrayLike

from dslpop.engine.cluster import as_executor, check_workers
from dslpop.engine.options import Options, require_whole
from dslpop.engine.results import elements
from dslpop.engine.stochastic import remarks
from dslpop.engine.stochastic.calibration import calibrated
from dslpop.engine.stochastic.mean_time import mean_time
from dslpop.engine.stochastic.plan import by_chance, method_for
from dslpop.engine.stochastic.results import Ensemble
from dslpop.engine.stochastic.runner import Runner
from dslpop.engine.stochastic.summary import Summary
from dslpop.language.diagnostics import bad_request
from dslpop.model.expressions.history import draw
from dslpop.model.model import Model

MOST_RUNS, MOST_EVENTS = 100_000_000, 10_000_000


def ensemble(
    model: Model,
    times: ArrayLike | None = None,
    runs: int = 1000,
    seed: int | None = None,
    *,
    method: str | None = None,
    extinct_below: float | None = None,
    columns: Sequence[str] | None = None,
    max_events: int = MOST_EVENTS,
    workers: int | None = None,
    executor: Executor | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Ensemble:
    """Runs from the initial state at `times[0]`, with the chance of the model's flows, `noise` and draws.

    `method` is "exact", "leap" or "diffusion". `columns` are the names that are summarised, by default the states.
    A run that fails gets its status, and raises nothing. `workers`, `executor` and `progress` are as in `sweep`; the
    same seed gives the same result with any of them.
    """
    runs, max_events = (
        _whole(runs, "the number of runs", 1, MOST_RUNS),
        _whole(max_events, "the limit on events", 1, 10**15),
    )
    seed = secrets.randbelow(10**9) if seed is None else _whole(seed, "the seed", 0, 2**128)
    if not (extinct_below is None or (isinstance(extinct_below, Real) and math.isfinite(extinct_below))):
        raise bad_request(f"the threshold of extinction must be a number, not {extinct_below}")
    below = None if extinct_below is None else float(extinct_below)
    check_workers(workers)
    system, method, t = by_chance(model), method_for(model.system, method), Options().times(model, times)
    if system.discrete:
        require_whole(t)
    declared = [state.name for state in system.states if state.kind != "memory"]
    names = list(dict.fromkeys(elements(model, [columns] if isinstance(columns, str) else columns or declared)))
    model.check_outputs(names)
    if below is not None and below < 0 and set(names) <= set(model.species):
        raise bad_request(f"a species is never below {below:g}", "without a threshold, it is extinct at zero")
    watched = tuple(x for x in names if x in system.lets and (system.discrete or not system.lets[x].has(draw)))

    runner, step = Runner.of(model, method, watched, t, seed, below, max_events), None
    if method == "diffusion":
        runner, step = calibrated(runner, runs, workers)
    summary, tell = Summary(runner, names, runs), (lambda done: progress(done, runs)) if progress else None
    for chunk in runner.stream(runs, summary.block, workers, None if executor is None else as_executor(executor), tell):
        summary.add(chunk)
    return Ensemble(
        title=model.title,
        runs=runs,
        seed=seed,
        method=method,
        sources=remarks.sources(runner),
        step=step and step.length,
        extinct_below=below,
        statuses=remarks.statuses(summary),
        events=int(summary.events),
        notices=tuple(remarks.notices(runner, summary, names, step)),
        t=t,
        mean=summary.mean,
        sd=summary.sd,
        quantiles=summary.quantiles,
        extinction=summary.extinction,
        exact=mean_time(runner),
        model=model,
        _runner=runner,
        _kept=summary.kept,
        _codes=summary.status,
    )


def _whole(value: Any, what: str, least: int, most: int) -> int:
    is_whole = isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())
    if isinstance(value, bool) or not is_whole or not least <= int(value) <= most:
        raise bad_request(f"{what} must be a whole number from {least} to {most:,.10g}, not {value!s:.40}")
    return int(value)
