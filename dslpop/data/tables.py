"""Users' tables, as spreadsheets and field notebooks save them. `table`, `interpolate` and `fit` read through here."""

import csv
import io
import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

from dslpop.data import cells, dates
from dslpop.language.diagnostics import Code, SpecError, choices, fault
from dslpop.language.source import Source, Span
from dslpop.language.tokens import normal_name

Row = tuple[int, list[str]]  # its line in the file, and its cells
_DELIMITERS = ("\t", ";", ",", "|", " ")
# A spreadsheet's `#DIV/0!` or `#####` in the first column is a cell: to skip its row would lose data unseen.
_COMMENT = re.compile(r'\s*"?(#(?!N/A|[A-Z/0]+[!?]|#+"?[,;\t]\s*"?-?[0-9])|//|%)')
_SNIFFED = 60  # lines
_TIME_NAMES = ("t", "time", "year", "date", "day", "week", "month", "hour")


def folded(name: str) -> str:
    return " ".join(normal_name(name).casefold().split())


@dataclass(frozen=True)
class Table:
    """All rows are as wide as `names`, which are empty where there is no heading."""

    file: str
    names: list[str]
    rows: list[Row]
    delimiter: str = ","

    def error(self, message: str, line: int | None = None, column: int | None = None, hint: str = "") -> SpecError:
        where = [] if line is None else [f"row {line}"]
        if column is not None:
            where.append(f"column `{self.names[column]}`" if self.names[column] else f"column {column + 1}")
        return bad_table(self.file, f"{', '.join(where)}: {message}" if where else message, hint)

    def _ambiguous(self, problem: cells.Ambiguous) -> SpecError:
        line, row = next((line, row) for line, row in self.rows if problem.cell in row)
        return self.error(str(problem), line, row.index(problem.cell), problem.hint)

    @cached_property
    def _decimal(self) -> str:
        try:
            return cells.decimal_mark((cell for _, row in self.rows for cell in row), self.delimiter)
        except cells.Ambiguous as problem:
            raise self._ambiguous(problem) from None

    def find(self, name: str) -> int:
        """The column of that name, regardless of case where that is unambiguous."""
        found = [j for j, own in enumerate(self.names) if own == name] or [
            j for j, own in enumerate(self.names) if folded(own) == folded(name)
        ]
        if len(found) != 1:
            problem = f"there is no column `{name}`" if not found else f"{len(found)} columns are called `{name}`"
            raise self.error(problem, hint="" if found else choices(name, filter(None, self.names), "columns"))
        return found[0]

    def time_column(self, taken: Collection[int] = ()) -> int:
        """One named like a time, or else the first that is free."""
        free = [j for j in range(len(self.names)) if j not in taken]
        stems = {j: re.split(r"[^\w]|_", folded(self.names[j]))[0] for j in free}
        named = [j for j in free if stems[j] in _TIME_NAMES or stems[j].removesuffix("s") in _TIME_NAMES[1:]]
        # `T` and `t_max` may be temperatures, so they settle nothing against another candidate.
        vague = [j for j in named if stems[j] == "t" and not re.fullmatch(r"t(\s*[(\[/].*)?", self.names[j])]
        plain = [j for j in named if stems[j] in ("t", "time") and j not in vague]
        if named and named == vague and any(is_value(row[free[0]]) for _, row in self.rows):
            named = sorted({free[0], *named})
        named = plain or named
        if len(named) > 1 or not free:
            listed = " or ".join(f"`{self.names[j]}`" for j in named)
            raise self.error(
                f"the time could be {listed}" if named else "there is no column of times",
                hint="call the column of times `t`",
            )
        return (named or free)[0]

    def numbers(self, column: int) -> list[Fraction | None]:
        """None stands for a missing value."""
        found = []
        for line, row in self.rows:
            value = cells.number(row[column], self._decimal)
            if (value is None and not cells.is_missing(row[column])) or (value and abs(value) > 10**308):
                raise self.error(
                    f"`{row[column][:40]}` is not a number", line, column, "leave a missing value empty, or write NA"
                )
            found.append(value)
        return found

    def times(self, column: int) -> tuple[list[float | None], str | None]:
        """Numbers as they are, or dates as days from the first; then also that date."""
        texts = [row[column] for _, row in self.rows]
        if not any(dates.date(text, first) for text in texts[:_SNIFFED] for first in (True, False)):
            return [None if value is None else float(value) for value in self.numbers(column)], None
        try:
            day_first = dates.day_comes_first(texts)
        except cells.Ambiguous as problem:
            raise self._ambiguous(problem) from None
        moments = [dates.date(text, day_first) for text in texts]
        for (line, _), text, date in zip(self.rows, texts, moments, strict=True):
            if date is None and not cells.is_missing(text):
                raise self.error(f"`{text[:40]}` is not a date", line, column, "write dates as 2024-02-01")
        first = min(filter(None, moments))
        days = [(date - first).total_seconds() / 86400 if date else None for date in moments]
        return days, first.isoformat(" ").removesuffix(" 00:00:00")


def bad_table(file: str, message: str, hint: str = "") -> SpecError:
    return fault(Code.BAD_TABLE, message, Span(Source(file, ""), 0, 0), hint)


