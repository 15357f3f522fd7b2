"""R0 against the closed forms of the textbooks, and final sizes against their equations and SciPy."""

import math
import re

import jsonschema
import numpy as np
import pytest
from click.testing import CliRunner
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import dslpop
from dslpop import resources
from dslpop.analysis.analyze import Steps
from dslpop.analysis.epidemic.outbreak import named_states
from dslpop.cli import commands
from dslpop.report import html

from analysed import loaded, shipped

SIR = "species S = 990, I = 10, R = 0;param b = 0.3, g = 0.1;I -> R @ g*I;"
OPEN = "param L = 2, m = 0.02, b = 0.01, g = 0.3;"
ROSS = "param a = 0.3, m = 2, r = 0.05, u = 0.1;x' = m*a*y*(1 - x) - r*x;y' = a*x*(1 - y) - u*y"
# The spec, its infected states and R0.
KNOWN = {
    "SIR": (SIR + "S -> I @ b*S*I/(S + I + R)", "I", "b/g"),
    "SIR by density": (SIR + "S + I -> 2 I @ mass_action(b)", "I", "1000*b/g"),
    "SIR without R": ("species S = 9, I = 1;param b = 0.3, g = 1;S' = -b*S*I;I' = I*(b*S - g)", "I", "10*b/g"),
    "SIR in other letters": (
        "species X = 9, Y = 1, Z = 0;param b = 0.3, g = 1;X' = -b*X*Y;Y' = b*X*Y - g*Y;Z' = g*Y",
        "Y",
        "10*b/g",
    ),
    "SIRS": (SIR + "S -> I @ b*S*I;R -> S @ 0.1*R", "I", "1000*b/g"),
    "SIS": ("species S = N - 1, I = 1;param N = 50, b = 0.1, g = 2;S -> I @ b*S*I;I -> S @ g*I", "I", "b*N/g"),
    "SIS in one equation": ("species I = 1;param N = 50, b = 0.1, g = 2;I' = b*I*(N - I) - g*I", "I", "b*N/g"),
    "SEIR with births": (
        "species S = 9, E = 0, I = 1;param s = 0.5;" + OPEN + "S' = L - b*S*I - m*S;E' = b*S*I - (s + m)*E;"
        "I' = s*E - (g + m)*I",
        "E I",
        "b*L/m*s/(s + m)/(g + m)",
    ),
    "births that match deaths": (
        "species S = 90, I = 10, R = 0;" + OPEN + "let N = S + I + R;S' = m*N - b*S*I - m*S;"
        "I' = b*S*I - (g + m)*I;R' = g*I - m*R",
        "I",
        "100*b/(g + m)",
    ),
    "vaccination": (
        "species S = 9, I = 1, R = 0;param p = 0.4;" + OPEN + "let N = S + I + R;S' = (1 - p)*L - b*S*I/N - m*S;"
        "I' = b*S*I/N - (g + m)*I;R' = p*L + g*I - m*R",
        "I",
        "(1 - p)*b/(g + m)",
    ),
    "a leaky vaccine": (
        "species S = 9, V = 0, I = 1;param v = 0.1, e = 0.2;" + OPEN + "S' = L - b*S*I - (m + v)*S;"
        "V' = v*S - e*b*V*I - m*V;I' = b*(S + e*V)*I - (g + m)*I",
        "I",
        "b*L/(m + v)*(1 + e*v/m)/(g + m)",
    ),
    "without symptoms": (
        "species S = 99, E = 1, A = 0, I = 0, R = 0;param b = 0.01, p = 0.3, k = 0.5, g = 0.2, h = 0.4, e = 0.5;"
        "let f = b*(I + e*A);S' = -f*S;E' = f*S - k*E;A' = (1 - p)*k*E - h*A;I' = p*k*E - g*I;R' = g*I + h*A",
        "E A I",
        "100*b*(p/g + e*(1 - p)/h)",
    ),
    "rabies in foxes": (
        "species S = 2, E = 0, I = 0.1;param a = 1, d = 0.5, K = 3, b = 80, s = 13, v = 73;let N = S + E + I;"
        "let c = (a - d)*N/K;S' = (a - d)*S - c*S - b*S*I;E' = b*S*I - (s + d + c)*E;I' = s*E - (v + d + c)*I",
        "E I",
        "b*K*s/(s + a)/(v + a)",
    ),
    "logistic hosts": (
        "species S = 9, I = 1;param r = 1, K = 50;" + OPEN + "S' = r*(S + I)*(1 - (S + I)/K) - b*S*I - m*S;"
        "I' = b*S*I - (g + m)*I",
        "I",
        "b*K*(1 - m/r)/(g + m)",
    ),
    "hosts with a predator": (
        'model "A disease in the prey";species S = 9, I = 1, P = 1;param b = 0.3, g = 0.1, K = 50, a = 0.1, d = 0.2;'
        "S' = S*(1 - S/K) - b*S*I - a*S*P;I' = b*S*I - g*I - a*I*P;P' = 0.5*a*(S + I)*P - d*P",
        "I",
        "b*2*d/a/(g + 1 - 2*d/a/K)",
    ),
    "susceptibles as the rest": (
        "species I = 1, R = 0;param N = 100, b = 0.3, g = 0.1;I' = b*I*(N - I - R)/N - g*I;R' = g*I",
        "I",
        "b/g",
    ),
    "saturating incidence": (
        "species S = 9, I = 1;" + OPEN + "S' = L - m*S - b*S*I/(1 + I);I' = b*S*I/(1 + I) - g*I",
        "I",
        "b*L/m/g",
    ),
    "relapse": (
        "species S = 9, I = 1, R = 0;param w = 0.1;" + OPEN + "S' = L - m*S - b*S*I;I' = b*S*I - (g + m)*I + w*R;"
        "R' = g*I - (w + m)*R",
        "I R",
        "b*L/m*(w + m)/(m*(g + w + m))",
    ),
    "reinfection of the latent": (
        "species S = 9, E = 0, I = 1;param k = 0.01;" + OPEN + "S' = L - m*S - b*S*I;"
        "E' = b*S*I - 0.4*b*E*I - (k + m)*E;I' = 0.4*b*E*I + k*E - g*I",
        "E I",
        "b*L/m*k/(k + m)/g",
    ),
    "water": (
        "species S = 99, I = 1, W = 5, R = 0;param b = 0.01, c = 0.02, g = 0.3, x = 0.1, d = 0.5;"
        "S' = -b*S*I - c*S*W;I' = b*S*I + c*S*W - g*I;W' = x*I - d*W;R' = g*I",
        "I W",
        "100*(b + c*x/d)/g",
    ),
    "a virus in its host": (
        'species T = 9, I = 0 "infected cells", V = 1;param p = 20, c = 3;' + OPEN + "T' = L - m*T - b*T*V;"
        "I' = b*T*V - g*I;V' = p*I - c*V - b*T*V",
        "I V",
        "p*b*L/m/g/(c + b*L/m)",
    ),
    "two strains": (
        "species S = 9, I1 = 1, I2 = 1;param c = 0.02;" + OPEN + "S' = L - m*S - b*S*I1 - c*S*I2;"
        "I1' = b*S*I1 - g*I1;I2' = c*S*I2 - g*I2",
        "I1 I2",
        "max(b, c)*L/m/g",
    ),
    "Ross": ('species x = 0.1 "infected people", y = 0;' + ROSS, "x y", "sqrt(m*a*a/r/u)"),
    "host and vector": (
        "species Sh = 99, Ih = 1, Rh = 0, Sv = 500, Iv = 0;param a = 0.3, g = 0.1, L = 40, u = 0.1;"
        "let H = Sh + Ih + Rh;Sh -> Ih @ a*Sh*Iv/H;Ih -> Rh @ g*Ih;-> Sv @ L;Sv -> Iv @ a*Sv*Ih/H;"
        "Sv -> @ u*Sv;Iv -> @ u*Iv",
        "Ih Iv",
        "sqrt(a*a*L/u/100/g/u)",
    ),
    "two groups": (
        "species S1 = 9, I1 = 1, S2 = 18, I2 = 2;param a = 0.3, b = 0.1, c = 0.05, d = 0.2, g = 1;"
        "S1 -> I1 @ S1*(a*I1 + b*I2);S2 -> I2 @ S2*(c*I1 + d*I2);I1 -> @ g*I1;I2 -> @ g*I2",
        "I1 I2",
        "(5*a + 10*d + sqrt((5*a - 10*d)^2 + 200*b*c))/g",
    ),
    "a tally of cases": (
        "species S = 99, E = 0, I = 1, R = 0, C = 1;param b = 0.01, k = 0.5, g = 0.2;"
        "S' = -b*S*I;E' = b*S*I - k*E;I' = k*E - g*I;R' = g*I;C' = k*E",
        "E I",
        "100*b/g",
    ),
}
NO_EPIDEMICS = [
    "species S = 1, I = 1;S' = S*(1 - S - 0.5*I);I' = I*(1 - I - 0.5*S)",
    "species S = 1, I = 1, R = 0;-> S @ 2*I;S -> I @ S;I -> R @ I;R -> @ R",
    "species x = 1, y = 1;x' = x*(1 - x) - x*y;y' = x*y - 0.5*y",
    "species x = 1, j = 1, y = 1, z = 0;-> x @ x*(1 - x);x -> j @ x*y;j -> y @ j;y -> z @ 0.2*y",
    'species S = 1 "prey", I = 1 "predator";S\' = S*(1 - S) - S*I;I\' = S*I - 0.5*I',
    "species N = 1, P = 1, D = 0;N -> P @ N*P/(1 + N);P -> D @ 0.1*P;D -> N @ D",
    "species N = 1, P = 1, Z = 1, D = 0;N -> P @ N*P;P -> Z @ P*Z;P -> D @ 0.1*P;Z -> D @ 0.1*Z;D -> N @ D",
    "species p = 0.1;p' = 2*p*(1 - p) - p",
    "species I = 1, M = 1;I' = I*(1 - I/5) + 0.1*(M - I);M' = M*(1 - M/9) + 0.1*(I - M)",
    "species I = 1;I' = 2*I*(1 - I/5)",
]


