"""Expressions in floating point, without compiling them: for a single use, on numbers or arrays."""

from functools import reduce
from typing import Any

import numpy as np
from sympy import Basic

from dslpop.numerics.evaluator import COMPARISONS
from dslpop.numerics.rounding import InDoubles

NUMPY_NAMES = {"min": "minimum", "max": "maximum", "and": "logical_and", "or": "logical_or", "not": "logical_not"} | {
    "a" + name: "arc" + name for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")
}


def _apply(name: str, arguments: list[Any]) -> Any:
    function = getattr(np, NUMPY_NAMES.get(name, name))
    return function(arguments[0]) if function.nin == 1 else reduce(function, arguments)


def rounded(node: Any) -> float:
    try:
        return node.p / node.q if node.is_Rational else float(node)
    except OverflowError:
        return np.inf if node.p > 0 else -np.inf


class Floats(InDoubles[Any]):
    """What is undefined comes out as nan or infinity."""

    def value(self, expression: Basic) -> Any:
        with np.errstate(all="ignore"):
            return self(expression)

    def number(self, node: Any) -> Any:
        return np.float64(rounded(node))

    def other(self, node: Any) -> Any:
        if hasattr(node, "method"):  # a measured series
            return getattr(node.args[0], node.method)(self(node.args[1]))
        return super().other(node)

    def power(self, base: Any, exponent: Any) -> Any:
        return np.float64(base) ** self(exponent)

    def function(self, name: str, arguments: list[Any]) -> Any:
        return _apply(name, arguments)

    def compare(self, relation: str, left: Any, right: Any) -> Any:
        return COMPARISONS[relation](left, right)

    def logic(self, word: str, parts: list[Any]) -> Any:
        return _apply(word, parts)

    def choose(self, condition: Any, then: Any, otherwise: Any) -> Any:
        return np.where(condition, self(then), self(otherwise))[()]


def to_float(constant: Any) -> float:
    return rounded(constant) if constant.is_Number else float(Floats().value(constant))
