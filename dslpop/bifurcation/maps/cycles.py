"""The curves on which a cycle folds, doubles, loses stability otherwise, or becomes a loop through a saddle.

The cycles of a map form a surface. A curve is followed on it, with the slopes of its condition along that surface.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from dslpop.analysis.long_run import floquet
from dslpop.analysis.long_run.shooting import Lost, Orbit, Segments
from dslpop.bifurcation.cycles import ends, following, mesh
from dslpop.bifurcation.cycles.chart import Chart, Station
from dslpop.bifurcation.family import Family
from dslpop.bifurcation.maps import lines
from dslpop.bifurcation.results import PointType
from dslpop.numerics import arclength
from dslpop.numerics.arclength import Place
from dslpop.numerics.arrays import Array
from dslpop.numerics.budget import Budget

_MOST_STEPS, _ITERATIONS = 200, 7
_TOLERANCE, _NUDGE = 5e-6, 3e-5
_LONGEST, _SHORTEST = 0.12, 2e-5
# A loop is a cycle whose parameters move by about this much as its period grows e-fold.
DRIFT, _LINGERS = 1e-5, 2e-3
_MOST_LONGER = 12  # times its first period: a loop is then all but at a fold, or at its birth
_STRETCHING = 0.1  # of the period, in one step


@dataclass(frozen=True, eq=False)
class CycleCurve:
    """`is_lost` says of each end whether the curve could not be followed further, and may go on."""

    type: PointType
    orbit: Orbit
    line: Array
    is_lost: tuple[bool, bool]

    def reversed(self) -> "CycleCurve":
        return replace(self, line=self.line[::-1], is_lost=self.is_lost[::-1])


def _gap(kind: PointType, orbit: Orbit, segments: Segments) -> float:
    """How far the critical multiplier is from the unit circle, in the logarithm."""
    values = floquet.multipliers(orbit, segments) * (-1 if kind == "period_doubling" else 1)
    if kind == "torus":
        logs = np.log(np.abs(values[values.imag > 1e-3]))
    else:
        logs = np.log(values[(values.imag == 0) & (values.real > 0)].real)
    return float(logs[np.abs(logs).argmin()]) if len(logs) else np.nan


@dataclass(frozen=True)
class _Here:
    """`basis` has two unscaled tangents of the surface, the first of them along the curve."""

    station: Station
    segments: Segments
    q: Array
    basis: Array


class _Plan:
    """A step from one place: its tangent, and the equations with the curve's own condition."""

    def __init__(self, family: Family, kind: PointType, here: _Here, recut: Callable[..., tuple[Orbit, Array]]) -> None:
        orbit, basis = recut(here.station.orbit, here.segments, here.basis)
        self.kind, self.chart = kind, (chart := Chart(family, orbit))
        self.u, known = chart.vector(orbit, here.q), np.array([chart.place(here.q, row).tangent for row in basis])
        matrix = chart.equations(self.u)[1]
        if not np.isfinite(matrix).all():
            raise Lost
        sides = np.eye(len(matrix) + 2)[:, -2:]
        plane = np.linalg.qr(arclength.solved(np.vstack([matrix, known]), sides))[0].T
        self._target = self.u[chart.size]
        if kind == "infinite_period":
            slopes = plane[:, chart.size]
            self._row = np.eye(len(self.u))[chart.size]
        else:
            value = self._value(self.u)
            slopes = np.array([self._tried(self.u + _NUDGE * row) - value for row in plane]) / _NUDGE
            self._row = slopes @ plane
        if not 0 < (size := np.linalg.norm(slopes)) < np.inf:
            raise Lost
        tangent, self.across = np.array([-slopes[1], slopes[0]]) @ plane / size, slopes @ plane / size
        self.tangent = tangent * np.sign(tangent @ known[0])
        self.lag = self._lag(here.station) if kind == "infinite_period" else 0.0
        growth = np.clip(self.lag / 12, -_STRETCHING, _STRETCHING) / chart.units[chart.size]
        self.shift = self.across * growth / self.across[chart.size] if growth else np.zeros(len(self.u))

    @property
    def drift(self) -> float:
        """Of a loop: across the curve, as its period grows e-fold."""
        (a, b), (c, d) = self.tangent[-2:], self.across[-2:]
        growth = self.across[self.chart.size] * self.chart.units[self.chart.size]
        return float(abs(a * d - b * c) / (np.hypot(a, b) + 1e-300) / abs(growth))

    def _lag(self, station: Station) -> float:
        """In e-folds: by how much the cycle is too far from its saddle. If it is nearer than needed, it is slow."""
        speeds = ends.speeds(station)
        return float(np.log(max(self.drift / DRIFT, speeds.min() / speeds.max() / _LINGERS) + 1e-300))

    def _value(self, u: Array) -> float:
        if self.kind == "infinite_period":
            return float(u[self.chart.size] - self._target)
        return _gap(self.kind, self.chart.orbit(u), self.chart.segments)

    def _tried(self, u: Array) -> float:
        return self._value(u) if np.isfinite(self.chart.equations(u)[0]).all() else np.nan

    def step(self, h: float, shifted: float) -> Place | None:
        guess, normal = self.u + h * self.tangent + shifted * self.shift, self.tangent
        u, normal = arclength.beyond_edge(self.u, guess, 2) or (guess, normal)
        self._target, reach = u[self.chart.size], 0.5 * (h + shifted * float(np.linalg.norm(self.shift))) + 1e-4
        size = float(np.linalg.norm(self._row))
        row, before = self._row / size, 0.0
        for attempt in range(_ITERATIONS):
            residual, matrix = self.chart.equations(u)
            # Off the surface a multiplier means little, so the first step only goes back onto it.
            if not np.isfinite(residual).all() or not np.isfinite(value := self._value(u) if attempt else 0):
                break
            if before and 0.2 < (share := 1 - value / before) < 5:  # a secant, as the slope has changed on the way
                size *= share
            sides = np.zeros((len(residual) + 2, 2))
            sides[:-1, 0], sides[-1, 1] = np.r_[-residual, -value / size], 1
            move, tangent = arclength.solved(np.vstack([matrix, row, normal]), sides).T
            if not (length := np.abs(move).max()) < reach:
                break
            u, before = u + move, value if abs(value / size) > length / 2 else 0
            if attempt and length < _TOLERANCE and self.chart.meets(u, 10):
                return (
                    Place(u, tangent / np.linalg.norm(tangent)) if (np.abs(u[-2:] - 0.5) < 0.5 + 1e-9).all() else None
                )
        return None


