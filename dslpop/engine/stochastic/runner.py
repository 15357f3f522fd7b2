"""The runs of one ensemble, any stretch of them on request: on threads, or on any executor."""

import pickle
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, ThreadPoolExecutor, wait
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from dslpop.engine.cluster import in_order, unpacked
from dslpop.engine.native.codegen import jit
from dslpop.engine.prepare.events import Clock, event_functions
from dslpop.engine.prepare.expansion import require_covered, with_changed
from dslpop.engine.stochastic import path as P
from dslpop.engine.stochastic import timing
from dslpop.engine.stochastic.kernel import Inputs, Kernel
from dslpop.engine.stochastic.plan import Plan, by_chance
from dslpop.engine.threads import Threads
from dslpop.errors import DslpopError
from dslpop.model.expressions import algebra
from dslpop.model.model import Model
from dslpop.numerics.arrays import Array

CHUNK_VALUES = 2_000_000  # doubles of output at a time


class Chunk(NamedTuple):
    """`out` is by row, run and time, and nan from where a run failed. `records` is by run, as laid out in `path`."""

    out: Array
    records: Array


def _kernel(model: Model, method: str, watched: tuple[str, ...]) -> Kernel:
    try:
        jit.require()
        return model.system.once(("ensemble", method, watched), lambda: Kernel(Plan(by_chance(model), method, watched)))
    except jit.Unavailable as why:
        raise DslpopError(f"an ensemble needs machine code, which cannot be made here: {why}") from None


@dataclass(frozen=True)
class Runner:
    """`sizes` turn the states into counts."""

    model: Model
    method: str
    watched: tuple[str, ...]
    inputs: Inputs
    sizes: Array

    @staticmethod
    def of(
        model: Model, method: str, watched: tuple[str, ...], times: Array, seed: int, below: float | None, most: int
    ) -> "Runner":
        plan, start, end = _kernel(model, method, watched).plan, times.item(0), times.item(-1)
        model.require(model.unvalued([*plan.used, *map(algebra.symbol, plan.system.changed)]))
        parameters = np.array(model.parameter_vector)
        require_covered(model.system, parameters, start, end)
        sizes = np.array([1.0 if size == 1 else model.number(size) for size in plan.sizes])
        starts = with_changed(model.system, model.initial_at(start)[None], parameters)[0] * sizes
        # 0.3/0.1 is meant to be whole.
        starts = np.where(np.isclose(starts, starts.round(), 1e-12, 0), starts.round(), starts)
        floor, level = 0.0 if below is None or below > 0 else -np.inf, -np.inf if below is None else below
        key = np.random.SeedSequence(seed).generate_state(1, np.uint64).item() >> 11
        given = np.r_[key, most, end, 0, 1, floor, level, starts, np.where(plan.is_species, 0, floor), level * sizes]
        edges = np.r_[timing.edges(plan, parameters, start, end), np.inf]
        timetable = np.empty((0, 2))
        if model.system.events and not model.system.discrete:
            timetable = Clock(event_functions(model.system), parameters[None], times).firings(end, most)
        inputs = Inputs(parameters, given, times, edges, np.r_[timetable.ravel(), np.inf, 0])
        return Runner(model, method, watched, inputs, sizes)

    @property
    def plan(self) -> Plan:
        return _kernel(self.model, self.method, self.watched).plan

    @property
    def starts(self) -> Array:
        return self.inputs.given[P.STARTS :].reshape(3, -1)[0]

    @property
    def levels(self) -> Array:
        return self.inputs.given[P.STARTS :].reshape(3, -1)[2]

    @property
    def values_per_run(self) -> int:
        plan = self.plan
        return (len(plan.states) + len(plan.drawn)) * (len(self.inputs.times) + 1) + P.FELL + len(self.watched)

    def run(
        self, first: int, count: int, workers: int | None = None, tell: Callable[[int], None] | None = None
    ) -> Chunk:
        """The caller's thread only waits, so that it sees Ctrl-C. `tell` hears how many of all runs are done."""
        kernel, times = _kernel(self.model, self.method, self.watched), self.inputs.times
        out = np.full((kernel.rows, count, len(times)), np.nan)
        records, cancelled = np.empty((count, P.record_width(kernel.plan))), np.zeros(8)
        inputs, done = Inputs(*map(np.ascontiguousarray, self.inputs)), list[int]()

        def work(runs: Any) -> None:
            own = slice(runs[0], runs[-1] + 1)
            if not cancelled[0]:
                kernel.run(inputs, first + int(runs[0]), out[:, own], records[own], cancelled)
                done.append(len(runs))

        with ThreadPoolExecutor(1, "dslpop") as aside:
            try:
                future = aside.submit(Threads(workers).share, work, np.arange(count), 1)
                while not wait([future], 0.1).done:
                    if tell:
                        tell(first + sum(done))
                future.result()
            finally:
                cancelled[0] = 1
        if self.model.system.spec.sizes:
            out[: len(self.sizes)] /= self.sizes[:, None, None]
        return Chunk(out, records)

    def stream(
        self, runs: int, block: int, workers: int | None, executor: Executor | None, tell: Callable[[int], None] | None
    ) -> Iterator[Chunk]:
        """All runs in order, in chunks of whole blocks."""
        size = block if executor else block * max(1, CHUNK_VALUES // (block * self.values_per_run))
        stretches = [(first, min(size, runs - first)) for first in range(0, runs, size)]
        if executor:
            packed = pickle.dumps(self.model), self.method, self.watched, tuple(self.inputs), self.sizes
            chunks = in_order(executor, _run_elsewhere, ((*packed, *one) for one in stretches), "ensemble")
        else:
            chunks = (self.run(*one, workers, tell) for one in stretches)
        for (first, count), chunk in zip(stretches, chunks, strict=True):
            yield chunk
            if tell:
                tell(first + count)


def _run_elsewhere(
    packed: bytes,
    method: str,
    watched: tuple[str, ...],
    inputs: tuple[Array, ...],
    sizes: Array,
    first: int,
    count: int,
) -> Chunk:
    return Runner(unpacked(packed), method, watched, Inputs(*inputs), sizes).run(first, count, 1)
