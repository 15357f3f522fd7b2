"""Inequalities on the parameters: stripped of all that is known, and written as a textbook would."""

from collections.abc import Callable, Iterable, Sequence
from math import prod
from typing import Any

import sympy
from sympy import Expr

from dslpop.analysis.symbolic.solutions import Solution
from dslpop.model.expressions import algebra
from dslpop.numerics.polynomials import rings as P
from dslpop.numerics.polynomials.rings import Poly, Ratio

# A sign and irreducible factors, whose product is to be positive. A factor may hold the space's root.
Demand = tuple[int, list[Poly]]
_PLAIN, _LARGEST_REARRANGED = 8, 120  # terms


class Conditions:
    """A conjunction at one solution. Each inequality is simplified by those before it, which it presumes."""

    def __init__(self, solution: Solution, preferred: Sequence[int], given: "Conditions | None" = None) -> None:
        self.solution, self.space, self.preferred = solution, solution.space, preferred
        self.demands: list[Demand] = list(given.demands) if given else []
        self._inherited = len(self.demands)
        self._implied: list[Demand] = list(given._implied) if given else []  # true as well, but not worth writing
        self.impossible = False
        self.in_powers_of: int | None = None

    @property
    def own(self) -> list[Demand]:
        return self.demands[self._inherited :]

    @property
    def terms(self) -> int:
        return sum(len(factor) for _, factors in self.own for factor in factors)

    def _facts(self, demands: Iterable[Demand]) -> list[Poly]:
        return [sign * factors[0] for sign, factors in demands if len(factors) == 1]

    def reduce(self, ratio: Ratio, strict: bool = True) -> Demand:
        """The factors whose signs are not known. A sign of 0 means that the ratio is zero."""
        if ratio.top.is_zero():
            return 0, []
        sign, unknown = 1, []
        facts = self._facts([*self.demands, *self._implied])
        for poly in (ratio.top, ratio.bottom):
            if evident := self.space.evident_sign(poly, strict and poly is ratio.top):
                sign *= evident
                continue
            P.afford_product([poly], self.space.budget)
            content, factors = poly.factor()
            sign *= 1 if content > 0 else -1
            for factor in (factor for factor, times in factors if times % 2):
                if known := self.space.sign(factor, facts, strict and poly is ratio.top):
                    sign *= known
                else:
                    unknown.append(factor)
        for known, factors in self.demands:
            if all(factor in unknown for factor in factors):
                sign, unknown = sign * known, [factor for factor in unknown if factor not in factors]
        return sign, unknown

    def explicit(self, demand: Demand, strict: bool = True) -> Demand:
        """A demand on states and parameters, as one on the parameters alone."""
        sign, factors = demand
        whole = Ratio.of(self.space.context.constant(sign))
        for factor in factors:
            part = self.solution.put(Ratio.of(factor))
            P.afford_product([whole.top, part.top], self.space.budget)
            whole *= part
        sign, factors = self.reduce(whole, strict)
        if self.solution.surd:
            whole = Ratio.of(self.space.context.constant(sign))
            for factor in factors:
                whole *= self.without_root(factor, strict)
            sign, factors = self.reduce(whole, strict)
        return sign, factors

    def without_root(self, poly: Poly, strict: bool) -> Ratio:
        """Something of the same sign; free of the square root where the signs of its parts allow that."""
        surd, space = self.solution.surd, self.space
        assert surd
        a, b, c = self.solution.with_root(Ratio.of(poly))
        if a.is_zero() or b.is_zero():
            return Ratio.of(a + b, c)
        (first, open_first), (second, open_second) = self.reduce(Ratio.of(a), False), self.reduce(Ratio.of(b), strict)
        if not open_first and not open_second and first == second:
            return Ratio.of(b, c)
        if len(a) ** 2 + len(b) ** 2 * len(surd.radicand) < P.MOST_TERMS:
            norm = a * a - b * b * surd.radicand
            if not open_first and not open_second:
                return Ratio.of(norm * first, c)
            larger, open_norm = self.reduce(Ratio.of(norm), strict)
            if not open_norm:
                return Ratio.of(a if larger > 0 else b, c)
        return Ratio.of(a + b * space.gens[space.root], c)

    def require(self, demands: Iterable[Demand], strict: bool = True) -> None:
        waiting = list(demands)
        while waiting and not self.impossible:
            waiting = sorted((self._again(d, strict) for d in waiting), key=lambda d: (len(d[1]), sum(map(len, d[1]))))
            sign, factors = waiting.pop(0)
            if self._again((sign, factors), strict=False) in ((-1, []), (0, [])):
                self.impossible = True
            elif factors:
                self.demands.append((sign, factors))
                self._implied += self._squared(sign, factors)

    def _squared(self, sign: int, factors: list[Poly]) -> list[Demand]:
        """What is more than a square root is so when squared."""
        surd, space = self.solution.surd, self.space
        if not (surd and len(factors) == 1 and factors[0].degrees()[space.root] == 1 and len(factors[0]) <= 2 * _PLAIN):
            return []
        a, b = P.coefficients(factors[0] * sign, space.root)
        is_small = len(surd.radicand) <= _LARGEST_REARRANGED
        return [self.reduce(Ratio.of(a * a - b * b * surd.radicand))] if is_small and space.evident_sign(b) < 0 else []

    def drop_first_if_implied(self) -> None:
        first, *rest = self.demands
        facts = [fact for fact in self._facts(rest) if self.space.root not in P.variables(fact)]
        if len(first[1]) == 1 and self.space.sign(first[1][0], facts) == first[0]:
            self.demands = rest

    def _again(self, demand: Demand, strict: bool) -> Demand:
        return self.reduce(Ratio.of(prod(demand[1], start=self.space.context.constant(demand[0]))), strict)

    def expression(self) -> list[Any]:
        """The inequalities, in an order in which each is defined if those before it hold."""
        if self.impossible:
            return [sympy.S.false]
        facts = self._facts(self.demands[: self._inherited])
        found = []
        for demand in self.own:
            found.append(self._written(demand, facts))
            facts += self._facts([demand])
        return found or [sympy.S.true]

    def text(self, write: Callable[[Any], str]) -> str:
        return " and ".join(map(write, self.expression()))

    def _written(self, demand: Demand, facts: list[Poly]) -> Any:
        sign, factors = demand
        if len(factors) > 1:
            product = self._shown(prod(factors[1:], start=factors[0] * sign))
            return algebra.compare(">", product, sympy.S.Zero)
        poly = factors[0] * sign
        terms = list(poly.terms())
        gains, losses = (poly.context().from_dict({m: c * side for m, c in terms if c * side > 0}) for side in (1, -1))
        plain = algebra.compare(">", self._shown(gains), self._shown(losses))
        if gains.is_constant():
            plain = algebra.compare("<", self._shown(losses), self._shown(gains))
        if len(poly) > _LARGEST_REARRANGED:
            return plain
        if self.in_powers_of is not None and poly.degrees()[self.in_powers_of] > 1:
            return self._collected(poly, self.in_powers_of)
        if (crossed := self._cross_ratios(gains, losses)) is not None:
            return crossed
        under_root = (
            P.variables(self.solution.surd.radicand)
            if self.space.root in P.variables(poly) and self.solution.surd
            else []
        )
        solved = {
            i: found
            for i in P.variables(poly)
            if i not in under_root and (found := self._solved_for(poly, i, facts)) is not None
        }
        if (chosen := [i for i in self.preferred if i in solved]) and len(poly) <= _PLAIN:
            return solved[chosen[0]]
        collected = [self._collected(poly, i) for i in self.preferred if poly.degrees()[i] > 1]
        return min(
            [plain, *solved.values(), *collected],
            key=lambda inequality: _size(inequality) + (0 if inequality is plain else 2),
        )

    def _collected(self, poly: Poly, i: int) -> Any:
        """As a polynomial in one parameter, with its coefficients factored."""
        terms = (
            self._shown(c * self.space.gens[i] ** k) for k, c in enumerate(P.coefficients(poly, i)) if not c.is_zero()
        )
        return algebra.compare(">", sympy.Add(*terms), sympy.S.Zero)

    def _solved_for(self, poly: Poly, i: int, facts: list[Poly]) -> Any:
        if poly.degrees()[i] != 1 or i == self.space.root or not self.space.symbols[i].is_Symbol:
            return None
        rest, slope = P.coefficients(poly, i)
        side = self.space.sign(slope, facts)
        return (
            algebra.compare(">" if side > 0 else "<", self.space.symbols[i], self._shown(-rest, slope))
            if side
            else None
        )

    def _cross_ratios(self, gains: Poly, losses: Poly) -> Any:
        """a*d > c*b as a/b > c/d."""
        sides = [sorted(P.variables(side), key=lambda i: (i not in self.preferred, i)) for side in (gains, losses)]
        plain = (
            all(len(s) == 1 and s.total_degree() == 2 for s in (gains, losses)) and gains.coeffs() == losses.coeffs()
        )
        if not (plain and all(len(side) == 2 for side in sides)) or self.space.root in sides[0] + sides[1]:
            return None
        if not all(self.space.assumed[side[1]].sign == 1 and self.space.assumed[side[1]].strict for side in sides):
            return None
        (a, d), (c, b) = ([self.space.symbols[i] for i in side] for side in sides)
        return algebra.compare(">", a / b, c / d) if sides[0] < sides[1] else algebra.compare("<", c / d, a / b)

    def _shown(self, top: Poly, bottom: Poly | None = None) -> Expr:
        shown = self.space.tidy(Ratio.of(top, bottom))
        return (
            shown.xreplace({self.space.symbols[self.space.root]: self.solution.root}) if self.solution.surd else shown
        )


def _size(expression: Any) -> int:
    return 1 + sum(map(_size, expression.args))
