"""Small models written on one line, with `;` between statements."""

import random
from dataclasses import replace
from functools import cache

import numpy as np

import dslpop
from dslpop.analysis.analyze import Steps
from dslpop.analysis.conclusion import verdict


def loaded(spec):
    return dslpop.loads(spec.replace(";", "\n"))


@cache
def analysed(spec):
    return dslpop.analyze(loaded(spec))


@cache
def shipped(name):
    return dslpop.analyze(dslpop.load(name))


def at_rest(spec):
    """The report on a spec or a model as far as its equilibria, which needs no runs."""
    model = loaded(spec) if isinstance(spec, str) else spec
    steps = Steps(model)
    steps.totals()
    steps.equilibria()
    return replace(steps.report, verdict=verdict(model, steps.report))


def in_symbols(spec):
    steps = Steps(loaded(spec))
    steps.totals()
    steps.in_symbols()
    return steps.report


def assert_states(report, expected):
    found = [tuple(e.state.values()) for e in report.equilibria]
    assert len(found) == len(expected)
    for state in expected:
        assert sum(np.allclose(point, state, rtol=1e-9, atol=0) for point in found) == 1, (state, found)


def competitors(count, low, high):
    """The spec and its interaction matrix."""
    chance, n = random.Random(1), range(count)
    matrix = [[1 if i == j else round(chance.uniform(low, high), 3) for j in n] for i in n]
    lines = [f"species x{i} = 0.1;x{i}' = x{i}*(1{''.join(f' - {matrix[i][j]}*x{j}' for j in n)})" for i in n]
    return ";".join(lines), np.array(matrix)
