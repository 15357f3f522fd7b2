"""The first Lyapunov coefficient with fixed delays, from the normal form on the centre manifold."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from flint import acb

from dslpop.analysis.stability.characteristic import Linear
from dslpop.bifurcation.equilibria.faces import Face
from dslpop.numerics import balls
from dslpop.numerics.arrays import Array
from dslpop.numerics.floats import Floats
from dslpop.numerics.series import Expansion


def coefficient(face: Face, u: Array, frequency: float) -> tuple[float, Any]:
    """With the eigenvector. Raises NotAnalytic, or LinAlgError at a resonance."""
    system, y, values = face.family.system, face.state(u), face.family.parameters(u[-face.opened :])
    linear = Linear.at(system, y, values).within(face.chart.kept, face.lift)
    left, _, right = np.linalg.svd(linear.matrix(1j * frequency))
    p, q = left[:, -1].conj(), right[-1].conj()
    known = Floats(dict(zip(system.parameter_symbols, values, strict=True)))
    leaves = [(x, i, 0.0) for i, x in enumerate(system.state_symbols)]
    leaves += [
        (atom, system.state_symbols.index(atom.args[0]), float(known.value(atom.args[1]))) for atom in system.delays
    ]

    def forcing(terms: Mapping[tuple[int, int], Any], powers: tuple[int, int]) -> Any:
        """A term z^j conj(z)^k of a delayed state is turned back by its own frequency."""
        lifted = {key: face.lift @ vector for key, vector in terms.items()}
        series = [
            {(0, 0): acb(float(y[i]))}
            | {(j, k): acb(complex(v[i] * np.exp(-1j * frequency * (j - k) * length))) for (j, k), v in lifted.items()}
            for _, i, length in leaves
        ]
        constants = [{(0, 0): acb(float(value))} for value in values]
        expand = Expansion(
            [*(leaf for leaf, _, _ in leaves), *system.parameter_symbols], series + constants, sum(powers)
        )
        return np.array([complex(acb(expand(system.rates[i]).get(powers, 0)).mid()) for i in face.chart.kept])

    with balls.precision(128):
        terms = {(1, 0): q, (0, 1): q.conj()}
        double = np.linalg.solve(linear.matrix(2j * frequency), forcing(terms, (2, 0)))
        mean = np.linalg.solve(linear.matrix(0), forcing(terms, (1, 1)))
        cubic = forcing(terms | {(2, 0): double, (1, 1): mean}, (2, 1))
    return float((p @ cubic / (p @ linear.slope(1j * frequency) @ q)).real) / frequency, q
