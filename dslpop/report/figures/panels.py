"""Which panels a picture has, and what draws each."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from dslpop.analysis.results import Analysis
from dslpop.bifurcation.results import Diagram, RegimeMap
from dslpop.engine.results import Run, Sweep, elements
from dslpop.engine.stochastic.results import Ensemble
from dslpop.fitting.results import Fit
from dslpop.language import limits
from dslpop.language.diagnostics import bad_request, choices
from dslpop.model.model import Model
from dslpop.report.figures import (
    basins,
    cobweb,
    diagram,
    ensemble,
    errors,
    field,
    fit,
    flows,
    line,
    plane,
    rates,
    series,
    space,
    sweep,
)
from dslpop.report.figures.bars import bars
from dslpop.report.figures.request import Case, Request, declared, has_plain_flow, has_plain_step, remember
from dslpop.report.figures.window import Window, window_of
from dslpop.sensitivity.results import Sensitivity

KINDS = ("series", "phase", "field", "basins", "error", "rates", "flows", "cobweb", "space")
MOST_PANELS, MOST_RESOLUTION = 16, 2000
Draw = Callable[[Axes], None]
Panel = tuple[str, Draw]  # a title, and what draws it


def default_kind(models: Sequence[Model], overlay: bool, has_steps: bool) -> str:
    sizes = {len(model.states) for model in models}
    if overlay or (has_steps and sizes == {1}):  # a phase line has no runs
        return "series"
    if max(sizes) > limits.STATES:  # too many to write out, which the other kinds need
        return "space"
    if sizes == {1} and all(map(has_plain_step, models)):
        return "cobweb"
    return "phase" if sizes in ({1}, {2}) and all(map(has_plain_flow, models)) else "series"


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
        found: list[Panel] = [("", partial(diagram.diagram, found=subject, name=name)) for name in names]
        return found + [("", partial(diagram.exponents, found=subject))] * (subject.visits is not None)
    if isinstance(subject, Fit):
        return fit.panels(subject, request.show)
    if isinstance(subject, Sensitivity):
        return [("", partial(bars, found=subject, show=request.show))]
    if isinstance(subject, Ensemble):
        return ensemble.panels(subject, request, most_states)
    if isinstance(subject, Run) and (kind == "space" or len(subject.y) > limits.STATES):
        return [("", draw) for draw in space.panels(subject, request)]
    if isinstance(subject, Run):
        subject.model.check_outputs(request.show)
        request = replace(request, show=elements(subject.model, request.show))
        return [("", partial(series.draw, courses=[("", subject, None)], request=request))]
    if isinstance(subject, Sweep):
        if not (len(subject) and subject.values and len(subject.t) > 1):
            raise bad_request("this sweep has no courses to draw", "vary a value, and ask for two times or more")
        subject.model.check_outputs(request.show, list(subject.values))
        names = list(request.show)[:MOST_PANELS] or declared(subject.model)[:most_states]
        return [("", partial(sweep.runs, found=subject, name=name, request=request)) for name in names]
    models = [_model(one) for one in (subject if isinstance(subject, list | tuple) and subject else [subject])]
    kind = kind or default_kind(models, overlay, bool(request.steps))
    if kind not in KINDS:
        raise bad_request(f"there is no kind of picture `{kind}`", choices(kind, KINDS, "kinds"))
    if kind in ("field", "error", "rates") and any(model.system.discrete for model in models):
        raise bad_request(f"`{kind}` is a picture of rates, and this model is in discrete time", "try --kind series")
    if len(models) * max(len(scenarios), 1) > MOST_PANELS:
        raise bad_request(f"a picture has at most {MOST_PANELS} scenarios and specs")
    if not 8 <= request.resolution <= MOST_RESOLUTION:
        raise bad_request(f"the resolution must be from 8 to {MOST_RESOLUTION}")
    cases = _cases(models, scenarios, request)
    if kind == "space" and not overlay:
        return [(case.title, draw) for case in cases for draw in space.panels(case.model, case.request)]
    if kind == "series":
        cases = [x._replace(request=replace(x.request, show=elements(x.model, x.request.show))) for x in cases]
    with np.errstate(all="ignore"):
        if overlay and (len(cases) > 1 or kind == "series"):
            return [("", _together(kind, cases))]
        return [(case.title, draw) for case, draw in zip(cases, _apart(kind, cases), strict=True)]


def _model(subject: Any) -> Model:
    if isinstance(subject, Analysis) and subject.model is not None:
        remember(subject.model, subject)
        subject = subject.model
    if not isinstance(subject, Model):
        raise bad_request(f"a {type(subject).__name__} cannot be drawn", "give a model, or a result of one")
    return subject


def _cases(models: list[Model], scenarios: Sequence[str], request: Request) -> list[Case]:
    cases, titles = [], Counter(model.title for model in models)
    for k, model in enumerate(models):
        title = (model.title + f" ({k + 1})" * (titles[model.title] > 1)) * (len(models) > 1)
        own = request.of(models, k)
        if request.show and not own.show:
            raise bad_request(f"{title} has none of the names to show", "add one of its own to --show")
        for name in scenarios:
            cases.append(Case(", ".join(filter(None, [title, _caption(model, name)])), model.with_scenario(name), own))
        cases += [] if scenarios else [Case(title, model, own)]
    return cases


def _caption(model: Model, scenario: str) -> str:
    """Its values if they are few, and else its name."""
    settings = model.system.scenarios[scenario] if scenario in model.scenarios else {}
    values = ", ".join(f"{name} = {model.system.notation.text(value)}" for name, value in settings.items())
    return values if 0 < len(values) <= 20 else scenario.replace("_", " ")


def _together(kind: str, cases: list[Case]) -> Draw:
    if kind == "series":
        return partial(series.series, cases=cases)
    if kind != "phase":
        raise bad_request("only time courses, phase lines and phase planes can be overlaid", "use --kind series")
    names = [_axes(kind, case) for case in cases]
    if len(set(map(len, names))) > 1:
        raise bad_request("a phase line and a phase plane cannot be overlaid", "use --kind series")
    windows = _windows(kind, cases, names)
    if len(windows) == 1 and any(case.model.system.discrete for case in cases):
        raise bad_request("cobwebs cannot be overlaid", "use --kind series")
    if len(windows) == 1:
        return partial(line.phase_lines, cases=cases, window=windows[0])
    return partial(plane.overlaid, cases=cases, names=names, windows=windows)


def _apart(kind: str, cases: list[Case]) -> Iterator[Draw]:
    """Panels side by side share their windows, unless they show different states that were not chosen to match."""
    if kind in ("series", "error", "flows"):
        for case in cases:
            if kind == "series":
                yield partial(series.series, cases=[case._replace(title="")], beside=cases)
            elif kind == "error":
                yield partial(errors.errors, model=case.model, request=case.request)
            else:
                yield partial(flows.flows, model=case.model)
        return
    names = [_axes(kind, case) for case in cases]
    matched = all(own == names[0] or (cases[0].request.show and len(own) == len(names[0])) for own in names)
    shared, seen = _windows(kind, cases, names) if matched else None, list[str]()
    for case, own in zip(cases, names, strict=True):
        windows = shared or _windows(kind, [case], [own])
        given: dict[str, Any] = {"model": case.model, "request": case.request}
        if kind in ("rates", "field"):
            yield partial(rates.rates if kind == "rates" else field.field, window=windows[0], **given)
        elif kind == "basins":
            yield partial(basins.basins, names=own, windows=windows, seen=seen, **given)
        elif len(own) == 1 and has_plain_step(case.model):
            yield partial(cobweb.cobweb, window=windows[0], **given)
        elif len(own) == 1:
            yield partial(line.phase_lines, cases=[case], window=windows[0])
        else:
            yield partial(plane.portrait, names=own, windows=windows, **given)


def _axes(kind: str, case: Case) -> list[str]:
    """What runs along those axes that need a window."""
    _, model, request = case
    if kind in ("rates", "field"):
        return [rates.abscissa(model, request) if kind == "rates" else model.states[0]]
    if kind == "cobweb" and not (has_plain_step(model) and len(model.states) == 1):
        raise bad_request(
            "a cobweb is for one state whose next value depends on its present one alone", "try --kind series"
        )
    if len(model.states) > 1:
        return request.states(model, 2, 2, or_lets=kind == "phase")
    if kind == "basins":
        raise bad_request("basins take two states", "for one, --kind phase and --kind field show every fate")
    if not (has_plain_flow(model) or has_plain_step(model)):
        raise bad_request("a phase line is for a rate that depends on the present state alone", "try --kind series")
    return request.states(model, 1, 1)


def _windows(kind: str, cases: list[Case], names: list[list[str]]) -> list[Window]:
    request = cases[0].request
    given = [request.ylim] if kind == "field" else [request.xlim, request.ylim]
    return [window_of(cases, along, limits) for along, limits in zip(zip(*names, strict=True), given, strict=False)]
