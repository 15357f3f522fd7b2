"""`dslpop analyze`."""

from typing import TYPE_CHECKING

import click

from dslpop.cli import ignored
from dslpop.cli.options import effort_option, json_option, with_model
from dslpop.cli.output import Output
from dslpop.cli.pictures import SUFFIXES

if TYPE_CHECKING:
    from dslpop.model.model import Model


@click.command("analyze")
@with_model
@json_option
@effort_option
@click.option("--working", is_flag=True, help="Also print the steps of the calculation.")
@click.option(
    "--infected", metavar="E,I", help="The infected states of an epidemic, where the spec does not show them."
)
def command(model: "Model", output: Output, as_json: bool, effort: float, working: bool, infected: str | None) -> None:
    """Find equilibria, stability, conditions, cycles and fates.

    \b
    Examples:
      dslpop analyze rosenzweig
      dslpop analyze rosenzweig --working
      dslpop analyze rosenzweig --set K=2 --json
      dslpop analyze logistic_prey --scenario poor -o report.html
    """
    from dslpop.analysis.analyze import analyze

    if output.suffix in SUFFIXES:
        raise click.UsageError("the report is written as text, .json, .html or .tex; `dslpop plot` draws pictures")
    report = analyze(model, effort=effort, infected=infected)
    if as_json or output.suffix == ".json":
        ignored.options("working", because="the JSON always has its steps, under `symbolic`")
        output.json(report.to_dict())
    elif output.suffix in (".html", ".htm"):
        from dslpop.report import html

        output.write(html.document(model, report))
    elif output.suffix == ".tex":
        from dslpop.report import analysis_tex

        output.write(analysis_tex.document(model, report))
    else:
        from dslpop.report import analysis_text

        output.page(lambda page: analysis_text.write(report, page, working))
