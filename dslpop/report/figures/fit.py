"""Data with the fitted course and its bands, and the residuals below. Several runs have a panel each."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from dslpop.engine.simulate import simulate
from dslpop.fitting.results import Band, Fit
from dslpop.language.diagnostics import bad_request, choices
from dslpop.numerics.arrays import Array
from dslpop.report.figures import style

_POINTS = 1500
_MOST_SHOWN, _MOST_RUNS = 8, 15
_CROWDED = 300  # observations
_RESIDUALS = {"normal": "observed − fitted", "lognormal": "ln(observed / fitted)"}


def panels(fit: Fit, show: Sequence[str] = ()) -> list[tuple[str, Callable[[Axes], None]]]:
    for name in show:
        if name not in fit.data.columns:
            raise bad_request(f"`{name}` was not observed", choices(name, fit.data.columns, "names"))
    names, runs = list(show or fit.data.columns)[:_MOST_SHOWN], list(fit.data.runs) or [""]
    times = [_times(fit, k) if k < _MOST_RUNS else np.empty(0) for k in range(len(runs))]
    bands = fit.banded(times) if fit.banded else _unbanded(fit, runs, times)
    more = f" (of {len(runs)} runs)" * (len(runs) > _MOST_RUNS)
    found: list[tuple[str, Callable[[Axes], None]]] = [
        (
            run + more,
            partial(_courses, fit=fit, run=k, bands={x: bands.get(f"{x}[{run}]" if run else x) for x in names}),
        )
        for k, run in enumerate(runs[:_MOST_RUNS])
    ]
    return [*found, ("all runs" * bool(runs[1:]), partial(_residuals, fit=fit, names=names))]


def _times(fit: Fit, run: int) -> Array:
    """As far as the predictions go. An incidence belongs to an interval, so it is drawn at the ends of those."""
    data = fit.data
    own = data.t[data.run == run]
    end = max([own[-1], *(band.t[-1] for band in fit.bands.values())])
    if not data.incidence:
        t = np.linspace(data.starts[run], end, _POINTS)
        return np.unique(t.round()) if fit.model.system.discrete else t
    usual = max(np.nanmedian(data.t - data.since), (end - own[-1]) / _POINTS)
    usual = np.ceil(usual) if fit.model.system.discrete else usual
    return np.unique(np.r_[own, np.arange(own[-1], end + usual / 2, usual)])


def _unbanded(fit: Fit, runs: Sequence[str], times: Sequence[Array]) -> dict[str, Band]:
    """For a fit that was unpickled: the curves of its levels alone."""
    found = {}
    for k, (run, t) in enumerate(zip(runs[:_MOST_RUNS], times, strict=False)):
        t = np.union1d(fit.data.starts[k], t)
        course, unknown = simulate(fit.models[run] if run else fit.model, t), (np.nan,) * len(t)
        for name in fit.data.columns.keys() - set(fit.data.incidence):
            found[f"{name}[{run}]" if run else name] = Band(tuple(t), tuple(course[name]), *[unknown] * 4)
    return found


def _marks(fit: Fit, count: int) -> list[dict[str, Any]]:
    crowded = len(fit.data.t) > _CROWDED * max(1, len(fit.data.runs))
    shared = {"linestyle": "none", "markersize": 1.5 if crowded else 4.5, "rasterized": crowded}
    shared |= {"alpha": 0.3} if crowded else {"markerfacecolor": "white"}
    return [shared | {"color": line["color"], "marker": m} for line, m in zip(style.lines(count), cycle(style.SHAPES))]


def _frame(ax: Axes, fit: Fit, up: str, start: float, end: float) -> None:
    data = fit.data
    end = max([end, *(band.t[-1] for band in fit.bands.values())])
    margin = 0.04 * (end - start) or 1
    ax.set_xlim(start - margin, end + margin)
    ax.xaxis.set_major_locator(MaxNLocator(5 if data.runs else 7, steps=[1, 2, 5, 10]))  # no half years
    style.frame(ax, f"days from {data.first_date}" if data.first_date else style.text(data.time_column), up)


def _courses(ax: Axes, fit: Fit, run: int, bands: Mapping[str, Band | None]) -> None:
    data, own = fit.data, fit.data.run == run
    observed = dict(zip(data.columns, data.values[:, own], strict=True))
    for name, line, marks in zip(bands, style.lines(len(bands)), _marks(fit, len(bands)), strict=True):
        if np.isnan(observed[name]).all():
            continue
        ax.plot(data.t[own], observed[name], label=style.text(f"{name}, observed", 30), **marks)
        if band := bands[name]:
            # Sums over intervals of unlike lengths lie on no curve.
            if name in data.incidence and len(set(np.diff(band.t).round(9))) > 1:
                line = line | {"linestyle": "none", "marker": "_", "markersize": 9, "markeredgewidth": 2}
            ax.plot(band.t, band.fit, label=style.text(f"{name}, fitted", 30), zorder=3, **line)
    if fit.error == "lognormal":
        ax.set_yscale("log")
    # A band that opens wide must not flatten the data.
    scale = ax.yaxis.get_transform()
    low, high = scale.transform(np.array(ax.get_ylim()))
    for (name, band), line in zip(bands.items(), style.lines(len(bands)), strict=True):
        if band and not (np.isnan(band.low).all() or np.isnan(observed[name]).all()):
            ax.fill_between(band.t, band.low, band.high, color=line["color"], alpha=0.25, linewidth=0)
            ax.plot([], [], color=style.GREY, alpha=0.35, linewidth=7, label="95% for the curve")
            look: dict[str, Any] = {"linewidth": 0.8, "linestyle": ":", "label": "95% for a new count"}
            ax.plot([], [], color=style.GREY, **look)
            for edge in (band.new_low, band.new_high):
                ax.plot(band.t, edge, color=line["color"], **look)
    limits = np.clip(scale.transform(np.array(ax.get_ylim())), low - 0.3 * (high - low), high + 0.6 * (high - low))
    ax.set_ylim(*scale.inverted().transform(limits))
    up = style.name(fit.original, next(iter(bands)), 28) if len(bands) == 1 else "data and fit"
    _frame(ax, fit, up, data.starts[run], data.t[own][-1])


def _residuals(ax: Axes, fit: Fit, names: Sequence[str]) -> None:
    data = fit.data
    ax.axhline(0, color=style.GREY, linewidth=0.8)
    is_weighted = bool(data.sd or fit.spreads)
    for name, marks in zip(names, _marks(fit, len(names)), strict=True):
        spread = (
            data.spreads[list(data.columns).index(name)] * fit.spreads.get(name, fit.sigma or 1) if is_weighted else 1
        )
        ax.plot(data.t, fit.residuals[name] / spread, **marks)
    up = "residual / spread" if is_weighted else _RESIDUALS.get(fit.error, "deviance residual")
    _frame(ax, fit, up, data.start, data.t[-1])
