"""The long run as one result: cycles, attractors, the fate of the initial state, and what divides them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from dslpop.analysis.long_run.fates import Fates
from dslpop.analysis.long_run.outcomes import Outcomes
from dslpop.analysis.long_run.separatrices import dividers, jumps_between, stable_manifold
from dslpop.analysis.problem import Problem
from dslpop.analysis.results import Cycle, Equilibrium, Fate, Separatrix, Threshold
from dslpop.analysis.structure.levels import confined
from dslpop.numerics.arrays import Array
from dslpop.numerics.budget import Budget

SECONDS = 3.0  # for the initial state, for the other runs, and for the second looks at those
_AROUND = 10 ** np.linspace(-2.5, 0.6, 8)  # distances from an equilibrium that may have cycles about it
_SCATTERED, _FEW = 16, 6  # starts; the second where runs are costly
_MOST_CENTRES = 6
_MOST_CONFIRMED = 4  # states of rest, beyond which they lie on a continuum and are one attractor


@dataclass(frozen=True)
class LongRun:
    """`attractors` names `outcomes`, among which is the fate if it is known."""

    cycles: tuple[Cycle, ...]
    starts: int  # of the search for cycles
    fate: Fate | None
    attractors: tuple[str, ...]
    outcomes: tuple[Fate, ...]
    unsettled: int
    thresholds: tuple[Threshold, ...]
    separatrices: tuple[Separatrix, ...]
    finished: bool


class Tally:
    """The distinct fates of many runs. A claim that nothing proves gets a second look, once."""

    def __init__(self, judge: Fates, known: Sequence[Fate], budget: Budget) -> None:
        self._judge, self._budget = judge, budget
        self.distinct = [fate for fate in known if fate.outcome != "none"]
        self.distinct += [judge.at(i) for i, e in enumerate(judge.equilibria) if e.stability == "stable" and e.in_range]
        self.distinct += [Fate("cycle", i) for i, cycle in enumerate(judge.cycles.found) if cycle.stability == "stable"]
        self._judged = [(fate, fate) for fate in self.distinct]  # each claim, and what became of it

    def shared(self, start: Array, claim: Fate) -> Fate:
        judge, distinct, budget = self._judge, self.distinct, self._budget
        if known := next((fate for other, fate in self._judged if judge.are_alike(other, claim)), None):
            return known
        is_one_of_many = claim.outcome == "rest" and sum(x.outcome == "rest" for x in distinct) >= _MOST_CONFIRMED
        fate = claim if is_one_of_many else Fate("none") if budget.spent else judge.confirmed(start, claim, budget)
        if fate.outcome != "none":
            fate = next((other for other in distinct if judge.are_alike(other, fate)), fate)
            distinct.extend([] if fate in distinct else [fate])
            self._judged.append((claim, fate))
        return fate


@np.errstate(all="ignore")  # runs overflow, and are then judged as such
def long_run(
    problem: Problem, equilibria: Sequence[Equilibrium], complete: bool, look_for_cycles: bool, whole: Budget
) -> LongRun:
    """`complete` says that there are no other equilibria."""
    judge = Fates(
        problem, equilibria, look_for_cycles or any(e.kind == "center" for e in equilibria), complete=complete
    )
    own = [] if problem.start is None else [_own_fate(judge, problem.start, complete, whole)]
    budget, searches = whole.part(SECONDS), look_for_cycles and judge.search
    starts = starts_for(judge, around=searches)
    tried, sides = runs_from(judge, starts, budget, backwards=searches)
    finished, budget = not budget.spent, whole.part(SECONDS)
    tally = Tally(judge, own, budget)
    shared, distinct = tally.shared, tally.distinct
    tried = [(start, shared(start, fate)) for start, fate in tried]
    cycles, renumbered = _kept_cycles(judge, distinct)
    names = Outcomes(problem.model, equilibria, cycles, [fate for fate in distinct if fate.index is None])

    def name(fate: Fate) -> str:
        return names.name(renumbered(fate))

    thresholds, separatrices = [], []
    for i, direction, beside, fates in sides:
        first, second = (shared(*pair) for pair in zip(beside, fates, strict=True))
        if name(first) != name(second) and "none" not in (first.outcome, second.outcome):
            if problem.size == 1:
                thresholds.append(Threshold(float(judge.runs.points[i, 0]), name(first), name(second)))
            elif len(points := stable_manifold(judge, i, direction)) > 1:
                separatrices.append(Separatrix(i, (name(first), name(second)), tuple(map(tuple, points.tolist()))))
    if problem.size == 1 and not problem.kind and not problem.is_smooth:
        thresholds += [
            Threshold(x, name(a), name(b)) for x, a, b in jumps_between(judge, tried, budget) if name(a) != name(b)
        ]
    outcomes = {name(fate): renumbered(fate) for fate in distinct}
    return LongRun(
        cycles=cycles,
        starts=len(starts) if searches else 0,
        fate=names.described(renumbered(own[0])) if own else None,
        attractors=tuple(outcomes),
        outcomes=tuple(outcomes.values()),
        unsettled=sum(fate.outcome == "none" for fate in (*own, *(fate for _, fate in tried))),
        thresholds=tuple(sorted(thresholds, key=lambda threshold: threshold.value)),
        separatrices=tuple(separatrices),
        finished=finished,
    )


def _own_fate(judge: Fates, start: Array, complete: bool, whole: Budget) -> Fate:
    """A start may lie on a set that the equations keep to, and rounding would not."""
    problem, own = confined(judge.problem), judge
    if any(len(total.weights) > 1 or total.value != 0 for total in problem.totals) and problem is not judge.problem:
        own = Fates(problem, judge.equilibria, judge.search, complete=complete)
    fate = own.confirmed(start, own.in_full(start[None], whole.part(SECONDS))[0], whole.part(SECONDS))
    if own is judge or fate.outcome != "cycle" or fate.index is None:
        return fate
    cycle = own.cycles.found[fate.index]
    found = judge.cycles.through(cycle.orbit[:, 0], cycle.period, whole)
    return found if isinstance(found, Fate) else Fate("oscillation", time=cycle.period, min=cycle.min, max=cycle.max)


def _kept_cycles(judge: Fates, ends: list[Fate]) -> tuple[tuple[Cycle, ...], Callable[[Fate], Fate]]:
    """In order, with what gives a fate its place among them.

    Beyond the plane, the unstable cycles that runs happen to pass are an arbitrary few, of infinitely many in chaos.
    """
    found, planar = judge.cycles.found, judge.problem.size - len(judge.problem.totals) == 2
    reached = [fate.index for fate in ends if fate.outcome == "cycle"]
    kept = [i for i, cycle in enumerate(found) if planar or cycle.stability != "unstable" or i in reached]
    order = sorted(kept, key=lambda i: tuple(found[i].max.values()))

    def renumbered(fate: Fate) -> Fate:
        return replace(fate, index=order.index(fate.index)) if fate.outcome == "cycle" and fate.index in order else fate

    return tuple(found[i] for i in order), renumbered


@np.errstate(all="ignore")
def explore(judge: Fates, starts: Array, budget: Budget, backwards: bool = True) -> list[Fate]:
    """The fates of these starts. The cycles that they show are kept in `judge`."""
    found = judge.in_full(starts, budget) if len(starts) else []
    if found and backwards and judge.problem.size - len(judge.problem.totals) == 2:
        judge.of(starts, budget, backwards=True)  # in the plane, reversing time makes unstable cycles attract
    return found


def runs_from(
    judge: Fates, starts: Array, budget: Budget, backwards: bool
) -> tuple[list[tuple[Array, Fate]], list[tuple[int, Array, Array, list[Fate]]]]:
    """Starts with their fates: these, and those on both sides of each saddle. The latter also as from `dividers`."""
    problem = judge.problem
    tried = list(zip(starts, explore(judge, starts, budget, backwards), strict=True))
    # A start that lacks a species only finds the cycles of its face. Where that species invades, nothing attracts.
    tried = [(y, fate) for y, fate in tried if y[problem.species].all() or not judge.is_unstable(fate)]
    sides = [] if problem.kind else list(dividers(judge, budget))
    return tried + [pair for _, _, beside, fates in sides for pair in zip(beside, fates, strict=True)], sides


def starts_for(judge: Fates, around: bool = True) -> Array:
    """Scattered, and `around` the equilibria that the flow may turn about; on the totals, in range, inside walls."""
    problem, runs, random = judge.problem, judge.runs, np.random.default_rng(0)
    signed = np.array([state.kind == "var" for state in problem.model.system.states])

    def turns(e: Equilibrium) -> bool:
        inside = all(e.state[name] for name in problem.model.species)
        return (problem.size == 2 and inside and e.kind != "saddle") or any(z.imag for z in e.eigenvalues)

    centres = [i for i, e in enumerate(judge.equilibria) if around and e.in_range and turns(e)]
    found = []
    for y in runs.points[sorted(centres, key=lambda i: -np.count_nonzero(runs.points[i]))[:_MOST_CENTRES]]:
        ray = random.normal(size=problem.size)
        ray = np.outer(np.r_[_AROUND, -_AROUND[4:]], ray / np.abs(ray).max())
        found.append(np.where(signed, y + ray * np.maximum(np.abs(y), runs.scale), y * np.exp(ray)))
    spread = random.uniform(-1, 1, (_FEW if problem.kind or problem.size > 64 else _SCATTERED, problem.size))
    scattered, (low, high) = runs.scale * np.where(signed, 2 * spread, 10 ** (1.2 * spread - 0.8)), problem.bounds
    with np.errstate(invalid="ignore"):
        low = np.where(signed, low, np.fmax(low, 0))
        scattered = np.where(
            (scattered > low) & (scattered < high) | np.isinf(high), scattered, low + (high - low) * (spread + 1) / 2
        )
    for row in runs.walls.matrix:  # those beyond a wall are mirrored in it
        scattered = np.where(row > 0, scattered / np.maximum(scattered @ row, 1)[:, None] ** 2, scattered)
    starts = runs.on_totals(np.vstack([*found, scattered]))
    starts = starts[np.isfinite(problem.rhs(starts.T)).all(axis=0)]
    return starts[problem.is_in_range(starts) & (runs.walls.gaps(starts) > 0).all(axis=1)]
