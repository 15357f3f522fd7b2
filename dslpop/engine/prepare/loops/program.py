"""What a kernel computes of a model that stays in loops."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from sympy import Expr

from dslpop.model.expressions import algebra
from dslpop.model.loops.routine import Routine
from dslpop.model.loops.stages import RATES, SUMS, Columns, Stage

Listed = tuple[Sequence[Stage], int]  # and how many results they fill


class Program(NamedTuple):
    """`lists` has the names of a `Blueprint`'s. They share the sums."""

    columns: Columns
    sums: Sequence[Stage]
    size: int  # of the array of sums
    lists: Mapping[str, Listed]

    def routine(self, name: str) -> Routine:
        stages, results = self.lists[name]
        sums = self.columns.needed(self.sums, [stage.expression for stage in stages])
        size = self.size * any(self.columns.reads(stage.expression, SUMS) for stage in stages)
        return Routine(self.columns, [*sums, *stages], size, results, self.lists["rates"][1])

    def fused(self) -> "Program":
        """Rates that add once to each of the same states become one loop, which passes through memory once."""
        columns, terms, rates = Columns(self.columns), defaultdict[Any, list[Expr]](list), []
        stages, count = self.lists["rates"]
        for stage in stages:
            order = np.argsort(stage.target.at, kind="stable")
            if len(order) > 1 and np.diff(at := stage.target.at[order]).all():
                terms[columns.symbol(RATES, at)].append(columns.taken(stage.expression, order))
            else:
                rates.append(stage)
        rates += [Stage(columns[target], algebra.add(*own)) for target, own in terms.items()]
        return self._replace(columns=columns, lists={**self.lists, "rates": (rates, count)})
