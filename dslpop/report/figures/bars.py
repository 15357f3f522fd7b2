"""A bar for each value: its Sobol's indices if there are any, and else its elasticity."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes

from dslpop.language.diagnostics import bad_request, choices
from dslpop.report.figures import style
from dslpop.report.sensitivity_text import label, ranked
from dslpop.sensitivity.results import Sensitivity

_MOST_SHOWN = 20


def bars(ax: Axes, found: Sensitivity, show: Sequence[str] = ()) -> None:
    local = found.elasticities if found.value else found.sensitivities
    numbers: Mapping[str, float | None] = found.total or local
    for name in show:
        if name not in numbers:
            raise bad_request(f"there is no bar for `{name}`", choices(name, numbers, "names"))
    names = list(show or ranked(numbers)[:_MOST_SHOWN])
    places = np.arange(len(names))
    if found.total and found.first_order and found.first_order_intervals and found.total_intervals:
        kinds = [
            (-0.2, "first order", found.first_order, found.first_order_intervals, style.TINTS[0], ""),
            (0.2, "total", found.total, found.total_intervals, style.TINTS[1], "//"),
        ]
        for shift, kind, own, ends, colour, hatch in kinds:
            widths = np.array([own[name] for name in names])
            errors = np.abs(np.array([ends[name] for name in names]).T - widths)
            drawn = ax.barh(places + shift, widths, 0.4, xerr=errors, color=colour, hatch=hatch, edgecolor=style.GREY)
            drawn[0].set_label(kind)
        across = "share of the variance of {} (95% intervals)"
    else:
        drawn = ax.barh(places, [local[name] or 0 for name in names], 0.7, color=style.BLUE)
        ax.bar_label(drawn, ["?" if local[name] is None else f"{local[name]:.3g}" for name in names], padding=3)
        ax.use_sticky_edges = False
        ax.margins(x=0.2)
        across = "elasticity of {}" if found.value else "sensitivity of {}"
    ax.axvline(0, color=style.INK, linewidth=0.8)
    ax.set_yticks(places, [style.text(label(found, name), 24, 1) for name in names])
    ax.set_ylim(len(names) - 0.4, -0.6)
    cut = f"the {len(names)} largest of {len(numbers)}" if len(names) < len(numbers) and not show else ""
    style.frame(ax, style.text(across.format(found.label), 72), cut)
