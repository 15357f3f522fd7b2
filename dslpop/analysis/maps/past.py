"""A model as it stands once all that happens only once is over."""

from dataclasses import replace
from typing import Any, NamedTuple

from sympy import Expr, S

from dslpop.engine.simulate import simulate
from dslpop.errors import DslpopError
from dslpop.model import values
from dslpop.model.expressions import algebra
from dslpop.model.expressions.algebra import TIME
from dslpop.model.expressions.calculus import Derivatives
from dslpop.model.model import Model
from dslpop.model.system import Event, System
from dslpop.numerics.evaluator import nodes, symbols_in


class Settled(NamedTuple):
    """`model` starts at `time`, where the run then is. It `is_general` if it also holds for other values."""

    model: Model
    time: float
    is_general: bool


def settled(model: Model) -> Settled | None:
    """None if nothing happens only once, or if the run does not get that far."""
    system = model.system
    if system.delays or any(event.after is not None or event.stops for event in system.events):
        return None
    try:
        once = [event for event in system.events if event.kind == "at" or event.last is not None]
        switches = _switches(model)
        if not (once or switches):
            return None
        ends = [model.number(event.trigger if event.kind == "at" else event.last) for event in once]
        (start, end), turns = model.time, [time for time, _ in switches.values()]
        time = max([start, *ends, *turns])
        time = float(-(-time // 1) + bool(turns)) if system.discrete else time
        run = simulate(model, [start, time], rtol=1e-11)
    except DslpopError:
        return None
    settings = {name: values.exact(name, float(f"{run[name][-1]:.12g}")) for name in (*model.states, *system.changed)}
    assigned = [(name, value, event) for event in once for name, value in event.assignments if name in system.changed]
    moving = {TIME, *system.state_symbols, *map(algebra.symbol, system.changed)}
    plain = {
        name: value
        for name, value, event in assigned
        if sum(name == other for other, _, _ in assigned) == 1
        and symbols_in(value).isdisjoint(moving)
        and model.number(value) == run[name][-1]
    }
    # A parameter that is defined by a changed one keeps its value.
    kept = {p.name: model.exact[p.name] for p in system.parameters if p.value and symbols_in(p.value) & moving}
    after = _without(system, once, {test: holds for test, (_, holds) in switches.items()}, values.exact("t", start))
    after = replace(after, time=(values.exact("t", time), values.exact("t", time + end - start)))
    is_general = all(name in plain for name, _, _ in assigned) and not kept
    return Settled(Model.of(after, {**kept, **model.settings, **settings, **plain}), time, is_general)


def _switches(model: Model) -> dict[Any, tuple[float, Any]]:
    """By comparison of the time with a moment: that moment, and whether it holds ever after."""
    system, found = model.system, {}
    fixed = {p for p in system.parameter_symbols if algebra.name_of(p) not in system.changed}
    for test in (node for node in nodes(system.rates) if node.is_Relational and TIME in symbols_in(node)):
        gap = test.lhs - test.rhs
        slope = Derivatives([TIME])(gap).get(TIME, S.Zero)
        is_straight = all(
            node.is_Add or node.is_Mul or node == TIME or TIME not in symbols_in(node) for node in nodes([gap])
        )
        if is_straight and symbols_in(gap) <= fixed | {TIME} and symbols_in(slope) <= fixed and model.number(slope):
            moment = -model.number(algebra.substitute(gap, {TIME: S.Zero})) / model.number(slope)
            found[test] = moment, algebra.compare(test.rel_op, S.One if model.number(slope) > 0 else -S.One, S.Zero)
    return found


def _without(system: System, once: list[Event], outcomes: dict[Any, Any], start: Expr) -> System:
    put = algebra.Substitution(outcomes)
    return replace(
        system,
        rates=tuple(map(put, system.rates)),
        flows=tuple(replace(flow, rate=put(flow.rate)) for flow in system.flows),
        guards=tuple(replace(guard, expression=put(guard.expression)) for guard in system.guards),
        lets={name: put(value) for name, value in system.lets.items()},
        events=tuple(anchored(event, start) for event in system.events if event not in once),
        _made={},
    )


def anchored(event: Event, start: Expr) -> Event:
    """So that it keeps its times in a run that begins later."""
    return replace(event, first=start + event.trigger) if event.kind == "every" and event.first is None else event
