"""The intervals of the parameter between special points, and what attracts in each.

The branches say which equilibria and cycles are stable. Runs at several values find the rest, and any cycle that the
branches lack, which is then followed and divides the intervals anew.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from itertools import groupby, pairwise

from dslpop.analysis.long_run.shooting import Orbit
from dslpop.analysis.results import Equilibrium
from dslpop.bifurcation import boundaries, regime
from dslpop.bifurcation.cycles import described
from dslpop.bifurcation.cycles.branches import CycleBranches
from dslpop.bifurcation.cycles.described import Described
from dslpop.bifurcation.equilibria.branches import Branches, distinct_places, inside
from dslpop.bifurcation.equilibria.seeds import Sample
from dslpop.bifurcation.results import Interval
from dslpop.language.diagnostics import SpecError
from dslpop.numerics.arrays import Array
from dslpop.numerics.budget import Budget

_ROUNDS = 3  # of runs in the intervals that the last round's cycles made
_SECONDS = 25.0  # for all runs
_NARROW = 1e-5  # of the range: an interval that gets no runs
_SHARES = (0.11, 0.04), (0.89, 0.04), (0.3, 0.6), (0.7, 0.6)  # places beside its middle, each with the width it takes
_BESIDE = 0.01  # of an interval: where a neighbour's fate is looked for
_WINDOW = 5e-3  # of the range
Span = tuple[float, float]


@dataclass
class _View:
    """At one place. `others` is None if nothing was run, and `loose` has the stable cycles that are on no branch."""

    sample: Sample
    equilibria: list[Equilibrium]
    others: dict[str, Array] | None = None
    loose: list[str] = field(default_factory=list)
    is_settled: bool = True


class Intervals:
    def __init__(
        self, branches: Branches, periodic: CycleBranches | None, runs: bool, tick: Callable[[], None]
    ) -> None:
        self._branches, self._periodic, self._tick = branches, periodic, tick
        self._cycles = periodic and Described(periodic)
        self._views: dict[float, _View | None] = {}
        self._budget = Budget(_SECONDS)
        self._estimated, self._windows = list[float](), list[Span]()
        self._boundaries = self._places = branches.boundaries()
        if runs:
            for is_thorough in (False, True):
                for _ in range(_ROUNDS):
                    if not self._round(is_thorough):
                        break
            self._carry_over()
        self._has_run = runs

    @property
    def notes(self) -> list[str]:
        """Once the intervals have been described."""
        is_spent = self._has_run and self._budget.spent
        return list(boundaries.notes(self._branches.family.axes[0], self._estimated, is_spent))

    def _spans(self) -> list[Span]:
        """On each, the branches say the same."""
        own = self._cycles.places() if self._cycles else []
        own = [q for q in own if not any(abs(q - other) < 1e-7 for other in self._boundaries)]
        self._places, found = distinct_places(self._boundaries + own), list[Span]()
        for _, alike in groupby(pairwise(self._places), lambda span: self._summary(span, set(), [])):
            spans = list(alike)
            found.append((spans[0][0], spans[-1][1]))
        return self._without_windows(found) if regime.CHAOS in self._witnesses(0) else found

    def _without_windows(self, spans: list[Span]) -> list[Span]:
        """Narrow windows of cycles become part of the chaos around them."""
        found, last, self._windows = list[Span](), -1, []
        for span in spans:
            is_open = not self._summary(span, set(), [])[0]
            if is_open and last >= 0 and span[0] - found[last][1] < _WINDOW:
                self._windows.append((found[last][1], span[0]))
                span, found = (found[last][0], span[1]), found[:last]
            last = len(found) if is_open else last
            found.append(span)
        return found

    def _view(self, q: float) -> _View | None:
        if q not in self._views:
            try:
                sample = self._branches.sample_at(q)
                self._views[q] = _View(sample, regime.equilibria_of(sample))
            except SpecError:
                self._views[q] = None
            self._tick()
        return self._views[q]

    def _explored(self, low: float, high: float) -> list[tuple[float, _View, dict[str, Array]]]:
        places = sorted(q for q in self._views if low < q < high)
        return [(q, view, view.others) for q in places if (view := self._views[q]) and view.others is not None]

    def _wanted(self, is_thorough: bool) -> Iterator[tuple[float, regime.How]]:
        """The middles first, the widest first. Only thorough rounds go beyond them."""
        spans = sorted((span for span in self._spans() if span[1] - span[0] > _NARROW), key=lambda s: s[0] - s[1])
        for low, high in (span for span in spans if not self._explored(*span)):
            # A survey of chaos takes seconds.
            is_brief = high - low < _SHARES[0][1] and regime.CHAOS in self._witnesses(0)
            yield inside(low, high), "witnesses" if is_brief else "both ways"
        for share, widest in _SHARES if is_thorough else ():
            for low, high in (span for span in spans if span[1] - span[0] > widest):
                q, room = low + share * (high - low), 0.1 * (high - low)
                is_chaos = any(regime.CHAOS in others for _, _, others in self._explored(low, high))
                if not (self._explored(q - room, q + room) or (is_chaos and high - low < 3 * widest)):
                    yield q, "forwards"

    def _round(self, is_thorough: bool) -> bool:
        """Tells whether a new branch was found."""
        found: list[tuple[float, _View, Orbit, bool]] = []
        for q, how in self._wanted(is_thorough):
            if not self._budget.spent and (view := self._view(q)):
                seen = regime.explore(view.sample, view.equilibria, self._witnesses(q), how)
                view.others, view.is_settled = seen.others, seen.is_settled
                found += [(q, view, *cycle) for cycle in seen.cycles]
        if not (periodic := self._periodic):
            return False
        before, is_window = [*periodic.followed], bool({regime.CHAOS, regime.TORUS} & set(self._witnesses(0)))
        for q, view, orbit, is_stable in sorted(found, key=lambda one: one[2].period):
            with self._budget.paused():
                if not periodic.through(orbit, q, is_window) and is_stable:
                    view.loose.append(described.meaning(periodic.family.model, orbit))
                periodic.switch()
        return periodic.followed != before

    def _witnesses(self, q: float) -> dict[str, Array]:
        """For each fate that runs have shown, its start at the nearest place."""
        nearest = sorted(self._explored(0, 1), key=lambda seen: -abs(seen[0] - q))
        return {name: start for _, _, others in nearest for name, start in others.items()}

    def _has(self, name: str, q: float) -> Array | None:
        """A start with that fate there, if its nearest witness still has it."""
        if self._budget.spent or not (view := self._view(q)):
            return None
        seen = regime.explore(view.sample, view.equilibria, {name: self._witnesses(q)[name]}, "witnesses").others
        return next((start for other, start in seen.items() if boundaries.kind(other) == boundaries.kind(name)), None)

    def _still_has(self, name: str, q: float) -> bool:
        return self._has(name, q) is not None

    def _carry_over(self) -> None:
        """A fate that runs found at one value is looked for at the next, and right across a special point."""
        spans = [span for span in self._spans() if self._explored(*span)]
        for order in (1, -1):
            before: dict[str, Array] = {}
            for low, high in spans[::order]:
                own = self._explored(low, high)[::order]
                q = (low if order > 0 else high) + order * _BESIDE * (high - low)
                lacking = _lacking(before, own[0][2])
                kept = {name: start for name in lacking if (start := self._has(name, q)) is not None}
                if kept and (view := self._view(q)):
                    view.others = own[0][2] | kept
                    own.insert(0, (q, view, view.others))
                for (_, _, first), (q, _, second) in pairwise(own):
                    second |= {x: start for x in _lacking(first, second) if (start := self._has(x, q)) is not None}
                before = own[-1][2]

    def _parts(self, low: float, high: float) -> Iterator[tuple[float, set[str], list[str]]]:
        """The upper end of each stretch in which runs agree, their fates, and loose cycles."""
        own = self._explored(low, high)
        loose, chaos = (
            max((view.loose for _, view, _ in own), key=len, default=[]),
            self._witnesses(0).get(regime.CHAOS),
        )
        if loose and chaos is not None:  # they are windows
            own = [(q, view, others | ({regime.CHAOS: chaos} if view.loose else {})) for q, view, others in own]
        if not self._summary((low, high), set(), [])[0]:  # then runs that showed nothing had not settled
            own = [seen for seen in own if seen[2]]
        names = set(own[0][2]) if own else set()
        for (a, _, first), (b, _, second) in pairwise(own):
            if not (gone := _lacking(first, second)):
                a, b, gone = b, a, _lacking(second, first)
            if not gone:
                names |= set(second)
                continue
            a, b = boundaries.narrowed(a, b, partial(self._still_has, gone[0]))
            known = [q for q in self._places if min(a, b) <= q <= max(a, b)]
            self._estimated += [] if known else [(a + b) / 2]
            yield known[0] if known else (a + b) / 2, names, loose
            names = set(second)
        yield high, names, loose

    def _summary(self, span: Span, others: set[str], loose: list[str]) -> tuple[tuple[str, ...], str]:
        windows = [(a, b) for a, b in self._windows if span[0] < a < b < span[1]]
        known = (q for q, view in self._views.items() if span[0] < q < span[1] and view)
        known = (q for q in known if not any(a <= q <= b for a, b in windows))
        if not (view := self._view(q := next(known, inside(*span)))):
            return (), "the model is undefined"
        if (loose or windows) and regime.CHAOS in others:
            others, loose = others - {regime.CHAOS} | {regime.MIXED}, []
        cycles = self._cycles.stable_at(q) + loose if self._cycles else None
        is_settled = all(seen.is_settled for _, seen, _ in self._explored(*span))
        attractors, description = regime.summary(view.equilibria, cycles, others, view.sample, is_settled)
        description += ", but for narrow windows" if windows and not attractors else ""
        if not attractors and self._cycles and self._cycles.is_undecided_at(q):
            return (), "no stable equilibrium, and a cycle whose stability is undecided"
        return attractors, description

    def described(self) -> list[Interval]:
        (axis,) = self._branches.family.axes
        found: list[Interval] = []
        for low, high in self._spans():
            for end, others, loose in self._parts(low, high):
                attractors, description = self._summary((low, high), others, loose)
                is_unrun = self._has_run and high - low > _NARROW and not self._explored(low, high)
                description += "; no runs were made" if is_unrun and self._view(inside(low, high)) else ""
                boundaries.extend(found, axis, end, attractors, description)
        return found


def _lacking(these: dict[str, Array], those: dict[str, Array]) -> list[str]:
    return [name for name in these if boundaries.kind(name) not in map(boundaries.kind, those)]
