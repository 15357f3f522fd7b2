"""A model's expressions as routines that generated code can call."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from sympy import Basic

from dslpop.engine.native.codegen.ir import Array, Function, Index, Real
from dslpop.engine.native.codegen.picking import write_pick
from dslpop.engine.native.codegen.rolling import Rolled
from dslpop.engine.native.codegen.tape import CONDITIONS, Place, Tape, perform
from dslpop.model.expressions.algebra import TIME

_LONGEST_STRAIGHT = 1200  # operands; LLVM takes about 40 microseconds for each


class Routines:
    """Lists of expressions in time, states and inputs, by name. What depends on the inputs alone is computed once."""

    def __init__(
        self,
        lists: Mapping[str, Sequence[Basic]],
        states: Sequence[Basic],
        inputs: Sequence[Basic],
        past: Sequence[Basic] = (),
        box: Sequence[Basic] = (),
    ) -> None:
        """A list that is in terms of `box` is given that in place of the states."""
        places: dict[Basic, Place] = {TIME: ("time", 0)}
        for array, leaves in (("states", states), ("states", box), ("inputs", inputs), ("past", past)):
            places |= {leaf: (array, i) for i, leaf in enumerate(leaves)}
        self._tape = tape = Tape(places)
        self._results = {name: list(map(tape, expressions)) for name, expressions in lists.items()}
        self._stored: dict[int, Place] = {}
        self.size = len(inputs)  # of the array "inputs", which also holds what is computed from them
        self._steady = self._frontier()
        self.cost = {name: self._cost(results, dict.fromkeys(self._steady)) for name, results in self._results.items()}
        self.is_large = max(self._cost(self._steady, {}), *self.cost.values()) > _LONGEST_STRAIGHT
        self._rolled: dict[str, Rolled] = {}
        if self.is_large:
            self._rolled["prepare"] = Rolled(tape, [(None, p) for p in self._steady], self._stored, self._allocate)
            self._stored = {position: self._stored[position] for position in self._steady}
            for name, results in self._results.items():
                if self.cost[name] > _LONGEST_STRAIGHT:
                    targets = [(("out", i), position) for i, position in enumerate(results)]
                    self._rolled[name] = Rolled(tape, targets, dict(self._stored), self._allocate)
        else:
            self._stored = {position: self._allocate() for position in self._steady}

    def _allocate(self) -> Place:
        self.size += 1
        return "inputs", self.size - 1

    def _cost(self, results: Sequence[int], given: Mapping[int, Any]) -> int:
        return len(results) + sum(len(self._tape.operations[p].operands) for p in self._tape.needed(results, given))

    def _frontier(self) -> list[int]:
        """The steady numbers that varying ones are made from."""
        tape, found, seen = self._tape, [], set()
        stack = [position for results in self._results.values() for position in results]
        while stack:
            if (position := stack.pop()) not in seen:
                seen.add(position)
                kind, operands, _ = tape.operations[position]
                if tape.steady[position] and operands and kind not in CONDITIONS:
                    found.append(position)
                else:
                    stack += operands
        return sorted(found)

    def prepare(self, code: Function, inputs: Any) -> None:
        if "prepare" in self._rolled:
            code.call("prepare", lambda inner, array: self._rolled["prepare"].write(inner, {"inputs": array}), inputs)
            return
        for position, value in zip(
            self._steady, self._straight(code, self._steady, {}, {"inputs": inputs}), strict=True
        ):
            inputs[self._stored[position][1]] = value

    def run(self, code: Function, name: str, t: Real, states: Any, inputs: Any, out: Any, past: Any = None) -> None:
        def write(code: Function, t: Real, states: Any, inputs: Any, out: Any, past: Any = None) -> None:
            arrays = {"time": _Everywhere(t), "states": states, "inputs": inputs, "out": out, "past": past}
            if name in self._rolled:
                self._rolled[name].write(code, arrays)
            else:
                for i, value in enumerate(self._straight(code, self._results[name], self._stored, arrays)):
                    out[i] = value

        arguments = [t, states, inputs, out, *([past] if past is not None else [])]
        if isinstance(out, Array):
            code.call(name, write, *arguments)
        else:
            write(code, *arguments)

    def length(self, name: str) -> int:
        return len(self._results[name])

    def pick(
        self,
        code: Function,
        name: str,
        which: Index,
        t: Real,
        states: Array,
        inputs: Array,
        among: Iterable[int] | None,
    ) -> Real:
        """One of a list. If `among` is given, it must be one of those."""

        def write(code: Function, which: Index, t: Real, states: Array, inputs: Array) -> Real:
            results, arrays = self._results[name], {"time": _Everywhere(t), "states": states, "inputs": inputs}
            places = range(len(results)) if among is None else among
            return write_pick(code, self._tape, results, places, self._stored, arrays, which)

        return code.call(f"one_of_{name}", write, which, t, states, inputs, returns=True)

    def _straight(
        self, code: Function, results: Sequence[int], stored: Mapping[int, Place], arrays: Mapping[str, Any]
    ) -> list[Any]:
        values: dict[int, Any] = {}

        def value(position: int) -> Any:
            if position not in values:  # loaded at its first use, which keeps few values alive
                array, index = stored.get(position) or self._tape.operations[position].detail
                values[position] = arrays[array][index]
            return values[position]

        for position in self._tape.needed(results, stored):
            kind, _, detail = self._tape.operations[position]
            operands = self._tape.in_turn(position)
            if kind == "multiply" and code.width == 1 and operands[-1] not in stored:
                last = self._tape.operations[operands[-1]]
                if last.kind == "reciprocal":  # one lane waits for each result, and a quotient comes sooner
                    values[position] = perform(code, kind, None, [*map(value, operands[:-1])]) / value(*last.operands)
                    continue
            if kind != "load":
                values[position] = perform(code, kind, detail, list(map(value, operands)))
        return list(map(value, results))


class _Everywhere:
    def __init__(self, value: Real) -> None:
        self._value = value

    def __getitem__(self, at: Any) -> Real:
        return self._value
