"""Building sympy expressions safely.

Left to itself sympy computes any power however large, leaves the real numbers, and rewrites `Abs`, `Min` and
`Piecewise` at great cost. Whatever builds or changes a model's expressions goes through here instead.
"""

import math
from collections.abc import Mapping, Sequence
from fractions import Fraction
from functools import cmp_to_key
from typing import Any

import sympy
from sympy import Basic, Expr, S
from sympy.core.relational import Relational
from sympy.functions.elementary.piecewise import ExprCondPair
from sympy.logic.boolalg import BooleanFunction

from dslpop.language import limits
from dslpop.model.expressions.history import at_trigger, delay
from dslpop.numerics.evaluator import COMPARISONS, DIGITS, FUNCTIONS, Evaluator, nodes
from dslpop.numerics.floats import to_float

TIME = sympy.Symbol("t")
# Sympy's exact roots of numbers take time exponential in the digits of the exponent: 12^0.923456789 never ends.
_LARGEST_EXACT_ROOT = 12
_LOGIC = {"and": sympy.And, "or": sympy.Or}
_ORDER = cmp_to_key(Basic.compare)  # of the terms of a sum, in sympy


class Undefined(ArithmeticError):
    """A constant that is no real number. The message completes "this is ..."."""


class TooLarge(Undefined):
    """A constant past the limits."""


class Piecewise(sympy.Piecewise):
    """Keeps a power outside. Sympy would compute it in each branch, however large, and divide by a branch of zero."""

    def _eval_power(self, exponent: Expr) -> None:
        return None


def symbol(name: str) -> sympy.Symbol:
    # A user's `t`, in backticks, must not be time.
    return sympy.Symbol("`t`" if name == "t" else name)


def name_of(leaf: sympy.Symbol) -> str:
    return leaf.name.strip("`")


def rational(value: Fraction) -> Expr:
    return sympy.Rational(value.numerator, value.denominator)


def is_condition(node: Basic) -> bool:
    return node is S.true or node is S.false or isinstance(node, Relational | BooleanFunction)


def is_constant(node: Any) -> bool:
    return bool(node.is_Number) or not any(part.is_Symbol for part in nodes([node]))


def _bits(number: Any) -> int:
    return max(number.p.bit_length(), number.q.bit_length())


def checked(node: Expr) -> Expr:
    """The expression, provided that its numeric factor or constant term is within the limits."""
    number = node.args[0] if node.is_Add or node.is_Mul else node
    if number.is_Rational and _bits(number) > limits.FRACTION_BITS:
        raise TooLarge("a fraction with more digits than the limit")
    if number.is_Number and math.isinf(to_float(number)):
        raise TooLarge(f"a number past the limit of 1e{limits.DECIMAL_EXPONENT}")
    return node


def _symbols_of(node: Any) -> tuple[Any, ...] | None:
    """The factors of a product of symbols, apart from a fraction in front. None for anything else."""
    factors = node.args[node.args[0].is_Rational :] if node.is_Mul else () if node.is_Rational else (node,)
    return factors if all(type(factor) is sympy.Symbol for factor in factors) else None


def _plain_sum(terms: Sequence[Expr]) -> Expr | None:
    """What sympy makes of a sum in which nothing combines, without its search for what might."""
    parts = [part for term in terms for part in sympy.Add.make_args(term) if part is not S.Zero]
    kinds = set(map(_symbols_of, parts))
    if None in kinds or len(kinds) < len(parts):
        return None
    first = [part for part in parts if part.is_Rational]
    return sympy.Add._from_args(first + sorted((part for part in parts if not part.is_Rational), key=_ORDER), True)


def _plain_product(factors: Sequence[Any]) -> Expr | None:
    """The same for a product of fractions and distinct symbols, and for a fraction times a sum of such."""
    if len(factors) == 2 and factors[0].is_Rational and factors[1].is_Add:
        terms = [_plain_product((factors[0], term)) for term in factors[1].args]
        return None if any(term is None for term in terms) else _plain_sum(terms)
    number, symbols = S.One, []
    for factor in factors:
        for part in factor.args if factor.is_Mul else (factor,):
            if type(part) is sympy.Symbol:
                symbols.append(part)
            elif part.is_Rational and part.p:
                number = part if number is S.One else number * part
            else:
                return None
    if len({part.name for part in symbols}) < len(symbols):
        return None
    symbols.sort(key=lambda part: part.name)
    return sympy.Mul._from_args(symbols if number is S.One else [number, *symbols], True)


