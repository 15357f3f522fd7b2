"""The equilibrium of linear migration among many patches, by the elimination of Grassmann, Taksar and Heyman.

Patches are taken out one by one, and whoever would enter one is sent straight on. Sparse networks stay sparse.
"""

from collections.abc import Mapping

from dslpop.analysis.symbolic.space import Space
from dslpop.numerics.graphs import strong_components
from dslpop.numerics.polynomials import rings as P
from dslpop.numerics.polynomials.rings import Poly, Ratio

Moves = Mapping[tuple[int, int], Ratio]  # the per-capita rate from one patch to another


def connects(space: Space, size: int, moves: Moves) -> bool:
    """Whether every patch can be reached from every other. By Perron and Frobenius, one equilibrium then attracts."""
    sure = [pair for pair, rate in moves.items() if space.evident_sign(rate.top)]
    parts = strong_components([[j for i, j in sure if i == k] for k in range(size)])
    return len(parts) == 1 and all(space.weak_sign(rate) > 0 for rate in moves.values())


def weights(space: Space, size: int, moves: Moves) -> list[Poly]:
    """Polynomials in proportion to which the patches are filled. Raises OutOfBudget."""
    rates, leaving, zero = dict(moves), {}, space.constant(0)

    def plus(total: Ratio, a: Ratio, b: Ratio) -> Ratio:
        for part in (a, b):
            P.afford_product([total.top + total.bottom, part.top + part.bottom], space.budget)
        P.afford_product([a.top + a.bottom, b.top + b.bottom], space.budget)
        return total + a * b

    for k in range(size - 1, 0, -1):
        targets = [j for j in range(k) if (k, j) in rates]
        leaving[k] = sum((rates[k, j] for j in targets), zero)
        for i, j in [(i, j) for i in range(k) if (i, k) in rates for j in targets if i != j]:
            rates[i, j] = plus(rates.get((i, j), zero), rates[i, k], rates[k, j] / leaving[k])
    found, common = [space.constant(1)], space.context.constant(1)
    for k in range(1, size):
        found.append(zero)
        for i in (i for i in range(k) if (i, k) in rates):
            found[k] = plus(found[k], found[i], rates[i, k] / leaving[k])
        common *= found[k].bottom / common.gcd(found[k].bottom)
    return [weight.top * (common / weight.bottom) for weight in found]
