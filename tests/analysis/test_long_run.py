"""Fates that rounding, a far equilibrium or a short look would get wrong."""

import math

import jsonschema
import numpy as np
import pytest

import dslpop
from dslpop import resources

from analysed import analysed, loaded

slow = pytest.mark.slow
MAY_LEONARD = "x' = x*(1 - x - 0.8*y - 1.3*z);y' = y*(1 - y - 0.8*z - 1.3*x);z' = z*(1 - z - 0.8*x - 1.3*y)"
LORENZ = "x' = 10*(y - x);y' = x*(r - z) - y;z' = x*y - 8*z/3"


def replicator(win, loss, base):
    payoffs = f"let f = {win}*z - {loss}*y + {base}, g = {win}*x - {loss}*z + {base}, h = {win}*y - {loss}*x + {base}"
    rates = "let m = x*f + y*g + z*h;x' = x*(f - m);y' = y*(g - m);z' = z*(h - m)"
    return f"species x = 0.5, y = 0.3, z = 0.2;{payoffs};{rates}"


def end_of(report):
    fate = report.fate
    return list((fate.state or report.equilibria[fate.index].state).values())


@pytest.mark.parametrize("base", [-3, 1])
@pytest.mark.parametrize("win, loss, outcome", [(2, 1, "equilibrium"), (1, 1, "closed orbit"), (1, 2, "heteroclinic")])
@pytest.mark.slow
def test_shares_stay_on_their_simplex(win, loss, base, outcome):
    report = analysed(replicator(win, loss, base))
    (total,) = report.conserved
    assert (total.value, total.only_here, report.fate.outcome, len(report.attractors)) == (1, True, outcome, 1)
    (inside,) = (e for e in report.equilibria if all(e.state.values()))
    assert inside.stability == {2: "stable", 1: "neutral", 0.5: "unstable"}[win / loss]


def test_a_population_that_starts_where_it_settles_keeps_all_its_eigenvalues():
    report = analysed("species S = 0.99, I = 0.01;S' = 0.1 - 2*S*I + I - 0.1*S;I' = 2*S*I - 1.1*I")
    assert not report.conserved and all(len(e.eigenvalues) == 2 for e in report.equilibria)


def test_a_diagram_keeps_the_simplex_too():
    text = "species p = 0.1, q = 0.9;param s = 0.2;let m = -s*p^2 - 0.1*q^2;p' = p*(-s*p - m);q' = q*(-0.1*q - m)"
    (interval,) = dslpop.bifurcate(loaded(text), "s", (0.1, 1)).intervals
    assert interval.attractors == ("coexistence",)


@pytest.mark.slow
def test_the_saddles_of_a_box_in_order():
    report = analysed("species x = 0.3, y = 0.6;x' = x*(1 - x)*(2*y - 1 + 0.2*(2*x - 1));y' = y*(1 - y)*(1 - 2*x)")
    assert [tuple(report.equilibria[i].state.values()) for i in report.fate.saddles] == [(0, 0), (0, 1), (1, 1), (1, 0)]


@slow
def test_a_homoclinic_loop_is_no_cycle():
    report = analysed("var x = 0.5, y = 0;x' = y;y' = x - x^3 - y*(y^2/2 - x^2/2 + x^4/4)")
    assert (report.cycles, report.attractors) == ((), ("a homoclinic loop through the origin",))


def test_a_declared_range():
    report = analysed("species h = 0.5 in 0..1;h' = h*(1 - h)^2*(2 - h)")
    found = [(e.state["h"], e.stability, e.in_range) for e in report.equilibria]
    assert found == [(0, "unstable", True), (1, "stable", True), (2, "stable", False)]
    assert report.verdict == "One stable equilibrium in range: persistence at h = 1."


def test_a_symmetric_start_ends_where_the_equations_say():
    report = analysed("species x = 0.3, y = 0.3, z = 0.3;" + MAY_LEONARD)
    assert end_of(report) == pytest.approx([1 / 3.1] * 3) and "x - y = 0" in report.fate.reason
    assert "some runs end in a heteroclinic cycle" in report.verdict


def test_a_start_on_a_curved_separatrix_is_undecided():
    fate = analysed("var x = 1, y = 1;x' = -x;y' = y - y^3 - 3*x^2 + x^6").fate  # y = x^2 is invariant
    assert fate.outcome == "none" and "rounding decides" in fate.description


