"""A table's times: which columns hold them, and what they say."""

import re
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from itertools import pairwise

from dslpop.data import cells, dates, headings
from dslpop.data.headings import Timely
from dslpop.data.tables import SNIFFED, Table
from dslpop.language.diagnostics import SpecError

_EXCEL_ZERO, _EXCEL_DAYS = datetime(1899, 12, 30), (10_000, 80_000)  # 1927 to 2119
_YEARLY = ("month", "week", "day of year")
Moments = Sequence[datetime | None]


@dataclass(frozen=True)
class Times:
    """Numbers are as written. Dates are days from `first_date`, and times of day are counted from the first."""

    values: list[float | None]
    columns: tuple[int, ...]
    first_date: str | None = None
    note: str = ""


def find(table: Table, taken: Collection[int], hint: str, order: str | None = None, or_first: bool = False) -> Times:
    """Where there is one sensible reading. `or_first` accepts the first column where no heading speaks of time."""
    free = [j for j in range(len(table.names)) if j not in taken]
    rank = {j: _rank(table, j) for j in free}
    named = [j for j in free if rank[j] is Timely.SURELY]
    if exact := [j for j in named if table.names[j] == "t"]:
        named = exact
    elif joined := _from_parts(table, named, order):
        return joined
    named = [j for j in named if len(set(table.texts(j))) > 1] or named[:1]
    if named := [j for j in named if table.has_values(j)] or named:
        return _one_of(table, named, hint, order, or_first)
    possible = [j for j in free if rank[j] and table.has_values(j)]
    ordered = [j for j in possible if _is_ordered(table, j)] if possible[1:] else possible
    maybe = [j for j in possible if rank[j] is Timely.MAYBE]
    if maybe == possible[:1] == ordered[:1] != []:
        return _taken(table, maybe[0], order, sure=or_first or maybe == possible)
    if or_first and possible[:1] == free[:1] != [] and not maybe:
        return _taken(table, possible[0], order, sure=possible == [0])
    if len(ordered) == 1 and not (maybe and possible[0] != ordered[0]):
        return _taken(table, ordered[0], order, sure=False)
    if possible:
        raise _either(table, ordered if len(ordered) > 1 else possible, hint)
    passed = [f"`{table.heading(j)}`" for j in free if table.has_values(j)][:3]
    why = f"; {' and '.join(passed)} seem{'s' * (len(passed) == 1)} to be something else" if passed else ""
    raise table.error(f"there is no column of times{why}", hint=hint)


def _taken(table: Table, column: int, order: str | None, sure: bool) -> Times:
    found = read(table, column, order)
    return (
        found if sure else replace(found, note=f"`{table.heading(column)}` is taken for the time. {found.note}".strip())
    )


def _either(table: Table, columns: Sequence[int], hint: str) -> SpecError:
    return table.error(f"the time could be {' or '.join(f'`{table.heading(j)}`' for j in columns[:8])}", hint=hint)


def _filled(table: Table, column: int) -> list[str]:
    return [cell for cell in table.texts(column) if not cells.is_missing(cell)]


def _is_dated(table: Table, column: int) -> bool:
    some = _filled(table, column)[:SNIFFED]
    return 2 * sum(dates.is_date(cell) for cell in some) > len(some)


def _rank(table: Table, column: int) -> Timely:
    """By its heading, and then by what it holds."""
    heading = table.names[column]
    rank = headings.timely(heading)
    # R calls its row names X, and pandas calls an index of dates nothing at all.
    if re.fullmatch(r"X(\.?[0-9]+)?|\.{3}1|V1", heading) and table.counts_rows(column):
        return Timely.NEVER
    is_label = headings.words(heading)[:1] in ([], ["index"], ["unnamed"])
    if (rank or is_label) and _is_dated(table, column):
        return Timely.SURELY
    if is_label and table.has_values(column) and not table.counts_rows(column):
        # What is left of row numbers after some rows were dropped is whole and small.
        return (
            Timely.NEVER if all(cell.isdigit() and len(cell) < 4 for cell in _filled(table, column)) else Timely.UNKNOWN
        )
    return rank


