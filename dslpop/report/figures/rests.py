"""The equilibria in a picture's view, which may reach beyond those of the report."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes

from dslpop.analysis.equilibria import find
from dslpop.analysis.problem import Problem
from dslpop.analysis.results import Equilibrium
from dslpop.analysis.stability import describe
from dslpop.model.model import Model
from dslpop.numerics.budget import Budget, OutOfBudget
from dslpop.report.figures import style
from dslpop.report.figures.request import analysis_of, has_plain_flow
from dslpop.report.figures.window import Window

_SECONDS = 2.0
_STARTS = {1: 401, 2: 25}  # along each side, by the number of states


def in_view(model: Model, windows: Mapping[str, Window]) -> list[Equilibrium]:
    """The report's, and more by a search of the view if they may not be all, or if it shows a species below 0."""
    report = analysis_of(model)
    found = list(report.equilibria)
    below = any(name in model.species and window.low < 0 for name, window in windows.items())
    if set(windows) != set(model.states) or report.conserved or not has_plain_flow(model):
        return found
    if below or not report.complete:
        problem, budget = Problem.of(_unbounded(model) if below else model), Budget(_SECONDS)
        shares = np.linspace(0, 1, _STARTS[len(windows)])
        starts = np.stack(np.meshgrid(*(windows[name].at(shares) for name in model.states)), axis=-1)
        known = np.reshape([[*e.state.values()] for e in found], (-1, len(windows)))
        with suppress(OutOfBudget):
            for point in find.near(problem, starts.reshape(-1, len(windows)), known, budget):
                found.append(describe.exactly(problem, point, budget, False))
    return found


def _unbounded(model: Model) -> Model:
    """With each species as a `var`."""
    states = tuple(replace(one, kind="var") if one.kind == "species" else one for one in model.system.states)
    return Model.of(replace(model.system, states=states), model.settings)


def mark(ax: Axes, model: Model, equilibrium: Equilibrium, x: float, y: float, colour: str = style.INK) -> None:
    negative = any(equilibrium.state[name] < 0 for name in model.species)
    kind = equilibrium.kind if len(model.states) > 1 else ""
    note = ",\nwith a negative population" if negative else ""
    style.mark(ax, x, y, equilibrium.stability, kind, style.GREY if negative else colour, note)
