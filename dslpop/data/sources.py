"""A file, a workbook, a DataFrame or a mapping, as a table."""

import csv
import io
import math
import os
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from dslpop.data.delimited import read_table
from dslpop.data.encodings import decoded
from dslpop.data.tables import Table, bad_table
from dslpop.data.workbooks import cell_text, from_workbook
from dslpop.language import limits
from dslpop.language.diagnostics import Code, bad_request, fault

_IN_MEMORY = "the data"
_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


@dataclass(frozen=True)
class _Numbers(Table):
    """Columns that are numbers already, and need not be read from their text."""

    columns: tuple[Any, ...] = ()
    read_from: Any = None  # the rows that they belong to, which reshaping replaces

    def numbers(self, column: int) -> Any:
        return self.columns[column] if self.read_from is self.rows else super().numbers(column)


def table_from(data: Any, wanted: Collection[str], sheet: str | None = None) -> Table:
    if isinstance(data, str | os.PathLike):
        return _from_file(Path(data), wanted, sheet)
    if sheet is not None:
        raise bad_request("only a workbook has sheets")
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


def text_of(content: bytes, file: str, wanted: Collection[str]) -> tuple[str, Sequence[str]]:
    """A file as text that can travel with a model, and what was guessed. Raises UnicodeError if it has none."""
    if content.startswith(_OLD_EXCEL):
        raise UnicodeError
    if not content.startswith(_ZIP):
        text, notice = decoded(content, wanted)
        return text, [notice] if notice else []
    table, sheet = from_workbook(content, file, wanted, None, "save the sheet as a file of its own")
    rows, text_rows = dict(sheet.rows), io.StringIO()
    csv.writer(text_rows, lineterminator="\n").writerows(rows.get(k, []) for k in range(1, max(rows) + 1))
    return text_rows.getvalue(), [note for note in table.notes if "sheet" in note]


def _from_columns(pairs: list[tuple[Any, Any]]) -> Table:
    names = [str(name).strip() for name, _ in pairs]
    try:
        columns = [np.ma.filled(v.astype(float), np.nan) if np.ma.isMA(v) else np.asarray(v) for _, v in pairs]
    except ValueError:
        columns = []
    if len({column.shape for column in columns}) != 1 or columns[0].ndim != 1 or not len(columns[0]):
        raise bad_table(_IN_MEMORY, "the columns must be flat lists of one length, and not empty")
    texts = [map(cell_text, c.astype("M8[s]").tolist() if c.dtype.kind == "M" else c.tolist()) for c in columns]
    rows = [(k + 1, list(row)) for k, row in enumerate(zip(*texts, strict=True))]
    if all(column.dtype.kind in "fiu" and not np.isinf(column).any() for column in columns):
        exact = ([None if math.isnan(x) else x for x in column.tolist()] for column in columns)
        return _Numbers(_IN_MEMORY, names, rows, columns=tuple(exact), read_from=rows)
    return Table(_IN_MEMORY, names, rows)


def _from_file(path: Path, wanted: Collection[str], sheet: str | None) -> Table:
    try:
        with path.open("rb") as stream:
            content = stream.read(limits.TABLE_BYTES + 1)
    except (OSError, ValueError) as error:
        raise fault(Code.UNREADABLE, f"`{path}` cannot be read: {getattr(error, 'strerror', error)}") from None
    if len(content) > limits.TABLE_BYTES:
        raise fault(Code.LIMIT, f"`{path}` is larger than the limit of {limits.TABLE_BYTES:,} bytes")
    if content.startswith(_ZIP):
        return from_workbook(content, str(path), wanted, sheet, "choose with --sheet NAME")[0]
    if sheet is not None:
        raise bad_request(f"`{path}` is no workbook, and has no sheets")
    try:
        text, notes = text_of(content, str(path), wanted)
    except UnicodeError:
        raise fault(Code.UNREADABLE, f"`{path}` is neither text nor xlsx", hint="save it as CSV or xlsx") from None
    table = read_table(text, str(path), wanted)
    return replace(table, notes=(*notes, *table.notes))
