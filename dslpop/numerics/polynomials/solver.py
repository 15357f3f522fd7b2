"""Every real solution of a polynomial system with no species negative: the isolated ones, and the families."""

import random
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations, islice
from typing import Any

from flint import fmpq, fmpq_poly

from dslpop.numerics import balls
from dslpop.numerics.budget import Budget, OutOfBudget
from dslpop.numerics.polynomials import cells, groebner
from dslpop.numerics.polynomials import rings as P
from dslpop.numerics.polynomials.algebraic import Algebraic
from dslpop.numerics.polynomials.pieces import Bound
from dslpop.numerics.polynomials.rings import Poly, Ratio, Ring
from dslpop.numerics.polynomials.roots import real_roots
from dslpop.numerics.polynomials.splitting import Branch, Splitter

_GUESSES = 40  # points tried on a family before it is decomposed
_NEAR = fmpq(1, 10**24)  # a step along a family; its point then lies within the sixth root of this


@dataclass(frozen=True)
class Family:
    """A curve or surface of solutions. `values` and `equations` are in the variables that were not solved for."""

    branch: Branch
    values: dict[int, Ratio]
    free: tuple[int, ...]
    example: Algebraic
    bounds: tuple[Bound, ...] = ()  # in the same variables

    @property
    def equations(self) -> list[Poly]:
        return self.branch.remaining

    @property
    def is_flat(self) -> bool:
        return not self.equations and all(v.bottom.is_one() and v.top.total_degree() <= 1 for v in self.values.values())

    @property
    def is_convex(self) -> bool:
        return self.is_flat and all(bound.poly.total_degree() <= 1 for bound in self.bounds)


