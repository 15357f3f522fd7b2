"""What splitting leaves over: Gröbner bases, and from them the solutions as polynomials in one algebraic number.

Flint reduces the polynomials. The loop around it is here because flint's own cannot be stopped when time runs out.
"""

import random
from collections.abc import Sequence
from itertools import combinations
from typing import Any

from flint import fmpq, fmpq_mat, fmpq_poly, fmpz, fmpz_mpoly_ctx, fmpz_mpoly_vec

from dslpop.numerics.budget import Budget
from dslpop.numerics.polynomials import rings as P
from dslpop.numerics.polynomials.rings import Poly

Monomial = tuple[int, ...]
MOST_SOLUTIONS = 100  # complex ones, of one branch
_MOST_STORAGE = 3_000_000  # bits in one polynomial of a basis
_MOST_WORK = 4e9  # of the change to one variable: solutions^4 times the bits of a matrix entry


def _divides(a: Monomial, b: Monomial) -> bool:
    return all(x <= y for x, y in zip(a, b, strict=True))


def _lcm(a: Monomial, b: Monomial) -> Monomial:
    return tuple(map(max, a, b))


def _lead(poly: Any) -> Monomial:
    return tuple(map(int, poly.monomial(0)))


def _basis(polys: list[Any], budget: Budget) -> list[Any]:
    """Buchberger's algorithm, smallest pair first, with the criteria of Gebauer and Möller."""
    context = polys[0].context()
    found: list[Any] = []
    leads: list[Monomial] = []
    active: list[int] = []
    pairs: dict[tuple[int, int], Monomial] = {}
    waiting = sorted(polys, key=lambda poly: -poly.total_degree())
    while waiting or pairs:
        if waiting:
            poly = waiting.pop()
        else:
            i, j = min(pairs, key=lambda pair: (sum(pairs[pair]), [-k for k in reversed(pairs[pair])]))
            del pairs[i, j]
            poly = found[i].spoly(found[j])
        budget.check()
        poly = poly.reduction_primitive_part(fmpz_mpoly_vec([found[k] for k in active], context))
        if poly.is_zero():
            continue
        if poly.is_constant():
            return [poly]
        budget.afford(sum(c.bit_length() for c in poly.coeffs()), _MOST_STORAGE)
        lead = _lead(poly)
        pairs = {
            (i, j): m
            for (i, j), m in pairs.items()
            if not _divides(lead, m) or m in (_lcm(leads[i], lead), _lcm(leads[j], lead))
        }
        new = {_lcm(leads[k], lead): k for k in active}
        coprime = {_lcm(leads[k], lead) for k in active if not any(map(min, leads[k], lead))}
        for m, k in new.items():
            if m not in coprime and not any(other != m and _divides(other, m) for other in new):
                pairs[k, len(found)] = m
        active = [k for k in active if not _divides(lead, leads[k])] + [len(found)]
        found.append(poly)
        leads.append(lead)
    return [found[k] for k in active]


