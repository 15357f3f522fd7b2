"""What `analyze` claims of random maps, against plain loops and SciPy. Give SEEDS=1000 for a longer trial."""

import os

import numpy as np
import pytest
from scipy.optimize import fsolve

import dslpop

SEEDS = int(os.environ.get("SEEDS", "24"))
NUDGE = 1e-30j


def random_map(seed):
    """A spec, its step in NumPy, and its start."""
    random = np.random.default_rng(seed)
    n = int(random.integers(1, 4))
    r, start = random.uniform(0.3, 3.3, n).round(2), random.uniform(0.1, 1, n).round(2)
    a, kept = np.where(np.eye(n), 1, random.uniform(0, 1.5, (n, n)).round(2)), round(random.uniform(0, 0.5), 2)
    text, step = [
        ("{x}*exp({r}*(1 - ({c})))", lambda x: x * np.exp(r * (1 - a @ x))),
        ("3*{r}*{x}/(1 + ({c})^4)", lambda x: 3 * r * x / (1 + (a @ x) ** 4)),
        ("{k}*{x} + 2*{r}*{x}^2/(1 + ({c})^2)", lambda x: kept * x + 2 * r * x * x / (1 + (a @ x) ** 2)),
        ("{k}*{x} + 9*{r}*{p}*exp(-({c}))", lambda x: kept * x + 9 * r * np.roll(x, 1) * np.exp(-a @ x)),
    ][seed % 4]
    lines = [f"species x{i} = {start[i]}" for i in range(n)]
    for i in range(n):
        crowding = " + ".join(f"{a[i, j]}*x{j}" for j in range(n))
        lines.append(f"x{i}[t+1] = " + text.format(x=f"x{i}", p=f"x{(i - 1) % n}", r=r[i], k=kept, c=crowding))
    return "\n".join(lines), step, start


def slopes(step, x):
    return np.array([step(x + NUDGE * e).imag for e in np.eye(len(x))]).T / NUDGE.imag


def check_orbit(step, x, period, multipliers, stability):
    y, product = x, np.eye(len(x))
    for _ in range(period):
        y, product = step(y), slopes(step, y) @ product
    largest = np.abs(np.linalg.eigvals(product)).max()
    assert y == pytest.approx(x, rel=1e-6, abs=1e-12)
    assert abs(multipliers[0]) == pytest.approx(largest, rel=1e-4, abs=1e-7)
    assert stability == ("stable" if largest < 1 else "unstable") or abs(largest - 1) < 1e-9


@pytest.mark.parametrize("seed", [pytest.param(k, marks=[pytest.mark.slow] * (k > 3)) for k in range(SEEDS)])
@np.errstate(all="ignore")
def test_a_random_map(seed):
    spec, step, x = random_map(seed)
    report = dslpop.analyze(dslpop.loads(spec))
    points = np.array([[*e.state.values()] for e in report.equilibria])
    for e, point in zip(report.equilibria, points, strict=True):
        check_orbit(step, point, 1, e.eigenvalues, e.stability)
    for cycle in report.cycles:
        check_orbit(step, np.array([*cycle.state.values()]), int(cycle.period), cycle.multipliers, cycle.stability)
    for guess in np.random.default_rng(seed).uniform(0, 3, (30, len(x))) if report.complete else ():
        found, more, status, _ = fsolve(lambda y: step(y) - y, guess, full_output=True, xtol=1e-13)
        if status == 1 and found.min() > -1e-12 and np.abs(more["fvec"]).max() < 1e-12 and not report.continua:
            assert np.abs(points - found).max(axis=1).min() < 1e-5
    fate = report.fate
    for _ in range(20_000):
        x = step(x)
    path, vector, exponent = [], np.ones(len(x)), 0
    for _ in range(8000):
        vector = (step(x + NUDGE * vector).imag / NUDGE.imag) * (x > 1e-200)
        size = np.linalg.norm(vector) or 1
        x, vector, exponent = step(x), vector / size, exponent + np.log(size) / 8000
        path.append(x)
    if fate.outcome in ("equilibrium", "extinction"):
        assert x == pytest.approx(0 if fate.index is None else points[fate.index], abs=1e-3)
    elif fate.outcome == "cycle":
        cycle = report.cycles[fate.index]
        assert np.max(path, axis=0) == pytest.approx([*cycle.max.values()], abs=1e-3)
    elif fate.outcome != "none":
        assert fate.outcome in ("chaos", "torus")
        assert exponent == pytest.approx(fate.lyapunov[0], abs=0.03 if fate.outcome == "chaos" else 0.004)
