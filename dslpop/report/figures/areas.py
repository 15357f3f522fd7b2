"""A grid of categories as tinted and hatched areas."""

from collections.abc import Sequence
from typing import Any

import contourpy
import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import PathPatch
from matplotlib.path import Path

from dslpop.report.figures import style


def areas(
    ax: Axes, x: Any, y: Any, grid: Any, labels: Sequence[str], seen: list[str] | None = None, every: bool = False
) -> None:
    """`grid` is by row and column, and holds indices into `labels`; -1 is left blank.

    Panels with one legend share `seen`, the labels that have a fill, so that a fill means the same in all of them.
    With `every`, the legend also has those that are too thin for the grid.
    """
    seen = [] if seen is None else seen
    for index in range(len(labels)) if every else np.unique(grid[grid >= 0]).tolist():
        if labels[index] not in seen:
            seen.append(labels[index])
        k = seen.index(labels[index])
        outlines = contourpy.contour_generator(x, y, (grid == index).astype(float), fill_type="OuterCode")
        path = Path.make_compound_path(*map(Path, *outlines.filled(0.5, 1.5)))
        # Once the tints are used up, they come again with other hatches.
        again, tint = divmod(k, len(style.TINTS))
        fill: dict[str, Any] = {
            "facecolor": style.TINTS[tint],
            "hatch": style.HATCHES[(k + again) % len(style.HATCHES)],
        }
        label = style.text(labels[index], 30, most_lines=8)
        ax.add_artist(PathPatch(path, edgecolor="white", linewidth=0, label=label, zorder=0, **fill))
