"""A solution whose coordinates are algebraic numbers: known exactly, and computed to any precision."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from flint import arb, arb_poly, fmpq, fmpq_poly

from dslpop.numerics import balls
from dslpop.numerics.balls import Ball
from dslpop.numerics.budget import OutOfBudget
from dslpop.numerics.polynomials import rings as P
from dslpop.numerics.polynomials.rings import Poly, Ratio
from dslpop.numerics.polynomials.roots import real_roots

_MOST_WORKING_BITS = 2**17


@dataclass(frozen=True)
class Element:
    """A number in the field of one root of `modulus`."""

    value: fmpq_poly
    modulus: fmpq_poly

    def __add__(self, other: Any) -> "Element":
        return Element(self.value + getattr(other, "value", other), self.modulus)

    def __mul__(self, other: Any) -> "Element":
        return Element(self.value * getattr(other, "value", other) % self.modulus, self.modulus)

    def __truediv__(self, other: "Element") -> "Element":
        return self * other.value.xgcd(self.modulus)[1]


@dataclass(frozen=True, eq=False)
class Algebraic:
    """`base` gives some variables in terms of a real root of the irreducible `modulus`; `solved` gives the rest."""

    modulus: fmpq_poly
    root: int
    base: dict[int, fmpq_poly]
    solved: tuple[tuple[int, Ratio], ...]
    effort: float

    def _completed(self, values: dict[int, Any], zero: Any) -> dict[int, Any]:
        for variable, value in reversed(self.solved):
            values[variable] = P.evaluate(value.top, values, zero) / P.evaluate(value.bottom, values, zero)
        return values

    @cached_property
    def _zero(self) -> Any:
        return fmpq(0) if self.modulus.degree() == 1 else Element(fmpq_poly(), self.modulus)

    @cached_property
    def _exact_base(self) -> dict[int, Any]:
        if self.modulus.degree() == 1:
            return {i: shape(-self.modulus[0] / self.modulus[1]) for i, shape in self.base.items()}
        return {i: Element(shape, self.modulus) for i, shape in self.base.items()}

    @cached_property
    def _exact(self) -> dict[int, Any]:
        return self._completed(dict(self._exact_base), self._zero)

    @property
    def rationals(self) -> dict[int, fmpq] | None:
        return self._exact if self.modulus.degree() == 1 else None

    def _base_balls(self) -> dict[int, Ball]:
        root = real_roots(self.modulus, self.effort)[self.root]
        return {i: arb_poly(shape.coeffs())(root) for i, shape in self.base.items()}

    def annuls(self, poly: Poly) -> bool:
        """Whether a polynomial in the base variables is exactly zero here."""
        return P.evaluate(poly, self._exact_base, self._zero) == self._zero

    def satisfies(self, poly: Poly) -> bool:
        """The same for a polynomial in any variables."""
        return P.evaluate(poly, self._exact, self._zero) == self._zero

    def sign(self, poly: Poly) -> int:
        bits = 64
        while True:
            with balls.precision(bits):
                side = balls.sign(P.evaluate(poly, dict(enumerate(self.balls(bits))), arb(0)))
            if side or (bits == 64 and self.satisfies(poly)):
                return side
            bits *= 4
            if bits > _MOST_WORKING_BITS:
                raise OutOfBudget

    def balls(self, bits: int) -> list[Ball]:
        """Each coordinate to `bits` significant bits. A ball holds zero only if it is exactly zero."""
        if (exact := self.rationals) is not None:
            with balls.precision(bits):
                return [arb(exact[i]) for i in range(len(exact))]
        working = bits + 64
        while working <= _MOST_WORKING_BITS:
            with balls.precision(working):
                values = self._completed(self._base_balls(), arb(0))
            for i, value in values.items():
                if value.is_finite() and not value.is_zero() and not balls.sign(value) and self._exact[i] == self._zero:
                    values[i] = arb(0)
            if all(value.is_zero() or value.rel_accuracy_bits() >= bits for value in values.values()):
                return [values[i] for i in range(len(values))]
            working *= 2
        raise OutOfBudget
