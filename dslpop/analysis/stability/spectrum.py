"""Eigenvalues whose signs can be trusted.

The matrix is split into its irreducible blocks. A small block's characteristic polynomial is computed in ball
arithmetic. Any z has a root within (C(n, k) |p(z)| k! / |p^(k)(z)|)^(1/k), for every k. The z are LAPACK's, refined,
where that gives disjoint discs, and otherwise the roots of the polynomial's midpoint, isolated exactly. A large block
goes to LAPACK alone, with a first-order error bound.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from math import comb
from typing import Any

import numpy as np
from flint import acb, acb_poly, arb, arb_mat, fmpq_poly

from dslpop.analysis.stability.linearize import Row
from dslpop.numerics import balls
from dslpop.numerics.graphs import strong_components

LARGEST_EXACT_BLOCK = 20
_LARGEST_DOUBTFUL_BLOCK = 40  # up to this size, what LAPACK leaves open is worth the exact work
_SAFETY = 10  # on error bounds


@dataclass(frozen=True)
class Eigenvalue:
    """A part that cannot be told from zero is given as 0."""

    value: complex
    sign: int  # of the real part
    block: tuple[int, ...]
    # Whether a sign of 0 means zero to many more digits than a double has.
    sharp: bool = True
    ball: Any = None


def eigenvalues(rows: Sequence[Row]) -> list[Eigenvalue] | None:
    """Rightmost first. None if an entry that matters is undefined."""
    found = []
    for block in strong_components([[j for j, entry in row.items() if not entry.is_zero()] for row in rows]):
        matrix = [[rows[i].get(j, arb(0)) for j in block] for i in block]
        if not all(entry.is_finite() for row in matrix for entry in row):
            return None
        estimates = _estimated(matrix, tuple(block)) if len(block) > LARGEST_EXACT_BLOCK else []
        enough = estimates and (len(block) > _LARGEST_DOUBTFUL_BLOCK or all(e.sign for e in estimates))
        found += estimates if enough else _certified(matrix, tuple(block))
    return sorted(found, key=lambda e: (-e.value.real, -e.value.imag))


def _certified(matrix: list[list[Any]], block: tuple[int, ...]) -> list[Eigenvalue]:
    if len(block) == 1:
        entry = matrix[0][0]
        return [Eigenvalue(complex(balls.to_float(entry)), balls.sign(entry), block, True, acb(entry))]
    polynomial = arb_mat(matrix).charpoly()
    if roots := _simple_roots(matrix, acb_poly(polynomial)):
        return [
            Eigenvalue(complex(float(z.real), balls.to_float(z.imag)), balls.sign(z.real), block, True, z)
            for z in roots
        ]
    size = max(abs(entry).upper() for row in matrix for entry in row)
    # A coefficient that may be zero is made so: its noise would only slow the isolation.
    midpoint = fmpq_poly([balls.middle(c) if balls.sign(c) else 0 for c in polynomial.coeffs()])
    roots = [_widened(z, acb_poly(polynomial)) for z, times in midpoint.complex_roots() for _ in range(times)]
    return [
        Eigenvalue(
            complex(balls.to_float(z.real), balls.to_float(z.imag)),
            balls.sign(z.real),
            block,
            z.is_finite() and bool(z.real.rad() <= size * 1e-18),
            z,
        )
        for z in roots
    ]


def _simple_roots(matrix: list[list[Any]], polynomial: Any) -> list[Any]:
    """The quick way, for roots that are apart from each other and from the imaginary axis. Else none."""
    try:
        estimates = np.linalg.eigvals(np.array(matrix, float))
    except np.linalg.LinAlgError:
        return []
    slope, roots = polynomial.derivative(), []
    for estimate in estimates.tolist():
        z = acb(estimate)
        for _ in range(2):
            z = (z - polynomial(z) / slope(z)).mid()
        radius = (abs(polynomial(z) / slope(z)) * len(matrix)).upper()
        if not radius < abs(z.real) * 1e-30:
            return []
        blur = arb(0, radius)
        roots.append(z + acb(blur, blur))
    return [] if any(a.overlaps(b) for a, b in combinations(roots, 2)) else roots


def _widened(root: Any, polynomial: Any) -> Any:
    degree, centre = polynomial.degree(), root.mid()
    residual, radius = abs(polynomial(centre)).upper(), None
    for k in range(1, degree + 1):
        polynomial = polynomial.derivative() * acb(arb(1) / k)
        if (slope := abs(polynomial(centre)).lower()) > 0:
            bound = (comb(degree, k) * residual / slope).root(k).upper() if residual > 0 else arb(0)
            radius = bound if radius is None else min(radius, bound)
            if radius < abs(centre) * 1e-40:
                break
    blur = arb(0, _SAFETY * radius) if radius is not None else arb.nan()
    return centre + acb(blur, blur)


def _estimated(matrix: list[list[Any]], block: tuple[int, ...]) -> list[Eigenvalue]:
    floats = np.array(matrix, float)
    if not np.isfinite(floats).all():
        return [Eigenvalue(0j, 0, block, sharp=False)] * len(block)
    values, errors = _with_errors(floats)
    if errors.max() > 1e-9 * np.abs(values).max() and np.isfinite(levelled := _levelled(floats)).all():
        values, errors = min((values, errors), _with_errors(levelled), key=lambda pair: pair[1].max())
    found = []
    for value, error in zip(values, errors, strict=True):
        # A rough estimate is still a better figure than zero, but it has no sign.
        noise = min(error, 1e-3 * np.abs(values).max())
        real, imaginary = (float(part) if abs(part) > noise else 0.0 for part in (value.real, value.imag))
        found.append(Eigenvalue(complex(real, imaginary), int(np.sign(real)) * bool(abs(real) > error), block, False))
    return found


def _with_errors(matrix: Any) -> tuple[Any, Any]:
    from scipy import linalg

    with np.errstate(all="ignore"):
        matrix, _ = linalg.matrix_balance(matrix)
    values, left, right = linalg.eig(matrix, left=True)
    alignment = np.abs(np.sum(left.conj() * right, axis=0))
    norm, noise = np.linalg.norm(matrix, 1), _SAFETY * len(matrix) * np.finfo(float).eps
    errors = norm * noise / np.maximum(alignment, 1e-100)
    # In a tight cluster the first-order bound is far too wide; a root of the noise is the usual error there.
    spread = norm * noise ** (1 / 4)
    clustered = (np.abs(values[:, None] - values) < spread / _SAFETY).sum(axis=1) > 1
    return values, np.where(clustered, np.minimum(errors, spread), errors)


def _levelled(matrix: Any) -> Any:
    """A similar matrix in which opposite entries are alike in size, by least squares on their logarithms.

    Drift along a chain of patches makes the eigenvalues hopelessly sensitive, in a way that LAPACK's balancing misses.
    """
    linked = matrix != 0
    logs = np.log(np.abs(np.where(linked, matrix, 1)))
    links = linked.astype(float) + linked.T
    shifts = np.linalg.lstsq(np.diag(links.sum(axis=1)) - links, logs.sum(axis=1) - logs.sum(axis=0), rcond=None)[0]
    with np.errstate(over="ignore"):
        return matrix * np.exp(np.where(linked, shifts - shifts[:, None], 0))
