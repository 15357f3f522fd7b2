"""The loop of an integrator, as machine code.

It takes the members of a batch a few at a time, one in each lane, and steps each until it is done or needs the driver.
A lane's arithmetic never depends on its neighbours, so results do not depend on how members are grouped.
"""

import math
from collections.abc import Callable
from contextlib import nullcontext
from typing import Any

import numpy as np

from dslpop.engine.driver import records as R
from dslpop.engine.driver.records import Layout, Status
from dslpop.engine.methods.base import add_square
from dslpop.engine.methods.table import Integrator
from dslpop.engine.native.blueprint import Blueprint
from dslpop.engine.native.codegen.elementary import rough_power
from dslpop.engine.native.codegen.ir import Array, Cell, Function, Index, Mask, Module, Pointer, Real
from dslpop.engine.native.codegen.lanes import gather, scatter
from dslpop.engine.native.system import RESOLUTION, NativeSystem
from dslpop.engine.native.watch import AGAIN, RETAKEN, cut_short
from dslpop.engine.prepare.dynamics import Role

# rows, members, count, times, count of times, out, stride of a state in out, workspace, steps until it returns
ARGUMENTS = [Pointer, Pointer, Index, Pointer, Index, Pointer, Index, Array, Index]
_LEAST_GROWTH, _MOST_GROWTH = 0.2, 10.0
# Stiffness is tested every few steps. It must be seen several times, and be worth compiling another method for.
_STIFF_EVERY, _STIFF_TIMES, _STIFF_STEPS_LEFT = 8, 3, 1000
_HOPELESS_STEPS = 1e7  # with so many left, twice is enough
_MOST_ROUNDS = 14  # of a step that is longer than a delay
_LEAST_REACH = 1e-12  # of the time: a step that is shorter than this hides nothing


