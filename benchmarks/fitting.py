"""Fits: against `least_squares` over `odeint`, against `dslpop analyze`, and as the rows grow. All times are CPU times.

Run as `python benchmarks/fitting.py [DATA]`, on Linux. DATA is a CSV file with the columns Year, Lynx and Hare, such as
the Hudson's Bay Company's pelts of 1900 to 1920; without it such a series is simulated. The exit status is 1 if a
target is missed.
"""

import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from common import duration
from scipy.integrate import odeint
from scipy.optimize import least_squares

import dslpop

SPEC = """species Hare = 30, Lynx = 4
param a = 0.5, b = 0.03, c = 0.8, d = 0.03
Hare' = a*Hare - b*Hare*Lynx
Lynx' = -c*Lynx + d*Hare*Lynx
"""
FREE = ["a", "b", "c", "d", "Hare", "Lynx"]
MODEL = dslpop.loads(SPEC)
POOR = MODEL.with_values(a=1, b=1, c=1, d=1)
LOGISTIC = "species N = 1\nparam r = 1, K = 1\nN' = r*N*(1 - N/K)"
# Timed where these files lie beside DATA.
KINDS = {
    "Poisson counts of influenza": (
        "school-influenza-1978.csv",
        "species S = 762, I = 1; param b = 1, g = 1; S -> I @ b*S*I/763; I -> @ g*I",
        "--free b,g --map I=in_bed --start 0 --error poisson",
    ),
    "Negative binomial incidence of Zika": (
        "zika-yap-2007.csv",
        "species S = 7391, I = 1; param b = 0.3, rho = 0.1; S -> I @ b*S*I/7391; I -> @ I/7; "
        "let cases = rho*b*S*I/7391",
        "--free b,rho,I --start 0 --incidence cases --error negbin",
    ),
    "Gause's three runs, with a spread for each species": (
        "gause-paramecium.csv",
        "species aurelia = 2, caudatum = 2; param r = 1, K = 500, s = 1, L = 200, a = 1, b = 1; "
        "aurelia' = r*aurelia*(1 - (aurelia + a*caudatum)/K); caudatum' = s*caudatum*(1 - (caudatum + b*aurelia)/L); "
        "scenario aurelia_alone: caudatum = 0; scenario caudatum_alone: aurelia = 0",
        "--free r,K,s,L,a,b --by experiment --spread each",
    ),
    "Bands for the US census": ("us-census.csv", LOGISTIC, "--free r,K,N --map N=millions --predict 1970..2020"),
}


def in_turns(works: list[Callable[[], Any]], repeats: int) -> list[float]:
    """The least time of each, so that a change in the machine's load falls on all alike."""
    times = np.empty((repeats, len(works)))
    for i, j in np.ndindex(times.shape):
        start = time.process_time()
        works[j]()
        times[i, j] = time.process_time() - start
    return times.min(axis=0).tolist()


def simulated(path: Path, rows: int) -> Path:
    t = np.linspace(1900, 1920, rows)
    run = dslpop.simulate(MODEL.with_values(a=0.48, b=0.025, c=0.93, d=0.028, Hare=35), t)
    counts = run.y * np.random.default_rng(0).lognormal(0, 0.15, run.y.shape)
    np.savetxt(path, np.c_[t, counts.T], "%.8g", ",", header="Year,Hare,Lynx", comments="")
    return path


def peer(t: Any, counts: Any) -> float:
    def rates(y: Any, t: float, a: float, b: float, c: float, d: float) -> list[float]:
        hare, lynx = y
        return [a * hare - b * hare * lynx, -c * lynx + d * hare * lynx]

    found = least_squares(
        lambda p: (odeint(rates, p[4:], t, tuple(p[:4])).T - counts).ravel(), [0.5, 0.03, 0.8, 0.03, 30, 4]
    )
    return 2 * found.cost


