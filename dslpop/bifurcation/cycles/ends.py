"""Why a branch of cycles ends."""

from collections.abc import Sequence

import numpy as np

from dslpop.analysis.long_run.shooting import Orbit
from dslpop.bifurcation.cycles.chart import Station
from dslpop.bifurcation.equilibria.tracing import EDGE
from dslpop.numerics.arrays import Array

HOPF, MERGES, ENDLESS = "a Hopf point", "it joins a cycle of half the period", "the period grows without bound"
STUCK = "the shooting method no longer converges"
JOINS = "it joins another branch of cycles"
UNSTABLE = "it is unstable, and was followed no further"
DIES_OUT = "dies out on it"  # after the name of a species
SMALL = 0.01  # the amplitude at which a branch leaves a Hopf point, or is back at one
_NEARLY_DOUBLE, _NEAR = 0.4, 0.02  # of the amplitude


class Halves:
    """How the two halves of orbits like this one differ: at its nodes, and where its states peak."""

    def __init__(self, orbit: Orbit, path: Array, first: int) -> None:
        """In each segment, `path` begins so many samples after the node."""
        count = len(path) // len(orbit.nodes)
        phases = (orbit.phases[:, None] + orbit.shares[:, None] * (np.arange(count) + first) / count).ravel()
        self._phases = np.r_[orbit.phases[:: 1 + len(orbit.nodes) // 4], phases[path.argmax(axis=0)[:4]]]
        self.gaps = self.of(orbit)
        self.gap = float(np.abs(self.gaps).max())

    def of(self, orbit: Orbit) -> Array:
        first, second = np.split(orbit.at(np.r_[self._phases, self._phases + 0.5]), 2)
        return np.asarray(first - second)

    @staticmethod
    def if_alike(station: Station, recut: Orbit) -> "Halves | None":
        """Of the same cycle with other nodes, if it is nearly one of half the period."""
        if not Halves(station.orbit, station.path, 1).gap < _NEARLY_DOUBLE * station.amplitude:
            return None
        return Halves(recut, recut.path(len(station.path)), 0)


def speeds(station: Station, sizes: Array | None = None) -> Array:
    """Along its path, in shares of each state's size."""
    orbit, sizes = station.orbit, np.abs(station.path).max(axis=0) if sizes is None else sizes
    return np.abs(orbit.system.rhs(0.0, station.path.T, orbit.parameters).T / (sizes + 1e-300)).max(axis=1)


@np.errstate(all="ignore")
def saddle_near(station: Station, slack: float = 1) -> bool:
    """Whether Newton's method, from the slowest point of the orbit, finds a saddle right there."""
    orbit, sizes = station.orbit, np.abs(station.path).max(axis=0) + 1e-300
    y = slowest = station.path[speeds(station).argmin()]
    (weights, _), present = orbit.totals, ~orbit.coordinates.absent
    for _ in range(12):
        slopes = (orbit.system.jacobian(0.0, y, orbit.parameters) * sizes / sizes[:, None])[present][:, present]
        rates = (orbit.system.rhs(0.0, y, orbit.parameters) / sizes)[present]
        if not (np.isfinite(slopes).all() and np.isfinite(rates).all()):
            return False
        matrix, sides = np.vstack([slopes, (weights * sizes)[:, present]]), np.r_[-rates, np.zeros(len(weights))]
        step, y = np.linalg.lstsq(matrix, sides, rcond=None)[0], y.copy()
        y[present] += step * sizes[present]
        if np.abs(step).max() < 1e-9:
            growth = np.linalg.eigvals(slopes).real
            gap = (np.abs(y - slowest) / sizes).max() / (np.ptp(station.path, axis=0) / sizes).max()
            return bool(gap < slack * _NEAR and growth.min() < 0 < growth.max())
    return False


def _comes_to_rest(stations: Sequence[Station], at_fold: bool = False) -> bool:
    """Whether the orbit runs into a saddle or a fold as its period grows.

    A canard is slow too, and its period grows while the parameter stands still, but it passes neither.
    """
    last = stations[-1]
    earlier = next((s for s in reversed(stations) if s.orbit.period < last.orbit.period / 1.5), None)
    if not earlier:
        return False
    sizes = np.abs(last.path).max(axis=0)
    now, before = speeds(last, sizes), speeds(earlier, sizes)
    if not (now.min() < 2e-3 * now.max() and now.min() < max(0.3 * before.min(), 1e-10 * now.max())):
        return False
    # An equilibrium without a derivative, as the origin of a ratio-dependent model, shows only by the speed.
    return at_fold or saddle_near(last) or bool(now.min() < min(1e-3 * before.min(), 1e-7 * now.max()))


def reached(stations: Sequence[Station], folds: Sequence[float], least_drift: float) -> str | None:
    """`folds` are the places at which an equilibrium has an eigenvalue of zero."""
    last, heading = stations[-1], stations[-1].heading
    if last.q in (0, 1) and len(stations) > 1:
        return EDGE
    longer = last.orbit.period / min(station.orbit.period for station in stations)
    drift = abs(heading[-1]) / heading[-2] if heading[-2] > 0 else np.inf  # of the place, as the period grows e-fold
    # Towards a fold the period grows only like a power, too slowly to wait for.
    at_fold = longer > 20 and drift < 3e-3 and any(abs(last.q - q) < 2 * drift for q in folds)
    if (at_fold or drift < least_drift) and _comes_to_rest(stations, at_fold):
        return ENDLESS
    if abs(heading[-1]) < 1e-5 * np.abs(heading).max():
        most = np.max([station.path.max(axis=0) for station in stations], axis=0)
        if (gone := last.orbit.coordinates.logged & (last.path.max(axis=0) < 1e-5 * most)).any():
            return f"{last.orbit.system.states[int(np.argmax(gone))].name} {DIES_OUT}"
    return None


def has_shrunk(stations: Sequence[Station], after: Station) -> bool:
    widest = max(station.amplitude for station in stations)
    return after.amplitude < min(SMALL, widest / 4, stations[-1].amplitude * 0.999)


def why_stuck(stations: Sequence[Station]) -> str:
    if len(stations) > 3:
        before, last = stations[-3], stations[-1]
        growth = np.log(last.orbit.period / before.orbit.period)
        if abs(last.q - before.q) < growth * min(1e-5, last.q / 10, (1 - last.q) / 10) and _comes_to_rest(stations):
            return ENDLESS
    return STUCK
