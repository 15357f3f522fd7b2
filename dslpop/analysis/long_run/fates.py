"""The one judge of where runs end up: for `analyze`, with delays or without, large communities, basins and diagrams."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from dslpop.analysis import words
from dslpop.analysis.long_run.cycles import Cycles
from dslpop.analysis.long_run.recurrence import oscillation
from dslpop.analysis.problem import Problem
from dslpop.analysis.results import Equilibrium, Fate
from dslpop.analysis.stability.characteristic import delays_at
from dslpop.engine.batch import Paths, follow
from dslpop.model.kind import Dynamic
from dslpop.numerics.arrays import Array, Flags, Indices
from dslpop.numerics.budget import Budget

_LONGER = 4  # each round lasts so many times the one before
_OVERFLOW = 1e250  # a run that stops beyond this has run out of numbers, and not of time
_BALANCED = 1e-6  # of each state: a move that brings the rates to zero, if the run is at rest
_ENDINGS = ("blow-up", "undefined")


@dataclass(frozen=True)
class Look:
    """How closely runs are followed. `near` and `still` are shares of a state's size."""

    samples: int = 64  # in a round
    rounds: int = 8
    rtol: float = 1e-9
    steps: int = 40_000  # for one run
    near: float = 1e-4  # to an equilibrium that attracts
    still: float = 1e-8  # the most that a state at rest moves in half a round


CLOSE = Look()
SEARCHING = Look(samples=1024)  # fine enough to show a period
DELAYED = Look(samples=4096, rounds=5, steps=400_000)
GLANCE = Look(samples=5, rounds=5, rtol=1e-6, steps=7000, near=1e-2, still=1e-4)  # for each pixel of a picture


class Ends:
    """The fates of many runs, each distinct one held once. `which` is -1 for a run that is still open."""

    def __init__(self, count: int) -> None:
        self.which, self.fates = np.full(count, -1), list[Fate]()
        self.times = np.full(count, np.nan)

    def note(self, members: Indices, fate: Fate, times: Array | None = None) -> None:
        is_open = self.which[members] < 0
        if is_open.any():
            self.which[members[is_open]] = len(self.fates)
            self.times[members[is_open]] = np.nan if times is None else times[is_open]
            self.fates.append(fate)


