"""The part of a state's axis that a picture shows."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes

from dslpop.model.model import Model
from dslpop.report.figures import stepped
from dslpop.report.figures.request import (
    Case,
    Range,
    Request,
    analysis_of,
    coordinate,
    has_equilibria,
    has_plain_flow,
    has_plain_step,
    has_start,
    reach,
    run,
    starting_models,
)

_CROWDED = 40  # equilibria that differ by more than this factor get a scale that is logarithmic away from zero
_MARGIN = 0.035
_FAR = 20  # times the largest landmark: a run that gets there has escaped
_ESCAPE = 3  # times its start: how far such a run is shown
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


def window_of(cases: Sequence[Case], names: Sequence[str], given: Range | None) -> Window:
    """Wide enough for every equilibrium, cycle and start, and for the runs that stay bounded. A name for each case."""
    (_, first, request), name = cases[0], names[0]
    species = name in first.species
    if given:
        return Window(*given, floored=species and given[0] == 0)
    marks: list[float] = []
    extent: list[float] = []
    for (_, model, own), shown in zip(cases, names, strict=True):
        if has_equilibria(model):
            report = analysis_of(model)
            marks += [coordinate(model, shown, [*state.values()]) for state in _equilibria(model)]
            extent += [coordinate(model, shown, [*one.example.values()]) for one in report.continua]
        for cycle in report.cycles if has_plain_flow(model) or has_plain_step(model) else ():
            orbit = coordinate(model, shown, cycle.orbit)
            extent += [orbit.min(), orbit.max()]
        for start in starting_models(model, own):
            extent += _visited(start, shown, own, [*marks, *extent] if any(marks) else [])
    marks, extent = ([float(value) for value in values if np.isfinite(value)] for values in (marks, extent))
    if marks and np.ptp(marks + extent) == 0 and has_equilibria(first):
        # All that is known has one value of this state, so runs from nearby give it a scale.
        for state in _equilibria(first):
            nearby = first.with_values({other: 1.5 * value for other, value in state.items()})
            extent += _visited(nearby, name, request, [])
    low, high = min(marks + extent, default=0.0), max(marks + extent, default=1.0)
    species |= name not in first.states and low >= 0  # a let, such as a sum of species
    if (declared := first.ranges.get(name)) and declared[0] <= low and high <= declared[1] <= _FAR * max(high, -low):
        return Window(*declared, floored=species and declared[0] == 0)
    if request.log is not False and (width := _linear_width(marks)):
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
    """The ends of a run's range. Of one that blows up or leaves all that is `known` far behind, the beginning."""
    course, failure = run(start, request.times(start))
    first, values = coordinate(start, name, start.initial), course[name]
    if not len(values):
        return [first]
    near, ends = np.abs([*known, first]).max(), np.array(reach(values, failure))
    if (failure and failure.reason == "blow-up") or (known and np.abs(values).max() > _FAR * near):
        near = max(near, _ESCAPE * abs(first)) or np.inf
        return [first, *ends.clip(-near, near)]
    # An unstable method must not flatten the rest.
    limits = ends + np.ptp(ends) * np.array([-1, 1])
    steps = [value for own, _ in stepped.runs(start, request) for value in np.clip(reach(own[name], None), *limits)]
    return [*ends, *steps]


def _linear_width(marks: Sequence[float]) -> float | None:
    """Where a linear scale would crowd equilibria against zero, the size of the least."""
    sizes = sorted(abs(value) for value in marks if value)
    if len(sizes) < 2:
        return None
    one_outlier = len(sizes) > 2 and sizes[-1] > 10 * sizes[-2]
    # Rounding error about zero is no scale.
    least = next(size for size in sizes if size > 1e-14 * sizes[-1])
    return least if one_outlier or sizes[-1] > _CROWDED * least else None
