"""A step in discrete time as one list of expressions: the states, the floor at zero, and then the events."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from sympy import Dummy, Expr, Rational, S

from dslpop.engine.prepare.expansion import expanded
from dslpop.model.expressions import algebra
from dslpop.model.expressions.algebra import TIME
from dslpop.model.expressions.lambdified import lambdify
from dslpop.model.loops.routine import Routine
from dslpop.model.system import Event, System

NEAR = Rational(1, 10**9)  # of a step: an event this much later is on time


@dataclass(frozen=True)
class Step:
    """`carried` are the states, the parameters that events change, and for each `when` whether it held last time.

    `results` has their next values, and then for each of the `floored` species a value that is negative if its floor
    acted. `beginning` has the same for the events at the start, if there can be any.
    """

    carried: Sequence[Any]
    inputs: Sequence[Any]  # the parameters, and the time of the start
    results: Any  # expressions, or of a model that stays in loops a Routine
    floored: tuple[int, ...]
    beginning: Any

    def function(self, results: Any) -> Any:
        return results if isinstance(results, Routine) else lambdify(results, self.carried, self.inputs)


def in_order(events: Sequence[Event]) -> list[tuple[Event, bool]]:
    """Each with whether it shares the test of the one before, as the turns of a loop with one condition do."""
    ordered = sorted(events, key=lambda event: event.kind == "when")
    return [
        (one, bool(k) and one.kind == "when" and one.trigger == ordered[k - 1].trigger) for k, one in enumerate(ordered)
    ]


def step_of(system: System, allow_negative: bool) -> Step:
    whole, start = expanded(system), Dummy()
    floored = () if allow_negative else tuple(i for i, state in enumerate(system.states) if state.kind == "species")
    held = [Dummy() for event in system.events if event.kind == "when"]
    carried = (*whole.state_symbols, *held)
    unfloored = {carried[i]: system.rates[i] for i in floored}

    def after_events(values: list[Expr], since: Expr, now: Expr, is_start: bool) -> list[Expr]:
        known, flags = dict(zip(carried, values, strict=True)), iter(held)
        lowest = dict.fromkeys(unfloored, S.Zero) if is_start else dict(unfloored)
        holds: Any = None
        for event, is_repeated in in_order(system.events):
            put = algebra.Substitution(known | {TIME: now})
            if event.kind == "when":
                flag, holds = next(flags), holds if is_repeated else put(event.trigger)
                due = S.false if is_start else algebra.logic("and", holds, algebra.compare("==", flag, S.Zero))
                known[flag] = algebra.choose(holds, S.One, S.Zero)
            else:
                due = is_due(event, since, now, start)
            for name, value in event.assignments:
                x, new = algebra.symbol(name), put(algebra.untriggered(value))
                known[x] = algebra.choose(due, floor(new) if x in lowest else new, put(x))
                if x in lowest:
                    below = algebra.logic("and", due, algebra.compare("<", new, S.Zero))
                    lowest[x] = algebra.choose(below, new, lowest[x])
        return [*known.values(), *lowest.values()]

    stepped = [floor(step) if x in unfloored else step for x, step in zip(carried, system.rates, strict=False)]
    results = after_events([*stepped, *carried[len(stepped) :]], TIME, TIME + 1, False)
    beginning = tuple(after_events(list(carried), TIME - 2 * NEAR, TIME, True)) if system.events else None
    return Step(carried, (*whole.parameter_symbols, start), tuple(results), floored, beginning)


def floor(value: Expr) -> Expr:
    """What is undefined stays so. The `min` hides the terms, so that no rounding in them is forgiven."""
    return algebra.choose(algebra.compare("<", algebra.function("min", value, S.Zero), S.Zero), S.Zero, value)


def is_due(event: Event, since: Expr, now: Expr, start: Expr) -> Any:
    """Whether its time lies after `since`, and not after `now`."""
    latest, limits = event.trigger, []
    if event.kind == "every":
        first = start + event.trigger if event.first is None else event.first
        latest = first + event.trigger * algebra.function("floor", (now + NEAR - first) / event.trigger)
        limits = [(first, now), *([] if event.last is None else [(latest, event.last)])]
    tests = [algebra.compare("<=", a, b + NEAR) for a, b in [(latest, now), *limits]]
    return algebra.logic("and", *tests, algebra.compare(">", latest, since + NEAR))
