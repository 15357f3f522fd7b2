"""The curves on which an equilibrium has an eigenvalue on the imaginary axis, and their own special points."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cache, cached_property, partial
from itertools import pairwise
from typing import Literal

import numpy as np

from dslpop.analysis.stability.characteristic import Linear
from dslpop.bifurcation.equilibria import criticality
from dslpop.bifurcation.equilibria.faces import Face
from dslpop.bifurcation.equilibria.tracing import Trace, trace
from dslpop.bifurcation.maps import lines
from dslpop.bifurcation.results import Criticality, PointType
from dslpop.numerics import arclength
from dslpop.numerics.arclength import Place
from dslpop.numerics.arrays import Array, Complexes
from dslpop.numerics.budget import Budget

_TOLERANCE = 1e-8  # on Newton's last step: the slopes of the last equation are differences, and allow no less
_NO_TURNING = "the frequency reaches zero"
_EVERY = 3  # places, between two at which the Lyapunov coefficient is taken
_VANISHES = 1e-3  # of its size at the ends of a step: a test that is more at its root has a pole or a jump there


@dataclass(frozen=True)
class Point:
    type: Literal["cusp", "bogdanov_takens", "bautin"]
    face: Face
    u: Array


def _pair(values: Complexes) -> Complexes:
    """The two eigenvalues whose sum is nearest zero: a complex pair, or past its end two real ones."""
    sums, sizes = values[:, None] + values, np.abs(values)
    gaps = np.abs(sums.real) / (sizes[:, None] + sizes + 1e-300)
    gaps = np.where(np.abs(sums.imag) <= 1e-6 * (sizes[:, None] + sizes), gaps, np.inf) + 9 * np.eye(len(values))
    return values[list(np.unravel_index(gaps.argmin(), gaps.shape))]


class Critical:
    """An equilibrium's equations, and one more that says what kind of special point it is."""

    def __init__(self, face: Face, kind: PointType) -> None:
        self.face, self.kind = face, kind

    def equations(self, u: Array) -> tuple[Array, Array]:
        residual, matrix = self.face.equations(u)
        if not np.isfinite(matrix).all():
            return residual, matrix
        if self.kind == "fold":
            value, row = self._singularity(u)
        else:
            value = self._growth(u)
            row = np.array([self._growth(u + step) - value for step in np.eye(len(u)) * 1e-7]) / 1e-7
        size = np.abs(row).max() + 1e-300
        return np.r_[residual, value / size], np.vstack([matrix, row / size])

    def _singularity(self, u: Array) -> tuple[float, Array]:
        """The least singular value, which unlike an eigenvalue stays simple at a Bogdanov-Takens point."""
        count, matrix = len(self.face.present), self.face.per_capita(u)
        lengths = np.abs(matrix).max(axis=1, keepdims=True) + 1e-300
        left, sizes, right = np.linalg.svd(matrix[:, :count] / lengths)
        step = np.r_[right[-1], np.zeros(self.face.opened)] * 1e-4
        # Second derivatives are symmetric, so one difference along the null vector gives them all.
        change = (self.face.per_capita(u + step) - self.face.per_capita(u - step)) / 2e-4
        return float(sizes[-1]), left[:, -1] @ (change / lengths)

    def _growth(self, u: Array) -> float:
        values = self.face.eigenvalues(u)
        return float(_pair(values).sum().real if self.kind == "hopf" else values[np.abs(values).argmin()].real)

    def squared_frequency(self, u: Array) -> float:
        return float(_pair(self.face.eigenvalues(u)).prod().real)

    def is_over(self, place: Place) -> str | None:
        return _NO_TURNING if self.kind == "hopf" and self.squared_frequency(place.u) <= 0 else None


@dataclass
class SteadyCurve:
    critical: Critical
    places: list[Place]
    points: list[Point] = field(default_factory=list)
    criticality: list[Criticality] | None = None

    @property
    def type(self) -> PointType:
        return self.critical.kind

    @cached_property
    def line(self) -> Array:
        u, tangents = np.array([p.u for p in self.places]), np.array([p.tangent for p in self.places])
        return lines.smoothed(u[:, -2:], tangents[:, -2:], np.linalg.norm(np.diff(u, axis=0), axis=1))

    def located(self, a: Place, b: Place, test: Callable[[Place], float]) -> Place | None:
        """Where a test changes its sign between two places, unless it jumps."""

        def at(share: float) -> Place:
            return arclength.between(self.critical.equations, a, b, share, _TOLERANCE / 10)

        found = at(
            arclength.root(lambda share: test(at(share) if 0 < share < 1 else b if share else a), tolerance=1e-8)
        )
        return found if abs(test(found)) < _VANISHES * max(abs(test(a)), abs(test(b))) else None

    def across(self, k: int, other: float, span: tuple[float, float]) -> Iterator[Place]:
        """Where it crosses a line along axis k, in or near a span of that."""
        for a, b in pairwise(self.places):
            low, high = sorted([a.u[k - 2], b.u[k - 2]])
            if (a.u[-1 - k] <= other) != (b.u[-1 - k] <= other) and low - 1e-3 < span[1] and high + 1e-3 > span[0]:
                yield self.located(a, b, lambda place: place.u[-1 - k] - other) or a


