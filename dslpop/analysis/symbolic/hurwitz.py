"""When a solution exists, and when it is linearly stable: Routh and Hurwitz's test, after Liénard and Chipart."""

import logging
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from math import comb

from dslpop.analysis.symbolic.conditions import Conditions
from dslpop.analysis.symbolic.solutions import Solution
from dslpop.numerics.budget import OutOfBudget
from dslpop.numerics.graphs import strong_components
from dslpop.numerics.polynomials.rings import MOST_TERMS, Ratio

_log = logging.getLogger(__name__)

Matrix = list[list[Ratio]]


def feasibility(solution: Solution, species: Collection[int], preferred: Sequence[int]) -> Conditions:
    """Where it is real, and no species in it is negative."""
    space = solution.space
    conditions = Conditions(solution, preferred)
    if solution.surd and not solution.surd.is_real:
        conditions.require([conditions.reduce(Ratio.of(solution.surd.radicand), strict=False)], strict=False)
    needs_root = bool(conditions.demands)
    present = [i for i in species if not solution.is_zero(i)]
    # The unsolved states go first: in the others' values they count as positive.
    if solution.surd and solution.surd.variable in present:
        own = conditions.reduce(conditions.without_root(space.gens[solution.surd.variable], False), strict=False)
        conditions.require([own], strict=False)
    solved = [conditions.reduce(solution.values[i], strict=False) for i in present if i in solution.values]
    conditions.require([conditions.explicit(demand, strict=False) for demand in solved], strict=False)
    if needs_root and not conditions.impossible:
        conditions.drop_first_if_implied()
    # A parameter that may be zero must not be divided by.
    signs = ((space.sign(factor, strict=False), factor) for factor in solution.divisors())
    conditions.require([(sign, [factor]) for sign, factor in signs if sign])
    return conditions


def jacobian(
    solution: Solution,
    rates: Mapping[int, Ratio],
    species: Collection[int],
    follows: Mapping[int, Mapping[int, object]],
) -> Matrix:
    """With absent species put in, and the other states still as names; in the states that do not follow from totals."""
    space, kept = solution.space, [i for i in rates if i not in follows]
    matrix = []
    for i in kept:
        rate = rates[i]
        # At an equilibrium the rate is x times the per-capita rate, which is zero. That removes its constant terms.
        present = i in species and not solution.is_zero(i) and not solution.may_vanish(i)
        factor = Ratio.of(space.gens[i]) if present else space.constant(1)
        slopes = {j: (rate / factor).derivative(j) * factor for j in rates}
        # With a supply, as a resource has, the plain slope may be the one that is short or shows its sign.
        if present and space.evident_sign((plain := rate.derivative(i)).top):
            is_shorter = len(plain.top) <= len(slopes[i].top) and plain.bottom.is_constant()
            slopes[i] = plain if is_shorter or not space.evident_sign(slopes[i].top) else slopes[i]
        row = [sum((slopes[p] * space.constant(f[j]) for p, f in follows.items() if j in f), slopes[j]) for j in kept]
        matrix.append([solution.put(entry, zeros_only=True) for entry in row])
    return matrix


def blocks(matrix: Matrix) -> list[list[int]]:
    return strong_components([[j for j, entry in enumerate(row) if not entry.top.is_zero()] for row in matrix])


@dataclass(frozen=True)
class Stability:
    # In the names of all states, and in those of the unsolved ones alone.
    at_state: tuple[Conditions, Conditions]
    explicit: Conditions | None
    # The squared frequency of an imaginary pair that is there for all values.
    frequency: Ratio | None
    borderline: bool


def stability(
    solution: Solution,
    matrix: Matrix,
    feasible: Conditions,
    most_terms: int = MOST_TERMS,
    logarithms: Collection[int] | None = None,
) -> Stability:
    """Along a family of equilibria, its own zero eigenvalues are left out.

    In discrete time the matrix is that of the change in a step, but the rows in `logarithms` have the logarithm of
    their multiplier. Otherwise that is None.
    """
    space, spare = solution.space, solution.free
    tests, frequency = list[Ratio](), None
    for block in blocks(matrix):
        identity = [[space.constant(int(i == j)) for j in block] for i in block]
        a = space.pencil(identity, [[matrix[i][j] for j in block] for i in block])
        while spare and a and solution.put(a[-1]).top.is_zero():
            a, spare = a[:-1], spare - 1
        if logarithms is not None and block[0] not in logarithms and a:
            leading, *others = _unfolded(solution, a)
            tests, a = [*tests, leading], [own / leading for own in others] if not leading.top.is_zero() else []
        tests += [*a[::-2], *(_minor(solution, a, k) for k in range(len(a) - 1, 0, -2))]
        if len(a) == 2 and logarithms is None and solution.put(a[0]).top.is_zero():
            frequency = a[1]
    if most_terms < MOST_TERMS:
        space.budget.afford(max((len(test.top) for test in tests), default=0), most_terms)
    at_state = Conditions(replace(solution, surd=None), feasible.preferred)
    demands = [at_state.reduce(test) for test in tests]
    at_state.require(demands)
    at_unsolved, explicit = at_state, None
    try:
        shorter = Conditions(at_state.solution, feasible.preferred)
        shorter.require(map(shorter.explicit, demands))
        at_unsolved = shorter
        if solution.is_explicit:
            whole = Conditions(solution, feasible.preferred, feasible)
            demands = [whole.explicit(demand) for demand in demands]
            whole.require(demands)
            explicit = whole
    except OutOfBudget:  # what is in the names of the states is worth having by itself
        _log.info("the conditions for stability stay in the names of the states: the budget ran out")
    failing = {sign for sign, factors in demands if not factors}
    return Stability((at_state, at_unsolved), explicit, frequency, borderline=0 in failing and -1 not in failing)


def _unfolded(solution: Solution, a: list[Ratio]) -> list[Ratio]:
    """Jury's test is Hurwitz's on this polynomial in w, where the multiplier is (1 + w)/(1 - w) and z one less."""
    n, constant = len(a), solution.space.constant
    found = [constant(0)] * (n + 1)  # from the highest power down
    for k, coefficient in enumerate([constant(1), *a]):
        for j in range(k + 1):
            found[k - j] += coefficient * constant(2 ** (n - k) * comb(k, j) * (-1) ** j)
    return found


def _minor(solution: Solution, a: list[Ratio], size: int) -> Ratio:
    """The leading minor of the Hurwitz matrix of z^n + a[0] z^(n-1) + ..."""
    space = solution.space
    common = space.context.constant(1)
    for entry in a:
        common *= entry.bottom / common.gcd(entry.bottom)
    whole = dict(enumerate([common, *(entry.top * (common / entry.bottom) for entry in a)]))
    zero = space.context.constant(0)
    value = space.determinant([[whole.get(2 * j - i + 1, zero) for j in range(size)] for i in range(size)])
    return Ratio.of(value, common ** (size % 2))  # an even power has no bearing on the sign
