"""A system as the engine runs it, with one more state for each parameter that an event changes."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from sympy import S

from dslpop.language.diagnostics import Code, fault
from dslpop.model.expressions import algebra
from dslpop.model.expressions.history import at_trigger, interpolate
from dslpop.model.loops.outline import Outline
from dslpop.model.system import System
from dslpop.numerics.arrays import Array, Flags
from dslpop.numerics.evaluator import nodes, symbols_in
from dslpop.numerics.floats import Floats


def expanded(system: Any) -> Any:
    def build() -> System:
        moved = [replace(system.quantities[name], kind="var") for name in system.changed]
        # Their columns among the parameters stay, under names that nothing uses.
        kept = [
            replace(p, name=f"{p.name}\nat the start") if p.name in system.changed else p for p in system.parameters
        ]
        rates = system.rates + (S.Zero,) * len(moved)
        return replace(system, states=(*system.states, *moved), parameters=tuple(kept), rates=rates, _made={})

    if not system.changed:
        return system
    return system.expanded if isinstance(system, Outline) else system.once("expanded", build)


def recorded(system: System) -> tuple[Any, ...]:
    """What a run writes down: the states, the parameters that events change, the delayed states, and by name the
    `switched_outputs`, which are nan unless the state slides."""
    return (*system.state_symbols, *map(algebra.symbol, system.changed), *system.delays, *switched_outputs(system))


def recorded_rows(system: Any) -> int:
    return system.carried + len(system.delays) if isinstance(system, Outline) else len(recorded(system))


def switched_outputs(system: System) -> dict[str, Any]:
    """What may lie between its two sides while the state slides along a switch: lets, flows, and parts of events."""

    def has_switch(*expressions: Any) -> bool:
        return not symbols_in(*(node for node in nodes(expressions) if node.is_Relational)).isdisjoint(moving)

    def find() -> dict[str, Any]:
        if system.discrete or not (system.flows or system.lets or system.events) or not has_switch(*system.rates):
            return {}
        assigned = nodes(value for event in system.events for _, value in event.assignments)
        choices = (node for node in assigned if node.is_Piecewise and not node.has(at_trigger))
        found = system.outputs | {f"choice\n{k}": node for k, node in enumerate(choices)}
        return {name: value for name, value in found.items() if name not in system.quantities and has_switch(value)}

    moving = (*system.state_symbols, *map(algebra.symbol, system.changed))
    return system.once("switched outputs", find)


def with_changed(system: System, initial: Array, parameters: Array) -> Array:
    """Rows of initial states, and after them the parameters that events change."""
    if not system.changed:
        return initial
    own = parameters[..., system.changed_at]
    return np.hstack([initial, np.broadcast_to(own, (len(initial), len(system.changed_at)))])


def _asked(system: System, parameters: Array, times: list[float], everywhere: bool) -> Iterator[tuple[Any, Array]]:
    """Each measured series, and by time and member where it is read. One inside an `if` counts only `everywhere`."""

    def find() -> list[Any]:
        parts = list(nodes(system.run_expressions))
        guarded = set() if everywhere else set(nodes(node for node in parts if node.is_Piecewise))
        return [node for node in parts if isinstance(node, interpolate) and node not in guarded]

    for node in system.once(("series", everywhere), find) if system.spec.files else ():
        series, time = node.args
        known = {}
        if isinstance(system, System):
            known = dict(zip(system.parameter_symbols, np.array(parameters, ndmin=2).T, strict=True))
        if symbols_in(time) <= {algebra.TIME, *known}:  # else it shows during the run
            yield series, Floats(known | {algebra.TIME: np.array(times)[:, None]}).value(time)


def outside_series(system: System, parameters: Array, start: float, end: float) -> Flags:
    """The members that need a measured series outside its range."""
    outside = np.zeros((2, len(parameters)), bool)
    for series, asked in _asked(system, parameters, [start, end], everywhere=False):
        outside |= (asked < series.times[0]) | (asked > series.times[-1])
    return outside[0] | outside[1]


def uncovered(system: System, parameters: Array, times: list[float], everywhere: bool) -> str | None:
    """What is wrong if a measured series is needed outside its range."""
    for series, asked in _asked(system, parameters, times, everywhere):
        if asked.min() < series.times[0] or asked.max() > series.times[-1]:
            beyond = asked.min() if asked.min() < series.times[0] else asked.max()
            covered = f"t = {series.times[0]:g}..{series.times[-1]:g}"
            return f"`{series.column}` in {series.file} covers {covered}, and t = {beyond:.9g} is outside its range"
    return None


def require_covered(system: System, parameters: Array, start: float, end: float) -> None:
    if problem := uncovered(system, parameters, [start, end], everywhere=False):
        raise fault(Code.BAD_RANGE, problem, hint="choose a time span within it; a series is never extrapolated")
