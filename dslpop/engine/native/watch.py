"""The search within a step for the first place where a watched mode changes, or a species falls below zero.

It walks along the step's polynomial in pieces. A piece is passed if bounds on the modes show that none changes in it,
and is else made shorter. So a condition that holds only briefly is found, however long the step is.
"""

import math

from dslpop.engine.native.codegen.ir import Cell, Mask, Real, Table
from dslpop.engine.native.polynomial import bend
from dslpop.engine.native.system import NativeSystem

FINEST = 2.0**-20  # share of a step: a piece this short is judged by its ends
SAMPLED = 1 / 8  # the longest piece where a species may dip below zero
# States that move side by side along a threshold are never told apart by bounds. After so many pieces in one step they
# are taken at points this far apart, and only time is still bounded.
PATIENCE, BLIND = 200, 1 / 16
MOST_PIECES = 2000  # after which the step ends where the search has got to
RETAKEN, AGAIN = 0.9, 1.05  # see `Dynamics.has_pulses`: below this share, and then so much longer than to the cut
_PIECES_PER_STEP = 8  # that cost about as much


def cut_short(system: NativeSystem, searched: Mask, t: Real, h: Real, reached: Cell, adaptive: bool) -> Real:
    """Moves `y_new` and `reached` to just past that place. Gives the work done, in steps."""
    code, doubt = system.code, system.blueprint.doubt
    point = code.array(system.size)
    widest = code.where(system.dipped(), SAMPLED, 1.0) if doubt else code.real(SAMPLED)
    low, high, width, pieces = Cell(code, 0.0), Cell(code, math.inf), Cell(code, widest), Cell(code, 0.0)
    busy = Cell(code, searched)
    with code.repeat() as leave_if:
        leave_if(~busy.value.any())
        start = low.value
        share = code.minimum(code.minimum(start + width.value, (start + high.value) * 0.5), 1.0)
        for i in code.each(system.size):
            point[i] = system.interpolated(share, i)
        system.clear_noise(point)
        past = system.has_switched(t + h * share, point)
        past = busy.value & (past | system.has_dipped(point) if adaptive else past)
        unsure = Cell(code, busy.value & ~past & (share - start > FINEST) if doubt else code.mask(False))
        if doubt:
            with code.when(unsure.value.any()):
                blind = (pieces.value > PATIENCE) & (share - start <= BLIND)
                unsure.value = unsure.value & _may_switch(system, t, h, start, share, blind)
        passed = busy.value & ~past & ~unsure.value
        pieces.set_where(busy.value, pieces.value + 1.0)
        spent = passed & (pieces.value > MOST_PIECES) & (high.value > 1.0) & (t + h * share > t) & adaptive
        for i in code.each(system.size):
            system.y_new[i] = code.where(past | spent, point[i], system.y_new[i])
        reached.set_where((past | spent) & (share < 1.0), t + h * share)
        high.set_where(past, share)
        low.set_where(passed, share)
        width.value = code.minimum((share - start) * code.where(unsure.value, 0.25, 2.0), widest)
        busy.value = busy.value & ~spent & (low.value < 1.0) & (high.value - low.value > 2.0**-52)
    return code.where(pieces.value > PATIENCE, code.intrinsic("floor", pieces.value * (1 / _PIECES_PER_STEP)), 0.0)


def _may_switch(system: NativeSystem, t: Real, h: Real, start: Real, end: Real, blind: Mask) -> Mask:
    code, dynamics, doubt = system.code, system.dynamics, system.blueprint.doubt
    assert doubt
    box, count = code.array(len(doubt.box)), code.array(1)
    box[0], box[1] = t + h * start, t + h * end
    states = Table(code, doubt.states)
    species = set(dynamics.floored if dynamics.logarithmic else dynamics.floored + dynamics.proportional)
    is_species = Table(code, [i in species for i in doubt.states])
    for k in code.each(len(doubt.states)):
        ends = [system.interpolated(share, states[k]) for share in (start, end)]
        margin = bend([term[states[k]] for term in system.dense]) * (end - start) * (end - start)
        least = code.where(code.real(code.index(is_species[k])) > 0.0, 0.0, -math.inf)
        box[k * 2 + 2] = code.maximum(code.where(blind, ends[1], code.minimum(*ends) - margin), least)
        box[k * 2 + 3] = code.maximum(code.where(blind, ends[1], code.maximum(*ends) + margin), least)
    delays, first = Table(code, doubt.delays), 2 + 2 * len(doubt.states)
    for k in code.each(len(doubt.delays)):
        assert system.past
        for side, value in enumerate(system.past.bounds(delays[k], box[0], box[1])):
            box[k * 2 + first + side] = code.where(blind, system.past.values[delays[k]], value)
    system.compute("doubt", t, box, count)
    return count[0] > 0.0
