"""First guesses of the cycles that are born at a special point. Each kind has a `size`, to be made less if it fails."""

from dataclasses import replace

import numpy as np

from dslpop.analysis.long_run import shooting
from dslpop.analysis.long_run.shooting import Coordinates, Orbit
from dslpop.bifurcation.cycles import ends, mesh
from dslpop.bifurcation.cycles.chart import Chart, Station
from dslpop.bifurcation.cycles.following import Start
from dslpop.bifurcation.equilibria.crossings import Crossing
from dslpop.bifurcation.family import Family
from dslpop.numerics.arrays import Array

_RARE = 1e-4  # of its scale: an invader on its first cycle


def along(orbit: Orbit, q: float, side: int) -> Start:
    return Start(orbit, q, np.r_[np.zeros(orbit.nodes.size + 1), side])


def _moved(orbit: Orbit, q: float, shape: Array, size: float) -> Start:
    shape = shape / np.abs(shape).max()
    return Start(replace(orbit, nodes=orbit.nodes + size * shape), q, np.r_[shape.ravel(), 0, 0])


def at_hopf(family: Family, hopf: Crossing, size: float) -> Start:
    face, y, q = hopf.face, hopf.state, hopf.place.u[-1:]
    values, vectors = np.linalg.eig(face.jacobian(y, q))
    mode = face.lift @ vectors[:, np.argmin(np.abs(values - 1j * abs(hopf.eigenvalue.imag)))]
    species = np.array([state.kind == "species" for state in family.system.states])
    scale = np.maximum(np.abs(y), face.scale * (y == 0) + face.scale * ~species / 2)
    chart, count = Coordinates(species & (y > 0), species & (y == 0), scale), mesh.first_count(len(y))
    shape = (np.exp(2j * np.pi * np.arange(count) / count)[:, None] * mode / chart.stretch(y)).real
    nodes, totals = np.tile(chart.of(y), (count, 1)), family.total_matrix(q)
    point = Orbit(family.system, family.parameters(q), chart, nodes, shooting.even(count), hopf.period, totals)
    return _moved(point, hopf.q, shape, size * ends.SMALL)


def _mode(slopes: Array, multiplier: int) -> Array:
    """By node: the disturbance that one round multiplies by this."""
    count, n = slopes.shape[:2]
    blocks = np.zeros((count, n, count, n))
    blocks[range(count), :, range(count)] = slopes
    blocks[range(count - 1), :, range(1, count)] -= np.eye(n)
    blocks[-1, :, 0] -= multiplier * np.eye(n)
    return np.asarray(np.linalg.svd(blocks.reshape(count * n, -1))[2][-1].reshape(count, n))


def doubled(point: Station, size: float) -> Start:
    orbit = point.orbit
    mode = _mode(orbit.segments().by_start * ~orbit.coordinates.absent, -1)
    nodes, shares = np.tile(orbit.nodes, (2, 1)), np.tile(orbit.shares, 2) / 2
    twice = replace(orbit, nodes=nodes, shares=shares, period=2 * orbit.period)
    return _moved(twice, point.q, np.vstack([mode, -mode]), size * ends.SMALL * point.amplitude)


def invader(point: Station) -> Array | None:
    """If absent species have the multiplier 1: their numbers at each node, up to a factor."""
    orbit, absent = point.orbit, point.orbit.coordinates.absent
    if not absent.any():
        return None
    slopes = orbit.segments().by_start[:, absent][:, :, absent]
    product = np.linalg.multi_dot([*slopes[::-1]])
    values, vectors = np.linalg.eig(product)
    if abs(values[k := np.abs(values - 1).argmin()] - 1) > 1e-3:
        return None
    numbers, found = [np.abs(vectors[:, k])], np.zeros(orbit.nodes.shape)
    for slope in slopes[:-1]:
        numbers.append(slope @ numbers[-1])
    found[:, absent] = np.where(numbers[0] > 1e-9, numbers, 0)
    return found / found.max()


def invaded(point: Station, numbers: Array, size: float) -> Start:
    orbit, new = point.orbit, (numbers > 0).all(axis=0)
    old = orbit.coordinates
    chart = Coordinates(old.logged | new, old.absent & ~new, old.scale)
    nodes = chart.of(old.states(orbit.nodes + size * _RARE * numbers * new))
    return Start(replace(orbit, coordinates=chart, nodes=nodes), point.q, np.r_[np.tile(new, len(nodes)), 0.0, 0.0])


def crossing(family: Family, point: Station, heading: Array, side: int, size: float) -> Start:
    """On the other branch through a branch point. `heading` is that of the known one, close by."""
    chart = Chart(family, point.orbit)
    u = chart.vector(point.orbit, point.q)
    if not np.isfinite(matrix := chart.equations(u)[1]).all():
        raise shooting.Lost
    null = np.linalg.svd(matrix)[2][-2:]
    first, second = null @ (heading / chart.units)
    other = side * (second * null[0] - first * null[1])
    length = size * ends.SMALL * point.amplitude / np.abs(chart.nodes(other)).max()
    return Start(chart.orbit(u + length * other), point.q + length * other[-1], other * chart.units)


def parent(last: Station, end: str) -> Orbit:
    """The cycle that a branch has run into: of half the period, or without a species. Raises Lost."""
    orbit = last.orbit
    if end == ends.MERGES:
        count = max(len(orbit.nodes) // 2 + 1, mesh.first_count(orbit.nodes.shape[1]))
        nodes = orbit.at(np.arange(count) / count / 2)
        return shooting.refine(replace(orbit, nodes=nodes, shares=shooting.even(count), period=orbit.period / 2))[0]
    old, moves = orbit.coordinates, np.abs(last.heading[:-2].reshape(orbit.nodes.shape).mean(axis=0))
    gone = old.logged & (moves > 0.1 * moves.max())
    chart = Coordinates(old.logged & ~gone, old.absent | gone, old.scale)
    return shooting.refine(replace(orbit, coordinates=chart, nodes=np.where(gone, 0, orbit.nodes)))[0]
