"""Eigenvalues whose signs can be trusted.

The matrix is split into its irreducible blocks. A small block's characteristic polynomial is computed in ball
arithmetic, and the roots of its midpoint are isolated exactly. Each root z then has a true one within
(C(n, k) |p(z)| k! / |p^(k)(z)|)^(1/k), for every k. A large block goes to LAPACK, with a first-order error bound.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from math import comb
from typing import Any

import numpy as np
from flint import acb, acb_poly, arb, arb_mat, fmpq_poly

from dslpop.analysis import balls
from dslpop.analysis.graphs import strong_components
from dslpop.analysis.linearize import Row

LARGEST_EXACT_BLOCK = 20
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
        found += (_certified if len(block) <= LARGEST_EXACT_BLOCK else _estimated)(matrix, tuple(block))
    return sorted(found, key=lambda e: (-e.value.real, -e.value.imag))


def _certified(matrix: list[list[Any]], block: tuple[int, ...]) -> list[Eigenvalue]:
    size = max(abs(entry).upper() for row in matrix for entry in row)
    if len(block) == 1:
        roots = [acb(matrix[0][0])]
    else:
        polynomial = arb_mat(matrix).charpoly()
        # A coefficient that may be zero is made so: its noise would only slow the isolation.
        midpoint = fmpq_poly([balls.middle(c) if balls.sign(c) else 0 for c in polynomial.coeffs()])
        roots = [_widened(z, acb_poly(polynomial)) for z, times in midpoint.complex_roots() for _ in range(times)]
    return [
        Eigenvalue(
            complex(balls.to_float(z.real), balls.to_float(z.imag)),
            balls.sign(z.real),
            block,
            z.is_finite() and (len(block) == 1 or bool(z.real.rad() <= size * 1e-18)),
            z,
        )
        for z in roots
    ]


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
    from scipy import linalg

    floats, _ = linalg.matrix_balance(np.array([[float(entry) for entry in row] for row in matrix]))
    values, left, right = linalg.eig(floats, left=True)
    alignment = np.abs(np.sum(left.conj() * right, axis=0))
    noise = _SAFETY * len(block) * np.finfo(float).eps
    # Near a multiple eigenvalue the first-order bound is far too wide; the root of the noise is the usual error there.
    errors = np.linalg.norm(floats, 1) * np.minimum(noise / np.maximum(alignment, 1e-300), noise ** (1 / 4))
    found = []
    for value, error in zip(values, errors, strict=True):
        real, imaginary = (float(part) if abs(part) > error else 0.0 for part in (value.real, value.imag))
        found.append(Eigenvalue(complex(real, imaginary), int(np.sign(real)), block, sharp=False))
    return found
