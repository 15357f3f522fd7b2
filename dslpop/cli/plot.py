"""`dslpop plot`."""

from typing import TYPE_CHECKING, Any

import click

from dslpop.cli import options
from dslpop.cli.output import Output
from dslpop.cli.pictures import require_picture, write_picture
from dslpop.engine.methods.table import fixed_step_names

if TYPE_CHECKING:
    from dslpop.model.model import Model

_KINDS = click.Choice(["series", "phase", "field", "basins", "error", "rates"])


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
    from dslpop.report.figures.plot import panels
    from dslpop.report.figures.request import Request

    given |= {key: options.interval(model, given[key], f"--{key}") for key in ("time", "xlim", "ylim") if given[key]}
    given["show"] = options.names(given["show"] or "")
    given["steps"] = [options.constant(model, step, "--steps") for step in options.names(given["steps"] or "")]
    given["starts"] = [_start(model, text) for text in given["starts"]]
    every = scenarios == "all" and "all" not in model.scenarios
    if every and not model.scenarios:
        raise click.UsageError("the spec has no scenarios")
    chosen = model.scenarios if every else options.names(scenarios or "")
    write_picture(output, model, panels(model, kind, Request(**given), chosen, overlay))


def _start(model: "Model", text: str) -> dict[str, float]:
    pairs = (options.assignment(part, "--start", "x=1,y=2") for part in options.names(text))
    return {name: options.constant(model, value, "--start") for name, value in pairs}
