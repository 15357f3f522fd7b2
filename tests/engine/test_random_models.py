"""The engine against SciPy, on random food webs whose rates are written once for both."""

import math

import numpy as np
from hypothesis import given, seed, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import dslpop

from simulated import by_scipy

# What species x loses to species y. Each is valid in a spec and in Python.
TRANSFERS = [
    "{k}*{x}",
    "{k}*{x}*{y}",
    "{k}*{x}*{y}/(1 + {x})",
    "{k}*{x}*{y}/({x} + {y})",
    "{k}*{y}*{x}**p/(1 + {x}**p)",
    "{k}*{y}*(1 - exp(-{x}))",
    "{k}*{x}*(1 + sin(p*t))",
    "{k}*{x}*log(1 + {y})",
    "{k}*{x}*sqrt(1 + tanh({y}))",
]
numbers = st.integers(1, 20).map(lambda tenths: tenths / 10)


@st.composite
def webs(draw):
    names = [f"x{i}" for i in range(draw(st.integers(2, 7)))]
    rates = {x: f"{x}*({draw(numbers)} - 0.5 - {draw(numbers)}*{x})" for x in names}
    for _ in range(draw(st.integers(1, 8))):
        x, y = draw(st.permutations(names))[:2]
        transfer = draw(st.sampled_from(TRANSFERS)).format(k=draw(numbers), x=x, y=y)
        rates[x] += f" - {transfer}"
        rates[y] += f" + 0.5*{transfer}"
    return rates, [draw(numbers) for _ in names]


@seed(1)
@settings(max_examples=10, deadline=None, database=None)
@given(webs(), st.sampled_from(["auto", "stiff"]), st.sampled_from([1, 1.5, 2]))
def test_runs_and_sweeps_agree_with_scipy(web, method, p):
    rates, initial = web
    lines = [f"species {x} = {value}\n{x}' = {rates[x]}" for x, value in zip(rates, initial, strict=True)]
    model, times = dslpop.loads("\n".join([f"param p = {p}", *lines])), np.linspace(0, 3, 7)
    formula = compile(", ".join(rates.values()), "rates", "eval")
    expected = by_scipy(
        lambda t, y: eval(formula, vars(math) | dict(zip(rates, y, strict=True), t=t, p=p)), initial, times, rtol=1e-11
    )
    assert_allclose(dslpop.simulate(model, times, method=method).y, expected, rtol=1e-6)
    assert_allclose(dslpop.sweep(model, {"p": [3, p]}, times, method=method).y[:, 1], expected, rtol=1e-6)
