"""The places on a branch of equilibria where an eigenvalue crosses the imaginary axis, and what kind each is."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise

import numpy as np

from dslpop.analysis.stability.verdict import Spectrum
from dslpop.bifurcation.equilibria import criticality, tracing
from dslpop.bifurcation.equilibria.faces import Face, invariant_zeros
from dslpop.bifurcation.equilibria.tracing import Trace
from dslpop.bifurcation.results import PointType
from dslpop.numerics import arclength
from dslpop.numerics.arclength import Place
from dslpop.numerics.arrays import Array
from dslpop.numerics.budget import Budget

_GOLDEN = (3 - 5**0.5) / 2
_ASIDE = 0.02  # of a step: far enough from a branch point for Newton's method to be accurate
_AT_END = 1e-10  # of the range
_JUMP = 1e-4  # of a real part's change over a step: what is left of it at the crossing is a jump, at a switch
_TOGETHER = 1e-7  # of a step: crossings this close are at one equilibrium
_TURNING = 100  # times its real part: an imaginary part that is no trace of a double zero


@dataclass(frozen=True)
class Crossing:
    """`type` is None where the eigenvalue jumps across, at a switch.

    It is `degenerate` on a line of equilibria, or at a Hopf point with another eigenvalue on the axis.
    """

    face: Face
    place: Place
    type: PointType | None
    eigenvalue: complex
    degenerate: bool = False

    @property
    def q(self) -> float:
        return float(self.place.u[-1])

    @property
    def state(self) -> Array:
        return self.face.state(self.place.u)

    @property
    def period(self) -> float:
        return 2 * np.pi / abs(self.eigenvalue.imag)


@dataclass(frozen=True)
class Step:
    place: Place
    spectrum: Spectrum
    crossing: Crossing | None = None


def steps_along(trace: Trace, budget: Budget) -> list[Step]:
    """The places with their spectra, and the crossings put in between them. Raises OutOfBudget."""
    face = trace.face
    steps = _with_dips(face, [Step(place, face.spectrum(place.u)) for place in trace.places], budget)
    found = steps[:1]
    for a, b in pairwise(steps):
        budget.check()
        found += [*_crossings(face, a, b), b]
    found = _within_range(face, found)
    if len(found) < 3:
        return found
    return [*_end(face, found[0], found[1], trace.ends[0]), *found, *_end(face, found[-1], found[-2], trace.ends[1])]


def _within_range(face: Face, steps: list[Step]) -> list[Step]:
    """The trace goes a little beyond the range. What is outside is moved to its end, or left out."""
    kept = []
    for k, step in enumerate(steps):
        q = step.place.u[-1]
        edge = float(q > 0.5)
        if step.crossing and abs(q - edge) < _AT_END:
            place = Place(np.r_[step.place.u[:-1], edge], step.place.tangent)
            is_defined = np.isfinite(face.equations(place.u)[0]).all()
            counts = is_defined and not step.crossing.degenerate
            kept.append(Step(place, step.spectrum, replace(step.crossing, place=place) if counts else None))
        elif 0 <= q <= 1:
            kept.append(step)
        else:
            inner = (other for other in steps[max(k - 1, 0) : k + 2] if abs(other.place.u[-1] - 0.5) < 0.5 - _AT_END)
            kept += [_at_edge(face, other, step, edge) for other in inner]
    return kept


def _at_edge(face: Face, inner: Step, outer: Step, edge: float) -> Step:
    a, b = inner, outer
    if a.place.tangent @ (b.place.u - a.place.u) < 0:
        a, b = b, a
    step = _at(face, a, b, arclength.root(lambda share: _at(face, a, b, share).place.u[-1] - edge))
    # The spectrum is kept from inside if the model is undefined at the end itself.
    place = Place(np.r_[step.place.u[:-1], edge], step.place.tangent)
    return Step(place, step.spectrum if np.isfinite(face.equations(place.u)[0]).all() else inner.spectrum)


def _end(face: Face, last: Step, before: Step, reason: str) -> list[Step]:
    """The limit of a branch on which a species reaches zero. It is a fold if the branch turns back right there."""
    if not reason.endswith(tracing.ZERO) or abs(last.place.tangent[-1]) > 1e-6:
        return []
    u, q = last.place.u.copy(), tracing.limit(last.place, before.place)
    fall = (last.place.u - before.place.u)[:-1]
    vanishing = face.logged & (fall < 0.1 * fall.min())
    u[:-1][vanishing], u[-1] = -np.inf, np.clip(q, 0, 1)
    place, crossing = Place(u, last.place.tangent), None
    # The parameter's slope falls like the square of the species at a fold, and like the species at a mere exit.
    is_square = abs(last.place.tangent[-1]) < abs(before.place.tangent[-1]) * np.exp(1.9 * fall.min())
    stays = invariant_zeros(face.family, face.state(u), face.family.parameters(u[-1:] + 1e-3))[face.present]
    slowing = np.abs(last.spectrum.values).min() < np.abs(before.spectrum.values).min() * np.exp(0.9 * fall.min())
    if is_square and slowing and not stays[vanishing].any():
        crossing = Crossing(face, place, "fold", 0j)
    return [Step(place, last.spectrum, crossing)]


def _unstable(step: Step) -> int:
    return int((step.spectrum.signs > 0).sum())


def _at(face: Face, a: Step, b: Step, share: float) -> Step:
    place = arclength.between(face.equations, a.place, b.place, share)
    return Step(place, face.spectrum(place.u))


def _with_dips(face: Face, steps: list[Step], budget: Budget) -> list[Step]:
    """Two crossings within one step cancel. They show as a real part that turns back close to zero."""
    extra: dict[int, Step] = {}
    counts = list(map(_unstable, steps))
    for k, (step, count) in enumerate(zip(steps, counts, strict=True)):
        budget.check()
        is_end = k in (0, len(steps) - 1)
        if is_end and abs(step.place.u[-1] - 0.5) < 0.5:
            continue
        around = range(max(k - 1, 0), min(k + 2, len(steps)))
        for rank in (r for r in (count - 1, count) if 0 <= r < min(len(steps[j].spectrum.values) for j in around)):
            here, sizes = (
                abs(step.spectrum.values[rank].real),
                [abs(steps[j].spectrum.values[rank].real) for j in around],
            )
            if here <= min(sizes) and here < 2 * (max(sizes) - here) and step.spectrum.signs[rank]:
                for j in around[:-1]:
                    if counts[j] == counts[j + 1] and (dip := _deepest(face, steps[j], steps[j + 1], rank, count)):
                        extra[j] = dip
    return [step for k, first in enumerate(steps) for step in (first, extra.get(k)) if step]


def _deepest(face: Face, a: Step, b: Step, rank: int, count: int) -> Step | None:
    """A golden-section search, which ends as soon as the count of unstable eigenvalues changes."""
    low, best, high = 0.0, _GOLDEN, 1.0
    least = None
    for _ in range(24):
        wider = max(high - best, low - best, key=abs)
        share = best if least is None else best + _GOLDEN * wider
        step = _at(face, a, b, share)
        size = abs(step.spectrum.values[rank].real)
        if _unstable(step) != count:
            # At a pitchfork the outer branch's eigenvalue touches zero, and rounding may carry it over.
            return step if size > 1e-9 * abs(a.spectrum.values[rank].real) and step.spectrum.signs[rank] else None
        if least is None or size < least:
            low, high = (best, high) if share > best else (low, best) if share < best else (low, high)
            best, least = share, size
        else:
            low, high = (low, share) if share > best else (share, high)
    return None


def _crossings(face: Face, a: Step, b: Step) -> list[Step]:
    ranks = range(*sorted([_unstable(a), _unstable(b)]))
    if not ranks:
        return []
    # Eigenvalues that stay on the axis, as in a family of centers, take no part.
    neutral = min(int((step.spectrum.signs == 0).sum()) for step in (a, b))

    def active(spectrum: Spectrum) -> Spectrum:
        idle = np.argsort(np.abs(spectrum.values.real) / (spectrum.errors + 1e-300))[:neutral]
        return replace(spectrum, values=np.delete(spectrum.values, idle), errors=np.delete(spectrum.errors, idle))

    def growth(rank: int, u: Array) -> float:
        return float(active(face.spectrum(u)).values[rank].real)

    def along(rank: int, share: float) -> float:
        return growth(rank, arclength.between(face.equations, a.place, b.place, share).u)

    shares: dict[float, int] = {}
    for rank in ranks:
        share = arclength.root(partial(along, rank))
        if not any(abs(share - other) < _TOGETHER for other in shares):
            shares[share] = rank
    found = []
    for share, rank in sorted(shares.items()):
        step, change = _at(face, a, b, share), abs(growth(rank, a.place.u) - growth(rank, b.place.u))
        spectrum = active(step.spectrum)
        values = spectrum.values
        if abs(values[rank].real) > _JUMP * change + spectrum.errors[rank]:
            found.append(replace(step, crossing=Crossing(face, step.place, None, complex(values[rank]))))
            continue
        # A fold and a Hopf point may be one and the same equilibrium.
        ends = [np.abs(active(side.spectrum).values.real) for side in (a, b)]
        values = values[: min(map(len, ends))]  # with delays, the count of roots that were resolved varies
        sides = np.minimum(*(end[: len(values)] for end in ends))
        on_axis = np.abs(values.real) <= np.minimum(_TOGETHER * change, _JUMP * sides)
        on_axis[rank] = True
        turning = np.abs(values.imag) > np.maximum(spectrum.errors[: len(values)], _TURNING * np.abs(values.real))
        frequencies = np.unique(np.abs(values[on_axis & turning].imag))
        has_zero = bool((on_axis & ~turning).any())
        for frequency in frequencies:
            hopf = Crossing(face, step.place, "hopf", 1j * frequency, has_zero or len(frequencies) > 1)
            found.append(replace(step, crossing=hopf))
        if has_zero:
            aside = min([_ASIDE, *(abs(share - other) / 3 for other in shares if other != share)])
            found.append(_real_crossing(face, (a, b), share, aside, partial(growth, rank), change))
    return found


def _real_crossing(
    face: Face, ends: tuple[Step, Step], share: float, aside: float, growth: Callable[[Array], float], change: float
) -> Step:
    """A fold if the parameter turns back, and otherwise a point where another branch crosses this one."""
    step = _at(face, *ends, share)
    before, after = (_at(face, *ends, s).place for s in (max(share - aside, 0), min(share + aside, 1)))
    if before.tangent[-1] * after.tangent[-1] < 0:
        return replace(step, crossing=Crossing(face, step.place, "fold", 0j))
    # The equations are singular there, so the point is interpolated from regular ones on either side.
    offsets = np.array([-2, -1, 1, 2])
    points = np.array([_at(face, *ends, share + aside * k).place.u for k in offsets])
    cubic = np.linalg.solve(np.vander(offsets), points - step.place.u)

    def at(offset: float) -> Array:
        return step.place.u + offset ** np.arange(3.0, -1, -1) @ cubic

    offset = arclength.root(lambda s: growth(at(s)), -1, 1)
    place = Place(at(offset), before.tangent) if abs(offset) < 0.5 else step.place
    kind = criticality.branching(face, place.u, change)
    crossing = Crossing(face, place, "transcritical" if kind == "flat" else kind, 0j, kind == "flat")
    return Step(place, step.spectrum, crossing)