def followed(
    family: Family, k: int, station: Station, q: Array, is_known: Callable[[Array], bool], budget: Budget
) -> CycleCurve | None:
    """Both ways from a special point that was found along axis k, until it runs along a curve that is known."""
    assert station.type
    chart, basis = Chart(family, station.orbit), np.zeros((2, station.orbit.nodes.size + 3))
    if not np.isfinite(chart.equations(chart.vector(station.orbit, q))[0]).all():
        return None
    basis[0, -1 - k], basis[1, :-2], basis[1, k - 2] = 1, station.heading[:-1], station.heading[-1]
    halves = []
    for side in (1, -1):
        here = _Here(station, chart.segments, q, basis * [[side], [1]])
        halves.append(_half(family, station.type, here, is_known, budget))
        if len(line := halves[0][0]) > 12 and np.array_equal(line[0], line[-1]):
            return CycleCurve(station.type, station.orbit, line, (False, False))
    (ahead, first), (back, second) = halves
    line = np.vstack([back[:0:-1], ahead])
    return CycleCurve(station.type, station.orbit, line, (not second, not first)) if len(line) > 1 else None


def _half(
    family: Family, kind: PointType, here: _Here, is_known: Callable[[Array], bool], budget: Budget
) -> tuple[Array, bool]:
    """Also whether it has reached its end."""
    points, slopes, lengths = [here.q], list[Array](), list[float]()
    h, first, widest, is_whole, is_closed = 0.01, here.station, 0.0, False, False
    with suppress(Lost, np.linalg.LinAlgError):
        while len(points) < _MOST_STEPS and not budget.spent and (moved := _advance(family, kind, here, h)):
            plan, place, h, cosine = moved
            slopes[len(points) - 1 :] = [plan.tangent[-2:]]
            station, chart = plan.chart.station(place), plan.chart
            widest, before = max(widest, here.station.amplitude), here.station.amplitude
            if kind == "infinite_period" and not ends.saddle_near(station, 5):
                is_whole = True  # it goes on along a fold of equilibria, which is drawn already
                break
            here = _Here(station, chart.segments, np.clip(place.u[-2:], 0, 1), np.array([plan.tangent, plan.across]))
            here = replace(here, basis=here.basis * chart.units)
            lengths.append(abs(float((place.u - plan.u) @ plan.tangent)))
            points.append(here.q)
            slopes.append(place.tangent[-2:] * np.sign(place.tangent @ plan.tangent))
            is_closed = len(points) > 12 and _is_back(points, first, station)
            # Near its birth the multiplier hardly changes, and a step may pass through and come back.
            is_small = station.amplitude < min(max(3 * ends.SMALL, widest / 15), widest / 4, before)
            is_small |= bool(station.amplitude < widest / 3 and slopes[-1] @ slopes[-2] < 0)
            longer = station.orbit.period / first.orbit.period
            is_loop = longer > _MOST_LONGER if kind == "infinite_period" else longer > 2 and _lingers(station)
            is_outside = (np.abs(here.q - 0.5) > 0.5 - 1e-9).any()
            is_known_now = is_known(points[-1]) and is_known(points[-2])
            if is_whole := bool(is_closed or is_small or is_loop or is_outside or is_known_now):
                break
            h = min(h * (1.6 if cosine > 0.995 else 1.2 if cosine > 0.97 else 0.7), _LONGEST)
    if not lengths:
        return np.array(points[:1]), bool((np.abs(points[0] - 0.5) > 0.5 - 1e-6).any())
    points[-1] = points[0] if is_closed else points[-1]
    return lines.smoothed(np.array(points), np.array(slopes), np.array(lengths)), is_whole


