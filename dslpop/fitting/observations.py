"""A table's columns, matched with what a model computes."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

import numpy as np

from dslpop.data import cells, dates, headings, shapes, time_columns, times
from dslpop.data.sources import table_from
from dslpop.data.tables import Table
from dslpop.fitting import columns as matching
from dslpop.language.diagnostics import bad_request
from dslpop.model.model import Model
from dslpop.numerics.arrays import Array, Indices
from dslpop.plain_data import NOT_REPORTED

MOST_RUNS = 1000


@dataclass(frozen=True)
class Reading:
    """What the user said of the table. `fit` explains each."""

    error: str
    columns: matching.Given
    sd: matching.Given
    incidence: Sequence[str]
    time_column: str | None
    value_column: str | None
    by: str | None
    sheet: str | None
    dates: str | None
    start: Any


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
    incidence: tuple[str, ...] = ()
    sd: Mapping[str, str] = field(default_factory=dict)
    by: str | None = None
    runs: Mapping[str, float] = field(default_factory=dict)  # the start of each
    notes: tuple[str, ...] = ()  # what was guessed in reading, or looks wrong
    # Like `values`: each point's relative spread, and for an incidence the start of its interval. Then each time's run.
    spreads: Array = field(default=None, repr=False, metadata=NOT_REPORTED)  # type: ignore[arg-type]
    since: Array = field(default=None, repr=False, metadata=NOT_REPORTED)  # type: ignore[arg-type]
    run: Indices = field(default=None, repr=False, metadata=NOT_REPORTED)  # type: ignore[arg-type]

    def __setstate__(self, state: dict[str, Any]) -> None:
        """One from an earlier version lacks the later fields."""
        vars(self).update({"sd": {}, "runs": {}, "run": np.zeros(len(state["t"]), int)} | state)

    @property
    def starts(self) -> Array:
        return np.array(list(self.runs.values()) or [self.start])

    def first(self, name: str, run: int | None = None) -> float | None:
        """The earliest observation of a name's level."""
        if name not in self.columns or name in self.incidence:
            return None
        row = self.values[list(self.columns).index(name)]
        seen = row[~np.isnan(row) & (run is None or self.run == run)]
        return float(seen[0]) if len(seen) else None


def observe(model: Model, data: Any, reading: Reading) -> Observations:
    table, matched, clock, spread, by = _columns(model, data, reading)
    t = np.array(clock.values, float)
    layers = max(map(len, matched.values()))
    # By name, replicate and row.
    values = np.full((len(matched), layers, len(t)), np.nan)
    listed, spreads = np.zeros(values.shape, bool), np.ones(values.shape)
    notes = [*table.notes, clock.note]
    for k, (name, own) in enumerate(matched.items()):
        for layer, j in enumerate(own):
            values[k, layer], listed[k, layer] = table.numbers(j), [cell != cells.ELSEWHERE for cell in table.texts(j)]
            notes += _checked(
                table, j, values[k, layer], name in model.species or name in reading.incidence, reading.error
            )
        if name in spread:
            spreads[k] = _spreads(table, spread[name], ~np.isnan(values[k]).all(axis=0))
        if own[1:] and name not in reading.columns:
            notes.append(f"`{table.heading(own[0])}` to `{table.heading(own[-1])}` are taken for replicates of {name}.")
    used = ~np.isnan(values).all(axis=(0, 1))
    if (untimed := used & np.isnan(t)).any():
        raise table.error("the time is missing", table.rows[untimed.argmax()][0], clock.columns[0])
    if model.system.discrete and (between := t % 1 > 0).any():
        message = f"in discrete time the times are whole numbers, but this is {t[between][0]:.15g}"
        raise table.error(message, table.rows[between.argmax()][0], clock.columns[0], "count the time in steps")
    labels, run = _runs(table, by, used)
    starts = _starts(t, run, len(labels) or 1, reading.start, clock.first_date)
    if model.system.discrete and starts[0] % 1:
        raise bad_request(f"in discrete time the start is a whole number, and {starts[0]:.15g} is not")
    if (early := used & (t < starts[run])).any():
        raise bad_request(f"the model cannot start at {starts[0]:g}, after the first observation at {t[early].min():g}")
    since = np.full(values.shape, np.nan)
    for k, name in enumerate(matched):
        if name in reading.incidence:
            since[k] = _rows_before(t, run, listed[k, 0], starts)
            if not np.isnan(values[k][unopened := since[k] >= t]).all():
                notes.append(
                    f"The first count of {name} is left out, as its interval has no beginning; --start gives one."
                )
            values[k][unopened] = np.nan
    taken = {*clock.columns, *spread.values(), by, *(j for own in matched.values() for j in own)}
    unused = [j for j in range(len(table.names)) if j not in taken]
    notes += _on_pooling(table, [] if by is not None else unused, t, listed[:, 0].argmax(axis=0), used)
    kept = ~np.isnan(values).all(axis=(1, 2))
    if not kept.any():
        raise table.error("the columns that match the model are empty")
    empty = [j for own, is_kept in zip(matched.values(), kept, strict=True) if not is_kept for j in own]
    named = {
        name: ", ".join(map(table.heading, own)) for (name, own), k in zip(matched.items(), kept, strict=True) if k
    }
    values, spreads, since = (one[kept].reshape(len(named), -1) for one in (values, spreads, since))
    t, run, used = np.tile(t, layers), np.tile(run, layers), ~np.isnan(values).all(axis=0)
    # Ties are broken by the values, so that the order of the rows has no effect at all.
    order = np.flatnonzero(used)[np.lexsort((*values[:, used], run[used], t[used]))]
    if not 0 < (t - starts[run])[used].max() < math.inf:
        raise table.error("a fit needs observations at some time after the start", column=clock.columns[0])
    count = int(np.isfinite(values).sum())
    return Observations(
        source=table.file,
        time_column=", ".join(map(table.heading, clock.columns)),
        first_date=clock.first_date,
        start=float(starts.min()),
        columns=named,
        ignored=tuple(map(table.heading, sorted(unused + empty))),
        count=count,
        missing=int(listed[kept].sum()) - count,
        t=t[order],
        values=values[:, order],
        incidence=tuple(name for name in named if name in reading.incidence),
        sd={name: table.heading(j) for name, j in spread.items() if name in named},
        by=None if by is None else table.heading(by),
        runs=dict(zip(labels, starts.tolist(), strict=False)),
        notes=tuple(dict.fromkeys(filter(None, notes))),
        spreads=spreads[:, order],
        since=since[:, order],
        run=run[order],
    )


