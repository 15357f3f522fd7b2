"""Equilibria at the edge of a power's domain, such as x = 1 in (1 - x)^1.3, which Newton's method only creeps up to."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

from sympy import S

from dslpop.analysis.problem import Problem
from dslpop.model.expressions import algebra
from dslpop.model.expressions.calculus import Derivatives
from dslpop.numerics.evaluator import nodes, symbols_in

_MOST_EDGES = 6


def on_edges(problem: Problem) -> Iterator[Problem]:
    """For each straight edge, a problem whose equilibria lie on it. One rate has given way to the edge's equation."""
    derivatives, system = Derivatives(problem.symbols), problem.model.system
    bases = (node.base for node in nodes(problem.rates) if node.is_Pow and not node.exp.is_Integer and node.base.is_Add)
    straight = [
        base for base in dict.fromkeys(bases) if derivatives(base) and not symbols_in(*derivatives(base).values())
    ]
    for base in straight[:_MOST_EDGES]:
        x = max(derivatives(base), key=problem.symbols.index)
        place = algebra.substitute(base, {x: S.Zero}) / -derivatives(base)[x]
        with suppress(algebra.Undefined):
            put = algebra.Substitution({base: S.Zero, x: place})
            on_edge, own = list(map(put, problem.rates)), problem.symbols.index(x)
            spare = on_edge.index(S.Zero) if S.Zero in on_edge else own  # a rate that is zero there says nothing
            on_edge[spare], on_edge[own] = on_edge[own], place - x
            rates = tuple(on_edge)
            model = replace(problem.model, system=replace(system, rates=rates, has_delay=False, _made={}))
            yield Problem(model, rates, (), problem.totals)
