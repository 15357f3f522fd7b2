"""Ensembles with fixed seeds, against closed forms and master equations."""

import multiprocessing
import signal
import threading
import time
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from math import ceil, exp, log, sqrt

import jsonschema
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg, stats

import dslpop
from dslpop import resources
from dslpop.engine.stochastic import summary

model = cache(dslpop.loads)
slow = pytest.mark.slow
BIRTHS = "species N = 3\nparam b = 1, d = 0.8\n-> N @ b*N\nN -> @ d*N"
COUNTING = ["exact", pytest.param("leap", marks=slow)]
ALL = [*COUNTING, pytest.param("diffusion", marks=slow)]


def runs(text, times, count=20000, **options):
    return dslpop.ensemble(model(text), times, count, 1, **options)


def has_moments(sample, mean, variance=None, bias=1e-9):
    squares, count = (sample - mean) ** 2, len(sample)
    assert abs(sample.mean() - mean) <= 4 * sample.std() / sqrt(count) + bias * abs(mean)
    assert variance is None or abs(squares.mean() - variance) <= 4 * squares.std() / sqrt(count) + 10 * bias * variance


def has_chance(found, name, chance):
    assert abs(found.extinction[name].probability[-1] - chance) <= 4 * sqrt(chance * (1 - chance) / found.runs)


def follows(sample, law):
    edges = np.unique(law.ppf(np.linspace(0, 1, 41)[1:-1]))
    edges = edges[law.sf(edges) > 1e-4]
    seen = np.bincount(np.searchsorted(edges, sample), minlength=len(edges) + 1)
    assert stats.chisquare(seen, np.diff(np.r_[0, law.cdf(edges), 1]) * len(sample)).pvalue > 1e-4


# The generator and the draws


def test_the_stream_is_splitmix_from_numpys_philox():
    key = np.random.SeedSequence(1).generate_state(1, np.uint64).item() >> 11
    found = runs("species N = 1\nN -> @ N", [0, 99], 3).extinction_times("N")
    for run, lifetime in enumerate(found):
        z = (int(np.random.Philox(key=np.array([key, run], np.uint64)).random_raw()) + 0x9E3779B97F4A7C15) % 2**64
        z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9 % 2**64
        z = (z ^ z >> 27) * 0x94D049BB133111EB % 2**64
        assert lifetime == pytest.approx(-log((((z ^ z >> 31) >> 12) + 0.5) / 2**52), rel=1e-14)


LAWS = [
    *(("poisson(a) + 0*b", m, 0, stats.poisson(m)) for m in (0.3, 9.9, 10, 77, 1e6, 1e12)),
    *(
        ("binomial(a, b)", n, p, stats.binom(n, p))
        for n, p in [(3, 0.5), (19, 0.5), (21, 0.5), (1000, 0.97), (10**6, 1e-6), (10**8, 0.3), (10**13, 1e-11)]
    ),
    ("normal(a, b)", -2, 3, stats.norm(-2, 3)),
    ("lognormal(a, b)", 2, 3, stats.lognorm(sqrt(log(13 / 4)), scale=2 / sqrt(13 / 4))),
]


@pytest.mark.parametrize("call, a, b, law", LAWS)
def test_a_draw_follows_its_law(call, a, b, law):
    drawn = model(f"var x = 0\nparam a = 1, b = 1\nx[t+1] = {call}").with_values(a=a, b=b)
    follows(dslpop.ensemble(drawn, range(11), 10000, 1)["x"][:, 1:].ravel(), law)


def test_the_normal_law_has_its_tails():
    sample = runs("var x = 0\nx[t+1] = normal(0, 1)", range(101), 30000)["x"][:, 1:].ravel()
    has_moments(np.abs(sample) > 3.8, 2 * stats.norm.sf(3.8))


