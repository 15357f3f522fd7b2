"""Where the runs of a map end up. It is to maps what `long_run/fates.py` is to flows, and gives the same fates."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from dslpop.analysis import words
from dslpop.analysis.long_run.outcomes import ends_unstably
from dslpop.analysis.maps.exponents import exponents
from dslpop.analysis.maps.map import Iterates, Map
from dslpop.analysis.maps.orbits import Orbit, gaps, refined
from dslpop.analysis.results import Equilibrium, Fate
from dslpop.numerics.arrays import Array, Flags
from dslpop.numerics.budget import Budget
from dslpop.numerics.evaluator import nodes

# The turns of each round, and the pieces and turns from which exponents are taken: for steps, and for seasons.
_ROUNDS = {True: (600, 4000, 30_000, 200_000), False: (80, 240, 800, 2400)}
_PIECES = {True: (16, 1000), False: (6, 160)}
_LONGEST = {True: 256, False: 32}  # period, in turns
_ARRIVED, _NEAR, _CREEPING = 1e-5, 1e-3, 0.03  # of each state's size
_FAR, _FAINT = 100, 1e-250
_EXACTLY = 8  # turns, within which landing on an unstable point is no accident of rounding


@dataclass
class _Run:
    start: Array
    last: Array
    parameters: Array
    held_since: Array
    peaks: list[Array]  # of the last turns of each round
    tail: Array
    turns: int = 0
    fate: Fate | None = None


class MapFates:
    """Orbits that runs come near are refined and kept in `orbits`, into which a cycle's fate has its index."""

    def __init__(self, turn: Map, equilibria: Sequence[Equilibrium], rounds: int = 4) -> None:
        self.map, self.problem, self.equilibria, self.orbits = turn, turn.problem, equilibria, list[Orbit]()
        self._rounds, n = _ROUNDS[turn.is_step][:rounds], turn.problem.size
        self.points = np.reshape([[*e.state.values()] for e in equilibria], (-1, n))
        known = np.abs(np.vstack([self.points, np.zeros(n) if self.problem.start is None else self.problem.start]))
        self.scale = np.where(known.max(axis=0) > 0, known.max(axis=0), known.max() or 1.0)
        self._motions: list[Fate] = []

    def kept(self, orbit: Orbit) -> int:
        index = next((k for k, other in enumerate(self.orbits) if other.is_same(orbit)), len(self.orbits))
        self.orbits += [orbit] * (index == len(self.orbits))
        return index

    def is_unstable(self, fate: Fate) -> bool:
        return ends_unstably(fate, self.equilibria, self.orbits)

    def at(self, index: int) -> Fate:
        is_extinct = self.problem.species and not self.points[index, self.problem.species].any()
        return Fate("extinction" if is_extinct else "equilibrium", index)

    @np.errstate(all="ignore")
    def of(self, starts: Array, budget: Budget, parameters: Array | None = None, rtol: float = 1e-9) -> list[Fate]:
        given, never = self.map.parameters if parameters is None else parameters, np.full(self.problem.size, np.nan)
        runs = [_Run(y, y, given, never, [np.abs(y)], y[None]) for y in starts]
        for turns in self._rounds:
            if not (waiting := [run for run in runs if not run.fate]) or (budget.spent and waiting[0].turns):
                break
            last, rows = np.array([run.last for run in waiting]), np.array([run.parameters for run in waiting])
            found = self.map.iterate(last, turns, min(turns // 2, 4 * _LONGEST[self.map.is_step]), rows, rtol)
            for k, run in enumerate(waiting):
                run.fate = self._after_a_round(run, Iterates(*(part[k] for part in found)), turns)
        return [run.fate or self._at_last(run, budget) for run in runs]

    def _after_a_round(self, run: _Run, found: Iterates, turns: int) -> Fate | None:
        offset = run.turns * self.map.period
        run.tail, run.last, run.parameters, run.turns = found.y, found.last, found.parameters, run.turns + turns
        run.held_since = np.fmin(run.held_since, found.held_since + offset)
        run.peaks.append(np.fmax(np.fmax.reduce(np.abs(run.tail)), np.abs(run.last)))
        if found.status != "ok":
            time = float(found.reached + offset)
            if self._lost(run).any():
                return self._too_rare(run)
            if found.status == "blow-up":
                return Fate("blow-up", time=time) if found.runs_away else Fate("unbounded")
            if found.status == "undefined":
                return Fate("undefined", state=self.problem.named(run.last), time=time)
            return Fate("none", time=time, reason=f"the run fails: {found.status}")
        known = self._at_a_known_limit(run)
        return known or (self._at_a_new_limit(run) if np.isfinite(run.tail).all() else None)

    def _absent(self, run: _Run) -> Flags:
        return self.problem.is_nonnegative & (run.peaks[-1] < _FAINT)

    def _lost(self, run: _Run) -> Flags:
        """The species that have become too rare for a double, and not truly zero."""
        were_there = np.max(run.peaks, axis=0) > 0
        gone = self.problem.is_species & were_there & (np.abs(run.last) < _FAINT) & np.isnan(run.held_since)
        if not (gone.any() and self.map.system.discrete):
            return gone & (not self.map.system.events)
        # One that falls to zero from an ordinary size was set to zero by its equation.
        early = self.map.iterate(run.start[None], 300, 301).y[0]
        before = np.array([own[own > 0][-1:].max(initial=0) for own in early.T])
        is_sudden = (early[-1] == 0) & (before > 1e-12 * self.scale) & ~self.problem.is_proportional
        for i in np.flatnonzero(is_sudden & gone):  # unless it takes that very value, as rounding gives in a tent map
            k = int(np.flatnonzero(early[:, i] > 0)[-1])
            beside = early[k] * (1 + np.array([[1e-9], [-1e-9]]))
            is_sudden[i] = not (self.map.is_step and self.map.iterate(beside, 1, 1).last[:, i].any())
        is_exact = (early[_EXACTLY:] == 0).all(axis=0) & (before > 1e-12 * self.scale) & self._is_rational
        return gone & self._absent(run) & ~is_sudden & ~is_exact if np.isfinite(run.tail).all() else gone & ~is_sudden

    @property
    def _is_rational(self) -> bool:
        return not any(node.is_Function and not node.is_Piecewise for node in nodes(self.problem.rates))

    def _too_rare(self, run: _Run) -> Fate:
        names = words.listed(
            [name for name, lost in zip(self.problem.model.states, self._lost(run), strict=True) if lost]
        )
        return Fate("none", reason=f"{names} is lost to underflow or rounding, and might come back in exact numbers")

    def _at_a_known_limit(self, run: _Run) -> Fate | None:
        """Of those that attract."""
        is_given = np.array_equal(run.parameters, self.map.parameters)
        for i, e in enumerate(self.equilibria if is_given else ()):
            if e.stability == "stable" and (gaps(run.tail[-2:], self.points[i], self.scale) < _ARRIVED).all():
                return self._with_time(self.at(i), run)
        for i, orbit in enumerate(self.orbits):
            is_its = orbit.stability == "stable" and np.array_equal(run.parameters, orbit.parameters)
            if is_its and orbit.gap_to(run.last) < _ARRIVED:
                return Fate("cycle", i)
        return None

    def _with_time(self, fate: Fate, run: _Run) -> Fate:
        since = run.held_since[self.problem.species]
        return (
            replace(fate, time=float(since.max()))
            if fate.outcome == "extinction" and np.isfinite(since).all()
            else fate
        )

    def _at_a_new_limit(self, run: _Run) -> Fate | None:
        tail, problem = run.tail, self.problem
        # A species that keeps falling, far below its size, is taken for one on its way out, until the orbit says more.
        half = len(tail) // 2
        fading = (tail[half:].max(axis=0) <= tail[:half].max(axis=0)) & (tail[half:].max(axis=0) < 1e-7 * self.scale)
        fading &= (relative := problem.is_nonnegative)
        fading &= (tail[half:].max(axis=0) < 0.9 * tail[:half].max(axis=0)) | self._absent(run)
        y = np.where(fading, 0, tail)
        back = gaps(y[-2::-1][: min(half, _LONGEST[self.map.is_step])], y[-1], self.scale)
        for turns in (np.flatnonzero(back < _NEAR) + 1)[:3].tolist() + [int(back.argmin()) + 1] * bool(
            back.min() < 1e-9
        ):
            then = y[-1 - turns * (half // turns)]  # in the same phase, since a year class may fade alone
            is_faint = relative & (y[-1] < 1e-7 * self.scale) & (y[-1] < 0.5 * then) & self.map.system.discrete
            orbit = refined(self.map, np.where(is_faint, 0, y[-1]), turns, run.parameters, self.scale)
            if orbit and orbit.gap_to(run.last) < _ARRIVED * 10 and (fate := self._on(orbit, run)):
                return fate
        if back[0] == 0 and self._absent(run)[problem.species].all() and problem.species and not self._lost(run).any():
            return self._with_time(Fate("extinction"), run)
        return None

    def _on(self, orbit: Orbit, run: _Run) -> Fate | None:
        """None if the run is only passing."""
        reason, lost = "", self._lost(run)
        is_still = orbit.gap_to(run.tail).max() < 1e-9
        if orbit.stability == "unstable":
            absent = self._absent(run) & orbit.absent
            if not (absent & ~lost).any() or orbit.stability_within(~absent | lost) == "unstable":
                if not is_still:
                    return None
                if lost.any():
                    return self._too_rare(run)
                if not orbit.gap_to(self.map.iterate(run.start[None], _EXACTLY, 1).last[0]) < 1e-14:
                    return Fate("none", reason="rounding brings it exactly onto an unstable point, where it stays")
                reason = "it lands exactly on it"
            elif (absent & np.isfinite(run.held_since)).any():
                reason = "a species is set to zero on the way"
            else:
                reason = "a species is absent, and stays so"
        elif orbit.stability == "undecided" and not is_still:
            return None
        if not orbit.is_constant:
            return Fate("cycle", self.kept(orbit), reason=reason)
        y = orbit.points[0]
        is_given = np.array_equal(run.parameters, self.map.parameters)
        if not y[self.problem.species].any() and np.isfinite(run.held_since).any():
            return self._with_time(Fate("extinction"), run)
        if is_given and len(self.points) and (near := gaps(y, self.points, self.scale)).min() < _ARRIVED:
            return replace(self.at(int(near.argmin())), reason=reason)
        changed = [
            p.name
            for p, a, b in zip(self.map.system.parameters, run.parameters, self.map.parameters, strict=False)
            if a != b
        ]
        reason = f"after an event has changed {words.listed(changed)}" if changed else reason
        return Fate("rest", state=self.problem.named(y), reason=reason)

    def _at_last(self, run: _Run, budget: Budget) -> Fate:
        """Of a run that has not come to a limit."""
        time, tail = self.map.section + run.turns * self.map.period, run.tail
        for i, e in enumerate(self.equilibria):  # with a multiplier of size 1, the approach is slow
            near = gaps(tail, self.points[i], self.scale)
            is_nearing = near.max() < _CREEPING and near[len(near) // 2 :].max() < near[: len(near) // 2].max()
            if e.stability in ("stable", "semistable") and is_nearing and e.basis != "linearization":
                return self.at(i)
        peaks = np.array(run.peaks[-3:])
        if len(run.peaks) > 3 and ((peaks[1:] > 1.5 * peaks[:-1]).all(axis=0) & (peaks[-1] > _FAR * self.scale)).any():
            if self._lost(run).any():
                return self._too_rare(run)
            if self._keeps_growing(run):
                return Fate("unbounded")
        low, high = tail.min(axis=0), tail.max(axis=0)
        for fate in self._motions:
            least, most = (np.array([*(end or {}).values()]) for end in (fate.min, fate.max))
            room = 0.1 * (most - least) + 1e-7 * self.scale
            if ((low >= least - room) & (high <= most + room)).all() and ((high == 0) == (most == 0)).all():
                return fate
        if budget.spent or not np.isfinite(tail).all():
            return Fate("none", time=time)
        fate = self._motion(run, time)
        self._motions += [fate] * (fate.outcome != "none")
        return fate

    def _keeps_growing(self, run: _Run) -> bool:
        """A slow approach to a far limit grows too, so the run is tried again from much further out."""
        grows = self.problem.is_species & (run.peaks[-1] > _FAR * self.scale)
        if (run.tail.min(axis=0) < 1e-6 * self.scale)[grows].any() and self.problem.is_proportional[grows].all():
            return False  # wide swings may narrow again
        far = run.last * np.where(run.peaks[-1] > 1.5 * run.peaks[-2], 1e6, 1)
        found = self.map.iterate(far[None], self._rounds[0], 1, run.parameters)
        grown = np.abs(found.last[0]) >= np.abs(far) * (1 - 1e-12)
        return found.status[0] == "blow-up" or bool(grown[far != run.last].any())

    def _motion(self, run: _Run, time: float) -> Fate:
        """From several runs that start right beside it. They must agree, and keep their range."""
        (pieces, length), problem = _PIECES[self.map.is_step], self.problem
        if len(self._rounds) < 4:
            pieces, length = 4, length // 2
        starts = run.tail[np.linspace(0, len(run.tail) - 1, pieces).astype(int)]
        nudges = np.random.default_rng(0).normal(size=(pieces, 1)) * 1e-9 * (not len(problem.totals))
        found = self.map.iterate(starts * (1 + nudges), 2 * length, length, run.parameters)
        if (found.status != "ok").any():
            return Fate("none", time=time, reason="it keeps moving, but runs from right beside it fail")
        y, absent, lost = found.y, self._absent(run), self._lost(run)
        slopes, error = self.map.slopes(y.reshape(-1, problem.size), self.scale, run.parameters)
        slopes, spread = slopes.reshape(pieces, length, *slopes.shape[1:]), np.ptp(y, axis=1)
        if not np.isfinite(slopes).all() or (spread.max(axis=1) < 1e-7 * self.scale.max()).any():
            return Fate("none", time=time)
        if lost.any() and exponents(slopes[..., absent, :][..., absent])[:, 0].mean() >= 0:
            return self._too_rare(run)
        free = self.map.free if len(problem.totals) else np.eye(problem.size)[:, ~absent]
        each = exponents(free.T @ slopes @ free)
        mean, errors = each.mean(axis=0), 2 * each.std(axis=0, ddof=1) / np.sqrt(pieces) + 2 / length + error
        outcome = "chaos" if mean[0] > 2 * errors[0] and each[:, 0].min() > 0 else "torus"
        if outcome == "torus" and not (abs(mean[0]) < errors[0] and self._is_steady(run, y)):
            return Fate("none", time=time)
        course = y.reshape(-1, problem.size).T
        if not self.map.is_step:
            course = np.hstack([course, self.map.orbit(y[0, 0], length, run.parameters)])
        is_family = outcome == "torus" and len(mean) > 1 and abs(mean[1]) < errors[1]
        return Fate(
            "chaos" if outcome == "chaos" else "torus",
            time=time,
            min=problem.named(course.min(axis=1)),
            max=problem.named(course.max(axis=1)),
            lyapunov=tuple((mean / self.map.period).tolist()),
            lyapunov_errors=tuple((errors / self.map.period).tolist()),
            reason="" if outcome == "chaos" else "it may be one of a family" if is_family else "an invariant circle",
        )

    def _is_steady(self, run: _Run, y: Array) -> bool:
        """A slow spiral, or the slow approach to a cycle, also has an exponent near zero."""
        turns = self._rounds[-1]
        later = self.map.iterate(run.last[None], turns, y.shape[1], run.parameters).y[0]
        spread, then = np.ptp(y, axis=(0, 1)), np.ptp(later, axis=0)
        wide = int((spread / self.scale).argmax())
        # The points of a circle leave no wide gap, as those near a cycle do.
        gap = np.diff(np.sort(later[:, wide])).max() / then[wide]
        pieces = len(np.unique((later[:, wide] / then[wide] * 200).round()))
        return bool(abs(then[wide] / spread[wide] - 1) < 0.01 and (gap < 0.2 or pieces > 40) and pieces > 20)