def _is_ordered(table: Table, column: int) -> bool:
    try:
        values = [value for value in read(table, column).values if value is not None]
    except SpecError:
        return False
    return len(set(values)) > 1 and sorted(values) in (values, values[::-1])


def _one_of(table: Table, named: list[int], hint: str, order: str | None, or_first: bool) -> Times:
    """Several agree if they differ by a constant. A `time` may also be the same in another unit."""
    if len(named) == 1:
        return read(table, named[0], order)
    plain = [j for j in named if headings.words(table.names[j])[:1] in (["t"], ["time"])]
    if or_first and len(plain) == 1 and _is_ordered(table, plain[0]):
        return read(table, plain[0], order)
    with suppress(SpecError):
        found = sorted(
            (read(table, j, order) for j in named), key=lambda t: (t.columns[0] not in plain, bool(t.first_date))
        )
        if all(_agree(found[0], other, in_any_unit=len(plain) == 1) for other in found[1:]):
            return found[0]
    raise _either(table, named, hint)


def _agree(one: Times, other: Times, in_any_unit: bool) -> bool:
    pairs = sorted((a, b) for a, b in zip(one.values, other.values, strict=True) if a is not None and b is not None)
    if len(pairs) < 2 or pairs[0][0] == pairs[-1][0]:
        return False
    (a0, b0), (a1, b1) = pairs[0], pairs[-1]
    slope = (b1 - b0) / (a1 - a0) if in_any_unit and len(pairs) > 2 else 1
    return slope > 0 and all(abs(b - b0 - slope * (a - a0)) <= 1e-3 * abs(b1 - b0) for a, b in pairs)


def read(table: Table, column: int, order: str | None = None) -> Times:
    filled, heading = _filled(table, column), table.names[column]
    if len(set(filled)) > 1 and all(map(dates.winter, filled)):
        years: list[float | None] = list(map(dates.winter, table.texts(column)))
        return Times(years, (column,), note=f"A season such as `{filled[0]}` is taken for the year in which it begins.")
    if filled and all(dates.clock(cell) is not None for cell in filled):
        return _clock_times(table, column)
    if (moments := _moments(table, column, order)) is not None:
        return _in_days(moments, (column,))
    values = [None if value is None else float(value) for value in table.numbers(column)]
    if headings.part_of_date(heading) in _YEARLY:
        _check_no_new_round(table, column, values, "add a column of years, or write whole dates")
    return Times(values, (column,))


def _moments(table: Table, column: int, order: str | None) -> Moments | None:
    """None if the column holds plain numbers."""
    filled, part = _filled(table, column), headings.part_of_date(table.names[column])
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
_YEAR = "(?:1[6-9]|2[01])[0-9]{2}"
_NUMBERED: list[tuple[str, tuple[str, ...] | None, Callable[[str], datetime]]] = [
    (_YEAR + r"[01][0-9][0-3][0-9](?:\.0|(?:[0-9]{2}){2,3})?", None, _compact),
    (_YEAR + "[0-5][0-9]", ("week",), lambda cell: _week(int(cell[:4]), int(cell[4:]))),
    (_YEAR + "[01][0-9]", ("date", "month", "year", "time", ""), lambda cell: _compact(cell + "01")),
    (_YEAR + "[0-3][0-9]{2}", ("date", "day of year"), lambda cell: _day_of_year(int(cell[:4]), int(cell[4:]))),
]


def _week(year: int, week: int) -> datetime:
    if not 0 <= week <= 53:
        raise ValueError
    return datetime.fromisocalendar(year, 1, 1) + timedelta(weeks=week - 1)


def _day_of_year(year: int, day: float) -> datetime:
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


def _in_days(moments: Moments, columns: tuple[int, ...]) -> Times:
    first = min(filter(None, moments), default=_EXCEL_ZERO)
    days = [(moment - first).total_seconds() / 86400 if moment else None for moment in moments]
    return Times(days, columns, first.isoformat(" ", "seconds").removesuffix(" 00:00:00"))


