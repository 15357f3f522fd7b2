"""Flows and lets against one state, with the others at their initial values."""

import numpy as np
from matplotlib.axes import Axes

from dslpop.language.diagnostics import bad_request, choices
from dslpop.model.expressions import algebra
from dslpop.model.model import Model
from dslpop.numerics.evaluator import symbols_in
from dslpop.numerics.floats import Floats
from dslpop.report.figures import style
from dslpop.report.figures.line import broken_at_jumps
from dslpop.report.figures.request import Request
from dslpop.report.figures.window import Window

_MOST = 8


def abscissa(model: Model, request: Request) -> str:
    """The state that was asked for, or else the first that the rates depend on."""
    model.check_outputs(request.show)
    used = symbols_in(*(model.system.outputs[name] for name in request.show))
    name = request.against or next((name for name in model.states if algebra.symbol(name) in used), model.states[0])
    if name not in model.states:
        raise bad_request(f"`{name}` is not a state", choices(name, model.states, "states"))
    return name


def rates(ax: Axes, model: Model, request: Request, window: Window) -> None:
    system, against = model.system, abscissa(model, request)
    x, outputs = algebra.symbol(against), system.outputs
    flows = [f.label for f in model.flows if f.label and any(name == against for name, _ in f.sources + f.targets)]
    names = list(request.show) or (flows or [name for name in system.lets if x in symbols_in(outputs[name])])[:_MOST]
    if not names:
        raise bad_request(
            f"there is no labelled flow or let to draw against `{against}`",
            "label a flow, as in `eating: x -> y @ ...`",
        )
    used = symbols_in(*(outputs[name] for name in names))
    others = [name for name in model.states if name != against and algebra.symbol(name) in used]
    start = model.with_values(
        {name: 1 for name in model.states if name not in others and not model.exact[name].is_number}
    ).initial
    fixed = {name: start[model.states.index(name)] for name in others}
    values = window.at(np.linspace(0, 1, 801))
    known = Floats(dict(zip(system.parameter_symbols, model.parameter_vector, strict=True)))
    known.known |= {algebra.symbol(name): np.float64(value) for name, value in fixed.items()} | {
        x: values,
        algebra.TIME: np.float64(model.time[0]),
    }
    for name, look in zip(names, style.lines(len(names)), strict=True):
        curve = broken_at_jumps(np.broadcast_to(known.value(outputs[name]), values.shape))
        ax.plot(values, curve, linewidth=1.8, label=style.name(model, name, 26) if len(names) > 1 else "", **look)
    ax.axhline(0, color=style.FAINT, linewidth=0.8, zorder=0)
    window.apply(ax, "x", margin=0)
    ax.set_ylim(request.ylim)
    across = style.name(model, against)
    if fixed:
        across += "\n" + style.text(f"(at {style.values(fixed)})", 48)
    if system.is_delayed:
        across += "\n(held steady over the delay)"
    style.frame(ax, across, style.name(model, names[0]) if len(names) == 1 else "rate")
