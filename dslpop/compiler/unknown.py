"""Errors for names that are not declared, with a guess at what was meant."""

from collections.abc import Collection

from dslpop.compiler.functions import BUILTINS, SPECIAL
from dslpop.compiler.names import Names
from dslpop.language import syntax as s
from dslpop.language.diagnostics import Code, SpecError, did_you_mean, fault

_LONGEST_PRODUCT = 24  # characters in a name that is tried as a product of others


def unknown_name(node: s.Name, names: Names, bound: Collection[str]) -> SpecError:
    name, known = node.name, [*bound, *names.all("value")]
    if len(name) <= _LONGEST_PRODUCT and (factors := _split(name, {*known, "t"})):
        hint = f"did you mean `{'*'.join(factors)}`? A product needs its `*`"
    elif name == "e":
        hint = "write exp(x) for the exponential, or declare it: `param e = ...`"
    elif names.term(name) or name in BUILTINS:
        hint = f"`{name}` is a function: write `{name}(...)`"
    else:
        hint = did_you_mean(name, known) or f"declare it, as in `param {name} = 1`"
    return fault(Code.UNKNOWN_NAME, f"`{name}` is not declared", node.span, hint)


def unknown_function(call: s.Call, names: Names, bound: Collection[str]) -> SpecError:
    name, known = call.function, {*bound, *names.all("value"), "t"}
    inside = call.span.text.partition("(")[2]
    if name in known and call.arguments == (s.Time(),) and getattr(names.value(name), "kind", "param") != "param":
        return fault(Code.BAD_CALL, f"`{name}` is not a function", call.span, f"a state needs no `(t)`: write `{name}`")
    if len(name) <= _LONGEST_PRODUCT and (factors := _split(name, known)):
        hint = f"to multiply, write `{'*'.join(factors)}*({inside if len(inside) < 40 else '...)'}`"
        return fault(Code.MISSING_TIMES, f"`{name}` is not a function: `*` is missing after it", call.span, hint)
    hint = did_you_mean(name, [*names.all("term"), *BUILTINS, *SPECIAL])
    return fault(Code.UNKNOWN_NAME, f"there is no function `{name}`", call.span, hint or "define your own with `term`")


def _split(word: str, known: set[str]) -> list[str]:
    """`rx` as the declared names `r` and `x`, or nothing."""
    ways: dict[int, list[str]] = {0: []}
    for end in range(1, len(word) + 1):
        start = next((start for start in ways if word[start:end] in known), None)
        if start is not None:
            ways[end] = [*ways[start], word[start:end]]
    return ways.get(len(word), [])
