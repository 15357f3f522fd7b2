"""The blueprint of a model that stays in loops: each stage is a loop of the machine code."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from dslpop.engine.native.blueprint import SLOPE
from dslpop.engine.native.codegen.ir import Function, Real
from dslpop.engine.native.codegen.rolling import Shape, write_rows
from dslpop.engine.native.codegen.sparse import MOST_ENTRIES, Pattern, TooDense
from dslpop.engine.native.codegen.tape import Tape
from dslpop.engine.prepare.dynamics import Dynamics
from dslpop.engine.prepare.loops.bounds import doubt
from dslpop.engine.prepare.loops.jacobian import Jacobian
from dslpop.model.expressions.algebra import TIME
from dslpop.model.loops.routine import Routine
from dslpop.model.loops.stages import INPUTS, PAST, RATES, STATES, SUMS, Columns, Stage


class LoopBlueprint:
    """In the place of a `Blueprint`. Raises TooDense."""

    def __init__(self, dynamics: Dynamics, with_jacobian: bool) -> None:
        self.dynamics, self.doubt, program = dynamics, None, dynamics.program.fused()
        lists = {name: program.routine(name) for name in program.lists}
        if dynamics.watched:
            self.doubt, lists["doubt"] = doubt(lists["watched"])
        self.entries: list[tuple[int, int]] = []
        if with_jacobian:
            rates = lists["rates"]
            jacobian = Jacobian(rates, MOST_ENTRIES, SLOPE * len(dynamics.delays))
            if jacobian.entries is None:
                raise TooDense
            self.entries, self.pattern = jacobian.entries, Pattern(rates.results, jacobian.entries)
            stages = [*(stage for stage in rates.stages if stage.target.array == SUMS), *jacobian.stages]
            count = rates.results + len(self.entries)
            lists["jacobian"] = Routine(jacobian.columns, stages, jacobian.size, count, rates.states)
        self.routines = LoopRoutines(lists, len(dynamics.inputs))


class LoopRoutines:
    """In the place of `Routines`. The sums lie after the inputs."""

    is_large = True

    def __init__(self, lists: Mapping[str, Routine], inputs: int) -> None:
        self._lists, self._first_sum = lists, inputs
        self.size = inputs + max(own.sums for own in lists.values())
        self.cost = {name: 4 * sum(len(x.target.at) for x in own.stages) for name, own in lists.items()}

    def prepare(self, code: Function, inputs: Any) -> None:
        """All that follows from the parameters is among them already."""

    def run(self, code: Function, name: str, t: Real, states: Any, inputs: Any, out: Any, past: Any = None) -> None:
        def write(code: Function, t: Real, states: Any, inputs: Any, out: Any, past: Any = None) -> None:
            arrays = {STATES: states, INPUTS: inputs, SUMS: inputs.after(self._first_sum), RATES: out, PAST: past}
            code.arrays_lie_apart = True
            arrays["time"] = now = code.alloca(1)
            now[0] = t
            adds, unset = _first_writes(own)
            for array, places in unset.items():
                for i in code.each(places):
                    arrays[array][i] = 0.0
            for stage, does_add in zip(own.stages, adds, strict=True):
                _write(code, own.columns, stage, arrays, does_add)

        own = self._lists[name]
        code.call(name, write, t, states, inputs, out, *([past] if past is not None else []))


def _first_writes(routine: Routine) -> tuple[list[bool], dict[str, Sequence[int]]]:
    """Whether each stage must add, and the places that start from zero. The first to reach a place just writes."""
    reached = {SUMS: np.zeros(routine.sums, bool), RATES: np.zeros(routine.results, bool)}
    written, adds = {array: flags.copy() for array, flags in reached.items()}, []
    for (array, at), _ in routine.stages:
        adds.append(bool(reached[array][at].any() or (np.diff(at) <= 0).any()))
        written[array][at] |= not adds[-1]
        reached[array][at] = True
    ends = {array: np.flatnonzero(~flags) for array, flags in written.items()}
    return adds, {array: range(own[0], own[-1] + 1) if len(own) else () for array, own in ends.items()}


def _write(code: Function, columns: Columns, stage: Stage, arrays: Mapping[str, Any], adds: bool) -> None:
    leaves, at = columns.of(stage.expression), stage.target.at
    tape = Tape({TIME: ("time", 0)} | {leaf: (columns[leaf].array, k) for k, leaf in enumerate(leaves)})
    reads, seen = [at], set[int]()

    def shape(position: int) -> Shape:
        if position in seen:
            return "shared", position
        seen.add(position)
        return "shared", position, computed(position)

    def computed(position: int) -> Shape:
        kind, operands, detail = tape.operations[position]
        if kind != "load":
            return (kind, detail, *map(shape, operands))
        reads.append(np.broadcast_to(0 if detail[0] == "time" else columns[leaves[detail[1]]].at, at.shape))
        return "load", detail[0]

    whole = shape(tape(stage.expression))
    write_rows(code, arrays, arrays[stage.target.array], whole, adds, np.stack(reads, axis=1, dtype=np.int32))
