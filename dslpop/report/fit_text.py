"""A fit, as a page for the terminal and as a spec."""

import math
import re
import textwrap
from collections.abc import Iterator
from itertools import combinations

from dslpop.exchange.formats import dumps
from dslpop.fitting.results import Fit
from dslpop.language.source import plain
from dslpop.report.terminal import Page, number

BAND_HEADINGS = ["name", "t", "fit", "95% for the curve", "95% for a new count"]
_STRONG, _MOST_PAIRS, _MOST_ROWS = 0.9, 10, 12
_COUNTS = {"poisson": "Poisson", "negbin": "negative binomial"}


def write(fit: Fit, page: Page) -> None:
    page.title(f"{fit.title}: fit to {fit.data.source}")
    page.heading("Data")
    for line in on_data(fit):
        page.line(line)
    page.heading("Estimates")
    page.table(headings(fit), rows(fit), right=[1, 2])
    page.blank()
    for line in on_misfit(fit):
        page.line(line)
    if fit.bands:
        page.heading("Predictions")
        page.table(BAND_HEADINGS, band_rows(fit), right=[1, 2])
    page.heading("How far to trust them")
    for line in on_trust(fit):
        page.line(line)


def on_data(fit: Fit) -> Iterator[str]:
    data = fit.data
    yield f"{data.count:,} observations" + (f", {data.missing:,} missing" if data.missing else "")
    days = f", in days from {data.first_date}" if data.first_date else ""
    yield f"time from `{data.time_column}`{days}: t = {data.start:.10g}..{data.t[-1]:.10g}"
    yield ", ".join(
        f"{name} from `{heading}`"
        + " as its sum since the row before" * (name in data.incidence)
        + (f" with the spreads in `{data.sd[name]}`" if name in data.sd else "")
        for name, heading in data.columns.items()
    )
    if data.runs:
        runs = [run + " (with its scenario)" * bool(scenario) for run, scenario in fit.scenarios.items()]
        yield f"{len(runs)} runs by `{data.by}`: {', '.join(runs[:_MOST_ROWS])}{', ...' * bool(runs[_MOST_ROWS:])}"
    if data.ignored:
        yield "ignored: " + ", ".join(f"`{heading}`" for heading in data.ignored)
    yield from data.notes


def on_misfit(fit: Fit) -> Iterator[str]:
    squares = "weighted " * bool(fit.data.sd) + "sum of squares" + " of logarithms" * (fit.error == "lognormal")
    if fit.error in _COUNTS:
        misfit = f"deviance {number(fit.sse, 7)}"
        misfit += "".join(
            f", k of {name} {'infinite' if k is None else number(k, 4)}" for name, k in fit.dispersion.items()
        )
    else:
        sigmas = ", ".join(f"sigma of {name} {number(own, 4)}" for name, own in fit.spreads.items())
        misfit = f"{squares} {number(fit.sse, 7)}, {sigmas or f'sigma {number(fit.sigma, 4)}'}"
    yield f"{misfit}, AIC {number(fit.aic)}"
    yield f"{_COUNTS.get(fit.error, fit.error)} errors, {fit.degrees_of_freedom} degrees of freedom"
    pairs = sorted(combinations(fit.correlations, 2), key=lambda pair: -abs(fit.correlations[pair[0]][pair[1]]))
    strong = [f"{a} with {b} {r:+.3f}" for a, b in pairs[:_MOST_PAIRS] if abs(r := fit.correlations[a][b]) >= _STRONG]
    if strong:
        yield "strongly correlated: " + ", ".join(strong)


def on_trust(fit: Fit) -> list[str]:
    return [fit.method, *(note for note in fit.notes if note not in fit.data.notes)]


def band_rows(fit: Fit) -> Iterator[list[str]]:
    """Of many times, some that are evenly spread."""

    def between(low: float, high: float) -> str:
        return "" if math.isnan(low) else f"{number(low, 4)} .. {number(high, 4)}"

    for name, band in fit.bands.items():
        last, stride = len(band.t) - 1, -(-len(band.t) // _MOST_ROWS)
        for k in dict.fromkeys([*range(0, last, stride), last]):
            limits = between(band.low[k], band.high[k]), between(band.new_low[k], band.new_high[k])
            yield [name, f"{band.t[k]:.10g}", "" if math.isnan(band.fit[k]) else number(band.fit[k], 5), *limits]


def headings(fit: Fit) -> list[str]:
    kind = "95% profile interval" if fit.interval_method == "profile" else "95% interval"
    return ["name", "estimate", "standard error", kind]


def rows(fit: Fit) -> list[list[str]]:
    return [_row(fit, name) for name in fit.estimates]


def _row(fit: Fit, name: str) -> list[str]:
    error, (low, high) = fit.standard_errors[name], fit.intervals[name]
    if name in fit.unidentifiable:
        said = "unidentifiable"
    elif name in fit.at_bounds:
        said = f"on {fit.at_bounds[name]} bound"
    else:
        said = number(error, 3)
    digits = 4 if error is None or error > 1e-3 * abs(fit.estimates[name]) else 7
    interval = "" if low is None and high is None else f"{number(low, digits)} .. {number(high, digits)}"
    base, _, run = name.removesuffix("]").partition("[")
    start = fit.data.runs.get(run) if base in fit.original.states else None
    start = fit.data.start if name in fit.original.states and len(set(fit.data.runs.values())) < 2 else start
    label = name if start is None else f"{name} at t = {start:.10g}"
    return [label, number(fit.estimates[name]), said, interval]


def spec(fit: Fit) -> str:
    """With the estimates in place, and a comment at the end that says where they are from."""
    source = (
        f"Fitted to {fit.data.source}: {', '.join(fit.estimates)}. Initial values are at t = {fit.data.start:.10g}."
    )
    lines = [line for text in (source, *fit.notes) for line in textwrap.wrap(plain(text), 100)]
    return dumps(fit.model) + "\n" + "".join(_scenarios(fit)) + "".join(f"# {line}\n" for line in lines)


def _scenarios(fit: Fit) -> Iterator[str]:
    """One for each run that has estimates of its own, with what its scenario set as well."""
    taken, text = set(fit.original.scenarios), fit.original.system.notation.text
    for run, own in fit.own.items():
        if values := {name: f"{value:.10g}" for name, value in own.items() if f"{name}[{run}]" in fit.estimates}:
            given = fit.original.system.scenarios.get(fit.scenarios[run] or "", {})
            settings = {name: text(value) for name, value in given.items()} | values
            name = "fitted_" + "_".join(re.findall("[A-Za-z0-9]+", run))
            while name in taken:
                name += "_"
            taken.add(name)
            yield f"scenario {name}: {', '.join(f'{key} = {value}' for key, value in settings.items())}\n"
