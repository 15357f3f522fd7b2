"""The regimes of a map. Each side of each arc is looked at, so that a region is listed however thin it is."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np

from dslpop.analysis import words
from dslpop.analysis.results import Equilibrium
from dslpop.bifurcation import regime
from dslpop.bifurcation.cycles import described
from dslpop.bifurcation.cycles.described import Described
from dslpop.bifurcation.equilibria.seeds import Sample, Sampler
from dslpop.bifurcation.maps.curves import Curves, Line, on_line
from dslpop.bifurcation.maps.lines import Arcs
from dslpop.bifurcation.results import Regime
from dslpop.language.diagnostics import SpecError
from dslpop.numerics.arrays import Array, Indices
from dslpop.numerics.budget import Budget

PIXELS = 160
_SECONDS = 25.0  # for all runs
_EVEN = (0.1213, 0.3787, 0.6213, 0.8787)  # in each direction: where attractors that no curve announces are looked for
_THINNEST, _THIN, _CLEAR = 2e-6, 0.03, 0.01  # of the map's side; the last is an even probe's distance from a curve
_ROUGH = 1e-4  # the curves of cycles are no sharper
_MOST_PROBES = 100
_Key = tuple[int, tuple[str, ...], str]  # the number of equilibria, the attractors, and their description


@dataclass(frozen=True)
class _Found:
    sample: Sample
    equilibria: list[Equilibrium]
    cycles: list[str] | None
    others: set[str]
    is_settled: bool

    @cached_property
    def key(self) -> _Key:
        said = regime.summary(self.equilibria, self.cycles, self.others, self.sample, self.is_settled)
        return len(self.equilibria), *said


@dataclass
class _Probe:
    """`room` is its distance from the nearest curve."""

    q: Array
    room: float
    found: _Found

    @property
    def key(self) -> _Key:
        return self.found.key


class Regions:
    """It may be asked again after new curves have been found, and keeps what it has seen."""

    def __init__(self, curves: Curves, cycles: bool, runs: bool, tick: Callable[[], None]) -> None:
        self._curves, self._cycles, self._runs, self._tick = curves, cycles, runs, tick
        self._sample, self.budget = Sampler(curves.family), Budget(_SECONDS)
        self._seen: dict[tuple[float, ...], _Found | None] = {}
        self._witnesses: dict[str, Array] = {}
        self._everywhere: set[str] | None = None
        self._probes: list[_Probe] = []
        self._beside: dict[int, list[_Probe]] = {}  # by side of an arc
        self.is_cut_short = False

    def look(self) -> None:
        curves = self._curves
        self._arcs = arcs = Arcs(curves.lines, [point.u[-2:] for point in curves.points])
        self._probes, self._beside = [], {}
        for q in [*map(np.array, self._seen), *map(np.array, product(_EVEN, _EVEN))]:
            if tuple(q) in self._seen or self._room(q) > _CLEAR:
                self._probe(1, q, 1)
        for side in sorted(range(2 * len(arcs.arcs)), key=lambda side: -len(arcs.arcs[side // 2])):
            if side not in self._beside and (found := arcs.widest(side)) and found[3] - found[2] > _THINNEST:
                k, other, low, high = found
                sides = arcs.hits(k, other).around((low + high) / 2)[2]
                size = min(high - low, np.ptp(arcs.arcs[side // 2], axis=0).max() / 10)
                if size < _ROUGH and any(arcs.owners[own // 2] >= len(curves.steady) for own in sides):
                    continue
                self.is_cut_short |= len(self._seen) >= _MOST_PROBES
                if len(self._seen) < _MOST_PROBES:
                    self._probe(k, on_line(k, other, (low + high) / 2), high - low)

    def _sides(self, q: Array) -> set[int]:
        """Those in sight along the axes."""
        return {side for k in (0, 1) for side in self._arcs.hits(k, q[1 - k]).around(q[k])[2]}

    def _room(self, q: Array) -> float:
        stretches = [self._arcs.hits(k, q[1 - k]).around(q[k])[:2] for k in (0, 1)]
        return float(np.abs(np.array(stretches) - q[:, None]).min())

    def _probe(self, k: int, q: Array, width: float) -> None:
        if tuple(q) not in self._seen:
            self._seen[tuple(q)] = None
            with suppress(SpecError):
                self._seen[tuple(q)] = self._found(k, q, width)
            self._tick()
        found, room = self._seen[tuple(q)], self._room(q)
        # Right beside a curve, runs are too slow to settle, and the curve's own error may put a probe across it.
        if found and (found.key[1] or room > 1e-3) and not any((probe.q == q).all() for probe in self._probes):
            self._probes.append(probe := _Probe(q, room, found))
            for side in self._sides(q):
                self._beside.setdefault(side, []).append(probe)

    def _found(self, k: int, q: Array, width: float) -> _Found | None:
        sample = self._sample(*q.tolist())
        equilibria, model = regime.equilibria_of(sample), sample.problem.model
        seen = regime.Seen([], {})
        is_brief = width < _THIN and not {regime.CHAOS, regime.TORUS} & set(self._witnesses)
        self.is_cut_short |= self._runs and self.budget.spent
        if self._runs and not self.budget.spent:
            is_enough = self.has_chaos and width < 1  # the even probes have made their surveys
            how: regime.How = "briefly" if is_brief else "witnesses" if is_enough else "forwards"
            seen = regime.explore(sample, equilibria, self._witnesses, how)
            self._witnesses |= seen.others
        orbits = [orbit for orbit, is_stable in seen.cycles if is_stable]
        cycles = [described.meaning(model, orbit) for orbit in orbits] if self._cycles else None
        # Runs may miss a cycle that attracts weakly or from nearby only, as in a thin region. The branches do not.
        if cycles is not None and not self._curves.cycle_budget.spent:
            lines = [Line(own, float(q[1 - own])) for own in (k, 1 - k)]
            known = [line for line in lines if line in self._curves.sections]
            if width < _THIN:
                near = lines[0]._replace(span=(float(q[k] - width), float(q[k] + width)))
                cycles = max(cycles, Described(self._curves.glance(near)).stable_at(float(q[k])), key=len)
            for line in known or (lines[:1] if width >= _THIN and self._is_unexplained(q, bool(orbits)) else []):
                with self.budget.paused():
                    section = self._curves.through(line, orbits, q, self.has_chaos)
                cycles = max(cycles, Described(section).stable_at(float(q[line.k])), key=len)
        # A brief look may miss an escape that all the full ones show.
        others = set(seen.others) | (self._everywhere or set() if is_brief else set())
        if not is_brief:
            self._everywhere = others & (set(regime.ESCAPES) if self._everywhere is None else self._everywhere)
        turns = any(z.imag for equilibrium in equilibria for z in equilibrium.eigenvalues)
        found = _Found(sample, equilibria, cycles, others, seen.is_settled or not turns)
        is_unsettled = is_brief and turns and not set(found.key[1]) - set(regime.ESCAPES)
        return None if is_unsettled and self._runs else found

    def _is_unexplained(self, q: Array, has_cycle: bool) -> bool:
        """Whether it differs in its cycles from a probe of the same region, so that a curve may be missing."""
        sides = self._sides(q)
        alike = [probe for side in sides for probe in self._beside.get(side, ())] if sides else self._probes
        plain = (probe for probe in alike if regime.CHAOS not in probe.key[1])
        return any(any("cycle" in name for name in probe.key[1]) != has_cycle for probe in plain)

    @property
    def has_chaos(self) -> bool:
        return regime.CHAOS in self._witnesses

    def _mix(self) -> None:
        """No curve divides chaos from the cycles in its region, so neither is claimed for a part of it."""
        sides = [self._sides(probe.q) or {-1} for probe in self._probes]
        for chaotic, own in zip(self._probes, sides, strict=True):
            if regime.CHAOS in chaotic.found.others:
                while (wider := own.union(*(other for other in sides if other & own))) != own:
                    own = wider
                group = [probe for probe, other in zip(self._probes, sides, strict=True) if other & own]
                if any(regime.CHAOS not in probe.found.others for probe in group):
                    found = replace(chaotic.found, others=chaotic.found.others - {regime.CHAOS} | {regime.MIXED})
                    for probe in (probe for probe in group if probe.key[0] == found.key[0]):
                        probe.found = found

    def described(self) -> tuple[Indices, list[Regime]]:
        self._mix()
        if regime.UNBOUNDED in self._witnesses:  # which of the two a probe shows is chance
            for probe in (probe for probe in self._probes if regime.BLOW_UP in probe.found.others):
                probe.found = replace(probe.found, others=probe.found.others | {regime.UNBOUNDED})
        keys = list(dict.fromkeys(probe.key for probe in sorted(self._probes, key=lambda p: (p.key[0], *p.q[::-1]))))
        grid, regimes = self._grid(keys), []
        for index, key in enumerate(keys):
            best = max((probe for probe in self._probes if probe.key == key), key=lambda probe: probe.room)
            text = f"{key[2]}; {words.counted(key[0], 'equilibrium', 'equilibria')}"
            regimes.append(Regime(text, key[0], key[1], self._example(best), float((grid == index).mean())))
        return grid, regimes

    def _example(self, probe: _Probe) -> dict[str, float]:
        """With the digits that it takes to stay inside."""
        found = {}
        for axis, q in zip(self._curves.family.axes, probe.q, strict=True):
            rounded = [float(f"{axis.value(q):.{digits}g}") for digits in range(4, 18)]
            found[axis.name] = next((v for v in rounded if abs(axis.place(v) - q) < probe.room / 4), rounded[-1])
        return found

    def _grid(self, keys: list[_Key]) -> Indices:
        """The pixels beside an arc take the regime of that side, and the others that of the nearest known one."""
        from scipy import ndimage

        known, centres = np.full((PIXELS, PIXELS), -1), (np.arange(PIXELS) + 0.5) / PIXELS
        for probe in (probe for probe in self._probes if probe.room > 1 / PIXELS):
            i, j = np.minimum((probe.q * PIXELS).astype(int), PIXELS - 1)
            known[j, i] = keys.index(probe.key)
        for k, (m, other) in product((0, 1), enumerate(centres.tolist())):
            hits = self._arcs.hits(k, other)
            after = np.searchsorted(centres, hits.places)
            for n in {*after.tolist(), *(after - 1).tolist()} - {-1, PIXELS}:
                sides, here = hits.around(centres[n])[2], on_line(k, other, centres[n])
                if probes := [probe for side in sides for probe in self._beside.get(side, ())]:
                    best = min(probes, key=lambda probe: float(np.abs(probe.q - here).sum()))
                    known[(n, m) if k else (m, n)] = keys.index(best.key)
        if (known < 0).all():
            return known
        return known[tuple(ndimage.distance_transform_edt(known < 0, return_distances=False, return_indices=True))]
