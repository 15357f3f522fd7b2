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


@pytest.mark.slow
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


def mapped(text, **ranges):
    return regime_map(dslpop.loads(text.replace("; ", "\n") + "\nparam a = 0, b = 0"), ranges)


def curve_of(found, kind):
    (curve,) = (curve for curve in found.curves if curve.type == kind)
    return curve, *np.array(curve.points).T


def test_a_fold_passes_through_its_cusp_in_one_piece():
    found = mapped("var x = 0; x' = a + b*x - x^3", a=(-1, 1.1), b=(-1, 1))
    (cusp,), (_, a, b) = found.points, curve_of(found, "fold")
    assert (cusp.type, cusp.values) == ("cusp", pytest.approx({"a": 0, "b": 0}, abs=1e-8))
    assert 27 * a**2 == pytest.approx(4 * b**3, abs=1e-7) and a.min() < -0.3 and a.max() > 0.3


@pytest.mark.slow
def test_the_normal_form_of_bautin():
    growth = "a + b*s - s^2"
    text = f"var x = 1, y = 0; let s = x^2 + y^2; x' = x*({growth}) - y; y' = y*({growth}) + x"
    found = mapped(text, a=(-1, 0.5), b=(-1, 1.5))
    assert [(p.type, p.values) for p in found.points] == [("bautin", pytest.approx({"a": 0, "b": 0}, abs=1e-7))]
    hopf, _, b = curve_of(found, "hopf")
    kinds = np.array(hopf.criticality)
    assert set(kinds[b < -1e-6]) == {"supercritical"} and set(kinds[b > 1e-6]) == {"subcritical"}
    _, a, b = curve_of(found, "cycle_fold")
    assert a == pytest.approx(-(b**2) / 4, abs=1e-4) and (b.min(), b.max()) == pytest.approx((0, 1.5), abs=1e-6)
    assert sorted(len(regime.attractors) for regime in found.regimes) == [1, 1, 2]


@pytest.mark.slow
def test_the_loop_of_bogdanov_and_takens():
    found = mapped("var x = 0, y = 0; x' = y; y' = a + b*x + x^2 - x*y", a=(-0.1, 0.05), b=(-0.5, 0.2))
    assert [(p.type, p.values) for p in found.points] == [
        ("bogdanov_takens", pytest.approx({"a": 0, "b": 0}, abs=1e-8))
    ]
    _, a, b = curve_of(found, "infinite_period")
    near = (b < -0.08) & (b > -0.2)
    assert near.any() and a[near] == pytest.approx(-6 / 25 * b[near] ** 2, rel=0.06)  # to leading order


@pytest.mark.slow
def test_a_thin_regime_is_listed_with_an_example_inside_it():
    text = "species x = 0.1, y = 0.1; x' = -x + a*(1 - x)*exp(y); y' = -1.74*y + b*a*(1 - x)*exp(y)"
    found = mapped(text, a=(0.01, 0.3), b=(5, 12))
    (thin,) = (
        regime for regime in found.regimes if regime.attractors == ("a stable cycle",) and regime.equilibria == 1
    )
    report = dslpop.analyze(found.model.with_values(dict(thin.example)))
    assert [e.stability for e in report.equilibria] == ["unstable"] and thin.share < 1e-3


@pytest.mark.slow
def test_no_pixel_of_chaos_is_called_a_cycle():
    found = mapped("var x = 1, y = 1, z = 0.1; x' = -y - z; y' = x + a*y; z' = 2 + z*(x - b)", a=(0.05, 0.42), b=(3, 5))
    for point in ((0.3795, 4.8438), (0.3518, 4.7188)):  # their largest Lyapunov exponents are 0.095 and 0.073
        i, j = (np.abs(np.subtract(axis, value)).argmin() for axis, value in zip(found.axes, point, strict=True))
        assert "chaos" in found.regimes[found.grid[j][i]].attractors[0]
    assert "period_doubling" in {curve.type for curve in found.curves}
