"""What a reader of the estimates must be told."""

from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np
from scipy.special import chdtrc, fdtrc

from dslpop.data.headings import unit
from dslpop.engine.batch import run_batch
from dslpop.engine.members import member_values
from dslpop.engine.options import Options
from dslpop.fitting.experiment import Experiment
from dslpop.fitting.noise import MOST_DISPERSION, NegativeBinomial
from dslpop.fitting.problem import Optimum, Problem
from dslpop.fitting.results import Alternative, Band
from dslpop.fitting.trust import Trust
from dslpop.model.expressions import algebra
from dslpop.numerics.arrays import Array
from dslpop.numerics.evaluator import symbols_in

_WIDE = 0.25  # a standard error, relative to the estimate, past which curvature is a poor guide
_UNLIKE = 3  # the ratio at which the sizes of two columns differ
_RUNS = 0.4  # a correlation of successive residuals that matters
_NUDGE, _PARTED, _CHAOS_STEPS = 1e-11, 1e-5, 2000


def _listed(names: Iterable[str]) -> str:
    *others, last = names
    return f"{', '.join(others)} and {last}" if others else last


def method(starts: int, seed: int) -> str:
    if not starts:
        return "This is the optimum nearest to the model's own values; no better one was searched for."
    return f"This is the best optimum that a search from {starts} starts found (seed {seed}); a better one may exist."


def on_search(converged: bool, cut_short: bool) -> Iterator[str]:
    if cut_short:
        yield "The search was cut short by its budget; --effort raises that."
    if not converged:
        yield "The fit did not converge. These are the best values that it reached, and they get no errors."


def on_chaos(problem: Problem, best: Optimum) -> Iterator[str]:
    if problem.model.system.discrete and any(_parts_from_twin(run, best.point[run.own]) for run in problem.runs):
        yield (
            "At these values the model is chaotic or unstable: a tiny change in its start grows a millionfold. Such a "
            "fit has many narrow optima, so trust neither the estimates nor their errors and bands."
        )


def _parts_from_twin(run: Experiment, point: Array) -> bool:
    """The gap is relative to the largest value so far, so that plain growth does not count."""
    model, system = run.model, run.model.system
    fitted = dict(zip(run.unknowns.names, run.unknowns.values(point)[:, None], strict=True))
    varied = fitted or {model.states[0]: model.initial_at(run.start)[:1]}
    (start,), (parameters,) = member_values(model, varied, run.start)
    twins = np.array([start, start + _NUDGE * (start if start.any() else 1)])
    steps = run.span if system.spec.files else max(run.span, _CHAOS_STEPS)  # a measured series may end with the data
    times = run.start + np.unique(np.linspace(0, steps, _CHAOS_STEPS + 1).round())
    one, other = run_batch(system, twins, parameters, times, Options(), trial=True).recorded.swapaxes(0, 1)
    return bool((np.abs(one - other) > _PARTED * np.fmax.accumulate(np.abs(one).max(axis=0))).any())


def on_estimates(problem: Problem, trust: Trust, bounds: Mapping[str, str], profiled: bool) -> Iterator[str]:
    names = np.array(problem.unknowns.names, object)
    if trust.entangled.any():
        yield (
            f"The data cannot separate {_listed(names[trust.entangled])}: other values fit as well, so these "
            "estimates are arbitrary. Fix one of them, or observe more."
        )
    if trust.idle.any():
        yield f"The data do not determine {_listed(names[trust.idle])}: other values, such as larger ones, fit as well."
    if bounds:
        where = _listed(f"{name} ({side})" for name, side in bounds.items())
        yield f"On a bound, and so without a standard error: {where}. The other estimates and errors rest on that."
    if trust.freedom <= 0 and problem.noise.groups:
        yield "There are no more observations than free values, so the errors cannot be estimated."
    elif problem.noise.groups > 1 and problem.noise.is_scaled and not (trust.variances < np.inf).all():
        yield "A column is too short for a spread of its own, so the errors cannot be estimated."
    wide = problem.unknowns.logarithmic & (np.diag(trust.covariance) > _WIDE**2)
    if wide.any() and not profiled:
        yield f"The data say little of {_listed(names[wide])}, so the intervals are rough. --profile gives better ones."
    free = set(map(algebra.symbol, problem.unknowns.bases))
    if any(e.kind == "when" or free & symbols_in(e.trigger, e.first or e.trigger) for e in problem.model.system.events):
        yield "The fit jumps as an event moves past an observation, so errors and intervals are only a rough guide."


def on_alternatives(alternatives: Sequence[Alternative], sse: float, period: float | None) -> Iterator[str]:
    for other in [other for other in alternatives if other.alias][:1]:
        cycle = f" (a cycle of {other.period:.3g} against {period:.3g})" if other.period and period else ""
        well = "equally well" if abs(other.sse - sse) <= 1e-4 * sse else f"about as well (a misfit of {other.sse:.6g})"
        yield (
            f"Faster dynamics{cycle} fit {well}, by moving unseen between the observations. Of such aliases the "
            "slowest was taken; only more frequent or unevenly spaced data can rule out the others."
        )
    if rivals := [other for other in alternatives if not other.alias]:
        values = ", ".join(f"{name} = {value:.4g}" for name, value in rivals[0].estimates.items())
        more = f" --json lists {len(rivals) - 1} more." if len(rivals) > 1 else ""
        well = f"about as well (a misfit of {rivals[0].sse:.6g})"
        yield f"Another optimum fits {well}, outside the errors: {values}.{more}"


