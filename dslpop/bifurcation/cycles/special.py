"""The places on a branch of cycles where a multiplier crosses the unit circle, and what kind each is."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from itertools import pairwise

import numpy as np

from dslpop.analysis.long_run.floquet import NEUTRAL
from dslpop.bifurcation.cycles.chart import Station, Step
from dslpop.bifurcation.results import PointType
from dslpop.numerics import arclength

_VERTICAL = 1e-6  # of the tangent: below it the parameter all but stands still, and its direction is noise
_ON_CIRCLE = 0.3  # in the logarithm. A multiplier that stays farther has jumped across, at a switch
_MOST_HALVINGS = 4
_STEEP, _STILL, _LASTING = 1e-4, 1e-6, 5  # of the tangent; of the range; in stations


def distance(side: int, station: Station) -> float:
    """Of the nearest multiplier from 1 or -1. Its sign changes when a real one passes there, and only then."""
    values = side * station.multipliers
    beyond = int(((values.real > 1) & (values.imag == 0)).sum())
    return float((-1) ** beyond * np.abs(np.log(values + 1e-300)).min(initial=1e3))


def _outside(station: Station) -> int:
    return int((np.abs(station.multipliers) > 1).sum())


def _slope(station: Station) -> float:
    return float(station.heading[-1] / np.abs(station.heading).max())


def _growth(rank: int, station: Station) -> float:
    return float(np.log(abs(station.multipliers[rank]) + 1e-300))


def within(step: Step, first: Station, second: Station) -> list[tuple[float, Station]]:
    """Each with its share of the step, in order. Raises Lost."""
    at = cache(lambda share: first if share == 0 else second if share == 1 else step.at(share))
    return sorted(_between(at, 0.0, 1.0, _MOST_HALVINGS), key=lambda pair: pair[0])


def _between(at: Callable[[float], Station], low: float, high: float, halvings: int) -> list[tuple[float, Station]]:
    a, b = at(low), at(high)
    turns = _slope(a) * _slope(b) < 0 and min(abs(_slope(a)), abs(_slope(b))) > _VERTICAL

    def located(test: Callable[[Station], float], kind: PointType | None) -> tuple[float, Station]:
        share = arclength.root(lambda s: test(at(s)), low, high, 1e-7)
        found = at(share)
        is_near = abs((partial(distance, 1) if test is _slope else test)(found)) < _ON_CIRCLE and found.is_reliable
        is_there = is_near or kind == "cycle_fold"  # the branch turns there, whatever its multipliers do
        return share, replace(found, type=kind if is_there else None, edge=True)

    if not (a.is_reliable and b.is_reliable):
        return []
    ups, downs = ((distance(side, a), distance(side, b)) for side in (1, -1))
    is_clear = max(map(abs, ups)) > 10 * NEUTRAL and (turns or min(map(abs, ups)) > NEUTRAL / 4)
    passes, doubles = ups[0] * ups[1] < 0 and is_clear, downs[0] * downs[1] < 0
    ranks = [
        rank
        for rank in range(*sorted([_outside(a), _outside(b)]))
        if max(abs(_growth(rank, a)), abs(_growth(rank, b))) > 10 * NEUTRAL
    ]
    is_crowded = (turns and not passes) or (passes + doubles and len(ranks) > passes + doubles) or len(ranks) > 2
    if is_crowded and halvings:
        middle = low + 0.4871 * (high - low)
        return _between(at, low, middle, halvings - 1) + _between(at, middle, high, halvings - 1)

    found = []
    if turns and (passes or (is_clear and min(map(abs, ups)) < _ON_CIRCLE)):
        # One of the twin branches of a pitchfork turns into the other, and no multiplier crosses.
        found.append(located(_slope, "cycle_fold" if passes else "cycle_branch"))
    elif passes:
        goes_on = _slope(a) * _slope(b) > 0 and min(abs(_slope(a)), abs(_slope(b))) > _VERTICAL
        found.append(located(partial(distance, 1), "cycle_branch" if goes_on else "cycle_fold"))
    if doubles:
        found.append(located(partial(distance, -1), "period_doubling"))
    if len(ranks) == 2 and not found:
        share, station = located(partial(_growth, ranks[0]), "torus")
        is_pair = abs(station.multipliers[ranks[0]].imag) > 1e-3
        found.append((share, station if is_pair else replace(station, type=None)))
    return found


def hidden_fold(stations: list[Station]) -> int | None:
    """If the multipliers have just become reliable again, and one is on the other side of 1: the turning point."""
    if len(stations) < 3 or not stations[-1].is_reliable or stations[-2].is_reliable:
        return None
    k = next((k for k in range(len(stations) - 2, -1, -1) if stations[k].is_reliable), None)
    if k is None or distance(1, stations[k]) * distance(1, stations[-1]) > 0 or any(s.type for s in stations[k + 1 :]):
        return None
    side = np.sign(stations[k].q - stations[max(k - 10, 0)].q) or 1
    return k + 1 + int(np.argmax([side * station.q for station in stations[k + 1 : -1]]))


def without_flickers(stations: list[Station], is_stuck: bool) -> list[Station]:
    """Where the parameter stands still, only the multiplier shows a fold. One that does not stay across is noise."""
    edges = [k for k, s in enumerate(stations) if s.edge and abs(_slope(s)) < _STEEP and s.type != "period_doubling"]
    bounds, found = [-1, *edges, len(stations) if is_stuck else len(stations) + _LASTING], list(stations)
    for low, high in pairwise(bounds if edges else ()):
        first, last = max(low, 0), min(high, len(stations) - 1)
        if high - low <= _LASTING and abs(stations[first].q - stations[last].q) < _STILL:
            found[first : last + 1] = (replace(s, type=None, edge=True) for s in found[first : last + 1])
    return found
