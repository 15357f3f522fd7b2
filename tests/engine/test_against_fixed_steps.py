"""Random models with thresholds, seasons, events and delays. `python tests/engine/random_runs.py 0 1000` runs more."""

import pytest

from random_runs import disagreement


@pytest.mark.parametrize(
    "seed", [*range(6), 406, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(6, 48))]
)
def test_a_random_model(seed):
    assert disagreement(seed) is None
