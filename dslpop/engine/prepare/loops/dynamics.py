"""From an outline to its `Dynamics`. States and inputs have no symbols there, only places."""

from collections.abc import Sequence
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import sympy
from sympy import Basic, Expr, S

from dslpop.engine.prepare.dynamics import Delay, Dynamics, Mode, Role, indicator
from dslpop.engine.prepare.locking import Locking, is_plain, may_release, of_events, while_held, without_factor
from dslpop.engine.prepare.loops import shares
from dslpop.engine.prepare.loops.program import Listed, Program
from dslpop.model.expressions import algebra
from dslpop.model.expressions.structure import protecting_tests
from dslpop.model.loops.outline import Outline, listed
from dslpop.model.loops.stages import INPUTS, PAST, RATES, STATES, SUMS, Column, Columns, Stage, Unsuited
from dslpop.numerics.arrays import Flags
from dslpop.numerics.evaluator import nodes, symbols_in

_NAMELESS: Any = None


class Locked(NamedTuple):
    """A mode has a place for each turn, after the parameters: first the timed ones, and then those that are watched."""

    columns: Columns
    sums: list[Stage]
    rates: list[Stage]
    timed: list[Expr]
    corners: list[Expr]
    watched: list[Mode]
    size: int  # of the array of sums


def looped_dynamics(
    outline: Outline, allow_negative: bool, steep: tuple[Expr, ...], adaptive: bool
) -> tuple[Dynamics, list[Expr]]:
    """With the values of the timed modes. Raises Unsuited."""
    proportional = outline.is_species & adaptive  # a fixed step can carry any species past zero
    for stage in outline.rates:
        if shares.quotient(outline.columns, stage, steep) is None:
            proportional[stage.target.at] = False
    for target, _ in (one for event in outline.events for one in event.assignments) if allow_negative else ():
        proportional[outline.columns[target].at] = False  # an event may then set one below zero
    floored = outline.is_species & ~proportional & (not allow_negative)
    locked, delayed = _locked(outline, floored, adaptive), outline.delayed
    lists: dict[str, Listed] = {"rates": (locked.rates, outline.carried)}
    if locked.watched:
        lists["watched"] = listed(locked.columns, [mode.value for mode in locked.watched])
    if count := len(outline.delays):
        lengths = [Stage(Column(RATES, np.flatnonzero(delayed.which == k)), x) for k, x in enumerate(delayed.lengths)]
        lists |= {"delays": ([x for x in lengths if len(x.target.at)], count), "calm": ([], count)}
        lists["extras"] = listed(locked.columns, [locked.columns.symbol(PAST, np.arange(count))])
    lineages = shares.lineages_of(outline, proportional) if adaptive else ()
    return Dynamics(
        states=range(outline.carried),  # type: ignore[arg-type]
        parameters=outline.parameters,  # type: ignore[arg-type]
        rates=tuple(stage.expression for stage in (*locked.sums, *locked.rates)),
        timed=(Mode(_NAMELESS, _NAMELESS),) * sum(map(locked.columns.turns, locked.timed)),
        watched=tuple(chain(*([mode] * locked.columns.turns(mode.value) for mode in locked.watched))),
        corners=tuple(locked.corners),
        only_releases=[mode.role for mode in locked.watched] == [Role.CORNER],
        proportional=tuple(np.flatnonzero(proportional).tolist()),
        floored=tuple(np.flatnonzero(floored).tolist()),
        presence=(_NAMELESS,) * proportional.sum(),
        steep=steep,
        lineages=lineages,
        units=tuple((own, _NAMELESS) for states, own in lineages if states == own),
        delays=tuple(Delay(_NAMELESS, state, _NAMELESS) for state in delayed.states.tolist()),
        extras=(_NAMELESS,) * count,
        program=Program(locked.columns, locked.sums, locked.size, lists),
    ), locked.timed


def _moving(outline: Outline, expressions: Sequence[Basic]) -> set[Basic]:
    """A parameter that events change is not among them: between two stops it is a constant."""
    read = {leaf: outline.columns[leaf] for leaf in symbols_in(*expressions) - {algebra.TIME}}
    return {
        x
        for x, (array, at) in read.items()
        if array in (SUMS, PAST) or (array == STATES and at[0] < outline.sizes[STATES])
    }


