"""Which species of an outline are a factor of their own rate, and which go together as lineages."""

from collections.abc import Container, Iterator, Sequence
from typing import Any

import numpy as np
from sympy import Basic, Expr, log

from dslpop.engine.prepare.feeding import feeders, grows, parts_within
from dslpop.engine.prepare.lineages import Lineage, smallest_lineages, vanishes
from dslpop.engine.prepare.parts import Feeding, Parts
from dslpop.model.expressions.structure import per_capita
from dslpop.model.loops.outline import Outline
from dslpop.model.loops.stages import PAST, RATES, STATES, SUMS, Columns, Stage
from dslpop.numerics.arrays import Flags
from dslpop.numerics.evaluator import nodes, symbols_in


def own_symbol(columns: Columns, stage: Stage) -> Any:
    """The symbol of the states that it changes, if it reads them."""
    read = (leaf for leaf in columns.of(stage.expression) if columns[leaf].array == STATES)
    return next((leaf for leaf in read if (columns[leaf].at == stage.target.at).all()), None)


def quotient(columns: Columns, stage: Stage, steep: Container[Expr]) -> Expr | None:
    own = own_symbol(columns, stage)
    return None if own is None else per_capita(stage.expression, own, steep, in_doubles=True)


def deciding_exponents(outline: Outline) -> Iterator[Expr]:
    """As `locking.deciding_exponents`."""
    columns = outline.columns
    for stage in (stage for stage in outline.rates if quotient(columns, stage, ()) is None):
        powers = (node for node in nodes([stage.expression]) if node.is_Pow and not node.exp.is_Number)
        found = [x.exp for x in powers if own_symbol(columns, stage) in symbols_in(x.base) and columns.is_steady(x.exp)]
        if found and quotient(columns, stage, found) is not None:
            yield from found


def lineages_of(outline: Outline, proportional: Flags) -> tuple[Lineage, ...]:
    families = {
        block.node.name: (block.first + np.flatnonzero(~proportional[block.places])).tolist()
        for block in outline.of(STATES)
        if block.kind == "species" and not proportional[block.places].all()
    }

    def vanishing(names: frozenset[str]) -> frozenset[str]:
        absent = np.zeros(outline.carried, bool)
        absent[[i for name in names for i in families[name]]] = True
        rates = _without(outline, absent)[0][RATES]
        return frozenset(name for name in names if rates[families[name]].all())

    found = smallest_lineages(families, vanishing)
    return tuple((states, own) for states, own in found if states[1:] or states[0] in outline.delayed.states)


def parts_in(outline: Outline, lineages: Sequence[Lineage], proportional: Flags) -> tuple[Parts, ...]:
    """The sums are nodes after the states."""
    others, delayed, columns = outline.is_species & ~proportional, outline.delayed.states, outline.columns

    def as_nodes(array: str, at: Any) -> Any:
        return delayed[at] if array == PAST else at + outline.carried * (array == SUMS)

    def feeding(absent: Flags) -> Feeding:
        zero, links, asked = _without(outline, absent)[0], [np.zeros((2, 0), int)], absent & others
        for stage in outline.of_rates.stages:
            array, at = stage.target
            if (turns := (asked if array == RATES else zero[SUMS])[at]).any():
                own = own_symbol(columns, stage) if array == RATES else None
                for leaf in feeders(stage.expression, _known(columns, stage, zero), own):
                    links.append(np.array(np.broadcast_arrays(as_nodes(array, at), as_nodes(*columns[leaf])))[:, turns])
        fed, sources = np.hstack(links)
        return Feeding(outline.carried + outline.sizes[SUMS], fed, sources, np.isin(np.arange(len(absent)), delayed))

    places, growing = np.flatnonzero(proportional).tolist(), np.zeros(outline.carried, bool)
    for stage in outline.rates if places else ():
        if (own := own_symbol(columns, stage)) is not None and grows(stage.expression, own):
            growing[stage.target.at] = True
    return parts_within(lineages, places, others, growing, lambda x: _without(outline, x)[0][RATES], feeding)


def is_linear_when_rare(outline: Outline, states: tuple[int, ...], proportional: tuple[int, ...]) -> bool:
    """Whether no rate reads a ratio or a logarithm of them, which would tell how rare they are."""
    absent = np.zeros(outline.carried, bool)
    absent[[*states, *proportional]] = True
    return not _without(outline, absent)[1]


def _without(outline: Outline, absent: Flags) -> tuple[dict[str, Flags], bool]:
    """Which rates and sums are zero where those states are, and whether any then has a pole."""
    zero = {STATES: absent, PAST: absent[outline.delayed.states], SUMS: np.ones(outline.sizes[SUMS], bool)}
    zero[RATES], is_singular = np.ones(outline.carried, bool), False
    for stage in outline.of_rates.stages:
        ((array, at), expression), known = stage, _known(outline.columns, stage, zero)
        if not vanishes(expression, known):
            zero[array][at] = False
        poles = (
            x for x in nodes([expression]) if isinstance(x, log) or (x.is_Pow and x.exp.could_extract_minus_sign())
        )
        is_singular |= any(vanishes(x.args[0], known) for x in poles)
    return zero, is_singular


def _known(columns: Columns, stage: Stage, zero: dict[str, Flags]) -> dict[Basic, bool]:
    read = {leaf: columns[leaf] for leaf in columns.of(stage.expression)}
    return {leaf: array in zero and bool(zero[array][at].all()) for leaf, (array, at) in read.items()}
