"""Stages and patches of one population are not spoken of as species."""

import pytest
from click.testing import CliRunner

from dslpop.cli import commands

STAGES = "species J = 1, A = 1;param b = 2, g = 1, d = 0.5;J' = b*A - g*J - J^2;A' = g*J - d*A"
PATCHES = "species x = 1, y = 1;param m = 0.2;x' = x*(1 - x) - m*x + m*y;y' = y*(2 - y) + m*x - m*y"
RIVALS = "species x = 1, y = 0.5;x' = x*(3 - x - 2*y);y' = y*(3 - y - 2*x)"


def printed(spec, folder, *options):
    (folder / "m.pop").write_text(spec.replace(";", "\n"))
    return " ".join(CliRunner().invoke(commands, ["analyze", str(folder / "m.pop"), *options]).stdout.split())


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


def test_an_outbreak_is_in_the_verdict_and_its_line_of_equilibria_in_the_working(tmp_path):
    seir = "species S = 0.99, E = 0, I = 0.01, R = 0;param b = 2, s = 1, g = 1;S -> E @ b*S*I;E -> I @ s*E;I -> R @ g*I"
    text = printed(seir, tmp_path, "--working")
    assert "R0 is 2, and 80% are ever infected" in text
    assert "polynomial is z^2 + a1*z + a2" in text and "So it attracts if g > b*S" in text and "a3 > 0" not in text


def test_what_may_not_exist_is_not_always_stable_and_stages_never_spiral(tmp_path):
    groups = "species x = 0.1, y = 0.1;param a = 1, b = 2, g = 3;x' = (a*x + b*y)*(1 - x) - g*x;y' = b*x*(1 - y) - g*y"
    assert "always stable" not in printed(groups, tmp_path)
    assert printed(STAGES, tmp_path, "--working").count("which it never is") == 2
