"""Bifurcation diagrams, and maps of regimes."""

from collections.abc import Iterator, Sequence
from itertools import groupby, pairwise
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, NullLocator

from dslpop.bifurcation.results import Branch, Curve, Diagram, RegimeMap, SpecialPoint
from dslpop.report.diagram_text import POINT_NAMES, letter
from dslpop.report.figures import style
from dslpop.report.figures.areas import areas

_DASHES = {"stable": "-", "unstable": style.DASHES[1], "undecided": style.DASHES[3]}
_CURVES: dict[str, tuple[str, Any]] = {
    "fold": (style.INK, "-"),
    "transcritical": (style.INK, style.DASHES[1]),
    "pitchfork": (style.INK, style.DASHES[2]),
    "branch_point": (style.INK, style.DASHES[3]),
    "hopf": (style.BLUE, "-"),
    "cycle_fold": (style.VERMILION, "-"),
    "period_doubling": (style.VERMILION, style.DASHES[1]),
    "infinite_period": (style.VERMILION, style.DASHES[2]),
    "torus": (style.VERMILION, style.DASHES[3]),
    "cycle_branch": (style.BLUE, style.DASHES[3]),
}
_MAP_POINTS = {"cusp": ("^", "CP"), "bogdanov_takens": ("s", "BT"), "bautin": ("o", "GH")}
_MARK: dict[str, Any] = {"color": style.ORANGE, "markeredgecolor": style.INK, "markersize": 7.5, "zorder": 8}
_LONGEST_MARKED = 4  # steps of a cycle
_ROOM = 0.028  # of the map's side: the radius that a regime needs for its letter
# Marker, label beside it, and name in the legend.
_POINTS = {
    "fold": ("^", "F", "fold"),
    "transcritical": ("s", "T", "transcritical"),
    "pitchfork": ("D", "P", "pitchfork"),
    "branch_point": ("P", "B", "branch point"),
    "hopf": ("o", "H", "Hopf"),
    "cycle_fold": ("v", "CF", "fold of cycles"),
    "cycle_branch": ("p", "CB", "branch point of cycles"),
    "period_doubling": ("*", "PD", "period doubling"),
    "torus": ("h", "NS", "torus"),
    "infinite_period": ("X", "∞", "infinite period"),
}
_LABEL = np.array([0.028, 0.05])  # the room for one, in shares of the axes
_OFFSETS = [
    (dx * r, dy * r)
    for r in (1, 2)
    for dx, dy in ((-1, 1), (1, 1), (1, -1), (-1, -1), (0, 1.3), (0, -1.3), (-1.4, 0), (1.4, 0))
]


def _stretches(branch: Branch) -> Iterator[tuple[slice, str]]:
    """A step takes the stability of its ends that are no special points."""
    steps = [
        "unstable" if "unstable" in pair else "stable" if "stable" in pair else "undecided"
        for pair in pairwise(branch.stability)
    ]
    start = 0
    for stability, alike in groupby(steps):
        count = len(list(alike))
        yield slice(start, start + count + 1), stability
        start += count


def diagram(ax: Axes, found: Diagram, name: str) -> None:
    are_steps = found.visits is not None and found.model.system.discrete
    if found.visits:
        y, label = found.visits.y[..., found.states.index(name)], "each step" if are_steps else "once a season"
        look: dict[str, Any] = {"color": style.GREY, "markeredgewidth": 0, "zorder": 2}
        size = 0.7 if len(y) > 500 else 1.6
        ax.plot(found.visits.values.repeat(y.shape[1]), y.ravel(), ".", markersize=size, rasterized=True, **look)
        ax.plot([], [], ".", label=f"the long run, {label}", **look)
    for branch in found.branches:
        for part, stability in _stretches(branch):
            x, low, high = branch.values[part], branch.min[name][part], branch.max[name][part]
            if branch.kind == "equilibrium":
                _equilibria(ax, x, low, stability)
            elif not are_steps:
                _cycles(ax, x, low, high, stability)
            elif stability == "stable":  # the many unstable ones would hide the rest
                ax.plot(x, np.c_[low, high], color=style.BLUE, linewidth=1.2, label="stable cycle, min and max")
    _scale(ax, "x", found.range, found.logarithmic)
    _limit(ax, found, name)
    _points(ax, found, name, [p for p in found.points if not are_steps or (p.period or 1) <= _LONGEST_MARKED])
    style.frame(ax, style.name(found.model, found.parameter), style.name(found.model, name, 28))


