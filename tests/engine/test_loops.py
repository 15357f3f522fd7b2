"""Models that stay in loops, against the same written out and against closed forms."""

import pickle

import numpy as np
import pytest
from click.testing import CliRunner
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.sparse.linalg import expm_multiply

import dslpop
from dslpop import resources
from dslpop.cli import commands
from dslpop.compiler.loops import assemble
from dslpop.model.loops.model import LoopModel

slow = pytest.mark.slow
TIMES = np.linspace(0, 10, 6)
RING, COMMUNITY, WAVE = (resources.shipped_specs()[x].read_text() for x in ("patch_ring", "community", "invasion_wave"))
KINDS = {
    "ring": RING.replace("n = 20", "n = 49"),  # 49*(1/49) is less than 1
    "community": COMMUNITY,
    "wave": WAVE.replace("n = 101", "n = 12"),
    "triangle": "species x[1..9] = [1/i for i in 1..9]\n"
    "x[i]' = 1 + sin(t + i) - x[i]*sum(x[j]/(i + j) for j in 1..i - 1) for i in 1..9",
    "sums within sums": """species S[0..3] = [9, 8, 7, 6], I[0..3] = [if(i == 0, 1, 0) for i in 0..3], R = 0
        param C[0..3, 0..3] = [[1/(1 + abs(i - j)) for j in 0..3] for i in 0..3]
        param g = 0.4, b = 2*g, w = sum(C[i, i] for i in 0..3)
        let all = R + sum(S[i] + I[i] for i in 0..3), few = g < 1
        let force[i + 1] = b*sum(C[i, j]*I[j]/all for j in 0..3) for i in 0..3
        term twice(k) = sum(I[k]*few for j in 1..2)
        new: S[i] + I[i] -> 2 I[i] @ force[i + 1]*S[i] for i in 0..3
        I[i] -> (w/4)*R @ g*twice(i)/2 for i in 0..3""",
    "a grid with edges": """param n = 4
        var u[1..n, 1..n] = [sin(i*j) for i in 1..n for j in 1..n], c = -1
        term near(i, j) = if(1 <= i <= n and 1 <= j <= n, u[i, j], 0)
        u[i, j]' = near(i - 1, j) + near(i + 1, j) + near(i, j - 1) + near(i, j + 1) - 4*u[i, j] + c*tanh(u[i, j]) \
            for i in 1..n for j in 1..n
        c' = -c*u[2, 2]^2""",
    "pairs and a floor": """species A[1..3] = [2, 1 + 1, -(-3)], B[1..3] = 1
        param to[1..3] = [3, 3, 1], h[1..3] = [0, 0.1, 0.9]
        2 A[i] -> B[to[i]] @ mass_action(0.1) for i in 1..3
        B[i] -> @ h[i] for i in 1..3""",
}


@pytest.fixture
def always(monkeypatch):
    monkeypatch.setattr(assemble, "FEWEST_ELEMENTS", 0)


def written(model):
    return dslpop.Model.of(model.system, model.settings)


@pytest.mark.parametrize("name", [pytest.param(x, marks=[slow] * (x != "sums within sums")) for x in KINDS])
def test_loops_give_what_writing_out_gives(name, always):
    model = dslpop.loads(KINDS[name])
    plain = written(model)
    assert isinstance(model, LoopModel) and model.states == plain.states and model.ranges == plain.ranges
    assert model.parameters == pytest.approx(dict(plain.parameters)) and list(model.parameters) == list(
        plain.parameters
    )
    assert {w.code for w in model.warnings} == {w.code for w in plain.warnings}
    expected = dslpop.simulate(plain, TIMES, rtol=1e-11)
    for options in ({}, {"method": "stiff"}, {"method": "rk4", "step": 1e-3}):
        run = dslpop.simulate(model, TIMES, **options)
        assert_allclose(run.y, expected.y, rtol=1e-5, atol=1e-3 if "step" in options else 1e-7)
    run = dslpop.simulate(model, TIMES, rtol=1e-11)
    for output in (*plain.system.outputs, *plain.system.arrays):
        assert_allclose(run[output], expected[output], rtol=1e-6, atol=1e-8, err_msg=output)


