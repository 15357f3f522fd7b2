"""Writing a picture, for the commands that can."""

from collections.abc import Sequence
from typing import Any

import click

from dslpop.cli.output import Output

SUFFIXES = (".png", ".svg", ".pdf")


def require_picture(output: Output) -> None:
    if output.suffix not in SUFFIXES:
        raise click.UsageError("name the picture's file with -o; it ends in .png, .svg or .pdf")


def write_picture(output: Output, subject: Any, panels: Sequence[Any]) -> None:
    from dslpop.report.figures.plot import render

    content = render(subject, panels, output.suffix[1:])
    with output.stream() as stream:
        stream.write(content)
