"""The sliders and menus that suit a model."""

import math
from collections.abc import Iterator
from typing import Any

from dslpop.engine.stochastic.plan import method_for
from dslpop.explorer.wish import phase_kind
from dslpop.language.diagnostics import SpecError
from dslpop.model.expressions import algebra
from dslpop.model.model import Model
from dslpop.numerics.floats import to_float
from dslpop.report.figures import style
from dslpop.report.figures.request import declared

_MOST_STATES, _MOST_CONTROLS = 200, 5000


def with_all_values(model: Model) -> tuple[Model, list[str]]:
    """What has no value starts at 1, or at a half if a rate is then undefined. Gives those names too."""
    lacking = [name for name, x in model.system.quantities.items() if x.value is None and name not in model.settings]
    try:
        return (model.with_values(dict.fromkeys(lacking, 1)) if lacking else model), lacking
    except SpecError:
        return model.with_values(dict.fromkeys(lacking, 0.5)), lacking


def settable(model: Model) -> list[str]:
    return [*declared(model)[: _MOST_CONTROLS // 2], *list(model.parameters)[: _MOST_CONTROLS // 2]]


def present(model: Model) -> dict[str, float]:
    exact = ((name, model.exact[name]) for name in settable(model))
    return {name: to_float(value) for name, value in exact if algebra.is_constant(value)}


def described(model: Model) -> dict[str, Any]:
    try:
        method_for(model.system, None)
        why_no_chance = ""
    except SpecError as error:
        why_no_chance = error.diagnostics[0].message
    states = model.states[:_MOST_STATES]
    return {
        "title": model.title,
        "controls": list(_controls(model)),
        "scenarios": model.scenarios,
        "states": states,
        "declared": declared(model)[:_MOST_STATES],
        "labels": [style.name(model, name, 60).replace("\n", " ").replace(r"\$", "$") for name in states],
        "phase": phase_kind(model),
        "whyNoChance": why_no_chance,
    }


def _controls(model: Model) -> Iterator[dict[str, Any]]:
    values = present(model)
    largest = max((abs(values[name]) for name in model.states if name in values), default=0)
    for name, value in values.items():
        quantity, is_whole = model.system.quantities[name], name in model.system.structural
        low, high = model.ranges.get(name) or _sensible(
            value or largest / 2 * (quantity.kind != "param"), quantity.kind == "var", is_whole
        )
        yield {
            "name": name,
            "description": quantity.description,
            "kind": quantity.kind,
            "value": value,
            "low": low,
            "high": high,
            "step": 1 if is_whole else 10.0 ** math.floor(math.log10(max(high - low, 1e-290) / 150)),
            "isWhole": is_whole,
        }


def _sensible(value: float, either_sign: bool, is_whole: bool) -> tuple[float, float]:
    """Up to a round number that is at least twice the value."""
    size = min(max(2 * abs(value), 1e-290), 1e300) if value else 1.0
    power = 10.0 ** math.floor(math.log10(size))
    top = float(f"{power * next(k for k in (1, 2, 3, 5, 10) if k * power >= size * (1 - 1e-9)):.1g}")
    if is_whole:
        return min(1, value), max(top, 10)
    return -top if value < 0 or either_sign else 0.0, top