def command(*arguments: str) -> tuple[float, float]:
    """Its time, and its peak memory in MB."""
    process = subprocess.Popen([sys.executable, "-m", "dslpop", *arguments], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError(f"dslpop {arguments[0]} failed")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def peak(work: Callable[[], Any]) -> float:
    tracemalloc.start()
    work()
    most = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return most / 2**20


def row(work: str, measured: str, ratio: float, target: float, at_least: bool = False) -> bool:
    met = ratio >= target if at_least else ratio <= target
    verdict = f"{'at least' if at_least else 'at most'} {target}, {'met' if met else 'MISSED'}"
    print(f"| {work} | {measured} | {ratio:.3g} | {verdict} |", flush=True)
    return met


def main(folder: Path, data: Path) -> int:
    first = dslpop.fit(MODEL, data, FREE, search=False)  # also compiles
    t, counts = first.data.t, first.data.values
    assert abs(peer(t, counts) / first.sse - 1) < 1e-4, "the two reach different optima"
    columns = {"t": t, "Hare": counts[0], "Lynx": counts[1]}
    print("| Work | Measured | Figure | Target |\n| --- | --- | --- | --- |")
    ours, theirs = in_turns([lambda: dslpop.fit(MODEL, columns, FREE, search=False), lambda: peer(t, counts)], 40)
    measured = f"{duration(theirs)} / {duration(ours)}"
    met = [row("Local fit: `least_squares` over `odeint` / dslpop", measured, theirs / ours, 10, at_least=True)]

    (spec := folder / "poor.pop").write_text(dslpop.dumps(POOR))
    lines = ("fit", str(spec), str(data), "--free", ",".join(FREE)), ("analyze", "rosenzweig")
    (ours, memory), (theirs, _) = np.min([[command(*line) for line in lines] for _ in range(3)], axis=0)
    measured = f"{duration(ours)} / {duration(theirs)}"
    met.append(row("The command from a poor start / `dslpop analyze rosenzweig`", measured, ours / theirs, 5))
    met.append(row("Its peak memory, MB", "", memory, 400))

    files = [simulated(folder / f"{rows}.csv", rows) for rows in (10_000, 1000)]
    works = [lambda path=path: dslpop.fit(POOR, path, FREE) for path in files]
    many, few = in_turns(works, 3)
    met.append(row("Time, 10,000 rows / 1,000", f"{duration(many)} / {duration(few)}", many / few, 10))
    many, few = map(peak, works)
    met.append(row("Memory allocated, 10,000 rows / 1,000", f"{many:.1f} MB / {few:.1f} MB", many / few, 10))
    met += experiments()
    met += kinds(folder, data.parent)
    return int(not all(met))


def experiments() -> list[bool]:
    model, t = dslpop.loads(LOGISTIC), np.arange(0.0, 24, 2)

    def work(count: int) -> Callable[[], Any]:
        random = np.random.default_rng(0)
        starts = random.uniform(5, 60, (count, 1))
        means = (300 / (1 + (300 / starts - 1) * np.exp(-0.4 * t))).ravel()
        data = {"pond": np.arange(count).repeat(len(t)), "t": np.tile(t, count), "N": random.poisson(means)}
        return lambda: dslpop.fit(model, data, ["r", "K"], by="pond", each="N", error="poisson")

    met = []
    for count in (3, 10):
        many, few = in_turns([work(10 * count), work(count)], 2)
        measured = f"{duration(many)} / {duration(few)}"
        met.append(row(f"{10 * count} runs / {count}, each with its own start", measured, many / few, 12))
    return met


def kinds(folder: Path, beside: Path) -> list[bool]:
    met = []
    for work, (file, spec, flags) in KINDS.items():
        if (beside / file).exists():
            (folder / "kind.pop").write_text(spec.replace("; ", "\n"))
            lines = ("fit", str(folder / "kind.pop"), str(beside / file), *flags.split()), ("analyze", "rosenzweig")
            (ours, _), (theirs, _) = np.min([[command(*line) for line in lines] for _ in range(2)], axis=0)
            measured = f"{duration(ours)} / {duration(theirs)}"
            met.append(row(f"{work} / `dslpop analyze rosenzweig`", measured, ours / theirs, 5))
    return met


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        sys.exit(main(Path(name), Path(sys.argv[1]) if sys.argv[1:] else simulated(Path(name, "pelts.csv"), 21)))
