"""The real roots of a polynomial, by Descartes' rule with bisection and Abbott's quadratic refinement.

Flint isolates the complex roots too, which takes minutes for a tight cluster and cannot be stopped.
"""

from functools import lru_cache
from itertools import pairwise
from typing import Any

import flint
from flint import arb, arb_poly, fmpq, fmpq_poly, fmpz_poly

from dslpop.numerics import balls
from dslpop.numerics.balls import Ball
from dslpop.numerics.budget import Budget

_SECONDS = 1.5
_MOST_STORAGE = 30_000_000  # bits of a polynomial that is shifted in one call
# A polynomial with one root u in (0, 1), which stands for start + width*u. A width of zero is an exact root.
Interval = tuple[Any, fmpq, fmpq]


def real_roots(polynomial: fmpq_poly, effort: float) -> list[Ball]:
    """The distinct ones in increasing order, at the current precision. Raises OutOfBudget."""
    return _roots(tuple(polynomial.numer().coeffs()), flint.ctx.prec, effort)


@lru_cache(maxsize=32)  # each root of a polynomial asks for all of them
def _roots(coefficients: tuple[Any, ...], bits: int, effort: float) -> list[Ball]:
    return [_refined(*interval, bits) for interval in _intervals(coefficients, effort)]


@lru_cache(maxsize=256)
def _intervals(coefficients: tuple[Any, ...], effort: float) -> list[Interval]:
    poly, budget = fmpz_poly(list(coefficients)), Budget(_SECONDS, effort)
    if poly.degree() < 1:
        return []
    poly //= poly.gcd(poly.derivative())
    top = poly.leading_coefficient().bit_length()
    # Fujiwara's bound on the size of the roots.
    reach = 2 ** max(1, *((c.bit_length() - top) // k + 3 for k, c in enumerate(poly.coeffs()[-2::-1], 1)))
    found: list[Interval] = []
    waiting = [(poly(fmpz_poly([-reach, 2 * reach])), fmpq(-reach), fmpq(2 * reach))]
    shift = fmpz_poly([1, 1])
    while waiting:
        poly, start, width = waiting.pop()
        budget.afford(poly.degree() * poly.height_bits(), _MOST_STORAGE)
        if poly[0] == 0:
            found.append((poly, start, fmpq(0)))
            poly = fmpz_poly(poly.coeffs()[1:])
        signs = [c > 0 for c in fmpz_poly(poly.coeffs()[::-1])(shift).coeffs() if c]
        changes = sum(a != b for a, b in pairwise(signs))
        if changes == 1 and not start < 0 < start + width:
            found.append((poly, start, width))
        elif changes:
            left = fmpz_poly([c << (poly.degree() - k) for k, c in enumerate(poly.coeffs())])
            waiting += [(left(shift), start + width / 2, width / 2), (left, start, width / 2)]
    return found


def _refined(poly: Any, start: fmpq, width: fmpq, bits: int) -> Ball:
    if not width:
        return arb(start)
    poly = poly if poly[0] > 0 else -poly
    with balls.precision(2 * bits):
        rounded = arb_poly(poly)

    def value(u: fmpq) -> fmpq:
        """With the right sign. Exact arithmetic is much slower, and seldom needed."""
        with balls.precision(2 * bits):
            ball = rounded(arb(u))
            return balls.middle(ball) if balls.sign(ball) else poly(u)

    low, high, gain = fmpq(0), fmpq(1), 1
    while True:
        left, right = start + width * low, start + width * high
        if (right - left) * 2**bits <= min(abs(left), abs(right)):
            return arb(left).union(arb(right))
        # The secant picks one of 2^gain cells. Each success doubles the digits that the next step tries for.
        above, below, cells = value(low), value(high), 2**gain
        cell = (high - low) / cells
        guess = low + cell * min(int((above * cells / (above - below)).floor()), cells - 1)
        if value(guess) <= 0:
            high, gain = guess, max(gain // 2, 1)
        elif value(guess + cell) > 0:
            low, gain = guess + cell, max(gain // 2, 1)
        else:
            low, high, gain = guess, guess + cell, min(2 * gain, bits // 4 + 1)
