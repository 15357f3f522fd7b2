"""Two parameters: the curves of folds, transcritical and Hopf points, and the regimes between them."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import product
from typing import Any

import numpy as np

from dslpop.analysis import words
from dslpop.analysis.results import Equilibrium
from dslpop.bifurcation import regime
from dslpop.bifurcation.diagram import Progress
from dslpop.bifurcation.equilibria.branches import Branches
from dslpop.bifurcation.equilibria.faces import Face
from dslpop.bifurcation.equilibria.seeds import Sample, Sampler, critical_values
from dslpop.bifurcation.equilibria.tracing import Trace, trace
from dslpop.bifurcation.family import Axis, Family
from dslpop.bifurcation.results import Curve, PointType, Regime, RegimeMap
from dslpop.language.diagnostics import SpecError, bad_request
from dslpop.model.model import Model
from dslpop.numerics import arclength
from dslpop.numerics.arrays import Array, Flags, Indices
from dslpop.numerics.budget import Budget
from dslpop.steps import timed

_LINES = (0.0213, 0.2571, 0.4871, 0.7429, 0.9787)  # scanned in each direction for points of the curves
_PIXELS, _SAMPLES = 160, 7
_TOLERANCE = 1e-8  # on Newton's last step: the eigenvalue's slopes are differences, and allow no less
_SECONDS = 60.0  # for the curves
_log = logging.getLogger(__name__)


@np.errstate(all="ignore")  # trial steps overflow; each result is checked where it is used
def regime_map(
    model: Model, ranges: Mapping[str, tuple[float, float] | None], *, progress: Progress | None = None
) -> RegimeMap:
    """The map over two parameters, each with its range or else None for the declared one."""
    axes = [Axis.of(model, name, bounds) for name, bounds in ranges.items()]
    if len({axis.name for axis in axes}) != 2 or len(axes) != 2:
        raise bad_request("a map takes two different parameters")
    family, curves = Family(model, axes), _Curves(Budget(_SECONDS))
    scans = list(product(range(2), _LINES))
    for done, (k, line) in enumerate(scans, 1):
        # The model may be undefined all along a line.
        with suppress(SpecError), timed(_log, f"line {done} across the map"):
            curves.scan(family, k, line)
        if progress:
            progress(done, len(scans) + 2)
    with timed(_log, "the regimes"):
        grid, regimes = _regimes(family, [np.array([p.u[-2:] for p in t.places]) for _, t in curves.traces])
    method = (
        f"Curves start from the special points on {len(scans)} lines across the map; one that meets none is missing. "
        "Each region is named from the equilibria at some points in it. Bifurcations of cycles are not drawn."
    )
    if curves.budget.spent:
        method += " The budget ran out, so curves may be missing or cut short."
    return RegimeMap(
        title=model.title,
        states=model.states,
        parameters=dict(model.parameters),
        varied=(axes[0].name, axes[1].name),
        ranges=tuple((axis.low, axis.high) for axis in axes),
        logarithmic=tuple(axis.logarithmic for axis in axes),
        curves=tuple(_curve(axes, kind, traced) for kind, traced in curves.traces),
        regimes=tuple(regimes),
        axes=tuple(tuple(axis.value((np.arange(_PIXELS) + 0.5) / _PIXELS).tolist()) for axis in axes),
        grid=tuple(map(tuple, grid.tolist())),
        method=method,
        model=model,
    )


def _curve(axes: Sequence[Axis], kind: PointType, traced: Trace) -> Curve:
    points = ((axes[0].reported(place.u[-2]), axes[1].reported(place.u[-1])) for place in traced.places)
    return Curve(kind, traced.face.meaning, tuple(points))


class _Critical:
    """An equilibrium's equations, and one more: that it has an eigenvalue on the imaginary axis."""

    def __init__(self, face: Face, is_hopf: bool) -> None:
        self.face, self.is_hopf = face, is_hopf

    def eigenvalue(self, u: Array) -> complex:
        spectrum = self.face.spectrum(u).values
        if self.is_hopf:
            return complex(spectrum[np.argmin(np.abs(spectrum.real) / (np.abs(spectrum) + 1e-300))])
        # The product with the next smallest stays smooth where the two become a complex pair.
        least = spectrum[np.argsort(np.abs(spectrum))[:2]]
        return complex(least.prod() if least[0].imag else least[0])

    def equations(self, u: Array) -> tuple[Array, Array]:
        residual, matrix = self.face.equations(u)
        value = self.eigenvalue(u).real
        row = np.array([self.eigenvalue(u + step).real - value for step in np.eye(len(u)) * 1e-7]) / 1e-7
        size = np.abs(row).max() + 1e-300
        return np.r_[residual, value / size], np.vstack([matrix, row / size])

    def is_over(self, place: arclength.Place) -> bool:
        value = self.eigenvalue(place.u)
        return self.is_hopf and abs(value.imag) <= 100 * abs(value.real)


