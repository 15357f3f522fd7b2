"""Polynomials in states and parameters, and their signs under assumptions."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import sympy
from flint import fmpq
from sympy import Basic, Expr

from dslpop.analysis.symbolic.assumptions import ANY, NOT_NEGATIVE, POSITIVE, Assumption
from dslpop.numerics.budget import Budget
from dslpop.numerics.evaluator import FUNCTION_NAMES, symbols_in
from dslpop.numerics.polynomials import rings as P
from dslpop.numerics.polynomials.rings import Poly, Ratio, Ring

_LARGEST_SHIFTED = 400  # terms of a polynomial on which known inequalities are tried


def _atoms(expressions: Iterable[Basic]) -> list[Basic]:
    """The outermost parts that are no sum, product, whole power, name or fraction."""
    found, seen, stack = [], set(), list(expressions)
    while stack:
        if (node := stack.pop()) not in seen:
            seen.add(node)
            if node.is_Add or node.is_Mul or (node.is_Pow and node.exp.is_Integer):
                stack += node.args
            elif not (node.is_Symbol or node.is_Rational):
                found.append(node)
    return found


class Space(Ring):
    """Each `atom`, such as exp(-d*T), is one more variable. The last two are for an eigenvalue and a square root."""

    def __init__(self, assumed: Mapping[Basic, Assumption], expressions: Iterable[Basic], budget: Budget) -> None:
        self.atoms = _atoms(expressions)
        super().__init__([*assumed, *self.atoms, sympy.Dummy(), sympy.Dummy()], budget)
        self.assumed = [*assumed.values(), *(_of_atom(atom, assumed) for atom in self.atoms), ANY, POSITIVE]
        self.eigenvalue, self.root = len(self.symbols) - 2, len(self.symbols) - 1
        self.ranges_used: set[int] = set()
        self.present: dict[int, fmpq] = {}  # values, close enough to choose how things are written

    def depends(self, poly: Poly) -> set[Basic]:
        return symbols_in(*(self.symbols[i] for i in P.variables(poly)))

    def evident_sign(self, poly: Poly, strict: bool = True) -> int:
        """The sign that all terms share, or 0. Unless `strict`, the polynomial may also be zero."""
        signs, certain = set(), not strict
        for powers, coefficient in poly.terms():
            sign, nonzero = (1 if coefficient > 0 else -1), True
            for power, assumption in zip(powers, self.assumed, strict=True):
                if power:
                    sign *= assumption.sign if power % 2 else 1
                    nonzero &= assumption.strict and bool(assumption.sign)
            signs.add(sign)
            certain |= nonzero
            if len(signs) > 1 or not sign:
                return 0
        return signs.pop() if certain and signs else 0

    def sign(self, poly: Poly, facts: Sequence[Poly] = (), strict: bool = True) -> int:
        """As far as it follows from the assumptions, and from one of the `facts` being positive. Else 0."""
        if (found := self.evident_sign(poly, strict)) or len(poly) > _LARGEST_SHIFTED or poly.is_zero():
            return found
        for fact in facts:
            if P.monic(fact) == P.monic(poly):
                return 1 if fact.leading_coefficient() * poly.leading_coefficient() > 0 else -1
            for shifted in self._given(poly, fact):
                if found := self.evident_sign(shifted, strict):
                    return found
        return self._sign_at_ends(poly, strict, 3)

    def _given(self, poly: Poly, fact: Poly) -> Iterable[Poly]:
        """The polynomial, times something positive, with one variable written so that the fact holds of itself."""
        for i in sorted(set(P.variables(poly)) & set(P.variables(fact))) if len(fact) < 30 else ():
            if fact.degrees()[i] == 1 and self.assumed[i].sign == 1 and poly.degrees()[i] <= 4:
                rest, slope = P.coefficients(fact, i)
                if side := self.evident_sign(slope):
                    spare = self.gens[i]  # the variable's place now holds the margin
                    value = Ratio(spare - rest, slope) if side > 0 else Ratio(rest, -slope * (1 + spare))
                    if side > 0 or self.assumed[i].strict:
                        yield P.eliminate(poly, i, value, self.budget)

    def _sign_at_ends(self, poly: Poly, strict: bool, depth: int) -> int:
        """What is linear in a parameter lies between its values at the ends of the parameter's range."""
        for i in P.variables(poly) if depth else ():
            if poly.degrees()[i] == 1 and (bounds := self.assumed[i].bounds):
                before = set(self.ranges_used)
                ends = [poly.subs({i: fmpq(end.p, end.q)}) for end in bounds]
                signs = {
                    self.evident_sign(end, strict) or self._sign_at_ends(end, strict, depth - 1)
                    for end in ends
                    if strict or not end.is_zero()
                }
                if signs in ({1}, {-1}):
                    self.ranges_used.add(i)
                    return signs.pop()
                self.ranges_used = before
        return 0

    def weak_sign(self, ratio: Ratio) -> int:
        """+1 if it is nowhere negative, -1 if nowhere positive, and 0 if that is not evident."""
        total = 1
        for poly in (ratio.top, ratio.bottom):
            if not (sign := self.evident_sign(poly, strict=False)) and not poly.is_zero():
                P.afford_product([poly], self.budget)
                content, factors = poly.factor()
                sign = 1 if content > 0 else -1
                for factor, times in factors:
                    sign *= self.evident_sign(factor, strict=False) if times % 2 else 1
            total *= sign
        return total

    def determinant(self, matrix: Sequence[Sequence[Poly]]) -> Poly:
        """By minors, each computed once: no division, and sparse matrices stay cheap."""
        minors: dict[frozenset[int], Any] = {frozenset(): self.context.constant(1)}
        for row in matrix:
            larger: dict[frozenset[int], Any] = {}
            for columns, minor in minors.items():
                for j, entry in enumerate(row):
                    if j not in columns and not entry.is_zero():
                        P.afford_product([minor, entry], self.budget)
                        term = minor * entry * (-1) ** sum(k > j for k in columns)
                        larger[columns | {j}] = larger.get(columns | {j}, 0) + term
            minors = larger
        return next(iter(minors.values()), self.context.constant(0))

    def pencil(self, a: Sequence[Sequence[Ratio]], b: Sequence[Sequence[Ratio]]) -> list[Ratio]:
        """det(z a - b) divided by its leading coefficient: the other coefficients, from the highest power down."""
        rows = []
        for left, right in zip(a, b, strict=True):
            common = self.context.constant(1)
            for entry in (*left, *right):
                common *= entry.bottom / common.gcd(entry.bottom)
            cleared = [[entry.top * (common / entry.bottom) for entry in side] for side in (left, right)]
            rows.append([self.gens[self.eigenvalue] * p - q for p, q in zip(*cleared, strict=True)])
        *lower, leading = P.coefficients(self.determinant(rows), self.eigenvalue)
        return [Ratio.of(coefficient, leading) for coefficient in reversed(lower)]

    def tidy(self, ratio: Ratio) -> Expr:
        """Factored, with each difference turned so that it is positive at the present values, as far as that goes."""
        number, parts = fmpq(1), []
        for poly, side in ((ratio.top, 1), (ratio.bottom, -1)):
            P.afford_product([poly], self.budget)
            content, factors = poly.factor()
            number *= content**side
            parts += [[factor, side * times] for factor, times in factors]
        for part in parts:
            if self.leaning(part[0]) < 0:
                part[0], number = -part[0], number * (-1) ** (part[1] % 2)
        turnable = [part for part in parts if part[1] % 2 and min(part[0].coeffs()) < 0]
        if number < 0 and turnable:
            turnable[0][0], number = -turnable[0][0], -number
        factors = [self.expression(poly) ** times for poly, times in parts]
        return sympy.Mul(*factors, sympy.Rational(int(number.p), int(number.q)))

    def leaning(self, poly: Poly) -> int:
        """The sign at `present`, or 0 if that lacks a value."""
        used = P.variables(poly)
        if not self.present.keys() >= set(used):
            return 0
        value = poly(*(self.present.get(i, fmpq(0)) for i in range(len(self.gens))))
        return (value > 0) - (value < 0)


