"""Who can invade a boundary equilibrium."""

from collections.abc import Callable, Iterator, Sequence
from typing import Protocol

from dslpop.analysis.problem import Problem
from dslpop.analysis.results import Invader
from dslpop.analysis.stability.verdict import Spectrum
from dslpop.numerics.graphs import strong_components

_CAN_INVADE = {"unstable": True, "stable": False}


class Linearized(Protocol):
    def sources(self, i: int) -> dict[int, bool]:
        """The states that may change the rate of this one, each with whether it surely does."""

    def spectrum_within(self, group: list[int]) -> Spectrum | None: ...


def invaders(
    problem: Problem, state: Sequence[float], linear: Linearized, number: Callable[[list[int]], float | None] | None
) -> Iterator[Invader]:
    """One for each irreducible block of the absent states, unless the residents themselves produce it."""
    absent = [i for i in problem.nonnegative if state[i] == 0]
    place, rows = {i: k for k, i in enumerate(absent)}, list(map(linear.sources, absent))
    for block in strong_components([[place[j] for j in row if j in place] for row in rows]):
        group = [absent[k] for k in block]
        names = tuple(problem.model.states[i] for i in group if problem.is_species[i])
        is_fed = any(sure and j not in place for k in block for j, sure in rows[k].items())
        if names and not is_fed and (spectrum := linear.spectrum_within(group)):
            follows = any(sure and place.get(j) not in block for k in block for j, sure in rows[k].items())
            rate, can = spectrum.shown[0].real, _CAN_INVADE.get(spectrum.stability)
            yield Invader(names, rate, can, number(group) if number else None, follows)
