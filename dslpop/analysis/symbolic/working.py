"""The steps between an equilibrium and its condition for stability, as they are written on the board."""

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import replace
from itertools import combinations
from typing import Any

import sympy
from sympy import Expr

from dslpop.analysis.results import EntryCondition
from dslpop.analysis.symbolic import hurwitz
from dslpop.analysis.symbolic.assumptions import ANY, Assumption
from dslpop.analysis.symbolic.conditions import Conditions
from dslpop.analysis.symbolic.hurwitz import Matrix
from dslpop.analysis.symbolic.solutions import Solution
from dslpop.analysis.symbolic.space import Space
from dslpop.model.expressions import algebra
from dslpop.numerics.polynomials import rings as P
from dslpop.numerics.polynomials.rings import Ratio

MOST_STATES = 4
_SHORT, _MOST_TERMS = 10, 24  # terms: of a coefficient that is multiplied out, and of what is worth simplifying
_LETTERS = "AJMQ"  # for the entries: the first that the model does not use so
Text = Callable[[Any], str]


def _terms(ratio: Ratio) -> int:
    return len(ratio.top) + len(ratio.bottom)


def _shortest(solution: Solution, ratio: Ratio) -> Ratio:
    """With the values of those states put in that make it no longer."""
    for state in sorted(solution.values.keys() & P.variables(ratio.top, ratio.bottom)):
        if _terms(solution.values[state]) <= _MOST_TERMS and _terms(ratio) <= _MOST_TERMS:
            other = P.substitute(ratio, state, solution.values[state], solution.space.budget)
            hides_sign = solution.space.evident_sign(ratio.top) and not solution.space.evident_sign(other.top)
            ratio = other if _terms(other) <= _terms(ratio) and not (hides_sign and len(other.top) > 3) else ratio
    return ratio


def at(
    solution: Solution, matrix: Matrix, preferred: Sequence[int], text: Text, logarithms: Collection[int] | None = None
) -> dict[str, Any]:
    """The fields of a `SymbolicEquilibrium` that hold its working. `logarithms` is as in `hurwitz.stability`."""
    space, size = solution.space, range(len(matrix))
    if logarithms is not None:  # the slopes of the step itself
        matrix = [
            [x + space.constant(int(i == j and i not in logarithms)) for j, x in enumerate(matrix[i])] for i in size
        ]
    shown = [[space.tidy(_shortest(solution, entry)) for entry in row] for row in matrix]
    for i in logarithms or ():
        shown[i][i] = sympy.exp(shown[i][i])
    coefficients = space.pencil([[space.constant(int(i == j)) for j in size] for i in size], matrix)
    characteristic = [
        space.tidy(_shortest(solution, value)) if _terms(value) <= _SHORT and not logarithms else _by_minors(shown, k)
        for k, value in enumerate(coefficients, 1)
    ]
    jacobian = tuple(tuple(map(text, row)) for row in shown)
    alone = sorted(block[0] for block in hurwitz.blocks(matrix) if len(block) == 1)
    fields: dict[str, Any] = {"jacobian": jacobian, "characteristic": ("1", *map(text, characteristic))}
    fields["eigenvalues"] = tuple(jacobian[i][i] for i in alone)
    if len(matrix) == 2 and not solution.free:
        trace, determinant = coefficients  # the first with its sign turned
        fields["trace"] = text(space.tidy(_shortest(solution, trace * space.constant(-1))))
        gap = _shortest(solution, determinant * space.constant(4) + trace * trace * space.constant(-1))
        if logarithms:
            fields["trace"] = text(shown[0][0] + shown[1][1])
        across = matrix[0][1] * matrix[1][0]
        # The trace squared less 4 times the determinant is a square plus 4 times this product.
        if across.top.is_zero() or Conditions(replace(solution, surd=None), ()).reduce(across) == (1, []):
            fields["spiral_if"] = "false"
        elif _terms(gap) <= 2 * _MOST_TERMS:
            spiral = Conditions(replace(solution, surd=None), preferred)
            spiral.require([spiral.reduce(gap)])
            fields["spiral_if"] = spiral.text(text)
        else:
            fields["spiral_if"] = text(algebra.compare("<", characteristic[0] ** 2, 4 * characteristic[1]))
    return fields


