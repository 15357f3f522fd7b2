"""What attracts at one value of the parameters."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from dslpop.analysis import words
from dslpop.analysis.long_run import survey
from dslpop.analysis.long_run.fates import SEARCHING, Fates
from dslpop.analysis.long_run.motions import FAMILY
from dslpop.analysis.long_run.shooting import Orbit
from dslpop.analysis.results import Equilibrium, Fate
from dslpop.analysis.stability import describe
from dslpop.bifurcation.equilibria.seeds import Sample
from dslpop.numerics.arrays import Array
from dslpop.numerics.budget import Budget

How = Literal["witnesses", "briefly", "forwards", "both ways"]
_SECONDS, _BRIEF_SECONDS = 1.5, 0.15
_TURNING = replace(SEARCHING, steps=6000)  # an angle that goes round for ever uses up whatever it is given
PLAIN = ("coexistence", "steady state", "persistence")  # meanings that say nothing more about a cycle
CHAOS, TORUS, BLOW_UP, UNBOUNDED = "chaos", "a torus", "blow-up", "unbounded growth"
MIXED, LOCKED = "chaos or a stable cycle", "a torus or a stable cycle"  # where they alternate
_UNDEFINED = "a state where a rate is undefined"
NAMES = {"chaos": CHAOS, "torus": TORUS, "blow-up": BLOW_UP, "unbounded": UNBOUNDED, "undefined": _UNDEFINED}
NAMES |= {"heteroclinic": "a heteroclinic cycle", "extinction": "extinction", "oscillation": "an oscillation"}
# Some values say little about a whole interval of these: chaos has windows, and a torus locks.
_CAVEATS = dict.fromkeys((CHAOS, TORUS), " at the values tried") | dict.fromkeys(
    (MIXED, LOCKED), ", depending on the value"
)
ESCAPES = (BLOW_UP, UNBOUNDED, _UNDEFINED)


def equilibria_of(sample: Sample) -> list[Equilibrium]:
    """What floating point leaves open is judged as in `analyze`, if the point is known exactly."""
    found, budget = [describe.roughly(sample.problem, y) for y in sample.points], Budget(_SECONDS)
    for k, point in enumerate(sample.exact):
        if found[k].stability == "undecided" and not budget.spent:
            found[k] = describe.exactly(sample.problem, point, budget, with_numbers=False)
    return found


@dataclass(frozen=True)
class Seen:
    """By runs. `others` are the fates that are no stable equilibrium or cycle, each with a start that has it."""

    cycles: list[tuple[Orbit, bool]]  # with whether it is stable
    others: dict[str, Array]
    is_settled: bool = True


def _name(judge: Fates, fate: Fate) -> str | None:
    if fate.index is not None and (limit := judge.limit(fate)).stability == "stable":
        return None
    if fate.outcome == "equilibrium":
        return limit.meaning if isinstance(limit, Equilibrium) and limit.stability != "unstable" else None
    if fate.outcome == "rest":
        return f"rest {fate.reason}" if fate.reason.startswith(("on", "with")) else None
    return None if fate.reason == FAMILY else NAMES.get(fate.outcome)


def explore(
    sample: Sample,
    equilibria: Sequence[Equilibrium],
    witnesses: Mapping[str, Array],
    how: How = "forwards",
) -> Seen:
    """`witnesses` are starts by the fate that they had at other values, and may be all that is run.

    A survey that is brief leaves open what keeps moving. One that goes both ways finds unstable cycles in the plane.
    """
    problem = sample.problem
    look = _TURNING if sample.is_endless else None
    judge = Fates(problem, equilibria, problem.size - len(problem.totals) > 1, look, sample.complete)
    budget, given = Budget(_SECONDS), [*witnesses.values()]
    if how != "witnesses" and problem.start is not None:  # off any set that a round start happens to keep to
        given.append(problem.start * np.linspace(1.001, 1.002, problem.size))
    starts = judge.runs.on_totals(np.array(given).reshape(-1, problem.size))
    starts = starts[np.isfinite(problem.rhs(starts.T)).all(axis=0) & problem.is_in_range(starts)]
    if how != "witnesses":
        starts = np.vstack([starts, survey.starts_for(judge, around=judge.search)])
    if how == "briefly":
        fates = zip(starts, judge.of(starts, Budget(_BRIEF_SECONDS)), strict=True)
        tried = [(start, fate) for start, fate in fates if not judge.is_unstable(fate)]
    else:
        tried = survey.runs_from(judge, starts, budget, backwards=how == "both ways")[0]
    open_ = [k for k, (_, fate) in enumerate(tried) if fate.outcome == "none"]
    if open_ and budget.spent and how != "briefly" and all(_name(judge, x) in (None, *ESCAPES) for _, x in tried):
        start = tried[open_[0]][0]  # all the time went on the many, and none was left to look at one closely
        tried[open_[0]] = start, judge.in_full(start[None], Budget(_SECONDS))[0]
    tally, others = survey.Tally(judge, [], Budget(_SECONDS)), dict[str, Array]()
    for start, claim in tried:
        if not (name := _name(judge, claim)) or name in others:
            continue
        # An escape that has had its second look at another value needs none here.
        if name := name if name in ESCAPES and name in witnesses else _name(judge, tally.shared(start, claim)):
            others.setdefault(name, _on_it(judge, start) if name in (CHAOS, TORUS) else start)
    is_planar = problem.size - len(problem.totals) == 2
    pairs = zip(judge.cycles.orbits, judge.cycles.found, strict=True)
    cycles = [(orbit, c.stability == "stable") for orbit, c in pairs if is_planar or c.stability == "stable"]
    return Seen(cycles, others, not open_)


def _on_it(judge: Fates, start: Array) -> Array:
    """A later state, which is likelier to stay on the attractor at other values."""
    times = judge.problem.model.time[0] + np.array([0, 50 * judge.duration])
    return start if judge.is_delayed else judge.runs.follow(start, times, 1e-8, 200_000).last[0]


def summary(
    equilibria: Sequence[Equilibrium],
    cycles: Sequence[str] | None,
    others: Collection[str],
    sample: Sample,
    is_settled: bool = True,
) -> tuple[tuple[str, ...], str]:
    """The attractors' names, and a description. `cycles` has the meaning of each stable one, if any were sought."""
    stable = sorted(e.meaning for e in equilibria if e.stability == "stable" and e.in_range)
    stable = sorted(set(stable)) if sample.is_endless else stable
    named = sorted("a stable cycle" if own in PLAIN else f"a stable cycle ({own})" for own in cycles or ())
    escapes = sorted(name for name in others if name in ESCAPES and not (name == BLOW_UP and UNBOUNDED in others))
    attractors = (*stable, *named, *sorted(set(others) - set(ESCAPES)))
    parts = [
        name + _CAVEATS.get(name, "" if count == 1 else f" ({count} of them)")
        for name, count in Counter(attractors).items()
    ]
    if len(attractors) > 1:
        text = f"{'bistable' if len(attractors) == 2 else 'multistable'}: {words.listed(parts, 'or')}"
    elif attractors:
        text = parts[0] + (", stable" if stable else "")
    elif sample.continua:
        text = "equilibria that are not isolated, whose stability was not examined"
    elif neutral := sorted({e.meaning for e in equilibria if e.stability != "unstable" and e.in_range}):
        text = f"{words.listed(neutral)}, neutral to first order"
    elif escapes and is_settled:
        return tuple(escapes), words.listed(escapes, "or")
    else:
        text = "no stable equilibrium" + ("" if cycles is None else ", and no stable cycle was found")
    text += ", in an endless row" if sample.is_endless and stable else ""
    return (*attractors, *escapes), text + (f"; some runs end in {words.listed(escapes, 'or')}" if escapes else "")
