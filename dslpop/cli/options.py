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


def _noted(context: click.Context, option: click.Parameter, value: Any) -> Any:
    """For the report of an error, which comes when the command's own context is gone."""
    context.meta[f"dslpop.{option.name}"] = value
    return value


def prints_json(context: click.Context) -> bool:
    return bool(context.meta.get("dslpop.as_json")) and context.meta.get("dslpop.output") in (None, "-")


output_option = click.option(
    "-o", "--output", metavar="FILE", callback=_noted, help="Write to this file instead of standard output."
)
json_option = click.option("--json", "as_json", is_flag=True, callback=_noted, help="Write the whole result as JSON.")
scenario_option = click.option(
    "--scenario", metavar="NAME", help="Use one of the spec's scenarios; --set comes after it."
)
set_option = click.option(
    "--set", "settings", multiple=True, metavar="NAME=VALUE", help="Set a parameter or initial value."
)
show_option = click.option("--show", metavar="x,y", help="The states, lets or flows that a picture shows.")
effort_option = click.option(
    "--effort",
    type=click.FloatRange(0, min_open=True),
    default=1.0,
    metavar="X",
    help="Multiply every budget by X; inf counts as a million.",
)


def _with_spec(command: Command) -> Command:
    for decorate in (
        output_option,
        scenario_option,
        set_option,
        click.argument("spec"),
    ):
        command = decorate(command)
    return command


def with_model(command: Command) -> Command:
    """Add SPEC, --set, --scenario and -o. The command gets the model and an Output in their place."""

    @_with_spec
    @functools.wraps(command)
    def run(spec: str, settings: tuple[str, ...], scenario: str | None, output: str | None, **options: Any) -> None:
        (model,), destination = _opened([spec], settings, scenario, output)
        command(model, destination, **options)

    return run


def with_models(command: Command) -> Command:
    """As `with_model`, for one spec or more. The command gets a list."""

    @_with_spec
    @click.argument("others", nargs=-1, metavar="[SPEC]...")
    @functools.wraps(command)
    def run(
        spec: str,
        others: tuple[str, ...],
        settings: tuple[str, ...],
        scenario: str | None,
        output: str | None,
        **rest: Any,
    ) -> None:
        command(*_opened([spec, *others], settings, scenario, output), **rest)

    return run


def _opened(
    specs: list[str], settings: tuple[str, ...], scenario: str | None, output: str | None
) -> tuple[list["Model"], Output]:
    """A setting goes to each model that has its name."""
    from dslpop.exchange.formats import load, locate
    from dslpop.model.model import owners

    loaded, models, inputs = list(map(load, specs)), [], []
    for k, (spec, model) in enumerate(zip(specs, loaded, strict=True)):
        own = tuple(text for text in settings if k in owners(loaded, text.partition("=")[0].strip()))
        models.append(with_settings(model if scenario is None else model.with_scenario(scenario), own))
        inputs += [locate(spec), *(locate(spec).parent / name for name in model.outline.spec.files)]
    destination = Output(Path(output) if output else None, inputs=inputs)
    for warning in (warning for model in models for warning in model.warnings):
        notice(str(warning))
    context = click.get_current_context()
    if context.info_name not in ("ensemble", "reduce") and context.params.get("form") not in ("pop", "json"):
        for text in dict.fromkeys(text for model in models for text in model.outline.without_chance):
            notice(f"notice: {text}")
    return models, destination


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


def spaced(model: "Model", name: str, text: str, flag: str, most: int) -> Any:
    """The values of `1..4:100` or `1..4:100:log`."""
    import numpy as np

    span, count, *scale = [part.strip() for part in text.split(":")] + ([] if ":" in text else [""])
    is_count = count.isascii() and count.isdigit() and len(count) < 12 and 1 <= int(count) <= most
    got = f"{name}={text}"
    if not is_count or scale not in ([], ["log"]):
        wanted = f"a range and how many values (at most {most:,}), as in {name}={span}:{min(most // 20, 100)}"
        raise click.UsageError(f"{flag} takes {wanted}; got {got!r}")
    low, high = interval(model, span, flag)
    if scale and low <= 0:
        raise click.UsageError(f"a logarithmic range must be positive; got {got!r}")
    return (np.geomspace if scale else np.linspace)(low, high, int(count))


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
