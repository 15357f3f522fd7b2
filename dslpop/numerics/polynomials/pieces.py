"""Rates with `if`, `min`, `max` or `abs`, cut into the regions on which they are rational."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

from sympy import And, Basic, Or

from dslpop.numerics.budget import Budget
from dslpop.numerics.evaluator import nodes
from dslpop.numerics.polynomials import rings as P
from dslpop.numerics.polynomials.rings import NotRational, Poly, Ratio, Ring

_MOST_PIECES = 1024


@dataclass(frozen=True)
class Bound:
    """The polynomial is not negative; if `strict`, it is positive."""

    poly: Poly
    strict: bool

    @staticmethod
    def of(ratio: Ratio, strict: bool) -> "Bound":
        poly = ratio.top * ratio.bottom
        return Bound(poly if poly.is_zero() else poly / abs(poly.leading_coefficient()), strict)

    def opposite(self) -> "Bound":
        return Bound(-self.poly, not self.strict)


class Piece(Ring):
    """A ring that takes one side of each switch, and gathers in `bounds` where that is right.

    It follows `sides` as far as they go, and then takes the first side and adds that to them.
    """

    def __init__(self, symbols: Sequence[Basic], budget: Budget, sides: Sequence[bool] = ()) -> None:
        super().__init__(symbols, budget)
        self.sides = list(sides)
        self.bounds: list[Bound] = []

    def _compute(self, node: Any) -> Any:
        if not isinstance(node, And | Or):
            return super()._compute(node)
        # In `x > 0 and y/x > 1` the first part protects the second, and sympy has not kept their order.
        dividing = [part for part in node.args if any(n.is_Pow and n.exp.is_negative for n in nodes([part]))]
        if len(dividing) > 1:
            raise NotRational
        parts = map(self, sorted(node.args, key=dividing.__contains__))
        return all(parts) if isinstance(node, And) else any(parts)

    def _at_least(self, left: Ratio, right: Ratio) -> bool:
        gap = self.add([left, -right])
        P.afford_product([gap.top, gap.bottom], self.budget)
        bound = Bound.of(gap, strict=False)
        if bound.poly.is_constant():
            return bool(bound.poly.is_zero() or bound.poly.leading_coefficient() > 0)
        if bound in self.bounds or bound.opposite() in self.bounds:
            return bound in self.bounds
        if len(self.sides) == len(self.bounds):
            self.sides.append(True)
        side = self.sides[len(self.bounds)]
        self.bounds.append(bound if side else bound.opposite())
        return side

    def function(self, name: str, arguments: list[Ratio]) -> Ratio:  # type: ignore[override]
        if name == "abs":
            name, arguments = "max", [arguments[0], -arguments[0]]
        if name not in ("min", "max"):
            raise NotRational
        return reduce(lambda a, b: a if self._at_least(a, b) == (name == "max") else b, arguments)

    def compare(self, relation: str, left: Ratio, right: Ratio) -> Any:  # type: ignore[override]
        if relation in ("==", "!="):
            return (self._at_least(left, right) and self._at_least(right, left)) == (relation == "==")
        if relation in (">=", "<"):
            return self._at_least(left, right) == (relation == ">=")
        return self._at_least(right, left) == (relation == "<=")

    def logic(self, word: str, parts: list[Any]) -> Any:  # type: ignore[override]
        return not parts[0]

    def choose(self, condition: Any, then: Any, otherwise: Any) -> Ratio:  # type: ignore[override]
        return self(then if condition else otherwise)


def pieces(symbols: Sequence[Basic], budget: Budget) -> Iterator[Piece]:
    """Disjoint regions that cover all states. Convert the same expressions in each before asking for the next."""
    waiting: list[list[bool]] = [[]]
    count = 0
    while waiting:
        given = waiting.pop()
        piece = Piece(symbols, budget, given)
        yield piece
        waiting += [[*piece.sides[:k], False] for k in range(len(given), len(piece.sides))]
        count += 1
        if waiting:
            budget.afford(count, _MOST_PIECES)
