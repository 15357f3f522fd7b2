"""Fits to simulated data, whose truth is known."""

import datetime
import json
from pathlib import Path

import jsonschema
import numpy as np
import pytest
from click.testing import CliRunner
from scipy.optimize import curve_fit
from scipy.stats import t as student

import dslpop
from dslpop.cli import commands

LOGISTIC = "species N = 5  # at the start\nparam r = 0.5, K = 100\nN' = r*N*(1 - N/K)\n"
CYCLE = "species x = 30, y = 4\nparam a = 0.5, b = 0.025, c = 0.9, d = 0.028\nx' = a*x - b*x*y\ny' = d*x*y - c*y\n"
TIMES = np.arange(21.0)
ALL = ["r", "K", "N"]
logistic, cycle = dslpop.loads(LOGISTIC), dslpop.loads(CYCLE)


def simulated(model, names, noise=2.0, seed=0, t=TIMES, lognormal=False):
    run, random = dslpop.simulate(model, t, rtol=1e-11), np.random.default_rng(seed)
    errors = {name: noise * random.normal(size=len(t)) for name in names}
    return {"t": t} | {name: run[name] * np.exp(e) if lognormal else run[name] + e for name, e in errors.items()}


def local(model, data, free, **options):
    return dslpop.fit(model, data, free, search=False, **options)


COUNTS = simulated(logistic, ["N"])
ROWS = list(zip(TIMES.tolist(), COUNTS["N"].tolist(), strict=True))


def closed_form(t, r, K, N):
    return K / (1 + (K / N - 1) * np.exp(-r * t))


def test_estimates_and_errors_are_those_of_the_closed_form():
    values, covariance = curve_fit(closed_form, TIMES, COUNTS["N"], [0.5, 100, 5])
    found, errors = dslpop.fit(logistic.with_values(r=20, K=1), COUNTS, ALL), np.sqrt(np.diag(covariance))
    assert list(found.estimates.values()) == pytest.approx(values, rel=1e-5)
    assert list(found.standard_errors.values()) == pytest.approx(errors, rel=1e-3)
    assert found.correlations["r"]["N"] == pytest.approx(covariance[0, 2] / errors[0] / errors[2], rel=1e-3)
    assert found.aic == pytest.approx(21 * np.log(2 * np.pi * found.sse / 21) + 21 + 8)
    assert (found.sensitivities, found.notes) == ("exact", ())
    assert "a better one may exist" in found.method


@pytest.mark.parametrize("error, noise", [("normal", 3), ("lognormal", 0.15)])
def test_intervals_cover_the_truth_95_times_in_100(error, noise):
    truth, covered = {**cycle.parameters, "x": 30, "y": 4}, []
    for seed in range(200):
        found = local(cycle, simulated(cycle, "xy", noise, seed, lognormal=error == "lognormal"), truth, error=error)
        covered.append([low < truth[name] < high for name, (low, high) in found.intervals.items()])
    assert 0.93 < np.mean(covered) < 0.97
    assert np.mean(covered, axis=0).min() > 0.9


def test_profile_intervals_cover_the_truth():
    fits = [local(logistic, simulated(logistic, "N", 8, seed), ALL, profile=True) for seed in range(50)]
    ends = np.array([list(found.intervals.values()) for found in fits])
    assert 0.89 < ((ends[:, :, 0] < [0.5, 100, 5]) & (ends[:, :, 1] > [0.5, 100, 5])).mean() < 1


def test_a_profile_ends_where_the_f_test_rejects():
    found = local(logistic, COUNTS, ALL, profile=True)
    for end in found.intervals["r"]:
        held = local(logistic.with_values(r=end), COUNTS, ["K", "N"])
        assert (held.sse / found.sse - 1) * 18 == pytest.approx(student.ppf(0.975, 18) ** 2, rel=0.01)


@pytest.mark.parametrize("names, free", [("xy", "abcdxy"), ("x", "abcdx")])
def test_a_cycle_is_found_from_a_poor_start(names, free):
    data = simulated(cycle, names, t=np.arange(35.0))
    found = dslpop.fit(cycle.with_values(a=1, b=1, c=1, d=1), data, list(free))
    assert found.estimates == pytest.approx(local(cycle, data, list(free)).estimates, rel=1e-3)


def test_the_slowest_alias_is_taken_even_from_a_fast_one():
    data = simulated(cycle, "xy")
    slow = dslpop.fit(cycle, data, list("abcdxy"))
    alias = next(other for other in slow.alternatives if other.alias)
    assert alias.period < 1 and alias.sse == pytest.approx(slow.sse)
    found = dslpop.fit(cycle.with_values(alias.estimates), data, list("abcdxy"))
    assert found.estimates == pytest.approx(slow.estimates, rel=1e-3)
    assert any("slowest" in note for note in found.notes)


