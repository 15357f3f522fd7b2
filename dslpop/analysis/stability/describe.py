"""All that the report says of one equilibrium."""

from collections.abc import Iterable
from functools import partial
from typing import Any

import numpy as np

from dslpop.analysis import words
from dslpop.analysis.problem import Point, Problem
from dslpop.analysis.results import Equilibrium, Invader
from dslpop.analysis.stability import borderline
from dslpop.analysis.stability.characteristic import Linear
from dslpop.analysis.stability.local import Chart, linearize
from dslpop.analysis.stability.spectrum import spectrum_of
from dslpop.analysis.stability.verdict import Spectrum, Verdict, verdict
from dslpop.analysis.structure.invasion import invaders
from dslpop.analysis.structure.reproduction import reproduction_number
from dslpop.model.kind import Dynamic
from dslpop.numerics import balls
from dslpop.numerics.arrays import Array
from dslpop.numerics.budget import Budget, OutOfBudget

_LARGEST_REPORTED_JACOBIAN = 12
TOO_LARGE = "the system is too large for the higher terms"
UNRESOLVED = "the delay is too long, beside the rates, for the characteristic roots to be resolved"


def exactly(problem: Problem, point: Point, budget: Budget, with_numbers: bool = True) -> Equilibrium:
    """In ball arithmetic, and by higher terms where the linear ones are silent."""
    local = linearize(problem, point)
    y = np.array(local.state)
    if Dynamic.DELAYED in problem.kind and local.eigenvalues is not None:
        return roughly(problem, y)
    spectrum = None if local.eigenvalues is None else spectrum_of(local.eigenvalues)
    sharp = all(e.sharp for e in local.eigenvalues or [] if e.is_critical)
    found = verdict(spectrum, "linearization", "zero" if sharp else "within rounding of zero")
    if Dynamic.DELAYED in problem.kind:
        return equilibrium(problem, y, found)
    if found.stability == "stable" and not local.is_smooth:
        found = Verdict.undecided("some rates have no derivative here")
    if found.stability == "undecided":
        try:
            found = borderline.decide(problem, local, found, budget)
        except OutOfBudget:
            found = Verdict.undecided(f"{found.reason}, and {TOO_LARGE}")
    with balls.precision(local.bits):
        number = partial(reproduction_number, problem, local) if with_numbers else None
        able = list(invaders(problem, local.state, local, number))
    jacobian = local.jacobian if spectrum and problem.size <= _LARGEST_REPORTED_JACOBIAN else None
    return equilibrium(problem, y, found, spectrum, able, jacobian)


def roughly(problem: Problem, y: Array) -> Equilibrium:
    """In floating point."""
    chart, linear = Chart.at(problem, list(y)), Linear.at(problem.model.system, y, problem.parameters)
    try:
        spectrum, able = (
            linear.within(chart.kept, chart.lift).spectrum(),
            list(invaders(problem, list(y), linear, None)),
        )
    except OutOfBudget:
        return equilibrium(problem, y, Verdict.undecided(UNRESOLVED))
    basis = "characteristic roots" if Dynamic.DELAYED in problem.kind else "linearization, in floating point"
    return equilibrium(problem, y, verdict(spectrum, basis), spectrum, able)


def equilibrium(
    problem: Problem,
    y: Array,
    found: Verdict,
    spectrum: Spectrum | None = None,
    able: Iterable[Invader] = (),
    jacobian: tuple[tuple[float, ...], ...] | None = None,
) -> Equilibrium:
    state, values = problem.named(y), spectrum.shown if spectrum else ()
    meaning = words.meaning(problem.model, state)
    more: dict[str, Any] = vars(found) | {"in_range": bool(problem.is_in_range(y))}
    return Equilibrium(state, values, meaning=meaning, jacobian=jacobian, invaders=tuple(able), **more)
