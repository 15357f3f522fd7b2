"""What the figures draw, as data for the page. So its marks and colours are theirs."""

import base64
from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.colors import to_hex
from matplotlib.lines import Line2D

from dslpop.report.figures import style

_PIXELS = 1.6  # in a point: a little more than on paper, for a projector
# Bokeh's marker, and how far it is turned.
_MARKERS = {
    "s": ("square", 0),
    "D": ("square", np.pi / 4),
    "X": ("plus", np.pi / 4),
    "P": ("plus", 0),
    "^": ("triangle", 0),
    "v": ("inverted_triangle", 0),
    "*": ("star", 0),
    "p": ("hex", np.pi / 2),
    "h": ("hex", 0),
}


class Sketch:
    """Stands in for axes where only `plot` is used, at a twentieth of their cost."""

    def __init__(self) -> None:
        self.lines: list[Line2D] = []

    def plot(self, x: Any, y: Any, **look: Any) -> None:
        self.lines.append(Line2D(x, y, **look))


def packed(values: Any) -> str:
    """JSON has no nan, and is slow with numbers."""
    numbers = np.asarray(values, "<f8")
    return base64.b64encode(np.where(np.abs(numbers) < 1e300, numbers, np.nan).tobytes()).decode()


def scene(lines: Iterable[Line2D]) -> list[dict[str, Any]]:
    """Each has its points, its label, and a `stroke`, a `mark` or both. They come from the bottom up."""
    return [_drawn(line) for line in sorted(lines, key=Line2D.get_zorder)]


def _drawn(line: Any) -> dict[str, Any]:
    label = str(line.get_label())
    found: dict[str, Any] = {"x": packed(line.get_xdata()), "y": packed(line.get_ydata())}
    found["label"] = "" if label.startswith(("_child", "_nolegend_")) else label.replace("\n", " ").replace(r"\$", "$")
    if line.get_linestyle() != "None":
        width, dashes = _PIXELS * line.get_linewidth(), line._unscaled_dash_pattern[1] or ()
        colour = to_hex((line.get_color(), line.get_alpha()), keep_alpha=True)
        found["stroke"] = {"colour": colour, "width": width, "dashes": [max(1, round(x * width)) for x in dashes]}
    if (marker := line.get_marker()) not in ("None", "none", "", None):
        shape, angle = _MARKERS.get(marker, ("circle", 0)) if isinstance(marker, str) else ("triangle", -np.pi / 2)
        angle = -angle if marker is style.DARTS[-1] else angle
        is_half, every = line.get_fillstyle() != "full", line.get_markevery()
        found["mark"] = {
            "shape": "circle_dot" if is_half else shape,
            "angle": angle,
            "size": max(1.5, _PIXELS * line.get_markersize() / (2 if marker == "." else 1)),
            "fill": to_hex(line.get_markerfacecoloralt() if is_half else line.get_markerfacecolor()),
            "edge": to_hex(line.get_markeredgecolor()),
            "edgeWidth": _PIXELS * line.get_markeredgewidth() * (marker != "."),
            # So many points are marked: the first, some along the line, or all.
            "most": 1 if isinstance(every, slice) else 12 if every else None,
        }
    return found
