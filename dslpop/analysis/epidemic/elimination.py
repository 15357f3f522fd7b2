"""Linear equations whose coefficients are quotients of polynomials."""

from collections.abc import Iterable

from sympy import Expr

from dslpop.analysis.symbolic.assumptions import ANY
from dslpop.analysis.symbolic.space import Space
from dslpop.numerics.budget import Budget
from dslpop.numerics.evaluator import symbols_in
from dslpop.numerics.polynomials.rings import Ratio

Rows = list[list[Ratio]]


def space_of(expressions: Iterable[Expr], budget: Budget) -> Space:
    expressions = list(expressions)
    return Space(dict.fromkeys(sorted(symbols_in(*expressions), key=str), ANY), expressions, budget)


def reduced(space: Space, rows: Rows, columns: int) -> tuple[Rows, Rows]:
    """Gauss-Jordan on the first columns: the rows with a pivot, in order, and those in which these are all zero."""
    done: Rows = []
    rows = list(rows)
    for j in range(columns):
        if usable := [k for k, row in enumerate(rows) if not row[j].top.is_zero()]:
            chosen = rows.pop(min(usable, key=lambda k: len(rows[k][j])))
            pivot = [entry / chosen[j] for entry in chosen]
            done, rows = ([_cleared(space, row, pivot, j) for row in part] for part in (done, rows))
            done.append(pivot)
    return done, rows


def _cleared(space: Space, row: list[Ratio], pivot: list[Ratio], j: int) -> list[Ratio]:
    if row[j].top.is_zero():
        return row
    pairs = zip(row, pivot, strict=True)
    return [a if b.top.is_zero() else space.add([a, -space.multiply([row[j], b])]) for a, b in pairs]
