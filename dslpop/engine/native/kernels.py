"""An integrator compiled for one system."""

import ctypes
from collections.abc import Callable
from threading import get_ident
from typing import Any, cast

import numpy as np

from dslpop.engine.methods.table import Integrator
from dslpop.engine.native.blueprint import Blueprint
from dslpop.engine.native.codegen import jit
from dslpop.engine.native.codegen.combining import BLOCK
from dslpop.engine.native.codegen.ir import Index, Module
from dslpop.engine.native.stepping import ARGUMENTS, Stepping
from dslpop.engine.prepare.dynamics import Dynamics
from dslpop.numerics.arrays import Array

# Written out in full, a kernel of this size compiles in about a tenth of a second.
_LARGEST_UNROLLED = 130
MOST_STATES_IN_LANES = 48
_OPERATIONS_BETWEEN_RETURNS = 3_000_000  # some tens of milliseconds, after which Python can see a Ctrl-C
_OPERATIONS_PER_STATE = 500  # more for a large model, since each return saves and loads all its states
_NOTHING = np.empty(0)
# By thread: a workspace that lasts for a run. For a large model, fresh memory takes as long as many steps.
Room = dict[int, Array]

# Far quicker than `array.ctypes.data`.
_addressof, _first_byte = ctypes.addressof, cast(Callable[[Array], ctypes.c_char], ctypes.c_char.from_buffer)


class Lanes:
    """How many members a kernel is made for. Plain numbers, as they are part of a key."""

    NONE, SOME, MANY = range(3)


def _blueprint(dynamics: Dynamics, needs_jacobian: bool) -> Any:
    if not dynamics.program:
        return Blueprint(dynamics, needs_jacobian)
    from dslpop.engine.native.loops import LoopBlueprint

    return LoopBlueprint(dynamics, needs_jacobian)


class NativeKernel:
    def __init__(self, dynamics: Dynamics, method: Integrator, lanes: int) -> None:
        size = len(dynamics.states)
        blueprint = _blueprint(dynamics, method.needs_jacobian)
        cost = blueprint.routines.cost
        unrolled = 10 * size + cost["rates"] + (sum(cost.values()) - cost["rates"]) // 8 <= _LARGEST_UNROLLED
        unrolled &= (
            len(dynamics.inputs) <= _LARGEST_UNROLLED and not blueprint.routines.is_large and not dynamics.delays
        )
        width = 1
        if lanes and size <= MOST_STATES_IN_LANES and not (dynamics.delays or dynamics.program):
            # Several registers' worth of lanes hide each other's latency, while the model still fits the registers.
            width = jit.register_lanes() * (1 if not unrolled else 4 if lanes == Lanes.MANY and size <= 2 else 2)

        vectorize = width == 1 and size > MOST_STATES_IN_LANES
        module = Module(width, unrolled, BLOCK if vectorize else 1)
        Stepping(module, blueprint, method)
        types = [ctypes.c_int64 if kind is Index else ctypes.c_void_p for kind in ARGUMENTS]
        self._function = jit.compile_function(module, "advance", types, vectorize)
        self.lanes, self._is_looped = width, bool(dynamics.program)
        self._workspace = module.workspace * width
        factoring = len(blueprint.pattern.columns) ** 2 // (10 * size) if method.needs_jacobian else 0
        operations = _OPERATIONS_BETWEEN_RETURNS + _OPERATIONS_PER_STATE * size
        self._fuel = 1 + operations // (sum(cost.values()) + 10 * size + factoring)

    def advance(self, rows: Array, members: Array, times: Array, out: Array, room: Room) -> None:
        """Step the rows whose numbers are in `members`, for a short while at most. `out` is by state, member, time."""
        work = None
        if self._workspace:
            if len(memory := room.get(thread := get_ident(), _NOTHING)) < self._workspace + 8:
                memory = room[thread] = np.zeros(self._workspace + 8)  # what lies between its arrays is used too
            work = _addressof(_first_byte(memory)) + 63 & -64
        count = len(times)
        self._function(
            _addressof(_first_byte(rows)),
            _addressof(_first_byte(members)),
            len(members),
            _addressof(_first_byte(times)),
            count,
            out.ctypes.data if self._is_looped else _addressof(_first_byte(out)),
            len(rows) * count,
            work,
            self._fuel,
        )
