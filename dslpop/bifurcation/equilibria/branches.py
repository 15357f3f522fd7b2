"""All branches of equilibria in one parameter, from samples of all equilibria at many values."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from itertools import pairwise

import numpy as np

from dslpop.analysis.results import Stability
from dslpop.bifurcation.equilibria import isolas, seeds
from dslpop.bifurcation.equilibria.crossings import Crossing, Step, steps_along
from dslpop.bifurcation.equilibria.faces import Face
from dslpop.bifurcation.equilibria.seeds import Sample, Sampler
from dslpop.bifurcation.equilibria.tracing import (
    ACROSS,
    CLOSED,
    EDGE,
    FAR,
    INFINITY,
    SPENT,
    STUCK,
    ZERO,
    Trace,
    limit,
    trace,
)
from dslpop.bifurcation.family import OFF_CENTRE, Family
from dslpop.bifurcation.results import Branch
from dslpop.language.diagnostics import SpecError, bad_request
from dslpop.numerics import arclength
from dslpop.numerics.arrays import Array
from dslpop.numerics.budget import Budget, OutOfBudget

MOST_BRANCHES = 300
_SECONDS = 30.0  # to follow one branch, and again for its special points
_EVEN_SAMPLES = 8  # where the critical values are not known
_MARGIN = 1e-7  # of the range, by which branches are followed beyond it
_SAME = 1e-7


def inside(low: float, high: float) -> float:
    return low + OFF_CENTRE * (high - low)


class Branches:
    """`critical` has all values at which the number of equilibria can change, or is None if they are not known.

    `coarse` is for the lines across a map, where a curve need only be met once.
    """

    def __init__(
        self,
        family: Family,
        critical: list[float] | None,
        tick: Callable[[], None],
        budget: Budget,
        coarse: bool = False,
    ) -> None:
        self.family, self._tick, self._budget = family, tick, budget
        self.is_cut_short, self._across = False, ACROSS // 3 if coarse else ACROSS
        self.sample = Sampler(family)
        self.traces: list[tuple[Trace, list[Step]]] = []
        self.samples: list[Sample] = []
        self.unfollowed = 0
        self.exact = critical is not None
        even = np.linspace(0, 1, (3 if self.exact or coarse else _EVEN_SAMPLES) + 1)
        edges = sorted({*even.tolist(), *(float(family.axes[0].place(value)) for value in critical or [])})
        places = [inside(low, high) for low, high in pairwise(edges) if high - low > 1e-12]
        first = list(self._sampled(places + ([] if self.exact else [1e-4, 1 - 1e-4])))
        sizes = np.abs(np.vstack([sample.points for sample in first] + [np.zeros(len(family.rates))]))
        typical = np.array([np.median(column[column > 0]) if column.any() else 0 for column in sizes.T])
        self.scale = np.where(typical > 0, typical, typical.max() or 1.0)
        for sample in first:
            self.add(sample)
        if first and not self.exact:
            self._add_isolas(first[len(first) // 2])
        # A branch may live only between two special points of others.
        for _ in range(3):
            tried = [sample.q[0] for sample in self.samples]
            gaps = [inside(a, b) for a, b in pairwise(self.boundaries()) if not any(a < q < b for q in tried)]
            for sample in self._sampled(gaps):
                self.add(sample)

    def _sampled(self, places: Iterable[float]) -> Iterable[Sample]:
        for q in places:
            self._tick()
            if self.samples and self._budget.spent:
                self.is_cut_short = True
                return
            try:
                yield self.sample(q)
            except SpecError:  # the model is undefined at this value
                continue

    def sample_at(self, q: float) -> Sample:
        """A search is slow and may miss an equilibrium, so the branches are asked first."""
        if same := [sample for sample in self.samples if sample.q[0] == q and sample.complete]:
            return same[0]
        known = []
        for traced, _ in self.traces if not self.exact else ():
            for a, b in pairwise(traced.places):
                if min(a.u[-1], b.u[-1]) <= q < max(a.u[-1], b.u[-1]):
                    known.append(traced.face.state(a.u + (b.u - a.u) * (q - a.u[-1]) / (b.u[-1] - a.u[-1])))
        if known and not (self.sample.is_exact or self.unfollowed or self.is_cut_short):
            problem = self.family.problem_at([q])
            if len(points := seeds.polished(problem, np.array(known))) == len(known):
                return Sample((q,), problem, points, False, 0, is_endless=bool(self.sample.window))
        return self.sample(q, guesses=known)

    def _add_isolas(self, typical: Sample) -> None:
        faces = [Face(self.family, typical.problem, self.scale, self.scale), *(t.face for t, _ in self.traces)]
        for face, u in isolas.points_on(list({face.key: face for face in faces if len(face.present)}.values())):
            if not self._is_known(face, u):
                with suppress(SpecError):
                    problem = self.family.problem_at([u[-1]])
                    if len(points := seeds.verified(problem, face.state(u)[None])):
                        self._follow(Sample((float(u[-1]),), problem, points, False, 0))

    def _is_known(self, face: Face, u: Array) -> bool:
        return any(traced.face.key == face.key and _covers(traced, u) for traced, _ in self.traces)

    def add(self, sample: Sample) -> None:
        self.samples.append(sample)
        self._follow(sample)

    def _follow(self, sample: Sample) -> None:
        for y in sample.points:
            face = Face(self.family, sample.problem, y, self.scale)
            u = face.coordinates(y, sample.q)
            if self._is_known(face, u):
                continue
            if len(self.traces) >= MOST_BRANCHES:
                raise bad_request(f"the diagram has more than the limit of {MOST_BRANCHES} branches")
            try:
                self._trace(face, u)
            except OutOfBudget:
                self.is_cut_short = True
            self._tick()

    def _trace(self, face: Face, u: Array) -> None:
        self._budget.check()
        start = None if face.is_multiple(u) else arclength.first_place(face.equations, u)
        window = self.sample.window

        def is_over(place: arclength.Place) -> str | None:
            return FAR if window and not window.holds(face.state(place.u)) else None

        budget = self._budget.part(_SECONDS)
        found = start and trace(
            face, face.equations, start, budget, is_over=is_over, margin=_MARGIN, across=self._across
        )
        if found and len(steps := steps_along(found, self._budget.part(_SECONDS))) > 1:
            self.traces.append((found, steps))
            self.is_cut_short |= SPENT in found.ends
        else:
            self.unfollowed += 1

    def crossings(self) -> list[Crossing]:
        """Each once, although two branches meet in some."""
        kept: list[Crossing] = []
        every = (step.crossing for _, steps in self.traces for step in steps if step.crossing)
        for crossing in sorted(every, key=lambda c: (len(c.face.present), c.type == "fold")):
            if not any(self._coincide(crossing, other) for other in kept):
                kept.append(crossing)
        return sorted(kept, key=lambda crossing: crossing.q)

    def _coincide(self, a: Crossing, b: Crossing) -> bool:
        if abs(a.q - b.q) > _SAME or (a.type == "hopf") != (b.type == "hopf"):
            return False
        if a.type == "hopf" and abs(a.period / b.period - 1) > 1e-3:
            return False
        x, y = a.state, b.state
        # Two folds beside a cusp are close, but distinct. Where branches meet, the state is less sharply known.
        tolerance = 1e-6 if a.type == b.type == "fold" else 1e-3
        return bool((np.abs(x - y) <= tolerance * (a.face.sizes(a.place.u) + b.face.sizes(b.place.u))).all())

    def boundaries(self) -> list[float]:
        """The places between which nothing changes about the equilibria."""
        (axis,), found = self.family.axes, [crossing.q for crossing in self.crossings()]
        for traced, steps in self.traces:
            for (last, before), end in zip((steps[:2], steps[:-3:-1]), traced.ends, strict=True):
                q = limit(last.place, before.place) if end.endswith(INFINITY) else float(last.place.u[-1])
                if end == STUCK and axis.low < 0 and abs(q - axis.place(0.0)) < 1e-8:  # as at the root of the parameter
                    q = float(axis.place(0.0))
                if (
                    end not in (EDGE, CLOSED, FAR)
                    and 0 < q < 1
                    and not any(abs(q - other) < 1e-6 for other in [0, 1, *found])
                ):
                    found.append(q)
        return distinct_places([0.0, 1.0, *found])

    def described(self) -> list[Branch]:
        crossings = self.crossings()
        return [self._branch(traced, steps, crossings) for traced, steps in self.traces]

    def _branch(self, traced: Trace, steps: list[Step], crossings: list[Crossing]) -> Branch:
        places = [float(step.place.u[-1]) for step in steps]
        states = [traced.face.state(step.place.u) for step in steps]
        stability: list[Stability] = ["undecided" if step.crossing else step.spectrum.stability for step in steps]
        ends, others = list(traced.ends), [c for c in crossings if c.face is not traced.face]
        for side in (0, -1):
            if ends[side].endswith(ZERO) and (met := _met(places[side], states[side], others, self.scale)):
                places[side], states[side], stability[side] = met.q, met.state, "undecided"
                ends[side] += ", where it meets another branch"
        series = dict(zip(self.family.model.states, map(tuple, np.array(states).T.tolist()), strict=True))
        values = tuple(map(self.family.axes[0].reported, places))
        return Branch("equilibrium", traced.face.meaning, values, series, series, tuple(stability), (ends[0], ends[1]))


def _covers(traced: Trace, u: Array) -> bool:
    if arclength.passes_through(traced.face.equations, traced.places, u):
        return True
    # Past the last place of a branch that was left just short of zero or infinity.
    ends = zip((traced.places[0], traced.places[-1]), traced.ends, strict=True)
    return any(end != EDGE and abs(place.u[-1] - u[-1]) < 1e-6 for place, end in ends)


def _met(q: float, y: Array, crossings: list[Crossing], scale: Array) -> Crossing | None:
    near = (c for c in crossings if abs(c.q - q) < 1e-5 and c.type != "hopf")
    return next((c for c in near if (np.abs(c.state - y) < 1e-2 * np.maximum(scale, np.abs(y))).all()), None)


def distinct_places(places: Iterable[float]) -> list[float]:
    kept: list[float] = []
    for q in sorted(places):
        if not kept or q - kept[-1] > 1e-11:
            kept.append(q)
    return kept
