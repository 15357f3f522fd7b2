"""What is exported means the same as the model: to libsbml, to libRoadRunner and to Python."""

import ast
import re
import subprocess
import sys

import numpy as np
import pytest
from click.testing import CliRunner

import dslpop
from dslpop import resources
from dslpop.cli import commands
from dslpop.compiler.functions import BUILTINS
from dslpop.exchange.flat import plain_names

_ONE_ARGUMENT = [name for name, builtin in BUILTINS.items() if len(builtin.formals) == 1]
_CALLS = [f"{name}({'1 + ' * name.endswith(('acosh', 'arccosh'))}u)" for name in _ONE_ARGUMENT]
FEATURES = {
    "functions": "var u = 0.2, v = 0\nu' = 0.01\ntime 0..5\nv' = mod(7, 3 + u) + min(u, 1, v) - max(u, v/9)^-2/pi + "
    + " + ".join(f"{k}*{call}" for k, call in enumerate(_CALLS, 1)),
    "conditions": """
        var x = 0
        let early = t < 2
        x' = if(early or not (x < 9 and t != 3), 1, -x/3) + (1 < t <= 4) - (x > 0.5)/4
        time 0..5""",
    "derived": """
        species x = K/2, y = 1
        param K = 2*half, half = 3, e = 1/3, tiny = 1.2345678901234567e-12
        let total = x + y "all"
        let share = x/total
        eat: x -> e*y @ share*y + tiny
        2 y -> (1 - e)*x + 0.5 y @ mass_action(0.1)
        time 0..5""",
    "timed": """
        var x = 1, y = 2
        param k = 1, half = k/2
        x' = -k*x
        y' = half
        at 0: y = 3
        at -1: y = 100
        at 1.02: x = y, y = x
        at 1.02: x = 2*x, k = k/2
        every 0.7 from -1.4 until 2.1: y = y + x
        every 1.51: x = x + 1
        time 0..5""",
    "when": """
        species x = 1
        var n = 0
        x' = 1
        n' = 0
        when x > 0.5: n = n + 100
        when x > 2.03 and t > 0: x = x - 3, n = n + 1
        when n > 1.5: n = 10
        time 0..5""",
    "late": """
        var x = 1
        let memory = delayed_chain(x*sin(t), 2, 3)
        x' = cos(t) - memory
        every 2.01: x = x/2
        at 1993.03: x = 0
        time 1990..1995""",
    "floor": """
        species x = 1, y = 1
        x -> @ 1 + 2*cos(t)
        y' = -1 - 2*cos(t)
        time 0..5""",
    "data": """
        species N[1..2] = 1
        param A[1..2, 1..2] = table("matrix.csv")
        let rain = interpolate("rain.csv", "rain")
        grow: -> N[i] @ rain - sum(A[i, j]*N[j] for j in 1..2)*N[i] for i in 1..2
        time 0..5""",
    "after": """
        var x = 0, y = 0, z = 1, n = 0
        param lag = 0.33
        x' = cos(3*t)
        y' = 0.1
        z' = -z/5
        n' = 0
        when x > 0.1 after 2.6: y = y + z
        at 0.51 after lag + x: z = at_trigger(z)
        every 0.41 after 0.967: n = n + 1
        time 0..5""",
    "noted": """
        var x = 1, y = 0, z = 0
        x' = -x/3
        y' = 0
        z' = 0
        every 0.41 after 0.967: y = at_trigger(x + t)
        at 1.01 after 2: z = x - at_trigger(x)
        at 4.02: x = 3
        at 4.02: z = z + at_trigger(x)
        time 0..5""",
    "while": """
        var x = 0, long = 0, short = 0, once = 0, high = 0
        x' = cos(3*t)
        long' = 0
        short' = 0
        once' = 0
        high' = 0
        when x > 0.1 after 1.1 while x > 0.1: long = long + 1
        when x > 0.1 after 0.3 while x > 0.1: short = short + 1
        at 0.31 after 2.2 while x > 0: once = once + 1
        at 0.31 after 0.4 while x > 0: once = once + 10
        every 0.37 while x > 0: high = high + 1
        time 0..5""",
    "priority": """
        var x = 1, y = 0
        param p = 2
        x' = 0.1
        y' = 0
        every 1.01: x = x + 1
        every 1.01 priority p: x = 2*x
        every 1.01 priority 2: x = x - 3
        every 1.01 priority t: x = x/3
        when x < 0 priority 5: y = y + x
        time 0..5""",
    "one instant": """
        var x = 0, y = 1, n = 0
        x' = 0.1
        y' = 0
        n' = 0
        at 1.01: x = x + 10
        at 1.01: x = x - 10
        when x > 5: n = n + 1, y = y + 1
        at 2.01 after 1: x = at_trigger(x + 10)
        at 2.01 after 1: y = 3*y
        time 0..5""",
    "steps": """
        var x = 0, n = 0
        let rain = interpolate("rain.csv", "rain", "step")
        x' = rain - interpolate("rain.csv", "rain")*x
        n' = 0
        when rain == 0.5 after 0.1: n = n + x
        time 0..5""",
    "names": '''
        model "a ""quoted"" \\N title"""""" <&> 100% $x_1$ \\"
        species lambda = 1 "it's \\ ""x"" ]]> \\end{align*}", np = 2, `time` = 1, `roe deer` = 1, β = 1, beta = 2
        param print = 0.1, `t` = 0.2, pi = 0.3, p = 1, max = 2, __debug__ = 1, compartment = 3, True = 1, 鹿 = 1
        let state = max(max, np)*acos(-1)
        flow2: lambda -> np @ print*lambda*`t`*pi*p
        `time` -> `roe deer` @ `time`/state*__debug__*compartment*True*鹿
        β -> beta @ β
        time 0..5''',
}
# libRoadRunner has no delays, steps over short pulses, and takes log10(1000) to be less than 3.
ONLY_PYTHON = {
    "logarithms": """
        var x = 0, y = 1000
        param K = 1000
        x' = floor(log10(K)) + 10*(log10(y) >= 3) + log10(K)^2*ln(y) + if(K > 0, 1, 1/0)
        y' = 0
        when x != 0 and t > 1.01: y = 1e6
        time 0..5""",
    "pasts": """
        species x = 1
        var y = 2
        param a = 0.5
        past x = 0, y = a*sin(t)
        x' = 1 - delay(x, 0.7)*x
        y' = -delay(y + t, 1.3)/4
        time 1..6""",
    "varying": """
        var x = 1, y = 1
        past x = 1 + t
        let lag = 1 + sin(x)/2
        x' = -delay(x, lag)/2
        y' = delay(y, t/2)/3 + delay(delay(x, lag), 0.3)
        time 0..5""",
    "pulse": "var x = 0\nx' = if(mod(t, 1) < 1e-4 or 2.5 < t < 2.5001, 1e4, 0)\ntime 0..5",
    "delays": """
        species x = 1
        param k = 1, none = 0
        let seen = x*k + t
        x' = 2 - delay(seen, 0.7)/3 - delay(x, none)/4
        at 1.02: k = 2, x = 3
        time 0..5""",
    "long": "var x[1..150] = 1\nx[1]' = -sum(x[i] for i in 1..150)/150\nx[i]' = -x[i] for i in 2..150\ntime 0..1",
}
SHIPPED = [name for name, path in resources.shipped_specs().items() if "[t+1]" not in path.read_text("utf-8")]
# Each run costs a compilation, so these stand for the shipped specs.
SIMULATED = ["community", "pulsed_harvest", "may_peaked_delay", "refuge_linear"]


