"""MathML, as libsbml has read it, to expressions; and function definitions to terms."""

import math
from collections.abc import Callable, Mapping
from functools import cache, reduce
from typing import Any

from dslpop.compiler.functions import BUILTINS, SPECIAL
from dslpop.exchange.sbml.read.document import library
from dslpop.exchange.sbml.read.refusals import invalid, unsupported
from dslpop.exchange.sbml.read.screening import DERIVATIVE, RANDOM
from dslpop.exchange.sbml.read.trees import (
    FALSE,
    ONE,
    TRUE,
    ZERO,
    call,
    joined,
    negated,
    number,
    over,
    power,
    product,
    total,
)
from dslpop.language import limits
from dslpop.language import syntax as s
from dslpop.language.diagnostics import Code, fault

Scope = Mapping[str, s.Expression]

_RELATIONS = {"EQ": "==", "NEQ": "!=", "LT": "<", "LEQ": "<=", "GT": ">", "GEQ": ">="}
_LOGICAL = {*_RELATIONS.values(), "and", "or", "not"}
_RECIPROCALS = {"sec": "cos", "csc": "sin", "sech": "cosh", "csch": "sinh", "coth": "tanh"}
_AVOGADRO = 6.02214179e23  # as SBML defines it
_LARGEST_FACTORIAL = 170  # that a double holds
_LONGEST_CHAIN = 16  # of pieces; more are split in halves, to stay within the limit on nesting


@cache
def _kinds() -> dict[int, str]:
    """The name of each of libsbml's types of node, as in PLUS or SIN."""
    found = {value: name[4:] for name, value in vars(library()).items() if name.startswith("AST_")}
    return {value: name.removeprefix("FUNCTION_").removeprefix("RELATIONAL_") for value, name in found.items()}


def _truncated(a: s.Expression, b: s.Expression) -> s.Expression:
    ratio = over(a, b)
    return call("if", joined("<", ratio, ZERO), call("ceil", ratio), call("floor", ratio))


def _arccot(x: s.Expression) -> s.Expression:
    return call("if", joined("==", x, ZERO), call("acos", ZERO), call("atan", over(ONE, x)))


def _root(degree: s.Expression, x: s.Expression) -> s.Expression:
    return call("sqrt", x) if degree == number(2) else power(x, over(ONE, degree))


def _log(base: s.Expression, x: s.Expression) -> s.Expression:
    return call("log10", x) if base == number(10) else over(call("ln", x), call("ln", base))


# By type of node and number of operands.
_FORMS: dict[tuple[str, int], Callable[..., s.Expression]] = {
    ("NAME_TIME", 0): s.Time,
    ("NAME_AVOGADRO", 0): lambda: number(_AVOGADRO),
    ("CONSTANT_E", 0): lambda: call("exp", ONE),
    ("CONSTANT_TRUE", 0): lambda: TRUE,
    ("CONSTANT_FALSE", 0): lambda: FALSE,
    ("MINUS", 1): negated,
    ("MINUS", 2): lambda a, b: total([a], [b]),
    ("DIVIDE", 2): over,
    ("POWER", 2): lambda a, b: call("exp", b) if a == call("exp", ONE) else power(a, b),
    ("ROOT", 1): lambda x: call("sqrt", x),
    ("ROOT", 2): _root,
    ("LOG", 1): lambda x: call("log10", x),
    ("LOG", 2): _log,
    ("CEILING", 1): lambda x: call("ceil", x),
    ("ARCCOT", 1): _arccot,
    ("QUOTIENT", 2): _truncated,
    ("REM", 2): lambda a, b: total([a], [product(b, _truncated(a, b))]),
    ("DELAY", 2): lambda x, tau: call("delay", x, tau),
}


