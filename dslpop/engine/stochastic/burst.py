"""The ordinary jumps of a small model, with its states in registers and no branch that chance decides.

It stops before a jump that needs more: one that takes a state near extinction, or any while a rate is negative. Nothing
of that jump is kept, not even the use of its random numbers, so `exact` then takes the very same one.
"""

import math
from collections.abc import Sequence
from functools import reduce
from itertools import accumulate
from typing import Any

from sympy import Expr, S

from dslpop.engine.native.codegen import chance
from dslpop.engine.native.codegen.elementary import plain_log
from dslpop.engine.native.codegen.ir import Array, Cell, Real, Registers
from dslpop.engine.stochastic.path import Path
from dslpop.engine.stochastic.plan import Plan
from dslpop.numerics.evaluator import nodes, symbols_in

FEW = 12  # channels, which are all computed again after each jump
_MOST_OPERANDS = 200


class Burst:
    @staticmethod
    def suits(plan: Plan, weights: Sequence[Expr], changes_vary: bool) -> bool:
        if changes_vary or not 0 < len(plan.channels) <= FEW or len(plan.states) > 2 * FEW:
            return False
        is_small = sum(len(node.args) for node in nodes(weights)) <= _MOST_OPERANDS
        return is_small and symbols_in(*weights) <= {*plan.states, *plan.parameters}

    def __init__(self, plan: Plan) -> None:
        """A state's change is that of the first channel, plus a difference for each that the choice goes past."""
        self._plan, self._count = plan, len(plan.channels)
        rows = [{}, *(dict(channel.changes) for channel in plan.channels)]
        self._moving = sorted({i for row in rows for i in row})
        found = {
            (i, j): rows[j + 1].get(i, S.Zero) - rows[j].get(i, S.Zero)
            for i in self._moving
            for j in range(self._count)
        }
        self._places = [place for place, difference in found.items() if difference != 0]
        self.differences = [found[place] for place in self._places]
        self._falling = {i for row in rows for i, change in row.items() if not change.is_positive}

    def write(self, path: Path, kept_clock: Cell, holding: Array, horizon: Real, last: Real) -> None:
        code, y = path.code, Registers(path.code, path.size)
        for i in range(path.size):
            y[i] = path.y[i]
        differences = dict(zip(self._places, path.evaluate_in_registers("differences", y), strict=True))
        halves = {(i, j): difference * 0.5 for (i, j), difference in differences.items() if j}
        middles, one = {i: differences.get((i, 0), code.real(0.0)) for i in self._moving}, code.real(1.0).text
        for (i, _), half in halves.items():
            middles[i] += half
        guards = {i: self._guard(path, i) for i in sorted(self._falling)}
        t, clock = Cell(code, path.t.value), Cell(code, kept_clock.value)
        counter, left = Cell(code, chance.bits(path.main[0])), Cell(code, code.index(last - path.spent.value))
        with code.repeat() as leave_if:
            values = path.evaluate_in_registers("weights", y)
            for k, condition in enumerate(values[self._count :]):
                leave_if(condition.differs(holding[k]))
            sums = list(accumulate(values[: self._count]))
            leave_if(~((reduce(code.minimum, values[: self._count]) >= 0.0) & (sums[-1] < math.inf)))
            reach = t.value + clock.value / abs(sums[-1])
            leave_if(~(reach < horizon))
            leave_if(left.value < 1)
            choice, after = chance.next_uniform(counter.value)
            # 1 past a channel and else -1. By its sign alone, a choice takes half as long as by a comparison.
            sides = [code.external("llvm.copysign.f64", "double", [one, (choice * sums[-1] - x).text]) for x in sums]
            new: dict[int, Any] = {i: y[i] + middles[i] for i in self._moving}
            for (i, j), half in halves.items():
                new[i] += sides[j - 1] * half
            for i, guard in guards.items():
                leave_if(new[i] < code.minimum(guard, y[i]))
            for i in self._moving:
                y[i] = new[i]
            wait, counter.value = chance.next_uniform(after)
            t.value, clock.value, left.value = reach, -plain_log(code, wait), left.value - 1
        for i in self._moving:
            path.y[i] = y[i]
        path.main[0], kept_clock.value = chance.from_bits(counter.value), clock.value
        path.t.value, path.spent.value = t.value, last - code.real(left.value)

    def _guard(self, path: Path, i: int) -> Real:
        """The least value to which a state can go down with nothing to note."""
        above = path.code.maximum(path.floors[i] + 1.0, path.levels[i])
        return path.code.where(path.is_extant(i), above, 0.0 if self._plan.is_species[i] else -math.inf)
