"""Lyapunov exponents along sampled runs: tangent vectors follow the variational equations, and are kept orthonormal.

`paths` is by run, time and state, at equal times. Each function gives the exponents by run, largest first. The first
part of each run only turns the vectors into their directions.
"""

import numpy as np

from dslpop.analysis.long_run.runs import Runs
from dslpop.analysis.stability.characteristic import delayed_slopes
from dslpop.engine.sensitivities import flow_slopes
from dslpop.numerics.arrays import Array, Flags
from dslpop.numerics.evaluator import nodes

_TURNING = 0.15  # share of a run
_WITH_A_DELAY = 3  # exponents
_STEPS_BETWEEN = 64  # with a delay, before the vectors are made orthonormal again


def orthonormal(vectors: Array) -> tuple[Array, Array]:
    """With the logarithms of their growth."""
    q, r = np.linalg.qr(vectors)
    with np.errstate(divide="ignore"):
        return q, np.log(np.abs(np.einsum("kii->ki", r)))


def of_flow(runs: Runs, paths: Array, step: float, present: Flags) -> Array | None:
    """Among the states that are `present`, and on the totals. Those too negative to be resolved are left out,
    unless that is only the last."""
    problem, (count, length, n) = runs.problem, paths.shape
    # Species are measured relatively, so that a trough is resolved like a peak.
    relative = problem.is_species & problem.is_proportional & (paths > 0).all(axis=(0, 1))
    spread = np.ptp(paths, axis=(0, 1)) + 1e-3 * np.abs(paths).max(axis=(0, 1))
    sizes = np.where(relative, paths, np.where(spread > 0, spread, runs.scale))
    starts, first = paths[:, :-1].reshape(-1, n), sizes[:, :-1].reshape(-1, n)
    slopes, noise = flow_slopes(runs.system, starts, problem.parameters, step, first)
    factors = (slopes.reshape(count, length - 1, n, n) / sizes[:, 1:, :, None])[..., present, :][..., present]
    if not np.isfinite(factors).all():
        return None
    if rank := np.linalg.matrix_rank(weights) if (weights := problem.total_matrix[0][:, present]).size else 0:
        along = np.linalg.svd(weights * sizes[:, :, None, present])[2][:, :, rank:]
        factors = along[:, 1:] @ factors @ along[:, :-1].swapaxes(2, 3)
    vectors, growth = np.linalg.qr(np.random.default_rng(0).normal(size=(count, *factors.shape[2:])))[0], []
    for k in range(length - 1):
        vectors, logarithms = orthonormal(factors[:, k] @ vectors)
        growth.append(logarithms)
    kept = np.array(growth[int(_TURNING * length) :])
    resolved = np.cumprod((kept - kept[:, :, :1] > np.log(noise)).mean(axis=(0, 1)) > 0.99).astype(bool)
    found = kept[:, :, resolved].mean(axis=0) / step
    if (~resolved).sum() == 1 and problem.is_smooth:  # all of them sum to the mean divergence
        late = np.moveaxis(paths[:, int(_TURNING * length) :], 2, 0)
        divergence = np.einsum("iikt->ikt", runs.system.jacobian(0.0, late, problem.parameters))[present].sum(axis=0)
        found = np.c_[found, divergence.mean(axis=1) - found.sum(axis=1)]
    return found


def with_delays(runs: Runs, paths: Array, step: float) -> Array | None:
    """A vector is then a whole past. It takes the trapezoidal rule, with straight lines between the samples."""
    problem, system, (count, length, n) = runs.problem, runs.system, paths.shape
    if system.has_varying_delay or any(node.is_Piecewise for node in nodes(problem.full_rates)):
        return None
    states = [system.state_symbols.index(node.args[0]) for node in system.delays]
    lags = np.array([problem.model.number(node.args[1]) for node in system.delays]) / step
    whole, part, memory = lags.astype(int), lags % 1, int(lags.max()) + 2
    if memory > length / 4:
        return None
    now = np.arange(memory, length)
    earlier = [
        (1 - f) * paths[:, now - w, i] + f * paths[:, now - w - 1, i]
        for i, w, f in zip(states, whole, part, strict=True)
    ]
    leaves = np.concatenate([np.moveaxis(paths[:, now], 2, 0), earlier])
    # By time, run and rate: the slopes by the present states, and by each delayed one.
    slopes = step / 2 * delayed_slopes(system)(0.0, leaves, problem.parameters).transpose(3, 2, 0, 1)
    if not np.isfinite(slopes).all():
        return None
    # A delayed state lies between two samples, of which the later may be the present one.
    taps = [
        (w + side, i, k, (1 - f, f)[side])
        for k, (i, w, f) in enumerate(zip(states, whole, part, strict=True))
        for side in (0, 1)
    ]
    instant = slopes[..., :n].copy()
    for _, i, k, weight in (tap for tap in taps if not tap[0]):
        instant[..., i] += weight * slopes[..., n + k]
    back, which = (np.array([tap[j] for tap in taps if tap[0]]) for j in (0, 1))
    late = np.stack([weight * slopes[..., n + k] for lag, _, k, weight in taps if lag], axis=-1)
    solving = np.linalg.inv(np.eye(n) - instant)
    scale = np.ptp(paths, axis=(0, 1))[:, None] + 1e-9 * runs.scale[:, None]
    # Smooth pasts to begin with, since the rule does not damp what alternates from sample to sample.
    waves = np.cos(np.outer(np.linspace(0, np.pi, memory), np.arange(_WITH_A_DELAY)))[:, None, None]
    vectors = np.zeros((length, count, n, _WITH_A_DELAY))
    vectors[:memory] = waves * scale * np.random.default_rng(0).normal(size=(count, n, _WITH_A_DELAY))
    half, growth = np.zeros(vectors.shape[1:]), []
    for j, k in enumerate(now.tolist()):
        pushed = late[j] @ vectors[k - back, :, which].swapaxes(0, 1)
        known = vectors[k - 1] + half
        vectors[k] = solving[j] @ (known + pushed)
        half = vectors[k] - known
        if j % _STEPS_BETWEEN == _STEPS_BETWEEN - 1:
            past = vectors[k + 1 - memory : k + 1]
            r = np.linalg.qr((past / scale).swapaxes(0, 1).reshape(count, -1, _WITH_A_DELAY), mode="r")
            if not np.isfinite(r).all() or not np.einsum("kii->ki", r).all():
                return None
            inverse = np.linalg.inv(r)
            past[:], half = past @ inverse, half @ inverse
            growth.append(np.log(np.abs(np.einsum("kii->ki", r))))
    return np.mean(growth[int(_TURNING * len(growth)) + 1 :], axis=0) / (_STEPS_BETWEEN * step)
