"""`dslpop simulate`."""

from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import click

from dslpop.cli.integration import with_integration
from dslpop.cli.options import with_model
from dslpop.cli.output import Output, notice

if TYPE_CHECKING:
    from dslpop.engine.options import Options
    from dslpop.model.model import Model


@click.command("simulate")
@with_model
@with_integration
def command(model: "Model", output: Output, times: Any, names: list[str], how: "Options") -> None:
    """Compute a trajectory, as CSV.

    \b
    Examples:
      dslpop simulate rosenzweig --time 0..50 --points 11
      dslpop simulate rosenzweig --columns x,predation -o run.csv
      dslpop simulate mountain_lion --method euler --step 0.5
    """
    from dslpop.engine.results import SimulationError
    from dslpop.engine.simulate import simulate
    from dslpop.report import tables

    model.check_outputs(names)
    failure = None
    try:
        run = simulate(model, times, **asdict(how))
    except SimulationError as error:
        run, failure = error.run, error
    output.write_all(tables.csv_text(["t", *names], [[run.t, *(run[name] for name in names)]]), "csv")
    for text in run.notices:
        notice(f"notice: {text}")
    if failure:
        raise failure
