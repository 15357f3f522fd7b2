"""The values of parameters and initial states: what users may give, and what follows from it."""

import math
import numbers
from collections.abc import Mapping
from decimal import Decimal
from fractions import Fraction
from graphlib import CycleError, TopologicalSorter
from typing import Any

import numpy as np
import sympy
from sympy import Expr

from dslpop.language.diagnostics import Code, Collector, bad_request, fault
from dslpop.language.source import NOWHERE
from dslpop.model.checks import negative_start
from dslpop.model.expressions import algebra
from dslpop.model.expressions.sizes import Sizes
from dslpop.model.system import Quantity, System
from dslpop.numerics.evaluator import symbols_in
from dslpop.numerics.floats import to_float

DEFAULT_TIME = (0.0, 100.0)


def exact(name: str, value: Any) -> Expr:
    """A user's number as an exact one. A float means the decimal that it prints as: 0.1 is 1/10."""
    if isinstance(value, np.ndarray | np.floating) and value.ndim == 0 and value.dtype.kind in "fiu":
        value = Decimal(str(value))  # a float32 prints as 0.1 too
    try:
        if isinstance(value, sympy.Expr) and not value.is_Float:
            finite = not algebra.is_constant(value) or math.isfinite(to_float(value))
        elif isinstance(value, numbers.Rational):
            value, finite = sympy.Rational(int(value.numerator), int(value.denominator)), math.isfinite(value)
        elif finite := isinstance(value, numbers.Real | Decimal) and math.isfinite(value):
            value = algebra.rational(Fraction(repr(float(value))))
    except (OverflowError, TypeError):
        finite = False
    if not finite:
        raise bad_request(f"the value of `{name}` must be a finite number, not {value!r:.40}")
    return value


def definitions(quantities: Mapping[str, Quantity], settings: Mapping[str, Expr]) -> dict[str, Expr | None]:
    return {name: quantity.value for name, quantity in quantities.items()} | dict(settings)


def derived_order(defined: Mapping[str, Expr | None]) -> list[str]:
    """The names whose values follow from others, each after those that it needs."""
    needs = {
        name: sorted(algebra.name_of(leaf) for leaf in symbols_in(value) - {algebra.TIME})
        for name, value in defined.items()
        if value is not None and not value.is_Number
    }
    try:
        return [name for name in TopologicalSorter(needs).static_order() if name in needs]
    except CycleError as error:
        circle = " -> ".join(reversed(error.args[1]))
        raise fault(Code.CIRCULAR, f"these values are defined by each other: {circle}") from None


def resolve(system: System, settings: Mapping[str, Expr]) -> dict[str, Expr]:
    """Each value as far as it is known: a constant, or else an expression of what has no value or of time."""
    defined = definitions(system.quantities, settings)
    values = {name: algebra.symbol(name) if value is None else value for name, value in defined.items()}
    errors = Collector()
    if order := derived_order(defined):
        known = algebra.Substitution({algebra.symbol(name): value for name, value in values.items() if value.is_Number})
        sizes = Sizes()
        for name in order:
            try:
                value = sizes.within_limits(known(values[name]), system.quantities[name].span)
                if value is sympy.nan:
                    raise algebra.Undefined("undefined in the branch that its `if` takes")
                values[name] = known.known[algebra.symbol(name)] = value
            except algebra.Undefined as error:
                values[name] = algebra.symbol(name)
                # A chain over 1/x with x starting at 0 can still be analysed.
                if system.quantities[name].kind != "memory":
                    code = Code.LIMIT if isinstance(error, algebra.TooLarge) else Code.UNDEFINED
                    errors.add(code, f"the value of `{name}` is {error}", system.quantities[name].span)
    for state in system.states:
        value = values[state.name]
        if state.kind == "species" and algebra.is_constant(value) and to_float(value) < 0:
            with errors:
                raise negative_start(state.name, to_float(value), NOWHERE if state.name in settings else state.span)
    errors.raise_if_any()
    return values