def exponents(ax: Axes, found: Diagram) -> None:
    """At a superstable cycle the exponent has no lower bound, and must not set the scale."""
    assert found.visits
    largest = found.visits.lyapunov
    ax.plot(found.visits.values, largest, color=style.INK, linewidth=0.8)
    ax.axhline(0, color=style.GREY, linewidth=0.8, zorder=1)
    low, high = np.percentile(np.r_[largest[np.isfinite(largest)], 0], [5, 100])
    low = max(min(low, 0), -3 * high) if high > 0.02 else min(low, 0)
    room = 0.1 * ((high - low) or 1)
    ax.set_ylim(low - room, high + room)
    _scale(ax, "x", found.range, found.logarithmic)
    style.frame(ax, style.name(found.model, found.parameter), "Lyapunov exponent")


def _equilibria(ax: Axes, x: Any, y: Any, stability: str) -> None:
    width, layer = (2, 4) if stability == "stable" else (1.1, 3)
    label = f"{stability} equilibrium"
    ax.plot(x, y, color=style.INK, linewidth=width, linestyle=_DASHES[stability], zorder=layer, label=label)


def _cycles(ax: Axes, x: Any, low: Any, high: Any, stability: str) -> None:
    colour, inside, layer = (style.BLUE, style.BLUE, 4) if stability == "stable" else (style.VERMILION, "white", 3)
    look: dict[str, Any] = {"color": colour, "linewidth": 1.5, "linestyle": _DASHES[stability], "zorder": layer}
    look |= {"marker": "o", "markersize": 3.5, "markevery": 0.05, "markerfacecolor": inside}
    for edge in (low, high):
        ax.plot(x, edge, label=f"{stability} cycle, min and max", **look)
    if stability == "stable":
        ax.fill_between(x, low, high, color=colour, alpha=0.08, linewidth=0)


def _points(ax: Axes, found: Diagram, name: str, points: Sequence[SpecialPoint]) -> None:
    labelled: list[tuple[str, Any]] = []
    for point in points:
        marker, short, long = _POINTS[point.type]
        y = (point.max or point.state)[name]
        ax.plot(point.value, y, marker, label=f"{short}: {long}", **_MARK)
        place = style.on_page(ax, point.value, y)[0]
        # Points of one type whose marks overlap share a label.
        if not any(text == short and (np.abs(place - other) < _LABEL).all() for text, other in labelled):
            labelled.append((short, place))
    taken = np.vstack([np.empty((0, 2)), *(_covered(ax, line) for line in ax.lines if not line.get_rasterized())])
    for text, place in labelled:
        taken = np.vstack([taken, _label(ax, text, place, taken)])


def _covered(ax: Axes, line: Line2D) -> Any:
    """Places on the page, close together along the line."""
    page = style.on_page(ax, line.get_xdata(), line.get_ydata())
    return np.vstack([page, np.linspace(page[:-1], page[1:], 6).reshape(-1, 2)])


def _limit(ax: Axes, found: Diagram, name: str) -> None:
    """A branch that runs off to infinity must not set the scale."""
    values = [0.0] if name in found.model.species else []
    values += [(point.max or point.state)[name] for point in found.points]
    if found.visits and np.isfinite(seen := found.visits.y[..., found.states.index(name)]).any():
        values += np.nanpercentile(seen, [0.1, 99.9]).tolist()
    for branch in found.branches:
        own = np.r_[branch.min[name], branch.max[name]]
        if any("grows without bound" in end for end in branch.ends) and branch.kind == "equilibrium":
            even = np.argsort(branch.values)
            own = np.interp(
                np.linspace(min(branch.values), max(branch.values), 12)[1:-1], np.array(branch.values)[even], own[even]
            )
        values += [own.min(), own.max()]
    low, high = min(values, default=0), max(values, default=1)
    room = (high - low) or abs(high) or 1
    ax.set_ylim(low - 0.06 * room, high + 0.1 * room)


def _clear_place(place: Any, taken: Any, away: float = 1.0) -> Any:
    """On the nearest side that is clear of all that is drawn."""
    places = place + away * np.array(_OFFSETS) * _LABEL
    room = np.linalg.norm((places[:, None] - taken) / _LABEL, axis=2).min(axis=1, initial=9)
    inside = (np.abs(places - 0.5) < 0.485).all(axis=1)
    return places[np.argmax(np.where(inside, np.minimum(np.nan_to_num(room), 0.9 * away), -1))]


