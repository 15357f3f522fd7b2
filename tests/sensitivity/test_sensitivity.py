"""Sensitivities against closed forms."""

import json
import pickle
import subprocess
import sys
from math import exp, sqrt
from pathlib import Path

import jsonschema
import pytest
from click.testing import CliRunner
from pytest import approx

import dslpop
from dslpop import DslpopError, loads, sensitivity
from dslpop.cli import commands

STOCK = "species N = 5\nparam r = 2, K = 8, h = 3\ncatch: N -> @ h\n-> N @ r*N*(1 - N/K)"
PREY = "species x = 1, y = 0\nparam K = 2, d = 1, m = 0\nx' = x*(1 - x/K) - x*y\ny' = x*y - d*y + m"
SIR = "species S = 90, I = 10, R = 0\nparam beta = 0.01, gamma = 0.5\nS -> I @ beta*S*I\nI -> R @ gamma*I"
VECTOR = """species S = 1, I = 0.1, U = 1, V = 0\nparam a = 2, b = 3, g = 1, m = 0.5
S -> I @ a*S*V\nI -> S @ g*I\nU -> V @ b*U*I\nV -> U @ m*V"""
DECAY = "species N = 2\nparam k = 0.5 in 0..1, T = 1, c = 3\nN' = -k*N"
slow = pytest.mark.slow


def case(spec, of, value, slopes, marks=(), **options):
    return pytest.param(spec, of, options, value, slopes, marks=marks)


@pytest.mark.parametrize(
    "spec, of, options, value, slopes",
    [
        case(STOCK, "N", 6, {"r": 1.5, "K": 1.125, "h": -1, "N": 0}),
        case(STOCK, "catch", 3, {"r": 0, "h": 1}),
        case(STOCK.replace("h = 3", "h = 5"), "N", 0, {"r": 0, "h": 0, "N": 0}),
        case("param a = 2, K = 3*a\nspecies N = K/2\nN' = N*(1 - N/K)", "N", 6, {"a": 3, "K": 1, "N": 0}),
        # A total, whose weights move with Y and which a loss m ends.
        case(
            "param a = 1, b = 3, Y = 2, m = 0, n = 4\nspecies x = n, y = 2\nx' = b*y - a*x - m*x\ny' = Y*(a*x - b*y)",
            "y",
            10 / 7,  # a*(Y*x + y)/(Y*b + a) of the initial values
            {"x": 2 / 7, "n": 2 / 7, "y": 1 / 7, "Y": -2 / 49, "b": -20 / 49, "m": None},
        ),
        case(PREY, "x", 2, {"K": 1, "d": 0, "x": 0, "y": None, "m": None}),
        case(PREY.replace("d = 1", "d = 4"), "y", 0, {"K": 0, "y": 0, "m": 0.5}),
        case("species N = 1\nparam K = 3, T = 0.5\nN' = N*(1 - delay(N, T)/K)", "N", 3, {"K": 1, "T": 0}, slow),
        case("species N = 1\nparam a = 2, b = 2, c = 1\nN' = min(a, b) - c*N", "N", 2, {"a": None, "c": -2}),
        case(
            "species x = 0.3, y = 0.7\nparam a = 1, b = 3\nlet w = a*x*y + b*x*y\nx' = x*(a*y - w)\ny' = y*(b*x - w)",
            "x",
            0.25,
            {"a": 3 / 16, "b": -1 / 16, "x": None},
            slow,
        ),
        case(
            "param k = 0.5, n = 2\nspecies N = 3*n\nN' = -k*N",
            "N",
            6 / exp(1),
            {"k": -12 / exp(1), "n": 3 / exp(1)},
            at=2,
        ),
        case(DECAY, "N", 2 * exp(-50), {"k": -200 * exp(-50), "N": exp(-50)}, at=100),
        case(DECAY, "N", 2, {"k": 0, "N": 1}, at=0),
        case(DECAY + "\nat T: N = N + c", "N", 2 / exp(1) + 3 / exp(0.5), {"T": 1.5 / exp(0.5), "c": exp(-0.5)}, at=2),
        case(DECAY + "\nat T: N = N + c", "N", 2 / exp(0.5) + 3, {"T": None, "c": 1}, at=1),
        case("var x = 1\nparam k = 0.5, T = 1\nx' = -k*delay(x, T)", "x", 0.125, {"k": -1.5, "T": -0.25}, slow, at=2),
        case(SIR, "R0", 2, {"beta": 200, "gamma": -4, "S": 0.02, "I": 0.02}),
        case(SIR + "\nparam m = 0\n-> S @ 100*m\nS -> @ m*S", "R0", 2, {"S": 0.02, "m": None}, slow),
        case(SIR + "\nparam m = 0\nI -> @ m*I", "R0", 2, {"m": -4}, slow),
        case(SIR.replace("beta = 0.01", "c = 0.005, beta = 2*c"), "R0", 2, {"c": 400, "beta": 200}, slow),
        case(
            VECTOR, "R0", sqrt(13.2), {"a": sqrt(13.2) / 4, "m": -sqrt(13.2), "U": sqrt(13.2) / 2}, slow, infected="I,V"
        ),
        case(
            "species S = 1, I = 0.1\nparam b = 4\n-> S @ b - S^2\nS -> I @ S*I\nI -> @ I",
            "R0",
            2,
            {"b": 0.25, "S": 0},
            slow,
            infected="I",
        ),
    ],
)
def test_slopes(spec, of, options, value, slopes):
    found = sensitivity(loads(spec), of, **options)
    assert found.value == approx(value, rel=1e-7, abs=0)
    for name, slope in slopes.items():
        assert found.sensitivities[name] == (None if slope is None else approx(slope, rel=1e-5, abs=1e-9 * value)), name
    if not value:
        assert set(found.elasticities.values()) == {None}


