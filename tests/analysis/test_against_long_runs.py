"""Random models of four kinds. `python tests/analysis/random_reports.py 0 1000` runs more."""

import pytest

from random_reports import faults


@pytest.mark.parametrize("seed", [*range(4), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(4, 48))])
@pytest.mark.slow
def test_a_random_model(seed):
    assert faults(seed)[1] == []
