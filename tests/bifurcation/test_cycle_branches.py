"""Branches of cycles and the summaries of intervals, against closed forms, published values and `analyze`."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import dslpop
from dslpop.analysis.long_run import floquet, shooting
from dslpop.bifurcation.cycles import starts
from dslpop.bifurcation.cycles.following import Follower
from dslpop.bifurcation.family import Axis, Family
from dslpop.numerics.budget import Budget

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

RING = "var x = 0.9, y = 0; let s = x^2 + y^2; x' = x*(1 - s) - y; y' = y*(1 - s) + x"


def model(text):
    return dslpop.loads(text.replace("; ", "\n") + "\nparam p = 1")


def diagram(text, low, high):
    return dslpop.bifurcate(model(text), "p", (low, high))


def points(found):
    return [(point.type, pytest.approx(point.value, rel=2e-6, abs=1e-6)) for point in found.points]


def attractors(found):
    return [sorted(interval.attractors) for interval in found.intervals]


def test_an_orbit_is_known_in_any_phase_and_mesh_and_its_mirror_image_is_not():
    family = Family(model(RING + "; var z = 1; z' = z*(p - z^2)"), [Axis("p", 0.5, 1.5)])

    def ring(count, phase, side):
        angles = phase + math.tau * np.arange(count) / count
        nodes = np.c_[np.cos(angles), np.sin(angles), np.full(count, side)]
        chart = shooting.Coordinates.around(family.system, nodes, np.ones(3))
        values, totals = family.parameters([0.5]), family.total_matrix([0.5])
        return shooting.Orbit(family.system, values, chart, chart.of(nodes), shooting.even(count), math.tau, totals)

    below = replace(ring(6, 0, math.sqrt(0.9)), parameters=family.parameters([0.4]))
    trail = Follower(family, [], lambda *_: None, Budget(10)).follow(starts.along(below, 0.4, 1)).trail
    assert trail.holding(ring(11, 2.1, 1), 0.5) and not trail.holding(ring(6, 0, -1), 0.5)


def test_a_small_multiplier_beside_a_huge_one():
    family = Family(model(RING + "; var z = 0; z' = 8*p*z"), [Axis("p", 0.5, 1.5)])
    angles = math.tau * np.arange(24) / 24
    nodes = np.c_[np.cos(angles), np.sin(angles), 0 * angles]
    chart, totals = shooting.Coordinates.around(family.system, nodes, np.ones(3)), family.total_matrix([0.5])
    orbit = shooting.Orbit(family.system, family.parameters([0.5]), chart, nodes, shooting.even(24), math.tau, totals)
    found = floquet.multipliers(orbit, orbit.segments())
    assert found == pytest.approx([math.exp(8 * math.tau), math.exp(-2 * math.tau)], rel=1e-5)


@pytest.mark.slow
def test_the_twins_of_a_pitchfork_of_cycles():
    found = diagram(RING + "; var z = 0.1; z' = z*(p - s - z^2)", 0.5, 1.5)
    assert ("cycle_branch", 1) in points(found) and {point.type for point in found.points} == {"cycle_branch"}
    assert attractors(found) == [["a stable cycle"], ["a stable cycle"] * 2]
    tops = sorted(b.max["z"][np.argmax(b.values)] for b in found.branches if b.kind == "cycle")
    assert tops == pytest.approx([-(0.5**0.5), 0, 0.5**0.5], abs=1e-6)


def test_a_species_invades_a_cycle():
    found = diagram(RING + "; species z = 0.1; z' = z*(p + 0.3*x - 2*x^2 - z)", 0.5, 1.5)
    assert points(found) == [("cycle_branch", 1)]  # the mean of 2*x^2 on the ring
    assert [len(names) for names in attractors(found)] == [1, 1]
    (invaded,) = (b for b in found.branches if b.kind == "cycle" and max(b.max["z"]) > 0)
    assert "z dies out on it" in invaded.ends and min(invaded.values) == pytest.approx(1, abs=1e-6)


@pytest.mark.slow
def test_an_isola_of_cycles_is_one_closed_branch():
    growth = "0.04 - (s - 1)^2 - (p - 1)^2"
    found = diagram(f"var x = 1, y = 0; let s = x^2 + y^2; x' = x*({growth}) - y; y' = y*({growth}) + x", 0.5, 1.5)
    assert points(found) == [("cycle_fold", 0.8), ("cycle_fold", 1.2)]
    assert [branch.ends for branch in found.branches if branch.kind == "cycle"] == [("it closes on itself",) * 2]


@pytest.mark.slow
def test_a_canard_without_a_fold_has_no_special_point():
    """Van der Pol's cycle is unique."""
    found = diagram("var v = 0, w = 0; v' = (v - v^3/3 - w)/0.01; w' = v - p", 0.5, 1.2)
    assert points(found) == [("hopf", 1)] and attractors(found) == [["a stable cycle"], ["steady state"]]


