"""What a picture is asked to show, and the runs and the analysis behind it."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, NamedTuple
from weakref import finalize

import numpy as np

from dslpop.analysis.analyze import analyze
from dslpop.analysis.results import Analysis
from dslpop.engine.results import Run, SimulationError
from dslpop.engine.simulate import simulate
from dslpop.language.diagnostics import bad_request, choices
from dslpop.model.expressions.algebra import TIME, undelayed
from dslpop.model.expressions.lambdified import lambdify
from dslpop.model.model import Model, owners
from dslpop.model.system import Dynamic
from dslpop.numerics.evaluator import symbols_in

Range = tuple[float, float]
SAMPLES, MOST_STARTS = 2001, 400
_STEPS = 2_000_000


@dataclass(frozen=True)
class Request:
    show: Sequence[str] = ()
    starts: Sequence[Mapping[str, float]] = ()
    time: Range | None = None
    xlim: Range | None = None
    ylim: Range | None = None
    log: bool | None = None  # None: where it helps
    against: str | None = None
    method: str = "euler"
    steps: Sequence[float] = ()
    resolution: int = 400

    def __post_init__(self) -> None:
        for name in ("time", "xlim", "ylim"):
            if (given := getattr(self, name)) is not None:
                object.__setattr__(self, name, _range(name, given))
        if self.log and self.ylim and self.ylim[0] <= 0:
            raise bad_request("a logarithmic scale needs limits above zero")
        if not all(isinstance(start, Mapping) for start in self.starts):
            raise bad_request("the starts must be a list of initial values by name", 'as in [{"x": 1, "y": 2}]')
        if len(self.starts) > MOST_STARTS:
            raise bad_request(f"a picture has at most {MOST_STARTS} starts, not {len(self.starts):,}")

    def of(self, models: Sequence[Model], k: int) -> "Request":
        """For one of several models, without the names that are only the others'."""
        if len(models) == 1:
            return self
        known = [{*model.system.outputs, *model.system.arrays} for model in models]
        show = [name for name in self.show if name in known[k] or not any(name in own for own in known)]
        starts = [{name: value for name, value in start.items() if k in owners(models, name)} for start in self.starts]
        return replace(self, show=show, starts=starts)

    def times(self, model: Model) -> Any:
        return np.linspace(*(self.time or model.time), SAMPLES)

    def states(self, model: Model, least: int, most: int, or_lets: bool = False) -> list[str]:
        """The states that were asked for, or else the first ones."""
        for name in self.show:
            if name not in model.states and not (or_lets and name in model.system.lets):
                raise bad_request(f"`{name}` is not a state", choices(name, model.states, "states"))
        names = list(dict.fromkeys(self.show)) or list(model.states[:most])
        if not least <= len(names) <= most:
            raise bad_request(
                f"this picture takes {least} state{'s' if least > 1 else ''}, and has {len(names)}",
                "choose with --show",
            )
        return names


class Case(NamedTuple):
    """One of the models in a picture."""

    title: str
    model: Model
    request: Request


def coordinate(model: Model, name: str, states: Any) -> Any:
    """A state or a let, from values of the states along the first axis."""
    system, states = model.system, np.asarray(states, float)
    if name in model.states:
        return states[model.states.index(name)]
    function = lambdify([undelayed(system.outputs[name])], system.state_symbols, system.parameter_symbols)
    return function(model.time[0], states, model.parameter_vector)[0]


def _range(name: str, given: Any) -> Range:
    with suppress(TypeError, ValueError):
        low, high = map(float, given)
        if 0 < high - low < np.inf:
            return low, high
    raise bad_request(f"{name} must be two finite numbers, the smaller first")


def declared(model: Model) -> list[str]:
    return [state.name for state in model.system.states if state.kind != "memory"]


def has_plain_flow(model: Model) -> bool:
    """Whether the present state alone decides what comes next."""
    return not model.system.kind


def has_equilibria(model: Model) -> bool:
    return not model.system.kind & ~(Dynamic.DELAYED | Dynamic.DISCRETE)


def has_plain_step(model: Model) -> bool:
    return model.system.kind == Dynamic.DISCRETE


# By identity: equal models may differ in their flows, ranges, time span and words, all of which an analysis shows.
_analyses: dict[int, Analysis] = {}


def remember(model: Model, report: Analysis) -> None:
    _analyses[id(model)] = replace(report, model=None)  # which would keep the model alive
    finalize(model, _analyses.pop, id(model), None)


def analysis_of(model: Model) -> Analysis:
    """Made once for all the pictures of a model."""
    if id(model) not in _analyses:
        model.require(model.unvalued(model.system.rates))
        remember(model, analyze(model))
    return _analyses[id(model)]


def whole(model: Model, times: Any) -> Any:
    """In discrete time, only the steps among them."""
    return np.unique(np.round(times)) if model.outline.discrete else times


def run(model: Model, times: Any, **options: Any) -> tuple[Run, SimulationError | None]:
    """As far as it gets. Up to a failure it is drawn finely, however early that comes."""
    times = whole(model, times)
    try:
        return simulate(model, times, max_steps=_STEPS, **options), None
    except SimulationError as error:
        if error.time <= times[0] or options.get("step"):
            return error.run, error
        before = whole(model, np.linspace(times[0], error.time, len(times)))[:-1]
        try:
            return simulate(model, before, max_steps=_STEPS, **options), error
        except SimulationError as again:
            return again.run, error


def reach(values: Any, failure: SimulationError | None) -> Range:
    """The least and the most to show of a course. The last moments of a blow-up would flatten all the rest."""
    values = values[np.isfinite(values)]
    if not len(values):
        return 0.0, 0.0
    if failure and failure.reason == "blow-up":
        values = values[: 1 + int(0.95 * len(values))]
    return values.min(), values.max()


def until(courses: Sequence[tuple[Run, SimulationError | None]], span: Range, room: float) -> Range:
    """The time to show: the span, or where all the runs fail early, `room` times as long as they last."""
    last = max((failure.time if failure else span[1] for _, failure in courses), default=span[1])
    return (span[0], min(span[0] + room * (last - span[0]), span[1])) if last > span[0] else span


def has_start(model: Model) -> bool:
    return not symbols_in(*(model.exact[name] for name in model.states)) - {TIME}


def starting_models(model: Model, request: Request) -> list[Model]:
    """Those that were asked for; or else the spec's own, and its scenarios that only move the start."""
    if request.starts:
        return [model.with_values(start) for start in request.starts]
    moved = [name for name, values in model.system.scenarios.items() if set(values) <= set(model.states)]
    return [one for one in dict.fromkeys([model, *map(model.with_scenario, moved)]) if has_start(one)]
