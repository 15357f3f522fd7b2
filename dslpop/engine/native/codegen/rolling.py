"""A large model's operations rolled back into loops, so that its code stays small however many states it has.

Each result, each shared subexpression and each term of a long sum becomes a statement: a shape, and the places that it
reads and writes. Statements of one shape run in one loop. Where their places advance evenly, as along a row of a
matrix or a ring of patches, the loop needs no table of them and the optimizer can vectorize it.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from dslpop.engine.native.codegen.ir import Cell, Function, Table
from dslpop.engine.native.codegen.tape import CONDITIONS, Place, Tape, perform

Shape = tuple[Any, ...]  # (kind, detail, operands' shapes...), or ("load", array)
# ("shared", name, shape) also gives it a name, and ("shared", name) stands for it from then on.
_LONG_SUM = 7
_WORTH_KEEPING = 8  # operations in a shared subexpression; a smaller one is computed again
_SHORTEST_RUN = 8
_MOST_STRIDES = 4  # for one shape, each of which takes a loop of its own


class Rolled:
    """Writes each result to its place. `stored` has the operations that are in memory already, and gains new ones."""

    def __init__(
        self,
        tape: Tape,
        results: Sequence[tuple[Place | None, int]],
        stored: dict[int, Place],
        allocate: Callable[[], Place],
    ) -> None:
        self._tape, self._stored = tape, stored
        self._ranks: dict[Shape, int] = {}
        self._numbers: dict[float, int] = {}
        self._forms: dict[int, tuple[Shape, tuple[int, ...]]] = {}
        # By (level, whether it adds to its target, the target's array, shape): rows of a target and its operands.
        self._groups: dict[tuple[int, bool, str, Shape], list[tuple[int, ...]]] = defaultdict(list)
        levels = self._levels([position for _, position in results], {p for place, p in results if place is None})
        for level, positions in enumerate(levels):
            # In the order of their operands, so that their own places advance evenly too.
            for position in sorted(positions, key=lambda p: self._order(self._form(p))):
                self._assign(level, place := allocate(), position)
                stored[position] = place
        for target, position in results:
            if target is not None:
                self._assign(len(levels), target, position)

    def _levels(self, results: list[int], wanted: set[int]) -> list[list[int]]:
        """The operations that get a place of their own, each level after those that it reads."""
        operations, order = self._tape.operations, self._tape.needed(results, self._stored)
        uses = Counter(operand for position in order for operand in operations[position].operands)
        size: dict[int, int] = defaultdict(int)
        depth: dict[int, int] = defaultdict(int)
        levels = defaultdict(list)
        for position in order:
            kind, operands, _ = operations[position]
            size[position] = bool(operands) + sum(size[operand] for operand in operands)
            depth[position] = max((depth[operand] for operand in operands), default=0)
            shared = uses[position] > 1 and size[position] >= _WORTH_KEEPING and kind not in CONDITIONS
            if shared or position in wanted or (uses[position] and self._is_long(position)):
                levels[depth[position]].append(position)
                size[position], depth[position] = 0, depth[position] + 1
        return [levels[level] for level in sorted(levels)]

    def _is_long(self, position: int) -> bool:
        kind, operands, _ = self._tape.operations[position]
        return kind == "add" and len(operands) >= _LONG_SUM and position not in self._stored

    def _form(self, position: int) -> tuple[Shape, tuple[int, ...]]:
        kind, operands, detail = self._tape.operations[position]
        if position in self._stored or kind == "load":
            array, index = self._stored.get(position, detail)
            return ("load", array), (index,)
        if kind == "number":
            return ("load", "numbers"), (self._numbers.setdefault(detail, len(self._numbers)),)
        if position not in self._forms:
            parts = list(map(self._form, operands))
            if kind in ("add", "multiply"):
                parts.sort(key=self._order)
            shape = (kind, detail, *(shape for shape, _ in parts))
            self._forms[position] = shape, tuple(index for _, indices in parts for index in indices)
        return self._forms[position]

    def _order(self, form: tuple[Shape, tuple[int, ...]]) -> tuple[int, tuple[int, ...]]:
        return self._ranks.setdefault(form[0], len(self._ranks)), form[1]

    def _assign(self, level: int, target: Place, position: int) -> None:
        terms = self._tape.operations[position].operands if self._is_long(position) else (position,)
        for k, (shape, indices) in enumerate(sorted(map(self._form, terms), key=lambda form: form[1])):
            self._groups[level, k > 0, target[0], shape].append((target[1], *indices))

    def write(self, code: Function, arrays: Mapping[str, Any]) -> None:
        arrays = {**arrays, "numbers": code.data(np.array([*self._numbers, 0.0]))}
        for (_, adds, target, shape), rows in sorted(self._groups.items(), key=lambda group: group[0][:2]):
            write_rows(code, arrays, arrays[target], shape, adds, np.array(sorted(rows)))


def write_rows(code: Function, arrays: Mapping[str, Any], target: Any, shape: Shape, adds: bool, rows: Any) -> None:
    """Each row has the place in the target, and then those that the shape reads."""
    for strides, runs in _runs(rows):
        _write_runs(code, arrays, target, shape, adds, strides, runs)


def _runs(rows: Any) -> Iterator[tuple[tuple[int, ...], Any]]:
    """By their strides: stretches of rows that advance evenly, as a length and a first row. Single rows have none."""
    steps, single = np.diff(rows, axis=0), np.ones(len(rows), bool)
    firsts = np.flatnonzero(np.r_[True, (steps[1:] != steps[:-1]).any(axis=1)])
    ends = np.r_[firsts[1:], len(steps)] + 1
    is_long = ends - firsts > _SHORTEST_RUN
    firsts, ends = firsts[is_long], ends[is_long]
    firsts[1:] = np.maximum(firsts[1:], ends[:-1])  # a row may end one stretch and begin the next
    if len(firsts):
        kinds, which = np.unique(steps[firsts], axis=0, return_inverse=True)
        for kind in np.argsort(-np.bincount(which := which.ravel(), ends - firsts), kind="stable")[:_MOST_STRIDES]:
            own = which == kind
            yield tuple(kinds[kind].tolist()), np.column_stack([(ends - firsts)[own], rows[firsts[own]]])
            marks = np.bincount(firsts[own], minlength=len(rows) + 1) - np.bincount(ends[own], minlength=len(rows) + 1)
            single &= np.cumsum(marks)[:-1] == 0
    if single.any():
        yield (), np.column_stack([np.ones(single.sum(), rows.dtype), rows[single]])


def _write_runs(
    code: Function,
    arrays: Mapping[str, Any],
    target: Any,
    shape: Shape,
    adds: bool,
    strides: tuple[int, ...],
    runs: Any,
) -> None:
    table, width = Table(code, runs), len(runs[0])
    for run in code.each(len(runs)):
        length, at, *reads = (table[run * width + k] for k in range(width))
        if not strides:
            value = _value(code, arrays, shape, iter(reads))
            target[at] = target[at] + value if adds else value
            continue
        total = Cell(code, target[at]) if strides[0] == 0 else None
        for k in code.loop(0, length):
            value = _value(
                code, arrays, shape, (k * s + i if s else i for i, s in zip(reads, strides[1:], strict=True))
            )
            if total:
                total.value = total.value.plus_freely(value)
            else:
                here = k * strides[0] + at
                target[here] = target[here] + value if adds else value
        if total:
            target[at] = total.value


def _value(code: Function, arrays: Mapping[str, Any], shape: Shape, reads: Iterator[Any]) -> Any:
    named: dict[int, Any] = {}

    def value(kind: str, detail: Any, *operands: Shape) -> Any:
        if kind == "load":
            return arrays[detail][next(reads)]
        values = [value(*operand) for operand in operands]
        if kind == "shared":
            return named.setdefault(detail, *values) if values else named[detail]
        return perform(code, kind, detail, values)

    return value(*shape)
