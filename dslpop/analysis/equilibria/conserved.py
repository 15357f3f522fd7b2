"""Linear totals that the rates conserve.

The rates are evaluated at random points modulo a prime of 521 bits, with each function call standing as one more
unknown. A linear relation between the results is a relation between the rates, but for a chance below 2^-500.
"""

import operator
import random
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from math import isqrt, prod
from typing import Any

import numpy as np
import sympy
from flint import fmpz_mod_ctx, fmpz_mod_mat
from sympy import Basic, Expr

from dslpop.analysis.problem import Problem, Total
from dslpop.model.expressions import algebra
from dslpop.numerics.budget import Budget
from dslpop.numerics.evaluator import Evaluator, symbols_in

_PRIME = 2**521 - 1
_MOST_STATES = 400
_WORTH_A_LOOK = 12  # states from which a test in floating point comes first


class Residues(Evaluator[int]):
    """Equal expressions get equal values, and different ones almost surely do not."""

    def __init__(self, seed: int) -> None:
        super().__init__()
        self._chance = random.Random(seed)
        self._unknowns: dict[Any, int] = {}

    def _unknown(self, *key: Any) -> int:
        if key not in self._unknowns:
            self._unknowns[key] = self._chance.randrange(1, _PRIME)
        return self._unknowns[key]

    def symbol(self, node: Basic) -> int:
        return self._unknown(node)

    other = symbol

    def number(self, node: Any) -> int:
        return node.p * pow(node.q, -1, _PRIME) % _PRIME if node.is_Rational else self._unknown(node)

    def add(self, terms: list[int]) -> int:
        return sum(terms) % _PRIME

    def multiply(self, factors: list[int]) -> int:
        return prod(factors) % _PRIME

    def power(self, base: int, exponent: Any) -> int:
        if not base and exponent.is_Number and exponent > 0:
            return 0
        return pow(base, int(exponent), _PRIME) if exponent.is_Integer and base else self._unknown(base, exponent)

    def function(self, name: str, arguments: list[int]) -> int:
        return self._unknown(name, *arguments)

    def compare(self, relation: str, left: int, right: int) -> int:
        return self._unknown(relation, left, right)

    def logic(self, word: str, parts: list[int]) -> int:
        return self._unknown(word, *parts)

    def choose(self, condition: int, then: Any, otherwise: Any) -> int:
        return (condition * self(then) + (1 - condition) * self(otherwise)) % _PRIME


def _fraction(residue: int) -> Fraction | None:
    """The small fraction with this residue, if there is one."""
    a, b, p, q = _PRIME, residue, 0, 1
    while b > isqrt(_PRIME) >> 20:
        a, b, p, q = b, a % b, q, p - a // b * q
    return Fraction(b, q) if abs(q) <= isqrt(_PRIME) >> 20 else None


def relations(expressions: Sequence[Expr], budget: Budget) -> list[dict[int, Fraction]]:
    """A basis of the rational weights with which the expressions sum to zero; positive ones, where that is easy."""
    size = len(expressions)
    budget.afford(size, _MOST_STATES)
    rows = []
    for seed in range(size):
        budget.check()
        rows.append(list(map(Residues(seed), expressions)))
    return null_weights(rows)


def null_weights(rows: list[list[int]]) -> list[dict[int, Fraction]]:
    """A basis of the small rational weights that make each row of residues sum to zero."""
    size = len(rows[0])
    reduced, rank = fmpz_mod_mat(rows, fmpz_mod_ctx(_PRIME)).rref()
    table = [list(map(int, row)) for row in reduced.tolist()[:rank]]
    pivots = [next(j for j, entry in enumerate(row) if entry) for row in table]
    found: list[Any] = []
    for free in sorted(set(range(size)) - set(pivots)):
        weights = {p: _fraction(-row[free] % _PRIME) for p, row in zip(pivots, table, strict=True) if row[free]}
        if None not in weights.values():
            found.append(weights | {free: Fraction(1)})
    return [_scaled(weights) for weights in _more_positive(found)]


def _more_positive(basis: list[dict[int, Fraction]]) -> list[dict[int, Fraction]]:
    def negatives(weights: dict[int, Fraction]) -> int:
        return sum(weight < 0 for weight in weights.values())

    for _ in range(3):
        for k in range(len(basis)):
            for other in basis[:k] + basis[k + 1 :] if negatives(basis[k]) else []:
                own = basis[k]
                if times := max((-w / other[i] for i, w in own.items() if w < 0 < other.get(i, 0)), default=0):
                    mixed = {i: w for i in own | other if (w := Fraction(own.get(i, 0) + times * other.get(i, 0)))}
                    basis[k] = mixed if negatives(mixed) < negatives(own) else own
    return basis


def _scaled(weights: dict[int, Fraction]) -> dict[int, Fraction]:
    least = min(map(abs, weights.values())) * (1 if weights[min(weights)] > 0 else -1)
    return {i: weights[i] / least for i in sorted(weights)}


def with_sums(problem: Problem, budget: Budget) -> Problem:
    if problem.size >= _WORTH_A_LOOK and not problem.missing and _plainly_independent(problem):
        return problem
    start = algebra.Substitution({algebra.TIME: sympy.Rational(repr(problem.model.time[0]))})
    totals = []
    for found in relations(problem.full_rates, budget):
        weights = {i: algebra.rational(weight) for i, weight in found.items()}
        value = sympy.Add(
            *(weight * start(problem.model.exact[problem.model.states[i]]) for i, weight in weights.items())
        )
        totals.append(Total(weights, None if symbols_in(value) else value))
    return replace(problem, totals=tuple(totals))


def rank_of(rows: list[list[int]]) -> int:
    return int(fmpz_mod_mat(rows, fmpz_mod_ctx(_PRIME)).rank())


def mixture(rows: list[list[int]], chance: random.Random) -> list[int]:
    """The first row, and a random multiple of each other."""
    weights = [1, *(chance.randrange(_PRIME) for _ in rows[1:])]
    return [sum(map(operator.mul, weights, column)) % _PRIME for column in zip(*rows, strict=True)]


def _plainly_independent(problem: Problem) -> bool:
    if problem.size > 5 * _MOST_STATES:
        return False
    rates = problem.rhs(np.random.default_rng(0).uniform(0.1, 2, (problem.size, 2 * problem.size)))
    sizes = np.abs(rates).max(axis=1, keepdims=True)
    if not (np.isfinite(sizes).all() and sizes.all()):
        return False
    return bool(np.linalg.svd(rates / sizes, compute_uv=False)[-1] > 1e-6)
