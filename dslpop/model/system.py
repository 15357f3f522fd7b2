"""What the compiler makes of a spec, before any value is chosen."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal, TypeVar

from sympy import Expr, S, Symbol

from dslpop.language.diagnostics import Diagnostic
from dslpop.language.source import NOWHERE, Span
from dslpop.language.syntax import Spec
from dslpop.model.expressions import lambdified
from dslpop.model.expressions.algebra import TIME, add, multiply, symbol, undelayed
from dslpop.model.expressions.history import delay
from dslpop.model.expressions.notation import Notation
from dslpop.model.expressions.structure import per_capita
from dslpop.model.expressions.written import WrittenOrder
from dslpop.model.kind import Dynamic
from dslpop.numerics.evaluator import nodes, symbols_in

T = TypeVar("T")


@dataclass(frozen=True)
class Quantity:
    """A state or a parameter. `value` is its initial value or its definition, in terms of parameters."""

    name: str
    kind: Literal["species", "var", "memory", "param"]
    value: Expr | None
    range: tuple[Expr, Expr] | None = None
    description: str = ""
    span: Span = NOWHERE


@dataclass(frozen=True)
class Flow:
    """`sources` and `targets` pair a state's name with its coefficient."""

    label: str | None
    sources: tuple[tuple[str, Expr], ...]
    targets: tuple[tuple[str, Expr], ...]
    rate: Expr
    fast: bool = False


@dataclass(frozen=True)
class Event:
    """`trigger` is the time for "at", the period for "every" and the condition for "when".

    It happens `after` so long, unless the condition `unbroken` fails before that. Events that are due together go by
    `priority`, the highest first.
    """

    kind: Literal["at", "every", "when"]
    trigger: Any
    assignments: tuple[tuple[Any, Expr], ...]
    first: Expr | None = None
    last: Expr | None = None
    span: Span = field(default=NOWHERE, compare=False)
    after: Expr | None = None
    unbroken: Any = None
    priority: Expr | None = None
    stops: bool = False

    @property
    def expressions(self) -> list[Any]:
        clauses = self.trigger, self.first, self.last, self.after, self.unbroken, self.priority
        return [*(part for part in clauses if part is not None), *(value for _, value in self.assignments)]


@dataclass(frozen=True)
class Guard:
    """What the rates need in order to be defined, as they were written: sympy turns x/x into 1."""

    expression: Expr
    must_be: Literal["nonzero", "positive", "not negative"]
    span: Span = field(default=NOWHERE, compare=False)


class Keeping:
    _made: dict[Hashable, Any]

    def once(self, key: Hashable, make: Callable[[], T]) -> T:
        """Functions made from a system are kept with it, and so serve every set of values."""
        if key not in self._made:
            self._made[key] = make()
        return self._made[key]


