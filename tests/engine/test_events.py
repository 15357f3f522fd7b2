"""Events, against closed forms and SciPy's root finding."""

import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import dslpop

from simulated import model

PULSED = "species N = 1; param p = 1, keep = 0.5; N' = N; every p: N = keep*N"
BALL = "var h = 5, v = 0; param e = 0.5; h' = v; v' = -10; when h < 0: v = -e*v"


def counted(events, times):
    return dslpop.simulate(model(f"var n = 0; n' = 0; {events}"), times)["n"].tolist()


@pytest.mark.parametrize("method", ["auto", "stiff", "DOP853"])
def test_output_shows_the_value_after_each_pulse(method):
    run = dslpop.simulate(model(PULSED).with_values(p=0.1), np.linspace(0, 0.7, 8), method=method)
    assert run["N"] == pytest.approx((math.exp(0.1) / 2) ** np.arange(8), rel=1e-7)


@pytest.mark.parametrize(
    "events, times, expected",
    [
        ("every 2: n = n + 1", [5, 6.9, 7, 9], [0, 0, 1, 2]),
        ("every 1 from 0.75 until 2.75: n = n + 1", [0, 0.75, 2, 9], [0, 1, 2, 3]),
        ("every 1 from -10.5: n = n + 1", [-2, -1.5, 1], [0, 1, 3]),
        ("every 0.1 from -0.3: n = n + 1", [-0.3, 0, 0.1], [1, 4, 5]),
        ("every 0.1 from -0.3 until 0: n = n + 1", [-1, 1], [0, 4]),
        ("every 1 until 2: n = n + 1", [0, 9], [0, 2]),
        ("at 0: n = 1; at 3: n = 2; at -1: n = 7; at 4: n = 8", [0, 1, 3], [1, 1, 2]),
        ("at 1: n = n + 1; every 1: n = 10*n", [0, 1], [0, 10]),
        ("every 0.1 from 0.1: n = n + 1; at 0.3: n = 10*n", [0, 0.35], [0, 30]),
        ("when t >= 1: n = n + 1; at 1: n = 10*n", [0, 1, 2], [0, 10, 10]),
        ("when t >= 2: n = 1", [0, 2], [0, 1]),
        ("when n < 1: n = 5", [0, 1], [0, 0]),
        ("when n > 1: n = -n; at 1: n = 2", [0, 1], [0, -2]),
        ("when n > 1: n = -n; at 0: n = 2", [0, 1], [-2, -2]),
        ("when sin(t) > 0.99: n = n + 1", [0, 20 * math.pi], [0, 10]),
        ("at i: n = n + i for i in 1..3", [0, 2, 4], [0, 3, 6]),
    ],
)
def test_when_events_fire(events, times, expected):
    assert counted(events, times) == expected


def test_assignments_are_simultaneous():
    run = dslpop.simulate(model("var x = 1, y = 2; x' = 0; y' = 0; at 1: x = y, y = x"), [0, 2])
    assert run.y[:, -1].tolist() == [2, 1]


def test_a_let_follows_a_changed_parameter_and_a_parameter_does_not():
    text = "var x = 0, y = 0; param a = 1, b = 2*a; let c = 2*a; x' = b; y' = c; at 1: a = 5"
    run = dslpop.simulate(model(text), [0, 2])
    assert [run[name][-1] for name in "xyabc"] == pytest.approx([4, 12, 5, 2, 10])


def test_a_threshold_harvest_agrees_with_scipy():
    def rates(t, u):
        return u[0] * (1 - u[1]), u[1] * (0.5 * u[0] - 0.3)

    def crowded(t, u):
        return u[1] - 1.2

    crowded.terminal, crowded.direction = True, 1
    t, y, harvests = 0, [1, 0.5], -1
    while t < 20:
        piece = solve_ivp(rates, (t, 20), y, "DOP853", events=crowded, rtol=1e-12, atol=1e-14)
        t, y, harvests = piece.t[-1], piece.y[:, -1] * [1, 0.75], harvests + 1
    text = "species x = 1, y = 0.5; x' = x*(1 - y); y' = y*(0.5*x - 0.3); when y > 1.2: y = 0.75*y"
    assert harvests > 2
    assert dslpop.simulate(model(text), [0, 20], rtol=1e-10).y[:, -1] == pytest.approx(piece.y[:, -1], rel=1e-6)


