"""Discrete time and seasons, against closed forms and SciPy."""

from math import exp, log, sqrt

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import dslpop
from dslpop.sensitivity.study import sensitivity


def model(spec, **values):
    return (dslpop.loads(spec.replace(";", "\n")) if "=" in spec else dslpop.load(spec)).with_values(values)


def analysed(spec, **values):
    return dslpop.analyze(model(spec, **values))


@pytest.mark.parametrize(
    ("name", "state", "size"),
    [
        ("logistic_map", [1 - 1 / 2.8], 0.8),
        ("ricker", [10], 0.8),
        ("beverton_holt", [10], 0.5),
        ("nicholson_bailey", [2 * log(2) / 0.068, log(2) / 0.068], sqrt(2 * log(2))),
        ("nicholson_bailey_aggregated", [3 / 0.068, 1.5 / 0.068], sqrt(0.75)),
    ],
)
def test_the_shipped_maps(name, state, size):
    zero, inner = analysed(name).equilibria
    assert zero.stability == "unstable" and inner.stability == ("stable" if size < 1 else "unstable")
    assert [*inner.state.values()] == pytest.approx(state) and abs(inner.eigenvalues[0]) == pytest.approx(size)


def test_the_stage_matrix():
    matrix = np.array([[0, 0, 4], [0.2, 0.5, 0], [0, 0.15, 0.85]])
    (rates, right), found = np.linalg.eig(matrix), analysed("stage_matrix").projection
    k = rates.real.argmax()
    w, v = right[:, k].real, np.linalg.inv(right)[k].real
    assert found.growth_rate == pytest.approx(rates[k].real)
    assert [*found.stable_structure.values()] == pytest.approx(w / w.sum())
    assert [*found.reproductive_value.values()] == pytest.approx(v / v[0])
    assert found.sensitivities["g2"] == pytest.approx(v[2] * w[1])
    assert sum(found.elasticities.values()) == pytest.approx(1)


def test_an_imprimitive_matrix_cycles():
    report = analysed("species a = 1, b = 0, c = 0; a[t+1] = 6*c; b[t+1] = a/2; c[t+1] = b/3")
    assert (report.projection.growth_rate, report.projection.damping_ratio) == pytest.approx((1, 1))
    assert report.cycles[report.fate.index].period == 3


def test_henons_exponents_sum_to_the_logarithm_of_its_determinant():
    fate = analysed("var x = 0.1, y = 0.1; x[t+1] = 1 - 1.4*x^2 + y; y[t+1] = 0.3*x").fate
    assert fate.outcome == "chaos" and fate.lyapunov[0] == pytest.approx(0.419, abs=0.01)
    assert sum(fate.lyapunov) == pytest.approx(log(0.3))


@pytest.mark.parametrize("spec", ["species x = 0.3; x[t+1] = 2*min(x, 1 - x)", "nicholson_bailey"])
def test_rounding_and_underflow_are_no_extinction(spec):
    assert analysed(spec).fate.outcome == "none"


def test_an_overshoot_ends_the_population():
    x, steps = 0.3, 0
    while x > 0:
        x, steps = 4.5 * x * (1 - x), steps + 1
    fate = analysed("species x = 0.3; x[t+1] = 4.5*x*(1 - x)").fate
    assert (fate.outcome, fate.time) == ("extinction", steps)


def test_a_pulsed_harvest():
    (cycle,) = analysed("pulsed_harvest").cycles
    after = 10 * (0.6 * exp(0.8) - 1) / (exp(0.8) - 1)
    assert (cycle.min["N"], cycle.max["N"]) == pytest.approx((after, after / 0.6))
    assert cycle.multipliers[0] == pytest.approx(1 / (0.6 * exp(0.8)), rel=1e-4)


def test_two_year_epidemics_return_in_scipy():
    report = analysed("seasonal_epidemic")
    cycle = report.cycles[report.fate.index]

    def rates(t, y):
        new = 476 * (1 + 0.08 * np.cos(2 * np.pi * t)) * y[0] * y[1]
        return 0.02 * (1 - y[0]) - new, new - 28.02 * y[1]

    start = [cycle.state["S"], cycle.state["I"]]
    one, two = solve_ivp(rates, (0, 2), start, "DOP853", [1, 2], rtol=1e-11, atol=1e-15).y.T
    assert cycle.period == 2 and two == pytest.approx(start) and one != pytest.approx(start, rel=0.01)


