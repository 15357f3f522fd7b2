"""Truncated power series in two variables, with balls for coefficients."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any

import flint
from flint import acb, arb, arb_series
from sympy import Basic

from dslpop.numerics import balls
from dslpop.numerics.evaluator import Evaluator

Series = dict[tuple[int, int], Any]

_THROUGH_OTHERS: dict[str, Callable[[Any], Any]] = {
    "sinh": lambda u: (u.exp() - (-u).exp()) / 2,
    "cosh": lambda u: (u.exp() + (-u).exp()) / 2,
    "tanh": lambda u: 1 - 2 / ((2 * u).exp() + 1),
    "asinh": lambda u: (u + (u * u + 1).sqrt()).log(),
    "acosh": lambda u: (u + (u * u - 1).sqrt()).log(),
    "atanh": lambda u: ((1 + u) / (1 - u)).log() / 2,
}


class NotAnalytic(Exception):
    """The rates have no Taylor series at the point."""


class Expansion(Evaluator[Any]):
    """Expressions along series for the states, whose constant terms are real, up to a total degree."""

    def __init__(self, symbols: Sequence[Basic], states: Sequence[Series], order: int) -> None:
        super().__init__(dict(zip(symbols, states, strict=True)))
        self._order = order

    def number(self, node: Any) -> Series:
        return {(0, 0): acb(balls.constant(node))}

    def add(self, terms: list[Series]) -> Series:
        total: Series = defaultdict(acb)
        for term in terms:
            for powers, coefficient in term.items():
                total[powers] += coefficient
        return dict(total)

    def multiply(self, factors: list[Series]) -> Series:
        total = factors[0]
        for factor in factors[1:]:
            product: Series = defaultdict(acb)
            for (i, j), a in total.items():
                for (k, m), b in factor.items():
                    if i + j + k + m <= self._order:
                        product[i + k, j + m] += a * b
            total = dict(product)
        return total

    def _composed(self, function: Callable[[Any], Any], inner: Series) -> Series:
        before, flint.ctx.cap = flint.ctx.cap, self._order + 1
        try:
            taylor = function(arb_series([_value(inner), 1], self._order + 1)).coeffs()
        except (ValueError, ZeroDivisionError):
            raise NotAnalytic from None
        finally:
            flint.ctx.cap = before
        if not all(coefficient.is_finite() for coefficient in taylor):
            raise NotAnalytic
        change = {powers: coefficient for powers, coefficient in inner.items() if powers != (0, 0)}
        total: Series = {}
        for coefficient in reversed(taylor):
            total = self.add([self.multiply([total, change]), {(0, 0): acb(coefficient)}])
        return total

    def power(self, base: Series, exponent: Any) -> Series:
        if exponent.is_Integer and 0 < exponent <= 64:
            return self.multiply([base] * int(exponent))
        if exponent.is_Integer:
            if not balls.sign(_value(base)):
                raise NotAnalytic
            return self._composed(lambda u: (1 / u) ** -int(exponent) if exponent < 0 else u ** int(exponent), base)
        return self.function("exp", [self.multiply([self(exponent), self.function("log", [base])])])

    def function(self, name: str, arguments: list[Series]) -> Series:
        if name not in ("min", "max", "abs", "floor", "ceil"):
            return self._composed(_THROUGH_OTHERS.get(name) or getattr(arb_series, name), arguments[0])
        probe, values = balls.Balls(), list(map(_value, arguments))
        whole = probe.function(name, values)
        if probe.on_switch:
            raise NotAnalytic
        if name in ("min", "max"):
            return arguments[probe.extreme(name, values)]
        return (
            self.multiply([arguments[0], {(0, 0): acb(balls.sign(values[0]))}])
            if name == "abs"
            else {(0, 0): acb(whole)}
        )

    def compare(self, relation: str, left: Series, right: Series) -> bool:
        probe = balls.Balls()
        holds = probe.compare(relation, _value(left), _value(right))
        if probe.on_switch:
            raise NotAnalytic
        return holds

    def logic(self, word: str, parts: list[bool]) -> bool:
        return balls.Balls().logic(word, parts)

    def choose(self, condition: bool, then: Any, otherwise: Any) -> Series:
        return self(then if condition else otherwise)


def _value(series: Series) -> Any:
    return series[0, 0].real if (0, 0) in series else arb(0)