def test_a_species_is_not_taken_below_zero_and_can_be_put_back():
    run = dslpop.simulate(model("species N = 1; N' = N; at 1: N = N - 9; at 2: N = 1"), [0, 1.5, 3])
    assert run["N"] == pytest.approx([1, 0, math.e])
    assert "zero at t = 1" in run.notices[0]


def test_a_pulse_on_a_species_too_rare_for_a_double():
    run = dslpop.simulate(model("species N = 1; param r = -100; N' = r*N; at 10: N = N/2, r = 100"), [0, 20])
    assert run["N"][-1] == pytest.approx(0.5, rel=1e-5)


def test_a_sweep_over_the_period():
    periods = np.array([0.3, 0.5, 1, 1.7, 4])
    runs = dslpop.sweep(model(PULSED), {"p": [0, *periods]}, [0, 3.1])
    assert list(runs.status) == ["invalid"] + ["ok"] * 5
    assert runs["N"][1:, -1] == pytest.approx(math.exp(3.1) / 2 ** (3.1 // periods), rel=1e-7)


def test_a_ball_that_comes_to_rest_is_an_error_with_the_time():
    with pytest.raises(dslpop.SimulationError, match="line 5") as caught:
        dslpop.simulate(model(BALL), [0, 1.5, 10])
    assert (caught.value.reason, caught.value.time) == ("endless events", pytest.approx(3, abs=1e-5))
    assert caught.value.run["h"] == pytest.approx([5, 1.25])


def test_events_that_set_each_other_off():
    with pytest.raises(dslpop.SimulationError) as caught:
        dslpop.simulate(model("var x = 0; x' = 1; when x > 1: x = -5; when x < -1: x = 5"), [0, 10])
    assert (caught.value.reason, caught.value.time) == ("endless events", pytest.approx(1))


def test_an_endless_member_spoils_no_other():
    runs = dslpop.sweep(model(BALL), {"e": [1, 0.5, 1]}, [0, 4])
    assert list(runs.status) == ["ok", "endless events", "ok"]
    assert runs["h"][[0, 2], -1] == pytest.approx(5)


@pytest.mark.parametrize("times", ["1e-9", "1e-20 from -1 until 1e-18"])
def test_too_many_firings_are_refused(times):
    with pytest.raises(dslpop.SpecError, match="1,000,000 times"):
        counted(f"every {times}: n = 1", [0, 1])


def test_an_undefined_assignment():
    with pytest.raises(dslpop.SimulationError, match="at t = 1 an event gives `n`"):
        counted("at 1: n = 1/n", [0, 2])


@pytest.mark.parametrize(
    "event, code",
    [
        ("every 0: x = 1", "E404"),
        ("at x: x = 1", "E205"),
        ("when x == 2: x = 1", "E205"),
        ("when x: x = 1", "E205"),
        ("at 1: x = 1, x = 2", "E202"),
        ("at 1: z = 1", "E201"),
        ("let y = 2*x; at 1: y = 1", "E205"),
        ("param p = 1; every p: p = 2", "E205"),
    ],
)
def test_a_wrong_event(event, code):
    with pytest.raises(dslpop.SpecError, match=code):
        model("var x = 1; x' = 1; " + event)


def test_the_analysis_does_not_ignore_events():
    report = dslpop.analyze(model(PULSED))
    assert (report.period, report.fate.outcome) == (1, "unbounded")
    assert report.equilibria[0].eigenvalues == pytest.approx([2.718281828 / 2])


@pytest.mark.parametrize("form", ["pop", "json"])
def test_round_trip(form):
    first = model("var n = 0; n' = 0; every 1 from 0.5 until 2: n = n + 1; when n > 1: n = 10*n; at 3: n = n + 3")
    assert dslpop.simulate(dslpop.loads(dslpop.dumps(first, form)), [0, 1, 2, 4])["n"].tolist() == [0, 1, 20, 23]
