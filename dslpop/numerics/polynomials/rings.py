"""Between sympy expressions and flint's polynomials, and what flint leaves out."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from math import comb, prod
from typing import Any

import sympy
from flint import fmpq, fmpq_mpoly_ctx
from sympy import Basic, Expr

from dslpop.numerics.budget import Budget
from dslpop.numerics.evaluator import Evaluator

Poly = Any  # flint.fmpq_mpoly
# Sizes up to which one product or factorization takes well under a second.
MOST_TERMS = 20_000
MOST_DEGREE = 250
MOST_BITS = 100_000


class NotRational(Exception):
    """An expression holds something other than sums, products and whole powers of rational numbers and names."""


@dataclass(frozen=True)
class Ratio:
    """A quotient of polynomials, in lowest terms, with a monic denominator."""

    top: Poly
    bottom: Poly

    @staticmethod
    def of(top: Poly, bottom: Poly | None = None) -> "Ratio":
        if bottom is None:
            return Ratio(top, top.context().constant(1))
        common = bottom if bottom.is_constant() else top.gcd(bottom) * bottom.leading_coefficient()
        return Ratio(top / common, bottom / common)

    def __add__(self, other: "Ratio") -> "Ratio":
        if self.bottom == other.bottom:
            return Ratio.of(self.top + other.top, self.bottom)
        common = self.bottom.gcd(other.bottom)
        mine, theirs = self.bottom / common, other.bottom / common
        return Ratio.of(self.top * theirs + other.top * mine, self.bottom * theirs)

    def __neg__(self) -> "Ratio":
        return Ratio(-self.top, self.bottom)

    def __sub__(self, other: "Ratio") -> "Ratio":
        return self + -other

    def __mul__(self, other: "Ratio") -> "Ratio":
        return Ratio.of(self.top * other.top, self.bottom * other.bottom)

    def __truediv__(self, other: "Ratio") -> "Ratio":
        return Ratio.of(self.top * other.bottom, self.bottom * other.top)

    def __len__(self) -> int:
        return len(self.top) + len(self.bottom)

    def derivative(self, variable: int) -> "Ratio":
        top, bottom = self.top, self.bottom
        return Ratio.of(top.derivative(variable) * bottom - top * bottom.derivative(variable), bottom * bottom)


class Ring(Evaluator[Ratio]):
    """Calling it turns an expression in `symbols` into a Ratio. `divisors` gathers all that was divided by."""

    def __init__(self, symbols: Sequence[Basic], budget: Budget) -> None:
        self.symbols = list(symbols)
        self.context = fmpq_mpoly_ctx.get(("x", len(symbols)), "degrevlex")
        self.gens = self.context.gens()
        self.budget = budget
        self.divisors: list[Poly] = []
        super().__init__({x: Ratio.of(gen) for x, gen in zip(symbols, self.gens, strict=True)})

    def constant(self, value: Any) -> Ratio:
        return Ratio.of(self.context.constant(value))

    def number(self, node: Any) -> Ratio:
        if not node.is_Rational:
            raise NotRational
        return self.constant(fmpq(node.p, node.q))

    def add(self, terms: list[Ratio]) -> Ratio:
        total = terms[0]
        for term in terms[1:]:
            afford_product([total.top, term.bottom], self.budget)
            afford_product([total.bottom, term.top + term.bottom], self.budget)
            total += term
        return total

    def multiply(self, factors: list[Ratio]) -> Ratio:
        afford_product([factor.top for factor in factors], self.budget)
        afford_product([factor.bottom for factor in factors], self.budget)
        return super().multiply(factors)

    def power(self, base: Ratio, exponent: Any) -> Ratio:
        if not exponent.is_Integer:
            raise NotRational
        times = abs(int(exponent))
        self.budget.afford(times, MOST_DEGREE)
        afford_product([base.top] * times, self.budget)
        afford_product([base.bottom] * times, self.budget)
        if exponent > 0:
            return Ratio(base.top**times, base.bottom**times)
        if base.top.is_zero():
            raise NotRational
        self.divisors.append(base.top)
        return Ratio.of(base.bottom**times, base.top**times)

    def _refuse(self, *_: Any) -> Ratio:
        raise NotRational

    function = compare = logic = choose = symbol = other = _refuse  # type: ignore[assignment]

    def expression(self, poly: Poly) -> Expr:
        terms = (
            sympy.Mul(
                sympy.Rational(int(c.p), int(c.q)),
                *(x ** int(k) for x, k in zip(self.symbols, powers, strict=True) if k),
            )
            for powers, c in poly.terms()
        )
        return sympy.Add(*terms)

    def factored(self, ratio: Ratio) -> Expr:
        """With whole coefficients inside the factors, and the number outside left undistributed."""
        number, parts = fmpq(1), []
        for poly, sign in ((ratio.top, 1), (ratio.bottom, -1)):
            content, found = poly.factor()
            number *= content**sign
            parts += [self.expression(factor) ** (sign * times) for factor, times in found]
        return sympy.Mul(sympy.Rational(int(number.p), int(number.q)), *parts)


def variables(*polys: Poly) -> list[int]:
    return sorted({i for poly in polys for i, degree in enumerate(poly.degrees()) if degree > 0})


def bits(poly: Poly) -> int:
    return max((c.height_bits() for c in poly.coeffs()), default=0)


def afford_product(polys: Sequence[Poly], budget: Budget) -> None:
    degree = sum(max(int(poly.total_degree()), 0) for poly in polys)
    budget.afford(degree, MOST_DEGREE)
    terms = prod(len(poly) for poly in polys)
    if terms > MOST_TERMS:
        budget.afford(min(terms, comb(degree + len(variables(*polys)), degree)), MOST_TERMS)


def factors(poly: Poly, budget: Budget) -> list[Poly]:
    """The distinct irreducible factors, each monic."""
    if poly.total_degree() <= 1:
        return [] if poly.is_constant() else [monic(poly)]
    afford_product([poly], budget)
    budget.afford(bits(poly), MOST_BITS)
    return [monic(factor) for factor, _ in poly.factor()[1]]


def monic(poly: Poly) -> Poly:
    return poly / poly.leading_coefficient()


def distinct(polys: Iterable[Poly]) -> list[Poly]:
    found: list[Poly] = []
    for poly in polys:  # they cannot be hashed
        if poly not in found:
            found.append(poly)
    return found


def coefficients(poly: Poly, variable: int) -> list[Poly]:
    """Those of the powers of one variable, from the constant term up."""
    found = []
    for power in range(1, max(int(poly.degrees()[variable]), 0) + 2):
        found.append(poly.subs({variable: 0}))
        poly = poly.derivative(variable) / power
    return found


def eliminate(poly: Poly, variable: int, value: Ratio, budget: Budget) -> Poly:
    """The polynomial at `variable` = value, times the power of the value's denominator that clears it."""
    degree = int(poly.degrees()[variable])
    if degree <= 0:
        return poly
    if value.top.is_zero():
        return poly.subs({variable: 0})
    parts = coefficients(poly, variable)
    if risky := degree > 1 or len(poly) * len(value) > MOST_TERMS:
        budget.afford(degree * max(value.top.total_degree(), value.bottom.total_degree()), MOST_DEGREE)
        budget.afford(degree * max(bits(value.top), bits(value.bottom)), MOST_BITS)
    total, scale = parts[-1], value.bottom
    for part in reversed(parts[:-1]):
        if risky:
            afford_product([total, value.top], budget)
            afford_product([part, scale], budget)
        total, scale = total * value.top + part * scale, scale * value.bottom
    return total


def substitute(ratio: Ratio, variable: int, value: Ratio, budget: Budget) -> Ratio:
    surplus = max(int(ratio.top.degrees()[variable]), 0) - int(ratio.bottom.degrees()[variable])
    top, bottom = (eliminate(poly, variable, value, budget) for poly in (ratio.top, ratio.bottom))
    return Ratio.of(top * value.bottom ** max(-surplus, 0), bottom * value.bottom ** max(surplus, 0))


def evaluate(poly: Poly, values: Mapping[int, Any], zero: Any) -> Any:
    """At values of any kind that add and multiply with fractions. Powers are products, which balls around 0 need."""
    total = zero
    used = variables(poly)
    powers = {i: [zero + 1] for i in used}
    for exponents, term in poly.terms():
        for i in used:
            if exponent := int(exponents[i]):
                while len(powers[i]) <= exponent:
                    powers[i].append(powers[i][-1] * values[i])
                term = powers[i][exponent] * term
        total = total + term
    return total
