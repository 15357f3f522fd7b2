"""Steps in discrete time, as machine code. Arrays are by row and member, so that a lane is a member."""

import ctypes
import math
from typing import Any

import numpy as np

from dslpop.engine.native.codegen import jit
from dslpop.engine.native.codegen.ir import Array, Cell, Function, Index, Module, Pointer
from dslpop.engine.native.codegen.routines import Routines
from dslpop.engine.prepare.steps import Step
from dslpop.numerics import arrays

_LARGEST_UNROLLED, _MOST_STATES_IN_LANES = 130, 48
_OPERATIONS_BETWEEN_RETURNS = 20_000_000  # after which Python can see a Ctrl-C
_KINDS = [Pointer, Pointer, Pointer, Pointer, Array, *[Index] * 7]


class NativeSteps:
    """Has the interface of `steps.PlainSteps`, which says what the arrays hold."""

    def __init__(self, step: Step, recorded: int, batched: bool) -> None:
        routines, size = Routines({"step": step.results}, step.carried, step.inputs), len(step.carried)
        cost = routines.cost["step"] + 3 * size
        unrolled = max(cost, len(step.inputs)) <= _LARGEST_UNROLLED and not routines.is_large
        # Each step waits for the one before, so several registers' worth of lanes are needed to keep a core busy.
        self.lanes = jit.register_lanes() * (4 if unrolled else 1) if batched and size <= _MOST_STATES_IN_LANES else 1
        module = Module(self.lanes, unrolled)
        _write(Function(module, "advance", _KINDS), routines, step, recorded)
        types = [ctypes.c_int64 if kind is Index else ctypes.c_void_p for kind in _KINDS]
        self._function = jit.compile_function(module, "advance", types, vectorize=False)
        self._workspace, self.fuel = module.workspace * self.lanes, 1 + _OPERATIONS_BETWEEN_RETURNS // cost

    def advance(
        self,
        state: arrays.Array,
        inputs: arrays.Array,
        times: arrays.Array,
        out: arrays.Array,
        members: range,
        span: range,
    ) -> None:
        work, due = np.empty(self._workspace + 1), int(np.searchsorted(times, span.start))
        addresses = (one.ctypes.data for one in (state, inputs, times, out, work))
        self._function(*addresses, state.shape[1], members.start, members.stop, span.start, span.stop, due, len(times))


def _write(code: Function, routines: Routines, step: Step, recorded: int) -> None:
    state, given, times, out, code.work, width, first, last, begin, end, due, count = code.arguments
    size, floors = len(step.carried), len(step.floored)
    y, new, inputs, held = (code.array(n) for n in (size, size + floors, routines.size, floors))

    for member in code.loop(first, last, code.width):

        def row(of: Pointer, i: Any, member: Index = member) -> Array:
            return Array(code, of.address(width * i + member))

        for i in code.each(size):
            y[i] = row(state, i)[0]
        for i in code.each(floors):
            held[i] = row(state, i + 2 * size + 1)[0]
        for i in code.each(len(step.inputs)):
            inputs[i] = row(given, i)[0]
        routines.prepare(code, inputs)
        reached, k = Cell(code, row(state, 2 * size)[0]), Cell(code, due)
        for t in code.loop(begin, end):
            now = code.real(t)
            alive = reached.value >= now
            with code.repeat() as leave_if:
                leave_if(k.value >= count)
                leave_if((times[k.value] > now).any())
                for i in code.each(recorded):
                    row(out, count * i + k.value)[0] = code.where(alive, y[i], math.nan)
                k.value = k.value + 1
            with code.when(k.value < count):
                routines.run(code, "step", now, y, inputs, new)
                sound = Cell(code, alive)
                for i in code.each(size):
                    sound.value = sound.value & new[i].is_finite()
                with code.when((alive & ~sound.value).any()):
                    for i in code.each(size):
                        row(state, i + size)[0] = code.where(alive & ~sound.value, new[i], row(state, i + size)[0])
                for i in code.each(floors):
                    held[i] = code.where(sound.value & (new[i + size] < 0.0) & ~(held[i] <= now), now + 1.0, held[i])
                for i in code.each(size):
                    y[i] = code.where(sound.value, new[i], y[i])
                reached.set_where(sound.value, now + 1.0)
        for i in code.each(size):
            row(state, i)[0] = y[i]
        for i in code.each(floors):
            row(state, i + 2 * size + 1)[0] = held[i]
        row(state, 2 * size)[0] = reached.value
