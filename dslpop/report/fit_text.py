"""A fit, as a page for the terminal and as a spec."""

import textwrap
from itertools import combinations

from dslpop.exchange.formats import dumps
from dslpop.fitting.results import Fit
from dslpop.language.source import plain
from dslpop.report.terminal import Page, number

_STRONG, _MOST_PAIRS = 0.9, 10


def write(fit: Fit, page: Page) -> None:
    data = fit.data
    page.title(f"{fit.title}: fit to {data.source}")
    page.heading("Data")
    page.line(f"{data.count:,} observations" + (f", {data.missing:,} missing" if data.missing else ""))
    days = f", in days from {data.first_date}" if data.first_date else ""
    page.line(f"time from `{data.time_column}`{days}: t = {data.start:.10g}..{data.t[-1]:.10g}")
    page.line(", ".join(f"{name} from `{heading}`" for name, heading in data.columns.items()))
    if data.ignored:
        page.line("ignored: " + ", ".join(f"`{heading}`" for heading in data.ignored))
    page.heading("Estimates")
    page.table(headings(fit), rows(fit), right=[1, 2])
    page.blank()
    squares = "sum of squares of logarithms" if fit.error == "lognormal" else "sum of squares"
    page.line(f"{squares} {number(fit.sse, 7)}, sigma {number(fit.sigma, 4)}, AIC {number(fit.aic)}")
    page.line(f"{fit.error} errors, {fit.degrees_of_freedom} degrees of freedom")
    pairs = sorted(combinations(fit.correlations, 2), key=lambda pair: -abs(fit.correlations[pair[0]][pair[1]]))
    strong = [f"{a} with {b} {r:+.3f}" for a, b in pairs[:_MOST_PAIRS] if abs(r := fit.correlations[a][b]) >= _STRONG]
    if strong:
        page.line("strongly correlated: " + ", ".join(strong))
    page.heading("How far to trust them")
    for line in (fit.method, *fit.notes):
        page.line(line)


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
    label = f"{name} at t = {fit.data.start:.10g}" if name in fit.original.states else name
    return [label, number(fit.estimates[name]), said, interval]


def spec(fit: Fit) -> str:
    """With the estimates in place, and a comment at the end that says where they are from."""
    source = (
        f"Fitted to {fit.data.source}: {', '.join(fit.estimates)}. Initial values are at t = {fit.data.start:.10g}."
    )
    lines = [line for text in (source, *fit.notes) for line in textwrap.wrap(plain(text), 100)]
    return dumps(fit.model) + "\n" + "".join(f"# {line}\n" for line in lines)
