"""`check`, `analyze`, SBML import and the exports agree on what can be driven below zero."""

import pytest

import dslpop
from dslpop.analysis.problem import Problem
from dslpop.analysis.structure.interactions import interactions
from dslpop.analysis.structure.invariance import invariance
from dslpop.analysis.structure.populations import Populations
from dslpop.numerics.budget import Budget

SIZES = ["1e-12", "1e-6", "1", "1e6", "1e12"]
# The rate of x, the start of y, and whether x falls at zero. K is the size.
RATES = [
    ("1 - y/K", "K/10", True),
    ("1 - y/K", "1", True),
    ("y/K - 1", "1", True),
    ("y - K^2", "1", True),
    ("(y/K - 1)^2 - 0.01", "1", True),
    ("y/(K + y) - x", "K", False),
    ("K*(1 - y/(K + y) - K/(K + y))", "K", False),
]


def loaded(spec):
    return dslpop.loads(spec.replace(";", "\n"))


def answers(model):
    found = {
        "check": any(warning.code == "W002" for warning in model.warnings),
        "analyze": invariance(Problem.of(model), Budget(10)).holds is False,
        "sbml": "piecewise" in dslpop.dumps(model, "sbml"),
    }
    if not model.system.events:
        found["python"] = "bisect_right" in dslpop.dumps(model, "python")
    return found


@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize(("rate", "start", "falls"), RATES)
def test_all_agree_at_any_size(size, rate, start, falls):
    model = loaded(f"param K = {size}; species x = K, y = {start}; x' = {rate}; y' = 0")
    found = answers(model)
    assert found == dict.fromkeys(found, falls)


@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize(("rate", "start", "falls"), RATES)
def test_import_agrees_at_any_size(size, rate, start, falls):
    pytest.importorskip("libsbml")
    # A `var` in a flow is written as a species of SBML, with nothing to hold it at zero.
    free = loaded(f"param K = {size}; var x = K; species y = {start}; -> x @ {rate}; y' = -y")
    again = dslpop.loads(dslpop.dumps(free, "sbml"))
    assert ("x" not in again.species) == falls
    assert not again.signs.falling


@pytest.mark.parametrize("size", SIZES)
def test_an_effect_that_turns_at_any_size(size):
    model = loaded(f"species x = 1, y = 1; x' = x*y*(1 - y/{size}); y' = -y")
    (found,) = interactions(Problem.of(model), Populations(), Budget(10))
    assert "varies" in found.effects


@pytest.mark.parametrize(
    ("rest", "falls"),
    [
        ("param h = 0; x' = -h; at 5: h = 1", True),
        ("param h = 1; x' = h - x; at 5: h = 0", False),
        ("param h = 1; x' = h; every 1: h = h - 0.02", True),
        ("param h = 0; x' = h; at 2: h = h - 1; at 1: h = h + 1", False),
        ("param a = 2, b = 1; x' = a - b; at 1: a = 4, b = 3", False),
        ("x' = 2000 - t; time 1990..2020", True),
        ("x' = t - 1980; time 1990..2020", False),
        ("var v = 1; v' = -1; x' = delayed_chain(v, 1, 2)", True),
        ("x' = delayed_chain(x, 1, 2) - x", False),
    ],
)
def test_all_agree_on_events_times_and_chains(rest, falls):
    found = answers(loaded(f"species x = 1; {rest}"))
    assert found == dict.fromkeys(found, falls)


def test_invariance_is_proved_for_all_the_values_that_events_give():
    model = loaded("species x = 1; param h = 1; x' = h - x; at 5: h = 0")
    assert invariance(Problem.of(model), Budget(10)).holds is True


def test_the_past_differs_from_the_present():
    assert loaded("species x = 1e-12; x' = 1 - delay(x, 1)/1e12").signs.falling == ("x",)
    assert loaded("species x = 1, y = 1; x' = delay(y, 1) - delay(y, 2); y' = 0").signs.falling == ("x",)


@pytest.mark.parametrize(
    "rest, falling",
    [
        ("x' = delay(y, 1 + x)\npast y = exp(t)", ()),
        ("x' = delay(y, 2)\npast y = 1 + t", ("x",)),
        ("x' = h\nat 1 after 1: h = at_trigger(y)", ()),
        ("x' = h\nat 1 after 1: h = y - at_trigger(y)", ("x",)),
        ("x' = h\nevery 1 after 0.5: h = at_trigger(h - 0.01)", ("x",)),
        ("x' = h\nat 1 after 5: h = h - 2\nat 2: h = 1.5\nat 0.5: h = 3", ("x",)),
    ],
)
def test_pasts_and_late_events_are_sampled(rest, falling):
    assert dslpop.loads(f"species x = 1, y = 1\nparam h = 1\ny' = -y\n{rest}").signs.falling == falling
