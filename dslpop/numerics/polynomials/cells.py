"""One rational point in each open region where some polynomials keep their signs.

These are the open cells of a cylindrical algebraic decomposition. A set of strict inequalities that holds at none of
the points holds nowhere.
"""

from collections.abc import Iterator, Sequence
from itertools import combinations, pairwise

from flint import fmpq, fmpq_poly

from dslpop.numerics import balls
from dslpop.numerics.budget import Budget, OutOfBudget
from dslpop.numerics.polynomials import rings as P
from dslpop.numerics.polynomials.groebner import univariate
from dslpop.numerics.polynomials.rings import Poly
from dslpop.numerics.polynomials.roots import real_roots

_MOST_POLYNOMIALS = 60
_MOST_RESULTANT = 60_000  # the product of two polynomials' terms and degrees


def project(polys: Sequence[Poly], variable: int, budget: Budget) -> list[Poly]:
    """Polynomials without the variable, between whose zeros the roots in it neither meet nor appear."""
    polys = P.distinct(factor for poly in polys for factor in P.factors(poly, budget))
    budget.afford(len(polys), _MOST_POLYNOMIALS)
    having = [poly for poly in polys if poly.degrees()[variable] > 0]
    found = [poly for poly in polys if poly not in having] + [P.coefficients(poly, variable)[-1] for poly in having]
    pairs = [(poly, poly.derivative(variable)) for poly in having if poly.degrees()[variable] > 1]
    for a, b in [*pairs, *combinations(having, 2)]:
        found.append(resultant(a, b, variable, budget))
    return found


def resultant(a: Poly, b: Poly, variable: int, budget: Budget) -> Poly:
    degrees = a.degrees()[variable] * b.degrees()[variable]
    budget.afford(len(a) * len(b) * int(degrees) ** max(1, len(P.variables(a, b)) - 2), _MOST_RESULTANT)
    return a.resultant(b, variable)


def samples(polys: Sequence[Poly], variables: Sequence[int], budget: Budget) -> Iterator[dict[int, fmpq]]:
    if not variables:
        yield {}
        return
    *others, last = variables
    for below in samples(project(polys, last, budget) if others else [], others, budget):
        budget.check()
        product = fmpq_poly([1])
        for poly in polys:
            product *= univariate(poly.subs(below) if below else poly) or 1
        for value in between_roots(product, budget.effort):
            yield below | {last: value}


def between_roots(polynomial: fmpq_poly, effort: float) -> list[fmpq]:
    """A short decimal below, between and above the real roots; the largest first."""
    with balls.precision(balls.BITS):
        ends = [(balls.middle(root.lower()), balls.middle(root.upper())) for root in real_roots(polynomial, effort)]
    if not ends:
        return [fmpq(1)]
    low, high = ends[0][0], ends[-1][1]
    gaps = [(low - 2 * abs(low) - 2, low), *((a[1], b[0]) for a, b in pairwise(ends)), (high, high + 2 * abs(high) + 2)]
    if any(a >= b for a, b in gaps):
        raise OutOfBudget
    return [_short(a, b) for a, b in reversed(gaps)]


def _short(low: fmpq, high: fmpq) -> fmpq:
    width = high - low
    unit = fmpq(10) ** ((width.p.bit_length() - width.q.bit_length() - 2) * 30103 // 100000 - 1) * 10
    while unit > width / 2:
        unit /= 10
    return ((low + high) / 2 / unit).round() * unit
