"""Delay chains: the hidden states behind `delayed_chain`."""

from dataclasses import dataclass
from itertools import count

from sympy import Expr, S

from dslpop.compiler.names import Names
from dslpop.language import limits
from dslpop.language import syntax as s
from dslpop.language.diagnostics import Code, fault
from dslpop.language.source import Span
from dslpop.model.expressions import algebra
from dslpop.model.system import Quantity


@dataclass(frozen=True)
class Stage:
    state: Quantity
    rate: Expr


def _is_chain(node: s.Node) -> bool:
    return isinstance(node, s.Call) and node.function == "delayed_chain"


class Chains:
    """Names are handed out in file order first, since definitions are not translated in that order."""

    def __init__(self, names: Names) -> None:
        self._names = names
        self._fresh = (name for i in count(1) if not names.value(name := f"chain{i}"))
        self._reserved: dict[int, tuple[int, str]] = {}
        self._made: list[tuple[int, list[Stage]]] = []
        self._size = 0
        for statement in names.spec.statements:
            for node in [] if isinstance(statement, s.Term) else filter(_is_chain, s.walk(statement)):
                own = statement.target.name if isinstance(statement, s.Let) and statement.value is node else ""
                self._reserved[id(node)] = len(self._reserved), own or next(self._fresh)
        self._places = count(len(self._reserved))

    def add(self, call: s.Call, source: Expr, mean: Expr, stages: int) -> Expr:
        """Make the states of one chain. Its value is the last of them."""
        place, name = self._reserved.pop(id(call), (0, ""))
        if not name:  # the call is inside a term
            place, name = next(self._places), next(self._fresh)
        self._size += stages
        if self._size > limits.STATES:
            raise fault(Code.LIMIT, f"chains add more than the limit of {limits.STATES:,} states", call.span)
        speed = algebra.multiply(S(stages), algebra.power(mean, S.NegativeOne))
        made, before = [], source
        for stage in range(1, stages + 1):
            state = Quantity(f"{name}.{stage}", "memory", algebra.undelayed(source), span=call.span)
            if clash := self._names.value(state.name):
                raise fault(Code.DUPLICATE, f"`{state.name}` is the name of a chain's hidden state", clash.span)
            made.append(Stage(state, algebra.multiply(speed, before - algebra.symbol(state.name))))
            before = algebra.symbol(state.name)
        self._made.append((place, made))
        return before

    def stages(self) -> list[Stage]:
        return [stage for _, made in sorted(self._made, key=lambda pair: pair[0]) for stage in made]


def stage_count(value: Expr, span: Span) -> int:
    if not (value.is_Integer and value >= 1):
        message = f"`stages` must be a whole number from 1 up, not {float(value):.15g}"
        raise fault(Code.BAD_CHAIN, message, span, "each stage is one hidden state; more stages give a sharper delay")
    if value > limits.CHAIN_STAGES:
        raise fault(Code.LIMIT, f"`stages` is past the limit of {limits.CHAIN_STAGES}", span)
    return int(value)
