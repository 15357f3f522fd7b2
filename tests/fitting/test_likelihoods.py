"""Counts, weights, incidences, runs and bands: against SciPy on closed forms, and by how often they cover the truth."""

import pickle
from functools import cache

import numpy as np
import pytest
from click.testing import CliRunner
from scipy import stats
from scipy.optimize import minimize

import dslpop
from dslpop.cli import commands

SPEC = """species N = 20
param r = 0.4, K = 300
growth: -> N @ r*N*(1 - N/K)
let seen = N/10
scenario poor: K = 100
"""
MODEL, TRUTH = dslpop.loads(SPEC), {"r": 0.4, "K": 300, "N": 20}
T = np.array([0, 1, 2, 2.5, 4, 5, 6, 8, 9, 9.5, 11, 12, 13, 15, 16, 18, 19, 20, 22, 24])
AHEAD = [7.0, 30.0]


def curve(t, r=0.4, K=300, N=20):
    return K / (1 + (K / N - 1) * np.exp(-r * np.asarray(t)))


def counts(random, mean, k=8):
    return random.negative_binomial(k, k / (k + mean))


def negbin(y, mean, k):
    return stats.nbinom.logpmf(y, k, k / (k + mean)).sum()


def pooled(gaps):
    return stats.norm.logpdf(gaps, 0, np.sqrt(np.mean(gaps**2))).sum()


# The options, how a column is drawn around its mean, and the log-likelihood with any further value k.
KINDS = {
    "normal": ({}, lambda random, m: m + 10 * random.normal(size=len(m)), lambda d, m, k: pooled(d["N"] - m)),
    "lognormal": (
        {"error": "lognormal"},
        lambda random, m: m * random.lognormal(0, 0.2, len(m)),
        lambda d, m, k: pooled(np.log(d["N"] / m)) - np.log(d["N"]).sum(),
    ),
    "poisson": (
        {"error": "poisson"},
        lambda random, m: random.poisson(m),
        lambda d, m, k: stats.poisson.logpmf(d["N"], m).sum(),
    ),
    "negbin": ({"error": "negbin"}, counts, lambda d, m, k: negbin(d["N"], m, k)),
    "sd": (
        {"sd": {"N": "w"}},
        lambda random, m: m + np.sqrt(m) * random.normal(size=len(m)),
        lambda d, m, k: pooled((d["N"] - m) / d["w"]) - np.log(d["w"]).sum(),
    ),
    "each": (
        {"spread": "each"},
        lambda random, m: m + 20 * random.normal(size=len(m)),
        lambda d, m, k: pooled(d["N"] - m) + pooled(d["seen"] - m / 10),
    ),
}


def drawn(kind, seed):
    random = np.random.default_rng(seed)
    data = {"t": T, "N": KINDS[kind][1](random, curve(T)), "w": np.sqrt(curve(T))}
    return data | ({"seen": curve(T) / 10 + 0.8 * random.normal(size=len(T))} if kind == "each" else {})


def best_by_scipy(likelihood, start):
    found = minimize(
        lambda u: -likelihood(*np.exp(u)), np.log(start), method="Nelder-Mead", tol=1e-9, options={"maxfev": 9000}
    )
    return np.exp(found.x), -found.fun


@pytest.mark.parametrize("kind", KINDS)
def test_estimates_and_aic_are_those_of_the_likelihood(kind):
    data, (options, _, likelihood) = drawn(kind, 0), KINDS[kind]
    values, most = best_by_scipy(lambda r, K, N, k: likelihood(data, curve(T, r, K, N), k), [0.4, 300, 20, 5])
    found = dslpop.fit(MODEL.with_values(r=3, K=10), data, TRUTH, **options)
    assert list(found.estimates.values()) == pytest.approx(values[:3], rel=1e-4)
    assert found.aic == pytest.approx(2 * (3 + {"poisson": 0, "each": 2}.get(kind, 1) - most))
    assert dict(found.dispersion) == ({"N": pytest.approx(values[3], rel=1e-3)} if kind == "negbin" else {})


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.slow
def test_intervals_and_bands_cover_95_times_in_100(kind):
    (options, draw, _), random, covered = KINDS[kind], np.random.default_rng(1000), []
    for seed in range(150):
        found = dslpop.fit(MODEL, drawn(kind, seed), TRUTH, search=False, predict=AHEAD, **options)
        band, new = found.bands["N"], draw(random, curve(np.repeat(AHEAD, 20))).reshape(2, 20).T
        estimates = [low < TRUTH[name] < high for name, (low, high) in found.intervals.items()]
        curves = (band.low < curve(AHEAD)) & (curve(AHEAD) < band.high)
        covered.append([np.mean(estimates), curves.mean(), ((band.new_low <= new) & (new <= band.new_high)).mean()])
    assert np.mean(covered, axis=0) == pytest.approx([0.95] * 3, abs=0.03)


@pytest.mark.parametrize("kind", ["poisson", "negbin", "each"])
def test_a_profile_ends_where_the_likelihood_has_fallen(kind):
    data, options = drawn(kind, 1), KINDS[kind][0]
    found, n = dslpop.fit(MODEL, data, TRUTH, search=False, profile=True, **options), 40 if kind == "each" else 20
    square = stats.t.ppf(0.975, n - 3) ** 2
    fall = {"poisson": stats.chi2.ppf(0.95, 1), "negbin": square * n / (n - 3), "each": n * np.log1p(square / (n - 3))}
    for end in found.intervals["r"]:
        held = dslpop.fit(MODEL.with_values(r=end), data, ["K", "N"], search=False, **options)
        assert 2 * (found.log_likelihood - held.log_likelihood) == pytest.approx(fall[kind], rel=0.01)


