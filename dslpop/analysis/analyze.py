"""The analysis, as the list of its steps."""

import logging
import math
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
from sympy import S

from dslpop.analysis import words
from dslpop.analysis.conclusion import verdict
from dslpop.analysis.epidemic import outbreak
from dslpop.analysis.equilibria import community
from dslpop.analysis.equilibria.find import Found, find_equilibria, floats, is_too_large, solve_exactly
from dslpop.analysis.long_run import survey
from dslpop.analysis.long_run.criteria import why_no_cycles
from dslpop.analysis.long_run.cycles import MOST_STATES_FOR_CYCLES
from dslpop.analysis.long_run.outcomes import Outcomes
from dslpop.analysis.maps import report as maps
from dslpop.analysis.maps.map import Map
from dslpop.analysis.maps.past import settled
from dslpop.analysis.maps.projection import Matrix
from dslpop.analysis.maps.seasons import NoPeriod, period_of
from dslpop.analysis.problem import Problem
from dslpop.analysis.results import Analysis, Conserved, Symbolic, SymbolicEquilibrium
from dslpop.analysis.stability import describe
from dslpop.analysis.structure.interactions import interactions
from dslpop.analysis.structure.invariance import invariance
from dslpop.analysis.structure.levels import with_totals
from dslpop.analysis.structure.populations import Populations, populations
from dslpop.analysis.structure.transfers import Transfers
from dslpop.analysis.symbolic import report as symbolic
from dslpop.analysis.symbolic.closed_form import closed_form
from dslpop.language.diagnostics import bad_request
from dslpop.model.kind import Dynamic
from dslpop.model.model import Model
from dslpop.numerics.budget import Budget, OutOfBudget
from dslpop.numerics.floats import to_float
from dslpop.numerics.polynomials.rings import NotRational
from dslpop.steps import timed

_log = logging.getLogger(__name__)
_MOST_EFFORT = 1e6  # which makes weeks of a budget of seconds
_SEEDED_FROM = 10  # states
_MOST_WITH_R0 = 64  # equilibria
_MOST_GROUPED = 200  # species
_TIMED = Dynamic.EVENTS | Dynamic.FORCED
_WITHOUT_REST = {
    Dynamic.EVENTS: "Events change the state or the parameters, so a state at rest now need not stay at rest. "
    "Remove them to analyse the flow between events, or use simulate.",
    Dynamic.FORCED: "The rates depend on time t, so a state at rest now need not stay at rest.",
}


def analyze(model: Model, *, effort: float = 1.0, infected: str | Sequence[str] | None = None) -> Analysis:
    """The whole analysis, with no starting guess. `effort` multiplies the budget of every step.

    `infected` names the infected states of an epidemic, where the spec does not show them.
    """
    if not (isinstance(effort, Real) and effort > 0):
        raise bad_request(f"the effort must be a positive number, not {effort}")
    named = None if infected is None else outbreak.named_states(model, infected)
    after = settled(model) if model.system.kind & _TIMED else None
    steps = Steps(after.model if after else model, min(float(effort), _MOST_EFFORT))
    steps.take(() if steps.matrix and steps.problem.size > maps.SMALL_MATRIX else _STRUCTURAL)
    kind, missing = steps.problem.kind, [] if steps.matrix else steps.problem.missing
    if kind & ~Dynamic.DELAYED and not missing:
        steps.of_a_map()
    elif unserved := kind & _TIMED:
        steps.without_rest(unserved, f"{words.listed(missing)} {'has' if len(missing) == 1 else 'have'} no value")
    elif missing:
        why = f"{words.listed(missing)} {'has' if len(missing) == 1 else 'have'} no value"
        steps.skip(f"{_NUMERICAL_NAMES}: {why}")
        steps.say(verdict=f"No numerical analysis: {why}.", method="Give values with --set NAME=VALUE.")
    elif is_too_large(steps.problem):
        steps.take(_OF_A_LARGE_SYSTEM)
    else:
        steps.take(_NUMERICAL)
        steps.say(verdict=verdict(model, steps.report))
    if named or not model.system.discrete:
        steps.take([Step("the epidemic", lambda steps: steps.epidemic(named), _TIMED | Dynamic.DELAYED)])
    if after:
        since = f"from t = {after.time:.6g} on"
        note = f"This is the model as it stands {since}, when all that happens only once is over, from its state then."
        steps.say(
            model=model, verdict=f"{since.capitalize()}: {steps.report.verdict}", notes=(note, *steps.report.notes)
        )
    return steps.report


def long_run_only(model: Model) -> Analysis:
    """Only the steps that lead to the fate, for a model that has equilibria and all its values."""
    steps = Steps(model)
    steps.take(_STRUCTURAL[:1])
    if steps.problem.kind & ~Dynamic.DELAYED:
        steps.of_a_map()
        return steps.report
    wanted = (step for step in _NUMERICAL if step.run in (Steps.equilibria, Steps.criteria, Steps.long_run))
    steps.take(_OF_A_LARGE_SYSTEM if is_too_large(steps.problem) else wanted)
    return steps.report