class Stepping:
    def __init__(self, module: Module, blueprint: Blueprint, integrator: Integrator) -> None:
        self.code = code = Function(module, "advance", ARGUMENTS)
        self.rows, members, count, self.times, self.outputs, self.out, self.stride, code.work, fuel = code.arguments
        self.layout = Layout(blueprint.dynamics)
        self.system = system = NativeSystem(code, blueprint)
        self.method = integrator.load()(system)
        self.adaptive, self.notice_stiffness = integrator.adaptive, bool(integrator.when_stiff)
        system.dense = [code.array(system.size) for _ in range(self.method.dense_terms)]
        self.point, self.natural = (
            code.array(system.size),
            code.array(system.size if blueprint.dynamics.logarithmic else 0),
        )
        self.extras = code.array(len(blueprint.dynamics.extras))
        self.header = [Cell(code, 0.0) for _ in range(R.HEADER)]
        self.calm = code.array(len(blueprint.dynamics.delays))
        self.due = Cell(code, 0.0)  # the next time of output
        self.end = self.times[self.outputs - 1]
        self.fuel = Cell(code, fuel)
        lane = Array(code, code.data(np.arange(float(code.width))).text)[0]
        for first in code.loop(0, count, code.width):
            with code.when(self.fuel.value >= 1):
                # Spare lanes repeat the last member, and write the same results again.
                self.member = gather(code, members, code.minimum(lane + first, code.real(count - 1)))
                with code.seldom():
                    self._load()
                self._integrate()
                with code.seldom():
                    is_done = self.header[R.STATUS].value.equals(Status.DONE)
                    self._write(is_done, code.real(np.finfo(float).max), system.y.__getitem__)
                    self._save()

    def _field(self, column: Any) -> Real:
        return self.member * self.layout.width + column

    def _load(self) -> None:
        code, system, layout = self.code, self.system, self.layout
        for column, cell in enumerate(self.header):
            cell.value = gather(code, self.rows, self._field(column))
        arrays = [(system.y, layout.y), (system.atol, layout.atol), (system.inputs, layout.inputs)]
        arrays += [(system.past.place, layout.past_table)] if system.past else []
        arrays += [(system.held_since, layout.held_since)] if system.dynamics.floored else []
        for array, part in arrays:
            for i in code.each(part.stop - part.start):
                array[i] = gather(code, self.rows, self._field(i + part.start))
        system.rtol.value = self.header[R.RTOL].value
        system.prepare()
        self.due.value = self._time_of(self.header[R.NEXT].value)

    def _save(self) -> None:
        code, system, layout = self.code, self.system, self.layout
        for column in (R.T, R.H, R.NEXT, R.STATUS, R.STEPS, R.STIFF_CHECKS):
            scatter(code, self.rows, self._field(column), self.header[column].value)
        system.has_switched(self.header[R.T].value, system.y)
        arrays = [(system.y, layout.y), (system.seen, layout.seen)]
        if system.dynamics.extras:
            system.run("extras", self.header[R.T].value, system.y, self.extras)
            arrays += [(self.extras, layout.extras)]
        arrays += [(system.past.place, layout.past_table)] if system.past else []
        for k in code.each(system.dynamics.by_role[Role.CORNER]):
            place = k + layout.modes.start
            scatter(code, self.rows, self._field(place), system.inputs[place - layout.inputs.start])
        arrays += [(system.held_since, layout.held_since)] if system.dynamics.floored else []
        for array, part in arrays:
            for i in code.each(part.stop - part.start):
                scatter(code, self.rows, self._field(i + part.start), array[i])

    def _time_of(self, position: Real) -> Real:
        inside = position < self.outputs
        return self.code.where(inside, gather(self.code, self.times, self.code.where(inside, position, 0.0)), math.inf)

    def _running(self) -> Mask:
        return self.header[R.STATUS].value.equals(Status.RUNNING)

    def _halt(self, mask: Mask, status: int) -> None:
        self.header[R.STATUS].set_where(mask & self._running(), status)

    def _integrate(self) -> None:
        code, header, system = self.code, self.header, self.system
        with code.repeat() as leave_if:
            t = header[R.T].value
            if system.past:
                system.past.middle.value = t + header[R.H].value * 0.5 + abs(t) * 1e-7
                system.past.draft(t, code.real(1.0), system.y, [])
                system.past.choose_short(self.calm, 0.0)
                self._halt(system.past.is_full(), Status.FULL)
            switched, settled = system.has_switched(t, system.y), code.mask(True)
            if has_corners := bool(system.dynamics.by_role[Role.CORNER]):  # the other modes may depend on these
                settled = ~system.turn_corners(self._running())
                header[R.STEPS].set_where(~settled, header[R.STEPS].value + 1.0)
            self._halt(switched & settled, Status.SWITCHED)
            self._halt((t >= header[R.STOP].value) & settled, Status.AT_STOP)
            self._halt((t >= self.end) & settled, Status.DONE)
            self._halt(header[R.STEPS].value >= header[R.MOST_STEPS].value, Status.EXHAUSTED)
            if self.adaptive:
                self._halt(system.has_rare(), Status.RARE)
            running = self._running()
            leave_if(~running.any() | (self.fuel.value < 1))
            self.fuel.value = self.fuel.value - 1
            with code.when((running & settled).any()) if has_corners else nullcontext():
                self._step(t, running & settled if code.width > 1 else code.mask(True))

    def _step(self, t: Real, running: Mask) -> None:
        code, header, system, method = self.code, self.header, self.system, self.method
        system.begin_step(t, running, self.adaptive)
        t_new = self._proposal(t, running)
        if system.past and self.adaptive:
            t_new = self._within_reach(t, t_new)
        h = t_new - t
        system.set_step(t, h)
        error = self._delayed_step(t, h) if system.past else method.step(t, h)
        error = code.mostly(~system.is_unsound(self.adaptive) & error.is_finite(), error, math.inf)
        accepted = running & (error <= 1.0)
        steps = header[R.STEPS].value + 1.0
        header[R.STEPS].set_where(running, steps)
        self._adapt(t, h, error, running, accepted)
        searched = accepted if system.dynamics.watched else code.mask(False)
        if system.dynamics.only_releases:
            searched = searched & (system.has_mode_set() | system.nears_zero(h))
        if self.adaptive and system.dynamics.floored:
            searched = searched | (accepted & (system.dipped() | system.has_dipped(system.y_new)))
        tested = code.mask(False)
        if self.notice_stiffness:
            tested = accepted & (code.intrinsic("floor", steps * (1 / _STIFF_EVERY)) * _STIFF_EVERY).equals(steps)
        reached, kept = Cell(code, t_new), Cell(code, accepted)
        with code.when((searched | tested | (accepted & (self.due.value < t_new))).any()):
            if not system.past:
                method.interpolate(t, h)
            if self.notice_stiffness:
                with code.when(tested.any()), code.seldom():
                    self._test_stiffness(tested, t_new, h)
            if system.dynamics.watched or (self.adaptive and system.dynamics.floored):
                with code.when(searched.any()), nullcontext() if system.dynamics.watched else code.seldom():
                    work = cut_short(system, searched, t, h, reached, self.adaptive)
                    header[R.STEPS].value = header[R.STEPS].value + work
                    if system.dynamics.has_pulses:
                        taken = reached.value - t
                        kept.value = accepted & ((taken >= h * RETAKEN) | (taken < abs(t) * _LEAST_REACH))
                        header[R.H].set_where(accepted & ~kept.value, taken * AGAIN)
            per_step = 1.0 / h
            self._write(kept.value, reached.value, lambda i: system.interpolated((self.due.value - t) * per_step, i))
        accepted, moved = kept.value, code.mostly if code.module.unrolled else code.where
        for i in code.each(system.dynamics.floored):
            if not self.adaptive:
                system.note_held(i, accepted & (system.y_new[i] < 0.0), reached.value)
            system.y_new[i] = code.maximum(system.y_new[i], 0.0)
        for i in code.each(system.size):
            system.y[i] = moved(accepted, system.y_new[i], system.y[i])
        header[R.T].value = code.mostly(accepted, reached.value, t)
        if system.past:
            with code.when(accepted.any()):
                system.past.keep(reached.value)

    def _within_reach(self, t: Real, t_new: Real) -> Real:
        """The end of the step, brought forward if a delay would read too many earlier steps."""
        code, system, past = self.code, self.system, self.system.past
        assert past
        reach, share = code.array(2 * past.count), Cell(code, 1.0)
        past.keep_place(t, reach)
        system.compute("calm", t, system.y, self.calm)
        if system.dynamics.varying:
            system.compute("delays", t_new, system.y, past.lengths)
        past.note_lengths()
        for k in code.each(past.count):
            first, last, wanted = reach[k * 2], reach[k * 2 + 1], t_new - past.lengths[k]
            share.set_where(wanted > last, code.minimum(share.value, (last - first) / (wanted - first)))
        shorter = t + (t_new - t) * share.value
        t_new = code.where((share.value < 0.9) & (shorter > t + abs(t) * _LEAST_REACH), shorter, t_new)
        past.choose_short(self.calm, t_new - t)
        return t_new

    def _delayed_step(self, t: Real, h: Real) -> Real:
        """A step longer than a delay looks back into itself. It is taken again on its own result until that settles."""
        code, system, past = self.code, self.system, self.system.past
        assert past
        past.middle.value = t + h * 0.5
        past.note_lengths()
        past.draft(t, h, system.y, [lambda i: h * system.slope[i]])
        error, rounds = Cell(code, 0.0), Cell(code, 0.0)
        with code.repeat() as leave_if:
            error.value = self.method.step(t, h)
            self.method.interpolate(t, h)
            past.draft(t, h, system.y, [term.__getitem__ for term in system.dense])
            change = Cell(code, 0.0)
            for i in code.each(system.size):
                add_square(change, (system.y_new[i] - self.point[i]) / system.tolerance(i))
                self.point[i] = system.y_new[i]
            leave_if(((h <= past.shortest.value * (1 + 1e-9)) | ((rounds.value > 0.0) & (change.value < 0.01))).any())
            rounds.value = rounds.value + 1.0
            error.value = math.inf if self.adaptive else 0.0
            leave_if((rounds.value >= _MOST_ROUNDS).any())
        return error.value

    def _proposal(self, t: Real, running: Mask) -> Real:
        """The time at which to end the step."""
        code, header = self.code, self.header
        limit, longest = code.minimum(header[R.STOP].value, self.end), header[R.LONGEST].value
        if not self.adaptive:
            origin = header[R.ORIGIN].value
            on_grid = origin + (code.intrinsic("floor", (t - origin) / longest + 1e-6) + 1.0) * longest
            return code.where(on_grid + longest * 1e-6 < limit, on_grid, limit)
        unknown = running & ~(header[R.H].value > 0.0)
        with code.when(unknown.any()), code.seldom():
            header[R.H].set_where(unknown, self._first_step(limit - t))
        if self.method.lands_on_output:
            ahead = code.where(self.due.value > t, self.due.value, self._time_of(header[R.NEXT].value + 1.0))
            limit = code.where(ahead > t, code.minimum(limit, ahead), limit)
        if self.system.dynamics.parts:
            longest = code.minimum(longest, self.system.longest.value)
        h = code.maximum(code.minimum(header[R.H].value, longest), abs(t) * RESOLUTION)
        return code.mostly(t + h * 1.01 < limit, t + h, limit)

    def _first_step(self, room: Real) -> Real:
        """A small part of the time in which the state would change by its own size."""
        code, system = self.code, self.system
        speed = Cell(code, 0.0)
        for i in code.each(system.size):
            add_square(speed, system.slope[i] / (abs(system.y[i]) + system.atol[i] / system.rtol.value))
        guess = 0.05 / code.sqrt(speed.value)
        return code.minimum(code.where(guess > room * 1e-6, guess, room * 1e-6), room * 0.1 + 1e-300)

    def _adapt(self, t: Real, h: Real, error: Real, running: Mask, accepted: Mask) -> None:
        code, planned = self.code, self.header[R.H]
        rejected = running & ~accepted
        if not self.adaptive:
            self._halt(rejected, Status.STALLED)
            return
        growth = rough_power(code, error, -0.5 / self.method.error_order, self.method.safety)
        growth = code.minimum(code.maximum(growth, _LEAST_GROWTH), _MOST_GROWTH)
        # A step that was cut short to meet a stop says little against the one that was planned.
        kept = accepted & (h < planned.value * 0.5) & (growth > 1.0)
        planned.set_where(running, code.mostly(~kept, h * growth, code.maximum(h * growth, planned.value)))
        self._halt(rejected & (h <= abs(t) * (2 * RESOLUTION) + 1e-290), Status.STALLED)

    def _test_stiffness(self, tested: Mask, t: Real, h: Real) -> None:
        checks = self.header[R.STIFF_CHECKS]
        stiff = self.method.is_stiff(h) & (self.end - t > h * _STIFF_STEPS_LEFT)
        weight = self.code.where(self.end - t > h * _HOPELESS_STEPS, _STIFF_TIMES / 2, 1.0)
        checks.set_where(
            tested, self.code.where(stiff, checks.value + weight, self.code.maximum(checks.value - 0.5, 0.0))
        )
        self._halt(checks.value >= _STIFF_TIMES, Status.STIFF)

    def _write(self, mask: Mask, before: Real, state: Callable[[Any], Real]) -> None:
        """Write the output that is due before a time."""
        code, system, position = self.code, self.system, self.header[R.NEXT]
        dynamics = system.dynamics
        with code.repeat() as leave_if:
            pending = mask & (self.due.value < before)
            leave_if(~pending.any())
            for i in code.each(system.size):
                self.point[i] = state(i)
            values = self.natural if dynamics.logarithmic else self.point
            if dynamics.logarithmic:
                system.run("natural", self.due.value, self.point, values)
            for i in code.each(sorted(dynamics.floored + dynamics.proportional)):
                values[i] = code.maximum(values[i], 0.0)
            place, count = self.member * self.outputs + position.value, len(dynamics.extras)
            if count:
                system.run("extras", self.due.value, self.point, self.extras)
            for array, first, size in ((values, 0, system.size), (self.extras, system.size, count)):
                for i in code.each(size):
                    if dynamics.program:  # see `Driver.out`
                        Array(code, self.out.text)[code.index(place) * (system.size + count) + first + i] = array[i]
                    else:
                        scatter(code, self.out, place + self.stride * (i + first), array[i], pending)
            position.set_where(pending, position.value + 1.0)
            self.due.value = self._time_of(position.value)
