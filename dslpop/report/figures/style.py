"""Colours, marks and labels that all pictures share. A colour always comes with a dash, a shape or a hatch."""

import textwrap
from collections.abc import Iterable, Mapping
from itertools import cycle, islice
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.markers import MarkerStyle
from matplotlib.path import Path
from matplotlib.ticker import ScalarFormatter

from dslpop.language.source import plain
from dslpop.model.model import Model

# Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY, YELLOW = (
    "#0072B2",
    "#D55E00",
    "#009E73",
    "#CC79A7",
    "#E69F00",
    "#56B4E9",
    "#F0E442",
)
INK, GREY, FAINT = "#1a1a1a", "#7a7a7a", "#c4c4c4"
COLOURS = (BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY, INK)
_PATTERNS = (5, 2), (6, 1.5, 1, 1.5), (1, 1.5), (9, 2), (3, 1, 1, 1, 1, 1), (2.5, 3.5), (5, 1, 5, 1, 1, 1)
DASHES: tuple[Any, ...] = ("-", *((0, pattern) for pattern in _PATTERNS))
SHAPES = "os^DvPX*"
# Pale fills, for areas.
TINTS = ("#a9d3ee", "#f5c9a3", "#a8dfcd", "#ebc6db", "#f7f1a3", "#c9c9c9", "#b9b4e3", "#d9c3a5")
HATCHES = ("", "//", "..", "\\\\", "--", "xx", "||", "oo")
CONTINUUM: dict[str, Any] = {"color": INK, "alpha": 0.3, "linewidth": 7, "zorder": 2, "label": "line of equilibria"}
TRAJECTORY: dict[str, Any] = {"color": GREEN, "label": "trajectory"}
MARKS: dict[str, dict[str, Any]] = {
    "stable": {"marker": "o", "markerfacecolor": INK},
    "unstable": {"marker": "o", "markerfacecolor": "white"},
    "saddle": {"marker": "X", "markerfacecolor": "white", "markersize": 9.5},
    "semistable": {"marker": MarkerStyle("o", "right"), "markerfacecolor": INK, "markerfacecoloralt": "white"},
    "neutral": {"marker": "D", "markerfacecolor": FAINT, "markersize": 6.5},
    "undecided": {"marker": "s", "markerfacecolor": FAINT, "markersize": 7},
}

# A plain triangle points three ways. These are long, and notched behind.
_DART = np.array([(1, 0), (-1, 0.6), (-0.45, 0), (-1, -0.6), (1, 0)])
DARTS = {way: Path(way * _DART, closed=True) for way in (1, -1)}  # to the right and to the left
_SCALES = {"log": "logarithmic scale", "asinh": "logarithmic away from 0"}
_RIM = 0.04  # of the axes: a marker this near the frame may reach over it


def _shortened(words: str, most: int) -> str:
    words = " ".join(plain(words).split())
    return words if len(words) <= most else words[: most - 1].rstrip() + "…"


def text(words: str, width: int = 60, most_lines: int = 3) -> str:
    """Users' text, which matplotlib must not read as mathematics. No line breaks inside `x = 1`."""
    tied = _shortened(words, most_lines * (width - 4)).replace(" = ", "\0=\0")
    return textwrap.fill(tied, width).replace("\0", " ").replace("$", r"\$")


def name(model: Model, quantity: str, width: int = 48) -> str:
    """Its description, cut short if need be, and its name."""
    described = model.descriptions.get(quantity)
    return text(f"{_shortened(described, 2 * width - 10)}, {quantity}" if described else quantity, width)


def values(state: Mapping[str, float]) -> str:
    return ", ".join(f"{name} = {value:.4g}" for name, value in state.items())


def lines(count: int) -> list[dict[str, Any]]:
    return [{"color": c, "linestyle": d} for c, d in islice(zip(cycle(COLOURS), cycle(DASHES)), count)]


def frame(ax: Axes, across: str, up: str) -> None:
    ax.spines[["top", "right"]].set_visible(False)
    for axis, label in ((ax.xaxis, across), (ax.yaxis, up)):
        scale = _SCALES.get(axis.get_scale())
        axis.set_label_text(f"{label}\n({scale})" if scale else label)
        if isinstance(formatter := axis.get_major_formatter(), ScalarFormatter):
            formatter.set_useOffset(False)
            # A power of ten, not 1e9. Only where there is one, as setting mathematics is slow.
            formatter.set_useMathText(not 1e-4 < np.abs(axis.get_view_interval()).max() < 1e6)


