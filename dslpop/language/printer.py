"""Syntax tree to text. Parsing the text gives the same tree again."""

from collections.abc import Iterable
from decimal import Decimal
from fractions import Fraction

from dslpop.language import syntax as s
from dslpop.language.source import plain

_OR, _AND, _NOT, _COMPARISON, _SUM, _PRODUCT, _SIGN, _POWER, _ATOM = range(9)
_LEVELS = {"or": _OR, "and": _AND, "+": _SUM, "-": _SUM, "*": _PRODUCT, "/": _PRODUCT}


def name(word: str) -> str:
    return word if word.isidentifier() and word not in s.RESERVED else f"`{word}`"


def string(text: str) -> str:
    return '"' + plain(text).replace('"', '""') + '"'


def is_decimal(value: Fraction) -> bool:
    return pow(10, value.denominator.bit_length(), value.denominator) == 0


def number(value: Fraction) -> str:
    """A terminating decimal, in full."""
    places = value.denominator.bit_length()
    digits = str(abs(value.numerator) * 10**places // value.denominator)
    kept = digits.rstrip("0") or "0"
    decimal = Decimal((value < 0, tuple(map(int, kept)), len(digits) - len(kept) - places if value else 0))
    return f"{decimal:f}" if -5 < decimal.adjusted() < max(7, len(kept)) else f"{decimal:e}".replace("e+", "e")


def expression(node: s.Expression | s.Named, least: int = _OR) -> str:
    """The node's text, in brackets if it binds more loosely than `least`."""
    text, level = _expression(node)
    return f"({text})" if level < least else text


def _expression(node: s.Expression | s.Named) -> tuple[str, int]:
    match node:
        case s.Number(value):
            return number(value), _ATOM
        case s.Text(value):
            return string(value), _ATOM
        case s.Time():
            return "t", _ATOM
        case s.Name(word, indices):
            return name(word) + (f"[{_commas(indices)}]" if indices else ""), _ATOM
        case s.Unary("not", operand):
            return f"not {expression(operand, _NOT)}", _NOT
        case s.Unary(sign, operand):
            return sign + expression(operand, _SIGN), _SIGN
        case s.Operation(operands, operators):
            level = _LEVELS.get(operators[0], _COMPARISON)
            gap = "" if level == _PRODUCT else " "
            first, *rest = (expression(operand, level + 1) for operand in operands)
            return first + "".join(gap + o + gap + text for o, text in zip(operators, rest, strict=True)), level
        case s.Power(base, exponent):
            return f"{expression(base, _ATOM)}^{expression(exponent, _ATOM)}", _POWER
        case s.Named(word, value):
            return f"{name(word)} = {expression(value)}", _ATOM
        case s.Call(function, arguments):
            return f"{name(function)}({_commas(arguments)})", _ATOM
        case s.Listing(items):
            return f"[{_commas(items)}]", _ATOM
        case s.Generator(body, over):
            return expression(body) + _loops(over), _ATOM


def _commas(nodes: Iterable[s.Expression | s.Named]) -> str:
    return ", ".join(map(expression, nodes))


def interval(node: s.Interval) -> str:
    return f"{expression(node.low, _SUM)}..{expression(node.high, _SUM)}"


def _loops(loops: Iterable[s.Loop]) -> str:
    return "".join(f" for {name(loop.variable)} in {interval(loop.interval)}" for loop in loops)


def _side(participants: Iterable[s.Participant]) -> str:
    def one(participant: s.Participant) -> str:
        state, weight = expression(participant.state), participant.coefficient
        if weight is None:
            return state
        if isinstance(weight, s.Number):
            return f"{expression(weight)} {state}"
        return f"{expression(weight)}*{state}" if isinstance(weight, s.Name) else f"({expression(weight)})*{state}"

    return " + ".join(map(one, participants))


def _assignments(assignments: Iterable[s.Assignment]) -> str:
    return ", ".join(f"{expression(a.target)} = {expression(a.value)}" for a in assignments)


def _given(prefix: str, value: s.Expression | None) -> str:
    return "" if value is None else f" {prefix} {expression(value)}"


def _described(description: str) -> str:
    return f" {string(description)}" if description else ""


def statement(node: s.Statement) -> str:
    match node:
        case s.Title(text):
            return f"model {string(text)}"
        case s.Declaration(kind, word, value, bounds, description, shape):
            size = f"[{', '.join(map(interval, shape))}]" if shape else ""
            within = f" in {interval(bounds)}" if bounds else ""
            return f"{kind} {name(word)}{size}{_given('=', value)}{within}{_described(description)}"
        case s.Let(target, value, description, loops):
            return f"let {expression(target)} = {expression(value)}{_described(description)}{_loops(loops)}"
        case s.Term(word, formals, body, description):
            listed = ", ".join(name(formal.name) + _given("=", formal.default) for formal in formals)
            return f"term {name(word)}({listed}) = {expression(body)}{_described(description)}"
        case s.Equation(state, rate, loops, True):
            indices = "".join(f"{expression(index)}, " for index in state.indices)
            return f"{name(state.name)}[{indices}t+1] = {expression(rate)}{_loops(loops)}"
        case s.Equation(state, rate, loops):
            return f"{expression(state)}' = {expression(rate)}{_loops(loops)}"
        case s.Flow(sources, targets, rate, label, fast, loops):
            words = ["fast" if fast else "", f"{name(label)}:" if label else "", _side(sources), "->", _side(targets)]
            return f"{' '.join(filter(None, words))} @ {expression(rate)}{_loops(loops)}"
        case s.TimeSpan(span):
            return f"time {interval(span)}"
        case s.Scenario(word, assignments):
            return f"scenario {name(word) if word.isidentifier() else string(word)}: {_assignments(assignments)}"
        case s.Event(kind, trigger, assignments, first, last, loops, after, unbroken, priority, stops):
            clauses = {"from": first, "until": last, "after": after, "while": unbroken, "priority": priority}
            head = f"{kind} {expression(trigger)}{''.join(map(_given, clauses, clauses.values()))}"
            actions = filter(None, [_assignments(assignments), "stop" if stops else ""])
            return f"{head}: {', '.join(actions)}{_loops(loops)}"
        case s.Noise(assignments, loops):
            listed = ", ".join(f"{expression(a.target)}: {expression(a.value)}" for a in assignments)
            return f"noise {listed}{_loops(loops)}"
        case s.Past(state, value, loops):
            return f"past {expression(state)} = {expression(value)}{_loops(loops)}"


def spec(tree: s.Spec) -> str:
    """One statement a line, with a blank line between statements of different kinds."""
    lines: list[str] = []
    previous = None
    for node in tree.statements:
        kind = node.kind == "param" if isinstance(node, s.Declaration) else type(node)
        if lines and kind != previous:
            lines.append("")
        lines.append(statement(node))
        previous = kind
    return "\n".join(lines) + "\n"
