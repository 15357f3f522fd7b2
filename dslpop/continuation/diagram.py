"""The whole diagram in one parameter, as the list of its steps."""

import math
from collections.abc import Callable
from dataclasses import replace
from itertools import count, pairwise
from typing import Any

import numpy as np

from dslpop.analysis.attractors import MOST_STATES_FOR_CYCLES
from dslpop.analysis.budget import Budget
from dslpop.continuation import regime
from dslpop.continuation.branches import Branches, distinct_places, inside
from dslpop.continuation.crossings import Crossing, lyapunov
from dslpop.continuation.cycle_branches import CycleBranches
from dslpop.continuation.family import Axis, Family
from dslpop.continuation.results import Diagram, Interval, SpecialPoint
from dslpop.language.diagnostics import SpecError
from dslpop.model.model import Model

Progress = Callable[[int, int | None], None]
_CYCLE_SECONDS = 40.0
_ROUNDS = 3  # of looking for cycles in the intervals that the last round's special points made
_MOST_EXPLORED = 24


def bifurcate(
    model: Model,
    parameter: str,
    range: tuple[float, float] | None = None,
    *,
    cycles: bool = True,
    progress: Progress | None = None,
) -> Diagram:
    """Every feasible branch and special point as the parameter goes through the range, by default its declared one.

    Without `cycles`, only equilibria are followed. `progress(steps, None)` is called now and then.
    """
    axis, steps = Axis.of(model, parameter, range), count(1)

    def tick() -> None:
        if progress:
            progress(next(steps), None)

    family = Family(model, [axis])
    branches = Branches(family, tick)
    crossings = branches.crossings()
    points = [_point(axis, crossing) for crossing in crossings if crossing.type]
    periodic = CycleBranches(family, crossings, Budget(_CYCLE_SECONDS), tick)
    notes = []
    if cycles and len(model.states) > MOST_STATES_FOR_CYCLES:
        cycles = False
        notes.append(f"Cycles were not followed: that is for {MOST_STATES_FOR_CYCLES} states at most.")
    for crossing, point in zip([c for c in crossings if c.type], points, strict=True):
        if cycles and point.type == "hopf" and point.criticality != "degenerate":
            periodic.from_hopf(crossing)
    intervals = _intervals(branches, periodic if cycles else None, tick)
    if any(sample.continua for sample in branches.samples) or branches.unfollowed:
        notes.append("Some equilibria are not isolated, or are degenerate all along; they are on no branch.")
    return Diagram(
        title=model.title,
        states=model.states,
        parameters=dict(model.parameters),
        parameter=axis.name,
        range=(axis.low, axis.high),
        logarithmic=axis.logarithmic,
        branches=(*branches.described(), *periodic.described()),
        points=tuple(sorted(points + periodic.points(), key=lambda point: point.value)),
        intervals=tuple(intervals),
        method=_method(branches, cycles),
        notes=(*notes, *periodic.notes),
        model=model,
    )


def _point(axis: Axis, crossing: Crossing) -> SpecialPoint:
    face, kind = crossing.face, crossing.type or "fold"
    state = dict(zip(face.family.model.states, face.state(crossing.place.u).tolist(), strict=True))
    value = float(axis.value(crossing.place.u[-1]))
    value *= axis.logarithmic or abs(value) > 1e-13 * (axis.high - axis.low)
    point = SpecialPoint(kind, value, state, face.meaning)
    if kind != "hopf":
        return point
    coefficient, clear = lyapunov(crossing) or (None, False)
    criticality: Any = (
        "degenerate" if not (clear and coefficient) else "supercritical" if coefficient < 0 else "subcritical"
    )
    return replace(
        point, period=2 * math.pi / abs(crossing.eigenvalue.imag), criticality=criticality, lyapunov=coefficient
    )


def _intervals(branches: Branches, periodic: CycleBranches | None, tick: Callable[[], None]) -> list[Interval]:
    family = branches.family
    seen: dict[float, Any] = {}  # by place: the equilibria there, and the fates that are neither those nor cycles

    def look(low: float, high: float, exploring: bool) -> bool:
        if any(low < q < high and (others is not None or not exploring) for q, (_, others) in seen.items()):
            return False
        try:
            sample = branches.sample(q := inside(low, high))
        except SpecError:
            return False
        equilibria = regime.equilibria_of(family, sample, branches.scale)
        orbits, others = regime.explore(sample, equilibria) if exploring else ([], None)
        seen[q] = equilibria, others
        tick()
        return bool(periodic and sum(periodic.through(orbit, q) for orbit in orbits))

    def edges() -> list[float]:
        return distinct_places(branches.boundaries() + (periodic.places() if periodic else []))

    for _ in range(_ROUNDS if periodic else 0):
        widest = sorted(pairwise(edges()), key=lambda pair: pair[0] - pair[1])[:_MOST_EXPLORED]
        if not sum(look(low, high, exploring=True) for low, high in widest):
            break
    found: list[Interval] = []
    (axis,) = family.axes
    for low, high in pairwise(edges()):
        look(low, high, exploring=False)
        attractors, description = (), "the model is undefined"
        for q in sorted((q for q in seen if low < q < high), key=lambda q: seen[q][1] is not None):
            attractors, description = regime.summary(
                seen[q][0], periodic.stable_at(inside(low, high)) if periodic else [], seen[q][1] or []
            )
        if not periodic:
            description = description.replace(", and no stable cycle was found", "")
        ends = [
            float(
                np.round(axis.value(q), 14) if not axis.logarithmic and axis.high - axis.low > 1e-3 else axis.value(q)
            )
            for q in (low, high)
        ]
        start = found.pop().low if found and found[-1].description == description else ends[0]
        found.append(Interval(start, ends[1], attractors, description))
    return found


def _method(branches: Branches, cycles: bool) -> str:
    count = len(branches.samples)
    if branches.exact and all(sample.complete for sample in branches.samples):
        text = "Branches start from all equilibria, found exactly between each two values at which their number can change."
    else:
        how = (
            "found exactly" if all(sample.complete for sample in branches.samples) else "that a numerical search found"
        )
        text = f"Branches start from the equilibria {how} at {count} values; one that lives between two of those may be missing."
    if cycles:
        return text + " Cycles start from Hopf points and from runs in each interval; there may be others."
    return text + " Cycles were not followed."
