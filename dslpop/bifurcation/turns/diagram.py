"""The whole diagram of a map in one parameter."""

import logging
from collections.abc import Callable, Iterator
from contextlib import suppress

import numpy as np

from dslpop.analysis.maps import report
from dslpop.analysis.maps.orbits import refined
from dslpop.bifurcation import boundaries
from dslpop.bifurcation.equilibria import seeds
from dslpop.bifurcation.equilibria.branches import distinct_places, inside
from dslpop.bifurcation.equilibria.tracing import SPENT
from dslpop.bifurcation.family import Family
from dslpop.bifurcation.results import Branch, Diagram, PointType, SpecialPoint
from dslpop.bifurcation.turns.branches import LONGEST_DOUBLED, LONGEST_FOUND, Branches, Followed
from dslpop.bifurcation.turns.family import Turns
from dslpop.bifurcation.turns.intervals import Intervals
from dslpop.bifurcation.turns.special import Special
from dslpop.bifurcation.turns.sweep import Sweep
from dslpop.language.diagnostics import SpecError
from dslpop.numerics.arrays import Array
from dslpop.numerics.budget import Budget
from dslpop.steps import timed

_log = logging.getLogger(__name__)
_BRANCH_SECONDS, _RUN_SECONDS = 60.0, 25.0
_SAMPLES = {True: 8, False: 3}  # for steps, and for seasons


def diagram(family: Family, cycles: bool, tick: Callable[[], None]) -> Diagram:
    turns = Turns(family)
    with timed(_log, "the states at rest"):
        guesses = dict(_guesses(turns))
    branches = Branches(turns, _scale(turns, guesses), cycles, Budget(_BRANCH_SECONDS), tick)
    intervals = Intervals(branches, cycles, runs := Budget(_RUN_SECONDS), tick)
    with timed(_log, "the branches"), runs.paused():
        for q, points in guesses.items():
            turn = turns.whole_at(q)
            for orbit in filter(None, (refined(turn, y, 1, turn.parameters, branches.scale) for y in points)):
                if orbit.stability != "undecided" or turns.is_step:
                    branches.add(orbit, q)
    for q in () if turns.is_step else guesses:
        intervals.look(q)
    with timed(_log, "the orbit diagram"), runs.paused():
        sweep = Sweep(turns, branches.scale) if cycles else None
        intervals.restless |= sweep.restless() if sweep else {}
        for orbit, q in sweep.cycles() if sweep else ():
            if orbit.stability == "stable":
                branches.add(orbit, q)
    with timed(_log, "what attracts in each interval"):
        described = intervals.described()
    axis, model = turns.axis, family.given
    followed = sorted(branches.followed, key=lambda branch: (not branch.is_constant, branch.middle.chart.count))
    return Diagram(
        title=model.title,
        states=model.states,
        parameters=dict(model.parameters),
        parameter=axis.name,
        range=(axis.low, axis.high),
        logarithmic=axis.logarithmic,
        branches=tuple(_branch(turns, branch) for branch in followed),
        points=tuple(_points(branches)),
        intervals=tuple(described),
        method=_method(turns, cycles),
        notes=tuple(dict.fromkeys(_notes(branches, intervals, runs))),
        model=model,
        visits=sweep.visits() if sweep else None,
    )


def _guesses(turns: Turns) -> Iterator[tuple[float, Array]]:
    """By place: the fixed points of a step, or the states that would be at rest if the seasons stood still."""
    critical = seeds.critical_values(turns.family) if turns.is_step else None
    edges = distinct_places([*np.linspace(0, 1, _SAMPLES[turns.is_step] + 1), *map(turns.axis.place, critical or [])])
    sampler = seeds.Sampler(turns.family)
    for q in map(inside, edges, edges[1:]):
        with suppress(SpecError):  # the model is undefined there
            if turns.is_step:
                yield q, sampler(q).points
                continue
            fields, others = report.at_rest(turns.whole_at(q), Budget(2, 0.1))
            yield q, np.vstack([*([*e.state.values()] for e in fields.get("equilibria", ())), others])


def _scale(turns: Turns, guesses: dict[float, Array]) -> Array:
    """The usual size of each state, which a branch that runs off to infinity must not set."""
    problem = turns.problem
    sizes = [np.abs(points).max(axis=0) for points in guesses.values() if points.any()]
    found = np.median(sizes, axis=0) if sizes else np.zeros(problem.size)
    found = np.maximum(found, 0 if problem.start is None else np.abs(problem.start))
    return np.where(found > 0, found, found.max() or 1.0)


