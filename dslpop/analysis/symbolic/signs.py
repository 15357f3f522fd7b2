"""The signs that expressions have throughout the positive region."""

from contextlib import suppress

import numpy as np
import sympy
from sympy import Expr

from dslpop.analysis.problem import Problem
from dslpop.analysis.symbolic.assumptions import ANY, POSITIVE
from dslpop.analysis.symbolic.space import Space
from dslpop.model.expressions import algebra
from dslpop.numerics.budget import Budget
from dslpop.numerics.evaluator import symbols_in
from dslpop.numerics.floats import Floats
from dslpop.numerics.polynomials.rings import NotRational

_SAMPLES = 400


class Signs:
    """Of expressions in the states, with all species positive."""

    def __init__(self, problem: Problem, budget: Budget) -> None:
        self._budget = budget
        self._assumed = dict.fromkeys((*problem.symbols, algebra.TIME), ANY)
        self._assumed |= {problem.symbols[i]: POSITIVE for i in problem.nonnegative}
        self._random = np.random.default_rng(0)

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

    def seen(self, expression: Expr) -> set[str]:
        """The signs that it has, beyond rounding, at random states over twelve decades."""
        leaves = {}
        for x in sorted(symbols_in(expression), key=str):
            sign = self._random.choice([-1, 1], _SAMPLES) if self._assumed.get(x) == ANY and x != algebra.TIME else 1
            leaves[x] = sign * 10 ** (self._random.uniform(-1, 1, _SAMPLES) * np.resize([1, 3, 6], _SAMPLES))
        terms = np.broadcast_arrays(*map(Floats(leaves).value, sympy.Add.make_args(expression)))
        with np.errstate(all="ignore"):
            total, noise = sum(terms), 1e-9 * sum(np.abs(terms))
            return {sign for sign, found in (("+", total > noise), ("-", total < -noise)) if np.any(found)}
