import math

import numpy as np
import pytest

from analysed import at_rest, loaded

V, XY = "var x = 1, y = 0;", "species x = 1, y = 1;"
ROUND = V + "let s = x^2 + y^2;x' = -y + x*({0});y' = x + y*({0})"
MANIFOLD, SPIRAL = "centre manifold", "Lyapunov coefficient"
CASES = {
    "fold": (V + "x' = x^2;y' = -y", "semistable", MANIFOLD),
    "fold without a polynomial": ("species x = 2;x' = x*exp(1 - x) - 1", "semistable", MANIFOLD),
    "fold with its repelling side infeasible": ("species x = 1;x' = -x^2", "stable", MANIFOLD),
    "fold with its attracting side infeasible": ("species x = 1;x' = x^2", "unstable", MANIFOLD),
    "manifold bent down": (V + "x' = x*y;y' = -y - x^2", "stable", MANIFOLD),
    "manifold bent up": (V + "x' = x*y;y' = -y + x^2", "unstable", MANIFOLD),
    "lorenz": ("var x, y, z;x' = 10*(y - x);y' = x*(1 - z) - y;z' = x*y - 8/3*z", "stable", MANIFOLD),
    "threshold on a total": ("species S = 9, I = 1;S -> I @ 0.1*S*I;I -> S @ I", "stable", MANIFOLD),
    "threshold with two stages": ("species S, E, I;S' = 1 - S - 2*S*I;E' = 2*S*I - 2*E;I' = E - I", "stable", MANIFOLD),
    "weak sink": (ROUND.format("-s"), "stable", SPIRAL),
    "weak source": (ROUND.format("s"), "unstable", SPIRAL),
    "second order": (ROUND.format("-s^2 + 100*s^3"), "stable", SPIRAL),
    "too weak to tell": (ROUND.format("s^5"), "undecided", "none"),
    "corner": ("var x = 1;x' = abs(x)", "semistable", "sign of the rate"),
    "double zero": (V + "x' = y;y' = x^2", "undecided", "none"),
}


@pytest.mark.parametrize("name", CASES)
def test_verdict_and_basis(name):
    spec, *expected = CASES[name]
    (point,) = at_rest(spec).equilibria
    assert [point.stability, point.basis] == expected


@pytest.mark.parametrize(("sign", "stability"), [("-", "stable"), ("+", "unstable")])
def test_an_invader_on_the_edge_is_decided_by_its_effect_on_the_resident(sign, stability):
    report = at_rest(XY + f"x' = x*(1 - x {sign} y);y' = y*(x - 1)")
    (point,) = (e for e in report.equilibria if e.state["x"])
    assert point.stability == stability
    assert [invader.can_invade for invader in point.invaders] == [None]


@pytest.mark.parametrize(
    "spec",
    [
        XY + "x' = x*(2 - y);y' = y*(x - 3)",
        V + "x' = y;y' = x - x^3",
        V + "x' = y;y' = 1 - exp(x)",
        "species x = 0.2, y = 0.3, z = 0.5;x' = x*(y - z);y' = y*(z - x);z' = z*(x - y)",
        "species a, b, c, d;a' = a*(1 - b);b' = b*(a - 1 - c);c' = c*(b - 0.5 - d);d' = d*(c - 1)",
    ],
)
def test_a_center_comes_with_an_integral_that_the_flow_keeps(spec):
    model = loaded(spec)
    center = [e for e in at_rest(spec).equilibria if e.kind == "center"][-1]
    assert (center.stability, center.basis) == ("neutral", "first integral")

    def integral(y):
        names = dict(zip(model.states, y, strict=True)) | {"ln": math.log, "exp": math.exp}
        return eval(center.first_integral.replace("^", "**"), names)

    y = np.random.default_rng(0).uniform(0.5, 2, len(model.states))
    step = 1e-5 * model.rhs(0, y)
    assert abs(integral(y + step) - integral(y - step)) < 1e-11
    assert abs(integral(y) - integral(1.1 * y)) > 1e-3
