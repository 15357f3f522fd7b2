"""`dslpop convert`."""

from typing import TYPE_CHECKING

import click

from dslpop.cli.options import with_model
from dslpop.cli.output import Output, notice
from dslpop.exchange.formats import FORMATS, dumps
from dslpop.language.source import plain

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
    text = dumps(model, form)
    # A spec only names its files, and the other forms take in their data.
    for name in model.system.spec.outside if form != "pop" else ():
        notice(f"notice: the output holds data from {plain(name)}, which lies outside the spec's folder")
    output.write(text, form)