def traced(
    face: Face, kind: PointType, u: Array, budget: Budget, is_far: Callable[[Array], bool]
) -> SteadyCurve | None:
    critical = Critical(face, kind)
    if not (start := arclength.first_place(critical.equations, u, _TOLERANCE)):
        return None

    def is_over(place: Place) -> str | None:
        return "far" if is_far(face.state(place.u)) else critical.is_over(place)

    found = trace(face, critical.equations, start, budget, _TOLERANCE, is_over)
    curve = SteadyCurve(critical, found.places)
    if len(found.places) > 1 and kind == "fold":
        _mark_fold(curve)
    elif len(found.places) > 1 and kind == "hopf":
        _end_hopf(curve, found)
        _mark_hopf(curve, budget)
    return curve if len(curve.places) > 1 else None


def _mark_fold(curve: SteadyCurve) -> None:
    face = curve.critical.face

    def second(place: Place) -> float:
        """The other of the two eigenvalues nearest zero, as their sum, which stays smooth if rounding mixes them."""
        linear = Linear.at(face.family.system, face.state(place.u), face.family.parameters(place.u[-2:]))
        values = face.eigenvalues(place.u)
        for own in (
            spectrum.values if (spectrum := linear.spectrum_within(np.flatnonzero(face.absent).tolist())) else ()
        ):
            values = np.delete(values, np.abs(values - own).argmin())  # an invader's is no part of the fold
        return float(values[np.argsort(np.abs(values))[:2]].sum().real) if len(values) > 1 else 1.0

    seconds, places = list(map(second, curve.places)), curve.places[:1]
    for (a, b), (before, after) in zip(pairwise(curve.places), pairwise(seconds), strict=True):
        found: list[tuple[Literal["cusp", "bogdanov_takens"], Place]] = []
        # At a cusp the curve goes on, but its shadow in the parameters turns back.
        if _agreement(a, b) < 0:
            place = curve.located(a, b, partial(_agreement, a))
            sizes = [np.abs(own.tangent[-2:]).max() for own in (place or a, a, b)]
            found += [("cusp", place)] if place and sizes[0] < _VANISHES * max(sizes) and max(sizes) > 1e-5 else []
        if before * after < 0 and (place := curve.located(a, b, second)) and _has_one_null_vector(face, place.u):
            found.append(("bogdanov_takens", place))
        if len(found) == 2 and (found[0][1].u - found[1][1].u) @ a.tangent > 0:
            found.reverse()
        curve.points += [Point(kind, face, place.u) for kind, place in found]
        places += [*(place for _, place in found), b]
    curve.places = places


def _agreement(a: Place, b: Place) -> float:
    return float(a.tangent[-2:] @ b.tangent[-2:])


def _has_one_null_vector(face: Face, u: Array) -> bool:
    """Two folds of separate parts have two zero eigenvalues as well."""
    sizes = np.linalg.svd(face.equations(u)[1][:, : len(face.present)], compute_uv=False)
    return len(sizes) < 2 or bool(sizes[-2] > 1e-6)


def _end_hopf(curve: SteadyCurve, found: Trace) -> None:
    """Its last step has gone past a Bogdanov-Takens point, to where two real eigenvalues cancel."""
    for side, pair in ((0, slice(2)), (-1, slice(-2, None))):
        if found.ends[side] == _NO_TURNING and len(curve.places) > 1:
            a, b = curve.places[pair]
            if place := curve.located(a, b, lambda place: curve.critical.squared_frequency(place.u)):
                curve.places[side] = place
                if _has_one_null_vector(curve.critical.face, place.u):
                    curve.points.append(Point("bogdanov_takens", curve.critical.face, place.u))
            else:
                del curve.places[side]


def _mark_hopf(curve: SteadyCurve, budget: Budget) -> None:
    critical, places = curve.critical, curve.places

    def coefficient(place: Place) -> tuple[float | None, bool]:
        return criticality.lyapunov(critical.face, place.u, abs(critical.squared_frequency(place.u)) ** 0.5)

    @cache
    def sign(k: int) -> float:
        if budget.spent or any(point.u is places[k].u for point in curve.points):
            return 0
        value, is_clear = coefficient(places[k])
        return float(np.sign(value)) if value and is_clear else 0

    signs, last = np.zeros(len(places)), len(places) - 1
    for low, high in pairwise(sorted({*range(0, last, _EVERY), 1, max(last - 1, 0), last})):
        signs[low : high + 1] = sign(low) if sign(low) == sign(high) else list(map(sign, range(low, high + 1)))
    names: dict[float, Criticality] = {-1: "supercritical", 0: "degenerate", 1: "subcritical"}
    curve.places, curve.criticality = places[:1], [names[signs[0]]]
    for (a, b), (before, after) in zip(pairwise(places), pairwise(signs), strict=True):
        if before * after < 0 and (place := curve.located(a, b, lambda place: coefficient(place)[0] or 0.0)):
            curve.points.append(Point("bautin", critical.face, place.u))
            curve.places.append(place)
            curve.criticality.append("degenerate")
        curve.places.append(b)
        curve.criticality.append(names[after])


def hopf_beside(point: Point) -> Iterator[Array]:
    """A Hopf point a little way from a Bogdanov-Takens point. On the other side the eigenvalues are real."""
    critical = Critical(point.face, "hopf")
    if start := arclength.first_place(critical.equations, point.u, _TOLERANCE):
        for step in (1e-3, -1e-3):
            place = arclength.correct(critical.equations, start.u + step * start.tangent, start.tangent, _TOLERANCE)
            if place and critical.squared_frequency(place.u) > 0 and (np.abs(place.u[-2:] - 0.5) < 0.5).all():
                yield place.u
