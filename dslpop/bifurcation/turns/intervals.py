"""What attracts between the special points of a map: what the branches say, and what runs add to it."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np

from dslpop.analysis import words
from dslpop.analysis.maps import survey
from dslpop.analysis.maps.fates import MapFates
from dslpop.analysis.maps.orbits import refined
from dslpop.analysis.results import Fate
from dslpop.analysis.stability import describe
from dslpop.analysis.stability.verdict import Spectrum, verdict
from dslpop.bifurcation import boundaries, regime
from dslpop.bifurcation.equilibria.branches import inside
from dslpop.bifurcation.equilibria.seeds import Sample
from dslpop.bifurcation.results import Interval
from dslpop.bifurcation.turns.branches import Branches, Followed
from dslpop.bifurcation.turns.following import Station
from dslpop.language.diagnostics import SpecError
from dslpop.numerics.arrays import Array
from dslpop.numerics.budget import Budget

_STARTS = {True: 12, False: 5}  # for steps, and for seasons
_PLACES = {True: 16, False: 6}  # over the whole axis
_NARROW = 2e-3  # of the axis: an interval that gets no runs if a branch is stable in it
_SAME = 1e-7
_CHANGED = "another state, after an event has changed a parameter"
_MOVING = {regime.CHAOS, regime.TORUS}
_LASTING = _MOVING | {regime.MIXED, regime.LOCKED}


class _Seen(NamedTuple):
    """`others` are the fates that no branch has, and `loose` the periods of such stable cycles."""

    others: frozenset[str] = frozenset()
    loose: frozenset[float] = frozenset()
    is_settled: bool = True
    has_continuum: bool = False


class _Stretch(NamedTuple):
    low: float
    high: float
    branch: Followed
    stations: list[Station]


class Intervals:
    def __init__(self, branches: Branches, runs: bool, budget: Budget, tick: Callable[[], None]) -> None:
        self._branches, self._turns, self._budget, self._tick = branches, branches.turns, budget, tick
        self._runs, self._seen, self.estimated = runs, dict[float, _Seen](), list[float]()
        self.restless: dict[float, Array] = {}  # by place: a start that was seen to keep moving
        self._left: dict[float, Array] = {}  # a state beside an orbit that has just ceased to attract

    def look(self, q: float) -> _Seen | None:
        """Runs from scattered starts. The orbits that they find join the branches."""
        if q not in self._seen and not self._budget.spent:
            try:
                self._seen[q] = self._looked(q)
            except SpecError:  # the model is undefined there
                self._seen[q] = _Seen(is_settled=False)
            self._tick()
        return self._seen.get(q)

    def _looked(self, q: float) -> _Seen:
        turn = self._turns.whole_at(q)
        judge, problem = MapFates(turn, (), rounds=3 if turn.is_step else 2), turn.problem
        judge.scale = self._branches.scale
        starts = survey.starts_for(judge, _STARTS[turn.is_step])
        if problem.start is not None:
            starts = np.vstack([survey.on_totals(judge, problem.start[None] * 1.0001), starts])
        for known in (self.restless, self._left):  # a small basin is easily missed
            nearest = [known[other] for other in sorted(known, key=lambda other: abs(other - q))[:2]]
            starts = np.vstack([survey.on_totals(judge, np.reshape(nearest, (-1, problem.size))), starts])
        faces = survey.on_faces(judge, starts[-1]) if len(starts) else starts
        fates = judge.of(np.vstack([starts, faces]), self._budget, rtol=1e-8) if len(starts) else []
        # Where an event has changed a parameter for good, the run has left the diagram.
        left = [k for k, orbit in enumerate(judge.orbits) if not np.array_equal(orbit.parameters, turn.parameters)]
        gone = [f for f in fates if f.reason.startswith("after an event") or (f.outcome == "cycle" and f.index in left)]
        fates = [Fate("none", reason=_CHANGED) if fate in gone else fate for fate in fates]
        rests = {tuple(f"{x:.5g}" for x in f.state.values()): f.state for f in fates if f.state and f.outcome == "rest"}
        still = [refined(turn, np.array([*y.values()]), 1, turn.parameters, judge.scale) for y in rests.values()]
        orbits = [*(x for k, x in enumerate(judge.orbits) if k not in left), *filter(None, still)]
        with self._budget.paused():
            lacking = [x for x in orbits if x.stability != "undecided" and not self._branches.add(x, q)]
        loose = {len(x.points) * turn.period for x in lacking if x.stability == "stable"}
        own = fates[: len(starts)]
        others = {regime.NAMES[f.outcome] for f in own if f.outcome in regime.NAMES and "family" not in f.reason}
        others |= {_CHANGED} if any(f.reason == _CHANGED for f in own) else set()
        self.restless.update((q, y) for y, f in zip(starts, own, strict=True) if f.outcome in ("chaos", "torus"))
        is_neutral = any(x and x.stability == "undecided" for x in still)
        return _Seen(
            frozenset(others),
            frozenset(loose),
            all(f.outcome != "none" or f.reason == _CHANGED for f in own),
            is_neutral,
        )

    def _stretches(self) -> Iterator[_Stretch]:
        """Of the branches, where they are stable."""
        for branch in self._branches.followed:
            rows = branch.rows
            cuts = sorted({0, len(rows) - 1, *(k for k, row in enumerate(rows) if row.is_special)})
            for part in (rows[a : b + 1] for a, b in pairwise(cuts)):
                stable = [row.station for row in part if row.stability == "stable"]
                if stable and not any(row.stability == "unstable" for row in part):
                    places = [row.station.q for row in part]
                    yield _Stretch(min(places), max(places), branch, stable)

    def _spans(self) -> list[tuple[float, float, list[_Stretch]]]:
        stretches, places = list(self._stretches()), [0.0, 1.0]
        named = [p.station.q for b in self._branches.followed for p in b.points if p.kind not in ("turn", "other")]
        for q in (end for stretch in stretches for end in stretch[:2]):
            q = q if q in named else next((other for other in named if abs(other - q) < 1e-5), q)
            places += [q] * all(abs(q - other) > _SAME for other in places)
        spans = pairwise(sorted(places))
        return [(a, b, [own for own in stretches if own.low < inside(a, b) < own.high]) for a, b in spans]

    def _places(self, low: float, high: float, is_open: bool) -> list[float]:
        """Where runs are made, counting those made before."""
        if not self._runs or (high - low < _NARROW and not is_open):
            return []
        count = 1 + 2 * is_open * (high - low > _NARROW) + int((high - low) * _PLACES[self._turns.is_step])
        found, room = [q for q in self._seen if low < q < high], (high - low) / count
        wanted = (inside(low + k * room, low + (k + 1) * room) for k in range(count))
        return sorted(found + [q for q in wanted if all(abs(q - other) > 0.6 * room for other in found)])

    def _leads(self, spans: list[tuple[float, float, list[_Stretch]]]) -> Iterator[float]:
        """Right beyond where an attractor is lost, and where the orbit diagram shows motion that no run has shown."""
        for own, other in (*pairwise(spans), *pairwise(spans[::-1])):
            (low, high, stable), lost = own, [stretch for stretch in other[2] if stretch not in own[2]]
            if len(stable) < len(other[2]) and stable:
                edge = low if other[0] < low else high
                q = edge + np.sign(high + low - 2 * edge) * min(0.3 * (high - low), _NARROW / 4)
                last = min(lost[0].stations, key=lambda station: abs(station.q - edge))
                self._left[q] = last.orbit.points[0] * 1.001
                yield q
        for low, high, _ in spans:
            moving = sorted(q for q in self.restless if low < q < high)
            if len(moving) > 2 and not any(self._seen[q].others & _MOVING for q in moving if q in self._seen):
                yield moving[len(moving) // 2]

    def described(self) -> list[Interval]:
        for _ in range(4):  # a new branch divides the intervals anew
            before = len(self._branches.followed)
            for low, high, stable in sorted(self._spans(), key=lambda span: span[0] - span[1]):
                for q in self._places(low, high, not stable):
                    self.look(q)
            for q in self._leads(self._spans()) if self._runs else ():
                self.look(q)
            if len(self._branches.followed) == before:
                break
        axis, found = self._turns.axis, list[Interval]()
        for low, high, stable in self._spans():
            for end, seen in self._parts(low, high, stable):
                attractors, description = self._summary(inside(low, end), stable, seen)
                boundaries.extend(found, axis, end, attractors, description)
        return found

    def _parts(self, low: float, high: float, stable: list[_Stretch]) -> Iterator[tuple[float, list[_Seen]]]:
        """The upper end of each stretch in which runs agree, and what they saw."""
        meanings = {own.branch.meaning for own in stable if own.branch.is_constant}

        def key(seen: _Seen | None) -> frozenset[str] | None:
            """None where a window or an unsettled run hides what lies around it."""
            if seen is None or (not seen.others & _MOVING and (seen.loose or not seen.is_settled)):
                return None
            # Beside an attractor, whether a scattered start escapes is chance.
            names = seen.others & _MOVING if stable or seen.others & _MOVING else seen.others - meanings
            return frozenset(map(boundaries.kind, names))

        def agrees(names: frozenset[str], q: float) -> bool:
            return key(self.look(q)) in (names, None)

        places = sorted(q for q in self._seen if low < q < high) if self._runs else []
        keyed = [(q, own) for q in places if (own := key(self._seen[q])) is not None]
        groups = [(own, [q for q, _ in alike]) for own, alike in groupby(keyed, lambda pair: pair[1])]
        for (first, before), (_, after) in pairwise(groups):
            a, b = boundaries.narrowed(before[-1], after[0], partial(agrees, first))
            self.estimated.append(end := (a + b) / 2)
            yield end, [seen for q, seen in self._seen.items() if low < q <= a and key(seen) in (first, None)]
            low = end
        last = groups[-1][0] if groups else None
        yield (
            high,
            [seen for q, seen in self._seen.items() if self._runs and low < q < high and key(seen) in (last, None)],
        )

    def _summary(self, q: float, stable: list[_Stretch], seen: list[_Seen]) -> tuple[tuple[str, ...], str]:
        problem, equilibria, cycles = self._turns.problem, [], []
        for _, _, branch, stations in stable:
            orbit = min(stations, key=lambda station: abs(station.q - q)).orbit
            if branch.is_constant:
                judged = verdict(Spectrum.of_multipliers(orbit.multipliers, orbit.error), "multipliers")
                equilibria.append(
                    describe.equilibrium(problem, np.where(branch.middle.peaks < 1e-13, 0, orbit.points[0]), judged)
                )
            else:
                cycles.append(self._named(branch))
        others = {name for one in seen for name in one.others} - {e.meaning for e in equilibria}
        if loose := sorted({period for one in seen for period in one.loose}):
            mixed = {regime.CHAOS: regime.MIXED, regime.TORUS: regime.LOCKED}
            periods = words.listed([f"{period:.4g}" for period in loose[:4]], "or")
            cycles += [] if others & _MOVING else [f"period {periods}, at the values tried"]
            others = {mixed.get(name, name) for name in others}
        sample = Sample((q,), problem, np.empty((0, problem.size)), False, sum(one.has_continuum for one in seen))
        is_settled = all(one.is_settled for one in seen)
        # A step that would be negative ends a population, though no state near zero is drawn there.
        lost = others & {"extinction"} if equilibria or cycles or others & _LASTING else set()
        sought = cycles if self._runs or cycles else None
        attractors, text = regime.summary(equilibria, sought, others - lost, sample, is_settled)
        return (*attractors, *lost), text + "; some runs overshoot, and end in extinction" * len(lost)

    def _named(self, branch: Followed) -> str:
        count, turn = branch.middle.chart.count, self._turns.middle
        period = f"period {count * turn.period:.6g}"
        if len({self._turns.at(q).period for q in (0.3, 0.7)}) > 1:
            period = "one season long" if count == 1 else f"{count} seasons long"
        return period if branch.meaning in regime.PLAIN else f"{branch.meaning}, {period}"
