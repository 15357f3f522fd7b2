"""All branches of equilibria in one parameter, from samples of all equilibria at many values."""

from collections.abc import Callable, Iterable
from itertools import pairwise

import numpy as np

from dslpop.continuation import arclength, seeds
from dslpop.continuation.crossings import Crossing, Step, steps_along
from dslpop.continuation.faces import Face, stability_of
from dslpop.continuation.family import Family
from dslpop.continuation.results import Branch
from dslpop.continuation.seeds import Sample, Sampler
from dslpop.continuation.tracing import CLOSED, EDGE, Trace, trace
from dslpop.language.diagnostics import SpecError, bad_request
from dslpop.model.model import Array

MOST_BRANCHES = 300
_EVEN_SAMPLES = 20  # where the critical values are not known
_OFF_CENTRE = 0.4871  # round values are often special ones
_SAME = 1e-7


def inside(low: float, high: float) -> float:
    return low + _OFF_CENTRE * (high - low)


class Branches:
    def __init__(self, family: Family, tick: Callable[[], None], even_samples: int = _EVEN_SAMPLES) -> None:
        self.family, self._tick = family, tick
        self.sample = Sampler(family)
        self.traces: list[tuple[Trace, list[Step]]] = []
        self.samples: list[Sample] = []
        self.unfollowed = 0
        critical = seeds.critical_places(family)
        self.exact = critical is not None
        edges = sorted({*np.linspace(0, 1, (3 if self.exact else even_samples) + 1).tolist(), *(critical or [])})
        places = [inside(low, high) for low, high in pairwise(edges) if high - low > 1e-12]
        first = list(self._sampled(places + ([] if self.exact else [1e-4, 1 - 1e-4])))
        sizes = np.abs(np.vstack([sample.points for sample in first] + [np.zeros(len(family.rates))]))
        typical = np.array([np.median(column[column > 0]) if column.any() else 0 for column in sizes.T])
        self.scale = np.where(typical > 0, typical, typical.max() or 1.0)
        for sample in first:
            self.add(sample)
        # A branch may live only between two special points of others.
        for _ in range(3):
            tried = [sample.q[0] for sample in self.samples]
            gaps = [inside(a, b) for a, b in pairwise(self.boundaries()) if not any(a < q < b for q in tried)]
            for sample in self._sampled(gaps):
                self.add(sample)

    def _sampled(self, places: Iterable[float]) -> Iterable[Sample]:
        for q in places:
            self._tick()
            try:
                yield self.sample(q)
            except SpecError:  # the model is undefined at this value
                continue

    def add(self, sample: Sample) -> None:
        self.samples.append(sample)
        for y in sample.points:
            face = Face(self.family, sample.problem, y, self.scale)
            u = face.coordinates(y, sample.q)
            if any(t.face.key == face.key and _covers(t, u) for t, _ in self.traces):
                continue
            if len(self.traces) >= MOST_BRANCHES:
                raise bad_request(f"the diagram has more than the limit of {MOST_BRANCHES} branches")
            start = arclength.first_place(face.equations, u)
            found = start and trace(face, face.equations, start)
            if found and len(found.places) > 1:
                self.traces.append((found, steps_along(found)))
            else:
                self.unfollowed += 1
            self._tick()

    def crossings(self) -> list[Crossing]:
        """Each once, although two branches meet in some."""
        kept: list[Crossing] = []
        every = (step.crossing for _, steps in self.traces for step in steps if step.crossing)
        for crossing in sorted(every, key=lambda c: (len(c.face.present), c.type == "fold")):
            if not any(self._coincide(crossing, other) for other in kept):
                kept.append(crossing)
        return sorted(kept, key=lambda crossing: crossing.place.u[-1])

    def _coincide(self, a: Crossing, b: Crossing) -> bool:
        if abs(a.place.u[-1] - b.place.u[-1]) > _SAME or (a.type == "hopf") != (b.type == "hopf"):
            return False
        x, y = a.face.state(a.place.u), b.face.state(b.place.u)
        # Two folds beside a cusp are close, but distinct. Where branches meet, the state is less sharply known.
        tolerance = 1e-6 if a.type == b.type == "fold" else 1e-3
        return bool((np.abs(x - y) <= tolerance * np.maximum(np.abs(x) + np.abs(y), self.scale * (x * y <= 0))).all())

    def boundaries(self) -> list[float]:
        """The places between which nothing changes about the equilibria."""
        found = [float(crossing.place.u[-1]) for crossing in self.crossings()]
        for traced, _ in self.traces:
            ends = zip((traced.places[0], traced.places[-1]), traced.ends, strict=True)
            stops = (float(place.u[-1]) for place, end in ends if end not in (EDGE, CLOSED))
            found += [q for q in stops if not any(abs(q - other) < 1e-5 for other in [0, 1, *found])]
        return distinct_places([0.0, 1.0, *found])

    def described(self) -> list[Branch]:
        (axis,), names, crossings = self.family.axes, self.family.model.states, self.crossings()
        found = []
        for traced, steps in self.traces:
            rows = [
                (
                    float(s.place.u[-1]),
                    traced.face.state(s.place.u),
                    "undecided" if s.crossing else stability_of(s.spectrum),
                )
                for s in steps
            ]
            ends = list(traced.ends)
            for side in (0, -1):
                if met := _met(rows[side][0], rows[side][1], crossings, self.scale) if "zero" in ends[side] else None:
                    rows[side], ends[side] = (
                        (float(met.place.u[-1]), met.face.state(met.place.u), "undecided"),
                        f"{ends[side]}, where it meets another branch",
                    )
            places, states, stability = zip(*rows, strict=True)
            series = dict(zip(names, map(tuple, np.array(states).T.tolist()), strict=True))
            values = tuple(axis.value(np.array(places)).tolist())
            found.append(
                Branch("equilibrium", traced.face.meaning, values, series, series, stability, (ends[0], ends[1]))
            )
        return found


def _covers(traced: Trace, u: Array) -> bool:
    if arclength.passes_through(traced.face.equations, traced.places, u):
        return True
    # Past the last place of a branch that was left just short of zero or infinity.
    ends = [
        place for place, end in zip(traced.places[:: len(traced.places) - 1], traced.ends, strict=True) if end != EDGE
    ]
    return any(abs(place.u[-1] - u[-1]) < 1e-6 for place in ends)


def _met(q: float, y: Array, crossings: list[Crossing], scale: Array) -> Crossing | None:
    near = (c for c in crossings if abs(c.place.u[-1] - q) < 1e-5 and c.type != "hopf")
    return next(
        (c for c in near if (np.abs(c.face.state(c.place.u) - y) < 1e-2 * np.maximum(scale, np.abs(y))).all()), None
    )


def distinct_places(places: Iterable[float]) -> list[float]:
    kept: list[float] = []
    for q in sorted(places):
        if not kept or q - kept[-1] > 1e-11:
            kept.append(q)
    return kept
