import numpy as np
import pytest

import dslpop


@pytest.mark.slow
def test_a_tiny_multiplier_beside_a_huge_one_obeys_liouville():
    model = dslpop.loads("""species S = 0.06, E = 0.001, I = 0.001
        let new = 1250*(1 + 0.1*cos(2*pi*t))*S*I
        S' = 0.02 - new - 0.02*S
        E' = new - 45.62*E
        I' = 45.6*E - 73.02*I""")
    (free,) = dslpop.analyze(model).equilibria
    assert np.log(np.abs(free.eigenvalues)).sum() == pytest.approx(-0.02 - 45.62 - 73.02, abs=0.01)
