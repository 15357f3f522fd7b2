"""Which states feed which, element by element, as the form of the rates shows it."""

from collections.abc import Callable, Sequence
from functools import cache
from itertools import compress

import numpy as np
import sympy
from sympy import Basic

from dslpop.engine.prepare.lineages import Lineage, comes_back, vanishes
from dslpop.engine.prepare.parts import Feeding, Parts, parts_of
from dslpop.model.expressions.history import delay
from dslpop.model.system import System
from dslpop.numerics.arrays import Flags
from dslpop.numerics.evaluator import nodes, symbols_in

_MOST_ROUNDS = 24  # of leaving out the states whose rates do not vanish


def parts_within(
    lineages: Sequence[Lineage],
    proportional: Sequence[int],
    others: Flags,
    growing: Flags,
    vanishing: Callable[[Flags], Flags],
    feeding: Callable[[Flags], Feeding],
) -> tuple[Parts, ...]:
    """Of each lineage; and of the `growing` states that are in none because proportional species feed them.

    Both functions take the states that are absent. `vanishing` marks the rates of the `others` that are then zero.
    """

    def marked(states: Sequence[int]) -> Flags:
        flags = np.zeros(len(others), bool)
        flags[list(states)] = True
        return flags

    found = [parts_of(feeding(marked(states)), states, own, unless_whole=True) for states, own in lineages if own[1:]]
    # One that only follows its feeders forgets its errors, and to follow it down would cost many steps.
    wanted = others & growing & ~marked([i for _, own in lineages for i in own])
    absent = others | marked(proportional)
    for _ in range(_MOST_ROUNDS if len(proportional) else 0):
        if not (own := absent & wanted).any():
            break
        if ((kept := absent & (vanishing(absent) | ~others)) == absent).all():
            states, followed = np.flatnonzero(absent).tolist(), np.flatnonzero(own).tolist()
            found.append(parts_of(feeding(absent), states, followed, unless_whole=False))
            break
        absent = kept
    return tuple(parts for parts in found if parts is not None)


def parts_in(system: System, lineages: Sequence[Lineage], proportional: Sequence[int]) -> tuple[Parts, ...]:
    symbols, rates = system.state_symbols, system.rates
    others = np.array([state.kind != "var" for state in system.states])
    others[list(proportional)] = False

    def zero(absent: Flags) -> dict[Basic, bool]:
        return dict.fromkeys(compress(symbols, absent), True)

    def vanishing(absent: Flags) -> Flags:
        known = zero(absent)
        return np.array([bool(asked) and vanishes(x, known) for x, asked in zip(rates, absent & others, strict=True)])

    def feeding(absent: Flags) -> Feeding:
        known, place = zero(absent), {x: i for i, x in enumerate(symbols)}
        asked = np.flatnonzero(absent & others).tolist()
        links = [(i, place[x]) for i in asked for x in feeders(rates[i], known, symbols[i])]
        returns = np.zeros(len(symbols), bool)
        returns[asked] = [bool(system.delays) and comes_back(system, i) for i in asked]
        fed, sources = np.array(links, int).reshape(-1, 2).T
        return Feeding(len(symbols), fed, sources, returns)

    asked = others & bool(proportional)
    growing = np.array([bool(one) and grows(rate, x) for one, rate, x in zip(asked, rates, symbols, strict=True)])
    return parts_within(lineages, proportional, others, growing, vanishing, feeding)


def feeders(rate: Basic, known: dict[Basic, bool], own: Basic | None) -> set[Basic]:
    """Of a rate that `vanishes`: few symbols whose absence is enough for that."""

    @cache
    def of(node: Basic) -> set[Basic]:
        if node.is_Mul:
            return min((of(x) for x in node.args if vanishes(x, known)), key=lambda found: len(found - {own}))
        if node.is_Pow or isinstance(node, delay):
            return of(node.args[0])
        parts = [pair.args[0] for pair in node.args] if node.is_Piecewise else node.args
        return {node} if node.is_Symbol else set().union(*map(of, parts))

    return of(rate)


def grows(rate: Basic, x: Basic, sign: int = 1) -> bool:
    """Whether a term that vanishes with x is anything but a plain loss."""
    if rate.is_Add:
        return any(grows(term, x, sign) for term in rate.args)
    number, rest = rate.as_coeff_Mul()
    sign, factors = -sign if number < 0 else sign, sympy.Mul.make_args(rest)
    if vanishes(rest, {x: True}):
        return sign > 0 or any(map(_may_be_negative, nodes(factors)))
    return any(factor.is_Add and x in symbols_in(factor) and grows(factor, x, sign) for factor in factors)


def _may_be_negative(node: Basic) -> bool:
    if node.is_Add:
        return any(term.as_coeff_Mul()[0] < 0 for term in node.args)
    return bool(node.is_Piecewise) or isinstance(node, sympy.sin | sympy.cos | sympy.log)
