"""Each method has its order, and generated code computes the language's functions as NumPy does."""

import ctypes

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate._ivp import dop853_coefficients as scipy_tableau

from dslpop import loads, simulate, sweep
from dslpop.engine.driver import records as R
from dslpop.engine.driver.driver import Driver
from dslpop.engine.driver.integrators import Engine
from dslpop.engine.methods import dop853_tableau
from dslpop.engine.methods.fixed import Fixed, Tableau
from dslpop.engine.methods.table import METHODS, Integrator, overview
from dslpop.engine.native.codegen import elementary, jit
from dslpop.engine.native.codegen.ir import Array, Function, Index, Module
from dslpop.engine.options import Options
from dslpop.numerics.evaluator import FUNCTIONS
from dslpop.numerics.floats import NUMPY_NAMES

from simulated import by_scipy, model

PROBLEMS = {
    "autonomous": (
        "var x = 1, y = 2; x' = x*(1 - y); y' = y*(x - 1)",
        lambda t, u: (u[0] * (1 - u[1]), u[1] * (u[0] - 1)),
    ),
    "forced": (
        "var x = 1, y = 2; x' = cos(2*t)*y - x^2; y' = t - x*y",
        lambda t, u: (np.cos(2 * t) * u[1] - u[0] ** 2, t - u[0] * u[1]),
    ),
}


def with_equal_steps(problem, method, step, times):
    """An adaptive method, under a tolerance so loose that only the longest step limits it."""
    options = Options(method, atol=1e6)
    engine = Engine.of(problem.system, options)
    rows = engine.rows(options, times[0], times[-1], problem.initial[None], problem.rate_parameters)
    rows[:, [R.H, R.LONGEST]] = step
    driver = Driver(engine, rows, problem.initial[None], np.array(times, float), None)
    driver.run()
    assert rows[0, R.STEPS] == (times[-1] - times[0]) / step
    return driver.out[:, 0]


@pytest.mark.parametrize("problem", PROBLEMS)
@pytest.mark.parametrize("method", [name for name, method in METHODS.items() if method.code and not method.when_stiff])
def test_order_of_convergence(problem, method):
    order = METHODS[method].order
    step = 1 / 64 if order < 5 else 1 / 32 if order < 8 else 1 / 4  # errors must stay above rounding
    text, rates = PROBLEMS[problem]
    # The stiff method ends a step at each time of output; the others are also tried between steps.
    times = [0, 2] if METHODS[method].load().lands_on_output else np.linspace(0, 2, 98)
    exact = by_scipy(rates, [1, 2], times, rtol=3e-14)

    def error(h):
        if METHODS[method].adaptive:
            return np.abs(with_equal_steps(model(text), method, h, times) - exact).max()
        return np.abs(simulate(model(text), times, method=method, step=h).y - exact).max()

    assert np.log2(error(step) / error(step / 2)) == pytest.approx(order, abs=0.1 * order)


class Midpoint(Fixed):
    tableau = Tableau(nodes=(0, 1 / 2), rows=((), (1 / 2,)), weights=(0, 1))


@pytest.mark.parametrize("native", [True, False])
def test_a_method_is_added_through_the_table_alone(native, monkeypatch):
    monkeypatch.setitem(METHODS, "midpoint", Integrator("midpoint", 2, f"{__name__}:Midpoint", adaptive=False))
    monkeypatch.setenv("DSLPOP_NO_NATIVE", "" if native else "1")
    square = loads("var x = 1\nx' = -x^2")
    runs = [simulate(square, [0, 1], method="midpoint", step=h) for h in (1, 1 / 64, 1 / 128)]
    assert runs[0]["x"][-1] == 0.75 and bool(runs[0].notices) != native
    coarse, fine = (run["x"][-1] - 0.5 for run in runs[1:])
    assert np.log2(coarse / fine) == pytest.approx(2, abs=0.05)
    assert "midpoint with --step" in overview()


def test_the_stiff_method_takes_long_steps_on_a_forced_stiff_problem():
    run = simulate(model("var x = 1; x' = -1e6*(x - cos(t)) - sin(t)"), np.arange(11), method="stiff", max_steps=2000)
    assert_allclose(run["x"], np.cos(run.t), atol=1e-7)


