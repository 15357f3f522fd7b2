"""What the form of a rate says about it."""

from collections.abc import Container, Iterable, Iterator
from typing import Any, TypeVar

import sympy
from sympy import Basic, Expr, S, Symbol

from dslpop.model.expressions import algebra
from dslpop.numerics.evaluator import nodes, symbols_in
from dslpop.numerics.rounding import InDoubles

T = TypeVar("T")
_SMALL = sympy.Rational(1, 9973)  # below it the series here are exact to rounding


def per_capita(rate: Expr, x: Symbol, steep: Container[Expr] = (), in_doubles: bool = False) -> Expr | None:
    """rate/x for positive x, if x is a factor of the rate and what is left has no pole at x = 0.

    `steep` has exponents that are no plain numbers, but are known to be at least 1.
    `in_doubles` also takes x out of 1 - exp(-x) and tanh(x), which leaves a quotient that is good to rounding only.
    """
    quotient = _quotient(rate, x, steep, in_doubles)
    return None if quotient is None or _has_pole(quotient, x) else quotient


def _quotient(node: Expr, x: Symbol, steep: Container[Expr] = (), in_doubles: bool = False) -> Expr | None:
    if node == x or node is S.Zero:
        return S.One if node == x else S.Zero
    if node.is_Mul:
        for k in sorted(range(len(node.args)), key=lambda k: node.args[k] != x):
            if (inner := _quotient(node.args[k], x, steep, in_doubles)) is not None:
                return sympy.Mul(*node.args[:k], inner, *node.args[k + 1 :])
    elif node.is_Pow and (node.exp >= 1 if node.exp.is_Number else node.exp in steep):
        if (inner := _quotient(node.base, x, steep, in_doubles)) is not None:
            return inner * sympy.Pow(node.base, node.exp - 1)
    elif in_doubles and isinstance(node, sympy.tanh):
        if (inner := _quotient(z := node.args[0], x, steep, in_doubles)) is not None:
            return _near_zero(z, inner * (1 - z**2 / 3), node / x)
    elif in_doubles and node.is_Add and (found := _saturating(node, x, steep)):
        rest = _quotient(found[1], x, steep, in_doubles)
        return None if rest is None else found[0] + rest
    elif node.is_Add or node.is_Piecewise or isinstance(node, sympy.Min | sympy.Max | sympy.Abs):
        parts = []
        for part in [pair.args[0] for pair in node.args] if node.is_Piecewise else node.args:
            parts.append(_quotient(part, x, steep, in_doubles))
            if parts[-1] is None:
                return None
        if node.is_Piecewise:
            return algebra.choose(node.args[0].args[1], *parts)
        return sympy.Add(*parts) if node.is_Add else algebra.function(type(node).__name__.lower(), *parts)
    return None


def less_ones(total: Expr) -> Iterator[tuple[Expr, Expr, Expr]]:
    """Each way of reading a sum as c*(exp(z) - 1) + rest."""
    for term in total.args:
        factors = sympy.Mul.make_args(term)
        for k in (k for k, factor in enumerate(factors) if isinstance(factor, sympy.exp)):
            if (less := -(c := sympy.Mul(*factors[:k], *factors[k + 1 :]))) in total.args:
                yield c, factors[k].args[0], sympy.Add(*(x for x in total.args if x not in (term, less)))


class WithExpm1(InDoubles[T]):
    """Its `function` is also asked for "expm1". Near z = 0, exp(z) - 1 is noise that no step size gets below."""

    def _compute(self, node: Any) -> T:
        for c, z, rest in less_ones(node) if node.is_Add else ():
            exact = self.multiply(
                [*(self(x) for x in sympy.Mul.make_args(c) if x != 1), self.function("expm1", [self(z)])]
            )
            return exact if rest is S.Zero else self.add([exact, self(rest)])
        return super()._compute(node)


def _saturating(total: Expr, x: Symbol, steep: Container[Expr]) -> tuple[Expr, Expr] | None:
    """The quotient of two terms that cancel at x = 0, and the other terms."""
    for c, z, rest in less_ones(total):
        if (inner := _quotient(z, x, steep, True)) is not None:
            series = 1 + z * (S.Half + z * (1 + z / 4) / 6)
            return c * _near_zero(z, inner * series, (algebra.function("exp", z) - 1) / x), rest
    return None


def _near_zero(z: Expr, series: Expr, otherwise: Expr) -> Expr:
    return algebra.choose(algebra.compare("<", algebra.function("abs", z), _SMALL), series, otherwise)


def _has_pole(node: Expr, x: Symbol) -> bool:
    """A logarithm's pole does not count: it is too weak to bring x to zero in finite time."""
    if not node.args or isinstance(node, sympy.log):
        return False
    if node.is_Piecewise and _SMALL in node.args[0].args[1].args:  # its series has taken the pole's place
        return _has_pole(node.args[0].args[0], x)
    divides = node.is_Pow and (not node.exp.is_Number or node.exp < 0) and node.exp.as_coeff_Mul()[0] < 0
    if divides and x in symbols_in(node.base) and (node.base.is_Pow or _quotient(node.base, x) is not None):
        return True
    return any(_has_pole(part, x) for part in node.args)


def protecting_tests(expressions: Iterable[Basic]) -> set[Basic]:
    """Comparisons with zero of what is divided by, as in if(N > 0, S*I/N, 0)."""
    parts = list(nodes(expressions))
    divisors = {part.base for part in parts if part.is_Pow and part.exp.is_Number and part.exp < 0}
    tests = (part for part in parts if part.is_Relational and S.Zero in part.args)
    return {test for test in tests if not divisors.isdisjoint(test.args)}


def log_growth(step: Expr, x: Symbol, states: Container[Symbol]) -> Expr | None:
    """The g of a step x*exp(g), as in Ricker's map. A factor that holds no state goes into g as its logarithm."""
    factors = sympy.Mul.make_args(per_capita(step, x) or S.Zero)
    exponents = [factor.args[0] for factor in factors if isinstance(factor, sympy.exp)]
    rest = sympy.Mul(*(factor for factor in factors if not isinstance(factor, sympy.exp)))
    if not exponents or any(leaf in states for leaf in symbols_in(rest)) or rest.could_extract_minus_sign():
        return None
    return algebra.add(*exponents, algebra.function("log", rest))
