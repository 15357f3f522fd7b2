"""Many runs, from Python and from the command."""

import csv
import gc
import multiprocessing
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from click.testing import CliRunner
from numpy.testing import assert_allclose, assert_array_equal

from dslpop import DslpopError, SpecError, sweep
from dslpop.cli import commands

from simulated import PREDATION, model, predation

# By its parameters, a member is plain, stiff, rare, held at zero, or blows up.
MIXED = (
    "species x = 1, y = 1, z = 1; param a = 0, k = 1, h = 0; "
    "x' = x*if(t < 1, a, a*x); y' = k*(2 - y); z' = if(z > 0.5, -h, -2*h)"
)
CHANCE = np.random.default_rng(1)
MEMBERS = {"a": CHANCE.choice([-900, -1, 2], 150), "k": 10 ** CHANCE.uniform(0, 7, 150), "h": CHANCE.random(150)}


def test_a_member_does_not_depend_on_the_width_of_the_kernel():
    ivlev = model("species x = 1, y = 0.5; param K = 4; x' = x*(1 - x/K) - y*(1 - exp(-x)); y' = y*(0.3 - exp(-x)/2)")
    many, few = (sweep(ivlev, {"K": np.linspace(1, 4, 5000)[:count]}, [0, 30]).y for count in (5000, 20))
    assert_array_equal(many[:, :20], few)


def test_members_match_scipy():
    times, calls = np.linspace(0, 30, 7), []
    runs = sweep(model(PREDATION), {"K": np.linspace(1, 4, 37)}, times, progress=lambda *call: calls.append(call))
    for k in (0, 17, 36):
        assert_allclose(runs.y[:, k], predation(times, runs.values["K"][k]), rtol=1e-6)
    assert calls[-1] == (37, 37)


def test_each_member_meets_its_own_fate():
    runs = sweep(model(MIXED), MEMBERS, [0, 0.5, 3])
    a, k, h = MEMBERS.values()
    assert_array_equal(runs.status, np.where(a > 0, "blow-up", "ok"))
    assert_allclose(runs.reached, np.where(a > 0, 1 + np.exp(-2) / 2, 3), rtol=1e-6)
    assert_allclose(runs["x"][:, 1], np.exp(a / 2), rtol=1e-6)
    assert_allclose(runs["y"][:, 1], 2 - np.exp(-k / 2), rtol=1e-5)
    left = np.where(h < 1 / 6, 1 - 3 * h, np.maximum(1.5 - 6 * h, 0))
    assert_allclose(runs["z"][:, 2], np.where(a > 0, np.nan, left), atol=1e-8)
    assert any("`z` reaches zero" in notice for notice in runs.notices)


@pytest.mark.parametrize("how", ["2 threads", "5 threads", "thread pool", "process pool"])
@pytest.mark.slow
def test_results_do_not_depend_on_who_computes_them(how):
    alone = sweep(model(MIXED), MEMBERS, [0, 0.5, 3], workers=1)
    if how.endswith("threads"):
        shared = sweep(model(MIXED), MEMBERS, [0, 0.5, 3], workers=int(how[0]))
    else:
        spawn = multiprocessing.get_context("spawn")
        with ThreadPoolExecutor(2) if how == "thread pool" else ProcessPoolExecutor(1, spawn) as executor:
            shared = sweep(model(MIXED), MEMBERS, [0, 0.5, 3], executor=executor)
    for field in ("y", "status", "reached"):
        assert_array_equal(getattr(shared, field), getattr(alone, field))


def test_a_closed_executor_is_an_error_of_the_library():
    (executor := ThreadPoolExecutor(1)).shutdown()
    with pytest.raises(DslpopError, match="no more work"):
        sweep(model(PREDATION), {"K": [1]}, executor=executor)


def test_initial_values_and_derived_parameters_follow():
    decay = model("param a; param d = 2*a, size = 1; species x = size - a; let loss = d*x; x' = -loss")
    runs = sweep(decay, {"a": [0.25, 0.5, 2]}, [0, 1])
    assert runs.status.tolist() == ["ok", "ok", "invalid"]
    assert_allclose(runs["loss"][:, 1], [0.375 * np.exp(-0.5), 0.5 * np.exp(-1), np.nan], rtol=1e-7)
    assert_allclose(sweep(decay, {"d": 3, "x": [0, 5]}, [0, 1])["loss"][:, 1], [0, 15 * np.exp(-3)], rtol=1e-7)
    with pytest.raises(SpecError, match="`a` has no value"):
        sweep(decay, {"size": [1, 2]})


def test_exponents_on_both_sides_of_one():
    runs = sweep(model("species x = 1; param n = 1; x' = -x^n"), {"n": [1, 0.5, 2, 0.5, 1]}, [0, 1, 200])
    gone, gentle, steady = [1, 0.25, 0], [1, 1 / 2, 1 / 201], np.exp([0, -1, -200])
    assert_allclose(runs["x"], [steady, gone, gentle, gone, steady], rtol=1e-6)


