"""A grid of categories as tinted and hatched areas."""

from collections.abc import Sequence
from typing import Any

import contourpy
import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import PathPatch
from matplotlib.path import Path

from dslpop.report.figures import style


def areas(ax: Axes, x: Any, y: Any, grid: Any, labels: Sequence[str]) -> None:
    """`grid` is by row and column, and holds indices into `labels`; -1 is left blank."""
    for k, index in enumerate(index for index in np.unique(grid) if index >= 0):
        outlines = contourpy.contour_generator(x, y, (grid == index).astype(float), fill_type="OuterCode")
        path = Path.make_compound_path(*map(Path, *outlines.filled(0.5, 1.5)))
        tint, hatch = style.TINTS[k % len(style.TINTS)], style.HATCHES[(k + k // len(style.TINTS)) % len(style.HATCHES)]
        label = style.text(labels[index], 30)
        ax.add_artist(
            PathPatch(path, facecolor=tint, edgecolor="white", linewidth=0, hatch=hatch, label=label, zorder=0)
        )
