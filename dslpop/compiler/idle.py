"""Warnings of what is written but never acts."""

from collections.abc import Collection, Iterator, Mapping
from typing import Any

import sympy
from sympy import S

from dslpop.compiler.names import Names
from dslpop.language import syntax as s
from dslpop.language.diagnostics import Code, Diagnostic
from dslpop.language.source import Span
from dslpop.model.expressions import algebra
from dslpop.model.expressions.history import delay, interpolate
from dslpop.model.system import System
from dslpop.numerics.evaluator import nodes, symbols_in

# Each of these can keep one value while what it reads moves.
_LEVEL = (sympy.Piecewise, sympy.floor, sympy.ceiling, sympy.Min, sympy.Max, interpolate)


def unused(names: Names) -> Iterator[Diagnostic]:
    """Parameters that no statement reads. To be set by a scenario is not to be used."""
    used = set()
    for statement in names.spec.statements:
        read = [a.value for a in statement.assignments] if isinstance(statement, s.Scenario) else [statement]
        used |= {name for node in read for space, name in names.mentions(node) if space == "value"}
    for node in names.spec.statements:
        if isinstance(node, s.Declaration) and node.kind == "param" and node.name not in used:
            hint = "remove it, or check the rates for a missing term"
            if node.name.endswith("0") and names.is_state(state := node.name[:-1].removesuffix("_")):
                hint = f"to start `{state}` at this value, declare it as `{state} = {node.name}`"
            yield Diagnostic(Code.UNUSED, f"parameter `{node.name}` is never used", node.span, hint)


def unread_pasts(system: System, spans: Mapping[str, Span], lagged: Collection[str] = ()) -> Iterator[Diagnostic]:
    """A statement with a loop is of use if any of its elements is read."""
    read = {algebra.name_of(node.args[0]) for node in system.delays} if spans else set()
    read.update(lagged)
    settled = {id(span) for name, span in spans.items() if name in read}
    for name, span in spans.items():
        if id(span) not in settled:
            settled.add(id(span))
            hint = "remove it" + "; a `delayed_chain` starts at the initial value, whatever the past" * (
                not system.discrete
            )
            reader = "lag" if system.discrete else "`delay`"
            yield Diagnostic(Code.UNREAD_PAST, f"no {reader} reads the past of `{name}`", span, hint)


def instants(system: System, equalities: Mapping[Any, Span]) -> Iterator[Diagnostic]:
    """The `==` and `!=` in rates whose sides only pass each other."""
    choices = [node for node in nodes(system.rates) if node.is_Piecewise] if equalities else []
    moving = {x for x, rate in zip(system.state_symbols, system.rates, strict=True) if rate != 0} | {algebra.TIME}
    species = {algebra.symbol(state.name) for state in system.states if state.kind == "species"} if choices else set()
    is_meant: dict[Any, bool] = {}
    for choice in choices:
        (then, condition), (otherwise, _) = (pair.args for pair in choice.args)
        for test in (node for node in nodes([condition]) if node in equalities):
            has_corner = test.has(sympy.Min, sympy.Max, sympy.Abs)  # `a == max(a, b)` holds on a whole side of it
            if not (is_meant.get(test) or has_corner) and _glides(test, moving):
                is_meant[test] = _holds_at_extinction(test, species) or _guards(test, [then, otherwise])
    idle = {id(equalities[test]): test for test, meant in reversed(is_meant.items()) if not meant}
    for test in reversed(idle.values()):
        verb = "holds" if test.rel_op == "==" else "fails"
        message = f"`{system.notation.text(test)}` {verb} only at an instant, which has no effect on a rate"
        hint = "for a sudden change write an event, such as `at 5: N = N + 10`; for a stretch compare with `<` or `>`"
        yield Diagnostic(Code.INSTANT, message, equalities[test], hint)


def instant_events(names: Names) -> Iterator[Diagnostic]:
    """In continuous time, a `when` that waits for a `mod` of time to be 0."""
    whens = (node for node in names.spec.statements if isinstance(node, s.Event) and node.kind == "when")
    for test in (node for event in whens for node in s.walk(event.trigger) if isinstance(node, s.Operation)):
        if len(test.operands) == 2 and test.operators[0] in ("<", "<=", ">", ">="):
            for side, other in (test.operands, test.operands[::-1]):
                if isinstance(other, s.Number) and other.value == 0 and _wraps_time(side):
                    hint = "for an event that repeats write `every`, as in `every 1: N = N + 10`"
                    message = "this `mod` is 0 only at an instant, which a `when` does not see"
                    yield Diagnostic(Code.INSTANT, message, test.span, hint)


def _wraps_time(node: s.Node) -> bool:
    if not (isinstance(node, s.Call) and node.function == "mod"):
        return False
    parts = list(s.walk(node.arguments[0]))
    has_time = any(isinstance(part, s.Time) for part in parts)
    return has_time and not any(isinstance(part, s.Call) for part in parts)


def _glides(node: Any, moving: set[Any]) -> bool:
    if isinstance(node, delay):
        return node.args[0] in moving
    return node in moving or (not isinstance(node, _LEVEL) and any(_glides(part, moving) for part in node.args))


def _holds_at_extinction(test: Any, species: set[Any]) -> bool:
    """A species can stay at zero."""
    absent = dict.fromkeys(symbols_in(test) & species, S.Zero)
    try:
        left, right = (algebra.substitute(algebra.undelayed(side), absent) for side in test.args)
    except algebra.Undefined:
        return False
    return bool(absent) and left == right and S.Zero in test.args


def _guards(test: Any, branches: list[Any]) -> bool:
    """Whether a branch is undefined where the two sides are equal, as in `if(x == 0, 1, sin(x)/x)`."""
    left, right = test.args if test.lhs.is_Symbol or not test.rhs.is_Symbol else test.args[::-1]
    if not left.is_Symbol:  # nothing to put in, so any division by what it reads counts
        poles = (n for n in nodes(branches) if isinstance(n, sympy.log) or (n.is_Pow and n.exp.is_negative))
        return not symbols_in(*poles).isdisjoint(symbols_in(test))
    try:
        return S.NaN in nodes(map(algebra.Substitution({left: right}), branches))
    except algebra.Undefined:
        return True