def test_a_multiplier_that_overflows_loses_no_equilibrium():
    (free,) = analysed("species N = 0; N' = N*(2000 + sin(2*pi*t) - N)").equilibria
    assert free.stability == "unstable" and free.invaders[0].growth_rate == pytest.approx(2000, rel=1e-5)


def test_a_fast_invader_feels_no_crowding_in_its_multiplier():
    (zero,) = analysed("species N = 1; N' = 60*N*(1 - N); every 1: N = N/2").equilibria
    assert zero.invaders[0].growth_rate == pytest.approx(60 - log(2), rel=1e-5)


@pytest.mark.parametrize(
    ("forcing", "period"), [("sin(t/2)", 4 * np.pi), ("sin(pi*t)^2", 1), ("sin(pi*t) + cos(2*pi*t/3)", 6)]
)
def test_the_period(forcing, period):
    assert analysed(f"species N = 1; N' = N*(3 + {forcing} - N)").period == pytest.approx(period)


@pytest.mark.parametrize("forcing", ["sin(t) + sin(pi*t)", "t/100 + sin(t)"])
def test_no_period(forcing):
    report = analysed(f"species N = 1; N' = N*(3 + {forcing} - N)")
    assert report.period is None and not report.cycles and "not looked for" in report.method


def test_sensitivities_of_a_map():
    slopes = sensitivity(model("beverton_holt"), "N").sensitivities
    assert (slopes["R"], slopes["M"], slopes["N"]) == pytest.approx((10, 1, 0))
    assert sensitivity(model("species N = 1; param R = 2; N[t+1] = R*N"), "N", at=5).sensitivities[
        "R"
    ] == pytest.approx(80)
    found = sensitivity(
        model("species N = 1; param a = 1 in 1..2, b = 1 in 1..3; N[t+1] = N/2 + a + b"), "N", sobol=True
    )
    assert [*found.total.values()] == pytest.approx([0.2, 0.8], abs=0.02)
    with pytest.raises(dslpop.DslpopError, match="as in chaos"):
        sensitivity(model("logistic_map", r=3.9), "x", at=200)


@pytest.mark.slow
def test_starts_beyond_a_share_make_no_extinction():
    report = analysed("species p = 0.1; p[t+1] = p/(1 - 0.2*(1 - p)^2)")
    assert report.attractors == ("persistence at p = 1",)


def test_the_threshold_of_a_quota():
    low, high = sorted(
        analysed("species N = 9; N' = N*(1 - N/10); every 1: N = N - 2").cycles, key=lambda c: c.min["N"]
    )
    k = (exp(1) - 1) / 10
    assert [low.min["N"], high.min["N"]] == pytest.approx(sorted(np.roots([k, 1 + 2 * k - exp(1), 2])))
    assert (low.stability, high.stability) == ("unstable", "stable")


def test_a_missing_year_class_is_one_cycle():
    (cycle,) = analysed("species J = 1, A = 1; J[t+1] = 3*A/(1 + J + A); A[t+1] = J/2").cycles
    assert (cycle.period, cycle.stability, cycle.min) == (2, "stable", {"J": 0, "A": 0})
    assert cycle.max == pytest.approx({"J": 1, "A": 0.5})


@pytest.mark.slow
def test_chaos_that_passes_close_to_zero_does_not_rest_there():
    assert analysed("species N = 0.3; N[t+1] = N*exp(5.2*(1 - N))").fate.outcome == "chaos"


@pytest.mark.slow
def test_a_tiny_multiplier_beside_a_huge_one_obeys_liouville():
    model = dslpop.loads("""species S = 0.06, E = 0.001, I = 0.001
        let new = 1250*(1 + 0.1*cos(2*pi*t))*S*I
        S' = 0.02 - new - 0.02*S
        E' = new - 45.62*E
        I' = 45.6*E - 73.02*I""")
    (free,) = dslpop.analyze(model).equilibria
    assert np.log(np.abs(free.eigenvalues)).sum() == pytest.approx(-0.02 - 45.62 - 73.02, abs=0.01)


@pytest.mark.parametrize("loss", ["2*x*dose/(1 + dose)", "x*(1 + t)/(1 + t)"])
def test_a_divisor_may_hold_a_time_that_the_rates_have_lost(loss):
    report = dslpop.analyze(dslpop.loads(f"species x = 1\nlet dose = if(t > 5, 1, 0)\nx' = 3 - {loss}"))
    assert [(point.state["x"], point.stability) for point in report.equilibria] == [(3, "stable")]