@pytest.fixture(scope="module")
def models(tmp_path_factory):
    folder = tmp_path_factory.mktemp("data")
    (folder / "matrix.csv").write_text("0.5,0.1\n0.2,0.4\n")
    (folder / "rain.csv").write_text("t,rain\n-1,1\n1,3\n2,3\n2.5,0.5\n6,2\n")
    specs = FEATURES | ONLY_PYTHON
    made = {name: dslpop.loads(text, folder=folder) for name, text in specs.items()}
    return made | {name: dslpop.load(name) for name in SHIPPED}


def reference(model):
    return dslpop.simulate(model, np.linspace(*model.time, 21), rtol=1e-10)


def assert_close(found, expected):
    np.testing.assert_allclose(found, expected, rtol=1e-6, atol=1e-6 * np.abs(expected).max())


def module(model):
    namespace = {"__name__": "exported"}
    exec(compile(dslpop.dumps(model, "python"), "exported.py", "exec"), namespace)
    return namespace


@pytest.mark.parametrize("name", [*FEATURES, *ONLY_PYTHON, *SIMULATED, "delayed_logistic"])
def test_python_gives_the_same_outputs(name, models):
    run = reference(models[name])
    _, outputs = module(models[name])["simulate"](run.t)
    assert outputs.keys() >= {*models[name].states, *models[name].system.lets}
    for output, found in outputs.items():
        assert_close(found, run[output])


