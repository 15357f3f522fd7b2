"""A fit, stage by stage: read the data, search, choose among the optima, and judge the one chosen."""

import math
from collections.abc import Callable, Iterable, Mapping
from numbers import Integral, Real
from typing import Any

import numpy as np

from dslpop.engine.expansion import require_covered
from dslpop.engine.members import member_values
from dslpop.engine.results import SimulationError, check_outputs
from dslpop.engine.simulate import simulate
from dslpop.fitting import aliases, remarks
from dslpop.fitting.local import Optimum, descend
from dslpop.fitting.observations import observe
from dslpop.fitting.problem import FINE, Problem
from dslpop.fitting.profiles import Profiles
from dslpop.fitting.results import Alternative, Fit, FitError
from dslpop.fitting.search import Search
from dslpop.fitting.trust import Trust, assess, quantile
from dslpop.fitting.unknowns import Unknowns
from dslpop.language.diagnostics import bad_request, choices
from dslpop.model.model import Array, Model

ERRORS = ("normal", "lognormal")
_RESTARTS = 3  # of the profiles, when they come upon a better fit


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
        observed = observe(model, data, columns or {}, time_column, start, positive=error == "lognormal")
        problem = Problem(model, observed, Unknowns(model, free, observed), error == "lognormal")
        _check(problem)
        searcher = Search(problem, int(seed), float(effort), advance) if search else None
        optima = searcher.run() if searcher else list(filter(None, [descend(problem, problem.unknowns.start)]))
        if not optima:
            raise FitError(_why_nothing_ran(problem))
        best, plausible = optima[0], list[tuple[Optimum, aliases.Motion]]()
        if searcher:
            best, plausible = aliases.choose(problem, optima + aliases.of(problem, min(optima, key=lambda o: o.sse)))
        trust = assess(problem, best)
        advance(1)
        if profiled := profile and trust.freedom > 0 and best.converged:
            best, trust, ends = _profiled(problem, best, trust, advance)
        else:
            half = np.sqrt(np.diag(trust.covariance)) * quantile(max(trust.freedom, 1))
            ends = problem.unknowns.clipped(trust.point + np.array([-half, half]))
        notes = ["The search used up its budget early; --effort raises it."] if searcher and searcher.cut_short else []
        starts = searcher.starts if searcher else 0
        return _result(problem, best, trust, ends, profiled, plausible, starts, int(seed), notes)


def _check(problem: Problem) -> None:
    """Refuses a model that lacks values or measured series, before any long work."""
    model, unknowns = problem.model, problem.unknowns
    check_outputs(model, problem.names, unknowns.names)
    if model.system.spec.files:
        varied = dict(zip(unknowns.names, unknowns.values(unknowns.start)[:, None], strict=True))
        require_covered(model.system, member_values(model, varied, problem.times[0])[1], *problem.times[[0, -1]])


def _why_nothing_ran(problem: Problem) -> str:
    unknowns = problem.unknowns
    model = problem.model.with_values(dict(zip(unknowns.names, unknowns.values(unknowns.start), strict=True)))
    try:
        run = simulate(model, problem.times, max_steps=FINE.max_steps)
    except SimulationError as failure:
        return f"the model fails at all the values that were tried; at its own, {failure}"
    for name, seen in zip(problem.names, problem.seen, strict=True):
        if (bad := seen & ~np.isfinite(problem.scaled(run[name][1:]))).any():
            k = int(bad.argmax()) + 1
            why = (
                "has no logarithm; free its initial value, or use --error normal"
                if problem.lognormal
                else "is no number"
            )
            return f"no values were found that can be compared with the data: at t = {run.t[k]:g}, {name} = {run[name][k]:g} {why}"
    return "the model is too far from the data at all the values that were tried; start it nearer"


def _profiled(
    problem: Problem, best: Optimum, trust: Trust, advance: Callable[[float], None]
) -> tuple[Optimum, Trust, Array]:
    size = len(best.point)
    for left in reversed(range(_RESTARTS)):
        profiles, ends = Profiles(problem, best, trust), np.full((2, size), np.nan)
        for j in np.flatnonzero(~trust.entangled):
            ends[:, j] = profiles.end(j, -1), profiles.end(j, 1)
            advance(1 + (j + 1) / size)
        if best.sse <= problem.ties_below(profiles.lowest.sse * (1 + 1e-4)):
            break
        best = descend(problem, profiles.lowest.point) or best
        trust = assess(problem, best)
        ends = ends if left else np.full((2, size), np.nan)
    return best, trust, ends


