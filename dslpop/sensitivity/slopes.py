"""Slopes of expressions at a point, and the chain rule for values that are defined by others.

Columns go by `System.quantities`: the parameters, and then the states. A slope that does not exist is nan.
"""

from collections.abc import Sequence

import numpy as np
from sympy import Expr

from dslpop.engine.sensitivities import has_switches
from dslpop.model import values
from dslpop.model.expressions import algebra
from dslpop.model.expressions.lambdified import lambdify, lambdify_jacobian
from dslpop.model.model import Model
from dslpop.numerics.arrays import Array
from dslpop.numerics.floats import Floats

_NUDGE, _SAME = 1e-10, 1e-5


def point_of(model: Model, state: Array | None = None) -> Array:
    """With the initial state, unless another is given."""
    if state is None:
        known = Floats(dict.fromkeys(leaves(model), np.float64(np.nan)) | {algebra.TIME: np.float64(model.time[0])})
        state = np.array([known.value(model.exact[name]) for name in model.states], float)
    return np.r_[model.parameter_vector, state]


def leaves(model: Model) -> list[Expr]:
    return list(map(algebra.symbol, model.system.quantities))


@np.errstate(all="ignore")
def slopes_at(model: Model, expressions: Sequence[Expr], point: Array, t: float = 0.0) -> tuple[Array, Array]:
    """The values, and a row of slopes for each."""
    symbols = leaves(model)
    value, jacobian = lambdify(expressions, symbols, ()), lambdify_jacobian(expressions, symbols, symbols, ())
    here, found = value(t, point, ()), jacobian(t, point, ())
    found[np.isinf(found)] = np.nan
    # At a corner or a jump those are one side's, so both sides get a look.
    for j, name in enumerate(model.system.quantities if has_switches(expressions) else ()):
        size = abs(point[j]) or 1.0
        for side in (1,) if name in model.species and not point[j] else (1, -1):
            moved = point + side * _NUDGE * size * (np.arange(len(point)) == j)
            scale = _SAME * (np.abs(found[:, j]) * size + np.abs(here) + _SAME * np.nansum(np.abs(found * point), 1))
            bend, jump = np.abs(jacobian(t, moved, ())[:, j] - found[:, j]) * size, np.abs(value(t, moved, ()) - here)
            found[np.fmax(bend, jump) > scale, j] = np.nan
    return here, found


def product(a: Array, b: Array) -> Array:
    """`a @ b`, where a slope that does not exist is harmless if it meets a zero."""
    unknown = 1.0 * np.isnan(a) @ (b != 0) + 1.0 * (a != 0) @ np.isnan(b)
    return np.where(unknown > 0, np.nan, np.nan_to_num(a) @ np.nan_to_num(b))


def moves(model: Model, names: Sequence[str]) -> Array:
    """A column for each name: how all parameters and initial values move with it, as they would by --set."""
    order = list(model.system.quantities)
    found = (np.array(order)[:, None] == np.array(names, str)).astype(float)
    defined = values.definitions(model.system.quantities, model.settings)
    if derived := values.derived_order(defined):
        rows = slopes_at(model, [defined[name] for name in derived], point_of(model), model.time[0])[1]
        for i, row in zip(map(order.index, derived), rows, strict=True):
            found[i] += product(row, found)
    return found


def sizes(model: Model, names: Sequence[str]) -> Array:
    """What a change in each is measured by: its own size, or 1 if it is zero."""
    point = dict(zip(model.system.quantities, point_of(model), strict=True))
    return np.array([abs(point[name]) or 1.0 for name in names])
