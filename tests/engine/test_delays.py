"""Fixed delays, against series solutions, the method of steps and Lambert's function."""

import math
from fractions import Fraction

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.special import lambertw

import dslpop

from simulated import model

LINEAR = "var x = 1; param T = 1; let before = delay(x, T); x' = -before"
HUTCHINSON = "species N = 5; param T = 2; N' = N*(1 - delay(N, T)/10)"


def linear(t, tau):
    """x' = -x(t - tau), with x = 1 up to the start. Later terms are below rounding."""
    t, tau = Fraction(t), Fraction(tau)
    return float(sum((-max(t - (k - 1) * tau, 0)) ** k / math.factorial(k) for k in range(60)))


def by_steps(rates, initial, delays, times, stride):
    """The method of steps. All delays are multiples of `stride`."""
    pieces, y = [], initial

    def past(t):
        return np.array(initial, float) if t <= 1e-12 else pieces[min(int(t / stride), len(pieces) - 1)](t)

    def now(t, y):
        return rates(y, *(past(t - delay) for delay in delays))

    for start in np.arange(0, times[-1], stride):
        piece = solve_ivp(now, (start, start + stride), y, "DOP853", dense_output=True, rtol=1e-11, atol=1e-13)
        pieces.append(piece.sol)
        y = piece.y[:, -1]
    return np.array([past(t) for t in times]).T


@pytest.mark.parametrize("method", ["auto", "stiff", "DOP853"])
def test_a_linear_equation_and_its_delayed_output(method):
    times = np.linspace(0, 6, 17)
    run = dslpop.simulate(model(LINEAR), times, method=method)
    assert run["x"] == pytest.approx([linear(t, 1) for t in times], abs=1e-6)
    assert run["before"] == pytest.approx([linear(t - 1, 1) for t in times], abs=1e-6)


@pytest.mark.parametrize("method", ["auto", "stiff"])
@pytest.mark.parametrize("tau", [0, 1e-9, 1e-3, 0.05])
def test_a_delay_shorter_than_a_step(tau, method):
    run = dslpop.simulate(model(LINEAR).with_values(T=tau), [0, 3], method=method, max_steps=2500)
    assert run["x"][-1] == pytest.approx(linear(3, tau), rel=1e-6)


def test_a_long_oscillation():
    times = np.linspace(0, 80, 41)
    expected = by_steps(lambda n, past: n * (1 - past / 10), [5], [2], times, 2)
    assert dslpop.simulate(model(HUTCHINSON), times, rtol=1e-10).y == pytest.approx(expected, rel=1e-6)


def test_several_delays_and_one_inside_another():
    text = "species x = 1, y = 0.5; x' = x*(1 - delay(x, 0.5) - y); y' = delay(x*delay(y, 0.25), 0.5) - 0.4*y"

    def rates(now, half, more):
        return now[0] * (1 - half[0] - now[1]), half[0] * more[1] - 0.4 * now[1]

    times = np.linspace(0, 10, 11)
    expected = by_steps(rates, [1, 0.5], [0.5, 0.75], times, 0.25)
    assert dslpop.simulate(model(text), times).y == pytest.approx(expected, rel=1e-6)


def test_time_runs_back_before_the_start():
    run = dslpop.simulate(model("var x = 3, y = 0; x' = 1; y' = delay(t*x, 2)"), [10, 12])
    assert run["y"][-1] == pytest.approx(3 * (10**2 - 8**2) / 2)


def test_a_jump_comes_back_after_the_delay():
    times = np.linspace(0, 4, 11)
    expected = [linear(t, 1) + (t >= 0.5) * linear(t - 1.5, 1) for t in times]
    assert dslpop.simulate(model(LINEAR + "; at 0.5: x = x + 1"), times)["x"] == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("method", ["auto", "stiff", "DOP853"])
