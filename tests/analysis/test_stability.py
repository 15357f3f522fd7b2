from math import cos, pi

import numpy as np
import pytest

from analysed import at_rest

V, XY = "var x = 1, y = 1;", "species x = 1, y = 1;"


@pytest.mark.parametrize(
    ("rates", "stability", "kind", "eigenvalues"),
    [
        ("x' = -3*x + y;y' = -x - y", "stable", "node", [-2, -2]),
        ("x' = y;y' = x", "unstable", "saddle", [1, -1]),
        ("x' = -1e-40*x + y;y' = -x - 1e-40*y", "stable", "spiral", [-1e-40 + 1j, -1e-40 - 1j]),
        ("x' = 1e-40*x + y;y' = -x + 1e-40*y", "unstable", "spiral", [1e-40 + 1j, 1e-40 - 1j]),
        ("x' = -x + 1e-30*y;y' = -1e-30*x - y", "stable", "spiral", [-1 + 1e-30j, -1 - 1e-30j]),
        ("x' = y;y' = -0.1*x - 1e9*y", "stable", "node", [-1e-10, -1e9]),
    ],
)
def test_linear_systems(rates, stability, kind, eigenvalues):
    (origin,) = at_rest(V + rates).equilibria
    assert (origin.stability, origin.kind) == (stability, kind)
    for part in (np.real, np.imag):
        np.testing.assert_allclose(part(origin.eigenvalues), part(eigenvalues), rtol=1e-12)


@pytest.mark.parametrize(
    ("spec", "truth"),
    [
        (V + "x' = y;y' = -x", "neutral"),
        (V + "x' = y + x*(x^2 + y^2);y' = -x + y*(x^2 + y^2)", "unstable"),
        ("var x = 1;x' = -(x - 0.1)^3", "stable"),
        ("var x = 1;x' = -(x - sqrt(2))^2", "semistable"),
        ("var x = 1;x' = abs(x)", "semistable"),
        ("species x = 1;x' = -sqrt(x)", "stable"),
    ],
)
def test_no_guess_where_linearization_is_silent(spec, truth):
    (point,) = at_rest(spec).equilibria
    assert point.stability in (truth, "undecided")
    assert point.basis != "linearization"


def test_eigenvalues_are_those_on_the_conserved_total():
    report = at_rest(XY + "x -> y @ 2*x;y -> x @ y")
    assert [(e.stability, e.eigenvalues) for e in report.equilibria] == [("stable", (-3,))]


def test_a_state_that_cannot_move_is_neutral():
    assert [e.stability for e in at_rest("species x = 1;x' = 0").equilibria] == ["neutral"]


def test_a_total_of_zero_allows_no_perturbation():
    (point,) = at_rest("species A = 0, B = 0, x = 1;A' = A - B;B' = B - A;x' = 1 - x").equilibria
    assert (point.stability, point.eigenvalues) == ("stable", (-1,))


def test_drift_along_a_long_river():
    n = 80
    lines = [f"species x{i} = 1;x{i} -> @ 0.51*x{i}" for i in range(n)]
    lines += [f"-> x{i + 1} @ x{i};-> x{i} @ 0.01*x{i + 1}" for i in range(n - 1)]
    (empty,) = at_rest(";".join(lines)).equilibria
    assert (empty.stability, empty.kind) == ("stable", "node")
    assert empty.eigenvalues[0] == pytest.approx(-0.51 + 0.2 * cos(pi / (n + 1)))


@pytest.mark.parametrize(("r", "stability"), [(1.99, "stable"), (2.01, "unstable")])
def test_two_delay_stages_lose_stability_at_rT_4(r, stability):
    report = at_rest(f"species N = 1;N' = {r}*N*(1 - delayed_chain(N, 2, stages = 2))")
    assert [e.stability for e in report.equilibria] == ["unstable", stability]
