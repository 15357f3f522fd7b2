"""The table in an xlsx workbook."""

import io
import logging
import math
import re
import warnings
import zipfile
from collections.abc import Collection, Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from itertools import islice
from typing import Any, NamedTuple

from dslpop.data.headings import folded, listed, stem, words
from dslpop.data.shapes import mentions
from dslpop.data.tables import SNIFFED, Row, Table, bad_table, is_value, table_of
from dslpop.extras import optional
from dslpop.language import limits
from dslpop.language.diagnostics import Code, SpecError, choices, fault

_log = logging.getLogger(__name__)

_MOST_UNPACKED = 10 * limits.TABLE_BYTES
_MOST_CELLS = 5_000_000  # in a sheet, empty ones included
_SUMMARIES = listed("summary summaries pivot totals means stats statistics readme notes metadata chart old backup")


class Sheet(NamedTuple):
    title: str
    rows: list[Row]
    hidden: bool


def cell_text(cell: Any) -> str:
    if cell is None or str(cell) in ("NaT", "<NA>") or (isinstance(cell, float) and math.isnan(cell)):
        return ""
    if isinstance(cell, timedelta):
        minutes, seconds = divmod(round(cell.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    return cell.isoformat(" ") if isinstance(cell, datetime) else str(cell).strip()


def from_workbook(
    content: bytes, file: str, wanted: Collection[str], name: str | None, hint: str
) -> tuple[Table, Sheet]:
    """The sheet of that name, or else the one visible sheet that has the most of the wanted names and is no summary."""
    sheets = _sheets(content, file)
    if name is not None:
        chosen = [sheet for sheet in sheets if folded(sheet.title) == folded(name)]
        if not chosen:
            raise bad_table(
                file, f"there is no sheet `{name}` with cells", choices(name, [s.title for s in sheets], "sheets")
            )
    else:
        chosen = [sheet for sheet in sheets if not sheet.hidden]
    found, errors = [], []
    for sheet in chosen:
        try:
            table = table_of(sheet.rows, f"{file}, sheet {sheet.title}" if len(sheets) > 1 else file, wanted)
            found.append((mentions(table, wanted), _SUMMARIES.isdisjoint(words(sheet.title)), table, sheet))
        except SpecError as error:
            # The sheet of the data must not give way to another for a fault in it.
            texts = {cell for _, row in sheet.rows[:SNIFFED] for cell in row}
            is_meant = not set(map(stem, texts)).isdisjoint(map(folded, wanted)) and any(map(is_value, texts))
            if is_meant and _SUMMARIES.isdisjoint(words(sheet.title)):
                raise
            _log.info("sheet %s is passed over: %s", sheet.title, error.diagnostics[0].message)
            errors.append(error)
    if not found:
        raise errors[0] if errors else bad_table(file, "no visible sheet has rows of numbers", hint)
    found.sort(key=lambda one: (one[1], one[0]), reverse=True)
    (count, is_data, table, sheet), others = found[0], found[1:]
    if not count and (summaries := [other for other in others if other[0]]):
        raise bad_table(
            file, f"only the sheet `{summaries[0][3].title}` names what is wanted, and it may be a summary", hint
        )
    if rivals := [other[3].title for other in others if other[:2] == (count, is_data) and (count or not wanted)]:
        raise bad_table(file, f"the data could be in the sheet `{'` or `'.join([sheet.title, *rivals[:7]])}`", hint)
    if passed := [other[3].title for other in others if other[0]]:
        table = replace(
            table, notes=(*table.notes, f"The sheet `{sheet.title}` is read, and not `{'` or `'.join(passed)}`.")
        )
    return table, sheet


def _sheets(content: bytes, file: str) -> list[Sheet]:
    openpyxl = optional("openpyxl", "openpyxl", "xlsx", "reading xlsx")
    try:
        archive = zipfile.ZipFile(io.BytesIO(content))
        if sum(part.file_size for part in archive.infolist()) > _MOST_UNPACKED:
            raise fault(Code.LIMIT, f"`{file}` unpacks to more than the limit of {_MOST_UNPACKED:,} bytes")
        parts = (archive.read(name) for name in archive.namelist() if "worksheets/" in name)
        has_formulas = any(re.search(rb"<(\w+:)?f[ >]", part) for part in parts)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and other things that are not read
            books = [
                openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=stored).worksheets
                for stored in (True, False)[: 1 + has_formulas]
            ]
            found = [
                Sheet(own[0].title, _rows(own, file), own[0].sheet_state != "visible")
                for own in zip(*books, strict=True)
            ]
    except SpecError:
        raise
    except Exception:  # a damaged workbook fails in any of zipfile's, the XML parser's and openpyxl's ways
        raise fault(Code.UNREADABLE, f"`{file}` is not a readable xlsx file", hint="save it as CSV or xlsx") from None
    return [sheet for sheet in found if sheet.rows]


def _rows(views: Sequence[Any], file: str) -> list[Row]:
    """`views` has the sheet with its stored values, and then with its formulas. One without a value stays a formula."""
    for view in views:
        view.reset_dimensions()  # some programs record a wrong size
    rows, count, zeros, computed = [], 0, [], 0
    for line, (row, *written) in enumerate(
        islice(zip(*(view.iter_rows() for view in views), strict=True), _MOST_CELLS), 1
    ):
        if (count := count + len(row)) > _MOST_CELLS:
            raise fault(Code.LIMIT, f"`{file}` has more than the limit of {_MOST_CELLS:,} cells")
        texts = [cell_text(cell.value) for cell in row]
        for j, cell in enumerate(written[0] if written else ()):
            if cell.data_type == "f":
                formula, computed = cell.value if isinstance(cell.value, str) else "=...", computed + 1
                if row[j].value is None and row[j].data_type == "n":
                    texts[j] = formula
                elif row[j].value == 0:
                    zeros.append((texts, j, formula))
        if any(texts):
            rows.append((line, texts))
    # Some programs that cannot calculate store 0 for every formula.
    for texts, j, formula in zeros if len(zeros) == computed > 2 else ():
        texts[j] = formula
    return rows