def mark(ax: Axes, x: Any, y: Any, stability: str, kind: str = "", colour: str = INK, note: str = "") -> None:
    which = "saddle" if kind == "saddle" else stability
    label = ("saddle" if which == "saddle" else f"{which} equilibrium") + note
    look: dict[str, Any] = {"markersize": 8, "markeredgecolor": INK, "markeredgewidth": 1.2} | MARKS[which]
    # One on the frame is drawn whole, and one beyond it not at all.
    if (np.abs(on_page(ax, x, y) - 0.5) <= 0.5 + 1e-9).all():
        if colour != INK:  # the legend explains the shape, whatever its colour
            ax.plot([], [], linestyle="none", label=label, **look)
        look |= {key: colour for key, value in look.items() if isinstance(value, str) and value == INK}
        ax.plot(x, y, linestyle="none", zorder=10, label=label, clip_on=False, **look)


def whole_markers(ax: Axes) -> None:
    """Once the limits are final: a marker whose centre is in view is drawn whole, and the others not at all."""
    for line in list(ax.lines):
        if line.get_marker() in ("None", "none", "", None) or not line.get_clip_on() or not np.size(line.get_xydata()):
            continue
        points = np.asarray(line.get_xydata())
        page = on_page(ax, *points.T)
        marked = _marked(line.get_markevery(), page)
        out = np.abs(page[marked] - 0.5).max(axis=1) - 0.5
        if (np.abs(out) < _RIM).any():
            line.set_markevery(marked[out <= -_RIM].tolist())
            rim = Line2D(*points[marked[(out > -_RIM) & (out <= 1e-9)]].T)
            rim.update_from(line)
            rim.set(linestyle="none", clip_on=False, label="_nolegend_", zorder=line.get_zorder(), in_layout=False)
            ax.add_artist(rim)


def _marked(every: Any, page: Any) -> Any:
    """The points that matplotlib's `markevery` chooses. A fraction is a distance along the line."""
    if not isinstance(every, float):
        return np.arange(len(page))[slice(None, None, every) if every is None or isinstance(every, int) else every]
    lengths = np.r_[0, np.cumsum(np.nan_to_num(np.linalg.norm(np.diff(page, axis=0), axis=1)).clip(max=2))]
    return np.unique(np.floor(lengths / every), return_index=True)[1]


def on_page(ax: Axes, x: Any, y: Any) -> Any:
    """Data as shares of the axes' width and height."""
    ax.get_xlim()  # brings automatic limits up to date
    with np.errstate(all="ignore"):
        return (ax.transScale + ax.transLimits).transform(np.c_[x, y])


def arrowheads(ax: Axes, x: Any, y: Any, colour: str, at: Iterable[float] = (0.12,), size: float = 11) -> None:
    """On a path, at these lengths along its visible part, in widths of the axes."""
    page = on_page(ax, x, y)
    shown = (np.abs(page - 0.5) <= 0.49).all(axis=1)
    steps = np.nan_to_num(np.linalg.norm(np.diff(page, axis=0), axis=1)) * (shown[1:] & shown[:-1])
    lengths = np.cumsum(steps)
    if not len(lengths) or lengths[-1] <= 0.03:
        return
    # An open head: a filled one on a curve is a triangle, which points three ways.
    arrow = {"arrowstyle": "->,head_length=0.6,head_width=0.28", "color": colour, "mutation_scale": size}
    arrow |= {"linewidth": size / 9, "shrinkA": 0, "shrinkB": 0}
    for wanted in at:
        k = int(np.searchsorted(lengths, min(wanted, 0.6 * lengths[-1])))
        ax.annotate("", (x[k + 1], y[k + 1]), (x[k], y[k]), arrowprops=arrow, zorder=6).set_in_layout(False)


def _out_of_view(ax: Axes, line: Line2D) -> bool:
    """A line of few points may cross the view between two of them."""
    page = on_page(ax, line.get_xdata(), line.get_ydata())
    return len(page) > 100 and not (np.abs(page - 0.5) <= 0.51).all(axis=1).any()


def legend_entries(panels: Iterable[Axes]) -> dict[str, Any]:
    """Each label once, with something that has it."""
    entries: dict[str, Any] = {}
    for ax in panels:
        for artist in (*(line for line in ax.lines if not _out_of_view(ax, line)), *ax.patches):
            label = str(artist.get_label())
            if label and not label.startswith(("_child", "_nolegend_")):
                # Matplotlib would leave out a label that starts with an underscore.
                entries.setdefault(f" {label}" if label.startswith("_") else label, artist)
    return entries


def legend(owner: Any, panels: Iterable[Axes], **place: Any) -> None:
    """Outside the axes, so that it hides nothing."""
    if entries := legend_entries(panels):
        owner.legend(entries.values(), entries.keys(), frameon=False, fontsize="small", handlelength=2.6, **place)
