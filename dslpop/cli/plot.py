"""`dslpop plot`."""

import math
from collections.abc import Sequence
from itertools import product
from typing import TYPE_CHECKING, Any

import click

from dslpop.cli import ignored, options
from dslpop.cli.output import Output, notice
from dslpop.cli.pictures import require_picture, write_picture
from dslpop.engine.methods.table import fixed_step_names

if TYPE_CHECKING:
    from dslpop.model.model import Model

_KINDS = click.Choice(["series", "phase", "field", "basins", "error", "rates", "flows", "cobweb", "space"])
_STEPPED = ("series", "phase", "field", "error")
_DEFAULT_STEPS = 20  # in the time span
# The options that only some kinds read.
_READ_BY = {
    "show": ("series", "phase", "basins", "error", "rates", "space"),
    "against": ("rates",),
    "method": _STEPPED,
    "steps": _STEPPED,
    "resolution": ("basins",),
}


@click.command("plot")
@options.with_models
@click.option(
    "--kind", type=_KINDS, help="[default: phase or cobweb for one or two states, space past 50,000, else series]"
)
@options.show_option
@click.option(
    "--start",
    "starts",
    multiple=True,
    metavar="x=1,y=2",
    help="A state to run from, or x=0..10:26 for many; repeatable.",
)
@click.option("--scenarios", metavar="A,B|all", help="Draw these scenarios side by side.")
@click.option("--overlay", is_flag=True, help="Draw the scenarios or specs in one panel.")
@click.option("--time", metavar="A..B", help="The time span.  [default: the spec's]")
@click.option("--xlim", metavar="A..B", help="The horizontal range.")
@click.option("--ylim", metavar="A..B", help="The vertical range.")
@click.option(
    "--log/--no-log", default=None, help="A logarithmic scale for series or space, or no such scale for any kind."
)
@click.option("--against", metavar="STATE", help="rates: the state on the horizontal axis.")
@click.option("--method", type=click.Choice(fixed_step_names()), default="euler", help="The method of --steps.")
@click.option("--step", "--steps", "steps", metavar="0.5,0.1", help="Also draw a fixed-step method with these steps.")
@click.option(
    "--resolution", type=int, default=400, show_default=True, metavar="N", help="basins: starts along each side."
)
def command(
    models: list["Model"], output: Output, kind: str | None, scenarios: str | None, overlay: bool, **given: Any
) -> None:
    """Draw a picture, as PNG, SVG or PDF.

    \b
    Examples:
      dslpop plot rosenzweig -o phase.png
      dslpop plot competition --kind basins -o basins.svg
      dslpop plot constant_harvest --scenarios all -o harvests.pdf
      dslpop plot verhulst --kind field --steps 1 -o steps.png
      dslpop plot refuge_quadratic refuge_aggregated -o both.png
      dslpop plot invasion_wave --kind space -o wave.png
      dslpop plot seir --kind flows -o boxes.svg
      dslpop plot mountain_lion --kind error --steps 0.5,0.1,0.01 -o euler.png
    """
    require_picture(output)
    from dslpop.report.figures.panels import default_kind, panels
    from dslpop.report.figures.request import Request

    model = models[0]
    given |= {key: options.interval(model, given[key], f"--{key}") for key in ("time", "xlim", "ylim") if given[key]}
    given["show"] = options.names(given["show"] or "")
    given["steps"] = [options.constant(model, step, "--steps") for step in options.names(given["steps"] or "")]
    given["starts"] = [start for text in given["starts"] for start in _starts(model, text)]
    shared = [name for name in model.scenarios if all(name in other.scenarios for other in models)]
    every = scenarios == "all" and "all" not in shared
    if every and not shared:
        raise click.UsageError("the spec has no scenarios" if len(models) == 1 else "the specs share no scenario")
    chosen = shared if every else options.names(scenarios or "")
    kind = kind or default_kind(models, overlay, bool(given["steps"] or ignored.given("method")))
    if ignored.given("method") and not given["steps"] and kind != "error":
        start, end = given["time"] or model.time
        given["steps"] = [float(f"{(end - start) / _DEFAULT_STEPS:.2g}")]
    found = panels(models, kind, Request(**given), chosen, overlay)
    _note_ignored(models, kind, chosen, given)
    write_picture(output, models, found)


def _note_ignored(models: list["Model"], kind: str, scenarios: Sequence[str], given: dict[str, Any]) -> None:
    starts, is_line = (
        given["starts"],
        kind == "phase" and all(len(m.states) == 1 and not m.system.discrete for m in models),
    )
    for name, kinds in _READ_BY.items():
        if kind not in kinds:
            ignored.options(name, because=f"it is for --kind {'|'.join(kinds)}, and this picture is `{kind}`")
    if given["log"] and kind not in ("series", "space"):
        notice(f"notice: --log is ignored: it is for --kind series, and this picture is `{kind}`")
    if given["log"] is False and kind in ("error", "flows"):
        notice(f"notice: --no-log is ignored: the scales of `{kind}` are fixed")
    if is_line:
        ignored.options("method", "steps", because="a phase line draws no runs; try --kind field")
    if kind == "flows":
        ignored.options("starts", "time", "xlim", "ylim", because="a diagram of flows has no runs and no axes")
    elif kind == "error":
        ignored.options("starts", because="this picture runs from the model's own start, which --set changes")
    elif kind in ("basins", "rates") or is_line:
        for flag in ignored.given("starts", "time"):
            notice(f"notice: this picture draws no runs, so {flag} can only move its axes; try --kind series")
    elif starts:
        ignored.settings((name for name in starts[0] if all(name in start for start in starts)), replaced_by="--start")
    if not scenarios and len(models) == 1 and ignored.given("overlay"):
        notice("notice: --overlay has nothing to put in one panel without --scenarios or a second spec")
    for scenario in scenarios:
        names = (name for model in models for name in model.system.scenarios[scenario])
        ignored.settings(names, replaced_by=f"the scenario `{scenario}`")


def _starts(model: "Model", text: str) -> list[dict[str, float]]:
    """One for each combination of the values."""
    from dslpop.report.figures.request import MOST_STARTS

    pairs = [options.assignment(part, "--start", "x=1,y=2") for part in options.names(text)]
    ignored.repeated_names((name for name, _ in pairs), "--start")
    values = {
        name: options.spaced(model, name, value, "--start", MOST_STARTS).tolist()
        if ".." in value
        else [options.constant(model, value, "--start")]
        for name, value in pairs
    }
    if (count := math.prod(map(len, values.values()))) > MOST_STARTS:
        raise click.UsageError(f"a picture has at most {MOST_STARTS} starts, and --start {text} makes {count:,}")
    return [dict(zip(values, one, strict=True)) for one in product(*values.values())]
