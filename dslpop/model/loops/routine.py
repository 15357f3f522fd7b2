"""Stages as a function. Machine code is made of the same."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from dslpop.model.loops.stages import INPUTS, PAST, RATES, STATES, SUMS, Columns, Stage
from dslpop.numerics.arrays import Array

_VALUES_AT_ONCE = 2_000_000


class Routine(NamedTuple):
    """The stages fill so many sums, and as RATES so many results. It reads so many states, and the past after them."""

    columns: Columns
    stages: Sequence[Stage]
    sums: int
    results: int
    states: int

    def __call__(self, t: Any, y: Any, inputs: Any) -> Array:
        """As `lambdify` gives it: the rows of `y` and `inputs` may be arrays."""
        shape = np.broadcast_shapes(np.shape(t), y.shape[1:], inputs.shape[1:])
        count, given = int(np.prod(shape)), (np.asarray(t, float)[None], y, inputs)
        found = np.zeros((self.results, count))
        step = 1 + _VALUES_AT_ONCE // max(len(y), self.sums, *(len(stage.target.at) for stage in self.stages), 1)
        for first in range(0, count, step):
            cases = np.arange(first, min(first + step, count))
            (times,), states, known = (_cases(rows, shape, cases) for rows in given)
            arrays = {STATES: states, PAST: states[self.states :], INPUTS: known}
            arrays |= {SUMS: np.zeros((self.sums, len(cases))), RATES: found[:, first : first + step]}
            self.columns.run(self.stages, arrays, times)
        return found.reshape(self.results, *shape)


def _cases(rows: Array, shape: tuple[int, ...], cases: Any) -> Array:
    if rows.size == len(rows):
        return rows.reshape(len(rows), 1)
    rows = rows.reshape(len(rows), *[1] * (len(shape) + 1 - rows.ndim), *rows.shape[1:])
    return np.broadcast_to(rows, (len(rows), *shape))[:, *np.unravel_index(cases, shape)]
