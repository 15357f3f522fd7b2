"""The rates as transfers between states. Flows and plain equations that mean the same give the same transfers."""

import math
import random
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import combinations, product

from sympy import Add, Expr, Mul, S

from dslpop.analysis.problem import Problem
from dslpop.analysis.symbolic.assumptions import independent
from dslpop.model.expressions import algebra
from dslpop.numerics.budget import Budget
from dslpop.numerics.evaluator import symbols_in
from dslpop.numerics.floats import Floats

_MOST_TERMS = 2000  # of one product, multiplied out
_NUDGE, _ROUNDING = 1e-6, 1e-13


@dataclass
class Transfer:
    """All terms with one `shape`, which is the part that holds the states. `terms` has their coefficients by state."""

    shape: Expr
    needs: set[int]  # the states without any one of which it is zero
    room: set[int]  # the states in a factor such as N - I, which may stand for susceptibles
    terms: dict[int, list[Expr]] = field(default_factory=dict)
    net: dict[int, float] = field(default_factory=dict)

    def weight(self, i: int) -> Expr:
        return Add(*self.terms.get(i, ()))

    @property
    def gains(self) -> list[int]:
        return [i for i, net in self.net.items() if net > 0]

    @property
    def sources(self) -> list[int]:
        """Those that it uses up."""
        return [i for i, net in self.net.items() if net < 0 and i in self.needs]

    @property
    def is_contact(self) -> bool:
        return len(self.needs) > 1


def cancel(values: Iterable[float]) -> bool:
    values = list(values)
    return abs(math.fsum(values)) <= _ROUNDING * math.fsum(map(abs, values))


class Transfers:
    """Signs are those at `nearby` values, so that a parameter that is now 0 or 1 hides nothing of the structure."""

    def __init__(self, problem: Problem, budget: Budget, rates: Sequence[Expr] | None = None) -> None:
        self.problem, self._budget, model = problem, budget, problem.model
        self.put = independent(model)
        self.rates: list[Expr] = list(map(self.put, model.system.steady_rates) if rates is None else rates)
        self.place = {x: i for i, x in enumerate(problem.symbols)}
        chance = random.Random(0)
        given = dict(zip(model.system.parameter_symbols, model.parameter_vector, strict=True))
        # For what has no value, one below 1/2 suits a share as well as a rate.
        values = {p: v if math.isfinite(v) else chance.uniform(0.1, 0.4) for p, v in given.items()}
        values[algebra.TIME] = 0.0
        self.present = Floats(values)
        self.nearby = Floats({p: v + _NUDGE * chance.uniform(0.5, 1) * (-v or 1) for p, v in values.items()})
        found: dict[Expr, Transfer] = {}
        for i, rate in enumerate(self.rates):
            for factors in self._products(rate):
                shape = Mul(*(f for f in factors if self.states_in(f)))
                if shape not in found:
                    found[shape] = self._transfer(shape)
                found[shape].terms.setdefault(i, []).append(Mul(*(f for f in factors if not self.states_in(f))))
        self.all = list(found.values())
        for one in self.all:
            parts = {i: [self.size(term) for term in terms] for i, terms in one.terms.items()}
            one.net = {i: sum(sizes) for i, sizes in parts.items() if math.isfinite(sum(sizes)) and not cancel(sizes)}

    def size(self, coefficient: Expr) -> float:
        return float(self.nearby.value(coefficient))

    def states_in(self, *expressions: Expr) -> set[int]:
        return {self.place[x] for x in symbols_in(*expressions) if x in self.place}

    def without(self, expression: Expr, absent: Iterable[int]) -> Expr:
        try:
            return algebra.substitute(expression, {self.problem.symbols[i]: S.Zero for i in absent})
        except algebra.Undefined:
            return S.NaN

    def entering(self, one: Transfer, i: int) -> list[Expr]:
        """The gains of a state, less what is handed on to another. Crowding may have the same shape, but is apart."""
        others = {term for j, terms in one.terms.items() if j != i for term in terms}
        return [term for term in one.terms[i] if self.size(term) > 0 or -term in others]

    def receivers(self, one: Transfer, source: int) -> list[int]:
        """Where it moves individuals to. A tally of cases, or a pathogen that is shed, gains without that."""
        gains = one.gains
        for left_out in range(min(len(gains), 3 if len(gains) < 12 else 1)):
            for kept in combinations(gains, len(gains) - left_out):
                if cancel(one.net[i] for i in (source, *kept)):
                    return list(kept)
        own = symbols_in(one.weight(source))
        alike = [i for i in gains if own & symbols_in(one.weight(i)) or not own | symbols_in(one.weight(i))]
        return [i for i in alike if one.net[i] < -one.net[source]]

    @cached_property
    def moves(self) -> list[set[int]]:
        """By state: where its individuals go without meeting another."""
        found: list[set[int]] = [set() for _ in self.rates]
        for one in self.all:
            for source in () if one.is_contact else one.sources:
                found[source].update(self.receivers(one, source))
        return found

    def _products(self, node: Expr) -> Iterator[tuple[Expr, ...]]:
        """Multiplied out over the sums of states, but for those that mean one thing."""
        for term in Add.make_args(node):
            options = [list(self._products(f)) if self._is_spread(f) else [(f,)] for f in Mul.make_args(term)]
            self._budget.afford(math.prod(map(len, options)), _MOST_TERMS)
            yield from (sum(chosen, ()) for chosen in product(*options))

    def _is_spread(self, factor: Expr) -> bool:
        if not (factor.is_Add and (states := self.states_in(factor))) or self._is_room(factor):
            return False
        # 1 - exp(-a*I) is one force of infection.
        return all(map(self.states_in, factor.args)) or self.without(factor, states) != 0

    def _is_room(self, factor: Expr) -> bool:
        """N - I - R and 1 - I/N are; r - a*I is a difference of two rates."""
        fixed = [term for term in Add.make_args(factor) if not self.states_in(term)]
        taken = [-term for term in Add.make_args(factor) if self.states_in(term)]
        if not (fixed and taken) or any(term.could_extract_minus_sign() for term in taken):
            return False
        if all(term in self.place for term in taken):
            return True
        return fixed == [S.One] and all(self.without(term, self.states_in(term)) == 0 for term in taken)

    def _transfer(self, shape: Expr) -> Transfer:
        needs, room = set[int](), set[int]()
        for factor in Mul.make_args(shape):
            base = factor.base if factor.is_Pow and self.states_in(factor.base) else factor
            if base is not factor and factor.exp.could_extract_minus_sign():
                continue
            if base in self.place:
                needs.add(self.place[base])
            elif self._is_room(base):
                room |= self.states_in(base)
            else:
                needs |= {i for i in self.states_in(base) if self.without(base, [i]) == 0}
        return Transfer(shape, needs, room)


def reached(edges: list[set[int]], starts: Iterable[int]) -> set[int]:
    found, stack = set[int](), list(starts)
    while stack:
        if (i := stack.pop()) not in found:
            found.add(i)
            stack += edges[i]
    return found
