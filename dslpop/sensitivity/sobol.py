"""Sobol's indices over the declared ranges, in Saltelli's design."""

import inspect
from collections import Counter
from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.stats import qmc, sobol_indices

from dslpop.engine.memory import require_room
from dslpop.numerics.arrays import Array
from dslpop.sensitivity.results import Evaluate, Intervals, NoAnswer

_RESAMPLES = 200
_TRIAL, _CHUNK = 128, 16384  # members; the first few show most failures, which are the slowest runs
_CONSTANT, _NOISY = 1e-7, 1e-2  # shares of the value, and of its spread


def _base(names: int) -> int:
    """The size of each block of members. Every name adds a block, so many get smaller ones."""
    return 4096 if names <= 4 else 2048


def design(ranges: Intervals, seed: int) -> dict[str, Array]:
    """The members A and B, and for each name A with that one from B."""
    d, (low, high) = len(ranges), np.array(list(ranges.values())).T
    require_room(_base(d) * (d + 2) * d)
    keyword = "rng" if "rng" in inspect.signature(qmc.Sobol).parameters else "seed"  # renamed in SciPy 1.15
    a, b = np.hsplit(qmc.Sobol(2 * d, **{keyword: np.random.default_rng(seed)}).random(_base(d)), 2)
    members = np.vstack([a, b, *(np.where(np.arange(d) == j, b, a) for j in range(d))])
    return dict(zip(ranges, (low + (high - low) * members).T, strict=True))


def _values(evaluate: Evaluate, members: Mapping[str, Array], stop: int, closely: bool, advice: str) -> Array:
    """All or none: without some members, the indices would be those of no ranges at all."""
    parts, edges = [], [0, *range(_TRIAL, stop, _CHUNK), stop]
    for first, last in pairwise(edges):
        found, words = evaluate({name: x[first:last] for name, x in members.items()}, closely)
        if len(failed := np.flatnonzero(~np.isfinite(found))):
            why = "; ".join(f"{word}: {count:,}" for word, count in Counter(words[failed].tolist()).items())
            example = ", ".join(f"{name} = {x[first + failed[0]]:.6g}" for name, x in members.items())
            raise NoAnswer(
                f"there is no value for {len(failed):,} of the first {last:,} samples ({why}), as at {example}. "
                f"Sobol's indices need them all; narrow the ranges{advice}"
            )
        parts.append(found)
    return np.concatenate(parts)


def _indices(f: Array) -> Array:
    # SciPy fails on one name alone, so one that changes nothing is added.
    given = {"f_A": f[:1], "f_B": f[1:2], "f_AB": np.vstack([f[2:], f[:1]])[:, None]}
    found = sobol_indices(func=given, n=f.shape[1])
    return np.array([found.first_order, found.total_order])[:, :-1]


def indices(evaluate: Evaluate, members: Mapping[str, Array], seed: int, label: str, advice: str) -> dict[str, Any]:
    """As fields of the result."""
    base = _base(len(members))
    count = base * (len(members) + 2)
    f = _values(evaluate, members, count, False, advice).reshape(-1, base)
    unit = np.abs(f).max() or 1.0  # so that no square overflows
    f, again = f / unit, _values(evaluate, members, _TRIAL, True, advice) / unit
    if np.ptp(f[:2]) <= _CONSTANT:
        raise NoAnswer(f"{label} is {f[0, 0] * unit:.6g} all over the ranges, so it has no variance to share out")
    if np.sqrt(np.mean((again - f[0, :_TRIAL]) ** 2)) > _NOISY * f[:2].std():
        raise NoAnswer(f"{label} varies too little beside the error of the runs: it is constant, or they are chaotic")
    # SciPy's own bootstrap takes no seed, and needs memory by the square of the samples.
    picks = np.random.default_rng(seed).integers(base, size=(_RESAMPLES, base))
    found = _indices(f)
    margin = 1.96 * np.std([_indices(f[:, pick]) for pick in picks], axis=0, ddof=1)
    fields: dict[str, Any] = {"samples": count, "seed": seed}
    for key, *rows in zip(
        ("first_order", "total"), *np.clip([found, found - margin, found + margin], 0, 1), strict=True
    ):
        middle, low, high = (row.tolist() for row in rows)
        fields[key] = dict(zip(members, middle, strict=True))
        fields[f"{key}_intervals"] = dict(zip(members, zip(low, high, strict=True), strict=True))
    return fields
