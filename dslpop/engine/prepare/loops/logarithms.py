"""Rates in loops for species that are too rare for a double."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from sympy import Expr, S

from dslpop.engine.prepare.dynamics import Dynamics, is_set
from dslpop.engine.prepare.loops.program import Program
from dslpop.engine.prepare.loops.shares import quotient
from dslpop.model.expressions import algebra
from dslpop.model.loops.stages import INPUTS, PAST, RATES, STATES, SUMS, Column, Columns, Stage

# Rates are computed in a unit no smaller than this, in which a lineage is still a double. They are linear long before.
LEAST_UNIT = S(round(math.log(1e-150)))
_PLAIN, _LOGGED = -2, -1  # and from 0 on, the lineages with a unit


def in_logarithms(dynamics: Dynamics) -> Dynamics:
    """The model's own states and delayed states become sums. A proportional species moves at its per-capita rate."""
    program, count = dynamics.program, len(dynamics.states)
    columns, kinds = Columns(program.columns), np.full(count, _PLAIN)
    kinds[list(dynamics.proportional)] = _LOGGED
    for k, (states, _) in enumerate(dynamics.units):
        kinds[list(states)] = k
    earlier, firsts = (
        kinds[[delay.state for delay in dynamics.delays]],
        {STATES: program.size, PAST: program.size + count},
    )
    first_unit = len(dynamics.inputs) - len(dynamics.units)
    presence = first_unit - len(dynamics.presence) + np.cumsum(kinds == _LOGGED) - 1

    def unit(kind: int, least: Any = LEAST_UNIT) -> Expr:
        own = columns.symbol(INPUTS, first_unit + kind)
        return algebra.function("exp", own if least is None else algebra.function("max", own, least))

    def natural(kind: int, least: Any) -> Expr:
        x = columns.symbol(STATES, at := np.flatnonzero(kinds == kind))
        if kind == _LOGGED:
            return columns.symbol(INPUTS, presence[at]) * algebra.function("exp", x)
        return x if kind == _PLAIN else x * unit(kind, least)

    def past(kind: int, least: Any) -> Expr:
        x = columns.symbol(PAST, np.flatnonzero(earlier == kind))
        return x * unit(kind, least) if kind >= 0 else x

    def listed(value: Any, by_place: Any, least: Any, array: str, first: int) -> list[Stage]:
        own = np.unique(by_place).tolist()
        return [Stage(Column(array, first + np.flatnonzero(by_place == kind)), value(kind, least)) for kind in own]

    def moved(stage: Stage) -> Stage:
        read = {leaf: columns[leaf] for leaf in columns.of(stage.expression)}
        put = {x: columns.symbol(SUMS, firsts[array] + at) for x, (array, at) in read.items() if array in firsts}
        return stage._replace(expression=algebra.substitute(stage.expression, put))

    rates = []
    for stage in program.lists["rates"][0]:
        for kind in np.unique(own := kinds[stage.target.at]).tolist():
            at = stage.target.at[turns := np.flatnonzero(own == kind)]
            rate = columns.taken(
                quotient(columns, stage, dynamics.steep) if kind == _LOGGED else stage.expression, turns
            )
            if kind == _LOGGED:
                rate = algebra.choose(is_set(columns.symbol(INPUTS, presence[at])), rate, S.Zero)
            rates.append(Stage(Column(RATES, at), rate / unit(kind) if kind >= 0 else rate))
    sums = listed(natural, kinds, LEAST_UNIT, SUMS, firsts[STATES]) + listed(
        past, earlier, LEAST_UNIT, SUMS, firsts[PAST]
    )
    lists = {name: (list(map(moved, own)), n) for name, (own, n) in (program.lists | {"rates": (rates, count)}).items()}
    lists["natural"] = listed(natural, kinds, None, RATES, 0), count
    if dynamics.delays:
        lists["extras"] = listed(past, earlier, None, RATES, 0), len(earlier)
    own = Program(columns, [*sums, *map(moved, program.sums)], firsts[PAST] + len(earlier), lists)
    return replace(dynamics, logarithmic=True, program=own)
