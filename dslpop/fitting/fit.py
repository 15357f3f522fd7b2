"""A fit, stage by stage: read the data, search, choose among the optima, and judge the one chosen."""

import logging
from collections.abc import Callable, Iterable, Mapping, Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np

from dslpop.data.dates import ORDERS
from dslpop.engine.members import require_series
from dslpop.engine.results import SimulationError, elements
from dslpop.engine.simulate import simulate
from dslpop.fitting import aliases, remarks
from dslpop.fitting import columns as matching
from dslpop.fitting.experiment import FINE, Experiment, Plan
from dslpop.fitting.local import descend
from dslpop.fitting.observations import Observations, Reading, moment, observe
from dslpop.fitting.problem import Problem
from dslpop.fitting.profiles import profiled
from dslpop.fitting.results import Fit, FitError
from dslpop.fitting.search import Search
from dslpop.fitting.summary import summary
from dslpop.fitting.trust import assess
from dslpop.fitting.unknowns import Setup, Unknowns
from dslpop.language.diagnostics import bad_request, choices
from dslpop.model.model import Model
from dslpop.numerics.arrays import Array, Indices
from dslpop.steps import timed

_log = logging.getLogger(__name__)
ERRORS = ("normal", "lognormal", "poisson", "negbin")
SPREADS = ("pooled", "each")
MOST_PREDICTED = 10_000  # times


def fit(
    model: Model,
    data: Any,
    free: Iterable[str] = (),
    *,
    error: str = "normal",
    columns: Mapping[str, str | Sequence[str]] | None = None,
    time_column: str | None = None,
    start: Any = None,
    profile: bool = False,
    search: bool = True,
    seed: int = 0,
    effort: float = 1.0,
    progress: Callable[[int, int], None] | None = None,
    sd: Mapping[str, str] | None = None,
    spread: str = "pooled",
    incidence: str | Iterable[str] = (),
    by: str | None = None,
    each: str | Iterable[str] = (),
    predict: Any = None,
    sheet: str | None = None,
    value_column: str | None = None,
    dates: str | None = None,
) -> Fit:
    """Maximum-likelihood estimates of the parameters and initial values named in `free`.

    `data` is the path of a CSV, TSV or xlsx file, a DataFrame, or a mapping of columns. `columns` gives the heading
    for a name of the model where the two differ. The model starts at `start`, or else at the data's first time.
    The optimum is searched for from many seeded starts, which cannot prove it the best; without `search` it is the one
    nearest to the model's values. `profile` asks for profile-likelihood intervals, and `predict` for bands.
    docs/fitting.md explains the rest, which are the flags of the command.
    """
    for what, given, known in (
        ("error", error, ERRORS),
        ("spread", spread, SPREADS),
        ("dates", dates, (*ORDERS, None)),
    ):
        if given not in known:
            raise bad_request(
                f"there is no kind of {what} `{given}`", choices(str(given), filter(None, known), "kinds")
            )
    if error in ("poisson", "negbin") and (sd or spread == "each"):
        raise bad_request(f"the spread of {error} counts follows from their mean", "leave out --sd and --spread")
    counted = elements(model, [incidence] if isinstance(incidence, str) else list(map(str, incidence)))
    for name in (name for name in counted if name not in model.system.outputs or name in model.parameters):
        raise bad_request(
            f"there is no flow, let or state `{name}`", choices(name, matching.observable(model, ()), "names")
        )
    told = (matching.checked(model, given or {}, what) for what, given in (("columns", columns), ("sd", sd)))
    reading = Reading(error, next(told), next(told), counted, time_column, value_column, by, sheet, dates, start)
    if not (isinstance(seed, Integral) and seed >= 0 and isinstance(effort, Real) and float(effort) > 0):
        raise bad_request("the seed must be a whole number from 0 up, and the effort a positive number")

    def advance(share: float) -> None:
        if progress:
            progress(round(share * 100), 200 if profile else 100)

    with np.errstate(all="ignore"):  # candidates overflow, and are then simply bad ones
        with timed(_log, "reading the data"):
            observed = observe(model, data, reading)
        setups = [Setup.of(model, label) for label in observed.runs] or [Setup(model)]
        unknowns = Unknowns(model, setups, free, each, observed)
        problem = Problem(model, setups, observed, unknowns, error, spread == "each" and len(observed.columns) > 1)
        ahead = None if predict is None else _predicted(predict, observed, model.system.discrete)
        _check(problem, ahead)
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
        notes = [
            *remarks.on_search(best.converged, cut_short),
            *remarks.on_chaos(problem, best),
            *remarks.on_alternatives(others, problem.noise.misfit(best.fitted), period),
        ]
        return summary(problem, best, trust, ends, others, starts, remarks.method(starts, seed), notes, ahead)


