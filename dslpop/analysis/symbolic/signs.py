"""The signs that expressions are proved to have throughout the positive region."""

from contextlib import suppress

from sympy import Expr

from dslpop.analysis.problem import Problem
from dslpop.analysis.symbolic.assumptions import ANY, POSITIVE
from dslpop.analysis.symbolic.space import Space
from dslpop.model.expressions import algebra
from dslpop.numerics.budget import Budget
from dslpop.numerics.evaluator import symbols_in
from dslpop.numerics.polynomials.rings import NotRational


class Signs:
    """Of expressions in the states, with all species positive."""

    def __init__(self, problem: Problem, budget: Budget) -> None:
        self._budget = budget
        self._assumed = dict.fromkeys((*problem.symbols, algebra.TIME), ANY)
        self._assumed |= {problem.symbols[i]: POSITIVE for i in problem.nonnegative}
        model = problem.model
        for name in model.system.changed:
            given = [value for event in model.system.events for target, value in event.assignments if target == name]
            taken = [model.exact[name], *given]
            if not all(algebra.is_constant(value) and algebra.sign(value) >= 0 for value in taken):
                self._assumed[algebra.symbol(name)] = ANY

    def proved(self, expression: Expr, strict: bool = False) -> str | None:
        """ "+" if nowhere negative, "-" if nowhere positive, "0" if zero. With `strict`, it has no zero or pole."""
        used = sorted(symbols_in(expression), key=str)
        space = Space({x: self._assumed.get(x, POSITIVE) for x in used}, [expression], self._budget)
        with suppress(NotRational):
            ratio = space(expression)
            if ratio.top.is_zero():
                return "0"
            sign = (
                space.evident_sign(ratio.top) * space.evident_sign(ratio.bottom) if strict else space.weak_sign(ratio)
            )
            return {1: "+", -1: "-"}.get(sign)
        return None