@dataclass(frozen=True)
class Step:
    """Besides autonomous systems it serves those that have nothing but what is in `serves`."""

    name: str
    run: Callable[["Steps"], None]
    serves: Dynamic = Dynamic.AUTONOMOUS


class Steps:
    """Each step has a budget of its own, so that a slow one costs no other its results."""

    def __init__(self, model: Model, effort: float = 1.0) -> None:
        self.problem, self.budget, system = Problem.of(model), Budget(math.inf, effort), model.system
        equations = {name: self.problem.text(rate) for name, rate in model.equations.items()}
        self.report = Analysis(model.title, model.states, dict(model.parameters), equations, "", "", model=model)
        self.say(discrete=system.discrete)
        self.matrix = Matrix.of(model) if system.kind == Dynamic.DISCRETE else None

    def say(self, **fields: Any) -> None:
        self.report = replace(self.report, **fields)

    def skip(self, *steps: str) -> None:
        for step in steps:
            _log.info("skipped %s", step)
        self.say(skipped=tuple(dict.fromkeys([*self.report.skipped, *steps])))

    def take(self, steps: Iterable[Step]) -> None:
        for step in steps:
            if unserved := self.problem.kind & ~step.serves:
                self.skip(f"{step.name}: {unserved.reason}")
                continue
            try:
                with timed(_log, step.name):
                    step.run(self)
            except OutOfBudget:
                self.skip(f"{step.name}: the system is too large")

    def totals(self) -> None:
        self.problem = with_totals(self.problem, self.budget.part(3))
        self.say(conserved=tuple(_conserved(self.problem)))

    def in_symbols(self) -> None:
        found, skipped = symbolic.in_symbols(self.problem, self.budget.part(symbolic.SECONDS))
        if Dynamic.DELAYED in self.problem.kind:
            self.say(symbolic=_without_stability(found))
            self.skip("conditions for stability in symbols: the model has a delay")
        else:
            self.say(symbolic=found, closed_form=None if self.report.discrete else closed_form(self.problem))
        self.skip(*skipped)

    def without_rest(self, unserved: Dynamic, why: str) -> None:
        self.say(conserved=() if Dynamic.EVENTS in unserved else self.report.conserved)  # which they may change
        self.skip(f"{_NUMERICAL_NAMES}: {unserved.reason}")
        method = f"{_WITHOUT_REST[next(iter(unserved))]} Periodic solutions are not looked for: {why}."
        self.say(verdict=f"No equilibrium analysis: {unserved.reason}.", method=method)

    def of_a_map(self) -> None:
        """In discrete time, or from season to season."""
        problem, unserved = self.problem, self.problem.kind & _TIMED
        try:
            turn = maps.with_kept_totals(Map.of(problem, period_of(problem.model) if unserved else S.One))
        except NoPeriod as why:
            self.without_rest(unserved, str(why))
            return
        if unserved:
            self.problem = problem = turn.problem
            self.say(period=turn.period, conserved=tuple(_conserved(problem)))
        seeds, plain = np.empty((0, problem.size)), None
        if not self.matrix or problem.size <= maps.SMALL_MATRIX:
            with timed(_log, "equilibria"):
                fields, seeds = maps.at_rest(turn, self.budget)
                self.say(**fields)
        if self.matrix:
            with timed(_log, "the projection"):
                self.say(projection=self.matrix.projection())
                self.say(**(plain := maps.of_matrix(problem, self.matrix, self.report.equilibria)) or {})
        if len(problem.fixed_totals) < len(problem.totals) or (problem.size > maps.MOST_STATES and not plain):
            lack = (
                "the system is too large"
                if problem.size > maps.MOST_STATES
                else "a conserved total has no initial value"
            )
            self.skip(f"cycles and fate: {lack}")
        elif not plain:
            with timed(_log, "cycles and fate"):
                fields, finished = maps.long_run(turn, self.report.equilibria, seeds, self.budget)
            self.say(**fields)
            self.skip(*["part of the search for cycles and fates: the budget ran out"] * (not finished))
        self.say(verdict=verdict(problem.model, self.report))

    def community(self) -> None:
        problem = self.problem
        opening = f"With {problem.size:,} states the equilibria are too many to enumerate"
        self.skip("other equilibria and attractors, cycles, invariance and interactions: the system is too large")
        if problem.start is None:
            self.say(verdict=f"{opening}, and there is no initial state to follow.", method="Give initial values.")
            return
        equilibria, fate = community.reached(problem, problem.start, self.budget.part(community.SECONDS))
        self.say(equilibria=equilibria, fate=fate, verdict=f"{opening}. {fate.description}")
        if fate.outcome != "none":
            self.say(attractors=(Outcomes(problem.model, equilibria, ()).name(fate),), outcomes=(fate,))
        self.say(method=f"{opening}. Only the one that the initial state reaches is looked for; there may be others.")
        for found in equilibria:
            able = sum(bool(invader.can_invade) for invader in found.invaders)
            who = words.counted(able, "absent group") if able else "no absent species"
            invasion = f", and {who} can invade it" if found.invaders else ""
            self.say(verdict=f"{self.report.verdict} It is {found.stability}{invasion}.")

    def equilibria(self) -> None:
        problem, seeds = self.problem, []
        if problem.size > _SEEDED_FROM and problem.start is not None:  # a search may miss the one that matters most
            state = community.resting(problem, problem.start, self.budget.part(1)).state
            seeds = [np.array([*state.values()])] if state else []
        found = find_equilibria(problem, self.budget, seeds)
        beyond, few = self.budget.part(6), len(found.points) <= _MOST_WITH_R0
        equilibria = tuple(describe.exactly(problem, point, beyond, few) for point in found.points)
        if any(e.reason.endswith(describe.TOO_LARGE) for e in equilibria):
            self.skip("borderline equilibria: the system is too large")
        if not few and problem.model.flows:
            self.skip("reproduction numbers: there are too many equilibria")
        self.say(equilibria=equilibria, complete=found.complete, continua=tuple(found.continua), method=found.method)
        self.say(notes=tuple(_about_totals(problem, self.budget.part(0.5))))

    def invariance(self) -> None:
        self.say(invariant=invariance(self.problem, self.budget.part(1)))

    def interactions(self) -> None:
        found = Populations()
        if 1 < len(self.problem.species) <= _MOST_GROUPED:
            with suppress(OutOfBudget):  # the states are then worded as species of their own
                found = populations(Transfers(self.problem, self.budget.part(0.3)))
        self.say(populations=tuple(frozenset(self.report.states[i] for i in group) for group in found.groups))
        self.say(interactions=tuple(interactions(self.problem, found, self.budget.part(1))))

    def epidemic(self, named: list[int] | None = None) -> None:
        found = outbreak.epidemic(self.problem, self.report, named, self.budget.part(10))
        self.say(**{"notes": (*self.report.notes, found)} if isinstance(found, str) else {"epidemic": found})

    def criteria(self) -> None:
        problem, report = self.problem, self.report
        inside = [e for e in report.equilibria if all(e.state[name] for name in problem.model.species)]
        known = report.complete and not report.continua and not problem.totals
        if proof := why_no_cycles(problem, inside if known else None, self.budget.part(1)):
            self.say(cycles_complete=True, cycles_method=words.sentence(proof))

    def long_run(self) -> None:
        problem, report = self.problem, self.report
        if len(problem.fixed_totals) < len(problem.totals):
            self.skip("cycles and fate: a conserved total has no initial value")
            return
        complete = report.complete and not report.continua
        found = survey.long_run(problem, report.equilibria, complete, not report.cycles_complete, self.budget)
        self.say(outcomes=found.outcomes, unsettled=found.unsettled)
        self.say(cycles=found.cycles, fate=found.fate, attractors=found.attractors)
        self.say(thresholds=found.thresholds, separatrices=found.separatrices)
        if found.starts:
            both = problem.size - len(problem.totals) == 2
            how = "forwards and backwards in time" if both else "forwards in time, which finds stable cycles only"
            self.say(cycles_method=f"Searched for, not proved absent: by runs from {found.starts} starts, {how}.")
        elif not report.cycles_complete:
            why = problem.kind.reason if problem.kind else f"it is for {MOST_STATES_FOR_CYCLES} states at most"
            self.skip(f"the search for cycles: {why}")
        if not found.finished:
            self.skip("part of the search for cycles and fates: the budget ran out")
        if found.fate is None:
            self.skip("the fate of the initial state: a state has no initial value")


