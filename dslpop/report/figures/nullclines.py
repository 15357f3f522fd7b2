"""The curves of a plane on which one rate is zero, and those on which both are."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import contourpy
import numpy as np
from matplotlib.axes import Axes

from dslpop.model.expressions.lambdified import lambdify
from dslpop.model.expressions.structure import per_capita
from dslpop.model.model import Model
from dslpop.report.figures import style
from dslpop.report.figures.window import Window

_GRID = 301
_LOOKS = (style.BLUE, style.DASHES[1]), (style.VERMILION, style.DASHES[2])
Rate = Callable[[Any, Any], Any]  # of shares of the window, across and up


def as_states(order: Sequence[int], x: Any, y: Any) -> Any:
    """`order` has the indices of the states that run across and up."""
    return np.array([x, y])[np.argsort(order)]


def nullclines(
    ax: Axes,
    model: Model,
    order: Sequence[int],
    windows: Sequence[Window],
    with_continua: bool,
    colour: str | None = None,
    points: int = _GRID,
) -> None:
    """Of `ax`, only `plot` is used."""
    system, (across, up), shares = model.system, windows, np.linspace(1e-6, 1, points)
    leaves = system.state_symbols, system.parameter_symbols

    def on_plane(expression: Any) -> Rate:
        function = system.once(("on a plane", expression), lambda: lambdify([expression], *leaves))
        return lambda u, v: function(0.0, as_states(order, across.at(u), up.at(v)), model.rate_parameters)[0]

    for i, (own, dashes) in zip(order, _LOOKS, strict=True):
        # Without the factor that makes it zero on an axis, as contours go astray where they cross.
        quotient = system.once(("per capita", i), partial(per_capita, system.rates[i], system.state_symbols[i]))
        curves = list(_zeros(on_plane(system.rates[i] if quotient is None else quotient), shares))
        for along in range(2):
            axis = [window.at(shares) * (k == along) for k, window in enumerate(windows)]
            if not model.rhs(0.0, as_states(order, *axis))[i].any():
                curves.append((across.share(axis[0]), up.share(axis[1])))
        label = style.text(f"{model.states[i]}' = 0", 26)
        look: dict[str, Any] = {"linestyle": dashes, "linewidth": 1 if colour else 1.6, "zorder": 3, "label": label}
        if colour:  # the legend explains the dashes, whatever their colour
            ax.plot([], [], color=style.INK, **look)
        for u, v in curves:
            ax.plot(across.at(u), up.at(v), color=colour or own, **look)
        # A line of equilibria lies on the nullclines of both, so those of one that moves at all suffice.
        if with_continua and system.rates[i] != 0:
            with_continua, other = False, on_plane(system.rates[1 - i])
            for u, v in curves:
                if (still := _vanishes(other, u, v, 0.02, points)).mean() > 0.2:
                    ax.plot(np.where(still, across.at(u), np.nan), up.at(v), **style.CONTINUUM)


def _zeros(rate: Rate, shares: Any) -> Iterator[tuple[Any, Any]]:
    values = np.ma.masked_invalid(rate(*np.meshgrid(shares, shares)))
    for curve in contourpy.contour_generator(shares, shares, values).lines(0.0):
        u, v = np.asarray(curve).T
        # The sign also changes across a pole or a jump, where the rate is no smaller on the curve than beside it.
        yield np.where(_vanishes(rate, u, v, 0.5, len(shares)), u, np.nan), v


def _vanishes(rate: Rate, u: Any, v: Any, share: float, points: int) -> Any:
    """Where the rate is at most this share of what it is two cells away."""
    step = 2 / points
    beside = [np.abs(rate(u + du, v + dv)) for du, dv in ((step, 0), (0, step), (-step, 0), (0, -step))]
    return np.abs(rate(u, v)) <= share * np.fmax.reduce(beside)
