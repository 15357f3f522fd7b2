"""What `table` and `interpolate` read."""

import os
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from math import prod
from pathlib import Path, PureWindowsPath

from sympy import Expr

from dslpop.data import cells, shapes, time_columns
from dslpop.data.delimited import read_table
from dslpop.data.headings import Timely, stem, timely
from dslpop.data.tables import Table, is_value
from dslpop.files import Folder
from dslpop.language import limits
from dslpop.language import syntax as s
from dslpop.language.diagnostics import Code, Collector, Diagnostic, fault
from dslpop.model.expressions import algebra
from dslpop.model.expressions.history import Series


def with_files(spec: s.Spec, folder: Folder | None, errors: Collector) -> s.Spec:
    """The spec with the text of each file that it names. They are read once, so that a model can travel."""
    named: dict[str, tuple[s.Text, list[str]]] = {}
    own = {node.name for node in spec.statements if isinstance(node, s.Term)}
    for call in (node for statement in spec.statements for node in s.walk(statement) if isinstance(node, s.Call)):
        if call.function in {"table", "interpolate"} - own:
            given = dict(zip(("file", "column"), call.arguments, strict=False))
            given |= {node.name: node.value for node in call.arguments if isinstance(node, s.Named)}
            if isinstance(file := given.get("file"), s.Text) and file.value not in spec.files:
                column = [node.value for node in [given.get("column")] if isinstance(node, s.Text)]
                named.setdefault(file.value, (file, []))[1].extend(column)
    found, outside, guesses = dict(spec.files), list(spec.outside), list(spec.guesses)
    for file, columns in named.values():
        with errors:
            path, is_outside = _located(file, folder)
            found[file.value], notes = _read(file, path, columns)
            outside += [file.value] * is_outside
            guesses += [guess(file, note) for note in notes]
    return replace(spec, files=found, outside=tuple(outside), guesses=tuple(guesses))


def guess(file: s.Node, note: str) -> Diagnostic:
    return Diagnostic(Code.GUESSED, note[0].lower() + note[1:].removesuffix("."), file.span)


def _located(name: s.Text, folder: Folder | None) -> tuple[Path, bool]:
    """And whether it lies outside the folder, once links are followed."""
    if folder is None:
        hint = "load the spec from a file, or say where its files are: loads(text, folder=...)"
        raise fault(Code.UNREADABLE, "a spec given as text reads no files", name.span, hint)
    path = folder.path / PureWindowsPath(name.value).as_posix()
    try:
        # A path that plainly leaves the folder is not even looked up, as it may be one on a network.
        is_outside = not Path(os.path.abspath(path)).is_relative_to(os.path.abspath(folder.path))
        is_outside = is_outside or not path.resolve().is_relative_to(folder.path.resolve())
    except (OSError, ValueError, RuntimeError) as error:
        raise fault(Code.UNREADABLE, f"`{name.value}` cannot be read: {error}", name.span) from None
    if is_outside and not folder.may_leave:
        message = f"`{name.value}` lies outside the spec's folder, and such files are not allowed here"
        raise fault(Code.UNREADABLE, message, name.span, "put it beside the spec")
    return path, is_outside


def _read(name: s.Text, path: Path, columns: Sequence[str]) -> tuple[str, Sequence[str]]:
    from dslpop.data.sources import text_of

    try:
        if not path.is_file():
            raise fault(
                Code.UNREADABLE, f"there is no file `{name.value}`", name.span, "paths are relative to the spec"
            )
        if path.stat().st_size > limits.TABLE_BYTES:
            raise fault(Code.LIMIT, f"this file is larger than the limit of {limits.TABLE_BYTES:,} bytes", name.span)
        return text_of(path.read_bytes(), name.value, columns)
    except (OSError, ValueError) as error:
        reason = (
            "it is not text; save it as CSV" if isinstance(error, UnicodeError) else getattr(error, "strerror", error)
        )
        raise fault(Code.UNREADABLE, f"`{name.value}` cannot be read: {reason}", name.span) from None


def _column(table: Table, name: str) -> int:
    """As in a fit, a unit after the name does not matter."""
    alike = [j for j, heading in enumerate(table.names) if stem(heading) == stem(name)]
    return alike[0] if len(alike) == 1 and stem(name) == name.casefold() else table.find(name)


