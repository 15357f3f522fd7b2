"""Every way of asking for runs gets the same treatment."""

import logging

import numpy as np
import pytest
from numpy.testing import assert_allclose

import dslpop
from dslpop.engine.batch import follow, run_batch
from dslpop.engine.options import Options
from dslpop.engine.sensitivities import Sensitivities
from dslpop.errors import DslpopError
from dslpop.fitting.predictions import Predictions

from simulated import ROBERTSON, model


def followed(text, starts, times, **options):
    found = model(text) if isinstance(text, str) else text
    return follow(found.system, starts, found.rate_parameters, times, **options)


def test_a_batch_tells_what_became_of_each_member():
    square = model("var x = 1; x' = x^2")
    starts, times = np.array([[0.1], [7.0], [1.0]]), np.array([0, 0.5, 2])
    batch = run_batch(square.system, starts, np.empty(0), times, Options(), invalid=starts[:, 0] == 7)
    assert batch.status.tolist() == ["ok", "invalid", "blow-up"]
    assert_allclose(batch.recorded[0], [[0.1, 1 / 9.5, 1 / 8], [np.nan] * 3, [1, 2, np.nan]], rtol=1e-6)
    assert_allclose(batch.reached, [2, 0, 1], rtol=1e-6)
    assert np.isnan(batch.completed[0, 1:]).all() and batch.steps > 0
    assert batch.explain(2).state == "x" and batch.explain(2).rows == 2


@pytest.mark.parametrize("start", [0, 3])
def test_time_itself_runs_backwards_in_the_same_kernel(start, caplog):
    forced = dslpop.loads(f"var x = 0\nx' = t + if(t < {start - 1}, 10, 0)")
    with caplog.at_level(logging.INFO, "dslpop.engine"):
        ends = [followed(forced, [0], [start, start + 2], backwards=way).last[0, 0] for way in (False, True)]
    assert_allclose(ends, [2 + 2 * start, 2 - 2 * start - 10], rtol=1e-7)
    assert caplog.text.count("compiling") == 1


def test_events_and_delays_are_followed_forwards_only():
    changing, delayed = "var x = 0; param k = 1; x' = k; at 1: k = 3", "var x = 1; x' = delay(x, 1)"
    assert_allclose(followed(changing, [[0], [1]], [0, 2]).last, [[4], [5]])
    assert_allclose(followed(delayed, [[1], [2]], [0, 1, 2]).y[:, :, 0], [[1, 2, 3.5], [2, 4, 7]])
    for text in (changing, delayed):
        with pytest.raises(DslpopError, match="backwards"):
            followed(text, [1], [0, 1], backwards=True)


def test_the_brink_of_a_blow_up_is_no_result_anywhere():
    square, times = model("var x = 1; x' = x^2"), np.array([0, 1 - 1e-9])
    assert followed(square, [1], times).status[0] == "blow-up"
    assert np.isnan(Predictions(square, ["x"])(np.ones((1, 1)), times, ["x"], Options())).all()
    assert Sensitivities(square, ["x"], ["x"], Options())(times).courses is None


def test_a_species_under_a_steep_exponent_keeps_its_accuracy_when_rare():
    decay = model("species x = 1; param n = 2; x' = -x - x^n")
    exact = 1 / (2 * np.exp(100) - 1)
    assert followed(decay, [1], [0, 100]).last[0, 0] == pytest.approx(exact, rel=1e-5, abs=0)
    found = Predictions(decay, ["n"])(np.array([[0.5], [2]]), np.array([0, 100.0]), ["x"], Options())
    assert_allclose(found[:, 0, -1], [0, exact], rtol=1e-5)


def test_a_series_that_ends_too_soon_is_refused_but_only_spoils_a_guess(tmp_path):
    (tmp_path / "rain.csv").write_text("t,rain\n0,1\n10,1\n")
    (tmp_path / "wet.pop").write_text('var x = 0\nparam lead = 0\nx\' = interpolate("rain.csv", "rain")\n')
    wet = dslpop.load(tmp_path / "wet.pop")
    with pytest.raises(DslpopError, match="outside its range"):
        followed(wet, [0], [0, 11])
    assert_allclose(followed(wet, [0], [5, 8], backwards=True).last, [[-3]])
    guess = run_batch(wet.system, np.zeros((1, 1)), wet.rate_parameters, np.array([0, 11.0]), Options(), trial=True)
    assert guess.status.tolist() == ["invalid"]


def test_slopes_by_a_parameter_and_an_initial_value():
    decay, t = model("species x = 2; param k = 0.5; x' = -k*x; let twice = 2*x"), np.arange(3.0)
    slopes = Sensitivities(decay, ["k", "x"], ["twice"], Options())
    left = np.exp(-t / 2)
    assert_allclose(slopes(t).courses[:, 0], [4 * left, -4 * t * left, 2 * left], rtol=1e-6)
    assert_allclose(slopes(t, np.array([0.0, 1]), np.array([3.0, 5])).courses[:, 0, -1], [2, -12, 10], rtol=1e-6)


def test_a_fallback_is_logged_once(caplog):
    stiff = dslpop.loads(ROBERTSON.replace("; ", "\n"))
    with caplog.at_level(logging.INFO, "dslpop.engine"):
        for _ in range(2):
            dslpop.simulate(stiff, [0, 1e4])
    assert caplog.text.count("going over to the method stiff") == 1 and caplog.text.count("compiling") == 2
