"""What `table` and `interpolate` read."""

from collections.abc import Sequence
from dataclasses import replace
from math import prod
from pathlib import Path, PureWindowsPath

from sympy import Expr

from dslpop import files
from dslpop.data.tables import is_value, read_table
from dslpop.language import limits
from dslpop.language import syntax as s
from dslpop.language.diagnostics import Code, Collector, fault
from dslpop.model.expressions import algebra
from dslpop.model.expressions.history import Series


def with_files(spec: s.Spec, folder: Path | None, errors: Collector) -> s.Spec:
    """The spec with the text of each file that it names. They are read once, so that a model can travel."""
    found = dict(spec.files)
    own = {node.name for node in spec.statements if isinstance(node, s.Term)}
    for call in (node for statement in spec.statements for node in s.walk(statement) if isinstance(node, s.Call)):
        for argument in call.arguments if call.function in {"table", "interpolate"} - own else ():
            named = isinstance(argument, s.Named) and argument.name == "file"
            node = argument.value if isinstance(argument, s.Named) else argument
            if (
                isinstance(node, s.Text)
                and (named or argument is call.arguments[0] is node)
                and node.value not in found
            ):
                with errors:
                    found[node.value] = _read(node, folder)
    return replace(spec, files=found)


def _read(name: s.Text, folder: Path | None) -> str:
    if folder is None:
        hint = "load the spec from a file, or say where its files are: loads(text, folder=...)"
        raise fault(Code.UNREADABLE, "a spec given as text reads no files", name.span, hint)
    path = folder / PureWindowsPath(name.value).as_posix()
    try:
        if not path.is_file():
            raise fault(
                Code.UNREADABLE, f"there is no file `{name.value}`", name.span, "paths are relative to the spec"
            )
        if path.stat().st_size > limits.TABLE_BYTES:
            raise fault(Code.LIMIT, f"this file is larger than the limit of {limits.TABLE_BYTES:,} bytes", name.span)
        return files.decode(path.read_bytes())
    except (OSError, ValueError) as error:
        reason = (
            "it is not text; save it as CSV" if isinstance(error, UnicodeError) else getattr(error, "strerror", error)
        )
        raise fault(Code.UNREADABLE, f"`{name.value}` cannot be read: {reason}", name.span) from None


def series(file: str, text: str, column: str, stepwise: bool = False) -> Series:
    """Missing values are left out, and rows may come in any order."""
    table = read_table(text, file, [column])
    own = table.find(column)
    clock = table.time_column([own])
    points: dict[float, float] = {}
    for (line, _), time, value in zip(table.rows, table.times(clock)[0], table.numbers(own), strict=True):
        if value is not None and time is None:
            raise table.error("the time is missing", line, clock)
        if value is not None and time is not None and points.setdefault(time, float(value)) != float(value):
            raise table.error(f"there is already another value for the time {time:g}", line, own)
    if len(points) < 2:
        raise table.error("a series needs values at two times at least", column=own)
    times = sorted(points)
    return Series(file, column, times, [points[time] for time in times], stepwise)


def matrix(file: str, text: str, sizes: Sequence[int], column: str | None = None) -> list[Expr]:
    """By rows. Headings and a column of labels are left out."""
    table = read_table(text, file, [column] if column else ())
    columns = [j for j in range(len(table.names)) if any(is_value(row[j]) for _, row in table.rows)]
    columns = [table.find(column)] if column else columns
    # Labels that are numbers, around an empty corner.
    if (
        not column
        and len(sizes) == 2
        and (len(table.rows), len(columns)) == (sizes[0] + 1, sizes[1] + 1)
        and not is_value(table.rows[0][1][0])
    ):
        table, columns = replace(table, rows=table.rows[1:]), columns[1:]
    elif not column and len(columns) == prod(sizes[1:]) + 1 and any(table.names) and not table.names[columns[0]]:
        columns = columns[1:]
    elif not column and len(sizes) == 1 and [row for _, row in table.rows[:1]] == [["", "0"]]:  # as pandas writes one
        table, columns = replace(table, rows=table.rows[1:]), columns[1:]
    # Columns that are named like the rows go in the order of the rows.
    headed = {table.names[j]: j for j in columns}
    for j in set(range(len(table.names))).difference(columns):
        labels = [row[j] for _, row in table.rows]
        if len(sizes) == 2 and len(headed) == len(columns) and sorted(labels) == sorted(headed):
            columns = [headed[label] for label in labels]
    shape = len(table.rows), len(columns)
    if shape not in ([(sizes[0], 1), (1, sizes[0])] if len(sizes) == 1 else [tuple(sizes)]):
        hint = 'name one column, as in table("file.csv", "column")' if len(sizes) == 1 and shape[0] == sizes[0] else ""
        raise table.error(
            f"it has {shape[0]} rows of {shape[1]} numbers, but {' by '.join(map(str, sizes))} are needed", hint=hint
        )
    values: list[Expr] = []
    for (line, _), row in zip(table.rows, zip(*map(table.numbers, columns), strict=True), strict=True):
        if None in row:
            raise table.error("a value is missing", line, columns[row.index(None)])
        values += map(algebra.rational, row)
    return values
