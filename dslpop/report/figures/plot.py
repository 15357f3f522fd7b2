"""Choosing a picture, laying out its panels, and saving it."""

import io
import math
import textwrap
import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dslpop.analysis.results import Analysis
from dslpop.bifurcation.results import Diagram, RegimeMap
from dslpop.engine.results import Run, Sweep, check_outputs
from dslpop.fitting.results import Fit
from dslpop.language.diagnostics import bad_request, choices
from dslpop.model.model import Model
from dslpop.report.figures import basins, diagram, errors, fit, line, plane, rates, series, style, sweep
from dslpop.report.figures.request import Range, Request, declared, has_plain_flow, remember
from dslpop.report.figures.window import window_of

KINDS = ("series", "phase", "field", "basins", "error", "rates")
MOST_PANELS, MOST_RESOLUTION = 16, 2000
# In inches: the width and height of a panel, and the room for a letter and a line of the legend.
_ALONE, _STACKED, _BESIDE = (5.4, 4.3), (5.4, 2.5), (3.2, 2.7)
_LETTER, _LINE = 0.066, 0.14
_SMALL_LABEL = 32  # letters along a side of one panel of several
Panel = tuple[str, Callable[[Axes], None]]  # a title, and what draws it


def plot(
    subject: Model | Analysis | Run | Sweep | Diagram | RegimeMap | Fit,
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
    log: bool = False,
    against: str | None = None,
    method: str = "euler",
    steps: Sequence[float] = (),
    resolution: int = 400,
) -> Any:
    """Draw on `ax`, or else on a new pyplot figure, and return the axes. docs/pictures.md explains the options.

    Scenarios side by side, a diagram of several states and a fit take and return a list of axes.
    """
    show, scenarios = ([names] if isinstance(names, str) else list(names) for names in (show, scenarios))
    request = Request(show, starts, time, xlim, ylim, log, against, method, steps, resolution)
    found = panels(subject, kind, request, scenarios, overlay, most_states=1)
    if ax is None:
        from matplotlib import pyplot

        axes = compose(pyplot.figure, subject, found)
    else:
        axes = list(np.ravel(ax))
        if len(axes) != len(found):
            raise bad_request(f"this picture has {len(found)} panels, but {len(axes)} axes were given")
        _fill(axes, found)
        style.legend(axes[-1], axes, loc="upper left", bbox_to_anchor=(1.02, 1), borderaxespad=0)
    return axes if len(axes) > 1 else axes[0]


def default_kind(model: Model) -> str:
    return "phase" if len(model.states) <= 2 and has_plain_flow(model) else "series"


def panels(
    subject: Any,
    kind: str | None,
    request: Request,
    scenarios: Sequence[str] = (),
    overlay: bool = False,
    most_states: int = 3,
) -> list[Panel]:
    if isinstance(subject, RegimeMap):
        return [("", partial(diagram.regime_map, found=subject))]
    if isinstance(subject, Diagram):
        names = request.states(subject.model, 1, MOST_PANELS) if request.show else declared(subject.model)[:most_states]
        return [("", partial(diagram.diagram, found=subject, name=name)) for name in names]
    if isinstance(subject, Fit):
        return fit.panels(subject, request.show)
    if isinstance(subject, Run):
        check_outputs(subject.model, request.show)
        return [("", partial(series.draw, courses=[("", subject, None)], request=request))]
    if isinstance(subject, Sweep):
        if not (len(subject) and subject.values and len(subject.t) > 1):
            raise bad_request("this sweep has no courses to draw", "vary a value, and ask for two times or more")
        check_outputs(subject.model, request.show, list(subject.values))
        names = list(request.show)[:MOST_PANELS] or declared(subject.model)[:most_states]
        return [("", partial(sweep.runs, found=subject, name=name, request=request)) for name in names]
    if isinstance(subject, Analysis) and subject.model is not None:
        remember(subject.model, subject)
        subject = subject.model
    if not isinstance(subject, Model):
        raise bad_request(f"a {type(subject).__name__} cannot be drawn", "give a model, or a result of one")
    kind = kind or ("series" if overlay else default_kind(subject))
    if kind not in KINDS:
        raise bad_request(f"there is no kind of picture `{kind}`", choices(kind, KINDS, "kinds"))
    if len(scenarios) > MOST_PANELS:
        raise bad_request(f"a picture has at most {MOST_PANELS} scenarios")
    if not 8 <= request.resolution <= MOST_RESOLUTION:
        raise bad_request(f"the resolution must be from 8 to {MOST_RESOLUTION}")
    models = [(_caption(subject, name), subject.with_scenario(name)) for name in scenarios] or [("", subject)]
    if overlay and kind != "series":
        raise bad_request("only time courses can be overlaid", "use --kind series")
    if overlay:
        return [("", partial(series.overlaid, models=models, request=request))]
    with np.errstate(all="ignore"):
        draw = _drawing(kind, [model for _, model in models], request)
    return [(title, partial(draw, model=model, request=request)) for title, model in models]