def _clock_times(table: Table, column: int) -> Times:
    values = list(map(dates.clock, table.texts(column)))
    _check_no_new_round(table, column, values, "add a column of dates, or write the hours past 24, as in 25:30")
    first, cell = min(
        (value, cell) for value, cell in zip(values, table.texts(column), strict=True) if value is not None
    )
    in_minutes = cell.count(":") == 1 and not {"min", "mins", "minutes", "ss"}.isdisjoint(
        headings.words(table.names[column])
    )
    unit = "minute" if in_minutes else "hour"
    note = f"Times are {unit}s from {cell}, so rates are per {unit}."
    return Times([None if value is None else value - first for value in values], (column,), note=note)


def _check_no_new_round(table: Table, column: int, values: Sequence[float | None], hint: str) -> None:
    """Rows may be unsorted. But those that fall just once, to before the first, have passed midnight or New Year."""
    known = [(value, line) for value, (line, _) in zip(values, table.rows, strict=True) if value is not None]
    falls = [after for before, after in pairwise(known) if after[0] < before[0]]
    if len(falls) == 1 and len(known) > 2 and falls[0][0] < known[0][0]:
        raise table.error("the times begin again here", falls[0][1], column, hint)


def _from_parts(table: Table, named: Sequence[int], order: str | None) -> Times | None:
    """A date from several columns, such as a year and a month, or a date and a time of day."""
    parts: dict[str | None, int] = {}
    for j in named:
        filled = _filled(table, j)
        is_clock = filled and all(dates.clock(cell) is not None for cell in filled)
        is_date = not is_clock and _is_dated(table, j) and not all(map(dates.winter, filled))
        part = "clock" if is_clock else "date" if is_date else headings.part_of_date(table.names[j])
        if parts.setdefault(part, j) != j or part in ("time", None):
            return None
    if len(parts) < 2 or (moments := _days_from(table, parts, order)) is None:
        return None
    used = [j for part, j in parts.items() if "date" not in parts or part in ("date", "clock", "hour")]
    if (own := parts.get("clock", parts.get("hour"))) is not None:
        hours = list(map(dates.clock, table.texts(own))) if "clock" in parts else table.numbers(own)
        if any(hour and not 0 <= hour <= 24 for hour in hours):
            return None
        moments = [
            None
            if day is None or hour is None
            else datetime.combine(day, datetime.min.time()) + timedelta(hours=float(hour))
            for day, hour in zip(moments, hours, strict=True)
        ]
    return _in_days(moments, tuple(used))


def _days_from(table: Table, parts: dict[str | None, int], order: str | None) -> Moments | None:
    if "date" in parts:
        moments = _moments(table, parts["date"], order)
        if moments and "day" in parts:  # of the month, or else a time of its own
            pairs = zip(moments, table.numbers(parts["day"]), strict=True)
            return moments if all(not one or day in (one.day, None) for one, day in pairs) else None
        return moments
    years = _filled(table, parts["year"]) if "year" in parts else []
    finer = [part for part in ("month", "day of year", "day", "week") if part in parts]
    if not (years and finer and all(re.fullmatch(_YEAR + r"(\.0)?", cell) for cell in years)):
        return None
    # Within one year, a day or a week is the time as it stands.
    if len(set(years)) == 1 and len(finer) == 1 and finer != ["month"] and not {"clock", "hour"} & parts.keys():
        return None
    finer = finer[1:] if finer[:2] == ["month", "day of year"] else finer
    found: list[datetime | None] = []
    for line, row in table.rows:
        own = {part: row[parts[part]] for part in ("year", *finer)}
        try:
            found.append(None if any(map(cells.is_missing, own.values())) else _day_from(own))
        except (ValueError, OverflowError):
            said = ", ".join(f"{part} `{cell[:20]}`" for part, cell in own.items())
            raise table.error(
                f"{said} is not a date", line, hint="correct it, or name one column as the time"
            ) from None
    return found


def _day_from(own: dict[str, str]) -> datetime:
    year, *_ = numbers = [dates.month(cell) or float(cell) for cell in own.values()]
    if "month" in own:
        return datetime(int(year), int(numbers[1]), int(float(own.get("day", 1))))
    return _week(int(year), int(numbers[1])) if list(own)[1] == "week" else _day_of_year(int(year), numbers[1])
