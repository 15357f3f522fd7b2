"""What the figures draw, as data for the page. So its marks and colours are theirs."""

import base64
from collections.abc import Iterable
from typing import Any, ClassVar

import numpy as np
from matplotlib.colors import to_hex
from matplotlib.lines import Line2D
from matplotlib.markers import MarkerStyle

_PIXELS = 1.6  # in a point: a little more than on paper, for a projector


class Sketch:
    """Stands in for axes where only `plot` is used, at a fiftieth of their cost."""

    _looks: ClassVar[dict[str, dict[str, Any]]] = {}

    def __init__(self) -> None:
        self._lines: list[tuple[float, dict[str, Any]]] = []

    def plot(self, x: Any, y: Any, label: str = "", zorder: float = 2, **look: Any) -> None:
        if (key := repr(look)) not in self._looks:
            self._looks[key] = _look(Line2D([], [], **look))
        self._lines.append((zorder, _points(x, y, label) | self._looks[key]))

    @property
    def scene(self) -> list[dict[str, Any]]:
        return [line for _, line in sorted(self._lines, key=lambda pair: pair[0])]


def packed(values: Any) -> str:
    """JSON has no nan, and is slow with numbers."""
    numbers = np.asarray(values, "<f8")
    return base64.b64encode(np.where(np.abs(numbers) < 1e300, numbers, np.nan).tobytes()).decode()


def scene(lines: Iterable[Line2D]) -> list[dict[str, Any]]:
    """Each has its points, its label, and a `stroke`, a `mark` or both. They come from the bottom up."""
    ordered = sorted(lines, key=Line2D.get_zorder)
    return [_points(line.get_xdata(), line.get_ydata(), str(line.get_label())) | _look(line) for line in ordered]


def _points(x: Any, y: Any, label: str) -> dict[str, Any]:
    words = "" if label.startswith(("_child", "_nolegend_")) else label.replace("\n", " ").replace(r"\$", "$")
    return {"x": packed(x), "y": packed(y), "label": words}


def _look(line: Any) -> dict[str, Any]:
    found: dict[str, Any] = {}
    if line.get_linestyle() != "None":
        width, dashes = _PIXELS * line.get_linewidth(), line._unscaled_dash_pattern[1] or ()
        colour = to_hex((line.get_color(), line.get_alpha()), keep_alpha=True)
        found["stroke"] = {"colour": colour, "width": width, "dashes": [x * width for x in dashes]}
    if (marker := line.get_marker()) not in ("None", "none", "", None):
        outline, every = MarkerStyle(marker), line.get_markevery()
        corners = np.asarray(outline.get_path().transformed(outline.get_transform()).to_polygons()[0])
        found["mark"] = {
            "corners": None if marker in ("o", ".") else np.round(corners, 3).tolist(),
            "size": max(1.5, _PIXELS * line.get_markersize() / (2 if marker == "." else 1)),
            "fill": to_hex(line.get_markerfacecolor()),
            "leftHalf": to_hex(line.get_markerfacecoloralt()) if line.get_fillstyle() != "full" else None,
            "edge": to_hex(line.get_markeredgecolor()),
            "edgeWidth": _PIXELS * line.get_markeredgewidth() * (marker != "."),
            # So many points are marked: the first, some along the line, or all.
            "most": 1 if isinstance(every, slice) else 12 if every else None,
        }
    return found
