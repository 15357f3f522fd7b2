"""The part of a state's axis that a picture shows."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes

from dslpop.model.model import Model
from dslpop.report.figures.request import Range, Request, analysis_of, has_plain_flow, run, starting_models

_CROWDED = 40  # equilibria that differ by more than this factor get a scale that is logarithmic away from zero
_MARGIN = 0.035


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
            first, last = np.ceil(np.log10(self.width)), np.log10(max(abs(self.low), abs(self.high)))
            decades = 10 ** np.arange(first, last + 1, 1 + (last - first) // 7)
            ticks = np.outer(decades, [1, 3] if last - first < 3.5 else [1]).ravel()
            axis.set_major_locator(ticker.FixedLocator([0, *ticks, *-ticks]))
            axis.set_major_formatter(ticker.FormatStrFormatter("%g"))
            axis.set_minor_locator(ticker.NullLocator())
        # A little room below zero keeps what lies on an axis clear of the frame.
        getattr(ax, f"set_{which}lim")(self.at(-margin * self.floored), self.high)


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
            marks += [e.state[name] for e in report.equilibria]
            extent += [end[name] for cycle in report.cycles for end in (cycle.min, cycle.max)]
            extent += [continuum.example[name] for continuum in report.continua]
        for start in starting_models(model, request):
            course, failure = run(start, request.times(model))
            values = course[name]
            escapes = (
                failure
                and failure.reason == "blow-up"
                or (any(marks) and np.abs(values).max() > 20 * np.abs([*marks, *extent, values[0]]).max())
            )
            extent += [values[0]] if escapes else [values.min(), values.max()]
    low, high = min(marks + extent, default=0.0), max(marks + extent, default=1.0)
    low = 0.0 if species else low
    room = (high - low) or abs(high) or 1.0
    sizes = np.abs([value for value in marks if value])
    if (
        len(sizes)
        and sizes.max() > _CROWDED * sizes.min()
        or (len(sizes) > 2 and np.sort(sizes)[-2] < sizes.max() / 10)
    ):
        return Window(
            0.0 if species else min(1.8 * low, -sizes.min()), max(1.8 * high, sizes.min()), float(sizes.min()), species
        )
    return Window(low - 0.2 * room * (not species), high + 0.2 * room, None, species)
