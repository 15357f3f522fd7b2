"""The one way into the engine: runs of one system from rows of starts and of parameters."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dslpop.engine.driver import outcome
from dslpop.engine.driver import records as R
from dslpop.engine.driver.driver import Driver
from dslpop.engine.driver.integrators import Engine
from dslpop.engine.driver.past import FIRST_ROWS, TERMS
from dslpop.engine.driver.steps import Stepped
from dslpop.engine.options import Options
from dslpop.engine.prepare.expansion import outside_series, recorded_rows, require_covered, with_changed
from dslpop.engine.prepare.reversal import reversible
from dslpop.engine.threads import Threads
from dslpop.model.system import System
from dslpop.numerics.arrays import Array, Flags, Indices, Texts

STATUS = "<U14"  # holds the longest reason
_ALL = slice(None)


class Batch:
    """What became of each member. Whatever needs the reason of a failure is worked out when it is first read."""

    def __init__(self, system: System, times: Array, out: Array, parts: list[tuple[Indices | slice, Driver]]) -> None:
        """Each of `parts` says which members a driver ran. Those that none ran are invalid."""
        self._system, self._times, self._out, self._parts = system, times, out, parts
        self.all_ok = parts[0][1].all_done if len(parts) == 1 and parts[0][1].out is out else bool(self.ok.all())

    def __len__(self) -> int:
        return self._out.shape[1]

    def _column(self, column: int, blank: float) -> Array:
        found = np.full(len(self), blank, float)
        for at, driver in self._parts:
            found[at] = driver.rows[:, column]
        return found

    @property
    def ok(self) -> Flags:
        return self._column(R.STATUS, R.Status.FAILED) == R.Status.DONE

    @property
    def reached(self) -> Array:
        return self._column(R.T, self._times[0])

    @property
    def steps(self) -> float:
        """Of all members together, as they count towards `max_steps`."""
        return sum(driver.steps for _, driver in self._parts)

    @property
    def steps_each(self) -> Array:
        return self._column(R.STEPS, 0)

    @property
    def runs_away(self) -> Flags:
        """By member: whether it blows up in finite time, and has not merely outgrown the doubles."""
        found = np.zeros(len(self), bool)
        for members, failures in () if self.all_ok else self._failures:
            found[members] = failures.runs_away.any(axis=1) & (failures.reasons == "blow-up")
        return found

    @property
    def last(self) -> Array:
        """By member: the states at the time reached, and after them the parameters that events change."""
        found = np.full((len(self), len(self._system.states) + len(self._system.changed)), np.nan)
        for at, driver in self._parts:
            found[at] = driver.sizes.natural(np.arange(len(driver.rows)))
        return found

    @property
    def stopped(self) -> dict[int, Array]:
        """By member that an event stopped: what is recorded, at the time reached. It is `ok`, and nan after that."""
        found: dict[int, Array] = {}
        for at, driver in self._parts:
            if driver.agenda and len(own := np.array(list(driver.agenda.stopped), int)):
                found |= zip(np.arange(len(self))[at][own].tolist(), driver.last(own), strict=True)
        return found

    @property
    def held_since(self) -> Array:
        """By member and state: when a species was first held at zero, or nan."""
        found = np.full((len(self), len(self._system.states)), np.nan)
        for at, driver in self._parts:
            found[at] = driver.rows[:, driver.layout.held_since][:, : found.shape[1]]
        return found

    @property
    def any_held(self) -> bool:
        return any(driver.any_held for _, driver in self._parts)

    @cached_property
    def _failures(self) -> list[tuple[Indices, outcome.Failures]]:
        return [
            (np.arange(len(self))[at][failed], outcome.Failures(driver, failed))
            for at, driver in self._parts
            if len(failed := np.flatnonzero(driver.rows[:, R.STATUS] != R.Status.DONE))
        ]

    @cached_property
    def _trimmed(self) -> Array:
        for members, found in self._failures:
            self._out[:, members] = found.trusted_output()
        return self._out

    @property
    def recorded(self) -> Array:
        """By row, member and time, and nan from where a member failed.

        The rows are those that `expansion.recorded` lists.
        """
        return self._out if self.all_ok else self._trimmed

    @property
    def completed(self) -> Array:
        """Like `recorded`, but all nan for a member that failed, which saves finding out why."""
        return self._out if self.all_ok else np.where(self.ok[:, None], self._out, np.nan)

    @cached_property
    def status(self) -> Texts:
        """For each member "ok", "stopped", "invalid", or a `SimulationError.reason`."""
        status = np.full(len(self), "ok", STATUS)
        status[list(self.stopped)] = "stopped"
        if not self.all_ok:
            status[~self.ok] = "invalid"
            for members, found in self._failures:
                status[members] = found.reasons
        return status

    def explain(self, member: int) -> outcome.Explanation:
        """Of a member that was run and failed."""
        for members, found in self._failures:
            if member in members:
                return found.explain(members.tolist().index(member))
        raise ValueError(f"member {member} is {self.status[member]}, and has no failure to explain")

    @property
    def notices(self) -> tuple[str, ...]:
        """What happened to any member. For a run on its own, without lanes, they also say when."""
        if len(self._parts) == 1:
            return outcome.notices(self._parts[0][1])
        return tuple(dict.fromkeys(text for _, driver in self._parts for text in outcome.notices(driver)))


class _OfSteps(Batch):
    """The same for discrete time, where no driver has records to read."""

    def __init__(self, system: System, times: Array, run: Stepped) -> None:
        self._system, self._times, self._out, self._parts, self._run = system, times, run.out, [], run
        self.all_ok = bool(run.ok.all())

    ok = property(lambda self: self._run.ok)
    reached = property(lambda self: self._run.reached)
    steps = property(lambda self: float(self.steps_each.sum()))
    steps_each = property(lambda self: self._run.reached - self._times[0])
    runs_away = property(lambda self: np.zeros(len(self), bool))  # each step is finite, however large
    last = property(lambda self: self._run.last)
    held_since = property(lambda self: self._run.held_since)
    any_held = property(lambda self: not np.isnan(self._run.held_since).all())
    recorded = property(lambda self: self._out)
    notices = property(lambda self: self._run.notices)

    @cached_property
    def status(self) -> Texts:
        return self._run.status.astype(STATUS)

    def explain(self, member: int) -> outcome.Explanation:
        return self._run.explain(member)


def run_batch(
    system: System,
    starts: Array,
    parameters: Array,
    times: Array,
    options: Options,
    *,
    pace: ArrayLike | None = None,
    lanes: bool = True,
    workers: int | None = 1,
    invalid: Flags | None = None,
    trial: bool = False,
    atol: tuple[float, ...] | None = None,
) -> Batch:
    """A run from each row of `starts` at `times[0]`. `parameters` is one row for all, or has a row for each.

    `pace` is for all members or for each: the model's time that passes in one unit of `times`, so that -1 goes into
    the past. Unless it is None, one kernel serves every pace, and no delayed output is recorded.
    With `lanes`, members run side by side on `workers` threads (None for one on each core); without, one at a time in
    a kernel that compiles sooner. Those marked `invalid` are not run. A measured series that does not cover the times
    is an error, but in a `trial` of guessed values it only makes those members invalid.
    `atol` has an absolute tolerance for each state, in place of that of `options`.
    """
    start, end = times.item(0), times.item(-1)
    if pace is not None and not system.discrete:
        system, parameters = reversible(system, parameters, np.broadcast_to(pace, len(starts)), start)
    if system.spec.files:
        rows = np.broadcast_to(parameters, (len(starts), len(system.parameters)))
        invalid = np.zeros(len(starts), bool) if invalid is None else invalid
        if trial:
            invalid = invalid | outside_series(system, rows, start, end)
        elif not invalid.all():
            require_covered(system, rows[~invalid], start, end)
    starts, threads = with_changed(system, starts, parameters), Threads(workers) if lanes else None
    if system.discrete:
        assert pace is None or np.all(np.equal(pace, 1)), "steps go forwards, one at a time"
        return _OfSteps(system, times, Stepped(system, starts, parameters, times, options, threads, invalid))
    engine = Engine.of(system, options)
    parts = []
    for at, steep in _groups(engine, len(starts), parameters, invalid):
        own = Engine.of(system, options, steep) if steep else engine
        initial, values = starts[at], parameters[at] if parameters.ndim > 1 else parameters
        driver = Driver(own, own.rows(options, start, end, initial, values, atol), initial, times, threads)
        driver.run()
        outcome.fail_at_the_brink(driver, options.rtol, start, end)
        if at is _ALL:
            return Batch(system, times, driver.out, [(at, driver)])
        parts.append((at, driver))
    out = np.full((engine.outputs, len(starts), len(times)), np.nan)
    for at, driver in parts:
        out[:, at] = driver.out
    return Batch(system, times, out, parts)


def _groups(
    engine: Engine, count: int, parameters: Array, invalid: Flags | None
) -> list[tuple[Indices | slice, tuple[bool, ...]]]:
    """The valid members that can share an engine, and which of its deciding exponents are at least 1 for them."""
    valid = _ALL if invalid is None or not invalid.any() else np.flatnonzero(~invalid)
    if not count or (isinstance(valid, np.ndarray) and not len(valid)):
        return []
    if not engine.exponents:
        return [(valid, ())]
    steep = engine.are_steep(parameters)
    if steep.ndim == 1 or (steep == steep[0]).all():
        return [(valid, tuple(steep.ravel()[: len(engine.exponents)].tolist()))]
    members, steep = np.arange(count)[valid], steep[valid]
    return [(members[(steep == kind).all(axis=1)], tuple(kind.tolist())) for kind in np.unique(steep, axis=0)]


def has_thresholds(outline: Any, options: Options) -> bool:
    """Of a model in loops: corners that are not searched for, or a `when`. Raises Unsuited."""
    engine: Any = Engine.of(outline, options)
    return bool(engine.has_corners or any(event.kind == "when" for event in outline.events))


def values_per_member(system: System, times: int) -> int:
    """About how many doubles a member takes, for choosing the size of a batch."""
    rows = recorded_rows(system)
    return R.HEADER + len(system.parameters) + rows * (3 + times) + FIRST_ROWS * TERMS * len(system.delays)


@dataclass(frozen=True)
class Paths:
    """`y` is by member, time and state, and nan from where a member failed. `last` is the state that each reached."""

    y: Array
    last: Array
    reached: Array
    status: Texts  # "ok", or why it stopped
    held_since: Array
    steps: Array
    runs_away: Flags  # whether it failed on its way to infinity in finite time

    def of_states(self, count: int) -> "Paths":
        """The first so many."""
        return replace(self, y=self.y[..., :count], last=self.last[:, :count], held_since=self.held_since[:, :count])


def follow(
    system: System,
    starts: ArrayLike,
    parameters: Array,
    times: ArrayLike,
    *,
    backwards: ArrayLike = False,
    pace: ArrayLike = 1.0,
    rtol: float = 1e-8,
    max_steps: int = 200_000,
    lanes: bool = True,
) -> Paths:
    """The states alone, from `run_batch`. Each call starts afresh: before it, a delayed state held its start."""
    rows, t = np.array(starts, float, ndmin=2), np.array(times, float)
    options, size = Options(rtol=rtol, max_steps=max_steps), len(system.states)
    pace = np.where(backwards, -1.0, 1.0) * pace
    batch = run_batch(system, rows, np.asarray(parameters, float), t, options, pace=pace, lanes=lanes)
    y = np.moveaxis(batch.recorded[:size], 0, 2)
    return Paths(
        y, batch.last[:, :size], batch.reached, batch.status, batch.held_since, batch.steps_each, batch.runs_away
    )
