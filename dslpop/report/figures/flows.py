"""A model as boxes and arrows. Lengths are in inches."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import FancyArrowPatch, FancyBboxPatch
from matplotlib.path import Path

from dslpop.language.diagnostics import bad_request
from dslpop.model.expressions import algebra
from dslpop.model.model import Model
from dslpop.numerics.budget import OutOfBudget
from dslpop.report.figures import style
from dslpop.report.figures.arrows import Arrow, arrows, influences
from dslpop.report.figures.request import declared

MOST_BOXES = 24
_MOST_COLUMNS, _MOST_LINES, _MOST_INFLUENCES = 6, 4, 16
_HALF = np.array([0.6, 0.33])  # of a box
_STUB = 0.55  # the length of an arrow from or to the outside
_FONT, _LETTER, _LINE, _WIDEST = 8, 0.064, 0.135, 30  # in points, inches, inches and letters
Ends = tuple[str | None, str | None]


@dataclass(frozen=True)
class Box:
    """`entry` and `exit` are the directions in which its arrows from and to the outside lie."""

    centre: Any
    entry: Any
    exit: Any

    def edge(self, towards: Any) -> Any:
        way = towards - self.centre
        return self.centre + way / np.abs(way / (_HALF + 0.03)).max()


def flows(ax: Axes, model: Model) -> None:
    names = declared(model)
    if len(names) > MOST_BOXES:
        raise bad_request(
            f"a diagram of flows has at most {MOST_BOXES} boxes, and this model has {len(names):,} states"
        )
    joined: dict[Ends, list[Arrow]] = defaultdict(list)
    try:
        for arrow in arrows(model):
            joined[arrow.source, arrow.target].append(arrow)
    except OutOfBudget:
        raise bad_request("the equations have too many terms for a diagram of flows") from None
    labels = {ends: _label(model, own) for ends, own in joined.items()}
    links = [(source, target) for source, target in joined if source and target]
    apart = 2 * _HALF[0] + 0.4 + max([0.8, *(_size(text)[0] for text in labels.values())])
    boxes = _in_rows(names, links, apart)
    is_ring, boxes = not boxes, boxes or _in_a_ring(names, apart)
    extent = [box.centre + side * _HALF for box in boxes.values() for side in (-1, 1)]
    for name, box in boxes.items():
        _box(ax, model, name, box)
    acting = {ends: dict.fromkeys(x for one in own for x in influences(model, one)) for ends, own in joined.items()}
    for ends, text in labels.items():
        curve = _curve(boxes, *ends, returns=ends[::-1] in links)
        _arrow(ax, curve, color=style.INK, linewidth=1.3)
        # The long chords of a ring cross at their middles.
        middle = _along(curve, 0.25 if is_ring and np.linalg.norm(curve[2] - curve[0]) > apart else 0.5)
        corners = _write(ax, text, curve, middle, ends)
        extent += [middle, *corners]
        for name in acting[ends] if sum(map(len, acting.values())) <= _MOST_INFLUENCES else ():
            path = _around(boxes, boxes[name], middle, np.mean(corners, axis=0))
            _arrow(ax, path, color=style.GREY, linewidth=0.8, linestyle=(0, (3, 2)), zorder=1)
            extent.append(_along(path, 0.5))
            ax.plot([], [], color=style.GREY, linewidth=0.8, linestyle=(0, (3, 2)), label="affects the rate")
    low, high = np.min(extent, axis=0) - 0.15, np.max(extent, axis=0) + 0.15
    spare = max(0, 4.5 - (high - low)[0]) / 2  # for the title
    ax.set(xlim=(low[0] - spare, high[0] + spare), ylim=(low[1], high[1]), aspect="equal")
    ax.set_axis_off()


def _label(model: Model, joined: Sequence[Arrow]) -> str:
    """A line or two for each of the flows that share an arrow."""
    text, lines = model.system.notation.text, list[str]()
    lets = {value: algebra.symbol(name) for name, value in model.system.lets.items() if value.args}
    for arrow in joined:
        both = arrow.source and arrow.target
        rate = text(arrow.rate.xreplace(lets) * (arrow.taken if arrow.source else arrow.given))
        parts = [arrow.label] if arrow.label else []
        if len(rate) <= _WIDEST or not parts:
            parts.append(rate)
        parts[0] = "+ " * bool(lines and not arrow.label) + parts[0]
        one_line = ": ".join(parts)
        lines += [one_line] if len(one_line) <= (14 if both else _WIDEST) else parts
        if both and arrow.given != arrow.taken:
            lines.append(f"yield {text(arrow.given / arrow.taken)}")
    if len(lines) > _MOST_LINES + 2:
        lines[_MOST_LINES:] = ["and more"]
    return "\n".join(style.text(line, _WIDEST + 4, most_lines=2) for line in lines)


def _size(text: str) -> Any:
    lines = text.split("\n")
    return np.array([_LETTER * max(map(len, lines)), _LINE * len(lines)])


def _in_rows(names: Sequence[str], links: Sequence[tuple[str, str]], apart: float) -> dict[str, Box]:
    """From left to right along the flows. Empty if that would be too long or too high."""
    columns = _columns(names, links) if links else dict(zip(names, range(len(names)), strict=True))
    rows = {name: [other for other in names if columns[other] == columns[name]] for name in names}
    if max(columns.values()) < _MOST_COLUMNS and max(map(len, rows.values())) <= 4:
        up, height = np.array([0.0, 1.0]), 2 * (_HALF[1] + _STUB) + 1
        centres = {x: (columns[x] * apart, ((len(rows[x]) - 1) / 2 - rows[x].index(x)) * height) for x in names}
        return {name: Box(np.array(centre), up, -up) for name, centre in centres.items()}
    return {}


def _in_a_ring(names: Sequence[str], apart: float) -> dict[str, Box]:
    def towards(angle: float) -> Any:
        return np.array([np.sin(angle), np.cos(angle)])

    radius, angles = apart / (2 * np.sin(np.pi / len(names))), np.linspace(0, 2 * np.pi, len(names), endpoint=False)
    return {x: Box(radius * towards(a), towards(a - 0.6), towards(a + 0.6)) for x, a in zip(names, angles, strict=True)}


def _columns(names: Sequence[str], links: Sequence[tuple[str, str]]) -> dict[str, int]:
    """Each is right of all that feed it, but for the flows that close a loop."""
    finished: list[str] = []
    seen: set[str] = set()

    def visit(name: str) -> None:
        seen.add(name)
        for source, target in links:
            if source == name and target not in seen:
                visit(target)
        finished.append(name)

    for name in names:
        if name not in seen:
            visit(name)
    columns: dict[str, int] = {}
    for name in reversed(finished):
        columns[name] = max((columns[a] + 1 for a, b in links if b == name and a in columns), default=0)
    return columns


def _curve(boxes: Mapping[str, Box], source: str | None, target: str | None, returns: bool) -> list[Any]:
    """The start, the control point and the end of an arrow."""
    if source and target:
        start, end = boxes[source], boxes[target]
        return _bent(start, end, _bulge(boxes, start.centre, end.centre, 0.25 * returns))
    box = boxes[source or target or ""]
    way = box.exit if source else box.entry
    near = box.edge(box.centre + way)
    return [near + share * _STUB * way for share in ((0, 0.5, 1) if source else (1, 0.5, 0))]


def _bulge(boxes: Mapping[str, Box], start: Any, end: Any, least: float) -> float:
    """How far to its left an arrow must swing to pass the boxes in its way, and their own arrows."""
    others = [box.centre for box in boxes.values() if not any(np.array_equal(box.centre, x) for x in (start, end))]

    def is_clear(bulge: float, room: Any) -> bool:
        curve = start, (start + end) / 2 + 2 * bulge * _left(end - start), end
        along = _along(curve, np.linspace(0, 1, 60)[:, None])
        return not any((np.abs(along - centre) < room).all(axis=1).any() for centre in others)

    if is_clear(least, _HALF):
        return least
    wider = np.arange(1.4, 5, 0.2).tolist()
    return next((bulge for bulge in wider if is_clear(bulge, _HALF + np.array([-0.3, _STUB + 0.2]))), wider[0])


def _bent(start: Box, end: Box, bulge: float) -> list[Any]:
    control = (start.centre + end.centre) / 2 + 2 * bulge * _left(end.centre - start.centre)
    return [start.edge(control), control, end.edge(control)]


def _around(boxes: Mapping[str, Box], start: Box, end: Any, label: Any) -> list[Any]:
    """To a point, on the side where it keeps further from the boxes and from the label there."""
    bulge, centres = _bulge(boxes, start.centre, end, 0.25), np.array([label, *(box.centre for box in boxes.values())])
    controls = [(start.centre + end) / 2 + 2 * side * bulge * _left(end - start.centre) for side in (1, -1)]
    paths = ([start.edge(control), control, end] for control in controls)
    return max(paths, key=lambda path: np.abs((_along(path, 0.85) - centres) / _HALF).max(axis=1).min())


def _along(curve: Sequence[Any], share: Any) -> Any:
    return (1 - share) ** 2 * curve[0] + 2 * share * (1 - share) * curve[1] + share**2 * curve[2]


def _left(way: Any) -> Any:
    return np.array([-way[1], way[0]]) / np.linalg.norm(way)


def _arrow(ax: Axes, curve: Sequence[Any], **look: Any) -> None:
    path = Path(curve, [Path.MOVETO, Path.CURVE3, Path.CURVE3])
    head = "->,head_length=0.6,head_width=0.28"
    ax.add_patch(FancyArrowPatch(path=path, arrowstyle=head, mutation_scale=11, clip_on=False, **look))


def _write(ax: Axes, text: str, curve: Sequence[Any], middle: Any, ends: Ends) -> list[Any]:
    """Beside an arrow between boxes, and else at its outer end. Gives the corners of the text."""
    way, half = curve[2] - curve[0], _size(text) / 2 + 0.04
    if all(ends):
        at, away = middle, _left(way)
    else:
        at, away = (curve[2], way / _STUB) if ends[0] else (curve[0], -way / _STUB)
    centre = at + away * np.abs(half * away).sum()
    behind = {"facecolor": "white", "edgecolor": "none", "pad": 0.5, "alpha": 0.85}
    ax.text(centre[0], centre[1], text, size=_FONT, ha="center", va="center", bbox=behind, in_layout=False)
    return [centre - half, centre + half]


def _box(ax: Axes, model: Model, name: str, box: Box) -> None:
    (x, y), (left, bottom), (width, height) = box.centre, box.centre - _HALF, 2 * _HALF
    fill = style.TINTS[0 if name in model.species else 5]
    shape = "round,pad=0,rounding_size=0.08"
    ax.add_patch(FancyBboxPatch((left, bottom), width, height, boxstyle=shape, fc=fill, ec=style.INK, zorder=2))
    words = style.text(model.descriptions.get(name, ""), 20, most_lines=2)
    size = min(11, 130 / len(name))
    ax.text(x, y + 0.15 * bool(words), style.text(name, 28, 1), size=size, weight="bold", ha="center", va="center")
    ax.text(x, y - 0.12, words, size=_FONT - 1, ha="center", va="center")
