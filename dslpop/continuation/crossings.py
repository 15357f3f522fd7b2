"""The places on a branch of equilibria where an eigenvalue crosses the imaginary axis, and what kind each is."""

from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from flint import acb, arb

from dslpop.analysis import balls
from dslpop.analysis.normal_form import CentreManifold
from dslpop.analysis.series import NotAnalytic
from dslpop.continuation import arclength
from dslpop.continuation.arclength import Place
from dslpop.continuation.faces import Face, signs
from dslpop.continuation.results import PointType
from dslpop.continuation.tracing import Trace

_GOLDEN = (3 - 5**0.5) / 2
_ZERO = 1e-8  # of a coefficient, in scaled states


@dataclass(frozen=True)
class Crossing:
    """`type` is None where the eigenvalue jumps across, at a switch."""

    face: Face
    place: Place
    type: PointType | None
    eigenvalue: complex


@dataclass(frozen=True)
class Step:
    place: Place
    spectrum: Any
    crossing: Crossing | None = None


def steps_along(trace: Trace) -> list[Step]:
    """The places with their spectra, and the crossings put in between them."""
    face = trace.face
    steps = _with_dips(face, [Step(place, face.spectrum(place.u)) for place in trace.places])
    found = steps[:1]
    for a, b in pairwise(steps):
        found += [*_crossings(face, a, b), b]
    return found


def _unstable(step: Step) -> int:
    return int((signs(step.spectrum) > 0).sum())


def _at(face: Face, a: Step, b: Step, share: float) -> Step:
    place = arclength.between(face.equations, a.place, b.place, share)
    return Step(place, face.spectrum(place.u))


def _with_dips(face: Face, steps: list[Step]) -> list[Step]:
    """Two crossings within one step cancel. They show as a real part that turns back close to zero."""
    extra: dict[int, Step] = {}
    for k in range(1, len(steps) - 1):
        trio = steps[k - 1 : k + 2]
        count = _unstable(trio[1])
        if any(_unstable(step) != count for step in trio):
            continue
        for rank in (r for r in (count - 1, count) if 0 <= r < min(len(step.spectrum) for step in trio)):
            before, here, after = (abs(step.spectrum[rank].real) for step in trio)
            if signs(trio[1].spectrum)[rank] and here <= min(before, after) and here < 2 * (max(before, after) - here):
                for first in (k - 1, k):
                    if dip := _deepest(face, steps[first], steps[first + 1], rank, count):
                        extra[first] = dip
    return [step for k, first in enumerate(steps) for step in (first, extra.get(k)) if step]


def _deepest(face: Face, a: Step, b: Step, rank: int, count: int) -> Step | None:
    """A golden-section search, which ends as soon as the count of unstable eigenvalues changes."""
    low, best, high = 0.0, _GOLDEN, 1.0
    least = None
    for _ in range(24):
        share = (
            best if least is None else best + _GOLDEN * ((high - best) if high - best > best - low else (low - best))
        )
        step = _at(face, a, b, share)
        size = abs(step.spectrum[rank].real)
        if _unstable(step) != count:
            # At a pitchfork the outer branch's eigenvalue touches zero, and rounding may carry it over.
            return step if size > 1e-9 * abs(a.spectrum[rank].real) and signs(step.spectrum)[rank] else None
        if least is None or size < least:
            low, high = (best, high) if share > best else (low, best) if share < best else (low, high)
            best, least = share, size
        else:
            low, high = (low, share) if share > best else (share, high)
    return None


def _crossings(face: Face, a: Step, b: Step) -> list[Step]:
    # Eigenvalues that stay on the axis, as in a family of centers, take no part.
    neutral = min(int((signs(step.spectrum) == 0).sum()) for step in (a, b))

    def active(step: Step) -> Any:
        lean = np.abs(step.spectrum.real) / (np.abs(step.spectrum) + 1e-300)
        return np.delete(step.spectrum, np.argsort(lean)[:neutral])

    found: dict[float, Step] = {}
    for rank in range(*sorted([_unstable(a), _unstable(b)])):
        share = arclength.root(lambda s, rank=rank: active(_at(face, a, b, s))[rank].real)  # type: ignore[misc]
        if not any(abs(share - other) < 1e-7 for other in found):
            step = _at(face, a, b, share)
            value = complex(active(step)[rank])
            jumps = abs(value.real) > 1e-4 * abs(active(a)[rank].real - active(b)[rank].real)
            kind = None if jumps else _kind(face, step, value, max(abs(a.place.tangent[-1]), abs(b.place.tangent[-1])))
            found[share] = Step(step.place, step.spectrum, Crossing(face, step.place, kind, value))
    return [found[share] for share in sorted(found)]


def _kind(face: Face, step: Step, eigenvalue: complex, turning: float) -> PointType:
    """`turning` is how fast the parameter moves along the branch on either side."""
    if abs(eigenvalue.imag) > 1e-7 * np.abs(step.spectrum).max() and abs(eigenvalue.imag) > 100 * abs(eigenvalue.real):
        return "hopf"
    count = len(face.present)
    y, q = face.state(step.place.u), step.place.u[count:]
    # A fold is a regular point of the curve at which the parameter turns back.
    least = np.linalg.svd(face.equations(step.place.u)[1], compute_uv=False).min(initial=1)
    if count and abs(step.place.tangent[-1]) < 1e-4 * turning + 1e-9 and least > 1e-7:
        return "fold"
    size = np.where(y != 0, np.abs(y), face.scale)[face.chart.kept]

    def scaled(shift: Any) -> Any:
        return face.jacobian(y + face.lift @ (size * shift), q) * size / size[:, None]

    left, _, right = np.linalg.svd(np.nan_to_num(scaled(0)))
    w, v = left[:, -1], right[-1] * np.sign(right[-1][np.argmax(np.abs(right[-1]) * (y[face.chart.kept] == 0))] or 1)
    # The slope along v grows like the distance at a transcritical point, and like its square at a pitchfork.
    near, far = (abs(w @ (scaled(h * v) - scaled(0)) @ v) for h in (1e-5, 1e-4))
    return "pitchfork" if far > 50 * near and far > 1e-13 * np.abs(scaled(0)).max() else "transcritical"


def lyapunov(crossing: Crossing) -> tuple[float, bool] | None:
    """The first Lyapunov coefficient at a Hopf point, and whether it is told from zero."""
    face, system = crossing.face, crossing.face.family.system
    y, q = face.state(crossing.place.u), crossing.place.u[len(face.present) :]
    frequency = abs(crossing.eigenvalue.imag)
    with balls.precision(128), suppress(NotAnalytic, ZeroDivisionError):
        rows = [dict(enumerate(map(arb, row))) for row in face.jacobian(y, q).tolist()]
        point = [arb(value) for value in [*y.tolist(), *face.family.parameters(q).tolist()]]
        symbols = [*system.state_symbols, *system.parameter_symbols]
        manifold = CentreManifold(system.rates, symbols, point, face.chart, rows, acb(0, frequency))
        value = float(next(manifold.lyapunov_terms())[1].mid()) / frequency
        size = np.where(y != 0, np.abs(y), face.scale)[face.chart.kept]
        reach = (np.abs([complex(x) for x in manifold.right]) / size).max()
        return value, abs(value) > _ZERO * reach**2
    return None
