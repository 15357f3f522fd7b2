"""Single runs, against closed forms and SciPy."""

import _thread
import math
import pickle
import signal
import threading
from math import cos, exp, log, pi, sqrt

import numpy as np
import pytest
from click.testing import CliRunner
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import expm

import dslpop
from dslpop import SimulationError, SpecError, simulate
from dslpop.cli import commands

from simulated import PREDATION, ROBERTSON, by_scipy, model, predation

SINE_POWER = sqrt(pi) * exp(math.lgamma(1000.5) - math.lgamma(1001))
OUTBREAK = (expm(np.array([[-2, 4], [2, -1]]) * 64) @ expm(np.array([[-2, 0], [2, -1]]) * 100) @ [1, 1])[0]
# A spec, the end, and the first state there.
KNOWN = {
    "below 1e-308 and back": ("species x = 1; x' = if(t < 10, -100, 100)*x", 20, 1),
    "logarithm of a rare one": ("species x = 1; x' = x*if(t < 1, -1000, -log(x))", 8, exp(-1000 * exp(-7))),
    "ratio of rare ones": ("var s = 0; species x = 1, y = 3; s' = x/(x + y); x' = -x; y' = -y", 2000, 500),
    "ratio with an absent one": ("var s = 0; species x = 1, y = 0; s' = x/(x + y); x' = -x; y' = y", 2000, 2000),
    "a saturating loss": ("species x = 1; param a = 2e15; x' = a*exp(-5e-13*x) - a + 2000*(t > 1)*x", 2, 1),
    "a loss with tanh": ("species x = 1; x' = 2000*(t > 1)*x - 1e15*tanh(x/1e12)", 2, 1),
    "an event at 1e-200": ("species x = 1; param r = 1; x' = -r*x; when x < 1e-200: r = -1", 400 * log(10), 1),
    "Hill exponent": ("species x = 1; param n = 2; x' = if(t < 9, -9, 9)*x - saturating(x, 1e-12, 1, n)", 18, 1),
    "two stages, rare and back": ("species E = 1, I = 1; E' = if(t < 100, 0, 4)*I - 2*E; I' = 2*E - I", 164, OUTBREAK),
    "held and released": ("species x = 0; x' = sin(t) - 0.5", 2 * pi + 2, cos(pi / 6) - cos(2) - 1 + pi / 12),
    "root reaches zero": ("species x = 1; x' = -sqrt(x)", 3, 0),
    "square pulse": ("species x = 0; x' = if(50 <= t <= 50.001, 1000, 0)", 100, 1),
    "periodic pulse": ("species x = 0; x' = if(t - floor(t) < 0.001, 1, 0)", 10, 0.01),
    "pulse with loose bounds": ("species x = 0; x' = if(t*t - 100*t + 2500 < 1e-4, 1, 0)", 100, 0.02),
    "triangular pulse": ("species x = 0; x' = max(0, 1 - 1000*abs(t - 50.37))", 100, 0.001),
    "Gaussian pulse": ("species x = 0; x' = exp(-((t - 50.37)/0.001)^2)", 100, 0.001 * sqrt(pi)),
    "pulse of tanh": ("species x = 0; x' = tanh(1e4*(t - 50.37)) - tanh(1e4*(t - 50.38))", 100, 0.02),
    "pulse of sigmoids": ("var x = 0; x' = 1/(1 + exp(1e4*(5.3 - t))) - 1/(1 + exp(1e4*(5.301 - t)))", 100, 0.001),
    "power of a sine": ("species x = 0; x' = sin(t)^2000", 5 * pi, 5 * SINE_POWER),
    "switch on a state": ("species x = 2; x' = if(x > 1, -x, -2*x)", 3, exp(-2 * (3 - log(2)))),
    "steps of a state": ("species x = 1; x' = floor(x)", 2, 14 / 3),
    "sliding": ("species x = 0; x' = if(x < 1, 1, -1)", 3, 1),
}


@pytest.mark.parametrize("method", ["auto", "stiff", "LSODA"])
@pytest.mark.parametrize("case", KNOWN)
def test_closed_forms(case, method):
    text, end, expected = KNOWN[case]
    run = simulate(model(text), [0, end], method=method)
    assert run.y[0, -1] == pytest.approx(expected, rel=2e-5 if method == "LSODA" else 1e-6, abs=1e-15)


