"""What the nonlinear terms say at a special point: pitchfork or transcritical, and a Hopf point's direction."""

from contextlib import suppress
from typing import Literal

import numpy as np
from flint import acb, arb

from dslpop.analysis.stability.normal_form import CentreManifold
from dslpop.bifurcation.equilibria import delayed_hopf
from dslpop.bifurcation.equilibria.faces import Face
from dslpop.numerics import balls
from dslpop.numerics.arrays import Array
from dslpop.numerics.series import NotAnalytic

_ZERO = 1e-8  # of a coefficient, in scaled states and beside the rates nearby
_SYMMETRIC = 1e-7  # the most that a pitchfork's quadratic term may be of its cubic one


def _manifold(face: Face, u: Array, frequency: float) -> tuple[CentreManifold, float]:
    """With the length of its eigenvector, in units of the states' own sizes."""
    system, y, q = face.family.system, face.state(u), u[-face.opened :]
    rows = [dict(enumerate(map(arb, row))) for row in face.jacobian(y, q).tolist()]
    point = [arb(value) for value in [*y.tolist(), *face.family.parameters(q).tolist()]]
    symbols = [*system.state_symbols, *system.parameter_symbols]
    manifold = CentreManifold(system.steady_rates, symbols, point, face.chart, rows, acb(0, frequency))
    return manifold, float((np.abs([complex(x) for x in manifold.right]) / face.sizes(u)[face.chart.kept]).max())


def branching(face: Face, u: Array, rate: float) -> Literal["transcritical", "pitchfork", "flat"]:
    """By the first term of the flow on the centre manifold. It is flat along a line of equilibria.

    `rate` is the size of the critical eigenvalue a little way along the branch.
    """
    with balls.precision(128), suppress(NotAnalytic, ZeroDivisionError):
        manifold, length = _manifold(face, u, 0.0)
        terms = (abs(float(value.mid())) / length ** (order - 1) for order, value in manifold.real_terms())
        for even, odd in zip(terms, terms, strict=False):  # of the orders 2 and 3, then 4 and 5, then 6 and 7
            if not max(even, odd) <= 100 * _ZERO * rate:
                return "pitchfork" if even < _SYMMETRIC * odd else "transcritical"
        return "flat"
    return "transcritical"


def lyapunov(face: Face, u: Array, frequency: float) -> tuple[float | None, bool]:
    """The first Lyapunov coefficient at a Hopf point, and whether it is told from zero."""
    with balls.precision(128), suppress(NotAnalytic, ZeroDivisionError, np.linalg.LinAlgError):
        if face.family.system.is_delayed:
            value, vector = delayed_hopf.coefficient(face, u, frequency)
            length = float((np.abs(vector) / face.sizes(u)[face.chart.kept]).max())
        else:
            manifold, length = _manifold(face, u, frequency)
            value = float(next(manifold.lyapunov_terms())[1].mid()) / frequency
        if np.isfinite(value):
            return value, abs(value) > _ZERO * length**2
    return None, False
