"""Declared pasts, delays that vary, short delays in stiff models, and rare species that come back."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import lambertw

import dslpop
from dslpop import simulate, sweep

from simulated import model

METHODS = pytest.mark.parametrize("method", ["auto", "stiff", "DOP853"])


@METHODS
@pytest.mark.parametrize(
    "text, end, exact",
    [
        ("var y = 1; past y = exp(t); y' = exp(1)*delay(y, 1)", 4, math.exp(4)),
        ("var y = 1; past y = 0; y' = delay(y, 1)", 3, 3.5),
        (
            "var y = 1; y' = delay(y, t/2)",
            2,
            sum(2**k / math.factorial(k) / 2 ** (k * (k - 1) // 2) for k in range(20)),
        ),
        ("var y = 1; y' = -delay(y, t - floor(t))/2", 5, 2**-5),
        ("var y = 0; past y = sin(t); y' = cos(t) + delay(y, 2 + y) - sin(t - 2 - sin(t))", 6, math.sin(6)),
        ("var y = 1; past y = exp(t); y' = delay(delay(y, 1 + sin(t)/2), 1)*exp(2 + sin(t - 1)/2)", 4, math.exp(4)),
        ("var y = 0, x = 0; param T = 1; x' = 1; y' = delay(x, T); at 3: T = 2", 4, 3.5),
        # A pulse of 0.01 comes back at half the speed, and is not stepped over.
        ("var y = 0, x = 0; x' = 0; y' = delay(x, t/2); at 30: x = 1; at 30.01: x = 0", 100, 0.02),
    ],
)
def test_closed_forms(text, end, exact, method):
    assert simulate(model(text), [0, end], method=method)["y"][-1] == pytest.approx(exact, rel=2e-6)


def test_a_past_is_counted_from_any_start_and_is_output():
    run = simulate(model("var y = 1; param a = 2; past y = a*t; let z = delay(y, 1); y' = 0"), [5, 5.5, 7])
    assert_allclose(run["z"], [8, 9, 1])
    assert_allclose(
        sweep(model("var y = 1; param a = 2; past y = a; y' = delay(y, 1)"), {"a": [0, 3]}, [0, 1])["y"][:, -1], [1, 4]
    )


@METHODS
def test_a_delay_that_turns_negative(method):
    with pytest.raises(dslpop.SimulationError, match="t = 1 the delay of `x` turns negative"):
        simulate(model("var x = 1; x' = delay(x, 1 - t)"), [0, 5], method=method)


def test_a_brief_outbreak_is_echoed_long_after():
    text = "var x = 0, y = 0, z = 0; x' = -2e4*(t - 1)*exp(-1e4*(t - 1)^2); y' = delay(x, 50)"
    text += "; z' = if(delay(x, 50) > 0.5, 1, 0)"
    assert_allclose(
        simulate(model(text), [0, 100]).y[1:, -1], [math.sqrt(math.pi) / 100, math.sqrt(math.log(2)) / 50], rtol=1e-5
    )


@pytest.mark.parametrize("tau", [1e-5, 1.2e-4])
def test_a_short_delay_in_a_stiff_model_takes_long_steps(tau):
    stiff = model("species N = 1; param T = 1; N' = 1e4*N*(1 - delay(N, T)/(10 + sin(t)))").with_values(T=tau)
    run = simulate(stiff, np.linspace(0, 100, 11), max_steps=20_000)
    assert_allclose(run["N"][1:], (10 + np.sin(run.t) - (1e-4 - tau) * np.cos(run.t))[1:], rtol=1e-7)


def test_a_short_delay_that_drives_oscillations_is_not_damped():
    run = simulate(
        model("species N = 10; N' = 1e4*t*N*(1 - delay(N, 2e-4)/(10 + sin(t)))"), [0, *np.linspace(0.999, 1, 99)]
    )
    assert np.ptp(run["N"][1:]) > 10


@pytest.mark.parametrize("end", [30, 1000])
def test_a_rare_species_comes_back_through_a_delay(end):
    """Its past is the slowest mode, so it falls exponentially, at last to 1e-366. Then it grows at a known rate."""
    rate = float(lambertw(0.5 * math.exp(2)).real - 2)
    text = f"species N = 1; past N = exp({rate}*t); N' = if(t < {end}, 0.5*delay(N, 1) - 2*N, {-rate}*N)"
    assert simulate(model(text), [0, 2 * end])["N"][-1] == pytest.approx(1, rel=1e-4)


@pytest.mark.parametrize("method", ["auto", pytest.param("LSODA", marks=pytest.mark.slow)])
def test_a_lineage_comes_back_from_below_the_doubles(method):
    text = "species A = 1, B = 1; let g = if(t < 100, -10, 10); A' = g*A + B - A"
    text += "; B' = g*B + A - B; at 90: A = A/2, B = B/2"
    assert_allclose(simulate(model(text), [0, 100, 200], method=method).y[:, 1:], [[0, 0.5]] * 2, rtol=1e-4)
    seeded = simulate(model(text + "; at 95: A = A + 2"), [0, 96], method=method)
    assert seeded.y[:, -1].sum() == pytest.approx(2 * math.exp(-10), rel=1e-5)


def test_an_input_in_steps(tmp_path):
    (tmp_path / "rain.csv").write_text("day,rain\n0,2\n1,5\n3,0\n")
    text = 'var w = 0, v = 0\nlet rain = interpolate("rain.csv", "rain", "step")\nw\' = rain\nv\' = delay(w, 1)'
    run = simulate(dslpop.loads(text, folder=tmp_path), [0, 0.5, 1, 3])
    assert_allclose([run["rain"], run["w"], run["v"]], [[2, 2, 5, 0], [0, 1, 2, 12], [0, 0, 0, 5.5]])