class Solver:
    """After `solve`, `complete` says whether `points` is proved to hold all the isolated solutions."""

    def __init__(self, ring: Ring, species: Collection[int], budget: Budget) -> None:
        self.ring = ring
        self.species = set(species)
        self.budget = budget
        self.splitter = Splitter(range(len(ring.gens)), species, budget)
        self.points: list[Algebraic] = []
        self.families: list[Family] = []
        self.complete = True
        self._bounds: Sequence[Bound] = ()

    def solve(self, equations: Sequence[Poly], nonzero: Sequence[Poly]) -> None:
        self.add(equations, nonzero)
        self.finish()

    def add(self, equations: Sequence[Poly], nonzero: Sequence[Poly], bounds: Sequence[Bound] = ()) -> None:
        """The solutions in one of several disjoint regions. What was found before the budget ran out is kept."""
        self._bounds = bounds
        try:
            self._collect(self.splitter.split(equations, [*nonzero, *(b.poly for b in bounds if b.strict)]))
        except OutOfBudget:
            self.complete = False

    def finish(self) -> None:
        """Drop what is only the edge of something larger."""
        found, self.families = sorted(self.families, key=lambda family: -len(family.free)), []
        for family in found:
            if not any(len(f.free) > len(family.free) and self._holds(f, family) for f in self.families):
                self.families.append(family)
        self.points = [point for point in self.points if not any(self._reaches(f, point) for f in found)]
        self.complete &= not self.splitter.gave_up

    def _holds(self, larger: Family, family: Family) -> bool:
        """Whether a family lies in a larger one, rather than just crossing it at its example."""
        if not family.equations:
            try:
                if not all(self._on(family.values, poly).top.is_zero() for poly in self._defining(larger)):
                    return False
            except OutOfBudget:
                return False
        return self._reaches(larger, family.example)

    def _on(self, values: dict[int, Ratio], poly: Poly) -> Ratio:
        ratio = Ratio.of(poly)
        for variable in values.keys() & P.variables(poly):
            ratio = P.substitute(ratio, variable, values[variable], self.budget)
        return ratio

    def _defining(self, family: Family) -> list[Poly]:
        gens = self.ring.gens
        return [*family.equations, *(value.bottom * gens[i] - value.top for i, value in family.values.items())]

    def _collect(self, branches: Iterator[Branch]) -> None:
        for branch in branches:
            try:
                found = self._points(branch)
                if isinstance(found, int):
                    self._family(branch, found)
                else:
                    self.points += found
            except OutOfBudget:
                self.complete = False

    def _unsolved(self, branch: Branch) -> list[int]:
        return sorted(set(range(len(self.ring.gens))) - {variable for variable, _ in branch.solved})

    def _points(self, branch: Branch) -> list[Algebraic] | int:
        """The feasible points of a finished branch, or its dimension if it is not finite."""
        loose = len(self._unsolved(branch)) - len(P.variables(*branch.remaining))
        fields: list[Any] | int = [(fmpq_poly([0, 1]), {})]
        if branch.equations:
            fields = groebner.finite_solutions(branch.remaining, branch.nonzero, self.budget.part(2))
        if isinstance(fields, int) or (fields and loose):
            return loose + (fields if isinstance(fields, int) else 0)
        found: list[Algebraic] = []
        for modulus, base in fields:
            with balls.precision(64):
                count = 1 if modulus.degree() == 1 else len(real_roots(modulus, self.budget.effort))
            candidates = [Algebraic(modulus, root, base, branch.solved, self.budget.effort) for root in range(count)]
            if candidates and not any(map(candidates[0].annuls, branch.nonzero)):
                found += filter(self._feasible, candidates)
        return found

    def _feasible(self, point: Algebraic) -> bool:
        self.budget.check()
        values = point.rationals or point.balls(32)
        return not any(values[i] < 0 for i in self.species) and all(point.sign(b.poly) >= 0 for b in self._bounds)

    def _slice(self, branch: Branch, fixed: dict[int, fmpq]) -> list[Algebraic]:
        planes = [self.ring.gens[i] - value for i, value in fixed.items()]
        pieces = map(self._points, self.splitter.split(planes, start=branch))
        return [point for piece in pieces if not isinstance(piece, int) for point in piece]

    def _family(self, branch: Branch, dimension: int) -> None:
        values, unsolved = branch.values(self.budget), self._unsolved(branch)
        signed = [values[i].top if i in values else self.ring.gens[i] for i in sorted(self.species)]
        limits = [Bound.of(self._on(values, bound.poly), bound.strict) for bound in self._bounds]
        bounds = tuple(bound for bound in limits if not bound.poly.is_constant())
        signed += [bound.poly for bound in bounds]
        walls = P.distinct(factor for poly in signed for factor in P.factors(poly, self.budget))
        walls = [wall for wall in walls if wall not in branch.nonzero and wall not in branch.remaining]
        # On a hypersurface the last variable is found from the others, except where the surface is vertical.
        surface = branch.remaining[0] if len(branch.equations) == 1 else None
        tied = P.variables(surface)[-1] if surface is not None else None
        family = None
        for fixed in self._trials(branch, unsolved, dimension, walls, tied):
            inner = [point for point in self._slice(branch, fixed) if not any(map(point.satisfies, walls))]
            if inner:
                self.families.append(family := Family(branch, values, tuple(fixed), inner[0], bounds))
                break
        if family and family.is_convex:  # so it has no stray points
            return
        if len(branch.equations) > 1:
            self.complete = False
            if family:
                return
        if surface is not None:
            walls += P.factors(surface.derivative(tied), self.budget)
        # What is feasible on the family without being part of a full piece of it lies on a wall.
        for k, wall in enumerate(walls):
            self._collect(self.splitter.split([wall], walls[:k], start=branch))

    def _trials(
        self, branch: Branch, unsolved: list[int], dimension: int, walls: list[Poly], tied: int | None
    ) -> Iterator[dict[int, fmpq]]:
        """Values for the free variables. With one equation at most, they meet every open piece of the family."""
        chance = random.Random(0)
        free = [i for i in unsolved if i != tied]
        if dimension > 1 or len(branch.equations) > 1:
            for chosen in islice(combinations(free, dimension), 6):
                for attempt in range(_GUESSES):
                    scale = fmpq(10) ** ((attempt + 1) // 4 * (1 if attempt % 2 else -1))
                    signs = {i: 1 if i in self.species else chance.choice([-1, 1]) for i in chosen}
                    yield {i: fmpq(chance.randint(1, 99), 100) * scale * signs[i] for i in chosen}
        if len(branch.equations) <= 1:
            polys = [*walls, *branch.nonzero, *branch.remaining]
            yield from cells.samples(
                polys if tied is None else cells.project(polys, tied, self.budget), free, self.budget
            )

    def _reaches(self, family: Family, point: Algebraic) -> bool:
        """Whether the family's feasible part comes arbitrarily close to the point."""
        if not all(map(point.satisfies, self._defining(family))) or any(point.sign(b.poly) < 0 for b in family.bounds):
            return False
        if family.is_convex:
            return True
        self._bounds = family.bounds
        chance = random.Random(0)
        try:
            here = point.balls(balls.BITS)
            for _ in range(_GUESSES // 2):
                steps = {i: _NEAR * chance.randint(1, 99) * chance.choice([-1, 1]) for i in family.free}
                for near in self._slice(family.branch, {i: balls.middle(here[i]) + step for i, step in steps.items()}):
                    if all(abs(a - b) < (1 + abs(a)) / 1000 for a, b in zip(here, near.balls(64), strict=True)):
                        return True
        except OutOfBudget:
            pass
        self.complete = False  # the point seems isolated, but that was only probed
        return False
