"""The past of runs with delays: the polynomial of each step, kept for as long as a delay can reach back.

A member's past is a table with a row for each step: its start, the time up to which it holds, its full length, whether
it is in logarithms, and then for each remembered state its value at the start and its polynomial's terms.
"""

import ctypes
from bisect import bisect_left
from collections.abc import Sequence
from itertools import combinations_with_replacement
from math import comb
from typing import Any

import numpy as np

from dslpop.engine.driver import records as R
from dslpop.engine.prepare.dynamics import Dynamics
from dslpop.errors import DslpopError
from dslpop.language.diagnostics import bad_request
from dslpop.model.expressions.lambdified import Function
from dslpop.numerics.arrays import Array, Indices

START, END, LENGTH, LOGGED, HEAD = range(5)
TERMS = 8
ADDRESS, COUNT, CAPACITY = range(3)  # in the member's record
FIRST_ROWS, _FEWEST_ROWS = 128, 32
_ROOMY = 1_000_000  # values, past which a table grows only when it must
_MOST_VALUES = 250_000_000
# A kink gets one order smoother with each delay. Past the method's order it no longer matters.
_GENERATIONS, _MOST_KINKS = 7, 120
_VARYING_GENERATIONS = 3  # each costs a search, and error control sees to the later ones
_SHORTEST_STEP = 1e-6  # of the span, for SciPy's methods where a delay falls to zero
# A time on the edge between two steps is looked up this far towards the middle of the present step.
INWARDS = 1e-7
ONWARDS = 2.0**-48  # for a switch instead: this far ahead, relative to the time, which is just past rounding


def width(dynamics: Dynamics) -> int:
    return HEAD + TERMS * len(dynamics.remembered)


