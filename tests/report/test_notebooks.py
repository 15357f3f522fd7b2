"""The example notebooks, the cell magic, and how results show themselves."""

import json
import sys
from pathlib import Path

import matplotlib
import numpy as np
import pytest
from IPython.core.interactiveshell import InteractiveShell
from traitlets.config import Config

import dslpop

NOTEBOOKS = sorted((Path(__file__).parents[2] / "docs/notebooks").glob("*.ipynb"))
matplotlib.use("agg")


@pytest.fixture
def shell(tmp_path, monkeypatch):
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    main = sys.modules["__main__"]
    yield InteractiveShell.instance(config=Config({"HistoryManager": {"enabled": False}}))
    InteractiveShell.clear_instance()
    sys.modules["__main__"] = main


@pytest.mark.slow
@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_runs_and_shows_its_pictures(shell, path):
    pictures = 0
    for cell in json.loads(path.read_text("utf-8"))["cells"]:
        if cell["cell_type"] == "code":
            outcome = shell.run_cell("".join(cell["source"]))
            outcome.raise_error()
            pictures += hasattr(outcome.result, "_repr_html_") and "<img" in outcome.result._repr_html_()
    assert pictures >= 3


def test_a_typo_shows_its_diagnostic_and_keeps_the_last_model(shell, capsys):
    shell.run_cell("%load_ext dslpop")
    shell.run_cell("%%pop\nvar x = 1\nx' = -x")
    assert not shell.run_cell("%%pop\nvar y = 1\ny' = -yy").success
    shown = capsys.readouterr().out
    assert "model:3:7: error" in shown and "Traceback" not in shown
    assert shell.user_ns["model"].states == ("x",)


def test_results_have_short_reprs_and_draw_themselves():
    model, times = dslpop.load("verhulst"), np.linspace(0, 10, 500)
    (state,) = model.states
    swept = dslpop.sweep(model, {state: np.linspace(0.1, 1, 1000)}, times)
    for result in (dslpop.analyze(model), dslpop.simulate(model, times), swept):
        assert len(repr(result)) < 200 and model.title in repr(result)
        assert result.plot().get_title() == model.title
    (lines,) = swept.plot().collections
    assert lines.get_segments()[-1][:, 1] == pytest.approx(swept[state][-1])