@dataclass(frozen=True, eq=False)
class System(Keeping):
    spec: Spec
    title: str
    states: tuple[Quantity, ...]
    parameters: tuple[Quantity, ...]
    rates: tuple[Expr, ...]
    flows: tuple[Flow, ...]
    lets: Mapping[str, Expr]
    descriptions: Mapping[str, str]
    guards: tuple[Guard, ...]
    # Delays, the means of chains and the periods of events.
    lags: tuple[Guard, ...]
    time: tuple[Expr, Expr] | None
    scenarios: Mapping[str, Mapping[str, Expr]]
    # The parameters that decided the system's shape, with the values they had.
    structural: Mapping[str, Expr]
    warnings: tuple[Diagnostic, ...]
    # The compiler, for the same spec with other settings.
    recompile: Callable[[Spec, Mapping[str, Expr]], "System"]
    events: tuple[Event, ...] = ()
    has_delay: bool = False  # False saves a large model the search for `delays`
    has_varying_delay: bool = False  # as written, so also one of `t` or of a measured series
    # By state: its value before the start, in terms of time and parameters, where that is not its initial value.
    pasts: Mapping[str, Expr] = field(default_factory=dict)
    # The elements of each indexed name.
    arrays: Mapping[str, Sequence[str]] = field(default_factory=dict, repr=False)
    written: WrittenOrder = field(default_factory=WrittenOrder, repr=False)
    discrete: bool = False  # time goes in steps, and `rates` are the next values
    # For each Wiener process, the states that it moves with their factors. Only an ensemble uses these three.
    noise: tuple[tuple[tuple[str, Expr], ...], ...] = ()
    has_draws: bool = False
    has_pairs: bool = False  # whether `mass_action` may meet two of a kind
    # As `recompile`, but it gives a Model, which may stay in loops.
    remodel: Any = field(default=None, repr=False)
    _made: dict[Hashable, Any] = field(default_factory=dict, repr=False)

    @property
    def without_chance(self) -> tuple[str, ...]:
        """What to say of a result that is no ensemble."""
        texts = (
            "the `noise` is left out; only `ensemble` uses it",
            "each draw is taken at its mean; only `ensemble` draws",
        )
        return tuple(text for text, applies in zip(texts, (self.noise, self.has_draws), strict=True) if applies)

    @cached_property
    def quantities(self) -> dict[str, Quantity]:
        return {quantity.name: quantity for quantity in self.parameters + self.states}

    @cached_property
    def state_symbols(self) -> tuple[Symbol, ...]:
        return tuple(symbol(state.name) for state in self.states)

    @cached_property
    def parameter_symbols(self) -> tuple[Symbol, ...]:
        return tuple(symbol(parameter.name) for parameter in self.parameters)

    @cached_property
    def outputs(self) -> dict[str, Expr]:
        """Everything that a run can be asked for."""
        labelled = {flow.label: flow.rate for flow in self.flows if flow.label}
        return {name: symbol(name) for name in self.quantities} | dict(self.lets) | labelled

    @cached_property
    def notation(self) -> Notation:
        return Notation(self.quantities, {state.name for state in self.states}, self.written)

    @cached_property
    def changed(self) -> tuple[str, ...]:
        """The parameters that events change."""
        assigned = {name for event in self.events for name, _ in event.assignments}
        return tuple(parameter.name for parameter in self.parameters if parameter.name in assigned) if assigned else ()

    @cached_property
    def changed_at(self) -> list[int]:
        return [j for j, parameter in enumerate(self.parameters) if parameter.name in self.changed]

    @property
    def run_expressions(self) -> list[Any]:
        return [*self.rates, *self.event_expressions]

    def function(self, expressions: Sequence[Expr]) -> lambdified.Function:
        return lambdified.lambdify(expressions, self.state_symbols, self.parameter_symbols)

    @cached_property
    def event_expressions(self) -> tuple[Any, ...]:
        """With the pasts, as a run needs these too, besides the rates."""
        return (*(part for event in self.events for part in event.expressions), *self.pasts.values())

    @cached_property
    def delays(self) -> tuple[delay, ...]:
        """Each delayed state, wherever it is used."""
        used = (
            [*self.rates, *self.lets.values(), *(flow.rate for flow in self.flows), *self.event_expressions]
            if self.has_delay
            else []
        )
        return tuple(node for node in nodes(used) if isinstance(node, delay))

    @cached_property
    def steady_rates(self) -> tuple[Expr, ...]:
        """What is zero at an equilibrium: the rates where the past equals the present, or the changes in a step."""
        if self.discrete:
            return tuple(map(_change, self.rates, self.state_symbols))
        steady = tuple(map(undelayed, self.rates)) if self.delays else self.rates
        return self.rates if steady == self.rates else steady

    @property
    def is_delayed(self) -> bool:
        return not self.discrete and self.steady_rates is not self.rates

    @cached_property
    def kind(self) -> Dynamic:
        """At any values. Ask this, and do not search the rates: that need not be how it is known."""
        has = {
            Dynamic.EVENTS: bool(self.events),
            Dynamic.FORCED: TIME in symbols_in(*self.rates),
            Dynamic.DELAYED: self.is_delayed,
            Dynamic.DISCRETE: self.discrete,
        }
        return Dynamic(sum(one.value for one in has if has[one]))

    @cached_property
    def rhs(self) -> lambdified.Function:
        return lambdified.lambdify(self.steady_rates, self.state_symbols, self.parameter_symbols)

    @cached_property
    def jacobian(self) -> lambdified.Function:
        states = self.state_symbols
        return lambdified.lambdify_jacobian(self.steady_rates, states, states, self.parameter_symbols)

    @cached_property
    def earlier(self) -> dict[str, tuple[str, int]]:
        """In discrete time, by hidden state: whose earlier value it holds, and how many steps back."""
        hidden = (state.name for state in self.states if self.discrete and state.kind == "memory")
        return {name: (name.rpartition(".")[0], int(name.rpartition(".")[2])) for name in hidden}

    @cached_property
    def steps(self) -> lambdified.Function:
        """In discrete time: the next state, before any event and before a negative species is set to zero."""
        return lambdified.lambdify(self.rates, self.state_symbols, self.parameter_symbols)

    @cached_property
    def step_jacobian(self) -> lambdified.Function:
        states = self.state_symbols
        return lambdified.lambdify_jacobian(self.rates, states, states, self.parameter_symbols)


def _change(step: Expr, x: Symbol) -> Expr:
    """A state that is a factor of its step stays one."""
    growth = per_capita(step, x) if step.is_Mul else None
    return add(step, -x) if growth is None else multiply(x, add(growth, S.NegativeOne))
