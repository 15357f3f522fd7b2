"""`check`, `convert` and `examples`, and the options that all commands share."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
from click.testing import CliRunner

import dslpop
from dslpop import files, resources
from dslpop.cli import commands

SPEC = "species x = 1\nparam K = 4 in 1..10, r = 0.5  # per year\nx' = logistic(x, r, K)\nscenario poor: K = 2, r = 1\n"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("a.pop").write_text(SPEC)


def run(line):
    return CliRunner().invoke(commands, line.split(), catch_exceptions=False)


def test_help_imports_neither_sympy_nor_scipy():
    command = [sys.executable, "-X", "importtime", "-m", "dslpop", "--help"]
    environment = os.environ | {"PYTHONPATH": str(Path(dslpop.__file__).parent.parent)}
    done = subprocess.run(command, capture_output=True, text=True, check=True, env=environment)
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "click" in imported
    assert not imported & {"sympy", "scipy"}


@pytest.mark.parametrize("name", commands.commands)
def test_each_help_has_an_example(name):
    assert f"dslpop {name}" in run(f"{name} --help").stdout


def test_version():
    assert run("--version").stdout == f"dslpop {dslpop.__version__}\n"


def test_check_goes_through_every_file():
    Path("b.pop").write_text("species x = 1\nx' = 2x\nparam q = z")
    result = run("check b.pop missing.pop a.pop")
    assert result.exit_code == 2
    assert {"b.pop: 2 errors", "missing.pop: 1 error", "a.pop: ok"} <= set(result.stdout.splitlines())


def test_a_warning_does_not_fail_the_check():
    result = run("check a.pop --set K=99")
    assert result.exit_code == 0
    assert "W003" in result.stdout


def test_check_tries_the_scenarios():
    Path("b.pop").write_text(SPEC + "scenario bare: K = 0")
    result = run("check b.pop")
    assert result.exit_code == 2
    assert "in scenario `bare`" in result.stdout


def test_set_comes_after_the_scenario_and_notices_go_apart():
    result = run("convert a.pop --to pop --set K=10*K --scenario poor")
    assert result.stdout == SPEC.replace("K = 4", "K = 20").replace("r = 0.5", "r = 1")
    assert "outside its range" in result.stderr


@pytest.mark.parametrize(
    "options, said",
    [
        ("--set K", "K=2"),
        ("--set k=1", "did you mean `K`"),
        ("--set K=1,5", "1.5"),
        ("--set K=2r", "2*r"),
        ("--set K=x", "varies"),
        ("--set K=delayed_chain(r,1)", "varies"),
        ("--set K=9^9^9", "E002"),
        ("--set K=1/(K-4)", "E402"),
        ("--set x=-1", "E401"),
        ("--scenario pour", "did you mean `poor`"),
        ("-o nowhere/b.json", "no folder"),
        ("-o .", "folder"),
    ],
)
def test_bad_options(options, said):
    result = run(f"convert a.pop --to json {options}")
    assert (result.exit_code, result.stdout) == (2, "")
    assert said in result.stderr


def test_output_goes_to_the_file_alone():
    assert run("convert a.pop --to json --set r=2 -o b.json").stdout == ""
    assert dslpop.load("b.json").parameters["r"] == 2
    assert sorted(os.listdir()) == ["a.pop", "b.json"]


@pytest.mark.parametrize("line", ["convert a.pop --to json -o ./a.pop", "check malthus a.pop -o link.pop"])
def test_an_input_is_never_written_over(line):
    os.link("a.pop", "link.pop")
    assert run(line).exit_code == 2
    assert Path("a.pop").read_text() == Path("link.pop").read_text() == SPEC


def test_an_interrupted_write_leaves_the_old_file():
    with pytest.raises(KeyboardInterrupt), files.replacing(Path("a.pop")) as stream:
        stream.write(b"half")
        raise KeyboardInterrupt
    assert (os.listdir(), Path("a.pop").read_text()) == (["a.pop"], SPEC)


def test_a_full_disk_leaves_the_old_file(monkeypatch):
    def fail(*paths):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "replace", fail)
    result = run("examples malthus -o a.pop")
    assert result.exit_code == 2
    assert "No space left" in result.stderr
    assert (os.listdir(), Path("a.pop").read_text()) == (["a.pop"], SPEC)


def test_examples():
    specs = resources.shipped_specs()
    listed = dict(line.split(maxsplit=1) for line in run("examples").stdout.splitlines())
    assert list(listed) == list(specs)
    assert listed["rosenzweig"] == "Paradox of enrichment"
    assert run("examples may").stdout == specs["may"].read_text(encoding="utf-8")
    assert "did you mean `verhulst`" in run("examples verhust").stderr