def test_euler_gives_the_textbook_numbers():
    run = simulate(model("species x = 1; x' = x; time 0..1.2"), method="euler", step=0.5)
    assert_allclose([run.t, run["x"]], [[0, 0.5, 1, 1.2], [1, 1.5, 2.25, 2.7]], rtol=1e-14)


def test_the_tableau_of_dop853_is_scipys():
    assert_array_equal(dop853_tableau.C, scipy_tableau.C)
    assert_array_equal([np.pad(row, (0, 16 - len(row))) for row in dop853_tableau.A], scipy_tableau.A)
    assert_array_equal(dop853_tableau.DENSE, scipy_tableau.D)
    for ours, theirs in ((dop853_tableau.E3, scipy_tableau.E3), (dop853_tableau.E5, scipy_tableau.E5)):
        assert_array_equal(np.trim_zeros(np.array(ours), "b"), np.trim_zeros(theirs, "b"))


EDGES = [0, 5e-324, 1e-310, 1e-300, 1e-17, 0.5, 1 - 2**-53, 1, 1 + 2**-52, 2, 3, 709.7, 710, 745, 1e17, 1.7e308, np.inf]
VALUES = np.r_[EDGES, np.negative(EDGES), np.nan, np.random.default_rng(1).normal(size=45) * 5]


@pytest.mark.parametrize("lanes", [1, 8])
@pytest.mark.parametrize("name", [*FUNCTIONS, "pow"])
def test_functions_at_their_edges(name, lanes):
    function = getattr(np, (NUMPY_NAMES | {"pow": "power"}).get(name, name))
    module = Module(lanes, unrolled=False)
    code = Function(module, "apply", [Array, Array, Array, Index])
    *inputs, out, count = code.arguments
    for i in code.loop(0, count):
        out[i] = elementary.apply(code, name, [array[i] for array in inputs[: function.nin]])
    compiled = jit.compile_function(module, "apply", [ctypes.c_void_p] * 3 + [ctypes.c_int64], vectorize=False)
    x, y = (grid.ravel() for grid in np.meshgrid(VALUES, VALUES))
    found = np.empty_like(x)
    compiled(x.ctypes.data, y.ctypes.data, found.ctypes.data, len(x) // lanes)
    with np.errstate(all="ignore"):
        expected = function(*(x, y)[: function.nin])
    assert_allclose(found, expected, rtol=3e-13 if name == "pow" else 1e-15, atol=1e-323)


@pytest.mark.parametrize("lanes", [1, 8])
@pytest.mark.parametrize("name", ["exp", "expm1", "rough"])
def test_exponentials_and_rough_powers_everywhere(name, lanes):
    module = Module(lanes, unrolled=False)
    code = Function(module, "apply", [Array, Index])
    values, count = code.arguments
    for i in code.loop(0, count):
        x = values[i]
        values[i] = elementary.rough_power(code, x, -0.1, 0.7) if name == "rough" else elementary.apply(code, name, [x])
    compiled = jit.compile_function(module, "apply", [ctypes.c_void_p, ctypes.c_int64], vectorize=False)
    x = np.r_[np.linspace(-17, 17, 40000), np.geomspace(1e-300, 709.78, 4000), -np.geomspace(1e-300, 700, 4000)]
    found = (x := np.exp(x) if name == "rough" else x).copy()
    compiled(found.ctypes.data, len(x) // lanes)
    expected, rtol = (0.7 * x**-0.1, 0.05) if name == "rough" else (getattr(np, name)(x), 3e-15)
    assert_allclose(found, expected, rtol=rtol)


def test_functions_of_a_spec_in_lanes():
    a = np.linspace(0.1, 0.9, 19)
    text = "var x = 0; param a = 1; x' = log10(a) + a^2.5 + sech(a) + cot(a) + if(a > 0.5 and not a > 0.7, a^-3, 2^a)"
    expected = np.log10(a) + a**2.5 + 1 / np.cosh(a) + 1 / np.tan(a) + np.where((a > 0.5) & (a <= 0.7), a**-3, 2**a)
    assert_allclose(sweep(model(text), {"a": a}, [0, 1])["x"][:, -1], expected, rtol=1e-13)
