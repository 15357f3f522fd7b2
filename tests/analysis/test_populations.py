"""Stages and patches of one population are not spoken of as species."""

import pytest
from click.testing import CliRunner

from dslpop.cli import commands

STAGES = "species J = 1, A = 1;param b = 2, g = 1, d = 0.5;J' = b*A - g*J - J^2;A' = g*J - d*A"
PATCHES = "species x = 1, y = 1;param m = 0.2;x' = x*(1 - x) - m*x + m*y;y' = y*(2 - y) + m*x - m*y"
RIVALS = "species x = 1, y = 0.5;x' = x*(3 - x - 2*y);y' = y*(3 - y - 2*x)"


def printed(spec, folder):
    (folder / "m.pop").write_text(spec.replace(";", "\n"))
    return " ".join(CliRunner().invoke(commands, ["analyze", str(folder / "m.pop")]).stdout.split())


@pytest.mark.parametrize("spec", [STAGES, PATCHES])
def test_one_population_persists(spec, tmp_path):
    text = printed(spec, tmp_path)
    assert "persistence" in text
    assert not [word for word in ("coexistence", "invade", "help", "mutualism") if word in text]


def test_rivals_stay_species(tmp_path):
    text = printed(RIVALS, tmp_path)
    assert "x and y compete" in text and "y cannot invade (growth rate -3" in text and "is a threshold" in text


def test_hidden_states_are_explained(tmp_path):
    assert "is a hidden state: a mean of past values of x" in printed(
        "species x = 1;x' = x*(1 - delayed_chain(x, 2, 1))", tmp_path
    )