@pytest.mark.parametrize("end, x, n", [(3, 1, 1), (5, 0, 2), (10.5, 2.5, 3)])
def test_an_event_on_a_delayed_state_that_it_makes_jump(end, x, n, method):
    text = "var x = 1, n = 0; x' = 1; n' = 0; when delay(x, 1) > 2: x = 0, n = n + 1"
    end += 1e-9 * (n == 2)  # just past the second firing; the first end is exactly where the jump comes back
    assert dslpop.simulate(model(text), [0, end], method=method).y[:, -1] == pytest.approx([x, n], abs=1e-6)


@pytest.mark.parametrize("rate, outcome", [("x*(1 - delay(x, 3))", "equilibrium"), ("delay(x, 1) - x", "rest")])
def test_the_fate_of_a_start_at_rest(rate, outcome):
    assert dslpop.analyze(model(f"species x = 1; x' = {rate}")).fate.outcome == outcome


def test_a_delay_that_is_only_output_leaves_the_analysis_as_it_is():
    report = dslpop.analyze(model("species x = 0.5; x' = x*(1 - x); let before = delay(x, 1)"))
    assert report.equilibria[report.fate.index].eigenvalues == (-1,)


def test_a_chain_approaches_the_fixed_delay():
    chain, times = model("var x = 1; param n = 1; x' = -delayed_chain(x, 1, n)"), np.linspace(0, 5, 21)
    fixed = dslpop.simulate(model(LINEAR), times)["x"]
    gaps = [np.abs(dslpop.simulate(chain.with_values(n=n), times)["x"] - fixed).max() for n in (10, 20, 40)]
    # The kernel's variance is 1/n.
    assert np.divide(gaps[:-1], gaps[1:]) == pytest.approx(2, rel=0.15)


def test_a_sweep_over_the_delay():
    delays = [0, 0.01, 0.3, 1, 2.5, 9]
    runs = dslpop.sweep(model(LINEAR), {"T": [-1, *delays]}, [0, 2, 5])
    assert list(runs.status) == ["invalid"] + ["ok"] * len(delays)
    assert runs["x"][1:] == pytest.approx(np.array([[linear(t, tau) for t in (0, 2, 5)] for tau in delays]), abs=1e-6)


@pytest.mark.parametrize(
    "text, code",
    [
        ("x' = -delay(x, -1)", "E404"),
        ("param T = -1; x' = -delay(x, T)", "E404"),
        ("x' = -delay(x)", "E204"),
    ],
)
def test_a_wrong_delay(text, code):
    with pytest.raises(dslpop.SpecError, match=code):
        model("var x = 1; " + text)


@pytest.mark.parametrize("tau, stability", [(0.2, "stable"), (1.57, "stable"), (1.572, "unstable"), (30, "unstable")])
def test_the_rightmost_root_is_lamberts(tau, stability):
    (point,) = dslpop.analyze(model(LINEAR.replace("x = 1", "x")).with_values(T=tau)).equilibria
    assert (point.stability, point.basis) == (stability, "characteristic roots")
    assert point.eigenvalues[0] == pytest.approx(lambertw(-tau) / tau, abs=1e-9)


def test_every_unstable_root_is_listed():
    (point,) = dslpop.analyze(model("var x; x' = -delay(x, 30)")).equilibria
    expected = [z for k in range(-20, 20) if (z := lambertw(-30, k) / 30).real > 0]
    assert sorted(z.imag for z in point.eigenvalues if z.real > 0) == pytest.approx([z.imag for z in expected])


def test_an_invader_that_matures_late():
    empty = dslpop.analyze(model("species A; A' = 3*delay(A, 2) - A - A^2")).equilibria[0]
    assert empty.invaders[0].growth_rate == pytest.approx(lambertw(6 * math.exp(2)).real / 2 - 1)


@pytest.mark.parametrize("form", ["pop", "json"])
def test_round_trip(form):
    again = dslpop.loads(dslpop.dumps(model(LINEAR).with_values(T=0.5), form))
    assert dslpop.simulate(again, [0, 3])["x"][-1] == pytest.approx(linear(3, 0.5), abs=1e-7)
