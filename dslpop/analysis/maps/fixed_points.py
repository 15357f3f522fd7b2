"""The states that a map leaves where they are: fixed points of a step, and states at rest in all seasons."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from math import log

import numpy as np
from flint import acb

from dslpop.analysis.equilibria.find import Found, find_equilibria, floats
from dslpop.analysis.long_run.floquet import of_product
from dslpop.analysis.long_run.shooting import Lost
from dslpop.analysis.maps.map import Map
from dslpop.analysis.maps.orbits import Orbit, gaps
from dslpop.analysis.problem import Point, Problem
from dslpop.analysis.results import Equilibrium
from dslpop.analysis.stability import borderline, describe
from dslpop.analysis.stability.local import Local, linearize
from dslpop.analysis.stability.spectrum import Eigenvalue
from dslpop.analysis.stability.verdict import Spectrum, Verdict, verdict
from dslpop.analysis.structure.invasion import invaders
from dslpop.model import values
from dslpop.model.expressions import algebra
from dslpop.model.expressions.structure import log_growth
from dslpop.model.model import Model
from dslpop.numerics import balls
from dslpop.numerics.arrays import Array, Complexes
from dslpop.numerics.budget import Budget, OutOfBudget
from dslpop.numerics.evaluator import nodes, symbols_in
from dslpop.numerics.floats import Floats
from dslpop.numerics.graphs import blocks_of

_ON_THE_CIRCLE = "a multiplier lies on the unit circle"
_PIECES = 4096
_PHASE = 0.3819  # of a period: a moment that is not special


def of_steps(problem: Problem, budget: Budget, seeds: Sequence[Array] = ()) -> Found:
    """x*exp(g) is x where x*g is zero, which the exact solver can take."""
    steps, states = map(problem.valued, problem.model.system.rates), problem.symbols
    growths = (log_growth(step, x, states) for step, x in zip(steps, states, strict=True))
    rates = (rate if g is None else x * g for rate, g, x in zip(problem.rates, growths, states, strict=True))
    return find_equilibria(replace(problem, rates=tuple(rates)), budget, seeds)


def _sizes(found: Sequence[Eigenvalue]) -> Spectrum:
    """How far each multiplier lies outside the unit circle. The eigenvalues are those of the change, one less."""
    beyond, errors = [], []
    for e in found:
        gap = None if e.ball is None else 2 * e.ball.real + e.ball.real * e.ball.real + e.ball.imag * e.ball.imag
        side = gap is not None and gap.is_finite() and balls.sign(gap)
        beyond.append(side * max(abs(float(gap)), 5e-324) if side and gap is not None else abs(1 + e.value) - 1)
        errors.append(0 if side else np.inf if gap is not None else e.error + 1e-14)
    return Spectrum.of(np.array(beyond) + 0j, np.array(errors))


def _judged(sizes: Spectrum, multipliers: Complexes, basis: str) -> Verdict:
    found = verdict(sizes, basis)
    if found.stability == "undecided":
        return Verdict.undecided(_ON_THE_CIRCLE)
    leading = multipliers[0] if len(multipliers) else 0
    kind = "spiral" if found.kind == "node" and multipliers[:1].imag.any() else found.kind
    how = "approach" if found.stability == "stable" else "leave"
    return replace(
        found, kind=kind, reason=f"runs {how} it from alternate sides" * bool(leading.real < 0 == leading.imag)
    )


def _largest_first(multipliers: Complexes) -> Complexes:
    return multipliers[np.lexsort((-multipliers.imag, -np.abs(multipliers).round(12)))]


def described(problem: Problem, point: Point, budget: Budget) -> Equilibrium:
    """A fixed point of a step, in ball arithmetic."""
    local = linearize(problem, point)
    y = np.array(local.state)
    if local.eigenvalues is None or not local.is_smooth:
        return describe.equilibrium(problem, y, Verdict.undecided("the step has no derivative here"))
    with balls.precision(local.bits):
        sizes, able = _sizes(local.eigenvalues), list(invaders(problem, local.state, local, None))
        shifted = (None if e.ball is None else e.ball + acb(1) for e in local.eigenvalues)
        exact = [
            1 + e.value if z is None or not z.is_finite() else complex(balls.to_float(z.real), e.value.imag)
            for e, z in zip(local.eigenvalues, shifted, strict=True)
        ]
    multipliers = _largest_first(np.array(exact, complex))
    found = _judged(sizes, multipliers, "linearization")
    if found.stability == "undecided" and (sizes.signs == 0).sum() == 1:
        with suppress(OutOfBudget, algebra.Undefined):
            found = _by_higher_terms(problem, point, local, multipliers[0].real, found, budget)
    able = [replace(one, growth_rate=log(max(1 + one.growth_rate, 1e-308))) for one in able]
    jacobian = tuple(map(tuple, (np.array(local.jacobian) + np.eye(len(y))).tolist())) if len(y) <= 12 else None
    return replace(
        describe.equilibrium(problem, y, found, None, able, jacobian), eigenvalues=tuple(multipliers.tolist())
    )


def _by_higher_terms(
    problem: Problem, point: Point, local: Local, multiplier: float, linear: Verdict, budget: Budget
) -> Verdict:
    """Near a multiplier of 1 a step changes the state as a flow would. One of -1 is 1 after two steps."""
    if multiplier < 0:
        steps = list(map(problem.valued, problem.model.system.rates))
        again = algebra.Substitution(dict(zip(problem.symbols, steps, strict=True)))
        problem = replace(problem, rates=tuple(again(step) - x for step, x in zip(steps, problem.symbols, strict=True)))
        local = linearize(problem, point)
    found = borderline.decide(problem, local, linear, budget)
    change = "in two steps u changes by" if multiplier < 0 else "in a step u changes by"
    return replace(found, reason=found.reason.replace("u' =", change).replace("sign of the rate", "sign of the change"))


def frozen(turn: Map) -> Model:
    """Without its events, and with the seasons held at one moment, as plain fractions so that it can be solved."""
    model, system = turn.problem.model, turn.problem.model.system
    now = turn.section + (round if system.discrete else float)(_PHASE * turn.period)
    known = Floats(dict(zip(system.parameter_symbols, turn.parameters, strict=True)) | {algebra.TIME: np.float64(now)})
    timed = (
        node for node in nodes(system.rates) if algebra.TIME in symbols_in(node) and not algebra.is_condition(node)
    )
    numbers = (node for node in timed if node.is_Atom or node.is_Function or node.is_Pow)
    own = [node for node in numbers if symbols_in(node).isdisjoint(system.state_symbols)]
    put = algebra.Substitution({node: values.exact("t", float(known.value(node))) for node in own})
    guards = tuple(guard for guard in system.guards if algebra.TIME not in symbols_in(guard.expression))
    held = replace(system, rates=tuple(map(put, system.rates)), guards=guards, events=(), flows=(), _made={})
    return Model.of(held, model.settings)


def in_all_seasons(turn: Map, found: Found) -> tuple[list[Equilibrium], Array]:
    """Of the equilibria of the frozen model: those that never move, and the others."""
    problem = turn.problem
    points = np.reshape([*map(floats, found.points)], (-1, problem.size))
    if found.continua and not any(not y.any() for y in points) and not problem.total_matrix[1].any():
        points = np.vstack([np.zeros(problem.size), points])
    known = np.abs(np.vstack([points, np.zeros(problem.size) if problem.start is None else problem.start])).max(axis=0)
    scale, resting, others = np.where(known > 0, known, known.max() or 1.0), [], []
    times = turn.section + turn.period * np.linspace(0, 1, 1009)
    for y in points:
        if not _stays(turn, y, scale, times):
            others.append(y)
            continue
        if (orbit := Orbit.through(turn, y[None], turn.parameters, scale)) is None:
            resting.append(_beyond_doubles(turn, y))
            continue
        sizes = Spectrum.of_multipliers(orbit.multipliers, orbit.error)
        judged = _judged(sizes, orbit.multipliers, "multipliers over one period")
        own = describe.equilibrium(problem, y, judged, None, orbit.invaders)
        resting.append(replace(own, eigenvalues=tuple(_resolved(turn, y, orbit).tolist())))
    return resting, np.reshape(others, (-1, problem.size))


def _resolved(turn: Map, y: Array, orbit: Orbit) -> Complexes:
    """Beside a huge multiplier, the period's matrix has only rounding left of the others. Its pieces have them."""
    system, found = turn.problem.model.system, orbit.multipliers
    if np.abs(found).max(initial=0) < 1e8 or system.events or system.discrete or len(found) < len(y):
        return found
    from scipy.linalg import expm

    slopes, parts = _Growth(turn, y).slopes, []
    for own in blocks_of(orbit.monodromy):
        whole = _largest_first(np.linalg.eigvals(orbit.monodromy[np.ix_(own, own)]) + 0j)
        if (lost := np.abs(whole) < 1e-8 * abs(whole[0])).any():
            with suppress(Lost):
                pieces = _largest_first(of_product(expm(slopes[:, own][:, :, own] * turn.period / _PIECES)))
                whole = np.where(lost, pieces, whole)
        parts.append(whole)
    return _largest_first(np.concatenate(parts))


