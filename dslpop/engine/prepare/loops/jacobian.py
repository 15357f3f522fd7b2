"""The Jacobian of rates in loops, with its pattern from the indices."""

from collections.abc import Iterator
from itertools import groupby
from typing import Any

import numpy as np
from sympy import Expr, S

from dslpop.model.expressions.algebra import TIME
from dslpop.model.expressions.calculus import Derivatives
from dslpop.model.loops.routine import Routine
from dslpop.model.loops.stages import INPUTS, PAST, RATES, STATES, SUMS, Column, Columns, Stage

_PRODUCTS_FOR_AN_ENTRY = 4


class Jacobian:
    """`stages` follow the sums of the rates. They give the derivatives by time, and then `entries`, as RATES.

    The derivatives of the sums are sums too, and are multiplied out with those that read them.
    """

    def __init__(self, rates: Routine, most: int, first_slope: int) -> None:
        """`entries` is None if there would be more than `most`, or too many products.

        PAST has slopes from `first_slope` on.
        """
        self.columns, self.size, self.stages = Columns(rates.columns), rates.sums, list[Stage]()
        self._count = count = rates.results
        self._room, self._first_slope, self.entries = most * _PRODUCTS_FOR_AN_ENTRY, first_slope, None
        # Of the sums' derivatives, in order: the sum and the state as one number, and where each is kept.
        self._keys, self._places = np.zeros(0, np.int64), np.zeros(0, np.int64)
        for _, group in groupby(rates.stages, lambda x: x.target.array == RATES or id(x)):
            stages = list(group)
            parts = [part for stage in stages for part in self._parts(stage)]
            if self._room < 0:
                return
            keys = np.sort(np.concatenate([np.zeros(0, np.int64), *(own for own, _ in parts)]))
            keys = keys[np.diff(keys, prepend=-1) > 0]  # in a fraction of the time of `np.unique`
            if (array := stages[0].target.array) == SUMS:
                places, self.size = self.size + np.arange(len(keys)), self.size + len(keys)
                order = np.argsort(merged := np.r_[self._keys, keys], kind="stable")
                self._keys, self._places = merged[order], np.r_[self._places, places][order]
            elif len(keys) > count + most:
                return
            else:
                rows, states = np.divmod(keys, count + 1)
                places = np.where(states == count, rows, count + np.cumsum(states < count) - 1)
                self.entries = list(zip(rows[states < count].tolist(), states[states < count].tolist(), strict=True))
            self.stages += [Stage(Column(array, places[np.searchsorted(keys, own)]), x) for own, x in parts]
        self.entries = self.entries or []

    def _parts(self, stage: Stage) -> Iterator[tuple[Any, Expr]]:
        """Time counts as one more state."""
        columns, width, at = self.columns, self._count + 1, stage.target.at
        moving = [leaf for leaf in columns.of(stage.expression) if columns[leaf].array != INPUTS]
        for leaf, slope in Derivatives([TIME, *moving])(stage.expression).items():
            array, read = Column("time", 0) if leaf == TIME else columns[leaf]
            if array != SUMS:
                self._room -= len(at)
                by_time = columns.symbol(PAST, read + self._first_slope) if array == PAST else S.One
                yield at * width + (read if array == STATES else self._count), slope * by_time
                continue
            read = np.broadcast_to(read, at.shape)
            first, last = (np.searchsorted(self._keys, (read + k) * width) for k in (0, 1))
            self._room -= (counts := last - first).sum()
            if self._room >= 0 and counts.any():
                turns = np.repeat(np.arange(len(at)), counts)
                own = np.arange(len(turns)) + (last - np.cumsum(counts))[turns]
                inner = columns.symbol(SUMS, self._places[own])
                yield at[turns] * width + self._keys[own] % width, columns.taken(slope, turns) * inner
