"""The switches of an outline, replaced by modes."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from sympy import Basic, Expr, S

from dslpop.engine.prepare.dynamics import Mode, Role, indicator, is_set
from dslpop.engine.prepare.locking import Locking, is_plain, may_release, of_events, while_held, without_factor
from dslpop.engine.prepare.loops import shares
from dslpop.model.expressions import algebra
from dslpop.model.expressions.structure import protecting_tests
from dslpop.model.loops.outline import Outline
from dslpop.model.loops.stages import INPUTS, PAST, RATES, STATES, SUMS, Column, Columns, Stage, Unsuited
from dslpop.numerics.arrays import Flags
from dslpop.numerics.evaluator import symbols_in

MOST_CORNERS = 1000  # turns of one `min`, `max` or `abs`: the search for each costs many passes over all elements


class Locked(NamedTuple):
    """A mode has a place for each turn, after the parameters: first the timed ones, and then those that are watched."""

    columns: Columns
    sums: list[Stage]
    rates: list[Stage]
    size: int  # of the array of sums
    timed: Sequence[Expr] = ()
    corners: Sequence[Expr] = ()
    watched: Sequence[Mode] = ()
    only_releases: bool = False
    is_rough: bool = False  # whether corners in the states are left unlocked


class _Locking(Locking):
    def __init__(self, outline: Outline, floored: Flags, adaptive: bool) -> None:
        columns, moving = outline.columns, _moving(outline, outline.run_expressions)
        super().__init__(
            moving, {x for x in moving if columns[x].array == STATES and floored[columns[x].at].any()}, False
        )
        tests = protecting_tests(stage.expression for stage in outline.of_rates.stages)
        self.known = {
            test: test for test in tests if _moving(outline, [test])
        }  # zero is an edge, and is not slid along
        self._columns, self.is_rough = columns, bool(self.known)
        self._most = MOST_CORNERS if adaptive and not outline.delays else 0

    def function(self, name: str, arguments: list[Expr]) -> Expr:
        if name in ("abs", "min", "max") and self.role is Role.SWITCH and not self.is_timed(*arguments):
            if self._columns.turns(*(x for x in symbols_in(*arguments) if x in self._columns)) <= self._most:
                return self._cornered(name, arguments) if arguments[1:] or name == "abs" else arguments[0]
            self.is_rough = True
        return super().function(name, arguments)


def _moving(outline: Outline, expressions: Sequence[Basic]) -> set[Basic]:
    """A parameter that events change is not among them: between two stops it is a constant."""
    read = {leaf: outline.columns[leaf] for leaf in symbols_in(*expressions) - {algebra.TIME}}
    return {
        x
        for x, (array, at) in read.items()
        if array in (SUMS, PAST) or (array == STATES and at[0] < outline.sizes[STATES])
    }


def locked(outline: Outline, floored: Flags, adaptive: bool) -> Locked:
    """Raises Unsuited."""
    columns = Columns(outline.columns)
    triggers = [event.trigger for event in outline.events if event.kind == "when"]
    sums = columns.needed(outline.sums, [*(stage.expression for stage in outline.rates), *triggers])
    clocks = (x for event in outline.events for x in (event.trigger, event.first, event.last) if x is not None)
    if columns.turns(*clocks) > 1:
        raise Unsuited("an event has a time or a condition for each element")
    if any(
        columns.reads(x, PAST) for x in (*triggers, *(stage.expression for stage in columns.needed(sums, triggers)))
    ):
        raise Unsuited("an event waits for a delayed state")
    if not triggers and is_plain(outline.run_expressions):
        return Locked(columns, sums, list(outline.rates), outline.sizes[SUMS])
    lock = _Locking(outline, floored, adaptive)
    stages = [stage._replace(expression=lock(stage.expression)) for stage in (*sums, *outline.rates)]
    if any(mode.role is Role.SWITCH for mode in lock.modes.values()):
        raise Unsuited("a rate jumps at a threshold of the states, which a run may slide along")
    last = of_events(outline.events, lock)
    watched, timed = [*lock.modes.values(), *last], list(lock.timed.values())
    if any(columns.reads(x, STATES) for x in (*lock.corners, *(mode.value for mode in timed))):
        raise Unsuited("a switch in time depends on a parameter that an event changes")
    put, first = algebra.Substitution(), outline.sizes[INPUTS]
    for mode in (*timed, *watched):
        turns = columns.turns(*map(put, symbols_in(mode.value) - {mode.symbol}))
        put.known[mode.symbol], first = columns.symbol(INPUTS, first + np.arange(turns)), first + turns
    stages = [stage._replace(expression=put(stage.expression)) for stage in stages]
    found = Locked(
        columns,
        stages[: len(sums)],
        stages[len(sums) :],
        outline.sizes[SUMS],
        timed=[mode.value for mode in timed],
        corners=list(dict.fromkeys(lock.corners)),
        watched=[Mode(mode.symbol, put(mode.value), mode.role) for mode in watched],
        is_rough=adaptive and lock.is_rough,
    )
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
    # An empty patch whose rate is zero needs no search, but one that is held stays so until its rate is positive.
    stays = algebra.logic("and", is_set(mode), algebra.compare("<=", rate, S.Zero))
    falls = algebra.logic("or", algebra.compare("<", rate, S.Zero), stays)
    held = algebra.logic("and", algebra.compare("<=", x, S.Zero), falls)
    watched = [*locked.watched, Mode(mode, indicator(held), Role.CORNER)]
    return locked._replace(
        sums=sums, rates=rates, watched=watched, size=locked.size + len(floored), only_releases=not locked.watched
    )
