"""Fixed-step solutions beside the true one, and their errors."""

from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from dslpop.analysis.problem import Problem
from dslpop.analysis.symbolic.closed_form import closed_form
from dslpop.engine.options import Options
from dslpop.model.expressions import algebra
from dslpop.model.model import Model
from dslpop.numerics.floats import Floats
from dslpop.report.figures import stepped, style
from dslpop.report.figures.request import Range, Request, has_plain_flow, reach, run

_RTOL = 1e-13


def errors(ax: Axes, model: Model, request: Request) -> None:
    (name,), fine = request.states(model, 1, 1), request.times(model)
    method = stepped.method_name(request)
    steps = sorted(request.steps or np.ptp(fine) / np.array([50, 250, 2500]), reverse=True)
    for step in steps:
        Options(request.method, step=step)
    # The errors are compared where the longest step has its points.
    common = Options(request.method, step=steps[0]).grid(fine[0], fine[-1])
    truth, basis, (least, most) = _truth(model, name, fine)
    ax.plot(fine[: len(truth)], truth, color=style.INK, linewidth=1.4, label=basis, zorder=5)
    exact, lower = _truth(model, name, common)[0], _panel_below(ax)
    for step, look, shape in zip(steps, style.lines(len(steps) + 1)[1:], cycle(style.SHAPES)):
        values = run(model, common, method=request.method, step=step, allow_negative=True)[0][name][: len(exact)]
        look |= {"marker": shape, "markersize": 3.5, "markevery": 1 + len(common) // 60, "linewidth": 1.1}
        ax.plot(common[: len(values)], values, label=f"{method}, step {step:g}", **look)
        gap = np.abs(values - exact[: len(values)])
        lower.plot(common[: len(values)], np.where(gap > 0, gap, np.nan), **look)
    # Neither an unstable method nor a blow-up may flatten the rest.
    room = (most - least) or abs(most) or 1
    bottom, top = np.clip(ax.dataLim.intervaly, least - room / 2, most + room / 2)
    ax.set_ylim(request.ylim or (bottom - 0.06 * room, top + 0.06 * room))
    ax.set_xlim(request.xlim or (fine[0], fine[min(int(1.05 * len(truth)) + 1, len(fine) - 1)]))
    if any(np.isfinite(line.get_ydata()).any() for line in lower.lines):
        lower.set_yscale("log")
    style.frame(ax, "", style.name(model, name, 32))
    style.frame(lower, "time, t", "absolute error")
    ax.tick_params(labelbottom=False)


def _truth(model: Model, name: str, times: Any) -> tuple[Any, str, Range]:
    """The values at as many of the times as the solution lives to see, where they are from, and the range to show."""
    reference, failure = run(model, times, rtol=_RTOL, allow_negative=True)
    if failure and len(reference.t) < 2:
        raise failure
    if failure:
        reference = run(model, times[times <= reference.t[-1]], rtol=_RTOL, allow_negative=True)[0]
    values = reference[name]
    shown = reach(values, failure)
    if has_plain_flow(model) and (form := closed_form(Problem.of(model))):
        known = Floats(
            {algebra.TIME: times[: len(values)] - times[0], algebra.symbol(form.initial): np.float64(values[0])}
        )
        # A formula can overflow, or be 0/0, where the solution is fine.
        if np.isfinite(found := np.broadcast_to(known.value(form.formula), values.shape)).all():
            return found, "closed form", shown
    return values, f"reference, rtol {_RTOL:g}", shown


def _panel_below(ax: Axes) -> Axes:
    if (cell := ax.get_subplotspec()) is None:
        return ax.inset_axes((0, -0.7, 1, 0.6), sharex=ax)
    rows = cell.subgridspec(2, 1, height_ratios=[3, 2])
    ax.set_subplotspec(rows[0])
    return ax.figure.add_subplot(rows[1], sharex=ax)
