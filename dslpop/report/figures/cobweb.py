"""The next value of a single state against the present one, with the path that a run takes between them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from dslpop.model.model import Model
from dslpop.report.figures import rests, style
from dslpop.report.figures.line import broken_at_jumps
from dslpop.report.figures.request import Request, analysis_of, run, starting_models
from dslpop.report.figures.window import Window

MOST_STEPS = 80


def cobweb(ax: Axes, model: Model, request: Request, window: Window) -> None:
    (name,) = model.states
    window.apply(ax, "x")
    window.apply(ax, "y")
    if request.ylim:
        ax.set_ylim(request.ylim)
    first, last = request.time or model.time
    times = np.arange(first, (last if request.time else min(last, first + MOST_STEPS)) + 1)
    paths(ax, model, window, [run(start, times)[0][name] for start in starting_models(model, request)])
    landmarks(ax, model, window)
    style.frame(ax, style.name(model, name) + " now", style.name(model, name) + " next")


def paths(ax: Axes, model: Model, window: Window, courses: Sequence[Any]) -> None:
    x = window.at(np.linspace(0, 1, 1201))
    after = model.system.steps(0.0, x[None], model.parameter_vector)[0]
    after = broken_at_jumps(after.clip(0) if model.species else after)
    ax.plot(x, after, color=style.BLUE, linewidth=2, label="the next value")
    ax.plot(x, x, color=style.GREY, linewidth=1, linestyle=style.DASHES[1], label="no change")
    look: dict[str, Any] = {"marker": "s", "markersize": 4.5, "markevery": slice(1), "linewidth": 0.8}
    for path in courses:
        ax.plot(path.repeat(2)[:-1], path.repeat(2)[1:], **look, **style.TRAJECTORY)


def landmarks(ax: Axes, model: Model, window: Window) -> None:
    (name,) = model.states
    for cycle in analysis_of(model).cycles:
        path = np.asarray(cycle.orbit)[0].repeat(2)
        ax.plot(path[:-1], path[1:], color=style.INK, linewidth=1.8, label=f"{cycle.stability} cycle")
    for equilibrium in rests.in_view(model, {name: window}):
        rests.mark(ax, model, equilibrium, equilibrium.state[name], equilibrium.state[name])