@pytest.mark.parametrize(
    "spec, end",
    [
        ("var x = 0, y = 3;x' = y;y' = -sin(x) - 0.2*y", [2 * math.pi, 0]),
        ("species u = 2, v = 1;u' = 3/(1 + v^2) - u;v' = 1e10*(3/(1 + u^2) - v)", [(3 + 5**0.5) / 2, (3 - 5**0.5) / 2]),
        ("var x = 0.5;x' = sqrt(1 - x)", [1]),
        ("species x = 1, y = 1;x' = -x^0.3;y' = 1 - y", [0, 1]),
        (
            "species x = 3, y = 1;x' = x*(1 - x/10) - if(x > 2, 0.9*x*y, 0);y' = y*(if(x > 2, 0.3*x, 0) - 0.4)",
            [2, 4 / 3],
        ),
    ],
)
def test_where_it_ends(spec, end):
    assert end_of(analysed(spec)) == pytest.approx(end, abs=1e-6)


def test_extinction_under_a_root_has_a_time():
    fate = analysed("species x = 1;x' = -sqrt(x)").fate
    assert (fate.outcome, fate.time) == ("extinction", pytest.approx(2, rel=1e-4))
    assert analysed("species x = 1, y = 1;x' = y - 2*x;y' = x - 2*y").fate.time is None


@pytest.mark.parametrize(
    "spec", ["species x = 1;x' = x*ln(1 + x)", "species x = 1;x' = 1/x", "var x = 1, y = 0;x' = x/10 - y;y' = x + y/10"]
)
def test_growth_without_a_finite_time(spec):
    assert analysed(spec).attractors == ("unbounded growth",)


def test_a_threshold_at_a_jump():
    (threshold,) = analysed("var x = 1;x' = if(x > 2, 5 - x, -x)").thresholds
    assert (threshold.value, threshold.below, threshold.above) == (2, "the origin", "steady state at x = 5")


def test_close_attractors_have_names_of_their_own():
    report = analysed("species x = 1;x' = -(x - 1000)*(x - 1000.001)*(x - 1000.002)")
    assert set(report.attractors) == {"persistence at x = 1000", "persistence at x = 1000.002"}


@pytest.mark.slow
def test_a_doubled_oscillation_with_a_delay():
    spec = "species y = 0.5;y' = 0.2*delay(y, 14)/(1 + delay(y, 14)^10) - 0.1*y"
    fate, t = analysed(spec).fate, np.linspace(2e4, 2.1e4, 2000)
    now, later, half = (dslpop.simulate(loaded(spec), [0, *t + k * fate.time])["y"][1:] for k in (0, 1, 0.5))
    assert fate.outcome == "oscillation" and np.abs(now - later).max() < 1e-3 and np.abs(now - half).max() > 0.05


@slow
@pytest.mark.parametrize(
    "spec, exponents",
    [
        # Sprott's values for Rossler's system, and Vano and others' for four competitors.
        ("var x = 1, y = 1, z = 1;x' = -y - z;y' = x + 0.2*y;z' = 0.2 + z*(x - 5.7)", [0.0714, 0, -5.3943]),
        (
            "species a = 0.3, b = 0.4, c = 0.2, d = 0.3;a' = a*(1 - a - 1.09*b - 1.52*c)"
            ";b' = 0.72*b*(1 - b - 0.44*c - 1.36*d);c' = 1.53*c*(1 - 2.33*a - c - 0.47*d)"
            ";d' = 1.27*d*(1 - 1.21*a - 0.51*b - 0.35*c - d)",
            [0.0203, 0, -0.2748, -1.0289],
        ),
    ],
)
def test_exponents_lie_within_their_errors(spec, exponents):
    fate = analysed(spec).fate
    assert (
        fate.outcome == "chaos"
        and (np.abs(np.subtract(fate.lyapunov, exponents)) < 2 * np.array(fate.lyapunov_errors)).all()
    )


@pytest.mark.slow
def test_a_torus():
    rings = "a' = a*(1 - a^2 - b^2) - b;b' = b*(1 - a^2 - b^2) + a;"
    rings += "c' = c*(2 - c^2 - d^2) - pi*d;d' = d*(2 - c^2 - d^2) + pi*c"
    fate = analysed("var a = 1, b = 1, c = 1, d = 0;" + rings).fate
    assert fate.outcome == "torus" and fate.lyapunov == pytest.approx([0, 0, -2, -4], abs=0.01)


@slow
@pytest.mark.parametrize("r", [22.8, 23.9, 24.0])  # the attractor is born at 24.06
def test_transient_chaos_is_no_chaos(r):
    report = analysed(f"var x = -5, y = 5, z = 12;param r = {r};" + LORENZ)
    assert report.fate.outcome in ("none", "equilibrium") and len(report.attractors) == 2


@slow
def test_chaos_beside_stable_equilibria_is_chaos():
    assert analysed("var x = -5, y = 5, z = 12;param r = 24.3;" + LORENZ).fate.outcome == "chaos"


