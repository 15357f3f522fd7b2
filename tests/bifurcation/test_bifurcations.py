"""Diagrams in one parameter, against closed forms and published values."""

import csv
import json
import math
from functools import cache
from pathlib import Path

import jsonschema
import numpy as np
import pytest
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

import dslpop
from dslpop.cli import commands

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

ENRICHMENT = "species x = 1, y = 1; x' = x*(1 - x/p) - x*y/(1 + x); y' = 0.5*x*y/(1 + x) - 0.2*y"
CUSP = 2 * (1e-4 / 3) ** 1.5
ISOLA = math.sqrt(math.log(1.0001))


def model(text):
    return dslpop.loads(text.replace("; ", "\n") + "\nparam p = 1")


@cache
def diagram(text, low, high, cycles=False):
    return dslpop.bifurcate(model(text), "p", (low, high), cycles=cycles)


def rotation(growth):
    return f"var x = 0.9, y = 0; let s = x^2 + y^2; x' = x*({growth}) - y; y' = y*({growth}) + x"


def assert_points(found, expected, tolerance=1e-8):
    listed = sorted((point.type, point.value) for point in found.points)
    assert [kind for kind, _ in listed] == [kind for kind, _ in sorted(expected)]
    assert [v for _, v in listed] == pytest.approx([v for _, v in sorted(expected)], rel=tolerance, abs=tolerance / 100)


def run(line):
    return CliRunner().invoke(commands, ["bifurcate", *line.split()], catch_exceptions=False)


@pytest.mark.parametrize(
    ("text", "low", "high", "expected"),
    [
        ("var x = 1; x' = p - x^2", -1, 1, [("fold", 0)]),
        ("species x = 1; x' = p - x^2", -1, 1, [("fold", 0)]),
        ("species x = 1; x' = p*x - x^2", -1, 1, [("transcritical", 0)]),
        ("var x = 1; x' = (x - p)*(x + 2*p - 0.9)", -1, 1, [("transcritical", 0.3)]),
        ("var x = 1; x' = p*x + x^3", -1, 2, [("pitchfork", 0)]),
        ("var x = 1; x' = (p - 0.3)*(x - p) - (x - p)^3", -1, 1, [("pitchfork", 0.3)]),
        ("species x = 1, y = 1; x' = p/(1 + y^2) - x; y' = p/(1 + x^2) - y", 0.5, 4, [("pitchfork", 2)]),
        ("var x = 1; x' = p - x^3", -1, 1, []),
        ("species x = 1; x' = 2*x*(1 - x/8) - p", 0, 4, [("fold", 4)]),
        ("species x = 1; param h = 2*p^2; x' = 2*x*(1 - x/8) - h", 0, 3, [("fold", math.sqrt(2))]),
        ("var x = 1; x' = p + 0.0001*x - x^3", -1, 1, [("fold", -CUSP), ("fold", CUSP)]),
        ("species x = 2; x' = 1e-8 - (x - 2)^2 - (p - 2)^2", 0.1, 4, [("fold", 1.9999), ("fold", 2.0001)]),
        ("species x = 2; x' = 1.0001 - exp((x - 2)^2 + (p - 2)^2)", 0.1, 4, [("fold", 2 - ISOLA), ("fold", 2 + ISOLA)]),
        (rotation("1e-8 - (p - 0.3)^2 - s"), -1, 1, [("hopf", 0.2999), ("hopf", 0.3001)]),
        (ENRICHMENT, 0, 1e6, [("transcritical", 2 / 3), ("hopf", 7 / 3)]),
        (ENRICHMENT.replace("(1 + x)", "(1e9 + x)"), 1e3, 1e12, [("transcritical", 2e9 / 3), ("hopf", 7e9 / 3)]),
        ("species S = p - 1, I = 1; S' = -0.01*S*I + 0.5*I; I' = 0.01*S*I - 0.5*I", 2, 200, [("transcritical", 50)]),
        ("species S = 1, X = 1; S' = p*(4 - S) - S*X/(1 + S); X' = S*X/(1 + S) - p*X", 0, 1, [("transcritical", 0.8)]),
        ("species x = 1, y = 1; x' = p*x - x*y; y' = x*y - y", 0.1, 3, []),
        ("var x = 1, y = 0; x' = p*x + y; y' = x", -1, 1, []),  # a neutral saddle
    ],
)
def test_special_points_of_equilibria(text, low, high, expected):
    assert_points(diagram(text, low, high), expected)