def on_residuals(problem: Problem, best: Optimum) -> Iterator[str]:
    noise, runs = problem.noise, problem.data.run[problem.row]
    means = np.bincount(problem.which, noise.target) / noise.counts
    flat = (np.exp(means) if noise.logarithmic else means)[problem.which]
    if best.sse > problem.ties_below((noise.residuals(flat)[0] ** 2).sum()):
        yield "The fit is worse than each column's mean. Check the model, the units, and the values that are not free."
    if noise.misfit(best.fitted) <= 100 * problem.ties_below(0) and not noise.each:
        return
    running = []
    for k, name in enumerate(problem.names):
        own = np.flatnonzero(problem.which == k)
        own = own[np.argsort(runs[own], kind="stable")]
        r, t = best.residuals[own], problem.data.t[problem.row[own]]
        # Replicates are sorted by their values, so only their mean has a place in the series.
        moments = np.cumsum(np.r_[0, (np.diff(t) != 0) | (np.diff(runs[own]) != 0)])
        r = np.bincount(moments, r) / np.bincount(moments)
        if r[1:] @ r[:-1] > max(_RUNS, 2 / np.sqrt(len(r))) * (r @ r) > problem.ties_below(0):
            running.append(name)
    if running:
        yield (
            f"Successive residuals of {_listed(running)} are alike. The errors assume independent noise, and are "
            "probably too small."
        )


def on_noise(problem: Problem, best: Optimum, trust: Trust) -> Iterator[str]:
    """Where the data scatter otherwise than was assumed."""
    noise = problem.noise
    if isinstance(noise, NegativeBinomial):
        pairs = zip(problem.names, noise.dispersions(best.fitted), strict=True)
        if plain := [name for name, k in pairs if k > 0.99 * MOST_DISPERSION]:
            yield f"The counts of {_listed(plain)} scatter no more than Poisson's, so k has no estimate."
    elif not noise.is_scaled:
        pearson = (((noise.y - best.fitted) * noise.precision(best.fitted)) ** 2).sum()
        if trust.freedom > 0 and pearson > 1.3 * trust.freedom and chdtrc(trust.freedom, pearson) < 0.01:
            yield (
                f"The counts scatter more than Poisson's, with {pearson / trust.freedom:.3g} times the variance, so "
                "the errors are too small. Use --error negbin."
            )
    elif len(problem.names) > 1 and not noise.each and (how := _unlike(problem, best)):
        advice = "" if noise.logarithmic else ", or --error lognormal if the noise grows with the count"
        yield f"The columns {how}, but the fit assumes one spread for all. Use --spread each{advice}."


def _unlike(problem: Problem, best: Optimum) -> str:
    noise, data = problem.noise, problem.data
    variances = noise.by_column(best.residuals) / noise.counts
    most, least = variances.argmax(), variances.argmin()
    ratio, is_exact = variances[most] / variances[least], best.sse <= 100 * problem.ties_below(0)
    if not is_exact and ratio > 3 and fdtrc(noise.counts[most], noise.counts[least], ratio) < 0.005:
        return "scatter very differently about the fit"
    if 0 < len(data.sd) < len(problem.names):
        return "do not all have --sd"
    sizes = np.sqrt(noise.by_column(noise.y) / noise.counts)
    if noise.logarithmic or data.sd:
        return ""
    if sizes.max() > _UNLIKE * sizes.min():
        return f"differ {sizes.max() / sizes.min():.2g}-fold in size" if sizes.min() else "differ in size"
    return "have different units" if len(set(map(unit, data.columns.values())) - {""}) > 1 else ""


def on_counters(problem: Problem) -> Iterator[str]:
    """A state that counts cases since an event last emptied it is read after that event."""
    system = problem.model.system
    used = symbols_in(*system.rates)
    emptied = {name for e in system.events if e.kind != "when" for name, value in e.assignments if value == 0}
    for name in problem.names:
        counters = [
            x for x in emptied if (own := algebra.symbol(x)) in symbols_in(system.outputs[name]) and own not in used
        ]
        if counters := sorted(set(counters) & set(problem.model.states)):
            yield (
                f"An event resets {counters[0]}, and a count at that moment is compared with the value after it, "
                "which is 0. For counts since the row before, remove the event, and use --incidence with this name or "
                "with that of the flow."
            )


def on_runs(problem: Problem) -> Iterator[str]:
    data = problem.data
    plain = [label for label, setup in zip(data.runs, problem.setups, strict=False) if not setup.scenario]
    if 0 < len(plain) < len(data.runs):
        yield f"No scenario is named like {_listed(plain[:8])}, so the spec's own values serve there."
    if len(set(data.runs.values())) > 1:
        yield "The runs are not all observed at once, so each starts at its own first time; --start gives one for all."
    elif len(data.runs) > 1 and len(plain) == len(data.runs) and (problem.unknowns.run < 0).all():
        yield "Nothing differs between the runs, so they are repeats of one. --each frees a value once for each."


def on_bands(found: Mapping[str, Band], trust: Trust, alternatives: Sequence[Alternative]) -> Iterator[str]:
    if any(np.isnan(band.fit).any() for band in found.values()):
        yield "The fitted model fails before the last time to predict, so there is no prediction."
    if found and (trust.idle.any() or trust.bound.any() or alternatives):
        yield "The bands do not allow for other optima, or for values that are undetermined or on a bound."


def on_time(problem: Problem) -> Iterator[str]:
    if problem.timed and problem.data.start != problem.model.time[0]:
        yield f"The model depends on t, which here is the data's own time and starts at {problem.data.start:g}."
