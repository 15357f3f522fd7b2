"""The names that a report gives to equilibria, where the whole analysis knows better ones than the state alone."""

import re
from collections import Counter
from dataclasses import replace

from dslpop.analysis.results import Analysis, Equilibrium
from dslpop.report import epidemic_text


def _meaning(report: Analysis, equilibrium: Equilibrium) -> str:
    if report.epidemic:
        return epidemic_text.meaning(report.epidemic, equilibrium)
    if (
        equilibrium.meaning == "coexistence"
        and report.populations
        and set(report.model.species) == report.populations[0]
    ):
        return "persistence"
    return equilibrium.meaning


def worded(report: Analysis) -> Analysis:
    """For display. The JSON keeps the words that it has for every model."""
    pairs = {(e.meaning, _meaning(report, e)) for e in report.equilibria}
    counts = Counter(old for old, _ in pairs)
    changed = ((old, new) for old, new in pairs if old != new and counts[old] == 1)
    names = {old: f"the {new} state" if report.epidemic else new for old, new in changed}
    # Only where a meaning stands as the whole name of an equilibrium.
    options = "|".join(map(re.escape, names))
    pattern = re.compile(rf"(^|[:;,] |\(|\b(?:in|or|for) )({options})(?= at | is | or | \(|[.,;)]|$)")

    def renamed(text: str) -> str:
        return pattern.sub(lambda match: match[1] + names[match[2]], text) if names else text

    def named(equilibrium: Equilibrium) -> Equilibrium:
        divides = any(threshold.value in equilibrium.state.values() for threshold in report.thresholds)
        divides &= equilibrium.stability == "unstable"  # a semistable one is also where runs end
        return replace(equilibrium, meaning="threshold" if divides else _meaning(report, equilibrium))

    hosts = report.epidemic.hosts if report.epidemic else frozenset()
    return replace(
        report,
        equilibria=tuple(map(named, report.equilibria)),
        verdict=renamed(report.verdict) + epidemic_text.in_brief(report.epidemic),
        fate=report.fate and replace(report.fate, description=renamed(report.fate.description)),
        attractors=tuple(map(renamed, report.attractors)),
        thresholds=tuple(replace(t, below=renamed(t.below), above=renamed(t.above)) for t in report.thresholds),
        separatrices=tuple(
            replace(s, divides=(renamed(s.divides[0]), renamed(s.divides[1]))) for s in report.separatrices
        ),
        # The classes of one population do not feed on each other.
        interactions=tuple(pair for pair in report.interactions if not hosts.issuperset(pair.species)),
    )