def test_each_member_has_its_own_pulse():
    start = np.linspace(1, 99, 50)
    runs = sweep(model("species x = 0; param s = 1; x' = if(s < t < s + 0.001, s, 0)"), {"s": start}, [0, 100])
    assert_allclose(runs["x"][:, 1], start / 1000, rtol=1e-9)


def test_a_member_that_ends_at_its_blow_up_has_failed():
    runs = sweep(model("species x = 1; let big = if(x > 9, 1, 0); x' = x^2"), {"x": [0.5, 1, 1.5]}, [0, 0.5, 1])
    assert runs.status.tolist() == ["ok", "blow-up", "blow-up"]
    assert_allclose(runs["x"][:, 1:], [[2 / 3, 1], [2, np.nan], [6, np.nan]], rtol=1e-6)
    assert_array_equal(runs["big"][:, 2], [0, np.nan, np.nan])


@pytest.mark.parametrize(
    "values", [{}, {"k": [1]}, {"K": []}, {"K": [np.nan]}, {"K": ["a"]}, {"x": [-1]}, {"K": [1, 2], "x": [1, 2, 3]}]
)
def test_bad_values_are_refused(values):
    with pytest.raises(SpecError):
        sweep(model(PREDATION), values)


def test_tables():
    runs = sweep(model(PREDATION), {"K": [2, 3], "x": [5, 6]}, [0, 1, 2])
    frame, data = runs.to_pandas(), runs.to_xarray()
    assert frame.loc[(1, 2.0), ["K", "x.initial", "y"]].tolist() == [3, 6, runs["y"][1, 2]]
    assert_array_equal(data["x"].transpose("member", "t"), runs["x"])
    assert data["K"].values.tolist() == [2, 3]


@pytest.fixture
def command(tmp_path):
    (spec := tmp_path / "growth.pop").write_text("species x = 1\nparam r = 1\nx' = r*x^2\ntime 0..1")
    return lambda arguments: CliRunner().invoke(commands, ["sweep", str(spec), *arguments.split()])


def test_the_command_summarises_a_grid(command):
    result = command("--vary r=-1..1:3 --vary x=0.5,2")
    rows = list(csv.DictReader(result.stdout.splitlines()))
    assert [(row["r"], row["x.initial"]) for row in rows] == [(r, x) for r in ("-1", "0", "1") for x in ("0.5", "2")]
    found = [float(rows[1][f"x.{measure}"]) for measure in ("final", "min", "max", "mean")]
    assert_allclose(found, [2 / 3, 2 / 3, 2, np.log(3)], rtol=1e-4)
    assert (rows[5]["status"], rows[5]["x.final"]) == ("blow-up", "nan")
    assert (result.exit_code, "1 blow-up" in result.stderr) == (0, True)
    assert command("--vary r=5,6").exit_code == 1


def test_the_command_writes_trajectories(command):
    rows = list(csv.DictReader(command("--vary r=-1,1.5 --points 3 --trajectories").stdout.splitlines()))
    assert [(row["member"], row["t"]) for row in rows] == [
        ("1", "0"),
        ("1", "0.5"),
        ("1", "1"),
        ("2", "0"),
        ("2", "0.5"),
    ]
    assert_allclose([float(row["x"]) for row in rows], [1, 2 / 3, 1 / 2, 1, 4], rtol=1e-6)


@pytest.mark.parametrize(
    "arguments", ["r", "r=1..2", "r=1..2:0", "r=0..1:3:log", "r=,", "q=1", "x=-1", "r=1 --vary r=2", "r=1 --columns q"]
)
def test_the_command_refuses_bad_input(arguments, command):
    result = command(f"--vary {arguments}")
    assert (result.exit_code, result.stdout) == (2, "")


def test_the_command_streams_and_leaves_a_closed_pipe_quietly():
    arguments = ["sweep", "rosenzweig", "--vary", "K=1..4:30000", "--vary", "x=1..2:30000"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-m", "dslpop", *arguments], **pipes) as process:
        assert process.stdout.readline().startswith(b"K,x.initial,status")
        process.stdout.close()
        assert process.stderr.read() == b""


def test_a_chunk_is_freed_without_the_collector():
    growing = model("species x = 1\nparam r = 1\nx' = r*x^2")  # whose failures need the driver's helpers
    sweep(growing, {"r": [1]}, [0, 2])
    gc.collect()
    gc.disable()
    try:
        sweep(growing, {"r": [0.1, 1]}, [0, 2])
        assert not [thing for thing in gc.get_objects() if type(thing).__name__ == "Driver"]
    finally:
        gc.enable()
