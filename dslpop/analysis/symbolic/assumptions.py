"""What is taken for granted about each parameter, and the rates in terms of the independent ones."""

from dataclasses import dataclass

from sympy import Expr, S, Symbol

from dslpop.model import values
from dslpop.model.expressions import algebra
from dslpop.model.model import Model
from dslpop.numerics.evaluator import symbols_in


@dataclass(frozen=True)
class Assumption:
    """A sign of 0 means either. `bounds` is a declared range with rational ends."""

    sign: int = 0
    strict: bool = True
    bounds: tuple[Expr, Expr] | None = None


POSITIVE, NOT_NEGATIVE, ANY = Assumption(1), Assumption(1, strict=False), Assumption()


def independent(model: Model) -> algebra.Substitution:
    """Writes out the parameters and initial values that are defined by others."""
    # A value set as `C = l/m` picks a point to look at; it does not tie the two together.
    defined = values.definitions(model.system.quantities, {name: model.exact[name] for name in model.settings})
    put = algebra.Substitution({algebra.symbol(name): model.exact[name] for name in model.system.structural})
    for name in values.derived_order(defined):
        if model.system.quantities[name].kind == "param" and symbols_in(defined[name]):
            put.known[algebra.symbol(name)] = put(defined[name])
    return put


def assumed(model: Model, parameter: Symbol) -> Assumption:
    """The declared range, or else the declared value's sign; without what the present value breaks."""
    quantity = model.system.quantities[algebra.name_of(parameter)]
    now = model.exact[quantity.name]
    present = algebra.sign(now) if algebra.is_constant(now) else None
    if quantity.range and all(end.is_Rational for end in quantity.range):
        low, high = quantity.range
        sign = 1 if low >= 0 else -1 if high <= 0 else 0
        if present is None or algebra.sign(now - low) >= 0 >= algebra.sign(now - high):
            return Assumption(sign, S.Zero not in (low, high), (low, high))
    elif quantity.value is not None and algebra.is_constant(quantity.value):
        sign = algebra.sign(quantity.value) or 1
        if quantity.value is S.Zero and present in (0, 1):
            return NOT_NEGATIVE
    else:
        sign = 1 if quantity.value is None else present or 1
    return Assumption(sign, strict=present != 0) if present in (None, 0, sign) else ANY
