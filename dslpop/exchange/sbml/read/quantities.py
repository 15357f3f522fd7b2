"""What each id of an SBML model becomes: a parameter, a state or a let."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

from dslpop.exchange.sbml.read.mathematics import Mathematics, description
from dslpop.exchange.sbml.read.refusals import invalid, unsupported
from dslpop.exchange.sbml.read.trees import ONE, ZERO, number, over, product, total
from dslpop.language import syntax as s


class Quantities:
    """An id means what it does in SBML's mathematics.

    Where that is a concentration in a compartment that varies, the state is the amount and the id is a let.
    """

    def __init__(self, model: Any) -> None:
        self.declared: dict[str, s.Declaration] = {}  # all are `param` until `statements`
        self.lets: dict[str, s.Let] = {}
        self.equations: dict[str, s.Expression] = {}
        self.in_flows: set[str] = set()
        self.amounts: dict[str, str] = {}  # by species: the state that stands behind its let
        self.homes: dict[str, str] = {}  # by species that is a concentration: its compartment
        self.substances: set[str] = set()  # the declared names that measure a species
        self.scope: dict[str, s.Expression] = {}
        self.math = Mathematics(model, self.scope, self._rate_name)
        self._rates: dict[str, str] = {}
        self.starts: dict[str, s.Expression] = {}  # by let: its value at the start, where its own formula will not do

        rules = [rule for rule in model.getListOfRules() if rule.isSetMath()]
        self._rules = _by_target(rules, lambda rule: rule.getVariable(), "rules")
        given = [one for one in model.getListOfInitialAssignments() if one.isSetMath()]
        self._given = _by_target(given, lambda one: one.getSymbol(), "initial assignments")
        self.changed = {a.getVariable() for e in model.getListOfEvents() for a in e.getListOfEventAssignments()}
        self._declare_all(model)

    def _declare_all(self, model: Any) -> None:
        # Only from Level 3 on does the id of a reactant or product stand for its stoichiometry.
        references = [
            reference
            for reaction in model.getListOfReactions()
            for reference in (*reaction.getListOfReactants(), *reaction.getListOfProducts())
            if reference.isSetId() and model.getLevel() >= 3
        ]
        places = {place.getId(): place for place in model.getListOfCompartments()}
        settable = [
            *model.getListOfCompartments(),
            *model.getListOfSpecies(),
            *model.getListOfParameters(),
            *references,
        ]
        ids = _by_target([*settable, *model.getListOfReactions()], lambda one: one.getId(), "declarations")
        self.scope |= {name: s.Name(name) for name in ids}
        self._taken = set(ids)
        targets = {*self._rules, *self._given, *self.changed}
        for name in sorted(targets - {one.getId() for one in settable}):
            raise invalid(f"`{name}` is assigned to, but is no compartment, species or parameter")
        sizes = {name: p.getSize() if p.isSetSize() or p.getLevel() == 1 else None for name, p in places.items()}
        self.scope |= {name: ONE for name, size in sizes.items() if size == 1 and name not in targets}
        for species in model.getListOfSpecies():
            if species.getCompartment() not in places:
                raise invalid(f"the compartment of `{species.getId()}` is not declared")
            self._species(species, places[species.getCompartment()])
        for name, place in places.items():
            if self.scope[name] == ONE:  # a let cannot be set, which would have no effect
                text = f"{description(place) or 'compartment'}; its size of 1 is left out of the rates"
                self.lets[name] = s.Let(s.Name(name), ONE, text)
            else:
                self._plain(place, sizes[name])
        for parameter in model.getListOfParameters():
            self._plain(parameter, parameter.getValue() if parameter.isSetValue() else None)
        for reference in references:
            self._plain(reference, reference.getStoichiometry() if reference.isSetStoichiometry() else None)

    def fresh(self, name: str) -> str:
        while name in self._taken:
            name += "_"
        self._taken.add(name)
        return name

    def parameter(self, wanted: str, value: s.Expression | None, text: str) -> s.Name:
        name = self.fresh(wanted)
        self.declared[name] = s.Declaration("param", name, value, description=text)
        return s.Name(name)

    def has_rule(self, name: str) -> bool:
        return name in self._rules

    def _is_assigned(self, name: str) -> bool:
        return name in self._rules and self._rules[name].isAssignment()

    def _plain(self, element: Any, value: float | None) -> None:
        name = element.getId()
        overridden = name in self._given or self._is_assigned(name)
        self._define(element, None if value is None or overridden else number(value, f"`{name}`"))

    def _define(self, element: Any, value: s.Expression | None) -> None:
        name, text = element.getId(), description(element)
        if name in self._rules:
            formula = self.math.read(self._rules[name].getMath(), f"the rule for `{name}`")
            if self._is_assigned(name):
                self.lets[name] = s.Let(s.Name(name), formula, text)
                return
            self.equations[name] = formula
        if name in self._given:
            value = self.math.read(self._given[name].getMath(), f"the initial assignment to `{name}`")
        self.declared[name] = s.Declaration("param", name, value, description=text)

    def _is_sizeless(self, place: Any) -> bool:
        """From Level 3 on, a compartment without dimensions may have a size, which then counts like any other."""
        name = place.getId()
        has_size = place.getLevel() >= 3 and (place.isSetSize() or name in self._given or name in self._rules)
        return place.getSpatialDimensionsAsDouble() == 0 and not has_size

    def _species(self, species: Any, place: Any) -> None:
        name, home = species.getId(), place.getId()
        size = self.scope[home]
        is_amount = species.getHasOnlySubstanceUnits() or self._is_sizeless(place)
        amount = value = None
        if name in self._given or self._is_assigned(name):
            pass
        elif species.isSetInitialAmount():
            amount = number(species.getInitialAmount(), f"`{name}`")
            value = amount if is_amount or amount == ZERO else over(amount, size)
        elif species.isSetInitialConcentration():
            value = number(species.getInitialConcentration(), f"`{name}`")
            value = product(value, size) if is_amount and value != ZERO else value
        self._define(species, value)
        self.substances.add(name)
        if is_amount:
            return
        self.homes[name] = home
        if name not in self._rules and (home in self._rules or home in self.changed):
            node = self.declared.pop(name)
            start = amount or (node.value and product(node.value, size))
            state = self.parameter(f"{name}_amount", start, f"amount of {node.description or name}")
            self.lets[name] = s.Let(s.Name(name), over(state, size), node.description)
            self.amounts[name] = state.name
            self.substances.add(state.name)
            if amount is None and node.value:  # the compartment's size at the start may depend on it
                self.starts[name] = node.value

    # Rates of change

    def _rate_name(self, name: str) -> s.Expression:
        if self._is_assigned(name):
            raise unsupported("`rateOf` of what an assignment rule defines", f"`{name}`")
        if name not in self._rates:
            self._rates[name] = self.fresh(f"{name}_rate")
        return s.Name(self._rates[name])

    def define_rates(self, from_flows: Callable[[str], s.Expression]) -> None:
        """The lets for `rateOf` that were named since the last call."""
        while waiting := [name for name, let in self._rates.items() if let not in self.lets]:
            for name in waiting:
                if name in self.amounts:
                    home = self.homes[name]
                    dilution = product(s.Name(name), self._rate_name(home))
                    rate = over(total([from_flows(self.amounts[name])], [dilution]), s.Name(home))
                elif name in self.declared or self.scope[name] == ONE:
                    rate = self.equations.get(name) or from_flows(name)
                else:
                    raise unsupported("`rateOf` of a reaction", f"`{name}`")
                self.lets[self._rates[name]] = s.Let(s.Name(self._rates[name]), rate, f"rate of change of {name}")

    def check_delays(self) -> None:
        """Before the start a rate of change is zero, while its formula is not."""
        if self._rates and (self.math.has_delay_in_term or self.reads(*self.math.delayed) & set(self._rates.values())):
            raise unsupported("`delay` of a `rateOf`")

    # What depends on what

    def is_state(self, name: str) -> bool:
        return name in self.equations or name in self.in_flows

    def reads(self, *nodes: s.Expression) -> set[str]:
        """The names that expressions depend on, also through lets. Time is the empty name."""
        found: set[str] = set()
        waiting = list(nodes)
        terms = {term.name: term for term in self.math.terms.values()}
        while waiting:
            for part in s.walk(waiting.pop()):
                if isinstance(part, s.Time):
                    found.add("")
                elif isinstance(part, s.Name) and part.name not in found:
                    found.add(part.name)
                    waiting += [self.lets[part.name].value] if part.name in self.lets else []
                elif isinstance(part, s.Call) and (term := terms.pop(part.function, None)):
                    waiting += [one for one in s.walk(term.body) if isinstance(one, s.Time)]
                    waiting += [s.Call(one.function, ()) for one in s.walk(term.body) if isinstance(one, s.Call)]
        return found

    def moves(self, *nodes: s.Expression) -> bool:
        """Whether they change between events."""
        return any(not name or self.is_state(name) for name in self.reads(*nodes))

    def is_steady(self, node: s.Expression) -> bool:
        changed = {self.amounts.get(name, name) for name in self.changed}
        return not self.moves(node) and changed.isdisjoint(self.reads(node))

    def statements(self) -> Iterator[s.Statement]:
        if not (self.equations or self.in_flows):
            self.equations[self.parameter("idle", ZERO, "a model needs a state, and this one has none").name] = ZERO
        yield from (replace(node, kind="var") for node in self.declared.values() if self.is_state(node.name))
        yield from (node for node in self.declared.values() if not self.is_state(node.name))
        yield from self.math.terms.values()
        yield from self.lets.values()
        yield from (s.Equation(s.Name(name), rate) for name, rate in self.equations.items())


def _by_target(elements: list[Any], target: Callable[[Any], str], what: str) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for element in elements:
        if found.setdefault(target(element), element) is not element:
            raise invalid(f"`{target(element)}` has two {what}")
    return found
