"""`dslpop plot`."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import click

from dslpop.cli import ignored, options
from dslpop.cli.output import Output, notice
from dslpop.cli.pictures import require_picture, write_picture
from dslpop.engine.methods.table import fixed_step_names

if TYPE_CHECKING:
    from dslpop.model.model import Model

_KINDS = click.Choice(["series", "phase", "field", "basins", "error", "rates"])
# The options that only some kinds read.
_READ_BY = {
    "show": ("series", "phase", "basins", "error", "rates"),
    "log": ("series",),
    "against": ("rates",),
    "method": ("error",),
    "steps": ("error",),
    "resolution": ("basins",),
}


@click.command("plot")
@options.with_model
@click.option("--kind", type=_KINDS, help="[default: phase for one or two states, else series]")
@options.show_option
@click.option("--start", "starts", multiple=True, metavar="x=1,y=2", help="An initial state to run from; repeatable.")
@click.option("--scenarios", metavar="A,B|all", help="Draw these scenarios side by side.")
@click.option("--overlay", is_flag=True, help="Draw the scenarios' time courses in one panel.")
@click.option("--time", metavar="A..B", help="The time span.  [default: the spec's]")
@click.option("--xlim", metavar="A..B", help="The horizontal range.")
@click.option("--ylim", metavar="A..B", help="The vertical range.")
@click.option("--log", is_flag=True, help="series: a logarithmic scale.")
@click.option("--against", metavar="STATE", help="rates: the state on the horizontal axis.")
@click.option("--method", type=click.Choice(fixed_step_names()), default="euler", help="error: the method.")
@click.option("--steps", metavar="0.5,0.1", help="error: the steps to compare.")
@click.option(
    "--resolution", type=int, default=400, show_default=True, metavar="N", help="basins: starts along each side."
)
def command(
    model: "Model", output: Output, kind: str | None, scenarios: str | None, overlay: bool, **given: Any
) -> None:
    """Draw a picture, as PNG, SVG or PDF.

    \b
    Examples:
      dslpop plot rosenzweig -o phase.png
      dslpop plot competition --kind basins -o basins.svg
      dslpop plot constant_harvest --scenarios all -o harvests.pdf
      dslpop plot mountain_lion --kind error --steps 0.5,0.1,0.01 -o euler.png
    """
    require_picture(output)
    from dslpop.report.figures.plot import default_kind, panels
    from dslpop.report.figures.request import Request

    given |= {key: options.interval(model, given[key], f"--{key}") for key in ("time", "xlim", "ylim") if given[key]}
    given["show"] = options.names(given["show"] or "")
    given["steps"] = [options.constant(model, step, "--steps") for step in options.names(given["steps"] or "")]
    given["starts"] = [_start(model, text) for text in given["starts"]]
    every = scenarios == "all" and "all" not in model.scenarios
    if every and not model.scenarios:
        raise click.UsageError("the spec has no scenarios")
    chosen = model.scenarios if every else options.names(scenarios or "")
    kind = kind or ("series" if overlay else default_kind(model))
    found = panels(model, kind, Request(**given), chosen, overlay)
    _note_ignored(model, kind, chosen, given["starts"])
    write_picture(output, model, found)


def _note_ignored(model: "Model", kind: str, scenarios: Sequence[str], starts: list[dict[str, float]]) -> None:
    for name, kinds in _READ_BY.items():
        if kind not in kinds:
            ignored.options(name, because=f"it is for --kind {'|'.join(kinds)}, and this picture is `{kind}`")
    if kind == "error":
        ignored.options("starts", because="this picture runs from the model's own start, which --set changes")
    elif kind in ("basins", "rates") or (kind == "phase" and len(model.states) == 1):
        for flag in ignored.given("starts", "time"):
            notice(f"notice: this picture draws no runs, so {flag} can only move its axes; try --kind series")
    elif starts:
        ignored.settings((name for name in starts[0] if all(name in start for start in starts)), replaced_by="--start")
    if not scenarios and ignored.given("overlay"):
        notice("notice: --overlay has nothing to put in one panel without --scenarios")
    for scenario in scenarios:
        ignored.settings(model.system.scenarios[scenario], replaced_by=f"the scenario `{scenario}`")


def _start(model: "Model", text: str) -> dict[str, float]:
    pairs = [options.assignment(part, "--start", "x=1,y=2") for part in options.names(text)]
    ignored.repeated_names((name for name, _ in pairs), "--start")
    return {name: options.constant(model, value, "--start") for name, value in pairs}
