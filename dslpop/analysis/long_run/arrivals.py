"""Whether runs have come to rest: at a known equilibrium, or elsewhere."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from flint import arb
from sympy import Symbol

from dslpop.analysis.long_run.runs import Runs
from dslpop.analysis.results import Fate
from dslpop.analysis.stability.characteristic import Linear
from dslpop.analysis.stability.local import Chart
from dslpop.model.expressions.structure import per_capita
from dslpop.numerics import balls
from dslpop.numerics.arrays import Array, Flags, Indices
from dslpop.numerics.budget import OutOfBudget
from dslpop.numerics.evaluator import nodes

IN_SIGHT = 1e-2  # of its size: a run this near an equilibrium without a linear term is at it, as the approach is slow
_BALANCED = 1e-6  # of each state: a move that brings the rates to zero, if the run is at rest
_FLOOR = 1e-3  # of the most that a state has been: the size by which it is measured once it is less
_TRACE = 1e-30  # of its size: a species that is all but absent


@dataclass(frozen=True)
class Look:
    """How closely runs are followed. `near` and `still` are shares of a state's size."""

    samples: int = 64  # in a round
    rounds: int = 12
    first: float = 1.0  # of the usual length of the first round
    rtol: float = 1e-9
    steps: int = 40_000  # for one run
    near: float = 1e-4  # to an equilibrium that attracts
    still: float = 1e-8  # the most that a state at rest moves in half a round


class Stretch(NamedTuple):
    """The latest part of some runs, by run and time; and by run, the most that each state has been, and since when
    it has been held at zero."""

    late: Array
    peaks: Array
    held_since: Array


