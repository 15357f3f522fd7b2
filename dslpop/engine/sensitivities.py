"""Exact derivatives of a trajectory: the variational equations, integrated with the model in machine code."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import sympy
from sympy import Expr, S

from dslpop.engine.batch import Batch, run_batch
from dslpop.engine.members import followers, member_values
from dslpop.engine.options import Options
from dslpop.engine.prepare.tolerances import depths, initial_sizes
from dslpop.model.expressions import algebra
from dslpop.model.expressions.calculus import Derivatives
from dslpop.model.expressions.lambdified import lambdify
from dslpop.model.model import Model
from dslpop.model.system import Quantity, System
from dslpop.numerics.arrays import Array
from dslpop.numerics.evaluator import nodes, symbols_in
from dslpop.numerics.floats import to_float

_MOST_STATES = 400  # beyond which compiling takes longer than differences do
_TANGENT_RTOL, _NUDGE, _MOST_SEGMENT_STEPS = 1e-9, 1e-6, 20_000  # for `flow_slopes`
_SWITCHES = (sympy.Piecewise, sympy.floor, sympy.ceiling, sympy.Min, sympy.Max, sympy.Abs)


def has_switches(expressions: Sequence[Expr]) -> bool:
    return any(isinstance(node, _SWITCHES) for node in nodes(expressions))


def are_exact(system: System, free: int) -> bool:
    """Variational equations miss the jumps that events, delays and switches cause."""
    if system.events or system.delays or len(system.states) * (free + 1) > _MOST_STATES:
        return False
    return system.once("smooth", lambda: not has_switches(system.rates))


class _Equations:
    """Each free value has a weight, the slope by its coordinate, so that all sensitivities are in the states' units."""

    def __init__(
        self, system: System, free: Sequence[str], names: Sequence[str], following: Mapping[str, Expr]
    ) -> None:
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
        self.observed, self.outputs = np.array([place.get(name, -1) for name in names]), None
        if -1 in self.observed:
            outputs = with_slopes([system.outputs[name] for name in names])
            self.outputs = lambdify(outputs, self.system.state_symbols, self.system.parameter_symbols)
        self.identity = np.array([[name == state.name for state in system.states] for name in free], float)


class Slopes(NamedTuple):
    """`courses[0]` is by output and time, and `courses[1 + j]` has its slopes by the j-th chosen value.

    There are none if the run failed, or held a species at zero, of which the equations know nothing.
    """

    courses: Array | None
    batch: Batch  # of the one run: its steps, its status and why it failed


class Sensitivities:
    """The slopes `of` some outputs `by` some parameters and initial values, for a system where they `are_exact`.

    Values that are defined by the chosen ones move with them. Tolerances are set for runs `near` the given values of
    `by`, which by default are the model's. By and of all states, the slopes are the flow's fundamental matrix.
    """

    def __init__(
        self, model: Model, by: Sequence[str], of: Sequence[str], options: Options, near: Array | None = None
    ) -> None:
        system, following, size, start = model.system, followers(model, by), len(model.states), model.time[0]
        key = ("sensitivities", tuple(by), tuple(of), tuple(following.items()))
        self._own = own = system.once(key, lambda: _Equations(system, by, of, following))
        # A run's inputs stand in one row: the states, their slopes, the parameters and the weights.
        inputs = [quantity.name for quantity in (*own.system.states, *own.system.parameters)]
        self._places, self._size, self._count = np.array([inputs.index(name) for name in by]), size, len(by)
        no_slopes = np.zeros(size * len(by))
        if near is None:
            near = np.r_[model.initial_at(start), no_slopes, model.parameter_vector][self._places]
        (initial,), (parameters,) = member_values(model, dict(zip(by, near[:, None], strict=True)), start)
        self._inputs, self._near, self._options = np.r_[initial, no_slopes, parameters, np.ones(len(by))], near, options
        sizes = np.abs(np.nan_to_num(initial))
        of_states = options.rtol * depths(system) * initial_sizes(sizes[None])[0]
        sizes[sizes == 0] = sizes[sizes > 0].min(initial=1)
        of_slopes = options.rtol * np.tile(sizes, len(by))
        self._atol = tuple(np.r_[of_states, of_slopes].tolist()) if options.atol is None else None
        if own.initial:
            self._fixed = np.array([to_float(model.exact[algebra.name_of(x)]) for x in own.fixed])
            self._species = np.array([name in model.species for name in model.states])

    def __call__(self, times: Array, values: Array | None = None, weights: Array | None = None) -> Slopes:
        """A run from `times[0]` at these values of `by`. Each slope comes multiplied by its weight."""
        own, size, count, inputs = self._own, self._size, self._count, self._inputs.copy()
        values, slopes, invalid, split = (
            self._near if values is None else values,
            own.identity,
            None,
            size * (count + 1),
        )
        inputs[self._places] = values
        if own.initial:
            initial = own.initial(times[0], values, self._fixed).reshape(count + 1, -1)
            inputs[:size], slopes = initial[0], initial[1:]
            if not np.isfinite(initial).all() or (initial[0, self._species] < 0).any():
                invalid = np.ones(1, bool)
        if weights is not None:
            inputs[-count:], slopes = weights, slopes * weights[:, None]
        inputs[size:split], parameters = slopes.ravel(), inputs[split:]
        batch = run_batch(
            own.system,
            inputs[None, :split],
            parameters,
            times,
            self._options,
            lanes=False,
            invalid=invalid,
            trial=True,
            atol=self._atol,
        )
        if not batch.all_ok or batch.any_held:
            return Slopes(None, batch)
        shape = count + 1, -1, len(times)
        if own.outputs:
            return Slopes(own.outputs(times, batch.recorded[:, 0], parameters).reshape(shape), batch)
        return Slopes(batch.recorded.reshape(shape).take(own.observed, 1), batch)


