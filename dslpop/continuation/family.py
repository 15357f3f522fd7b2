"""A model with one or two parameters left open, each on an axis from 0 to 1."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np
from sympy import Expr

from dslpop.analysis.budget import Budget, OutOfBudget
from dslpop.analysis.conserved import relations, with_totals
from dslpop.analysis.problem import Problem
from dslpop.engine import members
from dslpop.language.diagnostics import bad_request
from dslpop.model import algebra
from dslpop.model.evaluator import symbols_in
from dslpop.model.lambdified import lambdify, mend_jacobian
from dslpop.model.model import Array, Model

MOST_STATES = 210
_DECADES = 25  # a positive range with a larger ratio of its ends is taken in logarithms


@dataclass(frozen=True)
class Axis:
    name: str
    low: float
    high: float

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

    def value(self, q: Any) -> Any:
        return self.low * (self.high / self.low) ** q if self.logarithmic else self.low * (1 - q) + self.high * q

    def place(self, value: Any) -> Any:
        if self.logarithmic:
            return np.log(value / self.low) / math.log(self.high / self.low)
        return (value - self.low) / (self.high - self.low)


class Family:
    def __init__(self, model: Model, axes: Sequence[Axis]) -> None:
        if len(model.states) > MOST_STATES:
            raise bad_request(
                f"a diagram is for {MOST_STATES} states at most, and this model has {len(model.states):,}"
            )
        self.axes, self.system = list(axes), model.system
        self.symbols = [algebra.symbol(axis.name) for axis in axes]
        self.given = model
        self.model = model = self.model_at([0.4871] * len(axes))
        middle = Problem.of(model)
        model.require(middle.missing)
        if middle.depends_on_time:
            raise bad_request("the model depends on time, so it has no equilibria to follow")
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
        self._start = [moving.get(name, model.exact[name]) for name in model.states]
        self.rates = list(map(self.put, self.system.rates))
        self._check_totals()

    def _check_totals(self) -> None:
        totals = self.problem_at([0.4871] * len(self.axes)).totals
        self.weights: list[dict[int, Fraction]] = relations(self.rates, Budget(10)) if totals else []
        if len(self.weights) < len(totals):
            raise bad_request(
                "the weights of a conserved total change with the varied parameter, which a diagram cannot follow",
                "use the total to remove one state",
            )
        self.model.require(
            sorted(
                {
                    algebra.name_of(x)
                    for w in self.weights
                    for i in w
                    for x in symbols_in(self._start[i]) - {*self.symbols, algebra.TIME}
                }
            )
        )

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
        if len(self._columns) == len(self.axes) == 1:
            values[self._columns[0]] = self.axes[0].value(q[0])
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
        matrix = np.array([[float(w.get(i, 0)) for i in range(len(self.rates))] for w in self.weights]).reshape(
            -1, len(self.rates)
        )
        return matrix, matrix @ self.start(q) if self.weights else np.empty(0)

    def rhs(self, y: Array, parameters: Array) -> Array:
        return self.system.rhs(0.0, y, parameters)

    def jacobian(self, y: Array, parameters: Array) -> Array:
        matrix = self.system.jacobian(0.0, y, parameters)
        return matrix if np.isfinite(matrix).all() else mend_jacobian(matrix, lambda x: self.rhs(x, parameters), y)

    def along(self, k: int, others: Sequence[float]) -> "Family":
        """The family in one of the parameters, with the rest fixed at these places."""
        return Family(self.model_at(others), [self.axes[k]])
