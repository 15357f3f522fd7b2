"""Gillespie's method against rebop and libRoadRunner, and how it scales with cores, patches and runs.

Run as `python benchmarks/chance.py`, on Linux or macOS. What a call costs without any event is left out for every tool.
"""

import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from analyze import measure
from common import best_time, heading, roadrunner_model, row

import dslpop

# The start, the reactions by mass action, the end of time, and the runs in one timing.
MODELS: dict[str, tuple[dict[str, int], list[tuple[float, list[str], list[str]]], float, int]] = {
    "Lotka-Volterra, 1,000 of each": (
        {"x": 1000, "y": 1000},
        [(10.0, ["x"], ["x", "x"]), (0.01, ["x", "y"], ["y", "y"]), (10.0, ["y"], [])],
        5.0,
        20,
    ),
    "SIR of 10,000": (
        {"S": 9980, "I": 20, "R": 0},
        [(1e-5, ["S", "I"], ["I", "I"]), (0.01, ["I"], ["R"])],
        1000.0,
        160,
    ),
}
RING = """param n = {}
species N[1..n] = 50
-> N[i] @ N[i] for i in 1..n
N[i] -> @ N[i]*(0.5 + N[i]/100) for i in 1..n
N[i] -> N[mod(i, n) + 1] @ 0.1*N[i] for i in 1..n
N[mod(i, n) + 1] -> N[i] @ 0.1*N[mod(i, n) + 1] for i in 1..n
"""


def net_time(work: Callable[[float], Any], end: float) -> float:
    return best_time(lambda: work(end), 2) - best_time(lambda: work(1e-12), 1)


def each_event(model: dslpop.Model, end: float, runs: int, workers: int = 1) -> tuple[float, float]:
    """The seconds for an event, and the events in a run."""

    def work(end: float) -> Any:
        return dslpop.ensemble(model, [0, end], runs, 1, workers=workers)

    events = work(end).events
    return net_time(work, end) / events, events / runs


def compare(title: str, start: dict[str, int], reactions: list[Any], end: float, runs: int) -> None:
    import rebop

    arrows = [(f"{' + '.join(left)} -> {' + '.join(right)}", "*".join([str(k), *left])) for k, left, right in reactions]
    values = [f"{name} = {count}" for name, count in start.items()]
    model = dslpop.loads("\n".join([f"species {', '.join(values)}", *(f"{a} @ {rate}" for a, rate in arrows)]))
    ours, events = each_event(model, end, runs)
    peer = rebop.Gillespie()
    for reaction in reactions:
        peer.add_reaction(*reaction)
    counts = [len(peer.run(start, end, 0, rng=seed).time) for seed in range(runs)]
    assert abs(np.mean(counts) / events - 1) < 0.05, "the two do not run the same model"
    # One run at a time: a call costs about as much as its events, so only the least of many short timings will do.
    theirs = net_time(lambda end: peer.run(start, end, 1, rng=0), end) / counts[0]
    row(f"{title}: 1,000 events", 1000 * ours, "rebop", 1000 * theirs, 1.5)

    runner = roadrunner_model("\n".join([*(f"{a}; {rate}" for a, rate in arrows), *values]))
    runner.setIntegrator("gillespie")
    runner.integrator.variable_step_size = False

    def simulate(end: float) -> None:
        for _ in range(runs // 4):
            runner.reset()
            runner.simulate(0, end, 2)

    row(f"{title}: 1,000 events", 1000 * ours, "libRoadRunner", 1000 * net_time(simulate, end) / (runs // 4 * events))
    row(f"{title}, on two cores", 1000 * each_event(model, end, 8 * runs, 2)[0], "one core", 1000 * ours, 1.7)


def main() -> None:
    heading()
    for title, given in MODELS.items():
        compare(title, *given)
    small, large = (each_event(dslpop.loads(RING.format(n)), 5000 / n, 4)[0] for n in (10, 1000))
    row("A ring of 1,000 patches: 1,000 events", 1000 * large, "a ring of 10", 1000 * small, 0.2)
    with tempfile.TemporaryDirectory() as folder:
        arguments = ["ensemble", "small_population", "--runs", "1000000", "-o", str(Path(folder, "out.json"))]
        seconds, megabytes = measure(["-m", "dslpop", *arguments], 1)
    print(f"\nA million runs of small_population take {seconds:.3g} s and {megabytes:.0f} MB (at most 500).")


if __name__ == "__main__":
    sys.exit(main())
