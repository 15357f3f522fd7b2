"""The functions of an outline's events."""

from collections.abc import Callable
from typing import Any

import numpy as np
from sympy import S

from dslpop.engine.prepare.dynamics import indicator
from dslpop.engine.prepare.events import EventFunctions
from dslpop.model.loops.outline import Outline
from dslpop.numerics.arrays import Array


class LoopEventFunctions(EventFunctions):
    def _set_values(self, outline: Any) -> None:
        columns = [[outline.columns[target].at for target, _ in event.assignments] for event in self.events]
        self.targets = [np.concatenate([np.zeros(0, int), *own]) for own in columns]
        self.turns = [list(map(len, own)) for own in columns]
        values = ([value for _, value in event.assignments] for event in self.events)
        self.values = list(map(outline.function, values, self.turns))
        self.when_set_off = [None] * len(self.events)
        conditions = outline.function([indicator(e.trigger) if e.kind == "when" else S.Zero for e in self.events])
        self.at_start = _joined(conditions, outline)


def _joined(conditions: Callable[..., Array], outline: Outline) -> Callable[..., Array]:
    return lambda t, y, inputs: np.vstack(
        [conditions(t, y, inputs), before_the_start(outline, y, inputs)[outline.delayed.states]]
    )


def before_the_start(outline: Outline, y: Array, inputs: Array) -> Array:
    """The states, with their `past` where they have one."""
    found, given = y.copy(), np.flatnonzero(outline.pasts >= 0)
    found[given] = inputs[outline.pasts[given]]
    return found
