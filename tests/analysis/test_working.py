"""The working in symbols, against derivatives by differences and NumPy's eigenvalues."""

import random
import re

import numpy as np
import pytest
from click.testing import CliRunner

import dslpop
from dslpop.cli import commands

from analysed import in_symbols, shipped

WORDS = {"true": True, "false": False, "sqrt": np.sqrt, "exp": np.exp}


def value(text, known):
    def plain(name):
        return re.sub(r"\W", "_", name)

    text = re.sub("`(.*?)`", lambda match: plain(match[1]), text).replace("^", "**")
    return eval(text, {"__builtins__": {}, **WORDS, **{plain(name): x for name, x in known.items()}})


def matrix_of(rows, known):
    return np.array([[value(cell, known) for cell in row] for row in rows], float)


def feasible(name, draws):
    """Entries at random parameters, with the values of all names, and the Jacobian there."""
    model, chance = dslpop.load(name), random.Random(0)
    for _ in range(draws):
        values = {key: x * 4 ** chance.uniform(-1, 1) for key, x in model.parameters.items()}
        changed = model.with_values(values)
        for entry in shipped(name).symbolic.equilibria:
            if value(entry.feasible_if, values):
                state = {key: value(text, values) for key, text in entry.state.items()}
                y = np.array([*state.values()], complex)
                steps = np.eye(len(y)) * 1e-6 * np.maximum(abs(y), 1e-2)
                slopes = [(changed.rhs(0, y.real + h) - changed.rhs(0, y.real - h)) / (2 * h.max()) for h in steps]
                yield entry, values | state, np.transpose(slopes)


@pytest.mark.parametrize("name", ["logistic_prey", "rosenzweig", "may_delay", "refuge_linear"])
def test_each_step_holds_at_random_values(name):
    cases = list(feasible(name, 12))
    assert len(cases) > 12
    for entry, known, jacobian in cases:
        roots, size = np.linalg.eigvals(jacobian), np.abs(jacobian).max()
        assert matrix_of(entry.jacobian, known) == pytest.approx(jacobian, abs=1e-6 * size)
        assert [value(text, known) for text in entry.characteristic] == pytest.approx(np.poly(roots).real, 1e-4, 1e-7)
        assert value(entry.stable_if, known) == (roots.real.max() < 0)
        assert entry.spiral_if is None or value(entry.spiral_if, known) == roots.imag.any()
        assert all(np.abs(roots - value(text, known)).min() < 1e-6 * size for text in entry.eigenvalues)
        if named := entry.stable_in_entries:
            entries = {key: value(text, known) for key, text in named.entries.items()}
            assert matrix_of(named.jacobian, known | entries) == pytest.approx(jacobian, abs=1e-6 * size)
            assert value(named.condition, known | entries) == (roots.real.max() < 0)
            assert all((entries[key] > 0) == (sign == "+") for key, sign in named.signs.items())


def test_the_signs_between_the_nullclines():
    model, signs = dslpop.load("rosenzweig"), shipped("rosenzweig").symbolic.increases_if
    for x, y in np.random.default_rng(0).uniform(0.01, 4, (30, 2)):
        said = [value(signs[name], {**model.parameters, "x": x, "y": y}) for name in model.states]
        assert said == (model.rhs(0, [x, y]) > 0).tolist()


def test_the_saddle_among_two_roots_is_never_stable():
    *_, first, second = shipped("refuge_linear").symbolic.equilibria
    assert {(entry.root, entry.stable_if == "false") for entry in (first, second)} == {
        ("larger", False),
        ("smaller", True),
    }


def test_a_name_of_the_model_is_not_taken_for_an_entry():
    text = dslpop.dumps(dslpop.load("may_delay"))
    named = in_symbols(re.sub(r"\bB\b", "A12", text).replace(";", ",")).symbolic.equilibria[-1].stable_in_entries
    assert set(named.entries) == {"J11", "J12", "J22", "J23", "J31"}


def test_a_model_without_parameters_has_its_working(tmp_path):
    (spec := tmp_path / "m.pop").write_text("species x = 1, y = 1\nx' = x*(3 - x - 2*y)\ny' = y*(2 - x - y)")
    page = CliRunner().invoke(commands, ["analyze", str(spec), "--working"], catch_exceptions=False).stdout
    assert "The trace is -2, and the determinant is -1." in page and "nullclines" in page


def test_latex_keeps_the_title_as_text(tmp_path):
    (spec := tmp_path / "m.pop").write_text('model "50% $x$"\nspecies N = 1\nparam r = 1\nN\' = r*N*(1 - N)')
    CliRunner().invoke(commands, ["analyze", str(spec), "-o", str(tmp_path / "m.tex")], catch_exceptions=False)
    text = (tmp_path / "m.tex").read_text()
    assert r"\section*{50\% \$x\$}" in text and r"\begin{pmatrix} \displaystyle - r \end{pmatrix}" in text
