"""Who helps or harms whom."""

from collections.abc import Iterator
from itertools import combinations

from sympy import S

from dslpop.analysis.problem import Problem
from dslpop.analysis.results import Interaction
from dslpop.analysis.symbolic.signs import Signs
from dslpop.model.expressions import algebra
from dslpop.model.expressions.calculus import Derivatives
from dslpop.model.expressions.structure import per_capita
from dslpop.numerics.budget import Budget

_MOST_PAIRED = 12  # species
_KINDS = {"+-": "predation", "--": "competition", "++": "mutualism", "+0": "commensalism", "-0": "amensalism"}


def interactions(problem: Problem, budget: Budget) -> Iterator[Interaction]:
    """Between species of which one at least is a factor of its own rate: a patch or a stage is no partner."""
    budget.afford(len(problem.species), _MOST_PAIRED)
    signs, states = Signs(problem, budget), problem.symbols
    remembered = algebra.Substitution()
    for x, state in zip(states, problem.model.system.states, strict=True):
        if state.kind == "memory":
            remembered.known[x] = remembered(problem.valued(state.value))
    own = {i: per_capita(problem.rates[i], states[i]) is not None for i in problem.species}
    derivatives = Derivatives(states)
    rows = {i: derivatives(remembered(problem.rates[i])) for i in problem.species}

    def effect(of: int, on: int) -> tuple[str, bool]:
        slope = rows[on].get(states[of], S.Zero)
        if sign := signs.proved(slope):
            return sign, True
        seen = problem.model.signs.seen(slope)
        return ("varies", True) if len(seen) == 2 else (seen.pop() if seen else "0", False)

    for i, j in combinations(problem.species, 2):
        if own[i] or own[j]:
            (forth, sure), (back, also_sure) = effect(i, j), effect(j, i)
            if forth + back not in _KINDS and back + forth in _KINDS:
                i, j, forth, back = j, i, back, forth
            if forth + back != "00":
                pair = problem.model.states[i], problem.model.states[j]
                yield Interaction(
                    pair,
                    (forth, back),
                    _KINDS.get(forth + back, "variable"),
                    "proved" if sure and also_sure else "sampled",
                )
