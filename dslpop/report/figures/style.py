"""Colours, marks and labels that all pictures share. A colour always comes with a dash, a shape or a hatch."""

import textwrap
from collections.abc import Iterable, Mapping
from itertools import cycle, islice
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.markers import MarkerStyle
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
MARKS: dict[str, dict[str, Any]] = {
    "stable": {"marker": "o", "markerfacecolor": INK},
    "unstable": {"marker": "o", "markerfacecolor": "white"},
    "saddle": {"marker": "X", "markerfacecolor": "white", "markersize": 9.5},
    "semistable": {"marker": MarkerStyle("o", "right"), "markerfacecolor": INK, "markerfacecoloralt": "white"},
    "neutral": {"marker": "D", "markerfacecolor": FAINT, "markersize": 6.5},
    "undecided": {"marker": "s", "markerfacecolor": FAINT, "markersize": 7},
}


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
    ax.set_xlabel(across)
    ax.set_ylabel(up)
    ax.spines[["top", "right"]].set_visible(False)
    for axis in (ax.xaxis, ax.yaxis):
        if isinstance(formatter := axis.get_major_formatter(), ScalarFormatter):
            formatter.set_useOffset(False)
            # A power of ten, not 1e9. Only where there is one, as setting mathematics is slow.
            formatter.set_useMathText(not 1e-4 < np.abs(axis.get_view_interval()).max() < 1e6)


def mark(ax: Axes, x: Any, y: Any, stability: str, kind: str = "") -> None:
    which = "saddle" if kind == "saddle" else stability
    label = "saddle" if which == "saddle" else f"{which} equilibrium"
    look: dict[str, Any] = {"markersize": 8, "markeredgecolor": INK, "markeredgewidth": 1.2} | MARKS[which]
    # One on the frame is drawn whole, and one beyond it not at all.
    if (np.abs(on_page(ax, x, y) - 0.5) <= 0.5 + 1e-9).all():
        ax.plot(x, y, linestyle="none", zorder=10, label=label, clip_on=False, **look)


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
    arrow = {"arrowstyle": "-|>", "color": colour, "linewidth": 0, "mutation_scale": size, "shrinkA": 0, "shrinkB": 0}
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
