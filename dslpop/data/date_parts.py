"""Times that are spread over several columns, such as a year and a month."""

import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from typing import Any

from dslpop.data import cells, dates, headings
from dslpop.data.tables import Table
from dslpop.data.times import (
    YEAR,
    Moments,
    Times,
    check_no_new_round,
    filled_cells,
    in_days,
    is_dated,
    moments_in,
    of_day,
    of_week,
)


def from_parts(table: Table, named: Sequence[int], order: str | None) -> Times | None:
    """A date from several columns, such as a year and a month, or a date and a time of day."""
    parts: dict[str | None, int] = {}
    for j in named:
        filled = filled_cells(table, j)
        is_clock = filled and all(dates.clock(cell) is not None for cell in filled)
        is_date = not is_clock and is_dated(table, j) and not all(map(dates.winter, filled))
        part = "clock" if is_clock else "date" if is_date else headings.part_of_date(table.names[j])
        if headings.is_length(table.names[j]) and not is_clock:
            continue
        if part == "year" and "year" in parts and not table.has_values(j):
            raise table.error("seasons of a year have no dates", column=j, hint="write dates, or years such as 2001.25")
        if parts.setdefault(part, j) != j or part in ("time", None):
            return None
    if len(parts) < 2:
        return None
    note = f"{' and '.join(f'`{table.heading(j)}`' for j in parts.values())} are put together, so rates are per day."
    if parts.keys() == {"day", "clock"} or parts.keys() == {"day", "hour"}:
        hour_at = parts.get("clock", parts.get("hour", 0))
        pairs = list(zip(table.numbers(parts["day"]), _hours(table, hour_at, "clock" in parts), strict=True))
        days = [None if day is None or hour is None else float(day + hour / 24) for day, hour in pairs]
        return (
            Times(days, tuple(parts.values()), note=note) if all(0 <= (hour or 0) <= 24 for _, hour in pairs) else None
        )
    if parts.keys() == {"month", "day"}:
        return replace(_within_a_year(table, parts), note=note)
    if (moments := _days_from(table, parts, order)) is None:
        return None
    used = [j for part, j in parts.items() if "date" not in parts or part in ("date", "clock", "hour")]
    if (own := parts.get("clock", parts.get("hour"))) is not None:
        hours = _hours(table, own, "clock" in parts)
        if any(hour and not 0 <= hour <= 24 for hour in hours):
            return None
        moments = [
            None
            if day is None or hour is None
            else datetime.combine(day, datetime.min.time()) + timedelta(hours=float(hour))
            for day, hour in zip(moments, hours, strict=True)
        ]
    return replace(in_days(moments, tuple(used)), note=note * (len(used) > 1))


def _hours(table: Table, column: int, is_clock: bool) -> list[Any]:
    return list(map(dates.clock, table.texts(column))) if is_clock else table.numbers(column)


def _within_a_year(table: Table, parts: dict[str | None, int]) -> Times:
    """The year matters only if February ends between two of the days."""
    spans = []
    for year in ("2001", "2004"):
        whole = replace(table, names=[*table.names, "year"], rows=[(line, [*row, year]) for line, row in table.rows])
        spans.append(in_days(_days_from(whole, parts | {"year": len(table.names)}, None) or (), ()).values)
    if spans[0] != spans[1]:
        raise table.error("the length of February is not known", hint="add a column of years")
    check_no_new_round(table, parts["month"], spans[0], "add a column of years")
    return Times(spans[0], tuple(parts.values()))


def _days_from(table: Table, parts: dict[str | None, int], order: str | None) -> Moments | None:
    if "date" in parts:
        moments = moments_in(table, parts["date"], order)
        if moments and "day" in parts:  # of the month, or else a time of its own
            pairs = zip(moments, table.numbers(parts["day"]), strict=True)
            return moments if all(not one or day in (one.day, None) for one, day in pairs) else None
        return moments
    years = filled_cells(table, parts["year"]) if "year" in parts else []
    finer = [part for part in ("month", "day of year", "day", "week", "quarter") if part in parts]
    if not (years and finer and all(re.fullmatch(YEAR + r"(\.0)?", cell) for cell in years)):
        return None
    # Within one year, a day or a week is the time as it stands.
    if (
        len(set(years)) == 1
        and len(finer) == 1
        and finer not in (["month"], ["quarter"])
        and not {"clock", "hour"} & parts.keys()
    ):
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
    year, *_ = numbers = [dates.month(cell) or float(cell.lstrip("Qq")) for cell in own.values()]
    if list(own) == ["year", "quarter"]:
        return datetime(int(year), 3 * int(numbers[1]) - 2, 1)
    if "month" in own:
        return datetime(int(year), int(numbers[1]), int(float(own.get("day", 1))))
    return of_week(int(year), int(numbers[1])) if list(own)[1] == "week" else of_day(int(year), numbers[1])
