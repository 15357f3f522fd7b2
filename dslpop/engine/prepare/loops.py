"""The dynamics of a model that stays in loops: which species are proportional, their logarithms, and the Jacobian."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
from sympy import Basic, Expr, S

from dslpop.engine.prepare.dynamics import Dynamics, is_set
from dslpop.engine.prepare.lineages import smallest_lineages, vanishes
from dslpop.model.expressions import algebra
from dslpop.model.expressions.algebra import TIME
from dslpop.model.expressions.calculus import Derivatives
from dslpop.model.expressions.structure import per_capita
from dslpop.model.loops.outline import Outline
from dslpop.model.loops.stages import INPUTS, RATES, STATES, SUMS, Column, Columns, Stage


class Program(NamedTuple):
    """`natural` gives the model's own states where these are logarithms."""

    columns: Columns
    sums: Sequence[Stage]
    rates: Sequence[Stage]
    size: int  # of the array of sums
    natural: Sequence[Stage] = ()


def looped_dynamics(outline: Outline, allow_negative: bool, adaptive: bool) -> Dynamics:
    count, columns = outline.sizes[STATES], Columns(outline.columns)
    species = np.zeros(count, bool)
    for block in outline.blocks.values():
        if block.array == STATES:
            species[block.places] = block.node.kind == "species"
    proportional = species & adaptive  # a fixed step can carry any species past zero
    for stage in outline.rates:
        if _quotient(columns, stage) is None:
            proportional[stage.target.at] = False
    families = {
        name: block.first + np.flatnonzero(~proportional[block.places])
        for name, block in outline.blocks.items()
        if block.node.kind == "species" and adaptive and not proportional[block.places].all()
    }
    found = smallest_lineages({x: own.tolist() for x, own in families.items()}, _vanishing(outline, families))
    return Dynamics(
        states=range(count),  # type: ignore[arg-type]
        parameters=outline.parameters,  # type: ignore[arg-type]
        rates=tuple(stage.expression for stage in (*outline.sums, *outline.rates)),
        timed=(),
        watched=(),
        corners=(),
        proportional=tuple(np.flatnonzero(proportional).tolist()),
        floored=() if allow_negative else tuple(np.flatnonzero(species & ~proportional).tolist()),
        presence=range(proportional.sum()),  # type: ignore[arg-type]
        lineages=tuple(lineage for lineage in found if lineage[0][1:]),
        program=Program(columns, outline.sums, outline.rates, outline.sizes[SUMS]),
    )


def _quotient(columns: Columns, stage: Stage) -> Expr | None:
    for leaf in columns.of(stage.expression):
        if columns[leaf].array == STATES and (columns[leaf].at == stage.target.at).all():
            return per_capita(stage.expression, leaf, in_doubles=True)
    return None


def _vanishing(outline: Outline, families: dict[str, Any]) -> Any:
    def among(names: frozenset[str]) -> frozenset[str]:
        zero = {STATES: np.zeros(outline.sizes[STATES], bool), SUMS: np.ones(outline.sizes[SUMS], bool)}
        zero[RATES] = np.ones(outline.sizes[STATES], bool)
        for name in names:
            zero[STATES][families[name]] = True
        for (array, at), expression in (*outline.sums, *outline.rates):
            read = {leaf: outline.columns[leaf] for leaf in outline.columns.of(expression)}
            known: dict[Basic, bool] = {x: c.array in zero and zero[c.array][c.at].all() for x, c in read.items()}
            if not vanishes(expression, known):
                zero[array][at] = False
        return frozenset(name for name in names if zero[RATES][families[name]].all())

    return among


