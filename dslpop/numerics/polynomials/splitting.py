"""A polynomial system split into simpler ones, as by hand: factor, take each factor in turn, solve for what is linear.

The branches are disjoint, since each assumes that the factors before its own are not zero. For populations the first
factors are the species themselves, so this is the split by which of them are absent.
"""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, replace

from dslpop.numerics.budget import Budget, OutOfBudget
from dslpop.numerics.polynomials import rings as P
from dslpop.numerics.polynomials.rings import Poly, Ratio

Product = tuple[Poly, ...]  # irreducible factors, of which one at least is zero


@dataclass(frozen=True)
class Branch:
    equations: tuple[Product, ...] = ()
    nonzero: tuple[Poly, ...] = ()
    # Each value is in terms of the variables that were unsolved at its turn.
    solved: tuple[tuple[int, Ratio], ...] = ()

    @property
    def remaining(self) -> list[Poly]:
        """The equations of a finished branch, which have one factor each."""
        return [product[0] for product in self.equations]

    def values(self, budget: Budget) -> dict[int, Ratio]:
        """The solved variables in terms of the unsolved ones alone."""
        found: dict[int, Ratio] = {}
        for variable, value in reversed(self.solved):
            for other in found.keys() & P.variables(value.top, value.bottom):
                value = P.substitute(value, other, found[other], budget)
            found[variable] = value
        return found


class Splitter:
    """Variables other than the `unknowns` are parameters in general position: no equation in them alone holds."""

    def __init__(self, unknowns: Collection[int], nonnegative: Collection[int], budget: Budget) -> None:
        self.unknowns = set(unknowns)
        self.nonnegative = set(nonnegative)
        self.budget = budget
        self.gave_up = False  # on some branch, as too large

    def split(
        self, equations: Iterable[Poly], nonzero: Iterable[Poly] = (), start: Branch | None = None
    ) -> Iterator[Branch]:
        """Finished branches: each equation left is irreducible, and linear in no unknown."""
        stack = [self._extended(start or Branch(), [(poly,) for poly in equations], list(nonzero))]
        while stack:
            self.budget.check()
            if (branch := stack.pop()) is None:
                continue
            try:
                following = self._step(branch)
            except OutOfBudget:
                self.gave_up = True
                continue
            if following is None:
                yield branch
            else:
                stack += reversed(following)

    def _step(self, branch: Branch) -> list[Branch | None] | None:
        single = [product[0] for product in branch.equations if len(product) == 1]
        pivots = [(poly, v) for poly in single for v, d in enumerate(poly.degrees()) if d == 1 and v in self.unknowns]
        slopes = [poly.derivative(v) for poly, v in pivots]
        order = sorted(range(len(pivots)), key=lambda i: self._cost(pivots[i], slopes[i], branch))
        if order and not self._varies(slopes[order[0]]):
            return [self._solved(branch, *pivots[order[0]])]
        if products := [product for product in branch.equations if len(product) > 1]:
            chosen = min(products, key=lambda product: sum(poly.total_degree() for poly in product))
            rest = replace(branch, equations=tuple(other for other in branch.equations if other is not chosen))
            return [self._extended(rest, [], chosen[:i], [(poly,)]) for i, poly in enumerate(chosen)]
        if not order:
            return None
        (poly, variable), slope = pivots[order[0]], slopes[order[0]]
        rest = replace(branch, equations=tuple(other for other in branch.equations if other != (poly,)))
        general = self._extended(branch, [], [slope])
        flat = self._extended(rest, [(slope,), (poly.subs({variable: 0}),)], [])
        return [general and self._solved(general, poly, variable), flat]

    def _cost(self, pivot: tuple[Poly, int], slope: Poly, branch: Branch) -> tuple[int, ...]:
        poly, variable = pivot
        if not self._varies(slope):
            return 0, poly.total_degree() if len(poly) > 2 else 0, len(poly), -variable
        growth = sum(max(other.degrees()[variable], 0) for product in branch.equations for other in product)
        return 1, growth * poly.total_degree(), len(poly), -variable

    def _varies(self, poly: Poly) -> bool:
        return not poly.is_constant() and not self.unknowns.isdisjoint(P.variables(poly))

    def _solved(self, branch: Branch, poly: Poly, variable: int) -> Branch | None:
        value = Ratio.of(-poly.subs({variable: 0}), poly.derivative(variable))

        def put(other: Poly) -> Poly:
            return P.eliminate(other, variable, value, self.budget)

        def has(other: Poly) -> bool:
            return bool(other.degrees()[variable] > 0)

        kept = Branch(
            (), tuple(other for other in branch.nonzero if not has(other)), (*branch.solved, (variable, value))
        )
        changed = [tuple(map(put, product)) for product in branch.equations if any(map(has, product))]
        untouched = [product for product in branch.equations if not any(map(has, product))]
        return self._extended(kept, changed, [put(other) for other in branch.nonzero if has(other)], untouched)

    def _extended(
        self, branch: Branch, equations: list[Product], nonzero: Iterable[Poly], factored: Iterable[Product] = ()
    ) -> Branch | None:
        """The branch with more conditions, simplified; None if they cannot hold."""
        known = list(branch.nonzero)
        for poly in nonzero:
            if poly.is_zero():
                return None
            known += [factor for factor in self._factors(poly) if factor not in known]
        products = [*branch.equations, *factored]
        for product in equations:
            if not any(poly.is_zero() for poly in product):
                products.append(tuple(P.distinct(factor for poly in product for factor in self._factors(poly))))
        kept: list[Product] = []
        while products:
            product = tuple(poly for poly in products.pop(0) if poly not in known)
            terms = [self._monomials(poly, known) for poly in product]
            possible = [
                (poly, parts) for poly, parts in zip(product, terms, strict=True) if parts is None or all(parts)
            ]
            if not possible:
                return None
            if len(possible) == 1 and possible[0][1]:
                products += possible[0][1]
            elif (product := tuple(poly for poly, _ in possible)) not in kept:
                kept.append(product)
        return Branch(tuple(kept), tuple(known), branch.solved)

    def _factors(self, poly: Poly) -> list[Poly]:
        return sorted((factor for factor in P.factors(poly, self.budget) if self._varies(factor)), key=len)

    def _monomials(self, poly: Poly, known: list[Poly]) -> list[Product] | None:
        """For a sum of terms that cannot be negative: the variables that could make each term zero. Else None."""
        if len(poly) == 1 or min(poly.coeffs()) < 0:
            return None
        gens = poly.context().gens()
        found = []
        for powers in poly.monoms():
            used = [i for i, power in enumerate(powers) if power]
            if any(powers[i] % 2 and i not in self.nonnegative for i in used):
                return None
            found.append(tuple(gens[i] for i in used if i in self.unknowns and gens[i] not in known))
        return found
