"""From an outline to its `Dynamics`. States and inputs have no symbols there, only places."""

from itertools import chain
from typing import Any

import numpy as np
from sympy import Expr

from dslpop.engine.prepare.dynamics import Delay, Dynamics, Mode
from dslpop.engine.prepare.loops import locking, shares
from dslpop.engine.prepare.loops.program import Listed, Program
from dslpop.model.loops.outline import Outline, listed
from dslpop.model.loops.stages import PAST, RATES, Column, Stage

_NAMELESS: Any = None


def looped_dynamics(
    outline: Outline, allow_negative: bool, steep: tuple[Expr, ...], adaptive: bool
) -> tuple[Dynamics, locking.Locked]:
    """Raises Unsuited."""
    proportional = outline.is_species & adaptive  # a fixed step can carry any species past zero
    for stage in outline.rates:
        if shares.quotient(outline.columns, stage, steep) is None:
            proportional[stage.target.at] = False
    for target, _ in (one for event in outline.events for one in event.assignments) if allow_negative else ():
        proportional[outline.columns[target].at] = False  # an event may then set one below zero
    floored = outline.is_species & ~proportional & (not allow_negative)
    locked, delayed = locking.locked(outline, floored, adaptive), outline.delayed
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
        only_releases=locked.only_releases,
        proportional=tuple(np.flatnonzero(proportional).tolist()),
        floored=tuple(np.flatnonzero(floored).tolist()),
        presence=(_NAMELESS,) * proportional.sum(),
        steep=steep,
        lineages=lineages,
        parts=shares.parts_in(outline, lineages, proportional) if adaptive else (),
        units=tuple((own, _NAMELESS) for states, own in lineages if states == own),
        delays=tuple(Delay(_NAMELESS, state, _NAMELESS) for state in delayed.states.tolist()),
        extras=(_NAMELESS,) * count,
        program=Program(locked.columns, locked.sums, locked.size, lists),
    ), locked
