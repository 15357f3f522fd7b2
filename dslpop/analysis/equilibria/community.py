"""A system too large to enumerate: the equilibrium that its initial state reaches, in floating point."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dslpop.analysis import words
from dslpop.analysis.problem import Problem
from dslpop.analysis.results import Equilibrium, Fate, Invader, Kind, Stability
from dslpop.analysis.stability.local import Chart
from dslpop.engine.results import SimulationError
from dslpop.engine.simulate import simulate
from dslpop.numerics.arrays import Array
from dslpop.numerics.budget import Budget
from dslpop.numerics.graphs import strong_components

MOST_FOR_EIGENVALUES = 2500
SECONDS = 10.0
_ROUNDS, _WORK = 7, 30_000_000  # steps times states, for one round
_GONE = 1e-8  # of the largest species


@dataclass(frozen=True)
class Reached:
    equilibria: tuple[Equilibrium, ...]
    fate: Fate


def settle(problem: Problem, budget: Budget) -> tuple[Array | None, Fate]:
    """Where the run from the initial state comes to rest, with the species that are dying out at zero."""
    model, (start, end) = problem.model, problem.model.time
    time = start
    for duration in (end - start) * 5.0 ** np.arange(_ROUNDS):
        try:
            run = simulate(
                model, start + duration * np.array([0, 0.6, 0.8, 1]), max_steps=2000 + _WORK // problem.size // 100
            )
        except SimulationError as error:
            outcome: Any = {"blow-up": "blow-up", "undefined": "undefined"}.get(error.reason, "none")
            if outcome != "none":
                return None, Fate(
                    outcome, time=error.time, description=f"The run from the initial state stops: {error}."
                )
            break
        time, (before, _, y) = start + duration, run.y.T[1:]
        size = np.abs(run.y).max() + 1e-300
        gone = problem.is_species & (y <= _GONE * size) & (y <= before)
        if (gone | (np.ptp(run.y[:, 1:], axis=1) <= 1e-5 * np.abs(y) + 1e-12 * size * ~problem.is_species)).all():
            return np.where(gone, 0, y), Fate("equilibrium", 0)
        if budget.spent:
            break
    return None, Fate("none", time=time, description=words.fate(model, Fate("none", time=time), (), ()))


def reached(problem: Problem, budget: Budget) -> Reached:
    y, fate = settle(problem, budget)
    if y is None:
        return Reached((), fate)
    model = problem.model
    if problem.size > MOST_FOR_EIGENVALUES or model.system.is_delayed:
        why = "its stability is not computed for a model of this size"
        found = Equilibrium(
            problem.named(y), (), "undecided", "degenerate", "none", why, words.meaning(model, problem.named(y)), None
        )
    elif (polished := _polished(problem, y)) is None:
        return Reached(
            (),
            Fate(
                "rest",
                state=problem.named(y),
                description="The run from the initial state comes to rest, but not at a regular equilibrium.",
            ),
        )
    else:
        found = _judged(problem, polished)
    return Reached((found,), Fate("equilibrium", 0, description=words.fate(model, fate, [found], ())))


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
        if not np.abs(step).max(initial=0) <= 1e-2 * np.abs(y).max():
            return None
        y = np.where(problem.is_species, np.maximum(y, 0), y)
        if (np.abs(step) <= 1e-9 * np.abs(y) + 1e-14 * np.abs(y).max()).all():
            return y
    return None


def _judged(problem: Problem, y: Array) -> Equilibrium:
    state, chart, jacobian = problem.named(y), Chart.at(problem, list(y)), problem.jacobian(y)
    meaning = words.meaning(problem.model, state)
    if not np.isfinite(jacobian).all():
        return Equilibrium(
            state, (), "undecided", "degenerate", "none", "the rates have no derivative here", meaning, None
        )
    if not len(chart.kept):
        why = "the conserved totals allow no other state"
        return Equilibrium(state, (), "neutral", "degenerate", "conservation", why, meaning, None)
    values = np.linalg.eigvals(jacobian[chart.kept] @ chart.lift if chart.follows else jacobian).astype(complex)
    values = values[np.lexsort((-values.imag, -values.real))]
    noise = 1e-9 * np.abs(values).max()
    stability: Stability = (
        "unstable" if values[0].real > noise else "stable" if values[0].real < -noise else "undecided"
    )
    kind: Kind = (
        "saddle"
        if values[0].real > noise > -noise > values[-1].real
        else "spiral"
        if (np.abs(values.imag) > 100 * noise).any()
        else "node"
    )
    absent = [i for i in problem.species if y[i] == 0]
    invaders = []
    for block in strong_components([np.flatnonzero(jacobian[i, absent]).tolist() for i in absent]):
        group = [absent[k] for k in block]
        rate = float(np.linalg.eigvals(jacobian[np.ix_(group, group)]).real.max())
        invaders.append(
            Invader(tuple(problem.model.states[i] for i in group), rate, rate > 0 if abs(rate) > noise else None, None)
        )
    reason = "an eigenvalue's real part is within rounding of zero" * (stability == "undecided")
    kind = "degenerate" if reason else kind
    return Equilibrium(
        state,
        tuple(map(complex, values)),
        stability,
        kind,
        "linearization, in floating point",
        reason,
        meaning,
        None,
        invaders=tuple(invaders),
    )