def add(*terms: Expr) -> Expr:
    plain = _plain_sum(terms)
    return checked(sympy.Add(*terms) if plain is None else plain)


def multiply(*factors: Expr) -> Expr:
    if sum(_bits(factor) for factor in factors if factor.is_Rational) > 16 * limits.FRACTION_BITS:
        raise TooLarge("a product with more digits than the limit")
    plain = _plain_product(factors)
    product = checked(sympy.Mul(*factors) if plain is None else plain)
    if product.is_Add:  # sympy takes a number into each term of a sum
        for term in product.args:
            checked(term)
    return product


def sign(constant: Expr) -> int:
    value = constant if constant.is_Number else constant.evalf(DIGITS, chop=True)
    return 0 if value.is_zero else 1 if value.is_positive else -1


def power(base: Expr, exponent: Expr) -> Expr:
    if not is_constant(exponent):
        if base.is_Number and base.is_zero:  # sympy turns 0^-x into a power of complex infinity
            at_zero = choose(compare("==", exponent, S.Zero), S.One, S.NaN)
            return choose(compare(">", exponent, S.Zero), S.Zero, at_zero)
        return sympy.Pow(base, exponent)
    if is_constant(base):
        if sign(base) == 0 and sign(exponent) < 0:
            raise Undefined("a division by zero")
        if sign(base) < 0 and not exponent.is_Integer:
            raise Undefined("a fractional power of a negative number")
        _check_real(sympy.Pow(base, exponent, evaluate=False))
    # Sympy takes a power into each factor, so those that hold numbers are what can grow.
    numeric = [part for part in sympy.Mul.make_args(base) if part.is_number and part is not S.NegativeOne]
    if numeric and exponent.is_Rational and base is not S.Zero and base is not S.One:
        bits = max((_bits(part) for part in nodes(numeric) if part.is_Rational), default=1)
        if exponent.q > _LARGEST_EXACT_ROOT or bits * abs(exponent.p) > limits.FRACTION_BITS * exponent.q:
            exponent = sympy.Float(exponent, DIGITS)
            if base.is_number and sign(base) < 0:
                return checked(S.NegativeOne ** int(exponent) * sympy.Pow(-base, exponent))
            if exponent % 1 == 0 and not base.is_number:
                raise TooLarge("a power past the limit")
    return checked(sympy.Pow(base, exponent))


def _check_real(constant: Expr) -> None:
    value = to_float(constant)
    if math.isnan(value):
        raise Undefined("not a real number")
    if math.isinf(value) and isinstance(constant, sympy.atanh):
        raise Undefined("infinite")
    if math.isinf(value):
        raise TooLarge(f"a number past the limit of 1e{limits.DECIMAL_EXPONENT}")


def function(name: str, *arguments: Expr) -> Expr:
    """One of `evaluator.FUNCTIONS`. It is computed only where that gives a plain exact number."""
    constant = all(map(is_constant, arguments))
    if name in ("min", "max"):
        if constant or len(set(arguments)) == 1:
            best = arguments[0]
            for other in arguments[1:]:
                best = other if sign(other - best) == (1 if name == "max" else -1) else best
            return best
        return _unevaluated(FUNCTIONS[name], *arguments)
    kept = FUNCTIONS[name](*arguments, evaluate=False)
    if not constant:
        return kept
    if name == "abs":
        return sign(arguments[0]) * arguments[0]
    if name == "log" and sign(arguments[0]) <= 0:
        raise Undefined("the logarithm of a number that is not positive")
    _check_real(kept)
    if name in ("floor", "ceil") and not arguments[0].is_Rational:
        number = arguments[0].evalf(DIGITS + limits.DECIMAL_EXPONENT)
        # Rounding a number such as 0.5^1e9 would write out all its zeros.
        return FUNCTIONS[name](sign(arguments[0]) * S.Half if abs(number) < S.Half else number.round(DIGITS))
    if name in ("asin", "acos", "atan") and arguments[0].has(sympy.sin, sympy.cos, sympy.tan):
        # Sympy fails on the likes of asin(sin(1e300)) whenever it looks at one, so none is kept.
        if not (angle := FUNCTIONS[name](arguments[0].evalf(DIGITS))).is_real:
            raise Undefined("not a real number")
        return angle
    value = FUNCTIONS[name](*arguments)
    if value.has(S.ComplexInfinity):
        raise Undefined("infinite")
    return value if value.is_Number or (value / S.Pi).is_Rational else kept


