"""The times at which something that depends on time alone switches, found before the run so that none is stepped over.

The span is cut into ever shorter intervals, and those on which interval arithmetic shows every switch to be constant
are dropped. What is left at the resolution of a double holds the switches, however short a pulse is.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from sympy import Basic, Expr

from dslpop.language.diagnostics import Code, fault
from dslpop.model.expressions.algebra import TIME
from dslpop.numerics.arrays import Array
from dslpop.numerics.evaluator import symbols_in
from dslpop.numerics.intervals import Intervals

MOST_SWITCHES = 1_000_000
_PIECES = 8
# A condition that grazes its threshold stays undecided over many short intervals. Once they are this short, as a share
# of the span, those are dropped that have the same value at both ends.
_LONGEST_STRETCH, _GRAZING = 64, 1e-9
_MOST_AT_ONCE = 50_000  # intervals, past which the members of a sweep are taken in halves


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
    if len(cases) == 1:
        table = _remembered(tuple(expressions), tuple(symbols[j] for j in used), tuple(cases[0]), start, end)
    else:
        table = _table(expressions, [symbols[j] for j in used], cases, start, end)
    return table, which.ravel()


@lru_cache(16)
def _remembered(
    expressions: Sequence[Expr], symbols: Sequence[Basic], case: Sequence[float], start: float, end: float
) -> Array:
    """The search takes milliseconds, and runs that differ in other values share its result."""
    return _table(expressions, symbols, np.array([case]), start, end)


def _table(expressions: Sequence[Expr], symbols: Sequence[Basic], cases: Array, start: float, end: float) -> Array:
    found = [_of_one(expression, symbols, cases, start, end) for expression in expressions]
    owners, times = (np.concatenate(parts) for parts in zip(*found, strict=True))
    order = np.lexsort((times, owners))
    owners, times = owners[order], times[order]
    counts = np.bincount(owners, minlength=len(cases))
    table = np.full((len(cases), counts.max() + 1), np.inf)
    table[owners, np.arange(len(times)) - (np.cumsum(counts) - counts)[owners]] = times
    return table


def _of_one(expression: Expr, symbols: Sequence[Basic], cases: Array, start: float, end: float) -> tuple[Any, Array]:
    """The switches of all cases, and for each the number of its case."""

    def bounds(owner: Any, low: Array, high: Array) -> list[Array]:
        leaves = {symbol: (column[owner], column[owner]) for symbol, column in zip(symbols, cases.T, strict=True)}
        with np.errstate(all="ignore"):
            return [np.broadcast_to(b, owner.shape) for b in Intervals(leaves | {TIME: (low, high)})(expression)]

    owners, times = [np.empty(0, int)], [np.empty(0)]
    waiting = [(np.arange(len(cases)), np.full(len(cases), float(start)), np.full(len(cases), float(end)))]
    while waiting:
        owner, low, high = waiting.pop()
        if len(owner) > _MOST_AT_ONCE and owner[0] != owner[-1]:
            early = owner <= (owner[0] + owner[-1]) // 2
            waiting += [(owner[half], low[half], high[half]) for half in (early, ~early)]
            continue
        if len(owner) > MOST_SWITCHES:
            message = f"a condition on time switches more often than the limit of {MOST_SWITCHES:,} times"
            raise fault(Code.LIMIT, message, hint="shorten the time span")
        edges = low[:, None] + (high - low)[:, None] * np.linspace(0, 1, _PIECES + 1)
        edges[:, -1] = high
        owner, low, high = np.repeat(owner, _PIECES), edges[:, :-1].ravel(), edges[:, 1:].ravel()
        open_ = np.less(*bounds(owner, low, high)) & (low < high)
        owner, low, high = owner[open_], low[open_], high[open_]
        if not len(owner):
            continue
        stretch = np.cumsum(np.r_[True, (low[1:] != high[:-1]) | (owner[1:] != owner[:-1])])
        grazing = (np.bincount(stretch)[stretch] > _LONGEST_STRETCH) & (high - low < _GRAZING * (end - start))
        if grazing.any():
            open_ = ~grazing | (bounds(owner, low, low)[0] != bounds(owner, high, high)[0])
            owner, low, high = owner[open_], low[open_], high[open_]
        done = high - low <= np.spacing(np.maximum(np.abs(low), np.abs(high))) + 1e-30 * (end - start)
        owners.append(owner[done])
        times.append(high[done])
        if not done.all():
            waiting.append((owner[~done], low[~done], high[~done]))
    return np.concatenate(owners), np.concatenate(times)
