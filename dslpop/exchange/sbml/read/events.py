"""SBML's events to `at` and `when`.

Ours run one after the other and never at the start. Where SBML's would differ, further events make up for it: one that
notes values before any other changes them, and one at time 0 for a trigger that counts as false until then.
"""

from dataclasses import dataclass
from fractions import Fraction
from itertools import permutations
from typing import Any

from dslpop.exchange.sbml.read.quantities import Quantities
from dslpop.exchange.sbml.read.refusals import invalid, unsupported
from dslpop.exchange.sbml.read.trees import ONE, ZERO, call, joined, over, product
from dslpop.language import limits
from dslpop.language import syntax as s
from dslpop.language.diagnostics import Code, fault

_MIRRORED = {"<": ">", "<=": ">=", "==": "=="}


@dataclass
class _Event:
    name: str
    trigger: s.Expression
    values: dict[str, s.Expression]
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
        match self.threshold:
            case (_, s.Number(value)):
                return value
        return None

    def may_coincide(self, other: "_Event") -> bool:
        return self.time is None or other.time is None or self.time == other.time


class Events:
    def __init__(self, model: Any, quantities: Quantities) -> None:
        self._quantities = quantities
        if model.getNumEvents() > limits.SBML_EVENTS:
            raise fault(Code.LIMIT, f"the model has more than the limit of {limits.SBML_EVENTS:,} events")
        found = (self._read(event, event.getId() or f"event{k}") for k, event in enumerate(model.getListOfEvents(), 1))
        self._events = [event for event in found if event]

    def _read(self, event: Any, name: str) -> _Event | None:
        math, where, trigger = self._quantities.math, f"event `{name}`", event.getTrigger()
        given = [one for one in event.getListOfEventAssignments() if one.isSetMath()]
        if trigger is None or not trigger.isSetMath() or not given:
            return None
        delay = event.getDelay()
        if delay is not None and delay.isSetMath() and math.read(delay.getMath(), where) != ZERO:
            raise unsupported("delayed events", where)
        if event.isSetPriority() and event.getPriority().isSetMath():
            raise unsupported("events with a priority", where)
        values = {one.getVariable(): math.read(one.getMath(), where) for one in given}
        if len(values) < len(given):
            raise invalid(f"{where} assigns to one name twice")
        condition = math.condition(math.read(trigger.getMath(), where))
        flags = event.getUseValuesFromTriggerTime(), trigger.getPersistent(), not trigger.getInitialValue()
        return _Event(name, condition, values, *flags)

    def statements(self) -> list[s.Event]:
        quantities = self._quantities
        writes = [set(self._assigned(event, event.values)) for event in self._events]
        self._check_order(writes)
        notes: list[s.Event] = []
        actions: list[s.Event] = []
        for k, event in enumerate(self._events):
            pairs = zip(self._events[:k], writes, strict=False)
            earlier = {name for other, names in pairs if event.may_coincide(other) for name in names}
            values, noted = dict(event.values), {}
            for target, value in event.values.items():
                if event.values_from_trigger and earlier & quantities.reads(value):
                    text = f"the value that {event.name} gives {target}"
                    values[target] = note = quantities.parameter(f"{event.name}_{target}", ZERO, text)
                    noted[note.name] = value
            assigned = self._assigned(event, values)
            kind, trigger = self._timing(event)
            notes.append(s.Event(kind, trigger, _assignments(noted)))
            actions.append(s.Event(kind, trigger, _assignments(assigned)))
            if event.may_fire_at_start and kind == "when" and not event.time:
                holds = event.trigger
                if earlier & quantities.reads(holds):
                    flag = quantities.parameter(f"{event.name}_at_start", ZERO, f"whether {event.name} fires at once")
                    noted, holds = noted | {flag.name: holds}, joined("==", flag, ONE)
                notes.append(s.Event("at", ZERO, _assignments(noted)))
                guarded = {name: call("if", holds, value, s.Name(name)) for name, value in assigned.items()}
                actions.append(s.Event("at", ZERO, _assignments(guarded)))
        return [event for event in notes + actions if event.assignments]

    def _timing(self, event: _Event) -> tuple[Any, s.Expression]:
        match event.threshold:
            case (">=" | "==", time) if event.time:
                return "at", time
            case ("==", time) if self._quantities.is_steady(time):
                # At 0 it holds from the start, and so does not turn true. A time before the start never comes.
                before = s.Unary("-", ONE)
                return "at", time if event.may_fire_at_start else call("if", joined(">", time, ZERO), time, before)
        for part in s.walk(event.trigger):
            if isinstance(part, s.Operation) and part.operators[0] in ("==", "!="):
                numbers = [side for side in part.operands if not self._is_stepwise(side)]
                if self._quantities.moves(*numbers):
                    raise unsupported("a trigger that tests a varying quantity for equality", f"event `{event.name}`")
        return "when", event.trigger

    def _is_stepwise(self, node: s.Expression) -> bool:
        if isinstance(node, s.Name) and node.name in self._quantities.lets:
            return self._is_stepwise(self._quantities.lets[node.name].value)
        if isinstance(node, s.Call) and node.function in ("floor", "ceil"):
            return True
        if isinstance(node, s.Call) and node.function == "if":
            return not self._quantities.moves(*(a for a in node.arguments[1:] if not isinstance(a, s.Named)))
        return self._quantities.math.condition(node) is node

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

    def _check_order(self, writes: list[set[str]]) -> None:
        """SBML leaves open the order of events that fire together, and looks at all triggers after each one."""
        watched = [self._quantities.reads(event.trigger) for event in self._events]
        read = [self._quantities.reads(*event.values.values()) for event in self._events]
        for (i, one), (j, other) in permutations(enumerate(self._events), 2):
            together = one.trigger == other.trigger or (one.time is not None and one.time == other.time)
            differing = any(one.values.get(name) != other.values.get(name) for name in one.values.keys() & other.values)
            depends = not other.values_from_trigger and writes[i] & read[j]
            cancels = not other.persistent and writes[i] & watched[j]
            if together and (differing or depends or cancels):
                raise unsupported("simultaneous events whose order matters", f"`{one.name}` and `{other.name}`")


def _assignments(values: dict[str, s.Expression]) -> tuple[s.Assignment, ...]:
    return tuple(s.Assignment(s.Name(name), value) for name, value in values.items())
