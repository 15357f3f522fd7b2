"""Orbits of a map that close after some turns: their place by Newton's method, and their multipliers."""

from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from dslpop.analysis.maps.map import Map
from dslpop.analysis.results import Cycle, Invader, Stability
from dslpop.analysis.stability.verdict import Spectrum
from dslpop.analysis.structure.invasion import invaders
from dslpop.numerics.arrays import Array, Complexes, Flags
from dslpop.numerics.graphs import blocks_of

_ITERATIONS = 25
_LONGEST_STEP = 1.0  # in the logarithm of a population
_SAME = 1e-6  # of a state's size
_CONSTANT = 1e-8


def gaps(one: Array, other: Array, scale: Array) -> Array:
    """The largest over the states. A present species is measured on its own size, and an absent one on its `scale`."""
    return (np.abs(one - other) / np.where(other == 0, scale, np.abs(other) + 1e-9 * scale)).max(axis=-1)


@dataclass(frozen=True, eq=False)
class Orbit:
    """`points` has a row for each turn, and `monodromy` the slopes over all of them."""

    map: Map
    points: Array
    monodromy: Array
    error: float
    parameters: Array
    scale: Array

    @staticmethod
    def through(turn: Map, points: Array, parameters: Array, scale: Array) -> "Orbit | None":
        slopes, error = turn.slopes(points, scale, parameters)
        monodromy = reduce(lambda so_far, own: own @ so_far, slopes)
        return (
            Orbit(turn, points, monodromy, error * len(points), parameters, scale)
            if np.isfinite(monodromy).all()
            else None
        )

    @cached_property
    def absent(self) -> Flags:
        return self.map.problem.is_nonnegative & ~self.points.any(axis=0)

    def multipliers_within(self, present: Flags) -> Complexes:
        """Largest first, and without those of the conserved totals, which are 1."""
        matrix = self.monodromy[np.ix_(present, present)]
        # Block by block, since the effect of an absent species on the others is known only roughly.
        found = np.concatenate([[], *(np.linalg.eigvals(matrix[np.ix_(own, own)]) for own in blocks_of(matrix))]) + 0j
        weights = self.map.problem.total_matrix[0][:, present]
        found = found[np.argsort(np.abs(found - 1))[np.linalg.matrix_rank(weights) if weights.size else 0 :]]
        return found[np.lexsort((-found.imag, -np.abs(found).round(12)))]

    @cached_property
    def multipliers(self) -> Complexes:
        return self.multipliers_within(np.ones(len(self.scale), bool))

    def stability_within(self, present: Flags) -> Stability:
        return Spectrum.of_multipliers(self.multipliers_within(present), self.error).stability

    @cached_property
    def stability(self) -> Stability:
        return Spectrum.of_multipliers(self.multipliers, self.error).stability

    def gap_to(self, y: Array) -> Array:
        return gaps(y[..., None, :], self.points, self.scale).min(axis=-1)

    def is_same(self, other: "Orbit") -> bool:
        is_near = len(self.points) == len(other.points) and self.gap_to(other.points[0]) < _SAME * 10
        return bool(is_near and np.array_equal(self.parameters, other.parameters))

    @cached_property
    def course(self) -> Array:
        if self.map.is_step:
            return np.vstack([self.points, self.points[0]]).T
        return self.map.orbit(self.points[0], len(self.points), self.parameters)

    @property
    def is_constant(self) -> bool:
        return len(self.points) == 1 and bool(gaps(self.course.T, self.points[0], self.scale).max() < _CONSTANT)

    def sources(self, i: int) -> dict[int, bool]:
        return dict.fromkeys(np.flatnonzero(self.monodromy[i]).tolist(), True)

    def spectrum_within(self, group: list[int]) -> Spectrum | None:
        """As rates of growth in each unit of time."""
        radius = np.abs(np.linalg.eigvals(self.monodromy[np.ix_(group, group)])).max()
        length = len(self.points) * self.map.period
        with np.errstate(divide="ignore"):
            return Spectrum.of(
                np.array([np.log(max(radius, 1e-308)) / length], complex), np.array([self.error / length])
            )

    @property
    def invaders(self) -> tuple[Invader, ...]:
        return tuple(invaders(self.map.problem, np.abs(self.points).max(axis=0).tolist(), self, None))

    @property
    def cycle(self) -> Cycle:
        named, course = self.map.problem.named, self.course
        ends = named(course.min(axis=1)), named(course.max(axis=1))
        period, multipliers = len(self.points) * self.map.period, tuple(self.multipliers.tolist())
        return Cycle(period, self.stability, *ends, multipliers, named(self.points[0]), course, self.invaders)


@np.errstate(all="ignore")
def refined(turn: Map, guess: Array, turns: int, parameters: Array, scale: Array) -> Orbit | None:
    """With its least period, and with the species that are absent from the guess."""
    # What dwindles in one phase only, as a missing year class does, sticks at the least double.
    problem, y, before = turn.problem, np.where(np.abs(guess) < 1e-300, 0, guess), np.inf
    relative = problem.is_nonnegative
    moving, (weights, totals) = ~relative | (y > 0), problem.total_matrix
    for _ in range(_ITERATIONS):
        run = turn.iterate(y[None], turns, turns + 1, parameters, 1e-12)
        if run.status[0] != "ok" or not np.array_equal(run.parameters[0], parameters):
            return None
        if (found := Orbit.through(turn, run.y[0, :-1], parameters, scale)) is None:
            return None
        sizes = np.where(relative, np.where(moving, y, scale), np.abs(y) + scale)
        gap = (run.y[0, -1] - y) / sizes
        matrix = (found.monodromy * sizes / sizes[:, None] - np.eye(len(y)))[np.ix_(moving, moving)]
        norms = np.abs(weights) @ sizes
        matrix = np.vstack([matrix, (weights * sizes)[:, moving] / norms[:, None]])
        misfit = np.r_[gap[moving], (weights @ y - totals) / norms]
        if gap[~moving].any() or not np.isfinite(matrix).all() or not np.isfinite(misfit).all():
            return None
        step = np.zeros(len(y))
        step[moving] = np.linalg.lstsq(matrix, -misfit, rcond=1e-10)[0] if moving.any() else 0
        length, tolerance = np.abs(step).max(), 1e-12 if turn.system.discrete else 1e-9
        # Near a multiplier of 1, rounding keeps the steps from shrinking further.
        if length < tolerance or (length < 1000 * tolerance and length > 0.3 * before):
            return _least(found) if np.abs(misfit).max(initial=0) < 1e-7 else None
        step, before = step * min(1, _LONGEST_STEP / length), length
        y = np.where(relative, y * np.exp(step), y + step * sizes)
    return None


def _least(orbit: Orbit) -> Orbit | None:
    points = orbit.points
    for turns in (k for k in range(1, len(points) // 2 + 1) if len(points) % k == 0):
        if gaps(points[turns], points[0], orbit.scale) < _SAME:
            return refined(orbit.map, points[0], turns, orbit.parameters, orbit.scale)
    return orbit
