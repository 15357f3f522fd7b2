import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import null_space

import dslpop
from dslpop.reduction.aggregation import NotReducible

from analysed import loaded


def test_the_quadratic_refuge_gives_the_aggregated_model_up_to_eps():
    slow, known = dslpop.reduce(dslpop.load("refuge_quadratic")), dslpop.load("refuge_aggregated")
    assert slow.states == ("N", "p1")
    for y in np.random.default_rng(0).uniform(0.1, 20, (10, 2)):
        np.testing.assert_allclose(slow.rhs(0, y), slow.parameters["eps"] * known.rhs(0, y), rtol=1e-10)


def test_the_error_shrinks_with_eps():
    full, errors = dslpop.load("refuge_quadratic"), []
    slow = dslpop.reduce(full)
    for eps in (0.01, 0.001, 0.0001):
        (n1, n2, p1), aggregated = (
            solve_ivp(m.rhs, (0, 3 / eps), m.initial, method="LSODA", rtol=1e-9, atol=1e-12).y[:, -1]
            for m in (full.with_values(eps=eps), slow.with_values(eps=eps))
        )
        errors.append(np.abs(aggregated - [n1 + n2, p1]).max())
    assert errors[0] > 5 * errors[1] > 25 * errors[2] > 0


@pytest.mark.parametrize(("size", "ring"), [(2, False), (3, True), (10, False), (10, True)])
def test_patches_fill_as_the_null_vector_of_migration(size, ring):
    random, matrix = np.random.default_rng(size), np.zeros((size, size))
    lines = [f"species x{i} = 1;-> x{i} @ x{i}*({i} - x{i})" for i in range(size)]
    for k in range(size - 1 + ring):
        for i, j in ((k, (k + 1) % size), ((k + 1) % size, k)):
            matrix[j, i] = round(random.uniform(0.5, 2), 2)
            lines.append(f"param m{i}_{j} = {matrix[j, i]};fast x{i} -> x{j} @ m{i}_{j}*x{i}")
    slow = dslpop.reduce(loaded(";".join(lines)))
    shares = null_space(matrix - np.diag(matrix.sum(axis=0)))[:, 0]
    x = 7 * shares / shares.sum()
    assert list(slow.initial) == [size]
    assert slow.rhs(0, np.array([7.0])) == pytest.approx([x @ (np.arange(size) - x)])


def test_two_migrating_species_take_the_names_of_their_lets():
    slow = dslpop.reduce(
        loaded(
            "species a = 1, b = 1, p = 1, q = 1;let N = a + b;let P = p + q;"
            "fast a -> b @ a*p;fast b -> a @ 2*b;fast p -> q @ p;fast q -> p @ q;a -> p @ a*p;q -> @ q"
        )
    )
    assert slow.states == ("N", "P")
    assert slow.rhs(0, np.array([3.0, 2.0])) == pytest.approx([-2, 1])  # a = 2 and p = q = 1


def test_an_enzyme_gives_michaelis_and_mentens_rate_when_it_is_scarce():
    slow = dslpop.reduce(
        loaded("species S = 10, E = 1e-4, C = 0, P = 0;fast S + E -> C @ S*E;fast C -> S + E @ 2*C;C -> E + P @ 3*C")
    )
    assert slow.rhs(0, slow.initial)[slow.states.index("P")] == pytest.approx(3e-4 * 10 / (2 + 10), rel=1e-4)


@pytest.mark.parametrize(
    ("flows", "why"),
    [
        ("fast a -> b @ a*b^2;fast b -> a @ b*a^2", "3 feasible equilibria"),
        ("fast a -> b @ b;fast b -> a @ a", "not stable"),
        ("fast a -> b @ exp(a);fast b -> a @ b", "not quotients of polynomials"),
        ("param m = 0, k = 0;fast a -> b @ m*a;fast b -> a @ k*b", "equilibrium"),
    ],
)
def test_it_says_why_not(flows, why):
    with pytest.raises(NotReducible, match=why):
        dslpop.reduce(loaded("species a = 1, b = 1;-> a @ a;" + flows))


def test_it_needs_a_fast_flow():
    with pytest.raises(dslpop.SpecError, match="fast"):
        dslpop.reduce(dslpop.load("verhulst"))