def test_a_let_is_drawn_once_a_step_and_a_lag_finds_it():
    found = runs("var x = 0, y = 0\nlet e = normal(0, 1)\nx[t+1] = e\ny[t+1] = e - e[t-1] + 0*y", range(6), 50)
    assert_array_equal(found["x"][:, 1:], found["e"][:, :-1])
    assert_allclose(found["y"][:, 2:], np.diff(found["x"][:, 1:]), atol=1e-14)


def test_a_total_of_stages_has_a_risk():
    found = runs("species J = 0, A = 1\nlet N = J + A\nJ[t+1] = poisson(1.5*A)\nA[t+1] = J", range(7), columns=["N"])
    chance = 0
    for _ in range(3):
        chance = exp(1.5 * (chance - 1))
    has_chance(found, "N", chance)


# Flows


@pytest.mark.parametrize("method", COUNTING)
def test_births_and_deaths(method):
    found = runs(BIRTHS, [0, 5], method=method)
    has_moments(found["N"][:, -1], 3 * exp(1), 27 * exp(1) * (exp(1) - 1))
    has_chance(found, "N", (0.8 * (exp(1) - 1) / (exp(1) - 0.8)) ** 3)
    assert found.exact.mean_time_to_extinction is None and "infinite" in found.exact.reason


@pytest.mark.parametrize("method", ALL)
@pytest.mark.parametrize(
    "rate, mean",
    [
        ("if(3.3 < t < 3.30001, 1e8, 0)", 1000),
        pytest.param("1e7*exp(-((t - 7.1)/1e-4)^2)", 1000 * sqrt(np.pi), marks=slow),
        pytest.param("100*(1 + sin(t))", 100 * (11 - np.cos(10)), marks=slow),
        pytest.param("if(mod(t, 1) < 0.001, 1e5, 0)", 1000, marks=slow),
        pytest.param("if(0 < t - x < 1e-4, 1e7, 0)", 1000, marks=slow),
    ],
)
def test_no_pulse_is_missed(rate, mean, method):
    text = f"species N = 5000\nvar x = -1\nx' = 0\nat 1: x = 4\n-> N @ {rate}"
    has_moments(runs(text, [0, 10], 3000, method=method)["N"][:, -1] - 5000, mean, mean, 1e-3 * (method != "exact"))


@pytest.mark.parametrize("method", ALL)
@pytest.mark.parametrize("kind, mean", [("linear", 750), ("step", 500)])
@slow
def test_a_measured_series(kind, mean, method, tmp_path):
    (tmp_path / "a.csv").write_text("t,r\n0,0\n5,0\n5.001,1e6\n5.0015,0\n5.002,0\n7,0\n7.001,0\n10,0\n")
    seeded = dslpop.loads(f'species N = 5000\n-> N @ interpolate("a.csv", "r", "{kind}")', folder=tmp_path)
    has_moments(dslpop.ensemble(seeded, [0, 10], 3000, 1, method=method)["N"][:, -1] - 5000, mean, mean, 2e-3)


@pytest.mark.parametrize("method", ALL)
def test_fractions_keep_their_means_and_their_total(method):
    found = runs(
        "species S = 1000, A = 900, B = 900\nparam p = 0.3\nS -> p*A + (1 - p)*B @ S", [0, 1], 4000, method=method
    )
    assert_allclose(found["S"] + found["A"] + found["B"], 2800)
    share = 0.3 * (1 - exp(-1))
    has_moments(found["A"][:, -1] - 900, 1000 * share, 1000 * share * (1 - share), 2e-3 * (method != "exact"))


@slow
def test_a_ring_has_the_law_of_independent_walkers():
    text = "species N[1..30] = [if(i == 1, 40, 0) for i in 1..30]\nN[i] -> N[mod(i, 30) + 1] @ N[i] for i in 1..30"
    found = runs(text + "\nvar seen = 0\nseen' = 0\nwhen N[9] > 0: seen = 1", [0, 4])
    follows(found["N[4]"][:, -1], stats.binom(40, stats.poisson(4).pmf(3)))
    has_moments(found["seen"][:, -1], 1 - stats.poisson(4).cdf(7) ** 40)