def test_uneven_times_reveal_a_fast_cycle():
    fast = cycle.with_values({name: 6 * value for name, value in cycle.parameters.items()})
    t = np.r_[0, np.sort(np.random.default_rng(1).uniform(0, 20, 40))]
    found = dslpop.fit(cycle, simulated(fast, "xy", 1, t=t), list("abcd"))
    assert found.estimates == pytest.approx(dict(fast.parameters), rel=0.05)
    assert not found.alternatives


@pytest.mark.parametrize("extra", ["", "at 30: N = 0\n"], ids=["exact", "differences"])
def test_a_product_gets_no_errors_and_the_rest_keep_theirs(extra):
    model = dslpop.loads(LOGISTIC.replace("r*N", "e*r*N") + "param e = 1 in 0.9..1, unused = 2\n" + extra)
    found, plain = local(model, COUNTS, [*ALL, "e", "unused"]), local(logistic, COUNTS, ALL)
    assert found.unidentifiable == ("r", "e", "unused")
    assert [found.standard_errors[name] for name in found.unidentifiable] == [None] * 3
    assert found.intervals["r"] == (None, None) and not found.at_bounds
    assert found.standard_errors["K"] == pytest.approx(plain.standard_errors["K"], rel=1e-3)
    assert found.aic == pytest.approx(plain.aic)


def test_a_capacity_that_is_never_felt_has_a_lower_limit_only():
    t = np.arange(8.0)
    found = dslpop.fit(logistic, {"t": t, "N": 5 * np.exp(0.3 * t + 0.004 * t**2)}, ALL, profile=True)
    assert found.unidentifiable == ("K",)
    assert found.intervals["K"][0] > 50 and found.intervals["K"][1] is None


def test_too_few_observations_give_no_errors():
    found = local(logistic, {"t": [0, 4], "N": [5, 30]}, ALL)
    assert set(found.standard_errors.values()) == {None} and found.unidentifiable == ("r", "K")


def test_a_range_is_a_bound():
    found = dslpop.fit(dslpop.loads(LOGISTIC.replace("K = 100", "K = 50 in 10..90")), COUNTS, ALL)
    assert (found.estimates["K"], found.standard_errors["K"], found.at_bounds) == (90, None, {"K": "upper"})
    assert found.sse == pytest.approx(local(logistic.with_values(K=90), COUNTS, ["r", "N"]).sse)


@pytest.mark.parametrize("start", [0, 0.1])
def test_a_value_keeps_its_sign(start):
    model = dslpop.loads(f"species N = 5\nparam m = {start}\nN' = -m*N")
    found = local(model, {"t": TIMES, "N": 5 + TIMES / 10}, ["m"])
    assert (found.estimates, found.at_bounds, found.unidentifiable) == ({"m": 0}, {"m": "lower"}, ())


@pytest.mark.parametrize("extra", ["", "at 30: N = 0\n"], ids=["exact", "differences"])
def test_a_tiny_value_is_not_taken_for_zero(extra):
    model = dslpop.loads("species N = 5\nparam m = 0\nN' = -1e6*m*N\n" + extra)
    found = local(model, {"t": TIMES, "N": 5 * np.exp(-0.1 * TIMES)}, ["m"])
    assert found.estimates["m"] == pytest.approx(1e-7, rel=1e-4) and not found.at_bounds


def test_negative_values_and_values_that_follow_others():
    text = "species N = K/20\nparam s = -0.5, K = 100, r = -s\nlet seen = q*N\nparam q = 0.5\nN' = r*N*(1 - N/K)\n"
    model, switched = dslpop.loads(text), dslpop.loads(text + "at 30: N = 0")
    data = simulated(model, ["seen", "N"])
    exact, differences = (local(each, data, ["s", "K", "q"]) for each in (model, switched))
    assert (exact.sensitivities, differences.sensitivities) == ("exact", "differences")
    assert exact.estimates == pytest.approx(differences.estimates, rel=1e-5)
    assert exact.standard_errors == pytest.approx(differences.standard_errors, rel=1e-4)
    assert exact.intervals["s"][0] < -0.5 < exact.intervals["s"][1]


def test_a_delay_is_estimated():
    model = dslpop.loads("species N = 5\nparam r = 0.7, tau = 2\nN' = r*N*(1 - delay(N, tau)/50)")
    found = local(model.with_values(r=0.6, tau=1.7), simulated(model, "N", 0), ["r", "tau"])
    assert found.estimates == pytest.approx({"r": 0.7, "tau": 2}, rel=1e-5)


def test_the_year_of_an_event_is_found():
    model = dslpop.loads(LOGISTIC + "param T = 1911.4\nat T: N = N/2")
    found = dslpop.fit(model.with_values(T=1903), simulated(model, "N", 1, t=TIMES + 1900), ["r", "K", "T"])
    assert 1911 < found.estimates["T"] < 1912 and any("jumps" in note for note in found.notes)


def test_a_start_that_blows_up_is_only_a_bad_candidate():
    model, data = dslpop.loads("species N = 1\nparam k = 5\nN' = k*N^2"), {"t": TIMES, "N": 1 / (1 - 0.04 * TIMES)}
    assert dslpop.fit(model, data, ["k"]).estimates["k"] == pytest.approx(0.04)
    with pytest.raises(dslpop.DslpopError, match="fails at all the values"):
        local(model, data, ["k"])


