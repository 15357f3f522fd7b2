"""The times at which something that depends on time alone switches, found before the run so that none is stepped over.

The span is cut into ever shorter intervals, and those on which interval arithmetic shows every switch to be constant
are dropped. What is left at the resolution of a double holds the switches, however short a pulse is.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from sympy import Basic, Expr

from dslpop.engine.intervals import Intervals
from dslpop.language.diagnostics import Code, fault
from dslpop.model.algebra import TIME
from dslpop.model.evaluator import symbols_in
from dslpop.model.model import Array

MOST_SWITCHES = 1_000_000
_PIECES = 8
# A condition that grazes its threshold stays undecided over many short intervals. Their stretch is then taken whole.
_LONGEST_STRETCH, _GRAZING = 64, 1e-7


def switch_times(
    expressions: Sequence[Expr], symbols: Sequence[Basic], values: Array, start: float, end: float
) -> tuple[Array, Any]:
    """Rows of times, padded with infinity, and for each row of `values` which row of times is its own."""
    needed = symbols_in(*expressions)
    used = [j for j, symbol in enumerate(symbols) if symbol in needed]
    cases, which = (
        np.unique(values[:, used], axis=0, return_inverse=True)
        if used
        else (np.empty((1, 0)), np.zeros(len(values), int))
    )
    found = [_of_one(e, [symbols[j] for j in used], cases, start, end) for e in expressions]
    owners, times = (np.concatenate(parts) for parts in zip(*found, strict=True))
    order = np.lexsort((times, owners))
    owners, times = owners[order], times[order]
    counts = np.bincount(owners, minlength=len(cases))
    table = np.full((len(cases), counts.max() + 1), np.inf)
    table[owners, np.arange(len(times)) - (np.cumsum(counts) - counts)[owners]] = times
    return table, which.ravel()


def _of_one(expression: Expr, symbols: Sequence[Basic], cases: Array, start: float, end: float) -> tuple[Array, Array]:
    owner = np.arange(len(cases))
    low, high = np.full(len(cases), float(start)), np.full(len(cases), float(end))
    owners, times = [owner[:0]], [low[:0]]
    while len(owner):
        if len(owner) > MOST_SWITCHES:
            message = f"a condition on time switches more often than the limit of {MOST_SWITCHES:,} times"
            raise fault(Code.LIMIT, message, hint="shorten the time span")
        edges = low[:, None] + (high - low)[:, None] * np.linspace(0, 1, _PIECES + 1)
        edges[:, -1] = high
        owner, low, high = np.repeat(owner, _PIECES), edges[:, :-1].ravel(), edges[:, 1:].ravel()
        leaves = {symbol: (column[owner], column[owner]) for symbol, column in zip(symbols, cases.T, strict=True)}
        with np.errstate(all="ignore"):
            least, most = Intervals(leaves | {TIME: (low, high)})(expression)
        open_ = np.broadcast_to(least < most, owner.shape)
        owner, low, high = owner[open_], low[open_], high[open_]
        if not len(owner):
            break
        first = np.r_[True, (low[1:] != high[:-1]) | (owner[1:] != owner[:-1])]
        stretch, width = np.cumsum(first) - 1, high - low
        grazing = (np.bincount(stretch)[stretch] > _LONGEST_STRETCH) & (
            width < _GRAZING * (end - start) / _LONGEST_STRETCH
        )
        done = grazing | (width <= np.spacing(np.maximum(np.abs(low), np.abs(high))) + 1e-30 * (end - start))
        for ends, marks in ((low, first & grazing), (high, done & (~grazing | np.r_[first[1:], True]))):
            owners.append(owner[marks])
            times.append(ends[marks])
        owner, low, high = owner[~done], low[~done], high[~done]
    return np.concatenate(owners), np.concatenate(times)
