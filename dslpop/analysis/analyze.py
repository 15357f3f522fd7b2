"""The analysis, as the list of its steps."""

from contextlib import suppress
from dataclasses import replace

from dslpop.analysis import words
from dslpop.analysis.budget import Budget, OutOfBudget
from dslpop.analysis.conserved import with_totals
from dslpop.analysis.equilibria import Found, find_equilibria, floats, solve_exactly
from dslpop.analysis.exact.polynomials import NotRational
from dslpop.analysis.problem import Problem
from dslpop.analysis.results import Analysis, Conserved, Equilibrium
from dslpop.analysis.stability import Local, by_linearization, linearize
from dslpop.model.floats import to_float
from dslpop.model.model import Model

_SECONDS = 20.0
_LARGEST_REPORTED_JACOBIAN = 12


def analyze(model: Model) -> Analysis:
    """Every equilibrium of the model and its stability, with no starting guess."""
    budget = Budget(_SECONDS)
    problem = Problem.of(model)
    equations = {name: problem.text(rate) for name, rate in model.equations.items()}
    report = Analysis(model.title, model.states, dict(model.parameters), equations, "", "")
    try:
        problem = with_totals(problem, budget.part(3))
    except OutOfBudget:
        report = replace(report, skipped=("conserved totals: the system is too large",))
    report = replace(report, conserved=tuple(_conserved(problem)))
    if problem.depends_on_time:
        why = "The rates depend on time t, so a state at rest now need not stay at rest"
        return replace(report, verdict="No equilibrium analysis: the model depends on time.", method=why + ".")
    if problem.missing:
        why = f"{words.listed(problem.missing)} {'has' if len(problem.missing) == 1 else 'have'} no value"
        return replace(report, verdict=f"No numerical analysis: {why}.", method="Give values with --set NAME=VALUE.")
    found = find_equilibria(problem, budget)
    equilibria = tuple(_equilibrium(problem, linearize(problem, point)) for point in found.points)
    return replace(
        report,
        equilibria=equilibria,
        complete=found.complete,
        continua=tuple(found.continua),
        method=found.method,
        verdict=words.verdict(model, equilibria, found.continua, found.complete),
        notes=tuple(_about_totals(problem, budget.part(0.5))),
    )


def _equilibrium(problem: Problem, local: Local) -> Equilibrium:
    state, verdict = problem.named(local.state), by_linearization(local)
    small = problem.size <= _LARGEST_REPORTED_JACOBIAN and local.spectrum is not None
    return Equilibrium(
        state=state,
        eigenvalues=tuple(e.value for e in local.spectrum or []),
        stability=verdict.stability,
        kind=verdict.kind,
        basis=verdict.basis,
        reason=verdict.reason,
        meaning=words.meaning(problem.model, state),
        jacobian=local.jacobian if small else None,
    )


def _conserved(problem: Problem) -> list[Conserved]:
    return [
        Conserved(
            problem.text(problem.sum_of(total)),
            {problem.model.states[i]: to_float(weight) for i, weight in total.weights.items()},
            None if total.value is None else to_float(total.value),
        )
        for total in problem.totals
    ]


def _about_totals(problem: Problem, budget: Budget) -> list[str]:
    """The whole set of equilibria, of which the report lists those on the initial totals."""
    notes = []
    if len(problem.fixed_totals) < len(problem.totals):
        notes.append("A conserved total has no initial value, so the equilibria are those for all of its values.")
    if problem.fixed_totals:
        whole = Found()
        with suppress(NotRational, OutOfBudget):
            solve_exactly(replace(problem, totals=()), budget, whole)
        parts = [words.continuum(continuum) for continuum in whole.continua]
        parts += [f"the point {words.place(problem.model, problem.named(floats(p))) or '...'}" for p in whole.points]
        note = "The equilibria and eigenvalues are those on the initial totals. "
        if whole.complete and 0 < len(parts) <= 6:
            notes.append(f"{note}Over all totals there is {'; and '.join(parts)}.")
        else:
            notes.append(f"{note}Other totals have equilibria of their own.")
    return notes
