"""Discrete time, with the step that the other commands take, but with its draws."""

from collections.abc import Sequence
from typing import Any

from dslpop.engine.native.codegen.ir import Real
from dslpop.engine.prepare.steps import step_of
from dslpop.engine.stochastic.agenda import Agenda
from dslpop.engine.stochastic.path import TINY, Path
from dslpop.engine.stochastic.plan import Plan


class Steps:
    def __init__(self, plan: Plan, agenda: Agenda) -> None:
        step = step_of(plan.system, allow_negative=False)
        self._count = len(step.carried)
        # The flags of the events are carried along with the states, so they come right after those.
        self.leaves = [*step.carried[len(plan.states) :], step.inputs[-1]]
        self.lists: dict[str, Sequence[Any]] = {
            "step": step.results[: self._count],
            "beginning": (step.beginning or step.carried)[: self._count],
        }

    def begin(self, path: Path) -> None:
        self._path = path
        for k, _ in enumerate(self.leaves[:-1]):
            path.y[path.size + k] = 0.0
        path.y[self._count] = path.t.value
        self._take(path.evaluate("beginning"))

    def advance(self, horizon: Real, edge: Real) -> None:
        path = self._path
        values = path.evaluate("step")
        path.t.value += 1.0
        path.spent.value += 1.0
        self._take(values)

    def _take(self, values: Any) -> None:
        path, code = self._path, self._path.code
        for i in code.span(0, path.size):
            path.require_finite(values[i])
        with code.when(~path.has_ended):
            for i in code.span(0, path.size):
                underflows = (path.y[i] > 0.0) & (path.y[i] < 1e-250) & (values[i] >= 0.0) & (values[i] < TINY)
                path.set(i, code.where(underflows, TINY, values[i]))
        for k in code.span(path.size, self._count):
            path.y[k] = values[k]
