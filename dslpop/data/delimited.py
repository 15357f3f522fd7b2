"""The cells of a text file, whatever stands between them."""

import csv
import io
import re
from collections import Counter
from collections.abc import Collection, Sequence

from dslpop.data import cells
from dslpop.data.tables import SNIFFED, Row, Table, bad_table, is_value, table_of

_DELIMITERS = ("\t", ";", ",", "|", " ")
# A spreadsheet's `#DIV/0!` or `#####` in the first column is a cell: to skip its row would lose data unseen.
_COMMENT = re.compile(r'\s*"?(#(?!N/A|[A-Z/0]+[!?]|#+"?[,;\t]\s*"?-?[0-9])|//|%)')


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
    sample = [line for line in lines if line.strip(" ,;\t")][:SNIFFED]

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
