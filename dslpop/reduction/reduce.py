"""The aggregated model as a spec. It is the original with as little changed as can be."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import sympy
from sympy import Expr, S

from dslpop.analysis import words
from dslpop.compiler.stages import compile_tree
from dslpop.exchange.flat import flattened
from dslpop.exchange.pop import current_spec
from dslpop.language import parser, printer
from dslpop.language import syntax as s
from dslpop.language.diagnostics import SpecError
from dslpop.language.source import plain
from dslpop.model.expressions import algebra
from dslpop.model.expressions.notation import Notation
from dslpop.model.model import Model
from dslpop.model.system import Flow
from dslpop.reduction.aggregation import Aggregation, NotReducible, aggregate


def reduce(model: Model, *, effort: float = 1.0) -> Model:
    """The slow model, in the totals that the `fast` flows conserve. `dslpop.dumps` gives its text."""
    if model.system.discrete:
        raise NotReducible("the model is in discrete time, and only `fast` flows in continuous time can be aggregated")
    if model.system.arrays and model.system.has_draws:
        raise NotReducible("the model has both indices and draws, and writing it out would lose the draws")
    model = compile_tree(flattened(model)) if model.system.arrays else model
    found = aggregate(model, effort)
    statements = list(_Rewriter(model, found).statements())
    if not any(isinstance(node, s.Declaration) and node.kind != "param" for node in statements):
        raise NotReducible("the fast flows conserve no total and there is no other state, so no slow model is left")
    ranks = [s.Title, s.Declaration, s.Term, s.Let]
    statements.sort(
        key=lambda node: (
            ranks.index(type(node)) if type(node) in ranks else len(ranks),
            getattr(node, "kind", "") == "param",
        )
    )
    sums = [f"{name} = {model.system.notation.text(_sum(weights))}" for name, weights in found.totals.items()]
    comments = [f"The fast flows conserve {words.listed(sums)}."] if sums else []
    comments.append(f"Their equilibrium is {found.basis}.")
    text = "".join(f"# {plain(line)}\n" for line in comments) + printer.spec(s.Spec(tuple(statements)))
    try:
        return compile_tree(replace(parser.parse(text), files=model.system.spec.files))
    except SpecError as error:  # its lines are not the user's, so only the reason is of use
        raise NotReducible(f"the slow model cannot be written: {error.diagnostics[0].message}") from None


def _sum(weights: dict[str, Expr]) -> Expr:
    return sympy.Add(*(weight * algebra.symbol(name) for name, weight in weights.items()))


class _Rewriter:
    def __init__(self, model: Model, found: Aggregation) -> None:
        self.model, self.found = model, found
        order = [*(p.name for p in model.system.parameters), *found.totals, *model.states, *found.steps]
        self.tree = Notation(order, [*found.totals, *model.states]).tree
        self.spec = current_spec(model)

    def statements(self) -> Iterator[s.Statement]:
        model, found = self.model, self.found
        yield s.Title(f"{model.title}, aggregated")
        for name, weights in found.totals.items():
            kind: Any = "species" if all(w > 0 and part in model.species for part, w in weights.items()) else "var"
            yield s.Declaration(
                kind, name, self._start(weights, model.settings), None, model.descriptions.get(name, "")
            )
        for name, share in (found.steps | found.shares).items():
            yield s.Let(s.Name(name), self.tree(share), model.descriptions.get(name, ""))
        flows = iter(model.flows)
        moved: set[str] = set()
        for node in self.spec.statements:
            if isinstance(node, s.Flow):
                for flow in self._flow(node, next(flows)):
                    moved |= {participant.state.name for participant in flow.sources + flow.targets}
                    yield flow
            elif isinstance(node, s.Scenario):
                yield from self._scenario(node)
            elif isinstance(node, s.Event) and any(a.target.name in found.shares for a in node.assignments):
                raise NotReducible("an event sets a state that the fast flows change")
            elif isinstance(node, s.Past) and node.state.name in found.shares:
                raise NotReducible(f"`{node.state.name}` has a `past`, and the fast flows change it")
            elif isinstance(node, s.Noise) and any(a.target.name in found.shares for a in node.assignments):
                name = next(a.target.name for a in node.assignments if a.target.name in found.shares)
                raise NotReducible(
                    f"`{name}` has `noise`, and the fast flows change it; put the noise on the slow model"
                )
            elif not self._is_replaced(node):
                moved |= {node.state.name} if isinstance(node, s.Equation) else set()
                yield node
        kept = [q.name for q in model.system.states if q.kind != "memory" and q.name not in found.shares]
        yield from (s.Equation(s.Name(name), self.tree(S.Zero)) for name in [*found.totals, *kept] if name not in moved)

    def _is_replaced(self, node: s.Statement) -> bool:
        if isinstance(node, s.Let):
            return node.target.name in self.found.totals
        return isinstance(node, s.Title) or (isinstance(node, s.Declaration) and node.name in self.found.shares)

    def _start(self, weights: dict[str, Expr], settings: Any) -> s.Expression | None:
        values = {name: settings.get(name, self.model.system.quantities[name].value) for name in weights}
        known = all(value is not None for value in values.values())
        return self.tree(sympy.Add(*(weights[name] * value for name, value in values.items()))) if known else None

    def _scenario(self, node: s.Scenario) -> Iterator[s.Scenario]:
        kept = [a for a in node.assignments if a.target.name not in self.found.shares]
        settings = self.model.system.scenarios[node.name]
        for name, weights in self.found.totals.items():
            if weights.keys() & settings and (value := self._start(weights, {**self.model.settings, **settings})):
                kept.append(s.Assignment(s.Name(name), value))
        if kept:
            yield replace(node, assignments=tuple(kept))

    def _flow(self, node: s.Flow, flow: Flow) -> Iterator[s.Flow]:
        net: dict[str, Expr] = {}
        for sign, side in ((-1, flow.sources), (1, flow.targets)):
            for name, weight in side:
                into = (
                    {t: w[name] for t, w in self.found.totals.items() if name in w}
                    if name in self.found.shares
                    else {name: 1}
                )
                for target, share in into.items():
                    net[target] = net.get(target, S.Zero) + sign * share * weight
        sides: list[list[s.Participant]] = [[], []]
        for name, weight in net.items():
            if weight != 0 and not flow.fast:
                loses = weight.could_extract_minus_sign()
                size = -weight if loses else weight
                sides[not loses].append(s.Participant(s.Name(name), None if size == 1 else self.tree(size)))
        # `mass_action(k)` would take the new left side, and so is written out.
        implicit = any(_is_implicit(part) for owner in (node, *self._terms) for part in s.walk(owner))
        if any(sides):
            yield s.Flow(tuple(sides[0]), tuple(sides[1]), self.tree(flow.rate) if implicit else node.rate, node.label)

    @property
    def _terms(self) -> list[s.Term]:
        return [node for node in self.spec.statements if isinstance(node, s.Term)]


def _is_implicit(node: s.Node) -> bool:
    return isinstance(node, s.Call) and node.function == "mass_action" and len(node.arguments) == 1
