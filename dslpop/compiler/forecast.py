"""How much the indices of a spec will write out, counted before any of that work is done.

The count is a lower bound. It leaves out loops inside terms and inside an `if`, and ranges that need an indexed name:
those meet the same limits as they are written out.
"""

from collections.abc import Sequence
from math import prod
from typing import NamedTuple

from sympy import Integer

from dslpop.compiler.indices import Bound, Indices, check_written
from dslpop.language import limits
from dslpop.language import syntax as s
from dslpop.language.diagnostics import Code, SpecError, fault


class _Nest(NamedTuple):
    """The loops of one statement or generator, and those in its body."""

    loops: Sequence[s.Loop]
    inner: list["_Nest"]


class Forecast:
    def __init__(self, indices: Indices) -> None:
        self._indices = indices
        self._states = self._written = 0

    def check(self, statements: Sequence[s.Statement]) -> None:
        for node in statements:
            if isinstance(node, s.Declaration) and node.shape:
                self._declare(node)
            for loops, inner in _loops_in(node):
                self._loop(loops, inner, {}, 1)

    def _values(self, interval: s.Interval, bound: Bound) -> tuple[int, int]:
        """The first and how many."""
        try:
            low, high = self._indices.whole(interval.low, bound), self._indices.whole(interval.high, bound)
        except SpecError:  # reported when the statement is translated
            return 0, 0
        return low, max(0, high - low + 1)

    def _declare(self, node: s.Declaration) -> None:
        size = prod(self._values(interval, {})[1] for interval in node.shape)
        if node.kind == "param" and size > limits.PARAMETERS:
            raise fault(Code.LIMIT, f"this makes more than the limit of {limits.PARAMETERS:,} parameters", node.span)
        self._states += 0 if node.kind == "param" else size
        if self._states > limits.STATES:
            raise fault(Code.LIMIT, f"this makes more than the limit of {limits.STATES:,} states", node.span)
        self._count(size, node)

    def _count(self, more: int, node: s.Node) -> None:
        self._written += more
        check_written(self._written, node)

    def _loop(self, loops: Sequence[s.Loop], inner: list[_Nest], bound: Bound, repeats: int) -> None:
        loop = loops[0]
        first, turns = self._values(loop.interval, bound)
        self._count(repeats * turns, loop)
        below = [_Nest(loops[1:], inner)] if loops[1:] else inner
        # Loops whose ranges do not depend on this one are the same in each turn, so one turn stands for all.
        alike = loop.variable not in _in_ranges(below)
        for value in range(first, first + (min(turns, 1) if alike else turns)):
            for nest in below:
                self._loop(*nest, {**bound, loop.variable: Integer(value)}, repeats * turns if alike else repeats)


def _loops_in(node: s.Node) -> list[_Nest]:
    if isinstance(node, s.Term | s.Number) or (isinstance(node, s.Call) and node.function == "if"):
        return []
    parts = (part for part in s.children(node) if not isinstance(part, s.Loop))
    inner = [nest for part in parts for nest in _loops_in(part)]
    loops = getattr(node, "loops", ())
    return [_Nest(loops, inner)] if loops else inner


def _in_ranges(nests: list[_Nest]) -> set[str]:
    own = {part.name for nest in nests for loop in nest.loops for part in s.walk(loop) if isinstance(part, s.Name)}
    return own.union(*(_in_ranges(nest.inner) for nest in nests))
