"""A compiled model: its values, its functions and its copies."""

import math
import pickle
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest
import sympy
from scipy.integrate import solve_ivp

import dslpop

SPEC = """
species N = K/10
param r = 1/T, T = 2, K = 50 in 1..100
N' = logistic(N, r, K)
scenario slow: T = 8, N = 1
"""


@pytest.fixture(scope="module")
def model():
    return dslpop.loads(SPEC)


def test_solve_ivp_gives_the_logistic_curve(model):
    run = solve_ivp(model.rhs, (0, 6), model.initial, jac=model.jacobian, method="Radau", rtol=1e-9, atol=1e-12)
    assert run.y[0, -1] == pytest.approx(50 / (1 + 9 * math.exp(-3)), rel=1e-7)


def test_rhs_takes_many_states(model):
    assert model.rhs(0, [[0, 25, 50]]).tolist() == [[0, 6.25, 0]]


def test_derived_values_follow_without_recompiling(model):
    other = model.with_values(T=4, K=20)
    assert (dict(other.parameters), other.initial.tolist()) == ({"r": 0.25, "T": 4, "K": 20}, [2])
    assert other.system is model.system
    assert model.parameters["K"] == 50


def test_a_value_that_was_set_stops_following(model):
    assert model.with_values(r=3).with_values(T=10).parameters["r"] == 3


def test_scenario(model):
    slow = model.with_scenario("slow")
    assert (slow.parameters["r"], slow.initial[0]) == (0.125, 1)


@pytest.mark.parametrize(
    "value", [0.1, np.float64(0.1), np.float32(0.1), np.array(0.1), Fraction(1, 10), Decimal("0.1")]
)
def test_any_kind_of_number_is_taken_exactly(model, value):
    assert model.with_values(r=value).exact["r"] == sympy.Rational(1, 10)


@pytest.mark.parametrize(
    "values, code",
    [
        ({"k": 1}, "E005"),
        ({"K": math.nan}, "E005"),
        ({"K": np.float64("inf")}, "E005"),
        ({"K": "2"}, "E005"),
        ({"K": None}, "E005"),
        ({"K": 1j}, "E005"),
        ({"K": np.ones(2)}, "E005"),
        ({"K": 10**400}, "E005"),
        ({"K": sympy.Symbol("N")}, "E005"),
        ({"T": sympy.Symbol("r")}, "E203"),
        ({"N": -1}, "E401"),
        ({"K": 0}, "E402"),
        ({"T": 0}, "E402"),
        ({"K": 1 / (sympy.Symbol("K") - 50)}, "E402"),
    ],
)
def test_bad_values_are_refused(model, values, code):
    with pytest.raises(dslpop.SpecError, match=code):
        model.with_values(values)


def test_a_model_cannot_be_changed(model):
    with pytest.raises(TypeError):
        model.parameters["K"] = 1
    with pytest.raises(AttributeError):
        model.states = ()
    model.initial[0] = 99
    assert model.initial[0] == 5


def test_a_missing_value_is_asked_for_when_needed():
    model = dslpop.loads("species x\nparam k\nx' = -k*x")
    assert model.parameters["k"] is None
    with pytest.raises(dslpop.SpecError, match="`k` has no value"):
        model.rhs(0, [1])
    with pytest.raises(dslpop.SpecError, match="`x` has no initial value"):
        _ = model.initial
    assert model.with_values(k=2).rhs(0, [3]).tolist() == [-6]


def test_a_pickle_keeps_settings_and_stage_counts():
    model = dslpop.loads("species x = 1\nparam m = 1, n = 2*m\nx' = -delayed_chain(abs(x), 3, n)").with_values(m=2, x=5)
    before = model.rhs(0, [1, 2, 3, 4, 5])
    copy = pickle.loads(pickle.dumps(model))
    assert copy == model
    assert copy.initial.tolist() == [5] * 5
    assert copy.rhs(0, [1, 2, 3, 4, 5]).tolist() == before.tolist()


def test_the_jacobian_is_finite_at_zero_under_a_fractional_power():
    model = dslpop.loads("species x = 0\nparam p = 0.5\nx' = -x*x^p - x")
    assert model.jacobian(0, [0])[0, 0] == pytest.approx(-1, abs=1e-3)
