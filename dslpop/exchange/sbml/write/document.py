"""A model as SBML Level 3 Version 2.

The XML is written directly, since libsbml rounds numbers to 15 digits.
"""

import unicodedata
from collections.abc import Iterator, Mapping
from typing import Any
from xml.etree.ElementTree import Element, indent, tostring

from sympy import Expr, S

from dslpop.exchange.flat import plain_names
from dslpop.exchange.sbml.write.events import Events, SbmlEvent
from dslpop.exchange.sbml.write.mathematics import content, element, interpolation, math
from dslpop.exchange.typesetting import GREEK
from dslpop.exchange.written_out import Trees, written_out
from dslpop.language import printer
from dslpop.language import syntax as s
from dslpop.language.diagnostics import Code, fault
from dslpop.language.source import plain
from dslpop.model import values
from dslpop.model.expressions import algebra
from dslpop.model.expressions.history import delay
from dslpop.model.model import Model
from dslpop.model.system import Flow
from dslpop.numerics.evaluator import symbols_in
from dslpop.numerics.floats import to_float

_SPELLED = {letter: name for name, letter in GREEK.items()}
_LISTS = (
    *("FunctionDefinitions", "Compartments", "Species", "Parameters"),
    *("InitialAssignments", "Rules", "Reactions", "Events"),
)


def write(model: Model) -> str:
    for step in (node for node in model.system.spec.statements if isinstance(node, s.Equation) and node.is_step):
        hint = "convert it to json, python or latex"
        raise fault(Code.UNSUPPORTED, "SBML has no form for steps in discrete time", step.span, hint)
    namespace = "http://www.sbml.org/sbml/level3/version2/core"
    root = element("sbml", _Document(model).build(), xmlns=namespace, level="3", version="2")
    indent(root)
    return '<?xml version="1.0" encoding="UTF-8"?>\n' + tostring(root, encoding="unicode") + "\n"


def _ascii(name: str) -> str:
    """`β` becomes `beta`, and `é` becomes `e`."""
    return "".join(_SPELLED.get(c, c) for c in unicodedata.normalize("NFD", name) if not unicodedata.combining(c))


def _double(value: Expr) -> str:
    return repr(to_float(value)).removesuffix(".0")


class _WithPasts(algebra.Substitution):
    """Writes each past into the delays that read it. SBML's own past cannot differ from the value at the start."""

    def __init__(self, pasts: Mapping[str, Expr], start: Expr) -> None:
        super().__init__()
        self._pasts, self._start = pasts, start

    def other(self, node: Any) -> Any:
        node = super().other(node)
        if not isinstance(node, delay) or (past := self._pasts.get(algebra.name_of(node.args[0]))) is None:
            return node
        then = algebra.TIME - node.args[1]
        earlier = algebra.substitute(past, {algebra.TIME: then})
        return algebra.choose(algebra.compare("<", then, self._start), earlier, node)


