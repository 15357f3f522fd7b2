"""Derivatives on the real line, for all variables in one pass.

`sympy.diff` walks the whole expression again for each variable, and treats `abs` as a complex function.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import Any

import sympy
from sympy import Expr, S

from dslpop.model.expressions import algebra
from dslpop.model.expressions.algebra import function as call
from dslpop.model.expressions.history import delay, interpolate, slope
from dslpop.numerics.evaluator import FUNCTION_NAMES

Gradient = dict[sympy.Symbol, Expr]

_SLOPES: dict[str, Callable[[Expr], Expr]] = {
    "exp": lambda u: call("exp", u),
    "log": lambda u: 1 / u,
    "sin": lambda u: call("cos", u),
    "cos": lambda u: -call("sin", u),
    "tan": lambda u: 1 + call("tan", u) ** 2,
    "asin": lambda u: (1 - u**2) ** -S.Half,
    "acos": lambda u: -((1 - u**2) ** -S.Half),
    "atan": lambda u: 1 / (1 + u**2),
    "sinh": lambda u: call("cosh", u),
    "cosh": lambda u: call("sinh", u),
    "tanh": lambda u: call("cosh", u) ** -2,
    "asinh": lambda u: (u**2 + 1) ** -S.Half,
    "acosh": lambda u: (u**2 - 1) ** -S.Half,
    "atanh": lambda u: 1 / (1 - u**2),
    "abs": lambda u: algebra.choose(algebra.compare("<", u, S.Zero), S.NegativeOne, S.One),
    "floor": lambda u: S.Zero,
    "ceil": lambda u: S.Zero,
}


class Derivatives:
    """Calling it gives an expression's derivatives that are not zero. At a corner or a jump they are one side's."""

    def __init__(self, variables: Iterable[Any]) -> None:
        self._known: dict[Expr, Gradient] = {variable: {variable: S.One} for variable in variables}

    def define(self, leaf: Expr, gradient: Gradient) -> None:
        """For a symbol that stands for a function of the variables."""
        self._known[leaf] = gradient

    def __call__(self, node: Expr) -> Gradient:
        if node not in self._known:
            self._known[node] = {v: d for v, d in self._gradient(node).items() if d is not S.Zero}
        return self._known[node]

    def _gradient(self, node: Expr) -> Gradient:
        if node.is_Piecewise:
            (then, condition), (otherwise, _) = (pair.args for pair in node.args)
            return self._either(condition, then, otherwise)
        if isinstance(node, delay):  # it is a variable of its own, or none
            return {}
        name = FUNCTION_NAMES.get(type(node))
        if name in ("min", "max"):
            first, rest = node.args[0], call(name, *node.args[1:])
            return self._either(algebra.compare("<=" if name == "min" else ">=", first, rest), first, rest)
        terms = defaultdict(list)
        for position, argument in enumerate(node.args):
            if inner := self(argument):
                outer = partial(node, position)
                for variable, part in inner.items():
                    terms[variable].append(part if outer is S.One else outer * part)
        return {variable: sympy.Add(*parts) for variable, parts in terms.items()}

    def _either(self, condition: Any, then: Expr, otherwise: Expr) -> Gradient:
        a, b = self(then), self(otherwise)
        return {v: algebra.choose(condition, a.get(v, S.Zero), b.get(v, S.Zero)) for v in a | b}


def partial(node: Expr, position: int) -> Expr:
    """The derivative of a node by one of its own arguments."""
    if node.is_Add:
        return S.One
    if isinstance(node, interpolate):
        return S.Zero if isinstance(node, slope) else slope(*node.args)
    if node.is_Mul:
        return sympy.Mul(*node.args[:position], *node.args[position + 1 :])
    if node.is_Pow and position == 0:
        return node.exp * sympy.Pow(node.base, node.exp - 1)
    if node.is_Pow:
        # At a base of zero the power stays zero, although the logarithm is infinite.
        absent = algebra.compare("==", node.base, S.Zero)
        return algebra.choose(absent, S.Zero, node * sympy.log(node.base, evaluate=False))
    return _SLOPES[FUNCTION_NAMES[type(node)]](node.args[0])
