"""What must hold for any spec. The examples are drawn the same way in every run."""

import math
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import dslpop
from dslpop.language import printer
from dslpop.language import syntax as s
from dslpop.language.parser import parse_expression

quick = settings(
    max_examples=100, derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)

HEAD = "var x = 0.7, y = 1.3\nparam a = 0.4\ny' = x*y\n"
SIGNS = "x y a t 0 1 2.5 1e300 + - * / ^ ( ) [ ] , .. = == < ' : @ -> ² − ` \" # { . \n"
WORDS = [*SIGNS.split(" "), *sorted(s.RESERVED), "if", "exp", "dx", "dt", "delayed_chain", "mass_action"]
soup = st.lists(st.sampled_from(WORDS), max_size=10).map(" ".join)


def formulas(leaves, forms):
    def grow(inner):
        return st.builds(lambda form, u, v: f"({form.format(u=u, v=v)})", st.sampled_from(forms), inner, inner)

    return grow(st.recursive(st.sampled_from(leaves), grow, max_leaves=5))


# Defined everywhere, and valid Python too.
TAME = ["{u} + {v}", "{u} - {v}", "{u}*{v}", "-{u}", "{u}/(1 + {v}**2)", "sin({u})", "atan({u})", "exp(cos({u}))"]
TAME += ["log(1 + {u}**2)", "sqrt(2 + {u}**2)", "(2 + sin({u}))**tanh({v})"]
CORNERS = ["abs({u} - 0.123)", "min({u}, {v} + 0.123)", "max({u} - 0.123, {v})"]
tame = formulas(["x", "y", "a", "t", "2", "0.25"], TAME + CORNERS)
WILD = ["{u}/{v}", "{u}^{v}", "ln({u})", "sqrt({u})", "tan({u})", "acos({u})", "atanh({u})", "floor({u})", "exp({u})"]
WILD += ["if({u} < {v}, {u}, {v})", "{u} == {v}", "delayed_chain({u}, {v})", "saturating({u}, {v}, {u}, {v})"]
wild = formulas(["x", "a", "t", "0", "1", "(-1)", "0.5", "pi", "1e300", "1e-300"], TAME[:4] + CORNERS + WILD)

names = st.sampled_from(["x", "α", "t", "in", "roe deer", "m.1"])
numbers = st.builds(lambda n, e: s.Number(n * Fraction(10) ** e), st.integers(0, 10**20), st.integers(-40, 40))
operators = st.sampled_from([("+", "-"), ("-",), ("*", "/"), ("/",), ("<", "<="), ("!=",), ("and",), ("or", "or")])
trees = st.recursive(
    numbers | st.builds(s.Name, names) | st.just(s.Time()),
    lambda inner: st.one_of(
        st.builds(s.Unary, st.sampled_from(["-", "+", "not"]), inner),
        st.builds(s.Power, inner, inner),
        st.builds(lambda signs, *parts: s.Operation(parts[: len(signs) + 1], signs), operators, inner, inner, inner),
        st.builds(s.Call, names, st.tuples(inner, st.builds(s.Named, names, inner))),
    ),
    max_leaves=8,
)


def check_model_or_error(text):
    try:
        model = dslpop.loads(text)
        start, size = model.initial, len(model.states)
        assert all(warning.severity == "warning" for warning in model.warnings)
        assert (model.rhs(0, start).shape, model.jacobian(0, start).shape) == ((size,), (size, size))
    except dslpop.SpecError as error:
        assert error.diagnostics
        assert all(f"error[{d.code}]" in str(d) for d in error.diagnostics)


@quick
@given(st.text())
def test_any_text_gives_a_model_or_an_error(text):
    check_model_or_error(text)


@settings(quick, max_examples=300)
@given(st.sampled_from(["", "x' = ", "x' = 1\nparam b ", "x -> "]), soup)
def test_any_words_give_a_model_or_an_error(start, words):
    check_model_or_error(HEAD + start + words)


@quick
@given(wild)
def test_any_formula_gives_a_model_or_an_error(formula):
    check_model_or_error(f"{HEAD}x' = {formula}")


@quick
@given(trees)
def test_printing_and_parsing_round_trips(tree):
    assert parse_expression(printer.expression(tree)) == tree


@quick
@given(tame)
def test_a_rate_and_its_printed_form_agree_with_python(formula):
    expected = eval(formula, vars(math) | {"x": 0.7, "y": 1.3, "a": 0.4, "t": 0.9})
    model = dslpop.loads(f"{HEAD}x' = {formula}")
    printed = dslpop.loads(f"{HEAD}x' = {model.system.notation.text(model.equations['x'])}")
    assert [each.rhs(0.9, each.initial)[0] for each in (model, printed)] == pytest.approx([expected] * 2, abs=1e-9)


@quick
@given(tame)
def test_the_jacobian_agrees_with_finite_differences(formula):
    model = dslpop.loads(f"{HEAD}x' = {formula}")
    at, step = model.initial, 1e-6
    columns = [(model.rhs(0.9, at + move) - model.rhs(0.9, at - move)) / (2 * step) for move in step * np.eye(2)]
    assert model.jacobian(0.9, at) == pytest.approx(np.transpose(columns), rel=1e-5, abs=1e-6)
