"""Which columns of a table hold its times."""

import re
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import replace

from dslpop.data import headings
from dslpop.data.date_parts import from_parts
from dslpop.data.headings import Timely
from dslpop.data.tables import Table
from dslpop.data.times import YEAR, Times, filled_cells, is_dated, read
from dslpop.language.diagnostics import SpecError


def find(table: Table, taken: Collection[int], hint: str, order: str | None = None, or_first: bool = False) -> Times:
    """Where there is one sensible reading. `or_first` accepts the first column where no heading speaks of time."""
    free = [j for j in range(len(table.names)) if j not in taken]
    rank = {j: _rank(table, j) for j in free}
    named = [j for j in free if rank[j] is Timely.SURELY]
    short = [j for j in free if j not in named and headings.part_of_date(table.names[j]) in ("month", "day")]
    if exact := [j for j in named if table.names[j] == "t"]:
        named = exact
    elif joined := from_parts(table, named + short, order):
        return joined
    named = [j for j in named if len(set(table.texts(j))) > 1] or named[:1]
    possible = [j for j in free if rank[j] and table.has_values(j)]
    for j in (j for j in named or possible[:1] if headings.runs_backwards(table.names[j])):
        if not any(cell.startswith(("-", "−")) for cell in table.texts(j)):
            raise table.error("these times seem to run backwards", column=j, hint=f"write them with a minus; or {hint}")
    if named := [j for j in named if table.has_values(j) or _reads(table, j)] or named:
        # Days or hours in no order, beside years or dates, are the effort.
        efforts = [j for j in named if headings.is_length(table.names[j]) and not _is_ordered(table, j)]
        if efforts == named and (years := [j for j in possible if _are_years(table, j)]) and not or_first:
            raise _either(table, named + years, hint)
        return _one_of(table, [j for j in named if j not in efforts] or named, hint, order, or_first)
    # One that is alone may also begin again with each run, and then has its values more than once.
    again = [j for j in possible[:1] if not possible[1:] and 2 * len(set(table.texts(j))) <= len(table.rows)]
    ordered = again or [j for j in possible if _is_ordered(table, j)]
    maybe = [j for j in possible if rank[j] is Timely.MAYBE]
    if maybe == possible[:1] != [] and (maybe in (possible, ordered[:1])):
        return _taken(table, maybe[0], order, sure=or_first or maybe == possible)
    if or_first and possible[:1] == free[:1] != [] and not maybe:
        return _taken(table, possible[0], order, sure=possible == [0])
    if len(ordered) == 1 and not (maybe and possible[0] != ordered[0]):
        return _taken(table, ordered[0], order, sure=False)
    if len(possible) == 1:
        read(table, possible[0], order)  # which may have a fault of its own to name
        raise table.error(f"`{table.heading(possible[0])}` is in no order, and may not be the time", hint=hint)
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
    if len({table.heading(j) for j in columns}) < len(columns):
        return table.error("several tables seem to stand side by side", hint="put them one below the other")
    return table.error(f"the time could be {' or '.join(f'`{table.heading(j)}`' for j in columns[:8])}", hint=hint)


def _rank(table: Table, column: int) -> Timely:
    """By its heading, and then by what it holds."""
    heading = table.names[column]
    rank = headings.timely(heading)
    # R calls its row names X, and pandas calls an index of dates nothing at all.
    if re.fullmatch(r"X(\.?[0-9]+)?|\.{3}1|V1", heading) and table.counts_rows(column):
        return Timely.NEVER
    is_label = headings.words(heading)[:1] in ([], ["index"], ["unnamed"])
    if (rank or is_label) and is_dated(table, column):
        return Timely.SURELY
    if is_label and table.has_values(column) and not table.counts_rows(column):
        # What is left of row numbers after some rows were dropped is whole and small.
        return (
            Timely.NEVER
            if all(cell.isdigit() and len(cell) < 4 for cell in filled_cells(table, column))
            else Timely.UNKNOWN
        )
    return rank


def told(table: Table, heading: str, order: str | None) -> Times:
    """One heading, or several with commas between them."""
    if "," not in heading or headings.folded(heading) in map(headings.folded, table.names):
        return read(table, table.find(heading), order)
    if found := from_parts(table, [table.find(part.strip()) for part in heading.split(",")], order):
        return found
    raise table.error(
        f"`{heading}` are not the parts of a date", hint="name one column, or those of year, month and day"
    )


def _reads(table: Table, column: int) -> bool:
    with suppress(SpecError):
        return any(value is not None for value in read(table, column).values)
    return False


def _are_years(table: Table, column: int) -> bool:
    return all(re.fullmatch(YEAR, cell) for cell in filled_cells(table, column)) and _is_ordered(table, column)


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
