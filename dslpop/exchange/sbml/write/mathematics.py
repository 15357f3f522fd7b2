"""Syntax trees as the content MathML of SBML."""

from fractions import Fraction
from itertools import groupby
from xml.etree.ElementTree import Element

from dslpop.exchange.written_out import literal
from dslpop.language import syntax as s
from dslpop.language.diagnostics import Code, fault
from dslpop.model.expressions.history import Series

_SYMBOLS = "http://www.sbml.org/sbml/symbols/"
_OPERATORS = {"<": "lt", "<=": "leq", ">": "gt", ">=": "geq", "==": "eq", "!=": "neq", "and": "and", "or": "or"}
_OPERATORS |= {"+": "plus", "-": "minus", "*": "times", "/": "divide", "not": "not"}
_CONSTANTS = {"pi": "pi", "true": "true", "false": "false", "nan": "notanumber"}
_CIRCULAR = ("sin", "cos", "tan", "sinh", "cosh", "tanh")
_FUNCTIONS = {name: name for name in ("exp", "ln", "abs", "min", "max", "floor", *_CIRCULAR)}
_FUNCTIONS |= {"a" + name: "arc" + name for name in _CIRCULAR} | {"sqrt": "root", "ceil": "ceiling"}
_FUNCTIONS |= {"log10": "log"}  # whose base is 10 unless another is given


def element(tag: str, /, *children: Element, text: str | None = None, **attributes: str | bool | None) -> Element:
    given = {key: str(v).lower() if isinstance(v, bool) else v for key, v in attributes.items() if v is not None}
    made = Element(tag, given)
    made.text = text
    made.extend(children)
    return made


def math(content: Element) -> Element:
    return element("math", content, xmlns="http://www.w3.org/1998/Math/MathML")


def content(node: s.Expression | s.Named, start: float = 0) -> Element:
    """SBML's clock starts at 0, so the model's `t` is `start` ahead of it."""
    match node:
        case s.Number():
            return _number(literal(node))
        case s.Name(name):
            return element("ci", text=name)
        case s.Time():
            clock = _symbol("time")
            return _apply("plus", clock, _number(repr(start))) if start else clock
        case s.Unary(operator, operand):
            return _apply(_OPERATORS[operator], content(operand, start))
        case s.Power(base, exponent):
            return _apply("power", content(base, start), content(exponent, start))
        case s.Operation(operands, operators):
            return _operation([content(operand, start) for operand in operands], operators)
        case s.Call("interpolate" | "in_steps", (s.Text(name), time)):
            return element("apply", element("ci", text=name), content(time, start))
        case s.Call(name, arguments):
            return _call(name, [content(argument, start) for argument in arguments])
    raise fault(Code.UNSUPPORTED, f"SBML has no form for a {type(node).__name__.lower()}")


def _apply(operator: str, *operands: Element) -> Element:
    return element("apply", element(operator), *operands)


def _symbol(name: str) -> Element:
    return element("csymbol", text=name, encoding="text", definitionURL=_SYMBOLS + name)


def _number(text: str) -> Element:
    # SBML's integers have 32 bits.
    return element("cn", text=text, type="integer" if text.isdigit() and len(text) < 10 else None)


def _operation(operands: list[Element], operators: tuple[str, ...]) -> Element:
    runs = [(operator, len(list(run))) for operator, run in groupby(operators)]
    if len(runs) > 2 and operators[0] in "+-":  # one flat sum, since readers limit the depth
        signed = (_apply("minus", x) if o == "-" else x for o, x in zip(("+", *operators), operands, strict=True))
        return _apply("plus", *signed)
    result, *rest = operands
    for operator, count in runs:
        own, rest = rest[:count], rest[count:]
        if operator in "-/" and count > 1:  # these take two operands only
            own = [_apply("plus" if operator == "-" else "times", *own)]
        result = _apply(_OPERATORS[operator], result, *own)
    return result


def _call(name: str, arguments: list[Element]) -> Element:
    if name in _CONSTANTS:
        return element(_CONSTANTS[name])
    if name == "if":
        condition, then, otherwise = arguments
        return element("piecewise", element("piece", then, condition), element("otherwise", otherwise))
    if name == "delay":
        return element("apply", _symbol("delay"), *arguments)
    if name not in _FUNCTIONS:
        raise fault(Code.UNSUPPORTED, f"SBML has no form for the function `{name}`")
    return _apply(_FUNCTIONS[name], *arguments)


def interpolation(series: Series) -> Element:
    """A function of time, undefined outside the data. It finds its segment by halving, which keeps it shallow."""
    t = s.Name("at")
    times, heights = ([s.Number(Fraction(x)) for x in column.tolist()] for column in (series.times, series.values))

    def between(low: int, high: int) -> s.Expression:
        if high - low > 1:
            middle = (low + high) // 2
            return s.Call("if", (s.Operation((t, times[middle]), ("<",)), between(low, middle), between(middle, high)))
        if series.stepwise or heights[low] == heights[high]:
            return heights[low]
        slope = s.Number((heights[high].value - heights[low].value) / (times[high].value - times[low].value))
        rise = s.Operation((slope, s.Operation((t, times[low]), ("-",))), ("*",))
        return s.Operation((heights[low], rise), ("+",))

    inside = s.Operation((s.Operation((t, times[0]), (">=",)), s.Operation((t, times[-1]), ("<=",))), ("and",))
    pieces = len(times) if series.stepwise else len(times) - 1  # in steps, the last value holds at its own time
    body = element("piecewise", element("piece", content(between(0, pieces)), content(inside)))
    return element("lambda", element("bvar", content(t)), body)
