"""Whether a watched mode may change within a box, where the modes read sums."""

from typing import Any

import numpy as np

from dslpop.engine.prepare.bounds import Bounds, Doubt
from dslpop.engine.prepare.dynamics import indicator
from dslpop.model.expressions.algebra import TIME, compare
from dslpop.model.loops.routine import Routine
from dslpop.model.loops.stages import RATES, STATES, SUMS, Column, Columns, Stage
from dslpop.numerics.evaluator import symbols_in


def doubt(watched: Routine) -> tuple[Doubt, Routine]:
    """The routine takes the box as its states. The high ends of the sums lie after all the low ones."""
    columns, size = Columns(watched.columns), watched.sums
    read = {x: columns[x] for x in sorted(symbols_in(*(one.expression for one in watched.stages)) - {TIME}, key=str)}
    states = np.unique(np.concatenate([np.zeros(0, int), *(at for array, at in read.values() if array == STATES)]))
    ends: dict[Any, Any] = {TIME: (columns.symbol(STATES, 0), columns.symbol(STATES, 1))}
    for leaf, (array, at) in read.items():
        if array in (STATES, SUMS):
            low, gap = (2 + 2 * np.searchsorted(states, at), 1) if array == STATES else (at, size)
            ends[leaf] = columns.symbol(array, low), columns.symbol(array, low + gap)
    bounds, stages = Bounds(ends), []
    for (array, at), expression in watched.stages:
        low, high = bounds(expression)
        if array == SUMS:
            stages += [Stage(Column(SUMS, at), low), Stage(Column(SUMS, at + size), high)]
        elif low is not high:
            stages.append(Stage(Column(RATES, 0 * at), indicator(compare("<", low, high))))
    box: Any = range(2 + 2 * len(states))
    return Doubt(None, box, states.tolist(), []), Routine(columns, stages, 2 * size, 1, len(box))
