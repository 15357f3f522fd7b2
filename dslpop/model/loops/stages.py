"""A loop as data: one expression, and for each of its symbols the place that it reads in every turn."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
from sympy import Basic, Expr, Symbol

from dslpop.model.expressions import algebra
from dslpop.model.expressions.algebra import TIME
from dslpop.numerics.arrays import Array
from dslpop.numerics.evaluator import symbols_in
from dslpop.numerics.floats import Floats

# The arrays. Inputs are the parameters and all that follows from them alone; sums are those that read states.
STATES, INPUTS, SUMS, RATES, NUMBERS = "states", "inputs", "sums", "rates", "numbers"
_ROUNDING = 2e-15
_LARGEST_WHOLE = 1e14  # whose rounding is less than a half


class Column(NamedTuple):
    """`at` has a place for each turn, or one for all. Of NUMBERS, it has the values themselves."""

    array: str
    at: Any


class Stage(NamedTuple):
    """In each turn it adds the expression's value to a place."""

    target: Column
    expression: Expr


class Columns(dict[Basic, Column]):
    """By symbol. Two that read the same places are one, so that `x[i]` is a factor wherever it stands."""

    def __init__(self, known: "Columns | None" = None) -> None:
        super().__init__(known or {})
        self._alike: dict[tuple[Any, ...], list[Basic]] = (
            {key: [*own] for key, own in known._alike.items()} if known else {}
        )

    def symbol(self, array: str, at: Any) -> Any:
        at = np.atleast_1d(at)
        at = at[:1] if len(at) > 1 and at[0] == at[-1] and (at == at[0]).all() else at
        alike = self._alike.setdefault((array, len(at), at[:: 1 + len(at) // 16].tobytes()), [])
        for leaf in alike:
            if np.array_equal(self[leaf].at, at):
                return leaf
        alike.append(leaf := Symbol(f"\n{len(self)}"))  # no name of a user's has a line break
        self[leaf] = Column(array, at)
        return leaf

    def of(self, expression: Basic) -> list[Any]:
        return sorted(symbols_in(expression) - {TIME}, key=lambda leaf: leaf.name)

    def taken(self, expression: Any, turns: Any) -> Any:
        """The expression for another loop, whose turns are these of its own."""
        own = (leaf for leaf in self.of(expression) if len(self[leaf].at) != 1)
        return algebra.substitute(expression, {x: self.symbol(self[x].array, self[x].at[turns]) for x in own})

    def is_steady(self, expression: Basic) -> bool:
        return all(leaf != TIME and self[leaf].array in (INPUTS, NUMBERS) for leaf in symbols_in(expression))

    def value(self, expression: Basic, arrays: Mapping[str, Array], t: float = 0.0) -> Any:
        read = {leaf: self[leaf] for leaf in self.of(expression)}
        leaves = {x: own.at if own.array == NUMBERS else arrays[own.array][own.at] for x, own in read.items()}
        kind = _AsIfExact if self.is_steady(expression) else Floats
        return kind({**leaves, TIME: np.float64(t)}).value(expression)

    def run(self, stages: Iterable[Stage], arrays: Mapping[str, Array], t: float = 0.0) -> None:
        for (array, at), expression in stages:
            if len(at):
                values, low = np.broadcast_to(self.value(expression, arrays, t), at.shape), at.min()
                sums = np.bincount(at - low, values)
                with np.errstate(invalid="ignore"):
                    arrays[array][low : low + len(sums)] += sums


class Inexact(ArithmeticError):
    """A whole number is too large for a double to give its remainder."""


class _AsIfExact(Floats):
    """What differs by rounding alone is equal, as when it is written out: floor(49*(1/49)) is 1, and sin(pi) is 0."""

    _has_rounded = False

    def add(self, terms: list[Any]) -> Any:
        total, size = super().add(terms), super().add(list(map(np.abs, terms)))
        if self._has_rounded and (np.isfinite(size) & (size > _LARGEST_WHOLE)).any():
            raise Inexact
        return np.where((np.abs(total) <= _ROUNDING * size) & np.isfinite(size), 0.0, total)

    def function(self, name: str, arguments: list[Any]) -> Any:
        x = arguments[0]
        if name in ("floor", "ceil"):
            if (np.isfinite(x) & (np.abs(x) > _LARGEST_WHOLE)).any():
                raise Inexact
            self._has_rounded, arguments = True, [_snapped(x, np.round(x))]
        value = super().function(name, arguments)
        if name == "tan":
            value = np.where(np.abs(value * x) * _ROUNDING > 1, np.nan, value)
        if name in ("sin", "cos", "tan"):
            return np.where(np.abs(value) < np.minimum(_ROUNDING * np.abs(x), 1e-8), 0.0, value)
        return value

    def compare(self, relation: str, left: Any, right: Any) -> Any:
        return super().compare(relation, _snapped(left, right), right)


def _snapped(value: Any, near: Any) -> Any:
    return np.where(np.abs(value - near) <= _ROUNDING * np.abs(near), near, value)
