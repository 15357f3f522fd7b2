"""Where along a branch a multiplier crosses the unit circle."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Literal

import numpy as np

from dslpop.bifurcation.family import OFF_CENTRE
from dslpop.bifurcation.turns.following import Station
from dslpop.numerics import arclength
from dslpop.numerics.arrays import Complexes
from dslpop.numerics.graphs import blocks_of

# At a "turn" the branch only turns back, as the side branch of a pitchfork does. An "other" has no name.
Kind = Literal["fold", "crossing", "invasion", "period_doubling", "torus", "turn", "other"]
Test = Callable[[Station], float]
_ON_IT = 1e-3  # a test that is larger at its root has jumped


@dataclass(frozen=True, eq=False)
class Special:
    kind: Kind
    station: Station
    position: float  # among the stations of its branch
    invader: int | None = None


def _signed_least(factors: Complexes) -> float:
    """It has the sign of their product, which itself might overflow."""
    negative = np.count_nonzero((np.abs(factors.imag) < 1e-12) & (factors.real < 0))
    return (-1) ** negative * float(np.abs(factors).min(initial=1))


def _pairs(station: Station) -> float:
    own = station.multipliers
    return _signed_least(np.outer(own, own)[np.triu_indices(len(own), 1)] - 1)


def group_of(station: Station, i: int) -> list[int]:
    """The absent states that can only invade together with this one."""
    absent = np.flatnonzero(~station.chart.present)
    blocks = (absent[own].tolist() for own in blocks_of(station.orbit.monodromy[np.ix_(absent, absent)]))
    return next(block for block in blocks if i in block)


def _invasion(i: int, station: Station) -> float:
    group = group_of(station, i)
    return min(float(np.linalg.eigvals(station.orbit.monodromy[np.ix_(group, group)]).real.max()) - 1, 1.0)


def _changes(stations: list[Station], test: Test, floor: float) -> Iterator[int]:
    """The steps in which the sign changes. What is lost in rounding has none."""
    values = np.array(list(map(test, stations)))
    for a, b in pairwise(np.flatnonzero(np.abs(values) > floor)):
        if values[a] * values[b] < 0:
            yield next(k for k in range(a, b) if values[k + 1] * values[a] <= 0)


def halfway(a: Station, b: Station) -> Station | None:
    return Station.at(a.chart, arclength.between(a.chart.equations, a.place, b.place, OFF_CENTRE, a.chart.tolerance))


def _root(stations: list[Station], k: int, test: Test, halvings: int = 5) -> tuple[Station, float]:
    """Newton's method fails where two branches cross, so the last stretch is a cubic's."""
    (a, b), (low, high) = stations[k : k + 2], (float(k), k + 1.0)
    for _ in range(halvings):
        if (middle := halfway(a, b)) is None:
            break
        at = low + OFF_CENTRE * (high - low)
        a, b, low, high = (middle, b, at, high) if test(middle) * test(a) > 0 else (a, middle, low, at)

    def at_share(share: float) -> Station:
        return Station.at(a.chart, arclength.on_cubic(a.place, b.place, share)) or a

    share = arclength.root(lambda s: test(at_share(s)), tolerance=1e-8)
    return at_share(share), low + share * (high - low)


def special_points(stations: list[Station]) -> list[Special]:
    if len(stations) < 2:
        return []
    found, middle = list[Special](), stations[len(stations) // 2]
    floor = 10 * middle.orbit.error
    turning = set(_changes(stations, lambda s: s.place.tangent[-1], 1e-7))
    tests: list[tuple[Kind, Test, int | None]] = [
        ("crossing", lambda s: _signed_least(s.multipliers - 1), None),
        ("period_doubling", lambda s: _signed_least(s.multipliers + 1), None),
        ("torus", _pairs, None),
    ]
    absent = np.flatnonzero(~middle.chart.present).tolist()
    while absent:
        tests.append(("invasion", partial(_invasion, absent[0]), absent[0]))
        absent = sorted(set(absent) - set(group_of(middle, absent[0])))
    for kind, test, invader in tests:
        for k in _changes(stations, test, floor):
            (station, position), own = _root(stations, k, test), kind
            if kind == "crossing" and k in turning:
                own, turning = "fold", turning - {k}
            circling = (np.abs(np.abs(station.multipliers) - 1) < _ON_IT) & (station.multipliers.imag > 1e-6)
            if kind != "torus" or circling.any():  # the product of two real ones means nothing
                is_root = own == "fold" or abs(test(station)) < _ON_IT
                found.append(Special(own if is_root else "other", station, position, invader))
    for k in turning:
        found.append(Special("turn", *_root(stations, k, partial(_heading, stations[k]), 8)))
    for k in _changes(stations, _side, 0):
        if not any(k - 1 <= point.position <= k + 2 for point in found):
            found.append(Special("other", *_root(stations, k, _side, 20)))
    return sorted(found, key=lambda point: point.position)


def _heading(first: Station, station: Station) -> float:
    return float(station.place.tangent[-1] * first.place.tangent[-1])


def _side(station: Station) -> float:
    return {"stable": -1.0, "unstable": 1.0}.get(station.orbit.stability, 0.0)
