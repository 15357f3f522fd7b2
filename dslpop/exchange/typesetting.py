"""Expressions laid out as mathematics. LaTeX and MathML each supply the marks."""

import re
import unicodedata
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence

from dslpop.language import printer
from dslpop.language import syntax as s

_RELATION, _SUM, _PRODUCT, _ATOM = range(4)
# Names that are set as Greek letters.
GREEK = {
    unicodedata.name(chr(code)).split()[-1].lower().replace("lamda", "lambda"): chr(code)
    for code in range(ord("α"), ord("ω") + 1)
    if chr(code) not in "ςο"
}
GREEK |= {
    name.title(): GREEK[name].upper()
    for name in ("gamma", "delta", "theta", "lambda", "xi", "pi", "sigma", "phi", "psi", "omega")
}


def _is_or(node: s.Expression) -> bool:
    return isinstance(node, s.Operation) and node.operators[0] == "or"


class Typesetter(ABC):
    @abstractmethod
    def letters(self, text: str) -> str:
        """A name or a part of one. It is the user's text."""

    @abstractmethod
    def digits(self, text: str) -> str: ...

    @abstractmethod
    def sign(self, operator: str) -> str:
        """One of the language's operators, or "," or "times"; "*" stands between factors written side by side."""

    @abstractmethod
    def row(self, *parts: str) -> str: ...

    @abstractmethod
    def fenced(self, inner: str, opener: str = "(", closer: str = ")") -> str: ...

    @abstractmethod
    def layout(self, shape: str, *parts: str) -> str:
        """The shape is "frac", "sup", "sub" or "sqrt"."""

    @abstractmethod
    def function(self, name: str) -> str: ...

    @abstractmethod
    def cases(self, rows: Sequence[tuple[str, str | None]]) -> str:
        """Values, each with its condition; the last has none."""

    def name(self, text: str, indices: Sequence[str] = ()) -> str:
        """`K2`, `x_min` and `memory.1` get a subscript."""
        match = re.fullmatch(r"([^\W\d_]+)(?:[_.]([^\W_]+)|(\d+))", text)
        stem, below = (match[1], [self._part(match[2] or match[3])]) if match else (text, [])
        below += indices
        return self.layout("sub", self._part(stem), self._listed(below)) if below else self._part(stem)

    def _part(self, text: str) -> str:
        return self.digits(text) if text.isascii() and text.isdigit() else self.letters(GREEK.get(text, text))

    def _listed(self, parts: Sequence[str], between: str = ",") -> str:
        return self.row(*[piece for part in parts for piece in (self.sign(between), part)][1:])

    def derivative(self, state: s.Name) -> str:
        return self.layout("frac", *(self.row(self.letters("d"), self.expression(part)) for part in (state, s.Time())))

    def pieces(self, node: s.Expression) -> Iterator[str]:
        """The terms of a sum, or the parts of a condition, between which a line may break."""
        if not isinstance(node, s.Operation) or node.operators[0] in "*/":
            yield self.expression(node)
            return
        is_sum = node.operators[0] in "+-"
        for k, (operator, operand) in enumerate(zip(("", *node.operators), node.operands, strict=True)):
            or_within_and = (operator or node.operators[0]) == "and" and _is_or(operand)
            if is_sum or or_within_and:
                first, rest = self.expression(operand, _SUM if is_sum and k == 0 else _PRODUCT), []
            else:
                first, *rest = self.pieces(operand)
            yield from (self.sign(operator) + first if operator else first, *rest)

    def expression(self, node: s.Expression | s.Named, least: int = _RELATION) -> str:
        text, level = self._expression(node)
        return self.fenced(text) if level < least else text

    def _expression(self, node: s.Expression | s.Named) -> tuple[str, int]:
        match node:
            case s.Number(value):
                return self._number(printer.number(value))
            case s.Time():
                return self.letters("t"), _ATOM
            case s.Name(name, indices):
                return self.name(name, [self.expression(index) for index in indices]), _ATOM
            case s.Unary(operator, operand):
                return self.row(self.sign(operator), self.expression(operand, _PRODUCT)), _SUM
            case s.Power(base, exponent):
                inner = self.expression(base)
                if not (isinstance(base, s.Name | s.Time) or self._is_digits(base)):
                    inner = self.fenced(inner)
                return self.layout("sup", inner, self.expression(exponent)), _PRODUCT
            case s.Operation(_, operators) if operators[0] in "*/":
                return self._product(node)
            case s.Operation(_, operators):
                return self.row(*self.pieces(node)), _SUM if operators[0] in "+-" else _RELATION
            case s.Call():
                return self._call(node)
        return self.letters(printer.expression(node)), _ATOM

    def _number(self, text: str) -> tuple[str, int]:
        digits, _, exponent = text.partition("e")
        if not exponent:
            return self.digits(digits), _ATOM
        minus = [self.sign("-")] if exponent.startswith("-") else []
        power = self.layout("sup", self.digits("10"), self.row(*minus, self.digits(exponent.lstrip("-"))))
        return (power if digits == "1" else self.row(self.digits(digits), self.sign("times"), power)), _PRODUCT

    @staticmethod
    def _is_digits(node: s.Expression) -> bool:
        return isinstance(node, s.Number) and "e" not in printer.number(node.value)

    def _product(self, node: s.Operation) -> tuple[str, int]:
        first, *rest = node.operands
        if isinstance(first, s.Unary) and first.operator == "-":
            return self.row(self.sign("-"), self._product(s.Operation((first.operand, *rest), node.operators))[0]), _SUM
        sides = [
            [part for operator, part in zip(("*", *node.operators), node.operands, strict=True) if operator == own]
            for own in "*/"
        ]
        if not sides[1]:
            return self._factors(sides[0]), _PRODUCT
        above, below = (self.expression(side[0]) if len(side) == 1 else self._factors(side) for side in sides)
        return self.layout("frac", above, below), _PRODUCT

    def _factors(self, factors: Sequence[s.Expression]) -> str:
        parts = []
        for k, factor in enumerate(factors):
            # Digits after anything else need a sign between, or 2*3 would read as 23.
            if k:
                leading = factor.base if isinstance(factor, s.Power) else factor
                parts.append(self.sign("times" if isinstance(leading, s.Number) else "*"))
            parts.append(self.expression(factor, _PRODUCT))
        return self.row(*parts)

    def _call(self, node: s.Call) -> tuple[str, int]:
        name = node.function
        if name == "if":
            rows: list[tuple[str, str | None]] = []
            rest: s.Expression | s.Named = node
            while isinstance(rest, s.Call) and rest.function == "if":
                condition, then, rest = rest.arguments
                rows.append((self.expression(then), self.expression(condition)))
            return self.cases([*rows, (self.expression(rest), None)]), _SUM
        inner = self._listed([self.expression(argument) for argument in node.arguments])
        if name == "sqrt":
            return self.layout("sqrt", inner), _PRODUCT
        if fences := {"abs": "||", "floor": "⌊⌋", "ceil": "⌈⌉"}.get(name):
            return self.fenced(inner, *fences), _ATOM
        return self.row(self.function(name), self.fenced(inner)), _PRODUCT
