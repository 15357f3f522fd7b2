"""Periodic orbits by multiple shooting.

An orbit is cut into segments of equal duration. Their ends and derivatives come from one batch of runs in the native
engine, by central differences, so stiffness, switches and species held at zero need no care here. Species that are
positive all along are taken in logarithms, which keeps a trough of 1e-30 as accurate as a peak.
"""

from dataclasses import dataclass, replace

import numpy as np

from dslpop.analysis.results import Stability
from dslpop.analysis.stability.verdict import Spectrum
from dslpop.engine.batch import follow
from dslpop.model.system import System
from dslpop.numerics.arrays import Array, Complexes, Flags
from dslpop.numerics.budget import Budget

RTOL = 1e-12
_NUDGE = 2e-5  # balances the differences' truncation against the integrator's error: both near 1e-8
NEUTRAL = 2e-6  # multipliers closer than this to the unit circle are not told from it
SMALLEST = 1e-5  # amplitude, in the orbit's coordinates, below which it has shrunk into an equilibrium
_ITERATIONS = 25


class Lost(Exception):
    """The runs failed, or Newton's method did not converge."""


@dataclass(frozen=True)
class Coordinates:
    logged: Flags
    absent: Flags  # species that are zero all along
    scale: Array

    @staticmethod
    def around(system: System, path: Array) -> "Coordinates":
        species = np.array([state.kind == "species" for state in system.states])
        positive = np.array([state.kind != "var" for state in system.states]) & (path > 0).all(axis=0)
        size = np.abs(path).max(axis=0)
        return Coordinates(positive & species, species & (size == 0), np.where(size > 0, size, 1.0))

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
    """Where each segment ends, and how that changes with its start, its duration and the parameter."""

    ends: Array
    by_start: Array
    speed: Array
    by_parameter: Array


@dataclass(frozen=True)
class Orbit:
    """`nodes` are the segments' starts, in `coordinates`. `totals` are the weights and values of conserved sums."""

    system: System
    parameters: Array
    coordinates: Coordinates
    nodes: Array
    period: float
    totals: tuple[Array, Array]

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

    def segments(self, shifted: tuple[Array, Array] | None = None) -> Segments:
        """`shifted` has the parameters a little below and above the present ones, for `by_parameter`."""
        count, n = self.nodes.shape
        chart = self.coordinates
        # A species at zero is nudged upwards only, and so little that it stays rare.
        at_zero = (self.nodes <= _NUDGE) & ~chart.logged & self._is_species
        up = np.where(chart.absent, 1e-40, _NUDGE) * np.ones((count, 1))
        down = np.where(at_zero, 0, up)
        starts = np.repeat(self.nodes[:, None], 2 * n + 1 + 2 * bool(shifted), axis=1)
        starts[:, range(1, n + 1), range(n)] += up
        starts[:, range(n + 1, 2 * n + 1), range(n)] -= down
        values = np.tile(self.parameters, (*starts.shape[:2], 1))
        if shifted:
            values[:, -2:] = shifted
        flat = chart.states(starts).reshape(-1, n)
        if not (np.isfinite(flat).all() and 0 < self.period < np.inf):
            raise Lost
        run = follow(
            self.system, flat, values.reshape(len(flat), -1), [0, self.period / count], rtol=RTOL, max_steps=20_000
        )
        ends = chart.of(run.y[:, -1]).reshape(starts.shape)
        if not np.isfinite(ends).all():
            raise Lost
        by_start = (ends[:, 1 : n + 1] - ends[:, n + 1 : 2 * n + 1]) / (up + down)[:, :, None]
        # The effect of absent species on the residents is lost in rounding, and changes no multiplier.
        by_start[:, chart.absent] *= chart.absent
        return Segments(ends[:, 0], by_start.transpose(0, 2, 1), self.speeds(ends[:, 0]), ends[:, -1] - ends[:, -2])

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
        matrix[: count * n, -1] = segments.speed.ravel() * self.period / count
        along = anchor.speeds(anchor.nodes).ravel()
        matrix[count * n, :-1] = along = along / (np.linalg.norm(along) + 1e-300)
        first = self.coordinates.states(self.nodes[0])
        sizes = np.abs(weights) @ np.abs(first) + 1e-300
        matrix[count * n + 1 :, :n] = weights * self.coordinates.stretch(first) / sizes[:, None]
        gaps = (segments.ends - np.roll(self.nodes, -1, axis=0)).ravel()
        return np.r_[gaps, along @ (self.nodes - anchor.nodes).ravel(), (weights @ first - values) / sizes], matrix

    def moved(self, step: Array) -> "Orbit":
        nodes = self.nodes + np.where(self.coordinates.absent, 0, step[:-1].reshape(self.nodes.shape))
        floor = np.where(~self.coordinates.logged & self._is_species, 0, -np.inf)
        return replace(self, nodes=np.maximum(nodes, floor), period=float(self.period * np.exp(step[-1])))

    def multipliers(self, segments: Segments) -> Complexes:
        """Floquet's, largest first, without the trivial one along the orbit and those of conserved totals."""
        normals = self.totals[0] * self.coordinates.stretch(self.coordinates.states(self.nodes))[:, None]
        known = np.concatenate([normals, self.speeds(self.nodes)[:, None]], axis=1)
        across = np.linalg.qr(known.transpose(0, 2, 1), mode="complete")[0][:, :, known.shape[1] :]
        product = np.eye(across.shape[2])
        with np.errstate(all="ignore"):
            for factor in np.roll(across, -1, axis=0).transpose(0, 2, 1) @ segments.by_start @ across:
                product = factor @ product
        if not np.isfinite(product).all():
            raise Lost
        found = np.linalg.eigvals(product).astype(complex)
        return found[np.lexsort((-found.imag, -np.abs(found)))]

    def path(self, points: int) -> Array:
        """States at equal times over one period, about `points` of them."""
        count = len(self.nodes)
        times = np.linspace(0, self.period / count, -(-points // count) + 1)
        run = follow(self.system, self.coordinates.states(self.nodes), self.parameters, times, rtol=1e-10)
        return run.y[:, :-1].reshape(-1, self.nodes.shape[1])

    def extremes(self, path: Array) -> tuple[Array, Array]:
        """Each state's least and greatest value, by a closer look around those on the path."""
        n = path.shape[1]
        starts = path[np.r_[path.argmin(axis=0), path.argmax(axis=0)] - 1]
        times = np.linspace(0, 2 * self.period / len(path), 201)
        close = follow(self.system, starts, self.parameters, times, rtol=1e-10).y
        least, most = close[range(n), :, range(n)].min(axis=1), close[range(n, 2 * n), :, range(n)].max(axis=1)
        return np.fmin(least, path.min(axis=0)), np.fmax(most, path.max(axis=0))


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


def stability_of(multipliers: Complexes) -> Stability:
    return Spectrum.of_multipliers(multipliers, NEUTRAL).stability
