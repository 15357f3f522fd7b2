"""Values are doubles in loops, and 3*0.1 is above 0.3. Where one meets the time, rounding must not decide."""

from typing import Any

from sympy import Add, Expr, Rational

from dslpop.model.expressions import algebra
from dslpop.model.loops.stages import Columns
from dslpop.numerics.evaluator import symbols_in

_ROUNDING = Rational(2, 10**15)


class Forgiving(algebra.Substitution):
    """For what is computed at given times. In a rate, a switch that comes a rounding later changes nothing."""

    def __init__(self, columns: Columns) -> None:
        super().__init__()
        self._columns = columns

    def _slack(self, *parts: Expr) -> Expr | None:
        whole = Add(*parts, evaluate=False)
        is_timed = {algebra.TIME} == {x for x in symbols_in(whole) if not self._columns.is_steady(x)}
        if not (is_timed and self._columns.of(whole)):
            return None
        return _ROUNDING * Add(*(algebra.function("abs", term) for part in parts for term in Add.make_args(part)))

    def function(self, name: str, arguments: list[Expr]) -> Expr:
        if name in ("floor", "ceil") and (slack := self._slack(*arguments)) is not None:
            arguments = [arguments[0] + (slack if name == "floor" else -slack)]
        return super().function(name, arguments)

    def compare(self, relation: str, left: Expr, right: Expr) -> Any:
        if (slack := self._slack(left, right)) is None:
            return super().compare(relation, left, right)
        if relation in ("==", "!="):
            return algebra.compare("<=" if relation == "==" else ">", algebra.function("abs", left - right), slack)
        return algebra.compare(relation, left, right + (slack if relation in (">", "<=") else -slack))