@pytest.mark.slow
def test_the_doublings_of_roessler_approach_feigenbaums_ratio():
    found = diagram("var x = 1, y = 1, z = 0; x' = -y - z; y' = x + 0.2*y; z' = 0.2 + z*(x - p)", 2, 4.5)
    values = [point.value for point in found.points if point.type == "period_doubling"][:5]
    assert values[:2] == pytest.approx([2.832, 3.837], abs=1e-3)
    assert np.diff(values)[-2] / np.diff(values)[-1] == pytest.approx(4.669, rel=0.03)
    assert "a stable cycle" in found.intervals[0].attractors and "chaos" in found.intervals[-1].attractors


def test_escape_beside_a_stable_state():
    assert attractors(diagram("var x = 1; x' = p - x^2", -1, 1)) == [["blow-up"], ["blow-up", "steady state"]]


@pytest.mark.slow
def test_a_pendulum_gets_the_equilibria_near_its_start():
    found = diagram("var x = 0.1, v = 0; x' = v; v' = p - 0.5*v - sin(x)", 0, 2)
    assert {point.type for point in found.points} == {"fold"} and {round(p.value, 8) for p in found.points} == {1}
    assert all(abs(point.state["x"]) < 7 for point in found.points) and "endless row" in found.notes[0]
    assert attractors(found) == [["steady state"], ["steady state", "unbounded growth"], ["unbounded growth"]]


FAMILIES = [
    ("species x = 1, y = 1; x' = x*(1 - x/p) - x*y/({a} + x); y' = 0.6*x*y/({a} + x) - 0.3*{b}*y", 0.3, 6),
    ("species x = 1, y = 0.2; x' = x*(x - 0.2*{a})*(1 - x) - x*y; y' = {b}*y*(x - p)", 0.3, 1.2),
    ("species x = 1, y = 1; x' = x*(1 - x/p) - x*y/({a} + x^2); y' = y*(x/({a} + x^2) - 0.3*{b})", 0.3, 6),
    ("species x = 1; x' = {a}*x*(1 - x/10) - p*x^2/({b} + x^2)", 0.5, 5),
]


def compare_with_analyze(family, a, b):
    text, low, high = FAMILIES[family]
    loaded = model(text.format(a=a / 10, b=b / 10))
    for interval in dslpop.bifurcate(loaded, "p", (low, high)).intervals:
        if interval.high - interval.low > 1e-3:
            value = round(0.3 * interval.low + 0.7 * interval.high, 5)
            report = dslpop.analyze(loaded.with_values({"p": value}))
            stable = [e.meaning for e in report.equilibria if e.stability == "stable"]
            cycles = ["a stable cycle" for cycle in report.cycles if cycle.stability == "stable"]
            assert sorted(interval.attractors) == sorted(stable + cycles), f"at p = {value}"


CASES = st.integers(0, len(FAMILIES) - 1), st.integers(6, 14), st.integers(6, 13)


@settings(max_examples=2, derandomize=True, deadline=None, database=None)
@given(*CASES)
def test_each_interval_agrees_with_analyze(family, a, b):
    compare_with_analyze(family, a, b)


@pytest.mark.slow
@settings(max_examples=16, derandomize=True, deadline=None, database=None)
@given(*CASES)
def test_each_interval_agrees_with_analyze_in_more_models(family, a, b):
    compare_with_analyze(family, a, b)


@pytest.mark.slow
def test_chaos_beside_a_cycle_in_the_food_chain():
    """Runs from ten starts, with exponents by fixed steps, show both at these values."""
    text = "species x = 0.8, y = 0.2, z = 8; let a = 5*x*y/(1 + p*x); let b = 0.1*y*z/(1 + 2*y)"
    found = diagram(text + "; x' = x*(1 - x) - a; y' = a - b - 0.4*y; z' = b - 0.01*z", 2.52, 2.55)
    for value in (2.526, 2.535, 2.545):
        names = next(interval.attractors for interval in found.intervals if interval.low <= value < interval.high)
        assert "a stable cycle" in names and any("chaos" in name for name in names)
