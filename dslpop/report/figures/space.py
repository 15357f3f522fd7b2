"""An indexed name as a map: of space against time, or for two indices of the grid at the last time."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm

from dslpop.engine.results import Run, SimulationError
from dslpop.language.diagnostics import bad_request
from dslpop.model.model import Model
from dslpop.report.figures import style
from dslpop.report.figures.request import Request, run

_MOST_TIMES, _MOST_VALUES, _MOST_PIXELS, _MOST_PANELS = 400, 20_000_000, 2000, 4


def indexed_states(model: Model) -> list[str]:
    states = set(model.states)
    return [name for name, own in model.outline.arrays.items() if own and own[0] in states]


def panels(subject: Model | Run, request: Request) -> list[Callable[[Axes], None]]:
    model = subject.model if isinstance(subject, Run) else subject
    names = list(request.show)[:_MOST_PANELS] or indexed_states(model)[:_MOST_PANELS]
    model.check_outputs(names)
    if not names or any(x not in model.outline.arrays or model.outline.arrays[x][0].count(",") > 1 for x in names):
        raise bad_request("a map of space is for a name with one or two indices", "try --kind series")
    if len(request.starts) > 1:
        raise bad_request("a map of space shows one run", "give one start")
    course, failure = subject, None
    if not isinstance(course, Run):
        times = np.linspace(
            *(request.time or model.time), int(np.clip(_MOST_VALUES // len(model.states), 20, _MOST_TIMES))
        )
        course, failure = run(model.with_values(request.starts[0]) if request.starts else model, times)
    if len(course.t) < 2:
        raise failure or bad_request("this run has no course to draw", "ask for two times or more")
    return [partial(_draw, course=course, failure=failure, name=name, request=request) for name in names]


def _draw(ax: Axes, course: Run, failure: SimulationError | None, name: str, request: Request) -> None:
    indices = np.array([x.rpartition("[")[2][:-1].split(",") for x in course.model.outline.arrays[name]], int)
    low, high, values = indices.min(axis=0), indices.max(axis=0), course[name]
    if np.prod(high - low + 1, dtype=float) > 100 * len(indices):
        raise bad_request(f"the indices of `{name}` lie too far apart for a map", "try --kind series")
    if not np.isfinite(values).any():
        raise bad_request(f"`{name}` is undefined everywhere")
    is_grid = len(low) == 2
    field = np.full((*(high - low + 1), *([] if is_grid else [len(course.t)])), np.nan)
    field[tuple((indices - low).T)] = values[:, -1] if is_grid else values
    across = np.arange(low[-1], high[-1] + 1.0) if is_grid else course.t
    (field, up), largest = _coarse(field, np.arange(low[0], high[0] + 1.0)), np.nanmax(field)
    scale: Any = LogNorm(largest * 1e-6, largest, clip=True) if request.log and largest > 0 else None
    drawn = ax.pcolormesh(across, up, field, shading="nearest", cmap="viridis", norm=scale, rasterized=True)
    ax.figure.colorbar(drawn, ax=ax, label=style.name(course.model, name, 28))
    ax.set(xlim=request.xlim, ylim=request.ylim)
    ended = f"; the run ends: {failure.reason}" if failure else ""
    words: Sequence[str] = f"time, t{ended}", "place"
    if is_grid:
        words = f"second index, at t = {course.t[-1]:g}{ended}", "first index"
    style.frame(ax, *words)


def _coarse(field: Any, places: Any) -> tuple[Any, Any]:
    """Means of neighbours, where there are more places than pixels."""
    firsts = np.arange(0, len(places), -(-len(places) // _MOST_PIXELS))
    counts = np.diff(firsts, append=len(places))
    return np.add.reduceat(field, firsts) / counts[:, None], np.add.reduceat(places, firsts) / counts