class Fates:
    """With `search`, cycles that runs come near are refined and added to `cycles`."""

    def __init__(
        self, problem: Problem, equilibria: Sequence[Equilibrium], search: bool = False, look: Look | None = None
    ) -> None:
        self.problem, self.equilibria = problem, equilibria
        self.points = np.array([list(e.state.values()) for e in equilibria]).reshape(-1, problem.size)
        known = np.abs(np.vstack([self.points, *([problem.start] if problem.start is not None else [])]))
        scale = known.max(axis=0, initial=0)
        self.scale = np.where(scale > 0, scale, scale.max() or 1.0)
        self.cycles = Cycles(problem, self.scale, any(e.kind == "center" for e in equilibria))
        self.is_delayed = Dynamic.DELAYED in problem.kind
        self.search = search and self.cycles.can_be_found
        self.look = look or (DELAYED if self.is_delayed else SEARCHING if self.search else CLOSE)
        spectrum = [z for e in equilibria for z in e.eigenvalues if z]
        turning = [2 * np.pi / abs(z.imag) for z in spectrum if abs(z.imag) > 0.1 * abs(z)]
        span = problem.model.time[1] - problem.model.time[0]
        self.duration = 8 * max(turning) if turning else 10 / np.median(np.abs(spectrum)) if spectrum else span
        if self.is_delayed:  # half a round must hold the whole memory
            self.duration = max(
                self.duration, 4 * delays_at(problem.model.system, self.scale, problem.parameters).max()
            )

    def run(self, starts: Array, times: Array, backwards: bool = False) -> Paths:
        problem, look, lanes = self.problem, self.look, self.search or self.look is GLANCE
        return follow(
            problem.model.system, starts, problem.parameters, times,
            backwards=backwards, rtol=look.rtol, max_steps=look.steps, lanes=lanes,
        )  # fmt: skip

    def of(self, starts: Array, budget: Budget, backwards: bool = False) -> list[Fate]:
        ends, last = self.ends(starts, budget, backwards)
        found = []
        for which, time, y in zip(ends.which, ends.times.tolist(), last, strict=True):
            fate = ends.fates[which]
            fate = fate if np.isnan(time) else replace(fate, time=time)
            found.append(replace(fate, state=self.problem.named(y)) if fate.outcome in ("rest", "undefined") else fate)
        return found

    def ends(self, starts: Array, budget: Budget, backwards: bool = False) -> tuple[Ends, Array]:
        """Rounds of growing length, until each run is accounted for or out of steps. Also the last states.

        Each round runs from the start again: a state alone holds neither a past, nor a species too rare for a double.
        """
        ends, last, waiting = Ends(len(starts)), np.array(starts, float), np.arange(len(starts))
        begin = until = self.problem.model.time[0]
        for round_ in range(self.look.rounds):
            times = np.linspace(until, until := until + self.duration * _LONGER**round_, self.look.samples)
            paths = self.run(starts[waiting], np.r_[begin, times], backwards)
            paths = replace(paths, y=paths.y[:, 1:])
            last[waiting] = self._at_rest(ends, waiting, starts[waiting], paths, backwards, round_)
            self._in_motion(ends, waiting, starts[waiting], paths, times, backwards, budget)
            self._failed(ends, waiting, paths)
            if round_ == self.look.rounds - 1:
                far = np.abs(paths.last) > 100 * self.scale
                rising = (np.diff(np.abs(paths.y), axis=1) > 0).all(axis=1)
                ends.note(waiting[(far & rising).any(axis=1)], Fate("unbounded"))
            if not len(waiting := waiting[ends.which[waiting] < 0]) or budget.spent:
                break
        ends.note(waiting, Fate("none", time=until))
        return ends, last

    def name(self, fate: Fate) -> str:
        return words.outcome(self.problem.model, fate, self.equilibria, self.cycles.found)

    def described(self, fate: Fate) -> Fate:
        return replace(fate, description=words.fate(self.problem.model, fate, self.equilibria, self.cycles.found))

    def attracts(self, fate: Fate) -> bool:
        """Whether runs that start nearby share it."""
        if fate.index is not None:
            limit = self.cycles.found[fate.index] if fate.outcome == "cycle" else self.equilibria[fate.index]
            return limit.stability in ("stable", "semistable")
        return fate.outcome in ("extinction", "blow-up", "unbounded")

    def _is_extinct(self, y: Array, tolerance: float = 0.0) -> Flags:
        species = self.problem.species
        return np.all(y[..., species] <= tolerance * self.scale[species], axis=-1) & bool(species)

    def _failed(self, ends: Ends, members: Indices, paths: Paths) -> None:
        if not len(failed := np.flatnonzero(paths.status != "ok")):
            return
        members, status, y, times = members[failed], paths.status[failed], paths.last[failed], paths.reached[failed]
        ends.note(members[(status == "blow-up") & (np.abs(y).max(axis=1) > _OVERFLOW)], Fate("unbounded"))
        ends.note(members[(status == "undefined") & self._is_extinct(y, self.look.rtol)], Fate("extinction"))
        ends.note(members[status == "blow-up"], Fate("blow-up"), times[status == "blow-up"])
        ends.note(members[status == "undefined"], Fate("undefined"), times[status == "undefined"])
        ends.note(members, Fate("none"), times)

    @np.errstate(all="ignore")
    def _at_rest(
        self, ends: Ends, members: Indices, starts: Array, paths: Paths, backwards: bool, round_: int
    ) -> Array:
        """Gives the last states, with what is dying out at zero."""
        problem, look, species = self.problem, self.look, self.problem.species
        late = paths.y[:, look.samples // 2 :]
        middle, end = late[:, 0], late[:, -1]
        held = paths.held_since[:, species]
        emptied = self._is_extinct(end) & np.isfinite(held).any(axis=1) & starts[:, species].any(axis=1)
        ends.note(members[emptied], Fate("extinction"), held[emptied].max(axis=1, initial=-np.inf))
        still = np.all(np.abs(late - end[:, None]) <= look.still * self.scale, axis=(1, 2))
        # A species on its way up from rarity is not at rest, however small it still is.
        slack = 1e-4 * look.still * self.scale * ~problem.is_species
        still &= np.all(np.abs(end) <= np.abs(middle) * (1 + 100 * look.still) + slack, axis=1)
        if len(self.points):
            still &= ~self._at_equilibria(ends, members, starts, late, still, backwards, round_)
        if not (round_ and len(resting := np.flatnonzero(still & (ends.which[members] < 0)))):
            return paths.last
        resting, last = resting[self._is_balanced(end[resting])], paths.last.copy()
        fading = problem.is_species & (end < middle) & (end < look.still * self.scale)
        last[resting] = np.where(fading | (np.abs(end) < 1e-4 * look.still * self.scale), 0, end)[resting]
        ends.note(members[resting[self._is_extinct(last[resting])]], Fate("extinction"))
        ends.note(members[resting], Fate("rest"))
        return last

    def _at_equilibria(
        self, ends: Ends, members: Indices, starts: Array, late: Array, still: Flags, backwards: bool, round_: int
    ) -> Flags:
        """Tells which runs are right beside one, whatever they do there."""
        sizes, names = np.where(self.points != 0, np.abs(self.points), self.scale), self.problem.model.states
        distances = np.array(
            [(np.abs(late[:, -1] - p) / s).max(axis=1) for p, s in zip(self.points, sizes, strict=True)]
        )
        nearest, least = distances.argmin(axis=0), distances.min(axis=0)
        alone = (distances < np.minimum(100 * least, 4 * self.look.near + 4 * least)).sum(axis=0) <= 1
        for i in np.unique(nearest[least < 1e-2]).tolist():
            own, equilibrium, point = (
                np.flatnonzero((nearest == i) & (least < 1e-2)),
                self.equilibria[i],
                self.points[i],
            )
            gaps = (np.abs(late[own] - point) / sizes[i]).max(axis=2)
            before, after = (half.max(axis=1) for half in np.array_split(gaps, 2, axis=1))
            closing = (after <= before) | (after < 10 * self.look.still)
            if backwards:
                attracts = bool(equilibrium.eigenvalues) and min(z.real for z in equilibrium.eigenvalues) > 0
            else:
                attracts = equilibrium.stability in ("stable", "semistable")
            # Without a linear term the approach is slow.
            near = self.look.near if equilibrium.kind != "degenerate" else 1e-2
            # On a face that it cannot leave, a run may well end at a saddle.
            on_face = (late[own, -1][:, point == 0] == 0).all(axis=1)
            stuck = still[own] & (least[own] < 10 * self.look.still) & (round_ >= np.where(on_face, 1, 2))
            able = [names.index(name) for v in equilibrium.invaders if v.can_invade for name in v.states]
            stuck &= ~starts[own][:, able].any(axis=1)
            there = (attracts & alone[own] & closing & (least[own] < near)) | stuck
            ends.note(members[own[there]], Fate("extinction" if self._is_extinct(point) else "equilibrium", i))
        return least < 100 * self.look.still

    def _is_balanced(self, y: Array) -> Flags:
        """Whether a small move could bring each rate to zero. A state that merely changes slowly is not at rest."""
        rates, reach = self.problem.rhs(y.T).T, np.zeros(y.shape)
        share = max(_BALANCED, self.look.still)
        for move in np.random.default_rng(0).uniform(0, 2 * share, (3, self.problem.size)):
            reach = np.fmax(reach, np.abs(self.problem.rhs((y + move * np.maximum(self.scale, np.abs(y))).T).T - rates))
        held = self.problem.is_species & (y <= 0) & (rates < 0)
        return ~np.any(~held & (np.abs(rates) > reach), axis=1)

    def _in_motion(
        self, ends: Ends, members: Indices, starts: Array, paths: Paths, times: Array, backwards: bool, budget: Budget
    ) -> None:
        going = np.flatnonzero(ends.which[members] < 0)
        if not (self.search or self.is_delayed):
            for index in (i for i, cycle in enumerate(self.cycles.found) if cycle.stability == "stable"):
                ends.note(members[going[self.cycles.holds(index, paths.y[going, -2:])]], Fate("cycle", index))
            return
        for k in going:
            # A stiff run may be out of steps after many turns of its cycle.
            path = paths.y[k][np.isfinite(paths.y[k]).all(axis=1)]
            if paths.status[k] in _ENDINGS or len(path) <= len(times) / 8:
                continue
            duration = times[len(path) - 1] - times[0]
            if self.is_delayed:
                fate = oscillation(self.problem, path, duration)
            else:
                fate = None if budget.spent else self.cycles.reached(path, duration, backwards, starts[k], budget)
            if fate:
                ends.note(members[[k]], fate)