def report_of(spec, infected=None):
    model = loaded(spec) if isinstance(spec, str) else spec
    steps = Steps(model)
    steps.epidemic(infected and named_states(model, infected))
    return steps.report


def value(text, values):
    return eval(text.replace("^", "**"), {"__builtins__": {}, "sqrt": math.sqrt, "max": max} | dict(values))


@pytest.mark.parametrize("name", KNOWN)
def test_the_number_and_its_formula(name):
    spec, infected, expected = KNOWN[name]
    report = report_of(spec)
    found, values = report.epidemic, report.parameters
    assert found.infected == tuple(infected.split())
    assert pytest.approx(value(expected, values), rel=1e-10) == found.R0
    chance = np.random.default_rng(0)
    for _ in range(5):
        moved = {key: size * chance.uniform(0.6, 1.5) for key, size in values.items()}
        assert value(found.formula, moved) == pytest.approx(value(expected, moved), rel=1e-10)
    jsonschema.validate(report.to_dict(), resources.schema("analysis"))


@pytest.mark.parametrize("spec", NO_EPIDEMICS)
def test_other_models_are_no_epidemics(spec):
    assert report_of(spec).epidemic is None


@pytest.mark.parametrize("name", resources.shipped_specs())
def test_of_the_shipped_specs_only_the_diseases_are(name):
    report = report_of(dslpop.load(name))
    assert (report.epidemic is not None) == (name in ("seir", "ross_macdonald", "seasonal_epidemic", "outbreak"))
    assert not report.notes or name == "outbreak"  # whose note is on its total