class Mathematics:
    """`scope` has what each id stands for, and `rate_of` gives the rate of change of one."""

    def __init__(self, model: Any, scope: Scope, rate_of: Callable[[str], s.Expression]) -> None:
        self.terms: dict[str, s.Term] = {}  # by id; only those that are called
        self.delayed: list[s.Expression] = []  # what each `delay` reads
        self.has_delay_in_term = False
        self._scope, self._rate_of = scope, rate_of
        self._functions = {definition.getId(): definition for definition in model.getListOfFunctionDefinitions()}
        self._unfinished: set[str] = set()
        self._conditions: set[str] = set()  # the terms that give one
        self._where = ""

    def read(self, node: Any, where: str, local: Scope | None = None) -> s.Expression:
        outer, self._where = self._where, where
        tree = self._tree(node, local or {})
        self._where = outer
        return self._bounded(tree)

    def condition(self, node: s.Expression) -> s.Expression:
        """In SBML a number is true unless it is 0."""
        return node if self.is_condition(node) else joined("!=", node, ZERO)

    def is_condition(self, node: s.Node) -> bool:
        match node:
            case s.Operation(_, (operator, *_)) | s.Unary(operator):
                return operator in _LOGICAL
        return isinstance(node, s.Call) and node.function in self._conditions

    def _bounded(self, tree: s.Expression) -> s.Expression:
        """Some forms repeat an operand, and nested ones would double at each level."""
        if any(count > limits.EXPRESSION_NODES for count, _ in enumerate(s.walk(tree))):
            raise fault(Code.LIMIT, f"a formula has more than the limit of {limits.EXPRESSION_NODES:,} operations")
        return tree

    def _tree(self, node: Any, local: Scope) -> s.Expression:
        kind = _kinds().get(node.getType(), "UNKNOWN")
        if node.isNumber():
            return self._number(node, kind)
        if kind == "NAME":
            name = node.getName()
            if name not in local and name not in self._scope:
                raise invalid(f"`{name}` is not declared ({self._where})")
            return local[name] if name in local else self._scope[name]
        if kind == "CONSTANT_PI":
            return s.Name("π" if "pi" in local or "pi" in self._scope else "pi")
        if (
            kind == "RATE_OF" or (kind == "FUNCTION" and self._is_marked(node.getName(), DERIVATIVE))
        ) and node.getNumChildren() == 1:
            return self._rate(node.getChild(0), local)
        read = self._piece if kind == "PIECEWISE" else self._tree
        parts = [read(child, local) for child in _operands(node)]
        if kind == "DELAY":
            self.delayed += [] if self._unfinished else parts[:1]
            self.has_delay_in_term |= bool(self._unfinished)
        if kind == "FUNCTION":
            return call(self._term(node.getName()).name, *parts)
        if (tree := self._logic(kind, parts) or self._arithmetic(kind, parts)) is None:
            word = node.getName() or node.getOperatorName() or kind.lower()
            raise unsupported(
                f"the function `{word}` with {len(parts)} argument{'s' if len(parts) != 1 else ''}", self._where
            )
        return tree

    def _piece(self, node: Any, local: Scope) -> s.Expression:
        """Infinity and NaN mark a piece that is not to be taken."""
        if node.isReal() and not math.isfinite(node.getReal()):
            return over(ZERO if math.isnan(node.getReal()) else ONE, ZERO)
        return self._tree(node, local)

    def _number(self, node: Any, kind: str) -> s.Expression:
        if kind == "RATIONAL":
            return over(number(node.getNumerator()), number(node.getDenominator()))
        if kind == "REAL_E" and math.isfinite(node.getMantissa()):  # libsbml's own product is off in the last digit
            digits, _, exponent = repr(node.getMantissa()).partition("e")
            return number(float(f"{digits}e{int(exponent or 0) + node.getExponent()}"), self._where)
        return number(node.getInteger() if kind == "INTEGER" else node.getReal(), self._where)

    def _arithmetic(self, kind: str, parts: list[s.Expression]) -> s.Expression | None:
        word = kind.lower()
        if form := _FORMS.get((kind, len(parts))):
            return self._bounded(form(*parts)) if kind in ("ARCCOT", "QUOTIENT", "REM") else form(*parts)
        if kind in ("PLUS", "TIMES"):
            return total(parts) if kind == "PLUS" else product(*parts)
        if kind in ("MIN", "MAX") and parts:
            return call(word, *parts)
        if len(parts) != 1:
            return None
        if word.startswith("arc") and word[3:] in _RECIPROCALS:
            return call(f"a{_RECIPROCALS[word[3:]]}", over(ONE, parts[0]))
        if kind == "FACTORIAL":
            if not (isinstance(n := parts[0], s.Number) and n.value in range(_LARGEST_FACTORIAL + 1)):
                raise unsupported("the factorial of anything but a small whole number", self._where)
            return number(math.factorial(int(n.value)))
        return call(word, *parts) if word in BUILTINS else None

    def _logic(self, kind: str, parts: list[s.Expression]) -> s.Expression | None:
        if kind in _RELATIONS and len(parts) > 1:
            return joined(_RELATIONS[kind], *parts)
        if kind == "PIECEWISE" and parts:
            return self._piecewise(parts)
        tests = list(map(self.condition, parts))
        match kind.removeprefix("LOGICAL_"), tests:
            case "AND", _:
                return joined("and", *tests or [TRUE])
            case "OR", _:
                return joined("or", *tests or [FALSE])
            case "XOR", _:
                return reduce(lambda a, b: joined("!=", a, b), tests or [FALSE])
            case "NOT", [test]:
                return s.Unary("not", test)
            case "IMPLIES", [premise, conclusion]:
                return joined("or", s.Unary("not", premise), conclusion)
        return None

    def _piecewise(self, parts: list[s.Expression]) -> s.Expression:
        *pieces, result = parts
        if len(pieces) % 2:  # with no `otherwise` it is undefined where no piece holds, as a division by zero is
            result = over(pieces.pop(), call("if", self.condition(result), ONE, ZERO))
        return self._bounded(_first_of(list(map(self.condition, pieces[1::2])), pieces[::2], result))

    def _rate(self, node: Any, local: Scope) -> s.Expression:
        name = node.getName()
        if self._unfinished or node.getType() != library().AST_NAME or not (name in local or name in self._scope):
            raise unsupported("`rateOf` of anything but an id of the model", self._where)
        return ZERO if name in local else self._rate_of(name)

    def _is_marked(self, function: str, mark: str) -> bool:
        return function in self._functions and mark in self._functions[function].getAnnotationString()

    def _term(self, name: str) -> s.Term:
        if name in self.terms:
            return self.terms[name]
        definition = self._functions.get(name)
        if definition is None or definition.getBody() is None:
            raise invalid(f"the function `{name}` is not defined ({self._where})")
        if name in self._unfinished:
            raise invalid(f"the function `{name}` calls itself")
        if self._is_marked(name, RANDOM):
            raise unsupported("random numbers", f"function `{name}`")
        formals = [definition.getArgument(k).getName() for k in range(definition.getNumArguments())]
        self._unfinished.add(name)
        body = self.read(definition.getBody(), f"function `{name}`", {formal: s.Name(formal) for formal in formals})
        self._unfinished.remove(name)
        own = name
        while own in BUILTINS or own in SPECIAL or own in s.RESERVED or (own != name and own in self._functions):
            own += "_"
        if self.is_condition(body):
            self._conditions.add(own)
        self.terms[name] = s.Term(own, tuple(map(s.Formal, formals)), body, description(definition))
        return self.terms[name]


def _first_of(tests: list[s.Expression], values: list[s.Expression], otherwise: s.Expression) -> s.Expression:
    if len(tests) > _LONGEST_CHAIN:
        half = len(tests) // 2
        early = _first_of(tests[: half - 1], values[: half - 1], values[half - 1])
        return call("if", joined("or", *tests[:half]), early, _first_of(tests[half:], values[half:], otherwise))
    for test, value in zip(reversed(tests), reversed(values), strict=True):
        otherwise = call("if", test, value, otherwise)
    return otherwise


def _operands(node: Any) -> list[Any]:
    """libsbml holds a long sum or product as a deep tree of pairs."""
    kind, found, waiting = node.getType(), [], [node]
    merges = _kinds().get(kind) in ("PLUS", "TIMES")
    while waiting:
        part = waiting.pop()
        if part is node or (merges and part.getType() == kind):
            waiting += map(part.getChild, reversed(range(part.getNumChildren())))
        else:
            found.append(part)
    return found


def description(element: Any) -> str:
    name = " ".join(element.getName().split())
    return "" if name == element.getId() else name