class _Document:
    def __init__(self, model: Model) -> None:
        self.model, self.system, self.flat = model, model.system, written_out(model)
        self.start = model.time[0]
        # Simulators call their first column `time`.
        self.ids = plain_names(self.system.outputs, ["time"], "A-Za-z0-9_", _ascii)
        self.taken = {"time", *self.ids.values()}
        self.series = {series: self._fresh(series.column) for series in self.flat.series}
        self.trees = Trees(self.flat.source, self.ids, self.series)
        self.with_pasts = _WithPasts(self.flat.pasts, values.exact("t", self.start))
        self.lists: dict[str, list[Element]] = {name: [] for name in _LISTS}
        self.held = set(model.signs.falling)
        self.flowing = {name for flow in self.flat.flows for name, _ in flow.sources + flow.targets}
        self.species = self.flowing | set(model.species)
        # Parameters and lets that are written as a compartment or a stoichiometry instead.
        self.placed: set[str] = set()

    def _fresh(self, wanted: str) -> str:
        """An id that nothing has. Expressions can use it as a name."""
        (name,) = plain_names([wanted], (), "A-Za-z0-9_", _ascii).values()
        while name in self.taken or name in self.ids:
            name += "_"
        self.taken.add(name)
        return self.ids.setdefault(name, name)

    def _math(self, expression: Any) -> Element:
        expression = self.with_pasts(expression) if self.flat.pasts else expression
        return math(content(self.trees.tree(expression), self.start))

    def _add(self, where: str, tag: str, *children: Element, **attributes: Any) -> None:
        self.lists[where].append(element(tag, *children, **attributes))

    def _named(self, name: str) -> dict[str, Any]:
        quantity = self.system.quantities.get(name)
        description = quantity.description if quantity else self.model.descriptions.get(name)
        return {"id": self.ids[name], "name": plain(description or (name if name != self.ids[name] else "")) or None}

    def build(self) -> Element:
        for series, name in self.series.items():
            title = plain(f"{series.column} in {series.file}")
            self._add("FunctionDefinitions", "functionDefinition", math(interpolation(series)), id=name, name=title)
        compartment = self._compartment()
        for k, (flow, own) in enumerate(zip(self.flat.flows, self.system.flows, strict=True), 1):
            # To SBML, an irreversible reaction is one whose rate is never negative.
            self._reaction(flow, flow.label or self._fresh(f"flow{k}"), self.model.signs.can_be_negative(own.rate))
        self._quantities(compartment)
        self._rates()
        events = Events(self.model, self.flat.events, self._fresh)
        for name, (value, text) in events.parameters.items():
            self._add("Parameters", "parameter", id=name, name=text, value=str(value), constant=False)
        for event in events.all:
            self._event(event)
        notes = element(
            "body", *(element("p", text=line) for line in self._notes()), xmlns="http://www.w3.org/1999/xhtml"
        )
        lists = (element("listOf" + name, *items) for name, items in self.lists.items() if items)
        return element("model", element("notes", notes), *lists, name=plain(self.model.title))

    def _compartment(self) -> str:
        # A model that was read from such a file has its compartment as a let, and needs no second one.
        name = "compartment"
        if self.flat.lets.get(name) == 1:
            self.placed.add(name)
        else:
            name = self._fresh(name)
        self._add("Compartments", "compartment", id=name, spatialDimensions="3", size="1", constant=True)
        return name

    def _quantities(self, compartment: str) -> None:
        for name in (name for name in self.system.quantities if name not in self.placed):
            value = self._initial(name)
            if name in self.species:
                flags = {"hasOnlySubstanceUnits": True, "boundaryCondition": False, "constant": False}
                self._add(
                    "Species", "species", **self._named(name), compartment=compartment, initialAmount=value, **flags
                )
            else:
                constant = name in self.model.parameters and name not in self.system.changed
                self._add("Parameters", "parameter", **self._named(name), value=value, constant=constant)
        for name, value in self.flat.lets.items():
            if name not in self.placed:
                self._add("Parameters", "parameter", **self._named(name), constant=False)
            if name != compartment:
                self._add("Rules", "assignmentRule", self._math(value), variable=self.ids[name])

    def _initial(self, name: str) -> str | None:
        """The value as an attribute, if it is a number. An expression becomes an initial assignment."""
        value = self.flat.values[name]
        if value is None or value.is_Number:
            return None if value is None else _double(value)
        if algebra.TIME in symbols_in(value):
            self.model.initial  # noqa: B018 (it refuses a chain that is undefined at the start)
            value = algebra.substitute(value, {algebra.TIME: values.exact("t", self.start)})
        self._add("InitialAssignments", "initialAssignment", self._math(value), symbol=self.ids[name])
        return None

    def _rates(self) -> None:
        for name, rate in self.flat.rates.items():
            if name in self.held:
                empty = algebra.compare("<=", algebra.symbol(name), S.Zero)
                falling = algebra.logic("and", empty, algebra.compare("<", rate, S.Zero))
                if name in self.flowing:
                    refill = Flow(None, (), ((name, S.One),), algebra.choose(falling, -rate, S.Zero))
                    self._reaction(refill, self._fresh(f"hold_{self.ids[name]}_at_zero"))
                rate = algebra.choose(falling, S.Zero, rate)
            if name not in self.flowing:
                self._add("Rules", "rateRule", self._math(rate), variable=self.ids[name])

    def _reaction(self, flow: Flow, label: str, reversible: bool = False) -> None:
        involved = {name for name, _ in flow.sources + flow.targets}
        modifiers = sorted(
            {algebra.name_of(x) for x in symbols_in(flow.rate) - {algebra.TIME}} & self.species - involved
        )
        lists = {
            "listOfReactants": [self._reference(f"{self.ids[label]}_takes", *pair) for pair in flow.sources],
            "listOfProducts": [self._reference(f"{self.ids[label]}_gives", *pair) for pair in flow.targets],
            "listOfModifiers": [element("modifierSpeciesReference", species=self.ids[name]) for name in modifiers],
        }
        parts = [element(tag, *items) for tag, items in lists.items() if items]
        law = element("kineticLaw", self._math(flow.rate))
        self._add("Reactions", "reaction", *parts, law, **self._named(label), reversible=reversible)

    def _reference(self, role: str, species: str, weight: Expr) -> Element:
        own = {"species": self.ids[species]}
        if weight.is_Number:
            return element("speciesReference", **own, stoichiometry=_double(weight), constant=True)
        name = f"{role}_{self.ids[species]}"
        used = map(algebra.name_of, symbols_in(weight))
        constant = all(other in self.model.parameters and other not in self.system.changed for other in used)
        if weight == algebra.symbol(name) and name not in self.placed and (constant or name in self.flat.lets):
            # It was read from such a file.
            self.placed.add(name)
            value = self._initial(name) if constant else None
            return element("speciesReference", id=name, **own, stoichiometry=value, constant=constant)
        name = self._fresh(name)
        if constant:
            self._add("InitialAssignments", "initialAssignment", self._math(weight), symbol=name)
        else:
            self._add("Rules", "assignmentRule", self._math(weight), variable=name)
        return element("speciesReference", id=name, **own, constant=constant)

    def _event(self, event: SbmlEvent) -> None:
        flags: dict[str, Any] = {"initialValue": not event.at_start, "persistent": event.persistent}
        parts = [element("trigger", self._math(event.condition), **flags)]
        clauses = {"priority": event.priority, "delay": event.delay}
        parts += [element(tag, self._math(value)) for tag, value in clauses.items() if value is not None]
        assignments = (
            element("eventAssignment", self._math(v), variable=self.ids[name]) for name, v in event.assigned.items()
        )
        parts.append(element("listOfEventAssignments", *assignments))
        name = self._fresh(f"event{len(self.lists['Events']) + 1}")
        self._add("Events", "event", *parts, id=name, useValuesFromTriggerTime=event.values_from_trigger)

    def _notes(self) -> Iterator[str]:
        """What SBML has no place for."""
        yield f"Written by dslpop. The time span is {self.start:.15g}..{self.model.time[1]:.15g}."
        if self.start:
            yield f"Time 0 in this file is t = {self.start:.15g}."
        if self.system.structural:
            yield plain(f"Changing these does not change the size of the model: {', '.join(self.system.structural)}.")
        for name, (low, high) in self.model.ranges.items():
            yield f"The range of {self.ids[name]} is {low:.15g}..{high:.15g}."
        for node in self.system.spec.statements:
            if isinstance(node, s.Scenario) or (isinstance(node, s.Flow) and node.fast):
                yield plain(printer.statement(node))
