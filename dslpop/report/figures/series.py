"""Time courses."""

from collections.abc import Sequence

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
from dslpop.report.figures.request import Request, declared, run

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
            label = ", ".join(filter(None, [title, *(f"{name} = {value:g}" for name, value in start.items())]))
            courses.append((label, *run(model.with_values(start), request.times(model))))
    draw(ax, courses, request)
    ax.set_xlim(request.xlim or request.time or models[0][1].time)


def draw(ax: Axes, courses: Sequence[Course], request: Request) -> None:
    model = courses[0][1].model
    names = list(request.show) or declared(model)
    if len(names) > _MOST_NAMED:
        _crowd(ax, courses, names)
    # One of the two, the name or the run, sets the colour; the other sets the dashes.
    for k, (label, course, _) in enumerate(courses if len(names) <= _MOST_NAMED else []):
        for i, name in enumerate(names):
            look = (
                style.lines(i + k + 1)[-1]
                if 1 in (len(names), len(courses))
                else {"color": style.COLOURS[k % 7], "linestyle": style.DASHES[i % 6]}
            )
            words = [style.name(model, name, 26)] * (len(names) > 1) + [style.text(label, 26)] * (len(courses) > 1)
            ax.plot(course.t, course[name], linewidth=1.8, label="; ".join(words), **look)
    for _, _, failure in courses:
        if failure:
            ax.axvline(failure.time, color=style.GREY, linewidth=1, linestyle=":", label=f"run ends: {failure.reason}")
    values = np.array(
        [[np.nanmin(c[name]), np.nanmax(c[name]), np.nanmedian(c[name])] for _, c, _ in courses for name in names]
    )
    peaks = values[values[:, 1] > 0, 1]
    spread = (
        len(names) > 1
        and len(peaks) > 1
        and len(names) <= _MOST_NAMED
        and peaks.max() > _LOGARITHMIC_FROM * peaks.min()
    )
    blown = any(failure and failure.reason == "blow-up" for _, _, failure in courses)
    if (request.log or spread and values.min() >= 0) and len(peaks):
        ax.set_yscale("log")
        ax.set_ylim(max(ax.get_ylim()[0], peaks.min() * (1e-12 if request.log else 1e-3)), 2 * peaks.max())
    else:
        top = min(values[:, 1].max(), 10 * np.abs(values[:, 2]).max()) if blown else values[:, 1].max()
        ax.set_ylim(-0.02 * top if values.min() >= 0 and top > 0 else None, 1.06 * top if top > 0 else None)
    if request.ylim:
        ax.set_ylim(request.ylim)
    kind = "population" if set(names) <= set(model.species) else "value"
    style.frame(ax, "time, t", style.name(model, names[0]) if len(names) == 1 else kind)


def _crowd(ax: Axes, courses: Sequence[Course], names: list[str]) -> None:
    """Too many to name: their order sets a colour that also runs from dark to light."""
    shown = np.unique(np.linspace(0, len(names) - 1, _MOST_DRAWN).astype(int))
    scale = ScalarMappable(Normalize(1, len(names)), colormaps["viridis"])
    for _, course, _ in courses:
        paths = [np.c_[course.t, course[names[i]]] for i in shown]
        ax.add_collection(LineCollection(paths, colors=scale.to_rgba(shown + 1), linewidths=1))
    ax.autoscale_view()
    ax.figure.colorbar(
        scale, ax=ax, label=style.text(f"from {names[0]} to {names[-1]}"), ticks=MaxNLocator(integer=True)
    )
