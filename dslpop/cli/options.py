"""The arguments that commands share, and the model that they describe."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from dslpop.cli import ignored
from dslpop.cli.output import Output, notice

if TYPE_CHECKING:
    from dslpop.model.model import Model

Command = Callable[..., None]

output_option = click.option("-o", "--output", metavar="FILE", help="Write to this file instead of standard output.")
json_option = click.option("--json", "as_json", is_flag=True, help="Write the whole result as JSON.")
show_option = click.option("--show", metavar="x,y", help="The states, lets or flows that a picture shows.")
effort_option = click.option(
    "--effort",
    type=click.FloatRange(0, min_open=True),
    default=1.0,
    metavar="X",
    help="Multiply every budget by X; inf lifts them.",
)


def with_model(command: Command) -> Command:
    """Add SPEC, --set, --scenario and -o. The command gets the model and an Output in their place."""

    @click.argument("spec")
    @click.option("--set", "settings", multiple=True, metavar="NAME=VALUE", help="Set a parameter or initial value.")
    @click.option("--scenario", metavar="NAME", help="Use one of the spec's scenarios; --set comes after it.")
    @output_option
    @functools.wraps(command)
    def run(spec: str, settings: tuple[str, ...], scenario: str | None, output: str | None, **options: Any) -> None:
        from dslpop.exchange.formats import load, locate

        model = load(spec)
        model = with_settings(model if scenario is None else model.with_scenario(scenario), settings)
        destination = Output(
            Path(output) if output else None,
            inputs=[locate(spec), *(locate(spec).parent / name for name in model.system.spec.files)],
        )
        for warning in model.warnings:
            notice(str(warning))
        command(model, destination, **options)

    return run


def with_settings(model: "Model", settings: tuple[str, ...]) -> "Model":
    from dslpop.compiler.stages import compile_setting

    pairs = [assignment(setting, "--set", "K=2") for setting in settings]
    ignored.repeated_names((name for name, _ in pairs), "--set")
    values = {name: compile_setting(model, text, f"--set {name}") for name, text in pairs}
    return model.with_values(values) if values else model


def assignment(text: str, flag: str, example: str) -> tuple[str, str]:
    name, sign, value = text.partition("=")
    if not (sign and name.strip() and value.strip()):
        raise click.UsageError(f"{flag} takes a name and its value, as in {flag} {example}; got {text!r}")
    return name.strip(), value


def constant(model: "Model", text: str, flag: str) -> float:
    """A number, which may be written as an expression of parameters."""
    from dslpop.compiler.stages import compile_setting

    return model.number(compile_setting(model, text, flag))


def interval(model: "Model", text: str, flag: str) -> tuple[float, float]:
    low, dots, high = text.partition("..")
    if not dots:
        raise click.UsageError(f"{flag} takes a range such as 0..100; got {text!r}")
    ends = constant(model, low, flag), constant(model, high, flag)
    if not ends[0] < ends[1]:
        raise click.UsageError(f"the range {text!r} of {flag} is empty: it must go from a smaller number to a larger")
    return ends


def names(text: str) -> list[str]:
    """A list separated by commas, other than those in `A[1,2]`."""
    found, depth = [""], 0
    for character in text:
        depth += (character in "[(") - (character in "])")
        if character == "," and not depth:
            found.append("")
        else:
            found[-1] += character
    return [name.strip() for name in found if name.strip()]
