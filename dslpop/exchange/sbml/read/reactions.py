"""Reactions to flows. A reaction's id stays its rate in substance per time."""

from collections import Counter
from typing import Any, NamedTuple

from dslpop.exchange.sbml.read.mathematics import description
from dslpop.exchange.sbml.read.quantities import Quantities
from dslpop.exchange.sbml.read.refusals import invalid, unsupported
from dslpop.exchange.sbml.read.trees import ONE, number, over, product, total
from dslpop.language import syntax as s


class _Change(NamedTuple):
    """One unit of a reaction changes `state` by `units/size`."""

    state: str
    units: s.Expression
    size: s.Expression


class Reactions:
    def __init__(self, model: Any, quantities: Quantities) -> None:
        self._model, self._quantities = model, quantities
        self._species = {species.getId(): species for species in model.getListOfSpecies()}
        self._sides: dict[str, list[list[_Change]]] = {}
        for reaction in model.getListOfReactions():
            name, law = reaction.getId(), reaction.getKineticLaw()
            rate = quantities.math.read(law.getMath(), f"reaction `{name}`", self._local(law, name))
            quantities.lets[name] = s.Let(s.Name(name), rate, description(reaction))
            self._sides[name] = [
                [change for reference in side if (change := self._change(reference, name))]
                for side in (reaction.getListOfReactants(), reaction.getListOfProducts())
            ]

    def _local(self, law: Any, reaction: str) -> dict[str, s.Expression]:
        found: dict[str, s.Expression] = {}
        for one in law.getListOfLocalParameters() if law.getLevel() >= 3 else law.getListOfParameters():
            name = f"{reaction}_{one.getId()}"
            value = number(one.getValue(), f"`{name}`") if one.isSetValue() else None
            found[one.getId()] = self._quantities.parameter(name, value, description(one))
        return found

    def _change(self, reference: Any, reaction: str) -> _Change | None:
        quantities, name = self._quantities, reference.getSpecies()
        if (species := self._species.get(name)) is None:
            raise invalid(f"the species `{name}` of reaction `{reaction}` is not declared")
        if species.getBoundaryCondition():
            return None
        if species.getConstant() or quantities.has_rule(name):
            raise invalid(f"`{name}` is changed by reaction `{reaction}`, but is constant or has a rule")
        count = self._stoichiometry(reference, f"`{name}` in reaction `{reaction}`")
        if factor := species.getConversionFactor() or self._model.getConversionFactor():
            if factor not in quantities.scope:
                raise invalid(f"the conversion factor `{factor}` is not declared")
            count = product(count, quantities.scope[factor])
        state = quantities.amounts.get(name, name)
        quantities.in_flows.add(state)
        return _Change(state, count, quantities.scope[quantities.homes[state]] if state in quantities.homes else ONE)

    def _stoichiometry(self, reference: Any, where: str) -> s.Expression:
        if reference.getLevel() >= 3:
            if reference.isSetId():
                return s.Name(reference.getId())
            if not reference.isSetStoichiometry():
                raise unsupported("a stoichiometry without a value", where)
        elif reference.isSetStoichiometryMath() and reference.getStoichiometryMath().isSetMath():
            return self._quantities.math.read(reference.getStoichiometryMath().getMath(), where)
        return over(number(reference.getStoichiometry(), where), number(reference.getDenominator()))

    def rate_of(self, state: str) -> s.Expression:
        losses, gains = (
            [
                over(product(change.units, s.Name(name)), change.size)
                for name, sides in self._sides.items()
                for change in sides[side]
                if change.state == state
            ]
            for side in (0, 1)
        )
        return total(gains, losses)

    def with_flows(self, others: list[s.Statement]) -> list[s.Statement]:
        """The other statements, and then the flows. A let that only its own flow needs becomes that flow's label."""
        counts = [change.units for sides in self._sides.values() for side in sides for change in side]
        uses = Counter(part.name for node in (*others, *counts) for part in s.walk(node) if isinstance(part, s.Name))
        flows = [
            self._flow(name, sides[0], sides[1], uses[name] > 1) for name, sides in self._sides.items() if any(sides)
        ]
        labels = {flow.label for flow in flows}
        return [*(node for node in others if not (isinstance(node, s.Let) and node.target.name in labels)), *flows]

    def _flow(self, name: str, sources: list[_Change], targets: list[_Change], is_read: bool) -> s.Flow:
        sizes = {change.size for change in sources + targets}
        shared = sizes.pop() if len(sizes) == 1 else ONE

        def participant(change: _Change) -> s.Participant:
            weight = change.units if change.size == shared else over(change.units, change.size)
            if isinstance(weight, s.Name) and self._quantities.is_state(weight.name):
                weight = s.Unary("+", weight)  # a bare state there is taken for a slip
            return s.Participant(s.Name(change.state), None if weight == ONE else weight)

        sides = tuple(map(participant, sources)), tuple(map(participant, targets))
        if is_read or shared != ONE:
            return s.Flow(*sides, over(s.Name(name), shared))
        return s.Flow(*sides, self._quantities.lets[name].value, name)
