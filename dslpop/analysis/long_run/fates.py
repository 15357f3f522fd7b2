"""Where runs end up: at an equilibrium, on a cycle, or elsewhere. Cycles that they come near are refined and kept."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from dslpop.analysis.long_run import shooting
from dslpop.analysis.long_run.recurrence import recurrence
from dslpop.analysis.long_run.shooting import Coordinates, Lost, Orbit, Segments
from dslpop.analysis.problem import Problem
from dslpop.analysis.results import Cycle, Equilibrium, Fate
from dslpop.engine.batch import Paths, follow
from dslpop.numerics.arrays import Array
from dslpop.numerics.budget import Budget

_ROUNDS, _LONGER = 8, 4  # each round lasts so many times the one before
_SAMPLES = 1024
_STEPS = 30_000  # for one member in one round
_MOST_FAILURES = 6  # of Newton's method, after which only very good guesses are tried
_MOST_CYCLES = 12
_ENDINGS = ("blow-up", "undefined")
_NEARLY_NEUTRAL = 2e-3  # of a multiplier from one, within which its side is tested
_RUN_ERROR = 1e-9  # well above what the segments of a refined orbit are out by, all together
MOST_STATES_FOR_CYCLES = 64
# A cycle that is in sight may overrun the budget by this much. In a large stiff model each Newton step takes seconds.
_REFINING_SECONDS = 5.0


class Attractors:
    def __init__(self, problem: Problem, equilibria: Sequence[Equilibrium], look_for_cycles: bool) -> None:
        self.problem, self.equilibria = problem, equilibria
        self.look_for_cycles = look_for_cycles and problem.size <= MOST_STATES_FOR_CYCLES
        self.points = np.array([list(e.state.values()) for e in equilibria]).reshape(-1, problem.size)
        known = np.abs(np.vstack([self.points, *([problem.start] if problem.start is not None else [])]))
        scale = known.max(axis=0, initial=0)
        self.scale = np.where(scale > 0, scale, scale.max() or 1.0)
        self.cycles: list[Cycle] = []
        self.orbits: list[Orbit] = []
        self._failures = 0
        spectrum = [z for e in equilibria for z in e.eigenvalues if z]
        turning = [2 * np.pi / abs(z.imag) for z in spectrum if abs(z.imag) > 0.1 * abs(z)]
        span = problem.model.time[1] - problem.model.time[0]
        self.duration = 8 * max(turning) if turning else 10 / np.median(np.abs(spectrum)) if spectrum else span

    def run(self, starts: Array, times: Any, backwards: Any = False, lanes: bool = True, rtol: float = 1e-9) -> Paths:
        system, values = self.problem.model.system, self.problem.parameters
        return follow(system, starts, values, times, backwards=backwards, rtol=rtol, max_steps=_STEPS, lanes=lanes)

    def fates(self, starts: Array, budget: Budget, backwards: Any = False) -> list[Fate]:
        """Rounds of growing length, until each member is accounted for or out of steps."""
        y, reversed_ = np.array(starts, float), np.broadcast_to(backwards, len(starts))
        found: list[Fate | None] = [None] * len(y)
        elapsed, duration, zero_at = 0.0, self.duration, np.full(y.shape, np.nan)
        waiting = np.arange(len(y))
        for round_ in range(_ROUNDS):
            samples = _SAMPLES if self.look_for_cycles else 64
            paths = self.run(y[waiting], np.linspace(0, duration, samples), reversed_[waiting], self.look_for_cycles)
            zero_at[waiting] = np.fmin(zero_at[waiting], elapsed + paths.held_since)
            for k, member in enumerate(waiting):
                path, back, fate = paths.y[k], bool(reversed_[member]), None
                if paths.status[k] == "ok":
                    fate = self._resting(path, starts[member], zero_at[member], back, round_)
                # A stiff run may be out of steps after many turns of its cycle.
                path = path[np.isfinite(path).all(axis=1)]
                searching = self.look_for_cycles and not budget.spent and paths.status[k] not in _ENDINGS
                if fate is None and searching and len(path) > samples / 8:
                    fate = self._cycling(path, duration * (len(path) - 1) / (samples - 1), back, starts[member], budget)
                if fate is None and paths.status[k] != "ok":
                    fate = self._failed(paths.status[k], paths.last[k], elapsed + paths.reached[k])
                found[member] = fate
            y[waiting], elapsed, duration = paths.last, elapsed + duration, duration * _LONGER
            growing = (np.abs(paths.last) > 100 * self.scale) & (np.diff(np.abs(paths.y), axis=1) > 0).all(axis=1)
            for member in waiting[growing.any(axis=1)] if round_ == _ROUNDS - 1 else ():
                found[member] = found[member] or Fate("unbounded")
            waiting = np.array([member for member in waiting if found[member] is None], int)
            if not len(waiting) or budget.spent:
                break
        return [fate or Fate("none", time=elapsed) for fate in found]

    def _failed(self, status: str, y: Array, time: float) -> Fate:
        time += self.problem.model.time[0]
        if status == "blow-up":
            return Fate("unbounded") if np.abs(y).max() > 1e250 else Fate("blow-up", time=time)
        if status == "undefined" and self._is_extinct(y, 1e-9):
            return Fate("extinction")
        return (
            Fate("undefined", state=self.problem.named(y), time=time)
            if status == "undefined"
            else Fate("none", time=time)
        )

    def _is_extinct(self, y: Array, tolerance: float = 0.0) -> bool:
        species = self.problem.species
        return bool(species) and bool((y[species] <= tolerance * self.scale[species]).all())

    def _resting(self, path: Array, start: Array, zero_at: Array, backwards: bool, round_: int) -> Fate | None:
        middle, end = path[len(path) // 2], path[-1]
        still = (np.abs(path[len(path) // 2 :] - end) <= 1e-8 * self.scale).all()
        # A species on its way up from rarity is not at rest, however small it still is.
        still &= (np.abs(end) <= np.abs(middle) * (1 + 1e-6) + 1e-12 * self.scale * ~self.problem.is_species).all()
        if self._is_extinct(end) and np.isfinite(zero_at).any() and start[self.problem.species].any():
            last = np.isfinite(zero_at[self.problem.species]).all()
            return Fate("extinction", time=self.problem.model.time[0] + float(np.nanmax(zero_at)) if last else None)
        if len(self.points):
            sizes = np.where(self.points != 0, np.abs(self.points), self.scale)
            distances = (np.abs(end - self.points) / sizes).max(axis=1)
            i, *others = np.argsort(distances)[:2]
            equilibrium, distance = self.equilibria[i], distances[i]
            alone = not others or distance < 0.01 * distances[others[0]]
            late = (np.abs(path[len(path) // 2 :] - self.points[i]) / sizes[i]).max(axis=1)
            closing = late[len(late) // 2 :].max() <= late[: len(late) // 2].max() or late.max() < 1e-7
            if backwards:
                attracts = bool(equilibrium.eigenvalues) and min(z.real for z in equilibrium.eigenvalues) > 0
            else:
                attracts = equilibrium.stability in ("stable", "semistable")
            near = 1e-4 if equilibrium.basis == "linearization" else 1e-2
            # On a face that it cannot leave, a run may well end at a saddle.
            stuck = still and distance < 1e-7 and round_ >= (1 if (end[self.points[i] == 0] == 0).all() else 2)
            stuck &= not any(
                v.can_invade and any(start[self.problem.model.states.index(n)] for n in v.states)
                for v in equilibrium.invaders
            )
            if (attracts and alone and closing and distance < near) or stuck:
                return Fate("extinction" if self._is_extinct(self.points[i]) else "equilibrium", int(i))
            if distance < 1e-6:
                return None
        if still and round_ >= 1 and self._is_balanced(end):
            end = np.where(np.abs(end) < 1e-12 * self.scale, 0, end)
            return Fate("extinction") if self._is_extinct(end) else Fate("rest", state=self.problem.named(end))
        return None

    def _is_balanced(self, y: Array) -> bool:
        """Whether a small move could bring each rate to zero. A state that merely changes slowly is not at rest."""
        with np.errstate(all="ignore"):
            rates, reach = self.problem.rhs(y), np.abs(self.problem.jacobian(y)) @ np.maximum(self.scale, np.abs(y))
        held = self.problem.is_species & (y <= 0) & (rates < 0)
        return not (~held & (np.abs(rates) > 1e-6 * reach)).any()

    def _cycling(self, path: Array, duration: float, backwards: bool, start: Array, budget: Budget) -> Fate | None:
        system = self.problem.model.system
        for _ in range(3):
            # What is dying out all along is left out: the cycle lies on the face without it.
            late = path[len(path) // 2 :]
            gone = self.problem.is_species & (
                late[len(late) // 2 :].max(axis=0)
                < np.minimum(1e-9 * self.scale, 1e-3 * path[: len(path) // 4].max(axis=0) + 1e-300)
            )
            path = np.where(gone, 0, path)
            chart = Coordinates.around(system, path)
            found = recurrence(chart.of(path))
            if found.crossings <= len(path) / 40:
                break
            duration *= 20 / found.crossings  # too coarse to show the period: look at a shorter stretch
            path = self.run(path[-1], np.linspace(0, duration, _SAMPLES), backwards).y[0]
            if not np.isfinite(path).all():
                return None
        if found.mismatch > (0.05 if self._failures < _MOST_FAILURES else 1e-3):
            return None
        period, loop = (
            found.length * duration / (len(path) - 1),
            path[int(found.start) : int(found.start + found.length) + 2],
        )
        if np.ptp(chart.of(loop), axis=0).max() < 10 * shooting.SMALLEST:
            return None
        if (index := self._known(loop, period, backwards, start)) is None:
            fading = np.ptp(chart.of(loop), axis=0).max() < 0.7 * np.ptp(chart.of(path[: len(path) // 2]), axis=0).max()
            if fading or len(self.cycles) >= _MOST_CYCLES:
                return None
            added = self._add(path[-1], period, backwards, Budget(_REFINING_SECONDS, budget.effort))
            if added == "neutral" and found.mismatch < 5e-3:
                return Fate("closed orbit", time=period) if any(e.kind == "center" for e in self.equilibria) else None
            index = self._known(loop, period, backwards, start)
        return None if index is None else Fate("cycle", index)

    def _known(self, loop: Array, period: float, backwards: bool, start: Array) -> int | None:
        """The cycle that attracts this loop, in the direction of time in which it was run."""
        for index, (cycle, orbit) in enumerate(zip(self.cycles, self.orbits, strict=True)):
            attracts = cycle.stability == "stable" if not backwards else abs(cycle.multipliers[-1]) >= 1 - 1e-9
            # A cycle that others could invade still holds a run that starts without them.
            absent = orbit.coordinates.absent
            confined = absent.any() and not start[absent].any() and not backwards
            near = 0.02 if attracts else 1e-3 if confined else 0
            if near and period > 0.9 * cycle.period and _distance(orbit, cycle, loop[:: 1 + len(loop) // 8]) < near:
                return index
        return None

    def _add(self, point: Array, period: float, backwards: bool, budget: Budget) -> str:
        problem, count = self.problem, 16 if self.problem.size <= 12 else 6
        nodes = self.run(point, np.linspace(0, period, count + 1), backwards).y[0, :-1][:: -1 if backwards else 1]
        chart = Coordinates.around(problem.model.system, nodes)
        guess = Orbit(problem.model.system, problem.parameters, chart, chart.of(nodes), period, problem.total_matrix)
        with suppress(Lost):
            orbit, segments = self._once_round(*shooting.refine(guess, budget))
            path = orbit.path(840)
            multipliers = orbit.multipliers(segments)
            if (np.abs(multipliers - 1) < shooting.NEUTRAL).any():  # one of a family, or a spiral too slow to tell
                self._failures += 1
                return "neutral"
            cycle = described(problem, orbit, path, multipliers)
            if _is_folding(orbit, segments, multipliers):
                self._failures += 1
                cycle = replace(cycle, stability="undecided")
            tolerance = 1e-3 if cycle.stability == "undecided" else 1e-6
            if not any(
                _distance(other, known, path[::100]) < 5e-3 and abs(known.period / orbit.period - 1) < tolerance
                for other, known in zip(self.orbits, self.cycles, strict=True)
                if known.stability == cycle.stability
            ):
                self.orbits.append(orbit)
                self.cycles.append(cycle)
            return "found"
        self._failures += 1
        return "lost"

    def _once_round(self, orbit: Orbit, segments: Segments) -> tuple[Orbit, Segments]:
        """The guess may have gone round the cycle several times."""
        chart = orbit.coordinates
        for parts in (2, 3, 5, 7):
            times = np.linspace(0, orbit.period / parts, len(orbit.nodes) + 1)
            part = chart.of(self.run(chart.states(orbit.nodes[0]), times, rtol=shooting.RTOL).y[0])
            if np.abs(part[-1] - part[0]).max() < 1e-6 * orbit.amplitude:
                return self._once_round(*shooting.refine(replace(orbit, nodes=part[:-1], period=times[-1])))
        return orbit, segments


def described(problem: Problem, orbit: Orbit, path: Array, multipliers: Any) -> Cycle:
    least, most = orbit.extremes(path)
    listed = tuple(sorted([1 + 0j, *map(complex, multipliers)], key=lambda z: (-abs(z), -z.imag)))
    stability = shooting.stability_of(multipliers)
    closed = np.vstack([path, path[:1]]).T
    return Cycle(
        orbit.period, stability, problem.named(least), problem.named(most), listed, problem.named(path[0]), closed
    )


def _is_folding(orbit: Orbit, segments: Segments, multipliers: Any) -> bool:
    """Whether the error of the runs could move a multiplier across one, as where two cycles meet."""
    gap = np.abs(multipliers - 1).min(initial=np.inf)
    if gap > _NEARLY_NEUTRAL:
        return False
    _, sizes, directions = np.linalg.svd(orbit.equations(segments, orbit)[1])
    moved = orbit.moved(directions[-1] * _RUN_ERROR * min(1, orbit.amplitude) / sizes[-1])
    return bool(abs(np.abs(moved.multipliers(moved.segments()) - 1).min() - gap) > gap / 4)


def _distance(orbit: Orbit, cycle: Cycle, points: Array) -> float:
    """Of the farthest of the points from the cycle, relative to its amplitude."""
    u = orbit.coordinates.of(cycle.orbit.T)
    edges = np.diff(u, axis=0)
    with np.errstate(all="ignore"):
        offsets = orbit.coordinates.of(points)[:, None] - u[:-1]
        share = np.clip((offsets * edges).sum(axis=2) / ((edges**2).sum(axis=1) + 1e-300), 0, 1)
        gaps = np.abs(offsets - share[:, :, None] * edges).max(axis=2).min(axis=1)
        return float(np.where(np.isnan(gaps), np.inf, gaps).max() / orbit.amplitude)
