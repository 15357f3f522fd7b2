"""The runs of the analysis, which stay where the equations stay, and the sizes by which they are measured."""

from collections.abc import Sequence
from dataclasses import fields
from functools import cached_property
from typing import Any

import numpy as np

from dslpop.analysis.problem import Problem
from dslpop.analysis.results import Equilibrium
from dslpop.analysis.structure.levels import system_for_runs
from dslpop.analysis.structure.walls import Walls
from dslpop.engine.batch import Paths, follow
from dslpop.model.system import System
from dslpop.numerics.arrays import Array, Indices

_NEIGHBOURS = 12  # equilibria that set the scale; of an endless row, as a sine has, those nearest the start
_TIGHTEST = 1e-4  # share of its size by which an equilibrium is measured, however near the next one is


class Runs:
    """`scale` is the size of each state in the known part of the model, and `sizes` its size at each equilibrium."""

    def __init__(self, problem: Problem, equilibria: Sequence[Equilibrium], lanes: bool) -> None:
        self.problem, self.equilibria, self._lanes = problem, equilibria, lanes
        self.system, self.walls = system_for_runs(problem), Walls(problem)
        self.points = np.array([list(e.state.values()) for e in equilibria]).reshape(-1, problem.size)
        start = np.zeros(problem.size) if problem.start is None else problem.start
        usable = self.points[problem.is_in_range(self.points) & np.isfinite(self.points).all(axis=1)]
        near = (
            usable[np.argsort(np.abs(usable - start).max(axis=1))[:_NEIGHBOURS]]
            if len(usable) > 4 * _NEIGHBOURS
            else usable
        )
        known = np.abs(np.vstack([near, start]))
        scale, self._least = known.max(axis=0), np.where(known > 0, known, np.inf).min(axis=0)
        self.scale = np.where(scale > 0, scale, scale.max() or 1.0)
        self.farthest = np.fmax(np.abs(self.points if near is usable else near).max(axis=0, initial=0), self.scale)

    @cached_property
    def sizes(self) -> Array:
        """Its own coordinates, with the least that is known in place of a zero; less, if another is that near."""
        least = np.where(np.isfinite(self._least), self._least, self.scale)
        sizes = np.where(self.points != 0, np.abs(self.points), least)
        for size, point in zip(sizes, self.points, strict=True):
            gaps = (np.abs(self.points - point) / size).max(axis=1)
            size *= np.clip(gaps[gaps > 0].min(initial=1), _TIGHTEST, 1)
        return sizes

    @np.errstate(all="ignore")
    def nearest(self, y: Array) -> tuple[Indices, Array]:
        """For states in rows: which equilibrium is nearest on its own scale, and how near. Far ones do not count."""
        which, least = np.zeros(len(y), int), np.full(len(y), np.inf)
        columns = np.ascontiguousarray(y.T)
        low, high = np.fmin.reduce(columns, axis=1, initial=np.inf), np.fmax.reduce(columns, axis=1, initial=-np.inf)
        for i in np.flatnonzero(((self.points + self.sizes >= low) & (self.points - self.sizes <= high)).all(axis=1)):
            gaps = (np.abs(columns - self.points[i, :, None]) / self.sizes[i, :, None]).max(axis=0)
            which, least = np.where(gaps < least, i, which), np.fmin(gaps, least)
        return which, least

    def follow(self, starts: Array, times: Array, rtol: float, steps: float, backwards: bool = False) -> Paths:
        def run(system: System, rows: Array) -> Paths:
            options: dict[str, Any] = {"rtol": rtol, "max_steps": int(steps), "lanes": self._lanes}
            return follow(system, rows, self.problem.parameters, times, backwards=backwards, **options)

        starts = np.array(starts, ndmin=2)
        gaps = self.walls.gaps(starts)
        if not (self.walls.found and (inside := (gaps >= 0).all(axis=1)).any()):
            return run(self.system, starts)
        within = run(self.walls.system, np.hstack([starts, gaps])[inside]).of_states(self.problem.size)
        if inside.all():
            return within
        beyond, order = run(self.system, starts[~inside]), np.argsort(np.argsort(~inside, kind="stable"))
        return Paths(*(np.concatenate([vars(within)[f.name], vars(beyond)[f.name]])[order] for f in fields(Paths)))

    def on_totals(self, starts: Array) -> Array:
        """Moved onto the initial totals by relative corrections, which keep species positive. Some may be lost."""
        weights, values = self.problem.total_matrix
        for _ in range(30 if len(values) else 0):
            size = np.where(self.problem.is_species, starts, self.scale)
            step = (np.linalg.pinv(weights * size[:, None]) @ (values - starts @ weights.T)[:, :, None])[:, :, 0]
            starts = starts + size * step / np.maximum(1, 2 * np.abs(step).max(axis=1, keepdims=True))
            if np.abs(step).max(initial=0) < 1e-14:
                break
        return starts[(np.abs(starts @ weights.T - values) <= 1e-9 * np.abs(starts) @ np.abs(weights.T)).all(axis=1)]

    def around(self, start: Array, share: float, count: int) -> Array:
        """Starts that differ by that share, in opposite pairs. What is zero stays zero, and sums keep their values."""
        moves = np.random.default_rng(0).uniform(0.5, 1, (count // 2, len(start)))
        moves *= np.random.default_rng(1).choice([-1, 1], moves.shape)
        kept = np.vstack([self.problem.total_matrix[0], self.walls.matrix[self.walls.gaps(start) == 0]]) * start
        if len(kept):
            moves -= moves @ np.linalg.pinv(kept) @ kept
        return start * (1 + share * np.vstack([moves, -moves]))
