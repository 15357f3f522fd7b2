"""Runs in discrete time."""

from itertools import pairwise
from typing import Any

import numpy as np

from dslpop.engine.driver.outcome import Explanation
from dslpop.engine.native.codegen import jit
from dslpop.engine.native.steps import NativeSteps
from dslpop.engine.options import MOST_NOTICES, Options, require_whole
from dslpop.engine.prepare.steps import Step, step_of
from dslpop.engine.threads import Threads
from dslpop.language.diagnostics import bad_request
from dslpop.model.loops.outline import Outline
from dslpop.model.system import System
from dslpop.numerics.arrays import Array, Flags, Texts

_HUGE = 1e100  # beyond which a step that is undefined has overflowed on its way
_ROWS_AT_ONCE, _WIDE = 16, 512  # for so many members, a few times of output are filled for all before the next


class PlainSteps:
    """For where machine code cannot run.

    `state` has a column for each member. Its rows are what is carried; the same as it was when a step failed; the
    time reached; and since when each floored species has been set to zero. `out` is by row, time and member.
    """

    lanes, fuel = 1, 2**62

    def __init__(self, step: Step) -> None:
        self._step, self._size = step.function(step.results), len(step.carried)

    @np.errstate(all="ignore")
    def advance(self, state: Array, inputs: Array, times: Array, out: Array, members: range, span: range) -> None:
        """Records at each time in `span` that is one of `times`, and then takes a step, unless it is the last."""
        own, n = slice(members.start, members.stop), self._size
        y, failed, (reached,), held = np.split(state[:, own], [n, 2 * n, 2 * n + 1])
        for t in span:
            alive, due = reached >= t, slice(*np.searchsorted(times, [t, t + 1]))
            out[:, due, own] = np.where(alive, y[: len(out)], np.nan)[:, None]
            if t < times[-1]:
                new = self._step(float(t), y, inputs[:, own])
                sound = alive & np.isfinite(new[:n]).all(axis=0)
                failed[:, alive & ~sound], y[:, sound] = new[:n, alive & ~sound], new[:n, sound]
                held[sound & (new[n:] < 0) & np.isnan(held)], reached[sound] = t + 1, t + 1


def _step_of(system: Any, allow_negative: bool) -> Step:
    if not isinstance(system, Outline):
        return step_of(system, allow_negative)
    from dslpop.engine.prepare.loops.steps import looped_step

    return looped_step(system, allow_negative)


def _kernel(
    system: System, step: Step, recorded: int, floors: bool, batched: bool
) -> tuple[NativeSteps | PlainSteps, str]:
    try:
        jit.require()
        return system.once(("native steps", floors, batched), lambda: NativeSteps(step, recorded, batched)), ""
    except jit.Unavailable as why:
        return system.once(("plain steps", floors), lambda: PlainSteps(step)), f"steps are taken in NumPy, as {why}"


class Stepped:
    """`starts` has a row for each member, with the parameters that events change. `out` is by row, member and time."""

    def __init__(
        self,
        system: System,
        starts: Array,
        parameters: Array,
        times: Array,
        options: Options,
        threads: Threads | None,
        invalid: Flags | None,
    ) -> None:
        _check(times, options)
        self._parameters = np.atleast_2d(parameters)
        (count, recorded), self._system, self._times = starts.shape, system, times
        floors = not options.allow_negative
        step = system.once(("step", floors), lambda: _step_of(system, options.allow_negative))
        kernel, self._slow = _kernel(system, step, recorded, floors, batched=bool(threads) and count > 1)
        width, n, first = -(-count // kernel.lanes) * kernel.lanes, len(step.carried), int(times[0])
        state, inputs = np.zeros((2 * n + 1 + len(step.floored), width)), np.full((len(step.inputs), width), times[0])
        state[:recorded, :count], inputs[:-1, :count], state[2 * n + 1 :] = (
            starts.T,
            self._parameters.T,
            np.nan,
        )
        if step.beginning:
            beginning = system.once(("beginning", floors), lambda: step.function(step.beginning))
            state[:n], lowest = np.split(beginning(times[0], state[:n], inputs), [n])
            state[2 * n + 1 :][lowest < 0] = first
        self.invalid = np.zeros(count, bool) if invalid is None else invalid
        state[2 * n] = -np.inf
        state[2 * n, :count][~self.invalid] = first
        out, stop = np.empty((recorded, len(times), width)), int(times[-1]) + 1
        whole = np.ascontiguousarray(times)

        def work(members: Array) -> None:
            own = range(members[0], members[-1] + 1)
            stride = max(1, kernel.fuel * kernel.lanes // len(own))
            ends = {*range(first, stop, stride), stop}
            if len(own) >= _WIDE:
                ends.update(whole[::_ROWS_AT_ONCE].astype(int).tolist())
            for begin, end in pairwise(sorted(ends)):
                kernel.advance(state, inputs, whole, out, own, range(begin, end))

        if count:
            (threads if threads and not self._slow else Threads(1)).share(work, np.arange(width), kernel.lanes)
        self.out, self.last = out[:, :, :count].transpose(0, 2, 1), state[:recorded, :count].T
        self._failed, self.reached = state[n : n + recorded, :count].T, np.fmax(state[2 * n, :count], first)
        self.ok = (self.reached == times[-1]) & ~self.invalid
        self.held_since = np.full((count, len(system.states)), np.nan)
        self.held_since[:, list(step.floored)] = state[2 * n + 1 :, :count].T

    @property
    def status(self) -> Texts:
        grew = (np.abs(self.last) > _HUGE).any(axis=1) | (np.isinf(self._failed).any(axis=1) & ~self._divides_by_zero())
        return np.select([self.ok, self.invalid, grew], ["ok", "invalid", "blow-up"], "undefined")

    def _divides_by_zero(self) -> Flags:
        return (self.last == 0).any(axis=1) & bool(self._system.guards)

    def explain(self, member: int) -> Explanation:
        names = [*(state.name for state in self._system.states), *self._system.changed]
        name, t = names[int((~np.isfinite(self._failed[member])).argmax())], float(self.reached[member])
        reason = str(self.status[member])
        what = "grows past the largest number" if reason == "blow-up" else "is undefined"
        rows = int(np.searchsorted(self._times, t, "right"))
        return Explanation(f"`{name}` {what} in the step after t = {t:.0f}", reason, t, name, rows)

    @property
    def notices(self) -> tuple[str, ...]:
        found, since, alone = [self._slow] if self._slow else [], self.held_since, len(self.ok) == 1
        for i in np.flatnonzero(~np.isnan(since).all(axis=0))[:MOST_NOTICES]:
            when = f"at t = {since[0, i]:.0f}" if alone else "in some members"
            found.append(f"`{self._system.states[i].name}` would be negative {when}, and is set to zero")
        if periods := [event.trigger for event in self._system.events if event.kind == "every"]:
            function = self._system.once("periods", lambda: self._system.function(periods))
            if (function(0.0, np.empty((0, len(self._parameters))), self._parameters.T) < 1).any():
                found.append("an `every` with a period below 1 happens only once in each step")
        return tuple(found)


def _check(times: Array, options: Options) -> None:
    require_whole(times)
    if options.method != "auto":
        raise bad_request(f"the method {options.method} is for rates, and this model is in discrete time")
    if times[-1] - times[0] > options.max_steps:
        raise bad_request(f"the run would take more than the limit of {options.max_steps:,} steps", "see --max-steps")
