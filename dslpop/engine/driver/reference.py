"""SciPy's integrators on the lambdified functions, behind the same interface as the native ones.

They take the place of machine code where it cannot run, and give a second opinion on its steps. They share the driver
and the prepared dynamics with it, so they are no check on switches, events or delays.
"""

import math
import sys
import warnings
from collections.abc import Callable
from itertools import count
from typing import Any, cast

import numpy as np

from dslpop.engine.driver import records as R
from dslpop.engine.driver.past import PastView
from dslpop.engine.driver.records import Layout, Status
from dslpop.engine.methods.euler import Euler
from dslpop.engine.methods.fixed import Fixed, Tableau
from dslpop.engine.methods.table import METHODS, Integrator
from dslpop.engine.native import watch
from dslpop.engine.prepare.bounds import doubt
from dslpop.engine.prepare.dynamics import Dynamics
from dslpop.engine.prepare.lineages import SHARE
from dslpop.engine.prepare.parts import totals
from dslpop.model.expressions.lambdified import Function, lambdify, lambdify_jacobian
from dslpop.numerics.arrays import Array, Flags

_LEAST_ATOL = 1e-100  # SciPy squares its reciprocal
_RARE = 1e-70  # a lineage whose tolerance is about to meet that
_RESTARTS = 20  # with short steps, after a failure: LSODA does not refuse a long step into undefined rates
# Steps here are shorter and slower than in machine code, so each counts as several towards the limit: as many as it
# takes to reach a large limit within a minute or so.
_LEAST_COST, _MOST_STEPS = 3, 500_000


class _FixedSteps:
    """The part of SciPy's `OdeSolver` that is used below."""

    status = "running"

    def __init__(
        self, rates: Callable[[float, Array], Array], row: Array, y: Array, limit: float, tableau: Tableau, step: float
    ) -> None:
        self._rates, self._limit, self._tableau = rates, limit, tableau
        self._origin, self._step = row[R.ORIGIN], step
        self.t, self.y = row[R.T], y

    def step(self) -> None:
        t = self._t = self.t
        self._y = self.y
        on_grid = self._origin + (math.floor((t - self._origin) / self._step + 1e-6) + 1) * self._step
        self.t = on_grid if on_grid + 1e-6 * self._step < self._limit else self._limit
        self._k: list[Array] = []
        for node, weights in zip(self._tableau.nodes, self._tableau.rows, strict=True):
            self._k.append(self._rates(t + node * (self.t - t), self._moved(weights)))
        self.y = self._moved(self._tableau.weights)

    def _moved(self, weights: tuple[float, ...]) -> Array:
        return self._y + (self.t - self._t) * sum(w * k for w, k in zip(weights, self._k, strict=False))

    def dense_output(self) -> Callable[[float], Array]:
        from scipy.interpolate import CubicHermiteSpline

        ends = [self._k[0], self._rates(self.t, self.y) if len(self._k) > 1 else self._k[0]]
        return CubicHermiteSpline([self._t, self.t], [self._y, self.y], np.nan_to_num(ends))


