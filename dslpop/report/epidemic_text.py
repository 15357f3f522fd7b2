"""What the terminal and the HTML report say of an epidemic."""

import math
from collections.abc import Iterator

from dslpop.analysis import words
from dslpop.analysis.results import Analysis, Epidemic, Equilibrium
from dslpop.report.terminal import number

_READABLE = 220  # characters of a formula
_MOST_LISTED = 12
_AT_THRESHOLD = 1e-9


def meaning(found: Epidemic, equilibrium: Equilibrium) -> str:
    """An empty state is disease-free only if the susceptibles are no state of the model."""
    if any(equilibrium.state[name] for name in found.infected):
        return "endemic"
    has_hosts = any(equilibrium.state.values()) or not found.susceptible
    return "disease-free" if has_hosts else equilibrium.meaning


def _short(text: str) -> str:
    return text if len(text) <= _READABLE else "(long: see --json)"


def _some(texts: list[str]) -> str:
    return ", ".join(texts[:_MOST_LISTED]) + (", ..." if texts[_MOST_LISTED:] else "")


def lines(report: Analysis) -> Iterator[tuple[int, str]]:
    if (found := report.epidemic) is None:
        return
    yield 0, f"Infected: {_some(list(found.infected))}."
    for name, rate in list(found.new_cases.items())[:_MOST_LISTED]:
        yield 1, f"new cases in {name}: {_short(rate)}"
    if found.formula and report.parameters:
        yield 0, f"R0 = {_short(found.formula)}"
    if found.R0 is None:
        yield 0, f"The value of R0 is undecided: {found.reason}."
    else:
        yield from _threshold(found, found.R0)
        others = (i.R0 for e in report.equilibria for i in e.invaders if i.states == found.infected and i.R0)
        if not all(math.isclose(other, found.R0) for other in others):
            yield 1, "another R0 in this report is at another state, or counts other flows as new cases"
    kinds = [(meaning(found, e), k, e.stability) for k, e in enumerate(report.equilibria, 1)]
    named = [f"#{k} is {kind} and {stability}" for kind, k, stability in kinds if kind in ("endemic", "disease-free")]
    if named:
        yield 0, f"Equilibrium {'; '.join(named[:_MOST_LISTED])}."
    if found.R0 is not None and found.R0 < 1 and any(kind == "endemic" and s == "stable" for kind, _, s in kinds):
        yield 0, "So the infection can persist once it is common, although R0 is below 1."
    if found.final_size is not None:
        share = number(100 * found.final_size, 4)
        yield 0, f"Final size: {share}% of the population is ever infected."
    yield from ((0, note) for note in found.notes)


def _threshold(found: Epidemic, value: float) -> Iterator[tuple[int, str]]:
    initial = value if found.R_initial is None else found.R_initial
    differs = not math.isclose(initial, value)
    if abs(value - 1) <= _AT_THRESHOLD:
        yield 0, "R0 = 1: the infection is at its threshold."
    else:
        digits = max(5, 2 - math.floor(math.log10(abs(value - 1))))
        outcome = "above 1: a rare infection spreads" if value > 1 else "below 1: a rare infection dies out"
        outcome += " at the disease-free state" * (differs and (value > 1) != (initial > 1))
        yield 0, f"R0 = {number(value, digits)}, {outcome}."
    if present := [f"{name} = {number(size)}" for name, size in (found.disease_free or {}).items() if size]:
        yield 1, f"at the disease-free state with {_some(present)}"
    if differs:
        so = f", so there it {'grows' if initial > 1 else 'fades'} at first" * ((value > 1) != (initial > 1))
        yield 1, f"in the population as it is at the start, the number is {number(initial, 5)}{so}"
    if len(found.new_cases) > 1:
        kinds = words.listed(list(found.new_cases), "or") if len(found.new_cases) <= 4 else "any of these states"
        yield 1, f"each new case in {kinds} counts as a generation"
    if len(found.new_cases) == 2:
        yield 1, "so if each only infects the other, as host and vector do, R0 squared is the number from host to host"


def in_brief(found: Epidemic | None) -> str:
    """For the verdict."""
    if not found or found.R0 is None or abs(found.R0 - 1) < 1e-3:
        return ""
    size = "" if found.final_size is None else f", and {number(100 * found.final_size, 3)}% are ever infected"
    return f" R0 is {number(found.R0, 4)}{size}."