def has_corners(outline: Outline) -> bool:
    """In the states. These are not locked, as the search for each would cost a pass over all elements."""
    rates = [stage.expression for stage in outline.of_rates.stages]
    corners = (x for x in nodes(rates) if isinstance(x, sympy.Min | sympy.Max | sympy.Abs))
    return any(_moving(outline, [x]) for x in (*corners, *protecting_tests(rates)))


def _locked(outline: Outline, floored: Flags, adaptive: bool) -> Locked:
    columns, expressions = Columns(outline.columns), outline.run_expressions
    triggers = [event.trigger for event in outline.events if event.kind == "when"]
    sums = columns.needed(outline.sums, [*(stage.expression for stage in outline.rates), *triggers])
    clocks = (x for event in outline.events for x in (event.trigger, event.first, event.last) if x is not None)
    if columns.turns(*clocks) > 1:
        raise Unsuited("an event has a time or a condition for each element")
    if any(
        columns.reads(x, PAST) for x in (*triggers, *(stage.expression for stage in columns.needed(sums, triggers)))
    ):
        raise Unsuited("an event waits for a delayed state")
    if not triggers and is_plain(expressions):
        return Locked(columns, sums, list(outline.rates), [], [], [], outline.sizes[SUMS])
    moving = _moving(outline, expressions)
    clipped = {x for x in moving if columns[x].array == STATES and floored[columns[x].at].any()}
    lock = Locking(moving, clipped, locks_corners=False)
    tests = protecting_tests(stage.expression for stage in (*sums, *outline.rates))
    lock.known |= {test: test for test in tests if _moving(outline, [test])}  # zero is an edge, and is not slid along
    stages = [stage._replace(expression=lock(stage.expression)) for stage in (*sums, *outline.rates)]
    if lock.modes:
        raise Unsuited("a rate jumps at a threshold of the states, which a run may slide along")
    last = of_events(outline.events, lock)
    watched, timed = [*lock.modes.values(), *last], list(lock.timed.values())
    if any(columns.reads(x, STATES) for x in (*lock.corners, *(mode.value for mode in timed))):
        raise Unsuited("a switch in time depends on a parameter that an event changes")
    put, first = algebra.Substitution(), outline.sizes[INPUTS]
    for mode, turns in (*((mode, columns.turns(mode.value)) for mode in timed), *((mode, 1) for mode in watched)):
        put.known[mode.symbol], first = columns.symbol(INPUTS, first + np.arange(turns)), first + turns
    stages = [stage._replace(expression=put(stage.expression)) for stage in stages]
    watched = [Mode(mode.symbol, put(mode.value), mode.role) for mode in watched]
    values, corners = [mode.value for mode in timed], list(dict.fromkeys(lock.corners))
    found = Locked(columns, stages[: len(sums)], stages[len(sums) :], values, corners, watched, outline.sizes[SUMS])
    return _with_releases(found, floored, first) if adaptive else found


def _with_releases(locked: Locked, floored: Flags, first_mode: int) -> Locked:
    """A mode for each species that may be held at zero and set free for a season, which a step must not pass over."""
    columns, sums, rates = locked.columns, list(locked.sums), []
    own = (stage for stage in locked.rates if floored[stage.target.at].any())
    terms = [term for stage in own for term in without_factor(stage.expression, shares.own_symbol(columns, stage))]
    if not may_release([*terms, *(stage.expression for stage in columns.needed(sums, terms))]):
        return locked
    for (_, at), expression in locked.rates:
        if len(turns := np.flatnonzero(floored[at])):
            sums.append(Stage(Column(SUMS, locked.size + at[turns]), columns.taken(expression, turns)))
        if len(turns := np.flatnonzero(~floored[at])):
            rates.append(Stage(Column(RATES, at[turns]), columns.taken(expression, turns)))
    at = np.flatnonzero(floored)
    x, rate = columns.symbol(STATES, at), columns.symbol(SUMS, locked.size + at)
    mode = columns.symbol(INPUTS, first_mode + np.arange(len(at)))
    rates.append(Stage(Column(RATES, at), while_held(mode, rate)))
    held = algebra.logic("and", algebra.compare("<=", x, S.Zero), algebra.compare("<", rate, S.Zero))
    watched = [*locked.watched, Mode(mode, indicator(held), Role.CORNER)]
    return locked._replace(sums=sums, rates=rates, watched=watched, size=locked.size + len(floored))
