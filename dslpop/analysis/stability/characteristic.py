"""A linearization in floating point, and the rightmost roots of det(z - A - sum B_k exp(-z tau_k)).

Without a delay they are the eigenvalues of A. With one, the past is sampled at Chebyshev points, which turns the
roots into eigenvalues of a matrix (Breda, Maset and Vermiglio). Norms of the matrices bound where a root with a
positive real part can lie, and so how many points resolve them all. Newton's method then refines each. The result is
numerical, and no proof.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from dslpop.analysis.stability.spectrum import Estimates, estimated
from dslpop.analysis.stability.verdict import Spectrum
from dslpop.model.expressions.algebra import undelayed
from dslpop.model.expressions.lambdified import Function, lambdify, lambdify_jacobian, mend_jacobian
from dslpop.model.system import System
from dslpop.numerics.arrays import Array, Complexes
from dslpop.numerics.budget import OutOfBudget
from dslpop.numerics.graphs import blocks_of

_LEAST_POINTS, _MOST_ROWS = 16, 1000
_DOUBT = 1e-10  # of a state or a parameter, relatively: the tolerance of Newton's method
_MULTIPLE = 1e-3  # of a root's size: about the cube root of the doubt, by which a multiple root may move


@lru_cache(8)
def _nudges(count: int) -> Array:
    """Unequal, so that no sum or ratio of the values stays as it is."""
    return 1 + _DOUBT * np.random.default_rng(0).uniform(1, 3, count) * (-1) ** np.arange(count)


def nudged(y: Array, parameters: Array) -> tuple[Array, Array]:
    """Moved by their own doubt."""
    nudges = _nudges(len(y) + len(parameters))
    return y * nudges[: len(y)], parameters * nudges[len(y) :]


@dataclass(frozen=True)
class Linear:
    """x' = sum over k of terms[k] x(t - lengths[k]), where the first length is zero.

    `drift` is how the terms change when the place where they were taken moves by its own doubt. An entry that is all
    cancellation shows by it.
    """

    terms: Array
    drift: Array
    lengths: Array

    @staticmethod
    def at(system: System, y: Array, parameters: Array) -> "Linear":
        lengths = np.zeros(1)
        if system.is_delayed:
            slopes = delayed_slopes(system)
            states = [system.state_symbols.index(atom.args[0]) for atom in system.delays]
            lengths, which = np.unique(np.r_[0, delays_at(system, y, parameters)], return_inverse=True)

        def terms(y: Array, parameters: Array) -> Array:
            if not system.is_delayed:
                return mended_jacobian(system, y, parameters)[None]
            matrix, found = slopes(0.0, np.r_[y, y[states]], parameters), np.zeros((len(lengths), len(y), len(y)))
            found[0] = matrix[:, : len(y)]
            for k, state in enumerate(states):
                found[which[k + 1], :, state] += matrix[:, len(y) + k]
            return found

        here, there = terms(y, parameters), terms(*nudged(y, parameters))
        return Linear(here, np.subtract(there, here, out=np.zeros_like(here), where=np.isfinite(there)), lengths)

    def within(self, rows: list[int], lift: Array | None = None) -> "Linear":
        """For some of the states. `lift` gives all states in terms of those; without it the others are zero."""
        if lift is None or len(rows) == len(lift):
            return Linear(self.terms[:, rows][:, :, rows], self.drift[:, rows][:, :, rows], self.lengths)
        return Linear(self.terms[:, rows] @ lift, self.drift[:, rows] @ lift, self.lengths)

    def sources(self, i: int) -> dict[int, bool]:
        size, doubt = (np.abs(part[:, i]).sum(axis=0) for part in (self.terms, self.drift))
        return {j: bool(size[j] > doubt[j]) for j in np.flatnonzero(size).tolist()}

    def spectrum_within(self, group: list[int]) -> Spectrum | None:
        return self.within(group).spectrum()

    def matrix(self, z: complex) -> Complexes:
        return z * np.eye(self.terms.shape[1]) - np.tensordot(np.exp(-z * self.lengths), self.terms, 1)

    def slope(self, z: complex) -> Complexes:
        return np.eye(self.terms.shape[1]) + np.tensordot(self.lengths * np.exp(-z * self.lengths), self.terms, 1)

    def spectrum(self) -> Spectrum | None:
        """With a delay: all roots that are unstable, and the next. Raises OutOfBudget if they cannot be resolved."""
        if not np.isfinite(self.terms).all():
            return None
        if len(self.lengths) == 1 or not self.terms.size:
            return Spectrum.of(*estimated(self.terms[0], self.drift[0]))
        parts = [self.within(block)._block_roots() for block in blocks_of(np.abs(self.terms).sum(axis=0))]
        values, errors = map(np.concatenate, zip(*parts, strict=True))
        return Spectrum.of(values, errors, self.terms.shape[1])

    def _block_roots(self) -> Estimates:
        acting = (self.lengths > 0) & self.terms.any(axis=(1, 2))
        now, then, lengths = self.terms[0], self.terms[acting], self.lengths[acting]
        if not acting.any():
            return estimated(now, self.drift[0])
        size, longest, remembered = len(now), lengths.max(), np.flatnonzero(then.any(axis=(0, 1)))
        points = _LEAST_POINTS + int(0.8 * _reach(now, then) * longest)
        if size + points * len(remembered) > _MOST_ROWS:
            raise OutOfBudget
        nodes = longest * (np.cos(np.pi * np.arange(points + 1) / points) - 1) / 2
        weights = (-1.0) ** np.arange(points + 1) * np.r_[0.5, np.ones(points - 1), 0.5]
        derivative = weights / weights[:, None] / (nodes[:, None] - nodes + np.eye(points + 1)) - np.eye(points + 1)
        derivative -= np.diag(derivative.sum(axis=1))
        # The unknowns: all states now, and the remembered ones at each earlier node.
        spread = np.zeros(((points + 1) * len(remembered), size + points * len(remembered)))
        spread[range(len(remembered)), remembered] = 1
        spread[len(remembered) :, size:] = np.eye(points * len(remembered))
        top = np.c_[now, np.zeros((size, points * len(remembered)))]
        for matrix, length in zip(then, lengths, strict=True):
            gaps = -length - nodes
            basis = weights / gaps if gaps.all() else 1.0 * (gaps == 0)
            top += np.kron(basis / basis.sum(), matrix[:, remembered]) @ spread
        shifts = np.kron(derivative[1:], np.eye(len(remembered))) @ spread
        rough = np.linalg.eigvals(np.vstack([top, shifts])).astype(complex)
        # Far from the origin the eigenvalues belong to the sampling, not to the equation.
        if (resolved := np.abs(rough) * longest < 1.3 * points).any():
            rough = rough[resolved | (rough.real > 0)]
        rough = rough[np.argsort(-rough.real)]
        kept = rough[: (rough.real > 0).sum() + size + 3]
        upper = np.array([self._refined(z) for z in kept[kept.imag >= 0]])
        errors = np.array([self._error(z) for z in upper])
        return np.r_[upper, upper[upper.imag > 0].conj()], np.r_[errors, errors[upper.imag > 0]]

    @np.errstate(all="ignore")
    def _error(self, z: complex) -> float:
        if not np.isfinite(matrix := self.matrix(z)).all():
            return np.inf if z.real >= 0 else 0.0
        left, _, right = np.linalg.svd(matrix)
        p, q, fading = left[:, -1].conj(), right[-1].conj(), np.exp(-z * self.lengths)
        doubt = np.abs(p @ self.drift @ q) + _DOUBT * (np.abs(p) @ np.abs(self.terms) @ np.abs(q))
        first_order = (np.abs(fading) @ doubt + abs(p @ matrix @ q)) / abs(p @ self.slope(z) @ q)
        return float(np.fmin(first_order, _MULTIPLE * (abs(z) + 1 / self.lengths.max())))

    def _refined(self, start: complex) -> complex:
        z = start
        with np.errstate(all="ignore"):
            for _ in range(4):
                try:
                    z -= 1 / np.trace(np.linalg.solve(self.matrix(z), self.slope(z)))
                except np.linalg.LinAlgError:  # it is a root already
                    break
        return complex(z.real, z.imag if start.imag else 0) if abs(z - start) < 1e-2 * abs(start) + 1e-9 else start


def delayed_slopes(system: System) -> Function:
    """Of the rates, by the states and then by the delayed states."""
    leaves = (*system.state_symbols, *system.delays)
    return system.once(
        "delayed jacobian", lambda: lambdify_jacobian(system.rates, leaves, leaves, system.parameter_symbols)
    )


def delays_at(system: System, y: Array, parameters: Array) -> Array:
    """The length of each of the system's delays."""
    lengths = [undelayed(atom.args[1]) for atom in system.delays]
    return system.once("lengths", lambda: lambdify(lengths, system.state_symbols, system.parameter_symbols))(
        0.0, y, parameters
    )


def mended_jacobian(system: System, y: Array, parameters: Array) -> Array:
    matrix = system.jacobian(0.0, y, parameters)
    return matrix if np.isfinite(matrix).all() else mend_jacobian(matrix, lambda x: system.rhs(0.0, x, parameters), y)


def _reach(now: Array, then: Array) -> float:
    """A bound on the size of roots in the right half-plane, from the numerical range of the balanced matrices."""
    total, scale = np.abs(now) + np.abs(then).sum(axis=0), np.ones(len(now))
    np.fill_diagonal(total, 0)
    for _ in range(20 if len(now) > 1 else 0):
        scaled = total * scale / scale[:, None]
        scale *= (scaled.sum(axis=1) / scaled.sum(axis=0)) ** 0.25
    now, then = now * scale / scale[:, None], then * scale / scale[:, None]
    pull = sum(np.linalg.norm(matrix, 2) for matrix in then)
    return float(
        np.hypot(max(0, np.linalg.eigvalsh(now + now.T)[-1] / 2 + pull), np.linalg.norm(now - now.T, 2) / 2 + pull)
    )
