from concurrent.futures import ThreadPoolExecutor
from itertools import product
from math import log, sqrt

import numpy as np
import pytest
from flint import fmpq, fmpq_poly
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import fsolve

from dslpop.analysis.equilibria import find, polish
from dslpop.analysis.problem import Problem
from dslpop.numerics.budget import Budget
from dslpop.numerics.polynomials.roots import real_roots

from analysed import assert_states, at_rest, competitors, loaded

X, XY = "species x = 1;", "species x = 1, y = 1;"
SIR = "species S = 990, I = 10, R = 0;S -> I @ 0.5*S*I/(S + I + R);I -> R @ 0.1*I"
EXACT = {
    "SIRS": (SIR + ";R -> S @ 0.1*R", [(1000, 0, 0), (200, 400, 400)]),
    "triple root": (X + "x' = -(x - 1)^3", [(1,)]),
    "near miss": (X + "x' = (x - 1)^2 + 1e-40", []),
    "irrational": ("var x = 1;x' = 2 - x^2", [(sqrt(2),), (-sqrt(2),)]),
    "billions": (XY + "x' = x*(1 - x/1e9) - 1e-4*x*y;y' = 1e-10*x*y - 0.01*y", [(0, 0), (1e9, 0), (1e8, 9000)]),
    "ratio dependence": (XY + "let f = x*y/(x + y);x' = x*(1 - x) - 0.8*f;y' = 0.6*f - 0.3*y", [(1, 0), (0.6, 0.6)]),
    "cancelled divisor": (X + "x' = x/x*x*(1 - x)", [(1,)]),
    "one real point": (XY + "let g = (x - 1)^2 + (y - 2)^2;x' = g;y' = g*x", [(1, 2)]),
    "quota": (X + "x' = x*(1 - x) - min(0.5*x, 0.2)", [(0,), (0.5 + sqrt(0.05),)]),
    "abs": ("var x = 1;x' = abs(x) - 1", [(-1,), (1,)]),
    "on the switch": (X + "x' = if(x < 1, 1 - x, 2 - 2*x)", [(1,)]),
    "on the open side": (X + "x' = if(x < 1, 1 - x, -1)", []),
    "narrow piece": (X + "x' = if(1000 < x < 1000.001, 1000.0005 - x, 1)", [(1000.0005,)]),
    "protected division": (XY + "x' = if(x > 0 and y/x > 1, 1, -x);y' = 1 - y", [(0, 1)]),
}
SEARCHED = {
    "Gompertz": (X + "x' = x*ln(10/x)", [(10,)]),
    "Ricker": (X + "x' = 5*x*exp(-x) - x", [(0,), (log(5),)]),
    "fractional power": (X + "x' = 3*x^(2/3) - x", [(0,), (27,)]),
    "merely tiny": (X + "x' = exp(-x)", []),
    "close pair": (X + "x' = (exp(x) - 2)*(exp(x) - 2.00000001)", [(log(2),), (log(2.00000001),)]),
    "irrational value": (X + "param K = sqrt(2);x' = x*(1 - x/K)", [(0,), (sqrt(2),)]),
}


@pytest.mark.parametrize("name", EXACT | SEARCHED)
def test_closed_forms(name):
    spec, expected = (EXACT | SEARCHED)[name]
    report = at_rest(spec)
    assert_states(report, expected)
    assert not report.continua
    assert report.complete if name in EXACT else "search" in report.method and not report.complete


@pytest.mark.parametrize(
    ("spec", "isolated", "words", "gap"),
    [
        (SIR, [], "a line", lambda S, I, R: I + abs(S + R - 1000)),  # noqa: E741
        (XY + "x' = x*(1 - x*y);y' = y*(1 - x*y)", [(0, 0)], "a curve", lambda x, y: x * y - 1),
        (XY + "x' = x*(exp(-x) - y);y' = 2*y*(exp(-x) - y)", [(0, 0)], "a curve", lambda x, y: x + log(y)),
        (X + "x' = max(0, 1 - x) - max(0, x - 2)", [], "x >= 1", lambda x: not 1 <= x <= 2),
        (XY + "x' = -if(x > 1, 2, 1)*x*y;y' = -y", [], "where y = 0.", lambda x, y: y),
    ],
)
def test_continua(spec, isolated, words, gap):
    report = at_rest(spec)
    assert_states(report, isolated)
    (continuum,) = report.continua
    assert continuum.dimension == 1
    assert abs(gap(**continuum.example)) < 1e-9
    assert words in report.verdict


