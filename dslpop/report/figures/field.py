"""The direction field of a single equation over time."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from dslpop.language.diagnostics import bad_request
from dslpop.model.model import Model
from dslpop.report.figures import rests, stepped, style
from dslpop.report.figures.request import Request, has_plain_flow, run, starting_models, until
from dslpop.report.figures.window import Window

_SOLUTIONS = 7


def field(ax: Axes, model: Model, request: Request, window: Window) -> None:
    if len(model.states) != 1:
        raise bad_request("a direction field over time is for a single equation", "try --kind phase or --kind series")
    changed = {name for event in model.system.events for name, _ in event.assignments}
    if model.system.is_delayed or changed - set(model.states):
        message = "with a delay, or an event that changes a parameter, time and state do not decide the slope"
        raise bad_request(message, "try --kind series")
    (name,), times = model.states, request.times(model)
    starts = starting_models(model, request)
    courses = [run(start, times) for start in starts]
    span = Window(*(request.xlim or request.time or until(courses, model.time, 2)))
    times = np.linspace(times[0], np.clip(span.high, times[1], times[-1]), len(times))
    span.apply(ax, "x")
    window.apply(ax, "y")
    t, x = np.meshgrid(span.at(np.linspace(0.02, 0.98, 25)), window.at(np.linspace(0.02, 0.98, 19)))
    rate = model.system.rhs(t, x[None], model.rate_parameters)[0]
    directions(ax, t, x, span.speed(t, np.ones_like(t)), window.speed(x, rate), heads=False)
    for value in () if request.starts else window.at(np.linspace(0.03, 0.97, _SOLUTIONS)):
        course, _ = run(model.with_values({name: value}), times)
        ax.plot(course.t, course[name], color=style.SKY, linewidth=1, label="other solutions")
    for start, (course, _) in zip(starts, courses, strict=True):
        width = 2 if len(starts) <= _SOLUTIONS else 1.1
        ax.plot(course.t, course[name], color=style.BLUE, linewidth=width, label="from the given start")
        for steps, look in stepped.runs(start, request):
            ax.plot(steps.t, steps[name], **look)
    for equilibrium in rests.in_view(model, {name: window}) if has_plain_flow(model) else ():
        if not window.low <= equilibrium.state[name] <= window.high:
            continue
        dashes = {"stable": "-", "unstable": style.DASHES[1]}.get(equilibrium.stability, style.DASHES[2])
        ax.axhline(
            equilibrium.state[name],
            color=style.INK,
            linewidth=1.1,
            linestyle=dashes,
            label=f"{equilibrium.stability} equilibrium",
        )
    style.frame(ax, "time, t", style.name(model, name))


def directions(ax: Axes, x: Any, y: Any, across: Any, up: Any, heads: bool = True) -> None:
    """Strokes of one length. The speeds are in shares of the window."""
    with np.errstate(all="ignore"):
        u, v = np.array([across, up]) / np.hypot(across, up)
    good = np.isfinite(u + v)
    x, y = style.on_page(ax, x[good], y[good]).T
    look: dict[str, Any] = {"scale": 36, "scale_units": "width", "width": 0.0028, "pivot": "mid"}
    if heads:
        look |= {"headwidth": 4.2, "headlength": 6, "headaxislength": 4.5}
    else:
        look |= {"headwidth": 1, "headlength": 0, "headaxislength": 0}
    if good.any():
        ax.quiver(x, y, u[good], v[good], angles="xy", transform=ax.transAxes, color=style.FAINT, **look)
