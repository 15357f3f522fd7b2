"""Indexed models large enough to be rolled into loops, and sizes past the limits."""

import random

import numpy as np
import pytest
import sympy
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

import dslpop
from dslpop import resources
from dslpop.compiler.indices import Indices
from dslpop.language.diagnostics import Code, SpecError
from dslpop.model.expressions import algebra

TIMES = np.linspace(0, 10, 6)
RING, COMMUNITY = (resources.shipped_specs()[name].read_text() for name in ("patch_ring", "community"))
ROLLED = {
    "ring": RING.replace("n = 20", "n = 90"),
    "community": COMMUNITY.replace("n = 5", "n = 24"),
    "triangle": "species x[1..40] = [1/i for i in 1..40]\n"
    "x[i]' = sin(t + i)^2 - x[i]*sum(x[j]/(i + j) for j in 1..i) for i in 1..40",
    "shared total": "species x[1..100] = [1/i for i in 1..100]\nlet total = sum(x[i] for i in 1..100)\n"
    "x[i]' = x[mod(7*i, 100) + 1]/3 - min(x[i], 0.1)*exp(-x[i]) - if(i < 4, x[i]*total, 0) for i in 1..100",
}
TOO_LARGE = {
    "patches": RING.replace("n = 20", "n = 10^9"),
    "past any integer": RING.replace("n = 20", "n = 10^30"),
    "two species together": RING.replace("n = 20", "n = 600000"),
    "a matrix after its vectors": COMMUNITY.replace("n = 5", "n = 20000"),
    "a size given last": "species x[1..9] = [i for i in 1..9], y[1..n] = 1\nparam n = 10^6",
    "nested sums": "species x = 1\nx' = sum(sum(sum(x*i*j*k for i in 1..1000) for j in 1..1000) for k in 1..1000)",
    "a triangle": "species x = 1\nx' = sum(x*i for j in 1..2000 for i in 1..j)",
    "many statements": "species x[1..400] = 1\n"
    + "-> x[i] @ x[j] for i in 1..400 for j in 1..400\n" * 5
    + "noise x[1]: 1",
    "written out for a late event": RING.replace("n = 20", "n = 30000") + "at 1 after 1: K = 3",
}


@pytest.mark.parametrize("name", ROLLED)
@pytest.mark.slow
def test_rolled_code_agrees_with_scipy(name):
    model = dslpop.Model.of(dslpop.loads(ROLLED[name]).system, {})
    expected = solve_ivp(model.rhs, (0, 10), model.initial_at(0.0), "DOP853", TIMES, rtol=1e-11, atol=1e-14).y
    for method in ("explicit", "stiff"):
        assert_allclose(dslpop.simulate(model, TIMES, method=method).y, expected, rtol=1e-5, atol=1e-7)


@pytest.mark.parametrize("name", TOO_LARGE)
def test_too_large_a_spec_is_refused_before_any_loop_runs(name, monkeypatch):
    monkeypatch.delattr(Indices, "each")
    with pytest.raises(SpecError) as caught:
        dslpop.loads(TOO_LARGE[name])
    assert [d.code for d in caught.value.diagnostics] == [Code.LIMIT]


def test_a_loop_that_is_ruled_out_is_not_counted():
    text = "species x[1..2] = 1\nx[i]' = if(i > 2, sum(x[j] for j in 1..10^9), -x[i]) for i in 1..2"
    assert len(dslpop.loads(text).states) == 2


def test_shortcuts_build_what_sympy_builds():
    chance = random.Random(0)
    pool = [*sympy.symbols("a b B x[2] x[10] t"), *map(sympy.Rational, ["0", "1", "-1", "2", "-1/2"])]
    pool += [sympy.Dummy(), pool[0] ** 2]
    for _ in range(3000):
        parts = chance.choices(pool[: chance.choice([13, 40, len(pool)])], k=chance.randrange(5))
        ours, theirs = chance.choice([(algebra.add, sympy.Add), (algebra.multiply, sympy.Mul)])
        built = ours(*parts)
        assert built == theirs(*parts)
        pool += [built] * (sympy.count_ops(built) < 6)
