"""Lyapunov exponents of a map, from its slopes along runs."""

import numpy as np

from dslpop.analysis.long_run.lyapunov import orthonormal
from dslpop.numerics.arrays import Array

_TURNING = 0.1  # the share of a run that only turns the vectors into their directions
_LEAST = -700.0  # for a slope of zero


def exponents(slopes: Array, most: int = 6) -> Array:
    """By run, in each turn and largest first. `slopes` is by run and turn."""
    runs, length, n, _ = slopes.shape
    skipped = int(_TURNING * length)
    if n == 1:
        return np.log(np.abs(slopes[:, skipped:, 0])).clip(_LEAST).mean(axis=1)
    vectors, total = np.linalg.qr(np.random.default_rng(0).normal(size=(runs, n, min(n, most))))[0], 0.0
    for k in range(length):
        vectors, logarithms = orthonormal(slopes[:, k] @ vectors)
        total = total + logarithms.clip(_LEAST) * (k >= skipped)
    return -np.sort(-np.asarray(total) / (length - skipped), axis=1)
