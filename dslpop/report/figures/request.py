"""What a picture is asked to show, and the runs and the analysis behind it."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any
from weakref import finalize

import numpy as np

from dslpop.analysis.analyze import analyze
from dslpop.analysis.results import Analysis
from dslpop.engine.results import Run, SimulationError
from dslpop.engine.simulate import simulate
from dslpop.language.diagnostics import bad_request, choices
from dslpop.model.expressions.algebra import TIME
from dslpop.model.model import Model
from dslpop.numerics.evaluator import symbols_in

Range = tuple[float, float]
SAMPLES = 2001
_STEPS = 2_000_000


@dataclass(frozen=True)
class Request:
    show: Sequence[str] = ()
    starts: Sequence[Mapping[str, float]] = ()
    time: Range | None = None
    xlim: Range | None = None
    ylim: Range | None = None
    log: bool = False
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

    def times(self, model: Model) -> Any:
        return np.linspace(*(self.time or model.time), SAMPLES)

    def states(self, model: Model, least: int, most: int) -> list[str]:
        """The states that were asked for, or else the first ones."""
        for name in self.show:
            if name not in model.states:
                raise bad_request(f"`{name}` is not a state", choices(name, model.states, "states"))
        names = list(dict.fromkeys(self.show)) or list(model.states[:most])
        if not least <= len(names) <= most:
            raise bad_request(
                f"this picture takes {least} state{'s' if least > 1 else ''}, and has {len(names)}",
                "choose with --show",
            )
        return names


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


def run(model: Model, times: Any, **options: Any) -> tuple[Run, SimulationError | None]:
    """As far as it gets. Up to a failure it is drawn finely, however early that comes."""
    try:
        return simulate(model, times, max_steps=_STEPS, **options), None
    except SimulationError as error:
        if error.time <= times[0] or options.get("step"):
            return error.run, error
        before = np.linspace(times[0], error.time, len(times))[:-1]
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


def has_start(model: Model) -> bool:
    return not symbols_in(*(model.exact[name] for name in model.states)) - {TIME}


def starting_models(model: Model, request: Request) -> list[Model]:
    """Those that were asked for; or else the spec's own, and its scenarios that only move the start."""
    if request.starts:
        return [model.with_values(start) for start in request.starts]
    moved = [name for name, values in model.system.scenarios.items() if set(values) <= set(model.states)]
    return [one for one in dict.fromkeys([model, *map(model.with_scenario, moved)]) if has_start(one)]
