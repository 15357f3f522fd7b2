"""What the benchmarks share: timing, tuning a tolerance to an error, and printing ratios."""

import platform
import time
from collections.abc import Callable
from typing import Any

import numpy as np

ERROR = 1e-6
_TURNS = 10
TOLERANCES = 10 ** -np.arange(3, 13.1, 0.25)


class Timed(float):
    """Seconds, with the means to measure them again."""

    again: Callable[[float], float]


def best_time(work: Callable[[], Any], seconds: float = 1.0, clock: Callable[[], float] = time.perf_counter) -> Timed:
    """The least of repeated timings, which other load on the machine disturbs least."""
    times, end = [], time.perf_counter() + seconds
    while len(times) < 3 or time.perf_counter() < end:
        start = clock()
        work()
        times.append(clock() - start)
    found = Timed(min(times))
    found.again = lambda span: best_time(work, span, clock)
    return found


def in_turns(ours: float, theirs: float) -> tuple[float, float]:
    """Both again, in short turns: a load that lasts for seconds would otherwise fall on one of them alone."""
    if not (isinstance(ours, Timed) and isinstance(theirs, Timed)):
        return ours, theirs
    turns = [(ours, theirs), *((ours.again(0.15), theirs.again(0.15)) for _ in range(_TURNS))]
    return min(one for one, _ in turns), min(other for _, other in turns)


def at_equal_error(
    make: Callable[[float], Callable[[], Any]],
    reference: Any,
    error: float = ERROR,
    clock: Callable[[], float] = time.perf_counter,
) -> float:
    """The time at the loosest tolerance whose largest error, relative to each state's largest value, is small enough.

    `make(tolerance)` sets a tool up and gives the work, whose result has a row for each state.
    """
    scale = np.abs(reference).max(axis=1, keepdims=True)
    for tolerance in TOLERANCES:
        work = make(float(tolerance))
        try:
            if (np.abs(work() - reference) / scale).max() <= error:
                return best_time(work, clock=clock)
        except (RuntimeError, OverflowError):  # a peer may fail outright at a loose tolerance
            continue
    raise RuntimeError("no tolerance reaches the error")


def duration(seconds: float) -> str:
    return (
        f"{seconds * 1e6:.3g} us"
        if seconds < 1e-3
        else f"{seconds * 1e3:.3g} ms"
        if seconds < 1
        else f"{seconds:.3g} s"
    )


def heading() -> None:
    print(f"Python {platform.python_version()}, {platform.system()} on {platform.machine()}\n")
    print("| Work | dslpop | Peer | Peer's time | Peer / dslpop | Target |\n| --- | --- | --- | --- | --- | --- |")


def row(work: str, ours: float, peer: str, theirs: float, target: float | None = None) -> float:
    """Prints and gives the ratio of the peer's time to ours, of which `target` is the least."""
    ours, theirs = in_turns(ours, theirs)
    verdict = "" if target is None else f"{target:.3g}, {'met' if theirs / ours >= target else 'MISSED'}"
    print(f"| {work} | {duration(ours)} | {peer} | {duration(theirs)} | {theirs / ours:.3g} | {verdict} |", flush=True)
    return theirs / ours


def roadrunner_model(text: str) -> Any:
    import antimony
    import roadrunner

    roadrunner.Logger.disableLogging()
    antimony.clearPreviousLoads()
    antimony.loadAntimonyString(text)
    return roadrunner.RoadRunner(antimony.getSBMLString(antimony.getMainModuleName()))


def roadrunner_work(runner: Any, names: list[str], end: float, points: int) -> Callable[[float], Callable[[], Any]]:
    def make(tolerance: float) -> Callable[[], Any]:
        runner.integrator.relative_tolerance, runner.integrator.absolute_tolerance = tolerance, tolerance / 1000
        runner.selections = names

        def work() -> Any:
            runner.reset()
            return np.asarray(runner.simulate(0, end, points)).T

        return work

    return make
