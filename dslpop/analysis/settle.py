"""Rough runs of the model from many starts, which end near the stable equilibria.

Newton's method is drawn to any equilibrium alike, and so misses the few stable ones among thousands. These are
linearly implicit Euler steps in the logarithms of the populations, where a rare invader is never mistaken for absent.
"""

import numpy as np

from dslpop.analysis.budget import Budget
from dslpop.analysis.problem import Problem
from dslpop.model.model import Array

_STEPS = 160
_RARE, _RAREST = 1e-6, 1e-10  # of the most that a species has been


def settled(problem: Problem, y: Array, budget: Budget) -> Array:
    """Where the runs from the rows of `y` end, with the species that are dying out set to zero."""
    species, identity = problem.is_species, np.eye(problem.size)
    peak, pace = np.abs(y), None
    with np.errstate(all="ignore"):
        for _ in range(_STEPS):
            if budget.spent:
                break
            scale = np.where(species, y, peak)
            growth = np.nan_to_num(problem.rhs(y.T).T / scale, posinf=0, neginf=0)
            slopes = np.moveaxis(problem.jacobian(y.T), 2, 0) * scale[:, None, :] / scale[:, :, None]
            slopes = np.nan_to_num(slopes, posinf=0, neginf=0) - identity * (growth * species)[:, None, :]
            if pace is None:  # the reciprocal of the time step
                pace = np.abs(growth).max(axis=1) + np.abs(slopes).max(axis=(1, 2)) + 1e-300
            try:
                step = np.linalg.solve(identity * pace[:, None, None] - slopes, growth[:, :, None])[:, :, 0]
            except np.linalg.LinAlgError:
                break
            rare = species & (y < _RARE * peak)
            length = np.abs(np.where(rare, 0, step)).max(axis=1)
            step = np.clip(np.nan_to_num(step / np.maximum(length, 1)[:, None]), -2, 2)
            pace = pace * np.clip(np.nan_to_num(length / 0.7, nan=2), 0.6, 2)
            y = np.where(species, np.maximum(y * np.exp(step), _RAREST * peak), y + step * scale)
            peak = np.maximum(peak, np.abs(y))
    return np.where(species & (y < _RARE * peak), 0, y)
