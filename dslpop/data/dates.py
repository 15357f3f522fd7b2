"""Dates as people write them in tables."""

import re
from collections.abc import Iterable
from datetime import UTC, datetime

from dslpop.data.cells import PLAIN, Ambiguous

NUMERIC_DATE = re.compile(
    r"([0-9]{1,4})([./-])([0-9]{1,2})\2([0-9]{1,4})(?:[ T]([0-9]{1,2}):([0-9]{2})(?::([0-9]{2}))?)?"
)
_WORDY_DATES = ("%d %b %Y", "%d %B %Y", "%d-%b-%Y", "%b %d, %Y", "%B %d, %Y", "%b %Y", "%B %Y", "%Y-%m")


def date(cell: str, day_first: bool) -> datetime | None:
    if match := NUMERIC_DATE.fullmatch(cell):
        a, b, c, hour, minute, second = (int(part or 0) for part in match.group(1, 3, 4, 5, 6, 7))
        year, month, day = (a, b, c) if len(match[1]) == 4 else (c, b, a) if day_first else (c, a, b)
        try:
            return datetime(year, month, day, hour, minute, second) if 4 in (len(match[1]), len(match[4])) else None
        except ValueError:
            return None
    for form in _WORDY_DATES if len(cell) > 6 and not PLAIN.fullmatch(cell) else ():
        try:
            return datetime.strptime(cell, form)
        except ValueError:
            continue
    try:
        found = datetime.fromisoformat(cell) if "-" in cell[1:5] else None
    except ValueError:
        return None
    return found.astimezone(UTC).replace(tzinfo=None) if found and found.tzinfo else found


def day_comes_first(cells: Iterable[str]) -> bool:
    """From the dates that can be read in one way only. Dates with dots have the day first."""
    readings = [(cell, date(cell, True), date(cell, False)) for cell in cells]
    sure = {first is not None: cell for cell, first, second in readings if (first is None) != (second is None)}
    differing = [cell for cell, first, second in readings if first != second and "." not in cell]
    if len(sure) == 2 or (differing and not sure):
        cell = sure[False] if sure else differing[0]
        raise Ambiguous(
            cell, f"in `{cell}` it is not clear whether the day or the month comes first", "write dates as 2024-02-01"
        )
    return next(iter(sure), True)