@pytest.mark.parametrize("method", ["auto", "explicit", "stiff", "DOP853", "RK45"])
def test_a_cycle_between_the_steps(method):
    times = np.linspace(0, 100, 401)
    assert_allclose(simulate(model(PREDATION), times, method=method).y, predation(times), rtol=1e-5)


def test_auto_notices_stiffness():
    robertson, times = model(ROBERTSON), np.r_[0, np.geomspace(1e-3, 1e5, 9)]
    expected = by_scipy(robertson.rhs, [1, 0, 0], times, "LSODA", 1e-11)
    assert_allclose(simulate(robertson, times, max_steps=5000).y, expected, rtol=1e-6)
    with pytest.raises(SimulationError, match="limit of 5,000 steps") as caught:
        simulate(robertson, times, method="explicit", max_steps=5000)
    assert caught.value.reason == "too many steps"


@pytest.mark.parametrize("size, method", [(20, "auto"), (20, "stiff"), (200, "auto"), (200, "stiff")])
def test_rings_of_patches(size, method):
    patch = "species N{0} = 1; -> N{0} @ logistic(N{0}, 1, 1 + {0}/{1}); N{0} -> N{2} @ m*N{0}"
    ring = model("; ".join(["param m = 3", *(patch.format(i, size, i % size + 1) for i in range(1, size + 1))]))
    capacity, times = 1 + np.arange(1, size + 1) / size, [0, 1, 4]
    expected = by_scipy(lambda t, y: y * (1 - y / capacity) + 3 * (np.roll(y, 1) - y), np.ones(size), times)
    assert_allclose(simulate(ring, times, method=method).y, expected, rtol=1e-6)
    assert_allclose(dslpop.sweep(ring, {"m": [1, 3, 2]}, times, method=method).y[:, 1], expected, rtol=1e-6)


def test_a_dense_community():
    crowding = {i: " + ".join(f"N{j}/{i + 2 * j}" for j in range(1, 31)) for i in range(1, 31)}
    lines = (f"species N{i} = 0.1; N{i}' = N{i}*(1 - N{i} - a*({others}))" for i, others in crowding.items())
    community = model("; ".join(["param a = 1", *lines]))
    i, times = np.arange(1, 31), [0, 2, 10]
    expected = by_scipy(lambda t, y: y * (1 - y - (1 / (i[:, None] + 2 * i)) @ y), np.full(30, 0.1), times)
    assert_allclose(simulate(community, times).y, expected, rtol=1e-6)
    assert_allclose(dslpop.sweep(community, {"a": [2, 1]}, times).y[:, 1], expected, rtol=1e-6)


def test_a_species_is_held_with_a_notice():
    falling = model("species x = 1; x' = t - 2")
    run = simulate(falling, [0, 1, 4])
    assert_allclose(run["x"], [1, 0, 2], rtol=1e-7)
    assert f"t = {2 - sqrt(2):.6g}" in run.notices[0]
    free = simulate(falling, [0, 1, 4], allow_negative=True)
    assert_allclose(free["x"], [1, -0.5, 1], rtol=1e-7)
    assert not free.notices


@pytest.mark.parametrize("method", ["auto", "stiff", "LSODA"])
@pytest.mark.parametrize("start, end", [(0, 2), (0, 1), (0, 1 - 1e-9), (0, 1 + 1e-9), (2000, 2002)])
def test_blow_up_keeps_only_the_rows_before_it(start, end, method):
    with pytest.raises(SimulationError) as caught:
        simulate(model("species N = 1e18, x = 1; x' = x^2; N' = 0"), [start, start + 0.5, end], method=method)
    error = pickle.loads(pickle.dumps(caught.value))
    assert (error.reason, error.state) == ("blow-up", "x")
    assert error.time == pytest.approx(start + 1, abs=1e-5)
    assert_allclose(error.run["x"], [1, 2], rtol=1e-6)