class _Growth:
    """The Jacobian through a period at a state of rest, for growth that would overflow a multiplier."""

    def __init__(self, turn: Map, y: Array) -> None:
        times = turn.section + turn.period * (np.arange(_PIECES) + 0.5) / _PIECES
        at = turn.problem.model.system.jacobian(times, y[:, None].repeat(_PIECES, axis=1), turn.parameters)
        self.slopes, self._period = np.moveaxis(at, 2, 0), turn.period

    def sources(self, i: int) -> dict[int, bool]:
        return dict.fromkeys(np.flatnonzero(self.slopes[:, i].any(axis=0)).tolist(), True)

    def spectrum_within(self, group: list[int]) -> Spectrum:
        from scipy.linalg import expm

        product, logarithm = np.eye(len(group)), 0.0
        for factor in expm(self.slopes[:, group][:, :, group] * self._period / _PIECES):
            size = np.abs(product := factor @ product).max()
            product, logarithm = product / size, logarithm + np.log(size)
        rate = (logarithm + np.log(np.abs(np.linalg.eigvals(np.nan_to_num(product))).max())) / self._period
        return Spectrum.of(np.array([rate], complex), np.array([1e-2 * np.abs(self.slopes).max()]))


def _beyond_doubles(turn: Map, y: Array) -> Equilibrium:
    problem, system = turn.problem, turn.problem.model.system
    if not (system.events or system.discrete) and np.isfinite((growth := _Growth(turn, y)).slopes).all():
        found = verdict(growth.spectrum_within(list(range(len(y)))), "multipliers over one period")
        if found.stability == "unstable":
            found = replace(found, kind="degenerate", reason="a multiplier is too large for a double")
            return describe.equilibrium(problem, y, found, None, list(invaders(problem, y.tolist(), growth, None)))
    return describe.equilibrium(problem, y, Verdict.undecided("its multipliers overflow, or do not exist"))


def _stays(turn: Map, y: Array, scale: Array, times: Array) -> bool:
    """A run would drift off an unstable one by rounding, so the rates and the events are asked instead."""
    system = turn.problem.model.system
    times = np.unique(times.round()) if system.discrete else times
    rates = system.rhs(times, y[:, None].repeat(len(times), axis=1), turn.parameters).T
    slopes = np.nan_to_num(np.abs(system.jacobian(times[0], y, turn.parameters)), posinf=0) @ np.abs(y)
    if not (np.abs(rates) <= 1e-11 * slopes).all():
        return False
    known = dict(zip((*system.state_symbols, *system.parameter_symbols), (*y, *turn.parameters), strict=True))
    at = Floats(known | {algebra.TIME: np.float64(times[0])})
    jumps = [(name, value) for event in system.events if event.kind == "every" for name, value in event.assignments]
    if not system.events:
        return True
    moved = (
        abs(at.value(algebra.untriggered(value)) - known[algebra.symbol(name)])
        for name, value in jumps
        if name not in system.changed
    )
    is_kept = all(gap <= 1e-11 * np.abs(y).max() for gap in moved)
    return is_kept and bool(gaps(turn.orbit(y, 1, turn.parameters).T, y, scale).max() < 1e-6)
