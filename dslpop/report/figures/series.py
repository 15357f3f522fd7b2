"""Time courses."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import cycle, product
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.ticker import MaxNLocator

from dslpop.engine.results import Run, SimulationError
from dslpop.report.figures import stepped, style
from dslpop.report.figures.request import Case, Request, declared, reach, run, until

_MOST_NAMED, _MOST_DRAWN, _MOST_DOTS = 8, 400, 201
_LOGARITHMIC_FROM = 60  # between the peaks of two courses
Course = tuple[str, Run, SimulationError | None]


def series(ax: Axes, cases: Sequence[Case], beside: Sequence[Case] = ()) -> None:
    """A name looks the same in the panels `beside` this one, since they share a legend."""
    shown = list(dict.fromkeys(name for _, model, request in beside for name in request.show or declared(model)))
    shown = shown if len(shown) <= _MOST_NAMED else []
    courses, steps = [], list[tuple[Run, dict[str, Any]]]()
    for title, model, request in cases:
        model.check_outputs(request.show)
        shown += request.show or declared(model)
        for start in request.starts or [{}]:
            label = ", ".join(filter(None, [title, style.values(start) * (len(request.starts) <= _MOST_NAMED)]))
            moved = model.with_values(start)
            courses.append((label, *run(moved, request.times(model))))
            steps += stepped.runs(moved, request)
    if (failure := courses[0][2]) and all(len(course.t) < 2 for _, course, _ in courses):
        raise failure  # at the very start, so there is nothing to draw
    request, spans = replace(request, show=list(dict.fromkeys(shown))), np.array([case.model.time for case in cases])
    draw(ax, courses, request, steps)
    ax.set_xlim(request.xlim or request.time or until([one[1:] for one in courses], (spans.min(), spans.max()), 1.06))


def draw(
    ax: Axes, courses: Sequence[Course], request: Request, steps: Sequence[tuple[Run, dict[str, Any]]] = ()
) -> None:
    """Courses with one label look alike."""
    names = list(request.show) or declared(courses[0][1].model)
    owner = {name: course.model for _, course, _ in reversed(courses) for name in _own(course, names)}
    labels = list(dict.fromkeys(label for label, _, _ in courses))
    if len(names) > _MOST_NAMED:
        _crowd(ax, courses, names)
    elif len(names) > 1 and len(labels) > 1:
        _crossed(ax, courses, {name: style.name(owner[name], name, 26) for name in names})
    else:
        looks = dict(zip(product(labels, names), style.lines(len(names) * len(labels)), strict=True))
        for label, course, _ in courses:
            for name in _own(course, names):
                words = style.name(course.model, name, 26) if len(names) > 1 else style.text(label, 26)
                width = _width(course[name]) if len(courses) <= _MOST_NAMED else 1.0
                dots = {"marker": "o", "markersize": 3} if _has_dots(course) else {}
                look = {"linewidth": 1.0 if dots else width, **dots, **looks[label, name]}
                ax.plot(course.t, course[name], label=words, **look)
    for course, look in steps:
        own = _own(course, names)[:_MOST_DRAWN]
        for name, line in zip(own, style.lines(len(own)), strict=True):
            # Among several names, the steps take the colour of the course that they follow.
            told = {"color": line["color"], "label": style.text(f"{name}: {look['label']}", 26)}
            ax.plot(course.t, course[name], **(look | (told if 1 < len(own) <= _MOST_NAMED else {})))
    for _, _, failure in courses if len(courses) <= _MOST_NAMED else ():
        if failure:
            ax.axvline(failure.time, color=style.GREY, linewidth=1, linestyle=":", label=f"run ends: {failure.reason}")
    _scale(ax, courses, names, request, [course for course, _ in steps])
    if request.xlim:
        ax.set_xlim(request.xlim)
    kind = "population" if all(name in model.species for name, model in owner.items()) else "value"
    style.frame(ax, "time, t", style.name(owner[names[0]], names[0]) if len(names) == 1 else kind)


def _own(course: Run, names: Sequence[str]) -> list[str]:
    """Courses of several specs may share a picture."""
    return [name for name in names if name in course.model.system.outputs]


def _has_dots(course: Run) -> bool:
    return course.model.system.discrete and len(course.t) <= _MOST_DOTS


def _width(values: Any) -> float:
    """Many swings in a thick line would run together."""
    travel = np.nansum(np.abs(np.diff(values)))
    return 1.0 if len(values) and travel > 30 * np.ptp(values) else 1.8


def _crossed(ax: Axes, courses: Sequence[Course], names: dict[str, str]) -> None:
    """The name sets the dashes; the label sets the colour and the marker. The legend explains each once."""
    dashes = {name: look["linestyle"] for name, look in zip(names, style.lines(len(names)), strict=True)}
    for name, words in names.items():
        ax.plot([], [], color=style.INK, linestyle=dashes[name], label=words)
    looks: dict[str, dict[str, Any]] = {}
    for label, colour, shape in zip(dict.fromkeys(c[0] for c in courses), cycle(style.COLOURS), cycle(style.SHAPES)):
        looks[label] = {"color": colour, "marker": shape, "markersize": 4}
        ax.plot([], [], linestyle="none", label=style.text(label, 26), **looks[label])
    for label, course, _ in courses:
        look: dict[str, Any] = looks[label] | {"linewidth": 1.4, "markevery": 1 + len(course.t) // 10}
        for name in _own(course, list(names)):
            ax.plot(course.t, course[name], linestyle=dashes[name], **look)


def _scale(ax: Axes, courses: Sequence[Course], names: list[str], request: Request, steps: Sequence[Run]) -> None:
    """Logarithmic on request, or where one course would be lost beside another."""
    ends = [(name, *reach(course[name], failure)) for _, course, failure in courses for name in _own(course, names)]
    low, high = min(least for _, least, _ in ends), max(most for _, _, most in ends)
    tops = {name: most for name, _, most in sorted(ends, key=lambda end: end[2])}
    peaks = np.array([most for most in tops.values() if most > 0])
    # An unstable method must not flatten the rest.
    strays = [value for course in steps for name in _own(course, names) for value in reach(course[name], None)]
    strays = [low, high, *np.clip(strays, low - (high - low), high + (high - low))]
    low, high = min(strays), max(strays)
    spread = len(peaks) > 1 and 1 < len(names) <= _MOST_NAMED and high > _LOGARITHMIC_FROM * peaks.min()
    linear = request.log is False or (request.ylim and request.ylim[0] <= 0)
    if len(peaks) and (request.log or (spread and low >= 0 and not linear)):
        ax.set_yscale("log")
        floor = min(most for _, _, most in ends if most > 0) * (1e-12 if request.log else 1e-3)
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
        own = np.array([i for i in shown if names[i] in course.model.system.outputs], int)
        paths = [np.c_[course.t, course[names[i]]] for i in own]
        ax.add_collection(LineCollection(paths, colors=scale.to_rgba(own + 1), linewidths=1))
    ax.autoscale_view()
    ax.figure.colorbar(
        scale, ax=ax, label=style.text(f"order, from {names[0]} to {names[-1]}"), ticks=MaxNLocator(integer=True)
    )
