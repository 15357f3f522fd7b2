"""The states of a batch as numbers, also where they are too rare for a double.

A proportional species is then its logarithm, and a lineage is counted in a unit of its own.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from dslpop.engine.driver import records as R
from dslpop.numerics.arrays import Array, Indices

if TYPE_CHECKING:
    from dslpop.engine.driver.driver import Driver

_FAINT = 1e-290  # a species below this is about to underflow


class Sizes:
    def __init__(self, driver: "Driver") -> None:
        self._driver, self._rows, self._layout = driver, driver.rows, driver.layout
        self._dynamics = driver.engine.dynamics
        self._proportional = np.array(self._dynamics.proportional, int)
        self._lineage_of = {i: k for k, (states, _) in enumerate(self._dynamics.units) for i in states}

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
        driver.stiff[members], driver.logged[members] = False, True

    def _set_unit(self, member: int, k: int, unit: float) -> None:
        row, states = self._rows[member], self._dynamics.units[k][0]
        factor = math.exp(row[self._layout.units][k] - unit)
        row[self._layout.y][list(states)] *= factor
        row[self._layout.units][k] = unit
        if self._driver.pasts:
            self._driver.pasts.rescale(member, states, factor)

    def assign(self, members: Indices, targets: Sequence[int], values_at: Callable[[Array], Array]) -> Array:
        """Gives the values, by target and member. `values_at` computes them from rows of states."""
        y = self.natural(members)
        values = values_at(y)
        shares = list(self._shares(members, targets, y, values_at)) if self._driver.logged[members].any() else []
        for k in {self._lineage_of[i] for i in targets if i in self._lineage_of}:
            kept = {member for some, i, _ in shares if self._lineage_of.get(i) == k for member in some.tolist()}
            for member in set(members[self._rows[members, self._layout.units.start + k] < 0].tolist()) - kept:
                self._set_unit(member, k, 0)
        for i, value in zip(targets, values, strict=True):
            self.set(members, i, value)
        for some, i, value in shares:
            if i not in self._lineage_of:
                self.set(some, i, np.ones(len(some)))
            self._rows[some, self._layout.y.start + i] = value
        return values

    def _shares(
        self, members: Indices, targets: Sequence[int], y: Array, values_at: Callable[[Array], Array]
    ) -> Iterator[tuple[Indices, int, Array]]:
        """Where an event leaves a share of what is too rare for a double, that is not lost: the new records."""
        layout, rows, proportional = self._layout, self._rows[members], self._dynamics.proportional
        records = rows[:, layout.y]

        def tried(states: Sequence[int], sizes: Array | float) -> Array:
            trial = y.copy()
            trial[:, states] = sizes
            return values_at(trial)

        for j, i in enumerate(targets):
            if i in proportional:
                present = self._driver.logged[members] & (rows[:, layout.presence][:, proportional.index(i)] > 0)
                share = tried([i], _FAINT)[j] / _FAINT
                kept = present & (y[:, i] < _FAINT) & (tried([i], 0)[j] == 0) & (share > 0)
                yield members[kept], i, records[kept, i] + np.log(share[kept])
        for k in {self._lineage_of[i] for i in targets if i in self._lineage_of}:
            states, unit = self._dynamics.units[k][0], rows[:, layout.units.start + k]
            own = [j for j, i in enumerate(targets) if i in states]
            kept = (unit < 0) & (tried(states, 0)[own] == 0).all(axis=0)
            factor = np.fmax(np.exp(unit), _FAINT / R.RARE_LINEAGE)
            values = tried(states, records[:, states] * factor[:, None]) / factor
            yield from ((members[kept], targets[j], values[j, kept]) for j in own)

    def set(self, members: Indices, i: int, value: Array) -> None:
        rows, layout, engine = self._rows, self._layout, self._driver.engine
        if engine.system.states[i].kind == "species" and not engine.allow_negative:
            below, since = members[value < 0], layout.held_since.start + i
            rows[below, since], value = np.fmin(rows[below, since], rows[below, R.T]), np.maximum(value, 0)
        if (logged := self._driver.logged[members]).any():
            if i in self._dynamics.proportional:
                rows[members, layout.presence.start + self._dynamics.proportional.index(i)] = value > 0
                logarithm = np.log(value, out=np.full(len(value), R.ABSENT), where=~(value <= 0))
                value = np.where(logged, logarithm, value)
            elif i in self._lineage_of:
                value = value * np.exp(np.fmin(-rows[members, layout.units.start + self._lineage_of[i]], 700))
        rows[members, layout.y.start + i] = value
