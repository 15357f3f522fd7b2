"""The `dslpop` command. Commands import the library when they run, so that `--help` is instant."""

import atexit
import gc
import logging
import os
import sys
from functools import partial
from typing import Any

import click

from dslpop import __version__
from dslpop.cli import analyze, bifurcate, check, convert, examples, fit, ignored, plot, reduce, simulate, sweep
from dslpop.cli.output import notice
from dslpop.errors import DslpopError
from dslpop.extras import MissingExtra


class _Commands(click.Group):
    def list_commands(self, context: click.Context) -> list[str]:
        return list(self.commands)

    def resolve_command(self, context: click.Context, arguments: list[str]) -> Any:
        name, command, rest = super().resolve_command(context, arguments)
        if command and not context.resilient_parsing:
            ignored.repeated_or_empty(command, context, rest)
        return name, command, rest

    def invoke(self, context: click.Context) -> Any:
        try:
            return super().invoke(context)
        except DslpopError as error:
            from dslpop.language.diagnostics import SpecError
            from dslpop.language.source import plain

            notice(str(error) if isinstance(error, SpecError) else f"error: {plain(str(error))}")
            context.exit(2 if isinstance(error, SpecError | MissingExtra) else 1)
        except KeyboardInterrupt:
            notice("interrupted")
            context.exit(130)


class _Notices(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        from dslpop.language.source import plain

        notice(f"{record.name.removeprefix('dslpop.')}: {plain(record.getMessage())}")


def _show_steps(context: click.Context, _: click.Parameter, wanted: bool) -> None:
    if wanted and not context.meta.get("verbose"):
        log, handler, context.meta["verbose"] = logging.getLogger("dslpop"), _Notices(), True
        context.call_on_close(partial(log.setLevel, log.level))
        context.call_on_close(partial(log.removeHandler, handler))
        log.addHandler(handler)
        log.setLevel(logging.INFO)


_verbose = click.option(
    "--verbose",
    is_flag=True,
    expose_value=False,
    callback=_show_steps,
    help="Show each step, its time and its fallbacks on standard error.",
)


@_verbose
@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, message="dslpop %(version)s")
def commands() -> None:
    """Population models: write them as on the board, and have them analysed.

    \b
    Examples:
      dslpop examples
      dslpop examples rosenzweig -o mine.pop
      dslpop analyze mine.pop --set K=2
      dslpop simulate mine.pop --time 0..50 -o run.csv

    Exit status: 0 done, 1 the computation failed, 2 bad input.
    """


for _module in (analyze, check, simulate, sweep, bifurcate, fit, plot, reduce, convert, examples):
    commands.add_command(_verbose(_module.command))


def main() -> None:
    # The matrices here are small, and starting BLAS's threads costs more than they save.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Importing sympy makes many objects that live to the end. Collecting among them is a fifth of a short command.
    gc.set_threshold(200_000, 20, 20)
    atexit.register(gc.freeze)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    commands(prog_name="dslpop")
