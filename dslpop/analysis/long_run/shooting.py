"""Periodic orbits by multiple shooting.

An orbit is cut into segments. Their ends and derivatives come from one batch of runs in the native
engine, by central differences, so stiffness, switches and species held at zero need no care here. Species that are
positive all along are taken in logarithms, which keeps a trough of 1e-30 as accurate as a peak.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from dslpop.engine.batch import follow
from dslpop.model.system import System
from dslpop.numerics.arrays import Array, Flags, Indices
from dslpop.numerics.budget import Budget

RTOL = 1e-12
_NUDGE = 1e-5  # balances the differences' truncation against the integrator's error: both near 1e-7
_REMNANT = 1e-7
_SWING = 0.02  # a state that swings less is nudged less, down to this share
SMALLEST = 1e-5  # amplitude, in the orbit's coordinates, below which it has shrunk into an equilibrium
_ITERATIONS, _STEPS = 25, 20_000


class Lost(Exception):
    """The runs failed, or Newton's method did not converge."""


@dataclass(frozen=True)
class Coordinates:
    logged: Flags
    absent: Flags  # species that are zero all along
    scale: Array

    @staticmethod
    def around(system: System, path: Array, typical: Array) -> "Coordinates":
        """A state that is zero all along, but for a remnant of its transient, is measured by its `typical` size."""
        species = np.array([state.kind == "species" for state in system.states])
        positive = np.array([state.kind != "var" for state in system.states]) & (path > 0).all(axis=0)
        size = np.abs(path).max(axis=0)
        return Coordinates(
            positive & species, species & (size == 0), np.where(size > _REMNANT * typical, size, typical)
        )

    def of(self, y: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.where(self.logged, np.log(np.where(self.logged, y, 1)), y / self.scale)

    def states(self, u: Array) -> Array:
        with np.errstate(over="ignore"):
            return np.where(self.logged, np.exp(np.where(self.logged, u, 0)), u * self.scale)

    def stretch(self, y: Array) -> Array:
        """dy/du."""
        return np.where(self.logged, y, self.scale)


@dataclass(frozen=True)
class Segments:
    """By segment and sample: the state, and how it changes with the start and with each parameter that was shifted.

    The last sample is the segment's end, and `speed` is the flow there.
    """

    path: Array
    slopes: Array
    shifts: Array
    speed: Array

    @property
    def by_start(self) -> Array:
        return self.slopes[:, -1]


@dataclass(frozen=True)
class Orbit:
    """`nodes` are the segments' starts, in `coordinates`, and `shares` their parts of the period.

    `totals` are the weights and values of conserved sums.
    """

    system: System
    parameters: Array
    coordinates: Coordinates
    nodes: Array
    shares: Array
    period: float
    totals: tuple[Array, Array]

    @property
    def phases(self) -> Array:
        """Of the nodes, from 0 to 1."""
        return np.cumsum(self.shares) - self.shares

    @property
    def amplitude(self) -> float:
        return float(np.ptp(self.nodes, axis=0).max())

    @property
    def _is_species(self) -> Flags:
        return np.array([state.kind == "species" for state in self.system.states])

    def speeds(self, u: Array) -> Array:
        y = self.coordinates.states(u)
        rates = self.system.rhs(0.0, y.T, self.parameters).T
        held = (y <= 0) & (rates < 0) & self._is_species
        return np.where(held, 0, rates) / self.coordinates.stretch(y)

    def _run(self, starts: Array, parameters: Array, shares: Array, samples: int, rtol: float) -> Array:
        """Each start for its share of the period, with so many samples after it."""
        times = np.linspace(0, self.period / len(self.nodes), samples + 1)
        pace = shares * len(self.nodes)
        return follow(self.system, starts, parameters, times, pace=pace, rtol=rtol, max_steps=_STEPS).y

    def segments(self, shifted: Sequence[Array] = (), samples: int = 1) -> Segments:
        """`shifted` has pairs of parameters, a little below and above the present ones."""
        count, n = self.nodes.shape
        chart, each = self.coordinates, 2 * n + 1 + len(shifted)
        swings = np.clip(np.ptp(self.nodes, axis=0) / _SWING, _SWING, 1)
        # A species at zero is nudged upwards only, and so little that it stays rare.
        at_zero = (self.nodes <= _NUDGE) & ~chart.logged & self._is_species
        up = np.where(chart.absent, 1e-40, _NUDGE * swings) * np.ones((count, 1))
        down = np.where(at_zero, 0, up)
        starts = np.repeat(self.nodes[:, None], each, axis=1)
        starts[:, 1 : n + 1] += up[:, None] * np.eye(n)
        starts[:, n + 1 : 2 * n + 1] -= down[:, None] * np.eye(n)
        values = np.tile([*[self.parameters] * (2 * n + 1), *shifted], (count, 1))
        flat = chart.states(starts).reshape(-1, n)
        if not (np.isfinite(flat).all() and 0 < self.period < np.inf):
            raise Lost
        u = chart.of(self._run(flat, values, np.repeat(self.shares, each), samples, RTOL)[:, 1:])
        if not np.isfinite(u).all():
            raise Lost
        u = u.reshape(count, each, samples, n).transpose(0, 2, 3, 1)
        slopes = (u[..., 1 : n + 1] - u[..., n + 1 : 2 * n + 1]) / (up + down)[:, None, None]
        # The effect of absent species on the residents is lost in rounding, and changes no multiplier.
        slopes *= chart.absent[:, None] | ~chart.absent
        shifts = u[..., 2 * n + 2 :: 2] - u[..., 2 * n + 1 :: 2]
        return Segments(u[..., 0], slopes, shifts, self.speeds(u[:, -1, :, 0]))

    def equations(self, segments: Segments, anchor: "Orbit") -> tuple[Array, Array]:
        """The residual, and its derivatives by the nodes and the period's logarithm. The phase follows the anchor's."""
        count, n = self.nodes.shape
        weights, values = self.totals
        matrix = np.zeros((count * n + 1 + len(values), count * n + 1))
        blocks = np.zeros((count, n, count, n))
        blocks[range(count), :, range(count)] = segments.by_start
        blocks[range(count), :, np.roll(range(count), -1)] -= np.eye(n)
        absent = np.tile(self.coordinates.absent, count)
        matrix[: count * n, :-1] = np.where(absent[:, None], np.eye(count * n), blocks.reshape(count * n, -1))
        matrix[: count * n, -1] = (segments.speed * self.shares[:, None]).ravel() * self.period
        along = anchor.speeds(anchor.nodes).ravel()
        matrix[count * n, :-1] = along = along / (np.linalg.norm(along) + 1e-300)
        first = self.coordinates.states(self.nodes[0])
        sizes = np.abs(weights) @ np.abs(first) + 1e-300
        matrix[count * n + 1 :, :n] = weights * self.coordinates.stretch(first) / sizes[:, None]
        gaps = (segments.path[:, -1] - np.roll(self.nodes, -1, axis=0)).ravel()
        return np.r_[gaps, along @ (self.nodes - anchor.nodes).ravel(), (weights @ first - values) / sizes], matrix

    def moved(self, step: Array) -> "Orbit":
        nodes = self.nodes + np.where(self.coordinates.absent, 0, step[:-1].reshape(self.nodes.shape))
        floor = np.where(~self.coordinates.logged & self._is_species, 0, -np.inf)
        return replace(self, nodes=np.maximum(nodes, floor), period=float(self.period * np.exp(step[-1])))

    def at(self, phases: Array) -> Array:
        """In its coordinates, at these shares of the period."""
        phases, starts = phases % 1, self.phases
        k = np.searchsorted(starts, phases, side="right") - 1
        run = self._run(self.coordinates.states(self.nodes[k]), self.parameters, phases - starts[k], 1, RTOL)
        return self.coordinates.of(run[:, -1])

    def path(self, points: int) -> Array:
        """About so many states over one period, at equal times within each segment."""
        starts, samples = self.coordinates.states(self.nodes), -(-points // len(self.nodes))
        return self._run(starts, self.parameters, self.shares, samples, 1e-10)[:, :-1].reshape(-1, starts.shape[1])

    def around(self, path: Array, places: Indices) -> Array:
        """For each of these places on the path: a closer look, from the point before it to the one after."""
        steps = np.repeat(self.shares, len(path) // len(self.nodes)) * len(self.nodes) / len(path)
        return self._run(path[places - 1], self.parameters, steps[places - 1] + steps[places], 200, 1e-10)

    def extremes(self, path: Array) -> tuple[Array, Array]:
        """Each state's least and greatest value."""
        n, close = path.shape[1], self.around(path, np.r_[path.argmin(axis=0), path.argmax(axis=0)])
        least, most = close[range(n), :, range(n)].min(axis=1), close[range(n, 2 * n), :, range(n)].max(axis=1)
        return np.fmin(least, path.min(axis=0)), np.fmax(most, path.max(axis=0))


def even(count: int) -> Array:
    """The shares of segments of one duration."""
    return np.full(count, 1 / count)


def solve(matrix: Array, residual: Array) -> Array:
    """Conserved totals add equations that repeat others."""
    try:
        square = matrix.shape[0] == matrix.shape[1]
        return np.asarray(np.linalg.solve(matrix, -residual) if square else np.linalg.lstsq(matrix, -residual, None)[0])
    except np.linalg.LinAlgError:
        raise Lost from None


def refine(guess: Orbit, budget: Budget | None = None) -> tuple[Orbit, Segments]:
    """Raises Lost, also if the orbit shrinks into an equilibrium or the budget runs out."""
    orbit = guess
    for _ in range(_ITERATIONS):
        if budget and budget.spent:
            break
        segments = orbit.segments()
        residual, matrix = orbit.equations(segments, orbit)
        step = solve(matrix, residual)
        length = np.abs(step).max()
        if length < 1e-8 * min(1, 100 * orbit.amplitude) or np.abs(residual).max() < 1e-11 * min(1, orbit.amplitude):
            return (orbit.moved(step) if length < 1e-6 else orbit), segments
        orbit = orbit.moved(step * min(1, 0.3 / (abs(step[-1]) + 1e-300), 0.5 * max(orbit.amplitude, 0.01) / length))
        if not (orbit.amplitude > SMALLEST and 0.2 < orbit.period / guess.period < 5):
            break
    raise Lost
