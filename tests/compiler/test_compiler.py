"""Specs against equations worked out on paper."""

import math

import pytest
import sympy
from scipy.integrate import solve_ivp
from scipy.stats import gamma

import dslpop

x, y, a, b, k = sympy.symbols("x y a b k")
HEAD = "species x = 2, y = 3\nparam a = 5, b = 7, k = 0.5\n"


def rate(text, more=""):
    return dslpop.loads(f"{HEAD}{more}\ny' = 0\nx' = {text}")


@pytest.mark.parametrize(
    "text, expected",
    [
        ("0.1*x + 0.2*x", 3 * x / 10),
        ("a/b*x - a - b", a * x / b - a - b),
        ("logistic(x, a, b)", a * x * (1 - x / b)),
        ("logistic(K = b, x = x, r = a)", a * x * (1 - x / b)),
        ("mass_action(k, x, y, y)", k * x * y**2),
        ("saturating(x, a, b)", a * x / (b + x)),
        ("saturating(x, a, b, n = 2)", a * x**2 / (b**2 + x**2)),
        ("log10(1000) + log(x) - ln(x)", 3),
    ],
)
def test_exact_equations(text, expected):
    assert sympy.cancel(rate(text).equations["x"] - expected) == 0


@pytest.mark.parametrize(
    "text, expected",
    [
        ("if(1 < x <= 2, 10, 20)", 10),
        ("if(x != 2 or not y > 2, 1/(x - 2), 4)", 4),
        ("(x > 1)*a + (x > 2)*b", 5),
        ("min(x, y, a) + max(x, y) + abs(x - y)", 6),
        ("floor(-k) + ceil(k)*10", 9),
        ("sec(x) + coth(y) + arctan(k)", 1 / math.cos(2) + 1 / math.tanh(3) + math.atan(0.5)),
        ("12^0.923456789 + sin(pi*t)", 12**0.923456789 + math.sin(math.pi / 4)),
        ("0^(y - x) + 0^(2 - x)", 1),
        ("1/if(x > 5, 0, x) + if(x > 5, 3, 1)^1e9", 1.5),
        ("ceil(0.5^1e9) + floor(-0.5^1e9)*3", -2),
        ("asin(sin(10^22))", math.asin(math.sin(1e22))),
        ("0*asin(sin(1e300 - 0.1))", 0),
        ("0^(-(x - y)*k)", 0),
    ],
)
def test_values(text, expected):
    assert rate(text).rhs(0.25, [2, 3])[0] == pytest.approx(expected)


@pytest.mark.parametrize(
    "flows, expected",
    [
        ("2 x -> y @ mass_action(k)", (-2 * k * x**2, k * x**2)),
        ("x + y -> 2 y @ mass_action(k)", (-k * x * y, k * x * y)),
        ("-> x @ mass_action(k)\nfast y -> @ a", (k, -a)),
        ("x -> (1 - k)*y + 2*a*y @ b", (-b, b * (1 - k + 2 * a))),
    ],
)
def test_flows(flows, expected):
    found = dslpop.loads(HEAD + flows).equations.values()
    assert [sympy.expand(got - want) for got, want in zip(found, expected, strict=True)] == [0, 0]


def test_a_term_has_names_of_its_own_and_defaults():
    model = rate("f(y, x) + f(a)", "let z = x\nterm f(x, y = x + 1) = x*y + z")
    assert model.equations["x"] == x * y + a * (a + 1) + 2 * x


@pytest.mark.parametrize("name", ["S", "E", "I", "e", "gamma", "lambda", "pi", "max", "α", "p", "v0", "`t`", "`a b`"])
def test_any_name_is_the_users(name):
    model = dslpop.loads(f"x' = {name}*max(x, t)\nparam {name} = 3\nspecies x = 2")
    assert model.rhs(5, [2]).tolist() == [15]


def test_a_chain_is_an_erlang_kernel():
    model = dslpop.loads("species x = 0\nx' = 1\nlet m = delayed_chain(x > 0, 2, 3)")
    assert model.states == ("x", "m.1", "m.2", "m.3")
    run = solve_ivp(model.rhs, (0, 2.5), model.initial, rtol=1e-9, atol=1e-12)
    assert run.y[-1, -1] == pytest.approx(gamma(3, scale=2 / 3).cdf(2.5), rel=1e-6)


def test_chains_start_at_what_they_remember():
    model = rate("delayed_chain(1/x, a) + delayed_chain(y, b, 2)").with_values(x=4)
    start = dict(zip(model.states, model.initial, strict=True))
    assert start == {"x": 4, "y": 3, "chain1.1": 0.25, "chain2.1": 3, "chain2.2": 3}


@pytest.mark.parametrize("text", ["k*b*a*y*x", "y*(x + 1)*a", "-b*x + a", "k*x*y/(y + a) - x^2*b - a"])
def test_an_equation_prints_as_it_was_written(text):
    model = rate(text)
    assert model.system.notation.text(model.equations["x"]) == text


def test_flows_print_with_gains_first():
    model = dslpop.loads(HEAD + "y -> @ b*y\nx -> k*y @ saturating(x, a, b)*y")
    assert model.system.notation.text(model.equations["y"]) == "k*a*x*y/(b + x) - b*y"
