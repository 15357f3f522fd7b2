"""Ball arithmetic: numbers with a proved error bound, so that a sign is either known or known to be unknown."""

import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import flint
from flint import arb, fmpq
from sympy import Basic, S

from dslpop.numerics.evaluator import COMPARISONS, DIGITS, Evaluator

Ball = Any  # flint.arb
BITS = 256
# What is still not told from zero at this precision (600 digits) is taken to be zero.
MOST_BITS = 2048
_PRECISION_LOCK = threading.RLock()  # flint's precision is one setting for all threads


@contextmanager
def precision(bits: int) -> Iterator[None]:
    with _PRECISION_LOCK:
        before, flint.ctx.prec = flint.ctx.prec, bits
        try:
            yield
        finally:
            flint.ctx.prec = before


def sign(ball: Ball) -> int:
    """0 where the ball holds zero."""
    return 1 if ball > 0 else -1 if ball < 0 else 0


def middle(ball: Ball) -> fmpq:
    mantissa, exponent = ball.mid().man_exp()
    return fmpq(mantissa) * fmpq(2) ** int(exponent)


def to_float(ball: Ball) -> float:
    return float(ball) if sign(ball) or not ball.is_finite() else 0.0


class Balls(Evaluator[Any]):
    """What is undefined comes out as nan. Two sides of a comparison that cannot be told apart count as equal.

    `on_switch` tells whether the point lies on a switch of `if`, `abs`, `min`, `max`, `floor` or `ceil`.
    """

    on_switch = False

    def number(self, node: Any) -> Ball:
        if node.is_Rational:
            return arb(fmpq(node.p, node.q))
        if node.is_Float:
            return arb(str(node)) * arb(1, 10.0 ** (5 - DIGITS))
        return arb.pi() if node is S.Pi else arb.const_e() if node is S.Exp1 else arb.nan()

    def power(self, base: Ball, exponent: Any) -> Ball:
        if exponent.is_Integer:
            return whole_power(base, int(exponent))
        power = self(exponent)
        if base.is_finite() and not sign(base) and power > 0:  # at the edge of its domain, as far as can be told
            return arb(0) if base.is_zero() else arb(0, (abs(base).upper() ** power).upper())
        return base**power

    def function(self, name: str, arguments: list[Ball]) -> Ball:
        first = arguments[0]
        if name in ("min", "max"):
            return arguments[self.extreme(name, arguments)]
        if name == "abs":
            self.on_switch |= not sign(first)
            return abs(first)
        if name in ("floor", "ceil") and (whole := first.unique_fmpz()) is not None:
            self.on_switch = True
            return arb(whole)
        return getattr(first, name)()

    def extreme(self, name: str, arguments: list[Ball]) -> int:
        if undefined := [i for i, argument in enumerate(arguments) if not argument.is_finite()]:
            return undefined[0]
        best = (min if name == "min" else max)(range(len(arguments)), key=lambda i: arguments[i].mid())
        self.on_switch |= sum(arguments[best].overlaps(other) for other in arguments) > 1
        return best

    def compare(self, relation: str, left: Ball, right: Ball) -> bool:
        side = sign(left - right)
        self.on_switch |= not side
        return COMPARISONS[relation](side, 0)

    def logic(self, word: str, parts: list[bool]) -> bool:
        return all(parts) if word == "and" else any(parts) if word == "or" else not parts[0]

    def choose(self, condition: bool, then: Any, otherwise: Any) -> Ball:
        return self(then if condition else otherwise)


def whole_power(base: Ball, exponent: int) -> Ball:
    # Flint's own power gives nan for a ball around zero.
    if 0 < exponent <= 64 and not sign(base):
        return base * whole_power(base, exponent - 1) if exponent > 1 else base
    return base**exponent


def constant(node: Basic) -> Ball:
    return Balls()(node)


def at(symbols: Sequence[Basic], point: Sequence[Ball]) -> Balls:
    return Balls(dict(zip(symbols, point, strict=True)))