_STRUCTURAL = (
    Step("conserved totals", Steps.totals, ~Dynamic.AUTONOMOUS),
    Step("the analysis in symbols", Steps.in_symbols, Dynamic.DELAYED | Dynamic.DISCRETE),
)
_NUMERICAL = (
    Step("equilibria", Steps.equilibria, Dynamic.DELAYED),
    Step("invariance of the non-negative region", Steps.invariance),
    Step("interactions between species", Steps.interactions, Dynamic.DELAYED),
    Step("criteria against cycles", Steps.criteria),
    Step("cycles and fate", Steps.long_run, Dynamic.DELAYED),
)
_NUMERICAL_NAMES = "equilibria, invariance, interactions, cycles and fate"
_OF_A_LARGE_SYSTEM = (Step("the equilibrium that is reached", Steps.community, Dynamic.DELAYED),)


def _without_stability(found: Symbolic) -> Symbolic:
    """A delay moves no equilibrium, but the conditions for stability were those of the model without it."""
    bare = (
        SymbolicEquilibrium(e.state, e.feasible_if, None, e.present, e.defined_by, root=e.root)
        for e in found.equilibria
    )
    return Symbolic(tuple(bare), (), found.complete and not found.continua, found.assumptions)


def _conserved(problem: Problem) -> list[Conserved]:
    return [
        Conserved(
            problem.text(problem.sum_of(total)),
            {problem.model.states[i]: to_float(weight) for i, weight in total.weights.items()},
            None if total.value is None else to_float(total.value),
            total.only_here,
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
