"""Building expressions as a person would write them: flat, and without factors of 1."""

import math
import sys
from collections.abc import Iterable
from fractions import Fraction

from dslpop.exchange.sbml.read.refusals import unsupported
from dslpop.language import syntax as s

ZERO, ONE = s.Number(Fraction(0)), s.Number(Fraction(1))
TRUE, FALSE = s.Operation((ONE, ZERO), (">",)), s.Operation((ONE, ZERO), ("<",))
_INVERSE = {"+": "-", "-": "+", "*": "/", "/": "*"}


def number(value: float, where: str = "") -> s.Expression:
    if not math.isfinite(value):
        raise unsupported("infinite values and NaN", where)
    if 0 < abs(value) < sys.float_info.min:
        raise unsupported("numbers too close to zero for full precision", where)
    size = s.Number(Fraction(repr(abs(value))))
    return s.Unary("-", size) if value < 0 else size


def call(function: str, *arguments: s.Expression) -> s.Expression:
    return s.Call(function, arguments)


def joined(operator: str, *operands: s.Expression) -> s.Expression:
    return s.Operation(operands, (operator,) * (len(operands) - 1)) if len(operands) > 1 else operands[0]


def negated(node: s.Expression) -> s.Expression:
    if isinstance(node, s.Unary) and node.operator == "-":
        return node.operand
    if isinstance(node, s.Operation) and node.operators[0] in ("*", "/"):
        return s.Operation((negated(node.operands[0]), *node.operands[1:]), node.operators)
    return node if node == ZERO else s.Unary("-", node)


def _flat(parts: Iterable[tuple[str, s.Expression]], plain: str, neutral: s.Number) -> s.Expression:
    flat: list[tuple[str, s.Expression]] = []
    for sign, part in parts:
        # A bracket after `-` or `/` stays as its author wrote it.
        if sign == plain and isinstance(part, s.Operation) and part.operators[0] in (plain, _INVERSE[plain]):
            flat += zip((plain, *part.operators), part.operands, strict=True)
        else:
            flat.append((sign, part))
    flat = [(sign, part) for sign, part in flat if part != neutral]
    first = next((k for k, (sign, _) in enumerate(flat) if sign == plain), None)
    if flat and plain == "+" and first != 0:
        flat[0] = plain, negated(flat[0][1])
    else:
        flat.insert(0, (plain, neutral) if first is None else flat.pop(first))
    signs, operands = zip(*flat, strict=True)
    return s.Operation(operands, signs[1:]) if signs[1:] else operands[0]


def total(gains: Iterable[s.Expression], losses: Iterable[s.Expression] = ()) -> s.Expression:
    return _flat([*(("+", term) for term in gains), *(("-", term) for term in losses)], "+", ZERO)


def product(*factors: s.Expression) -> s.Expression:
    if len(factors) > 1 and factors[0] == s.Unary("-", ONE):
        return negated(product(*factors[1:]))
    return _flat((("*", factor) for factor in factors), "*", ONE)


def over(top: s.Expression, bottom: s.Expression) -> s.Expression:
    return _flat([("*", top), ("/", bottom)], "*", ONE)


def power(base: s.Expression, exponent: s.Expression) -> s.Expression:
    return base if exponent == ONE else s.Power(base, exponent)


def names_in(*nodes: s.Expression) -> set[str]:
    return {part.name for node in nodes for part in s.walk(node) if isinstance(part, s.Name)}