class _Curves:
    def __init__(self, budget: Budget) -> None:
        self.budget = budget
        self.traces: list[tuple[PointType, Trace]] = []
        self.scale: Any = None

    def scan(self, family: Family, k: int, line: float) -> None:
        section = family.along(k, [line, line])
        branches = Branches(
            section, critical_values(section), lambda: None, self.budget.part(_SECONDS / 4), even_samples=5
        )
        self.scale = branches.scale if self.scale is None else self.scale
        for crossing in branches.crossings():
            if crossing.type:
                self._add(family, crossing.type, crossing.state, [line, crossing.q] if k else [crossing.q, line])

    def _add(self, family: Family, kind: PointType, y: Array, q: list[float]) -> None:
        face = Face(family, family.problem_at(q), y, self.scale)
        critical, u = _Critical(face, kind == "hopf"), face.coordinates(y, q)
        alike = (t for own, t in self.traces if t.face.key == face.key and (own == "hopf") == critical.is_hopf)
        if any(arclength.passes_through(critical.equations, t.places, u, 1e-4) for t in alike):
            return
        if start := arclength.first_place(critical.equations, u, _TOLERANCE):
            found = trace(face, critical.equations, start, self.budget, _TOLERANCE, critical.is_over)
            if len(found.places) > 1:
                self.traces.append((kind, found))


def _regimes(family: Family, lines: Sequence[Array]) -> tuple[Indices, list[Regime]]:
    from scipy import ndimage

    walls = np.zeros((_PIXELS, _PIXELS), bool)
    for line in lines:
        fine = np.linspace(line[:-1], line[1:], 12).reshape(-1, 2)
        i, j = np.clip((fine * _PIXELS).astype(int), 0, _PIXELS - 1).T
        walls[j, i] = True
    regions, count = ndimage.label(~walls)
    depth = ndimage.distance_transform_edt(np.pad(~walls, 1))[1:-1, 1:-1]
    sample = Sampler(family)
    kinds: dict[Any, list[Any]] = {}
    grid = np.full(walls.shape, -1)
    for region in range(1, count + 1):
        inside = regions == region
        known = np.full(walls.shape, -1)
        for j, i in _sample_pixels(inside, depth):
            with suppress(SpecError):
                found = sample((i + 0.5) / _PIXELS, (j + 0.5) / _PIXELS)
                equilibria = regime.equilibria_of(found)
                key = len(equilibria), regime.summary(equilibria, [], [], found.continua)
                if key not in kinds or depth[j, i] > kinds[key][0]:
                    kinds[key] = [depth[j, i], found, equilibria]
                known[j, i] = list(kinds).index(key)
        # If a curve is missing, the samples of one region differ, and each pixel goes with the nearest.
        grid[inside] = _filled(known)[inside]
    grid, regimes = _filled(grid), []
    for index, ((number, (attractors, description)), (_, found, equilibria)) in enumerate(kinds.items()):
        if not attractors:
            attractors, description = _without_stable_equilibria(found, equilibria)
        example = {axis.name: float(f"{axis.value(q):.4g}") for axis, q in zip(family.axes, found.q, strict=True)}
        text = f"{description}; {words.counted(number, 'equilibrium', 'equilibria')}"
        regimes.append(Regime(text, number, attractors, example, float((grid == index).mean())))
    return grid, regimes


def _sample_pixels(inside: Flags, depth: Array) -> Iterator[tuple[int, int]]:
    if inside.sum() > 2:
        j, i = np.unravel_index(np.argmax(depth * inside), depth.shape)
        yield int(j), int(i)
        even = ((np.arange(_SAMPLES) + 0.5) * _PIXELS / _SAMPLES).astype(int).tolist()
        yield from ((j, i) for j, i in product(even, even) if inside[j, i])


def _filled(known: Indices) -> Indices:
    from scipy import ndimage

    if (known < 0).all():
        return known
    return known[tuple(ndimage.distance_transform_edt(known < 0, return_distances=False, return_indices=True))]


def _without_stable_equilibria(sample: Sample, equilibria: list[Equilibrium]) -> tuple[tuple[str, ...], str]:
    found, others = regime.explore(sample, equilibria)
    cycles = [words.meaning(sample.problem.model, cycle.max) for cycle in found.found if cycle.stability == "stable"]
    attractors, description = regime.summary(equilibria, cycles, others, sample.continua)
    return attractors, f"no stable equilibrium ({description} at the example)" if attractors else description
