"""The intervals of the parameter between special points, and what attracts in each."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

from dslpop.analysis.results import Equilibrium
from dslpop.bifurcation import regime
from dslpop.bifurcation.cycles.branches import CycleBranches
from dslpop.bifurcation.equilibria.branches import Branches, distinct_places, inside
from dslpop.bifurcation.results import Interval
from dslpop.language.diagnostics import SpecError

_ROUNDS = 4  # of looking for cycles in the intervals that the last round's special points made
_MOST_EXPLORED = 24


@dataclass(frozen=True)
class _View:
    """At one place. `others` are the fates that are neither equilibria nor cycles, or None if nothing was run."""

    equilibria: list[Equilibrium]
    continua: int
    others: list[str] | None


class Intervals:
    """Looking into an interval may find a new cycle, which is added to `periodic` and divides the intervals anew."""

    def __init__(self, branches: Branches, periodic: CycleBranches | None, tick: Callable[[], None]) -> None:
        self._branches, self._periodic, self._tick = branches, periodic, tick
        self._views: dict[float, _View] = {}
        for _ in range(_ROUNDS if periodic else 0):
            widest = sorted(self._spans(), key=lambda pair: pair[0] - pair[1])[:_MOST_EXPLORED]
            if not sum(self._look(low, high, exploring=True) for low, high in widest):
                break

    def _spans(self) -> list[tuple[float, float]]:
        places = self._branches.boundaries() + (self._periodic.places() if self._periodic else [])
        return list(pairwise(distinct_places(places)))

    def _view(self, low: float, high: float) -> _View | None:
        views = (view for q, view in self._views.items() if low < q < high)
        return max(views, key=lambda view: view.others is not None, default=None)

    def _look(self, low: float, high: float, exploring: bool) -> bool:
        """Tells whether a new cycle was found."""
        known, q = self._view(low, high), inside(low, high)
        if known and (known.others is not None or not exploring):
            return False
        try:
            sample = self._branches.sample_at(q)
        except SpecError:
            return False
        equilibria = regime.equilibria_of(sample)
        cycles, others = regime.explore(sample, equilibria) if exploring else (None, None)
        self._views[q] = _View(equilibria, sample.continua, others)
        self._tick()
        return bool(self._periodic and cycles and sum(self._periodic.through(orbit, q) for orbit in cycles.orbits))

    def _summary(self, low: float, high: float) -> tuple[tuple[str, ...], str]:
        self._look(low, high, exploring=False)
        if not (view := self._view(low, high)):
            return (), "the model is undefined"
        q, periodic = inside(low, high), self._periodic
        cycles = periodic.stable_at(q) if periodic else None
        attractors, description = regime.summary(view.equilibria, cycles, view.others or [], view.continua)
        if not attractors and periodic and periodic.is_undecided_at(q):
            return (), "no stable equilibrium, and a cycle whose stability is undecided"
        return attractors, description

    def described(self) -> list[Interval]:
        (axis,) = self._branches.family.axes
        found: list[Interval] = []
        for low, high in self._spans():
            attractors, description = self._summary(low, high)
            start = found.pop().low if found and found[-1].description == description else axis.reported(low)
            found.append(Interval(start, axis.reported(high), attractors, description))
        return found
