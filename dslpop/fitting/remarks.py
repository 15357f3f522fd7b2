"""What a reader of the estimates must be told."""

from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np

from dslpop.fitting.problem import Problem
from dslpop.fitting.results import Alternative
from dslpop.fitting.trust import Trust
from dslpop.model.expressions import algebra
from dslpop.numerics.arrays import Array
from dslpop.numerics.evaluator import symbols_in

_WIDE = 0.25  # a standard error, relative to the estimate, past which curvature is a poor guide
_RUNS = 0.4  # a correlation of successive residuals that matters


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
    if trust.freedom <= 0:
        yield "There are no more observations than free values, so the errors cannot be estimated."
    wide = problem.unknowns.logarithmic & (np.diag(trust.covariance) > _WIDE**2)
    if wide.any() and not profiled:
        yield f"The data say little of {_listed(names[wide])}, so the intervals are rough. --profile gives better ones."
    free = set(map(algebra.symbol, names))
    if any(e.kind == "when" or free & symbols_in(e.trigger, e.first or e.trigger) for e in problem.model.system.events):
        yield "The fit jumps as an event moves past an observation, so errors and intervals are only a rough guide."


def on_alternatives(alternatives: Sequence[Alternative], sse: float, period: float | None) -> Iterator[str]:
    for other in [other for other in alternatives if other.alias][:1]:
        cycle = f" (a cycle of {other.period:.3g} against {period:.3g})" if other.period and period else ""
        well = (
            "equally well" if abs(other.sse - sse) <= 1e-4 * sse else f"about as well (sum of squares {other.sse:.6g})"
        )
        yield (
            f"Faster dynamics{cycle} fit {well}, by moving unseen between the observations. Of such aliases the "
            "slowest was taken; only more frequent or unevenly spaced data can rule out the others."
        )
    if rivals := [other for other in alternatives if not other.alias]:
        values = ", ".join(f"{name} = {value:.4g}" for name, value in rivals[0].estimates.items())
        more = f" --json lists {len(rivals) - 1} more." if len(rivals) > 1 else ""
        well = f"about as well (sum of squares {rivals[0].sse:.6g})"
        yield f"Another optimum fits {well}, outside the errors: {values}.{more}"


def on_residuals(problem: Problem, residuals: Array, sse: float) -> Iterator[str]:
    """`residuals` is by name and time."""
    if sse > problem.ties_below(np.nansum((problem.target - np.nanmean(problem.target, axis=1, keepdims=True)) ** 2)):
        yield "The fit is worse than each column's mean. Check the model, the units, and the values that are not free."
    if sse <= 100 * problem.ties_below(0):
        return
    rows = [row[seen] for row, seen in zip(residuals, problem.seen, strict=True)]
    running = [
        name
        for name, r in zip(problem.names, rows, strict=True)
        if r[1:] @ r[:-1] > max(_RUNS, 2 / np.sqrt(len(r))) * (r @ r)
    ]
    if running:
        yield (
            f"Successive residuals of {_listed(running)} are alike. The errors assume independent noise, and are "
            "probably too small."
        )
    spreads = [np.sqrt(np.mean(r**2)) for r in rows if len(r) >= 8]
    if spreads and max(spreads) > 3 * min(spreads):
        advice = "" if problem.lognormal else " --error lognormal may suit these data better."
        yield f"The columns scatter very differently about the fit, but the errors assume one spread for all.{advice}"


def on_time(problem: Problem) -> Iterator[str]:
    if problem.timed and problem.data.start != problem.model.time[0]:
        yield f"The model depends on t, which here is the data's own time and starts at {problem.data.start:g}."