def loops_in_logarithms(dynamics: Dynamics) -> Dynamics:
    """The model's own states come first among the sums. A proportional species moves at its per-capita rate."""
    program, count = dynamics.program, len(dynamics.states)
    columns, logged = Columns(program.columns), np.zeros(count, bool)
    logged[list(dynamics.proportional)] = True
    presence = len(dynamics.parameters) + np.cumsum(logged) - 1
    natural = []
    for at in (at for at in (np.flatnonzero(logged), np.flatnonzero(~logged)) if len(at)):
        x = columns.symbol(STATES, at)
        value = columns.symbol(INPUTS, presence[at]) * algebra.function("exp", x) if logged[at[0]] else x
        natural.append(Stage(Column(RATES, at), value))

    def moved(stage: Stage) -> Stage:
        states = (leaf for leaf in columns.of(stage.expression) if columns[leaf].array == STATES)
        put = {leaf: columns.symbol(SUMS, program.size + columns[leaf].at) for leaf in states}
        return stage._replace(expression=algebra.substitute(stage.expression, put))

    rates = []
    for stage in program.rates:
        at = stage.target.at
        if len(turns := np.flatnonzero(~logged[at])):
            rates.append(moved(Stage(Column(RATES, at[turns]), columns.taken(stage.expression, turns))))
        if len(turns := np.flatnonzero(logged[at])):
            quotient = columns.taken(_quotient(columns, stage), turns)
            value = algebra.choose(is_set(columns.symbol(INPUTS, presence[at[turns]])), quotient, S.Zero)
            rates.append(moved(Stage(Column(RATES, at[turns]), value)))
    sums = [*(Stage(Column(SUMS, program.size + at), x) for (_, at), x in natural), *map(moved, program.sums)]
    return replace(dynamics, logarithmic=True, program=Program(columns, sums, rates, program.size + count, natural))


def fused(program: Program) -> Program:
    """Rates that add once to each of the same states become one loop, which passes through memory once."""
    columns, terms, rates = Columns(program.columns), defaultdict[Any, list[Expr]](list), []
    for stage in program.rates:
        order = np.argsort(stage.target.at, kind="stable")
        if len(order) > 1 and np.diff(at := stage.target.at[order]).all():
            terms[columns.symbol(RATES, at)].append(columns.taken(stage.expression, order))
        else:
            rates.append(stage)
    rates += [Stage(columns[target], algebra.add(*own)) for target, own in terms.items()]
    return program._replace(columns=columns, rates=rates)


class Jacobian:
    """`stages` follow the program's sums. They give the derivatives by time, and then `entries`, as RATES.

    The derivatives of the sums are sums too, and are multiplied out with those that read them.
    """

    def __init__(self, program: Program, count: int, most: int) -> None:
        """`entries` is None if there would be more than `most` products."""
        self.columns, self.size, self.stages = Columns(program.columns), program.size, list[Stage]()
        self._count, self._room, self.entries = count, most, None
        # Of the sums' derivatives, in order: the sum and the state as one number, and where each is kept.
        self._keys, self._places = np.zeros(0, np.int64), np.zeros(0, np.int64)
        for _, group in groupby([*program.sums, *program.rates], lambda x: x.target.array == RATES or id(x)):
            stages = list(group)
            parts = [part for stage in stages for part in self._parts(stage)]
            if self._room < 0:
                return
            keys = np.unique(np.concatenate([np.zeros(0, np.int64), *(own for own, _ in parts)]))
            if (array := stages[0].target.array) == SUMS:
                places, self.size = self.size + np.arange(len(keys)), self.size + len(keys)
                order = np.argsort(merged := np.r_[self._keys, keys], kind="stable")
                self._keys, self._places = merged[order], np.r_[self._places, places][order]
            else:
                rows, states = np.divmod(keys, count + 1)
                places = np.where(states == count, rows, count + np.cumsum(states < count) - 1)
                self.entries = list(zip(rows[states < count].tolist(), states[states < count].tolist(), strict=True))
            self.stages += [Stage(Column(array, places[np.searchsorted(keys, own)]), x) for own, x in parts]
        self.entries = self.entries or []

    def _parts(self, stage: Stage) -> Iterator[tuple[Any, Expr]]:
        """Time counts as one more state."""
        columns, width, at = self.columns, self._count + 1, stage.target.at
        moving = [leaf for leaf in columns.of(stage.expression) if columns[leaf].array != INPUTS]
        for leaf, slope in Derivatives([TIME, *moving])(stage.expression).items():
            if leaf == TIME or columns[leaf].array == STATES:
                self._room -= len(at)
                yield at * width + (self._count if leaf == TIME else columns[leaf].at), slope
                continue
            read = np.broadcast_to(columns[leaf].at, at.shape)
            first, last = (np.searchsorted(self._keys, (read + k) * width) for k in (0, 1))
            self._room -= (counts := last - first).sum()
            if self._room >= 0 and counts.any():
                turns = np.repeat(np.arange(len(at)), counts)
                own = np.arange(len(turns)) + (last - np.cumsum(counts))[turns]
                inner = columns.symbol(SUMS, self._places[own])
                yield at[turns] * width + self._keys[own] % width, columns.taken(slope, turns) * inner
