"""Pictures of a single equation: its rate with the phase line, and its direction field over time."""

from itertools import pairwise
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from dslpop.language.diagnostics import bad_request
from dslpop.model.model import Model
from dslpop.report.figures import style
from dslpop.report.figures.request import Range, Request, analysis_of, has_plain_flow, run, starting_models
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
    rests = [e.state[name] for e in report.equilibria if window.low <= e.state[name] <= window.high]
    ax.plot(x, rate, color=style.BLUE, linewidth=2)
    ax.axhline(0, color=style.INK, linewidth=1)
    ax.set_ylim(request.ylim or _rate_limits(x, rate, rests))
    still = (rate[1:] == 0) & (rate[:-1] == 0)
    if still.any():
        ax.plot(x[1:], np.where(still, 0, np.nan), **style.CONTINUUM)
    breaks = []
    for gap in np.ma.clump_masked(np.ma.masked_invalid(rate)):
        low, high = x[gap][[0, -1]]
        breaks += [low, high]
        if len(x[gap]) > 4:
            ax.axvspan(low, high, facecolor="none", edgecolor=style.FAINT, hatch="//", label="rate undefined")
        else:
            ax.axvline((low + high) / 2, color=style.GREY, linewidth=1, linestyle=":", label="jump or pole")
    _arrows(ax, model, window, rests + breaks)
    for equilibrium in report.equilibria:
        style.mark(ax, equilibrium.state[name], 0, equilibrium.stability)
    style.frame(ax, style.name(model, name), style.text(f"rate of change, d{name}/dt"))


def _rate_limits(x: Any, rate: Any, rests: list[float]) -> Range:
    has_gaps = np.isnan(rate[1:]).any()  # beside a pole the rate has no bound
    least, most = np.nanpercentile(np.r_[rate, 0], [3, 97] if has_gaps else [0, 100])
    least, most = min(least, 0), max(most, 0)
    # What happens between the equilibria matters more than how steeply the rate falls beyond them.
    if len(rests) > 1 and (inner := np.nanmax(np.abs(rate[(min(rests) <= x) & (x <= max(rests))]), initial=0)):
        least, most = max(least, -2.5 * inner), min(most, 2.5 * inner)
    room = 0.12 * ((most - least) or 1)
    return least - room, most + room


def _arrows(ax: Axes, model: Model, window: Window, stops: list[float]) -> None:
    """Evenly spaced on each stretch between the `stops` that has room for one."""
    for low, high in pairwise(sorted([0.0, 1.0, *map(window.share, stops)])):
        if high - low > 0.06:
            shares = np.linspace(low, high, 2 * int(np.ceil((high - low) / 0.25)) + 1)[1::2]
            for at in window.at(shares):
                if abs(rate := model.rhs(0.0, [at])[0]) > 0:
                    ax.plot(at, 0, marker=">" if rate > 0 else "<", color=style.INK, markersize=7, zorder=5)


def field(ax: Axes, model: Model, request: Request, window: Window) -> None:
    if len(model.states) != 1:
        raise bad_request("a direction field over time is for a single equation", "try --kind phase or --kind series")
    changed = {name for event in model.system.events for name, _ in event.assignments}
    if model.system.is_delayed or changed - set(model.states):
        message = "with a delay, or an event that changes a parameter, time and state do not decide the slope"
        raise bad_request(message, "try --kind series")
    (name,), times = model.states, request.times(model)
    span = Window(*(request.xlim or (times[0], times[-1])))
    span.apply(ax, "x")
    window.apply(ax, "y")
    t, x = np.meshgrid(span.at(np.linspace(0.02, 0.98, 25)), window.at(np.linspace(0.02, 0.98, 19)))
    rate = model.system.rhs(t, x[None], model.rate_parameters)[0]
    directions(ax, t, x, span.speed(t, np.ones_like(t)), window.speed(x, rate), heads=False)
    for value in () if request.starts else window.at(np.linspace(0.03, 0.97, _SOLUTIONS)):
        course, _ = run(model.with_values({name: value}), times)
        ax.plot(course.t, course[name], color=style.SKY, linewidth=1, label="other solutions")
    for start in starting_models(model, request):
        course, _ = run(start, times)
        ax.plot(course.t, course[name], color=style.BLUE, linewidth=2, label="from the given start")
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
    look: dict[str, Any] = {"scale": 36, "scale_units": "width", "width": 0.0028, "pivot": "mid"}
    if heads:
        look |= {"headwidth": 4.5, "headlength": 5, "headaxislength": 4.5}
    else:
        look |= {"headwidth": 1, "headlength": 0, "headaxislength": 0}
    if good.any():
        ax.quiver(x, y, u[good], v[good], angles="xy", transform=ax.transAxes, color=style.FAINT, **look)
