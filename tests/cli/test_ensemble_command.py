import csv
import json

import pytest
from click.testing import CliRunner

from dslpop.cli import commands


def run(*arguments):
    return CliRunner().invoke(commands, ["ensemble", *map(str, arguments)], catch_exceptions=False)


def test_the_table_has_what_the_json_has_and_the_seed_is_named(tmp_path):
    said = run("outbreak", "--runs", 50, "--points", 3, "-o", tmp_path / "a.csv").stdout
    seed = said.splitlines()[0].split()[-1]
    whole = json.loads(run("outbreak", "--runs", 50, "--points", 3, "--seed", seed, "--json").stdout)
    last = list(csv.DictReader((tmp_path / "a.csv").read_text().splitlines()))[-1]
    assert float(last["R.q50"]) == whole["quantiles"]["R"]["0.5"][-1]
    assert float(last["I.extinct.low"]) == pytest.approx(whole["extinction"]["I"]["interval"][-1][0])


@pytest.mark.slow
def test_the_picture_has_runs_bands_and_risk(tmp_path):
    assert run("small_population", "--extinct-below", "K/5", "-o", tmp_path / "a.svg").exit_code == 0
    drawn = (tmp_path / "a.svg").read_text()
    assert all(words in drawn for words in ("single runs", "middle 90%", "without chance", "threshold", "risk for N"))


def test_it_fails_if_every_run_does():
    result = run("small_population", "--max-events", 1, "--runs", 3, "--time", "0..1e-9", "--set", "N=1e14")
    assert result.exit_code == 1 and "3 too many events" in result.stderr
