"""Events in SBML's terms: each is a condition that turns true."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import combinations
from typing import Any

from sympy import Expr, Rational, S

from dslpop.model import values
from dslpop.model.expressions import algebra
from dslpop.model.model import Model
from dslpop.model.system import Event
from dslpop.numerics.evaluator import symbols_in

# As in a simulation: 3*0.1 is not past `until 0.3`.
_SLACK = Rational(1, 10**9)


@dataclass(frozen=True)
class Trigger:
    condition: Any
    at_start: bool = False
    # For `every`: the parameter that counts the periods, and its initial value.
    counter: tuple[str, int] | None = None


def triggers(model: Model, events: tuple[Event, ...], fresh: Callable[[str], str]) -> Iterator[Trigger]:
    """`events` are the model's own, perhaps with lets by name. `fresh` makes a new name."""
    start = model.time[0]
    for k, (event, own) in enumerate(zip(events, model.system.events, strict=True), 1):
        if event.kind == "when":
            yield Trigger(event.trigger)
        elif event.kind == "at":
            yield Trigger(algebra.compare(">=", algebra.TIME, event.trigger), _value(model, own.trigger) == start)
        else:
            name, period = fresh(f"event{k}_count"), event.trigger
            first = values.exact("t", start) + period if event.first is None else event.first
            due = first + algebra.symbol(name) * period
            condition = algebra.compare(">=", algebra.TIME, due)
            if event.last is not None:
                condition = algebra.logic("and", condition, algebra.compare("<=", due, event.last + _SLACK * period))
            missed = -1.0 if own.first is None else (start - _value(model, own.first)) / _value(model, own.trigger)
            count = math.ceil(missed - float(_SLACK)) if 0 < missed < math.inf else 0
            yield Trigger(condition, abs(missed - count) <= float(_SLACK), (name, count))


def _value(model: Model, expression: Expr) -> float:
    return math.nan if model.unvalued([expression]) else model.number(expression)


def priorities(events: tuple[Event, ...]) -> list[Expr | None]:
    """SBML leaves the order of coinciding events open, so it is given wherever it can matter."""
    timed = [event.kind != "when" or algebra.TIME in symbols_in(event.trigger) for event in events]
    written = [{algebra.symbol(name) for name, _ in event.assignments} for event in events]
    read = [symbols_in(*(value for _, value in event.assignments)) for event in events]
    for i, j in combinations(range(len(events)), 2):
        # A condition on the state meets the only timed event by being set off by it, and so comes after it anyway.
        may_coincide = timed[i] == timed[j] or sum(timed) > 1
        if may_coincide and (written[i] & (written[j] | read[j]) or written[j] & read[i]):
            return [S(len(events) * (2 if timed[k] else 1) - k) for k in range(len(events))]
    return [None] * len(events)
