"""Events in SBML's terms: each is a condition that turns true.

What SBML has no form for is done by helpers: events that run before the model's own and keep notes in parameters.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

from sympy import Expr, Rational, S

from dslpop.exchange.sbml.write.order import Order
from dslpop.language.diagnostics import Code, fault
from dslpop.model import values
from dslpop.model.expressions import algebra
from dslpop.model.expressions.history import at_trigger
from dslpop.model.model import Model
from dslpop.model.system import Event
from dslpop.numerics.evaluator import nodes, symbols_in

# As in a simulation: 3*0.1 is not past `until 0.3`.
_SLACK = Rational(1, 10**9)


@dataclass
class SbmlEvent:
    condition: Any
    assigned: dict[str, Expr] = field(default_factory=dict)
    at_start: bool = False
    delay: Expr | None = None
    priority: Expr | None = None
    persistent: bool = True
    values_from_trigger: bool = False


class Events:
    """`events` are the model's own, perhaps with lets by name. `fresh` makes a new name."""

    def __init__(self, model: Model, events: tuple[Event, ...], fresh: Callable[[str], str]) -> None:
        self._model, self._fresh = model, fresh
        self._order = Order(model.system.events)
        self.parameters: dict[str, tuple[int, str]] = {}  # the helpers' notes, each with its first value and meaning
        self._helpers: list[SbmlEvent] = []
        self._gated, self._closing = self._gate(events)
        mains = [self._main(k, event) for k, event in enumerate(events)]
        ranks = self._order.priorities(events, always=bool(self._helpers))
        for main, rank in zip(mains, ranks, strict=True):
            main.priority = rank
            main.values_from_trigger |= rank is None and main.delay is None  # the same then, and most widely read
        for k, helper in enumerate(self._helpers, 1):
            helper.priority = S(2 * len(events) + k)
        self.all = [*mains, *self._helpers]
        if self._gated:
            self.all.append(SbmlEvent(_is_set(self._busy), {self._busy: S.Zero}, priority=S.NegativeOne))

    def _parameter(self, wanted: str, text: str, value: int = 0) -> str:
        name = self._fresh(wanted)
        self.parameters[name] = value, text
        return name

    def _gate(self, events: tuple[Event, ...]) -> tuple[dict[int, Any], dict[str, Expr]]:
        """Triggers that stand still until all events of an instant have run, and the assignments that hold them."""
        if not (held := self._order.held):
            return {}, {}
        self._busy = self._parameter("events_running", "whether events of this instant have begun to run")
        busy, gated, closing = _is_set(self._busy), {}, {self._busy: S.One}
        for k in held:
            name = self._parameter(f"event{k + 1}_held", "whether its trigger held before those")
            free = algebra.logic("and", algebra.logic("not", busy), events[k].trigger)
            gated[k] = algebra.logic("or", algebra.logic("and", busy, _is_set(name)), free)
            closing[name] = algebra.choose(gated[k], S.One, S.Zero)
        return gated, closing

    def _main(self, k: int, event: Event) -> SbmlEvent:
        own = self._model.system.events[k]
        if event.stops:
            raise fault(Code.UNSUPPORTED, "SBML has no form for `stop`", own.span, "remove it, or export to Python")
        main = self._trigger(k, event)
        counting = main.assigned
        first = replace(main, assigned={})  # the helper that acts as soon as the event is set off
        main.delay, main.assigned = event.after, dict(event.assignments)
        for name, value in own.assignments:
            if name in self._model.species and self._model.signs.can_be_negative(value):
                main.assigned[name] = algebra.function("max", main.assigned[name], S.Zero)
        self._take_values(k, main, first)
        if own.kind == "when" and own.unbroken == own.trigger:
            main.persistent = False
        elif event.unbroken is not None:
            self._watch(k, event.unbroken, main, first)
        (first if first.assigned or main.delay is not None else main).assigned.update(counting)
        self._helpers += [first] if first.assigned else []
        if self._order.turns_held(k):
            if main.delay is not None and main.values_from_trigger:  # the gate needs the values of the later time
                self._helpers.append(replace(main, assigned=self._closing, values_from_trigger=False))
            else:
                main.assigned |= self._closing
        return main

    def _trigger(self, k: int, event: Event) -> SbmlEvent:
        """For `every`, with the assignment that counts the periods."""
        own, start = self._model.system.events[k], self._model.time[0]
        if event.kind == "when":
            return SbmlEvent(self._gated.get(k, event.trigger))
        if event.kind == "at":
            condition = algebra.compare(">=", algebra.TIME, event.trigger)
            return SbmlEvent(condition, at_start=self._value(own.trigger) == start)
        missed = -1.0 if own.first is None else (start - self._value(own.first)) / self._value(own.trigger)
        count = math.ceil(missed - float(_SLACK)) if 0 < missed < math.inf else 0
        name, period = self._parameter(f"event{k + 1}_count", "periods so far", count), event.trigger
        due = (values.exact("t", start) + period if event.first is None else event.first) + algebra.symbol(
            name
        ) * period
        condition = algebra.compare(">=", algebra.TIME, due)
        if event.last is not None:
            condition = algebra.logic("and", condition, algebra.compare("<=", due, event.last + _SLACK * period))
        return SbmlEvent(condition, {name: algebra.symbol(name) + 1}, abs(missed - count) <= float(_SLACK))

    def _value(self, expression: Expr) -> float:
        return math.nan if self._model.unvalued([expression]) else self._model.number(expression)

    def _take_values(self, k: int, main: SbmlEvent, first: SbmlEvent) -> None:
        """An SBML event takes all its values at its trigger, or none."""
        system = self._model.system
        noted = [node for node in nodes(main.assigned.values()) if isinstance(node, at_trigger)]
        if not noted:
            return
        own = [value for _, value in system.events[k].assignments]
        steady = {algebra.symbol(name) for name in self._model.parameters if name not in system.changed}
        if all(_outside_at_trigger(value) <= steady for value in own):
            main.values_from_trigger = True
            notes = {node: node.args[0] for node in noted}
        else:
            self._require_single(
                k, "`at_trigger` beside values of the later time", "put `at_trigger` around each value"
            )
            names = {node: self._parameter(f"event{k + 1}_note", "a value at its trigger") for node in noted}
            first.assigned |= {name: node.args[0] for node, name in names.items()}
            notes = {node: algebra.symbol(name) for node, name in names.items()}
        main.assigned = {name: algebra.substitute(value, notes) for name, value in main.assigned.items()}

    def _watch(self, k: int, unbroken: Any, main: SbmlEvent, first: SbmlEvent) -> None:
        """SBML drops a waiting event only when its trigger fails, so the trigger becomes the `while`."""
        self._require_single(k, "a `while` other than the trigger", "repeat the condition of the `when` after `while`")
        name = self._parameter(f"event{k + 1}_waits", "whether it has been set off and not dropped")
        first.assigned[name], main.assigned[name] = S.One, S.Zero
        main.condition, main.at_start, main.persistent = algebra.logic("and", _is_set(name), unbroken), False, False
        failed = algebra.logic("and", _is_set(name), algebra.logic("not", unbroken))
        self._helpers.append(SbmlEvent(failed, {name: S.Zero}))

    def _require_single(self, k: int, what: str, hint: str) -> None:
        if self._order.can_overlap(k):
            message = f"SBML has no form for {what}, in an event that can be set off again while it waits"
            raise fault(Code.UNSUPPORTED, message, self._model.system.events[k].span, hint)


def _is_set(name: str) -> Any:
    return algebra.compare(">", algebra.symbol(name), S.Zero)


def _outside_at_trigger(value: Any) -> set[Any]:
    noted = {node: algebra.symbol(f"\n{k}") for k, node in enumerate(nodes([value])) if isinstance(node, at_trigger)}
    return symbols_in(algebra.substitute(value, noted)) - set(noted.values())