def _caption(model: Model, scenario: str) -> str:
    """Its values if they are few, and else its name."""
    settings = model.system.scenarios[scenario] if scenario in model.scenarios else {}
    values = ", ".join(f"{name} = {model.system.notation.text(value)}" for name, value in settings.items())
    return values if 0 < len(values) <= 20 else scenario.replace("_", " ")


def _drawing(kind: str, models: list[Model], request: Request) -> Callable[..., None]:
    """Panels side by side share their windows."""
    model = models[0]
    if kind in ("series", "error"):
        return series.series if kind == "series" else errors.errors
    if kind == "rates":
        return partial(rates.rates, window=window_of(models, rates.abscissa(model, request), request, request.xlim))
    if kind == "field":
        return partial(line.field, window=window_of(models, model.states[0], request, request.ylim))
    if kind == "phase" and len(model.states) == 1:
        if not has_plain_flow(model):
            raise bad_request("a phase line is for a rate that depends on the present state alone", "try --kind series")
        return partial(line.phase_line, window=window_of(models, request.states(model, 1, 1)[0], request, request.xlim))
    if len(model.states) == 1:
        raise bad_request("basins take two states", "for one, --kind phase and --kind field show every fate")
    names = request.states(model, 2, 2)
    windows = [
        window_of(models, name, request, given) for name, given in zip(names, (request.xlim, request.ylim), strict=True)
    ]
    if kind == "basins":
        return partial(basins.basins, names=names, windows=windows, seen=[])
    return partial(plane.portrait, names=names, windows=windows)


def _fill(axes: Sequence[Axes], found: Sequence[Panel]) -> None:
    for ax, (title, draw) in zip(axes, found, strict=True):
        with np.errstate(all="ignore"):  # rates are drawn across poles and beyond their domains
            draw(ax)
        if title:
            ax.set_title(style.text(title, 30), fontsize="medium")


def compose(
    new_figure: Callable[..., Figure], subject: Any, found: Sequence[Panel], narrow: bool = False
) -> list[Axes]:
    """A whole figure, with its title and legend. A `narrow` one has the legend below, and no title."""
    stacked = isinstance(subject, Diagram | Fit | Sweep)
    columns = 1 if stacked else _columns(len(found))
    rows = math.ceil(len(found) / columns)
    figure = new_figure(layout="constrained")
    axes = [figure.add_subplot(rows, columns, k + 1) for k in range(len(found))]
    _fill(axes, found)
    if len(axes) > 1:
        _share(axes, columns, limits=not stacked)
    if len(axes) == 1:
        width, height = _ALONE
    else:
        width, height = np.multiply(_STACKED if stacked else _BESIDE, (columns, rows))
    labels = [label.split("\n") for label in style.legend_entries(axes)]
    legend_height = sum(_LINE * (len(lines) + 0.5) for lines in labels)
    legend_width = max((0.8 + _LETTER * len(line) for lines in labels for line in lines), default=0)
    if narrow:
        across = int(np.clip(width // max(legend_width - 0.2, 1), 1, 3))
        figure.set_size_inches(width, height + legend_height / across)
        style.legend(figure, axes, loc="outside lower center", ncols=across, columnspacing=1.2)
        return axes
    title = style.text(
        (subject.model if isinstance(subject, Run | Sweep) else subject).title, 50 if len(axes) == 1 else 60
    )
    figure.set_size_inches(width + legend_width, max(height, legend_height) + 0.25 * (1 + title.count("\n")))
    if len(axes) > 1:
        figure.suptitle(title)
    else:
        axes[0].set_title(title)
    style.legend(figure, axes, loc="outside right center")
    return axes


def _columns(panels: int) -> int:
    return panels if panels <= 3 else math.ceil(math.sqrt(panels))


def _share(axes: Sequence[Axes], columns: int, limits: bool) -> None:
    """Labels on the outer panels only; and with `limits`, one vertical range, so that heights compare."""
    for k, ax in enumerate(axes):
        if k + columns < len(axes):
            ax.set_xlabel("")
        elif columns > 1:
            ax.set_xlabel(_narrowed(ax.get_xlabel()))
        if k % columns:
            ax.set_ylabel("")
        else:
            ax.set_ylabel(_narrowed(ax.get_ylabel()))
    if limits and len({ax.get_yscale() for ax in axes}) == 1:
        ends = np.array([ax.get_ylim() for ax in axes])
        for ax in axes:
            ax.set_ylim(ends.min(), ends.max())


def _narrowed(label: str) -> str:
    return textwrap.fill(label, _SMALL_LABEL) if max(map(len, label.split("\n"))) > _SMALL_LABEL else label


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
