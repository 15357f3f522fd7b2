"""Sums of states that keep their value only on the initial state's own level.

Shares that sum to one are such, and so are two equal rivals that start alike. The equations never leave that level,
but rounding does, and may then grow. So the level is found exactly, and runs are made with rates that keep it.
"""

import logging
import random
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction

import sympy
from sympy import Basic, Expr, S

from dslpop.analysis.equilibria.conserved import Residues, mixture, null_weights, rank_of, with_sums
from dslpop.analysis.problem import Problem, Total
from dslpop.model import values
from dslpop.model.expressions import algebra
from dslpop.model.expressions.history import delay
from dslpop.model.expressions.structure import per_capita
from dslpop.model.system import System
from dslpop.numerics import balls
from dslpop.numerics.budget import Budget
from dslpop.numerics.evaluator import nodes, symbols_in

_log = logging.getLogger(__name__)
_MOST_STATES = 40
Weights = dict[int, Fraction]


def _kept_sums(problem: Problem, rates: Sequence[Expr], start: Sequence[Expr]) -> list[Weights]:
    """The equations of the smallest flat set through the start that the rates never leave.

    It grows by the rates at a random point of it, until those point along it. That is done modulo a prime.
    """
    chance, delays = random.Random(0), [node for node in nodes(rates) if isinstance(node, delay)]
    fixed = Residues(0)
    rows = [list(map(fixed, start))]
    constants = {x: fixed(x) for x in symbols_in(*rates) - {*problem.symbols, algebra.TIME}}
    while len(rows) <= problem.size:
        value, earlier = Residues(len(rows)), {node.args[1]: mixture(rows, chance) for node in delays}
        value.known |= constants | dict(zip(problem.symbols, mixture(rows, chance), strict=True))
        value.known |= {node: earlier[node.args[1]][problem.symbols.index(node.args[0])] for node in delays}
        if rank_of([*rows[1:], new := list(map(value, rates))]) < len(rows):
            found = null_weights(rows[1:] or [new])
            return found if len(found) == problem.size + 1 - len(rows) else []  # else some weights are irrational
        rows.append(new)
    return []


def _start(problem: Problem) -> list[Expr] | None:
    if problem.start is None or problem.size > _MOST_STATES or problem.model.system.pasts:
        return None
    at_start = algebra.Substitution({algebra.TIME: values.exact("t", problem.model.time[0])})
    return [at_start(problem.model.exact[name]) for name in problem.model.states]


def _total(weights: Weights, start: Sequence[Expr]) -> Total:
    exact = {i: algebra.rational(weight) for i, weight in weights.items()}
    return Total(exact, sympy.Add(*(weight * start[i] for i, weight in exact.items())), only_here=True)


def with_totals(problem: Problem, budget: Budget) -> Problem:
    """With the sums that are always conserved, and the sums of shares."""
    problem = with_sums(problem, budget)
    if problem.model.system.discrete or not (start := _start(problem)) or len(problem.species) < 2:
        return problem
    # It must be so for all values of the parameters, and whichever species are present.
    model, taken = problem.model, {i for total in problem.totals for i in total.weights}
    for group in _groups(problem, start):
        if taken.isdisjoint(group) and _keeps_level(problem, group, start) and not _is_regulated(problem, group, start):
            _log.info("%s is conserved at its initial value", " + ".join(model.states[i] for i in group))
            total = _total(dict.fromkeys(group, Fraction(1)), start)
            problem, taken = replace(problem, totals=(*problem.totals, total)), taken | set(group)
    return problem


def _groups(problem: Problem, start: list[Expr]) -> list[list[int]]:
    """Sets of species whose sum may be one of shares: those that the start itself shows, and all that sum to one."""
    sums = _kept_sums(problem, problem.model.system.rates, start)
    found = [list(weights) for weights in sums if len(weights) > 1 and set(weights.values()) == {1}]
    species = problem.species
    runs = (species[a:b] for a in range(len(species)) for b in range(a + 2, len(species) + 1)) if sums else ()
    found += [group for group in runs if sympy.Add(*(start[i] for i in group)) == 1]
    return [group for group in found if set(group) <= set(species) and any(start[i] != 0 for i in group)]


def _keeps_level(problem: Problem, group: list[int], start: list[Expr]) -> bool:
    symbols, rates = problem.symbols, problem.model.system.rates
    rest = sympy.Add(*(start[i] for i in group), *(-symbols[i] for i in group[1:]))
    change = sympy.Add(*(rates[i] for i in group))
    value = Residues(0)
    value.known[symbols[group[0]]] = value(rest)
    for node in (node for node in nodes([change]) if isinstance(node, delay) and node.args[0] == symbols[group[0]]):
        value.known[node] = value(algebra.substitute(rest, {x: delay(x, node.args[1]) for x in symbols}))
    return value(change) == 0


