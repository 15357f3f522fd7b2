"""Warnings of what never acts, and branches that are never taken."""

import pytest

import dslpop

HEAD = "species N = 1, P = 1\nvar v = 1, flag = 0\nparam k = 1\nP' = -k*P\nv' = -1\nflag' = 0\nat 1: k = 2, flag = 1\n"


def warnings(text, code):
    return [found for found in dslpop.loads(text).warnings if found.code == code]


@pytest.mark.parametrize(
    "test", ["t == 5", "N == 3", "N != 3", "v == 0", "mod(t, 1) == 0", "N + P == k", "N == P", "delay(v, 1) == 0"]
)
def test_a_condition_of_an_instant_is_warned_of(test):
    (found,) = warnings(f"{HEAD}N' = if(N > 0 and {test}, 10, 1/N)", "W004")
    assert found.span.text == test


@pytest.mark.parametrize(
    "rate",
    [
        "if(k == 2, 1, 0) + if(flag == 1, 1, 0)",
        "if(floor(t) == 5, 1, 0) + (mod(floor(t), 2) == 0)",
        "if(N == 0, 0, P/N) + if(N + P == 0, 1, 0)",
        "if(v == -k, 1, (v + k)/(1 - exp(-v - k)))",
        "if(t != 0, sin(t)/t, 1) + if(N - P == 0, 0, 1/(N - P))",
        "if(max(v, 0) == 0, 1, 0) + ((N > 1) == (P > 1))",
        "1\nlet shown = t == 5",
    ],
)
def test_a_condition_that_can_last_or_that_guards_is_not(rate):
    assert not warnings(f"{HEAD}N' = {rate}", "W004")


def test_a_loop_is_warned_of_once():
    text = "var x[1..3] = 0\nx[i]' = (t == i) for i in 1..3\npast x[i] = 1 for i in 1..3"
    assert len(warnings(text, "W004")) == len(warnings(text, "W005")) == 1
    assert not warnings(text + "\nlet seen = delay(x[2], 1)", "W005")


@pytest.mark.parametrize(("rate", "count"), [("delay(N*P, 1)", 0), ("delay(P, 1)", 1), ("delayed_chain(N, 1)", 1)])
def test_a_past_that_no_delay_reads(rate, count):
    assert len(warnings(f"{HEAD}past N = 0\nN' = {rate}", "W005")) == count


@pytest.mark.parametrize("rate", ["if(1 > 0, 1, 1/0)", "if(k > 0, 1, ln(0))", "if(x > 9, sqrt(-1), 1)"])
def test_a_branch_that_is_not_taken_may_be_undefined(rate):
    assert dslpop.simulate(dslpop.loads(f"var x = 0\nparam k = 1\nx' = {rate}"), [0, 2])["x"][-1] == pytest.approx(2)


@pytest.mark.parametrize(
    "rest", ["if(1 > 0, 1/0, 1)", "if(x > 0, 1/0, ln(0))", "x < if(x > 0, 1/0, 1)", "a\nparam a = if(k > 0, 1/0, 1)"]
)
def test_one_that_is_taken_or_compared_may_not(rest):
    with pytest.raises(dslpop.SpecError, match="E402"):
        dslpop.loads(f"var x = 0\nparam k = 1\nx' = {rest}")


def test_a_run_that_takes_one_fails():
    with pytest.raises(dslpop.SimulationError):
        dslpop.simulate(dslpop.loads("var x = 0\nx' = if(x > 1, 1/0, 1)"), [0, 2])


@pytest.mark.parametrize("test", ["mod(t, 1) <= 0", "0 < mod(t - k, 2)", "N > 1 and mod(t, k) >= 0"])
def test_a_when_that_waits_for_an_instant(test):
    (found,) = warnings(f"{HEAD}N' = -N\nwhen {test}: N = 1", "W004")
    assert "`every`" in found.hint


@pytest.mark.parametrize(
    "text",
    [
        "N' = -N\nwhen mod(t, 1) <= 0.1: N = 1",
        "N' = -N\nwhen mod(floor(t), 2) <= 0: N = 1",
        "N[t+1] = N/2\nwhen mod(t, 2) <= 0: N = 1",
    ],
)
def test_a_when_on_a_mod_that_lasts(text):
    assert not warnings(f"species N = 1\n{text}", "W004")