@pytest.mark.parametrize(
    "spec, of, options, message",
    [
        (STOCK.replace("h = 3", "h = 4"), "N", {}, "singular.*--at"),
        (STOCK.replace("N = 5", "N = 2"), "N", {}, "unstable.*--at"),
        (SIR, "S", {}, "singular.*--at"),
        ("var x = 1, y = 0\nx' = y\ny' = -x", "x", {}, "closed orbit.*--at"),
        (DECAY + "\nat T: N = c", "N", {}, "has events.*--at"),
        (DECAY + "\nat T: stop", "N", {"at": 2}, "stops the run"),
        (DECAY, "N", {"at": -1}, "from the start"),
        (DECAY, "M", {}, "no state, let"),
        (DECAY, "R0", {}, "no epidemic"),
        (STOCK, "N", {"sobol": True}, "declares none"),
        (DECAY.replace("0..1", "0.1..1"), "N", {"sobol": True}, "no variance"),
        (
            "species N = 1\nparam r = 1 in 0.5..2\nlet g = r*(3 - N)\nN' = g",
            "g",
            {"sobol": True},
            "no variance|too little",
        ),
        ("species N = 1\nparam r = 0.1 in 0..2\nN' = r*N^2", "N", {"sobol": True, "at": 1}, "blow-up: 64"),
        (DECAY.replace("0..1", "-1..1"), "N", {"sobol": True}, "no value for 64 .*--at"),
    ],
)
def test_refusals(spec, of, options, message):
    with pytest.raises(DslpopError, match=message):
        sensitivity(loads(spec), of, **options)


def test_a_structural_parameter_is_left_out():
    model = loads("param n = 2 in 1..4, k = 1\nspecies x[1..n] = 1\nx[i]' = k - x[i] for i in 1..n")
    found = sensitivity(model, "x[2]")
    assert found.sensitivities == {"k": 1, "x[1]": 0, "x[2]": 0} and "structural" in found.notes[0]
    with pytest.raises(DslpopError, match="only structural"):
        sensitivity(model, "x[2]", sobol=True)


@pytest.mark.parametrize(
    "spec, of, options",
    [
        ("var y = 0\ny' = a*b", "y", {"at": 1}),
        ("param K = a*b\nspecies y = 1\ny' = y*(1 - y/K)", "y", {}),
        ("var y = 0\nlet z = a*b\ny' = 0", "z", {}),
        pytest.param("species y = 1\ny' = a*b - delay(y, 0.3)", "y", {}, marks=slow),
        pytest.param("species S = a, I = 0\nS -> I @ b*S*I\nI -> @ I", "R0", {"infected": "I"}, marks=slow),
    ],
)
def test_sobol_indices_of_a_product(spec, of, options):
    found = sensitivity(loads(f"param a = 2 in 1..3, b = 2 in 1..5\n{spec}"), of, sobol=True, **options)
    a, b, both = 9 / 3, 4 * 4 / 3, 4 / 9  # the parts of the variance
    for key, shared in ("first_order", 0), ("total", both):
        for name, own in ("a", a), ("b", b):
            low, high = getattr(found, f"{key}_intervals")[name]
            assert low < (share := (own + shared) / (a + b + both)) < high
            assert getattr(found, key)[name] == approx(share, abs=0.005)


def test_the_command_and_the_displays(tmp_path):
    (spec := tmp_path / "a.pop").write_text('model "<b>$x^$"\n' + DECAY)
    line = ["sensitivity", str(spec), "--of", "N", "--at", "2*T", "--seed", "3"]
    ran = CliRunner().invoke(commands, [*line, "--global", "--json", "-o", str(tmp_path / "a.svg")])
    found, data = sensitivity(dslpop.load(spec), "N", at=2, sobol=True, seed=3), json.loads(ran.stdout)
    assert data == found.to_dict() and data["total"] == approx({"k": 1}, abs=0.01) and (tmp_path / "a.svg").exists()
    jsonschema.validate(
        data, json.loads((Path(dslpop.__file__).parent / "schemas/sensitivity.schema.json").read_text())
    )
    assert "<b>" not in found._repr_html_() and "N at t = 2 is 0.735759" in repr(found)
    ran = CliRunner().invoke(commands, line)
    assert "--seed is ignored" in ran.stderr and "variational equations" in ran.stdout


@pytest.mark.parametrize(
    "first",
    [
        "import dslpop.sensitivity",
        pytest.param("import dslpop; dslpop.sensitivity; import dslpop.sensitivity.sobol", marks=slow),
        pytest.param("import pickle, sys; assert pickle.load(sys.stdin.buffer).value == 3", marks=slow),
    ],
)
def test_the_package_never_hides_the_function(first):
    code = (
        f"{first}\nimport dslpop\nfrom dslpop import sensitivity as f\nassert callable(f) and f is dslpop.sensitivity"
    )
    subprocess.run([sys.executable, "-c", code], input=pickle.dumps(sensitivity(loads(STOCK), "catch")), check=True)