@slow
def test_the_jacobian_through_sums_makes_stiff_steps_long(always):
    text = "var x[1..5] = [i for i in 1..5]\nlet s = sum(x[j] for j in 1..5)\n"
    model = dslpop.loads(text + "x[i]' = -1e6*(x[i] + sum(s*j for j in 1..2) - 16*cos(t)) for i in 1..5")
    assert_allclose(dslpop.simulate(model, [0, 5], method="stiff", max_steps=3000).y[:, -1], np.cos(5), rtol=1e-5)


@slow
def test_a_species_comes_back_from_below_the_doubles(always):
    model = dslpop.loads("species x[1..2] = [1, 0], y[1..2] = 1\nx[i]' = -900*sin(t)*x[i] for i in 1..2\n"
                         "y[i]' = 1 - y[i] + 0*x[i] for i in 1..2")  # fmt: skip
    assert_allclose(
        dslpop.simulate(model, [0, np.pi, 2 * np.pi], rtol=1e-11).y, [[1, 0, 1], [0] * 3, [1] * 3, [1] * 3], 1e-5
    )


def test_values_sizes_scenarios_and_pickles():
    model = dslpop.loads(RING.replace("n = 20", "n = 150") + "scenario rich: K = 5, x[2] = 3")
    moved = pickle.loads(pickle.dumps(model.with_scenario("rich").with_values({"n": 200, "y": 2, "y[200]": 4})))
    assert isinstance(moved, LoopModel) and "written out" not in model.outline._made
    assert moved.parameters["K"] == 5 and moved.initial[[0, 1, 200, 399]].tolist() == [1, 3, 2, 4]
    assert moved.with_values(n=3).initial.tolist() == [1, 3, 1, 2, 2, 2]
    for values, words in [({"K": 0}, "division by zero"), ({"x[1]": -1}, "negative"), ({"x[151]": 1}, "no parameter")]:
        with pytest.raises(dslpop.SpecError, match=words):
            model.with_values(values)


@slow
def test_a_network_from_a_table_and_a_landscape(tmp_path):
    random, n = np.random.default_rng(0), 60_000
    ends, rates = random.integers(1, n + 1, (2, n)), random.random(n).round(3)
    np.savetxt(tmp_path / "links.csv", np.c_[ends.T, rates], "%.10g", ",", header="from,to,rate", comments="")
    text = f"""param n = {n}
        param a[1..n] = table("links.csv", "from"), b[1..n] = table("links.csv", "to")
        param m[1..n] = table("links.csv", "rate")
        species N[1..n] = [mod(i, 7) for i in 1..n]
        N[a[k]] -> N[b[k]] @ m[k]*N[a[k]] for k in 1..n
        N[i] -> @ 0.1*N[i] for i in 1..n"""
    model = dslpop.loads(text, folder=tmp_path)
    moves = sparse.csr_array((rates, (ends[1] - 1, ends[0] - 1)), (n, n))
    matrix = moves - sparse.diags_array(moves.sum(axis=0) + 0.1)
    assert_allclose(dslpop.simulate(model, [0, 2])["N"][:, -1], expm_multiply(2 * matrix, model.initial), 1e-5, 1e-7)
    with pytest.raises(dslpop.SpecError, match="written out"):
        dslpop.analyze(model)


@slow
def test_the_wave_has_its_speed_and_its_map(tmp_path):
    run = dslpop.simulate(dslpop.load("invasion_wave").with_values(n=4001), [0, 800, 1000])
    k = np.linspace(0.1, 3, 9999)
    assert np.diff(run["N"].sum(axis=0))[-1] / 400 == pytest.approx(((2 * np.cosh(k) - 1.5) / k).min(), rel=0.01)
    arguments = ["plot", "invasion_wave", "--set", "n=100000", "-o", str(tmp_path / "a.svg")]
    assert CliRunner().invoke(commands, arguments).exit_code == 0 and "place" in (tmp_path / "a.svg").read_text()
    arguments[1:4] = "patch_ring", "--set", "n=26000"
    assert CliRunner().invoke(commands, [*arguments, "--time", "0..1"]).exit_code == 0


