"""Whether a watched mode may change within a box of times and states, as an expression that an integrator computes.

It is interval arithmetic. A value is a pair (low, high), which are one object where nothing varies, and a condition is
a pair (surely, possibly). Unlike `numerics.intervals`, it gives formulas and not numbers.
"""

import math
from functools import reduce
from typing import Any, NamedTuple

import sympy
from sympy import Basic, Dummy, Expr, S

from dslpop.engine.prepare.dynamics import Dynamics, indicator
from dslpop.model.expressions.algebra import TIME, choose, compare, function, logic
from dslpop.numerics.evaluator import Evaluator, symbols_in

Pair = tuple[Any, Any]
_HUGE = sympy.Float(1e150)  # stands for infinity, but leaves zero in a product with it
_DOMAINS = {"log": (0, None), "acosh": (1, None), "asin": (-1, 1), "acos": (-1, 1), "atanh": (-1, 1)}


class Doubt(NamedTuple):
    """`count` is in terms of `box`: a low and a high end for time, then for each of `states`, then of `delays`."""

    count: Expr
    box: list[Basic]
    states: list[int]
    delays: list[int]


def doubt(dynamics: Dynamics) -> Doubt:
    values = [mode.value for mode in dynamics.watched]
    used = symbols_in(*values)
    states, delays = ([k for k, x in enumerate(some) if x in used] for some in (dynamics.states, dynamics.past))
    leaves = [TIME, *(dynamics.states[i] for i in states), *(dynamics.past[k] for k in delays)]
    ends = {leaf: (Dummy(), Dummy()) for leaf in leaves}
    count = sympy.Add(*(indicator(compare("<", *pair)) for pair in map(Bounds(ends), values) if _varies(pair)))
    return Doubt(count, [end for pair in ends.values() for end in pair], states, delays)


def _varies(pair: Pair) -> bool:
    return pair[0] is not pair[1]


def _hull(*values: Expr) -> Pair:
    return function("min", *values), function("max", *values)


def _unbounded_if(condition: Basic, pair: Pair) -> Pair:
    return choose(condition, -_HUGE, pair[0]), choose(condition, _HUGE, pair[1])


def _size(pair: Pair) -> Pair:
    return function("max", pair[0], -pair[1], S.Zero), function("max", -pair[0], pair[1])


def _clipped(pair: Pair, least: int, most: int | None) -> Pair:
    low, high = (function("max", end, S(least)) for end in pair)
    return (low, high) if most is None else (function("min", low, S(most)), function("min", high, S(most)))


def _passes(pair: Pair, phase: float, period: float) -> Basic:
    return compare("<", *(function("floor", (end - phase) / period) for end in pair))


class Bounds(Evaluator[Pair]):
    def __init__(self, leaves: dict[Basic, Pair]) -> None:
        super().__init__(leaves)
        self._fixed: dict[Basic, bool] = dict.fromkeys(leaves, False)

    def _is_fixed(self, node: Basic) -> bool:
        if node not in self._fixed:
            self._fixed[node] = all(map(self._is_fixed, node.args))
        return self._fixed[node]

    def _compute(self, node: Any) -> Pair:
        return self.number(node) if self._is_fixed(node) else super()._compute(node)

    def number(self, node: Any) -> Pair:
        return node, node

    def other(self, node: Any) -> Pair:
        """A measured series, over a time that reaches past no measurement."""
        ends = [node.func(node.args[0], end) for end in self(node.args[1])]
        return (ends[0], ends[0]) if node.args[0].stepwise else _hull(*ends)

    def add(self, terms: list[Pair]) -> Pair:
        return sympy.Add(*(low for low, _ in terms)), sympy.Add(*(high for _, high in terms))

    def multiply(self, factors: list[Pair]) -> Pair:
        fixed = sympy.Mul(*(pair[0] for pair in factors if not _varies(pair)))
        varying = list(filter(_varies, factors)) or [(S.One, S.One)]
        low, high = reduce(lambda a, b: _hull(*(x * y for x in a for y in b)), varying)
        if fixed.is_Number:
            return (fixed * high, fixed * low) if fixed.is_negative else (fixed * low, fixed * high)
        return _hull(fixed * low, fixed * high)

    def power(self, base: Pair, exponent: Any) -> Pair:
        if _varies(self(exponent)):
            return self.function("exp", [self.multiply([self(exponent), self.function("log", [base])])])
        around_zero = logic("and", compare("<", base[0], S.Zero), compare(">", base[1], S.Zero))
        if not exponent.is_Number:
            return _hull(*(end**exponent for end in (*base, choose(around_zero, S.Zero, base[0]))))
        ends = base if exponent % 2 == 1 else _size(base) if exponent % 2 == 0 else _clipped(base, 0, None)
        low, high = (sympy.Pow(end, exponent, evaluate=False) for end in (ends if exponent > 0 else ends[::-1]))
        return (low, high) if exponent > 0 else _unbounded_if(around_zero, (low, high))

    def function(self, name: str, arguments: list[Pair]) -> Pair:
        if name in ("min", "max"):
            return function(name, *(low for low, _ in arguments)), function(name, *(high for _, high in arguments))
        x = _size(arguments[0]) if name in ("abs", "cosh") else arguments[0]
        if name == "abs":
            return x
        low, high = (function(name, end) for end in (_clipped(x, *_DOMAINS[name]) if name in _DOMAINS else x))
        if name in ("sin", "cos"):
            peak, (low, high) = math.pi / 2 if name == "sin" else 0, _hull(low, high)
            trough, top = (_passes(x, place, 2 * math.pi) for place in (peak + math.pi, peak))
            return choose(trough, S.NegativeOne, low), choose(top, S.One, high)
        if name == "tan":
            return _unbounded_if(_passes(x, math.pi / 2, math.pi), (low, high))
        return (high, low) if name == "acos" else (low, high)

    def compare(self, relation: str, left: Pair, right: Pair) -> Pair:
        if relation in ("==", "!="):
            if left == right:  # which asks whether it is defined
                return (logic("and", *(compare("==", end, end) for end in left)),) * 2
            surely = logic("and", compare(">=", left[0], right[1]), compare("<=", left[1], right[0]))
            possibly = logic("and", compare("<=", left[0], right[1]), compare(">=", left[1], right[0]))
            return (surely, possibly) if relation == "==" else self.logic("not", [(surely, possibly)])
        (small, large), below = (left, right) if "<" in relation else (right, left), relation.replace(">", "<")
        return compare(below, small[1], large[0]), compare(below, small[0], large[1])

    def logic(self, word: str, parts: list[Pair]) -> Pair:
        surely, possibly = (logic(word, *(part[k] for part in parts)) for k in (0, 1))
        return (possibly, surely) if word == "not" else (surely, possibly)

    def choose(self, condition: Pair, then: Any, otherwise: Any) -> Pair:
        (surely, possibly), a, b = condition, self(then), self(otherwise)
        if not _varies(condition):
            return choose(surely, a[0], b[0]), choose(surely, a[1], b[1])
        either = [x if y is S.NaN else function(name, x, y) for name, x, y in zip(("min", "max"), a, b, strict=True)]
        low, high = (choose(surely, a[k], choose(possibly, either[k], b[k])) for k in (0, 1))
        return low, high
