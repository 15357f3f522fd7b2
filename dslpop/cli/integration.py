"""The options that `simulate`, `sweep` and `ensemble` share."""

import functools
from contextlib import AbstractContextManager, nullcontext
from typing import TYPE_CHECKING, Any

import click

from dslpop.cli import ignored, options
from dslpop.cli.output import Output, notice
from dslpop.engine.methods.table import overview

if TYPE_CHECKING:
    from dslpop.engine.options import Options
    from dslpop.model.model import Model

time_option = click.option("--time", "span", metavar="A..B", help="The time span.  [default: the spec's, or 0..100]")
points_option = click.option(
    "--points", type=click.IntRange(2, 10**7), metavar="N", help="Times of output.  [default: 201, or each step]"
)
workers_option = click.option(
    "--workers", type=click.IntRange(1, 1024), metavar="N", help="Threads.  [default: one for each core]"
)
scheduler_option = click.option("--scheduler", metavar="ADDRESS", help="Run on the Dask cluster at this address.")


def cluster(scheduler: str | None) -> AbstractContextManager[Any]:
    """Gives the executor that --scheduler asks for, or None."""
    from dslpop.engine.cluster import dask_executor

    if not scheduler:
        return nullcontext()
    ignored.options("workers", because="with --scheduler, the cluster's workers do the runs")
    return dask_executor(scheduler)


def times(model: "Model", span: str | None, points: int | None, how: "Options") -> Any:
    import numpy as np

    start, end = options.interval(model, span, "--time") if span else model.time
    chosen = np.linspace(start, end, points) if points else how.grid(start, end, model.outline.discrete)
    if model.outline.discrete:
        chosen = np.unique(np.r_[start, chosen[1:-1].round(), end])
        if points and len(chosen) < points:
            notice(f"notice: there are {len(chosen):,} whole times in the span, fewer than --points asks for")
    return how.times(model, chosen)


def with_integration(command: options.Command) -> options.Command:
    """The command gets the times, the columns and the engine's options after the model and the output."""

    @time_option
    @points_option
    @click.option("--columns", metavar="x,N", help="States, lets, parameters or flows.  [default: the states]")
    @click.option("--method", default="auto", metavar="M", show_default=True, help=overview())
    @click.option("--step", type=float, metavar="H", help="The step of a fixed-step method.")
    @click.option("--rtol", type=float, metavar="R", default=1e-8, show_default=True, help="Relative tolerance.")
    @click.option(
        "--atol", type=float, metavar="A", help="Absolute tolerance.  [default: far below the initial values]"
    )
    @click.option("--allow-negative", is_flag=True, help="Do not hold species at zero.")
    @click.option(
        "--max-steps", type=click.IntRange(1), metavar="N", default=50_000_000, help="Give up after so many steps."
    )
    @functools.wraps(command)
    def run(
        model: "Model", output: Output, span: str | None, points: int | None, columns: str | None, **rest: Any
    ) -> None:
        from dslpop.engine.options import Options
        from dslpop.engine.results import elements

        how = Options(
            **{key: rest.pop(key) for key in ("method", "step", "rtol", "atol", "allow_negative", "max_steps")}
        )
        for flag in ignored.given("rtol", "atol") if how.step else ():
            notice(f"notice: {flag} does not change the steps of {how.method}; its accuracy is set by --step")
        if not model.species:
            ignored.options("allow_negative", because="only a `species` is held at zero, and the model has none")
        if model.outline.discrete:
            ignored.options("rtol", "atol", because="a step in discrete time has no error to control")
        chosen = times(model, span, points, how)
        names = [name for name in options.names(columns or "") if name != "t" or name in model.system.outputs]
        command(model, output, chosen, elements(model, names or model.states), how, **rest)

    return run
