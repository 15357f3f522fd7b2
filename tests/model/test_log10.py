"""`log10` is exact at powers of ten, in every kind of number."""

import numpy as np
import pytest

import dslpop
from dslpop.numerics.floats import Floats
from dslpop.numerics.intervals import Intervals

POWERS = np.arange(-22, 23)
VALUES = np.array([float(f"1e{power}") for power in POWERS])
MODEL = "var x = 0, y = K\nparam K = 1000\ny' = 0\nx' = "


@pytest.mark.parametrize("name", ["K", "y"])
@pytest.mark.parametrize("form", ["floor(log10({}))", "ceil(log10({}))", "floor(2*log10({}))/2"])
def test_in_doubles(form, name):
    model = dslpop.loads(MODEL + form.format(name))
    rate, leaves = model.equations["x"], model.equations["x"].free_symbols
    assert (Floats(dict.fromkeys(leaves, VALUES)).value(rate) == POWERS).all()
    assert (np.array(Intervals(dict.fromkeys(leaves, (VALUES, VALUES)))(rate)) == POWERS).all()
    assert (model.system.rhs(0, [VALUES, VALUES], [VALUES])[0] == POWERS).all()


def test_in_runs_and_sweeps():
    model = dslpop.loads(MODEL + "floor(log10(K)) + floor(log10(y)) + (log10(y) >= 3) + floor(L)\nparam L = log10(K)")
    assert dslpop.simulate(model, [0, 1])["x"][-1] == pytest.approx(10)
    found = dslpop.sweep(model, {"K": VALUES}, [0, 1])["x"][:, -1]
    assert found == pytest.approx(3 * POWERS + (POWERS >= 3))


@pytest.mark.parametrize("form", ["log10(y)^2", "ln(y)*log10(K)", "ln(K)^2*log10(y)/ln(y)", "log10(y)*log10(K)^3/y"])
def test_other_products_keep_their_value(form):
    wanted = eval(form.replace("^", "**"), {"ln": np.log, "log10": np.log10, "y": 7.0, "K": 1000.0})
    assert dslpop.loads(MODEL + form).rhs(0, [0, 7])[0] == pytest.approx(wanted, rel=1e-14)
