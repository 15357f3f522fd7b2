"""Switches that are written in a roundabout way, written so that each threshold shows as a comparison of its own."""

from collections.abc import Container
from typing import Any

import sympy
from sympy import Basic, S

from dslpop.model.expressions import algebra
from dslpop.model.expressions.algebra import choose, compare, logic
from dslpop.numerics.evaluator import nodes

_MOST_ARGUMENTS = 12  # of a `min` or `max` that is taken apart


def plainer(node: Any, floored: Container[Basic]) -> Basic | None:
    """None if there is nothing to do. `floored` has the species that can be held at zero."""
    if node.is_Mul:
        return _with_sign(node)
    if not node.is_Relational:
        return None
    if node.rel_op in ("==", "!=") and S.Zero in node.args and (x := node.lhs + node.rhs) in floored:
        return compare("<=" if node.rel_op == "==" else ">", x, S.Zero)
    return _by_sides(node)


def _with_sign(product: Any) -> Basic | None:
    """u/abs(u) is a jump, and no corner."""
    for base, exponent in (factor.as_base_exp() for factor in product.args):
        if isinstance(base, sympy.Abs) and exponent in (1, -1):
            inner = base.args[0]
            rest = product / base**exponent * inner**exponent
            if len(sympy.Mul.make_args(rest)) < len(product.args) - 1 or rest.is_Number:
                return choose(compare(">", inner, S.Zero), rest, -rest)
    return None


def _by_sides(test: Any) -> Basic | None:
    """On one side of its corner, `a >= max(a, b)` compares a thing with itself. Its threshold is the corner."""
    for corner in (node for node in nodes(test.args) if isinstance(node, sympy.Min | sympy.Max | sympy.Abs)):
        is_abs, name = isinstance(corner, sympy.Abs), "min" if isinstance(corner, sympy.Min) else "max"
        sides = [corner.args[0], -corner.args[0]] if is_abs else list(corner.args)
        for side in sides if len(sides) <= _MOST_ARGUMENTS else ():
            rest = algebra.function(name, *(other for other in sides if other != side))
            try:
                here, there = ([algebra.substitute(part, {corner: one}) for part in test.args] for one in (side, rest))
            except algebra.Undefined:
                continue
            if here[0] - here[1] == 0:
                others = (other for other in sides if other != side)
                leads = logic("and", *(compare(">=" if name == "max" else "<=", side, other) for other in others))
                elsewhere = logic("and", logic("not", leads), compare(test.rel_op, *there))
                return logic("or", logic("and", leads, compare(test.rel_op, S.Zero, S.Zero)), elsewhere)
    return None
