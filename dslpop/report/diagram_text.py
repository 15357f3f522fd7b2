"""A bifurcation diagram or a map of regimes, as a page for the terminal and as CSV."""

from collections.abc import Iterator
from itertools import groupby

import numpy as np

from dslpop.analysis import words
from dslpop.bifurcation.cycles.ends import HOPF
from dslpop.bifurcation.equilibria.tracing import EDGE
from dslpop.bifurcation.regime import PLAIN
from dslpop.bifurcation.results import Diagram, RegimeMap, SpecialPoint
from dslpop.report import tables
from dslpop.report.terminal import Page, number

_MOST_ROWS = 40
_LETTERS = "ABCDEFGHIJKLMNOPQRSTUVWXYZ"
_MAP_COLUMNS, _MAP_ROWS = 56, 16
POINT_NAMES = {"cusp": "cusp", "bogdanov_takens": "Bogdanov-Takens", "bautin": "Bautin"}


def letter(index: int) -> str:
    return _LETTERS[index % len(_LETTERS)] if index >= 0 else " "


def write(diagram: Diagram, page: Page) -> None:
    name = diagram.parameter
    page.title(f"{diagram.title}: {name} from {number(diagram.range[0])} to {number(diagram.range[1])}")
    page.heading("Special points")
    if diagram.points:
        rows = [[number(p.value, 9), p.type.replace("_", " "), p.meaning, _details(diagram, p)] for p in diagram.points]
        page.table([name, "type", "on", "details"], rows[:_MOST_ROWS])
        if len(rows) > _MOST_ROWS:
            page.line(f"... and {len(rows) - _MOST_ROWS} more, which --json lists.")
    else:
        page.line("None in this range.")
    page.heading("Branches")
    for branch in diagram.branches[:_MOST_ROWS]:
        span = f"{name} {number(min(branch.values), 4)}..{number(max(branch.values), 4)}"
        ends = zip((branch.values[0], branch.values[-1]), branch.ends, strict=True)
        stops = dict.fromkeys(
            f"at {number(v, 4)} {end}" if end != HOPF else f"a Hopf point at {number(v, 4)}"
            for v, end in ends
            if end != EDGE
        )
        what = branch.meaning if branch.kind == "equilibrium" else f"cycles, period {_span(branch.periods or ())}"
        what += f" ({branch.meaning})" * (branch.kind == "cycle" and branch.meaning not in PLAIN)
        page.line(f"{what}, for {span}" + "".join(f"; {stop}" for stop in stops))
    for line in (diagram.method, *diagram.notes):
        page.line(line)
    page.heading("What attracts")
    for line in _interval_lines(diagram):
        page.line(line)


def _interval_lines(diagram: Diagram) -> Iterator[str]:
    name, intervals = diagram.parameter, diagram.intervals
    digits = next((d for d in range(4, 15) if all(number(i.low, d) != number(i.high, d) for i in intervals)), 15)
    for k, interval in enumerate(intervals):
        low, high = number(interval.low, digits), number(interval.high, digits)
        if len(intervals) == 1:
            where = f"{low} <= {name} <= {high}"
        elif k == 0:
            where = f"{name} < {high}"
        elif k == len(intervals) - 1:
            where = f"{name} > {low}"
        else:
            where = f"{low} < {name} < {high}"
        yield f"{where}: {interval.description}"


def _span(values: tuple[float, ...]) -> str:
    return "..".join(dict.fromkeys(number(end(values), 4) for end in (min, max)))


def _details(diagram: Diagram, point: SpecialPoint) -> str:
    lines = [words.place(diagram.model, point.state)] if point.min is None else []
    if point.period:
        lines.append(f"period {number(point.period)}")
    if point.criticality:
        is_clear = point.criticality != "degenerate"
        lines.append(f"{point.criticality}, l1 = {number(point.lyapunov, 4)}" if is_clear else point.criticality)
    return "\n".join(filter(None, lines))


def write_map(found: RegimeMap, page: Page) -> None:
    (across, up), ((left, right), (bottom, top)) = found.varied, found.ranges
    page.title(f"{found.title}: {across} and {up}")
    page.blank()
    grid = np.array(found.grid)
    rows, columns = (((np.arange(n) + 0.5) * len(grid) / n).astype(int) for n in (_MAP_ROWS, _MAP_COLUMNS))
    labels = {0: number(top, 4), _MAP_ROWS // 2: up[:9], _MAP_ROWS - 1: number(bottom, 4)}
    for k, j in enumerate(rows[::-1]):
        page.verbatim(f"{labels.get(k, ''):>11} |" + "".join(map(letter, grid[j, columns])))
    page.verbatim(f"{'':>12}+{'-' * _MAP_COLUMNS}")
    page.verbatim(f"{'':>13}{number(left, 4):<12}{across[:30]:^{_MAP_COLUMNS - 24}}{number(right, 4):>12}")
    if logged := [name for name, is_log in zip(found.varied, found.logarithmic, strict=True) if is_log]:
        page.line(f"The scale of {words.listed(logged)} is logarithmic.")
    page.heading("Regimes")
    for index, regime in enumerate(found.regimes):
        example = ", ".join(f"{name}={value:.15g}" for name, value in regime.example.items())
        thin = "" if index in grid[rows][:, columns] else "; too thin for the letters above"
        page.line(f"{letter(index)}: {regime.description} (as at {example}{thin})")
    if found.points:
        page.heading("Special points")
        table = [
            [*(number(value, 9) for value in p.values.values()), POINT_NAMES[p.type], words.place(found.model, p.state)]
            for p in found.points
        ]
        page.table([across, up, "type", "state"], table[:_MOST_ROWS])
    page.heading("Curves")
    for curve in found.curves[:_MOST_ROWS]:
        ends = " to ".join(f"({number(x, 4)}, {number(y, 4)})" for x, y in (curve.points[0], curve.points[-1]))
        kinds = [kind for kind, _ in groupby(kind for kind in curve.criticality or () if kind != "degenerate")]
        how = f" ({', then '.join(kinds)})" if kinds else ""
        page.line(f"{curve.type.replace('_', ' ')} of {curve.meaning}{how}, from {ends}")
    for line in (found.method, *found.notes):
        page.line(line)


def branches_csv(diagram: Diagram) -> Iterator[str]:
    names = [f"{name}.{end}" for name in diagram.states for end in ("min", "max")]
    blocks = []
    for index, branch in enumerate(diagram.branches, 1):
        count = len(branch.values)
        periods = branch.periods or [np.nan] * count
        ranges = [part[name] for name in diagram.states for part in (branch.min, branch.max)]
        columns = [[index] * count, [branch.kind] * count, branch.values, branch.stability, periods, *ranges]
        blocks.append(list(map(np.array, columns)))
    return tables.csv_text(["branch", "kind", diagram.parameter, "stability", "period", *names], blocks)


def curves_csv(found: RegimeMap) -> Iterator[str]:
    blocks = (
        [np.full(len(curve.points), index), np.full(len(curve.points), curve.type), *np.array(curve.points).T]
        for index, curve in enumerate(found.curves, 1)
    )
    return tables.csv_text(["curve", "type", *found.varied], blocks)
