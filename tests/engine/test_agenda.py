"""Events that wait, go by priority, or stop the run."""

import math

import numpy as np
import pytest
from click.testing import CliRunner
from numpy.testing import assert_allclose

import dslpop
from dslpop import simulate, sweep
from dslpop.cli import commands

from simulated import model

CLOCK = "var x = 0; param a = 0, b = 0; x' = 1 + 0*a*b; "
GROWTH = "species N = 1; param r = 1; N' = r*N; let twice = 2*N; when N > 5: stop"


def after(text, end=10, **options):
    run = simulate(model(CLOCK + text), [0, end], **options)
    return run["a"][-1], run["b"][-1]


@pytest.mark.parametrize("method", ["auto", "DOP853"])
@pytest.mark.parametrize(
    "text, wanted",
    [
        ("when x > 1 after 2: a = x, b = at_trigger(x)", (3, 1)),
        ("when x > 2 after x: a = t", (4, 0)),
        ("when sin(2*pi*x) > 0.5 after 3: a = a + 1, b = b + at_trigger(floor(x))", (7, 21)),
        ("every 1 after 2.5: a = a + 1, b = at_trigger(t)", (7, 7)),
        ("when x > 1 after 2 while x < 2: a = 1; when x > 1 after 2 while x < 4: b = 1", (0, 1)),
        ("at 1 priority 1: a = 2*a; at 1 priority 2: a = 3, b = a", (6, 0)),
        ("at 1: a = 2*a; when t >= 1 priority -5: a = 3", (6, 0)),
        ("at 1 priority 2: a = 1; at 1 priority 1: b = 2*b; when a > 0 priority 3: b = 4", (1, 8)),
        ("at 1 priority 2: a = 1; at 1 while a < 1: b = 1", (1, 0)),
        ("at 0.3: a = 1; at 0.1 after 0.2: b = a", (1, 1)),
    ],
)
def test_what_happens(text, wanted, method):
    assert after(text, method=method) == pytest.approx(wanted)


def test_each_member_has_its_own_agenda():
    late = model("species N = 1; param r = 1, wait = 1; N' = r*N; when N > 2 after wait: r = 0")
    waits = np.linspace(0, 2, 9)
    assert_allclose(sweep(late, {"wait": waits}, [0, 5])["N"][:, -1], 2 * np.exp(waits), rtol=1e-7)
    assert sweep(late, {"wait": [-1, 1]}).status.tolist() == ["invalid", "ok"]
    t = np.arange(0.5, 4, 0.5)
    found = dslpop.fit(late, {"t": t, "N": np.minimum(np.exp(t), 2 * math.exp(1.4))}, free=["wait"], start=0)
    assert found.estimates["wait"] == pytest.approx(1.4, rel=1e-5)


def test_a_wait_that_is_negative():
    with pytest.raises(dslpop.SimulationError, match=r"t = 2 the wait of the event on line 4 is negative"):
        after("when x > 2 after 1 - x: a = 1")


def test_a_run_that_stops():
    run = simulate(model(GROWTH), [0, 1, 2, 3])
    assert_allclose([run.t, run["twice"]], [[0, 1, math.log(5)], [2, 2 * math.e, 10]], rtol=1e-7)
    assert run.notices == ("the event on line 5 stops the run at t = 1.60944",)
    run = simulate(model(CLOCK + "at 2: x = 7, stop; at 2: x = 8"), [0, 1, 2, 3])
    assert run.t.tolist() == [0, 1, 2] and run["x"][-1] == 7


def test_members_that_stop(tmp_path):
    runs = sweep(model(GROWTH), {"r": [0.1, 1]}, [0, 1, 2, 3])
    assert runs.status.tolist() == ["ok", "stopped"] and runs.ok.all() and np.isnan(runs["N"][1, 2:]).all()
    assert_allclose([runs.reached, runs.final("twice")], [[3, math.log(5)], [2 * math.exp(0.3), 10]], rtol=1e-7)
    (tmp_path / "a.pop").write_text(GROWTH.replace("; ", "\n"))
    line = ["sweep", str(tmp_path / "a.pop"), "--vary", "r=1", "--time", "0..3", "--points", "3001"]
    summary, rows = (CliRunner().invoke(commands, line + more) for more in ([], ["--trajectories"]))
    assert summary.exit_code == 0
    assert_allclose(
        np.array(summary.stdout.split()[1].split(",")[2:], float), [math.log(5), 5, 1, 5, 4 / math.log(5)], rtol=1e-6
    )
    assert_allclose(np.array(rows.stdout.split()[-1].split(",")[-2:], float), [math.log(5), 5], rtol=1e-7)


def test_a_fit_needs_a_run_to_its_last_observation():
    t = np.arange(1.0, 4)
    assert dslpop.fit(model(GROWTH), {"t": t, "N": np.exp(t / 2)}, free=["r"], start=0).estimates["r"] == pytest.approx(
        0.5
    )
    with pytest.raises(dslpop.DslpopError, match="says `stop` before the last observation"):
        dslpop.fit(model(GROWTH + "; at 1: stop"), {"t": t, "N": t}, free=["r"], start=0)
