"""What an ensemble reads differently from the other commands: draws, and `mass_action` between two of a kind."""

from collections import defaultdict
from collections.abc import Container, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from sympy import Expr, Integer, S

from dslpop.language import syntax as s
from dslpop.language.diagnostics import Code, fault
from dslpop.language.source import Span
from dslpop.model.expressions import algebra, history

DRAWS: dict[str, tuple[Any, tuple[str, ...]]] = {
    "poisson": (history.poisson, ("m",)),
    "binomial": (history.binomial, ("n", "p")),
    "normal": (history.normal, ("m", "sd")),
    "lognormal": (history.lognormal, ("m", "sd")),
}
_MOST_OF_A_KIND = 100
_WHERE = (
    "draw in a step or in what an event assigns, as in `at 0: r = normal(1, 0.1)` or `every 1: r = normal(1, 0.1)`; "
    "a rate that varies all the time is `noise N: s*N`"
)


class Draws:
    """Keeps them to the places that are computed once at a time. Unless `by_chance`, each is its mean."""

    def __init__(self, by_chance: bool) -> None:
        self.count = 0
        self._by_chance, self._is_allowed = by_chance, False
        self._met = 0  # draws, and lets that hold one
        self._lets: set[str] = set()

    @contextmanager
    def allowed(self, is_allowed: bool = True) -> Iterator[None]:
        before, self._is_allowed = self._is_allowed, is_allowed
        try:
            yield
        finally:
            self._is_allowed = before

    @contextmanager
    def in_let(self, name: str) -> Iterator[None]:
        met = self._met
        with self.allowed():
            yield
        if self._met > met:
            self._lets.add(name)

    def read_let(self, name: str, span: Span) -> None:
        if name in self._lets:
            self._meet(f"`{name}` holds a draw, which cannot stand here", span)

    def _meet(self, message: str, span: Span) -> None:
        if not self._is_allowed:
            raise fault(Code.WRONG_KIND, message, span, _WHERE)
        self._met += 1

    def make(self, call: s.Call, arguments: Sequence[Expr]) -> Expr:
        self._meet(f"`{call.function}` is a draw, which cannot stand here", call.span)
        kind, names = DRAWS[call.function]
        for name, value in zip(names, arguments, strict=True):
            if not algebra.is_constant(value) or (call.function, name) == ("normal", "m"):
                continue
            if algebra.sign(value) < 0 or (name == "p" and algebra.sign(value - 1) > 0):
                must = "lie between 0 and 1" if name == "p" else "not be negative"
                raise fault(Code.BAD_CALL, f"the `{name}` of `{call.function}` must {must}", call.span)
        if kind is history.lognormal and arguments[0] == 0:
            hint = "`m` is the mean of the draw itself; for a logarithm with the mean 0, write exp(normal(0, sd))"
            raise fault(Code.BAD_CALL, "the `m` of `lognormal` must be positive", call.span, hint)
        self.count += 1
        if self._by_chance:
            return kind(Integer(self.count), algebra.TIME, *arguments)
        return algebra.multiply(*arguments) if kind is history.binomial else arguments[0]


def without_replacement(pairs: Sequence[tuple[Expr, Expr]], states: Container[Expr], span: Span) -> Iterator[Expr]:
    """The factors of a product of powers, with A*(A - 1) for A^2 where A is one of `states`."""
    counts: dict[Expr, Expr] = defaultdict(lambda: S.Zero)
    for x, count in pairs:
        counts[x] += count
    for x, count in counts.items():
        if x not in states or count == 1 or (count.is_Number and not count.is_Integer):
            yield algebra.power(x, count)
        elif count.is_Integer and 0 <= count <= _MOST_OF_A_KIND:
            # None is negative, even between whole numbers, where a diffusion goes.
            yield from (algebra.function("max", x - k, S.Zero) if k else x for k in range(count))
        else:
            message = f"to count without replacement, the coefficient of `{x}` must be a number up to {_MOST_OF_A_KIND}"
            raise fault(Code.BAD_CALL, message, span, "write the number, or write the rate out")
