"""The commands give one answer to one question."""

import math

import numpy as np
import pytest
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st

import dslpop
from dslpop.analysis.stability.spectrum import estimated
from dslpop.analysis.stability.verdict import Spectrum
from dslpop.bifurcation import diagram
from dslpop.cli import commands
from dslpop.model.kind import Dynamic
from dslpop.numerics.polynomials import roots

from analysed import analysed, at_rest, loaded

PREY = "species x = 1, y = 0.5, w = 1;param K = 2;x' = x*(1 - x/K) - x*y/(1 + x);"


@pytest.mark.parametrize("speed", [1e7, 1e11, 1e15])
@pytest.mark.parametrize("eaten", ["x", "w"])
def test_a_hopf_point_beside_a_fast_variable(speed, eaten):
    model = loaded(f"{PREY}y' = 0.5*{eaten}*y/(1 + {eaten}) - 0.2*y;w' = {speed}*(x - w)")
    (point,) = dslpop.bifurcate(model, "K", (1, 4), cycles=False).points
    assert (point.type, point.criticality) == ("hopf", "supercritical")
    assert point.value == pytest.approx(7 / 3, rel=2e-6)


@pytest.mark.parametrize("speed", [1e4, 1e8, 1e12])
def test_a_hopf_point_with_fast_migration(speed):
    prey = "x{0}' = x{0}*(1 - x{0}/K) - x{0}*y/(1 + x{0}) + {2}*(x{1} - x{0});"
    spec = "species x1 = 1, x2 = 1, y = 0.5;param K = 2;" + prey.format(1, 2, speed) + prey.format(2, 1, speed)
    found = dslpop.bifurcate(loaded(spec + "y' = y*(x1/(1 + x1) + x2/(1 + x2))/4 - 0.2*y"), "K", (1, 4), cycles=False)
    assert [(point.type, point.value) for point in found.points] == [("hopf", pytest.approx(7 / 3, rel=1e-6))]


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.integers(0, 10**6), st.integers(2, 6), st.integers(0, 14))
def test_no_sign_in_floating_point_contradicts_an_exact_one(seed, size, decades):
    import mpmath

    chance = np.random.default_rng(seed)
    matrix = chance.normal(size=(size, size)) * 10 ** chance.uniform(0, decades, (size, 1))
    found = Spectrum.of(*estimated(matrix, 0 * matrix))
    with mpmath.workdps(60):
        exact = np.array(list(map(complex, mpmath.eig(mpmath.matrix(matrix.tolist()), right=False))))
    assert found.signs.tolist() == sorted(np.sign(exact.real), reverse=True)
    assert (np.abs(found.values[:, None] - exact).min(axis=1) <= found.errors).all()


@pytest.mark.parametrize("matrix", [[[-1, 1], [0, -1]], [[0, 1], [-1, -2]], [[0, 1, 0], [0, 0, 1], [-1, -3, -3]]])
def test_a_multiple_eigenvalue_keeps_its_sign(matrix):
    found = Spectrum.of(*estimated(np.array(matrix, float), np.zeros(np.shape(matrix))))
    assert found.stability == "stable" and found.values == pytest.approx(-1, abs=1e-4)


def test_a_slow_root_beside_a_fast_one_with_a_delay():
    (point,) = at_rest("var x, y;x' = 1e9*(1 - x);y' = -1e-6*delay(y, 1)").equilibria
    assert point.stability == "stable" and point.eigenvalues[0] == pytest.approx(-1.000001e-6)


def test_a_slow_species_in_a_large_community():
    spec = "species x[1..300] = 1, y = 2;x[i]' = 1e6*(2 - x[i]) for i in 1..300;y' = 1e-6*y*(2 - y)"
    assert analysed(spec).equilibria[0].stability == "stable"


@pytest.mark.parametrize(("rate", "attractors"), [("-(x - k)^3", ("persistence",)), ("(x - k)^3", ("blow-up",))])
def test_a_diagram_judges_a_triple_root_as_analyze_does(rate, attractors):
    found = dslpop.bifurcate(loaded(f"species x = 1;param k = 1;x' = {rate}"), "k", (0.5, 2))
    assert not found.points and set(found.intervals[0].attractors) >= set(attractors)


def test_a_branch_point_without_a_normal_form_is_not_named():
    found = dslpop.bifurcate(loaded("var x = 1;param r = 1;x' = r*x - x*abs(x)"), "r", (-1, 1))
    assert [point.type for point in found.points] == ["branch_point"] and "undecided" in found.notes[0]


def test_an_invasion_is_transcritical_without_a_normal_form():
    found = dslpop.bifurcate(loaded("species x = 1;param r = 1;x' = x*(r - x^0.7)"), "r", (-1, 1))
    assert [point.type for point in found.points] == ["transcritical"]


def test_a_diagram_says_when_its_budget_ran_out(monkeypatch):
    monkeypatch.setattr(diagram, "_BRANCH_SECONDS", 0)
    found = dslpop.bifurcate(dslpop.load("rosenzweig"), "K", cycles=False)
    assert any("budget" in note for note in found.notes) and "all equilibria" not in found.method


@pytest.mark.parametrize(
    ("spec", "outcome", "time"),
    [
        ("species x = 1;x' = delay(x, 1)", "unbounded", None),
        ("species x = 1;x' = -delay(x, 2)", "extinction", 1),
        ("species x = 1;x' = x^2*delay(x, 5)", "blow-up", 1),
        ("species x[1..300] = 1;x[i]' = x[i] for i in 1..300", "unbounded", None),
        ("species x[1..300] = 1;x[i]' = -x[i] for i in 1..300", "extinction", None),
    ],
)
def test_delayed_and_large_models_have_the_same_fates(spec, outcome, time):
    fate = analysed(spec).fate
    assert (fate.outcome, fate.time) == (outcome, time and pytest.approx(time, rel=1e-4))


@pytest.mark.parametrize(
    ("more", "kind"),
    [
        ("x' = -x;let y = delay(x, 1) + t", Dynamic.AUTONOMOUS),
        ("x' = sin(t) - delay(x, 1)", Dynamic.FORCED | Dynamic.DELAYED),
        ("x' = -x;every 1: x = 2*x", Dynamic.EVENTS),
    ],
)
def test_kinds(more, kind):
    assert loaded("var x = 1;" + more).system.kind == kind


def test_a_step_names_the_kind_that_it_does_not_serve():
    skipped = analysed("species x = 1;x' = -delay(x, 2)").skipped
    assert "invariance of the non-negative region: the model has a delay" in skipped


def test_effort_reaches_the_isolation_of_roots(monkeypatch):
    monkeypatch.setattr(roots, "_MOST_STORAGE", 3)
    model = loaded("var x = 1;x' = 23 - x^3 - 7*x")
    assert [dslpop.analyze(model, effort=effort).complete for effort in (1, math.inf)] == [False, True]


def test_verbose_shows_steps_times_and_fallbacks(tmp_path):
    (path := tmp_path / "a.pop").write_text("species x = 1\nx' = exp(-x) - x")
    loud, quiet = (CliRunner().invoke(commands, ["analyze", str(path), *flag]) for flag in (["--verbose"], []))
    assert "equilibria took" in loud.stderr and "searching for equilibria" in loud.stderr
    assert loud.stdout == quiet.stdout and not quiet.stderr
