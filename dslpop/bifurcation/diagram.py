"""The whole diagram in one parameter, as the list of its steps."""

import logging
from collections.abc import Callable
from dataclasses import replace
from itertools import count

import numpy as np

from dslpop.analysis.long_run.cycles import MOST_STATES_FOR_CYCLES
from dslpop.analysis.maps.past import Settled, settled
from dslpop.bifurcation.cycles.branches import CycleBranches
from dslpop.bifurcation.cycles.described import Described
from dslpop.bifurcation.cycles.following import Reach
from dslpop.bifurcation.equilibria import criticality, seeds
from dslpop.bifurcation.equilibria.branches import Branches
from dslpop.bifurcation.equilibria.crossings import Crossing
from dslpop.bifurcation.family import Axis, Family
from dslpop.bifurcation.intervals import Intervals
from dslpop.bifurcation.results import Diagram, SpecialPoint
from dslpop.bifurcation.turns.diagram import diagram as of_a_map
from dslpop.language.diagnostics import bad_request
from dslpop.model.kind import Dynamic
from dslpop.model.model import Model
from dslpop.numerics.budget import Budget
from dslpop.steps import timed

Progress = Callable[[int, int | None], None]
_log = logging.getLogger(__name__)
_BRANCH_SECONDS, _CYCLE_SECONDS = 60.0, 40.0


@np.errstate(all="ignore")  # trial steps overflow; each result is checked where it is used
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

    if after := settled(model) if model.system.kind & (Dynamic.EVENTS | Dynamic.FORCED) else None:
        return _afterwards(model, after, axis, cycles, progress)
    family = Family(model, [axis])
    if family.middle.kind & ~Dynamic.DELAYED:
        return of_a_map(family, cycles, tick)
    with timed(_log, "the critical values"):
        critical = seeds.critical_values(family)
    if (finer := axis.resolving([model.parameters[axis.name] or 1.0, *(critical or [])])) != axis:
        axis, family = finer, Family(model, [finer])
    with timed(_log, "the branches of equilibria"):
        branches = Branches(family, critical, tick, Budget(_BRANCH_SECONDS))
    crossings = branches.crossings()
    special = [(crossing, point) for crossing in crossings if (point := _point(axis, crossing))]
    periodic = CycleBranches(family, crossings, Budget(_CYCLE_SECONDS), tick, Reach())
    notes = _notes(branches, special)
    runs = cycles
    if cycles and (why := why_no_cycles(family)):
        cycles = False
        notes.append(why)
    for crossing, point in special:
        if cycles and point.type == "hopf" and point.criticality != "degenerate":
            with timed(_log, f"the cycles from the Hopf point at {point.value:.6g}"):
                periodic.from_hopf(crossing)
    with timed(_log, "the cycles that branch off others"):
        periodic.switch()
    with timed(_log, "what attracts in each interval"):
        summaries = Intervals(branches, periodic if cycles else None, runs, tick)
        intervals = summaries.described()
    found = Described(periodic)
    points = [point for _, point in special] + found.points()
    return Diagram(
        title=model.title,
        states=model.states,
        parameters=dict(model.parameters),
        parameter=axis.name,
        range=(axis.low, axis.high),
        logarithmic=axis.logarithmic,
        branches=(*branches.described(), *found.branches()),
        points=tuple(sorted(points, key=lambda point: point.value)),
        intervals=tuple(intervals),
        method=_method(branches, cycles),
        notes=(*notes, *found.notes, *summaries.notes),
        model=model,
    )


def _afterwards(model: Model, after: Settled, axis: Axis, cycles: bool, progress: Progress | None) -> Diagram:
    if not after.is_general or Family(after.model, [axis]).weights:
        raise bad_request(
            "what this model is like after its events depends on the run up to them, so it has no diagram",
            "remove them, and give the values that they leave",
        )
    found = bifurcate(after.model, axis.name, (axis.low, axis.high), cycles=cycles, progress=progress)
    note = f"This is the model as it stands from t = {after.time:.6g} on, when all that happens only once is over."
    note += f" `{axis.name}` is its value then." * (axis.name in model.system.changed)
    return replace(found, model=model, notes=(note, *found.notes))


def why_no_cycles(family: Family) -> str | None:
    if Dynamic.DELAYED in family.middle.kind:
        return "With a fixed delay, cycles are not followed from the Hopf points; runs show them."
    if len(family.model.states) > MOST_STATES_FOR_CYCLES:
        return f"Cycles were not followed: that is for {MOST_STATES_FOR_CYCLES} states at most."
    return None


def _point(axis: Axis, crossing: Crossing) -> SpecialPoint | None:
    if not crossing.type:
        return None
    face = crossing.face
    state = dict(zip(face.family.model.states, crossing.state.tolist(), strict=True))
    point = SpecialPoint(crossing.type, axis.reported(crossing.q), state, face.meaning)
    if point.type != "hopf":
        return point
    point = replace(point, period=float(crossing.period), criticality="degenerate")
    if crossing.degenerate:
        return point
    coefficient, is_clear = criticality.lyapunov(face, crossing.place.u, abs(crossing.eigenvalue.imag))
    if coefficient and is_clear:
        return replace(point, lyapunov=coefficient, criticality="supercritical" if coefficient < 0 else "subcritical")
    # At an end of the range this is a center, as when a damping is zero.
    return replace(point, lyapunov=coefficient) if 0 < crossing.q < 1 else None


def _notes(branches: Branches, special: list[tuple[Crossing, SpecialPoint]]) -> list[str]:
    notes = [
        f"At {point.value:.6g} a whole line of equilibria meets the branch, so the point is not a generic one."
        for crossing, point in special
        if crossing.degenerate and point.type != "hopf"
    ]
    notes += [
        f"At {point.value:.6g} branches meet in a way that is undecided: the rates are not smooth there, "
        "or several eigenvalues are zero."
        for _, point in special
        if point.type == "branch_point"
    ]
    if branches.sample.window:
        notes.append("The equilibria form an endless row. Only those near the initial state are shown.")
    if branches.is_cut_short:
        notes.append("The budget for equilibria ran out, so branches and special points may be missing.")
    if any(sample.continua for sample in branches.samples) or branches.unfollowed:
        notes.append("Some equilibria are not isolated, or are degenerate all along; they are on no branch.")
    if not branches.family.middle.is_smooth:
        notes.append("The rates have corners or jumps. A change of stability at one is not listed as a special point.")
    return list(dict.fromkeys(notes))


def _method(branches: Branches, cycles: bool) -> str:
    complete = all(sample.complete for sample in branches.samples)
    if branches.exact and complete and not branches.is_cut_short:
        start = "all equilibria, found exactly between each two values at which their number can change"
    else:
        how = "found exactly" if complete else "that a numerical search found"
        start = f"the equilibria {how} at {len(branches.samples)} values; one that lives between two may be missing"
    if cycles:
        return f"Branches start from {start}. Cycles start from Hopf points, other cycles and runs; there may be more."
    return f"Branches start from {start}. Cycles were not followed."