def _is_regulated(problem: Problem, group: list[int], start: list[Expr]) -> bool:
    """Whether the sum is a population that happens to start where it settles, as with births that match deaths."""
    symbols, change = problem.symbols, sympy.Add(*(problem.rates[i] for i in group))
    is_one = sympy.Add(*(start[i] for i in group)) == 1
    pull = problem.jacobian(problem.start)[group][:, group].sum(axis=0)
    if (is_one and problem.is_proportional[group].all()) or not (pull < 0).all():
        return False
    value, found = Residues(0), set()
    for _ in range(2):  # its change is the same at two states that have one sum
        value.known = {x: value(sympy.Dummy()) for x in symbols}
        value.known[symbols[group[0]]] = value(sympy.Symbol("\n") - sympy.Add(*(symbols[i] for i in group[1:])))
        found.add(value(change))
    return len(found) == 1 or not is_one


def confined(problem: Problem) -> Problem:
    """With all the sums that this very start keeps, as by a symmetry. It is the same problem if there are no more."""
    if not (start := _start(problem)):
        return problem
    with balls.precision(balls.BITS):
        value = balls.at(problem.symbols, list(map(balls.constant, start)))
        rests = all(rate.is_finite() and not balls.sign(rate) for rate in map(value, problem.rates))
    sums = [{i: Fraction(1)} for i in range(problem.size)] if rests else _kept_sums(problem, problem.full_rates, start)
    if len(sums) <= len(problem.totals):
        return problem
    totals = [_total(weights, start) for weights in sums]
    if len(problem.totals) == 1 and (shares := problem.totals[0]).only_here and not rests:
        # Shares stay shares, and the other sums become relations between them.
        rows = [
            [t.weights.get(i, 0) - shares.weights.get(i, 0) * t.value / shares.value for i in range(problem.size)]
            for t in totals
        ]
        relations = [{i: w for i, w in enumerate(row) if w} for row in sympy.Matrix(rows).rref()[0].tolist()]
        totals = [shares, *(Total(weights, S.Zero, only_here=True) for weights in relations if weights)]
    return replace(problem, totals=tuple(totals))


def keeping(rates: list[Expr], symbols: Sequence[Basic], weights: dict[int, Expr]) -> None:
    """Takes any change of a sum from its states in proportion, so that each stays a factor of its own rate."""
    change = sympy.Add(*(weight * rates[i] for i, weight in weights.items()))
    total = sympy.Add(*(weight * symbols[i] for i, weight in weights.items()))
    for i in weights:
        rates[i] = rates[i] - symbols[i] * change / total


def system_for_runs(problem: Problem) -> System:
    """Its rates are the model's on the problem's levels, and conserve those sums at any value."""
    system, symbols = problem.model.system, problem.symbols
    # A species that is absent stays so by itself.
    levels = [total for total in problem.totals if total.only_here and (len(total.weights) > 1 or total.value != 0)]
    if not levels:
        return system

    def build() -> System:
        rates, others = list(system.rates), levels
        sums = [total for total in levels if total.value != 0]
        members = [i for total in sums for i in total.weights]
        are_shares = all(len(t.weights) > 1 and min(t.weights.values()) > 0 for t in sums)
        if are_shares and len(set(members)) == len(members) and set(members) <= set(problem.species):
            others = [total for total in levels if total.value == 0]
            for total in sums:
                keeping(rates, symbols, total.weights)
        rows = [[total.weights.get(i, S.Zero) for i in range(len(rates))] for total in others]
        reduced, pivots = sympy.Matrix(rows).rref()
        for k, i in enumerate(pivots):
            weights = {j: -w for j, w in enumerate(reduced.row(k)) if w and j != i}
            rates[i] = sympy.Add(*(w * rates[j] for j, w in weights.items()))
            # One of a pair in a fixed ratio grows at the other's rate, and so stays a factor of its own.
            if len(weights) == 1 and all(total.value == 0 for total in others):
                (j,) = weights
                growth = per_capita(rates[j], symbols[j])
                rates[i] = rates[i] if growth is None else symbols[i] * growth
        return replace(system, rates=tuple(rates), _made={})

    return system.once(("levels", *(tuple(total.weights.items()) for total in levels)), build)
