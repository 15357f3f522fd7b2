"""Dates and times of day as people write them in tables. No reading depends on the machine's language."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

from dslpop.data.cells import PLAIN, Ambiguous

ORDERS = ("day-first", "month-first")
_MONTHS: tuple[str, ...] = ("january", "february", "march", "april", "may", "june")
_MONTHS += ("july", "august", "september", "october", "november", "december")
_CLOCK = r"([0-9]{1,3})(?::([0-5][0-9])(?::([0-5][0-9](?:\.[0-9]+)?))?|(?=\s*[ap]\.?m))\s*(?:([ap])\.?m\.?)?"
_WITH_CLOCK = re.compile(rf"(.+?)(?:,?\s+(?:at )?|t){_CLOCK}")
_NUMERIC = re.compile(r"([0-9]{1,4})([./-]) ?([0-9]{1,2})\2 ?([0-9]{1,4})")
_YEAR_MONTH = re.compile(r"([12][0-9]{3})[-/]([0-9]{1,2})|([0-9]{1,2})[-/]([12][0-9]{3})")
_WINTER = re.compile(r"(?:winter )?([12][0-9]{3}) ?[-/–_] ?([0-9]{1,2}|[12][0-9]{3})")
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+")
_HINT = "write dates as 2024-02-01"


class Date(NamedTuple):
    """A `short` year was written with two digits, and is held as 2000 and those."""

    moment: datetime
    short: bool = False


def month(cell: str) -> int | None:
    name = cell.lower().rstrip(".")
    return next((k for k, own in enumerate(_MONTHS, 1) if len(name) > 2 and own.startswith(name)), None)


def _hours(hour: str, minute: str | None, second: str | None, half: str | None) -> float | None:
    if half and not 1 <= int(hour) <= 12:
        return None
    whole = int(hour) % 12 + 12 * (half == "p") if half else int(hour)
    return whole + int(minute or 0) / 60 + float(second or 0) / 3600


def clock(cell: str) -> float | None:
    """In hours: 14:30, 2:30 PM, or a length of time such as 36:00."""
    found = re.fullmatch(_CLOCK, cell.lower())
    return _hours(*found.groups()) if found else None


def winter(cell: str) -> int | None:
    """The year in which a season such as 2001-02 begins."""
    found = _WINTER.fullmatch(cell.lower())
    return int(found[1]) if found and (int(found[1]) + 1) % 10 ** len(found[2]) == int(found[2]) else None


@lru_cache(4096)
def date(cell: str, order: str = "dmy") -> Date | None:
    """`order` is dmy, mdy or ymd. It only matters for a date in numbers that does not begin with a whole year."""
    if not 5 < len(cell) < 48:
        return None
    text, hours = _WEEKDAY.sub("", cell.lower()), 0.0
    if timed := _WITH_CLOCK.fullmatch(text):
        if (own := _hours(*timed.groups()[1:])) is None or own > 24:
            return None
        text, hours = timed[1], own
    try:
        if fields := _fields(text, order):
            year, short = int(fields[0]), len(fields[0]) == 2
            if len(fields[0]) not in (2, 4):
                return None
            return Date(datetime(year + 2000 * short, int(fields[1]), int(fields[2])) + timedelta(hours=hours), short)
        found = datetime.fromisoformat(cell.removesuffix(" UTC")) if cell[4] == "-" else None
        return Date(found.astimezone(UTC).replace(tzinfo=None) if found.tzinfo else found) if found else None
    except (ValueError, OverflowError):
        return None


def _fields(text: str, order: str) -> tuple[str, str, str] | None:
    """The year, month and day."""
    if found := _NUMERIC.fullmatch(text):
        a, b, c = found.group(1, 3, 4)
        return (a, b, c) if len(a) == 4 or order == "ymd" else (c, b, a) if order == "dmy" else (c, a, b)
    if found := _YEAR_MONTH.fullmatch(text):
        return found[1] or found[4], found[2] or found[3], "1"
    parts = re.findall(r"[a-z]+|[0-9]+|[^-./, ]", re.sub(r"(?<=[0-9])(st|nd|rd|th)\b", "", text))
    numbers, months = (
        [part for part in parts if part.isascii() and part.isdigit()],
        list(filter(None, map(month, parts))),
    )
    if len(months) != 1 or len(numbers) != len(parts) - 1 or len(numbers) not in (1, 2):
        return None
    if len(numbers) == 1:  # 14-Jan has no year
        return (numbers[0], str(months[0]), "1") if len(numbers[0]) == 4 or month(parts[0]) else None
    year, day = numbers if len(numbers[0]) == 4 else numbers[::-1]
    return year, str(months[0]), day


def is_date(cell: str) -> bool:
    if PLAIN.fullmatch(cell):
        return False
    return bool(_NUMERIC.fullmatch(cell) or date(cell) or date(cell, "mdy") or winter(cell) or clock(cell) is not None)


def column(cells: Sequence[str], order: str | None = None) -> list[datetime | None]:
    """All in one notation, which the dates that can be read in one way only decide. None for what is no date."""
    _check_months(cells)
    _check_mixed(cells)
    chosen = {"day-first": "dmy", "month-first": "mdy"}[order] if order else _order(cells)
    found = _in_centuries([date(cell, chosen) for cell in cells])
    other = _in_centuries([date(cell, "ymd") for cell in cells])
    if not order and found != other and all(other) and all(found) and _span(other) < _span(found):
        raise Ambiguous(cells[0], f"in `{cells[0]}` it is not clear whether the year comes first or last", _HINT)
    return found


def _span(moments: Sequence[datetime | None]) -> timedelta:
    return max(filter(None, moments)) - min(filter(None, moments))


def _order(cells: Sequence[str]) -> str:
    """Dates with dots have the day first."""
    readings = [(cell, date(cell, "dmy"), date(cell, "mdy")) for cell in cells]
    sure = {first is not None: cell for cell, first, second in readings if (first is None) != (second is None)}
    differing = [cell for cell, first, second in readings if first != second and "." not in cell[:6]]
    if len(sure) == 2:
        raise Ambiguous(sure[False], f"`{sure[False]}` has the month first, but `{sure[True]}` the day", _HINT)
    if differing and not sure:
        message = f"in `{differing[0]}` it is not clear whether the day or the month comes first"
        raise Ambiguous(differing[0], message, f"{_HINT}; `fit` also takes --dates {' or --dates '.join(ORDERS)}")
    return "dmy" if next(iter(sure), True) else "mdy"


def _check_months(cells: Sequence[str]) -> None:
    """Jan-24 is a month if a number goes with several months, and a day if a month also goes with several numbers."""
    pairs = {found.groups() for cell in cells if (found := re.fullmatch(r"([A-Za-z]+)[-. /]+([0-9]{2})", cell))}
    numbers = {int(number) for _, number in pairs}
    if pairs and max(numbers) <= 31 and len(pairs) < 2 * len(numbers):
        cell = next(cell for cell in cells if cell[:1].isalpha())
        raise Ambiguous(cell, f"`{cell}` may be a day without its year, or a month of a year", _HINT)


def _check_mixed(cells: Sequence[str]) -> None:
    """A spreadsheet that expects the other order swaps day and month where it can, and keeps the rest as text."""
    taken = [cell for cell in cells if re.fullmatch(r"[0-9]{4}-[0-9]{2}-[0-9]{2}( 00:00:00)?", cell)]
    kept = [found for cell in cells if (found := _NUMERIC.fullmatch(cell)) and len(found[1]) < 4]
    if taken and kept and max(int(cell[8:10]) for cell in taken) <= 12 < min(max(int(x[1]), int(x[3])) for x in kept):
        message = f"`{kept[0][0]}` is text among dates, whose days and months the spreadsheet may have swapped"
        raise Ambiguous(kept[0][0], message, "check them against the field notes, and write them as 2024-02-01")


def _in_centuries(dates: Sequence[Date | None]) -> list[datetime | None]:
    """Years of two digits lie as close together as they can, and the last of them between 1950 and 2049."""
    years = sorted({one.moment.year % 100 for one in dates if one and one.short}) or [0]
    last, _ = max(pairwise([*years, years[0] + 100]), key=lambda pair: pair[1] - pair[0])
    newest = last + (2000 if last < 50 else 1900)

    def placed(one: Date) -> datetime | None:
        try:
            return one.moment.replace(year=newest - (last - one.moment.year) % 100) if one.short else one.moment
        except ValueError:  # 29 February 1900
            return None

    return [one and placed(one) for one in dates]
