"""A step's polynomial, y + s (d0 + (1 - s) (d1 + s (d2 + ...))) for s from 0 to 1. `terms` are y, d0, d1 and so on."""

from collections.abc import Sequence

from dslpop.engine.native.codegen.ir import Real

# The largest second derivative of what each of d0, d1, ... is multiplied by.
_BENDS = (0, 2, 4, 2, 2, 1, 1)


def value_at(terms: Sequence[Real], share: Real) -> Real:
    total, rest = terms[-1], 1.0 - share
    for k in reversed(range(len(terms) - 1)):
        total = terms[k] + total * (rest if k % 2 else share)
    return total


def slope_at(terms: Sequence[Real], share: Real) -> Real:
    total, slope, rest = terms[-1], share.like(0.0), 1.0 - share
    for k in reversed(range(len(terms) - 1)):
        slope = slope * rest - total if k % 2 else slope * share + total
        total = terms[k] + total * (rest if k % 2 else share)
    return slope


def bend(dense: Sequence[Real]) -> Real:
    """Over a piece of the step, the polynomial leaves its chord by at most this times the piece's share squared."""
    return dense[0].code.combination([most / 8 for most in _BENDS], map(abs, dense))
