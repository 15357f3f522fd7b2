"""What holds throughout the positive region: its invariance, who helps or harms whom, and the absence of cycles."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import combinations, product
from typing import Any

import numpy as np
import sympy
from sympy import Expr, S

from dslpop.analysis.budget import Budget
from dslpop.analysis.exact.polynomials import NotRational
from dslpop.analysis.graphs import strong_components
from dslpop.analysis.problem import Problem
from dslpop.analysis.results import Interaction, Invariance
from dslpop.analysis.symbolic.assumptions import ANY, POSITIVE
from dslpop.analysis.symbolic.space import Space
from dslpop.model import algebra
from dslpop.model.calculus import Derivatives
from dslpop.model.evaluator import nodes, symbols_in
from dslpop.model.floats import Floats
from dslpop.model.structure import per_capita

_SAMPLES = 400
_MOST_PAIRED = 12  # species
_KINDS = {"+-": "predation", "--": "competition", "++": "mutualism", "+0": "commensalism", "-0": "amensalism"}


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
        seen = signs.seen(slope)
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
    if problem.size <= _MOST_PAIRED and not symbols_in(*(d for r in problem.rates for d in derivatives(r).values())):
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
