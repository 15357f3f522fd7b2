from math import exp, pi, sqrt

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from analysed import analysed, loaded, shipped

RINGS = "var x = 1, y = 0;let s = x^2 + y^2;x' = x*({0}) - y;y' = y*({0}) + x"
XYZ = "species x = 0.2, y = 0.3, z = 0.5;"


def test_nested_rings_with_their_radii_and_multipliers():
    report = analysed(RINGS.format("-0.2 + s - s^2"))
    squares = (1 - sqrt(0.2)) / 2, (1 + sqrt(0.2)) / 2
    assert [cycle.stability for cycle in report.cycles] == ["unstable", "stable"]
    for cycle, s in zip(report.cycles, squares, strict=True):
        assert (cycle.period, cycle.min["x"], cycle.max["y"]) == pytest.approx((2 * pi, -sqrt(s), sqrt(s)), rel=1e-5)
        assert np.prod(cycle.multipliers) == pytest.approx(exp(4 * pi * s * (1 - 2 * s)), rel=1e-4)
    assert not report.cycles_complete and "not proved absent" in report.cycles_method


@pytest.mark.parametrize(("mu", "expected"), [(-0.2499, ["unstable", "stable"]), (-0.25, ["undecided"]), (-0.2501, [])])
@pytest.mark.slow
def test_two_rings_meet_and_vanish(mu, expected):
    assert [cycle.stability for cycle in analysed(RINGS.format(f"{mu} + s - s^2")).cycles] == expected


@pytest.mark.parametrize(("mu", "period"), [(0.01, 2 * pi * (1 + 0.01**2 / 16)), (100, 162.83707)])
def test_van_der_pol_from_nearly_linear_to_stiff(mu, period):
    report = analysed(f"var x = 1, y = 0;x' = y;y' = {mu}*(1 - x^2)*y - x")
    (cycle,) = report.cycles
    assert (cycle.period, cycle.stability) == (pytest.approx(period, rel=1e-6), "stable")
    assert report.fate.outcome == "cycle"


def test_a_doubled_cycle_closes_after_its_period_and_not_after_half():
    spec = "var x = 1, y = 1, z = 1;x' = -y - z;y' = x + 0.2*y;z' = 0.2 + z*(x - 3.5)"
    (cycle,) = analysed(spec).cycles
    start, times = np.array(list(cycle.state.values())), [cycle.period / 2, cycle.period]
    half, whole = solve_ivp(loaded(spec).rhs, (0, times[1]), start, t_eval=times, rtol=1e-10, atol=1e-12).y.T
    assert np.abs(whole - start).max() < 1e-5 and np.abs(half - start).max() > 0.1


@pytest.mark.parametrize(("start", "death", "stability"), [(0.5, 0.5, "stable"), (0, 0.01, "unstable")])
def test_a_cycle_on_a_face(start, death, stability):
    report = analysed(
        f"species x = 1, y = 1, z = {start};x' = x*(1 - x/4 - y/(1 + x));"
        f"y' = y*(0.5*x/(1 + x) - 0.2 - 0.1*z);z' = z*(0.1*y - {death})"
    )
    assert report.fate.outcome == "cycle"
    cycle = report.cycles[report.fate.index]
    assert (cycle.period, cycle.max["z"], cycle.stability) == (pytest.approx(30.359061677), 0, stability)


@pytest.mark.parametrize(
    "spec, outcome",
    [
        ("var x = 1, y = 1, z = 1;x' = -y - z;y' = x + 0.2*y;z' = 0.2 + z*(x - 5.7)", "chaos"),
        (
            XYZ + "x' = x*(1 - x - 0.8*y - 1.3*z);y' = y*(1 - y - 0.8*z - 1.3*x);z' = z*(1 - z - 0.8*x - 1.3*y)",
            "heteroclinic",
        ),
    ],
    ids=["chaos", "heteroclinic"],
)
@pytest.mark.slow
def test_what_never_repeats_has_no_cycle(spec, outcome):
    report = analysed(spec)
    assert (report.cycles, report.fate.outcome, report.cycles_complete) == ((), outcome, False)


def test_a_center_is_no_cycle():
    report = shipped("lotka_volterra")
    assert (report.cycles, report.fate.outcome) == ((), "closed orbit")


def test_a_criterion_proves_absence():
    report = shipped("logistic_prey")
    assert report.cycles_complete and "Dulac" in report.cycles_method
