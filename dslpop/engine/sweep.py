"""Many trajectories, a chunk of members at a time: in lanes, on threads, or on any executor."""

import pickle
from collections.abc import Callable, Generator, Mapping
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dslpop.engine import members
from dslpop.engine.batch import STATUS, run_batch, values_per_member
from dslpop.engine.cluster import CHUNKS_AHEAD, as_executor, check_workers, in_order, unpacked
from dslpop.engine.forms import form_of
from dslpop.engine.options import MOST_STEPS, Options
from dslpop.engine.prepare.expansion import recorded_rows
from dslpop.engine.results import Sweep
from dslpop.engine.threads import Threads
from dslpop.model.model import Model
from dslpop.numerics.arrays import Array

_CHUNK_VALUES = 1_000_000  # doubles of output and records in one chunk
_MOST_IN_CHUNK = 16384


def sweep(
    model: Model,
    values: Mapping[str, ArrayLike],
    times: ArrayLike | None = None,
    *,
    rtol: float = 1e-8,
    atol: float | None = None,
    allow_negative: bool = False,
    method: str = "auto",
    step: float | None = None,
    max_steps: int = MOST_STEPS,
    workers: int | None = None,
    executor: Executor | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Sweep:
    """A run for each member of `values`, whose lists of parameters and initial values are paired member by member.

    The options are those of `simulate`. A member that fails gets its status, and raises nothing. `workers` threads
    share the work (by default one for each core), or else `executor` or a Dask client does; results depend on neither.
    `progress(done, total)` is called after each chunk.
    """
    options = Options(method, rtol, atol, step, bool(allow_negative), max_steps)
    varied = members.checked(model, values)
    count = len(next(iter(varied.values())))
    t = options.times(model, times, count)
    form = form_of(model, options, for_many=True)
    y, status, reached = (
        np.empty((recorded_rows(form.outline), count, len(t))),
        np.empty(count, STATUS),
        np.empty(count),
    )
    notices: dict[str, None] = {}
    stops: dict[int, Array] = {}
    done = 0

    def chunk(start: int, stop: int) -> dict[str, Array]:
        return {name: numbers[start:stop] for name, numbers in varied.items()}

    # A copy of the output takes as long as the steps that made it, so those go in one chunk if they can.
    whole = form.outline.discrete and not (executor or progress) and count <= _MOST_IN_CHUNK
    for part in stream(model, chunk, count, t, options, workers, executor, whole):
        if whole:
            return part
        where = slice(done, done := done + len(part))
        y[:, where], status[where], reached[where] = part.recorded, part.status, part.reached
        stops |= {where.start + member: record for member, record in (part.stops or {}).items()}
        notices |= dict.fromkeys(part.notices)
        if progress:
            progress(done, count)
    return Sweep(model, varied, t, y, status, reached, tuple(notices), stops, form.in_loops)


def stream(
    model: Model,
    chunk: Callable[[int, int], Mapping[str, Array]],
    count: int,
    times: Array,
    options: Options,
    workers: int | None = None,
    executor: Executor | None = None,
    whole: bool = False,
) -> Generator[Sweep, None, None]:
    """The members in order, in chunks, of which only a few exist at a time. `chunk(start, stop)` gives their values."""
    check_workers(workers)
    if executor is not None:
        executor = as_executor(executor)
    form = form_of(model, options, for_many=True)
    each = values_per_member(form.outline, len(times))
    # An executor gets many chunks, as members differ in cost and it may have many workers.
    most = -(-count // (16 * CHUNKS_AHEAD)) * 16 if executor else count
    size = count if whole else max(1, min(most, _MOST_IN_CHUNK, max(_CHUNK_VALUES // each, Threads(workers).count)))
    chunks = (chunk(start, min(start + size, count)) for start in range(0, count, size))
    if executor:
        members.starts(form, chunk(0, 1), times[0])  # bad input is refused here, not on a worker
        packed = pickle.dumps(model)
        for part in in_order(
            executor, _run_elsewhere, ((packed, values, times, options) for values in chunks), "sweep"
        ):
            yield replace(part, model=model)
    else:
        yield from (_run_chunk(model, values, times, options, workers) for values in chunks)


def _run_elsewhere(packed: bytes, values: Mapping[str, Array], times: Array, options: Options) -> Sweep:
    nothing: Any = None  # the model need not travel back
    return replace(_run_chunk(unpacked(packed), values, np.array(times), options, 1), model=nothing)


def _run_chunk(model: Model, values: Mapping[str, Array], times: Array, options: Options, workers: int | None) -> Sweep:
    form = form_of(model, options, for_many=True)
    initial, parameters, invalid = members.starts(form, values, times[0])
    batch = run_batch(form.outline, initial, parameters, times, options, workers=workers, invalid=invalid)
    found = batch.recorded, batch.status, batch.reached, batch.notices, batch.stopped
    return Sweep(model, values, times, *found, form.in_loops)
