"""A fit, stage by stage: read the data, search, choose among the optima, and judge the one chosen."""

import logging
from collections.abc import Callable, Iterable, Mapping
from numbers import Integral, Real
from typing import Any

import numpy as np

from dslpop.engine.members import require_series
from dslpop.engine.results import SimulationError, check_outputs
from dslpop.engine.simulate import simulate
from dslpop.fitting import aliases, remarks
from dslpop.fitting.local import descend
from dslpop.fitting.observations import observe
from dslpop.fitting.problem import FINE, Problem
from dslpop.fitting.profiles import profiled
from dslpop.fitting.results import Fit, FitError
from dslpop.fitting.search import Search
from dslpop.fitting.summary import summary
from dslpop.fitting.trust import assess
from dslpop.fitting.unknowns import Unknowns
from dslpop.language.diagnostics import bad_request, choices
from dslpop.model.model import Model
from dslpop.steps import timed

_log = logging.getLogger(__name__)
ERRORS = ("normal", "lognormal")


def fit(
    model: Model,
    data: Any,
    free: Iterable[str],
    *,
    error: str = "normal",
    columns: Mapping[str, str] | None = None,
    time_column: str | None = None,
    start: Any = None,
    profile: bool = False,
    search: bool = True,
    seed: int = 0,
    effort: float = 1.0,
    progress: Callable[[int, int], None] | None = None,
) -> Fit:
    """Least-squares estimates of the parameters and initial values named in `free`.

    `data` is the path of a CSV, TSV or xlsx file, a DataFrame, or a mapping of columns. `columns` gives the heading
    for a name of the model where the two differ. The model starts at `start`, or else at the data's first time.
    The optimum is searched for from many seeded starts, which cannot prove it the best; without `search` it is the one
    nearest to the model's values. `profile` asks for profile-likelihood intervals.
    """
    if error not in ERRORS:
        raise bad_request(f"there is no kind of error `{error}`", choices(str(error), ERRORS, "kinds"))
    if not (isinstance(seed, Integral) and seed >= 0 and isinstance(effort, Real) and float(effort) > 0):
        raise bad_request("the seed must be a whole number from 0 up, and the effort a positive number")

    def advance(share: float) -> None:
        if progress:
            progress(round(share * 100), 200 if profile else 100)

    with np.errstate(all="ignore"):  # candidates overflow, and are then simply bad ones
        with timed(_log, "reading the data"):
            observed = observe(model, data, columns or {}, time_column, start, positive=error == "lognormal")
        problem = Problem(model, observed, Unknowns(model, free, observed), error == "lognormal")
        _check(problem)
        searcher = Search(problem, int(seed), float(effort), advance) if search else None
        with timed(_log, "finding the optima"):
            optima = searcher.run() if searcher else list(filter(None, [descend(problem, problem.unknowns.start)]))
        if not optima:
            raise FitError(_why_nothing_ran(problem))
        with timed(_log, "choosing among the optima"):
            best, plausible = aliases.choose(problem, optima) if searcher else (optima[0], [])
        with timed(_log, "estimating the errors"):
            trust, ends = assess(problem, best), None
        advance(1)
        if profile and trust.freedom > 0 and best.converged:
            with timed(_log, "profiling"):
                best, trust, ends = profiled(problem, best, trust, lambda share: advance(1 + share))
        with timed(_log, "looking for alternatives"):
            others, period = aliases.alternatives(problem, best, trust, plausible)
        starts, cut_short = (searcher.starts, searcher.cut_short) if searcher else (0, False)
        notes = [*remarks.on_search(best.converged, cut_short), *remarks.on_alternatives(others, best.sse, period)]
        return summary(problem, best, trust, ends, others, starts, remarks.method(starts, seed), notes)


def _check(problem: Problem) -> None:
    """Refuses a model that lacks values or measured series, before any long work."""
    model, unknowns = problem.model, problem.unknowns
    check_outputs(model, problem.names, unknowns.names)
    varied = dict(zip(unknowns.names, unknowns.values(unknowns.start)[:, None], strict=True))
    require_series(model, varied, problem.times)


def _why_nothing_ran(problem: Problem) -> str:
    unknowns = problem.unknowns
    model = problem.model.with_values(dict(zip(unknowns.names, unknowns.values(unknowns.start), strict=True)))
    try:
        run = simulate(model, problem.times, max_steps=FINE.max_steps)
    except SimulationError as failure:
        return f"the model fails at all the values that were tried; at its own, {failure}"
    if run.t[-1] < problem.times[-1]:
        own = f"at its own, at t = {run.t[-1]:g}"
        return f"at all the values that were tried, the model says `stop` before the last observation; {own}"
    for name, seen in zip(problem.names, problem.seen, strict=True):
        if (bad := seen & ~np.isfinite(problem.scaled(run[name][1:]))).any():
            k = int(bad.argmax()) + 1
            found = f"at t = {run.t[k]:g} the model has {name} = {run[name][k]:g}"
            if problem.lognormal:
                return f"{found}, which has no logarithm; free its initial value, or use --error normal"
            return f"{found}, and no values were found that make it a number"
    return "the model is too far from the data at all the values that were tried; start it nearer"
