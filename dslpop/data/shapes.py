"""Tables in other shapes, brought to a row for each time and a column for each name."""

import re
from collections.abc import Collection, Sequence
from dataclasses import replace

from dslpop.data import cells, dates, headings
from dslpop.data.headings import Timely, folded, stem
from dslpop.data.tables import Table, is_value

_LEAST_TIMES = 3
_REPLICATE = re.compile(r"(.+?)(?:[ _.-]*\(?(?:rep|replicate)[ _.]*(?:[0-9]{1,2}|[a-h])|[ _.-]*\(?[0-9]{1,2})\)?")
# R writes X1990 for a heading 1990, and X2024.01.30 for a date.
_TIME_HEADING = re.compile(r"([^\W\d_]*?)[ _.]?([0-9][0-9./-]*)(?: ?([^\W\d_]+))?")


def upright(table: Table, wanted: Collection[str], hint: str, values: str | None = None) -> Table:
    """`wanted` are the names that matter. `values` heads the column of counts in a table with a row for each name."""
    keys = {folded(name) for name in wanted}
    if (melted := _melted(table, keys)) is not None:
        return _widened(melted, keys, len(melted.names) - 1, hint, True)
    return _widened(table, keys, None if values is None else table.find(values), hint, False)


def mentions(table: Table, wanted: Collection[str]) -> int:
    """How many of the names stand in it, as headings or as labels of rows."""
    texts = {*table.names, *(cell for _, row in table.rows[:1000] for cell in row if cell[:1].isalpha())}
    return len({*map(stem, texts), *map(folded, texts), *map(replicated, texts)} & {folded(name) for name in wanted})


def replicated(heading: str) -> str:
    """What a heading such as `N_2`, `N rep b` or `N (3)` is a replicate of, folded. Empty for any other."""
    found = _REPLICATE.fullmatch(folded(heading))
    return found[1] if found else ""


def are_numbered(replicates: Sequence[str]) -> bool:
    """`N_5`, `N_50` and `N_95` are something else."""
    numbers = [int(found[0]) for heading in replicates if (found := re.search(r"[0-9]+(?=\)?$)", stem(heading)))]
    return max(numbers, default=0) <= len(replicates) + 2


def doubt(table: Table, name: str, column: int, used: Collection[int]) -> tuple[str, str] | None:
    """A column that may be meant instead, and why: beside a mean, `n` is how many were averaged."""
    heading = table.names[column]
    if stem(heading) not in ("n", "se", "sd"):
        return None
    others = [j for j in range(len(table.names)) if j not in used and table.has_values(j)]
    unknown = [j for j in others if headings.timely(table.names[j]) is Timely.UNKNOWN]
    rivals = [j for j in unknown if headings.is_amount(table.names[j], name)]
    if stem(heading) == "n":
        has_spread = any(headings.is_spread(table.names[j]) for j in others)
        if not heading.startswith(name):
            rivals = rivals or (unknown if has_spread or len(set(table.texts(column))) == 1 else [])
        elif not (has_spread or any("mean" in headings.words(table.names[j]) for j in rivals)):
            rivals = []
    what = "sample size" if stem(heading) == "n" else "spread"
    return (other := table.heading(rivals[0]), f"beside `{other}`, this may be a {what}") if rivals else None


def _time_in(heading: str, keys: Collection[str]) -> tuple[str, str] | None:
    """The name that it holds, if any, and the time."""
    heading = heading.rstrip("*†")
    name, _, rest = heading.rpartition("_")
    if folded(name) in keys and rest[:1].isalpha() and (own := _time_in(rest, ())):
        return name, own[1]
    if is_value(heading):
        return "", heading
    if not (found := _TIME_HEADING.fullmatch(heading)) or folded(heading) in keys:
        return None
    before, time, after = folded(found[1]), found[2], folded(found[3] or "")
    is_year = bool(re.fullmatch("[12][0-9]{3}", time)) or dates.is_date(time)
    if after and (before or after not in {*headings.TIME_WORDS, "h", "d", "min"}):
        return None
    if before in keys:
        return (found[1], time) if is_year else None
    return ("", time) if after or before in {*headings.TIME_WORDS, "d"} or (before in ("x", "y") and is_year) else None


