"""Who can invade a boundary equilibrium, and with which reproduction number."""

from collections.abc import Iterator

import numpy as np

from dslpop.analysis import balls, new_cases
from dslpop.analysis.graphs import strong_components
from dslpop.analysis.linearize import Linearization
from dslpop.analysis.problem import Problem
from dslpop.analysis.results import Invader
from dslpop.analysis.spectrum import eigenvalues
from dslpop.analysis.stability import Local

_MOST_FLOWS = 200  # for a reproduction number


def invaders(problem: Problem, local: Local, with_numbers: bool = True) -> Iterator[Invader]:
    """One for each irreducible block of the absent states, unless the residents themselves produce it."""
    absent = [i for i in problem.nonnegative if local.state[i] == 0]
    place = {i: k for k, i in enumerate(absent)}
    rows = [{j: entry for j, entry in local.full_rows[i].items() if not entry.is_zero()} for i in absent]
    for block in strong_components([[place[j] for j in row if j in place] for row in rows]):
        group = [absent[k] for k in block]
        names = tuple(problem.model.states[i] for i in group if problem.is_species[i])
        if not names or any(j not in place and balls.sign(entry) for k in block for j, entry in rows[k].items()):
            continue
        matrix = [{m: rows[k][j] for m, j in enumerate(group) if j in rows[k]} for k in block]
        with balls.precision(local.bits):
            if spectrum := eigenvalues(matrix):
                number = _reproduction(problem, local, group) if with_numbers else None
                yield Invader(names, spectrum[0].value.real, spectrum[0].sign > 0 if spectrum[0].sign else None, number)


def _reproduction(problem: Problem, local: Local, group: list[int]) -> float | None:
    """The spectral radius of F/V, where the block of the Jacobian is F - V (van den Driessche and Watmough)."""
    if not 0 < len(problem.model.flows) <= _MOST_FLOWS:
        return None
    slopes = Linearization(problem.symbols, local.point)
    jacobian = np.array([[float(local.full_rows[i].get(j, 0)) for j in group] for i in group])
    for cases in new_cases.choices(problem.model, group, problem.valued):
        births = np.array([[float(slopes.row(problem.valued(cases[i])).get(j, 0)) for j in group] for i in group])
        losses = births - jacobian
        if not (np.isfinite(losses).all() and births.min() >= 0 and births.any()):
            continue
        noise = 1e-12 * max(births.max(), np.abs(losses).max())
        if (losses - np.diag(np.diag(losses))).max() <= noise < np.linalg.eigvals(losses).real.min():
            return float(np.abs(np.linalg.eigvals(np.linalg.solve(losses, births))).max())
    return None