def _advance(family: Family, kind: PointType, here: _Here, h: float) -> tuple[_Plan, Place, float, float] | None:
    """Also the length of the step, and the cosine of the turn before it."""
    for recut in (mesh.adapted, mesh.shaken):
        plan = _Plan(family, kind, here, recut)
        cosine = abs(plan.tangent[-2:] @ (before := here.basis[0, -2:])) / (
            np.linalg.norm(plan.tangent[-2:]) * np.linalg.norm(before) + 1e-300
        )
        halves = ends.Halves.if_alike(here.station, plan.chart.anchor)
        longest = min(
            h / max(plan.lag, 1), following.longest_step(plan.chart, Place(plan.u, plan.tangent), here.station, halves)
        )
        for shorter in 0.35 ** np.arange(5):
            if longest * shorter > _SHORTEST and (place := plan.step(longest * shorter, shorter)):
                return plan, place, longest * shorter, float(cosine)
    return None


def _is_back(points: list[Array], first: Station, now: Station) -> bool:
    chord = np.linalg.norm(points[-1] - points[-2])
    gap, place = lines.nearest(np.array(points[-2:]), points[0])
    return bool(gap < 0.1 * chord and 0 < place < 1 and abs(np.log(now.orbit.period / first.orbit.period)) < 0.1)


def _lingers(station: Station) -> bool:
    speeds = ends.speeds(station)
    return bool(speeds.min() < 1e-4 * speeds.max()) and ends.saddle_near(station)