@pytest.mark.parametrize(
    "line, words",
    [
        ("x[i]' = -x[i + 1] for i in 1..n", r"no `x\[100001\]`"),
        ("x[i]' = -z for i in 1..n", "`z`"),
        ("x[i]' = -x[i] for i in 2..n", r"`x\[1\]` has no equation"),
        ("x[i]' = -x[i/2] for i in 1..n", "whole number"),
        ("x[i]' = x[i]/(i - 5) for i in 1..n", "division by zero"),
        ("x[i]' = -delayed_chain(x[i], 1) for i in 1..n", "written out, as it uses `delayed_chain`"),
        ("x[i]' = sum(x[j] for j in 1..n) for i in 1..n", "limit of 20,000,000"),
    ],
)
def test_errors_in_a_landscape(line, words):
    with pytest.raises(dslpop.SpecError, match=words):
        dslpop.loads("param n = 100000\nspecies x[1..n] = 1\n" + line)


def test_a_loss_that_only_shows_far_away_is_warned_of():
    text = "species x[1..200] = 1, y[1..200] = 1\nparam K = 1e5\ny[i]' = y[i] for i in 1..200\n"
    warned, quiet = (dslpop.loads(text + f"x[i]' = {x} for i in 1..200") for x in ("K - y[i]", "K - x[i]*y[i]"))
    assert ["`x[1]`" in w.message for w in warned.warnings] == [True] and not quiet.warnings


def test_a_blow_up_is_named_without_writing_out():
    model = dslpop.loads("species x[1..300] = [i/300 for i in 1..300]\nx[i]' = x[i]^2 for i in 1..300")
    with pytest.raises(dslpop.SimulationError, match=r"`x\[300\]` blows up") as caught:
        dslpop.simulate(model, [0, 0.5, 2])
    assert caught.value.run["x[150]"] == pytest.approx([0.5, 2 / 3]) and "written out" not in model.outline._made


def test_what_only_writing_out_accepts_is_accepted():
    model = dslpop.loads("species x[1..2100] = 1\nx[i]' = if(x[i] > 0, -x[i], 1/0) for i in 1..2100")
    assert len(model.states) == 2100


@slow
@pytest.mark.parametrize(
    "rate",
    [
        "if(i <= 2, -100*sin(t/10)*N[i], -N[i])",
        "-100*sin(t/10)*N[i] - sum(0.001*N[i]*N[j] for j in 1..2)",
        "-100*sin(t/10)*N[i] - sum(0.001*N[i]*N[j] for j in 2..i)",
    ],
)
def test_a_species_is_seen_to_be_a_factor_within_an_if_or_a_sum(rate, always):
    model = dslpop.loads(f"species N[1..4] = 1\nN[i]' = {rate} for i in 1..4")
    ours, theirs = (dslpop.simulate(one, [0, 20 * np.pi], rtol=1e-11).y[:, -1] for one in (model, written(model)))
    assert isinstance(model, LoopModel) and ours[0] > 0.99 and ours == pytest.approx(theirs, rel=1e-5)


@pytest.mark.parametrize(
    "value",
    [
        "sin(pi*i/3)^2",
        "0.9 - 0.3*i",
        "if(0.1*i - 0.3 > 0, 1, 0)",
        "if(cos(pi*i/2) > 0, 1, 0)",
        "mod(3^(i + 40), 7)",
        "mod(16807^(i + 1), 2^31 - 1)",
        "mod(i*10^13 + 1, 7)",
    ],
)
def test_values_are_as_if_exact(value, always):
    model = dslpop.loads(f"species N[1..3] = [{value} for i in 1..3]\nN[i]' = 0 for i in 1..3")
    assert_allclose(model.initial, written(model).initial, rtol=1e-13)


@pytest.mark.parametrize("term", ["if(i > 4, zz, 0)", "asin(i)", "exp(1000*i)", "tan(pi*i/2)"])
def test_what_writing_out_refuses_is_refused(term, always):
    with pytest.raises(dslpop.SpecError):
        dslpop.loads(f"species N[1..4] = 1\nN[i]' = {term} - N[i] for i in 1..4")


@slow
def test_constants_can_be_set_in_a_landscape_and_an_indexed_name_drawn(tmp_path):
    arguments = ["check", "invasion_wave", "--set", "n=10^5", "--set", "r=sqrt(2)", "--set", "m=1/2"]
    assert "invasion_wave: ok" in CliRunner().invoke(commands, arguments).output
    arguments = ["plot", "community", "--kind", "series", "--show", "N", "-o", str(tmp_path / "a.svg")]
    assert CliRunner().invoke(commands, arguments).exit_code == 0
