"""The runs of a sweep."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from dslpop.engine.results import Sweep
from dslpop.report.figures import style
from dslpop.report.figures.request import Request

_MOST_DRAWN = 300


def runs(ax: Axes, found: Sweep, name: str, request: Request) -> None:
    """Coloured by the first value that was varied. Of many, some are drawn, evenly spread over that."""
    varied, values = next(iter(found.values.items()))
    values = np.broadcast_to(values, len(found))
    members = np.argsort(values, kind="stable")[np.unique(np.linspace(0, len(found) - 1, _MOST_DRAWN).astype(int))]
    courses = np.broadcast_to(found[name], (len(found), len(found.t)))[members]
    lines = LineCollection(list(np.stack(np.broadcast_arrays(found.t, courses), axis=-1)), cmap="viridis", linewidths=1)
    lines.set_array(values[members])
    ax.add_collection(lines)
    ax.set_yscale("log" if request.log else "linear")
    ax.autoscale()
    ax.set(xlim=request.xlim or request.time or (found.t[0], found.t[-1]), ylim=request.ylim)
    some = f" ({len(members)} of {len(found):,} runs)" if len(members) < len(found) else ""
    ax.figure.colorbar(lines, ax=ax, label=style.name(found.model, varied, 28) + some)
    style.frame(ax, "time, t", style.name(found.model, name, 28))