@settings(max_examples=8, derandomize=True, deadline=None, database=None)
@given(st.integers(-9, 9), st.integers(-9, 9), st.integers(-5, 5), st.sampled_from([2, 3]), st.sampled_from("+-"))
@pytest.mark.slow
def test_a_branch_point_keeps_its_type_in_other_coordinates(value, centre, slope, power, sign):
    text = f"var x = 1; let z = x - ({centre}) - ({slope})*p; x' = (p - ({value})/10)*z {sign} z^{power}"
    assert_points(diagram(text, -1, 1), [("transcritical" if power == 2 else "pitchfork", value / 10)])


def test_a_fold_and_a_hopf_point_in_one():
    text = "var x = 0, y = 0, z = 1; x' = z*x - y; y' = z*y + x; z' = p - z^2 - x^2 - y^2"
    found = diagram(text, -1, 1)
    assert_points(found, [("fold", 0), ("hopf", 0)])
    assert {point.criticality for point in found.points} == {None, "degenerate"}


def test_where_the_model_is_undefined():
    intervals = diagram("species x = 1; x' = (sqrt(p) - 0.5 - x)*x", -1, 1).intervals
    assert [i.high for i in intervals] == pytest.approx([0, 0.25, 1])
    assert [i.description for i in intervals] == ["the model is undefined", "extinction, stable", "persistence, stable"]


def test_a_line_of_equilibria_is_not_called_unstable():
    found = diagram("species S = 0.9, I = 0.1, R = 0; S' = -p*S*I; I' = p*S*I - I; R' = I", 0.1, 3)
    assert "not isolated" in found.intervals[0].description


def test_rings_have_their_radius_stability_and_fold():
    found = diagram(rotation("p + s - s^2"), -0.5, 0.5, cycles=True)
    assert_points(found, [("cycle_fold", -0.25), ("hopf", 0)], 1e-6)
    hopf = found.points[1]
    assert (hopf.criticality, hopf.period, hopf.lyapunov) == ("subcritical", pytest.approx(math.tau), pytest.approx(2))
    (cycles,) = (branch for branch in found.branches if branch.kind == "cycle")
    s = np.array(cycles.max["x"]) ** 2
    assert cycles.values == pytest.approx(s**2 - s, abs=1e-5)
    assert set(np.array(cycles.stability)[s > 0.51]) == {"stable"}
    assert set(np.array(cycles.stability)[(s > 0.01) & (s < 0.49)]) == {"unstable"}
    assert [i.description.startswith("bistable") for i in found.intervals] == [False, True, False]


@pytest.mark.slow
def test_lorenz():
    found = diagram("var x = 1, y = 1, z = 1; x' = 10*(y - x); y' = x*(p - z) - y; z' = x*y - 8/3*z", 0, 30, True)
    assert_points(found, [("pitchfork", 1), ("infinite_period", 13.92656), *[("hopf", 470 / 19)] * 2], 1e-6)
    assert found.points[-1].criticality == "subcritical"


def test_a_cycle_without_a_hopf_point_ends_at_a_fold():
    text = "var x = 1, y = 0; let s = 1 - x^2 - y^2; x' = x*s - y*(p - y); y' = y*s + x*(p - y)"
    found = diagram(text, 0.5, 2, cycles=True)
    assert_points(found, [("fold", 1), ("infinite_period", 1)])
    (cycles,) = (branch for branch in found.branches if branch.kind == "cycle")
    values, periods = (np.array(part)[np.array(cycles.values) > 1.01] for part in (cycles.values, cycles.periods))
    assert periods == pytest.approx(math.tau / np.sqrt(values**2 - 1), rel=1e-6)


