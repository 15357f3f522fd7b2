"""What is installed where, what run.py asks of pip, and the commands without llvmlite."""

import importlib.util
import os
import subprocess
import sys
from pathlib import Path

import pytest
from packaging.requirements import Requirement

ROOT = Path(__file__).parent.parent
NO_WHEEL = (1, "ERROR: No matching distribution found for llvmlite>=0.45")
NOISE = (0, "WARNING: noise")


@pytest.fixture
def run(tmp_path):
    """run.py, with an environment that is there but has nothing installed."""
    found = importlib.util.spec_from_file_location("run", ROOT / "run.py")
    module = importlib.util.module_from_spec(found)
    found.loader.exec_module(module)
    module.ENVIRONMENT, module.PYTHON = tmp_path, tmp_path / "bin" / "python"
    module.PYTHON.parent.mkdir()
    module.PYTHON.touch()
    module.PYTHON.with_name("pip").touch()
    return module


@pytest.fixture
def pip(monkeypatch):
    """Give it the status and output of each call to come. It returns the list in which the calls gather."""

    def answer_with(*answers):
        calls, waiting = [], list(answers)

        def call(command, stdout, stderr, **_):
            assert (stdout, stderr) == (subprocess.PIPE, subprocess.STDOUT)
            calls.append(command)
            return subprocess.CompletedProcess(command, *waiting.pop(0))

        monkeypatch.setattr(subprocess, "run", call)
        return calls

    return answer_with


def test_one_quiet_installation_of_binaries(run, pip, capsys):
    calls = pip(NOISE)
    run.set_up("test")
    run.set_up("test")
    (call,) = calls
    assert call[-5:] == ["--prefer-binary", "--only-binary", "llvmlite", "--editable", ".[test]"]
    assert "noise" not in "".join(capsys.readouterr())


def test_without_a_wheel_all_but_llvmlite_is_installed(run, pip, capsys):
    calls = pip(NO_WHEEL, NOISE, NOISE)
    run.set_up("test")
    _, others, itself = calls
    names = {Requirement(line).name for line in others[others.index("llvmlite") + 1 :]}
    assert names >= {"scipy", "pytest", "python-libsbml"} and not names & {"llvmlite", "dslpop", "heyoka"}
    assert itself[-3:] == ["--no-deps", "--editable", "."]
    said = capsys.readouterr().err
    assert "SciPy stands in" in said and "ERROR" not in said


@pytest.mark.parametrize("before", [[], [NO_WHEEL], [NO_WHEEL, NOISE]])
def test_a_failure_shows_the_message_and_is_tried_again(before, run, pip):
    pip(*before, (1, "ERROR: the disk is full"))
    with pytest.raises(SystemExit, match="the disk is full"):
        run.set_up("")
    calls = pip(NOISE)
    run.set_up("")
    assert len(calls) == 1


def test_slow_tests_are_left_out_unless_asked_for(run, pip, monkeypatch):
    pip(NOISE)
    monkeypatch.setattr(subprocess, "call", lambda command, cwd: command)
    assert run.main(["test"])[-2:] == ["-m", "not slow"]
    assert run.main(["test", "-m", "slow"])[-2:] == ["-m", "slow"]  # pytest takes the last


@pytest.mark.parametrize(
    "system, machine, python, newest",
    [
        ("linux", "x86_64", "3.11", "0.50.0"),
        ("linux", "aarch64", "3.14", "0.50.0"),
        ("linux", "ppc64le", "3.11", None),
        ("darwin", "arm64", "3.14", "0.50.0"),
        ("darwin", "x86_64", "3.13", "0.45.1"),
        ("darwin", "x86_64", "3.14", None),
        ("win32", "AMD64", "3.11", "0.50.0"),
        ("win32", "ARM64", "3.11", None),
        ("win32", "ARM64", "3.14", "0.50.0"),
    ],
)
def test_llvmlite_is_required_where_it_has_a_wheel(system, machine, python, newest, run):
    place = {"sys_platform": system, "platform_machine": machine, "python_version": python}
    wanted = [r for r in map(Requirement, run.requirements("")) if r.name == "llvmlite" and r.marker.evaluate(place)]
    chosen = [max(r.specifier.filter(["0.45.1", "0.46.0", "0.50.0"])) for r in wanted]
    assert chosen == ([newest] if newest else [])


def test_each_dependency_is_pinned_to_its_floor(run):
    pins = subprocess.check_output([sys.executable, ROOT / ".ci" / "lowest.py"], text=True).splitlines()
    for pin, declared in zip(map(Requirement, pins), map(Requirement, run.requirements("")), strict=True):
        (exact,) = (bound.version for bound in pin.specifier if bound.operator == "==")
        assert (pin.name, pin.marker) == (declared.name, declared.marker) and f">={exact}" in str(declared.specifier)


def dslpop_with(llvmlite, line, folder):
    """Run a command in a process whose llvmlite is this text."""
    (folder / "llvmlite.py").write_text(llvmlite)
    paths = os.pathsep.join([str(folder), str(ROOT)])
    command = [sys.executable, "-m", "dslpop", *line.split()]
    return subprocess.run(command, cwd=folder, env=os.environ | {"PYTHONPATH": paths}, capture_output=True, text=True)


@pytest.mark.slow
@pytest.mark.parametrize(
    "line, part",
    [
        ("simulate rosenzweig --points 2", "t,x,y"),
        ("sweep rosenzweig --vary K=1,2", "K,"),
        ("analyze rosenzweig", "stable cycle of period 30.36"),
        ("bifurcate rosenzweig --vary K=1..2.5", "Hopf"),
        ("fit growth.pop counts.csv --free r", "0.693"),
        ("plot rosenzweig -o picture.png", ""),
    ],
)
def test_a_command_works_without_llvmlite_and_says_how_to_get_it(line, part, tmp_path):
    (tmp_path / "growth.pop").write_text("species N = 1\nparam r = 0.5\nN' = r*N")
    (tmp_path / "counts.csv").write_text("t,N\n0,1\n1,2.01\n2,3.99\n3,8\n")
    done = dslpop_with("raise ImportError", line, tmp_path)
    assert done.returncode == 0 and part in done.stdout, done.stderr
    assert done.stderr.count("pip install --only-binary llvmlite") == 1
    assert (tmp_path / "picture.png").exists() == line.startswith("plot")


def test_an_old_llvmlite_is_not_used(tmp_path):
    done = dslpop_with("class binding: llvm_version_info = (15, 0, 7)", "simulate verhulst --points 2", tmp_path)
    assert done.returncode == 0 and "llvmlite is too old" in done.stderr


@pytest.mark.slow
@pytest.mark.parametrize("indent", ["", "def test_it():\n    "], ids=["module", "test"])
def test_no_skips_makes_a_skip_fail(indent, tmp_path):
    (tmp_path / "conftest.py").write_bytes((ROOT / "tests" / "conftest.py").read_bytes())
    (tmp_path / "test_it.py").write_text(f"import pytest\n{indent}pytest.importorskip('not_installed')")
    done = subprocess.run([sys.executable, "-m", "pytest", "--no-skips"], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode in (1, 2) and "--no-skips makes this a failure" in done.stdout
