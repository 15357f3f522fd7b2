"""Phase portraits: the plane of two states, or a projection of more."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from dslpop.analysis.results import Analysis, Separatrix
from dslpop.engine.batch import follow
from dslpop.model.model import Model
from dslpop.report.figures import style
from dslpop.report.figures.line import directions
from dslpop.report.figures.nullclines import as_states, nullclines
from dslpop.report.figures.request import Request, analysis_of, has_plain_flow, run, starting_models
from dslpop.report.figures.window import Window

# Shares of the window, for runs that show the flow at large.
_STARTS = np.array([[0.97, 0.3], [0.9, 0.97], [0.45, 0.97], [0.1, 0.9], [0.06, 0.06], [0.6, 0.04]])
_LONGEST = 1.6  # of such a run, in widths of the window


def portrait(ax: Axes, model: Model, request: Request, names: Sequence[str], windows: Sequence[Window]) -> None:
    for window, which in zip(windows, "xy", strict=True):
        window.apply(ax, which)
    report = analysis_of(model) if has_plain_flow(model) else None
    if report and len(model.states) == 2:
        order = [model.states.index(name) for name in names]
        _flow(ax, model, order, windows)
        nullclines(ax, model, order, windows, with_continua=bool(report.continua or report.conserved))
        if not request.starts:
            _sample_runs(ax, model, request, order, windows, report)
    for start in starting_models(model, request):
        course, _ = run(start, np.linspace(*(request.time or model.time), 8001))
        x, y = (course[name] for name in names)
        first_only: dict[str, Any] = {"marker": "s", "markersize": 4.5, "markevery": slice(1)}
        ax.plot(x, y, color=style.GREEN, linewidth=1.4, zorder=4, label="trajectory", **first_only)
        style.arrowheads(ax, x, y, style.GREEN, at=(0.15, 0.6), size=13)
    if report:
        landmarks(ax, model, report, names)
    style.frame(ax, *(style.name(model, name) for name in names))


def landmarks(ax: Axes, model: Model, report: Analysis, names: Sequence[str]) -> None:
    """Separatrices, cycles and equilibria."""
    order = [report.states.index(name) for name in names]
    for separatrix in report.separatrices:
        x, y = _retraced(model, report, separatrix).T[order]
        ax.plot(x, y, color=style.PURPLE, linewidth=2.2, linestyle=(0, (1, 1.2)), zorder=5, label="separatrix")
    for cycle in report.cycles:
        dashes = "-" if cycle.stability == "stable" else style.DASHES[1]
        x, y = cycle.orbit[order]
        ax.plot(x, y, color=style.INK, linewidth=2.2, linestyle=dashes, zorder=5, label=f"{cycle.stability} cycle")
        style.arrowheads(ax, x, y, style.INK, at=(0.8,), size=15)
    # Where two fall together in a projection, the stable one is on top.
    for equilibrium in sorted(report.equilibria, key=lambda e: e.stability == "stable"):
        x, y = (equilibrium.state[name] for name in names)
        style.mark(ax, x, y, equilibrium.stability, equilibrium.kind)


def _retraced(model: Model, report: Analysis, separatrix: Separatrix) -> Any:
    """The report has too few points of it to draw, so it is followed back from the saddle again, just as far."""
    saddle, known = report.equilibria[separatrix.saddle], np.array(separatrix.points)
    centre, extent = np.array([*saddle.state.values()]), np.abs(known).max(axis=0)
    values, vectors = np.linalg.eig(np.array(saddle.jacobian))
    speed, direction = -values.real.min(), vectors.real[:, values.real.argmin()]
    step = 1e-6 * direction / np.nanmax(np.abs(direction) / extent)
    # It takes a time that the eigenvalue sets to leave the saddle, and then one on the model's own scale.
    leaving = np.linspace(0, 25 / speed, 3000)
    times = np.r_[leaving, leaving[-1] + np.linspace(0, 10 * np.ptp(model.time), 6000)[1:]]
    species = [model.states.index(name) for name in model.species]
    options: dict[str, Any] = {"backwards": True, "max_steps": 20_000, "lanes": False}
    branches = []
    for start in (centre - step, centre + step):
        path = np.empty((0, 2))
        if (start[species] > 0).all():
            path = follow(model.system, start, model.rate_parameters, times, **options).y[0]
        inside = (np.abs(path) <= 1.1 * extent).all(axis=1) & (path[:, species] > 0).all(axis=1)
        branches.append(path[np.logical_and.accumulate(inside)])
    return np.vstack([branches[0][::-1], centre, branches[1]])


def _flow(ax: Axes, model: Model, order: Sequence[int], windows: Sequence[Window]) -> None:
    x, y = np.meshgrid(windows[0].at(np.linspace(0.03, 0.97, 21)), windows[1].at(np.linspace(0.03, 0.97, 17)))
    rates = model.rhs(0.0, as_states(order, x, y))[order]
    directions(ax, x, y, windows[0].speed(x, rates[0]), windows[1].speed(y, rates[1]))


def _sample_runs(
    ax: Axes, model: Model, request: Request, order: Sequence[int], windows: Sequence[Window], report: Analysis
) -> None:
    shares, longest = _STARTS, _LONGEST
    if centres := [e for e in report.equilibria if e.kind == "center"]:
        middle = np.array(
            [window.share(centres[0].state[model.states[i]]) for window, i in zip(windows, order, strict=True)]
        )
        shares, longest = middle + np.outer([0.15, 0.35, 0.6, 0.9], [1 - middle[0], 0]), np.inf
    starts = as_states(order, windows[0].at(shares[:, 0]), windows[1].at(shares[:, 1])).T
    times = np.ptp(request.times(model)) * np.linspace(0, 1, 3001) ** 2  # finest at first, where runs are fastest
    paths = follow(model.system, starts, model.rate_parameters, times, rtol=1e-7, max_steps=20_000, lanes=False)
    for path in paths.y:
        x, y = path.T[order]
        page = style.on_page(ax, x, y)
        length = np.r_[0, np.cumsum(np.linalg.norm(np.diff(page, axis=0), axis=1))]
        ax.plot(x[length <= longest], y[length <= longest], color=style.GREY, linewidth=0.8, zorder=2)
        style.arrowheads(ax, x, y, style.GREY, at=(0.18,))
