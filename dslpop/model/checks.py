"""What can be wrong or doubtful about a system at particular values."""

from collections.abc import Iterable, Iterator, Mapping

from sympy import Expr

from dslpop.language.diagnostics import Code, Collector, Diagnostic, SpecError, fault
from dslpop.language.source import NOWHERE, Span
from dslpop.model.expressions import algebra
from dslpop.model.system import Guard, System
from dslpop.numerics.arrays import Array, Flags
from dslpop.numerics.evaluator import symbols_in

_FAILURES = {
    "nonzero": "a division by zero",
    "positive": "the logarithm of a number that is not positive",
    "not negative": "a root of a negative number",
}


def broken(guard: Guard, value: float | Array) -> bool | Flags:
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
        return algebra.is_constant(value) and bool(broken(guard, algebra.sign(value)))

    for lag in filter(fails, system.lags):
        with errors:
            raise bad_length(lag)
    errors.raise_if_any()
    for guard in filter(fails, guards):
        with errors:
            raise undefined(guard)
    errors.raise_if_any()


def bad_length(lag: Guard) -> SpecError:
    return fault(Code.BAD_CHAIN, f"this length of time must be {lag.must_be}", lag.span)


def undefined(guard: Guard) -> SpecError:
    return fault(Code.UNDEFINED, f"at these values, this is {_FAILURES[guard.must_be]}", guard.span)


def negative_start(name: str, value: float, span: Span) -> SpecError:
    message = f"species `{name}` cannot start negative, at {value:g}"
    return fault(Code.NEGATIVE_SPECIES, message, span, "declare it with `var` if it can take either sign")


def outside_range(name: str, value: float, bounds: tuple[float, float], span: Span = NOWHERE) -> Iterator[Diagnostic]:
    if not bounds[0] <= value <= bounds[1]:
        message = f"{name} = {value:g} is outside its range {bounds[0]:g}..{bounds[1]:g}"
        yield Diagnostic(Code.OUT_OF_RANGE, message, span)


def falling(name: str, span: Span, hint: str = "") -> Diagnostic:
    message = f"the rate of `{name}` can be negative at {name} = 0, which drives it below zero"
    hint = hint or "make its losses vanish with it, or declare it with `var`; a simulation holds it at zero"
    return Diagnostic(Code.BELOW_ZERO, message, span, hint)


def driven_below_zero(system: System, names: Iterable[str]) -> Iterator[Diagnostic]:
    for state in map(system.quantities.__getitem__, names):
        hint = ""
        leaving = (flow.rate for flow in system.flows if any(name == state.name for name, _ in flow.sources))
        if (rate := next((rate for rate in leaving if rate in system.parameter_symbols), None)) is not None:
            own = system.notation.text(rate * algebra.symbol(state.name))
            hint = f"a flow's rate is for the whole population: if this one is for each individual, write {own}"
        yield falling(state.name, state.span, hint)
