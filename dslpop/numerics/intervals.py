"""Bounds on an expression over intervals of time, for arrays of intervals at once.

A value is a pair (low, high), and a condition a pair (surely, possibly). Rounding is not directed: the bounds serve to
find switches, and an error in the last place only moves one by as much.
"""

from functools import reduce
from typing import Any

import numpy as np

from dslpop.numerics.evaluator import Evaluator
from dslpop.numerics.floats import NUMPY_NAMES, rounded

Pair = tuple[Any, Any]


def _hull(*values: Any) -> Pair:
    """Where only some of the values are undefined, nothing is known."""
    undefined = [np.isnan(value) for value in values]
    partly = reduce(np.logical_or, undefined) & ~reduce(np.logical_and, undefined)
    return _unbounded_where(partly, (reduce(np.minimum, values), reduce(np.maximum, values)))


def _unbounded_where(mask: Any, pair: Pair) -> Pair:
    return np.where(mask, -np.inf, pair[0]), np.where(mask, np.inf, pair[1])


def _passes(pair: Pair, phase: float, period: float) -> Any:
    return np.floor((pair[1] - phase) / period) > np.floor((pair[0] - phase) / period)


class Intervals(Evaluator[Pair]):
    in_doubles = True

    def number(self, node: Any) -> Pair:
        return np.float64(rounded(node)), np.float64(rounded(node))

    def add(self, terms: list[Pair]) -> Pair:
        return sum(low for low, _ in terms), sum(high for _, high in terms)

    def multiply(self, factors: list[Pair]) -> Pair:
        return reduce(lambda a, b: _hull(*(x * y for x in a for y in b)), factors)

    def power(self, base: Pair, exponent: Any) -> Pair:
        powers = self(exponent)
        low, high = _hull(*(np.float64(x) ** y for x in base for y in powers))
        around_zero = (base[0] < 0) & (base[1] > 0)
        return _unbounded_where(around_zero & (powers[0] < 0), (np.where(around_zero, np.minimum(low, 0), low), high))

    def function(self, name: str, arguments: list[Pair]) -> Pair:
        function, x = getattr(np, NUMPY_NAMES.get(name, name)), arguments[0]
        if name in ("min", "max"):
            return reduce(function, [low for low, _ in arguments]), reduce(function, [high for _, high in arguments])
        low, high = _hull(function(x[0]), function(x[1]))
        if name in ("abs", "cosh"):
            return np.where((x[0] < 0) & (x[1] > 0), function(0.0), low), high
        if name in ("sin", "cos"):
            peak = np.pi / 2 * (name == "sin")
            return np.where(_passes(x, peak + np.pi, 2 * np.pi), -1, low), np.where(
                _passes(x, peak, 2 * np.pi), 1, high
            )
        return _unbounded_where(_passes(x, np.pi / 2, np.pi), (low, high)) if name == "tan" else (low, high)

    def other(self, node: Any) -> Pair:
        """A measured series or its slope. Across a measurement, nothing is said."""
        series, (low, high) = node.args[0], self(node.args[1])
        function = getattr(series, node.method)
        return _unbounded_where(series.segment(low) != series.segment(high), _hull(function(low), function(high)))

    def compare(self, relation: str, left: Pair, right: Pair) -> Pair:
        if relation in ("==", "!="):
            surely, possibly = (
                (left[0] >= right[1]) & (left[1] <= right[0]),
                (left[0] <= right[1]) & (left[1] >= right[0]),
            )
            return (surely, possibly) if relation == "==" else (~possibly, ~surely)
        small, large = (left, right) if "<" in relation else (right, left)
        below = np.less_equal if "=" in relation else np.less
        return below(small[1], large[0]), below(small[0], large[1])

    def logic(self, word: str, parts: list[Pair]) -> Pair:
        if word == "not":
            return ~parts[0][1], ~parts[0][0]
        join = getattr(np, NUMPY_NAMES[word])
        return reduce(join, [surely for surely, _ in parts]), reduce(join, [possibly for _, possibly in parts])

    def choose(self, condition: Pair, then: Any, otherwise: Any) -> Pair:
        (surely, possibly), a, b = condition, self(then), self(otherwise)
        either = np.fmin(a[0], b[0]), np.fmax(a[1], b[1])
        low, high = (np.where(surely, a[k], np.where(possibly, either[k], b[k])) for k in (0, 1))
        return low, high
