"""`dslpop simulate`."""

from typing import TYPE_CHECKING

import click

from dslpop.cli import options
from dslpop.cli.output import Output

if TYPE_CHECKING:
    from dslpop.model.model import Model


@click.command("simulate")
@options.with_model
@click.option("--time", "span", metavar="A..B", help="The time span.  [default: the spec's, or 0..100]")
@click.option("--points", type=click.IntRange(2, 10**7), default=201, show_default=True, help="Rows of output.")
@click.option("--columns", metavar="x,N", help="States, lets, parameters or flows to write.  [default: the states]")
@click.option("--rtol", type=float, default=1e-8, show_default=True, help="Relative tolerance.")
@click.option("--atol", type=float, help="Absolute tolerance.")
def command(
    model: "Model", output: Output, span: str | None, points: int, columns: str | None, rtol: float, atol: float | None
) -> None:
    """Compute a trajectory, as CSV.

    \b
    Example:
      dslpop simulate rosenzweig --time 0..50 --points 11
    """
    import numpy as np

    from dslpop.engine.simulate import simulate
    from dslpop.report import tables

    names = options.names(columns) if columns else list(model.states)
    run = simulate(
        model,
        np.linspace(*(options.interval(model, span, "--time") if span else model.time), points),
        rtol=rtol,
        atol=atol,
    )
    output.write(tables.header(["t", *names]) + tables.rows([run.t, *(run[name] for name in names)]))
