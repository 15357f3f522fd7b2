import numpy as np
import pytest
from scipy.optimize import brentq

from analysed import analysed, shipped

RIVALS = "x' = x*(1 - x - 2*y);y' = y*(1 - y - 2*x)"


@pytest.mark.parametrize(
    ("spec", "outcome", "time"),
    [
        ("species x = 0.5;x' = x^2", "blow-up", 2),
        ("species x = 1;x' = 1", "unbounded", None),
        ("species x = 0.999;x' = x*(x - 1)*(3 - x)", "extinction", None),
        ("species x = 1;x' = 1e-9*x*(1 - x/1e9)", "equilibrium", None),
        # u = 4 - x follows u' = u^2/4, from 0.01 to 4.
        ("species x = 3.99;x' = 2*x*(1 - x/8) - 4", "extinction", 399),
        ("species x = 5;x' = 2*x*(1 - x/8) - 4", "equilibrium", None),
    ],
)
def test_one_population(spec, outcome, time):
    fate = analysed(spec).fate
    assert (fate.outcome, fate.time) == (outcome, time and pytest.approx(time, rel=1e-4))


def test_the_threshold_between_two_attractors():
    report = shipped("deer_harvest")
    (threshold,) = report.thresholds
    assert threshold.value == pytest.approx(1.856, abs=1e-3)
    assert len(report.attractors) == 2 and {threshold.below, threshold.above} == set(report.attractors)


def test_equal_rivals_are_divided_by_the_diagonal():
    report = analysed("species x = 0.5, y = 0.49;" + RIVALS)
    (separatrix,) = report.separatrices
    x, y = np.array(separatrix.points).T
    np.testing.assert_allclose(x, y, rtol=1e-3)
    assert x.min() < 0.1 and x.max() > 1
    assert report.equilibria[report.fate.index].state == {"x": 1, "y": 0}


def test_a_start_on_the_separatrix_is_said_to_be_fragile():
    report = analysed("species x = 1, y = 1;" + RIVALS)
    assert report.equilibria[report.fate.index].kind == "saddle"
    assert "unstable" in report.fate.description and "x - y = 0" in report.fate.reason and len(report.attractors) == 3


def test_a_saddle_reached_along_an_axis_is_listed_but_divides_nothing():
    report = analysed("species x = 0, y = 1;x' = x*(2 - x - y);y' = y*(x - 1)")
    assert report.fate.outcome == "extinction"
    assert len(report.attractors) == 2 and "depends on the start" not in report.verdict


def test_a_slow_state_is_not_at_rest():
    fate = analysed("species x = 1, y = 1;x' = 1 - x;y' = 1e-10*y*(5 - y)").fate
    assert fate.outcome in ("none", "equilibrium")


def test_the_final_size_of_an_epidemic():
    fate = analysed("species S = 9, I = 1, R = 0;S -> I @ 0.3*S*I;I -> R @ I").fate
    spared = brentq(lambda s: s - 9 * np.exp(-0.3 * (10 - s)), 0, 3)
    assert (fate.outcome, fate.state["S"]) == ("rest", pytest.approx(spared))


def test_without_a_start_the_fate_is_named_as_skipped():
    report = analysed("species x;x' = 1 - x")
    assert report.fate is None and "fate" in report.skipped[0]
