"""The multipliers of a periodic orbit, from the derivatives of its segments."""

import numpy as np

from dslpop.analysis.long_run.shooting import Lost, Orbit, Segments
from dslpop.analysis.results import Stability
from dslpop.analysis.stability.verdict import Spectrum
from dslpop.numerics.arrays import Array, Complexes

NEUTRAL = 2e-6  # multipliers closer than this to the unit circle are not told from it
_LOST = 1e-5  # a segment that contracts more than this shows only the noise of the differences
_DOMINANT = np.log(1e6)  # beside a larger multiplier, the product of the segments rounds the others away
_LARGEST = np.log(1e300)
_PATH = 8192


def _factors(orbit: Orbit, segments: Segments) -> Array:
    """What each segment does across the flow and within the totals."""
    normals = orbit.totals[0] * orbit.coordinates.stretch(orbit.coordinates.states(orbit.nodes))[:, None]
    # At a node itself, an error of 1e-8 turns a stiff flow; the end of a run lies on the slow manifold.
    known = np.concatenate([normals, np.roll(segments.speed, 1, axis=0)[:, None]], axis=1)
    return _across(segments.by_start, known.transpose(0, 2, 1))


def _across(factors: Array, known: Array) -> Array:
    bases = np.linalg.qr(known, mode="complete")[0][:, :, known.shape[2] :]
    return np.asarray(np.roll(bases, -1, axis=0).transpose(0, 2, 1) @ factors @ bases)


@np.errstate(all="ignore")
def of_product(factors: Array) -> Complexes:
    product, size = np.eye(factors.shape[1]), 0.0
    for k, factor in enumerate(factors, 1):
        product = factor @ product
        if k % 16 == 0 and (largest := np.abs(product).max(initial=0)):
            product, size = product / largest, size + np.log(largest)
    if not np.isfinite(product).all():
        raise Lost
    values, vectors = np.linalg.eig(product)
    sizes = np.log(np.abs(values)) + size
    found: Complexes = np.exp(np.minimum(sizes, _LARGEST)) * (values / (np.abs(values) + 1e-300)).astype(complex)
    if len(values) < 2 or sizes[top := sizes.argmax()] < _DOMINANT or values[top].imag:
        return found
    carried = [vectors[:, top].real]
    for factor in factors[:-1]:
        carried.append((moved := factor @ carried[-1]) / np.linalg.norm(moved))
    return np.append(found[top], of_product(_across(factors, np.array(carried)[:, :, None])))


def _by_divergence(orbit: Orbit) -> float:
    """Liouville's formula, for the one multiplier in the plane."""
    path = orbit.path(_PATH)
    divergence = np.trace(orbit.system.jacobian(0.0, path.T, orbit.parameters))
    mean = divergence.reshape(len(orbit.nodes), -1).mean(axis=1) @ orbit.shares
    return float(np.exp(min(mean * orbit.period, _LARGEST)))


def examined(orbit: Orbit, segments: Segments) -> tuple[Complexes, bool]:
    """Largest first, without the trivial one and those of conserved totals; and whether they can be relied on.

    Where a stiff stretch contracts beyond what differences resolve, their sizes are only upper bounds. That matters if
    another stretch repels as strongly, as on a canard.
    """
    factors = _factors(orbit, segments)
    found = of_product(factors)
    found = found[np.lexsort((-found.imag, -np.abs(found)))]
    is_resolved = not len(found) or np.abs(factors).max(axis=(1, 2)).min() > _LOST
    is_planar = orbit.nodes.shape[1] == 2  # and then it is positive
    if (is_resolved and not (is_planar and found[0].real < 0)) or abs(found[0]) < 1e-3:
        return found, True
    if is_planar and np.isfinite(exact := _by_divergence(orbit)):
        return np.array([exact + 0j]), True
    return found, bool(abs(found[0]) < 0.5)


def multipliers(orbit: Orbit, segments: Segments) -> Complexes:
    return examined(orbit, segments)[0]


def stability_of(found: Complexes, is_reliable: bool = True) -> Stability:
    return Spectrum.of_multipliers(found, NEUTRAL).stability if is_reliable else "undecided"
