"""How long a step may be, so that it is unlikely to cross a threshold, and overshoots little if it does."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

import sympy
from sympy import Expr, S

from dslpop.engine.stochastic.plan import Plan
from dslpop.model.expressions.algebra import choose, compare
from dslpop.model.expressions.calculus import Derivatives

_SIGMAS = 4
_ANY = sympy.Float(1e300)


def longest_steps(plan: Plan, gaps: Iterable[Expr], sources: Sequence[tuple[Expr, Mapping[int, Expr]]]) -> list[Expr]:
    """Each of `gaps` is zero at a threshold. A source of chance has a variance, and by state a factor."""
    derivatives, place = Derivatives(plan.states), {x: i for i, x in enumerate(plan.states)}
    moving = defaultdict(list)
    for k, (_, factors) in enumerate(sources):
        for i in factors:
            moving[i].append(k)
    found = []
    for gap in dict.fromkeys(gaps):
        slopes = {place[x]: slope for x, slope in derivatives(gap).items()}
        if (speed := sympy.Add(*(slope * plan.drift[i] for i, slope in slopes.items()))) != 0:
            found.append(choose(compare("<", gap * speed, S.Zero), -gap / (2 * speed), _ANY))
        own = [sources[k] for k in sorted({k for i in slopes for k in moving[i]})]
        variance = sympy.Add(*(v * sympy.Add(*(slopes.get(i, 0) * x for i, x in by.items())) ** 2 for v, by in own))
        if variance != 0:
            found.append(choose(compare("!=", gap, S.Zero), gap**2 / (_SIGMAS**2 * variance), _ANY))
    return found
