"""One trajectory, by SciPy on the lambdified functions."""

import numpy as np
from numpy.typing import ArrayLike

from dslpop.engine.results import Run, SimulationError
from dslpop.model.model import Model


def simulate(model: Model, times: ArrayLike, *, rtol: float = 1e-8, atol: float | None = None) -> Run:
    from scipy.integrate import solve_ivp

    t = np.asarray(times, float)
    start = model.initial_at(t[0])
    done = solve_ivp(model.rhs, (t[0], t[-1]), start, "Radau", t, rtol=rtol, atol=atol or 1e-14, jac=model.jacobian)
    run = Run(model, done.t, done.y)
    if not done.success:
        raise SimulationError(f"the run stopped after t = {done.t[-1]:g}: {done.message}", done.t[-1], run)
    return run