@pytest.mark.parametrize(("b", "first", "immune"), [(0.3, 10, 0), (0.05, 10, 0), (0.101, 1e-3, 0), (0.3, 1e-9, 400)])
def test_the_final_size_solves_its_equation(b, first, immune):
    start = 1000 - first - immune
    found = report_of(loaded(KNOWN["SIR"][0]).with_values(b=b, S=start, I=first, R=immune)).epidemic
    cases = brentq(lambda z: z - first + start * math.expm1(-b / 0.1 * z / 1000), first, 1000, xtol=1e-13)
    assert found.final_size == pytest.approx(cases / 1000, rel=1e-6)
    assert (found.R0, found.R_initial) == pytest.approx((b / 0.1, b / 0.1 * (1 - immune / 1000)))


@pytest.mark.parametrize(
    ("name", "size"),
    [("SIR without R", 10), ("without symptoms", 100), ("water", 100), ("two groups", 30), ("a tally of cases", 100)],
)
def test_the_final_size_is_that_of_scipy(name, size):
    model = loaded(KNOWN[name][0])
    end = solve_ivp(model.rhs, (0, 2000), model.initial, "LSODA", rtol=1e-11, atol=1e-13).y[:, -1]
    escaped = sum(x for state, x in zip(model.states, end, strict=True) if state.startswith("S"))
    assert report_of(model).epidemic.final_size == pytest.approx(1 - escaped / size, rel=1e-7)


