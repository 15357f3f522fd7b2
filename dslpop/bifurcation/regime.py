"""What attracts at one value of the parameters."""

from collections import Counter
from collections.abc import Sequence

from dslpop.analysis import words
from dslpop.analysis.long_run import survey
from dslpop.analysis.long_run.fates import Attractors
from dslpop.analysis.long_run.shooting import Orbit
from dslpop.analysis.results import Equilibrium, Kind
from dslpop.bifurcation.equilibria.faces import Face, signs, stability_of
from dslpop.bifurcation.equilibria.seeds import Sample
from dslpop.bifurcation.family import Family
from dslpop.numerics.arrays import Array
from dslpop.numerics.budget import Budget

_SECONDS = 1.0
_PLAIN = ("coexistence", "steady state", "persistence")  # meanings that say nothing more about a cycle


def equilibria_of(family: Family, sample: Sample, scale: Array) -> list[Equilibrium]:
    found = []
    for y in sample.points:
        face = Face(family, sample.problem, y, scale)
        spectrum = face.spectrum(face.coordinates(y, sample.q))
        kind: Kind = "saddle" if {-1, 1} <= set(signs(spectrum)) else "spiral" if spectrum.imag.any() else "node"
        state, stability = sample.problem.named(y), stability_of(spectrum)
        found.append(Equilibrium(state, tuple(spectrum), stability, kind, "linearization", "", face.meaning, None))
    return found


def explore(sample: Sample, equilibria: Sequence[Equilibrium]) -> tuple[list[Orbit], list[str]]:
    """The cycles that runs settle on, and the other fates that are neither a cycle nor an equilibrium."""
    if sample.problem.model.system.is_delayed:
        return [], []
    problem, budget = sample.problem, Budget(_SECONDS)
    freedom = problem.size - len(problem.totals)
    search = Attractors(problem, equilibria, look_for_cycles=freedom > 1)
    if not len(starts := survey.starts_for(search)):
        return [], []
    fates = search.fates(starts, budget)
    if freedom == 2:
        search.fates(starts, budget, backwards=True)
    names = {"extinction": "extinction", "blow-up": "blow-up", "unbounded": "unbounded growth"}
    if any(e.stability == "unstable" and not any(e.state[name] for name in problem.model.species) for e in equilibria):
        del names["extinction"]  # the trough of a cycle has underflowed
    return search.orbits, sorted({names[fate.outcome] for fate in fates if fate.outcome in names})


def summary(
    equilibria: Sequence[Equilibrium], cycles: Sequence[str] | None, others: Sequence[str], continua: int = 0
) -> tuple[tuple[str, ...], str]:
    """The attractors' names, and a description. `cycles` has the meaning of each stable one, if any were sought."""
    stable = sorted(e.meaning for e in equilibria if e.stability == "stable")
    named = ["a stable cycle" if meaning in _PLAIN else f"a stable cycle ({meaning})" for meaning in cycles or ()]
    attractors = (*stable, *named)
    if not attractors:
        if continua:
            return (), "equilibria that are not isolated, whose stability was not examined"
        if neutral := sorted({e.meaning for e in equilibria if e.stability == "undecided"}):
            return (), f"{words.listed(neutral)}, neutral to first order"
        nothing = "no stable equilibrium" + ("" if cycles is None else ", and no stable cycle was found")
        return tuple(others), words.listed(others, "or") or nothing
    if len(attractors) == 1:
        return attractors, attractors[0] + ", stable" * bool(stable)
    parts = [name if count == 1 else f"{name} ({count} of them)" for name, count in Counter(attractors).items()]
    return attractors, f"{'bistable' if len(attractors) == 2 else 'multistable'}: {words.listed(parts, 'or')}"
