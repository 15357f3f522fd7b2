"""The verdict: the equilibria, the cycles and the other attractors in one sentence, under the names they have there."""

from collections.abc import Iterator

from dslpop.analysis import words
from dslpop.analysis.long_run.outcomes import Outcomes
from dslpop.analysis.results import Analysis
from dslpop.model.model import Model

_MOST_NAMED, _LONGEST_TOTAL = 3, 40
_OSCILLATES = ", and runs nearby oscillate about it"
_DEPENDS = ", so the outcome depends on the start"


def verdict(model: Model, report: Analysis) -> str:
    names = Outcomes(model, report.equilibria, report.cycles)
    listed = [i for i, e in enumerate(report.equilibria) if e.in_range]
    stable = [i for i in listed if report.equilibria[i].stability == "stable"]
    parts = [*_growth(report), *_equilibria(report, names, listed, stable), *_cycles(report)]
    # What the parts so far do not account for.
    attracting = [
        (name, fate)
        for name, fate in zip(report.attractors, report.outcomes, strict=True)
        if not (names.is_unstable(fate) and report.fate and name == names.name(report.fate))
    ]
    others = [
        name
        for name, fate in attracting
        if fate.index is None
        or (report.cycles[fate.index].stability != "stable" if fate.outcome == "cycle" else fate.index not in stable)
    ]
    if others:
        is_all = len(report.attractors) == 1 and not report.unsettled
        more = ["others"] if others[_MOST_NAMED:] else []
        parts.append(f"{'' if is_all else 'some '}runs end in {words.listed(others[:_MOST_NAMED] + more, 'or')}")
    if len(attracting) > 1 and len(stable) < 2:
        parts[-1] += _DEPENDS
    if 0 < len(report.thresholds) <= _MOST_NAMED:
        values = words.listed([f"{threshold.value:.4g}" for threshold in report.thresholds])
        opening = "the threshold is" if len(report.thresholds) == 1 else "the thresholds are"
        parts.append(f"{opening} at {report.states[0]} = {values}")
    if (fate := report.fate) and fate.outcome == "none":
        parts.append("the fate of the initial state is undecided")
    elif fate and names.is_unstable(fate):
        parts.append(f"the initial state itself ends in {names.name(fate)}, which is unstable")
    if not report.complete and not stable and "among those found" not in parts[0] and (listed or report.continua):
        parts.append("there may be other equilibria")
    if listed and (totals := [total for total in report.conserved if total.value is not None and not total.only_here]):
        sums = " and ".join(f"{total.expression} = {total.value:.4g}" for total in totals)
        where = f"the total {sums}" if len(totals) == 1 and len(sums) <= _LONGEST_TOTAL else "the initial totals"
        parts.append(f"this is for {where}, and other totals have equilibria of their own")
    return words.sentence("; ".join(parts), model.states)


def _growth(report: Analysis) -> Iterator[str]:
    if report.projection:
        rate = report.projection.growth_rate
        digits = next((d for d in range(4, 16) if f"{rate:.{d}g}" != "1"), 4)
        yield f"the growth rate is {rate:.{digits}g} a step"


def _equilibria(report: Analysis, names: Outcomes, listed: list[int], stable: list[int]) -> Iterator[str]:
    continua, stabilities = report.continua, [report.equilibria[i].stability for i in listed]
    among = ("" if report.complete else " among those found") + (
        " in range" if len(listed) < len(report.equilibria) else ""
    )
    if len(stable) == 1:
        yield f"one stable equilibrium{among}: {names.equilibrium(stable[0])}"
    elif stable:
        which = f" ({'; '.join(map(names.equilibrium, stable))})" if len(stable) <= _MOST_NAMED else ""
        yield f"{len(stable)} stable equilibria{among}{which}{_DEPENDS}"
    elif set(stabilities) == {"unstable"}:
        yield f"no {'isolated ' if continua else ''}equilibrium is stable{among}"
    elif not listed and not continua:
        where = " in range" if report.equilibria else ""
        yield f"there is no equilibrium{where}" if report.complete else f"no equilibrium was found{where}"
    for stability in ("neutral", "semistable", "undecided"):
        if alike := [i for i, own in zip(listed, stabilities, strict=True) if own == stability]:
            which = names.equilibrium(alike[0]) if len(alike) == 1 else f"{len(alike):,} equilibria"
            if stability == "undecided":
                yield f"stability is undecided for {which}"
            else:
                turns = len(alike) == 1 and report.equilibria[alike[0]].kind == "center" and stability == "neutral"
                yield f"{which} {'is' if len(alike) == 1 else 'are'} {stability}{_OSCILLATES if turns else ''}"
    if not stable and 0 < (unstable := stabilities.count("unstable")) < len(listed):
        yield "the other one is unstable" if unstable == 1 else f"the other {unstable:,} are unstable"
    if len(continua) == 1:
        yield f"there is {words.continuum(continua[0])}"
    elif continua:
        yield f"there are {len(continua)} continua of equilibria"


def _cycles(report: Analysis) -> Iterator[str]:
    if periods := [f"{cycle.period:.4g}" for cycle in report.cycles if cycle.stability == "stable"]:
        opening = "there is a stable cycle" if len(periods) == 1 else "there are stable cycles"
        yield f"{opening} of period {words.listed(periods)}"
