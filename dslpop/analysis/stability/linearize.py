"""The Jacobian at one point, in ball arithmetic."""

from collections import defaultdict
from collections.abc import Sequence
from math import prod
from typing import Any

from flint import arb
from sympy import Basic

from dslpop.model.expressions.calculus import partial
from dslpop.numerics import balls
from dslpop.numerics.balls import Ball
from dslpop.numerics.evaluator import FUNCTION_NAMES, symbols_in

Row = dict[int, Ball]  # the entries that are not exactly zero


class Linearization:
    """Forward differentiation on values. An entry is nan where the rate has no derivative.

    Unlike a formula for the derivative, it knows that x*g(x) has slope g(0) at 0 however steep g is there.
    With `strict`, a corner or jump at the point gives nan; without, the slope of one side.
    """

    def __init__(self, symbols: Sequence[Basic], point: Sequence[Ball], strict: bool = True) -> None:
        self.value = balls.at(symbols, point)
        self._index = {x: i for i, x in enumerate(symbols)}
        self._rows: dict[Basic, Row] = {x: {i: arb(1)} for x, i in self._index.items()}
        self._jumps: set[Basic] = set()
        self._strict = strict

    def row(self, node: Any) -> Row:
        if node not in self._rows:
            self._rows[node] = self._row(node) if node.args else {}
        return self._rows[node]

    def _row(self, node: Any) -> Row:
        name = FUNCTION_NAMES.get(type(node))
        if node.is_Piecewise or name in ("min", "max", "abs", "floor", "ceil"):
            return self._switched(node, name)
        rows = [self.row(argument) for argument in node.args]
        if self._jumps.intersection(node.args):
            self._jumps.add(node)
        total: Row = defaultdict(arb)
        for position, row in enumerate(rows):
            if not row:
                continue
            weight = self._weight(node, position)
            if not (node.is_Mul and weight.is_zero() and self._muted(node, position)):
                for column, slope in row.items():
                    total[column] += weight * slope
        return dict(total)

    def _weight(self, node: Any, position: int) -> Any:
        if node.is_Add:
            return 1
        if node.is_Mul:
            return prod(self.value(factor) for i, factor in enumerate(node.args) if i != position)
        return self.value(partial(node, position))

    def _muted(self, product: Any, position: int) -> bool:
        """Whether another factor is exactly zero and differentiable, while this one is continuous."""
        if product.args[position] in self._jumps or not self.value(product.args[position]).is_finite():
            return False
        others = (factor for i, factor in enumerate(product.args) if i != position)
        return any(self.value(f).is_zero() and all(s.is_finite() for s in self.row(f).values()) for f in others)

    def _switched(self, node: Any, name: str | None) -> Row:
        probe = balls.Balls()
        if node.is_Piecewise:
            (then, condition), (otherwise, _) = (pair.args for pair in node.args)
            probe.known = {x: self.value(x) for x in symbols_in(condition)}
            sides = [then, otherwise] if probe(condition) else [otherwise, then]
        elif name in ("min", "max"):
            best = node.args[probe.extreme(name, [self.value(argument) for argument in node.args])]
            sides = [best, *(a for a in node.args if a is not best and self.value(a).overlaps(self.value(best)))]
        else:
            inner = node.args[0]
            whole = probe.function(name or "", [self.value(inner)])
            if name == "abs":
                sides = [-inner, inner] if self.value(inner) < 0 else [inner, -inner]
            elif (probe.on_switch and self._strict) or not whole.is_finite():
                return self._undefined(node, jump=True)
            else:
                return {}
        row = self.row(sides[0])
        if sides[0] in self._jumps:
            self._jumps.add(node)
        for other in sides[1:] if probe.on_switch and self._strict else []:
            there = self.row(other)
            if (
                other in self._jumps
                or balls.sign(gap := self.value(other) - self.value(sides[0]))
                or not gap.is_finite()
            ):
                return self._undefined(node, jump=True)
            if any(balls.sign(d := row.get(j, arb(0)) - there.get(j, 0)) or not d.is_finite() for j in row | there):
                return self._undefined(node, jump=False)
        return row

    def _undefined(self, node: Basic, jump: bool) -> Row:
        if jump:
            self._jumps.add(node)
        return {self._index[x]: arb.nan() for x in symbols_in(node) if x in self._index}
