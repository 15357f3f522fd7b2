"""The steps of the analysis that differ for a model with fixed delays."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from dslpop.analysis import words
from dslpop.analysis.long_run.recurrence import recurrence
from dslpop.analysis.problem import Problem
from dslpop.analysis.results import Equilibrium, Fate, Invader, Kind, Stability, Symbolic, SymbolicEquilibrium
from dslpop.analysis.stability.characteristic import Delayed
from dslpop.analysis.stability.local import Local
from dslpop.engine.results import SimulationError
from dslpop.engine.simulate import simulate
from dslpop.numerics.arrays import Array
from dslpop.numerics.budget import OutOfBudget
from dslpop.numerics.graphs import strong_components

BASIS = "characteristic roots"
_ZERO = 1e-10  # of a real part, beside the root's size and the rates
_ROUNDS, _SAMPLES, _STEPS = 5, 8192, 300_000


def _signs(roots: Any, linear: Delayed) -> Any:
    noise = (
        _ZERO * np.abs(roots)
        + 1e-3 * _ZERO * np.abs(linear.now).max(initial=0)
        + 1e-3 * _ZERO * np.abs(linear.then).max(initial=0)
    )
    return np.sign(roots.real) * (np.abs(roots.real) > noise)


def judged(problem: Problem, local: Local) -> Equilibrium:
    state = problem.named(local.state)
    meaning = words.meaning(problem.model, state)
    linear = Delayed.at(problem.model.system, np.array(local.state), problem.parameters)
    try:
        if local.spectrum is None:
            return Equilibrium(
                state, (), "undecided", "degenerate", "none", "the rates have no derivative here", meaning, None
            )
        roots = linear.within(local.chart.kept, local.chart.lift).roots()
        invaders = tuple(_invaders(problem, linear, local.state))
    except OutOfBudget:
        why = "the delay is too long, beside the rates, for the characteristic roots to be resolved"
        return Equilibrium(state, (), "undecided", "degenerate", "none", why, meaning, None)
    signs = _signs(roots, linear)
    stability: Stability = "unstable" if (signs > 0).any() else "stable" if len(signs) and signs.all() else "undecided"
    kind: Kind = "degenerate" if stability == "undecided" else "spiral" if roots[0].imag else "node"
    kind = "saddle" if kind == "node" and {-1, 1} <= set(signs) and problem.size > 1 else kind
    reason = "a characteristic root lies on the imaginary axis" * (stability == "undecided")
    values = tuple(complex(z.real * abs(sign), z.imag) for z, sign in zip(roots, signs, strict=True))
    return Equilibrium(state, values, stability, kind, BASIS, reason, meaning, None, invaders=invaders)


def _invaders(problem: Problem, linear: Delayed, state: Sequence[float]) -> list[Invader]:
    absent = [i for i in problem.nonnegative if state[i] == 0]
    coupled = np.abs(linear.now) + np.abs(linear.then).sum(axis=0)
    found = []
    for block in strong_components([np.flatnonzero(coupled[i, absent]).tolist() for i in absent]):
        group = [absent[k] for k in block]
        names = tuple(problem.model.states[i] for i in group if problem.is_species[i])
        if names and not np.delete(coupled[group], absent, axis=1).any():
            roots = linear.within(group).roots()
            sign = _signs(roots, linear)[0]
            found.append(Invader(names, float(roots[0].real * abs(sign)), bool(sign > 0) if sign else None, None))
    return found


def without_stability(found: Symbolic) -> Symbolic:
    """A delay moves no equilibrium, but the conditions for stability were those of the model without it."""

    def bare(entry: SymbolicEquilibrium) -> SymbolicEquilibrium:
        return SymbolicEquilibrium(entry.state, entry.feasible_if, None, entry.present, entry.defined_by)

    return Symbolic(tuple(map(bare, found.equilibria)), (), found.complete and not found.continua, found.assumptions)


def fate(problem: Problem, equilibria: Sequence[Equilibrium]) -> Fate:
    """From one long run. An oscillation is measured on it, and not refined as a periodic orbit."""
    model, (start, end) = problem.model, problem.model.time
    for duration in (end - start) * 4.0 ** np.arange(1, _ROUNDS):
        times = start + np.r_[0, np.linspace(0.75, 1, _SAMPLES)] * duration
        try:
            run = simulate(model, times, max_steps=_STEPS)
        except SimulationError as error:
            outcome: Any = {"blow-up": "blow-up", "undefined": "undefined"}.get(error.reason, "none")
            return Fate(outcome, time=error.time, description=f"The run from the initial state stops: {error}.")
        path, scale = run.y.T[1:], np.abs(run.y).max(axis=1) + 1e-300
        for index, equilibrium in enumerate(equilibria):
            if (
                equilibrium.stability == "stable"
                and (np.abs(path - list(equilibrium.state.values())) < 1e-4 * scale).all()
            ):
                return _described(problem, _ending_at(index, equilibria), equilibria)
        # A start on an unstable equilibrium's stable manifold, a continuum, or a species held at zero.
        if (np.ptp(path, axis=0) <= 1e-7 * np.abs(path[-1])).all():
            return _at_rest(problem, path[-1], equilibria)
        seen, (first, second) = (
            recurrence(path / scale),
            (np.ptp(half / scale, axis=0).max() for half in np.split(path, 2)),
        )
        if seen.mismatch < 1e-3 and second > 1e-4 and abs(first - second) < 1e-3 * second:
            period = seen.length * (times[2] - times[1])
            ranges = ", ".join(
                f"{name} {x.min():.4g}..{x.max():.4g}" for name, x in zip(model.states[:6], path.T, strict=False)
            )
            what = f"an oscillation of period {period:.4g}, with {ranges}"
            description = f"The run from the initial state settles into {what}."
            return Fate("oscillation", time=float(period), description=description)
    return _described(problem, Fate("none", time=float(times[-1])), ())


def _at_rest(problem: Problem, y: Array, equilibria: Sequence[Equilibrium]) -> Fate:
    found = Fate("rest", state=problem.named(y))
    for index, equilibrium in enumerate(equilibria):
        if np.allclose(y, list(equilibrium.state.values()), rtol=1e-6, atol=0):
            found = _ending_at(index, equilibria)
    return _described(problem, found, equilibria)


def _ending_at(index: int, equilibria: Sequence[Equilibrium]) -> Fate:
    return Fate("extinction" if equilibria[index].meaning == "extinction" else "equilibrium", index)


def _described(problem: Problem, found: Fate, equilibria: Sequence[Equilibrium]) -> Fate:
    return replace(found, description=words.fate(problem.model, found, equilibria, ()))
