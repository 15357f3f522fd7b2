"""A file, a workbook, a DataFrame or a mapping, as a table."""

import io
import math
import os
import warnings
import zipfile
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from datetime import datetime
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from dslpop import files
from dslpop.extras import optional
from dslpop.language import limits
from dslpop.language.diagnostics import Code, SpecError, bad_request, fault
from dslpop.language.tables import Table, bad_table, read_table, table_of

_IN_MEMORY = "the data"
_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_MOST_UNPACKED = 10 * limits.TABLE_BYTES
_MOST_CELLS = 5_000_000  # in a sheet, empty ones included


@dataclass(frozen=True)
class _Numbers(Table):
    """Columns that are numbers already, and need not go through text."""

    columns: tuple[Any, ...] = ()

    def numbers(self, column: int) -> Any:
        return self.columns[column]

    def times(self, column: int) -> Any:
        return self.columns[column], None


def table_from(data: Any, expected: Collection[str]) -> Table:
    if isinstance(data, str | os.PathLike):
        return _from_file(Path(data), expected)
    if hasattr(data, "columns") and hasattr(data, "index"):
        pairs = [(name, data.iloc[:, j]) for j, name in enumerate(data.columns)]
        if any(name is not None for name in data.index.names):
            levels = enumerate(data.index.names)
            pairs[:0] = [(name, data.index.get_level_values(k)) for k, name in levels if name not in data.columns]
        elif data.index.dtype.kind in "Mf" or not data.index.equals(data.reset_index(drop=True).index):
            pairs.append(("index", data.index))
        return _from_columns(pairs)
    if isinstance(data, Mapping):
        return _from_columns(list(data.items()))
    raise bad_request(f"a {type(data).__name__} is no table of data", "give a file's path, a DataFrame or a dict")


def _from_columns(pairs: list[tuple[Any, Any]]) -> Table:
    names = [str(name).strip() for name, _ in pairs]
    try:
        columns = [np.ma.filled(v.astype(float), np.nan) if np.ma.isMA(v) else np.asarray(v) for _, v in pairs]
    except ValueError:
        columns = []
    if len({column.shape for column in columns}) != 1 or columns[0].ndim != 1 or not len(columns[0]):
        raise bad_table(_IN_MEMORY, "the columns must be flat lists of one length, and not empty")
    if all(column.dtype.kind in "fiu" and not np.isinf(column).any() for column in columns):
        return _Numbers(_IN_MEMORY, names, [(k + 1, []) for k in range(len(columns[0]))], columns=tuple(columns))
    texts = [map(_text, c.astype("M8[s]").tolist() if c.dtype.kind == "M" else c.tolist()) for c in columns]
    return Table(_IN_MEMORY, names, [(k + 1, list(row)) for k, row in enumerate(zip(*texts, strict=True))])


def _text(cell: Any) -> str:
    if cell is None or str(cell) in ("NaT", "<NA>") or (isinstance(cell, float) and math.isnan(cell)):
        return ""
    return cell.isoformat(" ") if isinstance(cell, datetime) else str(cell).strip()


def _from_file(path: Path, expected: Collection[str]) -> Table:
    try:
        with path.open("rb") as stream:
            content = stream.read(limits.TABLE_BYTES + 1)
    except (OSError, ValueError) as error:
        raise fault(Code.UNREADABLE, f"`{path}` cannot be read: {getattr(error, 'strerror', error)}") from None
    if len(content) > limits.TABLE_BYTES:
        raise fault(Code.LIMIT, f"`{path}` is larger than the limit of {limits.TABLE_BYTES:,} bytes")
    if content.startswith(_ZIP):
        return _from_workbook(content, str(path), expected)
    try:
        if not content.startswith(_OLD_EXCEL):
            return read_table(files.decode(content), str(path), expected)
    except UnicodeError:
        pass
    raise fault(Code.UNREADABLE, f"`{path}` is neither text nor xlsx", hint="save it as CSV or xlsx")


def _from_workbook(content: bytes, file: str, expected: Collection[str]) -> Table:
    """The first of the sheets that have the most of the expected columns."""
    wanted, tables, errors = {name.casefold() for name in expected}, [], []
    sheets = _sheets(content, file)
    for title, rows in sheets.items():
        try:
            tables.append(table_of(rows, f"{file}, sheet {title}" if len(sheets) > 1 else file, expected))
        except SpecError as error:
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
                    if any(texts := list(map(_text, row))):
                        rows.append((line, texts))
                if rows:
                    found[sheet.title] = rows
    except SpecError:
        raise
    except Exception:  # a damaged workbook fails in any of zipfile's, the XML parser's and openpyxl's ways
        raise fault(Code.UNREADABLE, f"`{file}` is not a readable xlsx file", hint="save it as CSV or xlsx") from None
    return found
