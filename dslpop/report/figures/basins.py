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
_CELLS = 200
_OTHER = ("extinction", "blow-up", "a rate is undefined", "not settled")


def basins(ax: Axes, model: Model, request: Request, names: Sequence[str], windows: Sequence[Window]) -> None:
    if not has_plain_flow(model):
        raise bad_request("basins are for models in which the present state alone decides the future")
    report = analysis_of(model)
    shares = (np.arange(request.resolution) + 0.5) / request.resolution
    x, y = (window.at(shares) for window in windows)
    labels, fates = _fates(
        model, report, dict(zip(names, (a.ravel() for a in np.meshgrid(x, y)), strict=True)), windows
    )
    for window, which in zip(windows, "xy", strict=True):
        window.apply(ax, which, margin=0.02)
    areas(ax, x, y, fates.reshape(len(y), len(x)), labels)
    landmarks(ax, report, names)
    style.frame(ax, *("initial " + style.name(model, name) for name in names))


def _fates(model: Model, report: Analysis, starts: dict[str, Any], windows: Sequence[Window]) -> tuple[list[str], Any]:
    """The names of the fates, and which one each start has."""
    targets = [
        Fate("equilibrium", i) for i, e in enumerate(report.equilibria) if e.stability in ("stable", "semistable")
    ]
    targets += [Fate("cycle", i) for i, cycle in enumerate(report.cycles) if cycle.stability == "stable"]
    labels = list(
        dict.fromkeys([*(words.outcome(model, fate, report.equilibria, report.cycles) for fate in targets), *_OTHER])
    )
    extinct, blown, undefined, unsettled = map(labels.index, _OTHER)
    points = np.array([list(e.state.values()) for e in report.equilibria]).reshape(-1, len(model.states))
    scales = [Window(0, np.abs(column).max(initial=0) or 1) for column in points.T]
    shown = [model.states.index(name) for name in starts]
    for i, window in zip(shown, windows, strict=True):
        scales[i] = window
    fates = np.full(len(next(iter(starts.values()))), unsettled)
    waiting, duration = np.arange(len(fates)), (model.time[1] - model.time[0]) / 2
    for _ in range(_ROUNDS):
        runs = sweep(model, starts, [0, duration * 0.7, duration], rtol=1e-6, max_steps=_STEPS)
        found = np.select([runs.status == "blow-up", runs.status == "undefined"], [blown, undefined], unsettled)
        end = runs.y[:, :, -1]
        species = [model.states.index(name) for name in model.species]
        found[runs.ok & ~end[species].any(axis=0) & bool(species)] = extinct
        with np.errstate(all="ignore"):
            page = np.array([scale.share(row) for scale, row in zip(scales, runs.y[:, :, 1:], strict=True)])
            for fate in targets:
                label = labels.index(words.outcome(model, fate, report.equilibria, report.cycles))
                found[_reaches(fate, report, page, scales, points, shown)] = label
        fates[waiting] = found
        if not (going := (found == unsettled) & runs.ok).any():
            break
        # Closed orbits and chaos never settle, and longer runs would only take longer.
        if not targets and going.all():
            break
        waiting, starts, duration = (
            waiting[going],
            dict(zip(model.states, end[:, going], strict=True)),
            duration * _LONGER,
        )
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
