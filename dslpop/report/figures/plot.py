"""Laying out the panels of a picture, and saving it."""

import io
import math
import re
import textwrap
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dslpop.analysis.results import Analysis
from dslpop.bifurcation.results import Diagram, RegimeMap
from dslpop.engine.results import Run, Sweep
from dslpop.engine.stochastic.results import Ensemble
from dslpop.fitting.results import Fit
from dslpop.language.diagnostics import bad_request
from dslpop.model.model import Model
from dslpop.report.figures import style
from dslpop.report.figures.panels import Panel, panels
from dslpop.report.figures.request import Range, Request
from dslpop.sensitivity.results import Sensitivity

# In inches: the width and height of a panel, and the room for a letter and a line of the legend.
_ALONE, _STACKED, _BESIDE = (5.4, 4.3), (5.4, 2.5), (3.2, 2.7)
_LETTER, _LINE = 0.066, 0.14
_SMALL_LABEL = 32  # letters along a side of one panel of several


def plot(
    subject: Model
    | Analysis
    | Run
    | Sweep
    | Ensemble
    | Diagram
    | RegimeMap
    | Fit
    | Sensitivity
    | Sequence[Model | Analysis],
    kind: str | None = None,
    *,
    ax: Any = None,
    show: Sequence[str] = (),
    starts: Sequence[Mapping[str, float]] = (),
    scenarios: Sequence[str] = (),
    overlay: bool = False,
    time: Range | None = None,
    xlim: Range | None = None,
    ylim: Range | None = None,
    log: bool | None = None,
    against: str | None = None,
    method: str = "euler",
    steps: Sequence[float] = (),
    resolution: int = 400,
) -> Any:
    """Draw on `ax`, or else on a new pyplot figure, and return the axes. docs/pictures.md explains the options.

    Scenarios or a list of models side by side, a diagram of several states and a fit take and return a list of axes.
    """
    show, scenarios = ([names] if isinstance(names, str) else list(names) for names in (show, scenarios))
    request = Request(show, starts, time, xlim, ylim, log, against, method, steps, resolution)
    found = panels(subject, kind, request, scenarios, overlay, most_states=1)
    if ax is None:
        from matplotlib import pyplot

        axes = compose(pyplot.figure, subject, found)
    else:
        axes = list(np.ravel(ax))
        has_extra = isinstance(subject, Ensemble) or (isinstance(subject, Diagram) and subject.visits)
        if has_extra and len(axes) == len(found) - 1:
            found = found[:-1]  # without the risk or the exponents
        if len(axes) != len(found):
            raise bad_request(f"this picture has {len(found)} panels, but {len(axes)} axes were given")
        _fill(axes, found)
        _finish(axes)
        style.legend(axes[-1], axes, loc="upper left", bbox_to_anchor=(1.02, 1), borderaxespad=0)
    return axes if len(axes) > 1 else axes[0]


def _fill(axes: Sequence[Axes], found: Sequence[Panel]) -> None:
    for ax, (title, draw) in zip(axes, found, strict=True):
        with np.errstate(all="ignore"):  # rates are drawn across poles and beyond their domains
            draw(ax)
        if title:
            ax.set_title(style.text(title, 30), fontsize="medium")


def _finish(axes: Sequence[Axes]) -> None:
    for ax in axes:
        for panel in ax.get_shared_x_axes().get_siblings(ax):  # the errors have a second one
            style.whole_markers(panel)


