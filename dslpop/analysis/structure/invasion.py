"""Who can invade a boundary equilibrium, and with which reproduction number."""

from collections.abc import Iterator

from dslpop.analysis.problem import Problem
from dslpop.analysis.results import Invader
from dslpop.analysis.stability.local import Local
from dslpop.analysis.stability.spectrum import eigenvalues
from dslpop.analysis.structure.reproduction import reproduction_number
from dslpop.numerics import balls
from dslpop.numerics.graphs import strong_components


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
                number = reproduction_number(problem, local, group) if with_numbers else None
                yield Invader(names, spectrum[0].value.real, spectrum[0].sign > 0 if spectrum[0].sign else None, number)
