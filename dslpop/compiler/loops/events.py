"""An event with a loop as one event, which assigns to columns."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from dslpop.compiler.loops.translate import CHANGED, LoopTranslator
from dslpop.compiler.translate import TOP, Context
from dslpop.language import syntax as s
from dslpop.language.diagnostics import Code, fault
from dslpop.model.expressions import algebra
from dslpop.model.loops.stages import INPUTS, NUMBERS, STATES, Columns, Unsuited
from dslpop.model.system import Event, Guard


def event_of(own: LoopTranslator, node: s.Event) -> Event:
    if node.after or node.unbroken or node.priority:
        raise Unsuited("an event has `after`, `while` or `priority`")
    with own.inside(node.loops, TOP) as (context, _):

        def time(part: s.Expression | None) -> Any:
            return part and own.for_a_run(own.steady(part, "the time of an event", context), node)

        trigger = (
            own.for_a_run(own.condition(node.trigger, context), node) if node.kind == "when" else time(node.trigger)
        )
        if node.kind == "every":
            own.lags.append(Guard(trigger, "positive", node.trigger.span))
        assigned = tuple(
            (_target(own, one.target, context), own.for_a_run(own.number(one.value, context), node))
            for one in node.assignments
        )
        event = Event(node.kind, trigger, assigned, time(node.first), time(node.last), node.span, stops=node.stops)
        if (node.kind == "when" and algebra.is_constant(trigger)) or (node.stops and own.turns > 1):
            raise Unsuited("an event has a constant condition, or both `stop` and a loop")
        if not _turns_are_apart(own, event):
            raise Unsuited("the turns of an event depend on each other's results")
    return event


def refuse_shared_tests(columns: Columns, events: Sequence[Event]) -> None:
    """In discrete time, the first or last turn of a loop shares its test with a like event beside it."""

    def read(event: Event, turn: int) -> set[tuple[str, int]]:
        leaves = (columns[leaf] for leaf in columns.of(event.trigger))
        return {(array, at[turn]) for array, at in leaves if array not in (INPUTS, NUMBERS)}

    for one, following in pairwise(event for event in events if event.kind == "when"):
        is_alike = type(one.trigger) is type(following.trigger) and read(one, -1) == read(following, 0)
        if is_alike and read(one, -1) and columns.turns(one.trigger, following.trigger) > 1:
            raise Unsuited("a loop of `when` begins or ends on the same states as the `when` beside it")


def _target(own: LoopTranslator, target: s.Name, context: Context) -> Any:
    if (block := own.blocks.get(target.name)) is None:
        raise fault(Code.WRONG_KIND, f"an event sets states and parameters, and not `{target.name}`", target.span)
    return own.columns.symbol(CHANGED if block.array == INPUTS else STATES, own.places(target, block, context))


def _turns_are_apart(own: LoopTranslator, event: Event) -> bool:
    """Written out, they happen one after the other. All at once is the same if none touches what another sets."""
    columns, turns = own.columns, np.arange(own.turns)
    setters = {STATES: np.full(own.sizes[STATES], -1), CHANGED: np.full(own.sizes[INPUTS], -1)}
    for array, at in (columns[target] for target, _ in event.assignments):
        if (setters[array][at] >= 0).any() or len(np.unique(at)) < own.turns:
            return False
        setters[array][at] = turns
    if own.turns == 1:
        return True
    # All are set off before the first happens, unless they are in discrete time and differ in their conditions.
    read = [
        *(value for _, value in event.assignments),
        *[event.trigger] * bool(own.earlier and columns.turns(event.trigger) > 1),
    ]
    summed = [stage.expression for stage in columns.needed(own.sums, read)]
    for expressions, allowed in ((read, turns), (summed, -1)):
        for array, at in (columns[leaf] for expression in expressions for leaf in columns.of(expression)):
            if array in setters and ((setters[array][at] >= 0) & (setters[array][at] != allowed)).any():
                return False
    return True
