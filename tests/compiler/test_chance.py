"""`noise` and draws, as all but an ensemble read them."""

import json

import pytest
from click.testing import CliRunner

import dslpop
from dslpop.cli import commands

NOISY = "species N[1..2] = 1, P = 1\nN[i]' = -N[i] for i in 1..2\nP' = -P\nnoise N[i]: 0.1*N[i], P: i for i in 1..2"
DRAWN = "species N = 4\nlet good = lognormal(2, 1)\nN[t+1] = binomial(poisson(good*N), 0.25) + normal(1, 3)"


@pytest.mark.parametrize("text", [NOISY, DRAWN])
def test_json_and_back(text):
    model = dslpop.loads(text)
    written = dslpop.dumps(model, "json")
    again = dslpop.loads(dslpop.dumps(dslpop.loads(written)))
    assert json.loads(written)["version"] == 2 and again == model and again.system.has_draws == (text == DRAWN)


def test_each_turn_of_a_loop_has_its_own_noise():
    model = dslpop.loads(NOISY)
    assert [[name for name, _ in source] for source in model.system.noise] == [["N[1]", "P"], ["N[2]", "P"]]
    assert model != dslpop.loads(NOISY.rpartition("\n")[0])


def test_the_new_words_are_still_names():
    model = dslpop.loads("species noise = 1\nparam normal = 2\nterm poisson(x) = 3*x\nnoise' = poisson(normal)")
    assert model.rhs(0, [1]) == 6 and json.loads(dslpop.dumps(model, "json"))["version"] == 1


def test_other_commands_take_the_mean_and_say_so(tmp_path):
    (path := tmp_path / "a.pop").write_text(DRAWN)
    result = CliRunner().invoke(commands, ["simulate", str(path), "--time", "0..1"])
    assert result.stdout.split()[-1] == "1,3" and "at its mean" in result.stderr


@pytest.mark.parametrize(
    "line, words",
    [
        ("N' = normal(0, 1)", "is a draw"),
        ("let e = poisson(1), f = 2*e\nN -> @ f", "`f` holds a draw"),
        ("param r = normal(0, 1)\nN' = r", "is a draw"),
        ("N' = 0\nwhen N > poisson(1): N = 0", "is a draw"),
        ("N[t+1] = binomial(N, 1.5)", "between 0 and 1"),
        ("N[t+1] = normal(N, -1)", "not be negative"),
        ("N[t+1] = N*lognormal(0, 0.3)", "must be positive"),
        ("N[t+1] = N\nnoise N: 1", "continuous time"),
        ("N' = 0\nnoise N: 1, N: 2", "twice"),
        ("param r = 1\nN' = r\nnoise r: 1", "is a parameter"),
        ("N' = 0\nnoise N = 1", "`:`"),
    ],
)
def test_what_is_refused(line, words):
    with pytest.raises(dslpop.SpecError, match=words):
        dslpop.loads("species N = 1\n" + line)
