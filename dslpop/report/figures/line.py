"""The rate of a single equation, with its phase line."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from dslpop.model.model import Model
from dslpop.report.figures import rests, style
from dslpop.report.figures.request import Case, Range
from dslpop.report.figures.window import Window

_ROW = 0.1  # between overlaid phase lines, as a share of the curves' height


def broken_at_jumps(values: Any) -> Any:
    """A curve must not be drawn across a pole or a jump."""
    values = np.where(np.isfinite(values), values, np.nan)
    steps = np.abs(np.diff(values))
    around = np.fmin(np.r_[steps[1:], np.inf], np.r_[np.inf, steps[:-1]])
    wide = steps > 0.02 * np.nanmax(np.abs(values), initial=0)
    values[1:][wide & ((steps > 20 * around) | ((values[1:] * values[:-1] < 0) & (steps > 2 * around)))] = np.nan
    return values


def phase_lines(ax: Axes, cases: Sequence[Case], window: Window) -> None:
    """One lies on the zero of its rate. Several lie in rows beneath their rates."""
    window.apply(ax, "x")
    x = window.at(np.linspace(0, 1, 1201))
    rates = [broken_at_jumps(model.rhs(0.0, x[None])[0]) for _, model, _ in cases]
    found = [rests.in_view(model, {model.states[0]: window}) for _, model, _ in cases]
    places = [[at for e in own for at in e.state.values() if window.low <= at <= window.high] for own in found]
    limits = np.array([_rate_limits(x, rate, own) for rate, own in zip(rates, places, strict=True)])
    (low, high), alone = cases[0].request.ylim or (limits.min(), limits.max()), len(cases) == 1
    rows = [0.0] if alone else low - _ROW * (high - low) * (0.7 + np.arange(len(cases)))
    ax.set_ylim(low if alone else rows[-1] - 0.6 * _ROW * (high - low), high)
    if not alone:
        ax.set_yticks([tick for tick in MaxNLocator(6, steps=[1, 2, 5]).tick_values(low, high) if low <= tick <= high])
    looks = style.lines(len(cases))
    for (title, _, _), rate, look in zip(cases, rates, looks, strict=True):
        curve = rate if alone else np.where(rate >= low, rate, np.nan)
        ax.plot(x, curve, linewidth=2, label="" if alone else style.text(title, 26), **look)
    for k, ((_, model, _), look) in enumerate(zip(cases, looks, strict=True)):
        colour = style.INK if alone else look["color"]
        ax.axhline(rows[k], color=colour, linewidth=1, linestyle=look["linestyle"])
        _arrows(ax, model, window, places[k] + _gaps(ax, x, rates[k], rows[k]), rows[k], colour)
        for equilibrium in found[k]:
            for height in {0.0, rows[k]}:
                rests.mark(ax, model, equilibrium, equilibrium.state[model.states[0]], height, colour)
    if not alone:
        ax.axhline(0, color=style.GREY, linewidth=0.8, zorder=1)
    model = cases[0].model
    style.frame(ax, style.name(model, model.states[0]), style.text(f"rate of change, d{model.states[0]}/dt"))


def _gaps(ax: Axes, x: Any, rate: Any, height: float) -> list[float]:
    """Draws where the rate is zero throughout, or has no value. Gives the ends of the latter."""
    still = (rate[1:] == 0) & (rate[:-1] == 0)
    if still.any():
        ax.plot(x[1:], np.where(still, height, np.nan), **style.CONTINUUM)
    breaks = []
    for gap in np.ma.clump_masked(np.ma.masked_invalid(rate)):
        low, high = x[gap][[0, -1]]
        breaks += [low, high]
        if len(x[gap]) > 4:
            ax.axvspan(low, high, facecolor="none", edgecolor=style.FAINT, hatch="//", label="rate undefined")
        else:
            ax.axvline((low + high) / 2, color=style.GREY, linewidth=1, linestyle=":", label="jump or pole")
    return breaks


def _rate_limits(x: Any, rate: Any, zeros: list[float]) -> Range:
    has_gaps = np.isnan(rate[1:]).any()  # beside a pole the rate has no bound
    least, most = np.nanpercentile(np.r_[rate, 0], [3, 97] if has_gaps else [0, 100])
    least, most = min(least, 0), max(most, 0)
    # What happens between the equilibria matters more than how steeply the rate falls beyond them.
    if len(zeros) > 1 and (inner := np.nanmax(np.abs(rate[(min(zeros) <= x) & (x <= max(zeros))]), initial=0)):
        least, most = max(least, -2.5 * inner), min(most, 2.5 * inner)
    room = 0.12 * ((most - least) or 1)
    return least - room, most + room


def _arrows(ax: Axes, model: Model, window: Window, stops: list[float], height: float, colour: str) -> None:
    """Evenly spaced on each stretch between the `stops` that has room for one."""
    for low, high in pairwise(sorted([0.0, 1.0, *map(window.share, stops)])):
        if high - low > 0.06:
            shares = np.linspace(low, high, 2 * int(np.ceil((high - low) / 0.25)) + 1)[1::2]
            for at in window.at(shares):
                if abs(rate := model.rhs(0.0, [at])[0]) > 0:
                    dart = style.DARTS[1 if rate > 0 else -1]
                    ax.plot(at, height, marker=dart, color=colour, markersize=11, markeredgewidth=0, zorder=5)
