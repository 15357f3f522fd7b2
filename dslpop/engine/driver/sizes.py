"""The states of a batch as numbers, also where they are too rare for a double.

A proportional species is then its logarithm, and a lineage is counted in a unit of its own.
"""

import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from dslpop.engine.driver import records as R
from dslpop.numerics.arrays import Array, Indices

if TYPE_CHECKING:
    from dslpop.engine.driver.driver import Driver

_FAINT = 1e-290  # a species below this is about to underflow
_Values = Callable[[Array], Array]


class Sizes:
    def __init__(self, driver: "Driver") -> None:
        self._driver, self._rows, self._layout = driver, driver.rows, driver.layout
        self._dynamics = driver.engine.dynamics
        self._proportional = np.array(self._dynamics.proportional, int)
        # By state: its place among the proportional ones, and the lineage in whose unit it is counted; or -1.
        self._rank, self._lineage = np.full((2, len(self._dynamics.states)), -1)
        self._rank[self._proportional] = np.arange(len(self._proportional))
        for k, (states, _) in enumerate(self._dynamics.units):
            self._lineage[list(states)] = k

    def natural(self, members: Indices) -> Array:
        y = self._rows[members, self._layout.y]
        if (logged := np.flatnonzero(self._driver.logged[members])).size:
            place, rows = np.ix_(logged, self._proportional), self._rows[members[logged]]
            with np.errstate(over="ignore"):
                y[place] = np.exp(y[place]) * rows[:, self._layout.presence]
            for (states, _), unit in zip(self._dynamics.units, rows[:, self._layout.units].T, strict=True):
                y[np.ix_(logged, np.array(states))] *= np.exp(unit)[:, None]
        return y

    def keep_in_range(self, members: Indices) -> None:
        driver, rows, layout = self._driver, self._rows, self._layout
        for k, (states, _) in enumerate(self._dynamics.units):
            totals, units = (
                np.abs(rows[members, layout.y][:, states]).sum(axis=1),
                rows[members, layout.units.start + k],
            )
            for j in np.flatnonzero(R.needs_unit(totals, units, R.RESCALED**1.5)):
                self._set_unit(members[j], k, min(units[j] + math.log(totals[j] / R.RESCALED), 0))
        members = members[~driver.logged[members]]
        place = np.ix_(members, layout.y.start + self._proportional)
        present = rows[place] > 0
        rows[place] = np.log(rows[place], out=np.full(present.shape, R.ABSENT), where=present)
        rows[members, layout.presence] = present
        rows[np.ix_(members, layout.atol.start + self._proportional)] = rows[members, R.RTOL, None]
        # It may have been stiff only for following a fast decay, which in logarithms is a straight line.
        # A part that it feeds is not, and may be too stiff for a single explicit step.
        driver.stiff[members] &= bool(self._dynamics.parts)
        driver.logged[members] = True

    def _set_unit(self, member: int, k: int, unit: float) -> None:
        row, states = self._rows[member], self._dynamics.units[k][0]
        factor = math.exp(row[self._layout.units][k] - unit)
        row[self._layout.y][list(states)] *= factor
        row[self._layout.units][k] = unit
        self._driver.remarks += tuple(self._driver.engine.doubts_about(k, unit))
        if self._driver.pasts:
            self._driver.pasts.rescale(member, states, factor)

    def assign(self, members: Indices, targets: Indices, turns: Sequence[int], values_at: _Values) -> Array:
        """Gives the values, by target and member. `values_at` computes them from rows of states.

        The targets come in runs of the lengths in `turns`. None reads another of its own run.
        """
        y = self.natural(members)
        values = values_at(y)
        if not self._driver.logged[members].any():
            self.set(members, targets, values)
            return values
        records, lineages = self._shares(members, targets, turns, y, values_at), self._lineage[targets]
        for k in np.unique(lineages[lineages >= 0]).tolist():
            is_lost = np.isnan(records[lineages == k]).all(axis=0)
            for member in members[is_lost & (self._rows[members, self._layout.units.start + k] < 0)].tolist():
                self._set_unit(member, k, 0)
        self.set(members, targets, np.where(np.isnan(records) | (lineages >= 0)[:, None], values, 1))
        j, k = np.nonzero(~np.isnan(records))
        self._rows[members[k], self._layout.y.start + targets[j]] = records[j, k]
        return values

    def _shares(self, members: Indices, targets: Indices, turns: Sequence[int], y: Array, values_at: _Values) -> Array:
        """Where an event leaves a share of what is too rare for a double, that is not lost: the new records, or nan."""
        layout, rows = self._layout, self._rows[members]
        records, found = rows[:, layout.y], np.full((len(targets), len(members)), np.nan)

        def tried(states: Any, sizes: Array | float) -> Array:
            trial = y.copy()
            trial[:, states] = sizes
            return values_at(trial)

        for run in np.split(np.arange(len(targets)), np.cumsum(turns)[:-1]):
            if len(states := targets[run := run[self._rank[targets[run]] >= 0]]):
                present = self._driver.logged[members] & (rows[:, layout.presence][:, self._rank[states]].T > 0)
                share = tried(states, _FAINT)[run] / _FAINT
                kept = present & (y[:, states].T < _FAINT) & (tried(states, 0)[run] == 0) & (share > 0)
                found[run] = records[:, states].T + np.log(np.where(kept, share, np.nan))
        for k in set(self._lineage[targets].tolist()) - {-1}:
            lineage, unit = list(self._dynamics.units[k][0]), rows[:, layout.units.start + k]
            own = self._lineage[targets] == k
            kept = (unit < 0) & (tried(lineage, 0)[own] == 0).all(axis=0)
            factor = np.fmax(np.exp(unit), _FAINT / R.RARE_LINEAGE)
            found[own] = np.where(kept, tried(lineage, records[:, lineage] * factor[:, None])[own] / factor, np.nan)
        return found

    def set(self, members: Indices, states: Indices, values: Array) -> None:
        """`values` is by state and member."""
        rows, layout, engine = self._rows, self._layout, self._driver.engine
        if not engine.allow_negative and (below := (values < 0) & engine.is_species[states, None]).any():
            j, k = np.nonzero(below)
            place = members[k], layout.held_since.start + states[j]
            rows[place], values = np.fmin(rows[place], rows[members[k], R.T]), np.where(below, 0, values)
        if (logged := self._driver.logged[members]).any():
            values, ranks, lineages = values.copy(), self._rank[states], self._lineage[states]
            own = values[ranks >= 0]
            rows[members, layout.presence.start + ranks[ranks >= 0, None]] = own > 0
            values[ranks >= 0] = np.where(logged, np.log(own, out=np.full(own.shape, R.ABSENT), where=~(own <= 0)), own)
            values[lineages >= 0] *= np.exp(
                np.fmin(-rows[members, layout.units.start + lineages[lineages >= 0, None]], 700)
            )
        rows[members, layout.y.start + states[:, None]] = values
