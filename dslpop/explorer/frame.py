"""What follows a drag: the runs, the flow and the nullclines. None of it waits for the analysis."""

from typing import Any

import numpy as np

from dslpop.engine.results import Run, SimulationError
from dslpop.explorer.scene import Sketch
from dslpop.explorer.wish import Wish, phase_kind
from dslpop.model.model import Model
from dslpop.report.figures import cobweb, line, plane, style
from dslpop.report.figures.nullclines import nullclines
from dslpop.report.figures.request import Range, declared, reach, run
from dslpop.report.figures.window import Window

_POINTS, _GRID = 1001, 65
_MOST_POINTS, _MOST_VALUES = 20_001, 400_000
_ROUGH, _FINE = 0.02, 3e-4
_MOST_NAMED, _MOST_DRAWN, _MOST_DOTS = 8, 40, 201
Course = tuple[Run, SimulationError | None]


def courses(model: Model, wish: Wish) -> list[Course]:
    """From the present start, and then from each that was clicked."""
    starts = [model, *(model.with_values(start) for start in wish.other_starts(model))]
    return [_resolved(start, wish.span(model)) for start in starts]


def _resolved(model: Model, span: Range) -> Course:
    """With more points where the course bends. They are uneven, or a period that fits their spacing would look flat."""
    if model.system.discrete:
        return run(
            model, np.arange(span[0], span[1] + 1) if np.ptp(span) < _MOST_POINTS else _spread(span, _MOST_POINTS)
        )
    most = max(_POINTS, min(_MOST_POINTS, _MOST_VALUES // len(model.states)))
    for count in dict.fromkeys([_POINTS, min(4 * _POINTS, most), most]):
        course, failure = run(model, _spread(span, count))
        if (bends := _bends(course)).max(initial=0) <= _ROUGH or failure:
            break
    if len(course.t) < 3:
        return course, failure
    # A line over k points is off by k^2 times the bend.
    needed = np.diff(np.floor(np.cumsum(np.sqrt(bends / _FINE) + _POINTS / 4 / count)), prepend=0) > 0
    kept, notices = np.r_[True, needed, True], course.notices
    if (bends > _ROUGH).mean() > 0.05:
        notices += ("the course changes faster than it can be drawn; shorten the time",)
    return Run(model, course.t[kept], course.recorded[:, kept], notices, course.in_loops), failure


def _spread(span: Range, count: int) -> Any:
    places = np.arange(count, dtype=float)
    places[1:-1] += 0.6 * (places[1:-1] ** 2 * 0.618034 % 1 - 0.5)
    return np.r_[span[0] + (span[1] - span[0]) * places[:-1] / (count - 1), span[1]]


def _bends(course: Run) -> Any:
    """How far each point is from the line between its neighbours, as a share of a state's range."""
    t, y = course.t, course.y
    if len(t) < 3:
        return np.zeros(0)
    line = y[:, :-2] + (y[:, 2:] - y[:, :-2]) * ((t[1:-1] - t[:-2]) / (t[2:] - t[:-2]))
    ranges = np.ptp(y, axis=1, keepdims=True) + 1e-3 * np.abs(y).max(axis=1, keepdims=True)
    return np.nan_to_num(np.abs(y[:, 1:-1] - line) / ranges).max(axis=0)


def drawn_names(model: Model, wish: Wish) -> list[str]:
    names = [wish.only] if wish.only in model.states else declared(model)
    return [names[k] for k in np.unique(np.linspace(0, len(names) - 1, _MOST_DRAWN).astype(int))]


@np.errstate(all="ignore")
def frame(model: Model, wish: Wish) -> dict[str, Any]:
    found, names = courses(model, wish), wish.names(model)
    view = wish.view if len(wish.view) == 2 else _first_view(model, found[0], names)
    (course, failure), shown = found[0], drawn_names(model, wish)
    notes = [*([str(failure)] if failure else []), *course.notices]
    notes += model.system.without_chance if wish.seed is None else []
    if 1 < len(shown) < len(declared(model)):
        notes.append(f"the time course shows {len(shown)} of the {len(declared(model)):,} states")
    return {
        "phase": _phase(model, names, [Window(*ends) for ends in view], [own for own, _ in found]).scene,
        "view": view,
        "axes": names,
        "series": _series(model, shown, [own for own, _ in found]).scene,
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
        dots: dict[str, Any] = (
            {"marker": "o", "markersize": 3} if model.system.discrete and len(course.t) <= _MOST_DOTS else {}
        )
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
