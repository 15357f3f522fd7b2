"""What the nonlinear terms say at a special point: pitchfork or transcritical, and a Hopf point's direction."""

import logging
from typing import Literal

import numpy as np
from flint import acb, arb

from dslpop.analysis.stability.characteristic import Linear
from dslpop.analysis.stability.normal_form import CentreManifold
from dslpop.bifurcation.equilibria import delayed_hopf
from dslpop.bifurcation.equilibria.faces import Face
from dslpop.numerics import balls
from dslpop.numerics.arrays import Array
from dslpop.numerics.series import NotAnalytic

_log = logging.getLogger(__name__)
_BITS = 128
_CRITICAL = 1e-3  # of its size nearby: an eigenvalue that is the one crossing zero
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


def branching(face: Face, u: Array, rate: float) -> Literal["transcritical", "pitchfork", "flat", "branch_point"]:
    """By the first term of the flow on the centre manifold. It is flat along a line of equilibria.

    `rate` is the size of the critical eigenvalue a little way along the branch.
    """
    try:
        with balls.precision(_BITS):
            manifold, length = _manifold(face, u, 0.0)
            terms = (abs(float(value.mid())) / length ** (order - 1) for order, value in manifold.real_terms())
            for even, odd in zip(terms, terms, strict=False):  # of the orders 2 and 3, then 4 and 5, then 6 and 7
                if not np.isfinite(even + odd):
                    raise NotAnalytic
                if max(even, odd) > 100 * _ZERO * rate:
                    return "pitchfork" if even < _SYMMETRIC * odd else "transcritical"
            return "flat"
    except (NotAnalytic, ZeroDivisionError) as error:
        _log.info("no normal form at a branch point: %r", error)
        return "transcritical" if _is_invasion(face, u, rate) else "branch_point"


def _is_invasion(face: Face, u: Array, rate: float) -> bool:
    """Whether the critical eigenvalue is that of absent species. A branch then meets this one from one side only."""
    system = face.family.system
    absent = [i for i in np.flatnonzero(face.absent).tolist() if system.states[i].kind == "species"]
    spectrum = Linear.at(system, face.state(u), face.family.parameters(u[-face.opened :])).spectrum_within(absent)
    return bool(spectrum and (np.abs(spectrum.values) < _CRITICAL * rate).any())


def lyapunov(face: Face, u: Array, frequency: float) -> tuple[float | None, bool]:
    """The first Lyapunov coefficient at a Hopf point, and whether it is told from zero."""
    try:
        with balls.precision(_BITS):
            if face.family.system.is_delayed:
                value, vector = delayed_hopf.coefficient(face, u, frequency)
                length = float((np.abs(vector) / face.sizes(u)[face.chart.kept]).max())
            else:
                manifold, length = _manifold(face, u, frequency)
                value = float(next(manifold.lyapunov_terms())[1].mid()) / frequency
    except (NotAnalytic, ZeroDivisionError, np.linalg.LinAlgError) as error:
        _log.info("no Lyapunov coefficient at a Hopf point: %r", error)
        return None, False
    return (value, abs(value) > _ZERO * length**2) if np.isfinite(value) else (None, False)
