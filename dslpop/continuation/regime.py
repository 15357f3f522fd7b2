"""What attracts at one value of the parameters."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from dslpop.analysis import long_run, words
from dslpop.analysis.attractors import Attractors
from dslpop.analysis.budget import Budget
from dslpop.analysis.results import Equilibrium, Kind
from dslpop.analysis.shooting import Orbit
from dslpop.continuation.faces import Face, signs, stability_of
from dslpop.continuation.family import Family
from dslpop.continuation.seeds import Sample
from dslpop.model.model import Array

_SECONDS = 1.0


def equilibria_of(family: Family, sample: Sample, scale: Array) -> list[Equilibrium]:
    found = []
    for y in sample.points:
        face = Face(family, sample.problem, y, scale)
        spectrum = face.spectrum(face.coordinates(y, sample.q))
        kind: Kind = "saddle" if {-1, 1} <= set(signs(spectrum)) else "spiral" if spectrum.imag.any() else "node"
        stability = stability_of(spectrum)
        found.append(
            Equilibrium(
                sample.problem.named(y), tuple(spectrum), stability, kind, "linearization", "", face.meaning, None
            )
        )
    return found


def explore(sample: Sample, equilibria: Sequence[Equilibrium]) -> tuple[list[Orbit], list[str]]:
    """The cycles that runs settle on, and the other fates that are neither a cycle nor an equilibrium."""
    problem, budget = sample.problem, Budget(_SECONDS)
    freedom = problem.size - len(problem.totals)
    search = Attractors(problem, equilibria, look_for_cycles=freedom > 1)
    if not len(starts := long_run._starts(search)):
        return [], []
    fates = search.fates(starts, budget)
    if freedom == 2:
        search.fates(starts, budget, backwards=True)
    names = {"extinction": "extinction", "blow-up": "blow-up", "unbounded": "unbounded growth"}
    return search.orbits, sorted({names[fate.outcome] for fate in fates if fate.outcome in names})


def summary(
    equilibria: Sequence[Equilibrium], cycles: Sequence[str], others: Sequence[str]
) -> tuple[tuple[str, ...], str]:
    """The attractors' names, and a description. `cycles` has the meaning of each stable one."""
    stable = sorted(e.meaning for e in equilibria if e.stability == "stable")
    named = [
        "a stable cycle" + f" ({meaning})" * (meaning not in ("coexistence", "steady state", "persistence"))
        for meaning in cycles
    ]
    attractors = (*stable, *named)
    if not attractors:
        neutral = sorted(
            {e.meaning for e in equilibria if e.stability == "undecided" and np.any(np.imag(e.eigenvalues))}
        )
        if neutral:
            return (), f"{words.listed(neutral)}, neutral to first order"
        return tuple(others), words.listed(others, "or") or "no stable equilibrium, and no stable cycle was found"
    if len(attractors) == 1:
        return attractors, attractors[0] + ", stable" * bool(stable)
    parts = [name if count == 1 else f"{name} ({count} of them)" for name, count in Counter(attractors).items()]
    return attractors, f"{'bistable' if len(attractors) == 2 else 'multistable'}: {words.listed(parts, 'or')}"
