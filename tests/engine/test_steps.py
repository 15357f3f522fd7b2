"""Discrete time, against plain loops."""

import math
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import dslpop

from simulated import model

RICKER = "species N = 0.5; param r = 1.8; N[t+1] = N*exp(r*(1 - N))"
HARVEST = "species N = 5; param h = 2; N[t+1] = N - h"


@pytest.fixture(params=["native", "plain"])
def kernel(request, monkeypatch):
    monkeypatch.setenv("DSLPOP_NO_NATIVE", "1" if request.param == "plain" else "")
    return request.param


def ricker(r, steps):
    found = [0.5]
    for _ in range(steps):
        found.append(found[-1] * math.exp(r * (1 - found[-1])))
    return np.array(found)


def test_a_run_has_each_step_or_the_times_asked_for(kernel):
    run = dslpop.simulate(model(RICKER))
    assert_allclose(run["N"], ricker(1.8, 100), rtol=1e-12)
    assert ("NumPy" in "".join(run.notices)) == (kernel == "plain")
    times = np.array([-3, -3, 0, 4, 4, 9, 9])
    assert_allclose(dslpop.simulate(model(RICKER), times)["N"], ricker(1.8, 12)[times + 3], rtol=1e-12)


@pytest.mark.parametrize("count", [1, 37, 601])
def test_lanes_threads_and_executors(kernel, count):
    rates, times = np.linspace(0.5, 2.4, count), np.arange(140).repeat(2)
    expected = [ricker(r, 139)[times] for r in rates]
    with ThreadPoolExecutor(1) as executor:
        for how in ({"workers": 1}, {"workers": 2}, {"executor": executor}):
            assert_allclose(dslpop.sweep(model(RICKER), {"r": rates}, times, **how)["N"], expected, rtol=1e-9)


def test_the_floor_at_zero(kernel):
    run = dslpop.simulate(model(HARVEST), range(5))
    assert run["N"].tolist() == [5, 3, 1, 0, 0] and "`N` would be negative at t = 3" in run.notices[-1]
    assert dslpop.simulate(model(HARVEST), [0, 4], allow_negative=True)["N"][-1] == -3
    runs = dslpop.sweep(model(HARVEST), {"h": [1, 2]}, [0, 4])
    assert runs["N"][:, -1].tolist() == [1, 0] and "in some members" in runs.notices[-1]


@pytest.mark.parametrize("time", [0, 2])
def test_an_event_meets_the_floor_too(time):
    run = dslpop.simulate(model(f"species N = 1; N[t+1] = N + 1; at {time}: N = -4"), [0, 3])
    assert run["N"][-1] == 3 - time and f"negative at t = {time}" in run.notices[0]


@pytest.mark.parametrize(("step", "reason", "time"), [("x^2", "blow-up", 9), ("ln(x)", "undefined", 2)])
def test_a_failure_keeps_the_steps_before(kernel, step, reason, time):
    failing = model(f"var x = 2; x[t+1] = {step}")
    with pytest.raises(dslpop.SimulationError) as caught:
        dslpop.simulate(failing)
    assert (caught.value.reason, caught.value.time, caught.value.run.t[-1]) == (reason, time, time)
    runs = dslpop.sweep(failing, {"x": [2, 2]}, range(12))
    assert runs.status.tolist() == [reason] * 2 and np.isfinite(runs["x"]).sum() == 2 * (time + 1)


def test_a_failed_member_leaves_its_neighbours_alone(kernel):
    runs = dslpop.sweep(model("var x = 2; x[t+1] = x^2"), {"x": [1, 2, -1]}, [0, 50])
    assert runs.status.tolist() == ["ok", "blow-up", "ok"] and runs["x"][::2, -1].tolist() == [1, 1]


@pytest.mark.parametrize(("past", "before"), [("", [1, 1]), ("; past x = 10*t", [30, 40])])
def test_lags(kernel, past, before):
    expected = [*before, 1]
    for t in range(5, 15):
        expected.append(expected[-1] + expected[-3] + (t - 1))
    lagged = model("var x = 1; let y = x[t-1] + t; x[t+1] = x[t] + y[t-1]" + past)
    assert dslpop.simulate(lagged, range(5, 16))["x"].tolist() == expected[2:]


