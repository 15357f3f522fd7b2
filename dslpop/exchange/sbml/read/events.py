"""SBML's events to `at` and `when`.

Ours never fire for being true at the start. A trigger that counts as false until then gets a second event, at 0.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from itertools import combinations
from typing import Any

from dslpop.exchange.sbml.read.quantities import Quantities
from dslpop.exchange.sbml.read.refusals import invalid, unsupported
from dslpop.exchange.sbml.read.trees import ONE, ZERO, call, joined, over, product
from dslpop.language import limits
from dslpop.language import syntax as s
from dslpop.language.diagnostics import Code, fault
from dslpop.model import system
from dslpop.model.expressions import algebra
from dslpop.model.model import Model

_MIRRORED = {"<": ">", "<=": ">=", "==": "=="}


@dataclass(eq=False)
class _Event:
    name: str
    trigger: s.Expression
    values: dict[str, s.Expression]
    delay: s.Expression | None
    priority: s.Expression | None
    values_from_trigger: bool
    persistent: bool
    may_fire_at_start: bool

    @property
    def threshold(self) -> tuple[str, s.Expression] | None:
        """Of a trigger such as `t >= 5`: the relation and the time."""
        match self.trigger:
            case s.Operation((s.Time(), time), ((">" | ">=" | "==") as relation,)):
                return relation, time
            case s.Operation((time, s.Time()), (relation,)) if relation in _MIRRORED:
                return _MIRRORED[relation], time
        return None

    @property
    def time(self) -> Fraction | None:
        """When it is set off, if that is a plain number."""
        match self.threshold:
            case (_, s.Number(value)):
                return value
        return None


class Events:
    def __init__(self, model: Any, quantities: Quantities) -> None:
        self._quantities = quantities
        if model.getNumEvents() > limits.SBML_EVENTS:
            raise fault(Code.LIMIT, f"the model has more than the limit of {limits.SBML_EVENTS:,} events")
        found = (self._read(event, event.getId() or f"event{k}") for k, event in enumerate(model.getListOfEvents(), 1))
        self._events = [event for event in found if event]
        # By event: the names that it changes, that its trigger reads and that its values read.
        self._writes: dict[_Event, set[str]] = {}
        self._watches: dict[_Event, set[str]] = {}
        self._reads: dict[_Event, set[str]] = {}
        self._times = {event: None if event.delay else event.time for event in self._events}
        self._places: dict[_Event, int] = {}  # among the statements

    def _read(self, event: Any, name: str) -> _Event | None:
        math, where, trigger = self._quantities.math, f"event `{name}`", event.getTrigger()
        given = [one for one in event.getListOfEventAssignments() if one.isSetMath()]
        if trigger is None or not trigger.isSetMath() or not given:
            return None
        delay, priority = (
            math.read(part.getMath(), where) if part is not None and part.isSetMath() else None
            for part in (event.getDelay(), event.getPriority())
        )
        values = {one.getVariable(): math.read(one.getMath(), where) for one in given}
        if len(values) < len(given):
            raise invalid(f"{where} assigns to one name twice")
        condition = math.condition(math.read(trigger.getMath(), where))
        flags = event.getUseValuesFromTriggerTime(), trigger.getPersistent(), not trigger.getInitialValue()
        return _Event(name, condition, values, None if delay == ZERO else delay, priority, *flags)

    def statements(self) -> list[s.Event]:
        """Each with no more clauses than can make a difference."""
        events, reads = self._events, self._quantities.reads
        for event in events:
            self._writes[event] = set(self._assigned(event, event.values))
            self._watches[event], self._reads[event] = reads(event.trigger), reads(*event.values.values())
        lasting = {event: self._lasting(event) for event in events}
        is_ordered = any(event.priority or lasting[event] for event in events)
        # Any priority makes a run look at the triggers after each event, as SBML always does.
        priority = ZERO if not is_ordered and any(map(self._can_flicker, events)) else None
        has_delay = any(event.delay for event in events)
        found: list[s.Event] = []
        for k, event in enumerate(events):
            before = events if is_ordered or priority or has_delay else events[:k]
            overwritten = {name for other in self._meeting(event, before, is_ordered) for name in self._writes[other]}
            assigned = self._assigned(event, {n: self._value(event, v, overwritten) for n, v in event.values.items()})
            kind, trigger = self._timing(event)
            clauses: dict[str, Any] = {"unbroken": lasting[event], "priority": event.priority or priority}
            self._places[event] = len(found)
            found.append(s.Event(kind, trigger, _assignments(assigned), after=event.delay, **clauses))
            if event.may_fire_at_start and kind == "when" and not event.time:
                holds, delay = event.trigger, event.delay and call("if", event.trigger, event.delay, ZERO)
                if delay or overwritten & self._watches[event]:
                    holds = joined("==", call("at_trigger", holds), ONE)
                guarded = {name: call("if", holds, value, s.Name(name)) for name, value in assigned.items()}
                found.append(s.Event("at", ZERO, _assignments(guarded), after=delay, **clauses))
        return found

    def _meeting(self, event: _Event, others: list[_Event], with_itself: bool = False) -> Iterator[_Event]:
        """Those that may happen at the same time. One whose trigger others switch off and on can wait for itself."""
        time = self._times[event]
        for other in others:
            if other is event:
                if with_itself and any(self._writes[o] & self._watches[event] for o in others if o is not event):
                    yield other
            elif time is None or self._times[other] in (None, time):
                yield other

    def _value(self, event: _Event, value: s.Expression, overwritten: set[str]) -> s.Expression:
        quantities = self._quantities
        differs = not quantities.is_steady(value) if event.delay else overwritten & quantities.reads(value)
        return call("at_trigger", value) if event.values_from_trigger and differs else value

    def _lasting(self, event: _Event) -> s.Expression | None:
        """What must hold until the event happens, if it can fail."""
        match event.threshold:
            case _ if event.persistent:
                return None
            case (relation, time) if self._quantities.is_steady(time):
                return joined("<=", s.Time(), time) if relation == "==" and event.delay else None
        upsets = any(self._writes[other] & self._watches[event] for other in self._meeting(event, self._events))
        return event.trigger if event.delay or upsets else None

    def _can_flicker(self, event: _Event) -> bool:
        """Whether two events of one instant may turn its trigger and turn it back."""
        turning = [other for other in self._events if self._writes[other] & self._watches[event]]
        return any(any(self._meeting(one, turning)) for one in turning)

    def _timing(self, event: _Event) -> tuple[Any, s.Expression]:
        match event.threshold:
            case (">=" | "==", time) if event.time:
                return "at", time
            case ("==", time) if self._quantities.is_steady(time):
                # At 0 it holds from the start, and so does not turn true. A time before the start never comes.
                before = s.Unary("-", ONE)
                return "at", time if event.may_fire_at_start else call("if", joined(">", time, ZERO), time, before)
        denied = [part for node in s.walk(event.trigger) if isinstance(node, s.Unary) for part in s.walk(node)]
        for part in s.walk(event.trigger):
            relation = part.operators[0] if isinstance(part, s.Operation) else ""
            if (relation == "==" or (relation == "!=" and part in denied)) and any(map(self._glides, s.children(part))):
                raise unsupported("a trigger that tests a varying quantity for equality", f"event `{event.name}`")
        return "when", event.trigger

    def _glides(self, node: s.Node, formals: frozenset[str] = frozenset()) -> bool:
        """Whether it changes between events, and not only in steps. `formals` are the arguments that do."""
        quantities, parts = self._quantities, list(s.children(node))
        match node:
            case s.Time():
                return True
            case s.Name(name) if name in quantities.lets and name not in formals:
                return self._glides(quantities.lets[name].value)
            case s.Name(name):
                return name in formals or (quantities.is_state(name) and quantities.equations.get(name) != ZERO)
            case s.Call("floor" | "ceil"):
                return False
            case s.Call("if"):
                parts = parts[1:]
            case s.Call("delay"):
                parts = parts[:1]
            case s.Call(function) if function in (
                terms := {term.name: term for term in quantities.math.terms.values()}
            ):
                term = terms[function]
                pairs = zip(term.formals, parts, strict=False)
                return self._glides(term.body, frozenset(f.name for f, part in pairs if self._glides(part, formals)))
        return not quantities.math.is_condition(node) and any(self._glides(part, formals) for part in parts)

    def _assigned(self, event: _Event, values: dict[str, s.Expression]) -> dict[str, s.Expression]:
        """In terms of the declared names. When a compartment changes its size, what it holds keeps its amount."""
        quantities, where = self._quantities, f"event `{event.name}`"
        found: dict[str, s.Expression] = {}
        for target, value in values.items():
            if target in quantities.amounts:
                found[quantities.amounts[target]] = product(value, s.Name(quantities.homes[target]))
            elif target in quantities.lets:
                raise invalid(f"`{target}` has an assignment rule, and is also set by {where}")
            else:
                found[target] = value
        for species, home in quantities.homes.items():
            has_equation = species in quantities.equations
            if not (has_equation or (species in values and species in quantities.amounts)):
                continue
            if home in values and species not in values:
                found[species] = over(product(s.Name(species), s.Name(home)), values[home])
            elif not quantities.reads(s.Name(home)).isdisjoint(found):
                raise unsupported("an event that changes both a concentration and its compartment", where)
        return found

    def check_order(self, model: Model) -> None:
        """SBML draws lots among events that happen together with equal priorities, or with one missing."""
        steady = (name for name in model.parameters if name not in model.system.changed)
        known = algebra.Substitution({algebra.symbol(name): model.exact[name] for name in steady})
        by_moment: dict[Any, list[tuple[_Event, Any]]] = {}
        for event, place in self._places.items():
            own = model.system.events[place]
            try:
                priority = known(own.priority) if event.priority else None
                by_moment.setdefault(_moment(own, known), []).append((event, priority))
            except algebra.Undefined as error:
                raise fault(Code.UNDEFINED, f"the time or the priority of event `{event.name}` is {error}") from None
        for (one, p), (other, q) in (pair for group in by_moment.values() for pair in combinations(group, 2)):
            if (p is None or q is None or p == q) and (self._upsets(one, other) or self._upsets(other, one)):
                raise unsupported("simultaneous events whose order matters", f"`{one.name}` and `{other.name}`")

    def _upsets(self, first: _Event, second: _Event) -> bool:
        differing = any(first.values[name] != second.values[name] for name in first.values.keys() & second.values)
        depends = not second.values_from_trigger and self._writes[first] & self._reads[second]
        cancels = not second.persistent and self._writes[first] & self._watches[second]
        return bool(differing or depends or cancels)


def _moment(event: system.Event, known: algebra.Substitution) -> Any:
    """The same for events that are sure to happen together."""
    trigger, wait = known(event.trigger), 0 if event.after is None else known(event.after)
    if event.kind == "at":
        return trigger + wait
    if trigger.is_Relational and trigger.rel_op not in ("==", "!="):
        small, large = trigger.lts, trigger.gts
        return small + wait if large == algebra.TIME and algebra.is_constant(small) else (large - small, wait)
    return event.trigger if algebra.is_constant(trigger) else trigger, wait  # a constant one never turns true


def _assignments(values: dict[str, s.Expression]) -> tuple[s.Assignment, ...]:
    return tuple(s.Assignment(s.Name(name), value) for name, value in values.items())
