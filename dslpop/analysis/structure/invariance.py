"""Whether a species can be driven below zero."""

from sympy import S

from dslpop.analysis.problem import Problem
from dslpop.analysis.results import Invariance
from dslpop.analysis.symbolic.signs import Signs
from dslpop.model.expressions import algebra
from dslpop.model.expressions.structure import per_capita
from dslpop.numerics.budget import Budget


def invariance(problem: Problem, budget: Budget) -> Invariance:
    signs, leaks, proved = Signs(problem, budget), [], True
    for i in problem.species:
        budget.check()
        x, rate = problem.symbols[i], problem.rates[i]
        if per_capita(rate, x) is not None:
            continue
        try:
            at_zero = algebra.substitute(rate, {x: S.Zero})
        except algebra.Undefined:
            proved = False
            continue
        if signs.proved(at_zero) not in ("+", "0"):
            proved = False
            leaks += [problem.model.states[i]] * ("-" in signs.seen(at_zero) and not problem.missing)
    return Invariance(False if leaks else proved or None, tuple(leaks))
