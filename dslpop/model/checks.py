"""What can be wrong or doubtful about a system at particular values."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from sympy import Add, Expr, Mul

from dslpop.language.diagnostics import Code, Collector, Diagnostic
from dslpop.language.source import NOWHERE, Span
from dslpop.model.expressions import algebra
from dslpop.model.system import Guard, Quantity, System
from dslpop.numerics.evaluator import symbols_in
from dslpop.numerics.floats import Floats

_TRIAL_STATES = 64
_FAILURES = {
    "nonzero": "a division by zero",
    "positive": "the logarithm of a number that is not positive",
    "not negative": "a root of a negative number",
}


def broken(guard: Guard, value: Any) -> Any:
    return value == 0 if guard.must_be == "nonzero" else value <= 0 if guard.must_be == "positive" else value < 0


def check_defined(system: System, values: Mapping[str, Expr]) -> None:
    """Refuse values that leave a rate undefined in every state."""
    fixed = set(system.parameter_symbols)
    guards = system.once("fixed guards", lambda: [g for g in system.guards if symbols_in(g.expression) <= fixed])
    if not (guards or system.lags):
        return
    known = algebra.Substitution({algebra.symbol(p.name): values[p.name] for p in system.parameters})
    errors = Collector()

    def fails(guard: Guard) -> bool:
        try:
            value = known(guard.expression)
        except algebra.Undefined as error:
            return not isinstance(error, algebra.TooLarge)
        return algebra.is_constant(value) and broken(guard, algebra.sign(value))

    for lag in filter(fails, system.lags):
        errors.add(Code.BAD_CHAIN, f"this length of time must be {lag.must_be}", lag.span)
    errors.raise_if_any()
    for guard in filter(fails, guards):
        errors.add(Code.UNDEFINED, f"at these values, this is {_FAILURES[guard.must_be]}", guard.span)
    errors.raise_if_any()


def outside_range(name: str, value: float, bounds: tuple[float, float], span: Span = NOWHERE) -> Iterator[Diagnostic]:
    if not bounds[0] <= value <= bounds[1]:
        message = f"{name} = {value:g} is outside its range {bounds[0]:g}..{bounds[1]:g}"
        yield Diagnostic(Code.OUT_OF_RANGE, message, span)


def driven_below_zero(system: System, parameters: Any, span: tuple[float, float]) -> Iterator[Diagnostic]:
    for state in falling_at_zero(system, parameters, span):
        message = f"the rate of `{state.name}` can be negative at {state.name} = 0, which drives it below zero"
        hint = "make its losses vanish with it, or declare it with `var`; a simulation holds it at zero"
        yield Diagnostic(Code.BELOW_ZERO, message, state.span, hint)


def falling_at_zero(system: System, parameters: Any, span: tuple[float, float]) -> Iterator[Quantity]:
    """Species whose rate is negative at zero. Each rests on a state where that was seen."""
    random = np.random.default_rng(0)
    leaves: dict[Any, Any] = dict(zip(system.parameter_symbols, np.nan_to_num(parameters, nan=1.0), strict=True))
    leaves[algebra.TIME] = random.uniform(*span, _TRIAL_STATES)
    for state, x in zip(system.states, system.state_symbols, strict=True):
        sign = random.choice([-1, 1], _TRIAL_STATES) if state.kind == "var" else 1
        leaves[x] = sign * 10 ** random.uniform(-3, 3, _TRIAL_STATES)
    for state, x, rate in zip(system.states, system.state_symbols, system.rates, strict=True):
        if state.kind != "species" or all(x in Mul.make_args(term) for term in Add.make_args(rate)):
            continue
        past = {node: np.roll(leaves[node.args[0]], 1) for node in system.delays}
        at_zero = Floats({leaf: leaves[leaf] for leaf in symbols_in(rate)} | past | {x: np.float64(0)})
        terms = np.broadcast_arrays(*map(at_zero.value, Add.make_args(rate)))
        with np.errstate(all="ignore"):
            negative = np.any(sum(terms) < -1e-9 * sum(np.abs(terms)))
        if negative:
            yield state