def _columns(
    model: Model, data: Any, reading: Reading
) -> tuple[Table, dict[str, list[int]], times.Times, dict[str, int], int | None]:
    """The table, the columns of each name, the times, each name's column of spreads, and the column of runs."""
    names = matching.observable(model, reading.incidence)
    told = [part for own in reading.columns.values() for heading in own for part in (heading, *heading.split(","))]
    wanted = [*(name for name in names if name not in reading.columns), *told]
    table = table_from(data, [*wanted, *filter(None, [reading.time_column])], reading.sheet)
    table = shapes.upright(table, wanted, "say which with --value-column HEADING", reading.value_column)
    by = None if reading.by is None else table.find(str(reading.by))
    clock = None if reading.time_column is None else time_columns.told(table, str(reading.time_column), reading.dates)
    spread = {name: table.find(own[-1]) for name, own in reading.sd.items()}
    taken = [j for j in (*(clock.columns if clock else ()), by, *set(spread.values())) if j is not None]
    matched = matching.matched(model, table, names, reading.columns, taken)
    for name in (name for name in (*reading.incidence, *spread) if name not in matched):
        raise table.error(f"no column holds `{name}`", hint=f"say which with --map {name}=HEADING")
    taken += [j for own in matched.values() for j in own]
    clock = clock or time_columns.find(table, taken, "say which with --time-column HEADING", reading.dates)
    for j in (j for j in range(len(table.names)) if j not in taken and not table.has_values(j)):
        labels = {label for label in set(table.texts(j)) if len(label) < 20}
        kinds = {"mean", "average", "estimate", "median", "value"} & set(map(headings.folded, labels))
        if kinds and (spreads := sorted(filter(headings.is_spread, labels))):
            hint = "remove those rows, or put them in a column of their own for --sd"
            raise table.error(f"the rows of `{spreads[0]}` are no counts", column=j, hint=hint)
    return table, matched, clock, spread, by


def _checked(table: Table, column: int, values: Array, is_count: bool, error: str) -> Iterator[str]:
    """Refuses what cannot be a measurement of this kind, and remarks on what hardly can."""

    def refuse(bad: Any, message: str, hint: str) -> None:
        if bad.any():
            raise table.error(message.format(f"{values[bad][0]:.10g}"), table.rows[bad.argmax()][0], column, hint)

    seen = values[~np.isnan(values)]
    codes = cells.missing_codes(seen.tolist(), may_be_negative=not is_count)
    is_code = np.isin(values, list(codes)) & np.array(["e" not in cell for cell in table.texts(column)])
    hint = "write NA, or leave the cell empty; if it is a measurement, write it with an exponent, as in 9.99e2"
    refuse(is_code, "{} looks like a code for a missing value", hint)
    refuse(np.abs(values) > 1e100, "values beyond 1e100 cannot be fitted, and this is {}", "choose larger units")
    if error == "lognormal":
        hint = "use --error normal, or for counts poisson or negbin; or write the limit of detection in its place"
        refuse(values <= 0, "lognormal errors need values above zero, but this is {}", hint)
    if error in ("poisson", "negbin"):
        hint = "fit the counts as they were made, with a `let` for the share that is counted; or use --error normal"
        refuse((values < 0) | (values % 1 > 0), "counts are whole numbers from 0 up, but this is {}", hint)
    if is_count and len(seen) and seen.min() < -0.3 * seen.max():
        yield f"`{table.heading(column)}` holds {seen.min():.6g}, but the model's value cannot be negative."