def _predicted(given: Any, data: Observations, discrete: bool) -> Array:
    """Times or dates, of which a text may be a range `A..B`."""
    found: list[float] = []
    least = 5 if (data.t % 1).any() else 1  # whole times in a range, for those alone to be taken
    for one in given if np.ndim(given) or isinstance(given, range) else [given]:
        ends = [moment(end, data.first_date, "a time to predict") for end in str(one).split("..", 1)]
        if ends[1:] and not ends[0] < ends[1]:
            raise bad_request(f"the range `{one}` is empty: it must go from an earlier time to a later")
        whole, length = not any(end % 1 for end in ends), ends[-1] - ends[0]
        if discrete and not whole:
            raise bad_request(f"in discrete time the times to predict are whole numbers, unlike `{one}`")
        each = discrete or not length or (whole and least <= length <= 200)
        found += np.linspace(ends[0], ends[-1], round(min(length, MOST_PREDICTED)) + 1 if each else 51).tolist()
        if len(found) > MOST_PREDICTED:
            raise bad_request(f"at most {MOST_PREDICTED:,} times can be predicted")
    if not found or min(found) < data.start:
        raise bad_request(f"predict at one time or more, from the start at {data.start:.10g} on")
    return np.unique(found)


def _check(problem: Problem, ahead: Array | None) -> None:
    """Refuses a model that lacks values or measured series, before any long work."""
    for run in problem.runs:
        unknowns, end = run.unknowns, max(run.times[-1], -np.inf if ahead is None else ahead[-1])
        if run.model.system.discrete and end - run.start > FINE.max_steps:
            raise bad_request(f"a fit takes at most {FINE.max_steps:,} steps, and t = {end:.15g} is further on")
        run.model.check_outputs(problem.names, unknowns.names)
        if varied := dict(zip(unknowns.names, unknowns.values(unknowns.start)[:, None], strict=True)):
            require_series(run.model, varied, run.times if ahead is None else np.sort(np.r_[run.times, ahead[-1]]))


def _why_nothing_ran(problem: Problem) -> str:
    for run, at, plan in problem.plans:
        if why := _why_it_fails(problem, run, at, plan):
            return f"in the run `{list(problem.data.runs)[run.run]}`, {why}" if problem.data.runs else why
    return "the model is too far from the data at all the values that were tried; start it nearer"


def _why_it_fails(problem: Problem, run: Experiment, at: Indices, plan: Plan) -> str:
    unknowns = run.unknowns
    model = run.model.with_values(dict(zip(unknowns.names, unknowns.values(unknowns.start), strict=True)))
    try:
        end = simulate(model, plan.times, max_steps=FINE.max_steps).t[-1]
    except SimulationError as failure:
        return f"the model fails at all the values that were tried; at its own, {failure}"
    if end < plan.times[-1]:
        own = f"at its own, at t = {end:g}"
        return f"at all the values that were tried, the model says `stop` before the last observation; {own}"
    (fitted,), y = run.predict(unknowns.start[None], plan), problem.noise.y[at]
    impossible = (fitted <= 0) & (y > 0) & (problem.error != "normal")
    if not (bad := np.flatnonzero(impossible | ~np.isfinite(fitted))).size:
        return ""
    t, name = problem.data.t[problem.row[at[bad[0]]]], problem.names[problem.which[at[bad[0]]]]
    found = f"at t = {t:g} the model has {name} = {fitted[bad[0]]:g}"
    if impossible[bad[0]]:
        why = "which has no logarithm" if problem.error == "lognormal" else f"so a count of {y[bad[0]]:g} is impossible"
        return f"{found}, {why}; free its initial value, give an earlier --start, or use --error normal"
    return f"{found}, and no values were found that make it a number"
