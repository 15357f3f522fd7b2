"""Equilibria on which linearization is silent."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace

from flint import acb, arb
from sympy import S

from dslpop.analysis.problem import Problem
from dslpop.analysis.results import Stability
from dslpop.analysis.stability import integrals
from dslpop.analysis.stability.local import Local
from dslpop.analysis.stability.normal_form import HIGHEST_ORDER, CentreManifold
from dslpop.analysis.stability.spectrum import Eigenvalue
from dslpop.analysis.stability.verdict import Verdict
from dslpop.model.expressions import algebra
from dslpop.numerics import balls
from dslpop.numerics.balls import Ball
from dslpop.numerics.budget import Budget
from dslpop.numerics.evaluator import symbols_in
from dslpop.numerics.series import NotAnalytic

_MOST_STATES = 30
_ZERO = 1e-12  # a coefficient is taken for zero only if it is known to this much at least
_UNPROVED = f"the first {HIGHEST_ORDER // 2} Lyapunov coefficients are zero, but no first integral was found"


def decide(problem: Problem, local: Local, linear: Verdict, budget: Budget) -> Verdict:
    """Raises OutOfBudget."""
    critical = sorted((e for e in local.eigenvalues or [] if e.is_critical), key=lambda e: -e.value.imag)
    found = None
    with balls.precision(local.bits):
        if critical and local.is_smooth and all(e.sharp for e in critical):
            budget.afford(problem.size, _MOST_STATES)
            try:
                if all(e.value.imag for e in critical):
                    found = _center(problem, local, critical, budget)
                if len(critical) == 1:
                    found = _zero_eigenvalue(problem, local)
                elif len(critical) == 2 and critical[0].value.imag and not found:
                    found = _weak_spiral(problem, local, critical[0].ball) or replace(linear, reason=_UNPROVED)
            except NotAnalytic:
                linear = replace(linear, reason=f"{linear.reason}, and the rates have no Taylor series here")
            except ZeroDivisionError:
                linear = replace(linear, reason=f"{linear.reason}, and the higher terms are in resonance")
        if not found and len(local.chart.kept) == 1:
            found = _on_a_line(problem, local)
    return found or linear


def _judged(attracts: list[bool]) -> Stability:
    return "stable" if all(attracts) else "semistable" if any(attracts) else "unstable"


def _inwards(problem: Problem, state: list[float], i: int) -> int:
    """The only side that is feasible, for a state at an end of its declared range. Else 0."""
    low, high = problem.bounds[:, i]
    return int(state[i] == low) - int(state[i] == high)


def _manifold(problem: Problem, local: Local, eigenvalue: Ball) -> CentreManifold:
    return CentreManifold(problem.rates, problem.symbols, local.point, local.chart, local.rows, eigenvalue)


def _first_nonzero(terms: Iterable[tuple[int, Ball]]) -> tuple[int, Ball] | None:
    for order, coefficient in terms:
        if balls.sign(coefficient):
            return order, coefficient
        if not coefficient.rad() < _ZERO:
            break
    return None


def _zero_eigenvalue(problem: Problem, local: Local) -> Verdict | None:
    manifold = _manifold(problem, local, acb(0))
    if not (leading := _first_nonzero(manifold.real_terms())):
        return None
    order, coefficient = leading
    # The left eigenvector gives the side of the manifold on which a perturbation lands.
    absent = {i for i in problem.species if local.state[i] == 0}
    sides = set()
    for i, weight in zip(local.chart.kept, manifold.left, strict=True):
        if side := balls.sign(weight.real):
            inwards = 1 if i in absent else _inwards(problem, local.state, i)
            sides |= {side * inwards} if inwards else {1, -1}
    if any(follows for i, follows in local.chart.follows.items() if i in absent):
        return None  # a total then rules out perturbations that look feasible here
    stability = _judged([balls.sign(coefficient) * side ** (order + 1) < 0 for side in sides])
    turned = float(coefficient) * max(sides) ** (order + 1)
    reason = f"on the centre manifold u' = {turned:.4g}*u^{order}" + (
        ", and only u > 0 is feasible" if len(sides) == 1 else ""
    )
    return Verdict(stability, "degenerate", "centre manifold", reason)


def _weak_spiral(problem: Problem, local: Local, eigenvalue: Ball) -> Verdict | None:
    frequency = acb(0, abs(eigenvalue.imag))
    if not (leading := _first_nonzero(_manifold(problem, local, frequency).lyapunov_terms())):
        return None
    order, coefficient = leading
    which, value = ("first", "second", "third")[order - 1], float(coefficient / frequency.imag)
    reason = f"it is a weak spiral, whose {which} Lyapunov coefficient is {value:.4g}"
    return Verdict("stable" if value < 0 else "unstable", "spiral", "Lyapunov coefficient", reason)


def _center(problem: Problem, local: Local, critical: list[Eigenvalue], budget: Budget) -> Verdict | None:
    pair = [local.chart.kept[k] for k in critical[0].block]
    found = None
    if len(critical) == len(pair) == 2:
        # The pair may live on a face that the flow does not leave, with the absent species dying out.
        zeros = {problem.symbols[i]: S.Zero for i in problem.species if local.state[i] == 0 and i not in pair}
        with suppress(algebra.Undefined):
            put = algebra.Substitution(zeros)
            rates, names = [put(problem.rates[i]) for i in pair], [problem.symbols[i] for i in pair]
            closed = all(
                put(rate) is S.Zero for x, rate in zip(problem.symbols, problem.rates, strict=True) if x in zeros
            )
            if closed and symbols_in(*rates) <= set(names) and problem.is_smooth:
                found = integrals.of_plane(problem, local, rates, names, zeros, budget)
    found = found or integrals.with_extremum(problem, local, budget)
    reason = f"{found} is conserved, so nearby orbits neither approach nor leave it"
    return Verdict("neutral", "center", "first integral", reason, found) if found else None


def _on_a_line(problem: Problem, local: Local) -> Verdict | None:
    """With one degree of freedom the signs of the rate decide, even at a corner or a jump."""
    (k,) = local.chart.kept
    here = local.point[k]
    step = (abs(here) if balls.sign(here) else arb(1)) * 1e-40 + here.rad() * 1e6
    attracts = []
    for side in (1, -1):
        moved = [
            x + side * step.mid() * local.chart.follows.get(i, {i: 1}).get(k, 0) for i, x in enumerate(local.point)
        ]
        rate = balls.at(problem.symbols, moved)(problem.rates[k])
        is_outside = any(
            balls.sign(x - local.point[i].mid()) * _inwards(problem, local.state, i) < 0 for i, x in enumerate(moved)
        )
        if not (is_outside or any(moved[i] < 0 for i in problem.species)) and rate.is_finite():
            if not balls.sign(rate):
                return None
            attracts.append(balls.sign(rate) == -side)
    reason = "so says the sign of the rate on each feasible side"
    return Verdict(_judged(attracts), "degenerate", "sign of the rate", reason) if attracts else None
