"""Sobol's indices for 8 parameters of a two-species model, against `dslpop analyze`. All times are CPU times.

Run as `python benchmarks/sensitivity.py`, on Linux. The exit status is 1 if a target is missed.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
from common import duration
from fitting import command, row

# The equilibrium is stable all over these ranges.
SPEC = """species x = 1, y = 0.5
param b = 1 in 0.8..1.2, K = 2 in 1.5..2.2, c = 1 in 0.8..1.2, a = 1.2 in 1..1.5
param e = 0.5 in 0.4..0.6, d = 0.2 in 0.15..0.25, q = 0.1 in 0.05..0.2, h = 0.05 in 0..0.1
x' = b*x*(1 - x/K) - c*x*y/(a + x) - h*x
y' = e*c*x*y/(a + x) - d*y - q*y^2
"""


def main(spec: Path) -> int:
    spec.write_text(SPEC)
    sobol = "sensitivity", str(spec), "--of", "y", "--global"
    lines = ("analyze", "rosenzweig"), sobol, (*sobol, "--at", "50")
    theirs, *ours = np.min([[command(*line)[0] for line in lines] for _ in range(3)], axis=0)
    print("| Work | Measured | Figure | Target |\n| --- | --- | --- | --- |")
    met = [
        row(
            f"Sobol's indices {at} / `dslpop analyze rosenzweig`",
            f"{duration(own)} / {duration(theirs)}",
            own / theirs,
            3,
        )
        for at, own in zip(("at equilibrium", "at a time"), ours, strict=True)
    ]
    return int(not all(met))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        sys.exit(main(Path(name, "prey.pop")))
