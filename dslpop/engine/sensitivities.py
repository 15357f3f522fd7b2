"""Exact derivatives of a trajectory: the variational equations, integrated with the model in machine code."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import sympy
from sympy import Expr, S

from dslpop.engine.driver import records as R
from dslpop.engine.driver.driver import Batch
from dslpop.engine.driver.integrators import Engine, Variant
from dslpop.engine.members import followers, member_values
from dslpop.engine.options import Options
from dslpop.model.expressions import algebra
from dslpop.model.expressions.calculus import Derivatives
from dslpop.model.expressions.lambdified import lambdify
from dslpop.model.model import Model
from dslpop.model.system import Quantity, System
from dslpop.numerics.arrays import Array
from dslpop.numerics.evaluator import nodes, symbols_in
from dslpop.numerics.floats import to_float

_MOST_STATES = 400  # beyond which compiling takes longer than differences do
_SWITCHES = (sympy.Piecewise, sympy.floor, sympy.ceiling, sympy.Min, sympy.Max, sympy.Abs)
_ONLY_MEMBER = np.zeros(1)


def are_exact(system: System, free: int) -> bool:
    """Variational equations miss the jumps that events, delays and switches cause."""
    if system.events or system.delays or len(system.states) * (free + 1) > _MOST_STATES:
        return False
    return system.once("smooth", lambda: not any(isinstance(node, _SWITCHES) for node in nodes(system.rates)))


class _Equations:
    """Each free value has a weight, the slope by its coordinate, so that all sensitivities are in the states' units."""

    def __init__(self, system: System, free: Sequence[str], names: Sequence[str], following: Mapping[str, Any]) -> None:
        unknown, states = list(map(algebra.symbol, free)), system.state_symbols
        # The line break makes names that no spec can have.
        weights = [Quantity(f"weight\n{j}", "param", None) for j in range(len(free))]
        added = [[Quantity(f"{x.name}\nby {j}", "var", None) for x in system.states] for j in range(len(free))]
        defined: dict[Any, Expr] = {}
        for name, definition in following.items():
            defined[algebra.symbol(name)] = algebra.substitute(definition, defined)
        derivatives, of_values = Derivatives([*states, *unknown]), Derivatives(unknown)
        put = algebra.Substitution({x: value for x, value in defined.items() if x not in states})

        def with_slopes(expressions: Sequence[Expr]) -> list[Expr]:
            found = list(map(put, expressions))
            gradients = list(map(derivatives, found))
            for p, weight, own in zip(unknown, weights, added, strict=True):
                moves = {p: algebra.symbol(weight.name)}
                moves |= {x: algebra.symbol(slope.name) for x, slope in zip(states, own, strict=True)}
                found += [sympy.Add(*(d * moves[x] for x, d in g.items() if x in moves)) for g in gradients]
            return found

        self.system = replace(
            system,
            states=(*system.states, *(slope for own in added for slope in own)),
            parameters=(*system.parameters, *weights),
            rates=tuple(with_slopes(system.rates)),
            _made={},
        )
        # Where the initial state and its slopes are not simply the free values and the identity.
        self.initial = None
        if not defined.keys().isdisjoint(states):
            initial = [defined.get(x, x) for x in states]
            initial += [of_values(x).get(p, S.Zero) for p in unknown for x in list(initial)]
            self.fixed = sorted(symbols_in(*initial) - {algebra.TIME, *unknown}, key=str)
            self.initial = lambdify(initial, unknown, self.fixed)
        place = {state.name: i for i, state in enumerate(system.states)}
        self.observed, self.outputs = [place.get(name, -1) for name in names], None
        if -1 in self.observed:
            outputs = with_slopes([system.outputs[name] for name in names])
            self.outputs = lambdify(outputs, self.system.state_symbols, self.system.parameter_symbols)
        self.identity = np.array([[name == state.name for state in system.states] for name in free], float)
        self.is_state = self.identity.any(axis=1)
        self.states = [place[name] for name in free if name in place]
        column = {p.name: j for j, p in enumerate(system.parameters)}
        self.parameters = [column[name] for name in free if name in column]


class Sensitivities:
    def __init__(
        self, model: Model, free: Sequence[str], guess: Array, names: Sequence[str], times: Array, options: Options
    ) -> None:
        following, size = followers(model, free), len(model.states)
        key = ("sensitivities", tuple(free), tuple(names), tuple(following.items()))
        self._own = own = model.system.once(key, lambda: _Equations(model.system, free, names, following))
        self._engine, self._times, self._shape = Engine.of(own.system, options), times, (len(free) + 1, -1, len(times))
        initial, parameters = member_values(model, dict(zip(free, guess[:, None], strict=True)), times[0])
        padded = np.hstack([initial, np.zeros((1, size * len(free)))]), np.hstack([parameters, guess[None]])
        self._template = self._engine.rows(options, times[0], times[-1], *padded)
        layout = self._engine.layout
        self._y = np.arange(layout.y.start, layout.y.start + size)
        self._slopes = slice(layout.y.start + size, layout.y.stop)
        self._weights = slice(layout.parameters.stop - len(free), layout.parameters.stop)
        self._places = np.empty(len(free), int)
        self._places[own.is_state] = layout.y.start + np.array(own.states, int)
        self._places[~own.is_state] = layout.parameters.start + np.array(own.parameters, int)
        sizes = np.abs(np.nan_to_num(initial[0]))
        sizes[sizes == 0] = sizes[sizes > 0].min(initial=1)
        self._template[0, layout.atol][size:] = options.rtol * np.tile(sizes, len(free))
        if own.initial:
            self._fixed = np.array([to_float(model.exact[algebra.name_of(x)]) for x in own.fixed])
            self._species = np.array([name in model.species for name in model.states])

    def __call__(self, values: Array, weights: Array) -> tuple[Array | None, float]:
        """The outputs and then their slopes, by name and time; and the steps taken.

        There are none if the run fails, or holds a species at zero, of which the equations know nothing.
        """
        own, engine, times, rows = self._own, self._engine, self._times, self._template.copy()
        row, slopes = rows[0], own.identity
        row[self._places], row[self._weights] = values, weights
        if own.initial:
            initial = own.initial(times[0], values, self._fixed).reshape(len(values) + 1, -1)
            row[self._y], slopes = initial[0], initial[1:]
            if not np.isfinite(initial).all() or (initial[0, self._species] < 0).any():
                return None, 0
        row[self._slopes] = (slopes * weights[:, None]).ravel()
        out = np.empty((engine.outputs, 1, len(times)))
        if not engine.needs_driver:
            engine.kernel(Variant(), False).advance(rows, _ONLY_MEMBER, times, out)
        if row[R.STATUS] != R.Status.DONE:
            Batch(engine, rows, times, out, None).run()
        held = engine.dynamics.floored and np.isfinite(row[engine.layout.held_since]).any()
        steps = row.item(R.STEPS)
        if row[R.STATUS] != R.Status.DONE or held:
            return None, steps
        if own.outputs:
            return own.outputs(times, out[:, 0], row[engine.layout.parameters]).reshape(self._shape), steps
        return out.reshape(self._shape)[:, own.observed], steps
