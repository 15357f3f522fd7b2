"""Data with the fitted course, and the residuals below."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from dslpop.engine.simulate import simulate
from dslpop.fitting.results import Fit
from dslpop.language.diagnostics import bad_request, choices
from dslpop.report.figures import style

_POINTS = 1500
_MOST_SHOWN = 8
_CROWDED = 300  # observations


def panels(fit: Fit, show: Sequence[str] = ()) -> list[tuple[str, Callable[[Axes], None]]]:
    for name in show:
        if name not in fit.data.columns:
            raise bad_request(f"`{name}` was not observed", choices(name, fit.data.columns, "names"))
    names = list(show or fit.data.columns)[:_MOST_SHOWN]
    return [("", partial(draw, fit=fit, names=names)) for draw in (_courses, _residuals)]


def _marks(fit: Fit, count: int) -> list[dict[str, Any]]:
    crowded = len(fit.data.t) > _CROWDED
    shared = {"linestyle": "none", "markersize": 1.5 if crowded else 4.5, "rasterized": crowded}
    shared |= {"alpha": 0.3} if crowded else {"markerfacecolor": "white"}
    return [shared | {"color": line["color"], "marker": m} for line, m in zip(style.lines(count), cycle(style.SHAPES))]


def _frame(ax: Axes, fit: Fit, up: str) -> None:
    data = fit.data
    margin = 0.04 * (data.t[-1] - data.start)
    ax.set_xlim(data.start - margin, data.t[-1] + margin)
    ax.xaxis.set_major_locator(MaxNLocator(7, steps=[1, 2, 5, 10]))  # no half years
    style.frame(ax, f"days from {data.first_date}" if data.first_date else style.text(data.time_column), up)


def _courses(ax: Axes, fit: Fit, names: Sequence[str]) -> None:
    data = fit.data
    run = simulate(fit.model, np.linspace(data.start, data.t[-1], _POINTS))
    observed = dict(zip(data.columns, data.values, strict=True))
    for name, line, marks in zip(names, style.lines(len(names)), _marks(fit, len(names)), strict=True):
        ax.plot(data.t, observed[name], label=style.text(f"{name}, observed", 30), **marks)
        ax.plot(run.t, run[name], label=style.text(f"{name}, fitted", 30), zorder=3, **line)
    if fit.error == "lognormal":
        ax.set_yscale("log")
    _frame(ax, fit, style.name(fit.model, names[0], 28) if len(names) == 1 else "data and fit")


def _residuals(ax: Axes, fit: Fit, names: Sequence[str]) -> None:
    ax.axhline(0, color=style.GREY, linewidth=0.8)
    for name, marks in zip(names, _marks(fit, len(names)), strict=True):
        ax.plot(fit.data.t, fit.residuals[name], **marks)
    _frame(ax, fit, "ln(observed / fitted)" if fit.error == "lognormal" else "observed − fitted")
