"""Starting points that come from the data and the rates, with no simulation. They are made on one run."""

from functools import partial

import numpy as np

from dslpop.engine.members import member_values
from dslpop.fitting.experiment import Experiment
from dslpop.fitting.problem import Problem
from dslpop.fitting.swarm import improve
from dslpop.numerics.arrays import Array

_MOST_KNOTS = 200
_PACES = (1, 3, 10, 30, 100)  # relative changes in the span of the data
_NUDGE = 1e-4


def rates(run: Experiment, points: Array, t: Array, y: Array) -> Array:
    """By point, state and time, along the states `y`."""
    varied = dict(zip(run.unknowns.names, run.unknowns.values(points).T, strict=True))
    parameters = member_values(run.model, varied, run.start)[1]
    along = np.broadcast_to(y[:, None], (len(y), len(points), len(t)))
    return run.model.system.rhs(t, along, parameters.T[:, :, None]).transpose(1, 0, 2)


def _knots(run: Experiment, point: Array) -> tuple[Array, Array]:
    """The data, averaged over repeats and crowded times. A state that is not observed keeps its initial value."""
    unknowns = run.unknowns
    distinct, group = np.unique(run.t, return_inverse=True)
    if not run.model.system.discrete:  # a mean of several steps obeys no map
        group = group * min(len(distinct), _MOST_KNOTS) // len(distinct)
    t = np.bincount(group, run.t) / np.bincount(group)
    varied = dict(zip(unknowns.names, unknowns.values(point)[:, None], strict=True))
    y = member_values(run.model, varied, run.start)[0].T.repeat(len(t), axis=1)
    for name, values in run.levels.items():
        counts = np.bincount(group, ~np.isnan(values))
        means = np.bincount(group, np.nan_to_num(values))[counts > 0] / counts[counts > 0]
        means = np.maximum(means, 0) if name in run.model.species else means
        y[run.model.states.index(name)] = np.interp(t, t[counts > 0], means)
    place = {name: i for i, name in enumerate(run.model.states)}
    for hidden, (name, back) in run.model.system.earlier.items():
        y[place[hidden]] = np.interp(t - back, t, y[place[name]])
    return t, y


def _sizes(y: Array) -> Array:
    size = np.abs(y).mean(axis=1, keepdims=True)
    return np.where(size > 0, size, size.max() or 1)


def in_scale(run: Experiment, point: Array) -> Array:
    """Points at which each parameter matters about equally at the size of the data, for several paces of change.

    They make up for a start in the wrong units.
    """
    (t, y), size = _knots(run, point), len(point)
    t, y, sizes = t[:: 1 + len(t) // 8], y[:, :: 1 + len(t) // 8], _sizes(y)
    y = np.where(y == 0, sizes / 10, y)

    def imbalance(points: Array, pace: float) -> Array:
        nudged = points[:, None] + _NUDGE * np.eye(size + 1, size)
        found = rates(run, nudged.reshape(-1, size), t, y).reshape(len(points), size + 1, *y.shape)
        effect = (np.abs(found[:, :-1] - found[:, -1:]) / sizes).mean(axis=3).max(axis=2) * run.span / _NUDGE
        off = np.where((effect > 0) & run.unknowns.logarithmic, np.log(effect / pace), 0)
        return np.hstack([off, 0.05 * (points - point)])

    if size**2 * y.size > 1_000_000:
        return point[None]
    return np.vstack([improve(partial(imbalance, pace=p), point[None], run.unknowns, 15)[0] for p in _PACES])


def matching_slopes(run: Experiment, points: Array) -> Array:
    """Gradient matching: the points, moved until the rates along the data account for the data's own changes."""
    t, y = _knots(run, points[0])
    observed = [i for i, name in enumerate(run.model.states) if name in run.levels]
    if len(t) < 3 or not observed or points.size * y.size > 4_000_000:
        return points[:0]
    changes, sizes = np.diff(y[observed]), _sizes(y)[observed]

    def mismatch(points: Array) -> Array:
        found = rates(run, points, t, y)[:, observed]
        mean = found[:, :, :-1] if run.model.system.discrete else (found[:, :, 1:] + found[:, :, :-1]) / 2
        return ((mean * np.diff(t) - changes) / sizes).reshape(len(points), -1)

    found, cost = improve(mismatch, points, run.unknowns, 30)
    return found[np.argsort(cost, kind="stable")]


def _faster(run: Experiment, point: Array) -> Array:
    """The direction in which a step of 1 multiplies all rates by e, or comes nearest to that."""
    (t, y), size = _knots(run, point), len(point)
    sizes = _sizes(y)
    y = (np.abs(y) + sizes / 10) * np.random.default_rng(0).uniform(0.5, 1.5, y.shape)
    nudges = _NUDGE * np.diag(run.unknowns.logarithmic)
    found = rates(run, point + np.vstack([nudges, -nudges, np.zeros(size)]), t, y) / sizes
    found = np.nan_to_num(found.reshape(len(found), -1), posinf=0, neginf=0)
    return np.linalg.lstsq((found[:size] - found[size:-1]).T / (2 * _NUDGE), found[-1], rcond=1e-6)[0]


def faster(problem: Problem, point: Array) -> Array:
    lead, kinds = problem.lead, problem.unknowns.kinds
    by_kind = np.zeros(kinds.max() + 1)
    by_kind[kinds[lead.own]] = _faster(lead, point[lead.own])
    return by_kind[kinds]


def anchored(problem: Problem) -> tuple[Array, Array]:
    """The start with its free initial values as first observed, and which those are."""
    unknowns = problem.unknowns
    runs = [
        k if k >= 0 else next(r for r, used in enumerate(unknowns.used) if j in used)
        for j, k in enumerate(unknowns.run)
    ]
    first = np.array([problem.data.first(name, k) for name, k in zip(unknowns.bases, runs, strict=True)], float)
    known = np.isfinite(first) & ((first * unknowns.unit > 0) | ~unknowns.logarithmic)
    return unknowns.clipped(np.where(known, unknowns.point(first), unknowns.start)), known


def for_all(problem: Problem, points: Array, anchor: Array, steady: Array) -> Array:
    """Points of the leading run as points of the whole: the other runs take its values, but keep their own starts."""
    lead, unknowns = problem.lead, problem.unknowns
    by_kind = np.full((len(points), unknowns.kinds.max() + 1), np.nan)
    by_kind[:, unknowns.kinds[lead.own]] = lead.unknowns.values(points)
    found = unknowns.point(by_kind[:, unknowns.kinds])
    found = unknowns.clipped(np.where(np.isfinite(found) & ~steady.astype(bool), found, anchor))
    found[:, lead.own] = points
    return found
