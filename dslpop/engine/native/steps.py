"""Steps in discrete time, as machine code. Arrays are by row and member, so that a lane is a member."""

import ctypes
import math
from typing import Any

import numpy as np
from sympy import Dummy

from dslpop.engine.native.codegen import jit
from dslpop.engine.native.codegen.ir import Array, Cell, Function, Index, Module, Pointer
from dslpop.engine.native.codegen.routines import Routines
from dslpop.engine.prepare.steps import Step
from dslpop.model.expressions.algebra import TIME, Substitution
from dslpop.model.expressions.history import interpolate
from dslpop.model.loops.routine import Routine
from dslpop.numerics import arrays
from dslpop.numerics.evaluator import nodes
from dslpop.numerics.floats import Floats

_LARGEST_UNROLLED, _MOST_STATES_IN_LANES = 130, 48
_OPERATIONS_BETWEEN_RETURNS = 20_000_000  # after which Python can see a Ctrl-C
_LEAST_STEPS = 20  # between returns, since each saves and loads all states
_KINDS = [*[Pointer] * 5, Array, *[Index] * 7]


class NativeSteps:
    """Has the interface of `steps.PlainSteps`, which says what the arrays hold."""

    def __init__(self, step: Step, recorded: int, batched: bool) -> None:
        self._series: dict[Any, Dummy] = {}
        if in_loops := isinstance(step.results, Routine):
            from dslpop.engine.native.loops import LoopRoutines

            routines: Any = LoopRoutines({"step": step.results}, len(step.inputs))
        else:
            # Measured series are read at the same times by all members, so the machine code gets them as a table.
            self._series = {node: Dummy() for node in nodes(step.results) if isinstance(node, interpolate)}
            results = list(map(Substitution(self._series), step.results)) if self._series else step.results
            routines = Routines({"step": results}, step.carried, step.inputs, list(self._series.values()))
        batched &= not in_loops
        size = len(step.carried)
        cost = routines.cost["step"] + 3 * size
        unrolled = max(cost, len(step.inputs)) <= _LARGEST_UNROLLED and not routines.is_large
        # Each step waits for the one before, so several registers' worth of lanes are needed to keep a core busy.
        self.lanes = jit.register_lanes() * (4 if unrolled else 1) if batched and size <= _MOST_STATES_IN_LANES else 1
        module = Module(self.lanes, unrolled)
        _write(Function(module, "advance", _KINDS), routines, step, recorded, len(self._series))
        types = [ctypes.c_int64 if kind is Index else ctypes.c_void_p for kind in _KINDS]
        self._function = jit.compile_function(module, "advance", types, vectorize=in_loops)
        self._workspace, self.fuel = (
            module.workspace * self.lanes,
            1 + max(_OPERATIONS_BETWEEN_RETURNS // cost, _LEAST_STEPS),
        )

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
        measured = np.empty((len(span), len(self._series)))
        for j, node in enumerate(self._series):
            measured[:, j] = Floats({TIME: np.arange(span.start, span.stop, dtype=float)}).value(node)
        addresses = (one.ctypes.data for one in (state, inputs, times, measured, out, work))
        self._function(*addresses, state.shape[1], members.start, members.stop, span.start, span.stop, due, len(times))


def _write(code: Function, routines: Routines, step: Step, recorded: int, series: int) -> None:
    state, given, times, measured, out, code.work, width, first, last, begin, end, due, count = code.arguments
    size, floors = len(step.carried), len(step.floored)
    y, new, inputs, read = (code.array(n) for n in (size, size + floors, routines.size, series))

    for member in code.loop(first, last, code.width):

        def row(of: Pointer, i: Any, member: Index = member) -> Array:
            return Array(code, of.address(width * i + member))

        for i in code.each(size):
            y[i] = row(state, i)[0]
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
                for j in code.each(series):
                    read[j] = measured[(t - begin) * series + j]
                routines.run(code, "step", now, y, inputs, new, read)
                sound = Cell(code, alive)
                for i in code.each(size):
                    sound.value = sound.value & new[i].is_finite()
                with code.when((alive & ~sound.value).any()):
                    for i in code.each(size):
                        row(state, i + size)[0] = code.where(alive & ~sound.value, new[i], row(state, i + size)[0])
                for i in code.each(floors):
                    with code.when((new[i + size] < 0.0).any()):
                        held = row(state, i + 2 * size + 1)
                        held[0] = code.where(
                            sound.value & (new[i + size] < 0.0) & ~(held[0] <= now), now + 1.0, held[0]
                        )
                for i in code.each(size):
                    y[i] = code.where(sound.value, new[i], y[i])
                reached.set_where(sound.value, now + 1.0)
        for i in code.each(size):
            row(state, i)[0] = y[i]
        row(state, 2 * size)[0] = reached.value
