"""Fits in discrete time."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import curve_fit

import dslpop
from dslpop.report.figures.fit import panels

from simulated import model

RICKER = "species N = 3; param r = 0.5, K = 60; let born = N*r; N[t+1] = N*exp(r*(1 - N/K))"
T = np.arange(25)
NOISE = np.random.default_rng(1).normal(size=25)


def ricker(t, r, capacity, first):
    found = [first]
    while len(found) <= max(t):
        found.append(found[-1] * np.exp(r * (1 - found[-1] / capacity)))
    return np.array(found)[np.asarray(t, int)]


def test_against_scipy():
    counts = ricker(T, 1.7, 100, 5) + 2 * NOISE
    fit = dslpop.fit(model(RICKER), {"t": T, "N": counts}, ["r", "K", "N"], predict="0..300")
    values, covariance = curve_fit(ricker, T, counts, [1.7, 100, 5])
    assert_allclose(list(fit.estimates.values()), values, rtol=1e-5)
    assert_allclose(list(fit.standard_errors.values()), np.sqrt(np.diag(covariance)), rtol=1e-3)
    assert_allclose(fit.bands["N"].fit, ricker(range(301), *values), rtol=1e-4)
    assert fit.sensitivities == "exact" and "chaotic" not in "".join(fit.notes)


def test_an_incidence_sums_the_steps_since_the_row_before():
    times, births = np.array([1, 3, 4, 7, 9, 10]), 0.8 * ricker(T, 0.8, 60, 3)
    data = {"t": times, "born": np.diff(np.cumsum(births)[times - 1], prepend=0)}
    fit = dslpop.fit(model(RICKER), data, ["r"], incidence="born", start=0, search=False, predict=[13])
    assert fit.estimates["r"] == pytest.approx(0.8)
    assert fit.bands["born"].fit == pytest.approx([births[11:13].sum()])
    assert panels(fit)


def test_chaos_is_found_and_warned_of():
    fit = dslpop.fit(model(RICKER), {"t": T, "N": ricker(T, 2.9, 100, 5) + NOISE}, ["r", "K", "N"])
    assert fit.estimates["r"] == pytest.approx(2.9, rel=0.02) and "chaotic" in "".join(fit.notes)
    assert panels(fit)


def test_plain_growth_over_many_steps_is_no_chaos():
    data = {"t": [0, 2000, 60_000], "N": [1, 1.0001**2000, 1.0001**60_000]}
    fit = dslpop.fit(model("species N = 1; param g = 1e-3; N[t+1] = (1 + g)*N"), data, ["g"], effort=0.05)
    assert fit.estimates["g"] == pytest.approx(1e-4) and "chaotic" not in "".join(fit.notes)


@pytest.mark.parametrize(
    ("second", "given", "words"),
    [
        (1.5, {}, r"(?s)(?=.*row 3).*whole numbers, but this is 1\.5"),
        (1, {"start": -0.5}, "whole number"),
        (1, {"predict": "0..2.5"}, "whole numbers"),
        (1, {"predict": "0..1e12"}, "at most"),
        (1e6, {}, "at most"),
    ],
)
def test_times_are_whole_and_within_reach(tmp_path, second, given, words):
    (path := tmp_path / "counts.csv").write_text(f"t,N\n0,3\n{second},5\n2,8\n")
    with pytest.raises(dslpop.SpecError, match=words):
        dslpop.fit(model(RICKER), path, ["r"], **given)
