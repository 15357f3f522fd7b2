"""`dslpop ensemble`."""

from typing import TYPE_CHECKING

import click

from dslpop.cli import integration, options
from dslpop.cli.output import Output, notice
from dslpop.cli.pictures import SUFFIXES, write_picture
from dslpop.cli.progress import progress

if TYPE_CHECKING:
    from dslpop.model.model import Model


@click.command("ensemble")
@options.with_model
@click.option("--runs", type=click.IntRange(1), default=1000, show_default=True, metavar="N", help="How many runs.")
@click.option("--seed", type=click.IntRange(0), metavar="S", help="The seed.  [default: a new one, which is reported]")
@integration.time_option
@integration.points_option
@click.option("--extinct-below", metavar="X", help="Count a species as extinct once it falls below X.")
@click.option(
    "--method",
    type=click.Choice(["exact", "leap", "diffusion"]),
    help="Every event; many at once; or as noise.  [default: exact, and with `noise` diffusion]",
)
@click.option("--columns", metavar="x,N", help="The states, lets or flows to summarise.  [default: the states]")
@click.option(
    "--max-events", type=click.IntRange(1), default=10_000_000, metavar="N", help="End a run after so many events."
)
@integration.workers_option
@integration.scheduler_option
@options.json_option
def command(
    model: "Model",
    output: Output,
    runs: int,
    seed: int | None,
    span: str | None,
    points: int | None,
    extinct_below: str | None,
    method: str | None,
    columns: str | None,
    max_events: int,
    workers: int | None,
    scheduler: str | None,
    as_json: bool,
) -> None:
    """Run the model many times by chance, and find the risk of extinction.

    Chance comes from the flows, which are births and deaths, from `noise`, and from draws. With -o, a name ending in
    .png, .svg or .pdf gets a picture, and one ending in .csv the summaries at each time.

    \b
    Examples:
      dslpop ensemble small_population --seed 1
      dslpop ensemble outbreak --runs 10000 -o outbreak.png
      dslpop ensemble small_population --extinct-below 5 --json
    """
    from dslpop.engine.ensemble import ensemble
    from dslpop.engine.options import Options
    from dslpop.report import ensemble_text, tables

    times = integration.times(model, span, points, Options())
    below = None if extinct_below is None else options.constant(model, extinct_below, "--extinct-below")
    with integration.cluster(scheduler) as executor, progress("Running") as advance:
        result = ensemble(
            model,
            times,
            runs,
            seed,
            method=method,
            extinct_below=below,
            columns=options.names(columns or ""),
            max_events=max_events,
            workers=workers,
            executor=executor,
            progress=advance,
        )
    is_picture, is_table = output.suffix in SUFFIXES, output.suffix == ".csv" and not as_json
    report = Output(None) if is_picture or is_table else output  # those have no room for the seed and the method
    if as_json or output.suffix == ".json":
        report.json(result.to_dict())
    else:
        report.page(lambda page: ensemble_text.write(result, page, with_notices=report.path is not None))
    for text in result.notices:
        notice(f"notice: {text}")
    if is_table:
        output.write_all(tables.chances(result), "csv")
    if is_picture:
        from dslpop.report.figures.panels import panels
        from dslpop.report.figures.request import Request

        write_picture(output, result, panels(result, None, Request()))
    if not (result.statuses["ok"] or "stopped" in result.statuses):
        raise SystemExit(1)
