"""`dslpop convert`."""

from typing import TYPE_CHECKING

import click

from dslpop.cli.options import with_model
from dslpop.cli.output import Output
from dslpop.exchange.formats import FORMATS, dumps

if TYPE_CHECKING:
    from dslpop.model.model import Model


@click.command("convert")
@with_model
@click.option("--to", "form", required=True, type=click.Choice(list(FORMATS)), help="The form to write.")
def command(model: "Model", output: Output, form: str) -> None:
    """Write a model in another form, with the values that were set.

    \b
    Examples:
      dslpop convert rosenzweig --to json -o model.json
      dslpop convert rosenzweig --to pop --set K=2
      dslpop convert rosenzweig --to sbml -o model.xml
    """
    output.write(dumps(model, form), form)