@slow
def test_leaps_of_large_numbers():
    found = runs(BIRTHS.replace("= 3", "= 1e6"), [0, 5], 3000, method="leap")
    has_moments(found["N"][:, -1], 1e6 * exp(1), 9e6 * exp(1) * (exp(1) - 1))
    assert found.events < 1000 * found.runs
    huge = runs("species N = 1e9\n-> N @ 2*N\nN -> @ N", [0, 5], 300, method="leap")
    has_moments(huge["N"][:, -1], 1e9 * exp(5))


def test_flows_that_run_backwards_or_take_too_much():
    found = runs("species N = 2.5\n-> N @ -1", [0, 2])
    has_moments(found["N"][:, -1], sum(max(n - k, 0) * stats.poisson(2).pmf(k) / 2 for n in (2, 3) for k in range(4)))
    assert found["N"].min() == 0 and found.exact.mean_time_to_extinction == pytest.approx(2.5)
    assert all(word in " ".join(found.notices) for word in ("no whole number", "densities", "backwards", "more than"))


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.floats(0.2, 3), st.integers(2, 25), st.integers(1, 25), st.sampled_from([None, 1.5, 3]))
def test_the_mean_time_of_an_sis_epidemic_solves_its_chain(beta, size, start, below):
    start, sis = min(start, size), model("species S = 1, I = 1\nparam b = 1\nS -> I @ b*S*I/(S + I)\nI -> S @ I")
    found = dslpop.ensemble(sis.with_values(b=beta, S=size - start, I=start), [0, 1], 1, 1, extinct_below=below)
    if below and below > start:
        assert found.exact.mean_time_to_extinction is None
        return
    n = np.arange(ceil(below or 1), size + 1)
    up = beta * n * (size - n) / size
    times = linalg.solve(np.diag(up + n) - np.diag(up[:-1], 1) - np.diag(n[1:], -1), np.ones(len(n)))
    assert found.exact.species == "I"
    assert found.exact.mean_time_to_extinction == pytest.approx(times[start - n[0]], rel=1e-6)


@slow
def test_concentrations_are_counted_as_amounts():
    pytest.importorskip("libsbml")
    text = """<sbml xmlns="http://www.sbml.org/sbml/level2/version4" level="2" version="4"><model>
    <listOfCompartments><compartment id="V" size="50"/></listOfCompartments>
    <listOfSpecies><species id="X" compartment="V" initialConcentration="2"/></listOfSpecies>
    <listOfReactions><reaction id="r"><listOfReactants><speciesReference species="X"/></listOfReactants><kineticLaw>
    <math xmlns="http://www.w3.org/1998/Math/MathML"><apply><times/><ci>V</ci><ci>X</ci></apply></math>
    </kineticLaw></reaction></listOfReactions></model></sbml>"""
    follows((runs(text, [0, 1])["X"][:, -1] * 50).round(), stats.binom(100, exp(-1)))


# Events


@slow
@pytest.mark.parametrize("method", ALL)
def test_events_go_as_in_a_simulation(method):
    text = """species N = 100
    N -> @ N
    var a = 0, b = 0, c = 0, last = 0
    param k = 1
    a' = 0
    b' = 0
    c' = 0
    last' = 0
    every 0.1 from 0.1 until 2: a = a + 1
    at 0.3 priority 1: a = 2*a
    when a > 8 after 0.25: b = at_trigger(a) + a, k = 3
    when a > 9 after 1 while a < 12: b = -1
    when t - last > 0.77: last = t, c = c + k
    when 1.5 < t < 1.500001: c = 10*c
    """
    times = np.linspace(0, 3, 31)
    found, course = runs(text, times, 3, method=method), dslpop.simulate(model(text), times)
    for name in ("a", "b", "c", "k", "last"):
        assert_allclose(found[name], [course[name]] * 3, atol=1e-7)


