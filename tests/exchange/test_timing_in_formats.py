"""Pasts, varying delays, late events and inputs in steps come through each form of a model."""

import json

import jsonschema
import pytest

import dslpop
from dslpop import resources
from dslpop.compiler.stages import compile_tree
from dslpop.exchange.flat import flattened
from dslpop.report import html

HEAD = "species x = 1\nparam k = 2\nx' = -k*x*delay(x, k)\n"
NEWER = [
    "past x = k*exp(t)",
    "let y = delay(x, t/2)",
    "let y = delay(t, x)",
    'let y = interpolate("rain.csv", "rain", "step")',
    "when x < 0.5 after k: x = 1",
    "every 1 while x > 0.5: x = 1",
    "at 1 priority 0: x = 1",
    "at 1: x = at_trigger(x)",
    "at 1: stop",
    "at 1: x = 0, stop",
]
OLDER = ["every 1 from 0 until 3: x = 1", 'let y = interpolate("rain.csv", "rain")', "term at_trigger(a) = a"]


@pytest.fixture
def load(tmp_path):
    (tmp_path / "rain.csv").write_text("t,rain\n0,1\n9,3\n")
    return lambda text: dslpop.loads(text, folder=tmp_path)


@pytest.mark.parametrize("line", NEWER + OLDER)
def test_json_has_the_oldest_version_that_holds_the_model(line, load):
    model = load(HEAD + line).with_values(k=3)
    text = dslpop.dumps(model, "json")
    jsonschema.validate(json.loads(text), resources.schema("model"))
    assert json.loads(text)["version"] == (2 if line in NEWER else 1)
    for back in (dslpop.loads(text), load(dslpop.dumps(dslpop.loads(text))), load(dslpop.dumps(model))):
        assert back == model and back.system.lets == model.system.lets


@pytest.mark.parametrize("line", NEWER)
def test_flattening_loses_nothing(line, load):
    model = load(HEAD + line)
    flat = compile_tree(flattened(model))
    assert flat == model and flat.system.lets == model.system.lets


@pytest.mark.parametrize("line", [line for line in NEWER if not line.startswith("let")])
def test_a_notebook_shows_it(line, load):
    assert html.text(line) in html.fragment(load(HEAD + line))


def test_latex_has_stop(load):
    assert r"&x \leftarrow 0,\quad \text{stop} &&" in dslpop.dumps(load(HEAD + NEWER[-1]), "latex")


PATCHES = """
species N[1..2] = 1, P = 1
fast N[1] -> N[2] @ N[1]
fast N[2] -> N[1] @ N[2]
P' = N[1] - delay(P, 1 + P)*P - delay(N[2], 1)*P
when P > 2 after 1 while P > 1 priority 3: P = at_trigger(N[1]), stop
"""


def test_reduce_keeps_what_is_slow_and_refuses_a_fast_past():
    lines = dslpop.dumps(dslpop.reduce(dslpop.loads(PATCHES + "past P = 0"))).splitlines()
    assert {"past P = 0", "when P > 2 after 1 while P > 1 priority 3: P = at_trigger(N_1), stop"} <= set(lines)
    with pytest.raises(dslpop.DslpopError, match="has a `past`"):
        dslpop.reduce(dslpop.loads(PATCHES + "past N[2] = 0"))
