"""Slopes at the equilibrium that the initial state reaches, by the implicit function theorem."""

from collections.abc import Sequence

import numpy as np
from sympy import Expr

from dslpop.analysis.analyze import long_run_only
from dslpop.analysis.problem import Problem
from dslpop.analysis.results import Analysis
from dslpop.analysis.stability.characteristic import Linear
from dslpop.analysis.stability.local import Chart
from dslpop.analysis.stability.verdict import Spectrum
from dslpop.analysis.structure.levels import with_totals
from dslpop.model.expressions.lambdified import lambdify_jacobian
from dslpop.model.kind import Dynamic
from dslpop.model.model import Model
from dslpop.numerics.arrays import Array, Flags
from dslpop.numerics.budget import Budget, OutOfBudget
from dslpop.sensitivity.results import USE_AT, Local, NoAnswer
from dslpop.sensitivity.slopes import moves, point_of, product, slopes_at

_ROUNDING, _NEAR = 1e-9, 1e-4
_SINGULAR = "the Jacobian is singular where the run ends, as at a fold or on a line of equilibria"


def _refusal(why: str) -> NoAnswer:
    return NoAnswer(f"{why}; {USE_AT}")


def require_rest(problem: Problem) -> None:
    if unserved := problem.kind & ~(Dynamic.DELAYED | Dynamic.DISCRETE):
        raise _refusal(f"{unserved.reason}, so it has no equilibrium")


def conserving(model: Model) -> Problem:
    try:
        return with_totals(Problem.of(model), Budget(3))
    except OutOfBudget:  # a total that is missed shows as a singular Jacobian
        return Problem.of(model)


def local(model: Model, output: Expr, names: Sequence[str]) -> Local:
    require_rest(problem := conserving(model))
    model.require([*problem.missing, *model.unvalued([output])])
    start, count, along = model.initial, len(model.parameters), moves(model, names)
    y, notes = _reached(long_run_only(model), problem), []
    # A species that the run holds at zero stays there after any small change.
    absent, lost = problem.is_species & (y == 0) & (problem.rhs(y) < 0), np.zeros(len(names), bool)
    held, (stability, kept, lift) = absent, _linearized(problem, y, absent)
    if stability != "stable":
        absent = held | _never_present(problem, y)
        stability, kept, lift = _linearized(problem, y, absent)
        if stability != "stable":
            unstable = "the run ends at an unstable equilibrium, and the least change may send it elsewhere"
            raise _refusal(unstable if stability == "unstable" else _SINGULAR)
        lost = _brings_in(problem, y, absent & ~held, along)
        notes.append("The equilibrium attracts only while the species that are absent from the start stay so.")
    y = _polished(problem, y, kept, lift)
    (value, *_), found = slopes_at(model, [output, *model.system.steady_rates], point_of(model, y))
    if not np.isfinite(value):
        raise _refusal("the quantity is undefined at the equilibrium")
    jacobian, pushes = found[1:, count:][kept][:, ~absent], product(found[1:, :count][kept], along[:count])
    if np.isnan(jacobian).any():
        raise _refusal("the rates have a corner, a jump or no derivative at the equilibrium")
    weights, shifts = problem.total_matrix[0], _shifts(problem, y, start, along)
    lost |= np.isnan(pushes).any(axis=0) | np.isnan(shifts).any(axis=0)
    # The states that a total decides take up its shift, and the kept ones then move to bring the rates back to zero.
    change, decided = np.zeros((problem.size, len(names))), ~absent & ~np.isin(np.arange(problem.size), kept)
    if decided.any():
        change[decided] = np.linalg.lstsq(weights[:, decided], np.nan_to_num(shifts), rcond=None)[0]
    change -= lift @ np.linalg.solve(jacobian @ lift[~absent], np.nan_to_num(pushes) + jacobian @ change[~absent])
    noise = _ROUNDING * np.abs(change).max(axis=0, initial=0)
    lost |= (change[problem.is_species & (y == 0)] < -noise).any(axis=0)  # no species goes below zero
    lost |= (np.abs(weights @ change - shifts) > _NEAR * (np.abs(weights) @ np.abs(change) + np.abs(shifts))).any(0)
    change[(y == 0)[:, None] & (np.abs(change) <= noise)] = 0
    slopes = np.where(lost, np.nan, product(found[0], np.vstack([along[:count], change])))
    return Local(float(value), dict(zip(names, slopes.tolist(), strict=True)), "implicit function", tuple(notes))


def _reached(report: Analysis, problem: Problem) -> Array:
    if (fate := report.fate) is None:
        raise _refusal("the fate of the initial state is undecided")
    if fate.outcome in ("equilibrium", "extinction") and fate.index is not None:
        if int(report.discrete) in (found := report.equilibria[fate.index]).eigenvalues:
            raise _refusal(_SINGULAR)
        return np.array([*found.state.values()])
    if fate.outcome == "rest" and fate.state and fate.reason != "on a threshold":
        return np.array([*fate.state.values()])
    if fate.outcome == "extinction" and problem.is_species.all():
        return np.zeros(problem.size)
    raise NoAnswer(f"{fate.description} There is no equilibrium to take slopes at; {USE_AT}")


