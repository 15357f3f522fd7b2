"""An optimum and its errors, back in the model's own units."""

import math
from collections.abc import Sequence

import numpy as np

from dslpop.fitting import remarks
from dslpop.fitting.bands import bands
from dslpop.fitting.noise import MOST_DISPERSION, NegativeBinomial
from dslpop.fitting.problem import Optimum, Problem
from dslpop.fitting.results import Alternative, Band, Fit
from dslpop.fitting.trust import Trust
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
    predict: Array | None,
) -> Fit:
    """`profiled` has the lower and the upper ends of the intervals, where they were searched for."""
    unknowns, names = problem.unknowns, problem.unknowns.names
    values, spread = _values(unknowns, trust.point), np.sqrt(np.diag(trust.covariance))
    slopes = unknowns.slopes(values)
    signed = spread * np.sign(slopes)
    correlations, known = np.clip(trust.covariance / np.outer(signed, signed), -1, 1), np.flatnonzero(spread > 0)
    half = spread * trust.critical
    ends = _values(unknowns, trust.point + np.array([-half, half]) if profiled is None else profiled)
    ends = np.where(unknowns.unit > 0, ends, ends[::-1]).T.tolist()
    sides = trust.bound * np.sign(unknowns.unit)
    bounds = {name: "upper" if side > 0 else "lower" for name, side in zip(names, sides, strict=True) if side}
    residuals = np.full(problem.seen.shape, np.nan)
    noise, data = problem.noise, problem.data
    residuals[problem.seen], sse = noise.shown(best.fitted), noise.misfit(best.fitted)
    likelihood = noise.log_likelihood(best.fitted, best.sse) if trust.freedom > 0 or not noise.is_scaled else math.nan
    is_pooled = noise.is_scaled and noise.groups == 1
    dispersion = noise.dispersions(best.fitted).tolist() if isinstance(noise, NegativeBinomial) else []
    spreads = []
    if noise.is_scaled and not is_pooled:
        own = noise.by_column(noise.shown(best.fitted) / noise.spreads)
        spreads = np.sqrt(trust.variances * own / noise.by_column(best.residuals)).tolist()
    found = {} if predict is None else bands(problem, best, trust, [predict] * len(problem.runs), unobserved=True)

    def banded(times: Sequence[Array]) -> dict[str, Band]:
        with np.errstate(all="ignore"):
            return bands(problem, best, trust, times, unobserved=False)

    return Fit(
        title=problem.model.title,
        error=problem.error,
        estimates=dict(zip(names, values.tolist(), strict=True)),
        standard_errors=dict(zip(names, map(_finite, spread * np.abs(slopes)), strict=True)),
        intervals={name: (_finite(low), _finite(high)) for name, (low, high) in zip(names, ends, strict=True)},
        interval_method="wald" if profiled is None else "profile",
        correlations={names[i]: {names[j]: correlations.item(i, j) for j in known} for i in known},
        unidentifiable=tuple(name for name, flat in zip(names, trust.idle | trust.entangled, strict=True) if flat),
        at_bounds=bounds,
        sse=sse,
        sigma=math.sqrt(sse / trust.freedom) if trust.freedom > 0 and is_pooled else None,
        degrees_of_freedom=trust.freedom,
        aic=_finite(2 * (trust.rank + noise.groups - likelihood)),
        converged=best.converged,
        starts=starts,
        sensitivities="exact" if best.exact else "differences",
        alternatives=tuple(alternatives),
        data=problem.data,
        method=method,
        notes=(
            *data.notes,
            *remarks.on_counters(problem),
            *remarks.on_runs(problem),
            *remarks.on_estimates(problem, trust, bounds, profiled is not None),
            *notes,
            *remarks.on_residuals(problem, best),
            *remarks.on_noise(problem, best, trust),
            *remarks.on_bands(found, trust, alternatives),
            *remarks.on_time(problem),
        ),
        residuals=dict(zip(problem.names, residuals, strict=True)),
        original=problem.model,
        log_likelihood=_finite(likelihood),
        spreads=dict(zip(problem.names, spreads, strict=False)),
        dispersion={
            name: k if k < MOST_DISPERSION * 0.99 else None for name, k in zip(problem.names, dispersion, strict=False)
        },
        bands=found,
        scenarios={label: setup.scenario for label, setup in zip(data.runs, problem.setups, strict=False)},
        own={
            label: dict(zip(run.unknowns.names, values[run.own].tolist(), strict=True))
            for label, run in zip(data.runs, problem.runs, strict=False)
        },
        banded=banded,
    )


def _values(unknowns: Unknowns, points: Array) -> Array:
    """With a bound exactly as it was declared, and infinity for a logarithm too large to mean anything."""
    values = np.where(unknowns.logarithmic & (points > 200), unknowns.unit * np.inf, unknowns.values(points))
    for end in (unknowns.low, unknowns.high):
        values = np.where(np.isfinite(end) & (np.abs(values - end) <= 1e-12 * np.abs(end)), end, values)
    return np.clip(values, unknowns.low, unknowns.high) + 0.0


def _finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None
