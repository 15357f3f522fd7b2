"""The state into which the infection is brought."""

from collections.abc import Callable, Collection, Sequence

import sympy
from sympy import Expr, S

from dslpop.analysis.epidemic.elimination import reduced, space_of
from dslpop.analysis.epidemic.infected import Infection
from dslpop.analysis.structure.transfers import Transfers, reached
from dslpop.model.expressions.calculus import Derivatives
from dslpop.model.expressions.structure import per_capita
from dslpop.numerics.budget import Budget

State = dict[int, Expr]


class Population:
    """`touched` has the infected and those who were, and `origins` the susceptibles that each of them came from."""

    def __init__(self, transfers: Transfers, group: list[int], found: Sequence[Infection]) -> None:
        self.transfers, self.group, model = transfers, group, transfers.problem.model
        self.sources = {i for infection in found for i in infection.sources}
        # Those who can be infected again are still not where the population began.
        after = reached(transfers.moves, group)
        first = self.sources - after or self.sources
        onward = [to - first for to in transfers.moves]
        self.origins: dict[int, set[int]] = {}
        for infection in found:
            for i in reached(onward, infection.targets):
                self.origins.setdefault(i, set()).update(first.intersection(infection.sources))
        self.touched = set(self.origins) | set(group)
        given = (model.settings.get(state.name, state.value) for state in model.system.states)
        pairs = zip(given, transfers.problem.symbols, strict=True)
        self.start: list[Expr] = [x if value is None else transfers.put(value) for value, x in pairs]
        # What the rates of the infected do not depend on, such as a tally of deaths, need not come to rest.
        self.relevant = sorted(reached([transfers.states_in(rate) for rate in transfers.rates], group) - set(group))

    def returned(self, states: Collection[int]) -> State:
        """The initial state with these made susceptible again, in proportion to the classes that they came from."""
        state = dict(enumerate(self.start))
        for i in states:
            origins = self.origins.get(i, set())
            whole = sympy.Add(*(self.start[j] for j in origins))
            for j in origins:
                state[j] += self.start[i] * (S.One / len(origins) if whole == 0 else self.start[j] / whole)
            state[i] = S.Zero
        return state

    def at_rest(self, put: Callable[[Expr], Expr], budget: Budget) -> State | None:
        """Where the rates without infection are linear, or linear for each head. What they conserve keeps its value."""
        transfers, symbols = self.transfers, self.transfers.problem.symbols
        empty = set(self.touched)
        while fed := {i for i in empty if put(transfers.without(transfers.rates[i], empty)) != 0}:
            empty -= fed
        free = [i for i in self.relevant if i not in empty]
        start, slopes = self.returned(self.touched), Derivatives(symbols)
        rows, divided = [], []
        for k, i in enumerate(free):
            rate = put(transfers.without(transfers.rates[i], empty))
            if transfers.states_in(*slopes(rate).values()):
                each = per_capita(rate, symbols[i])
                if each is None or transfers.states_in(*slopes(each).values()):
                    return None
                rate = each
                divided.append(k)
            # Beside each rate goes x - x(0), so that a sum of rates that cancels leaves its conserved total.
            row = [*(slopes(rate).get(symbols[j], S.Zero) for j in free), -transfers.without(rate, free)]
            rows.append([*row, *(S.One if j == i else S.Zero for j in free), put(start[i])])
        if any(entry.has(S.NaN) for row in rows for entry in row):
            return None
        space, size = space_of((entry for row in rows for entry in row), budget), len(free)
        solved, totals = reduced(space, [list(map(space, row)) for row in rows], size)
        if any(not row[k].top.is_zero() for row in totals for k in (size, *(size + 1 + k for k in divided))):
            return None
        solved, left = reduced(space, [row[: size + 1] for row in solved] + [row[size + 1 :] for row in totals], size)
        if left:
            return None
        return dict.fromkeys(empty, S.Zero) | {i: space.factored(row[-1]) for i, row in zip(free, solved, strict=True)}
