"""Indexed models, against the same models in NumPy."""

import time

import numpy as np
import pytest
from scipy.linalg import expm

import dslpop

from simulated import by_scipy, model

COMMUNITY = """
species N[1..{n}] = 0.1
param r[1..{n}] = table("r.csv"), A[1..{n}, 1..{n}] = table("A.csv")
growth: -> N[i] @ N[i]*(r[i] - sum(A[i, j]*N[j] for j in 1..{n})) for i in 1..{n}
"""
RING = (
    "param n = 5; species N[1..n] = [if(i == 1, 1, 0) for i in 1..n]; "
    "N[i] -> N[mod(i, n) + 1] @ mass_action(2) for i in 1..n"
)


def community(n, folder):
    random = np.random.default_rng(n)
    r, a = random.uniform(0.1, 1, n).round(3), np.eye(n) + random.uniform(0, 2 / n, (n, n)).round(3)
    np.savetxt(folder / "r.csv", r, "%.3f")
    np.savetxt(folder / "A.csv", a, "%.3f", ",")
    return dslpop.loads(COMMUNITY.format(n=n), folder=folder), r, a


def test_a_community_from_tables(tmp_path):
    found, r, a = community(4, tmp_path)
    times = np.linspace(0, 10, 6)
    run, expected = dslpop.simulate(found, times), by_scipy(lambda t, y: y * (r - a @ y), [0.1] * 4, times)
    assert found.parameters["A[1,2]"] == a[0, 1] != a[1, 0]
    assert run["N"] == pytest.approx(expected, rel=1e-6)
    assert run["growth[2]"] == pytest.approx(expected[1] * (r - expected.T @ a.T)[:, 1], abs=1e-6)


@pytest.mark.parametrize("n", [1, 2, 4])
def test_a_ring_of_any_size(n):
    moves = 2 * (np.roll(np.eye(n), 1, axis=0) - np.eye(n))
    run = dslpop.simulate(model(RING).with_values(n=n), [0, 1])
    assert run.y[:, -1] == pytest.approx(expm(moves)[:, 0], rel=1e-6)


@pytest.mark.parametrize(
    "rate, expected",
    [
        ("sum(x[j] for j in 0..i - 1)", [0, 1, 3]),
        ("max(x[j] for j in 0..i) - min(x[j] for j in 0..2)", [0, 1, 3]),
        ("if(i < 2, x[i + 1], -1)", [2, 4, -1]),
        ("if(i < 2 and x[i] > 1, x[i], -1)", [-1, 2, -1]),
        ("x[mod(i - 1, 3)]", [4, 1, 2]),
        ("sum(j*k for j in 1..i for k in j..2)", [0, 3, 7]),
        ("mod(-x[i], 3)", [2, 1, 2]),
    ],
)
def test_loops_in_a_rate(rate, expected):
    found = model(f"var x[0..2] = [1, 2, 4]; x[i]' = {rate} for i in 0..2")
    assert found.rhs(0, found.initial).tolist() == expected


def test_a_sweep_over_an_element_but_not_over_a_size():
    found = model("param n = 2, r[1..n] = 1; species N[1..n] = 1; N[i]' = r[i]*N[i] for i in 1..n")
    assert dslpop.sweep(found, {"r[2]": [0, 2]}, [0, 1])["N[2]"][:, -1] == pytest.approx(np.exp([0, 2]))
    with pytest.raises(dslpop.SpecError, match="structural"):
        dslpop.sweep(found, {"n": [2, 3]}, [0, 1])


def test_events_and_delays_in_loops():
    text = "var x[1..2] = 1; param T[1..2] = [1, 2]; x[i]' = delay(x[i], T[i]) for i in 1..2; "
    run = dslpop.simulate(model(text + "at 2: x[i] = i*x[i] for i in 1..2"), [0, 2])
    assert run.y[:, -1] == pytest.approx([3.5, 6])


@pytest.mark.parametrize(
    "line, code, message",
    [
        ("N[i]' = N[i + 1] for i in 1..3", "E206", "no `N[4]`: the index 4 is outside 1..3 (for i = 3)"),
        ("N[i] -> N[i - 1] @ 1 for i in 1..3", "E206", "(for i = 1)"),
        ("N[i]' = N[(i + 1)/2] for i in 1..3", "E206", "not 1.5 (for i = 2)"),
        ("N[i]' = N for i in 1..3", "E206", "takes 1 index"),
        ("N[i]' = N[i, i] for i in 1..3", "E206", "takes 1 index"),
        ("N[i]' = 1/(i - 2) for i in 1..3", "E402", "(for i = 2)"),
        ("N[i]' = N[N[1]] for i in 1..3", "E205", "varies"),
        ("N[i]' = 1 for i in 1..3 for j in 1..2", "E302", "`N[1]` already has an equation"),
        ("N[i]' = sum(1 for j in 1..10^9) for i in 1..3", "E002", "600,000"),
    ],
)
def test_an_error_gives_the_statement_and_the_index(line, code, message):
    with pytest.raises(dslpop.SpecError) as caught:
        model("species N[1..3] = 1; " + line)
    (found,) = caught.value.diagnostics
    assert (found.code, found.line) == (code, 2)
    assert message in found.message


@pytest.mark.parametrize(
    "text, message",
    [
        ("species N[1..3] = 1; N[i]' = 1 for i in 1..2", r"`N\[3\]` has no equation"),
        ("species N[1..3] = [1, 2]; N[i]' = 1 for i in 1..3", "2 entries, but 3"),
        ("species N[3..1] = 1", "upwards"),
        ("species N[1..10^9] = 1", "1,000,000 states"),
        ("var x = 1; x' = 1; param A[1..10000, 1..10000] = 1", "20,000,000 elements"),
        ("var x = 1; x' = 1; noise x: 1; param A[1..1000, 1..1000] = 1", "260,000 parameters"),
    ],
)
def test_a_wrong_declaration_is_refused_at_once(text, message):
    start = time.process_time()
    with pytest.raises(dslpop.SpecError, match=message):
        model(text)
    assert time.process_time() - start < 2


@pytest.mark.parametrize("form", ["pop", "json"])
def test_round_trip_with_a_set_element(form, tmp_path):
    first, r, a = community(3, tmp_path)
    a[0, 2] = 7
    text = dslpop.dumps(first.with_values(**{"A[1,3]": 7}), form)
    again, y = dslpop.loads(text, folder=tmp_path if form == "pop" else None), np.array([1.0, 2, 3])
    assert again.rhs(0, y) == pytest.approx(y * (r - a @ y))


def test_a_large_model_that_stands_still():
    (point,) = dslpop.analyze(model("var x[1..251] = 1; x[i]' = 0 for i in 1..251")).equilibria
    assert point.basis == "conservation"


def test_a_large_community_gets_the_equilibrium_that_it_reaches(tmp_path):
    found, r, a = community(32, tmp_path)
    report = dslpop.analyze(found)
    (point,) = report.equilibria
    y = by_scipy(lambda t, y: y * (r - a @ y), [0.1] * 32, [0, 2e4], "LSODA", 1e-10)[:, -1]
    growth = {f"N[{i + 1}]": rate for i, rate in enumerate(r - a @ y) if y[i] < 1e-9}
    assert "too many to enumerate" in report.verdict
    assert (report.complete, point.stability) == (False, "stable")
    assert list(point.state.values()) == pytest.approx(y, abs=1e-8)
    assert growth
    assert {i["states"][0]: i["growth_rate"] for i in report.to_dict()["equilibria"][0]["invaders"]} == pytest.approx(
        growth
    )