def test_draws_in_events_and_a_stop():
    found = runs("species N = 50\nN -> @ 0.1*N\nevery 1: N = binomial(N, 0.8)\nwhen t > 3.5: stop", [0, 3, 9])
    follows(found["N"][:, -1], stats.binom(50, 0.8**3 * exp(-0.35)))
    assert found.statuses == {"ok": 0, "stopped": 20000} and found.sources == ("flows", "draws")


@pytest.mark.parametrize("method", ALL)
@pytest.mark.parametrize(
    "condition, start, first",
    [
        ("t + p > 2003.5", 0, 3.5),
        pytest.param("t > 2003.5", 2000, 2003.5, marks=slow),
        pytest.param("mod(t - p, 4) > 3.5", 2000, 2003.5, marks=slow),
        pytest.param("ceil(t) > 3", 0, 3, marks=slow),
    ],
)
def test_a_condition_on_time_turns_true_at_its_moment(condition, start, first, method):
    text = f"species N = 0, w = 0\nparam p = 2000\n-> N @ if({condition}, 1000, 0)\nw' = 0\nwhen {condition}: w = t"
    found = runs(text, [start, start + 3.9], 500, method=method)
    assert found["w"][:, -1] == pytest.approx(first, abs=1e-9)
    has_moments(found["N"][:, -1], 1000 * (start + 3.9 - first))


def test_a_condition_that_holds_from_the_start_has_a_notice():
    found = runs(f"{BIRTHS}\nwhen t >= 0: N = 0", [0, 1], 10)
    assert any("line 5 holds from the start" in notice for notice in found.notices)


# Noise


@slow
@pytest.mark.parametrize("start, rate, sd, end", [(1e-200, 1, 0.1, 400), (1, 2, 0.5, 240), (1, -1, 0.1, 100)])
def test_the_step_suits_a_species_over_many_orders_of_magnitude(start, rate, sd, end):
    found = runs(f"species X = {start}\nX' = {rate}*X\nnoise X: {sd}*X", [0, end], 1000)
    has_moments(np.log(found["X"][:, -1] / start), (rate - sd**2 / 2) * end, sd**2 * end)


@slow
@pytest.mark.parametrize("rate, end", [("1e6", 0.4), ("if(t > 3.5, 1e6, 0)", 3.9)])
def test_a_strong_inflow_from_zero_has_poissons_variance(rate, end):
    has_moments(runs(f"species N = 0\n-> N @ {rate}", [0, end], 4000, method="diffusion")["N"][:, -1], 4e5, 4e5)


@slow
def test_ornstein_and_uhlenbeck_with_shared_noise():
    found = runs("var x = 3, y = 0\nx' = -20*x\ny' = -y\nnoise x: 2, y: 1\nnoise y: 1", [0, 0.05, 10])
    has_moments(found["x"][:, 1], 3 / exp(1), 0.1 * (1 - exp(-2)), 1e-3)
    has_moments(found["y"][:, -1], 0, 1, 1e-3)
    has_moments(found["x"][:, -1] * found["y"][:, -1], 2 / 21)


@pytest.mark.parametrize(
    "text, below",
    [
        ("species N = 100\nN' = 0.02*N\nnoise N: 0.3*N", 20),
        pytest.param("species N = ln(5)\nN' = -0.025\nnoise N: 0.3", None, marks=slow),
        pytest.param("species N = 100\nN' = 0.02*N\nnoise N: 0.3*N\nwhen N < 20: N = 0", None, marks=slow),
    ],
)
def test_a_first_passage_between_outputs(text, below):
    gap, drift, sd = log(5), -0.025 * 30, 0.3 * sqrt(30)
    chance = stats.norm.cdf((-gap - drift) / sd) + exp(-2 * drift * gap / sd**2) * stats.norm.cdf((drift - gap) / sd)
    has_chance(runs(text, [0, 30], extinct_below=below), "N", chance)