def read_table(text: str, file: str, expected: Collection[str] = ()) -> Table:
    """`expected` names columns that may be there, which tells the headings from a title or a row of units."""
    lines = re.split(r"\r\n|\r|\n", text.lstrip("\ufeff").rstrip("\x1a\0"))
    declared = re.fullmatch(r'"?sep=(.)"?', lines[0].strip("\n "))
    # A line of headings may itself be a comment, as NumPy writes it.
    comments = {k for k, line in enumerate(lines) if _COMMENT.match(line) or (declared and k == 0)}
    content = [line if k not in comments else "" for k, line in enumerate(lines)]
    try:
        delimiter = declared[1] if declared else _delimiter(content)
        rows = _split(content, delimiter)
        remarks = [
            (k + 1, row)
            for k in sorted(comments)
            for _, row in _split([lines[k].lstrip(" #/%").replace('"', "")], delimiter)
        ]
    except csv.Error as error:
        raise bad_table(
            file, f"this is not a readable table: {error}", "check for a quote that is never closed"
        ) from None
    _check_quotes(rows, file, delimiter)
    return table_of(rows, file, expected, delimiter, remarks)


def _check_quotes(rows: Sequence[Row], file: str, delimiter: str) -> None:
    """A note may have several lines. But a stray quote, such as a ditto mark, takes in the rows below it."""
    above = 0
    for line, row in rows:
        inside = (part.split(delimiter) for cell in row if line > above + 1 for part in cell.splitlines())
        if any(len(parts) >= max(2, len(row)) and any(map(is_value, parts)) for parts in inside):
            raise bad_table(file, f"row {above + 1} opens a quote that takes in the rows below", "remove or close it")
        above = line


def _split(lines: Sequence[str], delimiter: str) -> list[Row]:
    if delimiter == " ":
        lines = [line.replace("\t", " ").strip() for line in lines]
    reader = csv.reader(io.StringIO("\n".join(lines).replace("\0", "")), delimiter=delimiter, skipinitialspace=True)
    return [(reader.line_num, list(map(_trimmed, row))) for row in reader]


def _trimmed(cell: str) -> str:
    cell = cell.strip().strip("\ufeff\u200b").strip()
    if cell.startswith('="') and cell.endswith('"'):  # how spreadsheets are told to keep text
        cell = cell[2:-1]
    return cell.strip("'") if is_value(cell.strip("'")) else cell


def _delimiter(lines: Sequence[str]) -> str:
    """The one that leaves the most rows of one width, with the fewest cells that are neither number nor date."""
    sample = [line for line in lines if line.strip(" ,;\t")][:_SNIFFED]

    def merit(delimiter: str) -> tuple[int, int]:
        rows = [row for _, row in _split(sample, delimiter) if any(map(is_value, row))]
        clean = [row for row in rows if len(row) > 1 and not any(mark in cell for cell in row for mark in "\t;|")]
        width, count = Counter(map(len, clean)).most_common(1)[0] if clean else (0, 0)
        odd = sum(not (is_value(cell) or cells.is_missing(cell)) for row in clean if len(row) == width for cell in row)
        fits = (len(clean) if delimiter in "\t;|" else count) * 2 > len(sample) // 2
        return fits, 2 * len(clean) - (odd if delimiter in ", " else 0)

    scores = {delimiter: merit(delimiter) for delimiter in _DELIMITERS}
    return next((d for d in _DELIMITERS[:2] if scores[d][0] and scores[d][1]), None) or max(
        _DELIMITERS[2:], key=scores.__getitem__
    )


def table_of(
    rows: Sequence[Row], file: str, expected: Collection[str] = (), delimiter: str = ",", remarks: Sequence[Row] = ()
) -> Table:
    """From cells: without the titles above, the notes below, and the rows and columns that are empty."""
    rows = [(line, row) for line, row in rows if any(row)]
    wanted = {*map(folded, expected), *_TIME_NAMES}

    def matches(row: Row) -> int:
        return sum(folded(cell) in wanted for cell in row[1])

    def is_data(row: list[str]) -> bool:
        values, words = sum(map(is_value, row)), sum(not (is_value(c) or cells.is_missing(c)) for c in row)
        return values > 0 and (values >= words or values > 1)

    heading = max(rows[:_SNIFFED], key=matches, default=None)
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
    width = Counter(len(row) for _, row in body).most_common(1)[0][0]
    above = [row for row in rows[:first] if sum(map(bool, row[1])) >= min(2, width)] + [
        r for r in remarks if r[0] < body[0][0] and matches(r) and len(r[1]) == width
    ]
    line, names = heading or max(above, key=lambda row: (matches(row), row[0]), default=(0, [""] * width))
    counted = delimiter in " \t" and all(row[0] == str(k) for k, (_, row) in enumerate(body, 1))
    if line and len(names) == width - 1 and (counted or not any(is_value(row[0]) for _, row in body)):
        names = ["", *names]  # R leaves out the heading of its row names
    body = [(line, row) for line, row in body if row != names]  # headings again, where two files were joined
    for line, row in body:
        if any(row[len(names) :]):
            hint = "with commas between cells, write decimals with a point" if delimiter == "," else ""
            raise bad_table(file, f"row {line} has {len(row)} cells, but the table has {len(names)} columns", hint)
        if delimiter == " " and len(row) < len(names):  # spaces do not show which cell is missing
            hint = "write NA for a missing value, and headings without spaces"
            raise bad_table(file, f"row {line} has {len(row)} cells, but the table has {len(names)} columns", hint)
    body = [(line, (row + [""] * len(names))[: len(names)]) for line, row in body]
    kept = [j for j, name in enumerate(names) if name or any(row[j] for _, row in body)]
    return Table(file, [names[j] for j in kept], [(line, [row[j] for j in kept]) for line, row in body], delimiter)


def is_value(cell: str) -> bool:
    """Whether it is a number or a date, in any convention."""
    return any(map(str.isdigit, cell)) and (
        bool(cells.PLAIN.fullmatch(cell) or dates.NUMERIC_DATE.fullmatch(cell))
        or any(cells.number(cell, mark) is not None for mark in ".,")
        or dates.date(cell, True) is not None
    )
