"""Numbers as CSV."""

import csv
import io
from collections.abc import Iterable, Sequence
from typing import Any

from dslpop.language.source import plain


def header(names: Iterable[str]) -> str:
    """A name that a spreadsheet would run as a formula gets an apostrophe before it."""
    line = io.StringIO()
    cells = ("'" * name.lstrip().startswith(("=", "+", "-", "@")) + plain(name) for name in names)
    csv.writer(line, lineterminator="\n").writerow(cells)
    return line.getvalue()


def rows(columns: Sequence[Any]) -> str:
    """Arrays of numbers, or of the library's own words. Numbers have 15 digits, which hides rounding in the last."""
    form = ",".join("%.15g" if column.dtype.kind in "fi" else "%s" for column in columns) + "\n"
    return "".join(form % row for row in zip(*(column.tolist() for column in columns), strict=True))
