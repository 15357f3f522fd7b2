"""One walk over a model's expressions, for every kind of value that they are computed in."""

import operator
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import reduce
from typing import Any, Generic, TypeVar

import sympy
from sympy import Basic
from sympy.core.relational import Relational

T = TypeVar("T")

COMPARISONS: dict[str, Callable[[Any, Any], Any]] = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
}
_SMOOTH = ["exp", "log", "sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh", "asinh", "acosh", "atanh"]
# Every function that an expression can hold, under the name that evaluators know it by.
FUNCTIONS: dict[str, Any] = {name: getattr(sympy, name) for name in _SMOOTH} | {
    "abs": sympy.Abs,
    "min": sympy.Min,
    "max": sympy.Max,
    "floor": sympy.floor,
    "ceil": sympy.ceiling,
}
FUNCTION_NAMES = {function: name for name, function in FUNCTIONS.items()}
_LN10 = sympy.log(10)


class log10(sympy.Function):
    """A model holds ln(x)/ln(10), which algebra can work with. This stands for it only on the way to doubles."""

    nargs = 1


def in_base_ten(product: Any) -> tuple[Any, ...]:
    """Its factors, with ln(x)/ln(10) as log10(x): in doubles, that quotient is less than 3 at 1000."""
    divisor = next((f for f in product.args if f.is_Pow and f.base == _LN10 and f.exp.is_Integer), None)
    if divisor is None:
        return product.args
    factors, left = [], divisor.exp
    for factor in product.args:
        base, exponent = factor.args if factor.is_Pow else (factor, sympy.S.One)
        if factor is divisor:
            continue
        if isinstance(base, sympy.log) and exponent.is_Integer and abs(left + exponent) < abs(left):
            factor, left = log10(base.args[0]) ** exponent, left + exponent
        factors.append(factor)
    return (*factors, _LN10**left) if left else tuple(factors)


class Evaluator(ABC, Generic[T]):
    """Computes expressions from the values of their leaves. A shared subexpression is computed once."""

    in_doubles = False  # if so, `function` is also asked for "log10"

    def __init__(self, leaves: Mapping[Basic, T] | None = None) -> None:
        self.known: dict[Basic, T] = dict(leaves or {})

    def __call__(self, node: Basic) -> T:
        value = self.known.get(node)
        if value is None:
            value = self.known[node] = self._compute(node)
        return value

    def _compute(self, node: Any) -> T:
        if node.is_Symbol:
            return self.symbol(node)
        if node.is_Add:
            return self.add([self(term) for term in node.args])
        if node.is_Mul:
            return self.multiply([self(factor) for factor in (in_base_ten(node) if self.in_doubles else node.args)])
        if node.is_Number or node.is_NumberSymbol:
            return self.number(node)
        if node.is_Pow:
            return self.power(self(node.base), node.exp)
        if node.is_Piecewise:
            (then, condition), (otherwise, _) = (pair.args for pair in node.args)
            return self.choose(self(condition), then, otherwise)
        if isinstance(node, Relational):
            return self.compare(node.rel_op, self(node.lhs), self(node.rhs))
        if isinstance(node, sympy.And | sympy.Or | sympy.Not):
            return self.logic(type(node).__name__.lower(), [self(part) for part in node.args])
        if type(node) in FUNCTION_NAMES:
            return self.function(FUNCTION_NAMES[type(node)], [self(argument) for argument in node.args])
        return self.function("log10", [self(node.args[0])]) if isinstance(node, log10) else self.other(node)

    def symbol(self, node: Basic) -> T:
        raise KeyError(node)

    def other(self, node: Basic) -> T:
        raise TypeError(f"cannot compute {type(node).__name__}")

    def add(self, terms: list[T]) -> T:
        return reduce(operator.add, terms)

    def multiply(self, factors: list[T]) -> T:
        return reduce(operator.mul, factors)

    @abstractmethod
    def number(self, node: Any) -> T: ...

    @abstractmethod
    def power(self, base: T, exponent: Any) -> T:
        """The exponent comes as an expression: whole numbers have a rule of their own."""

    @abstractmethod
    def function(self, name: str, arguments: list[T]) -> T: ...

    @abstractmethod
    def compare(self, relation: str, left: T, right: T) -> T: ...

    @abstractmethod
    def logic(self, word: str, parts: list[T]) -> T: ...

    @abstractmethod
    def choose(self, condition: T, then: Any, otherwise: Any) -> T:
        """The branches come as expressions: the one not taken may be undefined."""


def nodes(expressions: Iterable[Basic]) -> Iterator[Any]:
    """Each distinct subexpression once, without recursion."""
    stack = list(expressions)[::-1]
    seen = set()
    while stack:
        node = stack.pop()
        if node not in seen:
            seen.add(node)
            yield node
            stack += node.args[::-1]


def symbols_in(*expressions: Basic) -> set[Any]:
    return {node for node in nodes(expressions) if node.is_Symbol}


DIGITS = 90  # of a constant that cannot be kept exact; more than any later step uses
