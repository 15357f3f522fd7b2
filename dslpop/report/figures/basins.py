"""The plane of two initial values, coloured by fate."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from dslpop.analysis import words
from dslpop.analysis.results import Analysis, Fate
from dslpop.engine.sweep import sweep
from dslpop.language.diagnostics import bad_request
from dslpop.model.model import Model
from dslpop.report.figures import style
from dslpop.report.figures.areas import areas
from dslpop.report.figures.plane import landmarks
from dslpop.report.figures.request import Request, analysis_of, has_plain_flow
from dslpop.report.figures.window import Window

_ROUNDS, _LONGER = 6, 3
_NEAR = 0.01  # in shares of the window
_STEPS = 5000  # for one member in one round
_RTOL = 1e-6
_CELLS = 200
_UNBOUNDED = 1e9  # in widths of the window
_OTHER = (
    "extinction",
    "blow-up",
    "unbounded growth",
    "rest on a line of equilibria",
    "a rate is undefined",
    "not settled",
)


def basins(
    ax: Axes, model: Model, request: Request, names: Sequence[str], windows: Sequence[Window], seen: list[str]
) -> None:
    if not has_plain_flow(model):
        raise bad_request("basins are for models in which the present state alone decides the future")
    report = analysis_of(model)
    shares = (np.arange(request.resolution) + 0.5) / request.resolution
    x, y = (window.at(shares) for window in windows)
    starts = {name: grid.ravel() for name, grid in zip(names, np.meshgrid(x, y), strict=True)}
    labels, fates = _fates(model, report, starts, windows)
    for window, which in zip(windows, "xy", strict=True):
        window.apply(ax, which, margin=0)
    # The outermost cells reach the frame.
    for centres, window in zip((x, y), windows, strict=True):
        centres[[0, -1]] = window.low, window.high
    areas(ax, x, y, fates.reshape(len(y), len(x)), labels, seen)
    across, up = ("initial " + style.name(model, name) for name in names)
    if len(model.states) == 2:
        landmarks(ax, model, report, names)
    else:  # a slice, in which the attractors do not lie
        across += "\n(other states start as in the spec)"
    style.frame(ax, across, up)


def _fates(model: Model, report: Analysis, starts: dict[str, Any], windows: Sequence[Window]) -> tuple[list[str], Any]:
    """The names of the fates, and which one each start has. Starts that have not settled run on for longer."""
    attracting = [i for i, e in enumerate(report.equilibria) if e.stability in ("stable", "semistable")]
    targets = [Fate("equilibrium", i) for i in attracting]
    targets += [Fate("cycle", i) for i, cycle in enumerate(report.cycles) if cycle.stability == "stable"]
    if report.conserved:  # the report's attractors are those of one total, and each start has its own
        targets = []
    named = [words.outcome(model, fate, report.equilibria, report.cycles) for fate in targets]
    labels = list(dict.fromkeys([*named, *_OTHER]))
    extinct, blown, unbounded, resting, undefined, unsettled = map(labels.index, _OTHER)
    points = np.array([list(e.state.values()) for e in report.equilibria]).reshape(-1, len(model.states))
    scales = [Window(0, np.abs(column).max(initial=0) or 1) for column in points.T]
    shown = [model.states.index(name) for name in starts]
    for i, window in zip(shown, windows, strict=True):
        scales[i] = window
    species = [model.states.index(name) for name in model.species]
    fates = np.full(len(next(iter(starts.values()))), unsettled)
    waiting, duration = np.arange(len(fates)), (model.time[1] - model.time[0]) / 2
    for _ in range(_ROUNDS):
        runs = sweep(model, starts, [0, duration * 0.7, duration], rtol=_RTOL, max_steps=_STEPS)
        ok, end = runs.ok, runs.y[:, :, -1]
        page = np.array([scale.share(row) for scale, row in zip(scales, runs.y[:, :, 1:], strict=True)])
        found = np.select([runs.status == "blow-up", runs.status == "undefined"], [blown, undefined], unsettled)
        found[np.abs(page[:, :, 1]).max(axis=0) > _UNBOUNDED] = unbounded
        if report.continua or report.conserved:
            found[np.abs(page[:, :, 1] - page[:, :, 0]).max(axis=0) < 1e-4] = resting
        if species:
            found[ok & ~end[species].any(axis=0)] = extinct
        for fate, name in zip(targets, named, strict=True):
            found[_reaches(fate, report, page, scales, points, shown)] = labels.index(name)
        fates[waiting] = found
        going = (found == unsettled) & ok
        # Closed orbits and chaos never settle, and longer runs would only take longer.
        aimless = not (report.attractors or report.continua or report.conserved)
        if not going.any() or (aimless and going.all()):
            break
        waiting, duration = waiting[going], duration * _LONGER
        starts = dict(zip(model.states, end[:, going], strict=True))
    return labels, fates


def _reaches(
    fate: Fate, report: Analysis, page: Any, scales: Sequence[Window], points: Any, shown: Sequence[int]
) -> Any:
    """Which members are at the attractor at both of two late times. `page` is by state, member and time."""
    index = fate.index or 0
    if fate.outcome == "equilibrium":
        marks = np.array([scale.share(column) for scale, column in zip(scales, points.T, strict=True)]).T
        apart = np.abs(np.delete(marks, index, axis=0) - marks[index]).max(axis=1).min(initial=np.inf)
        return (np.abs(page - marks[index][:, None, None]) < min(_NEAR, apart / 4)).all(axis=(0, 2))
    # A cycle is looked up in a table of the cells that it passes through.
    orbit = np.array([scales[i].share(report.cycles[index].orbit[i]) for i in shown])
    fine = np.linspace(orbit[:, :-1], orbit[:, 1:], 30, axis=-1).reshape(2, -1)
    table = np.zeros((_CELLS + 4, _CELLS + 4), bool)

    def cells(shares: Any) -> Any:
        return np.clip(np.nan_to_num(shares * _CELLS, nan=-9) + 2, 0, _CELLS + 3).astype(int)

    for shift in np.ndindex(3, 3):
        table[tuple(np.clip(cells(fine) + np.array(shift)[:, None] - 1, 1, _CELLS + 2))] = True
    return table[tuple(cells(page[list(shown)]))].all(axis=1)