def test_python_values_can_be_set(models):
    model = models["derived"].with_values(e=0.25)
    run = reference(model.with_values(half=4))
    assert_close(module(model)["simulate"](run.t, {"half": 4})[1]["x"], run["x"])
    with pytest.raises(ValueError, match="cannot be set"):
        module(models["community"])["simulate"](values={"n": 3})


def test_python_stands_alone(models, tmp_path):
    text = dslpop.dumps(models["names"], "python")
    assert ast.get_docstring(ast.parse(text)).startswith(models["names"].title)
    assert set(re.findall(r"^(?:from|import) (\w+)", text, re.MULTILINE)) <= {
        "numpy",
        "scipy",
        *sys.stdlib_module_names,
    }
    (tmp_path / "exported.py").write_text(text, encoding="utf-8")
    printed = subprocess.check_output([sys.executable, "-X", "utf8", tmp_path / "exported.py"], encoding="utf-8")
    assert printed.startswith("t,lambda,np,time,roe deer,β,beta\n0.0,")


def test_python_asks_for_a_missing_value():
    with pytest.raises(dslpop.SpecError, match="`k` has no value"):
        dslpop.dumps(dslpop.loads("species x = 1\nparam k\nx' = -k*x"), "python")


def test_a_line_break_stays_out_of_the_code():
    model = dslpop.loads(
        '{"format": "dslpop-model", "version": 1, "title": "a\\nBROKEN\\u0000", "statements": ['
        '{"type": "species", "name": "x", "value": 1, "description": "b\\rBROKEN\\nBROKEN"},'
        '{"type": "equation", "state": "x", "rate": "-x"}]}'
    )
    module(model)
    for form in ("python", "latex", "sbml"):
        assert not re.search(r"[\r\n]BROKEN|\x00", dslpop.dumps(model, form))


def test_sbml_is_consistent(models):
    libsbml = pytest.importorskip("libsbml")
    unvalued = dslpop.loads("species x\nparam k\nx -> @ k*x")
    for model in (*models.values(), unvalued):
        document = libsbml.readSBMLFromString(dslpop.dumps(model, "sbml"))
        document.setConsistencyChecks(libsbml.LIBSBML_CAT_UNITS_CONSISTENCY, False)  # a spec has no units
        document.checkConsistency()
        found = map(document.getError, range(document.getNumErrors()))
        assert not [error.getMessage() for error in found if error.isError() or error.isFatal()], model.title


@pytest.mark.parametrize("name", [*FEATURES, *SIMULATED])
def test_roadrunner_gives_the_same_states(name, models):
    roadrunner = pytest.importorskip("roadrunner")
    model = models[name]
    run, runner = reference(model), roadrunner.RoadRunner(dslpop.dumps(model, "sbml"))
    runner.integrator.relative_tolerance, runner.integrator.absolute_tolerance = 1e-10, 1e-12
    ids = plain_names(model.states, ["time"]) | {"β": "beta_"}
    found = runner.simulate(times=list(run.t - run.t[0]), selections=[ids[state] for state in model.states])
    for k, state in enumerate(model.states):
        assert_close(found[:, k], run[state])


@pytest.mark.parametrize("name", [*FEATURES, *ONLY_PYTHON, *SHIPPED])
@pytest.mark.slow
def test_sbml_reads_back_and_gives_the_same_states(name, models):
    pytest.importorskip("libsbml")
    model = models[name]
    # Over a short span, since some of the shipped specs are chaotic.
    times = np.linspace(model.time[0], min(model.time[1], model.time[0] + 20), 21)
    run = dslpop.simulate(model, times, rtol=1e-10)
    back = dslpop.simulate(dslpop.loads(dslpop.dumps(model, "sbml")), times - times[0], rtol=1e-10)
    ids = plain_names(model.states, ["time"]) | {"β": "beta_"}
    for state in model.states:
        assert_close(back[ids[state]], run[state])


@pytest.mark.parametrize(
    "event, said",
    [
        ("when x > 1: stop", "no form for `stop`"),
        ("when x > 1 after 1 while t < 9: x = 0", "a `while` other than the trigger"),
        ("every 1 after 2: x = x - at_trigger(x)", "`at_trigger` beside values of the later time"),
    ],
)
def test_sbml_refuses_by_name(event, said):
    with pytest.raises(dslpop.SpecError, match=said) as caught:
        dslpop.dumps(dslpop.loads(f"var x = 0\nx' = 1\n{event}"), "sbml")
    assert caught.value.diagnostics[0].line == 3


