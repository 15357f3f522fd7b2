"""Phase portraits: the plane of two states, or a projection of more."""

from collections.abc import Sequence
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from dslpop.analysis.results import Analysis, Separatrix
from dslpop.engine.batch import follow
from dslpop.model.model import Model
from dslpop.report.figures import rests, stepped, style
from dslpop.report.figures.field import directions
from dslpop.report.figures.nullclines import as_states, nullclines
from dslpop.report.figures.request import (
    Case,
    Request,
    analysis_of,
    coordinate,
    has_equilibria,
    has_plain_flow,
    has_plain_step,
    run,
    starting_models,
)
from dslpop.report.figures.window import Window

# Shares of the window, for runs that show the flow at large.
_STARTS = np.array([[0.97, 0.3], [0.9, 0.97], [0.45, 0.97], [0.1, 0.9], [0.06, 0.06], [0.6, 0.04]])
_LONGEST = 1.6  # of such a run, in widths of the window
_FEW = 8  # starts
_JOINED = 25  # the first steps of a run in discrete time


def portrait(ax: Axes, model: Model, request: Request, names: Sequence[str], windows: Sequence[Window]) -> None:
    for window, which in zip(windows, "xy", strict=True):
        window.apply(ax, which)
    if order := plane_order(model, names):
        report = analysis_of(model)
        directions(ax, *flow(model, order, windows))
        nullclines(ax, model, order, windows, with_continua=bool(report.continua or report.conserved))
        if not (request.starts or request.steps):
            _sample_runs(ax, model, request, order, windows, report)
    _trajectories(ax, model, request, names, style.TRAJECTORY)
    landmarks(ax, model, names, windows)
    style.frame(ax, *(style.name(model, name) for name in names))


def overlaid(ax: Axes, cases: Sequence[Case], names: Sequence[Sequence[str]], windows: Sequence[Window]) -> None:
    """Each case in a colour of its own, with no flow. `names` has a pair for each."""
    for window, which in zip(windows, "xy", strict=True):
        window.apply(ax, which)
    looks: list[dict[str, Any]] = []
    for case, colour, shape in zip(cases, cycle(style.COLOURS), cycle(style.SHAPES[1:])):
        looks.append({"color": colour, "label": style.text(case.title, 26), "marker": shape})
        ax.plot([], [], markersize=4.5, **looks[-1])
    for (_, model, request), own, look in zip(cases, names, looks, strict=True):
        if order := plane_order(model, own):
            report = analysis_of(model)
            nullclines(ax, model, order, windows, bool(report.continua or report.conserved), colour=look["color"])
        _trajectories(ax, model, request, own, look)
        landmarks(ax, model, own, windows, look["color"])
    along = (list(dict.fromkeys(own)) for own in zip(*names, strict=True))
    style.frame(ax, *(" or ".join([style.name(cases[0].model, x), *map(style.text, others)]) for x, *others in along))


def plane_order(model: Model, names: Sequence[str]) -> list[int]:
    """The states that run across and up, if they are all that decides the flow."""
    is_plane = has_plain_flow(model) and set(names) == set(model.states)
    return [model.states.index(name) for name in names] if is_plane else []


def _trajectories(ax: Axes, model: Model, request: Request, names: Sequence[str], look: dict[str, Any]) -> None:
    starts = starting_models(model, request)
    few = len(starts) <= _FEW
    for start in starts:
        course, _ = run(start, np.linspace(*(request.time or model.time), 8001))
        x, y = (course[name] for name in names)
        trajectory(ax, model, x, y, look | {"linewidth": 1.4 if few else 0.9})
        if model.system.discrete:
            continue
        style.arrowheads(ax, x, y, look["color"], at=(0.15, 0.6) if few else (0.1,), size=13 if few else 10)
        for steps, own in stepped.runs(start, request):
            ax.plot(*(steps[name] for name in names), **own)


def trajectory(ax: Axes, model: Model, x: Any, y: Any, look: dict[str, Any]) -> None:
    look = {"marker": "s", "markersize": 4.5, "markevery": slice(1), **look}
    if model.system.discrete:  # lines between the steps would hide what they fill
        size = 4 if len(x) < 500 else 1.5
        ax.plot(x, y, marker=".", linestyle="none", color=look["color"], markersize=size, zorder=4)
        look["linewidth"] = 0.5
        ax.plot(x[:_JOINED], y[:_JOINED], zorder=3, **look)
    else:
        ax.plot(x, y, zorder=4, **look)


def landmarks(ax: Axes, model: Model, names: Sequence[str], windows: Sequence[Window], colour: str = style.INK) -> None:
    """Separatrices, cycles and equilibria."""
    if not has_equilibria(model):
        return
    report = analysis_of(model)

    def place(states: Any) -> list[Any]:
        return [coordinate(model, name, states) for name in names]

    for separatrix in report.separatrices if colour == style.INK else ():
        x, y = place(_retraced(model, report, separatrix).T)
        ax.plot(x, y, color=style.PURPLE, linewidth=2.2, linestyle=(0, (1, 1.2)), zorder=5, label="separatrix")
    for loop in report.cycles if has_plain_flow(model) else ():
        look: dict[str, Any] = {"linewidth": 2.2, "zorder": 5, "label": f"{loop.stability} cycle"}
        look["linestyle"] = "-" if loop.stability == "stable" else style.DASHES[1]
        if colour != style.INK:
            ax.plot([], [], color=style.INK, **look)
        x, y = place(loop.orbit)
        ax.plot(x, y, color=colour, **look)
        style.arrowheads(ax, x, y, colour, at=(0.8,), size=17)
    for loop in report.cycles if has_plain_step(model) else ():
        inside = colour if loop.stability == "stable" else "white"
        label = f"{loop.stability} cycle"
        ax.plot(*place(loop.orbit), "D", color=colour, markerfacecolor=inside, markersize=5, zorder=5, label=label)
    # Where two fall together in a projection, the stable one is on top.
    found = rests.in_view(model, dict(zip(names, windows, strict=True)))
    for equilibrium in sorted(found, key=lambda e: e.stability == "stable"):
        x, y = place([*equilibrium.state.values()])
        rests.mark(ax, model, equilibrium, x, y, colour)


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


def flow(model: Model, order: Sequence[int], windows: Sequence[Window]) -> tuple[Any, Any, Any, Any]:
    """A grid of places, and the speeds there in shares of the window."""
    x, y = np.meshgrid(windows[0].at(np.linspace(0.03, 0.97, 21)), windows[1].at(np.linspace(0.03, 0.97, 17)))
    rates = model.rhs(0.0, as_states(order, x, y))[order]
    return x, y, windows[0].speed(x, rates[0]), windows[1].speed(y, rates[1])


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
