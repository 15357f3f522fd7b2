"""The engine beside heyoka, libRoadRunner and SciPy. Needs the `benchmarks` extra, on Linux or macOS."""

import itertools
import math
import os

import heyoka
import numpy as np
from analyze import measure
from common import at_equal_error, best_time, heading, roadrunner_model, roadrunner_work, row
from scipy.integrate import solve_ivp

import dslpop

MOST_MEGABYTES = 500
TIMES = np.linspace(0, 100, 101)
CAPACITIES = np.linspace(1, 4, 16384)
# Each is valid in Python, in Antimony and in a spec.
MODELS = {
    "Rosenzweig": (
        ["x*(1 - x/K) - x*y/(1 + x)", "0.5*x*y/(1 + x) - 0.2*y"],
        lambda x, y, K, exp: [x * (1 - x / K) - x * y / (1 + x), 0.5 * x * y / (1 + x) - 0.2 * y],
    ),
    "Ivlev, with exp": (
        ["x*(1 - x/K) - y*(1 - exp(-x))", "0.5*y*(1 - exp(-x)) - 0.2*y"],
        lambda x, y, K, exp: [x * (1 - x / K) - y * (1 - exp(-x)), 0.5 * y * (1 - exp(-x)) - 0.2 * y],
    ),
}
ROBERTSON = "a' = -0.04*a + 1e4*b*c\nb' = 0.04*a - 1e4*b*c - 3e7*b^2\nc' = 3e7*b^2\n"


def target(name, rational, with_exp=None):
    return rational if name == "Rosenzweig" else with_exp


def spec(rates):
    return f"species x = 1, y = 0.5\nparam K = 4\nx' = {rates[0]}\ny' = {rates[1]}\n"


def taylor_system(function, nudge=0.0):
    x, y = heyoka.make_vars("x", "y")
    return list(zip((x, y), function(x, y, heyoka.par[0] + nudge, heyoka.exp), strict=True))


def one_trajectory(name, rates, function):
    def rhs(t, u):
        return function(u[0], u[1], 4.0, math.exp)

    def taylor(tolerance):
        integrator = heyoka.taylor_adaptive(taylor_system(function), [1, 0.5], pars=[4.0], tol=tolerance)

        def work():
            integrator.time, integrator.state[:] = 0, (1, 0.5)
            return integrator.propagate_grid(TIMES)[-1].T

        return work

    def scipy(method):
        return lambda tol: lambda: solve_ivp(rhs, (0, 100), [1, 0.5], method, TIMES, rtol=tol, atol=tol / 1000).y

    reference = solve_ivp(rhs, (0, 100), [1, 0.5], "DOP853", TIMES, rtol=3e-14, atol=1e-20).y
    model = dslpop.loads(spec(rates))
    runner = roadrunner_model(f"x' = {rates[0]}; y' = {rates[1]}; x = 1; y = 0.5; K = 4")
    ours = at_equal_error(lambda tol: lambda: dslpop.simulate(model, TIMES, rtol=tol).y, reference)
    work = f"{name}: one trajectory"
    theirs = at_equal_error(roadrunner_work(runner, ["x", "y"], 100, 101), reference)
    row(work, ours, "libRoadRunner", theirs, target(name, 10))
    theirs = min(at_equal_error(scipy(method), reference) for method in ("DOP853", "LSODA"))
    row(work, ours, "solve_ivp, best method", theirs, target(name, 100))
    row(work, ours, "heyoka", at_equal_error(taylor, reference), target(name, 1.3, 1))


def sweep(name, rates, function):
    def taylor(lanes):
        def make(tolerance):
            start = np.tile([[1.0], [0.5]], lanes)
            integrator = heyoka.taylor_adaptive_batch(
                taylor_system(function), start, pars=np.ones((1, lanes)), tol=tolerance
            )
            state, parameters, out = integrator.state, integrator.pars, np.empty((2, len(CAPACITIES)))

            def work():
                for first in range(0, len(CAPACITIES), lanes):
                    integrator.set_time(0.0)
                    state[:], parameters[0] = start, CAPACITIES[first : first + lanes]
                    integrator.propagate_until(100.0)
                    out[:, first : first + lanes] = state
                return out

            return work

        return make

    def native(workers):
        return lambda tol: (
            lambda: dslpop.sweep(model, {"K": CAPACITIES}, [0, 100], rtol=tol, workers=workers).y[:, :, -1]
        )

    model, lanes = dslpop.loads(spec(rates)), heyoka.recommended_simd_size()
    reference = taylor(lanes)(1e-16)().copy()
    ours = at_equal_error(native(1), reference)
    theirs = min(at_equal_error(taylor(width), reference) for width in (lanes, 2 * lanes))
    row(f"{name}: sweep, one core", ours, "heyoka, best batch", theirs, target(name, 3, 2.5))
    row(f"{name}: sweep, two cores", at_equal_error(native(2), reference), "dslpop, one core", ours, target(name, 1.7))


def stiff():
    times, model = np.linspace(0, 1e5, 101), dslpop.loads("species a = 1, b = 0, c = 0\n" + ROBERTSON)
    reference = solve_ivp(model.rhs, (0, 1e5), [1, 0, 0], "Radau", times, jac=model.jacobian, rtol=1e-12, atol=1e-20).y
    ours = at_equal_error(lambda tol: lambda: dslpop.simulate(model, times, rtol=tol, atol=tol / 1000).y, reference)
    runner = roadrunner_model(ROBERTSON + "a = 1; b = 0; c = 0")
    row(
        "Robertson",
        ours,
        "libRoadRunner",
        at_equal_error(roadrunner_work(runner, list("abc"), 1e5, 101), reference),
        10,
    )


def first_trajectory(rates, function):
    fresh = (1e-9 * k for k in itertools.count(1))  # a new model each time, which no cache has seen

    def taylor():
        system = taylor_system(function, next(fresh))
        heyoka.taylor_adaptive(system, [1, 0.5], pars=[4.0], tol=1e-8).propagate_grid(TIMES)

    ours = best_time(lambda: dslpop.simulate(dslpop.loads(spec(rates).replace("/K", f"/(K + {next(fresh)})")), TIMES))
    row("Text to first trajectory", ours, "heyoka", best_time(taylor), 1 / 3)


def million_members():
    """Through the command, with the default 201 times of output and its table thrown away."""
    command = ["-m", "dslpop", "sweep", "rosenzweig", "--vary", "K=1..4:1000", "--vary", "d=0.1..0.3:1000"]
    seconds, megabytes = measure(command, 1)
    verdict = "met" if megabytes < MOST_MEGABYTES else "MISSED"
    print(
        f"A million members: {seconds:.3g} s, peak memory {megabytes:.0f} MB (target {MOST_MEGABYTES} MB, {verdict})\n"
    )


if __name__ == "__main__":
    os.environ["DSLPOP_CACHE"] = ""
    heyoka.llvm_state.set_diskcache_enabled(False)
    million_members()  # first, since a child's peak memory starts from its parent's size
    heading()
    for title, (texts, formula) in MODELS.items():
        one_trajectory(title, texts, formula)
        sweep(title, texts, formula)
    stiff()
    first_trajectory(*MODELS["Rosenzweig"])
