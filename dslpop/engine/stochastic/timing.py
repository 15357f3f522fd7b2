"""What in a model depends on time alone, and the times at which steps must end so as to resolve it."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import sympy
from sympy import Expr

from dslpop.engine.prepare.dynamics import indicator
from dslpop.engine.stochastic.plan import Plan
from dslpop.language.diagnostics import bad_request
from dslpop.model.expressions.algebra import TIME, is_condition
from dslpop.model.expressions.history import Series, draw
from dslpop.numerics.arrays import Array
from dslpop.numerics.evaluator import nodes, symbols_in
from dslpop.numerics.intervals import Intervals
from dslpop.numerics.rounding import NEAR

MOST_EDGES = 4_000_000
_VARIATION, _BEND = 0.2, 1e-3  # of a signal within one cell: its range, and how far it leaves a line. Unless that is
_NEGLIGIBLE = 1e-7  # of its integral over the whole span
NARROWEST = 1e-12  # of the span


def signals(plan: Plan, expressions: Iterable[Any]) -> list[Expr]:
    """The largest parts that are numbers, and depend on time but on no state."""
    found, seen, stack, states = dict[Expr, None](), set(), list(expressions), set(plan.states)
    while stack:
        if (node := stack.pop()) not in seen and TIME in (leaves := symbols_in(node)):
            seen.add(node)
            if isinstance(node, Expr) and not is_condition(node) and leaves.isdisjoint(states) and not node.has(draw):
                found[node] = None
            else:
                stack += node.args
    return list(found)


def edges(plan: Plan, parameters: Array, start: float, end: float) -> Array:
    """The measurements of series. For the methods that take steps also enough times that no pulse is stepped over."""
    measured = [node.times for node in nodes(plan.used) if isinstance(node, Series)] if plan.system.spec.files else []
    found = np.unique(np.concatenate([[start, end], *measured]).clip(start, end))
    if plan.method not in ("leap", "diffusion") or start == end:
        return found
    rates = [*plan.drift, *(c.rate for c in plan.channels), *(x for source in plan.noise for x in source.values())]
    rates, states = rates if TIME in symbols_in(*rates) else [], set(plan.states)
    switches = [
        indicator(node) if node.is_Relational else node
        for node in nodes(rates)
        if node.is_Relational or isinstance(node, sympy.floor | sympy.ceiling)
    ]
    switches = [node for node in switches if TIME in (leaves := symbols_in(node)) and leaves.isdisjoint(states)]
    known = {x: (value, value) for x, value in zip(plan.parameters, parameters, strict=True)}
    cuts = [_cuts(node, known, found, is_switch=True) for node in switches]
    # With the switches first, no cell of a signal holds a jump that matters.
    found = np.unique(np.concatenate([found, *cuts]))
    cuts = [_cuts(node, known, found, False, plan.method == "leap") for node in signals(plan, rates) if node != TIME]
    return np.unique(np.concatenate([found, *cuts]))


@np.errstate(all="ignore")
def _cuts(signal: Expr, known: Mapping[Any, Any], first: Array, is_switch: bool, bends: bool = False) -> Array:
    """`bends` is for leaps, which no pilot checks."""
    narrowest = NARROWEST * (first[-1] - first[0]) + 8 * np.spacing(np.abs(first).max())
    margin = narrowest + NEAR * np.abs(first).max()  # so near a switch, a run takes the time for its own
    begin, end, integral, cuts = first[:-1], first[1:], 0.0, [first[:0]]
    while len(begin):
        # A little within, so that a series is not asked across a measurement.
        inset = np.minimum(4 * np.spacing(np.abs(end)), (end - begin) / 2) * (not is_switch)
        low, high, _ = np.broadcast_arrays(*Intervals({**known, TIME: (begin + inset, end - inset)})(signal), begin)
        if is_switch:
            varies = low < high
        else:
            least = np.nan_to_num(np.maximum(np.maximum(low, -high), 0), posinf=0) * (end - begin)
            mean = (integral + least.sum()) / (first[-1] - first[0])
            size = np.clip(np.maximum(high, -low), mean, 1e300)
            varies = high - low > _VARIATION * size
            if bends:
                varies |= _bend(signal, known, begin + inset, end - inset) > _BEND * size
            varies &= (high - low) * (end - begin) > _NEGLIGIBLE * (integral + least.sum())
            integral += least[~varies].sum()
        split = varies & (end - begin > narrowest)
        middle = (begin[split] + end[split]) / 2
        cuts += [begin[varies & ~split] - margin, end[varies & ~split] + margin] if is_switch else [middle]
        begin, end = np.r_[begin[split], middle], np.r_[middle, end[split]]
        if len(begin) + sum(map(len, cuts)) > MOST_EDGES:
            message = f"the rates vary so often that a run would take more than the limit of {MOST_EDGES:,} steps"
            raise bad_request(message, "shorten the time span")
    return np.concatenate(cuts).clip(first[0], first[-1])


def _bend(signal: Expr, known: Mapping[Any, Any], begin: Array, end: Array) -> Array:
    """At uneven places, so that no period hides between them."""
    shares = np.array([0, 1, 0.382, 0.707])[:, None]
    times = begin + shares * (end - begin)
    first, last, *within = np.broadcast_to(Intervals({**known, TIME: (times, times)})(signal)[0], times.shape)
    return np.asarray(np.abs(within - (first + shares[2:] * (last - first))).max(axis=0))
