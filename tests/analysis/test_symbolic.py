import math
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

from analysed import at_rest, in_symbols, loaded

XY = "species x = 1, y = 1;"
DEATHS = "S -> @ m*S;I -> @ m*I;R -> @ m*R;I -> R @ g*I;"
MODELS = {
    "competition": XY + "param K = 1, L = 1, a = 0.5, b = 0.5;x' = x*(K - x - a*y);y' = y*(L - y - b*x)",
    "mutualism": XY + "param r = 1, s = -1, a = 0.5, b = 0.5;x' = x*(r - x + a*y);y' = y*(s - y + b*x)",
    "holling 3": XY + "param K = 3, c = 1, d = 0.5;let f = c*x^2*y/(1 + x^2);x' = x*(1 - x/K) - f;y' = f - d*y",
    "holling 4": XY + "param K = 3, a = 1, d = 0.2;let f = x*y/(a + x^2);x' = x*(1 - x/K) - f;y' = f - d*y",
    "chemostat": XY + "param D = 0.3, R = 2, m = 1;x' = D*(R - x) - m*x*y/(1 + x);y' = y*(m*x/(1 + x) - D)",
    "sirs": "species S = N - 0.01, I = 0.01, R = 0;param N = 10, b = 2, g = 1, w = 0.1;"
    "S -> I @ b*S*I/N;I -> R @ g*I;R -> S @ w*R",
    "vaccination": "species S = 9, I = 1, R = 0;param m = 0.5, b = 3, g = 1, p = 0.2 in 0..1;"
    + DEATHS
    + "-> S @ 1 - p;-> R @ p;S -> I @ b*S*I/(S + I + R)",
    "vector": XY + "param a = 1, b = 0.5, r = 0.5, m = 1;-> x @ a*y*(1 - x);x -> @ r*x;-> y @ b*x*(1 - y);y -> @ m*y",
    "chain": "species x = 1, y = 1, z = 1;param K = 2, d = 0.3, m = 0.4;"
    "x' = x*(1 - x/K - y);y' = y*(x - d - z);z' = z*(y - m)",
    "lorenz": "var x = 1, y = 1, z = 1;param s = 10, r = 9, b = 2;x' = s*(y - x);y' = x*(r - z) - y;z' = x*y - b*z",
    "derived": "species x = 1;param b = 2, d = 1, r = b - d, K = 3;x' = r*x*(1 - x/K)",
    "gompertz": "species x = 1;param r = 1, K = 3, h = 0.1;x' = r*x*ln(K/x) - h*x",
    "theta": "species x = 1;param r = 1, K = 3, q = 3, h = 0.5;x' = r*x*(1 - (x/K)^q) - h*x",
    "ricker": "species x = 1;param p = 2, a = 1, d = 1;x' = p*x*exp(-a*x) - d*x",
    "unlimited": XY + "param a = 0, b = 0.5, c = 0;x' = x*(1 - c*x - a*y);y' = y*(1 - y - b*x)",
}


def value(text, values):
    names = {"true": True, "false": False, "ln": math.log, "__builtins__": {}}
    names |= {name: getattr(math, name) for name in ("sqrt", "exp", "tan", "atan")}
    return eval(text.replace("^", "**"), names | dict(values))


@cache
def prepared(name):
    return loaded(MODELS[name]), in_symbols(MODELS[name]).symbolic


def assert_agrees(name, changes):
    model, symbolic = prepared(name)
    model = model.with_values(changes)
    values, report = model.parameters, at_rest(model)
    feasible = [entry for entry in symbolic.equilibria if value(entry.feasible_if, values)]
    assert len(feasible) == len(report.equilibria)
    for entry in feasible:
        state = np.array([value(text, values) for text in entry.state.values()], float)
        assert np.abs(model.rhs(0, state)).max() < 1e-7 * (1 + np.abs(state).max()) ** 2
        spectrum = np.linalg.eigvals(model.jacobian(0, state))
        largest = spectrum[np.argsort(np.abs(spectrum))[len(report.conserved) :]].real.max()
        assert value(entry.stable_if, values) == (largest < 0)
        for found in entry.reproduction:
            assert (value(found.R0, values) > 1) == (largest > 0)


