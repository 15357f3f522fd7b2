"""Numbers as CSV, in pieces, so that a table larger than memory can be written."""

import csv
import io
from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from dslpop.language.source import plain

if TYPE_CHECKING:
    from dslpop.engine.results import Sweep

_CELLS_AT_ONCE = 200_000


def _header(names: Iterable[str]) -> str:
    """A name that a spreadsheet would run as a formula gets an apostrophe before it."""
    line = io.StringIO()
    cells = (f"'{name}" if name.lstrip().startswith(("=", "+", "-", "@")) else name for name in map(plain, names))
    csv.writer(line, lineterminator="\n").writerow(cells)
    return line.getvalue()


def _rows(columns: Sequence[Any]) -> Iterator[str]:
    """Of arrays of numbers, or of the library's own words. Numbers have 15 digits, which hides rounding in the last."""
    form = ",".join("%.15g" if column.dtype.kind in "fi" else "%s" for column in columns) + "\n"
    step = 1 + _CELLS_AT_ONCE // len(columns)
    for start in range(0, len(columns[0]), step):
        yield "".join(form % row for row in zip(*(c[start : start + step].tolist() for c in columns), strict=True))


def csv_text(names: Sequence[str], blocks: Iterable[Sequence[Any]]) -> Iterator[str]:
    yield _header(names)
    for columns in blocks:
        yield from _rows(columns)


def summaries(parts: Iterable["Sweep"], names: Sequence[str]) -> Iterator[str]:
    """A row for each member. One that failed has no summary: it would describe a shorter run than the others."""
    for k, part in enumerate(parts):
        if not k:
            measures = (f"{name}.{measure}" for name in names for measure in ("final", "min", "max", "mean"))
            yield _header([*part.headings, "status", "t.reached", *measures])
        steps = np.diff(part.t) / (2 * (part.t[-1] - part.t[0]))
        weights = np.r_[steps, 0] + np.r_[0, steps]  # of the trapezoidal rule
        columns = [*part.values.values(), part.status, part.reached]
        for course in map(part.__getitem__, names):
            found = course[:, -1], course.min(axis=1), course.max(axis=1), (course * weights).sum(axis=1)
            columns += [np.where(part.ok, measure, np.nan) for measure in found]
        yield from _rows(columns)


def trajectories(parts: Iterable["Sweep"], names: Sequence[str]) -> Iterator[str]:
    """A row for each time that each member reached, and one at least."""
    first = 1
    for part in parts:
        if first == 1:
            yield _header(["member", *part.headings, "status", "t", *names])
        member, time = np.nonzero(~np.isnan(part.y[0]) | (np.arange(len(part.t)) == 0))
        by_member = [values[member] for values in (*part.values.values(), part.status)]
        yield from _rows([member + first, *by_member, part.t[time], *(part[name][member, time] for name in names)])
        first += len(part)
