"""Rates with `min`, `max` or `abs`, as the smooth systems that they are made of."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import product

import sympy
from sympy import Basic, Expr, Symbol

from dslpop.model.expressions import algebra
from dslpop.numerics.budget import Budget
from dslpop.numerics.evaluator import nodes, symbols_in

_MOST_PIECES = 81


@dataclass(frozen=True)
class Piece:
    """Each corner has a stand-in. `chosen` has the arguments that apply, which they do where `margins` are positive.

    A corner without one is left open. That is for equilibria at which its value has no effect, as the growth of an
    absent species has none, and it lists them once and not for each argument.
    """

    stand_ins: Mapping[Basic, Symbol] = field(default_factory=dict)
    chosen: Mapping[Basic, Expr] = field(default_factory=dict)
    margins: tuple[Expr, ...] = ()

    @property
    def open(self) -> dict[Symbol, Basic]:
        return {symbol: corner for corner, symbol in self.stand_ins.items() if corner not in self.chosen}

    def smooth(self, expression: Expr, but: Basic | None = None) -> Expr:
        if not self.stand_ins:
            return expression
        chosen = {corner: value for corner, value in self.chosen.items() if corner != but}
        return algebra.substitute(expression, {**self.stand_ins, **chosen})


def _arguments(corner: Basic) -> tuple[Expr, ...]:
    return (corner.args[0], -corner.args[0]) if isinstance(corner, sympy.Abs) else corner.args


def pieces(rates: Sequence[Expr], states: Collection[Symbol], budget: Budget) -> list[Piece]:
    """None if the states meet no corner, or one inside another."""

    def corners(expressions: Sequence[Expr]) -> list[Basic]:
        found = (node for node in nodes(expressions) if isinstance(node, sympy.Min | sympy.Max | sympy.Abs))
        return [node for node in found if not symbols_in(node).isdisjoint(states)]

    found = corners(rates)
    if not found or any(corners(corner.args) for corner in found):
        return []
    budget.afford(math.prod(len(_arguments(corner)) + 1 for corner in found), _MOST_PIECES)
    stand_ins, made = {corner: sympy.Dummy() for corner in found}, []
    for choice in product(*((None, *_arguments(corner)) for corner in found)):
        chosen = {corner: value for corner, value in zip(found, choice, strict=True) if value is not None}
        margins = (
            other - value if isinstance(corner, sympy.Min) else value - other
            for corner, value in chosen.items()
            for other in _arguments(corner)
            if other != value
        )
        made.append(Piece(stand_ins, chosen, tuple(margins)))
    return made
