"""The long run of a map: the fate of its initial state, its cycles, and what else attracts."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from dslpop.analysis.long_run.outcomes import Outcomes
from dslpop.analysis.long_run.survey import LongRun
from dslpop.analysis.maps.fates import MapFates
from dslpop.analysis.maps.map import Map
from dslpop.analysis.maps.orbits import gaps, refined
from dslpop.analysis.results import Analysis, Fate
from dslpop.engine.batch import run_batch
from dslpop.engine.options import Options
from dslpop.numerics.arrays import Array, Indices
from dslpop.numerics.budget import Budget

SECONDS = 8.0
_SCATTERED = {True: 40, False: 14}  # for steps, and for seasons
_MOST_FOR_FACES = 5  # species
_NUDGE = 1e-10
_GLANCE = 1500  # steps


def starts_for(judge: MapFates, count: int) -> Array:
    """Scattered, on the totals and in range; and not so large that a species is gone at once."""
    problem, random = judge.problem, np.random.default_rng(0)
    signed, (low, high) = ~problem.is_nonnegative, problem.bounds
    spread = random.uniform(-1, 1, (count, problem.size))
    starts = judge.scale * np.where(signed, 1.5 * spread, 10 ** (np.minimum(spread, 2 * spread) * 0.7 - 0.3))
    low = np.where(signed, low, np.fmax(low, 0))
    inside = ((starts > low) & (starts < high)) | np.isinf(high)
    starts = on_totals(judge, np.where(inside, starts, low + (high - low) * (spread + 1) / 2))
    if judge.map.is_step and len(starts):  # one beyond all that is known may lie where the model means nothing
        is_held = np.isfinite(judge.map.iterate(starts, 5000, 1).held_since).any(axis=1)
        starts = starts[~is_held | (starts <= judge.scale).all(axis=1)]
    if not len(starts):
        return starts
    first = judge.map.iterate(starts, 1, 1)
    return starts[(first.status == "ok") & np.isnan(first.held_since).all(axis=1) & problem.is_in_range(starts)]


def on_totals(judge: MapFates, starts: Array) -> Array:
    weights, totals = judge.problem.total_matrix
    for _ in range(20 if len(weights) else 0):  # each state takes a share by its size, so that none turns negative
        pulls = weights * np.abs(starts)[:, None, :]
        starts = starts + np.einsum(
            "kw,kwn->kn", (np.linalg.pinv(pulls @ weights.T) @ (totals - starts @ weights.T)[..., None])[..., 0], pulls
        )
    return starts[(starts[:, judge.problem.species] >= 0).all(axis=1)]


def on_faces(judge: MapFates, start: Array) -> Array:
    """The start without some of its species."""
    species = judge.problem.species if len(judge.problem.species) <= _MOST_FOR_FACES else []
    absent = [list(own) for count in range(1, len(species)) for own in combinations(species, count)]
    starts = np.array([np.where(np.isin(np.arange(len(start)), own), 0, start) for own in absent]).reshape(
        -1, len(start)
    )
    if not len(starts):
        return starts
    later = judge.map.iterate(starts := on_totals(judge, starts), 3, 3).y
    return starts[((later == 0) | (starts[:, None] != 0)).all(axis=(1, 2))]


def own_fate(judge: MapFates, budget: Budget) -> Fate | None:
    """After a second look, from right beside the start and at a tighter tolerance."""
    problem, turn = judge.problem, judge.map
    if problem.start is None:
        return None
    # Events at the very start belong to no turn.
    times, system = np.array([problem.model.time[0], turn.section]), problem.model.system
    batch = run_batch(system, problem.start[None], turn.parameters, times, Options(rtol=1e-11), lanes=False)
    if not batch.all_ok:
        return Fate("none", reason="the run fails before its seasons have all begun")
    start, parameters = batch.last[:, : problem.size], turn.parameters.copy()
    parameters[[p.name in system.changed for p in system.parameters]] = batch.last[0, problem.size :]
    (fate,) = judge.of(start, budget, parameters)
    if fate.outcome == "none" or fate.reason == "it lands exactly on it":
        return fate
    beside = on_totals(judge, start * (1 + _NUDGE * np.outer([1, -1], np.linspace(1, 2, problem.size))))
    for other in judge.of(beside, budget, parameters, rtol=1e-11):
        if not are_alike(fate, other) and not (other.outcome == "none" and fate.index is not None and not other.reason):
            reason = f"starts that differ by {_NUDGE:g} of it end in different ways, so rounding decides"
            return Fate("none", reason="a second look did not settle" if other.outcome == "none" else reason)
        fate = fate if other.time == fate.time or fate.outcome != "extinction" else replace(fate, time=None)
    return fate


def are_alike(one: Fate, other: Fate) -> bool:
    if one.outcome == other.outcome == "rest" and one.state and other.state:
        return bool(np.allclose([*one.state.values()], [*other.state.values()], rtol=1e-4, atol=0))
    if one.outcome == other.outcome == "extinction":
        return len({one.index, other.index} - {None}) < 2
    return (one.outcome, one.index, one.min) == (other.outcome, other.index, other.min)


def _add_unstable(judge: MapFates, fates: Sequence[Fate], seeds: Array, budget: Budget) -> None:
    """Solutions with the period of the seasons that no run shows, as the yearly one inside a cycle of two years."""
    relative = judge.problem.is_nonnegative
    clouds = [orbit.points for orbit in judge.orbits if len(orbit.points) > 1]
    clouds += [np.array([[*fate.min.values()], [*fate.max.values()]]) for fate in fates if fate.min and fate.max]
    centres = [np.where(relative, np.exp(np.log(own).mean(axis=0)), own.mean(axis=0)) for own in clouds]
    if len({(fate.outcome, fate.index) for fate in fates}) > 1:  # a threshold may lie below an attractor
        centres += [orbit.points[0] * share for orbit in judge.orbits[:2] for share in (0.6, 0.3, 0.1, 0.02)]
    for seed in (*centres, *seeds):
        orbit = None if budget.spent else refined(judge.map, seed, 1, judge.map.parameters, judge.scale)
        if orbit and not orbit.is_constant and judge.problem.is_in_range(orbit.points[0]):
            judge.kept(orbit)


@np.errstate(all="ignore")
def long_run(judge: MapFates, seeds: Array, whole: Budget) -> LongRun:
    """`seeds` are states near which a periodic solution may lie."""
    problem, own = judge.problem, own_fate(judge, whole.part(SECONDS))
    budget, starts = whole.part(SECONDS), starts_for(judge, _SCATTERED[judge.map.is_step])
    faces = on_faces(judge, starts[0]) if len(starts) else starts
    found = judge.of(np.vstack([starts, faces]), budget) if len(starts) else []
    tried = [fate for fate in found[: len(starts)] if not judge.is_unstable(fate)]
    if not judge.map.is_step:
        _add_unstable(judge, list({id(fate): fate for fate in found}.values()), seeds, budget)
    known = [judge.at(i) for i, e in enumerate(judge.equilibria) if e.stability == "stable" and e.in_range]
    known += [Fate("cycle", i) for i, orbit in enumerate(judge.orbits) if orbit.stability == "stable"]
    distinct: list[Fate] = []
    for fate in ([own] if own else []) + known + tried:
        if fate.outcome != "none" and not any(are_alike(fate, other) for other in distinct):
            distinct.append(fate)
    # Of a family of neutral cycles, each run has its own, and one stands for all.
    neutral = [
        f.index for f in distinct if f.outcome == "cycle" and judge.orbits[f.index or 0].stability == "undecided"
    ]
    distinct = [fate for fate in distinct if fate.outcome != "cycle" or fate.index not in neutral[1:]]
    listed = [i for i, orbit in enumerate(judge.orbits) if orbit.stability != "undecided" or i in neutral[:1]]
    listed.sort(key=lambda i: (len(judge.orbits[i].points), tuple(judge.orbits[i].points.max(axis=0))))
    cycles = tuple(judge.orbits[i].cycle for i in listed)

    def renumbered(fate: Fate) -> Fate:
        return replace(fate, index=listed.index(fate.index or 0)) if fate.outcome == "cycle" else fate

    names = Outcomes(problem.model, judge.equilibria, cycles, [fate for fate in distinct if fate.index is None])
    outcomes = {names.name(fate): fate for fate in map(renumbered, distinct)}
    return LongRun(
        cycles=cycles,
        starts=len(starts) + len(faces),
        fate=own and names.described(renumbered(own)),
        attractors=tuple(outcomes),
        outcomes=tuple(outcomes.values()),
        unsettled=sum(fate.outcome == "none" for fate in (*filter(None, [own]), *tried)),
        thresholds=(),
        separatrices=(),
        finished=not budget.spent,
    )


@np.errstate(all="ignore")
def sorted_by_end(turn: Map, report: Analysis, starts: Array) -> Indices:
    """For very many starts: the index among the report's outcomes. Then follow an escape, and one that is unknown."""
    count, found = len(report.outcomes), turn.iterate(starts, _GLANCE, 1)
    scale, last = MapFates(turn, report.equilibria).scale, found.last
    escapes = [k for k, fate in enumerate(report.outcomes) if fate.outcome in ("unbounded", "blow-up")]
    which = np.where(found.status == "blow-up", [*escapes, count][0], count + 1)
    # Points first, since one may lie within the range of what keeps moving.
    for k, fate in sorted(enumerate(report.outcomes), key=lambda pair: pair[1].min is not None):
        if fate.min and fate.max:
            low, high = (np.array([*end.values()]) for end in (fate.min, fate.max))
            is_its = (np.abs(last - (low + high) / 2) <= 0.55 * (high - low) + 1e-9 * scale).all(axis=1)
        elif fate.outcome == "cycle" or fate.state or fate.index is not None:
            state = fate.state or (fate.outcome != "cycle" and report.equilibria[fate.index or 0].state)
            points = [np.array([*state.values()])] if state else np.asarray(report.cycles[fate.index or 0].orbit).T
            is_its = np.min([gaps(last, point, scale) for point in points], axis=0) < 1e-2
        else:
            is_its = ~last[:, turn.problem.species].any(axis=1) & (fate.outcome == "extinction")
        which = np.where((which > count) & is_its & (found.status == "ok"), k, which)
    return which