@pytest.mark.parametrize("kind", KINDS)
def test_a_product_is_unidentifiable_and_its_curve_is_not(kind):
    data, options = drawn(kind, 2), {"search": False, "predict": AHEAD, **KINDS[kind][0]}
    found = dslpop.fit(dslpop.loads(SPEC.replace("r*N", "e*r*N") + "param e = 1"), data, [*TRUTH, "e"], **options)
    plain = dslpop.fit(MODEL, data, TRUTH, **options)
    assert (found.unidentifiable, found.aic) == (("r", "e"), pytest.approx(plain.aic))
    assert found.bands["N"].high == pytest.approx(plain.bands["N"].high, rel=1e-4)


@pytest.mark.parametrize("extra", ["", "at 99: N = 1"], ids=["exact", "differences"])
@pytest.mark.parametrize("name", ["growth", "N"])
def test_incidence_over_uneven_intervals_with_a_gap(name, extra):
    data = {"t": T[1:], name: np.where(np.arange(19) == 5, np.nan, np.diff(curve(T)))}
    model = dslpop.loads(SPEC + extra).with_values(r=0.3, K=200)
    for start in (0, None):  # without one, the first row only begins the first interval
        found = dslpop.fit(model, data, TRUTH, incidence=name, start=start, search=False)
        assert found.estimates == pytest.approx(TRUTH | {"N": curve(1 if start is None else 0)}, rel=1e-4)


def test_notes_on_the_wrong_kind_of_noise():
    assert "--error negbin" in " ".join(
        dslpop.fit(MODEL, drawn("negbin", 0), TRUTH, error="poisson", search=False).notes
    )
    assert "--spread each" in " ".join(dslpop.fit(MODEL, drawn("each", 0), TRUTH, search=False).notes)
    reset = dslpop.loads("species C = 0\nparam b = 1\nC' = b\nevery 7: C = 0")
    assert "--incidence" in dslpop.fit(reset, {"t": [7, 14], "C": [5, 6]}, ["b"], start=0, search=False).notes[0]


PONDS = {"east": (300, 5), "poor": (100, 20), "west": (300, 60)}


@cache
def ponds(seed):
    means = np.concatenate([curve(T, 0.4, *own) for own in PONDS.values()])
    return {"pond": np.repeat(list(PONDS), 20), "t": np.tile(T, 3), "N": np.random.default_rng(seed).poisson(means)}


def test_runs_share_some_values_and_take_their_scenarios():
    def likelihood(r, K, *starts):
        means = np.concatenate([curve(T, r, own, start) for own, start in zip((K, 100, K), starts, strict=True)])
        return stats.poisson.logpmf(ponds(0)["N"], means).sum()

    values, _ = best_by_scipy(likelihood, [0.4, 300, 5, 20, 60])
    found = dslpop.fit(MODEL.with_values(r=3, K=10), ponds(0), ["r", "K"], by="pond", each="N", error="poisson")
    assert found.estimates == pytest.approx(
        dict(zip(["r", "K", "N[east]", "N[poor]", "N[west]"], values, strict=True)), rel=1e-4
    )
    again = pickle.loads(pickle.dumps(found))
    assert again.models["poor"].parameters["K"] == 100 and again.models["west"].initial == pytest.approx(
        values[4:], rel=1e-4
    )
    assert "<img" in again._repr_html_()


def test_intervals_of_runs_cover_the_truth():
    truth, covered = {"r": 0.4, "K": 300} | {f"N[{name}]": own[1] for name, own in PONDS.items()}, []
    for seed in range(100):
        found = dslpop.fit(MODEL, ponds(seed), ["r", "K"], by="pond", each="N", error="poisson", search=False)
        covered += [low < truth[name] < high for name, (low, high) in found.intervals.items()]
    assert np.mean(covered) == pytest.approx(0.95, abs=0.025)


def test_the_report_and_the_spec_of_several_runs(tmp_path):
    rows = zip(*ponds(0).values(), strict=True)
    (tmp_path / "d.csv").write_text(
        "pond,t,N\n" + "".join(f"{p.replace('east', '<i>$a$')},{t},{n}\n" for p, t, n in rows)
    )
    (tmp_path / "m.pop").write_text(SPEC)
    line = ["fit", *(str(tmp_path / name) for name in ("m.pop", "d.csv")), "--free=r,K", "--by=pond", "--each=N"]
    for name in ("fit.html", "fit.pop"):
        assert (
            CliRunner()
            .invoke(commands, [*line, "--predict=0..30", "--no-search", "-o", str(tmp_path / name)])
            .exit_code
            == 0
        )
    page = (tmp_path / "fit.html").read_text("utf-8")
    assert "<img" in page and "N[&lt;i&gt;" in page and "<i>" not in page and "95% for a new count" in page
    poor = dslpop.load(tmp_path / "fit.pop").with_scenario("fitted_poor")
    assert (poor.parameters["K"], poor.initial[0]) == (100, pytest.approx(20, rel=0.3))
