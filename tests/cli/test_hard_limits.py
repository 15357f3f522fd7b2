"""A full disk, a closed pipe, a read-only file and too little memory give a message, and no traceback."""

import os
import subprocess
import sys

import numpy as np
import pytest
from click.testing import CliRunner

import dslpop
from dslpop.cli import commands
from dslpop.engine import memory

LINES = ["--help", "examples malthus", pytest.param("simulate malthus --points 100000", marks=pytest.mark.slow)]


def run(line, stdout):
    ran = subprocess.run([sys.executable, "-m", "dslpop", *line.split()], stdout=stdout, stderr=subprocess.PIPE)
    return ran.returncode, ran.stderr.decode()


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="there is no /dev/full")
@pytest.mark.parametrize("line", LINES)
def test_a_full_disk(line):
    with open("/dev/full", "wb") as full:
        assert run(line, full) == (2, "error: cannot write to standard output: No space left on device\n")


@pytest.mark.parametrize("line", LINES)
def test_a_closed_pipe(line):
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer, "wb") as pipe:
        assert run(line, pipe) == (1, "")


def test_a_read_only_file_is_kept(tmp_path):
    (path := tmp_path / "kept.csv").write_text("mine")
    path.chmod(0o444)
    ran = CliRunner().invoke(commands, ["simulate", "malthus", "-o", str(path)])
    assert (ran.exit_code, path.read_text()) == (2, "mine") and "read-only" in ran.stderr


def test_a_result_too_large_for_memory_is_refused(monkeypatch):
    monkeypatch.setattr(memory, "_limits", lambda: [-1, 10**8])
    with pytest.raises(dslpop.SpecError, match="GB of memory"):
        dslpop.sweep(dslpop.load("rosenzweig"), {"K": np.linspace(1, 2, 10**5)})
    ran = CliRunner().invoke(commands, ["simulate", "rosenzweig", "--points", "3000000"])
    assert ran.exit_code == 2 and "GB of memory" in ran.stderr


def test_memory_that_runs_out_later(monkeypatch):
    monkeypatch.setattr("dslpop.engine.simulate.run_batch", lambda *_, **__: bytearray(2**62))
    ran = CliRunner().invoke(commands, ["simulate", "malthus"])
    assert ran.exit_code == 1 and "not enough memory" in ran.stderr