def _with_tangents(system: System) -> System:
    """After the states, a tangent vector for each of them."""
    states, derivatives = system.state_symbols, Derivatives(system.state_symbols)
    added = [[Quantity(f"{x.name}\nby {j}", "var", None) for x in system.states] for j in range(len(states))]
    rates = list(system.rates)
    for own in added:
        moves = {x: algebra.symbol(slope.name) for x, slope in zip(states, own, strict=True)}
        rates += [sympy.Add(*(d * moves[x] for x, d in derivatives(rate).items())) for rate in system.rates]
    return replace(system, states=(*system.states, *chain(*added)), rates=tuple(rates), lets={}, flows=(), _made={})


def flow_slopes(
    system: System, starts: Array, parameters: Array, duration: float, sizes: Array, since: float = 0.0
) -> tuple[Array, float]:
    """For each row of `starts`: how the state after `duration` moves when each state moves by its entry in `sizes`.

    They are nan where a run fails. Also their error, as a share of the largest. They come from the variational
    equations where those are exact, and else from differences, which also see the effect of a jump.
    """
    count, n = starts.shape
    times, moves = np.array([since, since + duration]), sizes[:, :, None] * np.eye(n)
    if are_exact(system, n):
        options = Options(rtol=_TANGENT_RTOL, max_steps=_MOST_SEGMENT_STEPS)
        largest = np.abs(sizes).max(axis=0)
        atol = tuple((_TANGENT_RTOL * np.r_[depths(system) * largest, np.tile(1e-2 * largest, n)]).tolist())
        rows, tangents = (
            np.hstack([starts, moves.reshape(count, -1)]),
            system.once("tangents", lambda: _with_tangents(system)),
        )
        batch = run_batch(tangents, rows, parameters, times, options, atol=atol)
        if not batch.any_held:
            return batch.completed[n:, :, -1].T.reshape(count, n, n).transpose(0, 2, 1), 100 * _TANGENT_RTOL
    rows = starts[:, None] + _NUDGE * np.hstack([moves, -moves])
    rows = np.where([state.kind == "species" for state in system.states], rows.clip(0), rows)
    taken = np.einsum("kii->ki", rows[:, :n] - rows[:, n:]) / sizes
    options = Options(rtol=_NUDGE**2, max_steps=_MOST_SEGMENT_STEPS)
    ends = run_batch(system, rows.reshape(-1, n), parameters, times, options, pace=None if since else 1.0).completed[
        :n, :, -1
    ]
    ends = ends.T.reshape(count, 2, n, n)
    return ((ends[:, 0] - ends[:, 1]) / taken[:, :, None]).transpose(0, 2, 1), 100 * _NUDGE
