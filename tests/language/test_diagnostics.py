"""What a modeller is told about a slip."""

import pickle

import pytest

import dslpop

HEAD = "species x = 1, y = 1\nparam r = 1, K = 4\n"


def errors(text):
    with pytest.raises(dslpop.SpecError) as caught:
        dslpop.loads(text, name="a.pop")
    return caught.value.diagnostics


@pytest.mark.parametrize(
    "line, code, said",
    [
        ("x' = 2x", "E104", "`2*x`"),
        ("x' = r x", "E104", "`r*x`"),
        ("x' = (1 - x)(1 + x)", "E104", "`*` is missing"),
        ("x' = r(1 - x)", "E104", "`r*(1 - x)`"),
        ("x' = rx", "E201", "`r*x`"),
        ("x' = x/k", "E201", "did you mean `K`"),
        ("x' = logistc(x, r, K)", "E201", "did you mean `logistic`"),
        ("x' = e^x", "E201", "exp(x)"),
        ("x' = x(t)", "E204", "no `(t)`"),
        ("x' = r*x*[1 - x/K]", "E205", "round brackets"),
        ("x' = 0,5*x", "E101", "0.5"),
        ("x' = 1_000", "E101", "no space, `_`"),
        ("x' = if(x = 1, 1, 0)", "E204", "`==`"),
        ("x' = 1 if x > 1 else 0", "E101", "if(condition"),
        ("x' = log(x, 2)", "E204", "another base"),
        ("x' = x;", "E102", "semicolon"),
        ("x' = (x", "E103", "never closed"),
        ("x' = x/(r - 1)", "E402", "division by zero"),
        ("x' = x\n  - x^2", "E101", "end of the line before"),
        ("x'' = -x", "E101", "first order"),
        ("d/dt x = 1", "E101", "`dx/dt = ...`"),
        ("d(x)/dt = 1", "E101", "`dx/dt = ...`"),
        ("x'(t) = 1", "E101", "`dx/dt = ...`"),
        ("x[n+1] = x", "E106", "x[t+1] = "),
        ("x(t+1) = x", "E106", "x[t+1] = "),
        ("x_{t+1} = x", "E106", "x[t+1] = "),
        ("x -> y", "E101", "no rate"),
        ("x => y @ 1", "E101", "write `->`"),
        ("x <-> y @ 1", "E101", "each direction"),
        ("x -> 0 @ 1", "E101", "empty"),
        ("2x -> y @ 1", "E104", "`2 x`"),
        ("x*y -> 2 y @ mass_action(r)", "E205", "x + y"),
        ("x' = 1\nparam q = 1,000", "E101", "1000 for thousands"),
        ("x' = 1\nparam q = 1 in 0...10", "E101", "two dots"),
        ("x' = 1\nparam q = 1 wolves", "E104", "double quotes"),
        ("x' = 1\nparam t = 1", "E105", "`t` is time"),
        ("x' = 1\nparm q = 1", "E101", "did you mean `param`"),
        ("x' = 1\ntime 100", "E101", "two ends"),
        ("x' = 1\nmodel 'Hares'", "E101", "double quotes"),
        ("x' = 1\n```", "E101", "Markdown"),
        ("x' = 1\nr' = 1", "E205", "`r` is a parameter"),
        # From a textbook
        ("x' = x(t - K)", "E204", "`delay(x, K)`"),
        ("x' = rx(t - K - 1)", "E204", "`r*delay(x, K + 1)`"),
        ("x' = x[t - 1]", "E206", "`delay(x, 1)`"),
        ("x' = x_{t-1}", "E102", "delay(x, 1)"),
        ("x' = x(t + 1)", "E204", "future"),
        ("x' = x(0)", "E204", "`species x = x0`"),
        ("x' = x0", "E201", "`species x = x0`"),
        ("x' = r(t)", "E204", "`let r = ...`"),
        ("x' = r(x)", "E104", "`term r(x) = ...`"),
        ("x' = xt", "E201", "plain `x`"),
        ("x' = x2", "E201", "`x^2`"),
        ("x' = x/2K", "E104", "`/(2*K)`"),
        ("x' = x/rK", "E201", "`(r*K)`"),
        ("x' = x/K(1 + x)", "E104", "`/(K*(1 + x))`"),
        ("x' = x/(K(1 + x))", "E104", "write `K*(1 + x)`"),
        ("x' = x^2r", "E104", "`^(2*r)`"),
        ("x' = 2e^x", "E104", "`2*exp(...)`"),
        ("x' = sin t", "E101", "sin(...)"),
        ("x' = sin^2(t)", "E101", "sin(...)^2"),
        ("x' = 1.5 x 10^-3", "E101", "1.5e-3"),
        ("x' = 5 e-3", "E101", "5e-3"),
        ("x' = exp(-0,5*x)", "E204", "0.5"),
        ("x' = -x*dt", "E201", "no `dt`"),
        ("x' = x, x > 1", "E101", "if(condition"),
        ("x' = \\frac{x}{K}", "E102", "(a)/(b)"),
        ("d x / d t = 1", "E101", "`dx/dt = ...`"),
        ("dx dt = 1", "E101", "`dx/dt = ...`"),
        ("1/x dx/dt = r", "E101", "`x' = x*(...)`"),
        ("d^2x/dt^2 = -x", "E101", "first order"),
        ("x = r*x", "E101", "write the rate of change"),
        ("x' = 1\nx0 = 2", "E101", "`species x = ...`"),
        ("x' = 1\nspecies z(0) = 2", "E101", "`species z = ...`"),
        ("x' = 1\nlet f(z) = z", "E101", "`term f(x) = ...`"),
        ("x' = 1\nparam q = 2 per year", "E101", '"per year"'),
        ("x' = 1\nparam birth-rate = 2", "E101", "`birth_rate`"),
        ("x' = 1\nparam q: 2", "E101", "`q = 2`"),
        ("x' = 1\ntime 0, 100", "E101", "0..10"),
        ("x' = 1\nat t = 5: x = 1", "E101", "time alone"),
        # From other languages
        ("dxdt = 1", "E101", "`dx/dt = ...`"),
        ("x_dot = 1", "E101", "`dx/dt = ...`"),
        ("dx = -x", "E101", "`dx/dt = ...`"),
        ("x' = if x > 5 then 1 else 0", "E101", "if(condition"),
        ("x' = if (x > 5) 1 else 0", "E101", "if(condition"),
        ("x' = x > 5 ? 1 : 0", "E102", "if(condition"),
        ("x' = ifelse(x > 5, 1, 0)", "E201", "if(condition"),
        ("x' = 1\nif x > 5 then x = 1", "E101", "`when "),
        ("x' = 1\nwhen x > 5 then x = 1", "E101", "colon"),
        ("x' = if(x > 5; 1; 0)", "E102", "commas"),
        ("x' = if(x <> 5, 1, 0)", "E101", "`!=`"),
        ("x' = if(x ~= 5, 1, 0)", "E102", "`!=`"),
        ("x' = if(x => 5, 1, 0)", "E101", "`>=`"),
        ("x' = if(x > 1 AND x < 2, 1, 0)", "E101", "`and`"),
        ("x' = pow(x, 2)", "E201", "`^`"),
        ("x' = POWER(x, 2)", "E201", "`^`"),
        ("x' = LOG(x)", "E201", "log10(x)"),
        ("x' = log2(x)", "E201", "ln(x)/ln(2)"),
        ("x' = sign(x)", "E201", "if(x > 0"),
        ("x' = lag(x, 2)", "E201", "delay("),
        ("x' = np.exp(x)", "E102", "write `exp`"),
        ("x' = x.^2", "E102", "`^` without"),
        ("x' = x %% 2", "E102", "mod(a, b)"),
        ("x' = 1\nparam q <- 2", "E101", "write `=`"),
        ("x' = 1\nparam birth.rate = 2", "E102", "`birth_rate`"),
    ],
)
def test_one_slip_gives_one_error_with_its_fix(line, code, said):
    (error,) = errors(HEAD + line + "\n-> y @ 1")
    assert error.code == code
    assert said in f"{error.message} {error.hint}"


