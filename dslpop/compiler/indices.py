"""Indexed names and loops. They are written out here: past the compiler, `N[2]` is a name like any other."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import product
from math import prod
from typing import Any, TypeVar

import sympy
from sympy import Expr

from dslpop.language import limits
from dslpop.language import syntax as s
from dslpop.language.diagnostics import Code, SpecError, fault

T = TypeVar("T")
Bound = Mapping[str, Any]


def element(name: str, indices: Sequence[int]) -> str:
    return f"{name}[{','.join(map(str, indices))}]" if indices else name


def check_written(count: int, node: s.Node) -> None:
    if count > limits.WRITTEN_OUT:
        message = f"by here, indices make more than the limit of {limits.WRITTEN_OUT:,} elements and terms"
        raise fault(Code.LIMIT, message, node.span)


class Indices:
    """`settled(node, bound)` gives the value of an expression that may depend on parameters."""

    def __init__(self, settled: Callable[[s.Expression, Bound], Expr]) -> None:
        self._settled = settled
        self._shapes: dict[str, list[range]] = {}
        self.elements: dict[str, list[str]] = {}  # of each indexed name
        self._enclosing = 1  # how often the loops around the present place repeat it
        self._written = 0
        self._computed: dict[tuple[Any, ...], Expr] = {}  # a neighbour's index recurs in many statements

    def whole(self, node: s.Expression, bound: Bound) -> int:
        value = bound.get(node.name) if isinstance(node, s.Name) and not node.indices else None
        if value is None or not value.is_Integer:
            key = node, *bound.items()
            if (value := self._computed.get(key)) is None:
                value = self._computed[key] = self._settled(node, bound)
        if not value.is_Integer:
            raise fault(Code.BAD_INDEX, f"an index or a size is a whole number, not {float(value):.15g}", node.span)
        return value.p

    def _range(self, interval: s.Interval, bound: Bound, room: int, what: str) -> range:
        low, high = self.whole(interval.low, bound), self.whole(interval.high, bound)
        if high - low + 1 > room:
            raise fault(Code.LIMIT, f"this makes more than the limit of {what}", interval.span)
        return range(low, high + 1)

    def shape(self, node: s.Declaration) -> list[range]:
        if node.name not in self._shapes:
            most = limits.PARAMETERS if node.kind == "param" else limits.STATES
            what = f"{most:,} {'parameters' if node.kind == 'param' else 'states'}"
            ranges: list[range] = []
            for interval in node.shape:
                ranges.append(self._range(interval, {}, most // prod(len(part) for part in ranges), what))
                if not ranges[-1] or ranges[-1].start < 0:
                    raise fault(Code.BAD_INDEX, "indices run upwards, from 0 or more", interval.span)
            self._count(prod(map(len, ranges)), node)
            self._shapes[node.name] = ranges
            self.elements[node.name] = [element(node.name, indices) for indices in product(*ranges)]
        return self._shapes[node.name]

    def _count(self, more: int, node: s.Node) -> None:
        self._written += more
        check_written(self._written, node)

    def name_of(self, node: s.Name, declared: s.Declaration, bound: Bound) -> str:
        shape = self.shape(declared) if declared.shape else []
        if len(node.indices) != len(shape):
            usage = element(node.name, [part.start for part in shape])
            hint = f"write `{usage}`"
            if len(shape) == 1:
                hint += f", or sum({node.name}[i] for i in {shape[0].start}..{shape[0].stop - 1})"
            raise fault(
                Code.BAD_INDEX,
                f"`{node.name}` takes {len(shape) or 'no'} {'index' if len(shape) < 2 else 'indices'}",
                node.span,
                hint,
            )
        indices = [self.whole(index, bound) for index in node.indices]
        for index, part in zip(indices, shape, strict=True):
            if index not in part:
                message = f"the index {index} is outside {part.start}..{part.stop - 1}"
                raise fault(Code.BAD_INDEX, f"there is no `{element(node.name, indices)}`: {message}", node.span)
        return element(node.name, indices)

    def each(self, loops: Sequence[s.Loop], bound: Bound, work: Callable[[Bound], T]) -> Iterator[T]:
        """The work for each value of the loops' variables. The first failure ends it, and gives those values."""
        if not loops:
            yield work(bound)
            return
        loop, outer = loops[0], self._enclosing
        values = self._range(
            loop.interval, bound, limits.WRITTEN_OUT // outer, f"{limits.WRITTEN_OUT:,} elements and terms"
        )
        self._count(len(values), loop)
        self._enclosing = outer * max(1, len(values))
        try:
            for value in values:
                try:
                    yield from self.each(loops[1:], {**bound, loop.variable: sympy.Integer(value)}, work)
                except SpecError as error:
                    note = f" (for {loop.variable} = {value})"
                    placed = (
                        d if d.code in _SAME_FOR_ALL else replace(d, message=d.message + note)
                        for d in error.diagnostics
                    )
                    raise SpecError(*placed) from None
        finally:
            self._enclosing = outer


_SAME_FOR_ALL = (Code.UNKNOWN_NAME, Code.BAD_CALL, Code.MISSING_TIMES, Code.LIMIT, Code.WRONG_KIND)
