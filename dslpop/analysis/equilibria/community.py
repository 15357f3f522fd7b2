"""A system too large to enumerate: the equilibrium that its initial state reaches, in floating point."""

from dataclasses import replace

import numpy as np

from dslpop.analysis.long_run.fates import CLOSE, Fates
from dslpop.analysis.long_run.outcomes import Outcomes
from dslpop.analysis.problem import Problem
from dslpop.analysis.results import Equilibrium, Fate
from dslpop.analysis.stability.describe import equilibrium, roughly
from dslpop.analysis.stability.local import Chart
from dslpop.analysis.stability.verdict import Verdict
from dslpop.analysis.structure.levels import confined
from dslpop.numerics.arrays import Array
from dslpop.numerics.budget import Budget

MOST_FOR_EIGENVALUES = 2500
SECONDS = 10.0
_WORK = 400_000  # steps times states, for one run
_CONVERGED, _CLOSE = 1e-9, 1e-2  # of the state: Newton's last step, and the longest from a state at rest


def _judge(problem: Problem) -> Fates:
    return Fates(problem, (), look=replace(CLOSE, samples=8, rtol=1e-8, still=1e-6, steps=3000 + _WORK // problem.size))


def resting(problem: Problem, start: Array, budget: Budget) -> Fate:
    return _judge(problem).of(start[None], budget)[0]


def reached(problem: Problem, start: Array, budget: Budget) -> tuple[tuple[Equilibrium, ...], Fate]:
    """Newton's method and the eigenvalues are the second look at a state of rest."""
    judge, found = _judge(confined(problem)), None
    (fate,) = judge.in_full(start[None], budget)
    fate = fate if fate.outcome in ("rest", "extinction") else judge.confirmed(start, fate, budget)
    if fate.outcome == "rest" and fate.state and not fate.reason:
        y = np.array([*fate.state.values()])
        if problem.size > MOST_FOR_EIGENVALUES or problem.kind:
            found = equilibrium(problem, y, Verdict.undecided("its stability is not computed for a model of this size"))
        elif (polished := _polished(problem, y)) is not None:
            found = roughly(problem, polished)
        else:
            fate = replace(
                fate, reason="to within a millionth, though Newton's method finds no single equilibrium there"
            )
    elif fate.outcome == "extinction" and len(problem.species) == problem.size <= MOST_FOR_EIGENVALUES:
        found = None if problem.rhs(0 * start).any() else roughly(problem, 0 * start)
    equilibria = (found,) if found else ()
    fate = replace(fate, outcome="equilibrium" if fate.state else fate.outcome, index=0, state=None) if found else fate
    if found and found.stability == "unstable":
        judge = Fates(judge.problem, equilibria, look=judge.look)
        fate = judge.of(start[None], budget)[0]
        if fate.index is None:
            fate = Fate("none", time=fate.time, reason="the run lingers at an unstable equilibrium, and need not stay")
    return equilibria, Outcomes(problem.model, equilibria, ()).described(fate)


def _polished(problem: Problem, y: Array) -> Array | None:
    """Newton's method. A species that was merely very rare shows by its rate, and is let back in."""
    for _ in range(8):
        rates = problem.rhs(y)
        chart = Chart.at(problem, list(y))
        free = [k for k, i in enumerate(chart.kept) if y[i] != 0 or rates[i] != 0 or not problem.is_species[i]]
        rows, lift = [chart.kept[k] for k in free], chart.lift[:, free]
        try:
            step = lift @ np.linalg.solve(np.nan_to_num(problem.jacobian(y)[rows]) @ lift, -rates[rows])
        except np.linalg.LinAlgError:
            return None
        y = y + step
        if not np.abs(step).max(initial=0) <= _CLOSE * np.abs(y).max():
            return None
        y = np.where(problem.is_species, np.maximum(y, 0), y)
        if (np.abs(step) <= _CONVERGED * (np.abs(y) + 1e-5 * np.abs(y).max())).all():
            return y
    return None
