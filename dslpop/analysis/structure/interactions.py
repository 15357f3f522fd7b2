"""Who helps or harms whom."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import combinations

import sympy
from sympy import Expr, S, Symbol

from dslpop.analysis.problem import Problem
from dslpop.analysis.results import Interaction
from dslpop.analysis.structure.populations import Populations
from dslpop.analysis.symbolic.signs import Signs
from dslpop.model.expressions import algebra
from dslpop.model.expressions.calculus import Derivatives
from dslpop.model.expressions.structure import per_capita
from dslpop.numerics.budget import Budget
from dslpop.numerics.evaluator import nodes, symbols_in

_MOST_PAIRED = 12  # species
_KINDS = {"+-": "predation", "--": "competition", "++": "mutualism", "+0": "commensalism", "-0": "amensalism"}


def _jumps(rate: Expr, x: Symbol, derivatives: Derivatives) -> Iterator[tuple[Expr, bool]]:
    """What has the sign of each jump that the rate makes as `x` grows, and whether it is taken right at the switch."""
    for node in nodes([rate]):
        is_step = isinstance(node, sympy.floor | sympy.ceiling)
        if not (is_step or (node.is_Relational and node.rel_op not in ("==", "!="))):
            continue
        surface = node.args[0] if is_step else node.gts - node.lts
        if (slope := derivatives(surface).get(x)) is None:
            continue
        sides = (node, node - 1) if is_step else (S.true, S.false)
        with suppress(algebra.Undefined):  # a side that is undefined is not reached by a jump
            jump = slope * (algebra.substitute(rate, {node: sides[0]}) - algebra.substitute(rate, {node: sides[1]}))
            # At a threshold on `x` alone. Elsewhere the jump may have any sign without meaning it.
            if not is_step and slope.is_Number and symbols_in(surface) == {x}:
                threshold = algebra.substitute(surface, {x: S.Zero}) / -slope
                yield algebra.substitute(jump, {x: threshold}), bool(threshold > 0)
            else:
                yield jump, False


def interactions(problem: Problem, populations: Populations, budget: Budget) -> Iterator[Interaction]:
    """Between species of which one at least is a factor of its own rate: a patch or a stage is no partner."""
    budget.afford(len(problem.species), _MOST_PAIRED)
    signs, states = Signs(problem, budget), problem.symbols
    remembered = algebra.Substitution()
    for x, state in zip(states, problem.model.system.states, strict=True):
        if state.kind == "memory":
            remembered.known[x] = remembered(problem.valued(state.value))
    own = {i: per_capita(problem.rates[i], states[i]) is not None for i in problem.species}
    derivatives = Derivatives(states)
    rates = {i: remembered(problem.rates[i]) for i in problem.species}

    def effect(of: int, on: int) -> tuple[str, bool]:
        seen, is_sure, is_witness = set[str](), True, True
        for change, is_real in [
            (derivatives(rates[on]).get(states[of], S.Zero), True),
            *_jumps(rates[on], states[of], derivatives),
        ]:
            sign = signs.proved(change)
            seen |= {sign} - {"0"} if sign else problem.model.signs.seen(change)
            is_sure, is_witness = is_sure and bool(sign), is_witness and is_real
        # Across a pole, the rate comes back from the other side.
        divisors = (node.base for node in nodes([rates[on]]) if node.is_Pow and node.exp.is_negative)
        for divisor in (base for base in divisors if states[of] in symbols_in(base) and not signs.proved(base)):
            is_sure = False
            if len(problem.model.signs.seen(divisor) - {"0"}) == 2:
                return "varies", False
        return ("varies", is_witness) if len(seen) == 2 else (seen.pop() if seen else "0", is_sure and is_witness)

    for i, j in combinations(problem.species, 2):
        if own[i] or own[j]:
            (forth, sure), (back, also_sure) = effect(i, j), effect(j, i)
            if forth + back not in _KINDS and back + forth in _KINDS:
                i, j, forth, back = j, i, back, forth
            if populations.are_partners(i, j, (forth, back)):
                pair = problem.model.states[i], problem.model.states[j]
                yield Interaction(
                    pair,
                    (forth, back),
                    _KINDS.get(forth + back, "variable"),
                    "proved" if sure and also_sure else "sampled",
                )
