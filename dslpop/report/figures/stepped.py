"""The steps of Euler's method, or of another with a fixed step, for drawing beside the true course."""

from collections.abc import Iterator
from itertools import cycle
from typing import Any

from dslpop.engine.methods.table import fixed_step_names
from dslpop.engine.options import Options
from dslpop.engine.results import Run
from dslpop.language.diagnostics import bad_request
from dslpop.model.model import Model
from dslpop.report.figures import style
from dslpop.report.figures.request import Request, run

_MOST_MARKED = 300  # steps
_COLOURS = (style.ORANGE, style.PURPLE, style.GREY, style.VERMILION)


def method_name(request: Request) -> str:
    if request.method not in fixed_step_names():
        raise bad_request(f"this picture shows the steps of a fixed-step method: {', '.join(fixed_step_names())}")
    return "RK4" if request.method == "rk4" else request.method.title()


def runs(model: Model, request: Request) -> Iterator[tuple[Run, dict[str, Any]]]:
    """Each with its look. They are not held at zero, as a hand that takes the steps would not hold them."""
    span = request.time or model.time
    for step, colour, shape in zip(request.steps, cycle(_COLOURS), cycle(style.SHAPES)):
        label = f"{method_name(request)}, step {step:g}"
        times = Options(request.method, step=step).grid(*span)
        course, _ = run(model, times, method=request.method, step=step, allow_negative=True)
        look: dict[str, Any] = {"color": colour, "linewidth": 1, "label": label, "zorder": 4.5}
        marked = len(course.t) > 1 and course.t[-1] - span[0] <= _MOST_MARKED * step
        yield course, look | ({"marker": shape, "markersize": 3.5} if marked else {"linestyle": style.DASHES[3]})
