"""LU factorization of a matrix whose pattern is known when the code is written.

There is no pivoting, as in other Rosenbrock codes for kinetics: lanes could not each exchange their own rows, and a
poor pivot spoils the error estimate, which brings a shorter step and so a more dominant diagonal.
"""

import heapq
from bisect import bisect_left
from collections.abc import Iterable
from itertools import accumulate
from typing import Any

from dslpop.engine.native.codegen.ir import Cell, Function, Table

MOST_ENTRIES = 3_000_000


class TooDense(Exception):
    """The factors would have more than MOST_ENTRIES entries."""


class Pattern:
    """The entries of the factors by rows, with the states eliminated in order of least degree."""

    def __init__(self, size: int, entries: Iterable[tuple[int, int]]) -> None:
        self.size = size
        self.order, later = _eliminate(size, entries)
        self.rank = {state: k for k, state in enumerate(self.order)}
        rows = [[k] for k in range(size)]
        for k, neighbours in enumerate(later):
            for other in map(self.rank.__getitem__, neighbours):
                rows[k].append(other)
                rows[other].append(k)
        self.columns = [column for row in rows for column in sorted(row)]
        self.starts = list(accumulate(map(len, rows), initial=0))
        self.diagonal = [end - len(after) - 1 for end, after in zip(self.starts[1:], later, strict=True)]

    def place(self, i: int, j: int) -> int:
        row = self.rank[i]
        return bisect_left(self.columns, self.rank[j], self.starts[row], self.starts[row + 1])


def _eliminate(size: int, entries: Iterable[tuple[int, int]]) -> tuple[list[int], list[list[int]]]:
    neighbours: dict[int, set[int]] = {i: set() for i in range(size)}
    for i, j in entries:
        if i != j:
            neighbours[i].add(j)
            neighbours[j].add(i)
    queue = sorted((len(near), i) for i, near in neighbours.items())
    order: list[int] = []
    later: list[list[int]] = []
    total = 0
    while neighbours:
        degree, state = heapq.heappop(queue)
        if state not in neighbours or degree != len(neighbours[state]):
            continue
        dense = degree > 8 and 2 * degree > len(neighbours)  # nothing is left to gain from the order
        total += len(neighbours) ** 2 if dense else 2 * degree + 1
        if total > MOST_ENTRIES:
            raise TooDense
        if dense:
            rest = sorted(neighbours)
            return order + rest, later + [rest[k + 1 :] for k in range(len(rest))]
        near = neighbours.pop(state)
        order.append(state)
        later.append(sorted(near))
        for other in near:
            neighbours[other] |= near
            neighbours[other] -= {other, state}
            heapq.heappush(queue, (len(neighbours[other]), other))
    return order, later


class Factors:
    """`values` is filled by `Pattern.place`. After `factor` its diagonal holds the reciprocals of the pivots, and
    the rows of the upper factor are divided by theirs, which shortens the wait for a solution.
    """

    def __init__(self, code: Function, pattern: Pattern) -> None:
        self.code, self.pattern = code, pattern
        self.values = code.array(len(pattern.columns))
        self._row = code.array(pattern.size)

    def _tables(self, code: Function) -> list[Table]:
        pattern = self.pattern
        return [Table(code, table) for table in (pattern.starts, pattern.diagonal, pattern.columns, pattern.order)]

    def factor(self) -> None:
        code, values, row = self.code, self.values, self._row
        starts, diagonal, columns, _ = self._tables(code)
        for i in code.each(self.pattern.size):
            for at in code.span(starts[i], starts[i + 1]):
                row[columns[at]] = values[at]
            for at in code.span(starts[i], diagonal[i]):
                k = columns[at]
                weight = row[k]
                row[k] = weight * values[diagonal[k]]
                for above in code.span(diagonal[k] + 1, starts[k + 1]):
                    row[columns[above]] = row[columns[above]] - weight * values[above]
            for at in code.span(starts[i], diagonal[i]):
                values[at] = row[columns[at]]
            values[diagonal[i]] = per_pivot = 1.0 / row[i]
            for at in code.span(diagonal[i] + 1, starts[i + 1]):
                values[at] = row[columns[at]] * per_pivot

    def solve(self, vector: Any) -> None:
        """In place."""
        if self.code.module.unrolled:
            self._solve(self.code, self.values, self._row, vector)
        else:
            self.code.call("solve", self._solve, self.values, self._row, vector)

    def _solve(self, code: Function, values: Any, x: Any, vector: Any) -> None:
        starts, diagonal, columns, order = self._tables(code)

        for i in code.each(self.pattern.size):
            total = Cell(code, vector[order[i]])
            for at in code.span(starts[i], diagonal[i]):
                total.value = total.value - values[at] * x[columns[at]]
            x[i] = total.value
        for k in code.each(self.pattern.size):
            i = self.pattern.size - 1 - k
            total = Cell(code, x[i] * values[diagonal[i]])
            for back in code.span(diagonal[i] + 1, starts[i + 1]):
                at = starts[i + 1] + diagonal[i] - back  # what was found last comes last
                total.value = total.value - values[at] * x[columns[at]]
            vector[order[i]] = x[i] = total.value