def _by_minors(matrix: list[list[Expr]], k: int) -> Expr:
    """The k-th coefficient of the characteristic polynomial, not multiplied out."""

    def determinant(rows: Sequence[int], columns: Sequence[int]) -> Expr:
        minors = (
            (-1) ** n * matrix[rows[0]][j] * determinant(rows[1:], [other for other in columns if other != j])
            for n, j in enumerate(columns)
        )
        return sympy.Add(*minors) if rows else sympy.S.One

    return sympy.Add(*((-1) ** k * determinant(own, own) for own in combinations(range(len(matrix)), k)))


def increases_if(space: Space, rate: Ratio, states: int, text: Text) -> str | None:
    """Solved for the last state where it can be, as its nullcline is."""
    if _terms(rate) > 2 * _MOST_TERMS:
        return None
    conditions = Conditions(Solution(space, {}, tuple(range(states)), ()), range(states)[::-1])
    conditions.require([conditions.reduce(rate)])
    return conditions.text(text)


def _paces(solution: Solution, matrix: Matrix, candidates: Sequence[int]) -> Iterator[tuple[int, list[int]]]:
    """Parameters that only set the pace of whole rows, as the rate of a memory does, with those rows."""
    for i in candidates:
        rows = [k for k, row in enumerate(matrix) if any(i in P.variables(x.top, x.bottom) for x in row)]
        rest = [entry / Ratio.of(solution.space.gens[i]) for k in rows for entry in matrix[k]]
        if rows and not any(i in P.variables(entry.top, entry.bottom) for entry in rest):
            yield i, rows


def in_entries(
    solution: Solution, matrix: Matrix, unmoved: Sequence[int], text: Text
) -> tuple[EntryCondition, list[Any]] | None:
    """With it come its inequalities with the entries in place of their names, not multiplied out.

    `unmoved` are the parameters that do not move the equilibrium. One that sets a pace stays in sight.
    """
    space, size = solution.space, range(len(matrix))
    taken = set(map(str, space.symbols))
    letter = next((x for x in _LETTERS if not any(f"{x}{i + 1}{j + 1}" in taken for i in size for j in size)), None)
    if not letter or len(matrix) < 2:
        return None
    index, rows = next(_paces(solution, matrix, unmoved), (-1, []))
    assumed = {space.symbols[index]: space.assumed[index]} if rows else {}
    known, entries, named = Conditions(replace(solution, surd=None), ()), dict[str, Expr](), list[list[Expr]]()
    for i, row in enumerate(matrix):
        named.append([])
        for j, entry in enumerate(row):
            value = _shortest(solution, entry / Ratio.of(space.gens[index]) if i in rows else entry)
            symbol = shown = space.tidy(value)
            if not shown.is_Number:
                sign, unknown = known.reduce(value)
                symbol = algebra.symbol(name := f"{letter}{i + 1}{j + 1}")
                assumed[symbol], entries[name] = ANY if unknown else Assumption(sign, True), shown
            named[-1].append(symbol * space.symbols[index] if i in rows else symbol)
    own = Space(assumed, [], space.budget)
    blank = Solution(own, {}, (), ())
    found = hurwitz.stability(blank, [list(map(own, row)) for row in named], Conditions(blank, [0] if rows else []))
    found.at_state[0].in_powers_of = 0 if rows else None
    signs = {name: assumed[algebra.symbol(name)].sign for name in entries}
    put = algebra.Substitution({algebra.symbol(name): value for name, value in entries.items()})
    inequalities = found.at_state[0].expression()
    coefficients = [_by_minors(named, k + 1) for k in size]
    condition = EntryCondition(
        tuple(tuple(map(text, row)) for row in named),
        ("1", *map(text, coefficients)),
        " and ".join(map(text, inequalities)),
        {name: text(value) for name, value in entries.items()},
        {name: "+" if sign > 0 else "-" for name, sign in signs.items() if sign},
    )
    short = [one for one in inequalities if sum(len(sympy.Add.make_args(side)) for side in one.args) <= _SHORT]
    return condition, list(map(put, short if short == inequalities else [*short, *_on_coefficients(coefficients)]))


def _on_coefficients(a: Sequence[Expr]) -> list[Any]:
    """Liénard and Chipart's test on up to four coefficients."""
    sides = [(coefficient, sympy.S.Zero) for coefficient in (a[0], *a[:0:-2])]
    if len(a) == 3:
        sides.append((a[0] * a[1], a[2]))
    if len(a) == 4:
        sides.append((a[2] * (a[0] * a[1] - a[2]), a[0] ** 2 * a[3]))
    return [algebra.compare(">", *pair) for pair in sides]
