"""Warnings of what is valid, but probably means something else than its writer thinks."""

import math
from collections.abc import Iterator

from dslpop.compiler import functions
from dslpop.compiler.names import Names
from dslpop.language import printer
from dslpop.language import syntax as s
from dslpop.language.diagnostics import Code, Diagnostic


def warnings(names: Names) -> Iterator[Diagnostic]:
    declared = names.value("e")
    has_other_e = declared is not None and not _is_euler(getattr(declared, "value", None))
    for statement in names.spec.statements:
        is_own = isinstance(statement, s.Term) and any(formal.name == "e" for formal in statement.formals)
        for node in s.walk(statement):
            if isinstance(node, s.Call):
                yield from _decimal_commas(node, names)
            elif isinstance(node, s.Operation) and "+" in node.operators:
                yield from _divisions_by_one(node)
            elif isinstance(node, s.Power) and has_other_e and not is_own:
                yield from _power_of_e(node)


def _divisions_by_one(total: s.Operation) -> Iterator[Diagnostic]:
    for term, joint in zip(total.operands, total.operators, strict=False):
        last = term.operands[-1] if isinstance(term, s.Operation) and term.operators[-1] == "/" else None
        if joint == "+" and last and last.span.text == "1":
            hint = "if the whole sum is the divisor, put it in brackets, as in a*N/(1 + N)"
            yield Diagnostic(Code.DIVIDED_BY_ONE, "this divides by 1 alone", last.span, hint)


def _is_euler(value: s.Expression | None) -> bool:
    if isinstance(value, s.Number):
        return abs(value.value - math.e) < 0.02
    return isinstance(value, s.Call) and printer.expression(value) == "exp(1)"


def _power_of_e(node: s.Power) -> Iterator[Diagnostic]:
    is_whole = isinstance(node.exponent, s.Number) and node.exponent.value.denominator == 1
    if node.base == s.Name("e") and not is_whole:
        exponent = printer.expression(node.exponent)
        hint = f"write exp({exponent if len(exponent) < 40 else '...'}); if this power is meant, give `e` another name"
        yield Diagnostic(Code.POWER_OF_E, "this is a power of the spec's own `e`, not the exponential", node.span, hint)


def _decimal_commas(call: s.Call, names: Names) -> Iterator[Diagnostic]:
    """Only where the call would also be complete with a point, so never in `if(x>1,0,1)` or `max(0,5*x)`."""
    commas = functions.commas_in_numbers(call)
    if not commas or len(call.arguments) <= _fewest_arguments(call, names):
        return
    # Two numbers side by side are of no use in these. Elsewhere, it takes a zero or uneven spacing to raise a doubt.
    is_odd = call.function in ("mass_action", "min", "max") or ", " in call.span.text
    for span in commas:
        if is_odd or span.text.startswith("0,"):
            whole, _, rest = span.text.partition(",")
            hint = f"decimals have a point: {whole}.{rest}; if two arguments are meant, put a space after the comma"
            yield Diagnostic(Code.DECIMAL_COMMA, f"`{span.text}` is read as two arguments", span, hint)


def _fewest_arguments(call: s.Call, names: Names) -> int:
    if function := names.term(call.function) or functions.BUILTINS.get(call.function):
        return sum(formal.default is None for formal in function.formals)
    return {"mass_action": 1, "min": 2, "max": 2, "delayed_chain": 2}.get(call.function, len(call.arguments))