@slow
def test_fellers_diffusion_dies_out():
    found = runs(BIRTHS.replace("N = 3", "N = 5"), [0, 5], method="diffusion")
    has_chance(found, "N", exp(-2 * 0.2 * 5 / (1.8 * (1 - exp(-1)))))


@slow
@pytest.mark.parametrize("inflow", [1e-9, 0.1, 0.3, 0.45, 0.6])
def test_a_root_reaches_zero_against_a_weak_inflow(inflow):
    found = runs(f"species N = 1\nN' = {inflow} - N\nnoise N: sqrt(N)", [0, 5], 10000)
    has_chance(found, "N", stats.gamma(1 - 2 * inflow).sf(2 / (exp(5) - 1)) if inflow < 0.5 else 0)
    has_moments(found["N"][:, -1], inflow + (1 - inflow) * exp(-5))


@slow
def test_a_wall_adds_no_individuals():
    found = runs("species N = 20\n-> N @ 0.01\n-> N @ 0.8*N\nN -> @ N\nnoise N: 0.05*N", [0, 100], 5000)
    has_moments(found["N"][:, -1], 0.05)
    assert "rough approximation" in found.notices[0]
    shares = runs("species p = 0.3\np' = 0.05*(1 - 2*p)\nnoise p: sqrt(p*(1 - p))", [0, 50], 5000)["p"][:, -1]
    has_moments(shares, 0.5 - 0.2 * exp(-5), stats.beta(0.1, 0.1).var())
    assert shares.max() <= 1


@slow
def test_an_explosion_is_given_up_early():
    for method, status in (("exact", "too many events"), ("leap", "blow-up")):
        found = runs("species N = 10\n-> N @ N^2", [0, 100], 10, method=method)
        assert set(found.status) == {status} and found.events < 2e7


def test_underflow_is_no_extinction():
    assert not runs("species N = 1\nN[t+1] = 0.1*N*lognormal(1, 0.1)", [0, 400], 9).extinction["N"].probability[-1]


@slow
def test_drift_between_two_walls():
    found = runs("species p = 0.3\np' = 0\nnoise p: sqrt(p*(1 - p))", [0, 1, 12], 10000)
    has_moments(found["p"][:, 1] * (1 - found["p"][:, 1]), 0.21 * exp(-1))
    has_chance(found, "p", 0.7)


@slow
def test_fast_decay_is_no_extinction_and_the_sources_are_named():
    found = runs("species N = 1\nN' = -50*N\nnoise N: 0.1*N", [0, 100], 20)
    assert found.extinction["N"].probability[-1] == 0 and "--extinct-below" in found.notices[0]
    both = BIRTHS + "\nnoise N: 0.1*N"
    assert runs(both, [0, 1], 5).sources == ("flows", "noise")
    assert "leaves out" in runs(both, [0, 1], 5, method="exact").notices[0]


# The result


def test_failed_runs_are_counted_and_spoil_no_other():
    found = runs("species N = 1\n-> N @ N^2\nN -> @ N", [0, 50], 1000, max_events=2000)
    failed = found.status == "too many events"
    has_moments(~failed, 1 - 1 / exp(1))
    assert np.isnan(found["N"][failed, -1]).all() and (found["N"][~failed, -1] == 0).all()
    assert found.statuses["too many events"] == failed.sum() and found.extinction["N"].interval[-1, 1] == 1
    jsonschema.validate(found.to_dict(), resources.schema("ensemble"))


@slow
@pytest.mark.parametrize(
    "text, status",
    [
        ("species N = 1\nN' = N^2\nnoise N: 0.01*N", "blow-up"),
        ("species N = 9\nN[t+1] = poisson(N^3)", "blow-up"),
        ("species N = 3\nN -> @ 1/(N - 1)", "undefined"),
        ("species N = 3\nN -> @ N*sqrt(-t)", "undefined"),
        ("species N = 3\nN -> @ N\nwhen N < 3: N = 4\nwhen N > 3: N = 2", "endless events"),
    ],
)
def test_a_status(text, status):
    assert set(runs(text, [0, 50], 5).status) == {status}


