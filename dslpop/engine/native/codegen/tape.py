"""Expressions as a list of simple operations, each distinct one once."""

from collections.abc import Iterable, Mapping, Sequence
from functools import reduce
from typing import Any, NamedTuple

from sympy import Basic, S

from dslpop.engine.native.codegen import chance, elementary
from dslpop.engine.native.codegen.ir import Function
from dslpop.model.expressions.history import draw, interpolate
from dslpop.model.expressions.structure import WithExpm1
from dslpop.numerics.evaluator import COMPARISONS
from dslpop.numerics.floats import rounded

Place = tuple[str, int]  # an array's name and an index
_LONGEST_POWER = 64  # by repeated squaring
_WAITS = {"reciprocal": 4, "divide": 4, "call": 10}  # about, in products
CONDITIONS = ("compare", "and", "or", "not")


class Operation(NamedTuple):
    kind: str
    operands: tuple[int, ...] = ()
    detail: Any = None


class Tape(WithExpm1[int]):
    """Calling it records an expression and gives its position. Operands come before what uses them.

    An operation is `steady` if it depends on the array "inputs" alone, and so is computed once for a whole run.
    """

    def __init__(self, places: Mapping[Basic, Place]) -> None:
        super().__init__()
        self.operations: list[Operation] = []
        self.steady: list[bool] = []
        self._ready: list[int] = []
        self._positions: dict[Operation, int] = {}
        self._places = places

    def moves(self, leaf: Basic) -> bool:
        return leaf not in self._places or self._places[leaf][0] not in ("time", "inputs")

    def _record(self, kind: str, operands: Sequence[int] = (), detail: Any = None) -> int:
        operation = Operation(kind, tuple(operands), detail)
        position = self._positions.setdefault(operation, len(self.operations))
        if position == len(self.operations):
            self.operations.append(operation)
            self.steady.append(detail[0] == "inputs" if kind == "load" else all(self.steady[i] for i in operands))
            wait = max((self._ready[i] for i in operands), default=0) + _WAITS.get(kind, 1)
            self._ready.append(0 if self.steady[position] else wait)
        return position

    def symbol(self, node: Basic) -> int:
        return self._record("load", (), self._places[node])

    def number(self, node: Any) -> int:
        return self._record("number", (), rounded(node))

    def _join(self, kind: str, parts: Sequence[int]) -> int:
        return parts[0] if len(parts) == 1 else self._record(kind, sorted(parts))

    def _split(self, parts: list[int]) -> tuple[list[int], list[int]]:
        return [i for i in parts if self.steady[i]], [i for i in parts if not self.steady[i]]

    def add(self, terms: list[int]) -> int:
        fixed, varying = self._split(terms)
        return self._join("add", [self._join("add", fixed), *varying] if fixed else varying)

    def multiply(self, factors: list[int]) -> int:
        fixed, varying = self._split(factors)
        parts = [self._join("multiply", varying)] if varying else []
        if fixed:
            # Computed once, so a true division costs nothing, and 49/49 is exactly 1.
            below = [self.operations[i].operands[0] for i in fixed if self.operations[i].kind == "reciprocal"]
            above = [i for i in fixed if self.operations[i].kind != "reciprocal"] or [self(S.One)]
            top = self._join("multiply", above)
            parts.append(self._record("divide", (top, self._join("multiply", below))) if below else top)
        return self._join("multiply", parts)

    def power(self, base: int, exponent: Any) -> int:
        if not (exponent.is_Rational and exponent.q <= 2 and abs(exponent.p) <= _LONGEST_POWER):
            return self.function("pow", [base, self(exponent)])
        factor, factors = self.function("sqrt", [base]) if exponent.q == 2 else base, []
        for bit in reversed(f"{abs(exponent.p):b}"):
            factors += [factor] if int(bit) else []
            factor = self._record("multiply", (factor, factor))
        whole = self._join("multiply", factors)
        return self._record("reciprocal", (whole,)) if exponent.p < 0 else whole

    def function(self, name: str, arguments: list[int]) -> int:
        return self._record("divide", arguments) if name == "divide" else self._record("call", arguments, name)

    def compare(self, relation: str, left: int, right: int) -> int:
        return self._record("compare", (left, right), relation)

    def logic(self, word: str, parts: list[int]) -> int:
        return self._record(word, parts)

    def choose(self, condition: int, then: Any, otherwise: Any) -> int:
        return self._record("choose", (condition, self(then), self(otherwise)))

    def other(self, node: Any) -> int:
        if isinstance(node, draw):
            return self._record("draw", list(map(self, (*draw.key, *node.args))), type(node).__name__)
        if type(node) is interpolate:
            return self._record("series", [self(node.args[1])], node.args[0])
        return super().other(node)

    def in_turn(self, position: int) -> Sequence[int]:
        """Its operands; of a sum or a product, those first that take the least time to compute."""
        kind, operands, _ = self.operations[position]
        return sorted(operands, key=self._ready.__getitem__) if kind in ("add", "multiply") else operands

    def needed(self, results: Iterable[int], given: Mapping[int, Any]) -> list[int]:
        """What must be computed for the results, in order, when the operations in `given` need not be."""
        seen, stack = set(), list(results)
        while stack:
            if (position := stack.pop()) not in seen and position not in given:
                seen.add(position)
                stack += self.operations[position].operands
        return sorted(seen)


def perform(code: Function, kind: str, detail: Any, values: list[Any]) -> Any:
    """The code for one operation other than a load."""
    match kind:
        case "number":
            return code.real(detail)
        case "add":
            return reduce(lambda a, b: b + a, values)  # of two products, the left one is fused with the sum
        case "multiply":
            return reduce(lambda a, b: a * b, values)
        case "divide":
            return values[0] / values[1]
        case "reciprocal":
            return 1.0 / values[0]
        case "call":
            return elementary.apply(code, detail, values)
        case "draw":
            return chance.draw(code, detail, *values)
        case "series":
            return elementary.measured(code, detail, values[0])
        case "compare" if detail in ("==", "!="):
            return values[0].equals(values[1]) if detail == "==" else values[0].differs(values[1])
        case "compare":
            return COMPARISONS[detail](*values)
        case "and":
            return reduce(lambda a, b: a & b, values)
        case "or":
            return reduce(lambda a, b: a | b, values)
        case "not":
            return ~values[0]
    return code.where(*values)
