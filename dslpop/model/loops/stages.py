"""A loop as data: one expression, and for each of its symbols the place that it reads in every turn."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from sympy import Basic, Expr, Symbol

from dslpop.model.expressions import algebra
from dslpop.model.expressions.algebra import TIME
from dslpop.numerics.arrays import Array
from dslpop.numerics.evaluator import symbols_in
from dslpop.numerics.floats import Floats
from dslpop.numerics.rounding import ROUNDING

# The arrays. Inputs are the parameters and all that follows from them alone; sums are those that read states.
STATES, INPUTS, SUMS, RATES, NUMBERS, PAST = "states", "inputs", "sums", "rates", "numbers", "past"
_LARGEST_WHOLE = 1e14  # whose rounding is less than a half


class Unsuited(Exception):
    """The spec has to be written out. The message completes "it is written out, as ..."."""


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

    def turns(self, *expressions: Basic) -> int:
        return max((len(self[leaf].at) for leaf in symbols_in(*expressions) - {TIME}), default=1)

    def reads(self, expression: Basic, *arrays: str) -> bool:
        return any(self[leaf].array in arrays for leaf in self.of(expression))

    def value(self, expression: Basic, arrays: Mapping[str, Array], t: Any = 0.0) -> Any:
        """By turn. The arrays may all have a second axis, of one length or of 1, which `t` and the result share."""
        by_turn = (slice(None), None)[: arrays[INPUTS].ndim]
        read = {leaf: self[leaf] for leaf in self.of(expression)}
        leaves = {x: own.at[by_turn] if own.array == NUMBERS else arrays[own.array][own.at] for x, own in read.items()}
        if self.is_steady(expression):
            return _AsIfExact(leaves).value(expression)
        moving = {x for x, own in read.items() if own.array not in (INPUTS, NUMBERS)}
        return Floats({**leaves, TIME: np.float64(t)}, moving).value(expression)

    def run(self, stages: Iterable[Stage], arrays: Mapping[str, Array], t: Any = 0.0) -> None:
        for (array, at), expression in stages:
            if len(at):
                target, low = arrays[array], at.min()
                values = np.broadcast_to(self.value(expression, arrays, t), (len(at), *target.shape[1:]))
                width = values.size // len(at)
                places = at - low if width == 1 else np.add.outer((at - low) * width, np.arange(width))
                sums = np.bincount(places.ravel(), values.ravel()).reshape(-1, *target.shape[1:])
                with np.errstate(invalid="ignore"):
                    target[low : low + len(sums)] += sums

    def needed(self, sums: Sequence[Stage], expressions: Iterable[Basic]) -> list[Stage]:
        """Those of the sums that the expressions may read, in their order."""

        def stretches(*parts: Basic) -> list[tuple[int, int]]:
            read = (self[leaf] for leaf in symbols_in(*parts) - {TIME})
            return [(at.min(), at.max()) for array, at in read if array == SUMS]

        wanted, found = stretches(*expressions), []
        for stage in reversed(sums):
            first, last = stage.target.at.min(), stage.target.at.max()
            if any(first <= high and low <= last for low, high in wanted):
                found.append(stage)
                wanted += stretches(stage.expression)
        return found[::-1]

    def rewired(
        self,
        sums: Sequence[Stage],
        expressions: Sequence[Any],
        read: Callable[[Column], Any],
        time: Expr,
        allocate: Callable[[int], int],
    ) -> tuple[list[Any], list[Stage]]:
        """The expressions at another time, with `read(column)` for each column for which that is not None.

        With them come the sums that they then need, in new places from `allocate(count)`.
        """
        own = self.needed(sums, expressions)
        leaves = sorted(symbols_in(*expressions, *(stage.expression for stage in own)) - {TIME}, key=str)
        places = [*(stage.target.at for stage in own), *(self[x].at for x in leaves if self[x].array == SUMS)]
        low, high = min((at.min() for at in places), default=0), max((at.max() for at in places), default=-1)
        shift = allocate(high + 1 - low) - low
        others = {x: self.symbol(SUMS, self[x].at + shift) if self[x].array == SUMS else read(self[x]) for x in leaves}
        put = algebra.Substitution({x: other for x, other in others.items() if other is not None} | {TIME: time})
        return list(map(put, expressions)), [Stage(Column(SUMS, at + shift), put(x)) for (_, at), x in own]


class Inexact(ArithmeticError):
    """A whole number is too large for a double to give its remainder."""


class _AsIfExact(Floats):
    """Also where no jump is at stake, rounding is taken out, as when it is written out: 49*(1/49) is 1, sin(pi) 0."""

    _has_rounded = False

    def value(self, expression: Basic) -> Any:
        found = super().value(expression)
        if not expression.args or algebra.is_condition(expression):
            return found
        with np.errstate(invalid="ignore"):
            whole = np.round(found)
            return np.where(np.abs(found - whole) <= ROUNDING * np.abs(whole), whole, found)

    def add(self, terms: list[Any]) -> Any:
        total, size = super().add(terms), super().add(list(map(np.abs, terms)))
        if self._has_rounded and (np.isfinite(size) & (size > _LARGEST_WHOLE)).any():
            raise Inexact
        return np.where((np.abs(total) <= ROUNDING * size) & np.isfinite(size), 0.0, total)

    def function(self, name: str, arguments: list[Any]) -> Any:
        x = arguments[0]
        if name in ("floor", "ceil"):
            if (np.isfinite(x) & (np.abs(x) > _LARGEST_WHOLE)).any():
                raise Inexact
            self._has_rounded = True
        value = super().function(name, arguments)
        if name == "tan":
            value = np.where(np.abs(value * x) * ROUNDING > 1, np.nan, value)
        if name in ("sin", "cos", "tan"):
            return np.where(np.abs(value) < np.minimum(ROUNDING * np.abs(x), 1e-8), 0.0, value)
        return value
