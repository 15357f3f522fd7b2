"""Notices for options that have no effect. They are not refused, so that scripts which give them keep working."""

from collections import Counter
from collections.abc import Iterable
from contextlib import suppress

import click
from click.core import ParameterSource

from dslpop.cli.output import notice


def given(*names: str) -> list[str]:
    """The flags of those of the command's parameters that are on the command line."""
    context = click.get_current_context()
    typed = [name for name in names if context.get_parameter_source(name) is ParameterSource.COMMANDLINE]
    return [parameter.opts[-1] for parameter in context.command.params if parameter.name in typed]


def options(*names: str, because: str) -> None:
    for flag in given(*names):
        notice(f"notice: {flag} is ignored: {because}")


def settings(names: Iterable[str], replaced_by: str) -> None:
    """Of `names`, those that --set gave a value too."""
    chosen = {text.partition("=")[0].strip() for text in click.get_current_context().params["settings"]}
    for name in filter(chosen.__contains__, dict.fromkeys(names)):
        notice(f"notice: {replaced_by} replaces the value that --set gives `{name}`")


def repeated_names(names: Iterable[str], flag: str) -> None:
    for name, count in Counter(names).items():
        if count > 1:
            notice(f"notice: {flag} gives `{name}` {count} values, and only the last counts")


def repeated_or_empty(command: click.Command, context: click.Context, arguments: list[str]) -> None:
    """Click keeps the last of a repeated option without a word, so the arguments are read once before it does."""
    with suppress(click.UsageError):  # it comes again when the command reads them
        values, _, order = command.make_parser(click.Context(command, context)).parse_args(list(arguments))
        for option, count in Counter(order).items():
            if not isinstance(option, click.Option) or option.is_flag or option.multiple:
                continue
            if count > 1:
                notice(f"notice: {option.opts[-1]} is given {count} times, and only the last counts")
            if values.get(option.name or "") == "":
                notice(f"notice: {option.opts[-1]} is given an empty value")
