"""An option without effect, and a file whose ending misleads, get a word on standard error and stop nothing."""

from contextlib import nullcontext
from pathlib import Path

import pytest
from click.testing import CliRunner

from dslpop.cli import commands, endings
from dslpop.exchange.formats import FORMATS

SPEC = "species x = 1\nparam K = 4 in 1..10, r = 0.5\ngrowth: -> x @ logistic(x, r, K)\nscenario poor: K = 2\n"
FIT = "fit a.pop counts.csv --free r --no-search"
DIAGRAM = "bifurcate a.pop --vary K=1..5 --no-cycles"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("dslpop.cli.plot.write_picture", lambda *_: None)  # drawing is slow, and tested elsewhere
    monkeypatch.setattr("dslpop.engine.cluster.dask_executor", lambda _: nullcontext())
    Path("a.pop").write_text(SPEC)
    Path("v.pop").write_text("var v = 1\nv' = -v")
    Path("counts.csv").write_text("t,x\n0,1\n1,1.4\n2,1.9\n3,2.4\n4,2.8\n")


def notices(line):
    result = CliRunner().invoke(commands, line.split(), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stderr.splitlines()


@pytest.mark.parametrize(
    "line, said",
    [
        ("simulate a.pop -o run.png", "run.png is written as CSV"),
        ("sweep a.pop --vary K=1,2 -o runs.xlsx", "as CSV"),
        ("check a.pop -o found.json", "as plain text"),
        ("examples malthus -o mine.xml", "as a spec"),
        ("examples -o list.csv", "as plain text"),
        ("convert a.pop --to sbml -o b.json", "as SBML"),
        ("reduce refuge_quadratic -o slow.json", "as a spec"),
        ("analyze a.pop --json -o report.html", "as JSON"),
        ("analyze a.pop -o report.docx", "as plain text"),
        (f"{DIAGRAM} --csv -o diagram.png", "as CSV"),
        (f"{FIT} --json -o fitted.pop", "as JSON"),
        ("check a.pop --set K=2 --set K=3", "only the last"),
        ("simulate a.pop --columns x --columns growth", "--columns is given 2 times"),
        ("simulate a.pop --time=", "--time is given an empty value"),
        ("simulate a.pop --method rk4 --step 0.5 --rtol 1e-8", "--rtol does not"),
        ("simulate v.pop --allow-negative", "--allow-negative is ignored"),
        ("sweep a.pop --vary K=1,2 --set K=3", "--vary replaces"),
        ("sweep a.pop --vary K=1,2 --workers 1 --scheduler mock", "--workers is ignored"),
        (f"{DIAGRAM} --show x", "--show is ignored"),
        (f"{DIAGRAM} --set K=3", "--vary replaces"),
        (f"{FIT} --seed 0", "--seed is ignored"),
        (f"{FIT} --effort 2", "--effort is ignored"),
        ("plot a.pop -o a.png --log", "--log is ignored"),
        ("plot a.pop -o a.png --start x=2", "draws no runs"),
        ("plot a.pop -o a.png --kind field --show x", "--show is ignored"),
        ("plot a.pop -o a.png --kind error --start x=2", "--start is ignored"),
        ("plot a.pop -o a.png --kind series --against x", "--against is ignored"),
        ("plot a.pop -o a.png --kind series --resolution 50", "--resolution is ignored"),
        ("plot a.pop -o a.png --kind series --start x=2,x=3", "only the last"),
        ("plot a.pop -o a.png --kind series --start x=2 --set x=3", "--start replaces"),
        ("plot a.pop -o a.png --kind rates --steps 0.1", "--steps is ignored"),
        ("plot a.pop -o a.png --overlay", "without --scenarios"),
        ("plot a.pop -o a.png --overlay --scenarios all --set K=3", "the scenario `poor` replaces"),
    ],
)
def test_one_notice(line, said):
    (notice,) = notices(line)
    assert said in notice


@pytest.mark.parametrize(
    "line",
    [
        "simulate a.pop --rtol 1e-6 --allow-negative --set K=2 --set r=1 -o RUN.CSV",
        "simulate a.pop -o run.txt",
        "simulate a.pop -o run_0.5",
        "convert a.pop --to latex -o a.tex",
        "sweep a.pop --vary K=1,2 --vary r=1,2 --set x=2 --workers 1",
        f"{FIT} -o fitted.pop",
        "plot a.pop -o a.png --kind error --method rk4 --steps 0.5 --time 0..5",
        "plot a.pop -o a.png --overlay --scenarios all --log --set r=1 --start x=2",
    ],
)
def test_no_notice(line):
    assert notices(line) == []


def test_every_format_has_its_endings():
    for name, form in FORMATS.items():
        assert set(form.endings) <= set(endings.FORMS[name][1:])
