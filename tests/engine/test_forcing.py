"""Measured series, against the trapezoidal rule."""

import pickle

import numpy as np
import pytest

import dslpop

RAIN = 'interpolate("rain.csv", "rain")'
TIMES = np.r_[0, np.sort(np.random.default_rng(0).uniform(0, 10, 40)), 10]
VALUES = np.random.default_rng(1).uniform(0, 5, len(TIMES))


def fallen(end):
    times = np.r_[TIMES[end > TIMES], end]
    return np.trapezoid(np.interp(times, TIMES, VALUES), times)


@pytest.fixture
def forced(tmp_path):
    np.savetxt(tmp_path / "rain.csv", np.c_[TIMES, VALUES], delimiter=",", header="t,rain")
    return lambda rate: dslpop.loads(f"var x = 0\nparam k = 1\nlet rate = {rate}\nx' = k*rate", folder=tmp_path)


@pytest.mark.parametrize("method", ["auto", "stiff", "DOP853"])
def test_the_integral_of_a_series(forced, method):
    times = np.linspace(0, 10, 8)
    run = dslpop.simulate(forced(RAIN), times, method=method)
    assert run["x"] == pytest.approx([fallen(t) for t in times], rel=1e-7)
    assert run["rate"] == pytest.approx(np.interp(times, TIMES, VALUES))


def test_a_narrow_spike_is_not_stepped_over(tmp_path):
    (tmp_path / "rain.csv").write_text("t,rain\n0,0\n500,0\n500.001,1000\n500.002,0\n1000,0\n")
    run = dslpop.simulate(dslpop.loads(f"var x = 0\nx' = {RAIN}", folder=tmp_path), [0, 1000])
    assert run["x"][-1] == pytest.approx(1, rel=1e-6)


def test_a_sweep(forced):
    assert dslpop.sweep(forced(RAIN), {"k": [1, 2, 3]}, [0, 7])["x"][:, -1] == pytest.approx(fallen(7) * np.r_[1:4])


def test_a_delayed_series(forced):
    assert dslpop.simulate(forced(f"delay({RAIN}, 2)"), [2, 12])["x"][-1] == pytest.approx(fallen(10))


@pytest.mark.parametrize("rate, times", [(RAIN, [0, 10.5]), (RAIN, [-1, 5]), (f"delay({RAIN}, 2)", [0, 5])])
def test_a_series_is_not_extrapolated(forced, rate, times):
    with pytest.raises(dslpop.SpecError, match=r"`rain` in rain.csv covers t = 0\.\.10"):
        dslpop.simulate(forced(rate), times)


def test_an_if_can_keep_a_series_within_its_range(forced):
    assert dslpop.simulate(forced(f"if(t < 10, {RAIN}, 1)"), [0, 12])["x"][-1] == pytest.approx(fallen(10) + 2)
    with pytest.raises(dslpop.SimulationError, match="outside its range"):
        dslpop.simulate(forced(f"if(t < 11, {RAIN}, 1)"), [0, 12])


def test_text_reads_no_files_without_a_folder(forced, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("rain.csv", tmp_path / "rain.csv"):
        with pytest.raises(dslpop.SpecError, match="reads no files"):
            dslpop.loads(f'var x = 0\nx\' = interpolate("{name}", "rain")')


def test_paths_are_relative_to_the_spec(forced, tmp_path):
    (tmp_path / "specs").mkdir()
    (tmp_path / "specs" / "a.pop").write_text('var x = 0\nx\' = interpolate("..\\rain.csv", "rain")')
    assert dslpop.load(tmp_path / "specs" / "a.pop").rhs(0, [0]) == pytest.approx([VALUES[0]])


def test_json_and_pickles_carry_the_series(forced, tmp_path):
    first = forced(RAIN)
    copies = [dslpop.loads(dslpop.dumps(first, "pop"), folder=tmp_path)]
    (tmp_path / "rain.csv").unlink()
    copies += [dslpop.loads(dslpop.dumps(first, "json")), pickle.loads(pickle.dumps(first))]
    assert [copy.rhs(4, [0])[0] for copy in copies] == pytest.approx([np.interp(4, TIMES, VALUES)] * 3)


@pytest.mark.parametrize(
    "rate, message",
    [
        ('interpolate("snow.csv", "rain")', "no file `snow.csv`"),
        ('interpolate("rain.csv", "rian")', "did you mean `rain`"),
        ('interpolate("rain.csv", k)', "in double quotes"),
        ('interpolate("rain.csv")', "lacks its argument `column`"),
    ],
)
def test_a_wrong_call(forced, rate, message):
    with pytest.raises(dslpop.SpecError, match=message):
        forced(rate)


def test_the_analysis_does_not_ignore_a_series(forced):
    assert "depends on time" in dslpop.analyze(forced(RAIN)).verdict
