"""Gillespie's direct method. A rate that varies with time is thinned from its bound, so no pulse is missed."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import accumulate
from typing import Any

import numpy as np
from sympy import Dummy, Expr

from dslpop.engine.native.codegen import chance
from dslpop.engine.native.codegen.ir import Cell, Real, Table
from dslpop.engine.prepare.bounds import Bounds
from dslpop.engine.stochastic.agenda import Agenda
from dslpop.engine.stochastic.burst import FEW, Burst
from dslpop.engine.stochastic.choices import Row, Tree
from dslpop.engine.stochastic.jumps import Jumps
from dslpop.engine.stochastic.path import BACKWARDS, BLOCKED, END, MOST_EVENTS, Path, Status
from dslpop.engine.stochastic.plan import Plan
from dslpop.engine.stochastic.timing import signals
from dslpop.model.expressions.algebra import TIME, function
from dslpop.numerics.evaluator import nodes, symbols_in

_PICKING = 4  # how much more an operation costs in one rate that is picked than in the whole list
_LARGEST_PICKED = 300  # nodes
_JUMPS_AT_ONCE = 4096  # between looks at the limit and at Ctrl-C
_RUSH = 7  # doublings of the events in a row, each much quicker than the last
_LARGEST_COUNT = 1e15  # up to which halves are exact


class Exact:
    """The list "weights" has each channel's rate, or its bound if it varies with time; and then the conditions."""

    def __init__(self, plan: Plan, agenda: Agenda, at_once: int = _JUMPS_AT_ONCE) -> None:
        self._plan, self._agenda, self.jumps = plan, agenda, Jumps(plan)
        self._at_once = 1 if agenda.looks_ahead_of_states else at_once
        rates = [channel.rate for channel in plan.channels]
        self._count, self._varying = len(rates), [j for j, rate in enumerate(rates) if TIME in symbols_in(rate)]
        self._window = Dummy(), Dummy()
        # What depends on time alone is bounded once for each window.
        ends = {signal: (Dummy(), Dummy()) for signal in signals(plan, [rates[j] for j in self._varying])}
        in_window, bounds, weights = Bounds({TIME: self._window}), Bounds(ends), list(rates)
        for j in self._varying:
            weights[j] = function("max", bounds(rates[j])[1], -bounds(rates[j])[0])
        self._weights = [*weights, *agenda.conditions]
        self._burst = Burst(plan) if Burst.suits(plan, self._weights, self.jumps.vary) else None
        self.leaves = [*self._window, *(end for pair in ends.values() for end in pair)]
        self.lists: dict[str, Sequence[Any]] = {
            "weights": self._weights,
            "rates": rates,
            "signals": [end for signal in ends for end in in_window(signal)],
            "changes": self.jumps.sizes,
            "differences": self._burst.differences if self._burst else [],
        }

    def begin(self, path: Path) -> None:
        self._path, code = path, path.code
        self.jumps.begin(path)
        self._values = code.array(len(self._weights))
        self._choice = (Row if self._count <= FEW else Tree)(path, self._values, self._count)
        # The integral of the total rate up to the next jump. It is kept across stops, which so leave the run as it is.
        self._clock = Cell(code, chance.exponential(code, path.main))
        self._width, self._until, self._misses = Cell(code, math.inf), Cell(code, -math.inf), Cell(code, 0.0)
        self._mark, self._marked = Cell(code, float(_JUMPS_AT_ONCE)), Cell(code, path.t.value)
        self._took, self._rush = Cell(code, 0.0), Cell(code, 0.0)

    def advance(self, horizon: Real, edge: Real) -> None:
        """Up to `horizon` at most. No window reaches past `edge`."""
        path, code, t = self._path, self._path.code, self._path.t
        if self._varying:
            with code.when(t.value >= self._until.value):
                self._open_window(edge)
            horizon = code.minimum(horizon, self._until.value)
        with code.when(path.stale.value):
            self._refresh()
            path.stale.value = False
        self._must_stop, last = Cell(code, code.mask(False)), path.spent.value + float(self._at_once)
        with code.repeat() as leave_if:
            if self._burst and self._at_once > 1:
                self._burst.write(path, self._clock, self._agenda.holding, horizon, last)
                self._refresh()
                self._compare_conditions()
                leave_if(self._must_stop.value | (path.spent.value >= last))
            total = self._choice.total()
            with code.when(~total.is_finite()):
                self._narrow(total)
                leave_if(code.mask(True))
            reach = t.value + self._clock.value / total
            with code.when(~(reach < horizon)):
                self._clock.value = code.maximum(self._clock.value - total * (horizon - t.value), 1e-300)
                t.value = horizon
                if self._varying:  # a bound leaves out where its rate is undefined
                    rates = path.evaluate("rates")
                    for k in code.loop(0, self._count):
                        path.require_finite(rates[k])
                leave_if(code.mask(True))
            t.value = reach
            j = self._choice.choose(chance.uniform(code, path.main) * total)
            self._clock.value = chance.exponential(code, path.main)
            path.spent.value += 1.0
            self._try(j)
            leave_if(self._must_stop.value | (path.spent.value >= last))
        with code.when(path.spent.value >= self._mark.value):
            self._give_up_a_rush()

    def _give_up_a_rush(self) -> None:
        """An explosion would use up all the events that a run may have. At its pace it needs 10,000 times as many."""
        path, code, took = self._path, self._path.code, self._path.t.value - self._marked.value
        self._rush.value = code.where(took <= self._took.value * 0.8, self._rush.value + 1.0, 0.0)
        self._took.value, self._marked.value, self._mark.value = took, path.t.value, path.spent.value * 2.0
        needed = (path.given[END] - path.t.value) / took * path.spent.value
        path.end(Status.TOO_MANY_EVENTS, (self._rush.value >= _RUSH) & (needed > path.given[MOST_EVENTS] * 1e4))

    def _open_window(self, edge: Real) -> None:
        path, code, t = self._path, self._path.code, self._path.t.value
        width = code.where(self._misses.value < self._patience / 4, self._width.value * 2.0, self._width.value)
        self._width.value, self._misses.value = code.minimum(width, (edge - t) * 4.0), 0.0
        self._until.value = code.minimum(t + code.maximum(self._width.value, abs(t) * 3e-16 + 1e-300), edge)
        window = path.leaves(self._window[0])
        window[0], window[1] = t, self._until.value
        path.evaluate("signals", window.after(2))
        path.stale.value = True

    @property
    def _patience(self) -> float:
        """The misses in one window that cost about as much as a new one."""
        return 8.0 + self._count / 8

    def _narrow(self, value: Real) -> None:
        """After a bound that was of no use. Where no window can be narrower, `value` must be finite."""
        path, code = self._path, self._path.code
        if not self._varying:
            path.require_finite(value)
            return
        width = self._until.value - path.t.value
        with code.when(width <= abs(path.t.value) * 1e-15 + 1e-200):
            path.require_finite(value)
        self._width.value, self._until.value, self._misses.value = width * 0.5, -math.inf, self._patience

    def _try(self, j: Any) -> None:
        path, code = self._path, self._path.code
        rate, happens = Cell(code, self._values[j]), Cell(code, code.mask(True))
        if self._varying:
            with code.when(path.flag(np.isin(range(self._count), self._varying), j)):
                bound, rate.value = rate.value, path.pick("rates", j, self._varying)
                happens.value = chance.uniform(code, path.main) * bound < abs(rate.value)
                with code.when(~happens.value | ~rate.value.is_finite()):
                    path.require_finite(rate.value)
                    self._misses.value += 1.0
                    self._must_stop.value = path.has_ended | (self._misses.value >= self._patience)
                    with code.when(self._must_stop.value):
                        self._narrow(rate.value)
        with code.when(happens.value):
            self._jump(j, code.where(rate.value < 0.0, -1.0, 1.0))

    def _jump(self, j: Any, sign: Real) -> None:
        path, code, jumps = self._path, self._path.code, self.jumps
        with code.when(sign < 0.0):
            path.note(BACKWARDS, j)
        jumps.refresh()
        blocked = Cell(code, code.mask(False))
        for i, change in jumps.of(j):
            new = path.y[i] + sign * change
            with code.when(~((new >= 0.0) & (new < _LARGEST_COUNT))):
                path.require_finite(new)
                path.end(Status.BLOW_UP, abs(new) >= _LARGEST_COUNT)
                self._must_stop.value |= path.has_ended
                with code.when(path.flag(self._plan.is_species, i) & (new < 0.0)):
                    blocked.value = True
                    path.note(BLOCKED, j)
        with code.when(~blocked.value):
            for i, change in jumps.of(j):
                path.set(i, path.y[i] + sign * change)
            if self._count <= FEW:
                self._refresh()
                self._compare_conditions()
            else:
                self._update(j)

    def _refresh(self) -> None:
        self._path.evaluate("weights", self._values)
        self._choice.rebuild()

    def _compare_conditions(self) -> None:
        for k in self._path.code.span(0, len(self._agenda.conditions)):
            self._must_stop.value |= self._values[k + self._count].differs(self._agenda.holding[k])

    def _update(self, j: Any) -> None:
        """Computes again what reads the states that a channel has changed."""
        path, code, count = self._path, self._path.code, self._count
        affected = list(self._affected())
        with code.when(path.flag([some is None for some in affected], j)):
            self._refresh()
            self._compare_conditions()
        flat = [k for some in affected for k in some or ()]
        starts, table = Table(code, [0, *accumulate(len(some or ()) for some in affected)]), Table(code, flat)
        for at in code.loop(starts[j], starts[j + 1]):
            k = table[at]
            self._values[k] = value = path.pick("weights", k, sorted(set(flat)))
            with code.when(k < count):
                self._choice.update(k, value)
            with code.when(k >= count):
                self._must_stop.value |= value.differs(self._agenda.holding[k - count])

    def _affected(self) -> Iterator[list[int] | None]:
        """By channel. It is None where it is quicker to compute the whole list."""
        readers, costs = defaultdict(list), list(map(_cost, self._weights))
        heavy: list[Expr] = []
        for k, weight in enumerate(self._weights):
            if costs[k] > _LARGEST_PICKED:
                heavy.append(weight)
            else:
                for i in self._plan.reads(weight):
                    readers[i].append(k)
        in_heavy = set(symbols_in(*heavy))
        whole = sum(len(node.args) for node in nodes(self._weights)) + 2 * self._count
        work = {i: sum(costs[k] for k in some) for i, some in readers.items()}
        for channel in self._plan.channels:
            places = [i for i, _ in channel.changes]
            is_wide = any(self._plan.states[i] in in_heavy or work.get(i, 0) * _PICKING > whole for i in places)
            yield None if is_wide else sorted({k for i in places for k in readers[i]})


def _cost(expression: Expr) -> int:
    """Counted only up to where it is too much."""
    total = 1
    for node in nodes([expression]):
        if (total := total + len(node.args)) > _LARGEST_PICKED:
            break
    return total
