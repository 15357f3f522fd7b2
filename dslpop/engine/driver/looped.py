"""The engine of a model that stays in loops. Making it raises Unsuited if the model has to be written out."""

from collections.abc import Sequence
from functools import cached_property
from types import SimpleNamespace
from typing import Any

import numpy as np
from sympy import Expr

from dslpop.engine.driver.integrators import Engine
from dslpop.engine.prepare.dynamics import Dynamics
from dslpop.engine.prepare.loops import events
from dslpop.engine.prepare.loops.dynamics import looped_dynamics
from dslpop.engine.prepare.loops.logarithms import LEAST_UNIT, in_logarithms
from dslpop.engine.prepare.loops.shares import deciding_exponents, is_linear_when_rare
from dslpop.engine.prepare.schedule import switch_times
from dslpop.model.expressions.lambdified import Function
from dslpop.numerics.arrays import Array, Flags

_CORNERS = (
    "in a model this large the corners of `min`, `max` and `abs` are left to the control of the error, and one that "
    "is passed only briefly may be missed; compare with a smaller rtol"
)
_TOO_RARE = "fall below 1e-190, where a model this large does not compute their logarithm, or their ratio to others"


class LoopEngine(Engine):
    system: Any

    def _prepare(self, system: Any, steep: tuple[Expr, ...]) -> None:
        key = self.allow_negative, steep, self.method.adaptive
        self.dynamics, locked = system.once(("dynamics", *key), lambda: looped_dynamics(system, *key))
        self.is_species, self._lengths = system.is_species, system.delayed.lengths
        self.exponents = tuple(dict.fromkeys(deciding_exponents(system)))
        self._timed, self.has_corners = locked.timed, locked.is_rough
        self.may_be_seeded = len(self.dynamics.proportional) < self.is_species.sum()
        self.notices = (_CORNERS,) * self.has_corners

    def _in_logarithms(self, dynamics: Dynamics) -> Dynamics:
        return in_logarithms(dynamics)

    def _of_parameters(self, expressions: Sequence[Expr]) -> Function:
        return self.system.function(expressions)

    def are_steep(self, parameters: Array) -> Flags:
        """In all their turns."""
        firsts = np.cumsum([0, *map(self.system.columns.turns, self.exponents[:-1])])
        return np.logical_and.reduceat(super().are_steep(parameters), firsts, axis=-1)

    def switch_times(self, parameters: Array, start: float, end: float) -> tuple[Array, Any]:
        """Each turn is searched as a member of a sweep is."""
        columns, found = self.system.columns, []
        used = np.unique(np.r_[0:0, *(columns[x].at for one in self.scheduled for x in columns.of(one))])
        kinds = [row[used].tobytes() for row in parameters]
        members = dict(zip(kinds, parameters, strict=True))
        for inputs in members.values():
            tables = []
            for expression in self.scheduled:
                leaves, turns = columns.of(expression), columns.turns(expression)
                cases = np.reshape([np.broadcast_to(inputs[columns[x].at], turns) for x in leaves], (-1, turns)).T
                tables.append(switch_times([expression], leaves, cases, start, end)[0].ravel())
            found.append(np.unique(np.concatenate(tables)))
        longest, rank = max(map(len, found)), {kind: k for k, kind in enumerate(members)}
        table = np.array([np.pad(own, (0, longest - len(own)), "edge") for own in found])
        return table, np.array([rank[kind] for kind in kinds])

    def doubts_about(self, lineage: int, unit: float) -> list[str]:
        states, proportional = self.dynamics.units[lineage][0], self.dynamics.proportional
        if unit >= LEAST_UNIT or self.system.once(
            ("linear", states, proportional), lambda: is_linear_when_rare(self.system, states, proportional)
        ):
            return []
        return [f"`{self.system.states[states[0]].name}` and those that go with it {_TOO_RARE}"]

    def before_the_start(self, rows: Array) -> Array:
        return events.before_the_start(self.system, rows[:, self.layout.y].T, rows[:, self.own_parameters].T).T

    @cached_property
    def event_functions(self) -> events.LoopEventFunctions:
        return events.LoopEventFunctions(self.system)

    @cached_property
    def surfaces(self) -> Any:
        """There are none to slide along."""
        return SimpleNamespace(candidates=[], bouncing=[[] for _ in self.system.events])
