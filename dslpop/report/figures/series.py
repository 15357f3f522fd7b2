"""Time courses."""

from collections.abc import Sequence
from itertools import cycle, product
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.ticker import MaxNLocator

from dslpop.engine.results import Run, SimulationError, check_outputs
from dslpop.model.model import Model
from dslpop.report.figures import style
from dslpop.report.figures.request import Request, declared, reach, run

_MOST_NAMED, _MOST_DRAWN = 8, 400
_LOGARITHMIC_FROM = 60  # between the peaks of two courses
Course = tuple[str, Run, SimulationError | None]


def series(ax: Axes, model: Model, request: Request) -> None:
    overlaid(ax, [("", model)], request)


def overlaid(ax: Axes, models: Sequence[tuple[str, Model]], request: Request) -> None:
    check_outputs(models[0][1], request.show)
    courses = []
    for title, model in models:
        for start in request.starts or [{}]:
            label = ", ".join(filter(None, [title, style.values(start)]))
            courses.append((label, *run(model.with_values(start), request.times(model))))
    if (failure := courses[0][2]) and all(len(course.t) < 2 for _, course, _ in courses):
        raise failure  # at the very start, so there is nothing to draw
    draw(ax, courses, request)
    ax.set_xlim(request.xlim or request.time or models[0][1].time)


def draw(ax: Axes, courses: Sequence[Course], request: Request) -> None:
    model = courses[0][1].model
    names = list(request.show) or declared(model)
    if len(names) > _MOST_NAMED:
        _crowd(ax, courses, names)
    elif len(names) > 1 and len(courses) > 1:
        _crossed(ax, courses, names)
    else:
        looks = style.lines(len(names) * len(courses))
        for ((label, course, _), name), look in zip(product(courses, names), looks, strict=True):
            words = style.name(model, name, 26) if len(names) > 1 else style.text(label, 26)
            ax.plot(course.t, course[name], linewidth=_width(course[name]), label=words, **look)
    for _, _, failure in courses:
        if failure:
            ax.axvline(failure.time, color=style.GREY, linewidth=1, linestyle=":", label=f"run ends: {failure.reason}")
    _scale(ax, courses, names, request)
    if request.xlim:
        ax.set_xlim(request.xlim)
    kind = "population" if set(names) <= set(model.species) else "value"
    style.frame(ax, "time, t", style.name(model, names[0]) if len(names) == 1 else kind)


def _width(values: Any) -> float:
    """Many swings in a thick line would run together."""
    travel = np.nansum(np.abs(np.diff(values)))
    return 1.0 if len(values) and travel > 30 * np.ptp(values) else 1.8


def _crossed(ax: Axes, courses: Sequence[Course], names: list[str]) -> None:
    """The name sets the dashes; the run sets the colour and the marker. The legend explains each once."""
    dashes = [look["linestyle"] for look in style.lines(len(names))]
    for name, dash in zip(names, dashes, strict=True):
        ax.plot([], [], color=style.INK, linestyle=dash, label=style.name(courses[0][1].model, name, 26))
    for (label, course, _), colour, shape in zip(courses, cycle(style.COLOURS), cycle(style.SHAPES)):
        look: dict[str, Any] = {"color": colour, "marker": shape, "markersize": 4}
        ax.plot([], [], linestyle="none", label=style.text(label, 26), **look)
        for name, dash in zip(names, dashes, strict=True):
            ax.plot(course.t, course[name], linestyle=dash, linewidth=1.4, markevery=1 + len(course.t) // 10, **look)


def _scale(ax: Axes, courses: Sequence[Course], names: list[str], request: Request) -> None:
    """Logarithmic on request, or where one course would be lost beside another."""
    lows, highs = np.array([reach(course[name], failure) for _, course, failure in courses for name in names]).T
    low, high, peaks = lows.min(), highs.max(), highs[highs > 0]
    spread = len(peaks) > 1 and 1 < len(names) <= _MOST_NAMED and high > _LOGARITHMIC_FROM * peaks.min()
    linear_limits = request.ylim and request.ylim[0] <= 0
    if len(peaks) and (request.log or (spread and low >= 0 and not linear_limits)):
        ax.set_yscale("log")
        floor = peaks.min() * (1e-12 if request.log else 1e-3)
        limits = max(low / 2, floor), 2 * high
    else:
        low = min(low, 0)
        room = (high - low) or abs(high) or 1
        limits = low - room * (0.06 if low else 0.02), high + 0.06 * room
    ax.set_ylim(request.ylim or limits)


def _crowd(ax: Axes, courses: Sequence[Course], names: list[str]) -> None:
    """Too many to name: their order sets a colour that also runs from dark to light."""
    shown = np.unique(np.linspace(0, len(names) - 1, _MOST_DRAWN).astype(int))
    scale = ScalarMappable(Normalize(1, len(names)), colormaps["viridis"])
    for _, course, _ in courses:
        paths = [np.c_[course.t, course[names[i]]] for i in shown]
        ax.add_collection(LineCollection(paths, colors=scale.to_rgba(shown + 1), linewidths=1))
    ax.autoscale_view()
    ax.figure.colorbar(
        scale, ax=ax, label=style.text(f"order, from {names[0]} to {names[-1]}"), ticks=MaxNLocator(integer=True)
    )
