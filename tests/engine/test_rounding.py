"""Rounding decides no jump. The answers come from Python's fractions."""

from fractions import Fraction as F
from math import ceil, floor

import numpy as np
import pytest

import dslpop

from simulated import model

slow = pytest.mark.slow
SIZES = [3, pytest.param(300, marks=slow)]
STEPS, DX = 100, F(1, 10)
# In terms of the time, an index, and a state `x` that counts the steps.
FORMULAS = {
    "mod(t, 3)": lambda t, i: t % 3,
    "mod(t + i, 3) == 0": lambda t, i: (t + i) % 3 == 0,
    "mod(t + 1, 3)": lambda t, i: (t + 1) % 3,
    "floor((t + 2)/7) + mod(t, 7)": lambda t, i: (t + 2) // 7 + t % 7,
    "ceil((t - i)/3)": lambda t, i: ceil(F(t - i, 3)),
    "mod(x + 1 + mod(i, 2), 11)": lambda t, i: (t + 1 + i % 2) % 11,
    "mod(x, K)": lambda t, i: t % 49,
    "floor(x*dx*3)": lambda t, i: floor(t * DX * 3),
    "mod(t*dx, 1) < 0.3": lambda t, i: t * DX % 1 < F(3, 10),
    "t*dx <= 0.3*i": lambda t, i: t <= 3 * i,
    "i*dx*t == 0.3": lambda t, i: i * t == 3,
    "sin(2*pi*t/12) > 0": lambda t, i: 0 < t % 12 < 6,
    "x/K >= 1": lambda t, i: t >= 49,
    "(x + i)/3 >= 2": lambda t, i: t + i >= 6,
    "0.1*x <= 0.3": lambda t, i: t <= 3,
}


def spec(n, statement):
    head = f"param dx = 0.1, K = 49\nvar x = 0, {', '.join(f'a{k}[1..{n}] = 0' for k in range(len(FORMULAS)))}\n"
    return head + "".join(f"{statement(f'a{k}', text)} for i in 1..{n}\n" for k, text in enumerate(FORMULAS))


def check(values, times):
    for k, (text, exact) in enumerate(FORMULAS.items()):
        assert values(k)[:3].tolist() == [[exact(t, i) for t in times] for i in (1, 2, 3)], text


@pytest.mark.parametrize("n", SIZES)
def test_in_steps(n):
    model = dslpop.loads(spec(n, lambda a, text: f"{a}[i, t+1] = {text}") + "x[t+1] = x + 1")
    run = dslpop.simulate(model, np.arange(STEPS + 1))
    assert run.in_loops == (n > 3)
    check(lambda k: run[f"a{k}"][:, 1:], range(STEPS))


@pytest.mark.parametrize("n", SIZES)
def test_in_outputs(n):
    lets = "".join(f"let b{k}[i] = {text} for i in 1..{n}\n" for k, text in enumerate(FORMULAS))
    model = dslpop.loads(spec(n, lambda a, _: f"{a}[i, t+1] = 0") + lets + "x[t+1] = x + 1")
    run = dslpop.simulate(model, np.arange(STEPS))
    check(lambda k: run[f"b{k}"], range(STEPS))


@slow
def test_in_runs_by_chance():
    model = dslpop.loads(spec(3, lambda a, text: f"{a}[i, t+1] = {text}") + "x[t+1] = x + 1 + poisson(0)")
    runs = dslpop.ensemble(model, np.arange(STEPS + 1), runs=1, seed=0)
    check(lambda k: np.array([runs[f"a{k}[{i}]"][0, 1:] for i in (1, 2, 3)]), range(STEPS))


@pytest.mark.parametrize("n", SIZES)
def test_in_events(n):
    text = f"var a[1..{n}] = 0\na[i]' = 0 for i in 1..{n}\n"
    text += f"every 1: a[i] = a[i] + (mod(t + i, 3) == 0) + 0.5*(mod(t, 3) == 0) for i in 1..{n}"
    assert (dslpop.simulate(dslpop.loads(text), [0, 90.5])["a"][:, -1] == 45).all()


def test_a_rotation_that_an_event_counts():
    text = "param year = 0\nvar a = 0, b = 0\na' = mod(year + 1, 3) == 0\nb' = mod(year, 3)\nevery 1: year = year + 1"
    assert dslpop.simulate(dslpop.loads(text), [0, 30]).y[:, -1] == pytest.approx([10, 30])


@pytest.mark.parametrize(
    "test, exact",
    [
        ("abs(i*dx - 6) <= 0.3", lambda i: abs(i - 60) <= 3),
        ("mod(i*dx, 1) < 0.3", lambda i: i % 10 < 3),
        ("i*dx - 100 > 0.3", lambda i: i > 1003),
    ],
)
def test_a_place_on_a_fine_grid(test, exact):
    model = dslpop.loads(f"param dx = 0.1\nvar N[1..1100] = [{test} for i in 1..1100]\nN[i]' = 0 for i in 1..1100")
    assert model.in_loops and model.initial.tolist() == [exact(i) for i in range(1, 1101)]


def test_a_remainder_is_not_negative_and_a_species_stays_at_zero():
    run = dslpop.simulate(dslpop.loads("var x = 0\nlet q = sqrt(mod(t, 1.1))\nx' = 0"), np.arange(100) * 11 / 10)
    assert (run["q"] == 0).all()
    run = dslpop.simulate(dslpop.loads("species x = 0\nparam a = 0.1\nx[t+1] = 0.3 - a*t"), np.arange(6))
    assert run["x"].min() == 0


def test_large_whole_numbers_stay_apart():
    model = dslpop.loads("var x = 1\nx[t+1] = mod(16807*x, 2147483647)")  # Park and Miller's generator
    assert dslpop.simulate(model, [0, 10_000])["x"][-1] == 1043618065


def test_a_mod_that_only_picks_a_branch_leaves_a_threshold_sharp():
    text = "var x = 1.0000000000000002, n = 0; x' = 0; n' = if(if(mod(t, 2) < 1, x, 0) > 1, 1, 0)"
    assert dslpop.simulate(model(text), [0, 4])["n"][-1] == pytest.approx(2)


@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize("start", [0, 2000])
@pytest.mark.parametrize("relation", [">=", ">"])
def test_an_output_shows_an_event_if_its_condition_holds_then(relation, start, size):
    text = f"species N[1..{size}] = 0; N[i]' = 0 for i in 1..{size}; "
    made = model(text + f"when mod(t, 1) {relation} 0.3: N[i] = N[i] + 1 for i in 1..{size}")
    times = [start, *(float(start + k + F(3, 10)) for k in range(6))]
    expected = [0, *(k + (relation == ">=") for k in range(6))]
    assert dslpop.simulate(made, times)["N[2]"].tolist() == expected
    assert [dslpop.simulate(made, [start, end])["N[2]"][-1] for end in times[1:]] == expected[1:]