def test_summaries_are_those_of_the_runs_however_few_are_kept(monkeypatch):
    whole = runs(BIRTHS, np.linspace(0, 3, 7), 500)
    assert_allclose(whole.mean["N"], whole["N"].mean(axis=0))
    assert_allclose(whole.sd["N"], whole["N"].std(axis=0, ddof=1))
    assert_allclose(whole.quantiles["N"][0.95], np.quantile(whole["N"], 0.95, axis=0))
    assert_array_equal(whole.extinction["N"].probability, (whole["N"] == 0).mean(axis=0))
    ends = stats.binomtest(int((whole["N"][:, -1] == 0).sum()), 500).proportion_ci()
    assert_allclose(whole.extinction["N"].interval[-1], ends)
    assert_array_equal(whole["b"], np.ones((500, 7)))
    monkeypatch.setattr(summary, "_KEPT_VALUES", 1000)
    few = runs(BIRTHS, whole.t, 500)
    assert_array_equal(few["N"], whole["N"])
    assert_array_equal(few.sd["N"], whole.sd["N"])
    assert "first 71 runs" in few.notices[0]


@slow
@pytest.mark.parametrize("text", [BIRTHS, BIRTHS + "\nnoise N: 0.2*N", "species N = 2\nN[t+1] = poisson(1.2*N)"])
def test_a_seed_gives_one_result_however_the_work_is_shared(text):
    alone, told = runs(text, range(4), 300, workers=1).to_dict(), []
    assert runs(text, range(4), 300, workers=5, progress=lambda *done: told.append(done)).to_dict() == alone
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as executor:
        assert runs(text, range(4), 300, executor=executor).to_dict() == alone
    fresh = dslpop.ensemble(model(text), range(4), 300)
    assert dslpop.ensemble(model(text), range(4), 300, fresh.seed).to_dict() == fresh.to_dict() != alone
    assert told[-1] == (300, 300)


@slow
def test_ctrl_c_ends_a_run_at_once(request):
    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # a job in the background ignores it
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))
    runs(BIRTHS, [0, 1], 1)
    threading.Timer(0.3, signal.raise_signal, [signal.SIGINT]).start()
    start = time.monotonic()
    with pytest.raises(KeyboardInterrupt):
        runs(BIRTHS, [0, 1000], 8, max_events=5 * 10**9)
    assert time.monotonic() - start < 30


@slow
def test_tables_and_the_notebook():
    pytest.importorskip("xarray")
    found = runs(BIRTHS, [0, 1, 2], 4)
    assert_array_equal(found.to_pandas().loc[3, "N"], found["N"][3])
    assert_array_equal(found.to_xarray()["N"].sel(t=2), found["N"][:, 2])
    assert "4 runs with the seed 1" in found._repr_html_() and "<img" in found._repr_html_()


@pytest.mark.parametrize(
    "text, options, words",
    [
        ("species N = 5\nN' = -N", {}, "flows"),
        ("species N = 5\nN[t+1] = N", {}, "no draw"),
        ("species N = 5\nN -> @ delay(N, 1)", {}, "`delay`"),
        ("species N = 5\nN -> @ delayed_chain(N, 1)", {}, "`delayed_chain`"),
        ("species N = 5\nN' = -N\nnoise N: 1", {"method": "leap"}, "no births"),
        ("species N = 5\nparam s\nN' = -N\nnoise N: s", {}, "`s` has no value"),
        (BIRTHS, {"runs": 0}, "number of runs"),
        (BIRTHS, {"seed": -1}, "seed"),
        (BIRTHS, {"method": "tau"}, "no method"),
        (BIRTHS, {"extinct_below": np.nan}, "threshold"),
        (BIRTHS, {"columns": ["M"]}, "`M`"),
    ],
)
def test_what_is_refused(text, options, words):
    with pytest.raises(dslpop.SpecError, match=words):
        dslpop.ensemble(model(text), **options)
