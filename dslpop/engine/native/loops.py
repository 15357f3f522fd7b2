"""The blueprint of a model that stays in loops: each stage is a loop of the machine code."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from dslpop.engine.native.codegen.ir import Function, Real
from dslpop.engine.native.codegen.rolling import Shape, write_rows
from dslpop.engine.native.codegen.sparse import MOST_ENTRIES, Pattern, TooDense
from dslpop.engine.native.codegen.tape import Tape
from dslpop.engine.prepare.dynamics import Dynamics
from dslpop.engine.prepare.loops import Jacobian, fused
from dslpop.model.expressions.algebra import TIME
from dslpop.model.loops.stages import INPUTS, RATES, STATES, SUMS, Columns, Stage

_MOST_PRODUCTS = 4 * MOST_ENTRIES


class _List(NamedTuple):
    columns: Columns
    stages: Sequence[Stage]
    sums: int
    results: int


class LoopBlueprint:
    """In the place of a `Blueprint` and its `Routines`. Raises TooDense."""

    doubt, is_large = None, True

    def __init__(self, dynamics: Dynamics, with_jacobian: bool) -> None:
        self.dynamics, self.routines, program, count = dynamics, self, fused(dynamics.program), len(dynamics.states)
        self._lists = {"rates": _List(program.columns, [*program.sums, *program.rates], program.size, count)}
        if dynamics.logarithmic:
            self._lists["natural"] = _List(program.columns, program.natural, 0, count)
        self.entries: list[tuple[int, int]] = []
        if with_jacobian:
            jacobian = Jacobian(program, count, _MOST_PRODUCTS)
            if jacobian.entries is None or len(jacobian.entries) > MOST_ENTRIES:
                raise TooDense
            self.entries, self.pattern = jacobian.entries, Pattern(count, jacobian.entries)
            stages = [*program.sums, *jacobian.stages]
            self._lists["jacobian"] = _List(jacobian.columns, stages, jacobian.size, count + len(self.entries))
        self._first_sum = len(dynamics.inputs)
        self.size = self._first_sum + max(own.sums for own in self._lists.values())
        self.cost = {name: 4 * sum(len(x.target.at) for x in own.stages) for name, own in self._lists.items()}

    def prepare(self, code: Function, inputs: Any) -> None:
        """All that follows from the parameters is among them already."""

    def run(self, code: Function, name: str, t: Real, states: Any, inputs: Any, out: Any, past: Any = None) -> None:
        def write(code: Function, t: Real, states: Any, inputs: Any, out: Any) -> None:
            arrays = {STATES: states, INPUTS: inputs, SUMS: inputs.after(self._first_sum), RATES: out}
            code.arrays_lie_apart = True
            arrays["time"] = now = code.alloca(1)
            now[0] = t
            for array, size in ((SUMS, own.sums), (RATES, own.results)):
                for i in code.span(0, size):
                    arrays[array][i] = 0.0
            for stage in own.stages:
                _write(code, own.columns, stage, arrays)

        own = self._lists[name]
        code.call(name, write, t, states, inputs, out)


def _write(code: Function, columns: Columns, stage: Stage, arrays: Mapping[str, Any]) -> None:
    leaves, at = columns.of(stage.expression), stage.target.at
    tape = Tape({TIME: ("time", 0)} | {leaf: (columns[leaf].array, k) for k, leaf in enumerate(leaves)})
    reads = [at]

    def shape(position: int) -> Shape:
        kind, operands, detail = tape.operations[position]
        if kind != "load":
            return (kind, detail, *map(shape, operands))
        reads.append(np.broadcast_to(0 if detail[0] == "time" else columns[leaves[detail[1]]].at, at.shape))
        return "load", detail[0]

    whole = shape(tape(stage.expression))
    write_rows(code, arrays, arrays[stage.target.array], whole, True, np.stack(reads, axis=1, dtype=np.int32))