class Arrivals:
    """`may_rest` is False where it is proved that the known equilibria are all that a run can rest at."""

    def __init__(self, runs: Runs, look: Look, may_rest: bool) -> None:
        self._runs, self._problem, self._look, self._may_rest = runs, runs.problem, look, may_rest
        self._reasons: dict[tuple[int, bytes], str | None] = {}

    @cached_property
    def _has_root(self) -> Flags:
        """By state: whether it is under a root in its own rate, and so can reach zero with no need to be held."""

        def is_root(node: Any, x: Symbol) -> bool:
            return bool(
                node.is_Pow and node.exp.is_Number and 0 < node.exp < 1 and per_capita(node.base, x) is not None
            )

        pairs = zip(self._problem.rates, self._problem.symbols, strict=True)
        return np.array([any(is_root(node, x) for node in nodes([rate])) for rate, x in pairs])

    def is_extinct(self, y: Array, below: Array | float = 0.0) -> Flags:
        return np.all((y <= below)[..., self._problem.species], axis=-1) & bool(self._problem.species)

    def at(self, i: int, reason: str = "") -> Fate:
        return Fate("extinction" if self.is_extinct(self._runs.points[i]) else "equilibrium", i, reason=reason)

    @np.errstate(all="ignore")
    def are_still(self, stretch: Stretch) -> Flags:
        late, still = stretch.late, self._look.still
        middle, end, floor = np.abs(late[:, 0]), np.abs(late[:, -1]), _FLOOR * stretch.peaks
        found = np.all(np.abs(late - late[:, -1:]) <= still * np.maximum(end, floor)[:, None], axis=(1, 2))
        # A species on its way up from rarity is not at rest, however small it still is.
        return found & np.all(
            end <= middle * (1 + 100 * still) + 0.1 * still * floor * ~self._problem.is_species, axis=1
        )

    @np.errstate(all="ignore")
    def at_equilibria(self, stretch: Stretch, round_: int, backwards: bool) -> tuple[list[tuple[Indices, Fate]], Flags]:
        """The runs that have arrived at one; and which are right beside one, whatever they do there."""
        runs, look, found = self._runs, self._look, []
        nearest, least = runs.nearest(stretch.late[:, -1])
        for i in np.flatnonzero(np.bincount(nearest[least < IN_SIGHT])).tolist():
            own, equilibrium = np.flatnonzero((nearest == i) & (least < IN_SIGHT)), runs.equilibria[i]
            gaps = (np.abs(stretch.late[own] - runs.points[i]) / runs.sizes[i]).max(axis=2)
            before, after = (half.max(axis=1) for half in np.array_split(gaps, 2, axis=1))
            closing = (after <= before) | (after < 10 * look.still)
            if backwards:
                attracts = bool(equilibrium.eigenvalues) and min(z.real for z in equilibrium.eigenvalues) > 0
            else:
                attracts = equilibrium.stability == "stable" or (equilibrium.stability == "semistable" and round_ > 1)
            there = closing & (
                after < (look.near if all(z.real for z in equilibrium.eigenvalues or [0j]) else IN_SIGHT)
            )
            if attracts:
                found.append((own[there], self.at(i)))
            elif not backwards:
                stuck = self.are_still(Stretch(*(part[own] for part in stretch))) & (after < 10 * look.still)
                emptied = (np.isfinite(stretch.held_since[own]) | self._has_root) & ~stretch.late[own].any(axis=1)
                found += self._on_stable_manifold(
                    i, own, (stretch.peaks[own] == 0) | emptied, there, stuck & (round_ > 1)
                )
        return found, least < 100 * look.still

    def _on_stable_manifold(
        self, i: int, members: Indices, absent: Flags, there: Flags, stuck: Flags
    ) -> list[tuple[Indices, Fate]]:
        """A run ends at an equilibrium that does not attract only if nothing that it has can grow there."""
        found = []
        for face in np.unique(absent[there | stuck], axis=0):
            if (key := (i, face.tobytes())) not in self._reasons:
                self._reasons[key] = self._reason(i, face)
            if (reason := self._reasons[key]) is not None:
                arrived = (absent == face).all(axis=1) & (there | stuck if reason else stuck)
                found.append((members[arrived], self.at(i, reason)))
        return found

    def _reason(self, i: int, absent: Flags) -> str | None:
        """None if something can grow, and empty if the linear terms do not say."""
        problem, point = self._problem, self._runs.points[i]
        chart = Chart.at(problem, point.tolist())
        free = [k for k, j in enumerate(chart.kept) if not absent[j]]
        if not free:
            return "the run is there exactly, and nothing moves it"
        linear = Linear.at(problem.model.system, point, problem.parameters)
        try:
            spectrum = linear.within([chart.kept[k] for k in free], chart.lift[:, free]).spectrum()
        except OutOfBudget:
            return ""
        if not spectrum or spectrum.stability != "stable":
            return None if spectrum and spectrum.stability == "unstable" else ""
        kept = [f"{problem.text(problem.symbols[j])} = 0" for j in np.flatnonzero(absent)]
        levels = (total for total in problem.totals if total.only_here)
        kept += [f"{problem.text(problem.sum_of(total))} = {problem.text(total.value)}" for total in levels]
        return f"the run keeps {', '.join(list(dict.fromkeys(kept))[:6])}, and on that set it attracts" if kept else ""

    @np.errstate(all="ignore")
    def at_rest(self, stretch: Stretch) -> tuple[Flags, Array]:
        """Of runs that are still: which are truly at rest, and where, with what is dying out at zero."""
        problem, still = self._problem, self._look.still
        middle, end, floor = stretch.late[:, 0], stretch.late[:, -1], _FLOOR * stretch.peaks
        fading = problem.is_species & (end < middle) & (end < 100 * still * floor)
        y = np.where(fading | (np.abs(end) < 0.1 * still * floor) & ~problem.is_species, 0, end)
        rates = problem.rhs(y.T).T
        held = problem.is_species & (y <= 0) & (rates < 0)
        # A state that merely changes slowly is not at rest: a small move must be able to bring each rate to zero.
        moves, reach = (
            np.random.default_rng(0).uniform(1, 2, (3, problem.size)) * max(_BALANCED, still),
            np.zeros(y.shape),
        )
        for move in (*moves, *-moves):
            reach = np.fmax(reach, np.abs(problem.rhs((y + move * np.where(y != 0, np.abs(y), floor)).T).T - rates))
        resting = ~np.any(~held & (np.abs(rates) > reach), axis=1)
        # Nor is a species that is too rare for a double, but growing.
        rare = problem.is_species & (y == 0) & (stretch.peaks > 0) & np.isnan(stretch.held_since)
        trial = np.where(rare, np.fmax(end, _TRACE * stretch.peaks), y)
        resting &= ~np.any(rare & (end == 0) & problem.is_proportional & (problem.rhs(trial.T).T > 0), axis=1)
        return resting & (self._may_rest | held.any(axis=1)), y

    def is_rounded_away(self, y: Array) -> bool:
        """Whether a rate that doubles make zero here is not zero: in x*(2 - x + x), once x is 1e16."""
        problem = self._problem
        with balls.precision(balls.BITS):
            here, there = (balls.at(problem.symbols, list(map(arb, (y * k).tolist()))) for k in (1, 1 + _BALANCED))
            pairs = [(here(rate), there(rate)) for rate, value in zip(problem.rates, y, strict=True) if value]
            return any(abs(a) > 100 * abs(b - a) for a, b in pairs)

    def why_at_rest(self, y: Array) -> str:
        """Empty on a continuum of equilibria, or if none are known."""
        problem = self._problem
        rates, sizes = problem.rhs(y), np.where(y != 0, np.abs(y), self._runs.scale)
        moved = problem.rhs((y + np.outer([-1, 1], sizes * np.linspace(1, 2, len(y)) * _BALANCED)).T)
        further = problem.rhs((y + np.outer([-1, 1], sizes * np.linspace(1, 2, len(y)) * _BALANCED * 100)).T)
        jumps = np.abs(np.diff(moved)) > np.abs(np.diff(further)) / 2
        if jumps.any() and not problem.is_smooth:
            return "on a threshold"
        held = [
            name
            for name, x, rate, reach in zip(problem.model.states, y, rates, np.abs(np.diff(further))[:, 0], strict=True)
            if x == 0 and rate < -reach
        ]
        if held or not self._runs.equilibria:
            return f"with {', '.join(held[:6])} held at zero" if held else ""
        slopes = np.nan_to_num(problem.jacobian(y)) * sizes / sizes[:, None]
        is_isolated = np.linalg.matrix_rank(slopes, 1e-4 * np.abs(slopes).max()) == len(y) and slopes.any()
        return "at an equilibrium that is not listed" if is_isolated else ""
