"""The tolerance of a species that starts at zero and gets only a trickle, from which it may grow all the same."""

from typing import TYPE_CHECKING

import numpy as np

from dslpop.engine.driver import records as R
from dslpop.engine.prepare.tolerances import initial_sizes
from dslpop.numerics.arrays import Array, Indices

if TYPE_CHECKING:
    from dslpop.engine.driver.driver import Driver

_TRICKLE = 1e-9  # of its size, over the whole span
_DEPTH = 1e-6  # of what comes in over the span
_SAMPLES = 16  # times within the span, and as many between its first stops


def follow_trickles(driver: "Driver", stops: Array, own: Indices) -> None:
    """`own` says for each member which row of `stops` is its own."""
    engine, rows = driver.engine, driver.rows
    y, start, end = rows[:, driver.layout.y], driver.times[0], driver.times[-1]
    if not (empty := (y == 0) & engine.is_species).any():
        return
    times = [np.full(len(rows), start)]
    if engine.dynamics.depends_on_time or engine.dynamics.timed:
        ends = np.c_[times[0], stops[own, :_SAMPLES], np.full(len(rows), end)].clip(start, end)
        shares = (np.arange(_SAMPLES) + 0.4871) / _SAMPLES
        times = [*(ends[:, :-1] + np.diff(ends) / 2).T, *(times[0] + share * (end - start) for share in shares)]
    inflow = np.zeros(y.shape)
    with np.errstate(all="ignore"):
        for t in times:
            inflow = np.fmax(inflow, engine.system.rhs(t, y.T, rows[:, engine.own_parameters].T).T)
        inflow = np.where(empty, inflow * (end - start), 0)
    # One that gets nothing yet is fed through the others, as a later stage is.
    inflow = np.where(inflow > 0, inflow, inflow.max(axis=1, keepdims=True))
    if (weak := empty & (inflow > 0) & (inflow < _TRICKLE * initial_sizes(y))).any():
        atol, most = rows[:, driver.layout.atol], inflow * _DEPTH * rows[:, R.RTOL, None] + R.NO_TOLERANCE
        atol[weak] = np.minimum(atol, most)[weak]
