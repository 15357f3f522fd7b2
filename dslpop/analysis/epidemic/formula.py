"""The spectral radius of the next-generation matrix, in the parameters."""

import sympy
from flint import fmpq
from sympy import Expr, S

from dslpop.analysis.epidemic.elimination import Rows, reduced, space_of
from dslpop.analysis.symbolic.reproduction import largest_root
from dslpop.analysis.symbolic.space import Space
from dslpop.model.expressions import algebra
from dslpop.numerics.budget import Budget
from dslpop.numerics.floats import Floats
from dslpop.numerics.graphs import strong_components

_MOST_KINDS = 6  # of new cases that infect each other


def radius(births: list[list[Expr]], net: list[list[Expr]], values: Floats, budget: Budget) -> Expr | None:
    """`net` is F - V. None if it is the root of a polynomial of degree three or more."""
    space, size = space_of((entry for row in births + net for entry in row), budget), len(net)
    for i, symbol in enumerate(space.symbols[:-2]):
        if symbol in values.known:
            space.present[i] = fmpq(*float(values.known[symbol]).as_integer_ratio())
    kinds = [i for i in range(size) if any(entry != 0 for entry in births[i])]
    # Transposed, so that the elimination gives the rows of F/V.
    rows = [
        [space(births[i][j]) - space(net[i][j]) for i in range(size)] + [space(births[i][j]) for i in kinds]
        for j in range(size)
    ]
    solved, left = reduced(space, rows, size)
    if left:
        return None
    matrix = [solved[j][size:] for j in kinds]
    roots = []
    for block in strong_components([[j for j, entry in enumerate(row) if not entry.top.is_zero()] for row in matrix]):
        if len(block) > _MOST_KINDS or (root := _root(space, [[matrix[i][j] for j in block] for i in block])) is None:
            return None
        roots.append(root)
    roots = list(dict.fromkeys(root for root in roots if root != 0)) or [S.Zero]
    return roots[0] if len(roots) == 1 else algebra.function("max", *roots)


def _root(space: Space, matrix: Rows) -> Expr | None:
    size = range(len(matrix))
    coefficients = space.pencil([[space.constant(int(i == j)) for j in size] for i in size], matrix)
    if all(coefficient.top.is_zero() for coefficient in coefficients[1:]):
        return sympy.Add(*(space.tidy(matrix[i][i]) for i in size))
    if len(matrix) == 2 and not coefficients[0].top.is_zero():
        # As a sum of squares, which rounding cannot make negative.
        (a, b), (c, d) = matrix
        square = (space.tidy(a) - space.tidy(d)) ** 2 / 4 + space.tidy(b * c)
        return space.tidy((a + d) * space.constant(fmpq(1, 2))) + sympy.Pow(square, S.Half, evaluate=False)
    return largest_root(space, coefficients, space.tidy)