def _melted(table: Table, keys: Collection[str]) -> Table | None:
    """One whose columns are times, with a row for each cell. The last column has the values."""
    first, names, rows = table.rows[0][1], table.names, table.rows
    # Headings that are numbers were read as the first row.
    is_labelled = len(rows) > 1 and not is_value(first[0]) and folded(first[0]) not in keys
    if is_labelled and not any(stem(name) in keys for name in names) and sum(map(bool, names)) < len(names) / 2:
        names, rows = first, rows[1:]
    found = {j: time for j, name in enumerate(names) if (time := _time_in(name, keys))}
    labels = [j for j in range(len(names)) if j not in found]
    if len(found) < _LEAST_TIMES or len(set(found.values())) < len(found):
        return None
    if any(headings.timely(names[j]) is Timely.SURELY and is_value(rows[0][1][j]) for j in labels):
        return None
    has_names = any(name for name, _ in found.values())
    long = [
        (line, [time, *(row[k] for k in labels), *[name] * has_names, row[j]])
        for line, row in rows
        for j, (name, time) in found.items()
    ]
    own = ["" if headings.timely(names[j]) is Timely.SURELY else names[j] for j in labels]
    note = f"The headings `{names[min(found)]}` to `{names[max(found)]}` are taken for times."
    return replace(table, names=["time", *own, *["name"] * has_names, "value"], rows=long, notes=(*table.notes, note))


def _widened(table: Table, keys: Collection[str], values: int | None, hint: str, always: bool) -> Table:
    """Each row stays a row, so that an error still names its line."""
    texts = [j for j in range(len(table.names)) if j != values and not table.has_values(j)]
    labels = {j: [own for own in dict.fromkeys(table.texts(j)) if not cells.is_missing(own)] for j in texts}
    known = {j: [own for own in labels[j] if {stem(own), folded(own)} & set(keys)] for j in texts}
    by = max(texts, key=lambda j: len(known[j]), default=None)
    headed = [name for name in table.names if stem(name) in keys]
    if by is None or not (known[by] or always):
        return table
    are_kinds = len(known[by]) > 1 or headings.is_kind(table.names[by])
    # Sites N and S are no names of a model that has its own columns. But `n` may head the counts of S and I.
    if values is None and headed and not (are_kinds and all(folded(name) == "n" for name in headed)):
        return table
    values = _values(table, by, hint) if values is None else values
    # `Hare` and `hare` are one.
    spelled = {folded(label): label for label in reversed(known[by] or labels[by][:8])}
    columns, kept = sorted(spelled), [j for j in range(len(table.names)) if j not in (by, values)]
    rows = [
        (line, [*(row[j] for j in kept), *(row[values] if key == own else cells.ELSEWHERE for key in columns)])
        for line, row in table.rows
        if (own := folded(row[by])) in spelled
    ]
    for line, row in table.rows:
        if cells.is_missing(row[by]) and not cells.is_missing(row[values]):
            raise table.error("the name is missing", line, by, "write it in every row")
    notes = [] if always else [f"Each row has the `{table.heading(values)}` of the name in `{table.heading(by)}`."]
    if others := [f"`{label[:30]}`" for label in labels[by] if folded(label) not in spelled]:
        notes.append(
            f"Rows of {', '.join(others[:6])}{' and others' * bool(others[6:])} match nothing, and are left out."
        )
    names = [*(table.names[j] for j in kept), *(spelled[key] for key in columns)]
    return replace(table, names=names, rows=rows, notes=(*table.notes, *notes))


def _values(table: Table, by: int, hint: str) -> int:
    possible = [
        j
        for j, name in enumerate(table.names)
        if j != by and table.has_values(j) and headings.timely(name) is Timely.UNKNOWN and not table.counts_rows(j)
    ]
    if len(possible) == 2 and not any(headings.timely(name) >= Timely.MAYBE for name in table.names):
        possible = [j for j in possible if headings.is_amount(table.names[j])] or possible  # the other is the time
    chosen = [j for j in possible if headings.is_amount(table.names[j])] if possible[1:] else possible
    chosen = chosen or [j for j in possible if table.names[j] == "N"]
    if len(chosen) != 1:
        listed = " or ".join(f"`{table.heading(j)}`" for j in (chosen or possible)[:8])
        what = f"the counts could be {listed}" if listed else "no column has their counts"
        raise table.error(f"`{table.heading(by)}` has a name for each row, but {what}", hint=hint)
    return chosen[0]
