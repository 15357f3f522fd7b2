"""`dslpop reduce`."""

from typing import TYPE_CHECKING

import click

from dslpop.cli.options import effort_option, with_model
from dslpop.cli.output import Output

if TYPE_CHECKING:
    from dslpop.model.model import Model


@click.command("reduce")
@with_model
@effort_option
def command(model: "Model", output: Output, effort: float) -> None:
    """Put the fast flows at their equilibrium, and write the slow model.

    \b
    Example:
      dslpop reduce refuge_quadratic -o slow.pop
    """
    from dslpop.exchange.formats import dumps
    from dslpop.reduction.reduce import reduce

    output.write(dumps(reduce(model, effort=effort)), "pop")
