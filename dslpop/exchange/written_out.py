"""A model as the exporters need it: indices, terms and chains written out, but lets still under their names."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass, replace
from graphlib import TopologicalSorter
from typing import Any

import sympy
from sympy import Expr, S

from dslpop.language import syntax as s
from dslpop.language.diagnostics import SpecError
from dslpop.model import values
from dslpop.model.expressions import algebra
from dslpop.model.expressions.history import Series, interpolate
from dslpop.model.expressions.notation import Notation
from dslpop.model.model import Model
from dslpop.model.system import Event, Flow, System
from dslpop.numerics.evaluator import in_base_ten, nodes, symbols_in

_log = logging.getLogger(__name__)

_DOUBLE_BITS = 1000  # a whole number much longer than this is no double


@dataclass(frozen=True)
class WrittenOut:
    model: Model
    # The system that the expressions below come from. It knows the order in which their terms were written.
    source: System
    # Each after those that it needs.
    lets: Mapping[str, Expr]
    rates: Mapping[str, Expr]
    # Of parameters and initial states, each after those that it needs. A chain's may depend on the time of the start.
    values: Mapping[str, Expr | None]

    @property
    def flows(self) -> tuple[Flow, ...]:
        return self.source.flows

    @property
    def events(self) -> tuple[Event, ...]:
        return self.source.events

    @property
    def pasts(self) -> Mapping[str, Expr]:
        return self.source.pasts

    @property
    def series(self) -> list[Series]:
        used = [*self.rates.values(), *self.lets.values(), *(flow.rate for flow in self.flows)]
        return [node for node in nodes([*used, *self.source.event_expressions]) if isinstance(node, Series)]


def written_out(model: Model) -> WrittenOut:
    system = model.system
    source = _with_lets_as_states(model)
    rates = {state.name: rate for state, rate in zip(source.states, source.rates, strict=True)}
    lets = {name: rates[name] if name in rates else source.lets[name] for name in system.lets}
    defined = values.definitions(system.quantities, model.settings)
    return WrittenOut(model, source, _in_order(lets), {name: rates[name] for name in model.states}, _in_order(defined))


def _in_order(defined: Mapping[str, Any]) -> dict[str, Any]:
    needs = {
        name: [] if value is None else sorted(map(algebra.name_of, symbols_in(value) - {algebra.TIME}))
        for name, value in defined.items()
    }
    seen: set[str] = set()
    for name, needed in needs.items():
        if any(other in defined and other not in seen for other in needed):
            return {name: defined[name] for name in TopologicalSorter(needs).static_order() if name in defined}
        seen.add(name)
    return dict(defined)


def _with_lets_as_states(model: Model) -> System:
    """The compiler writes lets out and leaves states alone, so `let N = f` is compiled as `var N` and `N' = f`.

    Where a state cannot stand in for a let, as in a parameter's value or under a delay, all lets stay written out.
    """
    system = model.system
    statements: list[s.Statement] = []
    kept = set()
    for node in system.spec.statements:
        # A chain takes its name from its let.
        if isinstance(node, s.Let) and not node.target.indices and f"{node.target.name}.1" not in system.quantities:
            equation = s.Equation(node.target, node.value, is_step=system.discrete)
            statements += [s.Declaration("var", node.target.name), equation]
            kept.add(node.target.name)
        else:
            statements.append(node)
    if kept:
        try:
            other = system.recompile(replace(system.spec, statements=tuple(statements)), model.settings)
            delayed = {algebra.name_of(node.args[0]) for node in other.delays}
            if kept.isdisjoint(delayed) and other.quantities.keys() == system.quantities.keys() | kept:
                return other
        except SpecError as error:
            _log.info("the lets are written out: %s", error.diagnostics[0].message)
    return system


class Trees(Notation):
    """Syntax trees in which a name is always one of `names`: `pi`, `true`, `false` and `nan` become calls.

    A measured series becomes `interpolate(name, time)` or `in_steps(name, time)`, with its name from `series`.
    """

    def __init__(self, system: System, names: Mapping[str, str], series: Mapping[Series, str]) -> None:
        super().__init__(system.quantities, {state.name for state in system.states}, system.written)
        self._names, self._series = names, series

    def tree(self, node: Any) -> s.Expression:
        if node.is_Symbol and node != algebra.TIME:
            return s.Name(self._names[algebra.name_of(node)])
        if node is S.Pi or node is S.true or node is S.false or node is S.NaN:
            return s.Call(str(node).lower(), ())
        if isinstance(node, interpolate):
            series, time = node.args
            return s.Call(
                "in_steps" if series.stepwise else "interpolate", (s.Text(self._series[series]), self.tree(time))
            )
        if node.is_Mul and (factors := in_base_ten(node)) != node.args:
            node = sympy.Mul(*factors)
        if node.is_Mul or node.is_Rational:
            number, rest = node.as_coeff_Mul()
            if number.is_Rational and max(number.p.bit_length(), number.q.bit_length()) > _DOUBLE_BITS:
                node = sympy.Float(number, 17) * rest
        return super().tree(node)


def literal(number: s.Number) -> str:
    """The shortest text that reads back as the same double."""
    return repr(float(number.value)).removesuffix(".0")
