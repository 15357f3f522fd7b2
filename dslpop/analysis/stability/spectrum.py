"""Eigenvalues, each with an error bound of its own, so that a slow one keeps its sign beside a fast one.

In ball arithmetic the matrix is split into its irreducible blocks, and a small block's characteristic polynomial is
computed. Any z has a root within (C(n, k) |p(z)| k! / |p^(k)(z)|)^(1/k), for every k. The z are LAPACK's, refined,
where that gives disjoint discs, and otherwise the roots of the polynomial's midpoint, isolated exactly.

In floating point LAPACK's eigenvalues are refined by their left and right vectors. The bound is of first order, and
weighs each entry by those vectors, not by the norm of the matrix.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from math import comb

import numpy as np
from flint import acb, acb_poly, arb, arb_mat, fmpq_poly

from dslpop.analysis.stability.linearize import Row
from dslpop.analysis.stability.verdict import Spectrum
from dslpop.numerics import balls
from dslpop.numerics.arrays import Array, Complexes
from dslpop.numerics.balls import Ball
from dslpop.numerics.graphs import blocks_of, strong_components

LARGEST_EXACT_BLOCK = 20
_LARGEST_DOUBTFUL_BLOCK = 40  # up to this size, what LAPACK leaves open is worth the exact work
_SAFETY = 10  # on error bounds
ROUNDING = _SAFETY * 2.0**-52  # of an entry, and of a sum of products with it
_SHARP = 1e-18  # of the largest entry: a ball this tight around zero is finer than any double
_APART = 1e-30  # of its real part: the radius of a simple root after two of Newton's steps
_ILL_CONDITIONED = 1e4  # eigenvectors this close to parallel belong to a multiple eigenvalue

Estimates = tuple[Complexes, Array]  # values and their errors


@dataclass(frozen=True)
class Eigenvalue:
    """A part that cannot be told from zero is given as 0, and `error` is then its bound."""

    value: complex
    error: float
    block: tuple[int, ...]
    # Whether a real part of 0 means zero to many more digits than a double has.
    sharp: bool = False
    ball: Ball = None

    @property
    def is_critical(self) -> bool:
        return not abs(self.value.real) > self.error


def spectrum_of(found: Sequence[Eigenvalue]) -> Spectrum:
    return Spectrum.of(np.array([e.value for e in found], complex), np.array([e.error for e in found]))


def eigenvalues(rows: Sequence[Row]) -> list[Eigenvalue] | None:
    """Of a matrix of balls. None if an entry that matters is undefined."""
    found = []
    for block in map(tuple, strong_components([[j for j, x in row.items() if not x.is_zero()] for row in rows])):
        matrix = [[rows[i].get(j, arb(0)) for j in block] for i in block]
        if not all(entry.is_finite() for row in matrix for entry in row):
            return None
        rough = []
        if len(block) > LARGEST_EXACT_BLOCK:
            floats = np.array(matrix, float)
            rough = [Eigenvalue(z, error, block) for z, error in zip(*_large(floats, 0 * floats), strict=True)]
        enough = rough and (len(block) > _LARGEST_DOUBTFUL_BLOCK or not any(e.is_critical for e in rough))
        found += rough if enough else _certified(matrix, block)
    return found


def _certified(matrix: list[list[Ball]], block: tuple[int, ...]) -> list[Eigenvalue]:
    def of(z: Ball, sharp: bool = True) -> Eigenvalue:
        side = balls.sign(z.real)  # which a real part too small for a double still has
        value = complex(side * max(abs(float(z.real)), 5e-324) if side else 0, balls.to_float(z.imag))
        return Eigenvalue(value, 0 if side else float(abs(z.real).upper()), block, sharp, z)

    if len(block) == 1:
        return [of(acb(matrix[0][0]))]
    polynomial = arb_mat(matrix).charpoly()
    if roots := _simple_roots(matrix, acb_poly(polynomial)):
        return list(map(of, roots))
    size = max(abs(entry).upper() for row in matrix for entry in row)
    # A coefficient that may be zero is made so: its noise would only slow the isolation.
    midpoint = fmpq_poly([balls.middle(c) if balls.sign(c) else 0 for c in polynomial.coeffs()])
    roots = [_widened(z, acb_poly(polynomial)) for z, times in midpoint.complex_roots() for _ in range(times)]
    return [of(z, z.is_finite() and bool(z.real.rad() <= size * _SHARP)) for z in roots]


def _simple_roots(matrix: list[list[Ball]], polynomial: acb_poly) -> list[Ball]:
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
        if not radius < abs(z.real) * _APART:
            return []
        blur = arb(0, radius)
        roots.append(z + acb(blur, blur))
    return [] if any(a.overlaps(b) for a, b in combinations(roots, 2)) else roots


def _widened(root: Ball, polynomial: acb_poly) -> Ball:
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


@np.errstate(all="ignore")
def estimated(matrix: Array, drift: Array) -> Estimates:
    """Of a finite matrix of doubles. `drift` is how it changes within the doubt of the place where it was taken."""
    if len(matrix) <= LARGEST_EXACT_BLOCK and (found := _refined(matrix, drift))[2]:
        return found[:2]
    parts = [_of_block(matrix[np.ix_(b, b)], drift[np.ix_(b, b)]) for b in blocks_of(matrix)]
    return np.concatenate([values for values, _ in parts]), np.concatenate([errors for _, errors in parts])


def _of_block(matrix: Array, drift: Array) -> Estimates:
    if len(matrix) > LARGEST_EXACT_BLOCK:
        return _large(matrix, drift)
    values, errors, is_sound = _refined(matrix, drift)
    if is_sound:
        return values, errors
    with balls.precision(balls.BITS):
        entries = np.vectorize(arb, otypes=[object])(matrix, ROUNDING * np.abs(matrix) + np.abs(drift))
        roots = [e.ball for e in _certified(entries.tolist(), tuple(range(len(matrix))))]
    radii = np.nan_to_num([float(z.real.rad()) for z in roots], nan=np.inf)
    # Balls cannot see entries that move together, and then the first-order bound is the tighter one.
    candidates = (values, errors), (np.nan_to_num([complex(z.mid()) for z in roots]), radii)
    return max(candidates, key=lambda pair: np.count_nonzero(Spectrum.of(*pair).signs))


def _refined(matrix: Array, drift: Array) -> tuple[Complexes, Array, bool]:
    """Also whether the eigenvectors were good enough for the bounds to be tight."""
    rough, right = np.linalg.eig(matrix)
    try:
        left = np.linalg.inv(right)
    except np.linalg.LinAlgError:  # a multiple eigenvalue with one vector
        return rough + 0j, np.full(len(rough), np.inf), False
    similar, moved = left @ (matrix @ right), np.abs(left @ (drift @ right))
    doubt = ROUNDING * (np.abs(left) @ (np.abs(matrix) @ np.abs(right))) + moved
    values, first = similar.diagonal() + 0j, doubt.diagonal()
    # What is left off the diagonal moves two eigenvalues by its square over their gap, or by its root if they meet.
    coupling = np.abs(similar) + doubt
    coupling *= coupling.T
    np.fill_diagonal(coupling, 0)
    second = np.fmin(coupling / np.abs(values[:, None] - values), np.sqrt(coupling)).sum(axis=1)
    errors = first + _SAFETY * second
    values.imag[rough.imag == 0] = 0
    paired = np.flatnonzero(rough.imag > 0)  # LAPACK puts each before its conjugate
    values[paired + 1], errors[paired + 1] = values[paired].conj(), errors[paired]
    if not np.isfinite(errors).all():
        return rough + 0j, np.full(len(rough), np.inf), False
    is_sound = np.abs(left.T * right).sum(axis=0).max(initial=0) < _ILL_CONDITIONED and (second <= first).all()
    return values, errors, bool(is_sound)


@np.errstate(all="ignore")
def _large(matrix: Array, drift: Array) -> Estimates:
    if not np.isfinite(matrix).all():
        return np.zeros(len(matrix), complex), np.full(len(matrix), np.inf)
    values, errors, _ = _refined(matrix, drift)
    if (errors > 1e-9 * np.abs(values)).any() and np.isfinite(level := _levelling(matrix)).all():
        matrix, drift = matrix * level, drift * level
        values, errors = min((values, errors), _refined(matrix, drift)[:2], key=lambda pair: pair[1].max())
    if Spectrum.of(values, errors).signs.all():
        return values, errors
    # In a tight cluster the first-order bound is far too wide; a root of the noise is the usual error there.
    rough = np.linalg.eigvals(matrix) + 0j
    spread = np.linalg.norm(matrix, 1) * (ROUNDING * len(matrix)) ** (1 / 4)
    own = np.abs(rough[:, None] - values).argmin(axis=1)
    clustered = (np.abs(rough[:, None] - rough) < spread / _SAFETY).sum(axis=1) > 1
    wide = errors[own] + np.abs(rough - values[own])
    return rough, np.where(clustered, np.minimum(wide, spread), wide)


def _levelling(matrix: Array) -> Array:
    """The factors that give a similar matrix with opposite entries alike in size, by least squares on logarithms.

    Drift along a chain of patches makes the eigenvalues hopelessly sensitive, in a way that LAPACK's balancing misses.
    """
    linked = matrix != 0
    logs = np.log(np.abs(np.where(linked, matrix, 1)))
    links = linked.astype(float) + linked.T
    # The block is connected, so only a common shift is free, and the added constant fixes that.
    shifts = np.linalg.solve(np.diag(links.sum(axis=1)) - links + 1, logs.sum(axis=1) - logs.sum(axis=0))
    return np.exp(np.where(linked, shifts - shifts[:, None], 0))
