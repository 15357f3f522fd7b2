"""Numbers as CSV, in pieces, so that a table larger than memory can be written."""

import csv
import io
from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from dslpop.language.source import plain

if TYPE_CHECKING:
    from dslpop.engine.results import Sweep
    from dslpop.engine.stochastic.results import Ensemble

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


def chances(found: "Ensemble") -> Iterator[str]:
    """A row for each time."""
    columns = [("t", found.t)]
    for name, quantiles in found.quantiles.items():
        own = {"mean": found.mean[name], "sd": found.sd[name]} | {f"q{100 * q:g}": x for q, x in quantiles.items()}
        if risk := found.extinction.get(name):
            own |= {
                "extinct": risk.probability,
                "extinct.low": risk.interval[:, 0],
                "extinct.high": risk.interval[:, 1],
            }
        columns += [(f"{name}.{measure}", values) for measure, values in own.items()]
    return csv_text([name for name, _ in columns], [[values for _, values in columns]])


def summaries(parts: Iterable["Sweep"], names: Sequence[str]) -> Iterator[str]:
    """A row for each member. One that failed has no summary: it would describe a shorter run than the others."""
    for k, part in enumerate(parts):
        if not k:
            measures = (f"{name}.{measure}" for name in names for measure in ("final", "min", "max", "mean"))
            yield _header([*part.headings, "status", "t.reached", *measures])
        columns = [*part.values.values(), part.status, part.reached]
        # The times after a member stopped all count as that of its last row.
        t = np.minimum(part.t, part.reached[:, None]) if part.stops else part.t[None]
        with np.errstate(invalid="ignore"):
            steps = np.pad(np.diff(t), ((0, 0), (1, 1))) / (2 * (t[:, -1:] - t[:, :1]))
        weights = steps[:, 1:] + steps[:, :-1]  # of the trapezoidal rule
        for name in names:
            course = np.where(part.t >= t[:, -1:], part.final(name)[:, None], part[name]) if part.stops else part[name]
            found = course[:, -1], course.min(axis=1), course.max(axis=1), (course * weights).sum(axis=1)
            columns += [np.where(part.ok, measure, np.nan) for measure in found]
        yield from _rows(columns)


def trajectories(parts: Iterable["Sweep"], names: Sequence[str]) -> Iterator[str]:
    """A row for each time that each member reached, and one at least."""
    first = 1
    for part in parts:
        if first == 1:
            changed = set(names).intersection(part.model.outline.changed)
            headings = (f"{name}.initial" if name in changed else name for name in part.headings)
            yield _header(["member", *headings, "status", "t", *names])
        places = np.arange(len(part.t))
        # One that stopped has its last row in the place of the first time that it did not pass.
        after = np.searchsorted(part.t, np.where(part.status == "stopped", part.reached, np.inf))
        member, time = np.nonzero(~np.isnan(part.y[0]) | (places == 0) | (places == after[:, None]))
        is_last = time == after[member]
        courses = [np.where(is_last, part.reached[member], part.t[time])]
        courses += [np.where(is_last, part.final(name)[member], part[name][member, time]) for name in names]
        by_member = [values[member] for values in (*part.values.values(), part.status)]
        yield from _rows([member + first, *by_member, *courses])
        first += len(part)
