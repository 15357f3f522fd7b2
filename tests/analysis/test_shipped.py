from math import sqrt

import jsonschema
import numpy as np
import pytest

import dslpop
from dslpop import resources

from analysed import at_rest, shipped

BEYOND_SYMBOLS = {"community", "delayed_logistic", "patch_ring"}
WITH_OWN_TESTS = {"invasion_wave", "community", "patch_ring", "pulsed_harvest", "seasonal_epidemic"}
BY_CHANCE = {"outbreak", "small_population"}  # tested as ensembles
MAPS = {"logistic_map", "ricker", "beverton_holt", "nicholson_bailey", "nicholson_bailey_aggregated", "stage_matrix"}
BEYOND_SYMBOLS |= {"nicholson_bailey", "nicholson_bailey_aggregated"}


@pytest.mark.parametrize("name", resources.shipped_specs())
@pytest.mark.slow
def test_report_matches_the_schema(name):
    report = shipped(name).to_dict()
    jsonschema.validate(report, resources.schema("analysis"))
    skipped = [line for line in report["skipped"] if "cycles and fates: the budget" not in line]  # on a slow machine
    assert report["states"] and bool(skipped) == (name in BEYOND_SYMBOLS | WITH_OWN_TESTS)


S, U = {"stable"}, {"unstable"}
CENTER, FOLD, WEAKLY_STABLE = {"neutral"}, {"semistable"}, {"stable"}
ORIGIN = {(0, 0): U}
MAY = (sqrt(425) - 15) / 2
DEER = sorted(np.roots([-0.65 / 8.1, 0.65, -0.65 / 8.1 - 1.2, 0.65]).real)
KNOWN = {
    "malthus": {(0,): U},
    "malthus declining": {(0,): S},
    "exponential_decay": {(0,): S},
    "verhulst": {(0,): U, (8,): S},
    "birth_death_logistic": {(0,): U, (20,): S},
    "mountain_lion": {(0,): U, (5.4,): S},
    "constant_harvest": {(2,): U, (6,): S},
    **{f"constant_harvest h{h}": {(4 - 2 * sqrt(4 - h),): U, (4 + 2 * sqrt(4 - h),): S} for h in range(4)},
    "constant_harvest h4": {(4,): FOLD},
    "constant_harvest h5": {},
    "deer_harvest": {(0,): U, (DEER[0],): S, (DEER[1],): U, (DEER[2],): S},
    "lotka_volterra": ORIGIN | {(3, 2): CENTER},
    "lotka_volterra_conversion": ORIGIN | {(1.5, 2): CENTER},
    "lion_deer": ORIGIN | {(2.5 / 1.4, 1.5 / 1.1): CENTER},
    "lion_deer_logistic": ORIGIN | {(0, 2): U, (2.5 / 1.4 * (1 - 0.75 / 1.1), 1.5 / 1.1): S},
    "logistic_prey": ORIGIN | {(2, 0): U, (0.5, 1.5): S},
    "logistic_prey poor": ORIGIN | {(0.4, 0): S},
    "logistic_prey threshold": ORIGIN | {(0.5, 0): WEAKLY_STABLE},
    "logistic_prey_conversion": ORIGIN | {(4, 0): U, (1.5, 1.25): S},
    "logistic_prey_conversion poor": ORIGIN | {(1, 0): S},
    "minimum_viable_prey": {(0.2, 0): U, (2, 0): U, (1.5, 1.3 / 3): S},
    "self_limited_predator": ORIGIN | {(4, 0): U, (2.5, 1.5): S},
    "self_limited_predator starving": ORIGIN | {(2, 0): S},
    "kolmogorov_linear": ORIGIN | {(2, 0): U, (1, 1): S},
    "kolmogorov_linear competition": ORIGIN | {(2, 0): U, (0, 2): U, (4 / 3, 4 / 3): S},
    "kolmogorov_linear mutualism": ORIGIN | {(2, 0): U, (0, 2): U, (4, 4): S},
    "extinction_or_explosion": {(0, 0): S, (2, 0): U, (0, 4): U, (3, 1): U},
    "competition": ORIGIN | {(28, 0): S, (0, 32): S, (12, 8): U},
    "rosenzweig": ORIGIN | {(4, 0): U, (2 / 3, 25 / 18): U},
    "rosenzweig poor": ORIGIN | {(2, 0): U, (2 / 3, 10 / 9): S},
    "rosenzweig barren": ORIGIN | {(0.5, 0): S},
    "chemostat": {(5, 0): U, (2 / 3, 13 / 6): S},
    "chemostat washout": {(5, 0): S},
    "delayed_logistic": {(0,): U, (10,): U},
    "delayed_logistic damped": {(0,): U, (10,): S},
    "ross_macdonald": ORIGIN | {(2 / 3, 0.4): S},
    "ross_macdonald bed_nets": {(0, 0): S},
    "may": {(10, 0): U, (MAY, MAY): S},
    "may cycling": {(10, 0): U, ((sqrt(41) - 1) / 2,) * 2: U},
}
# Where there is no closed form: how many equilibria, and how many of them stable.
COUNTS = {
    "refuge_constant": (3, 1),
    "refuge_constant predators_starve": (2, 1),
    "refuge_linear": (3, 1),
    "refuge_quadratic": (5, 2),
    "refuge_quadratic small_refuge": (3, 1),
    "refuge_aggregated": (5, 2),
    "refuge_aggregated small_refuge": (3, 1),
    "refuge_aggregated weak_predator": (4, 2),
    "refuge_aggregated weak_predator_small_refuge": (2, 1),
    "food_chain": (4, 0),
    "food_chain steady": (4, 1),
    "food_chain chaos": (4, 0),
    "seir": (2, 1),
    "seir controlled": (1, 1),
    "may_delay": (2, 0),
    "may_delay unstable_when_slow": (2, 0),
    "may_delay always_stable": (2, 1),
    "may_delay always_unstable": (2, 0),
    "may_peaked_delay": (2, 0),
    "may_peaked_delay short_memory": (2, 1),
}


