"""One expression of a long list, chosen while the code runs. Those of one shape share their code."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from dslpop.engine.native.codegen.ir import Cell, Function, Index, Real, Table
from dslpop.engine.native.codegen.tape import Place, Tape, perform


def write_pick(
    code: Function,
    tape: Tape,
    results: Sequence[int],
    among: Iterable[int],
    stored: Mapping[int, Place],
    arrays: Mapping[str, Any],
    which: Index,
) -> Real:
    """The value of `results[which]`, provided that `which` is one of `among`."""
    shapes: dict[tuple[Any, ...], int] = {}
    numbers: list[float] = []
    starts, rows = np.zeros(len(results), int), list[int]()  # a row has the shape, and then the places that it reads
    for j in among:
        shape, reads = _form(tape, results[j], stored, numbers)
        starts[j] = len(rows)
        rows += [shapes.setdefault(shape, len(shapes)), *reads]
    arrays = {**arrays, "numbers": code.data(np.array([*numbers, 0.0]))}
    table, row, result = Table(code, rows), Table(code, starts)[which], Cell(code, 0.0)
    for shape in code.cases(table[row], list(shapes)) if shapes else ():
        values, read = list[Any](), 0
        for kind, detail, operands in shape:
            if kind == "load":
                values.append(arrays[detail][table[row + (read := read + 1)]])
            else:
                values.append(perform(code, kind, detail, [values[k] for k in operands]))
        result.value = values[-1]
    return result.value


def _form(tape: Tape, result: int, stored: Mapping[int, Place], numbers: list[float]) -> tuple[Any, list[int]]:
    steps, reads, order = list[tuple[str, Any, tuple[int, ...]]](), list[int](), dict[int, int]()

    def visit(position: int) -> int:
        if position not in order:
            kind, operands, detail = tape.operations[position]
            if kind == "number":
                numbers.append(detail)
                kind, detail = "load", ("numbers", len(numbers) - 1)
            if position in stored or kind == "load":
                array, index = stored.get(position, detail)
                reads.append(index)
                steps.append(("load", array, ()))
            else:
                steps.append((kind, detail, tuple(map(visit, operands))))
            order[position] = len(steps) - 1
        return order[position]

    visit(result)
    return tuple(steps), reads