def _branch(turns: Turns, branch: Followed) -> Branch:
    rows, names, count = branch.rows, turns.problem.model.states, branch.middle.chart.count
    orbits = [row.station.orbit for row in rows]
    low, high = (np.array([end(orbit.course, axis=1) for orbit in orbits]).T.tolist() for end in (np.min, np.max))
    return Branch(
        kind="equilibrium" if branch.is_constant else "cycle",
        meaning=branch.meaning,
        values=tuple(turns.axis.reported(row.station.q) for row in rows),
        min=dict(zip(names, map(tuple, low), strict=True)),
        max=dict(zip(names, map(tuple, low if branch.is_constant else high), strict=True)),
        stability=tuple(row.stability for row in rows),
        ends=branch.ends,
        periods=None if branch.is_constant else tuple(float(count * orbit.map.period) for orbit in orbits),
        multipliers=tuple(tuple((orbit.multipliers ** (count // len(orbit.points))).tolist()) for orbit in orbits),
    )


def _type(branches: Branches, branch: Followed, point: Special) -> PointType | None:
    match point.kind:
        case "period_doubling" | "torus":
            return point.kind
        case "fold":
            return "fold" if branch.is_constant else "cycle_fold"
        case "invasion" | "crossing" if not branch.is_constant:
            return "cycle_branch"
        case "crossing" if point not in branches.lines:
            side = branches.sides.get(point, 0)
            return "pitchfork" if side > 0 else "transcritical" if side < 0 else "branch_point"
        case "invasion" | "crossing":
            return "transcritical"
    return None


def _points(branches: Branches) -> list[SpecialPoint]:
    found, seen, named = list[SpecialPoint](), list[Special](), branches.turns.problem.named
    for branch in branches.followed:
        for point in branch.points:
            station, orbit = point.station, point.station.orbit
            twins = (x.station for x in seen if x.kind == point.kind and abs(x.station.q - station.q) < 1e-6)
            is_twin = any((np.abs(orbit.points - x.orbit.points[0]) < 1e-4 * orbit.scale).all(1).any() for x in twins)
            if is_twin or not (kind := _type(branches, branch, point)):
                continue
            seen.append(point)
            where = kind, branches.turns.axis.reported(station.q), named(orbit.points[0]), branch.meaning
            if branch.is_constant:
                found.append(SpecialPoint(*where))
            else:
                own = orbit.cycle
                found.append(SpecialPoint(*where, period=float(own.period), min=own.min, max=own.max))
    return sorted(found, key=lambda point: point.value)


def _method(turns: Turns, cycles: bool) -> str:
    start = "the fixed points at several values" if turns.is_step else "the states at rest, and runs at several values"
    if not cycles:
        return f"Branches start from {start}. Longer cycles were not followed."
    found, doubled = (most[turns.is_step] for most in (LONGEST_FOUND, LONGEST_DOUBLED))
    unit = "steps" if turns.is_step else "seasons"
    return (
        f"Branches start from {start}. Cycles are followed up to {doubled} {unit} from doublings, and up to {found} "
        "from runs; there may be more, and chaos has narrow windows of them."
    )


def _notes(branches: Branches, intervals: Intervals, runs: Budget) -> Iterator[str]:
    reported = branches.turns.axis.reported
    for point in branches.lines:
        yield f"At {reported(point.station.q):.6g} a whole line of orbits meets the branch, which is not generic."
    for branch in (branch for branch in branches.followed if not branch.is_constant):
        for point in (point for point in branch.points if point.invader is not None):
            name, value = branches.turns.problem.model.states[point.invader or 0], reported(point.station.q)
            yield f"{value:.6g} is the threshold for {name} to invade the cycle without it."
    unnamed = {p.station.q for branch in branches.followed for p in branch.points if p.kind == "other"}
    for q in sorted(q for q in unnamed if 1e-9 < q < 1 - 1e-9):
        yield f"At {reported(q):.6g} multipliers jump, or cross the unit circle together. That point has no type."
    yield from boundaries.notes(branches.turns.axis, intervals.estimated, runs.spent)
    if branches.is_cut_short or any(SPENT in branch.ends for branch in branches.followed):
        yield "The budget for branches ran out, so branches and special points may be missing."
    if branches.lacks_some:
        yield "Some orbits could not be followed: they are not isolated, or lie at a corner."
    if not branches.turns.problem.is_smooth and branches.turns.is_step:
        yield "The step has corners or jumps. A change at one is not listed as a special point."
