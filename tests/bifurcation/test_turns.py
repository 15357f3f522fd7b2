"""Diagrams in discrete time and under seasons, against closed forms."""

from math import exp, log, sqrt

import pytest
from scipy.optimize import brentq

import dslpop


def diagram(spec, name, span, **options):
    model = dslpop.loads(spec.replace(";", "\n")) if "=" in spec else dslpop.load(spec)
    return dslpop.bifurcate(model, name, span, **options)


def listed(found):
    return [(point.type, pytest.approx(point.value, rel=1e-6)) for point in found.points]


@pytest.mark.slow
def test_a_pitchfork_and_the_doublings_of_both_twins():
    found = diagram("var x = 0.1; param r = 1; x[t+1] = r*x - x^3", "r", (0.2, 2.26))
    assert listed(found) == [("pitchfork", 1), *[("period_doubling", 2)] * 2, *[("period_doubling", sqrt(5))] * 2]
    assert found.intervals[2].attractors == ("a stable cycle (period 2)",) * 2


def test_a_fold_with_an_allee_effect():
    found = diagram("species N = 2; param r = 3; N[t+1] = r*N^2/(1 + N^2)", "r", (1, 4))
    assert listed(found) == [("fold", 2)]
    assert [i.attractors for i in found.intervals] == [("extinction",), ("extinction", "persistence")]


@pytest.mark.slow
def test_a_bubble_is_one_branch():
    # With immigration b, the multiplier is (1 - N)*(1 - b/N) at r = N + ln(1 - b/N).
    found = diagram("species N = 1; param r = 2; N[t+1] = N*exp(r - N) + 2.3", "r", (1, 8))
    n = brentq(lambda n: (1 - n) * (1 - 2.3 / n) + 1, 2.31, 9)
    assert listed(found)[0] == ("period_doubling", n + log(1 - 2.3 / n))
    assert [branch.periods[0] for branch in found.branches if branch.periods].count(2) == 1


@pytest.mark.slow
def test_a_closed_branch_counts_once():
    found = diagram("species N = 0.3; param r = 2; N[t+1] = r*N*(1 - N[t-1])", "r", (2.17, 2.203))
    assert [(point.type, point.period) for point in found.points] == [("cycle_fold", 7)] * 2
    assert found.intervals[1].attractors.count("a stable cycle (period 7)") == 1


def test_aggregation_stabilises_below_one():
    assert listed(diagram("nicholson_bailey_aggregated", "k", None, cycles=False)) == [("torus", 1)]


def test_a_matrix_has_a_line_of_equilibria_at_its_threshold():
    found = diagram("stage_matrix", "s3", None)
    assert listed(found) == [("transcritical", 0.76)] and len(found.branches) == 1
    assert [i.attractors for i in found.intervals] == [("extinction",), ("unbounded growth",)]


def test_the_largest_quota():
    found = diagram("species N = 1; param h = 0.1; N' = N*(1 - N); every 1: N = N - h", "h", (0.05, 0.4))
    assert listed(found) == [("cycle_fold", (exp(0.5) - 1) / (exp(0.5) + 1))]
    assert found.intervals[-1].attractors == ("extinction",)


@pytest.mark.slow
def test_the_longest_interval_between_vaccinations():
    spec = "species S = 0.05, I = 0.001; param T = 1; S' = 0.02*(1 - S) - 1800*S*I; I' = 1800*S*I - 100.02*I"
    found = diagram(spec + "; every T: S = S/2", "T", (1, 2))

    def mean(T):
        return 1 - 0.5 * (exp(0.02 * T) - 1) / (0.02 * T * (exp(0.02 * T) - 0.5))

    assert listed(found) == [("cycle_branch", brentq(lambda T: 1800 * mean(T) - 100.02, 1, 2))]


def test_after_an_event():
    found = diagram("species N = 1; param r = 1, h = 0; N' = r*N*(1 - N) - h*N; at 5: h = 0.4", "r", (0.1, 1))
    assert listed(found) == [("transcritical", 0.4)]


@pytest.mark.parametrize(
    ("rest", "said"),
    [("N' = N*(T + t - N)", "not periodically"), ("N' = N*(2 + sin(t) - N); every T: N = N/2", "common")],
)
def test_without_a_period(rest, said):
    with pytest.raises(dslpop.DslpopError, match=said):
        diagram(f"species N = 1; param T = 1; {rest}", "T", (1, 2))


@pytest.mark.slow
def test_chaos_beside_stable_extinction_lasts_until_its_crisis():
    found = diagram("species N = 2; param r = 4; N[t+1] = N^2*exp(r*(1 - N/10))/(8 + N)", "r", (0.5, 6))
    # There the second image of the maximum falls below the threshold.
    assert found.intervals[-1].attractors == ("extinction",)
    assert found.intervals[-1].low == pytest.approx(4.608, abs=0.012)
