"""Reproduction numbers, and which flows bring new cases into a group of absent states."""

from collections.abc import Collection, Iterable, Iterator
from typing import Any

import numpy as np
import sympy
from sympy import Expr

from dslpop.analysis.problem import Problem
from dslpop.analysis.stability.linearize import Linearization
from dslpop.analysis.stability.local import Local
from dslpop.model.expressions import algebra
from dslpop.model.model import Model
from dslpop.model.system import Flow
from dslpop.numerics.arrays import Array


def choices(
    model: Model, group: Collection[int], exact: algebra.Substitution, flows: Iterable[Flow] | None = None
) -> Iterator[dict[int, Expr]]:
    """The rate of new cases into each state: first the infections alone, and then with births too.

    A flow adds cases if it enlarges the group. It is an infection if it also uses up a state outside the group.
    The caller takes the first choice under which the group would die out without new cases.
    `flows` stand in for the model's own.
    """
    names = {model.states[i]: i for i in group}
    infections: list[tuple[dict[int, Expr], Expr]] = []
    births: list[tuple[dict[int, Expr], Expr]] = []
    for flow in model.flows if flows is None else flows:
        net: dict[str, Any] = {}
        for sign, side in ((-1, flow.sources), (1, flow.targets)):
            for name, weight in side:
                net[name] = net.get(name, 0) + sign * weight
        inside = {names[name]: weight for name, weight in net.items() if name in names}
        if inside and _leaning(sympy.Add(*inside.values()), exact) > 0:
            takes = any(_leaning(weight, exact) < 0 for name, weight in net.items() if name not in names)
            (infections if takes else births).append((inside, flow.rate))
    for chosen in filter(None, [infections, infections + births if births else []]):
        yield {
            i: sympy.Add(*(w[i] * rate for w, rate in chosen if i in w and _leaning(w[i], exact) > 0)) for i in group
        }


def _leaning(weight: Expr, exact: algebra.Substitution) -> int:
    """The sign of a coefficient at the present values; a name without one counts as positive."""
    value = exact(weight)
    return algebra.sign(algebra.substitute(value, dict.fromkeys(value.free_symbols, sympy.S.One)))


_MOST_FLOWS = 200  # for a reproduction number


def reproduction_number(problem: Problem, local: Local, group: list[int]) -> float | None:
    if not 0 < len(problem.model.flows) <= _MOST_FLOWS:
        return None
    slopes = Linearization(problem.symbols, local.point)
    jacobian = np.array([[float(local.full_rows[i].get(j, 0)) for j in group] for i in group])
    for cases in choices(problem.model, group, problem.valued):
        births = np.array([[float(slopes.row(problem.valued(cases[i])).get(j, 0)) for j in group] for i in group])
        if births.any() and (number := next_generation(births, jacobian)) is not None:
            return number
    return None


def next_generation(births: Array, jacobian: Array) -> float | None:
    """The spectral radius of F/V, where the block of the Jacobian is F - V (van den Driessche and Watmough).

    None unless F has no negative entry, and the group dies out under V alone.
    """
    losses = births - jacobian
    if not (np.isfinite(losses).all() and births.min() >= 0):
        return None
    noise = 1e-12 * max(births.max(), np.abs(losses).max())
    if (losses - np.diag(np.diag(losses))).max() <= noise < np.linalg.eigvals(losses).real.min():
        return float(np.abs(np.linalg.eigvals(np.linalg.solve(losses, births))).max())
    return None