def _linearized(problem: Problem, y: Array, absent: Flags) -> tuple[str, list[int], Array]:
    """The stability on the totals and without the `absent`; the states that are free there, and how they move all."""
    chart = Chart.at(problem, y.tolist())
    free = [k for k, i in enumerate(chart.kept) if not absent[i]]
    kept, lift = [chart.kept[k] for k in free], chart.lift[:, free]
    if not kept:
        return "stable", kept, lift
    if problem.model.system.discrete and np.isfinite(change := problem.jacobian(y)[kept] @ lift).all():
        return Spectrum.of_multipliers(1 + np.linalg.eigvals(change).astype(complex), _ROUNDING).stability, kept, lift
    try:
        spectrum = Linear.at(problem.model.system, y, problem.parameters).within(kept, lift).spectrum()
    except OutOfBudget:
        raise _refusal("the stability of the equilibrium is undecided") from None
    if spectrum is None:
        raise _refusal("the rates have no derivative at the equilibrium")
    return spectrum.stability, kept, lift


def _polished(problem: Problem, y: Array, kept: list[int], lift: Array) -> Array:
    """A state of rest is known only as well as the run found it, and a singular one seems regular from nearby."""
    weights, totals = problem.total_matrix
    if (np.abs(weights @ y - totals) > _NEAR * np.abs(weights) @ np.abs(y)).any():
        raise _refusal("a conserved total is lost on the way, as a species is held at zero")
    found = y
    for _ in range(3):
        step = lift @ np.linalg.solve(np.nan_to_num(problem.jacobian(found)[kept]) @ lift, problem.rhs(found)[kept])
        found = np.where(y == 0, 0, found - step)
    if not (np.abs(step) <= _ROUNDING * np.where(y == 0, np.abs(y).max() or 1, np.abs(y))).all():
        raise _refusal(_SINGULAR)
    return found


def _scattered(problem: Problem, y: Array, absent: Flags | bool = False) -> Array:
    """States in columns, at which an identity of the rates can be tested."""
    size = np.fmax(np.abs(y), np.abs(problem.model.initial))
    size = np.where(absent, 0, np.where(size > 0, size, size.max() or 1))
    return size[:, None] * np.random.default_rng(0).uniform(0.2, 1, (problem.size, problem.size + 8))


def _by_parameters(problem: Problem, states: Array, along: Array) -> Array:
    """The slopes of the rates, by state, rate and name."""
    system = problem.model.system
    given = system.parameter_symbols, system.state_symbols, system.parameter_symbols
    found = lambdify_jacobian(system.steady_rates, *given)(0.0, states, problem.parameters)
    return product(np.moveaxis(found, 2, 0), along[: len(system.parameters)])


def _never_present(problem: Problem, y: Array) -> Flags:
    absent = problem.is_species & (y == 0) & (problem.model.initial == 0)
    while (fed := absent & ~(problem.rhs(_scattered(problem, y, absent)) <= 0).all(axis=1)).any():
        absent &= ~fed
    return absent


def _brings_in(problem: Problem, y: Array, absent: Flags, along: Array) -> Flags:
    """By name: whether it would give an absent species a start or a source."""
    sources = _by_parameters(problem, _scattered(problem, y, absent), along)[:, absent]
    return (sources != 0).any(axis=(0, 1)) | (along[-problem.size :][absent] != 0).any(axis=0)


def _shifts(problem: Problem, y: Array, start: Array, along: Array) -> Array:
    """By total and name: how the sum changes at the equilibrium. It is nan if it would no longer be conserved.

    The weights w may move with a parameter, as with a yield. From w.f = 0 at all states follows dw.f = -w.df.
    """
    weights = problem.total_matrix[0]
    shifts = product(weights, along[-problem.size :])
    if not len(weights):
        return shifts
    states = _scattered(problem, y)
    states = states[:, np.isfinite(problem.rhs(states)).all(axis=0)]
    rates, slopes = problem.rhs(states).T, _by_parameters(problem, states, along)
    scale = np.abs(rates).max(axis=0, initial=0) + (rates == 0).all(axis=0)
    for total, w, shift in zip(problem.fixed_totals, weights, shifts, strict=True):
        if total.only_here:  # it holds for all parameters, but on no other level
            shift[shift != 0] = np.nan
            continue
        leak, noise = product(w, slopes), _ROUNDING * np.abs(w) @ np.abs(np.nan_to_num(slopes))
        moved = np.linalg.lstsq(rates / scale, -np.nan_to_num(leak) * (np.abs(leak) > noise), rcond=_ROUNDING)[0]
        moved /= scale[:, None]
        is_kept = (np.abs(rates @ moved + leak) <= noise.max(axis=0, initial=0)).all(axis=0) & (len(rates) > len(y))
        shift += np.where(is_kept, (start - y) @ moved, np.nan)
    return shifts
