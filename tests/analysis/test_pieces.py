"""Results in symbols for rates with `min`, `max` or `abs`, against the numbers at other parameter values."""

import math

import numpy as np
import pytest

from dslpop.analysis.analyze import Steps

from analysed import at_rest, loaded

TILMAN = """species N1 = 1, N2 = 1, R1 = 5, R2 = 5
param r1 = 1, r2 = 1, m = 0.2, D = 0.2, S1 = 10, S2 = 10
param K11 = 1, K12 = 3, K21 = 3, K22 = 1, c11 = 0.1, c12 = 0.3, c21 = 0.3, c22 = 0.1
let g1 = r1*min(R1/(K11 + R1), R2/(K12 + R2))
let g2 = r2*min(R1/(K21 + R1), R2/(K22 + R2))
N1' = N1*(g1 - m)
N2' = N2*(g2 - m)
R1' = D*(S1 - R1) - c11*g1*N1 - c21*g2*N2
R2' = D*(S2 - R2) - c12*g1*N1 - c22*g2*N2"""
SPECS = {
    "Tilman": TILMAN,
    "a quota": "species x = 1;param r = 1, K = 10, q = 0.8, H = 1.5;x' = r*x*(1 - x/K) - min(q*x, H)",
    "type I response": "species x = 1, y = 1;param r = 1, K = 4, a = 1, c = 2, d = 1;"
    "x' = r*x*(1 - x/K) - y*min(a*x, c);y' = y*(min(a*x, c) - d)",
    "abs": "var x = 1;param a = 1, b = 2, c = 3;x' = a - b*abs(x) + c*x",
}


def value(text, values):
    known = {"min": min, "max": max, "abs": abs, "sqrt": math.sqrt, "true": True, "false": False}
    return eval(text.replace("^", "**"), known | values)


@pytest.mark.parametrize("name", SPECS)
def test_the_pieces_give_every_equilibrium_and_its_stability(name):
    model, random = loaded(SPECS[name]), np.random.default_rng(1)
    steps = Steps(model, effort=20)
    steps.in_symbols()
    symbolic = steps.report.symbolic
    assert symbolic.complete
    for _ in range(8):
        values = {p: round(v * random.uniform(0.6, 1.6), 3) for p, v in model.parameters.items()}
        said = [
            ([value(text, values) for text in entry.state.values()], value(entry.stable_if, values))
            for entry in symbolic.equilibria
            if value(entry.feasible_if, values)
        ]
        found = at_rest(model.with_values(values)).equilibria
        assert len(said) == len(found)
        for e in found:
            assert [stable for state, stable in said if np.allclose(state, [*e.state.values()])] == [
                e.stability == "stable"
            ]
