"""The built-in functions and rate terms, and how a call's arguments meet a function's."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import pairwise
from typing import Protocol

from sympy import Expr, S

from dslpop.compiler.draws import DRAWS
from dslpop.language import syntax as s
from dslpop.language.diagnostics import Code, choices, fault
from dslpop.language.source import Span
from dslpop.model.expressions import algebra
from dslpop.model.expressions.algebra import add, multiply
from dslpop.numerics.evaluator import FUNCTIONS


class Arithmetic(Protocol):
    """The operations that can be undefined. The translator notes where."""

    def power(self, base: Expr, exponent: Expr) -> Expr: ...

    def log(self, argument: Expr) -> Expr: ...


@dataclass(frozen=True)
class Builtin:
    formals: tuple[s.Formal, ...]
    build: Callable[..., Expr]


def formals(*names: str, **defaults: int) -> tuple[s.Formal, ...]:
    return (*map(s.Formal, names), *(s.Formal(name, s.Number(Fraction(value))) for name, value in defaults.items()))


def _over(on: Arithmetic, top: Expr, bottom: Expr) -> Expr:
    return multiply(top, on.power(bottom, S.NegativeOne))


def _logistic(on: Arithmetic, x: Expr, r: Expr, capacity: Expr) -> Expr:
    return multiply(r, x, add(S.One, -_over(on, x, capacity)))


def _saturating(on: Arithmetic, x: Expr, top: Expr, half: Expr, n: Expr) -> Expr:
    return _over(on, multiply(top, on.power(x, n)), add(on.power(half, n), on.power(x, n)))


def _plain(name: str) -> Builtin:
    return Builtin(formals("x"), lambda on, x: algebra.function(name, x))


def _reciprocal(name: str) -> Builtin:
    return Builtin(formals("x"), lambda on, x: _over(on, S.One, algebra.function(name, x)))


def _ratio(top: str, bottom: str) -> Builtin:
    return Builtin(formals("x"), lambda on, x: _over(on, algebra.function(top, x), algebra.function(bottom, x)))


BUILTINS: dict[str, Builtin] = (
    {name: _plain(name) for name in FUNCTIONS if name not in ("min", "max")}
    | {"arc" + name[1:]: _plain(name) for name in FUNCTIONS if name[1:] in FUNCTIONS}
    | {"sec": _reciprocal("cos"), "csc": _reciprocal("sin"), "cot": _ratio("cos", "sin")}
    | {"sech": _reciprocal("cosh"), "csch": _reciprocal("sinh"), "coth": _reciprocal("tanh")}
    | dict.fromkeys(["ln", "log"], Builtin(formals("x"), lambda on, x: on.log(x)))
    | {
        "log10": Builtin(formals("x"), lambda on, x: _log10(on, x)),
        "sqrt": Builtin(formals("x"), lambda on, x: on.power(x, S.Half)),
        "mod": Builtin(formals("a", "b"), lambda on, a, b: a - b * algebra.function("floor", _over(on, a, b))),
        "logistic": Builtin(formals("x", "r", "K"), _logistic),
        "saturating": Builtin(formals("x", "top", "half", n=1), _saturating),
    }
)
# These need more than the values of their arguments, and the translator builds them itself.
SPECIAL: tuple[str, ...] = (
    "if",
    "min",
    "max",
    "mass_action",
    "delayed_chain",
    "delay",
    "at_trigger",
    "interpolate",
    "sum",
    "table",
    *DRAWS,
)


def _log10(on: Arithmetic, x: Expr) -> Expr:
    if x.is_Rational and x > 0 and 1 in (x.p, x.q) and str(x.p * x.q).rstrip("0") == "1":
        return S(len(str(x.p)) - len(str(x.q)))
    return _over(on, on.log(x), on.log(S(10)))


def bind(call: s.Call, wanted: Sequence[s.Formal]) -> list[s.Expression]:
    """The call's argument for each formal, or the formal's default."""
    names = [formal.name for formal in wanted]
    usage = f"write {call.function}({', '.join(names)})"
    given: dict[str, s.Expression] = {}
    by_name = False
    for position, argument in enumerate(call.arguments):
        if isinstance(argument, s.Named):
            by_name = True
            if argument.name not in names:
                hint = choices(argument.name, names, "arguments")
                if call.function == "if" and position == 0:
                    hint = f"compare with `==`, as in `{argument.name} == ...`"
                raise fault(Code.BAD_CALL, f"`{call.function}` has no argument `{argument.name}`", argument.span, hint)
            if argument.name in given:
                raise fault(Code.BAD_CALL, f"`{argument.name}` is given twice", argument.span, usage)
            given[argument.name] = argument.value
        elif by_name:
            raise fault(Code.BAD_CALL, "an argument without a name follows a named one", argument.span, usage)
        elif position >= len(names):
            hint = "for another base, write ln(x)/ln(base)" if call.function == "log" else usage
            for comma in commas_in_numbers(call)[:1]:
                hint += f"; decimals have a point: {comma.text.replace(',', '.')}"
            raise fault(Code.BAD_CALL, f"`{call.function}` has too many arguments", argument.span, hint)
        else:
            given[names[position]] = argument
    bound = []
    for formal in wanted:
        if (value := given.get(formal.name, formal.default)) is None:
            raise fault(Code.BAD_CALL, f"`{call.function}` lacks its argument `{formal.name}`", call.span, usage)
        bound.append(value)
    return bound


def commas_in_numbers(call: s.Call) -> list[Span]:
    """Where digits meet at a comma between two arguments, as in `0,5`."""
    found = []
    for first, second in pairwise(call.arguments):
        left, right = (first.value if isinstance(first, s.Named) else first).span, second.span
        if left.source is right.source and left.source.text[left.end : right.start] == ",":
            whole, rest = re.search(r"(?<![\w.^])[0-9]+$", left.text), re.match(r"[0-9]+(?![0-9.])", right.text)
            if whole and rest:
                found.append(Span(left.source, left.start + whole.start(), right.start + rest.end()))
    return found


def unnamed(call: s.Call, least: int, usage: str) -> list[s.Expression]:
    """The arguments of a function that takes any number of them. Only a rate constant has a name, `k`."""
    found = []
    for position, argument in enumerate(call.arguments):
        if not isinstance(argument, s.Named):
            found.append(argument)
        elif position == 0 and argument.name == "k" and call.function == "mass_action":
            found.append(argument.value)
        else:
            raise fault(Code.BAD_CALL, f"`{call.function}` has no argument `{argument.name}`", argument.span, usage)
    if len(found) < least:
        raise fault(Code.BAD_CALL, f"`{call.function}` has too few arguments", call.span, usage)
    return found
