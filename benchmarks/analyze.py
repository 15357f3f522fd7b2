"""Wall time and peak memory of `dslpop analyze`, against importing sympy and SciPy in the same run.

Run as `python benchmarks/analyze.py [repeats]`, on Linux or macOS. The exit status is 1 if a target is missed.
"""

import os
import random
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from dslpop import resources

MEDIAN_RATIO, WORST_RATIO, MOST_MEGABYTES = 1.2, 10, 300
YARDSTICK = ["-c", "import sympy, scipy.linalg"]
COMPETITION = {"ten_weak_competitors": (0.01, 0.09), "ten_strong_competitors": (1.1, 1.5)}


def measure(arguments: list[str], repeats: int) -> tuple[float, float]:
    """The least seconds and the most megabytes of some runs of Python."""
    seconds, megabytes = [], []
    for _ in range(repeats):
        start = time.perf_counter()
        process = subprocess.Popen([sys.executable, *arguments], stdout=subprocess.DEVNULL)
        _, status, usage = os.wait4(process.pid, 0)
        seconds.append(time.perf_counter() - start)
        process.returncode = os.waitstatus_to_exitcode(status)
        if process.returncode:
            raise subprocess.CalledProcessError(process.returncode, process.args)
        megabytes.append(usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10))
    return min(seconds), max(megabytes)


def competitors(low: float, high: float) -> str:
    chance, lines = random.Random(1), []
    for i in range(10):
        terms = "".join(f" - {1 if i == j else chance.uniform(low, high):.3f}*x{j}" for j in range(10))
        lines += [f"species x{i} = 0.1", f"x{i}' = x{i}*(1{terms})"]
    return "\n".join(lines)


def main(repeats: int = 3) -> int:
    base_seconds, base_megabytes = measure(YARDSTICK, repeats)
    print(f"{'import sympy, scipy.linalg':28}{base_seconds:6.2f} s {'':6}{base_megabytes:6.0f} MB")
    ratios, peak = {}, 0.0
    with tempfile.TemporaryDirectory() as folder:
        specs = {name: name for name in resources.shipped_specs()}
        for name, strengths in COMPETITION.items():
            path = Path(folder, f"{name}.pop")
            path.write_text(competitors(*strengths))
            specs[name] = str(path)
        for name, spec in specs.items():
            base_seconds, _ = measure(YARDSTICK, repeats)  # beside each, as the machine's load drifts
            seconds, megabytes = measure(["-m", "dslpop", "analyze", spec], repeats)
            ratios[name], peak = seconds / base_seconds, max(peak, megabytes)
            print(
                f"{name:28}{seconds:6.2f} s {ratios[name]:5.1f}x{megabytes:6.0f} MB {megabytes / base_megabytes:4.1f}x"
            )
    median = statistics.median(ratio for name, ratio in ratios.items() if name not in COMPETITION)
    worst = max(ratios.values())
    print(f"median shipped spec {median:.2f}x (target {MEDIAN_RATIO}x), slowest {worst:.1f}x ({WORST_RATIO}x)")
    print(f"peak memory {peak:.0f} MB ({MOST_MEGABYTES} MB)")
    return int(median > MEDIAN_RATIO or worst > WORST_RATIO or peak >= MOST_MEGABYTES)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
