"""The plane of two initial values, coloured by fate."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes
from sympy import S

from dslpop.analysis.long_run.fates import GLANCE, Fates
from dslpop.analysis.long_run.outcomes import Outcomes
from dslpop.analysis.maps.map import Map
from dslpop.analysis.maps.survey import sorted_by_end
from dslpop.analysis.problem import Problem
from dslpop.analysis.results import Analysis
from dslpop.engine.members import member_values
from dslpop.language.diagnostics import bad_request
from dslpop.model.model import Model
from dslpop.numerics.arrays import Array, Indices
from dslpop.numerics.budget import Budget
from dslpop.report.figures import style
from dslpop.report.figures.areas import areas
from dslpop.report.figures.plane import landmarks
from dslpop.report.figures.request import Request, analysis_of, has_plain_flow, has_plain_step
from dslpop.report.figures.window import Window

_SECONDS = 20.0  # after which no further round of runs begins
_MOVING = ("closed orbit", "oscillation", "chaos", "torus", "heteroclinic")
_NAMES = {"undefined": "a rate is undefined", "none": "not settled"}


def basins(
    ax: Axes, model: Model, request: Request, names: Sequence[str], windows: Sequence[Window], seen: list[str]
) -> None:
    if not (has_plain_flow(model) or has_plain_step(model)):
        raise bad_request("basins are for models in which the present state alone decides the future")
    report = analysis_of(model)
    shares = (np.arange(request.resolution) + 0.5) / request.resolution
    x, y = (window.at(shares) for window in windows)
    starts = {name: grid.ravel() for name, grid in zip(names, np.meshgrid(x, y), strict=True)}
    labels, fates = _fates(model, report, starts)
    for window, which in zip(windows, "xy", strict=True):
        window.apply(ax, which, margin=0)
    # The outermost cells reach the frame.
    for centres, window in zip((x, y), windows, strict=True):
        centres[[0, -1]] = window.low, window.high
    areas(ax, x, y, fates.reshape(len(y), len(x)), labels, seen)
    across, up = ("initial " + style.name(model, name) for name in names)
    if len(model.states) == 2:
        landmarks(ax, model, names, windows)
    else:  # a slice, in which the attractors do not lie
        across += "\n(other states start as in the spec)"
    style.frame(ax, across, up)


def _fates(model: Model, report: Analysis, varied: dict[str, Array]) -> tuple[list[str], Indices]:
    """The names of the fates, and which one each start has."""
    starts, _ = member_values(model, varied, model.time[0])
    if model.system.discrete:
        which = sorted_by_end(Map.of(Problem.of(model), S.One), report, starts)
        seen, which = np.unique(which, return_inverse=True)
        return [(*report.attractors, "unbounded growth", _NAMES["none"])[k] for k in seen], which
    # The report's attractors are those of one total, and each start has its own.
    equilibria, cycles = ((), ()) if report.conserved else (report.equilibria, report.cycles)
    # Closed orbits and chaos never settle, and longer runs would only take longer.
    settles = any(fate.outcome not in _MOVING for fate in report.outcomes) or report.continua or report.conserved
    judge = Fates(Problem.of(model), equilibria, look=GLANCE if settles else replace(GLANCE, rounds=1, first=0.1))
    judge.cycles.found += cycles
    ends, known = judge.ends(starts, Budget(_SECONDS)), Outcomes(model, equilibria, cycles)
    rests = [name for name, fate in zip(report.attractors, report.outcomes, strict=False) if fate.outcome == "rest"]
    rest = (
        "rest on a line of equilibria"
        if report.continua or report.conserved
        else rests[0]
        if len(rests) == 1
        else "rest"
    )
    # A glance cannot tell the two kinds of escape apart as the analysis does.
    escape = (
        {}
        if "blow-up" in report.attractors or "unbounded growth" not in report.attractors
        else {"blow-up": "unbounded growth"}
    )
    names = [(_NAMES | escape | {"rest": rest}).get(fate.outcome) or known.name(fate) for fate in ends.fates]
    labels = [name for name in dict.fromkeys([*report.attractors, *names]) if name in names]
    return labels, np.array(list(map(labels.index, names)))[ends.which]
