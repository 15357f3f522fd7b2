"""Numbers as people write them in tables."""

import re
from collections.abc import Iterable
from fractions import Fraction

MISSING = frozenset(["", "na", "n/a", "nan", "null", "none", "#n/a", "-", "--", ".", "?", "—"])
PLAIN = re.compile(r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]{1,3})?")
_GROUPED = {mark: re.compile(rf"[+-]?[1-9][0-9]{{0,2}}(?:\{mark}[0-9]{{3}})+") for mark in ",."}
_SPACED = re.compile(r"[+-]?[0-9]{1,3}(?:[ '’\xa0\u202f\u2009][0-9]{3})+(?:[.,][0-9]+)?")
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
    plain = whole + ("." if mark else "") + rest
    return (
        Fraction(plain) if grouping not in whole + rest and len(plain) <= _LONGEST and PLAIN.fullmatch(plain) else None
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
