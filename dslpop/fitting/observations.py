"""A table's columns, matched with what a model computes."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

import numpy as np

from dslpop.data import dates
from dslpop.data.sources import table_from
from dslpop.data.tables import Table, folded
from dslpop.engine.results import elements
from dslpop.language.diagnostics import bad_request, choices
from dslpop.model.model import Model
from dslpop.numerics.arrays import Array
from dslpop.plain_data import NOT_REPORTED

_UNIT = re.compile(r"\s*(\(.*\)|\s\[.*\])$")


@dataclass(frozen=True, eq=False)
class Observations:
    """`columns` gives the heading for each name of the model. `values` is by name and time, and nan where missing."""

    source: str
    time_column: str
    first_date: str | None
    start: float
    columns: Mapping[str, str]
    ignored: tuple[str, ...]
    count: int
    missing: int
    t: Array = field(repr=False, metadata=NOT_REPORTED)
    values: Array = field(repr=False, metadata=NOT_REPORTED)

    def first(self, name: str) -> float | None:
        """The earliest observation of a name."""
        if name not in self.columns:
            return None
        row = self.values[list(self.columns).index(name)]
        return float(row[~np.isnan(row)][0])


def observe(
    model: Model, data: Any, columns: Mapping[str, str], time_column: str | None, start: Any, positive: bool
) -> Observations:
    observable = [name for name in elements(model, [*model.states, *model.system.lets]) if name in model.system.outputs]
    if not isinstance(columns, Mapping):
        raise bad_request("`columns` gives a heading for each name", 'as in {"x": "prey"}')
    given = [str(text) for text in (*columns, *columns.values(), time_column) if text]
    table = table_from(data, [*observable, *given])
    clock = None if time_column is None else table.find(str(time_column))
    matched = _matched(model, table, observable, columns, clock)
    if clock is None:
        unnamed = [j for j, name in enumerate(table.names) if not name]  # such as the numbers of rows
        taken = {*matched.values(), *unnamed}
        clock = table.time_column(taken if len(taken) < len(table.names) else matched.values())
    times, first_date = table.times(clock)
    t = np.array(times, float)
    numbers = {name: np.array(table.numbers(j), float) for name, j in matched.items()}
    if not (matched := {name: j for name, j in matched.items() if not np.isnan(numbers[name]).all()}):
        raise table.error("the columns that match the model are empty")
    values = np.array([numbers[name] for name in matched])
    used = ~np.isnan(values).all(axis=0)
    if (untimed := used & np.isnan(t)).any():
        raise table.error("the time is missing", table.rows[untimed.argmax()][0], clock)
    if positive and (values <= 0).any():
        row, k = np.argwhere(values.T <= 0)[0]
        message = f"lognormal errors need values above zero, but this is {values[k, row]:g}"
        hint = "use --error normal, or write NA or the limit of detection in its place"
        raise table.error(message, table.rows[row][0], list(matched.values())[k], hint)
    if np.nanmax(np.abs(values)) > 1e100:
        raise table.error("values beyond 1e100 cannot be fitted", hint="choose larger units")
    origin = float(np.nanmin(t)) if start is None else _start(start, first_date)
    # Ties are broken by the values, so that the order of the rows has no effect at all.
    order = np.flatnonzero(used)[np.lexsort((*values[:, used], t[used]))]
    t, values = t[order], values[:, order]
    if origin > t[0]:
        raise bad_request(f"the model cannot start at {origin:g}, after the first observation at {t[0]:g}")
    if not 0 < t[-1] - origin < math.inf:
        raise table.error("a fit needs observations at some time after the start", column=clock)
    headings = [name or f"column {j + 1}" for j, name in enumerate(table.names)]
    ignored = tuple(name for j, name in enumerate(headings) if j != clock and j not in matched.values())
    count, named = int(np.isfinite(values).sum()), {name: headings[j] for name, j in matched.items()}
    missing = len(table.rows) * len(matched) - count
    return Observations(table.file, headings[clock], first_date, origin, named, ignored, count, missing, t, values)


def _start(start: Any, first_date: str | None) -> float:
    if first_date and (date := dates.date(str(start), True)) and re.match(r"\d{4}-", str(start)):
        return (date - datetime.fromisoformat(first_date)).total_seconds() / 86400
    try:
        if math.isfinite(float(start)):
            return float(start)
    except (TypeError, ValueError):
        pass
    or_date = " or a date such as 2024-02-01" if first_date else ""
    raise bad_request(f"the start must be a number{or_date}, not `{start}`")


def _matched(
    model: Model, table: Table, observable: list[str], columns: Mapping[str, str], clock: int | None
) -> dict[str, int]:
    """The column of each name: as told, then by its own spelling, then regardless of case, then of a unit."""
    outputs, found = model.system.outputs, {}
    for name, heading in ((str(name), str(heading)) for name, heading in columns.items()):
        if name not in outputs and heading in outputs:
            name, heading = heading, name
        if name not in outputs:
            raise bad_request(f"there is no state, let or flow `{name}`", choices(name, observable, "names"))
        found[name] = table.find(heading)
    if len({clock, *found.values()}) <= len(found):
        raise bad_request("one column is given for two things")
    for key in (str, folded, lambda text: folded(_UNIT.sub("", text))):
        left = [j for j, name in enumerate(table.names) if j != clock and j not in found.values() and name != "t"]
        names: dict[str, list[str]] = {}
        for name in observable if left else ():
            if name not in found:
                names.setdefault(key(name), []).append(name)
        for j in left:
            if fitting := names.get(key(table.names[j])):
                hint = f"say which, as in --map {fitting[0]}=HEADING, or rename a column"
                if len(fitting) > 1:
                    raise table.error(f"it could be `{fitting[0]}` or `{fitting[1]}`", column=j, hint=hint)
                if found.setdefault(fitting[0], j) != j:
                    raise table.error(f"two columns could be `{fitting[0]}`", hint=hint)
    if not found:
        headings = ", ".join(f"`{name[:40]}`" for name in table.names[:8] if name)
        problem = f"none of the columns {headings} is" if headings else "no heading names"
        hint = f"head a column `{observable[0]}`, or say which it is with --map {observable[0]}=HEADING"
        raise table.error(f"{problem} a state or let of the model", hint=hint)
    return {name: found[name] for name in outputs if name in found}
