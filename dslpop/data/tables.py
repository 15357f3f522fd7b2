"""A table of cells, found among the titles and notes around it. `table`, `interpolate` and `fit` all read one."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from itertools import islice

from dslpop.data import cells, dates
from dslpop.data.headings import TIME_WORDS, folded, stem
from dslpop.language.diagnostics import Code, SpecError, choices, fault
from dslpop.language.source import Source, Span

Row = tuple[int, list[str]]  # its line in the file, and its cells
SNIFFED = 60  # lines
_TOTALS = ("total", "totals", "sum", "mean", "average", "median", "grand total", "sd", "se", "min", "max")


@dataclass(frozen=True)
class Table:
    """All rows are as wide as `names`, which are empty where there is no heading."""

    file: str
    names: list[str]
    rows: list[Row]
    delimiter: str = ","
    notes: tuple[str, ...] = ()  # what was guessed in reading it

    def error(self, message: str, line: int | None = None, column: int | None = None, hint: str = "") -> SpecError:
        where = [] if line is None else [f"row {line}"]
        if column is not None:
            where.append(f"column `{self.names[column]}`" if self.names[column] else f"column {column + 1}")
        return bad_table(self.file, f"{', '.join(where)}: {message}" if where else message, hint)

    def ambiguous(self, problem: cells.Ambiguous) -> SpecError:
        line, row = next((line, row) for line, row in self.rows if problem.cell in row)
        return self.error(str(problem), line, row.index(problem.cell), problem.hint)

    @cached_property
    def _decimal(self) -> str:
        try:
            return cells.decimal_mark((cell for _, row in self.rows for cell in row), self.delimiter)
        except cells.Ambiguous as problem:
            raise self.ambiguous(problem) from None

    def find(self, name: str) -> int:
        """The column of that name, regardless of case where that is unambiguous."""
        found = [j for j, own in enumerate(self.names) if own == name] or [
            j for j, own in enumerate(self.names) if folded(own) == folded(name)
        ]
        if len(found) != 1:
            problem = f"there is no column `{name}`" if not found else f"{len(found)} columns are called `{name}`"
            raise self.error(problem, hint="" if found else choices(name, filter(None, self.names), "columns"))
        return found[0]

    def texts(self, column: int) -> list[str]:
        return [row[column] for _, row in self.rows]

    def heading(self, column: int) -> str:
        return self.names[column] or f"column {column + 1}"

    def has_values(self, column: int) -> bool:
        """Whether most of what it holds is numbers or dates."""
        filled = list(islice((cell for _, row in self.rows if not cells.is_missing(cell := row[column])), SNIFFED))
        return 2 * sum(is_value(cell) or cell.startswith("=") for cell in filled) > len(filled)

    def counts_rows(self, column: int) -> bool:
        texts = self.texts(column)
        return any(all(cell == str(k) for k, cell in enumerate(texts, first)) for first in (0, 1))

    def numbers(self, column: int) -> list[Fraction | None]:
        """None stands for a missing value."""
        found = []
        try:
            cells.check_thousands(self.texts(column) if self._decimal == "." and self.delimiter != "," else ())
        except cells.Ambiguous as problem:
            raise self.ambiguous(problem) from None
        for line, row in self.rows:
            value = cells.number(row[column], self._decimal)
            if (value is None and not cells.is_missing(row[column])) or (value and abs(value) > 10**308):
                cell = row[column][:40]
                what = "a formula without a stored value" if cell.startswith("=") else "not a number"
                raise self.error(f"`{cell}` is {what}", line, column, cells.advice(cell))
            found.append(value)
        return found


def bad_table(file: str, message: str, hint: str = "") -> SpecError:
    return fault(Code.BAD_TABLE, message, Span(Source(file, ""), 0, 0), hint)


def table_of(
    rows: Sequence[Row], file: str, expected: Collection[str] = (), delimiter: str = ",", remarks: Sequence[Row] = ()
) -> Table:
    """From cells: without the titles above, the notes below, and the rows and columns that are empty."""
    rows = [(line, row) for line, row in rows if any(row)]
    wanted = {*map(folded, expected), *TIME_WORDS}

    def matches(row: Row) -> int:
        return sum(stem(cell) in wanted or folded(cell) in wanted for cell in row[1])

    def is_data(row: list[str]) -> bool:
        values, words = sum(map(is_value, row)), sum(not (is_value(c) or cells.is_missing(c)) for c in row)
        return values > 0 and (values >= words or values > 1)

    heading = max(rows[:SNIFFED], key=matches, default=None)
    heading = (
        heading if heading and matches(heading) and not is_data(heading[1]) and sum(map(bool, heading[1])) > 1 else None
    )
    after = rows.index(heading) + 1 if heading else 0
    first = next(
        (k for k in range(after, len(rows)) if is_data(rows[k][1]) or (heading and any(map(is_value, rows[k][1])))),
        None,
    )
    if first is None:
        raise bad_table(file, "there are no rows of numbers")
    body = rows[first:]
    while not any(map(is_value, body[-1][1])) and sum(not cells.is_missing(cell) for cell in body[-1][1]) <= 1:
        body.pop()
    notes = []
    while len(body) > 2 and folded(body[-1][1][0]).rstrip(":") in _TOTALS and is_value(body[0][1][0]):
        notes.append(f"Row {body[-1][0]}, `{body.pop()[1][0]}`, is left out.")
    width = Counter(len(row) for _, row in body).most_common(1)[0][0]
    above = [row for row in rows[:first] if sum(map(bool, row[1])) >= min(2, width - (not row[1][0]))] + [
        r for r in remarks if r[0] < body[0][0] and matches(r) and len(r[1]) == width
    ]
    line, names = heading or max(above, key=lambda row: (matches(row), row[0]), default=(0, [""] * width))
    counted = delimiter in " \t" and all(row[0] == str(k) for k, (_, row) in enumerate(body, 1))
    if line and len(names) == width - 1 and (counted or not any(is_value(row[0]) for _, row in body)):
        names = ["", *names]  # R leaves out the heading of its row names
    body = [(line, row) for line, row in body if row != names]  # headings again, where two files were joined
    _check_split_numbers(body if delimiter == "," else (), file)
    for line, row in body:
        if any(row[len(names) :]):
            hint = "with commas between cells, write decimals with a point" if delimiter == "," else ""
            raise bad_table(file, f"row {line} has {len(row)} cells, but the table has {len(names)} columns", hint)
        if delimiter == " " and len(row) < len(names):  # spaces do not show which cell is missing
            hint = "write NA for a missing value, and headings without spaces"
            raise bad_table(file, f"row {line} has {len(row)} cells, but the table has {len(names)} columns", hint)
    body = [(line, (row + [""] * len(names))[: len(names)]) for line, row in body]
    kept = [j for j, name in enumerate(names) if name or any(row[j] for _, row in body)]
    body = [(line, [row[j] for j in kept]) for line, row in body]
    return Table(file, [names[j] for j in kept], body, delimiter, tuple(notes))


def _check_split_numbers(body: Sequence[Row], file: str) -> None:
    """1,093 without quotes is two cells, and the second may land under a heading for notes."""
    least = min((len(row) for _, row in body), default=0)
    longer = [(line, ",".join(row[least - 1 :])) for line, row in body if len(row) > least]
    if longer and all(re.fullmatch(r"[0-9]{1,3}(,[0-9]{3})+", text) for _, text in longer):
        shorter = (row[-1] for _, row in body if len(row) == least)
        if any(",0" in text for _, text in longer) or all(len(cell) == 3 for cell in shorter):
            line, text = longer[0]
            raise bad_table(file, f"row {line}: `{text}` may be one number", "write it without a mark for thousands")


def is_value(cell: str) -> bool:
    """Whether it is a number or a date, in any convention."""
    return any(map(str.isdigit, cell)) and (
        bool(cells.PLAIN.fullmatch(cell))
        or any(cells.number(cell, mark) is not None for mark in ".,")
        or dates.is_date(cell)
    )