def test_a_curve_is_known_where_one_state_is_tiny():
    problem, budget = Problem.of(loaded(XY + "x' = x*(exp(-x) - y);y' = 2*y*(exp(-x) - y)")), Budget(10)
    for x in (1, 40, 75.32, 200):
        other = polish.lies_on_family(problem, polish.refine(problem, np.array([x, np.exp(-x)]), budget), budget).floats
        assert other[0] != x and log(other[1]) == pytest.approx(-other[0])


def feasible_faces(matrix):
    for present in map(np.array, product([False, True], repeat=len(matrix))):
        x = np.zeros(len(matrix))
        x[present] = np.linalg.solve(matrix[np.ix_(present, present)], np.ones(present.sum()))
        if (x[present] > 0).all():
            yield x, np.linalg.eigvals(np.diag(1 - matrix @ x) - x[:, None] * matrix).real.max() < 0


def test_every_face_of_a_community():
    spec, matrix = competitors(7, 0.1, 1.3)
    report, faces = at_rest(spec), list(feasible_faces(matrix))
    assert report.complete
    assert_states(report, [x for x, _ in faces])
    assert sum(e.stability == "stable" for e in report.equilibria) == sum(stable for _, stable in faces)


def test_out_of_time_the_search_finds_the_stable_ones_and_says_so(monkeypatch):
    monkeypatch.setattr(find, "EXACT_SECONDS", 0)
    spec, matrix = competitors(6, 0.3, 1.8)
    report = at_rest(spec)
    assert not report.complete and "search" in report.method
    found = sorted(tuple(e.state.values()) for e in report.equilibria if e.stability == "stable")
    np.testing.assert_allclose(found, sorted(tuple(x) for x, stable in feasible_faces(matrix) if stable))


def test_a_tight_cluster_of_roots_does_not_hang_a_thread():
    with ThreadPoolExecutor(1) as pool:
        report = pool.submit(at_rest, "var x = 1;x' = x^200 - 2*(1000*x - 1)^2").result()
    assert max(e.state["x"] for e in report.equilibria) == pytest.approx(1.0761, abs=1e-3)
    assert len(report.equilibria) == 4 or not report.complete


@settings(derandomize=True, deadline=None, database=None)
@given(st.lists(st.integers(-40, 40), min_size=1, max_size=8))
def test_real_roots(numerators):
    polynomial = fmpq_poly([1, 0, 1]) * fmpq_poly([-2, 0, 1])
    for numerator in numerators:
        polynomial *= fmpq_poly([-fmpq(numerator, 12), 1])
    expected = sorted({-sqrt(2), sqrt(2), *(n / 12 for n in numerators)})
    assert [float(root) for root in real_roots(polynomial, 1.0)] == pytest.approx(expected, rel=1e-12)


@st.composite
def systems(draw):
    size = draw(st.integers(2, 3))
    term = st.tuples(st.integers(-5, 5).filter(bool), st.lists(st.integers(0, size - 1), max_size=2))
    return [draw(st.lists(term, min_size=2, max_size=4)) for _ in range(size)], draw(st.booleans())


@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(systems())
@pytest.mark.slow
def test_the_exact_solver_against_brute_force(system):
    rows, signed = system
    report = at_rest(
        ";".join(
            f"{'var' if signed else 'species'} x{i};x{i}' = "
            + " + ".join("*".join([f"({c})", *(f"x{j}" for j in factors)]) for c, factors in row)
            for i, row in enumerate(rows)
        )
    )

    def rates(x):
        return np.array([sum(c * np.prod(x[factors]) for c, factors in row) for row in rows])

    found = [np.array(list(e.state.values())) for e in report.equilibria]
    for x in found + [np.array(list(c.example.values())) for c in report.continua]:
        assert np.abs(rates(x)).max() < 1e-9 * (1 + np.abs(x).max()) ** 2
        assert signed or x.min() >= 0
    for start in np.random.default_rng(0).normal(0, 3, (15, len(rows))):
        x = fsolve(rates, start, full_output=True, xtol=1e-13)[0]
        slopes = np.array([rates(x + h) - rates(x - h) for h in np.eye(len(x))]) / 2  # exact for quadratics
        simple = np.abs(rates(x)).max() < 1e-11 and np.linalg.svd(slopes)[1][-1] > 1e-2
        if simple and report.complete and (signed or x.min() > -1e-12):
            assert any(np.allclose(x, point, atol=1e-7) for point in found)
