"""The members of a sweep: the values that were given for them, and all that follows from those."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from dslpop.engine.prepare.expansion import require_covered
from dslpop.language.diagnostics import Code, bad_request, fault
from dslpop.model import values
from dslpop.model.checks import broken
from dslpop.model.expressions import algebra
from dslpop.model.loops.stages import INPUTS, STATES, Inexact
from dslpop.model.model import Model
from dslpop.numerics.arrays import Array, Flags
from dslpop.numerics.evaluator import symbols_in
from dslpop.numerics.floats import Floats, to_float

MOST_MEMBERS = 1_000_000_000


def checked(model: Model, given: Mapping[str, Any]) -> dict[str, Array]:
    """One list of numbers for each name, all equally long. A single number serves every member."""
    if not isinstance(given, Mapping) or not given:
        raise bad_request("a sweep needs values to vary", 'as in {"K": [1, 2, 3]}')
    lists = {}
    for key, numbers in given.items():
        name = varied_name(model, key)
        try:
            lists[name] = found = np.array(numbers, float, ndmin=1)
        except (TypeError, ValueError):
            raise bad_request(f"the values of `{name}` must be numbers") from None
        except MemoryError:
            raise bad_request(f"the values of `{name}` are too many for memory") from None
        if found.ndim != 1 or not len(found) or not np.isfinite(found).all():
            raise bad_request(f"the values of `{name}` must be a flat list of finite numbers, and not empty")
        if name in model.species and found.min() < 0:
            raise fault(Code.NEGATIVE_SPECIES, f"species `{name}` cannot start negative, at {found.min():g}")
    count = max(map(len, lists.values()))
    if any(
        len(found) != count and np.ndim(numbers) for found, numbers in zip(lists.values(), given.values(), strict=False)
    ):
        lengths = ", ".join(f"`{name}` has {len(found)}" for name, found in lists.items())
        raise bad_request(f"values are paired member by member, but {lengths}", "for a grid, use np.meshgrid and ravel")
    return {name: np.broadcast_to(found, count) for name, found in lists.items()}


class Grid:
    """Every combination of some lists of values, the last changing fastest. Members are made only when asked for."""

    def __init__(self, model: Model, axes: Sequence[tuple[str, Any]]) -> None:
        self.axes: dict[str, Array] = {}
        for name, numbers in axes:
            if (name := model.settable(name)) in self.axes:
                raise bad_request(f"`{name}` is varied twice")
            self.axes |= checked(model, {name: numbers})
        self.size = math.prod(map(len, self.axes.values()))
        if self.size > MOST_MEMBERS:
            raise bad_request(f"the grid has {self.size:,} members, more than the limit of {MOST_MEMBERS:,}")

    def chunk(self, start: int, stop: int) -> dict[str, Array]:
        places = np.unravel_index(np.arange(start, stop), [len(numbers) for numbers in self.axes.values()])
        return {name: numbers[at] for (name, numbers), at in zip(self.axes.items(), places, strict=True)}


def varied_name(model: Model, name: str) -> str:
    """The name, provided that changing it leaves the system's shape as it is."""
    name = model.settable(name)
    if model.in_loops:
        shapes = model.outline.shapes(name, model.settings)
    else:
        shapes = model.system.structural and not {name, *followers(model, [name])}.isdisjoint(model.system.structural)
    if shapes:
        message = f"`{name}` is structural: it sets a size, an index, a count of stages or a lag, and cannot be varied"
        raise bad_request(message, f"make one run for each value, with --set {name}=...")
    return name


def followers(model: Model, names: Any) -> dict[str, Any]:
    """The definitions of the values that depend on the named ones or on time, each after those it needs."""
    defined = values.definitions(model.system.quantities, model.settings) | dict.fromkeys(names)
    moving = {algebra.TIME, *map(algebra.symbol, names)}
    found = {}
    for name in values.derived_order(defined):
        if not symbols_in(defined[name]).isdisjoint(moving):
            moving.add(algebra.symbol(name))
            found[name] = defined[name]
    return found


def member_values(model: Model, varied: Mapping[str, Array], start: float) -> tuple[Array, Array]:
    """Initial states and parameters, with a row for each member."""
    system, count = model.system, len(next(iter(varied.values())))
    changed = dict(varied)
    following = followers(model, varied)
    needed = set(model.states)
    if np.isnan(model.parameter_vector).any():
        needed.update(map(algebra.name_of, symbols_in(*system.rates, *system.event_expressions) - {algebra.TIME}))
    needed = (needed - following.keys()) | {
        algebra.name_of(x) for x in symbols_in(*following.values()) - {algebra.TIME}
    }
    exact = [model.exact[name] for name in needed - changed.keys() - following.keys()]
    model.require(sorted(map(algebra.name_of, symbols_in(*exact) - {algebra.TIME})))
    fixed = {name: to_float(value) if algebra.is_constant(value) else np.nan for name, value in model.exact.items()}
    if following:
        known = Floats({algebra.symbol(name): np.float64(value) for name, value in (fixed | changed).items()})
        known.known[algebra.TIME] = np.float64(start)
        for name, definition in following.items():
            changed[name] = known.known[algebra.symbol(name)] = known.value(definition)
    tables = []
    for quantities in (system.states, system.parameters):
        table = np.array([[fixed[quantity.name] for quantity in quantities]], float).repeat(count, axis=0)
        for j, quantity in enumerate(quantities):
            if quantity.name in changed:
                table[:, j] = changed[quantity.name]
        tables.append(table)
    return tables[0], tables[1]


def invalid_members(model: Model, initial: Array, parameters: Array) -> Flags:
    """Members that `with_values` would refuse: a value derived from theirs is negative or undefined."""
    system = model.system
    invalid = np.zeros(len(initial), bool)
    if not (initial.min() >= 0 and initial.max() < np.inf):
        species = [state.kind == "species" for state in system.states]
        invalid |= ~np.isfinite(initial).all(axis=1) | (initial[:, species] < 0).any(axis=1)
    for lag in system.lags:
        if symbols_in(lag.expression).issubset(system.parameter_symbols):
            invalid |= broken(
                lag, Floats(dict(zip(system.parameter_symbols, parameters.T, strict=True))).value(lag.expression)
            )
    return invalid


def starts(model: Model, varied: Mapping[str, Array], start: float) -> tuple[Array, Array, Flags]:
    """For runs of `model.outline`: initial states and parameters with a row for each member, and which are invalid."""
    if not model.in_loops:
        initial, parameters = member_values(model, varied, start)
        return initial, parameters, invalid_members(model, initial, parameters)
    outline, count = model.outline, len(next(iter(varied.values())))
    try:
        arrays = outline.values({**model.settings, **varied}, count)
    except Inexact:
        raise bad_request("at some of these values, `mod` or `floor` meets a number past 1e14") from None
    initial = arrays[STATES].T
    invalid = ~np.isfinite(initial).all(axis=1) | (initial[:, outline.is_species[: len(initial.T)]] < 0).any(axis=1)
    for lag in outline.lags:
        invalid |= np.atleast_2d(outline.broken(lag, arrays)).any(axis=0)
    return initial, arrays[INPUTS].T, invalid | outline.has_negative_past(arrays[INPUTS])


def require_series(model: Model, varied: Mapping[str, Array], times: Array) -> None:
    """Refuse measured series that do not cover the times, without a run."""
    if model.system.spec.files:
        require_covered(model.system, member_values(model, varied, times[0])[1], times[0], times[-1])
