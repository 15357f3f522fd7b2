"""Numbers and dates as people write them in tables."""

import re
from collections.abc import Iterable
from datetime import UTC, datetime
from fractions import Fraction

MISSING = frozenset(["", "na", "n/a", "nan", "null", "none", "#n/a", "-", "--", ".", "?", "—"])
_PLAIN = re.compile(r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]{1,3})?")
_GROUPED = {mark: re.compile(rf"[+-]?[1-9][0-9]{{0,2}}(?:\{mark}[0-9]{{3}})+") for mark in ",."}
_SPACED = re.compile(r"[+-]?[0-9]{1,3}(?:[ '’\xa0\u202f\u2009][0-9]{3})+(?:[.,][0-9]+)?")
_NUMERIC_DATE = re.compile(
    r"([0-9]{1,4})([./-])([0-9]{1,2})\2([0-9]{1,4})(?:[ T]([0-9]{1,2}):([0-9]{2})(?::([0-9]{2}))?)?"
)
_WORDY_DATES = ("%d %b %Y", "%d %B %Y", "%d-%b-%Y", "%b %d, %Y", "%B %d, %Y", "%b %Y", "%B %Y", "%Y-%m")
_LONGEST = 60  # characters in a number


class Ambiguous(ValueError):
    """A cell that can be read in two ways, or cells that contradict each other."""

    def __init__(self, cell: str, message: str, hint: str) -> None:
        super().__init__(message)
        self.cell, self.hint = cell, hint


def is_missing(cell: str) -> bool:
    return cell.lower() in MISSING


def number(cell: str, decimal: str = ".") -> Fraction | None:
    """Exactly as written, or None if it is no number with this decimal mark."""
    cell = cell.replace("−", "-")
    if _SPACED.fullmatch(cell):
        cell = re.sub(r"[^0-9.,+-]", "", cell)
    grouping = "," if decimal == "." else "."
    whole, mark, rest = cell.partition(decimal)
    if _GROUPED[grouping].fullmatch(whole):
        whole = whole.replace(grouping, "")
    plain = whole + "." * bool(mark) + rest
    return (
        Fraction(plain) if grouping not in whole + rest and len(plain) <= _LONGEST and _PLAIN.fullmatch(plain) else None
    )


def is_value(cell: str) -> bool:
    """Whether it is a number or a date, in any convention."""
    return any(map(str.isdigit, cell)) and (
        bool(_PLAIN.fullmatch(cell) or _NUMERIC_DATE.fullmatch(cell))
        or any(number(cell, mark) is not None for mark in ".,")
        or date(cell, True) is not None
    )


def decimal_mark(cells: Iterable[str], delimiter: str) -> str:
    """From the cells that can be read in one way only. 1,234 alone could be either."""
    sure: dict[str, str] = {}
    doubtful: dict[str, str] = {}
    for cell in cells:
        if ("," in cell or "." in cell) and not (delimiter == "," and "," not in cell and "." in sure):
            marks = [mark for mark in ".," if number(cell, mark) is not None]
            if len(marks) == 1:
                sure.setdefault(marks[0], cell)
            elif marks:
                doubtful.setdefault("," if "," in cell else ".", cell)
    if len(sure) == 2:
        raise Ambiguous(
            sure[","],
            f"`{sure[',']}` has a decimal comma, but `{sure['.']}` a decimal point",
            "use one of them throughout",
        )
    if sure or not doubtful:
        return next(iter(sure), ".")
    usual = "," if delimiter == ";" else "."
    if list(doubtful) == [usual]:
        return usual
    cell = doubtful.get("." if usual == "," else ",", "")
    raise Ambiguous(
        cell,
        f"`{cell}` may have a decimal mark or a mark for thousands",
        "write numbers without marks for thousands, and decimals with a point",
    )


def date(cell: str, day_first: bool) -> datetime | None:
    if match := _NUMERIC_DATE.fullmatch(cell):
        a, b, c, hour, minute, second = (int(part or 0) for part in match.group(1, 3, 4, 5, 6, 7))
        year, month, day = (a, b, c) if len(match[1]) == 4 else (c, b, a) if day_first else (c, a, b)
        try:
            return datetime(year, month, day, hour, minute, second) if 4 in (len(match[1]), len(match[4])) else None
        except ValueError:
            return None
    for form in _WORDY_DATES if len(cell) > 6 and not _PLAIN.fullmatch(cell) else ():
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
