"""The table in an xlsx workbook."""

import io
import logging
import math
import warnings
import zipfile
from collections.abc import Collection
from datetime import datetime
from itertools import islice
from typing import Any

from dslpop.data.tables import Table, bad_table, table_of
from dslpop.extras import optional
from dslpop.language import limits
from dslpop.language.diagnostics import Code, SpecError, fault

_log = logging.getLogger(__name__)

_MOST_UNPACKED = 10 * limits.TABLE_BYTES
_MOST_CELLS = 5_000_000  # in a sheet, empty ones included


def cell_text(cell: Any) -> str:
    if cell is None or str(cell) in ("NaT", "<NA>") or (isinstance(cell, float) and math.isnan(cell)):
        return ""
    return cell.isoformat(" ") if isinstance(cell, datetime) else str(cell).strip()


def from_workbook(content: bytes, file: str, expected: Collection[str]) -> Table:
    """The first of the sheets that have the most of the expected columns."""
    wanted, tables, errors = {name.casefold() for name in expected}, [], []
    sheets = _sheets(content, file)
    for title, rows in sheets.items():
        try:
            tables.append(table_of(rows, f"{file}, sheet {title}" if len(sheets) > 1 else file, expected))
        except SpecError as error:
            _log.info("sheet %s is passed over: %s", title, error.diagnostics[0].message)
            errors.append(error)
    if not tables:
        raise errors[0] if errors else bad_table(file, "there are no rows of numbers")
    return max(tables, key=lambda table: sum(name.casefold() in wanted for name in table.names))


def _sheets(content: bytes, file: str) -> dict[str, list[tuple[int, list[str]]]]:
    openpyxl = optional("openpyxl", "openpyxl", "xlsx", "reading xlsx")
    found = {}
    try:
        if sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(content)).infolist()) > _MOST_UNPACKED:
            raise fault(Code.LIMIT, f"`{file}` unpacks to more than the limit of {_MOST_UNPACKED:,} bytes")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and other things that are not read
            for sheet in openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True).worksheets:
                sheet.reset_dimensions()  # some programs record a wrong size
                rows, cells = [], 0
                for line, row in enumerate(islice(sheet.iter_rows(values_only=True), _MOST_CELLS), 1):
                    if (cells := cells + len(row)) > _MOST_CELLS:
                        raise fault(Code.LIMIT, f"`{file}` has more than the limit of {_MOST_CELLS:,} cells")
                    if any(texts := list(map(cell_text, row))):
                        rows.append((line, texts))
                if rows:
                    found[sheet.title] = rows
    except SpecError:
        raise
    except Exception:  # a damaged workbook fails in any of zipfile's, the XML parser's and openpyxl's ways
        raise fault(Code.UNREADABLE, f"`{file}` is not a readable xlsx file", hint="save it as CSV or xlsx") from None
    return found
