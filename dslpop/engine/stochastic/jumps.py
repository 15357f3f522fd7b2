"""What the channels do to the states, for the two methods that count individuals."""

from collections.abc import Iterator, Sequence
from itertools import accumulate
from typing import Any

from dslpop.engine.native.codegen.ir import Index, Real, Table
from dslpop.engine.stochastic.path import Path
from dslpop.engine.stochastic.plan import Plan
from dslpop.model.expressions.algebra import TIME
from dslpop.numerics.evaluator import symbols_in


class Jumps:
    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._pairs = [pair for channel in plan.channels for pair in channel.changes]
        self.sizes: Sequence[Any] = [size for _, size in self._pairs]
        self.vary = not symbols_in(*self.sizes).isdisjoint({TIME, *plan.states})

    def begin(self, path: Path) -> None:
        code, plan = path.code, self._plan
        self._path, self._sizes = path, path.evaluate("changes")
        self._starts = Table(code, [0, *accumulate(len(channel.changes) for channel in plan.channels)])
        self._states = Table(code, [i for i, _ in self._pairs])

    def refresh(self) -> None:
        if self.vary:
            self._path.evaluate("changes", self._sizes)

    def of(self, j: Index) -> Iterator[tuple[Index, Real]]:
        """A loop over the states that a channel changes, and by how much."""
        for k in self._path.code.loop(self._starts[j], self._starts[j + 1]):
            yield self._states[k], self._sizes[k]
