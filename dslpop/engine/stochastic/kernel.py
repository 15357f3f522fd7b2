"""Whole runs in machine code: events, output, and between them one of the methods."""

import ctypes
from typing import Any, NamedTuple

import numpy as np

from dslpop.engine.native.codegen import chance, jit
from dslpop.engine.native.codegen.ir import Array, Cell, Function, Index, Module
from dslpop.engine.native.codegen.routines import Routines
from dslpop.engine.stochastic import path as P
from dslpop.engine.stochastic.agenda import Agenda
from dslpop.engine.stochastic.diffusion import Diffusion
from dslpop.engine.stochastic.exact import Exact
from dslpop.engine.stochastic.leap import Leap
from dslpop.engine.stochastic.path import Path, Status
from dslpop.engine.stochastic.plan import Plan
from dslpop.engine.stochastic.steps import Steps
from dslpop.model.expressions.history import draw
from dslpop.numerics import arrays

_METHODS: dict[str, Any] = {"exact": Exact, "leap": Leap, "diffusion": Diffusion, "steps": Steps}
_ARGUMENTS = [Index] * 4 + [Array] * 9


class Inputs(NamedTuple):
    """What all runs of an ensemble share. `given` is laid out in `path`, and `timetable` in `Agenda.next_time`."""

    parameters: arrays.Array
    given: arrays.Array
    times: arrays.Array
    edges: arrays.Array
    timetable: arrays.Array


class Kernel:
    def __init__(self, plan: Plan) -> None:
        self.plan, self._agenda = plan, Agenda(plan)
        self._method = _METHODS[plan.method](plan, self._agenda)
        self._leaves = [*plan.states, *self._method.leaves, *self._agenda.leaves, *draw.key]
        lists = {**self._method.lists, **self._agenda.lists, "drawn": list(plan.drawn.values())}
        self._routines = Routines(lists, self._leaves, plan.parameters)
        self.rows = len(plan.states) + len(plan.drawn)
        module = Module(1, unrolled=False)
        self._write(Function(module, "runs", _ARGUMENTS))
        types = [ctypes.c_int64 if kind is Index else ctypes.c_void_p for kind in _ARGUMENTS]
        self._function = jit.compile_function(module, "runs", types, vectorize=False)
        self._workspace = module.workspace

    def run(self, inputs: Inputs, first: int, out: Any, records: Any, cancelled: Any) -> None:
        """The runs from `first` on. `out` is a slice of an array by row, run and time; `cancelled` has one double."""
        work = np.zeros(self._workspace + 16)  # with room after it, so that threads share no cache line
        pointers = [array.ctypes.data for array in (*inputs, out, records, cancelled, work)]
        self._function(first, len(records), len(inputs.times), out.strides[0] // 8, *pointers)

    def _write(self, code: Function) -> None:
        first, count, points, stride, parameters, given, times, edges, timetable, out, records, cancelled, code.work = (
            code.arguments
        )
        plan, agenda, method = self.plan, self._agenda, self._method
        inputs = code.array(self._routines.size)
        for k in code.loop(0, len(plan.parameters)):
            inputs[k] = parameters[k]
        self._routines.prepare(code, inputs)
        path = Path(code, self._routines, self._leaves, plan, inputs, given)
        for run in code.loop(0, count):
            self._start(path, first + run, times[0])
            agenda.begin(path)
            method.begin(path)
            done, edge = Cell(code, code.index(0)), Cell(code, code.index(0))
            with code.repeat() as leave_if:
                with code.when(~path.has_ended):
                    agenda.settle(timetable)
                leave_if(path.status.value > Status.STOPPED)
                with code.repeat() as written_if:  # a run that was stopped keeps its last state
                    leave_if(done.value >= points)
                    written_if((times[done.value] > path.t.value) & ~path.has_ended)
                    self._record(path, out.after(run * points + done.value), stride, times[done.value])
                    done.value += 1
                path.end(Status.TOO_MANY_EVENTS, (path.spent.value >= given[P.MOST_EVENTS]) | (cancelled[0] > 0.0))
                leave_if(path.has_ended)
                with code.repeat() as found_if:
                    found_if(edges[edge.value] > path.t.value)
                    edge.value += 1
                horizon = code.minimum(code.minimum(times[done.value], edges[edge.value]), agenda.next_time(timetable))
                method.advance(agenda.until_a_switch(horizon), edges[edge.value])
                if agenda.looks_ahead:  # a condition that is always in doubt would else never end the run
                    path.spent.value += 1.0
            path.record[P.STATUS], path.record[P.REACHED] = path.status.value, path.t.value
            path.record[P.SPENT] = path.spent.value
            for k in code.loop(0, path.width):
                records[run * path.width + k] = path.record[k]

    def _start(self, path: Path, run: Index, start: Any) -> None:
        code, key = path.code, path.leaves(draw.key[0])
        path.begin(run, start)
        key[0], key[1] = path.given[P.SEED], run
        for i in code.loop(0, path.size):
            path.y[i] = path.starts[i]
            with code.when(path.flag(self.plan.is_counted, i)):
                path.y[i] = chance.rounded(code, path.aside, path.starts[i])
                with code.when((path.y[i] <= path.floors[i]) & (path.starts[i] > path.floors[i])):
                    path.fall(i)

    def _record(self, path: Path, out: Array, stride: Index, time: Any) -> None:
        code = path.code
        for i in code.loop(0, path.size):
            out[i * stride] = path.y[i]
        if self.plan.drawn:
            values = path.evaluate("drawn", t=time)
            for k in code.loop(0, len(self.plan.drawn)):
                out[(k + path.size) * stride] = values[k]
