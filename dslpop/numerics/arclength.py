"""Pseudo-arclength continuation of the solutions of n equations in n + 1 unknowns."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from dslpop.numerics.arrays import Array

Equations = Callable[[Array], tuple[Array, Array]]  # the residual and its derivatives
_ITERATIONS = 8
_SHORTEST = 1e-9
_STRAIGHT = np.cos(0.2)  # the least cosine between one tangent and the next


@dataclass(frozen=True)
class Place:
    u: Array
    tangent: Array


def solved(matrix: Array, side: Array) -> Any:
    if matrix.shape[0] == matrix.shape[1]:
        return np.linalg.solve(matrix, side)
    return np.linalg.lstsq(matrix, side, rcond=None)[0]  # conserved totals add equations that repeat others


def correct(
    equations: Equations, guess: Array, normal: Array, tolerance: float = 1e-10, reach: float = 1.0
) -> Place | None:
    """Newton's method in the plane through the guess with this normal. The tangent points the normal's way."""
    u, before = guess, np.inf
    with np.errstate(all="ignore"):
        for _ in range(_ITERATIONS):
            residual, matrix = equations(u)
            sides = np.zeros((len(residual) + 1, 2))
            sides[:-1, 0], sides[-1, 1] = -residual, 1
            if not (np.isfinite(residual).all() and np.isfinite(matrix).all()):
                return None
            try:
                step, tangent = solved(np.vstack([matrix, normal]), sides).T
            except np.linalg.LinAlgError:
                return None
            length = np.abs(step).max()
            if not length < min(reach, 2 * before):
                return None
            u = u + step
            # Near a singular point rounding keeps the steps from shrinking further.
            if length < tolerance or (length < 1000 * tolerance and length > 0.3 * before):
                return Place(u, tangent / np.linalg.norm(tangent))
            before = length
    return None


def first_place(equations: Equations, u: Array, tolerance: float = 1e-10) -> Place | None:
    with np.errstate(all="ignore"):
        matrix = equations(u)[1]
    if not np.isfinite(matrix).all():
        return None
    tangent = np.linalg.svd(matrix)[2][-1]
    return correct(equations, u, tangent if tangent[-1] >= 0 else -tangent, tolerance, reach=1e-2)


def follow(
    equations: Equations, start: Place, opened: int, longest: Callable[[Place], float], tolerance: float, margin: float
) -> Iterator[Place]:
    """The places after the start, until one of the last `opened` unknowns is `margin` beyond 0 or 1, or all fails."""
    here, h = start, longest(start) / 4
    while h > _SHORTEST:
        h = min(h, longest(here))
        guess, normal = here.u + h * here.tangent, here.tangent
        if edge := beyond_edge(here.u, guess, opened, margin):
            guess, normal = edge
        found = correct(equations, guess, normal, tolerance, reach=0.5 * h + 100 * tolerance)
        if found and edge:
            found = Place(found.u, found.tangent * np.sign(found.tangent @ here.tangent))
        overshoots = found and not edge and beyond_edge(here.u, found.u, opened, margin)
        if not found or overshoots or found.tangent @ here.tangent < _STRAIGHT:
            h /= 2.5
            continue
        yield found
        if edge:
            return
        here, h = found, h * (1.6 if found.tangent @ here.tangent > 0.998 else 1.0)


def beyond_edge(inside: Array, outside: Array, opened: int, margin: float = 0.0) -> tuple[Array, Array] | None:
    """Where the way between two points leaves the unit range, and the normal of that edge."""
    crossings = [
        ((edge - inside[k]) / (outside[k] - inside[k]), k, edge)
        for k in range(-opened, 0)
        for edge in (0 - margin, 1 + margin)
        if (outside[k] < edge if edge <= 0 else outside[k] > edge) and outside[k] != inside[k]
    ]
    if not crossings:
        return None
    share, k, edge = min(crossings)
    point, normal = inside + share * (outside - inside), np.zeros(len(inside))
    point[k], normal[k] = edge, 1
    return point, normal


def on_cubic(a: Place, b: Place, share: float) -> Place:
    """A share of the way along the cubic from a to b. Its tangent is their chord's."""
    chord = b.u - a.u
    length = np.linalg.norm(chord)
    if not length:
        return a
    bend = (1 - share) * (length * a.tangent - chord) + share * (chord - length * b.tangent)
    return Place(a.u + share * chord + share * (1 - share) * bend, chord / length)


def between(equations: Equations, a: Place, b: Place, share: float, tolerance: float = 1e-11) -> Place:
    """The place a share of the way from a to b. At a singular one the cubic through them has to do."""
    guess, reach = on_cubic(a, b, share), 0.05 * float(np.linalg.norm(b.u - a.u)) + 1e-7
    return correct(equations, guess.u, guess.tangent, tolerance, reach) or guess


def root(function: Callable[[float], float], low: float = 0.0, high: float = 1.0, tolerance: float = 1e-12) -> float:
    """Of a function with opposite signs at the ends, by the Illinois method. SciPy's would cost 0.4 s to import."""
    a, b = function(low), function(high)
    if a * b >= 0:
        return low if abs(a) <= abs(b) else high
    for attempt in range(80):
        x = (low * b - high * a) / (b - a) if attempt % 6 < 5 else (low + high) / 2
        value = function(x)
        if value == 0 or abs(x - high) < tolerance:
            return x
        (low, a), (high, b) = ((high, b) if value * b < 0 else (low, a / 2)), (x, value)
    return high


def passes_through(equations: Equations, places: list[Place], u: Array, tolerance: float = 1e-6) -> bool:
    """Whether a solution lies on the curve through these places."""
    points: Any = np.array([place.u for place in places])
    chords = np.diff(points, axis=0)
    lengths = np.linalg.norm(chords, axis=1) + 1e-300
    shares = np.clip(((u - points[:-1]) * chords).sum(axis=1) / lengths / lengths, 0, 1)
    gaps = np.linalg.norm(points[:-1] + shares[:, None] * chords - u, axis=1)
    for k in np.argsort(gaps)[:2]:
        if gaps[k] < 0.1 * lengths[k] + tolerance:
            found = between(equations, places[k], places[k + 1], shares[k], tolerance / 1e4)
            offset = found.u - u
            sideways = offset - (offset @ found.tangent) * found.tangent
            if np.abs(sideways).max() < tolerance + offset @ offset / lengths[k]:
                return True
    return False
