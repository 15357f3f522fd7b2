"""What the tests of the engine share."""

from functools import cache

from scipy.integrate import solve_ivp

import dslpop

PREDATION = "species x = 1, y = 0.5; param K = 4; x' = x*(1 - x/K) - x*y/(1 + x); y' = 0.5*x*y/(1 + x) - 0.2*y"
ROBERTSON = "species a = 1, b = 0, c = 0; a' = -0.04*a + 1e4*b*c; b' = 0.04*a - 1e4*b*c - 3e7*b^2; c' = 3e7*b^2"


@cache
def model(text):
    """A semicolon separates statements. Tests that share a text share its machine code."""
    return dslpop.loads(text.replace("; ", "\n"))


def by_scipy(rates, initial, times, method="DOP853", rtol=1e-12):
    return solve_ivp(rates, (times[0], times[-1]), initial, method, times, rtol=rtol, atol=1e-20).y


def predation(times, capacity=4.0):
    def rates(t, u):
        x, y = u
        return x * (1 - x / capacity) - x * y / (1 + x), 0.5 * x * y / (1 + x) - 0.2 * y

    return by_scipy(rates, [1, 0.5], times)
