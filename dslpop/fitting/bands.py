"""Bands around the fitted curves: where the true curve lies, and where a new count would, each 95 times in 100."""

from collections.abc import Iterator, Sequence

import numpy as np

from dslpop.fitting.experiment import Experiment, Plan
from dslpop.fitting.noise import LEVEL, Poisson
from dslpop.fitting.problem import Optimum, Problem
from dslpop.fitting.results import Band
from dslpop.fitting.trust import Trust
from dslpop.numerics.arrays import Array

_MOST_UNOBSERVED = 12  # states that get a band without having a column
_INVOLVED = 1e-3  # of a prediction's slopes in a direction that the data leave open


def bands(problem: Problem, best: Optimum, trust: Trust, times: Sequence[Array], unobserved: bool) -> dict[str, Band]:
    """`times` has those of each run. With several runs, the names have the run's in brackets."""
    hidden = [state.name for state in problem.model.system.states if state.kind != "memory"]
    hidden = [name for name in hidden if name not in problem.names]
    hidden = hidden if unobserved and len(hidden) <= _MOST_UNOBSERVED else []
    found = {}
    for run, t, label in zip(problem.runs, times, problem.data.runs or [None], strict=True):
        if hidden:
            run = Experiment(run.model, problem.data, run.run, problem.unknowns, problem.names + hidden, problem.tally)
        for name, band in _of_run(problem, best, trust, run, t[t >= run.start]):
            found[name if label is None else f"{name}[{label}]"] = band
    return found


def _of_run(problem: Problem, best: Optimum, trust: Trust, run: Experiment, t: Array) -> Iterator[tuple[str, Band]]:
    if not len(t):
        return
    since = np.concatenate([_since(run, name, t) for name in run.names])
    plan = Plan.of(run, np.arange(len(run.names)).repeat(len(t)), np.tile(t, len(run.names)), since)
    found, _ = run.linearized(best.point[run.own], plan, problem.error == "lognormal")
    slopes = found[1:]
    error = np.sqrt(np.maximum(np.einsum("it,ij,jt->t", slopes, trust.whole[np.ix_(run.own, run.own)], slopes), 0))
    flat = trust.flat[:, run.own]
    is_open = (np.abs(flat @ slopes) > _INVOLVED * (np.abs(flat) @ np.abs(slopes)) + 1e-300).any(axis=0)
    error = np.where(is_open, np.nan, error)
    for k, name in enumerate(run.names):
        fit, own = found[0].reshape(-1, len(t))[k], error.reshape(-1, len(t))[k]
        is_count = name in run.model.species or name in problem.data.incidence
        if problem.error == "normal" or (k >= len(problem.names) and not is_count):
            low, high = fit + np.outer([-1, 1], trust.critical * own)
            low = np.maximum(low, 0) if name in run.model.species else low
        else:
            low, high = fit * np.exp(np.outer([-1, 1], trust.critical * _relative(own, fit)))
        new = _new(problem, best, trust, k, fit, own) if k < len(problem.names) else np.full((2, len(t)), np.nan)
        yield name, Band(*(tuple(one.tolist()) for one in (t, fit, low, high, *new)))


def _relative(error: Array, fit: Array) -> Array:
    return np.where(fit > 0, error / fit, 0 * error)


def _since(run: Experiment, name: str, t: Array) -> Array:
    """An incidence is over the interval of the count at that time, or else over one of the usual length."""
    data = run.data
    if name not in data.incidence:
        return np.full(len(t), np.nan)
    since = data.since[list(data.columns).index(name)]
    own = dict(zip(run.t.tolist(), since[run.rows].tolist(), strict=True))
    length = np.nanmedian(data.t - since)
    usual = np.maximum(t - (np.ceil(length) if run.model.system.discrete else length), run.start)
    found = np.array([own.get(one, np.nan) for one in t.tolist()])
    return np.where(np.isnan(found), usual, found)


def _new(problem: Problem, best: Optimum, trust: Trust, k: int, fit: Array, error: Array) -> Array:
    """The lower and the upper ends for a new observation of the k-th column."""
    noise, sides, own = problem.noise, np.array([[-1], [1]]), problem.which == k
    if isinstance(noise, Poisson):
        return _new_counts(fit, _relative(error, fit), noise.dispersions(best.fitted)[k], trust)
    spread = np.sqrt(trust.variances[k]) / noise.residuals(best.fitted)[1][own]
    spread = spread / best.fitted[own] if noise.logarithmic else spread
    spread = _by_level(best.fitted[own], spread, fit)
    if noise.logarithmic:
        return fit * np.exp(sides * trust.critical * np.hypot(_relative(error, fit), spread))
    return fit + sides * trust.critical * np.hypot(error, spread)


def _by_level(levels: Array, spreads: Array, wanted: Array) -> Array:
    """Where the points have spreads of their own, a new one's is the power of its level that fits theirs best."""
    if np.ptp(spreads) <= 1e-9 * spreads.max() or levels.min() <= 0 or np.ptp(levels) <= 1e-6 * levels.max():
        return np.full(len(wanted), np.sqrt(np.mean(spreads**2)))
    power = np.clip(np.polyfit(np.log(levels), np.log(spreads), 1)[0], -1, 1)
    return np.sqrt(np.mean((spreads / levels**power) ** 2)) * np.maximum(wanted, levels.min()) ** power


def _new_counts(fit: Array, relative: Array, dispersion: float, trust: Trust) -> Array:
    """From a negative binomial that is widened by the error of the curve, and by that of its own k."""
    from scipy.special import betainc, ndtri

    widening = (trust.critical / ndtri((1 + LEVEL) / 2)) ** 2
    k = 1 / np.maximum(widening * ((1 + 1 / dispersion) * np.exp(relative**2) - 1), 1e-9)
    mean, shares = np.maximum(fit, 0), np.array([[1 - LEVEL], [1 + LEVEL]]) / 2
    # The least count whose cumulative probability reaches the share, by bisection. That spares importing scipy.stats.
    low, high = np.full((2, len(fit)), -1.0), np.ceil(np.tile(50 * (mean + 1), (2, 1)))
    for _ in range(64):
        middle = np.ceil((low + high) / 2)
        reaches = betainc(k, middle + 1, k / (k + mean)) >= shares
        low, high = np.where(reaches, low, middle), np.where(reaches, middle, high)
    return np.where(np.isfinite(relative + fit), high, np.nan)