@slow
def test_the_outermost_orbit_of_a_family_is_no_stable_cycle():
    report = analysed("var x = 3, y = 0;x' = y;y' = -x - if(y > 1, 5, 0)")
    assert not report.cycles and report.fate.outcome == "closed orbit"
    assert report.fate.time == pytest.approx(2 * np.pi, rel=1e-3)


@slow
def test_the_food_chain_says_where_it_is_chaotic():
    report = dslpop.analyze(dslpop.load("food_chain").with_scenario("chaos"))
    assert report.fate.outcome == "chaos" and report.fate.max["z"] == pytest.approx(10.5, abs=0.2)


@slow
def test_a_burst_is_one_cycle():
    report = analysed(
        "var x = -1.5, y = 0, z = 2;x' = y + 3*x^2 - x^3 - z + 2;y' = 1 - 5*x^2 - y;z' = 0.001*(4*x + 6.4 - z)"
    )
    assert len(report.cycles) == len(report.attractors) == 1


@pytest.mark.parametrize(
    "loss, effect, basis",
    [("if(y > 1, x, 0)", "-", "proved"), ("x*floor(y)", "-", "sampled"), ("if(y > 1, x, 0) - x*y", "varies", "proved")],
)
def test_jumps_are_effects(loss, effect, basis):
    (found,) = analysed(f"species x = 1, y = 1;x' = x*(1 - x) - ({loss});y' = y*(2 - y)").interactions
    assert (found.effects[found.species.index("y")], found.basis) == (effect, basis)


def test_equilibria_at_the_edges_of_powers():
    report = analysed("species x = 0.1, y = 0.1;x' = x*(0.3 - x)^1.5;y' = y*(0.7 - y)^1.2")
    assert sorted(tuple(e.state.values()) for e in report.equilibria) == [(0, 0), (0, 0.7), (0.3, 0), (0.3, 0.7)]


def test_overflow_keeps_the_schema():
    report = analysed("species x = 0.1, y = 0.1;x' = 1e300*x*(1 - x*1e-300);y' = y*(1e200*x - y)")
    jsonschema.validate(report.to_dict(), resources.schema("analysis"))
    assert report.equilibria[-1].state["y"] == math.inf


@pytest.mark.parametrize(
    "more, why", [(";when x < 0.5: x = 2", "events"), (";param k;let u = k", ""), ("*k;param k", "no value")]
)
def test_what_is_left_out_is_listed(more, why):
    skipped = " ".join(analysed("species x = 1;x' = -x" + more).skipped)
    assert ("fate" in skipped) == bool(why) and why in skipped


def test_a_delayed_swing_through_the_equilibrium_is_no_loop():
    report = analysed("species x = 0.5;x' = 2*delay(x, 2)/(1 + delay(x, 2)^8.5) - x")
    assert [fate.outcome for fate in report.outcomes] == ["oscillation"]
    assert report.fate.time == pytest.approx(11.77, abs=0.01)


def test_a_late_and_sharp_spike_is_no_blow_up():
    report = analysed("species x = 20, y = 5;x' = x*(1 - x/1e9) - 0.1*x*y;y' = 0.02*x*y - 0.5*y")
    assert report.attractors == ("coexistence at x = 25, y = 10",)  # by Volterra's function


def test_equal_shares_that_die_out():
    rates = "let m = x + y + 2*z;x' = x*(1 - m);y' = y*(1 - m);z' = z*(2 - m)"
    report = analysed("species x = 0.3, y = 0.3, z = 0.4;" + rates)
    assert report.equilibria[report.fate.index].state == {"x": 0, "y": 0, "z": 1}


def test_a_run_that_creeps_up_to_the_edge_of_a_root_is_not_undefined():
    report = analysed("species x = 0.5, y = 0.2;x' = sqrt(1 - x - y);y' = -y")
    assert [e.state for e in report.equilibria] == [{"x": 1, "y": 0}] and report.fate.outcome != "undefined"


def test_an_effect_across_a_pole_is_not_proved():
    (found,) = analysed("species x = 1, y = 1;x' = x*(1 - x + 1/(y - 2));y' = y*(1 - y + x)").interactions
    assert "varies" in found.effects


@pytest.mark.slow
def test_a_conservative_model_has_no_cycle():
    spec = "species a = 1, b = 2, c = 1.5, d = 0.5;a' = a*(1 - b);b' = b*(a - 1);c' = 1.3*c*(1 - d);d' = d*(c - 1)"
    assert not analysed(spec).cycles


def test_a_cycle_beside_states_that_die_away_is_listed_once():
    ring = "x' = x*(1 - x^2 - y^2) - y;y' = y*(1 - x^2 - y^2) + x;u' = -0.2*u - 1.3*v;v' = -0.2*v + 1.3*u"
    assert [cycle.period for cycle in analysed("var x = 1, y = 0, u = 1, v = 0;" + ring).cycles] == [
        pytest.approx(math.tau)
    ]
