"""Many jumps at once, by the weak trapezoidal method of Anderson, Higham and Koyama. Few are taken exactly."""

import math
from collections.abc import Sequence
from typing import Any

from dslpop.engine.native.codegen import chance
from dslpop.engine.native.codegen.ir import Cell, Real
from dslpop.engine.stochastic.agenda import Agenda
from dslpop.engine.stochastic.exact import Exact
from dslpop.engine.stochastic.nearness import longest_steps
from dslpop.engine.stochastic.path import BACKWARDS, BLOCKED, Path, Status
from dslpop.engine.stochastic.plan import Plan
from dslpop.model.expressions.algebra import function

# The share of a state that may come and go in one leap. The error goes with its square and has to stay well below the
# relative spread, so it is _SHARE over the fourth root of the number, within these bounds.
_SHARE, _LEAST, _MOST = 0.7, 0.002, 0.04
_FEWEST = 10.0  # jumps that make a leap worth its cost
_EXACT_JUMPS = 50


class Leap:
    def __init__(self, plan: Plan, agenda: Agenda) -> None:
        self._plan, self._exact = plan, Exact(plan, agenda, _EXACT_JUMPS)
        sources = [(function("abs", channel.rate), dict(channel.changes)) for channel in plan.channels]
        gaps = plan.gaps(agenda.tests)
        self.leaves = self._exact.leaves
        self.lists: dict[str, Sequence[Any]] = {**self._exact.lists, "longest": longest_steps(plan, gaps, sources)}
        # A state that only counts what has happened sets no limit.
        read = set().union(*(plan.reads(channel.rate) for channel in plan.channels))
        taken = {i for channel in plan.channels for i, size in channel.changes if not size.is_positive}
        self._matters = [i in read or i in taken for i in range(len(plan.states))]

    def begin(self, path: Path) -> None:
        self._path = path
        self._exact.begin(path)

    def advance(self, horizon: Real, edge: Real) -> None:
        path, code, t = self._path, self._path.code, self._path.t
        # At an edge itself, a rate may be that of either side.
        rates = path.evaluate("rates", t=t.value + (horizon - t.value) * 1e-6)
        length, total = self._longest(rates)
        is_worth_it = length * total >= _FEWEST
        with code.when(is_worth_it):
            end = code.where(t.value + length < horizon, t.value + length, horizon)
            path.end(Status.BLOW_UP, end <= t.value)  # the rates have outgrown the precision of time
            self._leap(rates, end)
        with code.when(~is_worth_it):
            self._exact.advance(horizon, edge)

    def _longest(self, rates: Any) -> tuple[Real, Real]:
        path, code, jumps = self._path, self._path.code, self._exact.jumps
        turnover, total, length = code.array(path.size), Cell(code, 0.0), Cell(code, math.inf)
        jumps.refresh()
        for i in code.loop(0, path.size):
            turnover[i] = 0.0
        for j in code.loop(0, len(self._plan.channels)):
            total.value += abs(rates[j])
            for i, change in jumps.of(j):
                turnover[i] += abs(rates[j] * change)
        for i in code.loop(0, path.size):
            size = code.maximum(abs(path.y[i]), 1.0)
            share = code.maximum(code.minimum(_SHARE / code.sqrt(code.sqrt(size)), _MOST), _LEAST)
            room = code.where(path.flag(self._matters, i), size * share, math.inf)
            above = code.where(path.is_extant(i), code.maximum(abs(path.y[i] - path.levels[i]) * 0.25, 1.0), math.inf)
            length.value = code.minimum(length.value, code.minimum(room, above) / turnover[i])
        return path.least("longest", length.value), code.where(total.value.is_finite(), total.value, 0.0)

    def _leap(self, first: Any, end: Real) -> None:
        """The second half makes up for the change of the rates in the first. Both take the time of the middle."""
        path, code, jumps = self._path, self._path.code, self._exact.jumps
        half = (end - path.t.value) * 0.5
        middle, new = path.t.value + half, code.array(path.size)
        path.evaluate("rates", first, middle)
        for turn in code.loop(0, 2):
            now = path.evaluate("rates", t=middle)
            jumps.refresh()
            for i in code.loop(0, path.size):
                new[i] = path.y[i]
            for j in code.loop(0, len(self._plan.channels)):
                sign = code.where(now[j] < 0.0, -1.0, 1.0)
                mean = code.maximum((now[j] * 2.0 - first[j]) * sign, 0.0) * half
                count = Cell(code, chance.poisson(code, path.main, code.where(now[j].equals(0.0), 0.0, mean)))
                path.require_finite(count.value)
                with code.when(count.value > 0.0):
                    self._apply(j, sign, count, new)
            path.t.value = code.where(turn < 1, middle, end)
            for i in code.loop(0, path.size):
                path.set(i, new[i])
                path.require_finite(new[i])
        path.spent.value += 1.0
        path.stale.value = True

    def _apply(self, j: Any, sign: Real, count: Cell, new: Any) -> None:
        """No more is taken than there is."""
        path, code, jumps = self._path, self._path.code, self._exact.jumps
        for i, change in jumps.of(j):
            with code.when(path.flag(self._plan.is_species, i) & (new[i] + sign * change * count.value < 0.0)):
                count.value = code.intrinsic("floor", new[i] / abs(change))
                with code.when(path.y[i] < abs(change)):
                    path.note(BLOCKED, j)
        for i, change in jumps.of(j):
            new[i] += sign * change * count.value
        with code.when(sign < 0.0):
            path.note(BACKWARDS, j)
