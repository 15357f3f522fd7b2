"""Syntax trees as Python expressions."""

from dslpop.exchange.written_out import literal
from dslpop.language import syntax as s
from dslpop.language.diagnostics import Code, fault
from dslpop.numerics.evaluator import FUNCTIONS
from dslpop.numerics.floats import NUMPY_NAMES

_IF, _OR, _AND, _NOT, _COMPARISON, _SUM, _PRODUCT, _SIGN, _POWER, _ATOM = range(10)
_LEVELS = {"or": _OR, "and": _AND, "+": _SUM, "-": _SUM, "*": _PRODUCT, "/": _PRODUCT}
_CONSTANTS = {"pi": "np.pi", "nan": "np.nan", "true": "True", "false": "False"}
_FUNCTIONS = {name: "np." + NUMPY_NAMES.get(name, name) for name in (*FUNCTIONS, "sqrt", "log10")}
_FUNCTIONS |= {"ln": "np.log", "abs": "abs", "min": "min", "max": "max"}
_LONGEST = 100  # Python's compiler recurses once for each operator in a line


class Printer:
    """Names in the trees are Python already. `places` says where in the state each delayed one is."""

    def __init__(self, places: dict[str, int]) -> None:
        self._places = places
        self.noted: dict[s.Expression | s.Named, int] = {}  # what each `at_trigger` so far holds, with its number

    def text(self, node: s.Expression | s.Named, least: int = _IF) -> str:
        text, level = self._text(node)
        return f"({text})" if level < least else text

    def _text(self, node: s.Expression | s.Named) -> tuple[str, int]:
        match node:
            case s.Number():
                return literal(node), _ATOM
            case s.Name(name):
                return name, _ATOM
            case s.Time():
                return "t", _ATOM
            case s.Unary("not", operand):
                return f"not {self.text(operand, _NOT)}", _NOT
            case s.Unary(sign, operand):
                return sign + self.text(operand, _SIGN), _SIGN
            case s.Power(base, exponent):
                return f"{self.text(base, _ATOM)}**{self.text(exponent, _ATOM)}", _POWER
            case s.Operation():
                return self._operation(node)
            case s.Call("if", (condition, then, otherwise)):
                return f"{self.text(then, _OR)} if {self.text(condition, _OR)} else {self.text(otherwise)}", _IF
            case s.Call("interpolate", (s.Text(name), time)):
                return f"np.interp({self.text(time)}, *{name}, left=np.nan, right=np.nan)", _ATOM
            case s.Call("in_steps", (s.Text(name), time)):
                return f"in_steps({self.text(time)}, *{name})", _ATOM
            case s.Call("at_trigger", (value,)):
                return f"noted[{self.noted.setdefault(value, len(self.noted))}]", _ATOM
            case s.Call("delay", (s.Name(name), lag)):
                return f"past(t - {self.text(lag, _PRODUCT)})[{self._places[name]}]", _ATOM
            case s.Call(name, ()) if name in _CONSTANTS:
                return _CONSTANTS[name], _ATOM
            case s.Call(name, arguments) if name in _FUNCTIONS:
                return f"{_FUNCTIONS[name]}({', '.join(map(self.text, arguments))})", _ATOM
        raise fault(Code.UNSUPPORTED, f"the Python module has no form for `{getattr(node, 'function', node)}`")

    def _operation(self, node: s.Operation) -> tuple[str, int]:
        level = _LEVELS.get(node.operators[0], _COMPARISON)
        first, *rest = (self.text(operand, level + 1) for operand in node.operands)
        pairs = list(zip(node.operators, rest, strict=True))
        if len(pairs) > _LONGEST and level in (_SUM, _PRODUCT):
            items = ", ".join({"-": "-", "/": "1/"}.get(operator, "") + text for operator, text in pairs)
            return f"np.{'sum' if level == _SUM else 'prod'}([{first}, {items}])", _ATOM
        gap = "" if level == _PRODUCT else " "
        return first + "".join(gap + operator + gap + text for operator, text in pairs), level
