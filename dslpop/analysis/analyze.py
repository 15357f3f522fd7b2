"""The analysis, as the list of its steps."""

import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from numbers import Real
from typing import Any

from dslpop.analysis import delayed, words
from dslpop.analysis.equilibria import community
from dslpop.analysis.equilibria.conserved import with_totals
from dslpop.analysis.equilibria.find import Found, find_equilibria, floats, is_too_large, solve_exactly
from dslpop.analysis.long_run import survey
from dslpop.analysis.long_run.criteria import why_no_cycles
from dslpop.analysis.long_run.fates import MOST_STATES_FOR_CYCLES
from dslpop.analysis.problem import Problem
from dslpop.analysis.results import Analysis, Conserved, Equilibrium
from dslpop.analysis.stability import borderline
from dslpop.analysis.stability.local import Local, linearize
from dslpop.analysis.stability.verdict import by_linearization
from dslpop.analysis.structure.interactions import interactions
from dslpop.analysis.structure.invariance import invariance
from dslpop.analysis.structure.invasion import invaders
from dslpop.analysis.symbolic import report as symbolic
from dslpop.analysis.symbolic.closed_form import closed_form
from dslpop.language.diagnostics import bad_request
from dslpop.model.model import Model
from dslpop.numerics.budget import Budget, OutOfBudget
from dslpop.numerics.floats import to_float
from dslpop.numerics.polynomials.rings import NotRational

_LARGEST_REPORTED_JACOBIAN = 12
_SEEDED_FROM = 10  # states
_MOST_WITH_R0 = 64  # equilibria


def analyze(model: Model, *, effort: float = 1.0) -> Analysis:
    """The whole analysis, with no starting guess. `effort` multiplies the budget of every step."""
    if not (isinstance(effort, Real) and effort > 0):
        raise bad_request(f"the effort must be a positive number, not {effort}")
    steps = Steps(model, min(float(effort), 1e6))
    steps.totals()
    if model.system.events:
        steps.say(
            verdict="No equilibrium analysis: the model has events.",
            method="Events change the state or the parameters, so a state at rest now need not stay at rest. "
            "Remove them to analyse the flow between events, or use simulate.",
        )
        return steps.report
    if steps.problem.depends_on_time:
        steps.say(
            verdict="No equilibrium analysis: the model depends on time.",
            method="The rates depend on time t, so a state at rest now need not stay at rest.",
        )
        return steps.report
    steps.in_symbols()
    if missing := steps.problem.missing:
        why = f"{words.listed(missing)} {'has' if len(missing) == 1 else 'have'} no value"
        steps.say(verdict=f"No numerical analysis: {why}.", method="Give values with --set NAME=VALUE.")
        return steps.report
    if is_too_large(steps.problem):
        steps.community()
        return steps.report
    steps.equilibria()
    steps.signs()
    steps.long_run()
    return replace(steps.report, verdict=words.verdict(model, steps.report))


