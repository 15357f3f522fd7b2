"""A model with one or two parameters left open, each on an axis from 0 to 1."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np
from sympy import Expr

from dslpop.analysis.equilibria.conserved import relations
from dslpop.analysis.problem import Problem
from dslpop.analysis.structure.levels import with_totals
from dslpop.engine import members
from dslpop.language.diagnostics import SpecError, bad_request
from dslpop.model.expressions import algebra
from dslpop.model.expressions.lambdified import lambdify
from dslpop.model.kind import Dynamic
from dslpop.model.model import Model
from dslpop.numerics.arrays import Array
from dslpop.numerics.budget import Budget, OutOfBudget
from dslpop.numerics.evaluator import symbols_in

MOST_STATES = 210
_DECADES = 25  # a positive range with a larger ratio of its ends is taken in logarithms
_FINEST = 1e-12  # of the range: the least scale that an axis through zero resolves
OFF_CENTRE = 0.4871  # round values are often special ones


@dataclass(frozen=True)
class Axis:
    """With a `unit`, an axis through zero is linear up to that size and logarithmic beyond it."""

    name: str
    low: float
    high: float
    unit: float = 0.0

    @staticmethod
    def of(model: Model, name: str, bounds: Any) -> "Axis":
        name = members.varied_name(model, name)
        if name in model.states:
            raise bad_request(f"`{name}` is a state, not a parameter", "to vary an initial value, make it a parameter")
        if bounds is None and name not in model.ranges:
            raise bad_request(f"`{name}` has no declared range", f"give one, as in --vary {name}=0.1..10")
        try:
            low, high = map(float, model.ranges[name] if bounds is None else bounds)
        except (TypeError, ValueError):
            raise bad_request(f"the range of `{name}` must be two numbers") from None
        if not (math.isfinite(high - low) and high - low > 1e-12 * max(abs(low), abs(high))):
            raise bad_request(
                f"the range {low:g}..{high:g} of `{name}` is empty", "it goes from a smaller number to a larger"
            )
        return Axis(name, low, high)

    @property
    def logarithmic(self) -> bool:
        return self.low > 0 and self.high > _DECADES * self.low

    def resolving(self, values: Iterable[float]) -> "Axis":
        """The axis on which these values are not lost beside zero, as 1 is in 0..1e6."""
        span = self.high - self.low
        least = min((abs(value) for value in values if abs(value) > _FINEST * span), default=span)
        return replace(self, unit=least) if self.low <= 0 <= self.high and span > 100 * least else self

    @cached_property
    def _stretched(self) -> tuple[float, float]:
        return math.asinh(self.low / self.unit), math.asinh(self.high / self.unit)

    def value(self, q: Any) -> Any:
        if self.logarithmic:
            return self.low ** (1 - q) * self.high**q
        if self.unit:
            low, high = self._stretched
            return self.unit * np.sinh(low * (1 - q) + high * q)
        return self.low * (1 - q) + self.high * q

    def place(self, value: Any) -> Any:
        if self.logarithmic:
            return (np.log(value) - math.log(self.low)) / (math.log(self.high) - math.log(self.low))
        if self.unit:
            low, high = self._stretched
            return (np.arcsinh(value / self.unit) - low) / (high - low)
        return (value - self.low) / (self.high - self.low)

    def reported(self, q: float) -> float:
        """The value, without the rounding that would make 1e-17 of zero or miss an end of the range."""
        if q <= 0 or q >= 1:
            return self.low if q <= 0 else self.high
        is_zero = self.low < 0 < self.high and abs(q - self.place(0.0)) < 1e-11
        return 0.0 if is_zero else float(self.value(q))


class Family:
    def __init__(self, model: Model, axes: Sequence[Axis]) -> None:
        if len(model.states) > MOST_STATES:
            raise bad_request(
                f"a diagram is for {MOST_STATES} states at most, and this model has {len(model.states):,}"
            )
        self.axes, self.system = list(axes), model.system
        self.symbols = [algebra.symbol(axis.name) for axis in axes]
        self.given = model
        self.middle = middle = self._first_defined()
        self.model = model = middle.model
        model.require(middle.missing)
        if len(axes) > 1 and (unserved := middle.kind & ~Dynamic.DELAYED):
            raise bad_request(f"{unserved.reason}, so it has no map of two parameters", "vary one at a time")
        self._fixed = middle.parameters
        # Everything in terms of the open parameters alone.
        self.put = algebra.Substitution(
            {algebra.symbol(name): value for name, value in model.exact.items() if name not in model.states}
        )
        self.put.known |= {symbol: symbol for symbol in self.symbols}
        moving: dict[str, Expr] = {axis.name: symbol for axis, symbol in zip(axes, self.symbols, strict=True)}
        for name, definition in members.followers(model, list(moving)).items():
            moving[name] = self.put(definition)
            if name not in model.states:
                self.put.known[algebra.symbol(name)] = moving[name]
        self._columns = [j for j, p in enumerate(self.system.parameters) if p.name in moving]
        self._moving = lambdify([moving[self.system.parameters[j].name] for j in self._columns], (), self.symbols)
        names = [p.name for p in self.system.parameters]
        is_plain = sorted(names[j] for j in self._columns) == sorted(axis.name for axis in axes)
        self._own_columns = [names.index(axis.name) for axis in axes] if is_plain else []  # saves calling `_moving`
        self._start = [moving.get(name, model.exact[name]) for name in model.states]
        self.rates = list(map(self.put, self.system.steady_rates))
        self._check_totals()

    def _first_defined(self) -> Problem:
        """The model may be undefined on a part of the range."""
        errors = []
        for place in (OFF_CENTRE, 0.9787, 0.0213):
            try:
                return self.problem_at([place] * len(self.axes))
            except SpecError as error:
                errors.append(error)
        raise errors[0]

    def _check_totals(self) -> None:
        totals, changes = self.middle.totals, self.system.steady_rates if self.system.discrete else self.system.rates
        self.weights: list[dict[int, Fraction]] = relations(list(map(self.put, changes)), Budget(10)) if totals else []
        self.weights += [dict.fromkeys(total.weights, Fraction(1)) for total in totals if total.only_here]
        if len(self.weights) < len(totals):
            raise bad_request(
                "the weights of a conserved total change with the varied parameter, which a diagram cannot follow",
                "use the total to remove one state",
            )
        needed = symbols_in(*(self._start[i] for weights in self.weights for i in weights))
        self.model.require(sorted(map(algebra.name_of, needed - {*self.symbols, algebra.TIME})))

    @property
    def totals(self) -> list[Expr]:
        """Each conserved sum less its value."""
        x = self.system.state_symbols
        return [
            algebra.add(*(algebra.rational(w) * (x[i] - self._start[i]) for i, w in ws.items())) for ws in self.weights
        ]

    def model_at(self, q: Sequence[float]) -> Model:
        return self.given.with_values(
            {axis.name: float(axis.value(place)) for axis, place in zip(self.axes, q, strict=True)}
        )

    def problem_at(self, q: Sequence[float]) -> Problem:
        problem = Problem.of(self.model_at(q))
        try:
            return with_totals(problem, Budget(3))
        except OutOfBudget:
            return problem

    def _open(self, q: Any) -> Array:
        return np.array([axis.value(place) for axis, place in zip(self.axes, q, strict=True)])

    def parameters(self, q: Any) -> Array:
        values = self._fixed.copy()
        if self._own_columns:
            for column, axis, place in zip(self._own_columns, self.axes, q, strict=True):
                values[column] = axis.value(place)
        else:
            values[self._columns] = self._moving(0.0, np.empty(0), self._open(q))
        return values

    @cached_property
    def _start_function(self) -> Any:
        counted = {i for weights in self.weights for i in weights}
        start = [value if i in counted else algebra.rational(Fraction(0)) for i, value in enumerate(self._start)]
        return lambdify(start, (), self.symbols)

    def start(self, q: Any) -> Array:
        """The initial values of the states in conserved totals, and zero for the others."""
        return self._start_function(self.model.time[0], np.empty(0), self._open(q))

    def total_matrix(self, q: Any) -> tuple[Array, Array]:
        matrix = np.zeros((len(self.weights), len(self.rates)))
        for row, weights in zip(matrix, self.weights, strict=True):
            row[list(weights)] = list(map(float, weights.values()))
        return matrix, matrix @ self.start(q) if self.weights else np.empty(0)

    def rhs(self, y: Array, parameters: Array) -> Array:
        return self.system.rhs(0.0, y, parameters)

    def along(self, k: int, others: Sequence[float]) -> "Family":
        """The family in one of the parameters, with the rest fixed at these places."""
        return Family(self.model_at(others), [self.axes[k]])