@pytest.mark.slow
def test_a_torus_point():
    text = rotation("1 - s") + "; var u = 0.1, v = 0; let m = p - 2 + s - u^2 - v^2; u' = m*u - 1.3*v; v' = m*v + 1.3*u"
    found = diagram(text, 0.5, 1.5, cycles=True)
    assert_points(found, [("torus", 1)], 1e-6)
    assert [interval.attractors for interval in found.intervals] == [("a stable cycle",), ("a torus",)]


@pytest.mark.slow
def test_a_narrow_bubble_is_one_branch():
    found = diagram(rotation("1e-5 - (p - 0.3)^2 - s"), -1, 1, cycles=True)
    assert [branch.ends for branch in found.branches if branch.kind == "cycle"] == [("a Hopf point", "a Hopf point")]
    assert found.intervals[1].description == "a stable cycle"


def test_json_and_the_last_cycle():
    report = json.loads(run("rosenzweig --vary K=0.1..4 --json").stdout)
    jsonschema.validate(report, json.loads((Path(dslpop.__file__).parent / "schemas/diagram.schema.json").read_text()))
    (cycles,) = (branch for branch in report["branches"] if branch["kind"] == "cycle")

    def rates(_, y):
        eaten = y[0] * y[1] / (1 + y[0])
        return [y[0] * (1 - y[0] / 4) - eaten, 0.5 * eaten - 0.2 * y[1]]

    late = solve_ivp(rates, (0, 400), [1, 1], "DOP853", np.linspace(350, 400, 20_000), rtol=1e-10, atol=1e-12).y
    assert (cycles["values"][-1], cycles["max"]["x"][-1]) == pytest.approx((4, late[0].max()), rel=1e-5)


def test_the_summary_over_the_declared_range():
    page = run("deer_harvest --vary p=0.5..2").stdout
    assert "1.126 < p < 1.402: bistable" in page
    assert "K from 0.1 to 10" in run("rosenzweig --vary K --no-cycles").stdout


def test_csv():
    rows = list(csv.DictReader(run("constant_harvest --vary h=0.5..5 --csv").stdout.splitlines()))
    assert list(rows[0]) == ["branch", "kind", "h", "stability", "period", "p.min", "p.max"]
    for row in rows:
        p = float(row["p.max"])
        assert float(row["h"]) == pytest.approx(2 * p * (1 - p / 8))
        assert row["stability"] == ("undecided" if abs(p - 4) < 1e-6 else "stable" if p > 4 else "unstable")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--vary Q=0..1", "Q"),
        ("--vary K=2..2", "2..2"),
        ("--vary x=0..1", "is a state"),
        ("--vary b", "no declared range"),
        ("--vary K --vary K", "different parameters"),
    ],
)
def test_bad_requests(options, message):
    result = run(f"rosenzweig {options}")
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr


@pytest.mark.parametrize(
    ("text", "message"),
    [("species x = 1; x' = 1 - delayed_chain(x, 1, p)", "structur"), ("species x = 1; x' = t - p*x", "time")],
)
def test_models_that_have_no_diagram(text, message):
    with pytest.raises(dslpop.SpecError, match=message):
        diagram(text, 1, 3)


def test_the_delayed_logistic_has_its_hopf_points_where_hutchinson_found_them():
    points = dslpop.bifurcate(dslpop.load("delayed_logistic"), "T", (0.5, 9), cycles=False).points
    assert [point.type for point in points] == ["hopf", "hopf"]
    assert [point.value for point in points] == pytest.approx([np.pi / 2, 5 * np.pi / 2], abs=1e-8)
