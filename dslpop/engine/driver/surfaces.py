"""Where a state stands to the thresholds of its modes, and which way it moves."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

from sympy import Add, Basic, Dummy, Expr

from dslpop.engine.prepare.dynamics import Dynamics, Role
from dslpop.engine.prepare.sliding import Group, alike, drift, gradients, modes_of, sliding
from dslpop.model.expressions import algebra
from dslpop.model.expressions.lambdified import Function, lambdify, lambdify_jacobian
from dslpop.model.system import System
from dslpop.numerics.arrays import Array
from dslpop.numerics.evaluator import symbols_in
from dslpop.numerics.graphs import strong_components

ON = 1e-12  # a state is on a surface within this share of its terms, or of what it moves in the time elapsed
_LARGEST_BLOCK = 4  # of switches that hold each other, in a kernel that serves any of them sliding


class Gauge(NamedTuple):
    """By surface, and then by member or not. `size` is that of the terms which cancel in `level` on the surface."""

    level: Array
    size: Array
    drift: Array
    rates: Array


class Surfaces:
    """Those of a system. Functions take time, the states with the delayed ones and their tolerances, and the inputs."""

    def __init__(self, system: System, dynamics: Dynamics) -> None:
        self._system, self._dynamics, self.modes = system, dynamics, modes_of(dynamics)
        self._gradients = gradients(dynamics)
        self.indices = list(self._gradients)  # of the mode that each surface belongs to
        self.row = {k: j for j, k in enumerate(self.indices)}
        tolerances = [Dummy() for _ in dynamics.states]
        self._leaves = (*dynamics.states, *dynamics.past, *tolerances), dynamics.inputs
        # A species that is held at zero is seen to rise only once it is past its tolerance.
        self._blurred = {dynamics.states[i]: dynamics.states[i] + 2 / ON * tolerances[i] for i in dynamics.floored}
        self._variants: dict[tuple[Group, ...], Dynamics] = {(): dynamics}
        self._gauges: dict[tuple[Group, ...], Function] = {}
        self._reads = (
            {x: self._with_inner(rate) for x, rate in zip(dynamics.states, dynamics.rates, strict=True)}
            if self.indices
            else {}
        )
        # The modes that act on their own surface.
        self.candidates = [
            k for k in self.indices if self.modes[k].role is Role.SWITCH and self.modes[k].symbol in self._moved_by(k)
        ]

    @cached_property
    def _meanings(self) -> dict[Basic, Expr]:
        return {mode.symbol: mode.value for mode in self.modes}

    def _with_inner(self, expression: Expr) -> set[Basic]:
        """Its symbols, and those that its modes are made of."""
        found = new = symbols_in(expression)
        while new := symbols_in(*(self._meanings[x] for x in new if x in self._meanings)) - found:
            found = found | new
        return found

    def _moved_by(self, k: int) -> set[Basic]:
        return set().union(*(self._reads.get(x, ()) for x in self._gradients[k]))

    def variant(self, groups: tuple[Group, ...]) -> Dynamics:
        if groups not in self._variants:
            self._variants[groups] = sliding(self._dynamics, groups)
        return self._variants[groups]

    @cached_property
    def all_groups(self) -> list[Group]:
        """Those that one kernel can serve together, so that a row of patches is not compiled once for each."""
        groups = [group for group in alike(self._dynamics) if group[0][0] in self.candidates]
        place = {self.modes[k].symbol: s for s, group in enumerate(groups) for k, _ in group}
        edges = [{place[x] for x in self._moved_by(group[0][0]) if x in place} for group in groups]
        return groups if all(len(block) <= _LARGEST_BLOCK for block in strong_components(edges)) else []

    def gauge(self, groups: tuple[Group, ...], t: Array, leaves: Array, inputs: Array) -> Gauge:
        if groups not in self._gauges:
            dynamics, slopes = self.variant(groups), self._gradients.values()
            rates = dict(zip(dynamics.states, dynamics.rates, strict=True))
            sizes = [
                Add(*(algebra.function("abs", self._blurred.get(x, x) * d) for x, d in one.items())) for one in slopes
            ]
            drifts = [drift(dynamics, one, rates) for one in slopes]
            self._gauges[groups] = lambdify([*self._levels, *sizes, *drifts, *dynamics.rates], *self._leaves)
        found, count = self._gauges[groups](t, leaves, inputs), len(self.indices)
        return Gauge(found[:count], found[count : 2 * count], found[2 * count : 3 * count], found[3 * count :])

    @cached_property
    def _levels(self) -> Sequence[Expr]:
        plain = algebra.Substitution()
        for mode in self._dynamics.unwatched:
            plain.known[mode.symbol] = plain(mode.value)
        return [plain(self.modes[k].surface) for k in self.indices]

    @cached_property
    def normals(self) -> Function:
        """By surface, its slopes by the states that move, and last by time."""
        moving = {x for gradient in self._gradients.values() for x in gradient}
        variables = [x if x in moving else algebra.symbol(f"unused\n{i}") for i, x in enumerate(self._dynamics.states)]
        return lambdify_jacobian(self._levels, [*variables, algebra.TIME], *self._leaves)

    def first_state(self, k: int) -> int:
        used = self._with_inner(self.modes[k].value)
        return next((i for i, x in enumerate(self._dynamics.states) if x in used), 0)

    @cached_property
    def bouncing(self) -> list[list[int]]:
        """By event: the modes of its condition, whose surfaces it may turn the state back from."""
        found = []
        for event, trigger in zip(self._system.events, self._dynamics.by_role[Role.TRIGGER], strict=True):
            parts = symbols_in(self.modes[trigger].value)
            assigned = {algebra.symbol(name) for name, _ in event.assignments}
            found.append([k for k in self.indices if self.modes[k].symbol in parts and assigned & self._moved_by(k)])
        return found
