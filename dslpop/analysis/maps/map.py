"""The map from one time to the next: a step in discrete time, or one whole period of the seasons."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from sympy import Expr, Rational

from dslpop.analysis.maps.past import anchored
from dslpop.analysis.problem import Problem
from dslpop.engine.batch import run_batch
from dslpop.engine.options import Options
from dslpop.engine.sensitivities import are_exact, flow_slopes
from dslpop.model import values
from dslpop.model.expressions import algebra
from dslpop.model.kind import Dynamic
from dslpop.model.system import Quantity, System
from dslpop.numerics.arrays import Array, Flags, Texts
from dslpop.numerics.floats import Floats

_SECTION = "section\n"  # a name that no spec can have
_STEPS_EACH = 20_000  # of the integrator, in a period
_EXACT = 1e-11  # the error of a step's slopes
_TINY = 1e-6  # of its size: an absent species is nudged from so near zero that it feels no crowding
_TINIEST, _LINEAR = 1e-250, 1e4  # for one that grows by more than the latter
_DENSE, _MOST_DENSE = 2000, 24_000  # samples of a period, and of a whole orbit


class Iterates(NamedTuple):
    y: Array  # by member, turn and state; nan from where a member failed
    last: Array
    parameters: Array  # by member, with what events have changed
    status: Texts
    reached: Array
    held_since: Array
    runs_away: Flags


@dataclass(frozen=True, eq=False)
class Map:
    """A turn goes from `section` to one `period` later. What events do at either time belongs to the turn that ends."""

    problem: Problem
    system: System
    section: float
    period: float
    parameters: Array
    length: Expr  # the period, in the parameters

    @staticmethod
    def of(problem: Problem, length: Expr) -> "Map":
        model = problem.model
        system, start = model.system, model.time[0]
        if system.events:
            system = system.once(("turning", start), lambda: _turning(model.system, values.exact("t", start)))
        return Map(problem, system, *_timing(problem, length, problem.parameters), problem.parameters, length)

    def at(self, parameters: Array) -> "Map":
        """For runs at other values. Its `problem` stays as it is."""
        is_fixed = self.length.is_Number and not self.system.events
        times = (self.section, self.period) if is_fixed else _timing(self.problem, self.length, parameters)
        return Map(self.problem, self.system, *times, parameters, self.length)

    @cached_property
    def is_step(self) -> bool:
        """Whether a turn is one step, with slopes from a formula."""
        return self.problem.kind == Dynamic.DISCRETE

    def _inputs(self, parameters: Array | None) -> Array:
        given = self.parameters if parameters is None else parameters
        return np.insert(given, given.shape[-1], self.section, axis=-1) if self.system.events else given

    def iterate(
        self, starts: Array, turns: int, kept: int, parameters: Array | None = None, rtol: float = 1e-10
    ) -> Iterates:
        """With the last `kept` states, of which the start may be the first."""
        return self.run(starts, self.period * np.r_[0, np.arange(turns + 1 - kept, turns + 1)], parameters, rtol)

    def run(self, starts: Array, times: Array, parameters: Array | None, rtol: float) -> Iterates:
        """At these times after the section, without the first."""
        system, n = self.system, self.problem.size
        steps = 2**62 if system.discrete else int(_STEPS_EACH * (1 + min(times[-1] / self.period, 300)))
        options, given = Options(rtol=rtol, max_steps=steps), self._inputs(parameters)
        batch = run_batch(system, starts, given, self.section + times, options, lanes=len(starts) > 1)
        after = np.array(np.broadcast_to(given, (len(starts), given.shape[-1])))
        if system.changed:
            after[:, [p.name in system.changed for p in system.parameters]] = batch.last[:, n:]
        y, after = np.moveaxis(batch.recorded[:n, :, 1:], 0, 2), after[:, : len(self.parameters)]
        return Iterates(y, batch.last[:, :n], after, batch.status, batch.reached, batch.held_since, batch.runs_away)

    def slopes(self, points: Array, scale: Array, parameters: Array | None = None) -> tuple[Array, float]:
        """A matrix for each row of `points`, and their relative error. It is nan where a turn fails."""
        problem, given = self.problem, self._inputs(parameters)
        if self.is_step:
            found = np.moveaxis(self.system.step_jacobian(0.0, points.T, given.T), 2, 0)
            floored = problem.is_species & (self.system.steps(0.0, points.T, given.T).T < 0)
            return np.where(floored[:, :, None], 0, found), _EXACT
        absent = problem.is_species & (points <= 0)
        sizes = np.where(problem.is_species, np.where(absent, _TINY * scale, points), np.abs(points) + scale)
        found, error = flow_slopes(self.system, points, given, self.period, sizes, self.section)
        found = found / sizes[:, None, :]
        is_wild = absent & (np.abs(found * scale / scale[:, None]).max(axis=1) > _LINEAR)
        if is_wild.any() and not are_exact(self.system, problem.size):
            # The few invaders of a difference became so many that they felt crowding, so it takes far fewer.
            sizes = np.where(is_wild, _TINIEST * scale, sizes)
            again = flow_slopes(self.system, points, given, self.period, sizes, self.section)[0]
            is_felt = (np.abs(again) / scale[:, None]).max(axis=1, keepdims=True) > 1e-2
            again = np.where(is_felt, np.nan, again / sizes[:, None, :])
            found = np.where(is_wild[:, None, :] & absent[:, :, None], again, found)
        return found, error / 10

    def orbit(self, start: Array, turns: int, parameters: Array) -> Array:
        """By state and time: all that it passes through, with both sides of each jump."""
        length, model = turns * self.period, self.problem.model
        if self.system.discrete:
            return self.run(start[None], np.r_[0, np.arange(length + 1)], parameters, 1e-11).y[0].T
        times: list[Sequence[float] | Array] = [np.linspace(0, length, min(_DENSE * turns, _MOST_DENSE) + 1)]
        known = dict(zip(model.system.parameter_symbols, parameters, strict=True))
        for event in (anchored(e, values.exact("t", model.time[0])) for e in model.system.events if e.kind == "every"):
            first, gap = (float(Floats(known).value(part)) for part in (event.first, event.trigger))
            jumps = np.arange((first - self.section) % gap, length + gap / 2, gap)
            times += [jumps, jumps - 1e-8 * max(self.period, abs(self.section))]
        whole = np.unique(np.concatenate(times).clip(0, length))
        return self.run(start[None], np.r_[0, whole], parameters, 1e-11).y[0].T

    @cached_property
    def free(self) -> Array:
        """The directions, one a column, in which the conserved totals let a state move."""
        weights = self.problem.total_matrix[0]
        return (
            np.linalg.svd(weights)[2][np.linalg.matrix_rank(weights) :].T if len(weights) else np.eye(self.problem.size)
        )


def _timing(problem: Problem, length: Expr, parameters: Array) -> tuple[float, float]:
    """The first section by which all the events have begun, and the period."""
    system, start = problem.model.system, problem.model.time[0]
    number = Floats(dict(zip(system.parameter_symbols, parameters, strict=True))).value
    size = float(number(length))
    begins = [float(number(e.first) - number(e.trigger)) for e in system.events if e.first is not None]
    section = start + size * np.ceil(max([0, *((begin - start) / size - 1e-9 for begin in begins)]))
    return float(section), round(size) if system.discrete else size


def _turning(system: System, start: Expr) -> System:
    """With the time of the section as a last parameter, and no event at that very time."""
    section, events = algebra.symbol(_SECTION), []
    for event in (anchored(event, start) for event in system.events):
        if event.first is not None:
            turns = algebra.function("floor", (section - event.first) / event.trigger + Rational(1, 10**9)) + 1
            event = replace(event, first=event.first + turns * event.trigger)
        events.append(event)
    parameters = (*system.parameters, Quantity(_SECTION, "param", None))
    return replace(system, parameters=parameters, events=tuple(events), _made={})
