"""The `dslpop` command. Commands import the library when they run, so that `--help` is instant."""

import atexit
import errno
import gc
import logging
import os
import sys
from contextlib import suppress
from functools import partial
from typing import Any

import click

from dslpop import __version__
from dslpop.cli import (
    analyze,
    bifurcate,
    check,
    convert,
    ensemble,
    examples,
    explore,
    fit,
    ignored,
    options,
    plot,
    reduce,
    sensitivity,
    simulate,
    sweep,
)
from dslpop.cli.output import Output, notice
from dslpop.errors import DslpopError
from dslpop.extras import MissingExtra

_UNWRITABLE = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EIO, errno.EBADF)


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

            notice(said := str(error) if isinstance(error, SpecError) else f"error: {plain(str(error))}")
            if options.prints_json(context):
                Output(None).json({"error": said})
            context.exit(2 if isinstance(error, SpecError | MissingExtra) else 1)
        except MemoryError:
            notice("error: there is not enough memory for this; ask for a smaller result")
            context.exit(1)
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


_ANSWERS = analyze, explore, check, simulate, sweep, ensemble, bifurcate, fit, sensitivity
for _module in (*_ANSWERS, plot, reduce, convert, examples):
    commands.add_command(_verbose(_module.command))


def main() -> None:
    # The matrices here are small, and starting BLAS's threads costs more than they save.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Importing sympy makes many objects that live to the end. Collecting among them is a fifth of a short command.
    gc.set_threshold(200_000, 20, 20)
    atexit.register(gc.freeze)
    if sys.stdout is None:  # it was closed; this stand-in fails when it is written to
        sys.stdout = os.fdopen(os.open(os.devnull, os.O_RDONLY), "w", encoding="utf-8")
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    try:
        commands(prog_name="dslpop")  # click itself ends quietly at a closed pipe
    except OSError as error:
        if error.errno not in _UNWRITABLE or error.filename:
            raise
        with suppress(OSError):
            notice(f"error: cannot write to standard output: {error.strerror}")
        for descriptor in (1, 2, sys.stdout.fileno()):  # or Python tries again as it ends
            os.dup2(os.open(os.devnull, os.O_WRONLY), descriptor)
        sys.exit(2)
