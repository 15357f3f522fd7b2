"""The past of runs with delays: the polynomial of each step, kept for as long as a delay can reach back.

A member's past is a table with a row for each step: its start, the time up to which it holds, its full length, whether
it is in logarithms, and then for each remembered state its value at the start and its polynomial's terms.
"""

import ctypes
from itertools import combinations_with_replacement
from math import comb
from typing import Any

import numpy as np

from dslpop.engine.driver import records as R
from dslpop.engine.prepare.dynamics import Dynamics
from dslpop.errors import DslpopError
from dslpop.language.diagnostics import bad_request
from dslpop.numerics.arrays import Array

START, END, LENGTH, LOGGED, HEAD = range(5)
TERMS = 8
ADDRESS, COUNT, CAPACITY = range(3)  # in the member's record
FIRST_ROWS = 128
_MOST_VALUES = 100_000_000
# A kink gets one order smoother with each delay. Past the method's order it no longer matters.
_GENERATIONS, _MOST_KINKS = 7, 120
# A time on the edge between two steps is looked up this far towards the middle of the present step.
INWARDS = 1e-7
ONWARDS = 2.0**-48  # for a switch instead: this far ahead, relative to the time, which is just past rounding


def width(dynamics: Dynamics) -> int:
    return HEAD + TERMS * len(dynamics.remembered)


class Pasts:
    """Of the members of a batch. `lengths` has a row of delays for each."""

    def __init__(self, dynamics: Dynamics, layout: R.Layout, rows: Array, lengths: Array) -> None:
        self._rows, self._place, self._longest = rows, layout.past_table, lengths.max(axis=1)
        self._tables = list(np.zeros((len(rows), FIRST_ROWS, width(dynamics))))
        for member, table in enumerate(self._tables):  # before the start, states hold their initial values
            table[0, :LOGGED] = rows[member, R.T], rows[member, R.T], np.inf
            table[0, HEAD::TERMS] = rows[member, layout.y][dynamics.remembered]
            rows[member, self._place] = table.ctypes.data, 1, FIRST_ROWS
        distinct = np.unique(lengths, axis=1)
        count = distinct.shape[1]
        depth = max(k for k in range(1, _GENERATIONS + 1) if k == 1 or comb(count + k, k) <= _MOST_KINKS)
        sums = (list(chosen) for k in range(1, depth + 1) for chosen in combinations_with_replacement(range(count), k))
        self._echoes = np.array([distinct[:, chosen].sum(axis=1) for chosen in sums]).T
        self._kinks = rows[:, R.T, None] + self._echoes

    def add_kinks(self, members: Any) -> None:
        """After a jump in a state or in its rate."""
        t = self._rows[:, R.T, None]
        new = np.full(self._echoes.shape, np.inf)
        new[members] = t[members] + self._echoes[members]
        kinks = np.sort(np.hstack([np.where(self._kinks > t, self._kinks, np.inf), new]), axis=1)
        self._kinks = kinks[:, : max(1, np.isfinite(kinks).sum(axis=1).max())]

    def next_kink(self, members: Any, after: Array) -> Array:
        kinks = self._kinks[members]
        return np.where(kinks > after[:, None], kinks, np.inf).min(axis=1)

    def make_room(self, members: Any) -> None:
        for member in members:
            row, table = self._rows[member], self._tables[member]
            live = table[: int(row[self._place][COUNT])]
            live = live[max(0, np.searchsorted(live[:, END], row[R.T] - self._longest[member]) - 1) :]
            if 2 * live.size > _MOST_VALUES:
                raise DslpopError(
                    f"at t = {row[R.T]:.6g} the steps within one delay are too many to remember; loosen rtol"
                )
            if 2 * len(live) > len(table) or len(table) < 8 * FIRST_ROWS:
                table = self._tables[member] = np.zeros((2 * len(table), table.shape[1]))
            table[: len(live)] = live
            row[self._place] = table.ctypes.data, len(live), len(table)


def _basis(share: Any) -> Array:
    factors = [share**0, *(share if k % 2 == 0 else 1 - share for k in range(TERMS - 1))]
    return np.cumprod(factors, axis=0)


class PastView:
    """One member's table, for SciPy's methods."""

    _NODES = (1 - np.cos(np.linspace(0, np.pi, TERMS))) / 2

    def __init__(self, dynamics: Dynamics, row: Array, layout: R.Layout, lengths: Array, stop: float) -> None:
        self._dynamics, self._lengths, self._middle = dynamics, lengths, (row[R.T] + stop) / 2
        self._place = place = row[layout.past_table]
        self.shortest = float(lengths.min())
        if not self.shortest > 0:
            raise bad_request(
                "SciPy's methods take no step longer than a delay, and so no delay of zero",
                "remove it, or use the method auto",
            )
        memory = (ctypes.c_double * int(place[CAPACITY] * width(dynamics))).from_address(int(place[ADDRESS]))
        self._table = np.ctypeslib.as_array(memory).reshape(-1, width(dynamics))

    @property
    def is_full(self) -> bool:
        return bool(self._place[COUNT] + 2 > self._place[CAPACITY])

    def add(self, start: float, end: float, state: Any) -> None:
        samples = np.array([state(start + share * (end - start))[self._dynamics.remembered] for share in self._NODES])
        terms = np.linalg.solve(_basis(self._NODES).T, samples)
        self._table[int(self._place[COUNT])] = np.r_[
            start, end, end - start, self._dynamics.logarithmic, terms.T.ravel()
        ]
        self._place[COUNT] += 1

    def values(self, t: float) -> Array:
        times, inwards = t - self._lengths, np.sign(self._middle - t or 1) * 1e-13 * (abs(t) + self.shortest)
        live, dynamics = self._table[: int(self._place[COUNT])], self._dynamics
        rows = live[np.searchsorted(live[:, END], times + inwards, "right").clip(max=len(live) - 1)]
        found = np.empty(len(times))
        for k, (row, (_, state, _)) in enumerate(zip(rows, dynamics.delays, strict=True)):
            first = HEAD + TERMS * dynamics.remembered.index(state)
            found[k] = row[first : first + TERMS] @ _basis((times[k] - row[START]) / row[LENGTH])
            found[k] = np.exp(found[k]) if row[LOGGED] and state in dynamics.proportional else found[k]
        return found
