"""The part of a state's axis that a picture shows."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes

from dslpop.model.model import Model
from dslpop.report.figures.request import Range, Request, analysis_of, has_plain_flow, has_start, run, starting_models

_CROWDED = 40  # equilibria that differ by more than this factor get a scale that is logarithmic away from zero
_MARGIN = 0.035
_FAR = 20  # times the largest landmark: a run that gets there has escaped
_ENDLESS, _NEAREST = 16, 5  # equilibria


@dataclass(frozen=True)
class Window:
    """With a `width`, the scale is linear within that of zero and logarithmic beyond."""

    low: float
    high: float
    width: float | None = None
    floored: bool = False

    def _straight(self, x: Any) -> Any:
        return np.arcsinh(x / self.width) if self.width else x

    def at(self, share: Any) -> Any:
        u = self._straight(self.low) * (1 - share) + self._straight(self.high) * share
        return self.width * np.sinh(u) if self.width else u

    def share(self, x: Any) -> Any:
        return (self._straight(x) - self._straight(self.low)) / (self._straight(self.high) - self._straight(self.low))

    def speed(self, x: Any, rate: Any) -> Any:
        """In shares of the window."""
        span = self._straight(self.high) - self._straight(self.low)
        return rate / (np.hypot(x, self.width) if self.width else 1) / span

    def apply(self, ax: Axes, which: str, margin: float = _MARGIN) -> None:
        if self.width:
            getattr(ax, f"set_{which}scale")("asinh", linear_width=self.width)
            axis = getattr(ax, f"{which}axis")
            axis.set_major_locator(ticker.FixedLocator(self._ticks(self.width)))
            axis.set_major_formatter(ticker.FuncFormatter(_tick_label))
            axis.set_minor_locator(ticker.NullLocator())
        # A little room below zero keeps what lies on an axis clear of the frame.
        getattr(ax, f"set_{which}lim")(self.at(-margin * self.floored), self.high)

    def _ticks(self, width: float) -> list[float]:
        first, last = np.ceil(np.log10(width)), np.log10(max(abs(self.low), abs(self.high)))
        crowding = (last - first) * (2 if self.low < 0 else 1)  # decades along the axis
        decades = 10 ** np.arange(first, last + 1, 1 + crowding // 7)
        ticks = np.outer(decades, [1, 3] if crowding < 3.5 else [1]).ravel()
        ticks = ticks[self.share(ticks) - self.share(0) > 0.06]
        return [0, *ticks, *-ticks]


def _tick_label(value: float, _: Any) -> str:
    if value == 0 or 1e-3 <= abs(value) < 1e5:
        return f"{value:g}".replace("-", "−")
    digit, power = f"{value:.0e}".split("e")
    factor = {"1": "", "-1": "-"}.get(digit, rf"{digit}\times")
    return f"${factor}10^{{{int(power)}}}$"


def window_of(models: Sequence[Model], name: str, request: Request, given: Range | None) -> Window:
    """Wide enough for every equilibrium, cycle and start, and for the runs that stay bounded."""
    species = name in models[0].species
    if given:
        return Window(*given, floored=species and given[0] == 0)
    marks: list[float] = []
    extent: list[float] = []
    for model in models:
        if has_plain_flow(model):
            report = analysis_of(model)
            marks += [state[name] for state in _equilibria(model)]
            extent += [end[name] for cycle in report.cycles for end in (cycle.min, cycle.max)]
            extent += [continuum.example[name] for continuum in report.continua]
        for start in starting_models(model, request):
            extent += _visited(start, name, request, [*marks, *extent] if any(marks) else [])
    if marks and np.ptp(marks + extent) == 0:
        # All that is known has one value of this state, so runs from nearby give it a scale.
        for state in _equilibria(models[0]):
            nearby = models[0].with_values({other: 1.5 * value for other, value in state.items()})
            extent += _visited(nearby, name, request, [])
    low, high = min(marks + extent, default=0.0), max(marks + extent, default=1.0)
    if (
        (declared := models[0].ranges.get(name))
        and declared[0] <= low
        and high <= declared[1] <= _FAR * max(high, -low)
    ):
        return Window(*declared, floored=species and declared[0] == 0)
    if width := _linear_width(marks):
        return Window(0.0 if species else min(1.8 * low, -width), max(1.8 * high, width), width, species)
    if species:
        return Window(0.0, 1.2 * high if high > 0 else 1.0, None, True)
    room = 0.2 * (high - low) or abs(high) or 1.0
    return Window(low - room, high + room)


def _equilibria(model: Model) -> list[Mapping[str, float]]:
    """All of them; but of an endless row, as a sine has, those nearest the start."""
    report = analysis_of(model)
    states = [equilibrium.state for equilibrium in report.equilibria if equilibrium.in_range]
    if report.complete or len(states) <= _ENDLESS:
        return states
    start = model.initial if has_start(model) else 0
    return sorted(states, key=lambda state: np.abs(np.array([*state.values()]) - start).max())[:_NEAREST]


def _visited(start: Model, name: str, request: Request, known: Sequence[float]) -> list[float]:
    """The ends of a run's range, or only its start if it blows up or leaves all that is `known` far behind."""
    course, failure = run(start, request.times(start))
    first, values = start.initial[start.states.index(name)], course[name]
    if not len(values) or (failure and failure.reason == "blow-up"):
        return [first]
    if known and np.abs(values).max() > _FAR * np.abs([*known, first]).max():
        return [first]
    return [values.min(), values.max()]


def _linear_width(marks: Sequence[float]) -> float | None:
    """Where a linear scale would crowd equilibria against zero, the size of the least."""
    sizes = sorted(abs(value) for value in marks if value)
    if len(sizes) < 2:
        return None
    one_outlier = len(sizes) > 2 and sizes[-1] > 10 * sizes[-2]
    # Rounding error about zero is no scale.
    least = next(size for size in sizes if size > 1e-14 * sizes[-1])
    return least if one_outlier or sizes[-1] > _CROWDED * least else None
