"""What the compiler makes of a spec, before any value is chosen."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal, TypeVar

from sympy import Expr, Symbol

from dslpop.language.diagnostics import Diagnostic
from dslpop.language.source import NOWHERE, Span
from dslpop.language.syntax import Spec
from dslpop.model import lambdified
from dslpop.model.algebra import symbol
from dslpop.model.notation import Notation
from dslpop.model.written import WrittenOrder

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
class Guard:
    """What the rates need in order to be defined, as they were written: sympy turns x/x into 1."""

    expression: Expr
    must_be: Literal["nonzero", "positive", "not negative"]
    span: Span = field(default=NOWHERE, compare=False)


@dataclass(frozen=True, eq=False)
class System:
    spec: Spec
    title: str
    states: tuple[Quantity, ...]
    parameters: tuple[Quantity, ...]
    rates: tuple[Expr, ...]
    flows: tuple[Flow, ...]
    lets: Mapping[str, Expr]
    descriptions: Mapping[str, str]
    guards: tuple[Guard, ...]
    # The mean delays of the chains.
    lags: tuple[Guard, ...]
    time: tuple[Expr, Expr] | None
    scenarios: Mapping[str, Mapping[str, Expr]]
    # The parameters that decided the system's shape, with the values they had.
    structural: Mapping[str, Expr]
    warnings: tuple[Diagnostic, ...]
    # The compiler, for the same spec with other settings.
    recompile: Callable[[Spec, Mapping[str, Expr]], "System"]
    written: WrittenOrder = field(default_factory=WrittenOrder, repr=False)
    _made: dict[Hashable, Any] = field(default_factory=dict, repr=False)

    def once(self, key: Hashable, make: Callable[[], T]) -> T:
        """Functions made from the system are kept with it, and so serve every set of values."""
        if key not in self._made:
            self._made[key] = make()
        return self._made[key]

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
    def rhs(self) -> lambdified.Function:
        return lambdified.lambdify(self.rates, self.state_symbols, self.parameter_symbols)

    @cached_property
    def jacobian(self) -> lambdified.Function:
        states = self.state_symbols
        return lambdified.lambdify_jacobian(self.rates, states, states, self.parameter_symbols)
