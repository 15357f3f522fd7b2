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
        ("x[t+1] = x", "E106", "x' = "),
        ("x_{t+1} = x", "E106", "x' = "),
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
    ],
)
def test_one_slip_gives_one_error_with_its_fix(line, code, said):
    (error,) = errors(HEAD + line + "\n-> y @ 1")
    assert error.code == code
    assert said in f"{error.message} {error.hint}"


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
    ],
)
def test_warnings(text, expected):
    assert [(w.code, w.line) for w in dslpop.loads(text).warnings] == expected
