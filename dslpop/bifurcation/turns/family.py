"""The map from one time to the next, at each place of an axis."""

from dataclasses import replace

import numpy as np
from sympy import Expr, S

from dslpop.analysis.maps.map import Iterates, Map
from dslpop.analysis.maps.report import with_kept_totals
from dslpop.analysis.maps.seasons import NoPeriod, period_of
from dslpop.bifurcation.family import OFF_CENTRE, Family
from dslpop.language.diagnostics import SpecError, bad_request
from dslpop.model.kind import Dynamic
from dslpop.numerics.arrays import Array

_PLACES = (OFF_CENTRE, 0.9787, 0.0213)


class Turns:
    def __init__(self, family: Family) -> None:
        self.family, (self.axis,), problem = family, family.axes, family.middle
        self.middle = with_kept_totals(Map.of(problem, self._period() if problem.kind != Dynamic.DISCRETE else S.One))
        self.is_step, self.problem = self.middle.is_step, self.middle.problem
        self.relative = problem.is_nonnegative
        self._typical = np.ones(problem.size) if problem.start is None else problem.start
        timed = (name for e in family.system.events if e.kind == "every" for name, _ in e.assignments)
        self._is_switched = any(name in family.system.changed for name in timed)
        self.is_timed_alike = len({(turn.section, turn.period) for turn in map(self.at, _PLACES)}) == 1

    def _period(self) -> Expr:
        found = set()
        for q in _PLACES:
            try:
                found.add(period_of(self.family.model_at([q])))
            except NoPeriod as why:
                reason = (self.family.middle.kind & ~Dynamic.DELAYED & ~Dynamic.DISCRETE).reason
                raise bad_request(f"{reason}, and it has no periodic solutions to follow: {why}") from None
            except SpecError:  # it may be undefined on a part of the range
                continue
        if len(found) != 1:
            raise bad_request(f"as `{self.axis.name}` changes, the seasons and events keep no common period")
        return found.pop()

    def at(self, q: float) -> Map:
        """Quickly: only its parameters and its times are those of the place."""
        turn = self.middle.at(self.family.parameters([q]))
        # As they are in every season but the first.
        return turn.at(turn.iterate(self._typical[None], 1, 1).parameters[0]) if self._is_switched else turn

    def whole_at(self, q: float) -> Map:
        """With the initial state and the totals of the place as well."""
        turn = self.at(q)
        kept = {frozenset(total.weights) for total in self.problem.totals}
        problem = self.family.problem_at([q])
        totals = tuple(total for total in problem.totals if frozenset(total.weights) in kept)
        return replace(turn, problem=replace(problem, totals=totals))

    def totals(self, q: float) -> Array:
        weights = self.problem.total_matrix[0]
        return weights @ self.family.start([q]) if len(weights) else np.empty(0)

    def iterate(self, maps: list[Map], starts: Array, turns: int, kept: int, rtol: float) -> Iterates:
        """Each start under its own map."""
        if self.is_timed_alike:
            return maps[0].iterate(starts, turns, kept, np.array([turn.parameters for turn in maps]), rtol)
        runs = [turn.iterate(y[None], turns, kept, rtol=rtol) for turn, y in zip(maps, starts, strict=True)]
        return Iterates(*map(np.concatenate, zip(*runs, strict=True)))
