"""Rates in terms of the logarithms of species, without passing through numbers too small for a double.

A value is a pair (m, e) that stands for m*exp(e). So x*y/(x + y) and log(x) stay defined however rare x and y are.
"""

from dataclasses import replace
from typing import Any

import sympy
from sympy import Basic, Expr, S

from dslpop.engine.prepare.dynamics import Dynamics, is_set
from dslpop.model.expressions import algebra
from dslpop.model.expressions.structure import per_capita
from dslpop.numerics.evaluator import Evaluator

Pair = tuple[Any, Expr]
_LONGEST_SCALED_SUM = 12  # the derivatives of its largest exponent grow with the square of this
_LARGEST_EXPONENT = S(700)  # so that a term that has underflowed stays zero, and is no nan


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
        if name in ("abs", "min", "max") and all(other is S.Zero or own == e for other, own in arguments):
            return algebra.function(name, *(other for other, _ in arguments)), e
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
        exponents = (b if a[0] is S.Zero else a)[1], (a if b[0] is S.Zero else b)[1]
        return algebra.choose(condition[0], a[0], b[0]), algebra.choose(condition[0], *exponents)

    def in_units(self, node: Expr, unit: Basic) -> Expr:
        """Its value over exp(unit)."""
        terms = []
        for m, e in map(self, sympy.Add.make_args(node)):
            terms.append(m * algebra.function("exp", algebra.function("min", e - unit, _LARGEST_EXPONENT)))
        return sympy.Add(*terms)


def in_logarithms(dynamics: Dynamics) -> Dynamics:
    """For species too rare for a double: u = ln(x) moves at the per-capita rate. A lineage gets a unit of its own."""
    states, pairs = dynamics.states, list(zip(dynamics.proportional, dynamics.presence, strict=True))
    units = {i: unit for members, unit in dynamics.units for i in members}
    leaves = {states[i]: (present, states[i]) for i, present in pairs} | {
        states[i]: (states[i], units[i]) for i in units
    }
    scaled = Scaled(leaves | {d.symbol: (d.symbol, units[d.state]) for d in dynamics.delays if d.state in units})
    rates = list(dynamics.rates)
    for i, present in pairs:
        quotient = per_capita(rates[i], states[i], dynamics.steep, True)
        rates[i] = algebra.choose(is_set(present), rates[i] / states[i] if quotient is None else quotient, S.Zero)
    return replace(
        dynamics,
        logarithmic=True,
        rates=tuple(
            scaled.in_units(rate, units[i]) if i in units else scaled.value(rate) for i, rate in enumerate(rates)
        ),
        watched=tuple(replace(mode, value=scaled.value(mode.value)) for mode in dynamics.watched),
        delays=tuple(delay._replace(length=scaled.value(delay.length)) for delay in dynamics.delays),
        extras=tuple(map(scaled.value, dynamics.extras)),
    )
