"""Conditions that a long step could pass over, sliding, and events that pile up."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

import dslpop
from dslpop import simulate, sweep

from simulated import model

BOTH = pytest.mark.parametrize("method", ["auto", "stiff", "LSODA"])
HARVEST = "species N = 1, C = 0; param K = 10, H = 4; -> N @ N*(1 - N/K); catch: N -> C @ if(N > H, 0.9*N, 0)"
ARRIVAL = math.log(6)  # when that stock reaches 4


def last(text, end, **options):
    return simulate(model(text), [0, end], **options).y[:, -1]


@BOTH
@pytest.mark.parametrize(
    "text",
    [
        "x' = if(sin(2*pi*t) > h, 1, 0); at 999: h = 0",
        "x' = if(100*sin(2*pi*t) > 100*h + z, 1, 0)",
        "x' = if(sin(2*pi*c) > h, 1, 0)",
        "x' = on; when sin(2*pi*t) > h + z: on = 1; when sin(2*pi*t) < h + z: on = 0",
    ],
)
def test_a_short_season_that_depends_on_a_state(text, method):
    found = last(f"var x = 0, z = 0, c = 0; param h = 0.999, on = 0; z' = 0*h*on; c' = 1; {text}", 30, method=method)
    assert found[0] == pytest.approx(30 * math.acos(0.999) / math.pi, rel=1e-6)


@BOTH
@pytest.mark.parametrize(
    "rate", ["max(0, sin(2*pi*t) - z)", "-min(0, z - sin(2*pi*t))", "(abs(sin(2*pi*t) - z) + sin(2*pi*t) - z)/2"]
)
def test_a_short_season_in_a_corner(rate, method):
    angle = math.acos(0.99)
    found = last(f"var x = 0, z = 0.99; z' = 0; x' = {rate}", 30, method=method, rtol=1e-10)
    assert found[0] == pytest.approx(30 * (math.sin(angle) - 0.99 * angle) / math.pi, rel=1e-5)


def test_each_lane_finds_its_own_seasons():
    seasonal, levels = model("var x = 0, z = 0; z' = 0; x' = if(sin(2*pi*t) > z, 1, 0)"), np.linspace(0, 0.9999, 11)
    assert_allclose(sweep(seasonal, {"z": levels}, [0, 200])["x"][:, -1], 200 * np.arccos(levels) / np.pi, rtol=1e-8)


@BOTH
def test_a_narrow_window_and_a_pulse_that_an_event_moves(method):
    assert last("var x = 0, c = 0; c' = 1; x' = if(abs(c - 777) < 1e-3, 1, 0)", 1000, method=method)[
        0
    ] == pytest.approx(2e-3)
    moved = "var x = 0; param T = 2000; x' = exp(-((t - T)/0.01)^2); at 1: T = 777"
    assert last(moved, 1000, method=method)[0] == pytest.approx(0.01 * math.sqrt(math.pi), rel=1e-6)


def test_a_held_species_is_set_free_in_every_season():
    text = "species x = 0, c = 0; x' = sin(2*pi*t) - 0.99; c' = x"
    assert last(text, 500)[1] == pytest.approx(500 * last(text, 1, method="rk4", step=1e-5)[1], rel=1e-5)


def test_states_that_ride_a_threshold_cost_little():
    twins = "species x = 1, y = 1; var n = 0; x' = sin(t)*x; y' = sin(t)*y; n' = if(x > y, 1, 0) + min(x, y) - x"
    assert last(twins, 100, max_steps=30_000)[2] == pytest.approx(0, abs=1e-9)


@BOTH
def test_outputs_while_the_state_slides(method):
    run = simulate(
        model(HARVEST + "; let open = if(N/K >= 0.4, 1, 0); let net = 2*if(N > H, N, 0) - N"), [0, 1, 50], method=method
    )
    assert_allclose([run[name][-1] for name in ("N", "catch", "open", "net")], [4, 2.4, 2 / 3, 4 / 3])
    assert run["catch"][1] == 0 and run["C"][-1] == pytest.approx(2.4 * (50 - ARRIVAL))


def test_a_fit_sees_the_catch_that_is_taken():
    times = np.arange(3.0, 12)
    found = dslpop.fit(
        model(HARVEST).with_values(H=3), {"t": times, "catch": 0 * times + 2.1, "N": 0 * times + 3}, free=["K"], start=0
    )
    assert found.estimates["K"] == pytest.approx(10, rel=1e-5)


@pytest.mark.parametrize("again", ["N/K > 0.4", "N > 4", "not N < H", "N^2 > 16", "ln(N) >= ln(H)", "K - N < 6"])
def test_one_threshold_written_in_two_ways(again):
    text = "species N = 1, C = 0; param K = 10, H = 4"
    text += f"; N' = N*(1 - N/K) - if(N > 0.4*K, N, 0); C' = if({again}, N, 0) + 0*H"
    assert_allclose(last(text, 50), [4, 2.4 * (50 - ARRIVAL)])


def test_thresholds_are_one_only_where_their_values_agree():
    text = "species N = 1, C = 0; param H = 4; N' = N*(1 - N/10) - if(N > 4, N, 0); C' = if(N > H, 1, 0)"
    assert_allclose(sweep(model(text), {"H": [4, 5]}, [0, 50])["C"][:, -1], [0.6 * (50 - ARRIVAL), 0])


def test_many_patches_slide_at_once():
    ring = "species N[1..12] = [i/4 for i in 1..12]; param m = 0.1; -> N[i] @ N[i]*(1 - N[i]/10) for i in 1..12"
    ring += "; N[i] -> N[mod(i, 12) + 1] @ m*N[i] for i in 1..12"
    ring += "; catch: N[i] -> @ if(N[i] > 3 + i/6, N[i], 0) for i in 1..12"
    run, held = simulate(model(ring), [0, 30]), 3 + np.arange(1, 13) / 6
    assert_allclose(run.y[:, -1], held)
    assert_allclose(run["catch"][:, -1], held * (1 - held / 10) + 0.1 * (np.roll(held, 1) - held))


@BOTH
def test_two_thresholds_that_each_act_on_both_states(method):
    text = "var x = 0, y = 0, a = 0; let u = if(x > 1, 1, 0), v = if(y > 1, 1, 0)"
    text += "; x' = 1 - 3*u + v; y' = 1 - u - 2*v; a' = u"
    run = simulate(model(text), [0, 10, 11], method=method)
    assert_allclose([run["u"][-1], run["v"][-1], np.diff(run["a"])[-1]], [3 / 7, 2 / 7, 3 / 7])


def test_a_spiral_into_a_corner():
    text = (
        "var x = 1, y = 0.5; x' = -if(x > 0, 1, -1) + 2*if(y > 0, 1, -1); y' = -2*if(x > 0, 1, -1) - if(y > 0, 1, -1)"
    )
    assert_allclose(last(text, 10), 0, atol=1e-10)


def test_an_ambiguous_slide_is_refused():
    text = "species x = 0, y = 0, z = 0; x' = 1 - if(x > 1, 2, 0); y' = 1 - if(y > 2, 2, 0)"
    text += "; z' = if(x > 1 and y > 2, 1, 0)"
    with pytest.raises(dslpop.SimulationError, match=r"t = 2 .* `x` and `y`.* ambiguous"):
        last(text, 10)


def test_a_slide_ends_when_its_threshold_jumps():
    for text in ("if(N > if(t < 5, 4, 6), N, 0)", "if(N > H, N, 0); at 5: H = 6"):
        assert last(f"species N = 1; param H = 4; N' = 0*H + N*(1 - N/10) - {text}", 20)[0] == pytest.approx(6)


def test_a_slow_slide_and_an_event_on_its_threshold():
    assert last("species N = 1; N' = 1e-7*(1 - if(N > 1.000001, 3, 0))", 1000)[0] == pytest.approx(1.000001, rel=1e-14)
    assert simulate(model(HARVEST + "; param n = 0; when N > H: n = n + 1"), [0, 50])["n"][-1] == 1


@pytest.mark.parametrize("share", [0.5, 0.005, 1e-4, 1e-6, 1e-9])
@pytest.mark.parametrize("floor, condition", [(0, "h < 0"), (1, "h <= 1")])
def test_a_ball_never_falls_through_the_floor(share, floor, condition):
    ball = model(f"var h = 10, v = 0; param e = 1; h' = v; v' = -9.81; when {condition}: v = -e*v")
    with pytest.raises(dslpop.SimulationError, match="again and again") as failure:
        simulate(ball.with_values(e=share), [0, 50])
    assert failure.value.time == pytest.approx(math.sqrt(2 * (10 - floor) / 9.81) * (1 + share) / (1 - share), rel=1e-5)


def test_a_condition_that_holds_from_the_start_gets_a_notice():
    (notice,) = simulate(model("species x = 1e-7; x' = x*(1 - x); when x < 1e-6: x = 0")).notices
    assert "line 3 holds from the start" in notice
    assert not simulate(model("var x = 1; param on = 1; x' = on; when x < 2: on = 1")).notices  # it would do nothing


@pytest.mark.parametrize("test", ["{} >= max(a, b)", "{} == max(a, b)", "not 2*{} < 2*max(a, b)"])
def test_a_threshold_at_the_corner_of_a_maximum(test):
    rates = f"a' = a*(0.3 - if({test.format('a')}, 1, 0)); b' = b*(0.6 - if({test.format('b')}, 1, 0))"
    assert_allclose(last(f"species a = 1, b = 2; {rates}", 20), math.sqrt(2) / math.e, rtol=1e-7)


@pytest.mark.parametrize(
    "text, end, wanted",
    [
        ("species W = 0; W' = t - if(W > 0, 1, 0)", 3, 2),
        ("species N = 1; N' = 0.5 - if(N == 0, 0, 1)", 4, 0),
        ("var v = 1; v' = 0.5 - v/abs(v)", 4, 0),
    ],
)
def test_slides_at_zero(text, end, wanted):
    assert last(text, end, max_steps=20_000)[0] == pytest.approx(wanted, abs=1e-9)


def test_an_event_reads_the_flow_that_is_taken():
    text = "species N = 1; param k = 0; let c = if(N > 4, 0.9*N, 0); N' = N*(1 - N/10) - c; at 5: k = 2*c"
    assert simulate(model(text), [0, 10])["k"][-1] == pytest.approx(4.8)


def test_a_delay_of_what_slides_is_refused():
    text = "species N = 1, C = 0; let c = if(N > 4, 0.9*N, 0); N' = N*(1 - N/10) - c; C' = delay(c, 2)"
    with pytest.raises(dslpop.SimulationError, match="threshold that a delay reads"):
        last(text, 10)
