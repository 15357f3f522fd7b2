"""The equilibria of a system with parameters: rational, with one square root, or left as equations."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import sympy
from sympy import Expr

from dslpop.analysis.symbolic.space import Space
from dslpop.numerics.budget import OutOfBudget
from dslpop.numerics.polynomials import rings as P
from dslpop.numerics.polynomials.rings import Poly, Ratio
from dslpop.numerics.polynomials.splitting import Splitter

_MOST_SOLUTIONS = 40
_ROOTS: dict[int, Literal["smaller", "larger"] | None] = {-1: "smaller", 0: None, 1: "larger"}


@dataclass(frozen=True)
class Surd:
    """`variable` = `value`, in which the space's root stands for the square root of `radicand`."""

    variable: int
    value: Ratio
    radicand: Poly
    is_real: bool  # whatever the parameters
    which: Literal["smaller", "larger", "first", "second"]


@dataclass(frozen=True)
class Solution:
    """`values` are in terms of parameters and the `unsolved` states, which the `equations` tie or else leave free."""

    space: Space
    values: dict[int, Ratio]
    unsolved: tuple[int, ...]
    equations: tuple[Poly, ...]
    surd: Surd | None = None

    @property
    def is_explicit(self) -> bool:
        return not self.equations or self.surd is not None

    @property
    def free(self) -> int:
        return max(0, len(self.unsolved) - len(self.equations))

    def is_zero(self, state: int) -> bool:
        return state in self.values and bool(self.values[state].top.is_zero())

    def divisors(self) -> list[Poly]:
        """The irreducible factors that its values divide by, of those in the parameters alone."""
        found: list[Poly] = []
        for value in (*self.values.values(), *([self.surd.value] if self.surd else [])):
            P.afford_product([value.bottom], self.space.budget)
            for factor, _ in value.bottom.factor()[1]:
                if factor not in found and set(P.variables(factor)).isdisjoint(self.unsolved):
                    found.append(factor)
        return found

    def may_vanish(self, state: int) -> bool:
        """Whether the state is zero at an end of what is assumed, as where a rate or a fraction is zero."""
        if state not in self.values:
            return False
        factors = P.factors(self.values[state].top, self.space.budget)
        return any(self.space.sign(factor, strict=False) and not self.space.sign(factor) for factor in factors)

    def put(self, ratio: Ratio, zeros_only: bool = False) -> Ratio:
        for state in self.values.keys() & P.variables(ratio.top, ratio.bottom):
            if self.is_zero(state) or not zeros_only:
                ratio = P.substitute(ratio, state, self.values[state], self.space.budget)
        return ratio

    def with_root(self, ratio: Ratio) -> tuple[Poly, Poly, Poly]:
        """(a, b, c) for (a + b*root)/c, of a ratio that `put` has been applied to."""
        assert self.surd
        ratio = P.substitute(ratio, self.surd.variable, self.surd.value, self.space.budget)
        (a, b), (c, d) = self._parts(ratio.top), self._parts(ratio.bottom)
        if not d.is_zero():
            P.afford_product([a + b, c + d, self.surd.radicand], self.space.budget)
            a, b, c = a * c - b * d * self.surd.radicand, b * c - a * d, c * c - d * d * self.surd.radicand
        common = a.gcd(b).gcd(c)
        return a / common, b / common, c / common

    def _parts(self, poly: Poly) -> list[Poly]:
        assert self.surd
        terms, parts = P.coefficients(poly, self.space.root), []
        for own in (terms[::2], terms[1::2]):
            parts.append(self.space.context.constant(0))
            for term in reversed(own):
                P.afford_product([parts[-1], self.surd.radicand], self.space.budget)
                parts[-1] = parts[-1] * self.surd.radicand + term
        return parts

    @property
    def root(self) -> Expr:
        assert self.surd
        return sympy.Pow(self.space.tidy(Ratio.of(self.surd.radicand)), sympy.S.Half, evaluate=False)

    def expression(self, ratio: Ratio) -> Expr:
        """In terms of the parameters, as far as the solution is explicit."""
        ratio = self.put(ratio)
        if not self.surd or self.surd.variable not in P.variables(ratio.top, ratio.bottom):
            return self.space.tidy(ratio)
        a, b, c = self.with_root(ratio)
        return self.space.tidy(Ratio.of(a + b * self.space.gens[self.space.root], c)).xreplace(
            {self.space.symbols[self.space.root]: self.root}
        )


def solve(
    space: Space, equations: Sequence[Poly], nonzero: Sequence[Poly], unknowns: Collection[int]
) -> list[Solution]:
    """For parameters in general position. Raises OutOfBudget unless the list is whole."""
    nonnegative = [i for i, assumption in enumerate(space.assumed) if assumption.sign == 1]
    splitter = Splitter(unknowns, nonnegative, space.budget)
    found: list[Solution] = []
    for branch in splitter.split(equations, nonzero):
        values = branch.values(space.budget)
        solution = Solution(space, values, tuple(i for i in unknowns if i not in values), tuple(branch.remaining))
        if len(solution.unsolved) > 1 or len(solution.equations) <= 1:  # two irreducibles in one unknown share no root
            found += _with_surds(solution)
        space.budget.afford(len(found), _MOST_SOLUTIONS)
    if splitter.gave_up:
        raise OutOfBudget
    return found


def _with_surds(solution: Solution) -> Iterator[Solution]:
    space = solution.space
    if (
        not (len(solution.equations) == len(solution.unsolved) == 1)
        or solution.equations[0].degrees()[solution.unsolved[0]] != 2
    ):
        yield solution
        return
    (variable,) = solution.unsolved
    c, b, a = P.coefficients(solution.equations[0], variable)
    P.afford_product([b, b], space.budget)
    content, factors = (b * b - 4 * a * c).factor()
    # What is evidently the square of something positive leaves the root.
    square, rest = sympy.Integer(int(content.p * content.q)), space.context.constant(1)
    whole = int(sympy.sqrt(abs(square)).as_coeff_Mul()[0]) if abs(square) < 10**12 else 1
    outside, rest = rest * whole / content.q, rest * (int(square) // whole**2)
    for factor, times in factors:
        leaves = times // 2 if space.evident_sign(factor) > 0 else 0
        outside, rest = outside * factor**leaves, rest * factor ** (times - 2 * leaves)
    is_real = space.sign(a) * space.sign(c, strict=False) < 0
    for side in (-1, 1):
        value = Ratio.of(side * outside * space.gens[space.root] - b, 2 * a)
        which = _ROOTS[side * space.sign(a) * space.evident_sign(outside)] or ("first" if side < 0 else "second")
        yield replace(solution, surd=Surd(variable, value, rest, is_real, which))
