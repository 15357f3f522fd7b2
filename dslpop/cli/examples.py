"""`dslpop examples`."""

from pathlib import Path

import click

from dslpop import resources
from dslpop.cli.options import output_option
from dslpop.cli.output import Output


@click.command("examples")
@click.argument("name", required=False)
@output_option
def command(name: str | None, output: str | None) -> None:
    """List the shipped specs, or print one.

    \b
    Examples:
      dslpop examples
      dslpop examples rosenzweig -o mine.pop
    """
    from dslpop.language.diagnostics import bad_request, did_you_mean

    specs = resources.shipped_specs()
    destination = Output(Path(output) if output else None, inputs=list(specs.values()))
    if name is None:
        width = max(map(len, specs))
        destination.write(
            "".join(f"{stem:<{width}}  {resources.title_of(path)}\n" for stem, path in specs.items()), "text"
        )
    elif path := specs.get(name.removesuffix(".pop")):
        destination.write(path.read_text(encoding="utf-8"), "pop")
    else:
        raise bad_request(
            f"there is no shipped spec `{name}`", did_you_mean(name, specs) or "`dslpop examples` lists them"
        )