class Ideal:
    """The equations in `unknowns`, without the solutions where one of `nonzero` vanishes."""

    def __init__(
        self, equations: Sequence[Poly], unknowns: Sequence[int], nonzero: Sequence[Poly], budget: Budget
    ) -> None:
        self.unknowns = list(unknowns)
        self.budget = budget
        # Each condition has a variable for its reciprocal. The last variable marks the scale of a remainder.
        self.size = len(unknowns) + len(nonzero)
        self.context = fmpz_mpoly_ctx.get(("z", self.size + 1), "degrevlex")
        self.gens = self.context.gens()
        reciprocals = [self._convert(poly) * self.gens[len(unknowns) + k] - 1 for k, poly in enumerate(nonzero)]
        self._complete([*map(self._convert, equations), *reciprocals])

    def _complete(self, polys: list[Any]) -> None:
        self.basis = _basis(polys, self.budget)
        self.leads = [_lead(poly) for poly in self.basis]

    def _convert(self, poly: Poly) -> Any:
        scale = fmpz(1)
        for c in poly.coeffs():
            scale = scale.lcm(c.q)
        padding = (0,) * (self.size + 1 - len(self.unknowns))
        return self.context.from_dict(
            {(*(m[i] for i in self.unknowns), *padding): (c * scale).p for m, c in poly.terms()}
        )

    @property
    def is_empty(self) -> bool:
        return self.basis[0].is_constant()

    @property
    def is_finite(self) -> bool:
        return self.is_empty or all(any(m[i] == sum(m) for m in self.leads) for i in range(self.size))

    def dimension(self) -> int:
        """The most variables of which no leading monomial is made."""
        supports = [{i for i, power in enumerate(m) if power} for m in self.leads]
        for count in range(len(self.unknowns) - 1, 0, -1):
            for chosen in combinations(range(self.size), count):
                self.budget.check()
                if not any(support.issubset(chosen) for support in supports):
                    return count
        return 0

    def solutions(self) -> list[tuple[fmpq_poly, dict[int, fmpq_poly]]]:
        """Of a finite ideal: irreducible polynomials, each with the unknowns as polynomials in any of its roots."""
        chance = random.Random(0)
        radical = False
        weights = [0] * (len(self.unknowns) - 1) + [1]
        matrices = [] if self.is_empty else self._multiplications()
        while matrices:
            self.budget.check()
            mix = sum(
                (w * matrix for w, matrix in zip(weights[1:], matrices[1:], strict=False)), weights[0] * matrices[0]
            )
            polynomial = mix.charpoly()
            if polynomial.gcd(polynomial.derivative()).degree() == 0:
                return self._in_terms_of(mix, polynomial, matrices)
            if radical:
                weights = [chance.randint(-9, 9) * chance.randint(1, 9) for _ in self.unknowns]
            else:  # Seidenberg's lemma: this leaves each solution simple
                self._complete(self.basis + [self._squarefree(matrix, i) for i, matrix in enumerate(matrices)])
                matrices, radical = self._multiplications(), True
        return []

    def _squarefree(self, matrix: fmpq_mat, variable: int) -> Any:
        self.budget.check()
        polynomial = matrix.charpoly()
        polynomial = (polynomial // polynomial.gcd(polynomial.derivative())).numer()
        return sum((c * self.gens[variable] ** k for k, c in enumerate(polynomial.coeffs())), self.context.constant(0))

    def _multiplications(self) -> list[fmpq_mat]:
        """Multiplication by each unknown, on the monomials that no leading monomial divides. The first is 1."""

        def times(m: Monomial, i: int) -> Monomial:
            return (*m[:i], m[i] + 1, *m[i + 1 :])

        standard = [(0,) * (self.size + 1)]
        for m in standard:
            self.budget.afford(len(standard), MOST_SOLUTIONS)
            for higher in (times(m, i) for i in range(self.size)):
                if higher not in standard and not any(_divides(lead, higher) for lead in self.leads):
                    standard.append(higher)
        place = {m: k for k, m in enumerate(standard)}
        marker, divisors = self.gens[-1], fmpz_mpoly_vec(self.basis, self.context)
        matrices = []
        for i in range(len(self.unknowns)):
            matrix = fmpq_mat(len(standard), len(standard))
            for column, m in enumerate(standard):
                self.budget.check()
                remainder = (self.context.from_dict({times(m, i): 1}) + marker).reduction_primitive_part(divisors)
                terms = {tuple(map(int, powers)): c for powers, c in remainder.terms()}
                scale = terms.pop(_lead(marker))
                for powers, c in terms.items():
                    matrix[place[powers], column] = fmpq(c, scale)
            self.budget.afford(len(standard) ** 4 * max(c.height_bits() for c in matrix.entries()), _MOST_WORK)
            matrices.append(matrix)
        return matrices

    def _in_terms_of(self, mix: fmpq_mat, polynomial: fmpq_poly, matrices: list[fmpq_mat]) -> list[Any]:
        count = mix.nrows()
        powers = [fmpq_mat(count, 1, [1] + [0] * (count - 1))]
        while len(powers) < count:
            self.budget.check()
            powers.append(mix * powers[-1])
        krylov = fmpq_mat([power.entries() for power in powers]).transpose()
        wanted = fmpq_mat([(matrix * powers[0]).entries() for matrix in matrices]).transpose()
        shapes = [fmpq_poly(row) for row in krylov.solve(wanted).transpose().tolist()]
        return [
            (factor, {variable: shape % factor for variable, shape in zip(self.unknowns, shapes, strict=True)})
            for factor, _ in polynomial.factor()[1]
        ]


def univariate(poly: Poly) -> fmpq_poly:
    """Of a polynomial in which one variable at most is left."""
    terms = {int(sum(powers)): c for powers, c in poly.terms()}
    return fmpq_poly([terms.get(k, 0) for k in range(max(terms, default=0) + 1)])


def finite_solutions(equations: Sequence[Poly], nonzero: Sequence[Poly], budget: Budget) -> list[Any] | int:
    """As `Ideal.solutions`, in the variables that the irreducible equations hold; or the dimension, if not finite."""
    unknowns = P.variables(*equations)
    if len(equations) == 1:
        return (
            [(univariate(equations[0]), {unknowns[0]: fmpq_poly([0, 1])})] if len(unknowns) == 1 else len(unknowns) - 1
        )
    ideal = Ideal(equations, unknowns, [], budget)
    if not ideal.is_finite:
        ideal = Ideal(equations, unknowns, [p for p in nonzero if set(P.variables(p)) <= set(unknowns)], budget)
    return ideal.solutions() if ideal.is_finite else ideal.dimension()