@pytest.mark.parametrize(
    "name", [name for name in resources.shipped_specs() if name not in WITH_OWN_TESTS | MAPS | BY_CHANCE]
)
def test_known_results(name):
    base = dslpop.load(name)
    for scenario in ("", *base.scenarios):
        model = base.with_scenario(scenario) if scenario else base
        # A scenario that only moves the start has the equilibria of the defaults.
        key = name if model.parameters == base.parameters else f"{name} {scenario}"
        if key in ("logistic_prey encounters_only", "refuge_linear bistable", "seir closed"):  # tested on their own
            continue
        report = at_rest(model)
        assert report.complete and not report.continua, key
        if key in COUNTS:
            assert (len(report.equilibria), sum(e.stability == "stable" for e in report.equilibria)) == COUNTS[key], key
            continue
        assert len(report.equilibria) == len(KNOWN[key]), key
        for state, allowed in KNOWN[key].items():
            (found,) = (e for e in report.equilibria if tuple(e.state.values()) == pytest.approx(state))
            assert found.stability in allowed, key


def test_encounters_alone_conserve_a_total_and_end_on_an_axis():
    model = dslpop.load("logistic_prey").with_scenario("encounters_only")
    report, total = at_rest(model), model.initial.sum()
    assert [c.weights for c in report.conserved] == [{"x": 1, "y": 1}]
    assert [tuple(e.state.values()) for e in report.equilibria] == [(0, total), (total, 0)]
    assert [e.stability for e in report.equilibria] == ["stable", "unstable"]


@pytest.mark.parametrize("changes", [{}, {"alpha": 4}])
def test_the_linear_refuge_can_have_two_outcomes(changes):
    model = dslpop.load("refuge_linear").with_scenario("bistable").with_values(changes)
    v, report = model.parameters, at_rest(model)
    # With predators present n1 is fixed, and n2 solves a quadratic.
    n1, ratio = v["mu"] / (v["c"] * v["a"]), v["a"] / v["alpha"]
    growth = v["r2"] * (1 + ratio * v["eps"])
    roots = np.roots([-growth / v["K2"], growth - ratio * v["k"], v["r1"] * n1 * (1 - n1 / v["K1"])])
    inner = sorted(root.real for root in roots if root.imag == 0)
    assert [e.state["n2"] for e in report.equilibria if e.state["p1"]] == pytest.approx(inner)
    assert sum(e.stability == "stable" for e in report.equilibria) == (2 if inner else 1)
    assert inner or not changes


@pytest.mark.parametrize(("A", "B", "pattern"), [(2, 5, "SUS"), (1, 2, "SU"), (1, 5, "S"), (1, 1, "U")])
def test_mays_model_as_the_memory_lengthens(A, B, pattern):
    model, seen = dslpop.load("may_delay"), ""
    for a in (100, 3, 0.3, 0.1, 0.03, 0.001):
        (inner,) = (e for e in at_rest(model.with_values(A=A, B=B, a=a)).equilibria if e.state["N2"])
        seen = seen.removesuffix(letter := inner.stability[0].upper()) + letter
    assert seen == pattern


def test_the_community_rests_where_its_linear_system_says():
    v = dslpop.load("community").parameters
    A = [[v[f"A[{i},{j}]"] for j in range(1, 6)] for i in range(1, 6)]
    (stable,) = (e for e in shipped("community").equilibria if e.stability == "stable")
    assert list(stable.state.values()) == pytest.approx(np.linalg.solve(A, [v[f"K[{i}]"] for i in range(1, 6)]))


def test_every_patch_of_the_ring_ends_as_one_patch_alone_would():
    run = dslpop.simulate(dslpop.load("patch_ring"), [0, 1500])
    assert [run[f"y[{i}]"][-1] for i in range(1, 21)] == pytest.approx([10 / 9] * 20, rel=1e-5)


def test_the_harvested_stock_settles_on_the_fixed_point_of_its_yearly_map():
    run = dslpop.simulate(dslpop.load("pulsed_harvest"), [0, 80.5])
    after = 10 * (0.6 * np.exp(0.8) - 1) / (np.exp(0.8) - 1)
    assert run["N"][-1] == pytest.approx(10 / (1 + (10 / after - 1) * np.exp(-0.4)), rel=1e-6)


def test_seasons_bring_an_outbreak_every_second_year():
    infectious = dslpop.simulate(dslpop.load("seasonal_epidemic"), [0, 300, 301, 302])["I"]
    assert infectious[3] == pytest.approx(infectious[1], rel=1e-3)
    assert infectious[2] != pytest.approx(infectious[1], rel=0.1)