class Steps:
    """Each step has a budget of its own, so that a slow one costs no other its results."""

    def __init__(self, model: Model, effort: float = 1.0) -> None:
        self.problem, self.budget = Problem.of(model), Budget(math.inf, effort)
        equations = {name: self.problem.text(rate) for name, rate in model.equations.items()}
        self.report = Analysis(model.title, model.states, dict(model.parameters), equations, "", "")

    def say(self, **fields: Any) -> None:
        self.report = replace(self.report, **fields)

    def skip(self, *steps: str) -> None:
        self.say(skipped=tuple(dict.fromkeys([*self.report.skipped, *steps])))

    @contextmanager
    def unless_too_large(self, step: str) -> Iterator[None]:
        try:
            yield
        except OutOfBudget:
            self.skip(f"{step}: the system is too large")

    def totals(self) -> None:
        if self.problem.model.system.events:  # they need not respect a total
            return
        with self.unless_too_large("conserved totals"):
            self.problem = with_totals(self.problem, self.budget.part(3))
        self.say(conserved=tuple(_conserved(self.problem)))

    def in_symbols(self) -> None:
        found, skipped = symbolic.in_symbols(self.problem, self.budget.part(symbolic.SECONDS))
        if self.problem.model.system.is_delayed:
            self.say(symbolic=delayed.without_stability(found))
            self.skip("conditions for stability in symbols: the model has a delay")
        else:
            self.say(symbolic=found, closed_form=closed_form(self.problem))
        self.skip(*skipped)

    def community(self) -> None:
        problem = self.problem
        opening = f"With {problem.size:,} states the equilibria are too many to enumerate"
        self.skip("other equilibria, cycles and interactions: the system is too large")
        if problem.start is None:
            self.say(verdict=f"{opening}, and there is no initial state to follow.", method="Give initial values.")
            return
        found = community.reached(problem, self.budget.part(community.SECONDS))
        self.say(equilibria=found.equilibria, fate=found.fate, verdict=f"{opening}. {found.fate.description}")
        self.say(method=f"{opening}. Only the one that the initial state reaches is looked for; there may be others.")
        for equilibrium in found.equilibria:
            able = sum(bool(invader.can_invade) for invader in equilibrium.invaders)
            invasion = (
                f", and {words.counted(able, 'absent group') if able else 'no absent species'} can invade it"
                * bool(equilibrium.invaders)
            )
            self.say(verdict=f"{self.report.verdict} It is {equilibrium.stability}{invasion}.")

    def equilibria(self) -> None:
        problem = self.problem
        seeds = []
        if problem.size > _SEEDED_FROM and problem.start is not None:  # a search may miss the one that matters most
            seeds = [y for y, _ in [community.settle(problem, self.budget.part(1))] if y is not None]
        found = find_equilibria(problem, self.budget, seeds)
        beyond, few = self.budget.part(6), len(found.points) <= _MOST_WITH_R0
        equilibria = tuple(self._judged(linearize(problem, point), beyond, few) for point in found.points)
        if not few and problem.model.flows:
            self.skip("reproduction numbers: there are too many equilibria")
        self.say(equilibria=equilibria, complete=found.complete, continua=tuple(found.continua), method=found.method)
        self.say(notes=tuple(_about_totals(problem, self.budget.part(0.5))))

    def _judged(self, local: Local, budget: Budget, with_numbers: bool) -> Equilibrium:
        problem = self.problem
        if problem.model.system.is_delayed:
            return delayed.judged(problem, local)
        state, verdict = problem.named(local.state), by_linearization(local)
        if verdict.stability == "undecided":
            with self.unless_too_large("borderline equilibria"):
                verdict = borderline.decide(problem, local, verdict, budget)
        small = problem.size <= _LARGEST_REPORTED_JACOBIAN and local.spectrum is not None
        return Equilibrium(
            state=state,
            eigenvalues=tuple(e.value for e in local.spectrum or []),
            meaning=words.meaning(problem.model, state),
            jacobian=local.jacobian if small else None,
            invaders=tuple(invaders(problem, local, with_numbers)),
            **vars(verdict),
        )

    def signs(self) -> None:
        with self.unless_too_large("invariance of the non-negative region"):
            if not self.problem.model.system.is_delayed:
                self.say(invariant=invariance(self.problem, self.budget.part(1)))
        with self.unless_too_large("interactions between species"):
            self.say(interactions=tuple(interactions(self.problem, self.budget.part(1))))

    def long_run(self) -> None:
        problem, report, proof = self.problem, self.report, None
        if problem.model.system.is_delayed:
            self.skip("cycles, and invariance of the non-negative region: the model has a delay")
            self.say(fate=None if problem.start is None else delayed.fate(problem, report.equilibria))
            return
        inside = [e for e in report.equilibria if all(e.state[name] for name in problem.model.species)]
        with suppress(OutOfBudget):
            known = report.complete and not report.continua and not problem.totals
            proof = why_no_cycles(problem, inside if known else None, self.budget.part(1))
        if len(problem.fixed_totals) < len(problem.totals):
            self.skip("cycles and fate: a conserved total has no initial value")
            return
        found = survey.long_run(problem, report.equilibria, proof is None, self.budget.part(survey.SECONDS))
        self.say(cycles=found.cycles, fate=found.fate, attractors=found.attractors)
        self.say(thresholds=found.thresholds, separatrices=found.separatrices)
        if proof:
            self.say(cycles_complete=True, cycles_method=words.sentence(proof))
        elif found.starts:
            both = problem.size - len(problem.totals) == 2
            how = "forwards and backwards in time" if both else "forwards in time, which finds stable cycles only"
            self.say(cycles_method=f"Searched for, not proved absent: by runs from {found.starts} starts, {how}.")
        else:
            self.skip(f"the search for cycles: it is for {MOST_STATES_FOR_CYCLES} states at most")
        if not found.finished:
            self.skip("part of the search for cycles and fates: the budget ran out")
        if found.fate is None:
            self.skip("the fate of the initial state: a state has no initial value")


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
