"""One part of a model falls very low and comes back, while the rest stays common. The answers are closed forms."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import expm
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

import dslpop
from dslpop.numerics.graphs import ordered_labels

from simulated import model

slow = pytest.mark.slow
DIP = "if(t < 10, -10, 10)"
PATCHES = f"species J[1..n] = 1, A[1..n] = 1\nlet g[i] = if(i <= 2, {DIP}, 0) for i in 1..n\n"
STAGES = "J[i]' = A[i] - J[i] + g[i]*J[i] for i in 1..n\nA[i]' = J[i] - A[i] + g[i]*A[i] for i in 1..n"
FLOWS = (
    "-> J[i] @ A[i] + g[i]*J[i] for i in 1..n\nJ[i] -> A[i] @ J[i] for i in 1..n\n"
    "A[i] -> @ A[i] - g[i]*A[i] for i in 1..n\n"
)
RIVER = FLOWS + "-> J[i + 1] @ J[i] for i in 1..n - 1\n-> A[i + 1] @ A[i] for i in 1..n - 1"
DELAYED = "J[i]' = g[i]*J[i] + 1e-60*delay(J[i], 0.01) for i in 1..n\nA[i]' = 0 for i in 1..n"


@pytest.mark.parametrize("n", [4, pytest.param(300, marks=slow)])
@pytest.mark.parametrize("method", ["auto", pytest.param("stiff", marks=slow)])
@pytest.mark.parametrize("rates, second", [(STAGES, 1), (RIVER, 21), pytest.param(DELAYED, 1, marks=slow)])
def test_a_rare_patch_comes_back(rates, second, method, n):
    run = dslpop.simulate(dslpop.loads(f"param n = {n}\n{PATCHES}{rates}"), [0, 10, 20], method=method)
    assert run.in_loops == (n > 4)
    assert run["J[1]"] == pytest.approx([1, np.exp(-100), 1], rel=1e-5, abs=0)
    assert run["J[2]"][-1] == pytest.approx(second, rel=1e-5)


@slow
def test_so_it_does_with_scipy_and_in_a_sweep():
    model = dslpop.loads(f"param n = 4, unused = 1\n{PATCHES}{RIVER}")
    assert dslpop.simulate(model, [0, 20], method="DOP853")["J[2]"][-1] == pytest.approx(21, rel=1e-5)
    assert dslpop.sweep(model, {"unused": range(9)}, [0, 20])["J[2]"][:, -1] == pytest.approx(21, rel=1e-5)


@pytest.mark.parametrize("method", ["auto", pytest.param("stiff", marks=slow)])
def test_a_species_that_a_rare_one_feeds_comes_back(method):
    model = dslpop.loads(f"species x = 1, y = 1\nx' = 5*{DIP}*x\ny' = 5*{DIP}*y + x")
    assert dslpop.simulate(model, [0, 20], method=method).y[:, -1] == pytest.approx([1, 21], rel=1e-5)


@slow
@pytest.mark.parametrize("growth", ["", " + y^2"])
def test_a_stiff_follower_takes_few_steps(growth):
    model = dslpop.loads(f"species x = 1, y = 1\nx' = -x\ny' = x - 1e6*y{growth}")
    run = dslpop.simulate(model, [0, 10, 400, 1000], max_steps=20_000)
    assert run["y"][1] == pytest.approx(np.exp(-10) / (1e6 - 1), rel=1e-5) and run["y"][-1] < 1e-20
    assert not growth or run["y"][2] == pytest.approx(np.exp(-400) / (1e6 - 1), rel=1e-5, abs=0)


@settings(derandomize=True, deadline=None, max_examples=100)
@given(st.lists(st.tuples(st.integers(0, 11), st.integers(0, 11)), max_size=40))
def test_components_agree_with_scipy_and_come_in_order(links):
    tails, heads = np.array(links, int).reshape(-1, 2).T
    labels = ordered_labels(12, tails, heads)
    _, theirs = connected_components(coo_array((np.ones(len(links)), (tails, heads)), (12, 12)), connection="strong")
    assert ((labels[:, None] == labels) == (theirs[:, None] == theirs)).all() and (labels[tails] >= labels[heads]).all()


@pytest.mark.parametrize("method", ["auto", pytest.param("stiff", marks=slow), pytest.param("Radau", marks=slow)])
@pytest.mark.parametrize(
    "inflow, seed",
    [("1e-30", 1e-30), ("if(1 < t < 2, 1e-30, 0)", 1e-30 * (np.exp(-1) - np.exp(-2))), ("1e-30*A", 1e-30 / 2)],
)
def test_a_species_grows_from_a_trickle(inflow, seed, method):
    run = dslpop.simulate(model(f"species A = 1, N = 0; A' = -A; N' = {inflow} + N*(1 - N)"), [0, 70], method=method)
    assert run["N"][-1] == pytest.approx(1 / (1 + np.exp(-70) / seed), rel=1e-5)


@pytest.mark.parametrize("size", [2, pytest.param(300, marks=slow)])
def test_stages_grow_from_a_trickle(size):
    each = f"for i in 1..{size}"
    text = f"species E[1..{size}] = 0, I[1..{size}] = 0; E[i]' = 1e-60 + 4*I[i] - 2*E[i] {each}"
    text += f"; I[i]' = 2*E[i] - I[i] {each}"
    expected = expm(20 * np.array([[-2, 4, 1], [2, -1, 0], [0, 0, 0]]))[1, 2]
    assert dslpop.simulate(model(text), [0, 20])["I[2]"][-1] * 1e60 == pytest.approx(expected, rel=1e-6)