def _of_atom(atom: Any, assumed: Mapping[Basic, Assumption]) -> Assumption:
    name = FUNCTION_NAMES.get(type(atom))
    if name in ("exp", "cosh") or atom.is_NumberSymbol or (atom.is_Float and atom > 0):
        return POSITIVE
    if atom.is_Pow and (base := _plain_sign(atom.base, assumed)).sign == 1:
        return Assumption(1, base.strict)
    if name == "abs" or (atom.is_Pow and atom.exp.is_Number):
        return NOT_NEGATIVE
    return _plain_sign(atom, assumed) if atom.is_Piecewise or name in ("min", "max", "tanh", "atan") else ANY


def _plain_sign(node: Any, assumed: Mapping[Basic, Assumption]) -> Assumption:
    """Positive, or not negative, for what is built from such things without subtraction."""
    if node.is_Symbol or node.is_Rational:
        own = assumed.get(node, ANY) if node.is_Symbol else Assumption(1 if node >= 0 else 0, node > 0)
        return Assumption(1, bool(own.strict)) if own.sign == 1 else ANY
    if (
        node.is_Add
        or node.is_Mul
        or node.is_Piecewise
        or FUNCTION_NAMES.get(type(node)) in ("min", "max", "tanh", "atan")
    ):
        parts = [_plain_sign(part.args[0] if node.is_Piecewise else part, assumed) for part in node.args]
        if FUNCTION_NAMES.get(type(node)) == "max" and any(part.sign == 1 for part in parts):
            return NOT_NEGATIVE
        return Assumption(1, all(part.strict for part in parts)) if all(part.sign == 1 for part in parts) else ANY
    return _of_atom(node, assumed)