def _spreads(table: Table, column: int, needed: Any) -> Array:
    found = np.array(table.numbers(column), float)
    if (bad := needed & ~((found > 1e-100) & (found < 1e100))).any():
        hint = "each value needs a spread above zero; where replicates happened to agree, write a typical one"
        raise table.error("this is no spread", table.rows[bad.argmax()][0], column, hint)
    return found


def _runs(table: Table, by: int | None, used: Any) -> tuple[list[str], Indices]:
    """The labels of the runs that have observations, and each row's run; -1 for a row of none."""
    if by is None:
        return [], np.zeros(len(table.rows), int)
    texts = table.texts(by)
    for (line, _), text, is_used in zip(table.rows, texts, used, strict=True):
        if is_used and not text:
            raise table.error("the run is missing", line, by, "write it in every row")
    labels = sorted(
        {text for text, is_used in zip(texts, used, strict=True) if is_used}, key=lambda x: (len(x) * x.isdigit(), x)
    )
    if len(labels) > MOST_RUNS:
        raise table.error(f"there are {len(labels):,} runs, more than the limit of {MOST_RUNS:,}", column=by)
    if len(set(map(headings.folded, labels))) < len(labels):
        one = next(a for a in labels if sum(headings.folded(a) == headings.folded(b) for b in labels) > 1)
        raise table.error(f"`{one}` is also written in another way", column=by, hint="write each run in one way")
    place = {label: k for k, label in enumerate(labels)}
    return labels, np.array([place.get(text, -1) for text in texts])


def _starts(t: Array, run: Indices, count: int, start: Any, first_date: str | None) -> Array:
    """Runs that go on side by side start together, also if one was first looked at later. Others start each alone."""
    if start is not None:
        return np.full(count, moment(start, first_date, "the start"))
    own = [t[(run == k) & ~np.isnan(t)] for k in range(count)]
    first, last = np.array([(one.min(initial=np.inf), one.max(initial=-np.inf)) for one in own]).T
    return np.full(count, first.min()) if first.max() < last.min() else first


def moment(given: Any, first_date: str | None, what: str) -> float:
    """A time that the user gives, as a number or as a date."""
    if first_date and re.match(r"\d{4}-", str(given)) and (date := dates.date(str(given))):
        return (date.moment - datetime.fromisoformat(first_date)).total_seconds() / 86400
    try:
        if math.isfinite(float(given)):
            return float(given)
    except (TypeError, ValueError):
        pass
    or_date = " or a date such as 2024-02-01" if first_date else ""
    raise bad_request(f"{what} must be a number{or_date}, not `{given}`")


def _rows_before(t: Array, run: Indices, listed: Any, starts: Array) -> Array:
    """For each row the time of its run's row before, whether or not that has a count; or else the start."""
    found = np.full(len(t), np.nan)
    for k, start in enumerate(starts):
        own = (run == k) & listed & (t >= start)
        earlier = np.unique(np.r_[start, t[own]])
        found[own] = earlier[np.maximum(np.searchsorted(earlier, t[own]) - 1, 0)]
    return found


def _on_pooling(table: Table, unused: Sequence[int], t: Array, name: Indices, used: Any) -> Iterator[str]:
    """An ignored column may tell apart several series, which were then fitted as one."""
    rows = np.flatnonzero(used).tolist()
    moments = list(zip(t[used].tolist(), name[used].tolist(), strict=True)) if unused else []
    for j in sorted(unused, key=lambda j: not headings.is_group(table.names[j])):
        labels = [table.rows[k][1][j] for k in rows]
        count, is_named = len(set(labels)), headings.is_group(table.names[j])
        separates = len(set(zip(moments, labels, strict=True))) > 1.3 * len(set(moments))
        if 1 < count <= len(rows) / 2 and "" not in labels and (separates or (is_named and count <= len(rows) / 3)):
            heading = table.heading(j)
            flag = heading if heading.isidentifier() else f'"{heading}"'
            yield (
                f"The rows are of {count} kinds of `{heading}`, and were fitted as repeated counts of one run. "
                f"If each is a run of its own, use --by {flag}, and --each for the values that differ. "
                "If it is a part of the time, write whole dates."
            )
            return
