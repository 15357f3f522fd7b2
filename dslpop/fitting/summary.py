"""An optimum and its errors, back in the model's own units."""

import math
from collections.abc import Sequence

import numpy as np

from dslpop.fitting import remarks
from dslpop.fitting.local import Optimum
from dslpop.fitting.problem import Problem
from dslpop.fitting.results import Alternative, Fit
from dslpop.fitting.trust import Trust, quantile
from dslpop.fitting.unknowns import Unknowns
from dslpop.numerics.arrays import Array


def summary(
    problem: Problem,
    best: Optimum,
    trust: Trust,
    profiled: Array | None,
    alternatives: Sequence[Alternative],
    starts: int,
    method: str,
    notes: Sequence[str],
) -> Fit:
    """`profiled` has the lower and the upper ends of the intervals, where they were searched for."""
    unknowns, names = problem.unknowns, problem.unknowns.names
    values, spread = _values(unknowns, trust.point), np.sqrt(np.diag(trust.covariance))
    slopes = unknowns.slopes(values)
    signed = spread * np.sign(slopes)
    correlations, known = np.clip(trust.covariance / np.outer(signed, signed), -1, 1), np.flatnonzero(spread > 0)
    half = spread * quantile(max(trust.freedom, 1))
    ends = _values(unknowns, trust.point + np.array([-half, half]) if profiled is None else profiled)
    ends = np.where(unknowns.unit > 0, ends, ends[::-1]).T.tolist()
    sides = trust.bound * np.sign(unknowns.unit)
    bounds = {name: "upper" if side > 0 else "lower" for name, side in zip(names, sides, strict=True) if side}
    residuals = np.full(problem.seen.shape, np.nan)
    residuals[problem.seen] = -best.residuals
    return Fit(
        title=problem.model.title,
        error="lognormal" if problem.lognormal else "normal",
        estimates=dict(zip(names, values.tolist(), strict=True)),
        standard_errors=dict(zip(names, map(_finite, spread * np.abs(slopes)), strict=True)),
        intervals={name: (_finite(low), _finite(high)) for name, (low, high) in zip(names, ends, strict=True)},
        interval_method="wald" if profiled is None else "profile",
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
        method=method,
        notes=(
            *remarks.on_estimates(problem, trust, bounds, profiled is not None),
            *notes,
            *remarks.on_residuals(problem, residuals, best.sse),
            *remarks.on_time(problem),
        ),
        residuals=dict(zip(problem.names, residuals, strict=True)),
        original=problem.model,
    )


def _values(unknowns: Unknowns, points: Array) -> Array:
    """With a bound exactly as it was declared, and infinity for a logarithm too large to mean anything."""
    values = np.where(unknowns.logarithmic & (points > 200), unknowns.unit * np.inf, unknowns.values(points))
    for end in (unknowns.low, unknowns.high):
        values = np.where(np.isfinite(end) & (np.abs(values - end) <= 1e-12 * np.abs(end)), end, values)
    return np.clip(values, unknowns.low, unknowns.high) + 0.0


def _finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


def _aic(problem: Problem, sse: float, rank: int) -> float | None:
    """From the density of the data themselves, so that both kinds of error compare. The variance counts too."""
    n = problem.data.count
    change_of_scale = 2 * np.nansum(problem.target) if problem.lognormal else 0
    return _finite(n * (np.log(2 * np.pi * sse / n) + 1) + change_of_scale + 2 * (rank + 1)) if n > rank else None