class ReferenceKernel:
    lanes = sys.maxsize  # all members stay on one thread: this holds the interpreter's lock, and LSODA is not reentrant

    def __init__(self, dynamics: Dynamics, method: Integrator) -> None:
        self._dynamics, self._layout = dynamics, Layout(dynamics)
        self._method = METHODS[method.stand_in] if method.stand_in else method
        leaves = (*dynamics.states, *dynamics.past), dynamics.inputs
        self._rates = self._with_past(lambdify(dynamics.rates, *leaves))
        self._natural = self._with_past(lambdify([*dynamics.natural, *dynamics.extras], *leaves))
        self._watched = self._with_past(lambdify([mode.value for mode in dynamics.watched], *leaves))
        if self._method.needs_jacobian:
            self._jacobian = self._with_past(lambdify_jacobian(dynamics.rates, dynamics.states, *leaves))
        self._lengths = lambdify([delay.length for delay in dynamics.delays], *leaves)
        if dynamics.watched:
            found = doubt(dynamics)
            self._doubt = lambdify([found.count], found.box, dynamics.inputs)
            self._boxed = [*found.states, *(len(dynamics.states) + k for k in found.delays)]
        self._floored = np.isin(np.arange(len(dynamics.states)), dynamics.floored)
        self._species = self._floored | np.isin(np.arange(len(dynamics.states)), dynamics.proportional)

    def _with_past(self, function: Function) -> Function:
        def delayed(t: float, y: Array, inputs: Array) -> Array:
            return function(t, self._leaves(t, y), inputs)

        return delayed if self._dynamics.delays else function

    def advance(self, rows: Array, members: Array, times: Array, out: Array, room: object) -> None:
        with np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.simplefilter("ignore")  # failures come back as a status
            for member in members.astype(int):
                row, failures = rows[member], 0
                if self._dynamics.delays:
                    stop = min(row[R.STOP], times[-1])
                    self._past = PastView(self._dynamics, row, self._layout, self._lengths, stop)
                while (status := self._status(row, times[-1])) == Status.RUNNING:
                    start = row[R.T]
                    if not self._stretch(row, times, out[:, member]):
                        failures += 1
                        if row[R.T] == start or failures > _RESTARTS:
                            status = Status.STALLED
                            break
                row[R.STATUS] = status
                if self._dynamics.extras:
                    found = self._natural(row[R.T], row[self._layout.y], row[self._layout.inputs])
                    row[self._layout.extras] = found[len(self._dynamics.states) :]
                if status == Status.DONE:
                    self._write_last(row, times, out[:, member])

    def _write_last(self, row: Array, times: Array, out: Array) -> None:
        self._write(row, times, math.inf, lambda _: row[self._layout.y], out)

    def _status(self, row: Array, end: float) -> int:
        y = row[self._layout.y]
        if self._dynamics.delays and self._past.is_full:
            return Status.FULL
        if self._switched(row, row[R.T], y):
            return Status.SWITCHED
        if row[R.T] >= min(row[R.STOP], end):
            return Status.AT_STOP if row[R.T] >= row[R.STOP] else Status.DONE
        if row[R.STEPS] >= row[R.MOST_STEPS]:
            return Status.EXHAUSTED
        # SciPy cannot be told to refuse a step past zero, so logarithms take over well before rounding could cause one.
        relative = (
            y[list(self._dynamics.proportional)] if self._method.adaptive and not self._dynamics.logarithmic else y[:0]
        )
        sums = np.array([np.abs(y[list(states)]).sum() for states, _ in self._dynamics.units])
        rare = ((relative > 0) & (relative < 1e-30)).any() or R.needs_unit(sums, row[self._layout.units], _RARE).any()
        return Status.RARE if rare else Status.RUNNING

    def _switched(self, row: Array, t: float, y: Array) -> bool:
        if not self._dynamics.watched:
            return False
        seen = row[self._layout.seen] = self._watched(t, y, row[self._layout.inputs])
        return bool((np.isfinite(seen) & (seen != row[self._layout.modes])).any())

    def _atol(self, row: Array) -> Array:
        atol, y = row[self._layout.atol].copy(), row[self._layout.y]
        for states, own in self._dynamics.lineages:
            atol[list(own)] = np.minimum(atol[list(own)], np.abs(y[list(states)]).sum() * row[R.RTOL] * SHARE)
        logged = list(self._dynamics.proportional) if self._dynamics.logarithmic else []
        for parts in self._dynamics.parts:
            sizes, followed = np.abs(y), parts.followed.items
            sizes[logged] = np.exp(y[logged])
            most = totals(parts, sizes) * row[R.RTOL] * SHARE
            atol[followed] = np.minimum(atol[followed], np.where(most > 0, most, np.inf))
        return np.maximum(atol, _LEAST_ATOL)

    def _solver(self, row: Array, limit: float, held: Flags) -> Any:
        inputs, y = row[self._layout.inputs], row[self._layout.y].copy()
        least = np.where(held, 0, -np.inf)

        def rates(t: float, y: Array) -> Array:
            return np.maximum(self._rates(t, y, inputs), least)

        def jacobian(t: float, y: Array) -> Array:
            matrix = np.nan_to_num(self._jacobian(t, y, inputs), posinf=0, neginf=0)
            return np.where((rates(t, y) > least)[:, None], matrix, 0)

        if not self._method.adaptive:
            return _FixedSteps(rates, row, y, limit, cast(type[Fixed], self._method.load()).tableau, row[R.LONGEST])
        shortest = 1000 * np.spacing(abs(limit))
        if limit - row[R.T] <= shortest:  # too short for SciPy, and for any error
            return _FixedSteps(rates, row, y, limit, Euler.tableau, 1e300)
        from scipy import integrate

        options: dict[str, Any] = {"jac": jacobian} if self._method.needs_jacobian else {}
        options |= {"atol": self._atol(row), "rtol": row[R.RTOL], "max_step": row[R.LONGEST]}
        if self._dynamics.delays:
            options["max_step"] = min(row[R.LONGEST], self._past.longest_step(row[R.T], y))
        return getattr(integrate, self._method.name)(
            rates,
            row[R.T],
            y,
            limit,
            first_step=max(min((limit - row[R.T]) * 1e-9, row[R.H] or np.inf), shortest),
            **options,
        )

    def _stretch(self, row: Array, times: Array, out: Array, limit: float = math.inf) -> bool:
        """Step until something changes. False if no step can be taken."""
        layout = self._layout
        y, since = row[layout.y], row[layout.held_since]
        slope = self._rates(row[R.T], y, row[layout.inputs])
        held = self._floored & (y <= 0) & ~((slope > 0) & self._method.adaptive)
        since[held & (slope < 0) & np.isnan(since)] = row[R.T]
        if not np.isfinite(slope).all():
            return False
        solver = self._solver(row, min(row[R.STOP], times[-1], limit), held)
        fixed, atol = not self._method.adaptive, self._atol(row)
        falling = self._floored & ~held & (not fixed)

        def past(t: float) -> bool:
            y = dense(t)
            return self._switched(row, t, y) or bool((falling & (y < -atol)).any())

        def may_switch(start: float, end: float, blind: bool) -> bool:
            return bool(self._dynamics.watched) and self._may_switch(row, dense, start, end, blind)

        longest = self._past.longest_step(row[R.T], y) if self._dynamics.varying else 0
        while self._status(row, times[-1]) == Status.RUNNING:
            try:
                solver.step()
            except (ValueError, np.linalg.LinAlgError):  # an implicit method met an undefined rate
                return False
            row[R.STEPS] += 1 if fixed else max(_LEAST_COST, row[R.MOST_STEPS] / _MOST_STEPS)
            if solver.status == "failed" or not np.isfinite(solver.y).all() or solver.t <= row[R.T]:
                return False
            dense = solver.dense_output()
            cut = (
                _first(past, may_switch, row[R.T], solver.t, falling.any())
                if self._dynamics.watched or falling.any()
                else None
            )
            if (
                self._dynamics.has_pulses
                and cut
                and limit > solver.t
                and cut - row[R.T] < watch.RETAKEN * (solver.t - row[R.T])
            ):
                return self._stretch(row, times, out, cut)
            if self._dynamics.delays and (cut or solver.t) > row[R.T]:
                self._past.add(row[R.T], solver.t if cut is None else cut, dense)
            self._write(row, times, solver.t if cut is None else cut, dense, out)
            row[R.T], y[:] = (solver.t, solver.y) if cut is None else (cut, dense(cut))
            below = self._floored & (y < 0)
            since[below & fixed & np.isnan(since)] = row[R.T]
            y[below] = 0
            if cut is not None or solver.t >= limit or below.any() or (held & (y > 0)).any():
                break
            if (self._dynamics.lineages or self._dynamics.parts) and (self._atol(row) < SHARE * atol).any():
                break
            if longest and not 0.7 < self._past.longest_step(row[R.T], y) / longest < 2:
                break
        return True

    def _may_switch(self, row: Array, dense: Callable[[float], Array], start: float, end: float, blind: bool) -> bool:
        """The states are bounded by three samples, and by twice as much again as they bend."""
        samples = np.array([self._leaves(t, dense(t))[self._boxed] for t in (start, (start + end) / 2, end)])
        margin = np.abs(samples[0] - 2 * samples[1] + samples[2])
        ends = samples[[2, 2]] if blind else np.array([samples.min(axis=0) - margin, samples.max(axis=0) + margin])
        return bool(self._doubt(start, np.r_[start, end, ends.T.ravel()], row[self._layout.inputs])[0] > 0)

    def _leaves(self, t: float, y: Array) -> Array:
        return np.r_[y, self._past.values(t, y)] if self._dynamics.delays else y

    def _write(self, row: Array, times: Array, before: float, state: Callable[[float], Array], out: Array) -> None:
        while (k := int(row[R.NEXT])) < len(times) and times[k] < before:
            y = self._natural(times[k], state(times[k]), row[self._layout.inputs])
            out[:, k] = y
            out[np.flatnonzero(self._species), k] = np.maximum(y[: len(self._species)][self._species], 0)
            row[R.NEXT] += 1


def _first(
    holds: Callable[[float], bool], may_hold: Callable[[float, float, bool], bool], start: float, end: float, dips: bool
) -> float | None:
    """The first time in a step at which something holds, by the search that `native/watch.py` describes."""
    step, low, high = end - start, start, math.inf
    width = widest = step * (watch.SAMPLED if dips else 0.5)
    finest = max(watch.FINEST * step, 2 * np.spacing(max(abs(start), abs(end))))  # two doubles have none between them
    for piece in count():
        t = min(max(low + width, np.nextafter(low, end)), (low + high) / 2, end)
        if not low < t < high:
            break
        if holds(t):
            high = t
        elif t - low > finest and may_hold(low, t, piece > watch.PATIENCE and t - low <= watch.BLIND * step):
            width = (t - low) / 4
        elif piece > watch.MOST_PIECES and high > end:
            return t
        else:
            low, width = t, min(2 * (t - low), widest)
    return float(high) if high <= end else None