def _unevaluated(kind: Any, *arguments: Basic) -> Any:
    node = Basic.__new__(kind, *arguments)
    if kind in (sympy.Min, sympy.Max, sympy.And, sympy.Or):
        node._argset = frozenset(arguments)
    return node


def compare(relation: str, left: Expr, right: Expr) -> Basic:
    if is_constant(left) and is_constant(right):
        return S.true if COMPARISONS[relation](sign(left - right), 0) else S.false
    return Relational(left, right, relation, evaluate=False)


def logic(word: str, *parts: Basic) -> Basic:
    if word == "not":
        return ~parts[0] if parts[0] in (S.true, S.false) else _unevaluated(sympy.Not, parts[0])
    neutral = S.true if word == "and" else S.false
    if ~neutral in parts:
        return ~neutral
    left = list(dict.fromkeys(part for part in parts if part is not neutral))
    return _unevaluated(_LOGIC[word], *left) if len(left) > 1 else left[0] if left else neutral


def choose(condition: Basic, then: Expr, otherwise: Expr) -> Expr:
    if condition is S.true or then == otherwise:
        return then
    if condition is S.false:
        return otherwise
    pairs = _unevaluated(ExprCondPair, then, condition), _unevaluated(ExprCondPair, otherwise, S.true)
    return _unevaluated(Piecewise, *pairs)


class Substitution(Evaluator[Any]):
    """Rebuilds expressions with some of their parts replaced. Raises Undefined."""

    def symbol(self, node: Basic) -> Basic:
        return node

    def number(self, node: Basic) -> Basic:
        return node

    def other(self, node: Basic) -> Basic:
        return node.func(*map(self, node.args)) if node.args else node

    def add(self, terms: list[Expr]) -> Expr:
        return add(*terms)

    def multiply(self, factors: list[Expr]) -> Expr:
        return multiply(*factors)

    def power(self, base: Expr, exponent: Expr) -> Expr:
        return power(base, self(exponent))

    def function(self, name: str, arguments: list[Expr]) -> Expr:
        return function(name, *arguments)

    def compare(self, relation: str, left: Expr, right: Expr) -> Basic:
        return compare(relation, left, right)

    def logic(self, word: str, parts: list[Basic]) -> Basic:
        return logic(word, *parts)

    def choose(self, condition: Basic, then: Expr, otherwise: Expr) -> Expr:
        if condition in (S.true, S.false):
            return self(then if condition is S.true else otherwise)
        return choose(condition, self._branch(then), self._branch(otherwise))

    def _branch(self, node: Expr) -> Expr:
        try:
            return self(node)
        except Undefined:  # it matters only if the branch is taken
            return S.NaN


def substitute(expression: Basic, replacements: Mapping[Any, Any]) -> Any:
    return Substitution(replacements)(expression)


def undelayed(expression: Expr) -> Expr:
    """With each delayed state at its present value."""
    present = {node: node.args[0] for node in nodes([expression]) if isinstance(node, delay)}
    try:
        return substitute(expression, present) if present else expression
    except Undefined:  # as in 1/(x - delay(x, 1))
        return S.NaN


def untriggered(expression: Expr) -> Expr:
    """With each `at_trigger` at its present value."""
    present = {node: node.args[0] for node in nodes([expression]) if isinstance(node, at_trigger)}
    try:
        return substitute(expression, present) if present else expression
    except Undefined:
        return S.NaN
