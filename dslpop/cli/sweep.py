"""`dslpop sweep`."""

import sys
from collections import Counter
from collections.abc import Iterator
from contextlib import closing
from typing import TYPE_CHECKING, Any

import click

from dslpop.cli import ignored, options
from dslpop.cli.integration import cluster, scheduler_option, with_integration, workers_option
from dslpop.cli.output import Output, notice
from dslpop.cli.progress import progress

if TYPE_CHECKING:
    from dslpop.engine.options import Options
    from dslpop.model.model import Model

_MOST_VALUES = 10_000_000  # for one name


@click.command("sweep")
@options.with_model
@click.option(
    "--vary",
    multiple=True,
    required=True,
    metavar="NAME=VALUES",
    help="1..4:100, 1e-3..1:50:log or 1,2,5. Several make a grid.",
)
@with_integration
@click.option("--trajectories", is_flag=True, help="Write every time of every member, not a summary.")
@workers_option
@scheduler_option
def command(
    model: "Model",
    output: Output,
    times: Any,
    names: list[str],
    how: "Options",
    vary: tuple[str, ...],
    trajectories: bool,
    workers: int | None,
    scheduler: str | None,
) -> None:
    """Run the model for many values, as CSV.

    Each member gets a row with its status and, for each column, the final value and the minimum, maximum and mean
    over the times of output.

    \b
    Examples:
      dslpop sweep rosenzweig --vary K=1..4:100
      dslpop sweep rosenzweig --vary K=1..4:20 --vary x=0.1,1 --trajectories
    """
    from dslpop.engine.members import Grid
    from dslpop.engine.sweep import stream
    from dslpop.report import tables

    grid = Grid(model, [_axis(model, text) for text in vary])
    model.check_outputs(names, list(grid.axes))
    ignored.settings(grid.axes, replaced_by="--vary")
    tally: Counter[str] = Counter()
    notices: dict[str, None] = {}
    with (
        cluster(scheduler) as executor,
        progress("Sweeping", shown=bool(output.path) or not sys.stdout.isatty()) as advance,
        closing(stream(model, grid.chunk, grid.size, times, how, workers, executor)) as parts,
    ):

        def counted() -> Iterator[Any]:
            for part in parts:
                yield part
                tally.update(part.status.tolist())
                notices.update(dict.fromkeys(part.notices))
                advance(tally.total(), grid.size)

        output.write_all((tables.trajectories if trajectories else tables.summaries)(counted(), names), "csv")
    for text in notices:
        notice(f"notice: {text}")
    if failed := ", ".join(f"{count:,} {status}" for status, count in tally.items() if status not in ("ok", "stopped")):
        notice(f"notice: of {grid.size:,} members, some did not finish: {failed}")
    if not (tally["ok"] or tally["stopped"]):
        raise SystemExit(1)


def _axis(model: "Model", text: str) -> tuple[str, Any]:
    name, values = options.assignment(text, "--vary", "K=1..4:100")
    if ".." not in values:
        return name, [options.constant(model, value, "--vary") for value in options.names(values)]
    return name, options.spaced(model, name, values, "--vary", _MOST_VALUES)