class Pasts:
    """Of the members of a batch. `lengths` has a row of the fixed delays for each, and `before` its earlier states.

    A jump or a kink comes back after each delay. For fixed delays those times are known at once. For one that varies
    they are `_breaks`, and the integrator stops when it reads past one.
    """

    def __init__(self, dynamics: Dynamics, layout: R.Layout, rows: Array, lengths: Array, before: Array) -> None:
        self._rows, self._layout, self._remembered = rows, layout, dynamics.remembered
        self._longest = lengths.max(axis=1, initial=np.inf if dynamics.varying else 0)
        first = min(FIRST_ROWS, max(_FEWEST_ROWS, _ROOMY // width(dynamics)))
        self._tables = list(np.zeros((len(rows), first, width(dynamics))))
        for member, table in enumerate(self._tables):
            table[0, :LOGGED] = rows[member, R.T], rows[member, R.T], np.inf
            table[0, HEAD::TERMS] = before[member, dynamics.remembered]
            rows[member, layout.past_table] = table.ctypes.data, 1, first
        distinct = np.unique(lengths, axis=1) if lengths.size else np.full((len(rows), 1), np.inf)
        count = distinct.shape[1]
        depth = max(k for k in range(1, _GENERATIONS + 1) if k == 1 or comb(count + k, k) <= _MOST_KINKS)
        sums = (list(chosen) for k in range(1, depth + 1) for chosen in combinations_with_replacement(range(count), k))
        self._echoes = np.array([distinct[:, chosen].sum(axis=1) for chosen in sums]).T
        self._kinks = rows[:, R.T, None] + self._echoes
        # By member: the times in order, and for each how many delays ago the jump was that it stems from.
        self._breaks = [([-np.inf, t], {t: 0}) for t in rows[:, R.T].tolist()] if dynamics.varying else []
        rows[:, layout.marks][:, 0::2], rows[:, layout.marks][:, 1::2] = -np.inf, rows[:, R.T, None]

    def add_kinks(self, members: Indices) -> None:
        """After a jump in a state or in its rate."""
        t = self._rows[:, R.T, None]
        new = np.full(self._echoes.shape, np.inf)
        new[members] = t[members] + self._echoes[members]
        kinks = np.sort(np.hstack([np.where(self._kinks > t, self._kinks, np.inf), new]), axis=1)
        self._kinks = kinks[:, : max(1, np.isfinite(kinks).sum(axis=1).max())]
        for member in members if self._breaks else ():
            self._add_break(member, 0)

    def next_kink(self, members: Indices, after: Array) -> Array:
        kinks = self._kinks[members]
        return np.where(kinks > after[:, None], kinks, np.inf).min(axis=1)

    def _add_break(self, member: int, generation: int) -> None:
        (times, generations), row = self._breaks[member], self._rows[member]
        t, following = float(row[R.T]), row[self._layout.marks][1::2]
        if generation <= _VARYING_GENERATIONS:
            times += [] if t in generations else [t]
            generations[t] = min(generation, generations.get(t, generation))
            following[following == np.inf] = np.where(row[self._layout.marks][0::2] < t, t, np.inf)[following == np.inf]

    def pass_break(self, member: int, k: int, direction: int) -> None:
        """The k-th of the delays that vary reads past one, onwards or back."""
        (times, generations), marks = self._breaks[member], self._rows[member, self._layout.marks][2 * k : 2 * k + 2]
        passed, at = marks[max(direction, 0)], bisect_left(times, marks[0]) + direction
        marks[:] = [*times[at : at + 2], np.inf][:2]
        self._add_break(member, generations[passed] + 1)

    def rescale(self, member: int, states: Sequence[int], factor: float) -> None:
        columns = HEAD + np.flatnonzero(np.isin(self._remembered, states).repeat(TERMS))
        with np.errstate(over="ignore"):
            self._tables[member][:, columns] *= factor

    def make_room(self, members: Indices) -> None:
        for member in members:
            row, table = self._rows[member], self._tables[member]
            live = table[: int(row[self._layout.past_table][COUNT])]
            live = live[max(0, np.searchsorted(live[:, END], row[R.T] - self._longest[member]) - 1) :]
            if 2 * live.size > _MOST_VALUES:
                raise DslpopError(f"at t = {row[R.T]:.6g} the earlier steps are too many to remember; loosen rtol")
            if 2 * len(live) > len(table) or (len(table) < 8 * FIRST_ROWS and table.size < _ROOMY):
                table = self._tables[member] = np.zeros((2 * len(table), table.shape[1]))
            table[: len(live)] = live
            row[self._layout.past_table] = table.ctypes.data, len(live), len(table)


def _basis(share: Any) -> Array:
    factors = [share**0, *(share if k % 2 == 0 else 1 - share for k in range(TERMS - 1))]
    return np.cumprod(factors, axis=0)


class PastView:
    """One member's table, for SciPy's methods."""

    _NODES = (1 - np.cos(np.linspace(0, np.pi, TERMS))) / 2

    def __init__(self, dynamics: Dynamics, row: Array, layout: R.Layout, lengths: Function, stop: float) -> None:
        self._dynamics, self._lengths, self._middle = dynamics, lengths, (row[R.T] + stop) / 2
        self._inputs, self._shortest_step = row[layout.inputs], _SHORTEST_STEP * (stop - row[R.ORIGIN])
        self._place = place = row[layout.past_table]
        self._marks = np.tile([-np.inf, np.inf], (len(dynamics.delays), 1))
        self._marks[dynamics.varying] = row[layout.marks].reshape(-1, 2)
        self._marks[dynamics.varying, 1] = np.nextafter(self._marks[dynamics.varying, 1], -np.inf)
        self._rounds = dynamics.nesting if dynamics.varying else 1
        self._now = lengths(row[R.T], np.r_[row[layout.y], np.zeros(len(dynamics.delays))], self._inputs)
        if not (np.delete(self._now, dynamics.varying) > 0).all():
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

    def longest_step(self, t: float, y: Array) -> float:
        """The method of steps: none may look back into itself."""
        if self._dynamics.varying:
            self.values(t, y)
        varying = self._now[self._dynamics.varying].min(initial=np.inf)
        return min(
            np.delete(self._now, self._dynamics.varying).min(initial=np.inf), max(varying / 2, self._shortest_step)
        )

    def values(self, t: float, y: Array) -> Array:
        found = np.zeros(len(self._dynamics.delays))
        for _ in range(self._rounds):
            if self._dynamics.varying:
                self._now = self._lengths(t, np.r_[y, found], self._inputs)
            found = self._read(t - self._now, np.sign(self._middle - t or 1) * 1e-13 * (abs(t) + self._now))
        return found

    def _read(self, times: Array, inwards: Array) -> Array:
        live, dynamics = self._table[: int(self._place[COUNT])], self._dynamics
        within = (times + inwards).clip(*self._marks.T)
        rows = live[np.searchsorted(live[:, END], within, "right").clip(max=len(live) - 1)]
        found = np.empty(len(times))
        for k, (row, delay) in enumerate(zip(rows, dynamics.delays, strict=True)):
            first = HEAD + TERMS * dynamics.remembered.index(delay.state)
            found[k] = row[first : first + TERMS] @ _basis(np.clip((times[k] - row[START]) / row[LENGTH], -1, 2))
            found[k] = np.exp(found[k]) if row[LOGGED] and delay.state in dynamics.proportional else found[k]
        return found
