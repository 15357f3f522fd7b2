"""From a special point onto the branch that begins there."""

from dataclasses import replace

import numpy as np

from dslpop.bifurcation.turns.chart import Chart
from dslpop.bifurcation.turns.following import Station
from dslpop.bifurcation.turns.special import Special, group_of
from dslpop.numerics import arclength
from dslpop.numerics.arrays import Array

_ASIDE = 1e-3  # in the units of a chart
_RARE = 1e-4  # of its scale: how many invaders there are at first


def _beside(chart: Chart, u: Array, direction: Array, distance: float) -> Station | None:
    place = arclength.correct(chart.equations, u + distance * direction, direction, chart.tolerance, reach=0.1)
    return Station.at(chart, place)


def doubled(point: Special) -> Station | None:
    """So near that no other special point lies between."""
    station = point.station
    chart, y = replace(station.chart, count=2 * station.chart.count), station.orbit.points[0]
    values, vectors = np.linalg.eig(station.orbit.monodromy[np.ix_(chart.present, chart.present)])
    direction = np.r_[vectors[:, np.abs(values + 1).argmin()].real / chart.units(y), 0]
    for distance in _ASIDE / 4.0 ** np.arange(7):
        found = _beside(chart, station.place.u, direction / np.linalg.norm(direction), distance)
        if found and found.split > distance / 10 and np.abs(found.multipliers - 1).min() < 0.02:
            return found
    return None


def across(point: Special) -> list[Station | None]:
    """On either side, on the other branch through a crossing."""
    chart, place = point.station.chart, point.station.place
    matrix = np.vstack([chart.equations(place.u)[1], place.tangent])
    direction = np.linalg.svd(np.nan_to_num(matrix))[2][-1]
    return [_beside(chart, place.u, side * direction, _ASIDE) for side in (1, -1)]


def invaded(point: Special) -> Station | None:
    """With a few of the invaders, and of what they give rise to."""
    station, old = point.station, point.station.chart
    assert point.invader is not None
    absent, matrix = ~old.present, station.orbit.monodromy
    few = np.isin(np.arange(len(absent)), group_of(station, point.invader)) * old.scale
    for _ in range(200 + len(few)):  # averaging also settles stages that take turns
        few = absent * (few + np.abs(matrix) @ few)
        few = few / (few / old.scale).max()
    y = station.orbit.points[0] + _RARE * few
    chart = Chart.through(old.turns, old.count, y, old.scale)
    direction = np.r_[(np.arange(len(y)) == (few / old.scale).argmax())[chart.present], 0.0]
    return _beside(chart, np.r_[chart.coordinates(y), station.q], direction, 0)
