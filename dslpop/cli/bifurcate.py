"""`dslpop bifurcate`."""

from typing import TYPE_CHECKING, Any

import click

from dslpop.cli import ignored, options
from dslpop.cli.output import Output
from dslpop.cli.pictures import SUFFIXES, write_picture
from dslpop.cli.progress import progress

if TYPE_CHECKING:
    from dslpop.model.model import Model


@click.command("bifurcate")
@options.with_model
@click.option(
    "--vary",
    multiple=True,
    required=True,
    metavar="NAME[=A..B]",
    help="The parameter and its range. Give two for a map.",
)
@options.json_option
@click.option("--csv", "as_csv", is_flag=True, help="Write the branches, or a map's curves, as CSV.")
@click.option("--no-cycles", is_flag=True, help="Follow equilibria only.")
@options.show_option
def command(
    model: "Model",
    output: Output,
    vary: tuple[str, ...],
    as_json: bool,
    as_csv: bool,
    no_cycles: bool,
    show: str | None,
) -> None:
    """Find every branch and special point as a parameter varies.

    \b
    Examples:
      dslpop bifurcate rosenzweig --vary K
      dslpop bifurcate rosenzweig --vary K -o diagram.png
      dslpop bifurcate deer_harvest --vary p=0.5..2 --json
      dslpop bifurcate may_delay --vary a --vary A
    """
    from dslpop.bifurcation.diagram import bifurcate
    from dslpop.bifurcation.regime_map import regime_map
    from dslpop.report import diagram_text

    ranges = dict(_range(model, text) for text in vary)
    if len(vary) > 2 or len(ranges) < len(vary):
        raise click.UsageError("--vary is given once for a diagram, or for two different parameters for a map")
    if as_json and as_csv:
        raise click.UsageError("choose one of --json and --csv")
    is_map, is_picture = len(ranges) == 2, output.suffix in SUFFIXES and not (as_json or as_csv)
    if is_map or not is_picture:
        ignored.options("show", because="it chooses the panels of a diagram's picture, as with one --vary and -o a.png")
    ignored.settings([name for name, span in ranges.items() if span], replaced_by="--vary")
    result: Any
    with progress("Following branches") as advance:
        if is_map:
            result = regime_map(model, ranges, cycles=not no_cycles, progress=advance)
        else:
            result = bifurcate(model, *ranges.popitem(), cycles=not no_cycles, progress=advance)
    if is_picture:
        from dslpop.report.figures.panels import panels
        from dslpop.report.figures.request import Request

        write_picture(output, result, panels(result, None, Request(show=options.names(show or ""))))
    elif as_json or (output.suffix == ".json" and not as_csv):
        output.json(result.to_dict())
    elif as_csv or output.suffix == ".csv":
        output.write_all((diagram_text.curves_csv if is_map else diagram_text.branches_csv)(result), "csv")
    else:
        output.page(lambda page: (diagram_text.write_map if is_map else diagram_text.write)(result, page))


def _range(model: "Model", text: str) -> tuple[str, tuple[float, float] | None]:
    name, sign, span = text.partition("=")
    return model.settable(name.strip()), options.interval(model, span, "--vary") if sign else None