def compose(
    new_figure: Callable[..., Figure], subject: Any, found: Sequence[Panel], narrow: bool = False
) -> list[Axes]:
    """A whole figure, with its title and legend. A `narrow` one has the legend below, and no title."""
    stacked = isinstance(subject, Diagram | Fit | Sweep | Ensemble)
    is_grid = not stacked or (isinstance(subject, Fit) and len(found) > 2)
    columns = _columns(len(found)) if is_grid else 1
    rows = math.ceil(len(found) / columns)
    figure = new_figure(layout="constrained")
    axes = [figure.add_subplot(rows, columns, k + 1) for k in range(len(found))]
    _fill(axes, found)
    if len(axes) > 1:
        _share(axes, columns, limits=not stacked and axes[0].axison and _are_alike(subject))
    _finish(axes)
    if not axes[0].axison:  # boxes and arrows, which are laid out in inches
        width, height = np.max([np.ptp([ax.get_xlim(), ax.get_ylim()], axis=1) for ax in axes], axis=0)
        width, height = width * columns + 0.1, (height + 0.1 + 0.4 * (len(axes) > 1)) * rows
    elif len(axes) == 1:
        width, height = _ALONE
    else:
        width, height = np.multiply(_BESIDE if is_grid else _STACKED, (columns, rows))
    labels = [label.split("\n") for label in style.legend_entries(axes)]
    legend_height = sum(_LINE * (len(lines) + 0.5) for lines in labels)
    legend_width = max((0.8 + _LETTER * len(line) for lines in labels for line in lines), default=0)
    if narrow:
        across = int(np.clip(width // max(legend_width - 0.2, 1), 1, 3))
        figure.set_size_inches(width, height + legend_height / across)
        style.legend(figure, axes, loc="outside lower center", ncols=across, columnspacing=1.2)
        return axes
    title = style.text(_title(subject), 50 if len(axes) == 1 else 60)
    figure.set_size_inches(width + legend_width, max(height, legend_height) + 0.25 * (1 + title.count("\n")))
    if len(axes) > 1:
        figure.suptitle(title)
    else:
        axes[0].set_title(title)
    style.legend(figure, axes, loc="outside right center")
    return axes


def _title(subject: Any) -> str:
    if isinstance(subject, list | tuple):  # several have theirs on the panels, or in the legend
        return subject[0].title if len(subject) == 1 else ""
    return (subject.model if isinstance(subject, Run | Sweep) else subject).title


def _are_alike(subject: Any) -> bool:
    """Specs that share no name have no common scale."""
    models: list[Any] = [getattr(one, "model", one) for one in subject] if isinstance(subject, list | tuple) else []
    return all(not set(model.states).isdisjoint(_names(models[0])) for model in models[1:])


def _names(model: Any) -> Any:
    return model.states if model.in_loops else model.system.outputs


def _columns(panels: int) -> int:
    return panels if panels <= 3 else math.ceil(math.sqrt(panels))


def _share(axes: Sequence[Axes], columns: int, limits: bool) -> None:
    """Labels on the outer panels only; and with `limits`, one vertical range, so that heights compare."""
    across, up = [ax.get_xlabel() for ax in axes], [ax.get_ylabel() for ax in axes]
    for k, ax in enumerate(axes):
        if k + columns < len(axes) and across[k] == across[k + columns]:
            ax.set_xlabel("")
        elif columns > 1:
            ax.set_xlabel(_narrowed(ax.get_xlabel()))
        if k % columns and up[k] == up[k - 1]:
            ax.set_ylabel("")
        else:
            ax.set_ylabel(_narrowed(ax.get_ylabel()))
    if limits and len(set(up)) == 1:
        ends = np.array([ax.get_ylim() for ax in axes])
        for ax in axes:
            ax.set_ylim(ends.min(), ends.max())


def _narrowed(label: str) -> str:
    parts = re.split(r"\n(?=\()", label)  # a note keeps its own line
    narrow = max(map(len, label.split("\n"))) <= _SMALL_LABEL
    return label if narrow else "\n".join(textwrap.fill(part, _SMALL_LABEL) for part in parts)


def render(subject: Any, found: Sequence[Panel], format: str, narrow: bool = False, dpi: int = 150) -> bytes:
    """The figure as a file's content. It needs no display, and holds no date, so that it comes out the same again."""
    import matplotlib

    stream = io.BytesIO()
    with (
        warnings.catch_warnings(),
        matplotlib.rc_context({"svg.hashsalt": "dslpop", "pdf.fonttype": 42, "text.usetex": False}),
    ):
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure: Any = compose(Figure, subject, found, narrow)[0].figure
        figure.savefig(
            stream, format=format, dpi=dpi, metadata={"svg": {"Date": None}, "pdf": {"CreationDate": None}}.get(format)
        )
    return stream.getvalue()
