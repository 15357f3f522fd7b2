"""An ensemble, as a page for the terminal and as the tables that a notebook shows too."""

from collections.abc import Iterator

import numpy as np

from dslpop.analysis import words
from dslpop.engine.stochastic.results import Ensemble
from dslpop.report.terminal import Page, number

_MOST_ROWS = 20
_METHODS = {
    "exact": "Every event is followed, by Gillespie's method.",
    "leap": "Events are taken many at a time, which is an approximation.",
    "diffusion": "The equations are followed with noise, in Ito's sense.",
    "steps": "The steps are taken one by one.",
}
_SOURCES = {"flows": "the births and deaths of the flows", "noise": "the `noise`", "draws": "the draws"}


def write(found: Ensemble, page: Page, with_notices: bool) -> None:
    page.title(f"{found.title}: {subject(found)}")
    for heading, headings, rows, lines in tables(found):
        page.heading(heading)
        if rows:
            page.table(headings, rows, right=range(1, len(headings)))
            page.blank()
        for line in lines:
            page.line(line)
    if with_notices and found.notices:
        page.heading("Notes")
        for text in found.notices:
            page.line(text)


def subject(found: Ensemble) -> str:
    return f"{found.runs:,} run{'s' * (found.runs > 1)} with the seed {found.seed}"


def at_risk(found: Ensemble) -> list[str]:
    """The names whose extinction is worth showing. A `var` may pass zero freely, so it needs a threshold."""
    kinds = {name: quantity.kind for name, quantity in found.model.system.quantities.items()}
    return [name for name in found.extinction if kinds.get(name) != "var" or found.extinct_below is not None]


def tables(found: Ensemble) -> Iterator[tuple[str, list[str], list[list[str]], list[str]]]:
    """Each with its heading, those of its columns, its rows and the lines below it."""
    end, names = number(found.t[-1]), list(found.mean)
    rows = []
    for name in names[:_MOST_ROWS]:
        values = found.mean[name], found.sd[name], *(found.quantiles[name][q] for q in (0.05, 0.25, 0.5, 0.75, 0.95))
        rows.append([name, *(number(x[-1], 4) if np.isfinite(x[-1]) else "?" for x in values)])
    more = [f"{len(names) - _MOST_ROWS:,} more are in the JSON and the CSV."] * (len(names) > _MOST_ROWS)
    failed = sum(count for status, count in found.statuses.items() if status not in ("ok", "stopped"))
    own = ", and by the error of the leaps" * (found.method == "leap")
    error = f"A mean is uncertain by about its sd divided by {np.sqrt(found.runs):.3g}{own}."
    if failed:
        error = f"These are biased: they leave out the {failed:,} of {found.runs:,} runs that did not get this far."
    yield f"At t = {end}", ["", "mean", "sd", "5%", "25%", "median", "75%", "95%"], rows, [error, *more]
    if names := at_risk(found)[:_MOST_ROWS]:
        rows = []
        for name in names:
            risk = found.extinction[name]
            times = ("-" if time is None else number(time, 4) for time in (risk.mean_time, risk.median_time))
            chance, *ends = _shares(risk.probability[-1], *risk.interval[-1])
            rows.append(
                [name, "at least " * bool(failed and risk.probability[-1] < 1) + chance, "..".join(ends), *times]
            )
        headings = ["", "probability", "95% interval", "mean time if so", "median time"]
        yield f"Extinction by t = {end}", headings, rows, list(_extinction(found))
    yield "Method", [], [], list(_method(found))


def _shares(*values: float) -> list[str]:
    """With enough digits that only 1 reads as 1."""
    digits = max([3, *(1 - int(np.floor(np.log10(1 - value))) for value in values if value < 1)])
    return [number(value, digits) for value in values]


def _extinction(found: Ensemble) -> Iterator[str]:
    level = "to zero" if found.extinct_below is None else f"below {number(found.extinct_below)}"
    yield f"That is the first time that it falls {level}, even if it comes back."
    if found.t[0]:
        yield f"Times count from the start, at t = {number(found.t[0])}."
    if (exact := found.exact) and exact.mean_time_to_extinction is not None:
        time = number(exact.mean_time_to_extinction)
        yield f"The mean time to the extinction of {exact.species} is {time}. That is exact, and has no time limit."
    elif exact:
        yield f"No exact mean time is given for {exact.species}: {exact.reason}."


def _method(found: Ensemble) -> Iterator[str]:
    sources = words.listed([_SOURCES[name] for name in found.sources] or ["nothing: no flow changes a state"])
    step = f" The step is {number(found.step, 3)}." if found.step else ""
    yield f"Chance comes from {sources}. {_METHODS[found.method]}{step}"
    if others := [f"{count:,} {status}" for status, count in found.statuses.items() if status != "ok"]:
        yield f"{found.statuses['ok']:,} runs reached the end. The others: {', '.join(others)}."
