"""Values at the start and before it. In SBML an initial assignment may read anything, and holds at all those times."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from dslpop.exchange.sbml.read.quantities import Quantities
from dslpop.exchange.sbml.read.refusals import unsupported
from dslpop.exchange.sbml.read.trees import ZERO, names_in, total
from dslpop.language import limits
from dslpop.language import syntax as s
from dslpop.language.diagnostics import Code, fault


class Start:
    def __init__(self, quantities: Quantities) -> None:
        self._quantities = quantities
        self._formulas = {name: node.value for name, node in quantities.declared.items()}
        self._formulas |= {name: let.value for name, let in quantities.lets.items()} | quantities.starts
        self._named: dict[str, s.Name] = {}
        self._unresolved = list(quantities.declared)
        self._steps = 0
        math = quantities.math
        # The names whose values change with time before the start. Only a `delay` can tell.
        self._timed = self._reading_time() if math.delayed or math.has_delay_in_term else set()
        given = self._timed & quantities.declared.keys()
        if given and math.has_delay_in_term:
            raise unsupported("`delay` in a function, together with initial values that depend on time")
        self._with_past = sorted(given & quantities.reads(*math.delayed))
        for name in self._with_past:
            if not quantities.is_state(name):  # only a state has a past
                quantities.equations[name] = ZERO

    def _reading_time(self) -> set[str]:
        readers, waiting = defaultdict(list), []
        for name, formula in self._formulas.items():
            if formula:
                waiting += [name] if any(isinstance(part, s.Time) for part in s.walk(formula)) else []
                for other in names_in(formula):
                    readers[other].append(name)
        found = set(waiting)
        while waiting:
            new = set(readers[waiting.pop()]) - found
            found |= new
            waiting += new
        return found

    def resolve(self) -> list[s.Past]:
        """Rewrites the declared values in terms of parameters, and gives the pasts."""
        declared = self._quantities.declared
        pasts = [s.Past(s.Name(name), self._before(s.Name(name), s.Time())) for name in self._with_past]
        while self._unresolved:
            node = declared[self._unresolved.pop()]
            declared[node.name] = replace(node, value=node.value and self._at_start(node.value))
        for name in self._named.keys() & declared.keys():
            declared[name] = replace(declared[name], value=self._named[name])
        return pasts

    def _first_value(self, name: str) -> s.Name:
        """A parameter for it."""
        if name not in self._named:
            self._named[name] = self._quantities.parameter(
                f"{name}_start", self._formulas[name], f"{name} at the start"
            )
            self._unresolved.append(self._named[name].name)
        return self._named[name]

    def _at_start(self, node: s.Expression) -> s.Expression:
        match node:
            case s.Time():
                return ZERO
            case s.Name(name) if name in self._quantities.lets or self._quantities.is_state(name):
                return self._first_value(name)
            case s.Call("delay"):
                return self._before(node, ZERO)
        return _rebuilt(node, self._at_start)

    def _before(self, node: Any, time: s.Expression) -> s.Expression:
        """Its value at a time up to the start, in terms of parameters that no event changes."""
        self._steps += 1
        if self._steps > limits.EXPRESSION_NODES:
            message = f"the values before the start have more than the limit of {limits.EXPRESSION_NODES:,} operations"
            raise fault(Code.LIMIT, message)
        match node:
            case s.Time():
                return time
            case s.Name(name) if name in self._timed:
                return self._before(self._formulas[name], time)
            case s.Name(name) if name in self._quantities.lets or not self._quantities.is_steady(node):
                return self._first_value(name)
            case s.Call("delay", (inside, length)):
                return self._before(inside, total([time], [self._before(length, time)]))
        return _rebuilt(node, lambda part: self._before(part, time))


def _rebuilt(node: s.Expression, change: Callable[[Any], s.Expression]) -> s.Expression:
    match node:
        case s.Call(function, arguments):
            return s.Call(function, tuple(map(change, arguments)))
        case s.Operation(operands, operators):
            return s.Operation(tuple(map(change, operands)), operators)
        case s.Unary(operator, operand):
            return s.Unary(operator, change(operand))
        case s.Power(base, exponent):
            return s.Power(change(base), change(exponent))
    return node
