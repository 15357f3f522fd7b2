"""The time of `dslpop plot`, against importing matplotlib.pyplot and sympy in the same run.

Run as `python benchmarks/pictures.py [repeats]`, on Linux or macOS. The exit status is 1 if a target is missed.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

YARDSTICK = "import matplotlib.pyplot, sympy"
TARGETS = {"phase": 3, "basins": 6}
PICTURES = [
    ("phase", "rosenzweig"),
    ("phase", "competition"),
    ("phase", "may"),
    ("basins", "competition"),
    ("basins", "extinction_or_explosion"),
    ("basins", "minimum_viable_prey"),
    ("basins", "rosenzweig"),
]


def measure(arguments: list[str]) -> tuple[float, float]:
    """The wall time of a run of Python, and its CPU time over all threads."""
    before, start = os.times(), time.perf_counter()
    # As the command does for itself; idle BLAS threads would flatter the ratio.
    subprocess.run([sys.executable, *arguments], check=True, env=os.environ | {"OPENBLAS_NUM_THREADS": "1"})
    wall, after = time.perf_counter() - start, os.times()
    return wall, after.children_user + after.children_system - before.children_user - before.children_system


def main(repeats: int = 3) -> int:
    with tempfile.TemporaryDirectory() as folder:
        output = str(Path(folder, "picture.png"))
        commands = [["-c", YARDSTICK]]
        commands += [["-m", "dslpop", "plot", spec, "--kind", kind, "-o", output] for kind, spec in PICTURES]
        # In turns, so that a change in the machine's load falls on all alike.
        rounds = [[measure(command) for command in commands] for _ in range(repeats)]
    least = [[min(times) for times in zip(*runs, strict=True)] for runs in zip(*rounds, strict=True)]
    (wall, yardstick), missed = least[0], False
    print("| Work | Wall time | CPU time | Ratio of CPU times | Target |\n| --- | --- | --- | --- | --- |")
    print(f"| `{YARDSTICK}` | {wall:.2f} s | {yardstick:.2f} s | 1 | |")
    for (kind, spec), (wall, cpu) in zip(PICTURES, least[1:], strict=True):
        ratio = cpu / yardstick
        missed |= ratio > TARGETS[kind]
        verdict = "MISSED" if ratio > TARGETS[kind] else "met"
        print(f"| {kind}, `{spec}` | {wall:.2f} s | {cpu:.2f} s | {ratio:.1f} | {TARGETS[kind]}, {verdict} |")
    return int(missed)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
