"""What the reader of an ensemble has to know besides its numbers."""

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from dslpop.engine.options import MOST_NOTICES
from dslpop.engine.prepare.events import event_functions
from dslpop.engine.stochastic import path as P
from dslpop.engine.stochastic.calibration import Step
from dslpop.engine.stochastic.runner import Runner
from dslpop.engine.stochastic.summary import Summary
from dslpop.model.expressions import algebra
from dslpop.model.expressions.structure import per_capita

_FEW = 10  # individuals; fractions of so few look like densities


def sources(runner: Runner) -> tuple[str, ...]:
    plan = runner.plan
    used = {"flows": plan.channels, "noise": plan.noise, "draws": plan.system.has_draws}
    return tuple(name for name, there in used.items() if there)


def statuses(summary: Summary) -> dict[str, int]:
    return {P.Status(code).word: int(n) for code, n in enumerate(np.bincount(summary.status)) if n or not code}


def notices(runner: Runner, summary: Summary, names: Sequence[str], step: Step | None) -> Iterator[str]:
    yield from _starts(runner)
    yield from _not_set_off(runner)
    if runner.model.system.noise and not runner.plan.noise:
        yield f"the method {runner.method} leaves out the `noise`; diffusion takes both the flows and the noise"
    if step and not step.is_checked:
        yield f"the step {step.length:.3g} is not shown to be short enough: halving it still changed the results"
    yield from _too_few(runner, summary)
    yield from _marks(runner, summary.marks)
    yield from _never_falling(runner, names)
    yield from _endings(runner, summary)
    if len(summary.kept.records) < len(summary.status):
        yield f"quantiles and median times are those of the first {len(summary.kept.records):,} runs"


def _listed(names: Sequence[str]) -> str:
    return ", ".join(f"`{name}`" for name in names[:4]) + f" and {len(names) - 4:,} more" * (len(names) > 4)


def _starts(runner: Runner) -> Iterator[str]:
    plan, model = runner.plan, runner.model
    starts = {model.states[i]: abs(runner.starts[i]) for i in sorted(plan.flowing)}
    broken = [name for name, start in starts.items() if start % 1]
    if broken and any(plan.is_counted):
        yield f"the start of {_listed(broken)} is no whole number; each run rounds it at random, which keeps its mean"
    shares = [
        name for name in starts if model.ranges.get(name, (0, 2))[1] <= 1 and name not in dict(model.system.spec.sizes)
    ]
    if (broken and max(starts.values()) < _FEW) or any(0 < start < 1 for start in starts.values()) or shares:
        yield (
            "this looks like a model in densities or shares, but an ensemble takes 1 for one individual. To count "
            "individuals, choose an area or a total A: multiply the starts, capacities and half-saturations by A, and "
            "divide the rate of each meeting of two by A"
        )


def _not_set_off(runner: Runner) -> Iterator[str]:
    system, inputs = runner.model.system, runner.inputs
    if not system.discrete and any(event.kind == "when" for event in system.events):
        functions, y = event_functions(system), runner.starts / runner.sizes
        _, missed = functions.begin(inputs.times[:1], y[:, None], inputs.parameters[:, None])
        yield from dict.fromkeys(map(functions.not_set_off, missed[:MOST_NOTICES]))


def _too_few(runner: Runner, summary: Summary) -> Iterator[str]:
    plan = runner.plan
    if plan.method == "diffusion":
        flowing = {i for i in plan.flowing if plan.is_species[i]}
        read = sorted(flowing & set().union(*(plan.reads(channel.rate) for channel in plan.channels)))
        if few := [i for i in read if (summary.kept.out[i] * runner.sizes[i] < _FEW).any(axis=1).mean() > 0.01]:
            yield (
                f"some runs have fewer than {_FEW} of {_listed([runner.model.states[i] for i in few])}, and for so few "
                "the noise that stands for the flows is a rough approximation, above all for the risk"
            )


def _flow(runner: Runner, mark: float) -> str:
    flow = runner.plan.system.flows[runner.plan.channels[int(mark) - 1].flow]
    sides = (
        " + ".join(name if count == 1 else f"{runner.model.system.notation.text(count)} {name}" for name, count in side)
        for side in (flow.sources, flow.targets)
    )
    return f"`{flow.label or ' -> '.join(sides).strip()}`"


def _marks(runner: Runner, marks: np.ndarray) -> Iterator[str]:
    if marks[P.BACKWARDS]:
        yield (
            f"the rate of {_flow(runner, marks[P.BACKWARDS])} was negative at times, and the flow then ran backwards. "
            "A net rate has less chance in it than births and deaths as two flows"
        )
    if marks[P.BLOCKED]:
        yield f"{_flow(runner, marks[P.BLOCKED])} did not happen when it would have taken more than there was"
    if marks[P.ROUNDED]:
        name = runner.model.states[int(marks[P.ROUNDED]) - 1]
        yield f"an event gave `{name}` values that are no whole numbers; they were rounded at random"


def _never_falling(runner: Runner, names: Sequence[str]) -> Iterator[str]:
    plan = runner.plan
    places = {name: plan.place[name] for name in names if name in runner.model.states}
    if below := [name for name, i in places.items() if 0 < runner.starts[i] < runner.levels[i]]:
        yield f"{_listed(below)} starts below the threshold, so it is extinct when it falls through it or to zero"
    if runner.method == "diffusion" and not plan.channels and np.isinf(runner.levels).all():
        assigned = {name for event in plan.system.events for name, _ in event.assignments}

        def keeps_above_zero(name: str, i: int) -> bool:
            parts = [plan.drift[i], *(source[i] for source in plan.noise if i in source)]
            return name not in assigned and all(per_capita(x, algebra.symbol(name)) is not None for x in parts)

        if lasting := [name for name, i in places.items() if plan.is_species[i] and keeps_above_zero(name, i)]:
            yield f"{_listed(lasting)} can near zero but never reach it; say what counts as gone with --extinct-below"


def _endings(runner: Runner, summary: Summary) -> Iterator[str]:
    tally, runs = Counter(statuses(summary)), len(summary.status)
    if stopped := tally.pop("stopped", 0):
        yield f"an event stopped {stopped:,} of {runs:,} runs; they count with their last state from then on"
    if summary.first_failure is not None:
        listed = ", ".join(f"{count:,} {status}" for status, count in tally.items() if status != "ok")
        yield (
            f"of {runs:,} runs, some did not finish: {listed} (one at t = {summary.first_failure[P.REACHED]:.6g}). "
            "Means and quantiles leave a run out from where it ended, and so are biased; the intervals of extinction "
            "allow for either fate"
        )
    if tally["too many events"]:
        limit, other = runner.inputs.given[P.MOST_EVENTS], " or use --method leap" * (runner.method == "exact")
        yield f"a run may have {limit:,.0f} events or steps. Unless the population explodes, raise --max-events{other}"
    if tally["undefined"]:
        yield (
            "a run is undefined where a rate divides by zero or leaves a function's domain, where a wait is negative, "
            "or where a draw gets a negative m, n or sd, or a p outside 0..1"
        )
