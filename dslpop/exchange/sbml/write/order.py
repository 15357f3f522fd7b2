"""The order of events that coincide. SBML draws lots where priorities tie, and looks at triggers after each event."""

from collections.abc import Sequence
from functools import cached_property
from itertools import combinations
from typing import Any

from sympy import Expr, S

from dslpop.model.expressions import algebra
from dslpop.model.system import Event
from dslpop.numerics.evaluator import symbols_in


class Order:
    def __init__(self, events: Sequence[Event]) -> None:
        self._events = events
        self._one_by_one = any(event.priority is not None or event.unbroken is not None for event in events)
        self._writes = [{algebra.symbol(name) for name, _ in event.assignments} for event in events]
        self._reads = [symbols_in(*(value for _, value in event.assignments)) for event in events]
        self._watches = [symbols_in(event.trigger) if event.kind == "when" else set() for event in events]
        self._is_timed = [
            event.kind != "when" or event.after is not None or algebra.TIME in watched
            for event, watched in zip(events, self._watches, strict=True)
        ]
        self._several_are_timed = sum(self._is_timed) > 1
        self._times = [
            e.trigger if e.kind == "at" and e.trigger.is_Number and e.after is None else None for e in events
        ]

    def _may_coincide(self, i: int, j: int) -> bool:
        if self._times[i] is not None and self._times[j] is not None:
            return self._times[i] == self._times[j]
        # A condition on the state meets the only timed event by being set off by it, and so comes after it anyway.
        return self._is_timed[i] == self._is_timed[j] or self._several_are_timed

    def _conflict(self, i: int, j: int) -> bool:
        """Whether one changes what the other reads or changes. A wait is read too."""
        waits = [symbols_in(after) if (after := self._events[k].after) is not None else set() for k in (i, j)]
        writes, reads = self._writes, self._reads
        return bool(writes[i] & (writes[j] | reads[j] | waits[1]) or writes[j] & (reads[i] | waits[0]))

    def _turning(self, k: int) -> list[int]:
        return [i for i, written in enumerate(self._writes) if written & self._watches[k]]

    def can_overlap(self, k: int) -> bool:
        """Whether it can be set off again before it has happened."""
        event = self._events[k]
        flickers = self._one_by_one and len(set(self._turning(k)) - {k}) > 1
        return event.kind != "at" and (event.after is not None or flickers)

    @cached_property
    def held(self) -> list[int]:
        """The events whose triggers must not be looked at between two events of one instant."""
        turned = [] if self._one_by_one else [k for k in range(len(self._events)) if self._turning(k)]
        return turned if any(map(self._may_come_between, turned)) else []

    def _may_come_between(self, k: int) -> bool:
        turning = self._turning(k)
        others = [j for j in range(len(self._events)) if j in turning or (j != k and self._conflict(j, k))]
        return any(i != j and self._may_coincide(i, j) and (i != k or j in turning) for i in turning for j in others)

    def turns_held(self, i: int) -> bool:
        return any(self._writes[i] & self._watches[k] for k in self.held)

    def priorities(self, events: Sequence[Event], always: bool) -> list[Expr | None]:
        """No two are ever equal. `events` are those of this order, perhaps with lets by name."""
        size = len(events)
        if self._one_by_one:
            return _ranks([event.priority for event in events])
        if self.held:
            return [S(size - k) for k in range(size)]
        if always or any(self._may_coincide(i, j) and self._conflict(i, j) for i, j in combinations(range(size), 2)):
            return [S(size * (2 if self._is_timed[k] else 1) - k) for k in range(size)]
        return [None] * size


def _ranks(priorities: list[Any]) -> list[Any]:
    """For each event, how many others it goes before."""
    given = [k for k, priority in enumerate(priorities) if priority is not None]
    last = [k for k, priority in enumerate(priorities) if priority is None]
    if all(priorities[k].is_Number for k in given):
        last, given = sorted(given, key=lambda k: -priorities[k]) + last, []
    ranks = {k: S(place) for place, k in enumerate(reversed(last))}
    for k in given:
        wins = (algebra.compare(">=" if k < j else ">", priorities[k], priorities[j]) for j in given if j != k)
        ranks[k] = algebra.add(S(len(last)), *(algebra.choose(test, S.One, S.Zero) for test in wins))
    return [ranks[k] for k in range(len(priorities))]
