"""What a page asks to see, checked once."""

import math
from dataclasses import dataclass, field
from typing import Any

from dslpop.language.diagnostics import bad_request
from dslpop.model.model import Model
from dslpop.report.figures.request import Range, Request, declared, has_plain_flow, has_plain_step

MOST_STARTS = 24


def phase_kind(model: Model) -> str | None:
    if len(model.states) > 1:
        return "plane"
    return "line" if has_plain_flow(model) else "cobweb" if has_plain_step(model) else None


@dataclass(frozen=True)
class Wish:
    """`values` are those that the hand has set. `view` has a range for each axis, or is empty before the first."""

    scenario: str = ""
    values: dict[str, float] = field(default_factory=dict)
    axes: tuple[str, ...] = ()
    view: tuple[Range, ...] = ()
    starts: tuple[dict[str, float], ...] = ()
    end: float | None = None
    vary: str = ""
    over: Range | None = None
    shown: str = ""
    seed: int | None = None  # of the runs by chance, if they are wanted
    only: str = ""  # the one state of the time course, if not all

    @staticmethod
    def of(given: dict[str, Any]) -> "Wish":
        try:
            return Wish(
                str(given["scenario"]),
                _numbers(given["values"]),
                tuple(map(str, given["axes"][:2])),
                tuple(map(_range, given["view"][:2])),
                tuple(map(_numbers, given["starts"][-MOST_STARTS:])),
                None if given["end"] is None else _number(given["end"]),
                str(given["vary"]),
                given["over"] and _range(given["over"]),
                str(given["shown"]),
                None if given["seed"] is None else abs(int(given["seed"])),
                str(given["only"]),
            )
        except (KeyError, TypeError, ValueError, AttributeError, OverflowError):
            raise bad_request("the page asked for something that makes no sense", "reset, or load it again") from None

    def names(self, model: Model) -> list[str]:
        """What runs along the axes."""
        if len(set(self.axes)) == 2 and set(self.axes) <= set(model.states) and len(model.states) > 1:
            return list(self.axes)
        return list(dict.fromkeys([*declared(model), *model.states]))[:2]

    def span(self, model: Model) -> Range:
        start, end = model.time
        if self.end is not None and not self.end >= start + (
            1 if model.system.discrete else 1e-9 * abs(start) + 1e-300
        ):
            raise bad_request(f"the time must end after it starts, at {start:g}")
        return start, end if self.end is None else math.floor(self.end) if model.system.discrete else self.end

    def other_starts(self, model: Model) -> list[dict[str, float]]:
        return [{name: x for name, x in start.items() if name in model.states} for start in self.starts]

    def request(self, model: Model) -> Request:
        return Request(starts=[{}, *self.other_starts(model)], time=self.span(model), log=False)


def _number(value: Any) -> float:
    if isinstance(value, str) or not math.isfinite(value):
        raise ValueError(value)
    return float(value)


def _numbers(given: Any) -> dict[str, float]:
    return {name: _number(value) for name, value in given.items()}


def _range(given: Any) -> Range:
    low, high = sorted(map(_number, given))
    if not 0 < high - low < math.inf:
        raise ValueError(given)
    return low, high
