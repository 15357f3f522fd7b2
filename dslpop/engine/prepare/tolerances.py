"""The absolute tolerances of a run that is given none."""

import numpy as np

from dslpop.model.system import System
from dslpop.numerics.arrays import Array

# The default absolute tolerance is rtol times the state's initial size times this: a species is followed far down,
# while a variable that swings through zero must not be held to a relative error there.
_DEPTH = {"species": 1e-12, "memory": 1e-6, "var": 1e-4}
_WIDEST = 1e3  # ratio of two sizes: a state that starts large may well fall to the size of the others


def depths(system: System) -> Array:
    return np.array([_DEPTH[state.kind] for state in system.states])


def initial_sizes(starts: Array) -> Array:
    """By member and state. One that starts at zero is taken to be as large as the smallest other, and at most 1."""
    size = np.abs(starts)
    least = np.where(size > 0, size, 1).min(axis=1, keepdims=True, initial=1)
    return np.minimum(np.maximum(size, least), _WIDEST * least)
