"""One curve of equilibria, from a point on it to both of its ends."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dslpop.bifurcation.equilibria.faces import Face
from dslpop.numerics import arclength
from dslpop.numerics.arclength import Equations, Place
from dslpop.numerics.budget import Budget

EDGE = "the end of the range"
SPENT = "the budget ran out"
CLOSED = "it closes on itself"
STUCK = "it cannot be followed further: a corner, a jump or a singular point"
FAR = "it goes on, away from the start"
ZERO, INFINITY = "reaches zero", "grows without bound"  # after the name of a state
_MOST_PLACES = 4000
ACROSS = 100  # steps at least, from one end of a range to the other
# A state leaves once it has changed by this factor while the parameter has all but stopped.
_FAR, _STOPPED = np.log(1e4), 1e-7
_FARTHEST = np.log(1e40)


@dataclass(frozen=True)
class Trace:
    face: Face
    places: list[Place]
    ends: tuple[str, str]


def trace(
    face: Face,
    equations: Equations,
    start: Place,
    budget: Budget,
    tolerance: float = 1e-10,
    is_over: Callable[[Place], str | None] | None = None,
    margin: float = 0.0,
    across: int = ACROSS,
) -> Trace:
    """It goes `margin` beyond the range, so that a special point at the very end has a place on either side.

    `is_over` says why a place is the last.
    """

    def longest(place: Place) -> float:
        slope = np.abs(place.tangent[-face.opened :]).max()
        return min(1 / (across * slope + 1e-300), 8 / across if slope > 3e-3 else 0.8)

    halves, ends = [], []
    for side in (1, -1):
        places, end = [Place(start.u, side * start.tangent)], STUCK
        least, most = start.u, start.u
        ahead = arclength.follow(equations, places[0], face.opened, longest, tolerance, margin)
        for place in ahead:
            if is_over and (why := is_over(place)):
                places, end = [*places, place], why
                break
            if budget.spent or len(places) >= _MOST_PLACES:
                end = SPENT
                break
            if len(places) > 8 and _is_back(equations, places[-1], place, places[0], tolerance):
                return Trace(face, [*places, places[0]], (CLOSED, CLOSED))
            places.append(place)
            least, most = np.minimum(least, place.u), np.maximum(most, place.u)
            if leaving := _leaving(face, place, least, most):
                end = leaving
                break
        at_edge = (np.abs(places[-1].u[-face.opened :] - 0.5) >= 0.5 - _STOPPED).any()
        halves.append(places)
        ends.append(EDGE if at_edge and end == STUCK else end)
    backward = [Place(place.u, -place.tangent) for place in halves[1][:0:-1]]
    return Trace(face, backward + halves[0], (ends[1], ends[0]))


def limit(last: Place, before: Place) -> float:
    """The parameter's place at an end where a state leaves. Its approach is geometric, so the rest can be summed."""
    slopes = abs(before.tangent[-1]), abs(last.tangent[-1])
    if not slopes[0] > 1.01 * slopes[1] > 0:
        return float(last.u[-1])
    return float(last.u[-1] + (last.u[-1] - before.u[-1]) * slopes[1] / (slopes[0] - slopes[1]))


def _is_back(equations: Equations, a: Place, b: Place, start: Place, tolerance: float) -> bool:
    chord = b.u - a.u
    ahead = 0 <= (start.u - a.u) @ chord <= chord @ chord and b.tangent @ start.tangent > 0.9
    return bool(ahead) and arclength.passes_through(equations, [a, b], start.u, 1e4 * tolerance)


def _leaving(face: Face, place: Place, least: np.ndarray, most: np.ndarray) -> str | None:
    count, names = len(face.present), face.family.model.states
    far = _FAR if np.abs(place.tangent[count:]).max() < _STOPPED else _FARTHEST
    u, going = place.u[:count], place.tangent[:count]
    falling = face.logged & (u < most[:count] - far) & (going < -1e-2)
    rising = ((u > least[:count] + far) & (going > 1e-2)) | (~face.logged & (u < most[:count] - far) & (going < -1e-2))
    if rising.any():
        return f"{names[face.present[np.argmax(rising)]]} {INFINITY}"
    return f"{names[face.present[np.argmax(falling)]]} {ZERO}" if falling.any() else None
