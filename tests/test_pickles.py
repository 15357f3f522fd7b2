"""Pickles that a release wrote still open. pickles/make.py wrote them."""

import math
import pickle
from pathlib import Path

import numpy as np
import pytest

import dslpop

from pickles.make import HARVEST, SWITCHED

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("pickles/*/run.pickle"))


@pytest.fixture(params=RELEASES, ids=lambda folder: folder.name)
def stored(request):
    return lambda name: pickle.loads((request.param / f"{name}.pickle").read_bytes())


def test_the_first_release_is_there():
    assert "1.0.0" in [folder.name for folder in RELEASES]


def test_a_model_with_events_and_settings(stored):
    model, fresh = stored("events"), dslpop.loads(HARVEST).with_values(K=12, N=3)
    assert model == fresh and model.descriptions["N"] == "fish" and model.ranges["K"] == (1, 20)
    np.testing.assert_allclose(dslpop.simulate(model).y, dslpop.simulate(fresh).y)


def test_a_setting_with_a_condition_still_follows_its_parameter(stored):
    model = stored("scenario")
    assert (model.parameters["K"], model.with_values(r=3).parameters["K"]) == (4, 3)


def test_a_run(stored):
    run = stored("run")
    np.testing.assert_allclose(run["N"], np.exp(0.5 * run.t), rtol=1e-6)
    np.testing.assert_allclose(dslpop.simulate(run.model, run.t).y, run.y, rtol=1e-6)


def test_a_diagram(stored):
    diagram = stored("diagram")
    (fold,) = diagram.to_dict()["points"]
    assert isinstance(diagram, dslpop.Diagram) and (fold["type"], fold["value"]) == ("fold", pytest.approx(1))
    assert "fold" in diagram.to_html()


def test_an_analysis(stored):
    analysis = stored("analysis")
    found = {point["state"]["N"]: point["stability"] for point in analysis.to_dict()["equilibria"]}
    assert isinstance(analysis, dslpop.Analysis) and found == {1: "unstable", 3: "stable"}
    assert "unstable" in analysis.to_html()


def test_a_fit(stored):
    fit = stored("fit")
    assert isinstance(fit, dslpop.Fit) and fit.to_dict()["estimates"]["r"] == pytest.approx(math.log(2), rel=1e-3)
    assert fit.model.parameters["r"] == pytest.approx(fit.estimates["r"])


@pytest.mark.parametrize("protocol", [2, pickle.HIGHEST_PROTOCOL])
def test_a_new_model_names_no_submodule(protocol):
    for model in (dslpop.loads(HARVEST).with_values(K=12), dslpop.loads(SWITCHED).with_scenario("dry")):
        data = pickle.dumps(model, protocol)
        assert b"dslpop" in data and b"dslpop." not in data
        again = pickle.loads(data)
        assert again == model and again.parameters == model.parameters
