"""Discrete time in each format."""

import json

import numpy as np
import pytest

import dslpop
from dslpop.compiler.stages import compile_tree
from dslpop.exchange.flat import flattened
from dslpop.report import markup

from simulated import model

LAGGED = "species N = 0.5; param r = 1.2; let room = 1 - N[t-2]; N[t+1] = r*N*room; past N = 0.1 - t/10; time 3..30"
SPECS = [
    LAGGED,
    "species N[1..2] = [1, 2]; param r = 1; let all = N[1] + N[2]; N[i, t+1] = r*N[i, t-1]/all[t-1] + i for i in 1..2",
    "species N = 5; param r = 1, h = 0; let gain = r - h; N[t+1] = N + gain; at 0: N = 4; at 2.5: N = N + gain; "
    "every 4 from 1 until 50: N = N/2; every 7: h = 0; when N[t-1] > 4: h = 3; when h > 1: N = N - 1",
]


@pytest.mark.parametrize("text", SPECS)
def test_formats_keep_the_steps(text):
    own = model(text).with_values(r=1.25)
    assert dslpop.loads(dslpop.dumps(own)) == own
    written = dslpop.dumps(own, "json")
    assert json.loads(written)["version"] == 2 and dslpop.loads(dslpop.dumps(dslpop.loads(written))) == own
    flat = dslpop.simulate(compile_tree(flattened(own)))
    np.testing.assert_allclose(flat.recorded, dslpop.simulate(own).recorded, atol=1e-12)


@pytest.mark.parametrize("text", SPECS)
@pytest.mark.parametrize("times", [None, [2, 2, 9, 20]])
def test_the_python_module_takes_the_same_steps(text, times):
    exec(dslpop.dumps(model(text), "python"), module := {"__name__": "exported"})
    t, theirs = module["simulate"](times, {"r": 1.25})
    ours = dslpop.simulate(model(text).with_values(r=1.25), times)
    assert t.tolist() == ours.t.tolist()
    for name, course in theirs.items():
        np.testing.assert_allclose(course, ours[name], rtol=1e-12)


def test_typeset_steps():
    latex = dslpop.dumps(model(LAGGED), "latex")
    for part in (r"N_{t + 1} &= r\,N_{t}\,\mathit{room}_{t}", "1 - N_{t - 2}", "N_{3} &= 0.5", "t < 3"):
        assert part in latex
    assert "N_{2, t + 1} &=" in dslpop.dumps(model(SPECS[1]), "latex")
    step, past = markup.equations(model(LAGGED))
    assert "<mi>t</mi><mo>+</mo><mn>1</mn>" in step and "<mi>t</mi><mo>−</mo><mn>2</mn>" in step and "past" in past


@pytest.mark.parametrize("work", [dslpop.reduce, lambda own: dslpop.dumps(own, "sbml")])
def test_what_needs_rates_refuses(work):
    with pytest.raises(dslpop.DslpopError, match="discrete time"):
        work(model(LAGGED))
