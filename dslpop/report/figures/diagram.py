"""Bifurcation diagrams, and maps of regimes."""

from collections.abc import Iterator, Sequence
from itertools import groupby, pairwise
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogFormatter, NullFormatter

from dslpop.continuation.results import Branch, Diagram, RegimeMap
from dslpop.report.figures import style
from dslpop.report.figures.areas import areas

_DASHES = {"stable": "-", "unstable": style.DASHES[1], "undecided": style.DASHES[3]}
# Marker, label beside it, and name in the legend.
_POINTS = {
    "fold": ("^", "F", "fold"),
    "transcritical": ("s", "T", "transcritical"),
    "pitchfork": ("D", "P", "pitchfork"),
    "hopf": ("o", "H", "Hopf"),
    "cycle_fold": ("v", "CF", "fold of cycles"),
    "cycle_branch": ("p", "CB", "branch point of cycles"),
    "period_doubling": ("*", "PD", "period doubling"),
    "torus": ("h", "NS", "torus"),
    "infinite_period": ("X", "∞", "infinite period"),
}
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
    for branch in found.branches:
        for part, stability in _stretches(branch):
            x, low, high = branch.values[part], branch.min[name][part], branch.max[name][part]
            look: dict[str, Any] = {"linestyle": _DASHES[stability], "zorder": 3 + (stability == "stable")}
            if branch.kind == "equilibrium":
                ax.plot(
                    x,
                    low,
                    color=style.INK,
                    linewidth=2 if stability == "stable" else 1.1,
                    label=f"{stability} equilibrium",
                    **look,
                )
                continue
            look |= {"color": style.BLUE if stability == "stable" else style.VERMILION, "linewidth": 1.5}
            look |= {
                "marker": "o",
                "markersize": 3.5,
                "markevery": 0.05,
                "markerfacecolor": look["color"] if stability == "stable" else "white",
            }
            for edge in (low, high):
                ax.plot(x, edge, label=f"{stability} cycle, min and max", **look)
            if stability == "stable":
                ax.fill_between(x, low, high, color=style.BLUE, alpha=0.08, linewidth=0)
    _scale(ax, "x", found.range, found.logarithmic)
    _limit(ax, found, name)
    drawn = [
        style.on_page(ax, *np.linspace(line.get_xydata()[:-1], line.get_xydata()[1:], 6).reshape(-1, 2).T)
        for line in ax.lines
    ]  # type: ignore[index]
    taken = np.vstack([np.empty((0, 2)), *drawn])
    for point in found.points:
        marker, short, long = _POINTS[point.type]
        y = (point.max or point.state)[name]
        ax.plot(
            point.value,
            y,
            marker,
            color=style.ORANGE,
            markeredgecolor=style.INK,
            markersize=7.5,
            zorder=8,
            label=f"{short}: {long}",
        )
        taken = _label(ax, short, point.value, y, taken)
    style.frame(ax, style.name(found.model, found.parameter), style.name(found.model, name, 28))


def _limit(ax: Axes, found: Diagram, name: str) -> None:
    """A branch that runs off to infinity must not set the scale."""
    values = [0.0] * (name in found.model.species) + [(point.max or point.state)[name] for point in found.points]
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


def _label(ax: Axes, text: str, x: float, y: float, taken: Any) -> Any:
    """On the side where it is farthest from all that is drawn."""
    places = style.on_page(ax, x, y) + np.array(_OFFSETS) * (0.028, 0.05)
    room = np.linalg.norm((places[:, None] - taken) / (0.028, 0.05), axis=2).min(axis=1, initial=9)
    room = np.where((np.abs(places - 0.5) < 0.485).all(axis=1), np.minimum(np.nan_to_num(room), 0.9), -1)
    best = places[np.argmax(room)]
    ax.text(
        *best, text, transform=ax.transAxes, ha="center", va="center", fontsize="small", fontweight="bold", zorder=9
    )
    return np.vstack([taken, best, style.on_page(ax, x, y)])


def _scale(ax: Axes, which: str, bounds: Sequence[float], logarithmic: bool) -> None:
    if logarithmic:
        getattr(ax, f"set_{which}scale")("log")
        axis = getattr(ax, f"{which}axis")
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter(NullFormatter() if bounds[1] > 10 * bounds[0] else LogFormatter())
    getattr(ax, f"set_{which}lim")(*bounds)


def regime_map(ax: Axes, found: RegimeMap) -> None:
    for which, bounds, logarithmic in zip("xy", found.ranges, found.logarithmic, strict=True):
        _scale(ax, which, bounds, logarithmic)
    # The outermost cells reach the frame.
    x, y = (np.r_[low, values[1:-1], high] for values, (low, high) in zip(found.axes, found.ranges, strict=True))
    areas(ax, x, y, np.array(found.grid), [regime.description for regime in found.regimes])
    for curve in found.curves:
        dashes = {"fold": "-", "hopf": style.DASHES[2], "transcritical": style.DASHES[1]}.get(
            curve.type, style.DASHES[3]
        )
        ax.plot(
            *np.array(curve.points).T, color=style.INK, linewidth=1.8, linestyle=dashes, label=_POINTS[curve.type][2]
        )
    style.frame(ax, *(style.name(found.model, name) for name in found.varied))
