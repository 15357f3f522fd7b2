"""What the form of a rate says about it."""

from collections.abc import Container

import sympy
from sympy import Expr, S, Symbol

from dslpop.model.expressions import algebra
from dslpop.numerics.evaluator import symbols_in


def per_capita(rate: Expr, x: Symbol, steep: Container[Expr] = ()) -> Expr | None:
    """rate/x for positive x, if x is a factor of the rate and what is left has no pole at x = 0.

    `steep` has exponents that are no plain numbers, but are known to be at least 1.
    """
    quotient = _quotient(rate, x, steep)
    return None if quotient is None or _has_pole(quotient, x) else quotient


def _quotient(node: Expr, x: Symbol, steep: Container[Expr] = ()) -> Expr | None:
    if node == x or node is S.Zero:
        return S.One if node == x else S.Zero
    if node.is_Mul:
        for k in sorted(range(len(node.args)), key=lambda k: node.args[k] != x):
            if (inner := _quotient(node.args[k], x, steep)) is not None:
                return sympy.Mul(*node.args[:k], inner, *node.args[k + 1 :])
    elif node.is_Pow and (node.exp >= 1 if node.exp.is_Number else node.exp in steep):
        if (inner := _quotient(node.base, x, steep)) is not None:
            return inner * sympy.Pow(node.base, node.exp - 1)
    elif node.is_Add or node.is_Piecewise or isinstance(node, sympy.Min | sympy.Max | sympy.Abs):
        parts = []
        for part in [pair.args[0] for pair in node.args] if node.is_Piecewise else node.args:
            parts.append(_quotient(part, x, steep))
            if parts[-1] is None:
                return None
        if node.is_Piecewise:
            return algebra.choose(node.args[0].args[1], *parts)
        return sympy.Add(*parts) if node.is_Add else algebra.function(type(node).__name__.lower(), *parts)
    return None


def _has_pole(node: Expr, x: Symbol) -> bool:
    """A logarithm's pole does not count: it is too weak to bring x to zero in finite time."""
    if not node.args or isinstance(node, sympy.log):
        return False
    divides = node.is_Pow and (not node.exp.is_Number or node.exp < 0) and node.exp.as_coeff_Mul()[0] < 0
    if divides and x in symbols_in(node.base) and (node.base.is_Pow or _quotient(node.base, x) is not None):
        return True
    return any(_has_pole(part, x) for part in node.args)


def log_growth(step: Expr, x: Symbol, states: Container[Symbol]) -> Expr | None:
    """The g of a step x*exp(g), as in Ricker's map. A factor that holds no state goes into g as its logarithm."""
    factors = sympy.Mul.make_args(per_capita(step, x) or S.Zero)
    exponents = [factor.args[0] for factor in factors if isinstance(factor, sympy.exp)]
    rest = sympy.Mul(*(factor for factor in factors if not isinstance(factor, sympy.exp)))
    if not exponents or any(leaf in states for leaf in symbols_in(rest)) or rest.could_extract_minus_sign():
        return None
    return algebra.add(*exponents, algebra.function("log", rest))
