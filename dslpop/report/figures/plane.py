"""Phase portraits: the plane of two states, or a projection of more."""

from collections.abc import Sequence
from typing import Any

import contourpy
import numpy as np
from matplotlib.axes import Axes

from dslpop.analysis.flow import follow
from dslpop.analysis.results import Analysis
from dslpop.model.lambdified import lambdify
from dslpop.model.model import Model
from dslpop.model.structure import per_capita
from dslpop.report.figures import style
from dslpop.report.figures.line import directions
from dslpop.report.figures.request import Request, analysis_of, has_plain_flow, run, starting_models
from dslpop.report.figures.window import Window

_GRID = 301
# Shares of the window, for runs that show the flow at large.
_STARTS = np.array([[0.97, 0.3], [0.9, 0.97], [0.45, 0.97], [0.1, 0.9], [0.06, 0.06], [0.6, 0.04]])
_LONGEST = 1.6  # of such a run, in widths of the window


def portrait(ax: Axes, model: Model, request: Request, names: Sequence[str], windows: Sequence[Window]) -> None:
    for window, which in zip(windows, "xy", strict=True):
        window.apply(ax, which)
    report = analysis_of(model) if has_plain_flow(model) else None
    if report and len(model.states) == 2:
        order = [model.states.index(name) for name in names]
        _flow(ax, model, order, windows)
        _nullclines(ax, model, order, windows)
        if not request.starts:
            _sample_runs(ax, model, request, order, windows, report)
    for start in starting_models(model, request):
        course, _ = run(start, np.linspace(*request.times(model)[[0, -1]], 8001))
        x, y = (course[name] for name in names)
        ax.plot(
            x,
            y,
            color=style.GREEN,
            linewidth=1.4,
            zorder=4,
            label="trajectory",
            marker="s",
            markevery=[0],
            markersize=4.5,
        )
        style.arrowheads(ax, x, y, style.GREEN, at=(0.15, 0.6), size=13)
    if report:
        landmarks(ax, report, names)
    style.frame(ax, *(style.name(model, name) for name in names))


def landmarks(ax: Axes, report: Analysis, names: Sequence[str]) -> None:
    """Separatrices, cycles and equilibria."""
    order = [report.states.index(name) for name in names]
    for separatrix in report.separatrices:
        x, y = np.array(separatrix.points).T[order]
        ax.plot(x, y, color=style.PURPLE, linewidth=2.2, linestyle=(0, (1, 1.2)), zorder=5, label="separatrix")
    for cycle in report.cycles:
        dashes = "-" if cycle.stability == "stable" else style.DASHES[1]
        ax.plot(
            *cycle.orbit[order],
            color=style.INK,
            linewidth=2.2,
            linestyle=dashes,
            zorder=5,
            label=f"{cycle.stability} cycle",
        )
        style.arrowheads(ax, *cycle.orbit[order], style.INK, at=(0.8,), size=15)
    # Where two fall together in a projection, the stable one is on top.
    for equilibrium in sorted(report.equilibria, key=lambda e: e.stability == "stable"):
        style.mark(ax, *(equilibrium.state[name] for name in names), equilibrium.stability, equilibrium.kind)


def _states(order: Sequence[int], x: Any, y: Any) -> Any:
    return np.array([x, y])[np.argsort(order)]


def _flow(ax: Axes, model: Model, order: Sequence[int], windows: Sequence[Window]) -> None:
    x, y = np.meshgrid(windows[0].at(np.linspace(0.03, 0.97, 21)), windows[1].at(np.linspace(0.03, 0.97, 17)))
    rates = model.rhs(0.0, _states(order, x, y))[order]
    directions(ax, x, y, windows[0].speed(x, rates[0]), windows[1].speed(y, rates[1]))


def _nullclines(ax: Axes, model: Model, order: Sequence[int], windows: Sequence[Window]) -> None:
    system, shares = model.system, np.linspace(1e-6, 1, _GRID)
    grid = np.meshgrid(windows[0].at(shares), windows[1].at(shares))
    for k, (i, look) in enumerate(
        zip(order, [(style.BLUE, style.DASHES[1]), (style.VERMILION, style.DASHES[2])], strict=True)
    ):
        quotient = per_capita(system.rates[i], system.state_symbols[i])
        function = lambdify(
            [system.rates[i] if quotient is None else quotient], system.state_symbols, system.parameter_symbols
        )

        def rate(x: Any, y: Any, function: Any = function) -> Any:
            return function(0.0, _states(order, x, y), model.rate_parameters)[0]

        curves = []
        for curve in contourpy.contour_generator(shares, shares, np.ma.masked_invalid(rate(*grid))).lines(0.0):
            u, v = np.asarray(curve).T
            # The sign also changes across a pole, where the rate is larger on the curve than beside it.
            on, *beside = (
                np.abs(rate(windows[0].at(u + a / _GRID), windows[1].at(v + b / _GRID)))
                for a, b in ((0, 0), (2, 0), (0, 2), (-2, 0), (0, -2))
            )
            true = on <= 0.5 * np.fmax.reduce(beside)
            curves.append([np.where(true, windows[0].at(u), np.nan), windows[1].at(v)])
        # The axes, where the rate is zero all along them.
        for along in range(2):
            line = [windows[j].at(shares) * (j == along) for j in range(2)]
            if not model.rhs(0.0, _states(order, *line))[i].any():
                curves.append(line)
        for x, y in curves:
            ax.plot(
                x,
                y,
                color=look[0],
                linestyle=look[1],
                linewidth=1.6,
                zorder=3 + k / 10,
                label=style.text(f"{model.states[i]}' = 0"),
            )


def _sample_runs(
    ax: Axes, model: Model, request: Request, order: Sequence[int], windows: Sequence[Window], report: Analysis
) -> None:
    shares, longest = _STARTS, _LONGEST
    if centres := [e for e in report.equilibria if e.kind == "center"]:
        middle = np.array(
            [window.share(centres[0].state[model.states[i]]) for window, i in zip(windows, order, strict=True)]
        )
        shares, longest = middle + np.outer([0.15, 0.35, 0.6, 0.9], [1 - middle[0], 0]), np.inf
    starts = _states(order, windows[0].at(shares[:, 0]), windows[1].at(shares[:, 1])).T
    duration = np.ptp(request.times(model))
    paths = follow(
        model.system,
        starts,
        model.rate_parameters,
        duration * np.linspace(0, 1, 3001) ** 2,
        rtol=1e-7,
        max_steps=20_000,
        lanes=False,
    )
    for path in paths.y:
        x, y = path.T[order]
        page = style.on_page(ax, x, y)
        length = np.r_[0, np.cumsum(np.linalg.norm(np.diff(page, axis=0), axis=1))]
        ax.plot(x[length <= longest], y[length <= longest], color=style.GREY, linewidth=0.8, zorder=2)
        style.arrowheads(ax, x, y, style.GREY, at=(0.18,))
