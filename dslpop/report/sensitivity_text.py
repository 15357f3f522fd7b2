"""Sensitivities, as a page for the terminal and as the tables that a notebook shows too."""

from collections.abc import Iterator, Mapping

from dslpop.report.terminal import Page, number
from dslpop.sensitivity.results import Sensitivity

_METHODS = {
    "implicit function": "Exact, by the implicit function theorem.",
    "variational equations": "Exact, from the variational equations, and checked at a second tolerance.",
    "next-generation matrix": "Exact, from the next-generation matrix.",
    "formula": "Exact, from its formula.",
    "differences": "From differences, as exact slopes do not serve this model. Each is checked against a second one.",
}
_MEANING = "An elasticity of 2 means that 1% more of the value gives 2% more."


def write(found: Sensitivity, page: Page) -> None:
    page.title(f"{found.title}: {subject(found)}")
    for heading, headings, rows, method in tables(found):
        page.heading(heading)
        page.table(headings, rows, right=range(1, len(headings)))
        page.blank()
        page.line(method)
    if found.notes:
        page.heading("Notes")
    for note in found.notes:
        page.line(note)


def subject(found: Sensitivity) -> str:
    return found.label if found.value is None else f"{found.label} is {number(found.value)}"


def label(found: Sensitivity, name: str) -> str:
    return f"initial {name}" if name in found.model.states else name


def ranked(numbers: Mapping[str, float | None]) -> list[str]:
    """The largest first. Rounding does not decide between equals."""
    return sorted(numbers, key=lambda name: -float(f"{abs(numbers[name] or 0):.6g}"))


def tables(found: Sensitivity) -> Iterator[tuple[str, list[str], list[list[str]], str]]:
    """Each with its heading, those of its columns, its rows and its method."""
    if found.method:
        columns = found.sensitivities, found.elasticities
        rows = [[label(found, x), *(number(own[x], 5) for own in columns)] for x in ranked(found.elasticities)]
        yield "At the present values", ["by", "sensitivity", "elasticity"], rows, f"{_METHODS[found.method]} {_MEANING}"
    if found.total and found.first_order and found.first_order_intervals and found.total_intervals and found.ranges:
        rows = []
        for name in ranked(found.total):
            rows.append([label(found, name), "{:.4g}..{:.4g}".format(*found.ranges[name])])
            for own, ends in (found.first_order, found.first_order_intervals), (found.total, found.total_intervals):
                rows[-1] += [f"{own[name]:.3f}", "{:.3f}..{:.3f}".format(*ends[name])]
        method = (
            "Sobol's indices: the share of the variance that a value causes alone, and in all. "
            f"From {found.samples:,} samples with the seed {found.seed}, uniform and independent in the ranges."
        )
        yield "Over the ranges", ["by", "range", "first order", "95% interval", "total", "95% interval"], rows, method
