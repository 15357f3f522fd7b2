"""A condition along one parameter, with the others at their present values: the intervals in which it holds."""

import math
from collections.abc import Sequence

from flint import arb, fmpq, fmpq_poly

from dslpop.analysis.symbolic.conditions import Conditions
from dslpop.numerics import balls
from dslpop.numerics.polynomials import rings as P
from dslpop.numerics.polynomials.cells import between_roots
from dslpop.numerics.polynomials.groebner import univariate
from dslpop.numerics.polynomials.roots import real_roots


def intervals(conditions: Conditions, variable: int) -> list[tuple[float, float]] | None:
    """Within the parameter's assumed sign. None if the condition does not depend on it, or lacks a value."""
    space, surd = conditions.space, conditions.solution.surd
    polys = [factor for _, factors in conditions.demands for factor in factors]
    radicand = surd.radicand if surd else space.context.constant(1)
    used = set(P.variables(radicand, *polys)) - {space.root}
    inexact = any(not space.symbols[i].is_Symbol for i in used)
    if not polys or variable not in used or inexact or not space.present.keys() >= used - {variable}:
        return None
    fixed = {i: space.present[i] for i in used - {variable}}

    def along(poly: P.Poly) -> fmpq_poly:
        return univariate(poly.subs(fixed) if fixed else poly)

    square = along(radicand)
    parts = [
        [[*map(along, P.coefficients(f, space.root)), fmpq_poly()][:2] for f in fs] for _, fs in conditions.demands
    ]
    edges = fmpq_poly([0, 1]) * (square or 1)
    for a, b in (pair for pairs in parts for pair in pairs):
        edges *= (a * a - b * b * square if b else a) or 1
    space.budget.afford(edges.degree(), P.MOST_DEGREE)

    def holds(x: fmpq) -> bool:
        root = arb(square(x)).sqrt()
        signs: Sequence[int] = [math.prod(balls.sign(root * b(x) + a(x)) for a, b in pairs) for pairs in parts]
        sound = root.is_finite() and x * space.assumed[variable].sign >= 0
        return sound and all(found * sign > 0 for found, (sign, _) in zip(signs, conditions.demands, strict=True))

    found: list[tuple[float, float]] = []
    with balls.precision(balls.BITS):
        ends = [-math.inf, *map(balls.to_float, real_roots(edges, space.budget.effort)), math.inf]
        for low, x, high in zip(ends, between_roots(edges, space.budget.effort)[::-1], ends[1:], strict=False):
            if holds(x):
                found.append((found.pop()[0] if found and found[-1][1] == low else low, high))
    return found
