"""Pictures of a single equation: its rate with the phase line, and its direction field over time."""

from itertools import pairwise
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from dslpop.language.diagnostics import bad_request
from dslpop.model.model import Model
from dslpop.report.figures import style
from dslpop.report.figures.request import Request, analysis_of, has_plain_flow, run, starting_models
from dslpop.report.figures.window import Window

_SOLUTIONS = 7


def broken_at_jumps(values: Any) -> Any:
    """A curve must not be drawn across a pole or a jump."""
    values = np.where(np.isfinite(values), values, np.nan)
    steps = np.abs(np.diff(values))
    around = np.fmin(np.r_[steps[1:], np.inf], np.r_[np.inf, steps[:-1]])
    wide = steps > 0.02 * np.nanmax(np.abs(values), initial=0)
    values[1:][wide & ((steps > 20 * around) | ((values[1:] * values[:-1] < 0) & (steps > 2 * around)))] = np.nan
    return values


def phase_line(ax: Axes, model: Model, request: Request, window: Window) -> None:
    (name,), report = model.states, analysis_of(model)
    window.apply(ax, "x")
    x = window.at(np.linspace(0, 1, 1201))
    rate = broken_at_jumps(model.rhs(0.0, x[None])[0])
    ax.plot(x, rate, color=style.BLUE, linewidth=2)
    ax.axhline(0, color=style.INK, linewidth=1)
    least, most = np.nanpercentile(np.r_[rate, 0], [0, 100] if not np.isnan(rate[1:]).any() else [3, 97])
    # What happens between the equilibria matters more than how steeply the rate falls beyond them.
    inner = np.abs(rate[x <= max((e.state[name] for e in report.equilibria), default=-np.inf)])
    reach = 2.5 * np.nanmax(inner, initial=0) if len(report.equilibria) > 1 else 0
    least, most = (max(least, -reach), min(most, reach)) if reach else (least, most)
    room = 0.12 * ((most - least) or 1)
    ax.set_ylim(request.ylim or (least - room, most + room))
    stops = [0.0, *(s for e in report.equilibria if 0 <= (s := window.share(e.state[name])) <= 1), 1.0]
    for low, high in pairwise(stops):
        count = int(np.ceil((high - low) / 0.25)) if high - low > 0.05 else 0
        for at in window.at(low + (high - low) * (np.arange(count) + 0.5) / max(count, 1)):
            if (direction := model.rhs(0.0, [at])[0]) > 0 or direction < 0:
                ax.plot(at, 0, marker=">" if direction > 0 else "<", color=style.INK, markersize=7, zorder=5)
    for equilibrium in report.equilibria:
        style.mark(ax, equilibrium.state[name], 0, equilibrium.stability)
    style.frame(ax, style.name(model, name), style.text(f"rate of change, d{name}/dt"))


def field(ax: Axes, model: Model, request: Request, window: Window) -> None:
    if len(model.states) != 1:
        raise bad_request("a direction field over time is for a single equation", "try --kind phase or --kind series")
    (name,), times = model.states, request.times(model)
    span = Window(*(request.xlim or (times[0], times[-1])))
    span.apply(ax, "x")
    window.apply(ax, "y")
    t, x = np.meshgrid(span.at(np.linspace(0.02, 0.98, 25)), window.at(np.linspace(0.02, 0.98, 19)))
    directions(
        ax,
        t,
        x,
        span.speed(t, np.ones_like(t)),
        window.speed(x, model.system.rhs(t, x[None], model.rate_parameters)[0]),
        heads=False,
    )
    own = starting_models(model, request)
    more = (
        []
        if request.starts
        else [model.with_values({name: x0}) for x0 in window.at(np.linspace(0.03, 0.97, _SOLUTIONS))]
    )
    for start in more + own:
        course, _ = run(start, times)
        look = (
            {"color": style.BLUE, "linewidth": 2, "label": "from the given start"}
            if start in own
            else {"color": style.SKY, "linewidth": 1, "label": "other solutions"}
        )
        ax.plot(course.t, course[name], **look)
    for equilibrium in analysis_of(model).equilibria if has_plain_flow(model) else ():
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
    head = (
        {"headwidth": 4.5, "headlength": 5, "headaxislength": 4.5}
        if heads
        else {"headwidth": 1, "headlength": 0, "headaxislength": 0}
    )
    size = {"scale": 36, "scale_units": "width", "width": 0.0028} | head
    ax.quiver(x, y, u[good], v[good], angles="xy", transform=ax.transAxes, color=style.FAINT, pivot="mid", **size)
