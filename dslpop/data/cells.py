"""Numbers as people write them in tables."""

import re
from collections.abc import Iterable, Sequence
from fractions import Fraction

ELSEWHERE = "\0"  # in a table that was widened: the row belongs to another column
MISSING = frozenset([ELSEWHERE, "", "na", "n/a", "nan", "null", "none", "#n/a", "-", "--", ".", "?", "—"])
PLAIN = re.compile(r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]{1,3})?")
_GROUPED = {mark: re.compile(rf"[+-]?[1-9][0-9]{{0,2}}(?:\{mark}[0-9]{{3}})+") for mark in ",."}
_SPACED = re.compile(r"[+-]?[0-9]{1,3}(?:[ '’\xa0\u202f\u2009][0-9]{3})+(?:[.,][0-9]+)?")
_CODE = re.compile(r"-(1|9+(\.9+)?|8{3,}|7{3,}|32768)|9{3,}(\.9+)?")
_LONGEST = 60  # characters in a number


class Ambiguous(ValueError):
    """A cell that can be read in two ways, or cells that contradict each other."""

    def __init__(self, cell: str, message: str, hint: str) -> None:
        super().__init__(message)
        self.cell, self.hint = cell, hint


def is_missing(cell: str) -> bool:
    return cell.lower() in MISSING


def advice(cell: str) -> str:
    """For a cell that is no number. Most such cells are not missing values, and must not be made so."""
    if cell.startswith("="):
        return "open the workbook in a spreadsheet program and save it again, which stores the values"
    if cell.startswith(("<", "≤")) or cell.lower().replace(".", "") in ("nd", "bdl", "bd", "lod", "trace", "tr"):
        return "it is below a limit of detection: write 0 or half the limit. NA would hide that it was low"
    if cell.startswith((">", "≥")) or cell.endswith("+") or cell.lower() == "tntc":
        return "it is above what could be counted: write your best estimate. NA would hide that it was high"
    if cell.endswith("%") and (value := number(cell[:-1].strip().replace(",", "."))) is not None:
        return f"write {float(value / 100):g} if the model counts in shares, or {float(value):g} if in percent"
    if "±" in cell or "+/-" in cell:
        return "put the spread in a column of its own; `fit` takes it with --sd"
    if any(map(str.isdigit, cell)) and not cell.startswith("#"):
        return "write one number alone, and units or remarks in the heading or in another column"
    return "leave a missing value empty, or write NA"


def missing_codes(values: Sequence[float], may_be_negative: bool, beyond: float = 5) -> set[float]:
    """Those of the values that are codes such as -999, as the others show. 999 must be far `beyond` them."""
    codes = {value for value in set(values) if abs(value) >= 1 and _CODE.fullmatch(f"{value:.10g}")}
    others = [value for value in values if value not in codes]
    least, most = min(others, default=0), max(others, default=0)
    found = {code for code in codes if others and code > beyond * max(most, -least) > 0}
    if not may_be_negative and least >= 0:
        return found | {code for code in codes if code < 0}
    return found | {code for code in codes if code <= -99 and code < 3 * least and (-code > most or least > 0)}


def check_thousands(cells: Sequence[str]) -> None:
    """Among whole numbers in the hundreds, 1.093 is likely a thousand and more."""
    marked = [cell for cell in cells if "." in cell and not is_missing(cell)]
    if marked and all(map(_GROUPED["."].fullmatch, marked)) and len(marked[0].partition(".")[0]) < 3:
        hundreds = [cell for cell in cells if len(cell) == 3 and cell.isdigit()]
        if hundreds and not any(len(cell) > 3 and cell.isdigit() for cell in cells):
            raise Ambiguous(marked[0], f"`{marked[0]}` may have a mark for thousands", "write numbers without those")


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
    has_hundreds = False
    for cell in cells:
        has_hundreds |= len(cell) == 3 and cell.isdigit()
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
    if list(doubtful) == [usual] or (list(doubtful) == [delimiter] == [","] and has_hundreds):
        return usual
    cell = doubtful.get("." if usual == "," else ",", "")
    raise Ambiguous(
        cell,
        f"`{cell}` may have a decimal mark or a mark for thousands",
        "write numbers without marks for thousands, and decimals with a point",
    )
