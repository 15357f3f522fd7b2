"""Criteria that rule out limit cycles."""

from itertools import product
from typing import Any

import sympy
from sympy import S

from dslpop.analysis.problem import Problem
from dslpop.analysis.symbolic.signs import Signs
from dslpop.model.expressions.calculus import Derivatives
from dslpop.numerics.budget import Budget
from dslpop.numerics.evaluator import nodes, symbols_in
from dslpop.numerics.graphs import strong_components

_MOST_TESTED_FOR_LINEARITY = 12  # states


def why_no_cycles(problem: Problem, interior: list[Any] | None, budget: Budget) -> str | None:
    """A criterion that rules out limit cycles. `interior` has the equilibria off the axes, if those are all known."""
    if problem.size - len(problem.totals) <= 1:
        return "with one degree of freedom there are no cycles"
    if not problem.is_smooth:
        return None
    place = {x: j for j, x in enumerate(problem.symbols)}
    if len(strong_components([[place[x] for x in symbols_in(rate)] for rate in problem.rates])) == problem.size:
        return "no state feeds back on itself through another, so there are no cycles"
    derivatives = Derivatives(problem.symbols)
    if problem.size <= _MOST_TESTED_FOR_LINEARITY and not symbols_in(
        *(d for r in problem.rates for d in derivatives(r).values())
    ):
        return "the system is linear, so there are no limit cycles"
    signs = Signs(problem, budget)
    poles = [
        n.base for n in nodes(problem.rates) if n.is_Pow and not (n.exp.is_Integer and n.exp > 0) and symbols_in(n.base)
    ]
    poles += [guard.expression for guard in problem.guards]
    if problem.size != 2 or any(isinstance(n, sympy.tan) for n in nodes(problem.rates)):
        return None
    if not all(signs.proved(pole, strict=True) in ("+", "-") for pole in poles):
        return None
    if interior is not None and all(e.kind == "saddle" for e in interior):
        return "a cycle in the plane must enclose an equilibrium that is no saddle, and there is none off the axes"
    choices = [[S.One, 1 / x] if i in problem.nonnegative else [S.One] for i, x in enumerate(problem.symbols)]
    for factor in (a * b for a, b in product(*choices)):
        parts = (
            derivatives(factor * rate).get(x, S.Zero) for x, rate in zip(problem.symbols, problem.rates, strict=True)
        )
        if sign := signs.proved(sympy.Add(*parts)):
            if sign == "0":
                return f"the flow preserves area with the weight {problem.text(factor)}, so there are no limit cycles"
            return f"Dulac's criterion with the factor {problem.text(factor)} rules out cycles"
    return None
