"""Choosing a channel in proportion to the size of its weight."""

from itertools import accumulate
from typing import Any

from dslpop.engine.native.codegen.ir import Real
from dslpop.engine.stochastic.path import Path


class Row:
    """Chooses among few by their running sums, without a branch."""

    def __init__(self, path: Path, values: Any, count: int) -> None:
        self._code, self._values, self._count = path.code, values, count

    def rebuild(self) -> None:
        pass

    def update(self, k: Any, value: Real) -> None:
        pass

    def total(self) -> Real:
        self._sums = list(accumulate(abs(self._values[j]) for j in range(self._count)))
        return self._sums[-1] if self._sums else self._code.real(0.0)

    def choose(self, target: Real) -> Any:
        code, j = self._code, self._code.index(0)
        for total in self._sums[:-1]:
            j += code.where((total <= target) & (total < self._sums[-1]), code.index(1), 0)
        return j


class Tree:
    """Chooses among many in a binary tree of sums. A sum is always made afresh, so no rounding builds up."""

    def __init__(self, path: Path, values: Any, count: int) -> None:
        self._code, self._values, self._count = path.code, values, count
        self._levels = (count - 1).bit_length()
        self._first = 2**self._levels
        self._sums = path.code.array(2 * self._first)

    def rebuild(self) -> None:
        code, sums = self._code, self._sums
        for j in code.loop(0, self._count):
            sums[j + self._first] = abs(self._values[j])
        for back in code.loop(1, self._first):
            k = self._first - back
            sums[k] = sums[k * 2] + sums[k * 2 + 1]

    def update(self, k: Any, value: Real) -> None:
        at, value = k + self._first, abs(value)
        for _ in range(self._levels):
            self._sums[at] = value
            value, at = value + self._sums[at ^ 1], at >> 1
        self._sums[1] = value

    def total(self) -> Real:
        return self._sums[1]

    def choose(self, target: Real) -> Any:
        code, at = self._code, self._code.index(1)
        for _ in range(self._levels):
            left = self._sums[at * 2]
            goes_right = (target >= left) & (self._sums[at * 2 + 1] > 0.0)
            target, at = target - code.where(goes_right, left, 0.0), at * 2 + code.where(goes_right, code.index(1), 0)
        return at - self._first
