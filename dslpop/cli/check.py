"""`dslpop check`."""

from pathlib import Path

import click

from dslpop.cli.options import output_option, with_settings
from dslpop.cli.output import Output


@click.command("check")
@click.argument("specs", nargs=-1, required=True, metavar="SPEC...")
@click.option("--set", "settings", multiple=True, metavar="NAME=VALUE", help="Set a parameter or initial value.")
@click.option("--scenario", metavar="NAME", help="Check at the values of this scenario.")
@output_option
def command(specs: tuple[str, ...], settings: tuple[str, ...], scenario: str | None, output: str | None) -> None:
    """Report all errors and warnings in specs.

    \b
    Example:
      dslpop check rosenzweig constant_harvest
    """
    from dslpop.exchange.formats import load, locate
    from dslpop.language.diagnostics import SpecError
    from dslpop.language.source import plain

    destination = Output(Path(output) if output else None, inputs=[locate(spec) for spec in specs])
    lines, failed = [], False
    for spec in specs:
        try:
            model = load(spec)
            chosen = with_settings(model if scenario is None else model.with_scenario(scenario), settings)
            found, _ = chosen.warnings, chosen.time  # a bad time span is an error
            if scenario is None:
                model.check_scenarios()
            summary = f"ok, with {len(found)} warning{'s' if len(found) > 1 else ''}" if found else "ok"
        except SpecError as error:
            found, failed = error.diagnostics, True
            summary = f"{len(found)} error{'s' if len(found) > 1 else ''}"
        lines += [*(f"{diagnostic}\n" for diagnostic in found), f"{plain(spec)}: {summary}"]
    destination.write("\n".join(lines) + "\n", "text")
    if failed:
        raise SystemExit(2)