@pytest.mark.parametrize("name", ["SIS", "SIRS", "SEIR with births", "births that match deaths", "Ross"])
def test_there_is_no_final_size_where_susceptibles_are_renewed(name):
    assert report_of(KNOWN[name][0]).epidemic.final_size is None


def test_three_ages_have_a_number_but_no_formula():
    contacts = [[8, 4, 1], [1.6, 7, 2], [0.67, 3.3, 4]]
    spec = (
        f"param C[1..3,1..3] = {contacts};species S[1..3] = 99, I[1..3] = 1;I[i] -> @ 5*I[i] for i in 1..3;"
        "S[i] -> I[i] @ S[i]*sum(C[i,j]*I[j] for j in 1..3)/100 for i in 1..3"
    )
    found = report_of(spec).epidemic
    assert (found.R0, found.formula) == (pytest.approx(np.linalg.eigvals(contacts).real.max() / 5), None)
    assert report_of(spec, "I").epidemic == report_of(spec, "I[1], I[2],I[3]").epidemic == found


def test_a_look_alike_is_left_to_the_user():
    spec = "species x = 0.1, y = 0;" + ROSS
    report = report_of(spec)
    assert report.epidemic is None and "--infected x,y" in report.notes[0]
    assert pytest.approx(6) == dslpop.analyze(loaded(spec), infected=["x", "y"]).epidemic.R0


def test_a_split_that_is_a_choice_says_so():
    spec = "species S = 9, I = 1;" + OPEN + "S' = L - m*S - b*S*I;I' = b*S*I + 0.1*I - g*I"
    found = report_of(spec).epidemic
    assert (found.R0, found.new_cases) == (pytest.approx(5), {"I": "b*S*I"})
    assert "0.1*I" in found.notes[0] and "--infected" in found.notes[0]


@pytest.mark.parametrize(
    ("spec", "infected", "why"),
    [
        (KNOWN["SEIR with births"][0], "I", "in E, add them"),
        (SIR + "S -> I @ b*S*I*(1 + cos(t))", None, "depends on time"),
        (SIR + "S -> I @ b*S*I;-> I @ 1", None, "even when nobody is infected"),
        (SIR + "S -> I @ b*S*I;-> S @ S", None, "no state with susceptibles"),
        (SIR + "S -> I @ b*S*sqrt(I)", None, "no derivative"),
        ("species S = 9, I = 1;S -> I @ S*I", None, "cannot be split"),
    ],
)
def test_what_is_undecided_has_its_reason(spec, infected, why):
    found = report_of(spec, infected).epidemic
    assert found.R0 is None and found.formula is None and why in found.reason


def test_the_formula_needs_no_values():
    found = report_of("species S, I, R;param b, g;S -> I @ b*S*I/(S + I + R);I -> R @ g*I").epidemic
    assert (found.R0, found.formula, found.final_size) == (None, "b/g", None)


def test_a_population_without_a_size_has_only_the_formula():
    found = report_of("species S = N - 1, I = 1;param N, b = 1, g = 1;S -> I @ b*S*I;I -> @ g*I").epidemic
    assert (found.R0, found.formula) == (None, "N*b/g")


def test_susceptibles_that_are_the_rest_give_the_same_final_size():
    sizes = [report_of(KNOWN[name][0]).epidemic.final_size for name in ("SIR", "susceptibles as the rest")]
    assert sizes[0] == pytest.approx(sizes[1])


def test_births_at_a_rate_of_zero_leave_a_closed_population():
    found = report_of(dslpop.load("seir").with_scenario("closed")).epidemic
    assert 1 - found.final_size == pytest.approx(0.999 * math.exp(-2.5 * found.final_size))


def test_an_unknown_state_is_refused():
    with pytest.raises(dslpop.SpecError, match="no state `beta`"):
        dslpop.analyze(dslpop.load("seir"), infected="E,beta")


@pytest.mark.parametrize(("name", "number"), [("seir", 0.125 / 0.255 / 0.205), ("ross_macdonald", math.sqrt(5))])
def test_the_reports_name_the_equilibria(name, number):
    report = shipped(name)
    (invader,) = (i for e in report.equilibria for i in e.invaders if i.states == report.epidemic.infected)
    assert pytest.approx((number, number)) == (report.epidemic.R0, invader.R0)
    for text in (CliRunner().invoke(commands, ["analyze", name]).output, re.sub("<[^>]*>", "", html.fragment(report))):
        assert "is disease-free and unstable" in text and "is endemic and stable" in text
