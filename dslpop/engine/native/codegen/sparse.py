"""LU factorization of a matrix whose pattern is known when the code is written.

There is no pivoting, as in other Rosenbrock codes for kinetics: lanes could not each exchange their own rows, and a
poor pivot spoils the error estimate, which brings a shorter step and so a more dominant diagonal.
"""

import heapq
from collections.abc import Collection, Iterable, Sequence
from itertools import chain
from typing import Any

import numpy as np

from dslpop.engine.native.codegen.ir import Cell, Function, Table

MOST_ENTRIES = 3_000_000


class TooDense(Exception):
    """The factors would have more than MOST_ENTRIES entries."""


class Pattern:
    """The entries of the factors, with the states eliminated in order of least degree.

    First comes the diagonal, then the lower factor by rows, then the upper. So each half of a solution reads its own.
    """

    def __init__(self, size: int, entries: Iterable[tuple[int, int]]) -> None:
        self.size = size
        self.order, later = _eliminate(size, entries)
        self._rank = np.argsort(self.order)
        rows = np.repeat(np.arange(size), list(map(len, later)))
        columns = self._rank[np.fromiter(chain.from_iterable(later), int, len(rows))]
        self._keys = np.sort(
            np.r_[self._key(np.arange(size), np.arange(size)), self._key(rows, columns), self._key(columns, rows)]
        )
        self.columns = self._keys % size
        self.lower, self.upper = (np.searchsorted(self._keys, (k * size + np.arange(size + 1)) * size) for k in (1, 2))

    def _key(self, rows: Any, columns: Any) -> Any:
        return (((rows > columns) + 2 * (rows < columns)) * self.size + rows) * self.size + columns

    def places(self, entries: Sequence[tuple[int, int]]) -> Any:
        return np.searchsorted(self._keys, self._key(*self._rank[np.array(entries, int).reshape(-1, 2).T]))


def _eliminate(size: int, entries: Iterable[tuple[int, int]]) -> tuple[list[int], list[Collection[int]]]:
    neighbours: dict[int, set[int]] = {i: set() for i in range(size)}
    for i, j in entries:
        if i != j:
            neighbours[i].add(j)
            neighbours[j].add(i)
    queue = sorted(len(near) * size + i for i, near in neighbours.items())  # numbers compare sooner than pairs
    order: list[int] = []
    later: list[Collection[int]] = []
    total = 0
    while neighbours:
        degree, state = divmod(heapq.heappop(queue), size)
        if state not in neighbours or degree != len(neighbours[state]):
            continue
        dense = degree > 8 and 2 * degree > len(neighbours)  # nothing is left to gain from the order
        total += len(neighbours) ** 2 if dense else 2 * degree + 1
        if total > MOST_ENTRIES:
            raise TooDense
        if dense:
            rest = sorted(neighbours)
            return order + rest, [*later, *(rest[k + 1 :] for k in range(len(rest)))]
        near = neighbours.pop(state)
        order.append(state)
        later.append(near)
        for other in near:
            before = len(own := neighbours[other])
            own |= near
            own.remove(other)
            own.remove(state)
            if len(own) != before:
                heapq.heappush(queue, len(own) * size + other)
    return order, later


class Factors:
    """`values` is filled by `Pattern.places`. After `factor` its diagonal holds the reciprocals of the pivots, and
    the rows of the upper factor are divided by theirs, which shortens the wait for a solution.
    """

    def __init__(self, code: Function, pattern: Pattern) -> None:
        self.code, self.pattern = code, pattern
        self.values = code.array(len(pattern.columns))
        self._row = code.array(pattern.size)

    def _tables(self, code: Function) -> list[Table]:
        pattern = self.pattern
        return [Table(code, table) for table in (pattern.lower, pattern.upper, pattern.columns, pattern.order)]

    def factor(self) -> None:
        code, values, row = self.code, self.values, self._row
        lower, upper, columns, _ = self._tables(code)
        for i in code.each(self.pattern.size):
            row[i] = values[i]
            for starts in (lower, upper):
                for at in code.span(starts[i], starts[i + 1]):
                    row[columns[at]] = values[at]
            for at in code.span(lower[i], lower[i + 1]):
                weight = row[k := columns[at]]
                values[at] = weight * values[k]
                for above in code.span(upper[k], upper[k + 1]):
                    row[columns[above]] = row[columns[above]] - weight * values[above]
            values[i] = per_pivot = 1.0 / row[i]
            for at in code.span(upper[i], upper[i + 1]):
                values[at] = row[columns[at]] * per_pivot

    def solve(self, vector: Any) -> None:
        """In place."""
        if self.code.module.unrolled:
            self._solve(self.code, self.values, self._row, vector)
        else:
            self.code.call("solve", self._solve, self.values, self._row, vector)

    def _solve(self, code: Function, values: Any, x: Any, vector: Any) -> None:
        lower, upper, columns, order = self._tables(code)

        for i in code.each(self.pattern.size):
            total = Cell(code, vector[order[i]])
            for at in code.span(lower[i], lower[i + 1]):
                total.value = total.value - values[at] * x[columns[at]]
            x[i] = total.value
        for k in code.each(self.pattern.size):
            i = self.pattern.size - 1 - k
            total = Cell(code, x[i] * values[i])
            for back in code.span(upper[i], upper[i + 1]):
                at = upper[i + 1] + upper[i] - 1 - back  # what was found last comes last
                total.value = total.value - values[at] * x[columns[at]]
            vector[order[i]] = x[i] = total.value