def day(t):
    return datetime.date(2024, 2, 20) + datetime.timedelta(t)


FILES = {
    "years, backwards": "Year,n\n" + "".join(f"{1990 + t},{n}\n" for t, n in ROWS[::-1]),
    "dates and tabs": "site\tN (thousands)\tdate\n" + "".join(f"A\t{n}\t{day(t)}\n" for t, n in ROWS),
    "decimal commas": "Counts\n\nt;N\n" + "".join(f"{t};{n}\n".replace(".", ",") for t, n in ROWS),
    "missing values": "t,N\n3.5,NA\n4.5,\n" + "".join(f"{t},{n}\n" for t, n in ROWS),
}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize("name", FILES)
def test_variants_of_a_file_give_the_same_estimates(name, encoding, tmp_path):
    (path := tmp_path / "counts.csv").write_text(FILES[name], encoding=encoding)
    assert local(logistic, path, ALL).estimates == pytest.approx(local(logistic, COUNTS, ALL).estimates, rel=1e-6)


def test_frames_and_workbooks(tmp_path):
    pandas, _ = pytest.importorskip("pandas"), pytest.importorskip("openpyxl")
    dated = pandas.DataFrame({"N": COUNTS["N"]}, pandas.date_range("2024-02-20", periods=21))
    with pandas.ExcelWriter(tmp_path / "counts.xlsx") as book:
        pandas.DataFrame({"plot": [1, 2], "area": [3, 4]}).to_excel(book, sheet_name="plots")
        dated.to_excel(book, sheet_name="counts", index_label="Date", startrow=2)
    frame, expected = pandas.DataFrame(COUNTS), local(logistic, COUNTS, ALL).estimates
    for data in (frame, frame[::-1], frame.set_index("t"), frame.convert_dtypes(), dated, tmp_path / "counts.xlsx"):
        assert local(logistic, data, ALL).estimates == pytest.approx(expected, rel=1e-6)


def test_repeats_a_mapping_and_an_earlier_start():
    data = {"deer": np.tile(COUNTS["N"][3:], 2), "plot": np.ones(36), "when": np.tile(TIMES[3:], 2)}
    found = local(logistic, data, ALL, columns={"N": "deer"}, time_column="when", start=0)
    assert found.estimates["N"] == pytest.approx(5, rel=0.15)
    assert (found.data.count, found.data.ignored) == (36, ("plot",))


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("m.pop").write_text(LOGISTIC)
    Path("d.csv").write_text(FILES["years, backwards"])
    line = "fit m.pop d.csv --no-search --free r,K "
    return lambda more="": CliRunner().invoke(commands, (line + more).split(), catch_exceptions=False)


def test_json_follows_its_schema(run):
    schema = json.loads((Path(dslpop.__file__).parent / "schemas" / "fit.schema.json").read_text())
    found = json.loads(run("--json --profile").stdout)
    jsonschema.validate(found, schema)
    assert set(found) == set(schema["properties"]) and found["data"]["columns"] == {"N": "n"}


def test_the_fitted_spec_keeps_its_comments(run):
    assert "standard error" in run("-o fitted.pop").output
    assert "# at the start" in Path("fitted.pop").read_text()
    assert dict(dslpop.load("fitted.pop").parameters) == pytest.approx(local(logistic, COUNTS, ALL[:2]).estimates)


def test_a_picture_shows_headings_as_text(run):
    Path("d.csv").write_text(FILES["years, backwards"].replace("Year", r"$\nosuch{$ [red]"))
    result = run("-o fit.svg")
    assert "[red]" in result.output and Path("fit.svg").stat().st_size > 1000


@pytest.mark.parametrize(
    "text, more, message",
    [
        ("t,N\n0,5\n1,six\n2,9\n", "", "row 3, column `N`: `six` is not a number"),
        ("t,N\n0,5\n1,0\n2,9\n", "--error lognormal", "row 3, column `N`: lognormal errors need values above zero"),
        ("t,N\n0,5\n,6\n2,9\n", "", "row 3, column `t`: the time is missing"),
        ("t,deer\n0,5\n1,6\n", "", "--map N=HEADING"),
        ("t,N,N\n0,5,5\n1,6,6\n", "", "two columns could be `N`"),
        ("t,N\n0,5\n0,6\n", "", "some time after the start"),
        ("PK\x03\x04 broken", "", "xlsx"),
        ("", "", "no rows of numbers"),
        (None, "--free k", "no parameter or state `k`"),
        (None, "--start 2000", "cannot start at 2000"),
        (None, "--map N=deer", "no column `deer`"),
        (None, "-o d.csv", "is an input"),
        (None, "-o m.pop", "is an input"),
    ],
)
def test_bad_input_is_explained(run, text, more, message):
    if text is not None:
        Path("d.csv").write_text(text)
    result = run(more)
    assert result.exit_code == 2 and message in result.output