def _alternatives(
    problem: Problem, best: Optimum, trust: Trust, plausible: list[tuple[Optimum, aliases.Motion]]
) -> tuple[list[Alternative], float | None]:
    """Those that differ by more than the errors allow; and the period of the one chosen."""
    if not plausible:
        return [], None
    own, unknowns = aliases.motion(problem, best.point), problem.unknowns
    allowed = 2 * np.sqrt(np.diag(trust.covariance)) + 0.01  # nan, where there is no error, allows anything
    found, points = [], [best.point]
    for other, motion in plausible:
        alias = motion.travel > aliases.FASTER * own.travel + 0.01
        if alias or all((np.abs(other.point - point) > allowed).any() for point in points):
            if all(np.abs(other.point - point).max() > 0.01 for point in points):
                values = dict(zip(unknowns.names, unknowns.values(other.point).tolist(), strict=True))
                found.append(Alternative(values, other.sse, alias, motion.period))
                points.append(other.point)
    return found, own.period


def _finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


def _aic(problem: Problem, sse: float, rank: int) -> float | None:
    """With all constants, the variance as a parameter, and the density of the data themselves, so that both kinds of
    error compare."""
    n = problem.data.count
    change_of_scale = 2 * np.nansum(problem.target) if problem.lognormal else 0
    return _finite(n * (np.log(2 * np.pi * sse / n) + 1) + change_of_scale + 2 * (rank + 1)) if n > rank else None


def _result(
    problem: Problem,
    best: Optimum,
    trust: Trust,
    ends: Array,
    profiled: bool,
    plausible: list[tuple[Optimum, aliases.Motion]],
    starts: int,
    seed: int,
    notes: list[str],
) -> Fit:
    unknowns, names = problem.unknowns, problem.unknowns.names
    sides = trust.bound * np.sign(unknowns.unit)
    values = np.clip(unknowns.values(trust.point), unknowns.low, unknowns.high)
    values = np.where((sides != 0) & np.isfinite(trust.point), _nearest(values, unknowns), values) + 0.0
    spread, slopes = np.sqrt(np.diag(trust.covariance)), unknowns.slopes(values)
    correlations = np.clip(trust.covariance / np.outer(spread * np.sign(slopes), spread * np.sign(slopes)), -1, 1)
    known = np.flatnonzero(spread > 0).tolist()
    limits = np.where(ends > 100, np.where(unknowns.logarithmic, np.inf, ends) * unknowns.unit, unknowns.values(ends))
    limits = np.where(unknowns.unit > 0, limits, limits[::-1]).T.tolist()
    residuals = np.full(problem.seen.shape, np.nan)
    residuals[problem.seen] = -best.residuals
    bounds = {name: "upper" if side > 0 else "lower" for name, side in zip(names, sides, strict=True) if side}
    alternatives, period = _alternatives(problem, best, trust, plausible)
    if not best.converged:
        notes.append("The fit did not converge. These are the best values that it reached, and they get no errors.")
    notes += remarks.on_estimates(problem, trust, bounds, profiled)
    notes += remarks.on_alternatives(alternatives, best.sse, period)
    notes += [*remarks.on_residuals(problem, residuals, best.sse), *remarks.on_time(problem)]
    return Fit(
        title=problem.model.title,
        error="lognormal" if problem.lognormal else "normal",
        estimates=dict(zip(names, values.tolist(), strict=True)),
        standard_errors=dict(zip(names, map(_finite, spread * np.abs(slopes)), strict=True)),
        intervals={name: (_finite(low), _finite(high)) for name, (low, high) in zip(names, limits, strict=True)},
        interval_method="profile" if profiled else "wald",
        correlations={names[i]: {names[j]: correlations.item(i, j) for j in known} for i in known},
        unidentifiable=tuple(name for name, flat in zip(names, trust.idle | trust.entangled, strict=True) if flat),
        at_bounds=bounds,
        sse=best.sse,
        sigma=math.sqrt(best.sse / trust.freedom) if trust.freedom > 0 else None,
        degrees_of_freedom=trust.freedom,
        aic=_aic(problem, best.sse, trust.rank),
        converged=best.converged,
        starts=starts,
        sensitivities="exact" if best.exact else "differences",
        alternatives=tuple(alternatives),
        data=problem.data,
        method=remarks.method(starts, seed),
        notes=tuple(notes),
        residuals=dict(zip(problem.names, residuals, strict=True)),
        original=problem.model,
    )


def _nearest(values: Array, unknowns: Unknowns) -> Array:
    """The bound itself, where a value is only rounding away from it."""
    for end in (unknowns.low, unknowns.high):
        values = np.where(np.abs(values - end) <= 1e-12 * np.abs(values), end, values)
    return values
