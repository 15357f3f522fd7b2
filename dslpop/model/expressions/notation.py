"""Sympy expressions in the language's own syntax, ordered the way a modeller writes them."""

from collections.abc import Collection, Iterable
from fractions import Fraction
from typing import Any

import sympy
from sympy import Basic, S
from sympy.core.relational import Relational

from dslpop.language import printer
from dslpop.language import syntax as s
from dslpop.model.expressions.algebra import TIME, name_of
from dslpop.model.expressions.history import interpolate
from dslpop.model.expressions.written import WrittenOrder
from dslpop.numerics.evaluator import FUNCTION_NAMES, nodes


def _number(value: int | Fraction) -> s.Number:
    return s.Number(Fraction(value))


def _join(operands: list[s.Expression], operators: list[str]) -> s.Expression:
    return s.Operation(tuple(operands), tuple(operators)) if operators else operands[0]


def reference(name: str) -> s.Name:
    """The node for a state or parameter, also for an element such as `A[1,2]`."""
    word, _, rest = name.partition("[")
    indices = rest.removesuffix("]").split(",")
    if word and rest.endswith("]") and all(index.isascii() and index.isdigit() for index in indices):
        return s.Name(word, tuple(_number(int(index)) for index in indices))
    return s.Name(name)


class Notation:
    """Terms and factors come as `written`, or else follow `order`: the names as declared, parameters first."""

    def __init__(
        self, order: Iterable[str] = (), states: Collection[str] = (), written: WrittenOrder | None = None
    ) -> None:
        self._written = written or WrittenOrder()
        self._rank = {name: i for i, name in enumerate(order)}
        self._states = set(states)

    def text(self, node: Basic) -> str:
        return printer.expression(self.tree(node))

    def tree(self, node: Any) -> s.Expression:
        if node is S.true or node is S.false:
            return s.Name(str(node).lower())
        if node.is_Symbol:
            return s.Time() if node == TIME else reference(name_of(node))
        if node is S.NaN:
            return s.Operation((_number(0), _number(0)), ("/",))
        if node is S.Pi:
            return s.Call("acos", (s.Unary("-", _number(1)),)) if "pi" in self._rank else s.Name("pi")
        if node is S.Exp1:
            return s.Call("exp", (_number(1),))
        if node.is_Add:
            return self._sum(node)
        if node.is_Mul or node.is_Number or (node.is_Pow and _is_negative(node.exp)):
            return self._product(node)
        if node.is_Pow:
            base = self.tree(node.base)
            return s.Call("sqrt", (base,)) if node.exp is S.Half else s.Power(base, self.tree(node.exp))
        if isinstance(node, interpolate):
            series, time = node.args
            words = series.file, series.column, *(["step"] if series.stepwise else [])
            call = s.Call("interpolate", tuple(map(s.Text, words)))
            return call if time == TIME else s.Call("delay", (call, self.tree(TIME - time)))
        if node.is_Piecewise:
            (then, condition), (otherwise, _) = (pair.args for pair in node.args)
            return s.Call("if", tuple(map(self.tree, (condition, then, otherwise))))
        parts = [self.tree(argument) for argument in node.args]
        if isinstance(node, Relational):
            return _join(parts, [node.rel_op])
        if isinstance(node, sympy.And | sympy.Or):
            return _join(parts, [type(node).__name__.lower()] * (len(parts) - 1))
        if isinstance(node, sympy.Not):
            return s.Unary("not", parts[0])
        name = FUNCTION_NAMES.get(type(node)) or type(node).__name__
        return s.Call("ln" if name == "log" else name, tuple(parts))

    def _ranks(self, node: Basic) -> list[int]:
        return sorted(self._rank.get(name_of(part), -1) for part in nodes([node]) if part.is_Symbol)

    def _sum(self, node: Any) -> s.Expression:
        def key(term: Any) -> Any:
            present = [name_of(part) for part in nodes([term]) if part.is_Symbol and name_of(part) in self._states]
            degree = sum(f.exp if f.is_Pow and f.exp.is_Integer else 1 for f in sympy.Mul.make_args(term))
            return (
                _is_negative(term),
                len(present),
                sorted(map(self._rank.__getitem__, present)),
                degree,
                self._ranks(term),
            )

        first, *rest = self._written.arrange(node, sorted(node.args, key=key))
        operands = [self.tree(first), *(self.tree(-term if _is_negative(term) else term) for term in rest)]
        return _join(operands, ["-" if _is_negative(term) else "+" for term in rest])

    def _product(self, node: Any) -> s.Expression:
        coefficient, factors = node.as_coeff_mul(rational=False)
        above = [f for f in factors if not (f.is_Pow and _is_negative(f.exp))]
        below = [sympy.Pow(f.base, -f.exp) for f in factors if f.is_Pow and _is_negative(f.exp)]
        top, bottom = self._factors(node, above), self._factors(node, below)
        size = Fraction(abs(coefficient.p), coefficient.q) if coefficient.is_Rational else _short(abs(coefficient))
        # x/2 and 3*x/4, but 0.65*x and 1e-10*x.
        as_fraction = not printer.is_decimal(size) or (bool(top) and size.denominator in (2, 4, 8) and size < 1)
        if as_fraction:
            bottom.insert(0, _number(size.denominator))
            size = Fraction(size.numerator)
        if size != 1 or not top:
            top.insert(0, _number(size))
        if coefficient.is_negative:
            top[0] = s.Unary("-", top[0])
        divisor = [_join(bottom, ["*"] * (len(bottom) - 1))] if bottom else []
        return _join(top + divisor, ["*"] * (len(top) - 1) + ["/"] * len(divisor))

    def _factors(self, product: Any, factors: list[Any]) -> list[s.Expression]:
        def key(factor: Any) -> Any:
            simple = (factor.base if factor.is_Pow and factor.exp.is_Integer else factor).is_Symbol
            return not simple, not factor.is_Add, self._ranks(factor)[::-1]

        return [self.tree(factor) for factor in self._written.arrange(product, sorted(factors, key=key))]


def _is_negative(node: Any) -> bool:
    return bool(node.as_coeff_Mul()[0].is_negative)


def _short(number: sympy.Float) -> Fraction:
    return Fraction(repr(float(number)))
