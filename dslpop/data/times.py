"""A table's times: what one column says."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from itertools import pairwise

from dslpop.data import cells, dates, headings
from dslpop.data.tables import SNIFFED, Table

_EXCEL_ZERO, _EXCEL_DAYS = datetime(1899, 12, 30), (10_000, 80_000)  # 1927 to 2119
_YEARLY = ("month", "week", "day of year")
_PREFIXED, _PREFIXES = re.compile(r"([A-Za-z]+)[ _]?([0-9.]+)"), {*headings.TIME_WORDS, "d"}
Moments = Sequence[datetime | None]


@dataclass(frozen=True)
class Times:
    """Numbers are as written. Dates are days from `first_date`, and times of day are counted from the first."""

    values: list[float | None]
    columns: tuple[int, ...]
    first_date: str | None = None
    note: str = ""


def filled_cells(table: Table, column: int) -> list[str]:
    return [cell for cell in table.texts(column) if not cells.is_missing(cell)]


def is_dated(table: Table, column: int) -> bool:
    some = filled_cells(table, column)[:SNIFFED]
    return 2 * sum(dates.is_date(cell) for cell in some) > len(some)


def read(table: Table, column: int, order: str | None = None) -> Times:
    filled, heading = filled_cells(table, column), table.names[column]
    if len(set(filled)) > 1 and all(map(dates.winter, filled)):
        years: list[float | None] = list(map(dates.winter, table.texts(column)))
        return Times(years, (column,), note=f"A season such as `{filled[0]}` is taken for the year in which it begins.")
    part = headings.part_of_date(heading)
    are_digits = part in ("time", "hour") and all(re.fullmatch("[012][0-9][0-5][0-9]", cell) for cell in filled)
    if are_digits and min(filled, default="1") < "1" and "0100" < max(filled) <= "2400":
        return _clock_times(_rewritten(table, column, lambda cell: f"{cell[:2]}:{cell[2:]}"), column)
    if filled and all((word := _PREFIXED.fullmatch(cell)) and word[1].lower() in _PREFIXES for cell in filled):
        return read(_rewritten(table, column, lambda cell: _PREFIXED.sub(r"\2", cell)), column)
    if filled and all(dates.clock(cell) is not None for cell in filled):
        return _clock_times(table, column)
    if (moments := moments_in(table, column, order)) is not None:
        return in_days(moments, (column,))
    values = [None if value is None else float(value) for value in table.numbers(column)]
    known = [value for value in values if value is not None]
    for code in cells.missing_codes(known, may_be_negative=True, beyond=3) if len(set(known)) > 2 else ():
        if code < 0 or (part == "year" and code > 9000):
            line = table.rows[values.index(code)][0]
            raise table.error(f"{code:.10g} looks like a code for a missing time", line, column, "remove the row")
    # Years of two digits, and days of a month or a year.
    is_short = bool(known) and known[0] >= 20 and max(known) <= {"year": 99, "day": 366}.get(part or "", 0)
    if part in _YEARLY or (is_short and not headings.is_length(heading)):
        check_no_new_round(table, column, values, "write whole years or dates, or add a column of years")
    return Times(values, (column,))


def _rewritten(table: Table, column: int, change: Callable[[str], str]) -> Table:
    def own(row: list[str]) -> list[str]:
        return row if cells.is_missing(row[column]) else [*row[:column], change(row[column]), *row[column + 1 :]]

    return replace(table, rows=[(line, own(row)) for line, row in table.rows])


def moments_in(table: Table, column: int, order: str | None) -> Moments | None:
    """None if the column holds plain numbers."""
    filled, part = filled_cells(table, column), headings.part_of_date(table.names[column])
    if any(map(dates.is_date, filled[:SNIFFED])):
        if (
            part == "year"
            and (odd := [cell for cell in filled if not dates.winter(cell)])
            and len(odd) < len(filled) / 2
        ):
            raise table.ambiguous(cells.Ambiguous(odd[0], f"`{odd[0][:40]}` is no season", "write one as 2001-02"))
        try:
            found = dict(zip(filled, dates.column(filled, order), strict=True))
        except cells.Ambiguous as problem:
            raise table.ambiguous(problem) from None
        return _converted(table, column, found.get)
    if not filled or table.names[column] == "t":
        return None
    for pattern, parts, convert in _NUMBERED:
        if (parts is None or part in parts) and all(re.fullmatch(pattern, cell) for cell in filled):
            return _converted(table, column, convert)
    if part == "date" and all(re.fullmatch(r"[0-3]?[0-9]\.(0[1-9]|1[012])\.?", cell) for cell in filled):
        raise table.ambiguous(cells.Ambiguous(filled[0], f"`{filled[0]}` has no year", "write dates as 2024-02-01"))
    if part == "date":
        values = [float(value) for value in table.numbers(column) if value is not None]
        if _EXCEL_DAYS[0] < min(values) and max(values) < _EXCEL_DAYS[1]:
            return [None if x is None else _EXCEL_ZERO + timedelta(float(x)) for x in table.numbers(column)]
        if max(values) >= _EXCEL_DAYS[0] and max(values) < 1e8:
            message = f"`{filled[0]}` is no date in a known notation"
            raise table.ambiguous(cells.Ambiguous(filled[0], message, "write dates as 2024-02-01"))
    return None


def _compact(cell: str) -> datetime:
    digits = cell.removesuffix(".0")
    return datetime.fromisoformat(f"{digits[:8]}T{digits[8:] or '00'}")


# Dates that look like numbers: their pattern, the headings under which they are dates, and how they are read.
YEAR = "(?:1[6-9]|2[01])[0-9]{2}"
_NUMBERED: list[tuple[str, tuple[str, ...] | None, Callable[[str], datetime]]] = [
    (YEAR + r"[01][0-9][0-3][0-9](?:\.0|(?:[0-9]{2}){2,3})?", None, _compact),
    (YEAR + "[0-5][0-9]", ("week",), lambda cell: of_week(int(cell[:4]), int(cell[4:]))),
    (YEAR + "[01][0-9]", ("date", "month", "year", "time", ""), lambda cell: _compact(cell + "01")),
    (YEAR + "[0-3][0-9]{2}", ("date", "day of year"), lambda cell: of_day(int(cell[:4]), int(cell[4:]))),
]


def of_week(year: int, week: int) -> datetime:
    if not 0 <= week <= 53:
        raise ValueError
    return datetime.fromisocalendar(year, 1, 1) + timedelta(weeks=week - 1)


def of_day(year: int, day: float) -> datetime:
    if not 0 <= day < 367:
        raise ValueError
    return datetime(year, 1, 1) + timedelta(day - 1)


def _converted(table: Table, column: int, convert: Callable[[str], datetime | None]) -> Moments:
    found: list[datetime | None] = []
    for line, row in table.rows:
        found.append(None)
        with suppress(ValueError):
            found[-1] = convert(row[column])
        if found[-1] is None and not cells.is_missing(row[column]):
            raise table.error(f"`{row[column][:40]}` is not a date", line, column, "write dates as 2024-02-01")
    return found


def in_days(moments: Moments, columns: tuple[int, ...]) -> Times:
    first = min(filter(None, moments), default=_EXCEL_ZERO)
    days = [(moment - first).total_seconds() / 86400 if moment else None for moment in moments]
    return Times(days, columns, first.isoformat(" ", "seconds").removesuffix(" 00:00:00"))


def _clock_times(table: Table, column: int) -> Times:
    values = list(map(dates.clock, table.texts(column)))
    check_no_new_round(table, column, values, "add a column of dates, or write the hours past 24, as in 25:30")
    first, cell = min(
        (value, cell) for value, cell in zip(values, table.texts(column), strict=True) if value is not None
    )
    in_minutes = cell.count(":") == 1 and not {"min", "mins", "minutes", "ss"}.isdisjoint(
        headings.words(table.names[column])
    )
    unit = "minute" if in_minutes else "hour"
    note = f"Times are {unit}s from {cell}, so rates are per {unit}."
    return Times([None if value is None else value - first for value in values], (column,), note=note)


def check_no_new_round(table: Table, column: int, values: Sequence[float | None], hint: str) -> None:
    """Rows may be unsorted. But those that fall just once, to before the first, have passed midnight or New Year."""
    known = [(value, line) for value, (line, _) in zip(values, table.rows, strict=True) if value is not None]
    falls = [after for before, after in pairwise(known) if after[0] < before[0]]
    if len(falls) == 1 and len(known) > 2 and known[-1][0] < known[0][0]:
        raise table.error("the times begin again here", falls[0][1], column, hint)