def test_a_run_may_end_shortly_before_a_blow_up():
    run = simulate(model("species N = 1e18, x = 1; x' = x^2; N' = 0"), [0, 0.9999])
    assert run["x"][-1] == pytest.approx(1e4, rel=1e-4)


@pytest.mark.parametrize("method", ["auto", "stiff", "LSODA"])
def test_an_undefined_rate_names_its_state(method):
    with pytest.raises(SimulationError) as caught:
        simulate(model("var x = 1, y = 0; x' = -1; y' = log(x)"), [0, 0.5, 1.5], method=method)
    assert (caught.value.reason, caught.value.state) == ("undefined", "y")
    assert caught.value.time == pytest.approx(1, abs=1e-5)
    assert_allclose(caught.value.run["y"], [0, -0.5 - 0.5 * log(0.5)], rtol=1e-6)


@pytest.mark.parametrize("times", [[3], [3, 3], [-3, -3, -2, -2, 0], [1e9, 1e9 + 1]])
def test_times_may_repeat_and_start_anywhere(times):
    assert_allclose(simulate(model("species x = 1; x' = -x"), times)["x"], np.exp(times[0] - np.array(times)), 1e-7)


@pytest.mark.parametrize(
    "options",
    [
        {"times": [1, 0]},
        {"times": []},
        {"times": 5},
        {"times": [0, np.nan, 2]},
        {"rtol": 0},
        {"atol": -1},
        {"atol": np.ones(2)},
        {"method": "rk5"},
        {"method": "euler"},
        {"step": 0.1},
        {"max_steps": 0},
    ],
)
def test_bad_options_are_refused(options):
    with pytest.raises(SpecError):
        simulate(model(PREDATION), **options)


def test_ctrl_c_stops_a_run_that_would_never_end(request):
    # A shell starts background jobs with Ctrl-C ignored.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))
    simulate(model(PREDATION), [0, 1])
    with pytest.raises(KeyboardInterrupt):
        threading.Timer(0.05, _thread.interrupt_main).start()
        simulate(model(PREDATION), [0, 1e12], max_steps=10**15)


@pytest.mark.parametrize("options", [{}, {"method": "stiff"}, {"method": "rk4", "step": 0.05}])
def test_scipy_stands_in_with_a_notice(options, monkeypatch):
    monkeypatch.setenv("DSLPOP_NO_NATIVE", "1")
    fresh, times = model.__wrapped__(PREDATION), [0, 2.5, 5]
    run, runs = simulate(fresh, times, **options), dslpop.sweep(fresh, {"K": [2, 4]}, times, **options)
    assert_allclose([run.y, runs.y[:, 1]], [predation(times)] * 2, rtol=1e-6)
    assert "machine code cannot be run" in run.notices[0]
    assert runs.notices == run.notices


def test_outputs_and_tables():
    run = simulate(model("species x = 1; param d = 2; let twice = 2*x; death: x -> @ d*x"), [0, 1])
    x = np.exp([0, -2])
    assert_allclose([run["twice"], run["death"], run["d"]], [2 * x, 2 * x, [2, 2]], rtol=1e-7)
    assert run.to_pandas(["x", "death"]).loc[1.0, "death"] == run["death"][1]
    assert_array_equal(run.to_xarray()["x"].sel(t=[0, 1]), run["x"])
    with pytest.raises(SpecError, match="twice"):
        run["twcie"]


def test_the_command_writes_what_it_had(tmp_path):
    (spec := tmp_path / "burst.pop").write_text("species x = 1\nx' = x^2")
    result = CliRunner().invoke(commands, ["simulate", str(spec), "--time", "0..2", "--points", "5"])
    header, *rows = result.stdout.splitlines()
    assert (result.exit_code, header) == (1, "t,x")
    assert_allclose(np.loadtxt(rows, delimiter=","), [[0, 1], [0.5, 2]], rtol=1e-7)
    assert "`x` blows up" in result.stderr


def test_one_less_an_exponential_keeps_its_digits_near_zero():
    model = dslpop.loads("var x = 0\nx' = 1 - exp(-1e-12*t) + 3*(exp(1e-13*t) - 1)")
    assert dslpop.simulate(model, [0, 2], atol=1e-25).y[0, -1] == pytest.approx(2.6e-12, rel=1e-8)
