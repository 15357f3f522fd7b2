"""`dslpop convert`."""

from typing import TYPE_CHECKING

import click

from dslpop.cli.options import with_model
from dslpop.cli.output import Output

if TYPE_CHECKING:
    from dslpop.model.model import Model

_FORMS = ["pop", "json", "sbml", "latex", "python"]


@click.command("convert")
@with_model
@click.option("--to", "form", required=True, type=click.Choice(_FORMS), help="The form to write.")
def command(model: "Model", output: Output, form: str) -> None:
    """Write a model in another form, with the values that were set.

    \b
    Examples:
      dslpop convert rosenzweig --to json -o model.json
      dslpop convert rosenzweig --to pop --set K=2
      dslpop convert rosenzweig --to sbml -o model.xml
    """
    from dslpop.exchange.formats import dumps

    output.write(dumps(model, form))