@pytest.mark.parametrize("name", MODELS)
@settings(max_examples=12, derandomize=True, deadline=None, database=None)
@given(seed=st.integers(0, 2**32 - 1))
def test_conditions_against_numerical_eigenvalues(name, seed):
    model, random = prepared(name)[0], np.random.default_rng(seed)
    changes = {
        p.name: round(random.uniform() if p.range else (model.parameters[p.name] or 1) * 10 ** random.uniform(-1, 1), 6)
        for p in model.system.parameters
        if not p.value.free_symbols
    }
    assert_agrees(name, changes)


@pytest.mark.parametrize(
    ("name", "changes"), [("vaccination", {"p": 0, "b": 1}), ("vaccination", {"p": 1}), ("unlimited", {})]
)
def test_conditions_at_the_ends_of_the_assumptions(name, changes):
    assert_agrees(name, changes)


def test_a_divisor_that_is_zero_now_is_guarded():
    (entry,) = in_symbols("var x = 1;param m = 0 in -1..1;x' = 1 - m*x").symbolic.equilibria
    assert (entry.feasible_if, entry.stable_if) == ("m != 0", "m > 0")


def test_an_equilibrium_is_not_feasible_where_a_rate_is_undefined():
    (entry,) = in_symbols("species x = 1;param b = 0;x' = -x/(b + x)").symbolic.equilibria
    assert (entry.state, entry.feasible_if) == ({"x": "0"}, "b != 0")


def test_parameters_need_no_values():
    report = in_symbols(XY + "param r, K, a, d;x' = r*x*(1 - x/K) - a*x*y;y' = a*x*y - d*y")
    conditions = [(e.feasible_if, e.stable_if) for e in report.symbolic.equilibria]
    assert conditions == [("true", "false"), ("true", "d > K*a"), ("K*a > d", "true")]


def test_the_reproduction_number_of_an_infection_with_a_latent_stage():
    spec = "species S = 9, E = 0, I = 1, R = 0;param m = 0.1, b = 3, g = 1, s = 2;" + DEATHS
    spec += "-> S @ 1;S -> E @ b*S*I;E -> I @ s*E;E -> @ m*E"
    expected = 3 * 10 * 2 / (2.1 * 1.1)
    report = in_symbols(spec)
    (found,) = report.symbolic.equilibria[0].reproduction
    assert value(found.R0, report.parameters) == pytest.approx(expected)
    invaders = {invader.states: invader.R0 for invader in at_rest(spec).equilibria[-1].invaders}
    assert invaders["E", "I"] == pytest.approx(expected)


def test_what_has_no_closed_form_is_named():
    report = in_symbols("species x = 1;param a = 2;x' = exp(-a*x) - x")
    assert not report.symbolic.complete and "in symbols" in report.skipped[0]
    assert report.closed_form is None


@pytest.mark.parametrize(
    "rate",
    [
        "r*x",
        "h - r*x",
        "r*x*(1 - x/K)",
        "r*x*(1 - x/K) - h*x",
        "r*x*ln(K/x)",
        "r*x*(1 - (x/K)^h)",
        "r*x*(1 - x/K) + h",
        *(f"r*x*(1 - x/K) - {harvest}*h" for harvest in (6, 8, 9)),
    ],
)
def test_closed_forms_against_a_run(rate):
    spec = f"species x = 5;param r = 2, K = 8, h = 0.5;x' = {rate}"
    model, form = loaded(spec), in_symbols(spec).closed_form
    expected = solve_ivp(model.rhs, (0, 1.5), [5.0], rtol=1e-10, atol=1e-12).y[0, -1]
    values = {**model.parameters, form.initial: 5, "t": 1.5}
    assert value(form.valid_if, values)
    assert value(form.expression, values) == pytest.approx(expected)
    for name, text in form.where.items():
        values[name] = value(text, values)
    assert value(form.short, values) == pytest.approx(expected)
