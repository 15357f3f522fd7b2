"""`dslpop explore`."""

import threading
import time

import click

from dslpop.cli import options
from dslpop.cli.output import notice


@click.command("explore")
@click.argument("spec", required=False)
@options.set_option
@options.scenario_option
@click.option("--port", type=click.IntRange(0, 65535), default=0, metavar="N", help="The port.  [default: a free one]")
@click.option("--no-browser", is_flag=True, help="Only print the address.")
def command(spec: str | None, settings: tuple[str, ...], scenario: str | None, port: int, no_browser: bool) -> None:
    """Open a page with sliders, whose analysis updates as you drag.

    Without SPEC it opens the gallery. The page is served to this machine alone, until Ctrl-C.

    \b
    Examples:
      dslpop explore
      dslpop explore rosenzweig
      dslpop explore mine.pop --set K=2 --port 8123 --no-browser
    """
    import webbrowser

    from dslpop.explorer.server import Explorer
    from dslpop.explorer.source import Source

    if spec is None and (settings or scenario):
        raise click.UsageError("--set and --scenario need a spec")
    source = None if spec is None else Source.of_file(spec)
    values = {}
    if source:
        model = options.with_settings(source.model.with_scenario(scenario) if scenario else source.model, settings)
        values = {name: model.number(model.exact[name]) for name in model.settings}
    with Explorer(source, values, port) as explorer:
        click.echo(explorer.address)
        notice("Ctrl-C ends it.")
        if not no_browser:  # a browser in the terminal would never return
            threading.Thread(target=webbrowser.open, args=[explorer.address], daemon=True).start()
        try:
            while True:
                time.sleep(1)
        except KeyboardInterrupt:
            return
