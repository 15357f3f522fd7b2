"""Maps in two parameters, against closed forms."""

import csv
import json
from pathlib import Path

import jsonschema
import numpy as np
import pytest
from click.testing import CliRunner

import dslpop
from dslpop.bifurcation.regime_map import regime_map
from dslpop.cli import commands
from dslpop.report import diagram_text

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


@pytest.fixture(scope="module")
def enrichment():
    text = "species x = 1, y = 1\nparam K = 4, d = 0.2\nx' = x*(1 - x/K) - x*y/(1 + x)\ny' = 0.5*x*y/(1 + x) - d*y"
    return regime_map(dslpop.loads(text), {"K": (0.5, 6), "d": (0.05, 0.45)})


def test_curves_and_their_csv(enrichment):
    rows = list(csv.DictReader("".join(diagram_text.curves_csv(enrichment)).splitlines()))
    assert sorted(curve.type for curve in enrichment.curves) == ["hopf", "transcritical"]
    assert len(rows) == sum(len(curve.points) for curve in enrichment.curves)
    for row in rows:
        d = float(row["d"])
        assert float(row["K"]) == pytest.approx((d + 0.5 * (row["type"] == "hopf")) / (0.5 - d), rel=1e-6)


def test_each_pixel_has_its_regime(enrichment):
    K, d = np.meshgrid(*enrichment.axes)
    expected = np.where(
        d / (0.5 - d) > K, "x only", np.where((0.5 + d) / (0.5 - d) > K, "coexistence", "a stable cycle")
    )
    named = np.array([regime.attractors[0] for regime in enrichment.regimes])[np.array(enrichment.grid)]
    assert (named == expected).mean() > 0.98


def test_the_four_regimes_of_the_refuge():
    line = "bifurcate refuge_aggregated --vary K2 --vary K1 --json"
    report = json.loads(CliRunner().invoke(commands, line.split(), catch_exceptions=False).stdout)
    jsonschema.validate(report, json.loads((Path(dslpop.__file__).parent / "schemas/map.schema.json").read_text()))
    assert sorted((r["equilibria"], len(r["attractors"])) for r in report["regimes"]) == [
        (2, 1),
        (3, 1),
        (4, 2),
        (5, 2),
    ]
    (invasion,) = (curve for curve in report["curves"] if curve["type"] == "transcritical")
    assert np.array(invasion["points"])[:, 1] == pytest.approx(0.2)  # K1 = mu/(c*a)


def test_a_map_needs_two_parameters():
    with pytest.raises(dslpop.SpecError, match="two different"):
        regime_map(dslpop.loads("species x = 1\nparam r = 1\nx' = r - x"), {"r": (0, 1)})
