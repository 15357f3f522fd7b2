"""Colours, marks and labels that all pictures share. A colour always comes with a dash, a shape or a hatch."""

import textwrap
from collections.abc import Iterable
from itertools import cycle, islice
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.markers import MarkerStyle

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
DASHES: tuple[Any, ...] = ("-", (0, (5, 2)), (0, (6, 1.5, 1, 1.5)), (0, (1, 1.5)), (0, (9, 2)), (0, (3, 1, 1, 1, 1, 1)))
# Pale fills, for areas.
TINTS = ("#a9d3ee", "#f5c9a3", "#a8dfcd", "#ebc6db", "#f7f1a3", "#c9c9c9", "#b9b4e3", "#d9c3a5")
HATCHES = ("", "//", "..", "\\\\", "--", "xx", "||", "oo")
MARKS: dict[str, dict[str, Any]] = {
    "stable": {"marker": "o", "markerfacecolor": INK},
    "unstable": {"marker": "o", "markerfacecolor": "white"},
    "saddle": {"marker": "X", "markerfacecolor": "white", "markersize": 9.5},
    "semistable": {"marker": MarkerStyle("o", "right"), "markerfacecolor": INK, "markerfacecoloralt": "white"},
    "neutral": {"marker": "D", "markerfacecolor": FAINT, "markersize": 6.5},
    "undecided": {"marker": "s", "markerfacecolor": FAINT, "markersize": 7},
}


def text(words: str, width: int = 60) -> str:
    """Users' text, which matplotlib must not read as mathematics."""
    return textwrap.fill(
        textwrap.shorten(plain(words), 3 * width, placeholder="...") or plain(words)[:width], width
    ).replace("$", r"\$")


def name(model: Model, quantity: str, width: int = 48) -> str:
    described = model.descriptions.get(quantity)
    return text(f"{described}, {quantity}" if described else quantity, width)


def lines(count: int) -> list[dict[str, Any]]:
    return [{"color": c, "linestyle": d} for c, d in islice(zip(cycle(COLOURS), cycle(DASHES)), count)]


def frame(ax: Axes, across: str, up: str) -> None:
    ax.set_xlabel(across)
    ax.set_ylabel(up)
    ax.spines[["top", "right"]].set_visible(False)


def mark(ax: Axes, x: Any, y: Any, stability: str, kind: str = "") -> None:
    which = "saddle" if kind == "saddle" else stability
    label = "saddle" if which == "saddle" else f"{which} equilibrium"
    style = {"markersize": 8, "markeredgecolor": INK, "markeredgewidth": 1.2, "linestyle": "none"} | MARKS[which]
    ax.plot(x, y, zorder=10, label=label, **style)


def on_page(ax: Axes, x: Any, y: Any) -> Any:
    """Data as shares of the axes' width and height."""
    with np.errstate(all="ignore"):
        return (ax.transScale + ax.transLimits).transform(np.c_[x, y])


def arrowheads(ax: Axes, x: Any, y: Any, colour: str, at: Iterable[float] = (0.12,), size: float = 11) -> None:
    """On a path, at these lengths along its visible part, in widths of the axes."""
    page = on_page(ax, x, y)
    shown = (np.abs(page - 0.5) <= 0.49).all(axis=1)
    steps = np.nan_to_num(np.linalg.norm(np.diff(page, axis=0), axis=1)) * (shown[1:] & shown[:-1])
    lengths = np.cumsum(steps)
    for wanted in at if len(lengths) and lengths[-1] > 0.03 else ():
        k = int(np.searchsorted(lengths, min(wanted, 0.6 * lengths[-1])))
        arrow = {
            "arrowstyle": "-|>",
            "color": colour,
            "linewidth": 0,
            "mutation_scale": size,
            "shrinkA": 0,
            "shrinkB": 0,
        }
        ax.annotate("", (x[k + 1], y[k + 1]), (x[k], y[k]), arrowprops=arrow, zorder=6).set_in_layout(False)


def legend(owner: Any, panels: Iterable[Axes], **place: Any) -> None:
    """Outside the axes, so that it hides nothing. Each label is listed once."""
    entries: dict[str, Any] = {}
    for ax in panels:
        for artist in (*ax.lines, *ax.patches):
            if not str(label := artist.get_label()).startswith(("_child", "_nolegend_")) and label:
                entries.setdefault(str(label), artist)
    if entries:
        # A label that starts with an underscore would be left out.
        labels = [" " * label.startswith("_") + label for label in entries]
        owner.legend(entries.values(), labels, frameon=False, fontsize="small", handlelength=2.6, **place)
