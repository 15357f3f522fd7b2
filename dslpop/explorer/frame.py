"""What follows a drag: the runs, the flow and the nullclines. None of it waits for the analysis."""

from typing import Any

import numpy as np

from dslpop.engine.results import Run, SimulationError
from dslpop.explorer.scene import Sketch, scene
from dslpop.explorer.wish import Wish, phase_kind
from dslpop.model.model import Model
from dslpop.report.figures import cobweb, line, plane, style
from dslpop.report.figures.nullclines import nullclines
from dslpop.report.figures.request import Range, declared, reach, run
from dslpop.report.figures.window import Window

_POINTS, _GRID = 1001, 65
_MOST_NAMED, _MOST_DRAWN, _MOST_DOTS = 8, 40, 201
Course = tuple[Run, SimulationError | None]


def courses(model: Model, wish: Wish) -> list[Course]:
    """From the present start, and then from each that was clicked."""
    times = np.linspace(*wish.span(model), _POINTS)
    return [run(model.with_values(start) if start else model, times) for start in [{}, *wish.other_starts(model)]]


def drawn_names(model: Model) -> list[str]:
    names = declared(model)
    return [names[k] for k in np.unique(np.linspace(0, len(names) - 1, _MOST_DRAWN).astype(int))]


@np.errstate(all="ignore")
def frame(model: Model, wish: Wish) -> dict[str, Any]:
    found, names = courses(model, wish), wish.names(model)
    view = wish.view if len(wish.view) == 2 else _first_view(model, found[0], names)
    (course, failure), shown = found[0], drawn_names(model)
    notes = [*([str(failure)] if failure else []), *course.notices, *model.system.without_chance]
    if len(shown) < len(declared(model)):
        notes.append(f"the time course shows {len(shown)} of the {len(declared(model)):,} states")
    return {
        "phase": scene(_phase(model, names, [Window(*ends) for ends in view], [own for own, _ in found]).lines),
        "view": view,
        "axes": names,
        "series": scene(_series(model, shown, [own for own, _ in found]).lines),
        "reach": [wish.span(model), _with_room([end for c, f in found for x in shown for end in reach(c[x], f)])],
        "notes": notes,
    }


def _with_room(values: list[float]) -> Range:
    low, high = float(max(min(*values, 0), -1e290)), float(min(max(*values, 0), 1e290))
    room = (high - low) or 1
    return low - 0.04 * room, high + 0.15 * room


def _first_view(model: Model, course: Course, names: list[str]) -> tuple[Range, ...]:
    """Until the analysis says what there is to see."""
    found = [_with_room([*reach(course[0][name], course[1])]) for name in names]
    if phase_kind(model) == "line":
        found.append(_with_room([*reach(model.rhs(0.0, np.linspace(*found[0])[None])[0], None)]))
    return found[0], found[-1]


def _series(model: Model, names: list[str], runs: list[Run]) -> Any:
    sketch = Sketch()
    for k, course in enumerate(runs):
        dots = {"marker": "o", "markersize": 3} if model.system.discrete and len(course.t) <= _MOST_DOTS else {}
        for name, look in zip(names, style.lines(len(names)), strict=True):
            label = style.name(model, name, 26) if len(names) <= _MOST_NAMED else ""
            width = 0.7 if k or dots or not label else 1.5
            sketch.plot(course.t, course[name], linewidth=width, label=label * (not k), **look, **({} if k else dots))
    return sketch


def _phase(model: Model, names: list[str], windows: list[Window], runs: list[Run]) -> Any:
    sketch: Any = Sketch()
    if (kind := phase_kind(model)) == "cobweb":
        cobweb.paths(sketch, model, windows[0], [course[names[0]][: cobweb.MOST_STEPS + 1] for course in runs])
    elif kind == "line":
        x = windows[0].at(np.linspace(0, 1, _POINTS))
        rate = line.broken_at_jumps(model.rhs(0.0, x[None])[0])
        sketch.plot(x, rate, linewidth=2, label="rate of change", **style.lines(1)[0])
        sketch.plot(x[[0, -1]], [0, 0], color=style.INK, linewidth=1)
        for x in (course[names[0]] for course in runs):
            plane.trajectory(sketch, model, x, 0 * x, style.TRAJECTORY | {"linewidth": 2.5})
    elif kind:
        if order := plane.plane_order(model, names):
            sketch.plot(
                *_arrows(*plane.flow(model, order, windows), windows), color=style.FAINT, linewidth=0.6, zorder=1
            )
            nullclines(sketch, model, order, windows, with_continua=True, points=_GRID)
        for course in runs:
            plane.trajectory(sketch, model, course[names[0]], course[names[1]], style.TRAJECTORY | {"linewidth": 1.2})
    return sketch


def _arrows(x: Any, y: Any, across: Any, up: Any, windows: list[Window]) -> tuple[Any, Any]:
    """All of one length, as one line with gaps."""
    heading = (across + 1j * up).ravel() / np.hypot(across, up).ravel()
    outline = np.outer(heading, 0.015 * np.array([-1, 1, 0.3 + 0.4j, np.nan, 1, 0.3 - 0.4j, np.nan]))
    shares = windows[0].share(x.reshape(-1, 1)) + outline.real, windows[1].share(y.reshape(-1, 1)) + outline.imag
    return windows[0].at(shares[0].ravel()), windows[1].at(shares[1].ravel())
