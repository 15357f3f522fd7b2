"""A sweep of Ricker's map, 4,000 values by 2,000 steps, against the same loop in NumPy, on one core.

Run as `python benchmarks/steps.py`. The exit status is 1 if a target is missed.
"""

import sys
import time

import numpy as np
from common import best_time, heading, row

import dslpop

RATES, STEPS, TARGET = np.linspace(1.5, 3.5, 4000), 2000, 2
MODEL = dslpop.loads("species N = 0.5\nparam r = 2, K = 1.5\nN[t+1] = N*exp(r*(1 - N/K))")


def by_numpy(every: bool) -> np.ndarray:
    kept, n = np.empty((STEPS + 1 if every else 1, len(RATES))), np.full(len(RATES), 0.5)
    kept[0] = n
    for t in range(STEPS):
        n = n * np.exp(RATES * (1 - n / 1.5))
        if every:
            kept[t + 1] = n
    return kept[-1] if every else n


def by_dslpop(every: bool) -> np.ndarray:
    return dslpop.sweep(MODEL, {"r": RATES}, np.arange(STEPS + 1) if every else [0, STEPS], workers=1)["N"][:, -1]


def compare(every: bool) -> bool:
    regular = RATES < 2.5  # in chaos, the last digit of exp decides the result
    np.testing.assert_allclose(by_dslpop(every)[regular], by_numpy(every)[regular], rtol=1e-9)
    ours, theirs = (best_time(lambda f=f: f(every), clock=time.process_time) for f in (by_dslpop, by_numpy))
    ratio = row(f"Ricker's map, keeping {'every' if every else 'the last'} step", ours, "NumPy", theirs, TARGET)
    return ratio >= TARGET


if __name__ == "__main__":
    heading()
    sys.exit(not all([compare(False), compare(True)]))
