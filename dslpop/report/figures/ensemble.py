"""An ensemble: a few runs with the bands of all, and the risk of extinction."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from dslpop.engine.stochastic.results import Ensemble
from dslpop.language.diagnostics import bad_request, choices
from dslpop.report.ensemble_text import at_risk
from dslpop.report.figures import style
from dslpop.report.figures.request import Request, run

SHOWN_RUNS = 8
_MOST_CURVES = 7


def panels(found: Ensemble, request: Request, most: int) -> list[tuple[str, Callable[[Axes], None]]]:
    for name in request.show:
        if name not in found.mean:
            raise bad_request(f"this ensemble has no summary of `{name}`", choices(name, found.mean, "names"))
    if len(found.t) < 2:
        raise bad_request("this ensemble has no courses to draw", "ask for two times or more")
    draws: list[Any] = [
        partial(bands, found=found, name=x, request=request) for x in request.show or [*found.mean][:most]
    ]
    if names := [name for name in at_risk(found) if name in request.show or not request.show]:
        # Those that never die out would only hide one another.
        names = [name for name in names if found.extinction[name].probability[-1]] or names[:1]
        draws.append(partial(risk, found=found, names=names[:_MOST_CURVES], request=request))
    return [("", draw) for draw in draws]


def bands(ax: Axes, found: Ensemble, name: str, request: Request) -> None:
    t, quantiles = found.t, found.quantiles[name]
    for low, high, alpha in ((0.05, 0.95, 0.3), (0.25, 0.75, 0.75)):
        look: dict[str, Any] = {"color": style.TINTS[0], "alpha": alpha, "linewidth": 0}
        ax.fill_between(t, quantiles[low], quantiles[high], **look)
        ax.fill([], [], label=f"middle {high - low:.0%} of the runs", **look)
    drawstyle = "steps-post" if found.method == "exact" else "default"
    ax.plot(
        t, found._first(name, SHOWN_RUNS).T, color=style.GREY, linewidth=0.6, drawstyle=drawstyle, label="single runs"
    )
    ax.plot(t, found.mean[name], color=style.BLUE, linewidth=2, label="mean")
    course = run(found.model, t if found.model.system.discrete else np.linspace(t[0], t[-1], 1001))[0]
    ax.set_yscale("log" if request.log else "linear")
    ax.set(xlim=request.xlim or request.time or (t[0], t[-1]), ylim=request.ylim or ax.get_ylim())
    ax.plot(course.t, course[name], color=style.VERMILION, linestyle=style.DASHES[1], label="without chance")
    if found.extinct_below is not None and name in found.extinction:
        ax.axhline(found.extinct_below, color=style.INK, linestyle=style.DASHES[3], linewidth=1, label="threshold")
    style.frame(ax, "time, t", style.name(found.model, name, 28))


def risk(ax: Axes, found: Ensemble, names: list[str], request: Request) -> None:
    colours = (style.INK, style.GREEN, style.PURPLE, style.ORANGE, style.SKY, style.BLUE, style.VERMILION)
    for name, colour, dashes in zip(names, colours, style.DASHES, strict=False):
        own = found.extinction[name]
        ax.fill_between(found.t, *own.interval.T, color=colour, alpha=0.2, linewidth=0)
        ax.plot(found.t, own.probability, color=colour, linestyle=dashes, label=style.text(f"risk for {name}", 26))
    ax.set(xlim=request.xlim or request.time or (found.t[0], found.t[-1]), ylim=(-0.02, 1.02))
    style.frame(ax, f"time, t ({found.runs:,} runs, seed {found.seed})", "probability of extinction")