def test_python_stops():
    model = dslpop.loads("var x = 0\nx' = 1\nwhen x > 1 after 1.5: x = -x, stop\ntime 0..5")
    times, outputs = module(model)["simulate"](np.arange(6))
    assert_close(times, [0, 1, 2, 2.5])
    assert_close(outputs["x"], [0, 1, 2, -2.5])


@pytest.mark.parametrize("rest", ["x' = delay(x, 1 - t)", "x' = 1\nat 2 after -x: x = 0"])
def test_python_fails_on_a_negative_length_of_time(rest):
    with pytest.raises(RuntimeError, match="negative"):
        module(dslpop.loads(f"var x = 1\n{rest}\ntime 0..3"))["simulate"]()


def test_latex_is_balanced(models):
    for model in models.values():
        text = re.sub(r"^%.*", "", dslpop.dumps(model, "latex"), flags=re.MULTILINE)
        bare = re.sub(r"\\[\\{}$%#]", "", text)
        assert bare.count("{") == bare.count("}") and bare.count("$") % 2 == 0 and not set("%#") & set(bare)
        assert re.findall(r"\\begin\{(align\*)", text) == re.findall(r"\\end\{(align\*)", text)
        assert len(re.findall(r"\\left\b", text)) == len(re.findall(r"\\right\b", text))


@pytest.mark.parametrize(
    "name, part",
    [
        ("seasonal_epidemic", r"\frac{d I}{d t} &= \mathit{contact}\,S\,I - \gamma\,I - \mu\,I"),
        ("delayed_logistic", r"\frac{N\left( t - T \right)}{K}"),
        ("data", r"\operatorname{rain}\left( t \right)"),
        ("timed", r"&x \leftarrow y,\quad y \leftarrow x && \text{at } t = 1.02"),
        ("pasts", r"y(t) &= a\,\sin \left( t \right) && \text{for } t < 1"),
        ("varying", r"x\left( t - \left("),
        ("while", r"\text{, after } 1.1 \text{, while } x > 0.1"),
        ("priority", r"\text{, with priority } p"),
        ("noted", r"x - \left. x \right|_{\text{trigger}}"),
        ("steps", r"$\operatorname{rain}_{\text{step}}(t)$ holds each value"),
        ("names", r"\textbackslash{}end\{align*\}"),
        ("names", r"\frac{d \text{beta}}{d t}"),
    ],
)
def test_latex_has(name, part, models):
    assert part in dslpop.dumps(models[name], "latex")


@pytest.mark.parametrize("form, part", [("sbml", 'value="2.5"'), ("latex", "K &= 2.5"), ("python", '"K", 2.5')])
def test_the_command_writes_the_values_that_were_set(form, part):
    result = CliRunner().invoke(commands, ["convert", "rosenzweig", "--set", "K=2.5", "--to", form])
    assert result.exit_code == 0 and part in result.output


@pytest.mark.parametrize("name", [*SHIPPED, "derived", "conditions", "data"])
def test_round_trips_change_no_value_and_add_nothing(name, models):
    pytest.importorskip("libsbml")
    model = models[name]
    once = dslpop.loads(dslpop.dumps(model, "sbml"))
    twice = dslpop.loads(dslpop.dumps(once, "sbml"))
    assert (twice.states, twice.parameters, len(twice.flows)) == (once.states, once.parameters, len(once.flows))
    assert twice.system.outputs.keys() == once.system.outputs.keys()
    ids = plain_names(model.system.outputs)
    assert {p: twice.parameters[ids[p]] for p in model.parameters} == pytest.approx(model.parameters, rel=1e-15)
    order = [twice.states.index(ids[state]) for state in model.states]
    np.testing.assert_allclose(twice.initial[order], model.initial, rtol=1e-15)
    if not model.system.delays:
        rates = twice.rhs(0.3, twice.initial + 0.1)[order]
        np.testing.assert_allclose(rates, model.rhs(0.3, model.initial + 0.1), rtol=1e-11, atol=1e-14)


@pytest.mark.parametrize(
    "written, expected",
    [
        ("10⁶ km² ≥ 1", r"10\textsuperscript{6} km\textsuperscript{2} $\ge$ 1"),
        ("µg CO₂ d⁻¹", r"$\mu$g CO\textsubscript{2} d\textsuperscript{$-$1}"),
        ("1½ años", r"1\,1$/$2 años"),
        ("鹿", r"\ifdefined\Umathchar{鹿}\else[U+9E7F]\fi{}"),
    ],
)
def test_latex_keeps_text_as_written(written, expected):
    assert expected in dslpop.dumps(dslpop.loads(f'species N = 1 "{written}"\nN\' = -N'), "latex")
