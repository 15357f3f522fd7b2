"""Expressions as NumPy functions, through `sympy.lambdify` on generated names."""

from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

import numpy as np
import sympy
from sympy import Basic, Expr
from sympy.printing.str import StrPrinter

from dslpop.model.expressions.algebra import TIME
from dslpop.model.expressions.calculus import Derivatives
from dslpop.model.expressions.history import interpolate
from dslpop.model.expressions.structure import WithExpm1
from dslpop.numerics.floats import NUMPY_NAMES, rounded

Function = Callable[[Any, Any, Any], Any]
_RELATIONS = {"<": "less", "<=": "less_equal", ">": "greater", ">=": "greater_equal", "==": "equal", "!=": "not_equal"}
_STATES, _PARAMETERS = sympy.IndexedBase("y"), sympy.IndexedBase("p")
_LONGEST_SUM = 50  # Python's compiler recurses once for each operator in a line
_NUDGE = 2.0**-26  # for a one-sided difference


class _Steps(WithExpm1[Any]):
    """Splits expressions into steps `v7 = v3*v5`, one for each distinct subexpression.

    It stands in for `sympy.cse`, which is slow on long sums and rewrites what `algebra` keeps unevaluated.
    """

    def __init__(self, states: Sequence[Basic], parameters: Sequence[Basic]) -> None:
        super().__init__({TIME: TIME})
        self._places = {x: (_STATES, i) for i, x in enumerate(states)}
        self._places |= {p: (_PARAMETERS, i) for i, p in enumerate(parameters)}
        self.steps: list[tuple[Basic, Basic]] = []
        self.namespace: dict[str, Any] = {}

    def moves(self, leaf: Basic) -> bool:
        return leaf != TIME and (leaf not in self._places or self._places[leaf][0] is _STATES)

    def _step(self, value: Basic) -> Basic:
        self.steps.append((sympy.Symbol(f"v{len(self.steps)}"), value))
        return self.steps[-1][0]

    def _join(self, kind: Any, parts: list[Basic]) -> Basic:
        while len(parts) > _LONGEST_SUM:
            parts = [self._join(kind, parts[:_LONGEST_SUM]), *parts[_LONGEST_SUM:]]
        return self._step(kind(*parts, evaluate=False))

    def function(self, name: str, arguments: list[Basic]) -> Basic:
        name = NUMPY_NAMES.get(name, name)
        self.namespace[f"np_{name}"] = getattr(np, name)
        call = sympy.Function(f"np_{name}")
        if len(arguments) == 1 or name == "where":
            return self._step(call(*arguments))
        return reduce(lambda a, b: self._step(call(a, b)), arguments)

    def symbol(self, node: Basic) -> Basic:
        array, index = self._places[node]
        return self._step(array[index])

    def other(self, node: Any) -> Basic:
        if not isinstance(node, interpolate):
            return self.symbol(node)  # a delayed state, which has a place among the states
        name = f"series{len(self.namespace)}"
        self.namespace[name] = getattr(node.args[0], node.method)
        return self._step(sympy.Function(name)(self(node.args[1])))

    def number(self, node: Any) -> Basic:
        name = f"c{len(self.namespace)}"
        self.namespace[name] = np.float64(rounded(node))
        return sympy.Symbol(name)

    def add(self, terms: list[Basic]) -> Basic:
        return self._join(sympy.Add, terms)

    def multiply(self, factors: list[Basic]) -> Basic:
        return self._join(sympy.Mul, factors)

    def power(self, base: Basic, exponent: Any) -> Basic:
        return self._step(sympy.Pow(base, self(exponent), evaluate=False))

    def compare(self, relation: str, left: Basic, right: Basic) -> Basic:
        return self.function(_RELATIONS[relation], [left, right])

    def logic(self, word: str, parts: list[Basic]) -> Basic:
        return self.function(word, parts)

    def choose(self, condition: Basic, then: Any, otherwise: Any) -> Basic:
        return self.function("where", [condition, self(then), self(otherwise)])


class _Printer(StrPrinter):
    """The steps are flat, so they need none of the ordering and bracketing that make sympy's printers slow."""

    def _print_Add(self, node: Basic, order: Any = None) -> str:
        return " + ".join(map(self._print, node.args))

    def _print_Mul(self, node: Basic) -> str:
        return "*".join(map(self._print, node.args))

    def _print_Pow(self, node: Basic, rational: bool = False) -> str:
        return "**".join(map(self._print, node.args))


def lambdify(expressions: Sequence[Basic], states: Sequence[Basic], parameters: Sequence[Basic]) -> Function:
    """`f(t, y, p)`, with a row for each expression. Rows of `y` and `p` may be arrays; undefined values are nan."""
    steps = _Steps(states, parameters)
    results = [steps(expression) for expression in expressions]
    raw = sympy.lambdify(
        sympy.symbols("t y p"),
        results,
        modules=[steps.namespace],
        printer=_Printer,
        cse=lambda outputs: (steps.steps, outputs),
        use_imps=False,
        docstring_limit=0,
    )

    def function(t: Any, y: Any, p: Any) -> Any:
        y = np.asarray(y, float)
        with np.errstate(all="ignore"):
            rows = raw(np.float64(t), y, p)
        if y.ndim == 1:
            return np.array(rows, float)
        out = np.empty((len(rows), *y.shape[1:]))
        for i, row in enumerate(rows):
            out[i] = row
        return out

    return function


def lambdify_jacobian(
    rates: Sequence[Expr], variables: Sequence[Any], states: Sequence[Any], parameters: Sequence[Any]
) -> Function:
    """`J(t, y, p)`, the derivatives of the rates by `variables`, with the same arguments as `lambdify` gives."""
    column = {variable: j for j, variable in enumerate(variables)}
    derivatives = Derivatives(variables)
    entries = {(i, column[v]): slope for i, rate in enumerate(rates) for v, slope in derivatives(rate).items()}
    rows, columns = np.array(list(entries), int).reshape(-1, 2).T
    values = lambdify(list(entries.values()), states, parameters)

    def jacobian(t: Any, y: Any, p: Any) -> Any:
        found = values(t, y, p)
        out = np.zeros((len(rates), len(variables), *found.shape[1:]))
        out[rows, columns] = found
        return out

    return jacobian


def mend_jacobian(matrix: Any, rates: Callable[[Any], Any], y: Any) -> Any:
    """Fill entries such as 0*inf, from `x*x^0.3` at x = 0, with a difference: implicit solvers refuse nan."""
    bad = ~np.isfinite(matrix)
    for j in np.flatnonzero(bad.any(axis=0)):
        moved = np.array(y, float)
        step = _NUDGE * max(abs(moved[j]), _NUDGE)
        moved[j] += step
        with np.errstate(all="ignore"):
            matrix[bad[:, j], j] = ((rates(moved) - rates(y)) / step)[bad[:, j]]
    return matrix
