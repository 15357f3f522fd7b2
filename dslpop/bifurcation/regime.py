"""What attracts at one value of the parameters."""

from collections import Counter
from collections.abc import Sequence

from dslpop.analysis import words
from dslpop.analysis.long_run import survey
from dslpop.analysis.long_run.cycles import Cycles
from dslpop.analysis.long_run.fates import Fates
from dslpop.analysis.results import Equilibrium
from dslpop.analysis.stability import describe
from dslpop.bifurcation.equilibria.seeds import Sample
from dslpop.numerics.budget import Budget

_SECONDS = 1.0
_PLAIN = ("coexistence", "steady state", "persistence")  # meanings that say nothing more about a cycle
# One value says little about a whole interval of these: chaos has windows, and a torus locks.
_OTHERS = {
    "chaos": "chaos at the value tried",
    "torus": "a torus at the value tried",
    "heteroclinic": "a heteroclinic cycle",
}
_OTHERS |= {"extinction": "extinction", "blow-up": "blow-up", "unbounded": "unbounded growth"}


def equilibria_of(sample: Sample) -> list[Equilibrium]:
    """What floating point leaves open is judged as in `analyze`, if the point is known exactly."""
    found, budget = [describe.roughly(sample.problem, y) for y in sample.points], Budget(_SECONDS)
    for k, point in enumerate(sample.exact):
        if found[k].stability == "undecided" and not budget.spent:
            found[k] = describe.exactly(sample.problem, point, budget, with_numbers=False)
    return found


def explore(sample: Sample, equilibria: Sequence[Equilibrium]) -> tuple[Cycles, list[str]]:
    """The cycles that runs settle on, and the other fates that are neither a cycle nor an equilibrium."""
    problem = sample.problem
    search = Fates(problem, equilibria, search=problem.size - len(problem.totals) > 1)
    fates = [] if problem.kind else survey.explore(search, survey.starts_for(search), Budget(_SECONDS))
    others = (fate for fate in fates if fate.index is None or search.limit(fate).stability != "unstable")
    return search.cycles, sorted({_OTHERS[fate.outcome] for fate in others if fate.outcome in _OTHERS})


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
        if neutral := sorted({e.meaning for e in equilibria if e.stability != "unstable"}):
            return (), f"{words.listed(neutral)}, neutral to first order"
        nothing = "no stable equilibrium" + ("" if cycles is None else ", and no stable cycle was found")
        return tuple(others), words.listed(others, "or") or nothing
    if len(attractors) == 1:
        return attractors, attractors[0] + (", stable" if stable else "")
    parts = [name if count == 1 else f"{name} ({count} of them)" for name, count in Counter(attractors).items()]
    return attractors, f"{'bistable' if len(attractors) == 2 else 'multistable'}: {words.listed(parts, 'or')}"
