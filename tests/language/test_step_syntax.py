"""Steps in discrete time: what is read, and what is refused."""

import pytest
from click.testing import CliRunner

import dslpop
from dslpop.cli import commands

from simulated import model


def test_ways_to_write_one_step():
    texts = "x[t+1] = x*x[t-2]", "x[1+t] = x[t]*delay(x, 2)", "x[t + 1] =\n x[t]*\n x[t-1-1]"
    (only,) = {model(f"var x = 1; {text}") for text in texts}
    assert only.states == ("x", "x.1", "x.2")


@pytest.mark.parametrize(
    ("text", "code", "words"),
    [
        ("x[t] = x[t-1]", "E101", "x[t+1] = "),
        ("x[t+1] = x +", "E101", "x[t+1] = r*x[t]"),
        ("x[t+1] = x[t+1]", "E206", "later value"),
        ("x[t+1] = x[t-0.5]", "E206", "whole number"),
        ("x[t+1] = x[t-201]", "E002", "200"),
        ("x[t+1] = x[t-1e15]", "E002", "200"),
        ("let y = x[t-150]; x[t+1] = y[t-51]", "E002", "200"),
        ("param r = 1; x[t+1] = r[t]", "E206", "parameter"),
        ("var y = 1; x[t+1] = x; y' = 1", "E302", "changes in steps"),
        ("x[t+1] = x; when x > 2: stop", "E205", "`stop`"),
        ("x[t+1] = x; at 1: x = at_trigger(x)", "E205", "`at_trigger`"),
        ("x[t+1] = delayed_chain(x, 2)", "E204", "continuous time"),
    ],
)
def test_refusals(text, code, words):
    with pytest.raises(dslpop.SpecError) as caught:
        model(f"var x = 1; {text}")
    (found,) = caught.value.diagnostics
    assert found.code == code and words in found.message + found.hint


def test_a_step_ends_an_unfinished_line():
    with pytest.raises(dslpop.SpecError) as caught:
        model("var x = 1, y = 1; x[t+1] = (x +; y[t+1] = z")
    assert [found.line for found in caught.value.diagnostics] == [2, 3]
    model("var x = 1, y[1..1] = 1; x[t+1] = x; y[1, t+1] = 1; at 1: x =; x[t-1], y[1] = 2")


def test_check_wants_whole_times(tmp_path):
    (spec := tmp_path / "half.pop").write_text("var x = 1\nx[t+1] = x\ntime 0..2.5")
    result = CliRunner().invoke(commands, ["check", str(spec)])
    assert result.exit_code == 2 and "half.pop:3" in result.output and "whole numbers" in result.output
