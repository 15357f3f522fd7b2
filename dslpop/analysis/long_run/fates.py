"""The one judge of where runs end up: for `analyze`, with delays or without, large communities, basins and diagrams.

Runs are followed in rounds of growing length, until each has come to rest, escaped, or reached a cycle. `motions.py`
then looks at those that keep moving.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from dslpop.analysis.long_run.arrivals import IN_SIGHT, Arrivals, Look, Stretch
from dslpop.analysis.long_run.cycles import Cycles
from dslpop.analysis.long_run.endings import blows_up, is_only_a_spike, time_of_extinction
from dslpop.analysis.long_run.motions import FAMILY, Motions
from dslpop.analysis.long_run.outcomes import ends_unstably
from dslpop.analysis.long_run.runs import Runs
from dslpop.analysis.problem import Problem
from dslpop.analysis.results import Cycle, Equilibrium, Fate
from dslpop.analysis.stability.characteristic import delays_at
from dslpop.engine.batch import Paths
from dslpop.model.kind import Dynamic
from dslpop.numerics.arrays import Array, Flags, Indices
from dslpop.numerics.budget import Budget

_LONGER = 4  # each round lasts so many times the one before
# Times the farthest known state: a run beyond the first has escaped if it still grows, and beyond the second anyway.
_FAR, _GONE = 100, 1e8
_FAINT = 1e-200  # a species below this may be rarer than a state can hold
_NUDGE = 1e-10  # of the start, for a second look: a hundred times its tolerance
_CREEPING = 1e-2  # of each state's size, in the time that the run has lasted
_SAME_REST = 1e-4  # of each state's size

CLOSE = Look()
SEARCHING = Look(samples=1024)  # fine enough to show a period
GLANCE = Look(
    samples=5, rounds=6, first=0.5, rtol=1e-6, steps=7000, near=1e-2, still=1e-4
)  # for each pixel of a picture


class Ends:
    """The fates of many runs, each distinct one held once. `which` is -1 for a run that is still open."""

    def __init__(self, starts: Array) -> None:
        self.starts, self.last, count = starts, np.array(starts, float), len(starts)
        self.which, self.fates = np.full(count, -1), list[Fate]()
        self.times = np.full(count, np.nan)
        self.peaks, self.held_since = np.abs(self.last), np.full(starts.shape, np.nan)
        self.earlier = np.zeros((2, *starts.shape))  # the peaks after the two rounds before
        self.moving: dict[int, Array] = {}  # by run that was left open: its latest states

    def note(self, members: Indices, fate: Fate, times: Array | None = None) -> None:
        is_open = self.which[members] < 0
        if is_open.any():
            self.which[members[is_open]] = len(self.fates)
            self.times[members[is_open]] = np.nan if times is None else times[is_open]
            self.fates.append(fate)


class Fates:
    """With `search`, cycles that runs come near are refined and added to `cycles`.

    `complete` says that there are no equilibria but these.
    """

    def __init__(
        self,
        problem: Problem,
        equilibria: Sequence[Equilibrium],
        search: bool = False,
        look: Look | None = None,
        complete: bool = False,
    ) -> None:
        self.problem, self.equilibria = problem, equilibria
        self.is_delayed = Dynamic.DELAYED in problem.kind
        self.search = search and Cycles.can_be_found(problem)
        self.look = look or (SEARCHING if self.search else CLOSE)
        self.runs = Runs(problem, equilibria, lanes=self.search or self.look.samples == GLANCE.samples)
        self.cycles = Cycles(self.runs)
        self._may_rest = not (complete and problem.is_smooth and not problem.guards)
        # The first round is long enough for the slowest rate at a typical equilibrium, or for some turns about one.
        spectra = [np.array([z for z in e.eigenvalues if z and np.isfinite(z)]) for e in equilibria]
        turning = [2 * np.pi / abs(z.imag) for zs in spectra for z in zs if abs(z.imag) > 0.1 * abs(z)]
        slowest = [np.abs(zs).min() for zs in spectra if len(zs)]
        span = problem.model.time[1] - problem.model.time[0]
        self.duration = 8 * max(turning) if turning else 10 / np.median(slowest) if slowest else span
        if self.is_delayed:  # half a round must hold the whole memory
            lengths = delays_at(problem.model.system, self.runs.scale, problem.parameters)
            self.duration = max(self.duration, 4 * np.nan_to_num(lengths).max())
        self._extra_rounds = max(0, math.ceil(math.log(10 / min(slowest) / self.duration, _LONGER))) if slowest else 0

    @cached_property
    def motions(self) -> Motions:
        return Motions(self.runs, self.cycles, self.duration, self.search)

    def of(self, starts: Array, budget: Budget, backwards: bool = False, look: Look | None = None) -> list[Fate]:
        """Of runs that come to rest, escape or reach a cycle. The others have none."""
        return self._listed(self.ends(starts, budget, backwards, look))

    def in_full(self, starts: Array, budget: Budget) -> list[Fate]:
        """With what keeps moving, too."""
        ends = self.ends(starts, budget)
        found = self._listed(ends)
        for k, path in ends.moving.items():
            if found[k].outcome == "none":
                found[k] = self.motions.of(starts[k], path, found[k], budget)
        return found

    def confirmed(self, start: Array, fate: Fate, budget: Budget) -> Fate:
        """After a second look, from two starts right beside it and at a tighter tolerance."""
        if fate.outcome in ("none", "chaos", "torus", "heteroclinic", "oscillation"):  # `Motions` looks twice itself
            return fate
        if fate.outcome in ("blow-up", "undefined") and fate.time and is_only_a_spike(self.runs, start, fate.time):
            return Fate("none", time=fate.time, reason="it has spikes that are too sharp to follow")
        if fate.outcome == "blow-up" and fate.time is not None and not blows_up(self.runs, start, fate.time):
            fate = Fate("unbounded")
        look = replace(self.look, rtol=_NUDGE / 100, steps=4 * self.look.steps, rounds=self.look.rounds + 1)
        is_proved = fate.index is not None and self.limit(fate).stability == "stable"
        for other in self.of(self.runs.around(start, _NUDGE, 2), budget, look=look):
            other = fate if (fate.outcome, other.outcome) == ("unbounded", "blow-up") else other
            if not (
                self.are_alike(fate, other)
                or (other.outcome == "none" and (is_proved or fate.outcome == "closed orbit"))
            ):
                reason = "a second look did not settle"
                if other.outcome != "none":
                    reason = f"starts that differ by {_NUDGE:g} of it end in different ways, so rounding decides"
                return Fate("none", time=fate.time or other.time, reason=reason)
        if fate.outcome == "extinction":
            return replace(fate, time=time_of_extinction(self.runs, start, self.duration) or fate.time)
        return fate

    def are_alike(self, one: Fate, other: Fate) -> bool:
        if one.outcome == other.outcome == "rest" and one.state and other.state:
            a, b = (np.array([*fate.state.values()]) for fate in (one, other) if fate.state)
            return bool((np.abs(a - b) <= _SAME_REST * (np.abs(a) + _SAME_REST * self.runs.scale)).all())
        if one.outcome == other.outcome != "none" and one.reason == other.reason == FAMILY:
            return True
        indices = {one.index, other.index} - ({None} if one.outcome == "extinction" else set())
        return (
            one.outcome == other.outcome and len(indices) <= 1 and (one.min, one.saddles) == (other.min, other.saddles)
        )

    def limit(self, fate: Fate) -> Equilibrium | Cycle:
        assert fate.index is not None
        return self.cycles.found[fate.index] if fate.outcome == "cycle" else self.equilibria[fate.index]

    def is_unstable(self, fate: Fate) -> bool:
        return ends_unstably(fate, self.equilibria, self.cycles.found)

    def at(self, index: int) -> Fate:
        return self._arrivals(self.look).at(index)

    def _arrivals(self, look: Look) -> Arrivals:
        return Arrivals(self.runs, look, self._may_rest)

    def _listed(self, ends: Ends) -> list[Fate]:
        found = []
        for which, time, y in zip(ends.which, ends.times.tolist(), ends.last, strict=True):
            fate = ends.fates[which] if np.isnan(time) else replace(ends.fates[which], time=time)
            if fate.outcome in ("rest", "undefined"):
                reason = self._arrivals(self.look).why_at_rest(y) if fate.outcome == "rest" else ""
                fate = replace(fate, state=self.problem.named(y), reason=reason)
            found.append(fate)
        return found

    def ends(self, starts: Array, budget: Budget, backwards: bool = False, look: Look | None = None) -> Ends:
        look = look or self.look
        ends, waiting, arrivals = Ends(starts), np.arange(len(starts)), self._arrivals(look)
        until, rounds = self.problem.model.time[0], look.rounds + self._extra_rounds
        for round_ in range(rounds):
            times = np.linspace(until, until := until + look.first * self.duration * _LONGER**round_, look.samples)
            paths = self._round(ends, waiting, times, look, backwards)
            stretch = Stretch(paths.y[:, look.samples // 2 :], ends.peaks[waiting], ends.held_since[waiting])
            self._at_rest(ends, waiting, stretch, arrivals, backwards, round_)
            self._in_motion(ends, waiting, paths, times, backwards, budget)
            self._failed(ends, waiting, paths, arrivals, is_last=round_ == rounds - 1)
            if not len(waiting := waiting[ends.which[waiting] < 0]) or budget.spent:
                break
        ends.note(waiting, Fate("none", time=until))
        return ends

    def _round(self, ends: Ends, members: Indices, times: Array, look: Look, backwards: bool) -> Paths:
        """From where they are; or from the start, if a state holds too little: no past, gap or very rare species."""
        last, since = ends.last[members], ends.held_since[members]
        faint = self.problem.is_species & (last < _FAINT) & (ends.peaks[members] > 0) & np.isnan(since)
        if self.is_delayed or self.runs.walls.found or faint.any():
            begun = np.r_[self.problem.model.time[0], times]
            paths = self.runs.follow(ends.starts[members], begun, look.rtol, look.steps, backwards)
            paths = replace(paths, y=paths.y[:, 1:])
        else:
            paths = self.runs.follow(last, times, look.rtol, look.steps, backwards)
        ends.earlier[0, members], ends.earlier[1, members] = ends.earlier[1, members], ends.peaks[members]
        peaks = np.fmax(np.fmax.reduce(np.abs(paths.y), axis=1), np.abs(paths.last))
        ends.peaks[members] = np.fmax(ends.peaks[members], peaks)
        ends.last[members], ends.held_since[members] = paths.last, np.fmin(since, paths.held_since)
        return paths

    def _at_rest(
        self, ends: Ends, members: Indices, stretch: Stretch, arrivals: Arrivals, backwards: bool, round_: int
    ) -> None:
        arrived, beside = arrivals.at_equilibria(stretch, round_, backwards)
        for own, fate in arrived:
            ends.note(members[own], fate)
        going = np.flatnonzero((ends.which[members] < 0) & ~beside) if round_ else np.empty(0, int)
        going = going[arrivals.are_still(Stretch(*(part[going] for part in stretch)))]
        if not len(going):
            return
        members = members[going]
        resting, y = arrivals.at_rest(Stretch(*(part[going] for part in stretch)))
        far = (np.abs(y) > _GONE * self.runs.farthest).any(axis=1)
        if far.any() and arrivals.is_rounded_away(y[far][0]):
            ends.note(members[far], Fate("unbounded"))
        ends.last[members[resting]], extinct = y[resting], members[resting & arrivals.is_extinct(y)]
        ends.note(extinct, Fate("extinction"))
        ends.note(members[resting], Fate("rest"))

    def _in_motion(
        self, ends: Ends, members: Indices, paths: Paths, times: Array, backwards: bool, budget: Budget
    ) -> None:
        going = np.flatnonzero(ends.which[members] < 0)
        if len(times) == GLANCE.samples:
            for index in (i for i, cycle in enumerate(self.cycles.found) if cycle.stability == "stable"):
                ends.note(members[going[self.cycles.holds(index, paths.y[going, -2:])]], Fate("cycle", index))
            return
        for k in going.tolist():
            # A stiff run may be out of steps after many turns of its cycle.
            path = paths.y[k][np.isfinite(paths.y[k]).all(axis=1)]
            if len(path) > len(times) / 8 or members[k] not in ends.moving:
                ends.moving[int(members[k])] = path
            if (
                self.search
                and paths.status[k] in ("ok", "too many steps")
                and len(path) > len(times) / 8
                and not budget.spent
            ):
                duration = times[len(path) - 1] - times[0]
                if fate := self.cycles.reached(path, duration, backwards, ends.peaks[members[k]] == 0, budget):
                    ends.note(members[[k]], fate)

    def _failed(self, ends: Ends, members: Indices, paths: Paths, arrivals: Arrivals, is_last: bool) -> None:
        over = np.flatnonzero(((paths.status != "ok") | is_last) & (ends.which[members] < 0))
        if not len(over):
            return
        members, status, y, times = members[over], paths.status[over], paths.last[over], paths.reached[over]
        ends.note(members[paths.runs_away[over]], Fate("blow-up"), times[paths.runs_away[over]])
        ends.note(members[self._have_escaped(ends, members, status == "ok")], Fate("unbounded"))
        # Beyond an equilibrium at the edge of their domain the rates are undefined, and some runs reach it.
        undefined, (nearest, least) = status == "undefined", self.runs.nearest(y)
        gone = undefined & arrivals.is_extinct(y, 1e-6 * ends.peaks[members])
        ends.note(members[gone], Fate("extinction"), times[gone])
        for i in np.unique(nearest[undefined & (least < IN_SIGHT**2)]).tolist():
            if self.equilibria[i].stability in ("stable", "semistable"):
                ends.note(members[undefined & (least < IN_SIGHT**2) & (nearest == i)], arrivals.at(i))
        # A rate such as 1 - exp(-x) is noise right beside zero, where a run that has arrived may use up its steps.
        arrived = (status == "too many steps") & (least < self.look.near / 10) & (not self.is_delayed)
        for i in np.unique(nearest[arrived]).tolist():
            if self.equilibria[i].stability == "stable":
                ends.note(members[arrived & (nearest == i)], arrivals.at(i))
        # One that has all but stopped may be creeping up to such an equilibrium, and be across by rounding alone.
        begin = self.problem.model.time[0]
        with np.errstate(all="ignore"):
            moves = np.abs(self.problem.rhs(y.T).T) * (times[:, None] - begin) / self.runs.scale
        undefined &= ~((np.fmax.reduce(moves, axis=1) < _CREEPING) & (times > begin))
        ends.note(members[undefined], Fate("undefined"), times[undefined])
        ends.note(members, Fate("none"), times)
        for member in members[~np.isin(status, ("ok", "too many steps"))].tolist():
            ends.moving.pop(member, None)

    @np.errstate(all="ignore")
    def _have_escaped(self, ends: Ends, members: Indices, is_whole: Flags) -> Flags:
        """Far beyond all that is known, and growing by no less in each round. `is_whole` is of the last of those."""
        peaks, (older, old) = ends.peaks[members], ends.earlier[:, members]
        beyond = peaks / np.fmax(self.runs.farthest, np.abs(ends.starts[members]))
        growing = (
            (peaks - old >= np.where(is_whole[:, None], 0.9 * (old - older), 0)) & (old > 1.01 * older) & (peaks > old)
        )
        is_up = (np.abs(ends.last[members]) > peaks / _FAR) | ~self.problem.is_species
        return (((beyond > _FAR) & growing & (older > 0)) | ((beyond > _GONE) & is_up)).any(axis=1)
