"""The reproduction number of each group of absent states, in symbols: the largest root of det(z V - F)."""

import logging
from collections.abc import Callable, Iterator
from typing import Any

import sympy
from flint import fmpq
from sympy import Expr, S

from dslpop.analysis.problem import Problem
from dslpop.analysis.results import Reproduction
from dslpop.analysis.structure import reproduction
from dslpop.analysis.symbolic import hurwitz
from dslpop.analysis.symbolic.solutions import Solution
from dslpop.analysis.symbolic.space import Space
from dslpop.numerics.polynomials.rings import NotRational, Ratio

_log = logging.getLogger(__name__)


def numbers(
    problem: Problem, solution: Solution, put: Callable[[Expr], Expr], text: Callable[[Expr], str]
) -> Iterator[Reproduction]:
    """`put` writes out the derived parameters."""
    space, model = solution.space, problem.model
    absent = [i for i in problem.nonnegative if solution.is_zero(i)] if model.flows else []

    def slopes(rates: Any, group: list[int]) -> hurwitz.Matrix:
        return [[solution.put(space(put(rates[i])).derivative(j)) for j in group] for i in group]

    for block in hurwitz.blocks(slopes(model.system.rates, absent)):
        group = [absent[k] for k in block]
        for cases in reproduction.choices(model, group, problem.valued):
            try:
                births, net = slopes(cases, group), slopes(model.system.rates, group)
                losses = [[f - j for f, j in zip(*rows, strict=True)] for rows in zip(births, net, strict=True)]
                if _is_next_generation(solution, births, losses):
                    if (value := largest_root(space, space.pencil(losses, births), solution.expression)) is not None:
                        names = tuple(model.states[i] for i in group if i in problem.species)
                        yield Reproduction(names, text(value))
                    break
            except NotRational:
                _log.info("a choice of births gives no formula for R0: its rates are not quotients of polynomials")


def _is_next_generation(solution: Solution, births: hurwitz.Matrix, losses: hurwitz.Matrix) -> bool:
    """No births may be negative, and the losses an M-matrix, whose characteristic coefficients alternate in sign."""
    space, size = solution.space, range(len(losses))
    if any(not entry.top.is_zero() and space.weak_sign(entry) < 0 for row in births for entry in row):
        return False
    if any(i != j and not losses[i][j].top.is_zero() and space.weak_sign(losses[i][j]) > 0 for i in size for j in size):
        return False
    identity = [[space.constant(int(i == j)) for j in size] for i in size]
    coefficients = enumerate(space.pencil(identity, losses), 1)
    return all(not c.top.is_zero() and space.weak_sign(c) == (-1) ** k for k, c in coefficients)


def largest_root(space: Space, coefficients: list[Ratio], written: Callable[[Ratio], Expr]) -> Expr | None:
    """Of the monic polynomial with these further coefficients, where it has a short form."""
    used = [k for k, coefficient in enumerate(coefficients, 1) if not coefficient.top.is_zero()]
    if used == [1]:
        return written(-coefficients[0])
    if len(used) == 1:  # a loop through that many hosts
        return sympy.Pow(written(-coefficients[used[0] - 1]), sympy.Rational(1, used[0]), evaluate=False)
    if used != [1, 2]:
        return None
    half = coefficients[0] * space.constant(fmpq(-1, 2))
    return written(half) + sympy.Pow(written(half * half - coefficients[1]), S.Half, evaluate=False)