def series(file: str, text: str, column: str, stepwise: bool = False) -> tuple[Series, list[str]]:
    """Missing values are left out, and rows may come in any order. With it comes what was guessed."""
    table = shapes.upright(read_table(text, file, [column]), [column], "keep one of them, or head it `value`")
    own = _column(table, column)
    clock = time_columns.find(table, [own], "call the column of times `t`", or_first=True)
    unsure = shapes.doubt(table, column, own, [own, *clock.columns])
    if unsure and table.names[own] != column:
        raise table.error(unsure[1], column=own, hint=f'name "{unsure[0]}" or "{table.names[own]}"')
    values = [None if value is None else float(value) for value in table.numbers(own)]
    codes = cells.missing_codes([value for value in values if value is not None], may_be_negative=True)
    points: dict[float, float] = {}
    for (line, _), time, value in zip(table.rows, clock.values, values, strict=True):
        if value is None or value in codes:
            continue
        if time is None:
            raise table.error("the time is missing", line, clock.columns[0])
        if points.setdefault(time, value) != value:
            raise table.error(f"there is already another value for the time {time:g}", line, own)
    if len(points) < 2:
        raise table.error("a series needs values at two times at least", column=own)
    notes = [*table.notes, clock.note, *(f"The value {code:g} is taken for a missing one; write NA." for code in codes)]
    notes += [f"Column `{column}`: {unsure[1]}."] if unsure else []
    return Series(file, column, sorted(points), [points[time] for time in sorted(points)], stepwise), list(
        filter(None, notes)
    )


def _without_row_names(table: Table, sizes: Sequence[int]) -> Table:
    """R and pandas number the rows, and pandas the columns, unless they are told not to."""
    rows, names = table.rows, table.names
    first = rows[0][1]
    is_numbered = len(first) > 1 and first[1:] in [[str(k + j) for j in range(len(first) - 1)] for k in (0, 1)]
    is_one_more = (len(rows), len(first)) == (sizes[0] + 1, prod(sizes[1:]) + 1)
    # Labels that are numbers, around an empty corner.
    has_corner = len(rows) > 1 and not any(names) and not is_value(first[0])
    if has_corner and ((is_one_more and (len(sizes) == 2 or is_numbered)) or (is_numbered and not first[0])):
        rows, names = rows[1:], ["", *first[1:]]
    table = replace(table, names=names, rows=rows)
    is_spare = len(names) == prod(sizes[1:]) + 1 and len(rows) == sizes[0]
    if len(names) > 1 and any(names) and table.has_values(0):
        is_label = timely(names[0]) is Timely.NEVER or names[0] in ("X", "...1") or is_spare
        if (is_label and table.counts_rows(0)) or (is_spare and not names[0]):
            return replace(table, rows=[(line, [f"#{row[0]}", *row[1:]]) for line, row in rows])
    return table


def matrix(file: str, text: str, sizes: Sequence[int], column: str | None = None) -> list[Expr]:
    return list(map(algebra.rational, numbers(file, text, sizes, column)))


def numbers(file: str, text: str, sizes: Sequence[int], column: str | None = None) -> list[Fraction]:
    """By rows. Headings and a column of labels are left out."""
    table = read_table(text, file, [column] if column else ())
    table = table if column else _without_row_names(table, sizes)
    columns = [j for j in range(len(table.names)) if any(is_value(row[j]) for _, row in table.rows)]
    columns = [_column(table, column)] if column else columns
    # Columns that are named like the rows go in the order of the rows.
    headed = {table.names[j]: j for j in columns}
    for j in set(range(len(table.names))).difference(columns):
        labels = [cell.removeprefix("#") for cell in table.texts(j)]
        if len(sizes) == 2 and len(headed) == len(columns) and sorted(labels) == sorted(headed):
            columns = [headed[label] for label in labels]
    shape = len(table.rows), len(columns)
    if shape not in ([(sizes[0], 1), (1, sizes[0])] if len(sizes) == 1 else [tuple(sizes)]):
        hint = 'name one column, as in table("file.csv", "column")' if len(sizes) == 1 and shape[0] == sizes[0] else ""
        raise table.error(
            f"it has {shape[0]} rows of {shape[1]} numbers, but {' by '.join(map(str, sizes))} are needed", hint=hint
        )
    values: list[Fraction] = []
    for (line, _), row in zip(table.rows, zip(*map(table.numbers, columns), strict=True), strict=True):
        if None in row:
            raise table.error("a value is missing", line, columns[row.index(None)])
        values += row
    return values
