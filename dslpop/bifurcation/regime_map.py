"""The whole map in two parameters, as the list of its steps."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import count, product

import numpy as np

from dslpop.bifurcation.cycles import described
from dslpop.bifurcation.diagram import Progress, why_no_cycles
from dslpop.bifurcation.family import Axis, Family
from dslpop.bifurcation.maps.curves import Curves, Line
from dslpop.bifurcation.maps.regions import PIXELS, Regions
from dslpop.bifurcation.results import Curve, MapPoint, RegimeMap
from dslpop.language.diagnostics import SpecError, bad_request
from dslpop.model.model import Model
from dslpop.numerics.arrays import Array
from dslpop.steps import timed

_LINES = (0.0213, 0.2571, 0.4871, 0.7429, 0.9787)  # scanned in each direction for points of the curves
_CYCLE_LINES = (0.4871, 0.1213, 0.8787)
_ROUNDS = 3  # of looking at the regions, which may show a curve that was missed
_log = logging.getLogger(__name__)


@np.errstate(all="ignore")  # trial steps overflow; each result is checked where it is used
def regime_map(
    model: Model,
    ranges: Mapping[str, tuple[float, float] | None],
    *,
    cycles: bool = True,
    progress: Progress | None = None,
) -> RegimeMap:
    """The map over two parameters, each with its range or else None for the declared one.

    Without `cycles`, only equilibria are followed. `progress(steps, None)` is called now and then.
    """
    axes, steps = [Axis.of(model, name, bounds) for name, bounds in ranges.items()], count(1)
    if len({axis.name for axis in axes}) != 2 or len(axes) != 2:
        raise bad_request("a map takes two different parameters")

    def tick() -> None:
        if progress:
            progress(next(steps), None)

    family = Family(model, axes)
    curves, runs = Curves(family, tick), cycles
    notes = [why] if cycles and (why := why_no_cycles(family)) else []
    cycles = cycles and not notes
    for k, other in product(range(2), _LINES):
        # The model may be undefined all along a line.
        with suppress(SpecError), timed(_log, f"the equilibria at {axes[1 - k].reported(other):.4g}"):
            curves.scan(k, other)
    curves.from_points()
    if cycles:
        with timed(_log, "the curves of cycles"):
            _follow_cycles(curves)
    regions = Regions(curves, cycles, runs, tick)
    with timed(_log, "the regimes"):
        regions.look()
        for _ in range(_ROUNDS - 1):
            with regions.budget.paused():
                has_more = curves.extend()
            if has_more:
                regions.look()
        grid, regimes = regions.described()
    return RegimeMap(
        title=model.title,
        states=model.states,
        parameters=dict(model.parameters),
        varied=(axes[0].name, axes[1].name),
        ranges=tuple((axis.low, axis.high) for axis in axes),
        logarithmic=tuple(axis.logarithmic for axis in axes),
        curves=tuple(_curves(curves)),
        regimes=tuple(regimes),
        axes=tuple(tuple(axis.value((np.arange(PIXELS) + 0.5) / PIXELS).tolist()) for axis in axes),
        grid=tuple(map(tuple, grid.tolist())),
        method=_method(cycles, runs),
        model=model,
        points=tuple(_points(curves)),
        notes=(*notes, *_notes(curves, regions)),
    )


def _follow_cycles(curves: Curves) -> None:
    curves.begin_cycles()
    for lines in ((Line(k, other) for other in _CYCLE_LINES for k in range(2)), curves.wanted_lines()):
        for line in lines:
            with suppress(SpecError):
                curves.section(line)
            curves.extend()


def _values(axes: Sequence[Axis], q: Array) -> tuple[float, float]:
    return axes[0].reported(q[-2]), axes[1].reported(q[-1])


def _curves(curves: Curves) -> Iterator[Curve]:
    axes, model = curves.family.axes, curves.family.model
    for own in curves.steady:
        points = tuple(_values(axes, place.u) for place in own.places)
        yield Curve(own.type, own.critical.face.meaning, points, tuple(own.criticality) if own.criticality else None)
    for curve in curves.cyclic:
        yield Curve(curve.type, described.meaning(model, curve.orbit), tuple(_values(axes, q) for q in curve.line))


def _points(curves: Curves) -> Iterator[MapPoint]:
    axes, states = curves.family.axes, curves.family.model.states
    for point in sorted(curves.points, key=lambda point: (point.type, point.u[-2])):
        values = dict(zip((axis.name for axis in axes), _values(axes, point.u), strict=True))
        state = dict(zip(states, point.face.state(point.u).tolist(), strict=True))
        yield MapPoint(point.type, values, state, point.face.meaning)


def _method(cycles: bool, runs: bool) -> str:
    text = f"Curves start from the special points on {2 * len(_LINES)} lines; one that meets none is missing."
    how = "the equilibria and runs" if runs else "the equilibria"
    text += f" Each region is named from {how} at some points in it."
    return text + (" There may be more cycles." if cycles else " Cycles were not followed.")


def _notes(curves: Curves, regions: Regions) -> Iterator[str]:
    if curves.is_cut_short:
        yield "The budget ran out, so curves may be missing or cut short."
    for kind, q in curves.lost:
        where = ", ".join(f"{value:.4g}" for value in _values(curves.family.axes, q))
        yield f"A curve of the type {kind} could not be followed beyond ({where}), and may well go on."
    if regions.has_chaos:
        yield "No curve bounds chaos, so its regions are estimates, and it may also occur beside other attractors."
    if regions.is_cut_short:
        yield "The budget for the regions ran out, so some are named without runs, or are missing."
