"""Discrete time: values at earlier steps, and the hidden states that hold them."""

from collections.abc import Mapping, Sequence

from sympy import Expr

from dslpop.compiler.chains import Stage
from dslpop.compiler.names import Names
from dslpop.language import limits
from dslpop.language import syntax as s
from dslpop.language.diagnostics import Code, Collector, fault
from dslpop.language.source import Span
from dslpop.model.expressions import algebra
from dslpop.model.system import Quantity
from dslpop.numerics.evaluator import symbols_in


def is_discrete(spec: s.Spec) -> bool:
    return any(isinstance(node, s.Equation) and node.is_step for node in spec.statements)


def refuse_mixing(spec: s.Spec, errors: Collector) -> None:
    """For a spec that has steps."""
    step = next(node for node in spec.statements if isinstance(node, s.Equation) and node.is_step)
    where = f", on line {step.span.line}" if step.span.source.text else ""
    for node in spec.statements:
        if isinstance(node, s.Flow) or (isinstance(node, s.Equation) and not node.is_step):
            message = f"this is a rate, but `{step.state.name}` changes in steps{where}"
            hint = "write every state with [t+1]; or give each a rate, and write what is sudden as `every 1: ...`"
            errors.add(Code.TWO_RATES, message, node.span, hint)
        elif isinstance(node, s.Noise):
            hint = "write a draw in the step, as in N[t+1] = N*exp(r + normal(0, s))"
            errors.add(Code.WRONG_KIND, "`noise` is for continuous time", node.span, hint)
        elif isinstance(node, s.Event) and (node.after or node.unbroken or node.priority or node.stops):
            message = "in discrete time an event has no `after`, `while`, `priority` or `stop`"
            hint = "for a late effect, test an earlier value, as in N[t-2] < 1"
            errors.add(Code.WRONG_KIND, message, node.span, hint)
        elif isinstance(node, s.Event | s.Term):
            for call in (part for part in s.walk(node) if isinstance(part, s.Call) and part.function == "at_trigger"):
                errors.add(Code.WRONG_KIND, "in discrete time no event waits, so there is no `at_trigger`", call.span)


class Lags:
    def __init__(self, names: Names) -> None:
        self._names = names
        self._longest: dict[str, tuple[int, Span]] = {}  # by state
        self._of: dict[Expr, tuple[str, int]] = {}  # by hidden state: whose past it is, and how far back

    def of(self, value: Expr, steps: Expr, parameters: Mapping[str, object], span: Span) -> Expr:
        if not steps.is_Integer:
            raise fault(Code.BAD_INDEX, f"a lag is a whole number of steps, not {float(steps):.15g}", span)
        if steps < 0:
            hint = "all states step together; name the new value with `let`, and use that in both steps"
            raise fault(Code.BAD_INDEX, "a step cannot read a later value", span, hint)
        put = {algebra.TIME: algebra.TIME - steps}
        for leaf in symbols_in(value) - {algebra.TIME} if steps else ():
            name = algebra.name_of(leaf)
            if name not in parameters:
                state, back = self._of.get(leaf, (name, 0))
                put[leaf] = self._hidden(state, back + int(steps), span)
            elif name.partition("[")[0] in self._names.changed:
                raise fault(Code.WRONG_KIND, f"`{name}`, which an event changes, has no earlier values", span)
        return algebra.substitute(value, put) if steps else value

    def _hidden(self, state: str, back: int, span: Span) -> Expr:
        if back > limits.LAG:
            raise fault(Code.LIMIT, f"a lag of {back:,} steps is past the limit of {limits.LAG}", span)
        self._longest[state] = max(self._longest.get(state, (0, span)), (back, span), key=lambda pair: pair[0])
        self._of[symbol := algebra.symbol(_called(state, back))] = state, back
        return symbol

    def stages(self, states: Sequence[Quantity], pasts: Mapping[str, Expr], errors: Collector) -> list[Stage]:
        """Each takes over the value of the one before."""
        found = []
        for state in (state.name for state in states if state.name in self._longest):
            longest, span = self._longest[state]
            for back in range(1, longest + 1):
                own = algebra.symbol(state)
                first = algebra.substitute(pasts[state], {algebra.TIME: algebra.TIME - back}) if state in pasts else own
                before = algebra.symbol(_called(state, back - 1)) if back > 1 else own
                found.append(Stage(Quantity(_called(state, back), "memory", first, span=span), before))
                if clash := self._names.value(found[-1].state.name):
                    errors.add(Code.DUPLICATE, f"`{found[-1].state.name}` is the name of a hidden state", clash.span)
            if len(found) > limits.STATES:
                errors.add(Code.LIMIT, f"lags add more than the limit of {limits.STATES:,} states", span)
                break
        return found

    def is_read(self, state: str) -> bool:
        return state in self._longest


def _called(state: str, back: int) -> str:
    return f"{state}.{back}"
