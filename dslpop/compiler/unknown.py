"""Errors for names that are not declared, with a guess at what was meant.

A hint that is followed gives a spec that passes, so a guess must not turn a slip into another model.
"""

import re
from collections.abc import Collection

from dslpop.compiler.foreign import counterpart
from dslpop.compiler.functions import BUILTINS, SPECIAL
from dslpop.compiler.names import Names
from dslpop.language import printer
from dslpop.language import syntax as s
from dslpop.language.diagnostics import Code, SpecError, did_you_mean, fault
from dslpop.language.hints import product_hint

_LONGEST_PRODUCT = 24  # characters in a name that is tried as a product of others
_OVER_DT = re.compile(r" */ *dt\b")


def unknown_name(node: s.Name, names: Names, bound: Collection[str]) -> SpecError:
    name, known = node.name, [*bound, *names.all("value")]
    if name in names.moved:
        return _unknown_state(names.moved[name], names)
    if name == "dt" or (name.startswith("d") and _OVER_DT.match(node.span.source.text, node.span.end)):
        hint = "a derivative stands only on the left of its equation, and a rate has no `dt` in it"
    elif suffixed := _suffixed_state(name, names):
        hint = suffixed
    elif len(name) <= _LONGEST_PRODUCT and (factors := _split(name, {*known, "t", "pi"})):
        product = "*".join(factors)
        hint = f"did you mean `{f'({product})' if _sign_before(node) else product}`? A product needs its `*`"
    elif name == "e":
        hint = "write exp(x) for e^x; if `e` is a parameter of the model, declare it with `param`"
    elif names.term(name) or name in BUILTINS:
        hint = f"`{name}` is a function: write `{name}(...)`"
    elif node.indices and name.lower() in BUILTINS:
        hint = f"a function has round brackets: write `{name.lower()}(...)`"
    elif name in ("Pi", "PI"):
        hint = "write `pi`"
    else:
        near, declare = did_you_mean(name, known), f"declare it, as in `param {name} = 1`"
        hint = f"{near} If not, {declare}" if near else declare
    return fault(Code.UNKNOWN_NAME, f"`{name}` is not declared", node.span, hint)


def _unknown_state(first: s.Name, names: Names) -> SpecError:
    """Every use gives this same error, which is then reported once."""
    shape = f"[{', '.join(['1..n'] * len(first.indices))}]" if first.indices else ""
    declare = f"declare it, as in `species {printer.name(first.name)}{shape} = 1`"
    near = did_you_mean(first.name, filter(names.is_state, names.all("value")))
    hint = f"{near} If not, {declare}" if near else declare
    return fault(Code.UNKNOWN_NAME, f"`{first.name}` is not declared", first.span, hint)


def _suffixed_state(name: str, names: Names) -> str:
    """The hint for `Nt`, `N0` and `N2`, where `N` is a state."""
    state, last = name[:-1].removesuffix("_"), name[-1]
    if not names.is_state(state):
        return ""
    if last == "t":
        return f"the present value is plain `{state}`; a product with time is `{state}*t`"
    if last == "0":
        return _initial_value(state, name)
    if last in "23" and "_" not in name:
        return f"a power is `{state}^{last}`; anything else needs its own declaration"
    return ""


def _initial_value(state: str, name: str) -> str:
    return f"to use the initial value, name it: `param {name} = ...` and `species {state} = {name}`"


def unknown_function(call: s.Call, names: Names, bound: Collection[str]) -> SpecError:
    name, known = call.function, {*bound, *names.all("value"), "t"}
    if name not in known and (hint := counterpart(name)):
        return fault(Code.UNKNOWN_NAME, f"there is no function `{name}`", call.span, hint)
    factors = _split(name, known | set(names.moved)) if len(name) <= _LONGEST_PRODUCT else []
    if factors and len(call.arguments) == 1:
        return _called_value(call, factors, names)
    hint = did_you_mean(name, [*names.all("term"), *BUILTINS, *SPECIAL])
    return fault(Code.UNKNOWN_NAME, f"there is no function `{name}`", call.span, hint or "define your own with `term`")


def _called_value(call: s.Call, factors: list[str], names: Names) -> SpecError:
    """`r(1 - x)` is a product, but a textbook's `N(t - T)` is a value at another time."""
    (argument,), last = call.arguments, factors[-1]
    before, message = "".join(f"{factor}*" for factor in factors[:-1]), f"`{call.function}` is not a function"
    if hint := at_a_time(last, argument, names, before):
        return fault(Code.BAD_CALL, message, call.span, hint)
    inside = call.span.text.partition("(")[2] if call.span.text[:1] != "(" else f"{printer.expression(argument)})"
    product = f"{before}{last}*({inside if len(inside) < 40 else '...)'}"
    hint = f"to multiply, {product_hint(product, _sign_before(call))}"
    if isinstance(argument, s.Name) and not before and not names.is_state(last):
        hint += f"; a function of your own is `term {last}({argument.name}) = ...`"
    return fault(Code.MISSING_TIMES, f"{message}: `*` is missing after it", call.span, hint)


def at_a_time(name: str, time: s.Expression | s.Named, names: Names, before: str = "") -> str:
    """The hint for `name(time)` or `name[time]`, if that is how it reads. `before` has the factors in front."""
    is_state = names.is_state(name)
    if time == s.Time() and name != "t":
        if is_state or isinstance(names.value(name), s.Let):
            return f"{'a state' if is_state else 'a let'} needs no `(t)`: write `{before}{name}`"
        return f"a constant needs no `(t)`: write `{before}{name}`; what varies in time is `let {name} = ...`"
    if is_state and isinstance(time, s.Number):
        return _initial_value(name, f"{name}0") if time.value == 0 else "an event can keep the value at a fixed time"
    is_shifted = isinstance(time, s.Operation) and time.operands[0] == s.Time() and time.operators[0] in "+-"
    if not (isinstance(time, s.Operation) and is_shifted and (is_state or isinstance(names.value(name), s.Let))):
        return ""
    if time.operators[0] == "+":
        return f"a rate cannot read the future; the value a time T ago is delay({name}, T)"
    flipped = tuple("+" if sign == "-" else "-" for sign in time.operators[1:])
    lag = s.Operation(time.operands[1:], flipped) if flipped else time.operands[1]
    return f"for the value at an earlier time, write `{before}delay({name}, {printer.expression(lag)})`"


def _sign_before(node: s.Node) -> str:
    """A `/` or `^` just before the node, which would take only the first factor of a product."""
    if node.span.text.startswith("("):
        return ""
    text = node.span.source.text[max(0, node.span.start - 20) : node.span.start].rstrip()
    return "^" if text.endswith(("^", "**")) else "/" if text.endswith("/") else ""


def _split(word: str, known: set[str]) -> list[str]:
    """`rx` as the declared names `r` and `x`, or nothing."""
    ways: dict[int, list[str]] = {0: []}
    for end in range(1, len(word) + 1):
        start = next((start for start in ways if word[start:end] in known), None)
        if start is not None:
            ways[end] = [*ways[start], word[start:end]]
    return ways.get(len(word), [])