@pytest.mark.parametrize(
    ("event", "expected"),
    [
        ("at 0: x = 10", [10, 11, 12, 13, 14, 15, 16]),
        ("at 2.5: x = 0", [0, 1, 2, 0, 1, 2, 3]),
        ("at 2: g = 2*g", [0, 1, 2, 4, 6, 8, 10]),
        ("every 3: x = 0", [0, 1, 2, 0, 1, 2, 0]),
        ("every 2 from 1 until 3: x = 0", [0, 0, 1, 0, 1, 2, 3]),
        ("when x == 2: x = -1", [0, 1, -1, 0, 1, -1, 0]),
        ("when x >= 0: x = 50", [0, 1, 2, 3, 4, 5, 6]),
        ("when x[t-2] > 1: g = 0", [0, 1, 2, 3, 4, 4, 4]),
        ("when x > 9: g = 0; at 2: x = 10; at 2: x = 2*x", [0, 1, 20, 20, 20, 20, 20]),
    ],
)
def test_events(kernel, event, expected):
    assert (
        dslpop.simulate(model(f"var x = 0; param g = 1; x[t+1] = x + g; {event}"), range(7))["x"].tolist() == expected
    )


@pytest.mark.parametrize("copies", [1, 60])
def test_measured_series(kernel, tmp_path, copies):
    (tmp_path / "rain.csv").write_text("t,rain\n-2,0\n8,10\n")
    text = f"""var x[1..{copies}] = 0
        let rain = interpolate("rain.csv", "rain")
        x[i, t+1] = x[i, t-1] + rain*rain[t-1] for i in 1..{copies}
        past x[1] = rain
        at 3: x[1] = x[1] + rain"""
    wet, expected = dslpop.loads(text, folder=tmp_path), [1, 0]
    for t in range(6):
        expected.append(expected[-2] + (t + 2) * (t + 1) + 5 * (t == 2))
    assert_allclose(dslpop.simulate(wet, range(7))["x[1]"], expected[1:])
    assert_allclose(dslpop.sweep(wet, {"x[1]": [0, 0]}, range(7))["x[1]"], [expected[1:]] * 2)


def test_a_short_period_has_a_notice():
    run = dslpop.simulate(model("var x = 0; x[t+1] = x; every 0.5: x = x + 1"), [0, 3])
    assert run["x"][-1] == 3 and "only once" in run.notices[0]


def test_a_large_indexed_model():
    ring = model(
        "param n = 150, m = 0.2; species N[1..n] = [i/n for i in 1..n]; "
        "N[i, t+1] = (1 - m)*N[i, t]*exp(1 - N[i, t-1]) + m*N[mod(i, n) + 1, t] for i in 1..n"
    )
    now = before = np.arange(1, 151) / 150
    for _ in range(20):
        now, before = 0.8 * now * np.exp(1 - before) + 0.2 * np.roll(now, -1), now
    assert_allclose(dslpop.simulate(ring, [0, 20])["N"][:, -1], now, rtol=1e-10)


@pytest.mark.parametrize(
    ("given", "words"),
    [({"times": [0, 1.5]}, "whole numbers"), ({"method": "stiff"}, "is for rates"), ({"max_steps": 9}, "limit")],
)
def test_bad_requests(given, words):
    with pytest.raises(dslpop.SpecError, match=words):
        dslpop.simulate(model(RICKER), **given)


def test_a_pickle_keeps_its_steps():
    steps = model("var x = 1; x[t+1] = 2*x")
    assert pickle.loads(pickle.dumps(steps)) == steps != model("var x = 1; x' = 2*x")


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.lists(st.tuples(*[st.integers(-3, 3)] * 2, st.integers(1, 4)), min_size=1, max_size=20), st.integers(-5, 5))
def test_random_members(members, start):
    """Whole numbers, so that the comparison is exact."""
    text = "species x = 3; var y = 1; param a, b, p; x[t+1] = a*x + y[t-1]; y[t+1] = b*y - x + t; every p: y = x - y"
    runs = dslpop.sweep(model(text), dict(zip("abp", np.transpose(members), strict=True)), [start, start + 12])
    for k, (a, b, p) in enumerate(members):
        x, y, before = 3, 1, 1
        for step in range(12):
            x, y, before = max(0, a * x + before), b * y - x + start + step, y
            y = y if (step + 1) % p else x - y
        assert (runs["x"][k, -1], runs["y"][k, -1]) == (x, y)