@pytest.mark.parametrize("text", ["x' = x*(1 - x)", "-> x @ x", "x = 1\nx' = -x", "x = 1\ndx/dt = -x\nat 1: x = 2"])
def test_a_name_with_a_rate_is_to_be_declared_as_a_species(text):
    (error,) = errors(text)
    assert "`species x = " in error.hint
    assert "param" not in error.hint


def test_all_errors_come_in_one_run_in_file_order():
    found = errors("species x = 1, y = 1, z = 1\nx' = a*b\ny' = 2y\nparam c = 1/0")
    assert [(e.code, e.line, e.column) for e in found] == [
        ("E301", 1, 23),
        ("E201", 2, 6),
        ("E201", 2, 8),
        ("E104", 3, 7),
        ("E402", 4, 11),
    ]


def test_an_open_bracket_does_not_hide_later_lines():
    assert [e.code for e in errors(HEAD + "x' = (1 - x\ny' = q")] == ["E103", "E201"]


def test_the_caret_is_under_the_fault_after_wide_letters():
    (error,) = errors("species 狼 = 1\n狼' = 狼*qq")
    assert str(error).splitlines()[:3] == [
        "a.pop:2:8: error[E201]: `qq` is not declared",
        "   2 | 狼' = 狼*qq",
        "     |          ^^",
    ]


def test_control_characters_are_not_echoed():
    assert "\x1b" not in str(errors("x' = \x1b[2J")[0])


def test_an_error_survives_pickling():
    error = dslpop.SpecError(*errors("x' = 2x"))
    assert str(pickle.loads(pickle.dumps(error))) == str(error)


@pytest.mark.parametrize(
    "text, expected",
    [
        ("species x = 1\nparam q = 1\nx' = -x\nscenario s: q = 2", [("W001", 2)]),
        ("species x = 1\nx' = x - 1", [("W002", 1)]),
        ("species x = 1, y = 1\nx' = -y\ny' = x", [("W002", 1)]),
        ("var x = 1\nx' = x - 1", []),
        ("species x = 1\nx' = 1 - sqrt(x)", []),
        ("species x = 1\nparam q = 3 in 0..1\nx' = q", [("W003", 2)]),
        ("var x = 1\nparam e = 0.2\nx' = e^(-x)", [("W006", 3)]),
        ("var x = 1\nparam e = 0.2\nx' = e^2*x", []),
        ("var x = 1\nparam e = 2.718\nx' = e^(-x)", []),
        ("var x = 1\nparam e = exp(1)\nx' = e^(-x)", []),
        ("var x = 1\nparam e = 0.2\nterm f(e) = e^x\nx' = f(2)*e", []),
        ("var x = 1\nx -> @ mass_action(1,5)", [("W007", 2)]),
        ("var x = 1\nx -> @ mass_action(k = 0,5)", [("W007", 2)]),
        ("var x = 1\nx' = min(x,2,5)", [("W007", 2)]),
        ("var x = 1\nx' = saturating(x, 1,5, 2)", [("W007", 2)]),
        ("var x = 1\nx' = saturating(x,1,5,2)", []),
        ("var x = 1\nx' = if(x>1, 0,1) + max(0,5*x) + logistic(x, 1,10) + mass_action(2, 5, x)", []),
    ],
)
def test_warnings(text, expected):
    assert [(w.code, w.line) for w in dslpop.loads(text).warnings] == expected