def _label(ax: Axes, text: str, place: Any, taken: Any) -> Any:
    """Gives the places that it takes."""
    x, y = _clear_place(place, taken)
    ax.text(x, y, text, transform=ax.transAxes, ha="center", va="center", size="small", weight="bold", zorder=9)
    half = 0.3 * len(text) * _LABEL[0]
    return [(x - half, y), (x, y), (x + half, y)]


def _scale(ax: Axes, which: str, bounds: Sequence[float], logarithmic: bool) -> None:
    if logarithmic:
        getattr(ax, f"set_{which}scale")("log")
        axis = getattr(ax, f"{which}axis")
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter(NullFormatter())
        if bounds[1] <= 5 * bounds[0]:
            axis.set_major_locator(MaxNLocator(6))
            axis.set_minor_locator(NullLocator())
        elif bounds[1] <= 200 * bounds[0]:
            axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    getattr(ax, f"set_{which}lim")(*bounds)


def regime_map(ax: Axes, found: RegimeMap) -> None:
    for which, bounds, logarithmic in zip("xy", found.ranges, found.logarithmic, strict=True):
        _scale(ax, which, bounds, logarithmic)
    # The outermost cells reach the frame.
    x, y = (np.r_[low, values[1:-1], high] for values, (low, high) in zip(found.axes, found.ranges, strict=True))
    labels = [f"{letter(index)}: {regime.description}" for index, regime in enumerate(found.regimes)]
    areas(ax, x, y, np.array(found.grid), labels, every=True)
    for curve in found.curves:
        _curve(ax, curve)
    for point in found.points:
        marker, short = _MAP_POINTS[point.type]
        ax.plot(*point.values.values(), marker, label=f"{short}: {POINT_NAMES[point.type]}", **_MARK)
    taken = np.vstack([np.empty((0, 2)), *(_covered(ax, line) for line in ax.lines)])
    for index, regime in enumerate(found.regimes):
        taken = np.vstack([taken, _letter(ax, found, index, style.on_page(ax, *regime.example.values())[0], taken)])
    for point in found.points:
        place = style.on_page(ax, *point.values.values())[0]
        taken = np.vstack([taken, _label(ax, _MAP_POINTS[point.type][1], place, taken)])
    style.frame(ax, *(style.name(found.model, name) for name in found.varied))


def _curve(ax: Axes, curve: Curve) -> None:
    points, (colour, dashes), name = np.array(curve.points), _CURVES[curve.type], _POINTS[curve.type][2]
    kinds = curve.criticality or ["degenerate"] * len(points)
    steps, start = [a if a != "degenerate" else b for a, b in pairwise(kinds)], 0
    for kind, alike in groupby(steps):
        part = points[start : (start := start + len(list(alike))) + 1]
        label = name if kind == "degenerate" else f"{kind} {name}"
        own = style.DASHES[1] if kind == "subcritical" else dashes
        ax.plot(*part.T, color=colour, linewidth=1.8, linestyle=own, label=label)


def _letter(ax: Axes, found: RegimeMap, index: int, example: Any, taken: Any) -> Any:
    """In the widest part of its regime, or with a line to the example if there is no room."""
    from scipy import ndimage

    depth = ndimage.distance_transform_edt(np.pad(np.array(found.grid) == index, 1))[1:-1, 1:-1]
    j, i = np.unravel_index(depth.argmax(), depth.shape)
    place = style.on_page(ax, found.axes[0][i], found.axes[1][j])[0]
    look: dict[str, Any] = {"ha": "center", "va": "center", "weight": "bold", "zorder": 9}
    look["bbox"] = {"boxstyle": "circle,pad=0.15", "facecolor": "white", "edgecolor": style.INK, "linewidth": 0.6}
    if depth.max() < _ROOM * len(depth):
        example, line = place if depth.max() > 1 else example, {"arrowstyle": "-", "linewidth": 0.7, "shrinkB": 0}
        place = _clear_place(example, taken, 1.7)
        ax.annotate(letter(index), example, place, "axes fraction", "axes fraction", arrowprops=line, **look)
    else:
        ax.text(place[0], place[1], letter(index), transform=ax.transAxes, **look)
    return [place]
