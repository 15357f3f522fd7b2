"""The one judge of rounding in doubles: where it would decide a jump, what differs by rounding alone is equal.

So mod(t + 1, 3) is 0 at t = 5, although 5/3 + 1/3 may come out below 2, and 3*0.1 <= 0.3 holds.
"""

from collections.abc import Container, Mapping
from math import lcm
from typing import Any

import sympy
from sympy import Basic, Dummy, S

from dslpop.numerics.evaluator import Evaluator, T, nodes

ROUNDING = 2e-15  # of the size of the terms
NEAR = 50 * ROUNDING  # of a time: how far that may move a switch
_RELATIVE, _MOST = sympy.Float(ROUNDING), sympy.Rational(1, 1000)  # the second keeps large whole numbers apart
_LARGEST_DIVISOR = 10**6
_WHOLE = (sympy.floor, sympy.ceiling)


def is_divisor(factor: Any) -> bool:
    return bool(factor.is_Pow and factor.exp.is_Integer and factor.exp.is_negative)


class InDoubles(Evaluator[T]):
    """Its `function` is also asked for "divide".

    A threshold of the states is left sharp, as the engine finds it to the last bit. It is exact for whole numbers.
    """

    in_doubles = True

    def __init__(self, leaves: Mapping[Basic, T] | None = None, moving: Container[Basic] = ()) -> None:
        super().__init__(leaves)
        self._moving = moving
        self._sizes: dict[Basic, T] = {}
        self._rounded: dict[Basic, bool] = {}

    def moves(self, leaf: Basic) -> bool:
        """Whether it is a state, now or earlier."""
        return leaf in self._moving

    def _forgives(self, test: Any) -> bool:
        if test.lhs == test.rhs:  # which asks whether it is defined
            return False
        if any(map(self._is_rounded, test.args)):
            return True
        # The engine's own symbols mark times that it has found.
        return not any(part.is_Symbol and (part.is_Dummy or self.moves(part)) for part in nodes(test.args))

    def _is_rounded(self, node: Any) -> bool:
        """Whether a floor goes into its value. One in a condition only picks a branch."""
        if node not in self._rounded:
            inner = not node.is_Relational and any(map(self._is_rounded, node.args))
            self._rounded[node] = inner or isinstance(node, _WHOLE)
        return self._rounded[node]

    def _compute(self, node: Any) -> T:
        if isinstance(node, _WHOLE):
            name, side = ("floor", S.One) if isinstance(node, sympy.floor) else ("ceil", S.NegativeOne)
            whole = self.function(name, [self._plus(self(node.args[0]), side, self._slack(node.args[0]))])
            return whole if name == "floor" else self.add([whole, self(S.Zero)])  # not -0
        if node.is_Relational:
            if self._forgives(node):
                return self._compared(node.rel_op, node.lhs, node.rhs)
            return self.compare(node.rel_op, self._divided(node.lhs), self._divided(node.rhs))
        if node.is_Add and any(isinstance(x, _WHOLE) for term in node.args for x in sympy.Mul.make_args(term)):
            return self._zero_if_rounding(node, super()._compute(node))
        if node.is_Pow and not node.exp.is_Integer and self._may_cancel(node.base):
            return self.power(self._zero_if_rounding(node.base, self(node.base)), node.exp)
        return super()._compute(node)

    def _may_cancel(self, base: Any) -> bool:
        """A season such as `if(sin(t) > 0, sqrt(sin(t)), 0)` ends at a double, where its base may be just below 0."""
        parts = list(nodes([base]))
        has_zero = any(part.is_Add or isinstance(part, sympy.sin | sympy.cos) for part in parts)
        return has_zero and not any(part.is_Symbol and self.moves(part) for part in parts)

    def _compared(self, relation: str, left: Any, right: Any) -> T:
        slack = self._slack(left, right)
        if relation not in ("==", "!="):
            side = S.One if relation in (">", "<=") else S.NegativeOne
            return self.compare(relation, self(left), self._plus(self(right), side, slack))
        equal = self.logic("and", [self._compared(half, left, right) for half in ("<=", ">=")])
        return equal if relation == "==" else self.logic("not", [equal])

    def _divided(self, node: Any) -> T:
        """With true divisions, last, as it was written: 49*(1/49) is below 1, and (x + 1)/3 has become x/3 + 1/3."""
        terms = [term.as_coeff_Mul(rational=True) for term in sympy.Add.make_args(node)]
        common = lcm(*(number.q for number, _ in terms))
        has_divisor = any(is_divisor(x) for _, rest in terms for x in sympy.Mul.make_args(rest))
        if node.is_Atom or common > _LARGEST_DIVISOR or (common == 1 and not has_divisor) or node.has(sympy.log):
            return self(node)
        parts = []
        for number, rest in terms:
            factors = [x for x in (number * common, *sympy.Mul.make_args(rest)) if x is not S.One]
            top = self.multiply([self(x) for x in factors if not is_divisor(x)] or [self(S.One)])
            below = [self(x.base if x.exp == -1 else x.base**-x.exp) for x in factors if is_divisor(x)]
            parts.append(self.function("divide", [top, self.multiply(below)]) if below else top)
        return self.function("divide", [self.add(parts), self(S(common))]) if common > 1 else self.add(parts)

    def _zero_if_rounding(self, node: Any, value: T) -> T:
        self.known[same := Dummy()] = value
        return self.choose(self.compare("<=", self.function("abs", [value]), self._slack(node)), S.Zero, same)

    def _plus(self, value: T, side: Any, slack: T) -> T:
        return self.add([value, slack if side is S.One else self.multiply([self(side), slack])])

    def _slack(self, *parts: Any) -> T:
        size = self.add([self._size(part) for part in parts])
        return self.function("min", [self.multiply([self(_RELATIVE), size]), self(_MOST)])

    def _size(self, node: Any) -> T:
        """Of what went into it, before anything cancelled. Its error is in proportion."""
        if node not in self._sizes:
            if node.is_Add or isinstance(node, sympy.Abs):
                size = self.add([self._size(term) for term in node.args])
            elif node.is_Mul:
                size = self.multiply([self._size(factor) for factor in node.args])
            else:
                size = self.function("abs", [self(node)])
                size = self.add([size, self._size(node.args[0])]) if isinstance(node, sympy.sin | sympy.cos) else size
            self._sizes[node] = size
        return self._sizes[node]
