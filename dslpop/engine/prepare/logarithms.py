"""Rates in terms of the logarithms of species, without passing through numbers too small for a double.

A value is a pair (m, e) that stands for m*exp(e). So x*y/(x + y) and log(x) stay defined however rare x and y are.
"""

from typing import Any

import sympy
from sympy import Basic, Expr, S

from dslpop.model.expressions import algebra
from dslpop.numerics.evaluator import Evaluator

Pair = tuple[Any, Expr]
_LONGEST_SCALED_SUM = 12  # the derivatives of its largest exponent grow with the square of this


def _plain(pair: Pair) -> Any:
    return pair[0] if pair[1] is S.Zero else pair[0] * algebra.function("exp", pair[1])


class Scaled(Evaluator[Pair]):
    def value(self, node: Basic) -> Expr:
        return _plain(self(node))

    def other(self, node: Basic) -> Pair:
        return node, S.Zero

    symbol = number = other

    def add(self, terms: list[Pair]) -> Pair:
        terms = [term for term in terms if term[0] is not S.Zero]
        exponents = list(dict.fromkeys(e for _, e in terms))
        if S.Zero in exponents or not 0 < len(exponents) <= _LONGEST_SCALED_SUM:
            return sympy.Add(*map(_plain, terms)), S.Zero
        top = algebra.function("max", *exponents)
        return sympy.Add(*(_plain((m, e - top)) for m, e in terms)), top

    def multiply(self, factors: list[Pair]) -> Pair:
        return sympy.Mul(*(m for m, _ in factors)), sympy.Add(*(e for _, e in factors))

    def power(self, base: Pair, exponent: Any) -> Pair:
        exponent = self.value(exponent)
        return algebra.power(base[0], exponent), S.Zero if base[1] is S.Zero else base[1] * exponent

    def function(self, name: str, arguments: list[Pair]) -> Pair:
        m, e = arguments[0]
        if name == "log":
            return algebra.function(name, m) + e, S.Zero
        if name == "abs":
            return algebra.function(name, m), e
        return algebra.function(name, *map(_plain, arguments)), S.Zero

    def compare(self, relation: str, left: Pair, right: Pair) -> Pair:
        m, e = self.add([left, (-right[0], right[1])])
        # A value is compared with itself to see whether it is defined.
        sides = (_plain(left), _plain(right)) if e is S.Zero or left == right else (m, S.Zero)
        return algebra.compare(relation, *sides), S.Zero

    def logic(self, word: str, parts: list[Pair]) -> Pair:
        return algebra.logic(word, *map(_plain, parts)), S.Zero

    def choose(self, condition: Pair, then: Any, otherwise: Any) -> Pair:
        a, b = self(then), self(otherwise)
        return algebra.choose(condition[0], a[0], b[0]), algebra.choose(condition[0], a[1], b[1])
