"""`dslpop sensitivity`."""

from typing import TYPE_CHECKING

import click

from dslpop.cli import ignored, options
from dslpop.cli.output import Output
from dslpop.cli.pictures import SUFFIXES, write_picture

if TYPE_CHECKING:
    from dslpop.model.model import Model


@click.command("sensitivity")
@options.with_model
@click.option("--of", required=True, metavar="NAME", help="A state, let or flow; or R0.")
@click.option("--at", metavar="TIME", help="The time.  [default: the equilibrium that the initial state reaches]")
@click.option("--global", "sobol", is_flag=True, help="Add Sobol's indices over the declared ranges.")
@click.option("--seed", type=click.IntRange(0), default=0, metavar="S", help="The seed of the samples of --global.")
@click.option("--infected", metavar="E,I", help="The infected states for R0, where the spec does not show them.")
@options.json_option
def command(
    model: "Model", output: Output, of: str, at: str | None, sobol: bool, seed: int, infected: str | None, as_json: bool
) -> None:
    """Find which values a quantity depends on most.

    With -o, a name ending in .png, .svg or .pdf gets a bar chart.

    \b
    Examples:
      dslpop sensitivity rosenzweig --set K=2 --of y
      dslpop sensitivity rosenzweig --of predation --at 10 --global
      dslpop sensitivity seir --of R0 -o bars.png
    """
    from dslpop.report import sensitivity_text
    from dslpop.sensitivity.study import means_r0, sensitivity

    if means_r0(model, of):
        ignored.options("at", because="R0 is that of the disease-free state, and has no time")
        at = None
    else:
        ignored.options("infected", because="it is for R0 of the epidemic analysis")
        infected = None
    if not sobol:
        ignored.options("seed", because="only --global draws samples")
    is_picture = output.suffix in SUFFIXES
    report = Output(None) if is_picture else output  # a picture has no room for the method and the notes
    time = None if at is None else options.constant(model, at, "--at")
    result = sensitivity(model, of, at=time, sobol=sobol, seed=seed, infected=infected)
    ignored.settings(result.ranges or (), replaced_by="for Sobol's indices, its range")
    if as_json or output.suffix == ".json":
        report.json(result.to_dict())
    else:
        report.page(lambda page: sensitivity_text.write(result, page))
    if is_picture:
        from dslpop.report.figures.panels import panels
        from dslpop.report.figures.request import Request

        write_picture(output, result, panels(result, None, Request()))
