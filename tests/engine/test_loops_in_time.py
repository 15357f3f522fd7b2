"""Events, switches, delays, steps and sweeps of models that stay in loops."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.special
from numpy.testing import assert_allclose, assert_array_equal

import dslpop
from dslpop.compiler.loops import assemble
from dslpop.engine import forms

slow = pytest.mark.slow
TIMES = np.arange(0, 13, 1.0)
ROW = "param n = 5, r = 0.8, m = 0.1\nspecies N[1..n] = [i/n for i in 1..n]\nlet total = sum(N[i] for i in 1..n)\n"
GROWING = ROW + "birth: -> N[i] @ r*N[i]*(1 - N[i]/2) for i in 1..n\nN[i] -> N[i + 1] @ m*N[i] for i in 1..n - 1\n"
RICKER = ROW + "let f[i] = N[i]*exp(2*r*(1 - N[i])) for i in 1..n\n"
RICKER += "N[i, t+1] = (1 - m)*f[i] + m*f[mod(i, n) + 1] for i in 1..n\n"
KINDS = {
    "a harvest and a ban": GROWING
    + """param h[1..n] = [0.1*i for i in 1..n], h2 = 2*h[1], open = 1
        every 1.5 from 0.2 until 9: N[i] = N[i] - open*h[i] for i in 2..n
        at 4: h[2] = 3, r = r/total
        when total > 4 and t > 1: open = 0, N[1] = N[2], N[2] = N[1]
        catch: N[i] -> @ if(open == 1, h2, 0)*N[i] for i in 1..n""",
    "a stop": GROWING + "when total > 7: stop",
    "a moving habitat": GROWING
    + "N[i] -> @ if(abs(i - t/2) < 1, 0, m)*N[i] + exp(-900*(t - i)^2)*9*N[i] for i in 1..n",
    "measured rain": GROWING + 'let w = interpolate("rain.csv", "rain")\n-> N[i] @ w*max(0, sin(t)) for i in 1..n',
    "powers": GROWING + "param h = 2.5\nN[i] -> @ m*N[i]^h/(1 + N[i]^h) + 0.9*sqrt(N[1])*(i == 1) for i in 1..n",
    "corners": GROWING + "N[i] -> N[1] @ max(0, N[i] - 1)*min(abs(total - 4), 0.5, N[1]) for i in 2..n",
    "empty patches": GROWING.replace("i/n for", "(i == 1) for")
    + """species P[1..n] = [i == 1 for i in 1..n]
        N[i] -> P[i] @ if(N[i] + P[i] == 0, 0, 0.5*N[i]*P[i]/(N[i] + P[i])) for i in 1..n
        P[i] -> P[i + 1] @ m*P[i] for i in 1..n - 1""",
    "delays": ROW
    + """param T = 1.3
        let late[i] = delay(N[i]*t, T) for i in 1..n
        N[i]' = r*N[i]*(1 - delay(N[i], T)) + m*(delay(total, 0.5)/n - N[i]) for i in 1..n
        past N[i] = i/10 for i in 2..3
        at 5: N[i] = N[i]/2 for i in 1..n""",
    "a lattice of maps": RICKER,
    "lags": ROW + "N[i, t+1] = N[i]*exp(r - N[mod(i, n) + 1, t-2]) + if(i > 3, m*N[i - 3, t-3], 0) for i in 1..n\n"
    "past N[2] = 3",
    "events in steps": RICKER
    + """when N[i] > 1.05: N[i] = N[i] - 0.3*i for i in 1..n
        every i + 1 from 0: N[i] = N[i] + 0.1*t for i in 1..n
        at 4: r = r*total/6, N[1] = interpolate("rain.csv", "rain")
        when total < 4: m = 2*m
        when sum(N[j] for j in 1..n) < 4.5: r = 0.9*r
        when sum(N[j] for j in 1..n) < 4.5: N[1] = N[1] + 2
        when sum(N[j] for j in 1..n) < 4.5: N[2] = N[2] + 1""",
}


@pytest.fixture
def always(monkeypatch):
    monkeypatch.setattr(assemble, "FEWEST_ELEMENTS", 0)
    monkeypatch.setattr(forms, "_QUICKLY_WRITTEN", 0)
    monkeypatch.setattr(forms, "MOST_STATES_IN_LANES", 0)


def loaded(name, folder):
    (folder / "rain.csv").write_text("t,rain\n0,1\n3.3,0.2\n7,2\n20,0\n")
    return dslpop.loads(KINDS[name], folder=folder)


def marked(*quick):
    return [pytest.param(name, marks=[slow] * (name not in quick)) for name in KINDS]


@pytest.mark.parametrize("name", marked("a harvest and a ban", "events in steps"))
def test_a_run_is_as_if_written_out(name, always, tmp_path):
    model = loaded(name, tmp_path)
    plain, discrete = model.written, model.outline.discrete
    assert model.states == plain.states and model.initial == pytest.approx(plain.initial)
    assert {w.code for w in model.warnings} == {w.code for w in plain.warnings}
    expected = dslpop.simulate(plain, TIMES, rtol=1e-12)
    for options in [{}] if discrete else [{"method": "stiff"}, {"method": "rk4", "step": 1e-3}, {"rtol": 1e-11}]:
        run = dslpop.simulate(model, TIMES, **options)
        assert run.in_loops and run.t == pytest.approx(expected.t)
        assert_allclose(run.y, expected.y, rtol=1e-5, atol=1e-3 if "step" in options else 1e-7)
    assert [text for text in run.notices if "corners" not in text] == list(expected.notices)
    run = pickle.loads(pickle.dumps(run))
    for output in (*plain.system.outputs, *plain.system.arrays):
        assert_allclose(run[output], expected[output], rtol=1e-6, atol=1e-8, err_msg=output)


@pytest.mark.parametrize("name", marked("lags"))
def test_a_sweep_is_as_if_written_out(name, always, tmp_path):
    model, values = loaded(name, tmp_path), {"r": [0.3, 0.8, 0.9], "N[2]": [0, 1, 0.5]}
    ours, theirs = (dslpop.sweep(one, values, TIMES, rtol=1e-11) for one in (model, model.written))
    assert ours.in_loops and ours.status.tolist() == theirs.status.tolist()
    for output in (*model.system.outputs, *model.system.arrays):
        assert_allclose(ours[output], theirs[output], rtol=1e-6, atol=1e-8, err_msg=output)
        assert_allclose(ours.final(output), theirs.final(output), rtol=1e-6, atol=1e-8, err_msg=output)
    with ThreadPoolExecutor(1) as pool:
        assert_array_equal(dslpop.sweep(model, values, TIMES, rtol=1e-11, executor=pool).y, ours.y)


def test_a_size_cannot_be_varied_and_a_bad_member_is_marked():
    text = "param k = 100, n = 2*k, a = 1\nspecies x[1..n] = a\nx[i]' = -x[i] for i in 1..n"
    with pytest.raises(dslpop.SpecError, match="structural"):
        dslpop.sweep(dslpop.loads(text), {"k": [1, 2]})
    runs = dslpop.sweep(dslpop.loads(text), {"a": [-1, 2]}, [0, 1])
    assert runs.status.tolist() == ["invalid", "ok"] and runs.final("x[7]")[1] == pytest.approx(2 / np.e)


def test_turns_that_depend_on_each_other_go_one_after_the_other():
    model = dslpop.loads("var x[1..200] = 1\nx[i]' = 0 for i in 1..200\nat 1: x[i] = x[i - 1] + 1 for i in 2..200")
    assert_array_equal(dslpop.simulate(model, [0, 2]).y[:, -1], np.arange(1, 201))


def test_a_jump_in_the_states_is_written_out_or_refused():
    text = "param n = 200\nvar x[1..n] = 1\nx[i]' = if(x[1] > 0, -1, 1) for i in 1..n"
    with pytest.raises(dslpop.SpecError, match="written out, as a rate jumps"):
        dslpop.simulate(dslpop.loads(text).with_values(n=100_000))
    assert dslpop.simulate(dslpop.loads(text), [0, 2]).y[:, -1] == pytest.approx(np.zeros(200), abs=1e-9)


@slow
def test_a_brief_excursion_of_a_sum_is_seen():
    text = """var x[1..2000] = 0, seen = 0
        x[i]' = cos(t) for i in 1..2000
        seen' = 0
        when sum(x[i] for i in 1..2000) > 1999.99: seen = t"""
    run = dslpop.simulate(dslpop.loads(text), [0, 300], rtol=1e-11)
    assert run.in_loops and run["seen"][-1] == pytest.approx(94 * np.pi + np.arcsin(1999.99 / 2000), abs=1e-5)


@slow
@pytest.mark.parametrize("moves", ["", "x[i] -> x[mod(i, 200) + 1] @ x[i] + x[i]^1.5 for i in 1..200"])
def test_what_is_too_rare_for_a_double_keeps_its_share_and_returns(moves):
    text = f"""species x[1..200] = 1
        -> x[i] @ if(t < 10, -100, 100)*x[i] - 1e-30*x[i]^2 for i in 1..200
        at 10: x[i] = x[i]/4 for i in 1..200
        {moves}"""
    run = dslpop.simulate(dslpop.loads(text), [0, 10, 20], rtol=1e-10)
    assert run.in_loops and run["x[9]"] == pytest.approx([1, 0, 0.25], rel=1e-5)


@slow
def test_a_rare_lineage_returns_through_its_delay_and_a_logarithm_is_noticed():
    text = "species x[1..n] = 1\nparam n = 200, r = 1\nat 800: r = -1\nx[i]' = -r*x[i] + {} for i in 1..n"
    model = dslpop.loads(text.format("0.01*delay(x[i], 0.1)"))
    ours, theirs = (dslpop.simulate(one, [0, 1600]) for one in (model, model.with_values(n=1)))
    assert ours.in_loops and ours["x[7]"] == pytest.approx(theirs["x[1]"], rel=1e-4) and not ours.notices
    model = dslpop.loads(text.format("0.001*x[mod(i, n) + 1]/(1 - log(x[i]))"))
    assert "below 1e-190" in dslpop.simulate(model, [0, 900]).notices[0]


@slow
@pytest.mark.parametrize("n", [1, 1100])
@pytest.mark.parametrize("loss", ["- 0.999", "- h", "+ g", "+ g*M", "+ (1 - 1.999*h/0.999)*M"])
def test_a_short_season_of_release_is_found(loss, n):
    text = f"param n = {n}, h = 0.999, g = -h\nspecies N[1..n] = 0, C = 0, M = 1\nM' = 0\nC' = N[1]\n"
    run = dslpop.simulate(dslpop.loads(text + f"N[i]' = sin(t)^2 {loss} for i in 1..n"), [0, 100])
    assert run.in_loops == (n > 1) and run["C"][-1] == pytest.approx(7.2029e-5, rel=1e-4)  # by quadrature


@pytest.mark.parametrize("n", [1, pytest.param(1100, marks=slow)])
def test_a_release_is_found_whatever_sign_a_parameter_is_given(n):
    text = f"param m = 1\nspecies N[1..{n}] = 0\nN[i]' = m*(0.999 + sin(t)) for i in 1..{n}"
    angle = np.arccos(0.999)
    ends = 1.5 * np.pi + angle + 2 * np.pi * np.arange(15)
    run = dslpop.simulate(dslpop.loads(text).with_values(m=-1), [0, *ends])
    assert run["N[1]"][1:] == pytest.approx(2 * (np.sin(angle) - 0.999 * angle), rel=1e-4)


@pytest.mark.parametrize("n", [1, pytest.param(1100, marks=slow)])
def test_a_season_that_just_empties_a_species_is_found(n):
    model = dslpop.loads(f"species N[1..{n}] = 0.99999\nN[i]' = cos(t) for i in 1..{n}")
    for end in np.linspace(5, 11, 13):
        assert dslpop.simulate(model, [0, end])["N[1]"][-1] == pytest.approx(1 + np.sin(end), abs=1e-7)


@pytest.mark.parametrize("n", [1, pytest.param(1100, marks=slow)])
@pytest.mark.parametrize("method", ["auto", pytest.param("stiff", marks=slow)])
@pytest.mark.parametrize(
    "rate, end, total",
    [
        ("sqrt(mod(t, 1.1))", 22, 20 * 1.1**1.5 / 1.5),
        ("if(sin(t) > 0, sin(t)^1.5, 0)", 6 * np.pi, 3 * scipy.special.beta(1.25, 0.5)),
    ],
)
def test_a_root_of_a_season_is_defined_at_its_ends(rate, end, total, method, n):
    model = dslpop.loads(f"species N[1..{n}] = 0\nN[i]' = {rate} for i in 1..{n}")
    assert dslpop.simulate(model, [0, end], method=method)["N[1]"][-1] == pytest.approx(total, rel=1e-5)


def test_a_root_past_the_end_of_its_time_is_still_undefined():
    with pytest.raises(dslpop.SimulationError) as failure:
        dslpop.simulate(dslpop.loads("species N = 0\nN' = sqrt(5 - t)"), [0, 6])
    assert failure.value.time == pytest.approx(5, rel=1e-6)


@slow
def test_two_loops_share_the_test_at_which_they_meet():
    text = "species x[1..300] = 0, y[1..300] = 0\n"
    text += "x[i, t+1] = x[i] + 1 for i in 1..300\ny[i, t+1] = y[i] for i in 1..300\n"
    text += "when x[i] >= 2: x[i] = 0 for i in 1..2\nwhen x[i] >= 2: y[i] = y[i] + 1 for i in 2..300"
    assert dslpop.simulate(dslpop.loads(text), [0, 2])["y[2]"][-1] == 1


@slow
def test_a_negative_past_is_not_taken_for_zero():
    text = "param p = 2\nspecies N[1..200] = 1\npast N[i] = p for i in 1..200\n"
    model = dslpop.loads(text + "N[i]' = delay(N[i], 1) - N[i] for i in 1..200")
    assert dslpop.simulate(model.with_values(p=-1), [0, 0.5])["N[1]"][-1] == pytest.approx(2 * np.exp(-0.5) - 1)
    assert dslpop.sweep(model, {"p": [-1, 1]}, [0, 1]).status.tolist() == ["invalid", "ok"]


@pytest.mark.parametrize(
    "statements, time, expected",
    [
        ("N[i]' = 0 for i in 1..n\nat 0.3: N[i] = t >= i*0.1 for i in 1..n", 1, 1),
        ("param T[1..n] = [0.1*i for i in 1..n]\nN[i, t+1] = 0.3*t >= T[i] for i in 1..n", 2, 1),
        ("N[i, t+1] = N[i] + (i*0.1 <= 0.3*t) for i in 1..n", 2, 1),
        pytest.param("N[i, t+1] = ceil(t*0.1*i) + floor(0.9*t/(i*0.1)) for i in 1..n", 11, 33, marks=slow),
        pytest.param("N[i, t+1] = mod(t, i*0.1) == 0 for i in 1..n", 10, 1, marks=slow),
    ],
)
def test_rounding_does_not_decide_between_an_index_and_the_time(statements, time, expected):
    run = dslpop.simulate(dslpop.loads(f"param n = 300\nspecies N[1..n] = 0\n{statements}"), [0, time])
    assert run.in_loops and run["N[3]"][-1] == expected


@pytest.mark.parametrize("n", [3, 300])
def test_one_condition_in_steps_acts_on_all_elements(n):
    model = dslpop.loads(
        f"param n = {n}\nspecies N[1..n] = 1\nlet mean = sum(N[i] for i in 1..n)/n\n"
        "N[i, t+1] = 3 for i in 1..n\nwhen mean > 2.5: N[i] = N[i]/4 for i in 1..n"
    )
    run = dslpop.simulate(model, [0, 1])
    assert run.in_loops == (n > 3) and set(run.y[:, 1]) == {0.75}
    exec(dslpop.dumps(model.with_values(n=3), "python"), module := {"__name__": "exported"})
    assert module["simulate"]([0, 1])[1]["N[3]"][1] == 0.75


@slow
def test_a_brief_corner_is_found_and_very_many_have_a_notice():
    text = "var c = 0\nc' = 1\nspecies N[1..1100] = [i/1100 for i in 1..1100]\nN[i]' = {} for i in 1..1100"
    run = dslpop.simulate(dslpop.loads(text.format("max(0, 1 - 10*abs(c - 30))")), [0, 100])
    assert run.in_loops and run["N[1100]"][-1] == pytest.approx(1.1) and not run.notices
    run = dslpop.simulate(dslpop.loads(text.format("min(N[i], 1)")), [0, 9])
    assert run["N"][:, -1] == pytest.approx(10 + np.log(run["N"][:, 0]), rel=1e-4) and "corners" in run.notices[0]
