"""The Jacobian of polynomial rates as one matrix product, for communities with a thousand equilibria."""

from collections.abc import Sequence
from math import prod
from typing import Any

from flint import arb, arb_mat, fmpq_mat
from sympy import Expr, Symbol

from dslpop.numerics import balls
from dslpop.numerics.balls import Ball
from dslpop.numerics.budget import Budget, OutOfBudget
from dslpop.numerics.polynomials.rings import NotRational, Ring

_SIZES = range(5, 41)  # smaller systems have few equilibria; larger ones are sparse
_MOST_DEGREE = 4  # expanding a higher power would lose digits
_MOST_COEFFICIENTS = 100_000


class PolynomialJacobian:
    """Each entry is a row of coefficients times the values of the monomials."""

    def __init__(self, size: int, entries: dict[tuple[int, int], dict[Any, Any]], monomials: Sequence[Any]) -> None:
        self._size = size
        self._places = list(entries)
        self._monomials = [[i for i, power in enumerate(m) for _ in range(power)] for m in monomials]
        self._exact = fmpq_mat([[terms.get(m, 0) for m in monomials] for terms in entries.values()])
        self._rounded: dict[int, Any] = {}

    @staticmethod
    def of(rates: Sequence[Expr], symbols: Sequence[Symbol]) -> "PolynomialJacobian | None":
        """None where it does not apply, or would not pay."""
        if len(rates) not in _SIZES:
            return None
        try:
            ratios = list(map(Ring(symbols, Budget(0.5)), rates))
        except (NotRational, OutOfBudget):
            return None
        if any(not ratio.bottom.is_one() or ratio.top.total_degree() > _MOST_DEGREE for ratio in ratios):
            return None
        entries = {
            (i, j): ratio.top.derivative(j).to_dict()
            for i, ratio in enumerate(ratios)
            for j, degree in enumerate(ratio.top.degrees())
            if degree > 0
        }
        monomials = sorted({m for terms in entries.values() for m in terms})
        affordable = 0 < len(entries) * len(monomials) <= _MOST_COEFFICIENTS
        return PolynomialJacobian(len(rates), entries, monomials) if affordable else None

    def rows(self, point: Sequence[Ball], bits: int) -> list[dict[int, Ball]]:
        with balls.precision(bits):
            if bits not in self._rounded:
                self._rounded[bits] = arb_mat(self._exact)
            values = arb_mat([[prod((point[i] for i in m), start=arb(1))] for m in self._monomials])
            entries = (self._rounded[bits] * values).entries()
        rows: list[dict[int, Ball]] = [{} for _ in range(self._size)]
        for (i, j), entry in zip(self._places, entries, strict=True):
            if not entry.is_zero():
                rows[i][j] = entry
        return rows
