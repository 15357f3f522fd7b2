"""Whether a species can be driven below zero."""

import logging

from sympy import S

from dslpop.analysis.problem import Problem
from dslpop.analysis.results import Invariance
from dslpop.analysis.symbolic.signs import Signs
from dslpop.model.expressions import algebra
from dslpop.model.expressions.structure import per_capita
from dslpop.numerics.budget import Budget

_log = logging.getLogger(__name__)


def invariance(problem: Problem, budget: Budget) -> Invariance:
    model, system = problem.model, problem.model.system
    if model.signs.falling:
        return Invariance(False, model.signs.falling)
    # A proof must hold at all the values that events give a parameter.
    fixed = {algebra.symbol(name): model.exact[name] for name in model.parameters if name not in system.changed}
    signs, valued = Signs(problem, budget), algebra.Substitution(fixed)
    for i in problem.species:
        budget.check()
        x = problem.symbols[i]
        try:
            rate = valued(system.steady_rates[i]) if system.changed else problem.rates[i]
            if per_capita(rate, x) is None and signs.proved(algebra.substitute(rate, {x: S.Zero})) not in ("+", "0"):
                return Invariance(None, ())
        except algebra.Undefined as error:
            _log.info("invariance is undecided: without %s its rate is %s", model.states[i], error)
            return Invariance(None, ())
    return Invariance(True, ())
