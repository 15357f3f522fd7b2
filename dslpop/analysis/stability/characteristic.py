"""Stability with fixed delays: the rightmost roots of det(z - A - sum B_k exp(-z tau_k)).

The past is sampled at Chebyshev points, which turns the roots into eigenvalues of a matrix (Breda, Maset and
Vermiglio). Norms of the matrices bound where a root with a positive real part can lie, and so how many points resolve
them all. Newton's method then refines each. The result is numerical, and no proof.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dslpop.model.expressions.history import delay
from dslpop.model.expressions.lambdified import lambdify, lambdify_jacobian
from dslpop.model.system import System
from dslpop.numerics.arrays import Array
from dslpop.numerics.budget import OutOfBudget
from dslpop.numerics.graphs import strong_components

_LEAST_POINTS, _MOST_ROWS = 16, 1000


@dataclass(frozen=True)
class Delayed:
    """x' = now x(t) + sum over k of then[k] x(t - lengths[k])."""

    now: Array
    then: Array
    lengths: Array

    @staticmethod
    def at(system: System, y: Array, parameters: Array) -> "Delayed":
        atoms: Sequence[delay] = system.delays
        leaves = (*system.state_symbols, *atoms)
        slopes, lengths = system.once(
            "delayed jacobian",
            lambda: (
                lambdify_jacobian(system.rates, leaves, leaves, system.parameter_symbols),
                lambdify([atom.args[1] for atom in atoms], (), system.parameter_symbols),
            ),
        )
        states = [system.state_symbols.index(atom.args[0]) for atom in atoms]
        matrix = slopes(0.0, np.r_[y, y[states]], parameters)
        distinct, which = np.unique(lengths(0.0, np.empty(0), parameters), return_inverse=True)
        then = np.zeros((len(distinct), len(y), len(y)))
        for k, state in enumerate(states):
            then[which[k], :, state] += matrix[:, len(y) + k]
        return Delayed(matrix[:, : len(y)], then, distinct)

    def within(self, rows: Sequence[int], lift: Array | None = None) -> "Delayed":
        """For some of the states. `lift` gives all states in terms of those; without it the others are zero."""
        lift = np.eye(len(self.now))[:, list(rows)] if lift is None else lift
        return Delayed(self.now[list(rows)] @ lift, self.then[:, list(rows)] @ lift, self.lengths)

    def matrix(self, z: complex) -> Any:
        return z * np.eye(len(self.now)) - self.now - np.tensordot(np.exp(-z * self.lengths), self.then, 1)

    def slope(self, z: complex) -> Any:
        return np.eye(len(self.now)) + np.tensordot(self.lengths * np.exp(-z * self.lengths), self.then, 1)

    def roots(self) -> Any:
        """Rightmost first: all that are unstable, and the next ones. Raises OutOfBudget if they cannot be resolved."""
        if not (np.isfinite(self.now).all() and np.isfinite(self.then).all()):
            raise OutOfBudget
        coupled = np.abs(self.now) + np.abs(self.then).sum(axis=0)
        blocks = strong_components([np.flatnonzero(row).tolist() for row in coupled])
        found = np.concatenate([self.within(block)._block_roots() for block in blocks] or [np.empty(0, complex)])
        return found[np.lexsort((-found.imag, -found.real))]

    def _block_roots(self) -> Any:
        acting = (self.lengths > 0) & self.then.any(axis=(1, 2))
        now, then, lengths = self.now + self.then[~acting].sum(axis=0), self.then[acting], self.lengths[acting]
        if not acting.any():
            return np.linalg.eigvals(now).astype(complex)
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
        return np.r_[upper, upper[upper.imag > 0].conj()]

    def _refined(self, start: complex) -> complex:
        z = start
        with np.errstate(all="ignore"):
            for _ in range(4):
                try:
                    z -= 1 / np.trace(np.linalg.solve(self.matrix(z), self.slope(z)))
                except np.linalg.LinAlgError:  # it is a root already
                    break
        return complex(z.real, z.imag if start.imag else 0) if abs(z - start) < 1e-2 * abs(start) + 1e-9 else start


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
