"""A model at its present values, in the form that the steps of the analysis share."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from sympy import Expr, S, Symbol

from dslpop.analysis.stability.polynomial_jacobian import PolynomialJacobian
from dslpop.language.diagnostics import Code, fault
from dslpop.model.checks import broken
from dslpop.model.expressions import algebra
from dslpop.model.expressions.structure import per_capita
from dslpop.model.kind import Dynamic
from dslpop.model.model import Model
from dslpop.model.system import Guard
from dslpop.numerics import balls
from dslpop.numerics.arrays import Array, Flags
from dslpop.numerics.balls import Ball
from dslpop.numerics.evaluator import FUNCTION_NAMES, nodes, symbols_in
from dslpop.numerics.floats import to_float

_AT_THE_END = 1e-12  # of a range, relatively: rounding


class Point(Protocol):
    def balls(self, bits: int) -> list[Ball]:
        """The coordinates, to that many bits if they can be had. An absent species is exactly zero."""


@dataclass(frozen=True)
class Total:
    """A weighted sum of states that never changes, and its value at the start if that is known.

    One that is `only_here` would change at any other value, as a sum of shares does unless it is 1.
    """

    weights: dict[int, Expr]
    value: Expr | None
    only_here: bool = False


def _is_additive(node: Expr, known: set[Symbol]) -> bool:
    if node.is_Add or node.is_Mul or node.is_Pow:
        return all(_is_additive(part, known) for part in ([node.base] if node.is_Pow else node.args))
    return node in known or FUNCTION_NAMES.get(type(node)) == "exp" or bool(node.is_Number and node >= 0)


def _values(model: Model) -> algebra.Substitution:
    return algebra.Substitution({p: model.exact[algebra.name_of(p)] for p in model.system.parameter_symbols})


@dataclass(frozen=True)
class Problem:
    """`rates` and `guards` have the values of the parameters put in."""

    model: Model
    rates: tuple[Expr, ...]
    guards: tuple[Guard, ...]
    totals: tuple[Total, ...] = ()

    @staticmethod
    def of(model: Model) -> "Problem":
        system = model.system
        put = _values(model)

        def valued(expression: Expr, what: str, span: Any) -> Expr:
            try:
                return put(expression)
            except algebra.Undefined as error:
                raise fault(Code.UNDEFINED, f"at these values, {what} holds {error}", span) from None

        rates = [
            valued(r, f"the rate of `{x.name}`", x.span)
            for x, r in zip(system.states, system.steady_rates, strict=True)
        ]
        guards = [
            Guard(valued(algebra.undelayed(g.expression) if system.delays else g.expression, "this", g.span), g.must_be)
            for g in system.guards
        ]
        return Problem(model, tuple(rates), tuple(g for g in guards if not algebra.is_constant(g.expression)))

    @property
    def symbols(self) -> tuple[Symbol, ...]:
        return self.model.system.state_symbols

    @property
    def size(self) -> int:
        return len(self.rates)

    @cached_property
    def species(self) -> list[int]:
        return [i for i, state in enumerate(self.model.system.states) if state.kind == "species"]

    @cached_property
    def valued(self) -> algebra.Substitution:
        """Puts the values of the parameters into an expression."""
        return _values(self.model)

    @cached_property
    def nonnegative(self) -> list[int]:
        """The species, and the stages of chains that remember something made of them without subtraction."""
        found = list(self.species)
        known = {self.symbols[i] for i in found}
        for i, state in enumerate(self.model.system.states):
            source = self.model.system.rates[i] if self.model.system.discrete else state.value
            if state.kind == "memory" and _is_additive(self.valued(source), known):
                found.append(i)
                known.add(self.symbols[i])
        return found

    @cached_property
    def is_smooth(self) -> bool:
        corners = ("min", "max", "abs", "floor", "ceil")
        return not any(n.is_Piecewise or FUNCTION_NAMES.get(type(n)) in corners for n in nodes(self.rates))

    @cached_property
    def is_species(self) -> Flags:
        return np.isin(np.arange(self.size), self.species)

    @cached_property
    def is_nonnegative(self) -> Flags:
        return np.isin(np.arange(self.size), self.nonnegative)

    @cached_property
    def is_proportional(self) -> Flags:
        """By state: whether it is a factor of its own rate."""
        pairs = zip(self.full_rates, self.symbols, strict=True)
        return np.array([per_capita(rate, x) is not None for rate, x in pairs])

    @cached_property
    def kind(self) -> Dynamic:
        """The system's, less a forcing that these values switch off."""
        kind = self.model.system.kind
        return (
            kind if Dynamic.FORCED in kind and algebra.TIME in symbols_in(*self.full_rates) else kind & ~Dynamic.FORCED
        )

    @cached_property
    def missing(self) -> list[str]:
        """The parameters that the rates need, but that have no value."""
        return sorted(map(algebra.name_of, symbols_in(*self.full_rates) - {algebra.TIME, *self.symbols}))

    @cached_property
    def full_rates(self) -> tuple[Expr, ...]:
        """With their delays. In `rates` the past equals the present, as it does at an equilibrium."""
        system = self.model.system
        return tuple(map(self.valued, system.rates)) if system.is_delayed else self.rates

    @cached_property
    def start(self) -> Array | None:
        """The initial state, if the spec gives all of it."""
        known = not symbols_in(*(self.model.exact[name] for name in self.model.states)) - {algebra.TIME}
        return self.model.initial if known else None

    @cached_property
    def bounds(self) -> Array:
        """By state, the ends of its declared range."""
        return np.array([self.model.ranges.get(name, (-np.inf, np.inf)) for name in self.model.states]).T

    def is_in_range(self, y: Array) -> Flags:
        slack = _AT_THE_END * np.abs(np.nan_to_num(y))
        return ((y + slack >= self.bounds[0]) & (y - slack <= self.bounds[1])).all(axis=-1)

    @cached_property
    def fixed_totals(self) -> list[Total]:
        return [total for total in self.totals if total.value is not None]

    def sum_of(self, total: Total) -> Expr:
        return algebra.add(*(weight * self.symbols[i] for i, weight in total.weights.items()))

    @cached_property
    def equations(self) -> list[Expr]:
        """What is zero at an equilibrium on the initial state's totals."""
        return [*self.rates, *(self.sum_of(total) - total.value for total in self.fixed_totals)]

    @cached_property
    def total_matrix(self) -> tuple[Array, Array]:
        matrix = np.zeros((len(self.fixed_totals), self.size))
        for row, total in zip(matrix, self.fixed_totals, strict=True):
            row[list(total.weights)] = list(map(to_float, total.weights.values()))
        return matrix, np.array([to_float(total.value) for total in self.fixed_totals])

    @cached_property
    def parameters(self) -> Array:
        # One without a value is not needed here, or is multiplied by zero.
        return np.nan_to_num(self.model.parameter_vector, nan=1.0)

    @cached_property
    def polynomial_jacobian(self) -> PolynomialJacobian | None:
        return PolynomialJacobian.of(self.rates, self.symbols)

    def rhs(self, y: Any) -> Array:
        return self.model.system.rhs(0.0, y, self.parameters)

    def jacobian(self, y: Any) -> Array:
        return self.model.system.jacobian(0.0, y, self.parameters)

    def is_defined(self, point: Sequence[Ball], guards: Sequence[Guard] | None = None) -> bool:
        value = balls.at(self.symbols, point)
        value.known[algebra.TIME] = balls.constant(S.Zero)
        return not any(broken(g, balls.sign(value(g.expression))) for g in (self.guards if guards is None else guards))

    def named(self, values: Sequence[float] | Array) -> dict[str, float]:
        return dict(zip(self.model.states, map(float, values), strict=True))

    def text(self, expression: Any) -> str:
        return self.model.system.notation.text(expression)
