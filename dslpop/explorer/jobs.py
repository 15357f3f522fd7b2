"""The slow work for a page. Each job gives messages, one as soon as it is ready."""

import base64
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache, lru_cache
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from dslpop.analysis import words
from dslpop.engine.cluster import unpacked
from dslpop.engine.ensemble import ensemble
from dslpop.exchange.formats import dumps
from dslpop.explorer import frame
from dslpop.explorer.scene import Sketch, scene
from dslpop.explorer.wish import Wish, phase_kind
from dslpop.model.model import Model
from dslpop.numerics.budget import check_wanted
from dslpop.report import analysis_text, findings
from dslpop.report.figures import cobweb, line, plane, style
from dslpop.report.figures.ensemble import SHOWN_RUNS
from dslpop.report.figures.request import Case, analysis_of, declared, run, whole
from dslpop.report.figures.window import window_of
from dslpop.report.wording import worded

Message = dict[str, Any]
_MOST_ROWS, _MOST_LINES = 20, 12
_MOST_EVENTS = 2_000_000


@lru_cache(1)
def model_of(packed: bytes, values: tuple[tuple[str, float], ...]) -> Model:
    """The same object again for the same values, whose analysis is then remembered."""
    return unpacked(packed).with_values(dict(values))


@cache
def _figure() -> Figure:
    return Figure()


def _axes() -> Any:
    _figure().clear()
    return _figure().add_subplot()


def analysis(model: Model, wish: Wish) -> Iterator[Message]:
    report = worded(replace(analysis_of(model), model=model))
    listed = list(enumerate(report.equilibria, 1))
    if len(listed) > _MOST_ROWS:
        listed = sorted(listed, key=lambda pair: pair[1].stability != "stable")[:_MOST_ROWS]
    digits = analysis_text.digits_for([e for _, e in listed])
    lines = [f"#{k} is {e.stability}: {e.reason}." for k, e in listed if e.reason]
    lines += [words.sentence(words.continuum(one)) for one in report.continua[:_MOST_LINES]]
    lines += [f"There are {len(report.equilibria):,}; the report has all."] * (len(listed) < len(report.equilibria))
    yield {
        "kind": "verdict",
        "verdict": report.verdict,
        "headings": ["#", "state", "meaning", "stability", findings.roots(report)],
        "rows": [analysis_text.row(k, e, digits) for k, e in listed],
        "lines": [*lines, report.method],
        "sections": [
            (heading, [text for _, text in own[:_MOST_LINES]] + ["..."] * (len(own) > _MOST_LINES))
            for heading, own in findings.sections(report)
            if heading not in ("In symbols", "Structure")
        ],
    }
    check_wanted()
    yield {"kind": "landmarks", **_landmarks(model, wish)}


def _landmarks(model: Model, wish: Wish) -> Message:
    if not (kind := phase_kind(model)):
        return {"scene": [], "view": None}
    ax, names, case = _axes(), wish.names(model), Case("", model, replace(wish.request(model), starts=[{}]))
    windows = [window_of([case], [name], None) for name in names]
    if (
        kind == "plane"
        and (fate := analysis_of(model).fate)
        and fate.outcome not in ("blow-up", "unbounded", "undefined")
    ):
        course = frame.courses(model, replace(wish, starts=()))[0][0]  # however far it strays, it comes back
        tops = (1.05 * float(course[name].max(initial=-np.inf)) for name in names)
        windows = [replace(own, high=max(own.high, top)) for own, top in zip(windows, tops, strict=True)]
    if kind == "line":
        line.phase_lines(ax, [case], windows[0])
        lines = [own for own in ax.lines if own.get_marker() != "None" or own.get_label() == style.CONTINUUM["label"]]
        return {"scene": scene(lines), "view": [ax.get_xlim(), ax.get_ylim()]}
    windows[0].apply(ax, "x")
    windows[-1].apply(ax, "y")
    if kind == "cobweb":
        cobweb.landmarks(ax, model, windows[0])
    else:
        plane.landmarks(ax, model, names, windows)
    return {"scene": scene(ax.lines), "view": [ax.get_xlim(), ax.get_ylim()]}


_diagrams: dict[Any, Any] = {}  # the last one, which serves each state


def diagram(model: Model, wish: Wish) -> Iterator[Message]:
    from dslpop.bifurcation.diagram import bifurcate
    from dslpop.report.figures.diagram import diagram as draw

    others = tuple((name, value) for name, value in model.settings.items() if name != wish.vary)
    if (key := (model.system, others, wish.vary, wish.over)) not in _diagrams:
        _diagrams.clear()
        _diagrams[key] = bifurcate(model, wish.vary, wish.over, progress=check_wanted)
    found, ax = _diagrams[key], _axes()
    draw(ax, found, wish.shown if wish.shown in found.states else declared(model)[0])
    ax.set_xscale("linear")
    yield {
        "kind": "diagram",
        "scene": scene(ax.lines),
        "view": [found.range, ax.get_ylim()],
        "lines": [*(f"{i.low:.5g} to {i.high:.5g}: {i.description}" for i in found.intervals), *found.notes],
    }


def chance(model: Model, wish: Wish) -> Iterator[Message]:
    times, names, sketch = whole(model, np.linspace(*wish.span(model), 501)), frame.drawn_names(model, wish), Sketch()
    runs = ensemble(model, times, SHOWN_RUNS, wish.seed, max_events=_MOST_EVENTS, workers=1, progress=check_wanted)
    for name, look in zip(names, style.lines(len(names)), strict=True):
        for course in runs[name]:
            sketch.plot(times, course, color=look["color"], alpha=0.45, linewidth=0.6, label="runs by chance")
    lines = [f"{SHOWN_RUNS} runs by chance, with the seed {runs.seed}", *runs.notices]
    values = np.concatenate([runs[name].ravel() for name in names])
    ends = [float(x) for x in np.percentile(np.r_[values[np.isfinite(values)], 0], [0.5, 99.5])]
    yield {"kind": "chance", "scene": sketch.scene, "lines": lines, "reach": ends}


def _download(ending: str, content: bytes) -> Iterator[Message]:
    yield {"kind": "download", "ending": ending, "content": base64.b64encode(content).decode()}


def spec(model: Model, wish: Wish) -> Iterator[Message]:
    return _download("pop", dumps(model).encode())


def table(model: Model, wish: Wish) -> Iterator[Message]:
    from dslpop.report.tables import csv_text

    course = run(model, wish.request(model).times(model))[0]
    return _download("csv", "".join(csv_text(["t", *model.states], [[course.t, *course.y]])).encode())


def report(model: Model, wish: Wish) -> Iterator[Message]:
    from dslpop.report.html import document

    return _download("html", document(model, replace(analysis_of(model), model=model)).encode())


def picture(model: Model, wish: Wish) -> Iterator[Message]:
    from dslpop.report.figures.panels import panels
    from dslpop.report.figures.plot import render

    request, found = wish.request(model), []
    if kind := phase_kind(model):
        xlim, ylim = wish.view or (None, None)
        found = panels(model, "phase", replace(request, show=wish.names(model), xlim=xlim, ylim=ylim))
    found += panels(model, "series", replace(request, starts=[]) if kind else request)
    return _download("png", render(model, found, "png", dpi=200))


JOBS: dict[str, Callable[[Model, Wish], Iterator[Message]]] = {
    job.__name__: job for job in (analysis, diagram, chance, spec, table, report, picture)
}
