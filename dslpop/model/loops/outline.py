"""What a run needs of a System, for a spec whose loops are not written out."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from sympy import Expr

from dslpop.language.diagnostics import Code, Diagnostic, fault
from dslpop.language.source import NOWHERE
from dslpop.language.syntax import Spec
from dslpop.model import checks
from dslpop.model.loops.blocks import Block, Hidden, put_settings
from dslpop.model.loops.routine import Routine
from dslpop.model.loops.stages import INPUTS, RATES, STATES, SUMS, Column, Columns, Stage
from dslpop.model.system import Event, Guard, Keeping
from dslpop.numerics.arrays import Array, Flags


class Formula(NamedTuple):
    """A let or a labelled flow. `indices` has a row for each turn of its loops."""

    expression: Expr
    indices: Any


class Element(NamedTuple):
    name: str
    kind: str


class Delays(NamedTuple):
    """For each place of PAST: the state that it reads, and which of `lengths` ago."""

    states: Any
    which: Any
    lengths: Sequence[Expr]


@dataclass(eq=False)
class Outline(Keeping):
    """`beginning` computes the inputs and the initial state. After a block in it, settings replace its values.

    A parameter that an event changes is, with all its elements, read from the places after those of the states.
    What an event assigns to is the symbol of a column.
    """

    spec: Spec
    title: str
    columns: Columns
    blocks: Mapping[str, Block]  # in declared order
    hidden: Hidden
    changed_at: Any  # the inputs that those parameters start from
    sizes: Mapping[str, int]  # of the arrays
    beginning: Sequence[Stage | Block | Hidden]
    sums: Sequence[Stage]
    rates: Sequence[Stage]
    events: Sequence[Event]
    delayed: Delays
    pasts: Any  # by state: the input that has its value before the start, or -1
    discrete: bool
    formulas: Mapping[str, Formula]
    guards: Sequence[Guard]
    lags: Sequence[Guard]
    time: tuple[Expr, Expr] | None
    scenarios: Mapping[str, Mapping[str, Expr] | None]  # None for one that is more than numbers
    descriptions: Mapping[str, str]
    warnings: tuple[Diagnostic, ...]
    shaping: tuple[Any, Array]  # the inputs that decided sizes and indices, and their values
    is_expanded: bool = False  # whether the parameters that events change count as states
    _made: dict[Any, Any] = field(default_factory=dict)

    without_chance = ()  # a spec with noise or draws is written out

    def of(self, array: str) -> list[Block]:
        return [block for block in self.blocks.values() if block.array == array]

    @cached_property
    def states(self) -> tuple[Element, ...]:
        blocks: list[Block | Hidden] = [*self.of(STATES), self.hidden]
        own = (Element(name, block.kind) for block in blocks for name in block.names)
        return (*own, *(Element(name, "var") for name in (self._changed if self.is_expanded else ())))

    @cached_property
    def _changed(self) -> tuple[str, ...]:
        blocks = sorted(self.of(INPUTS), key=lambda block: block.first)
        return tuple(name for block in blocks if block.first in self.changed_at for name in block.names)

    @property
    def changed(self) -> tuple[str, ...]:
        return () if self.is_expanded else self._changed

    @cached_property
    def expanded(self) -> "Outline":
        return replace(self, is_expanded=True, _made={}) if self.changed else self

    @property
    def carried(self) -> int:
        """The states, and the parameters that events change."""
        return self.sizes[STATES] + len(self.changed_at)

    @cached_property
    def is_species(self) -> Flags:
        """For each of those."""
        found = np.zeros(self.carried, bool)
        for block in self.of(STATES):
            found[block.places] = block.kind == "species"
        return found

    @property
    def parameters(self) -> range:
        return range(self.sizes[INPUTS])

    @property
    def delays(self) -> range:
        return range(len(self.delayed.states))

    @cached_property
    def run_expressions(self) -> list[Any]:
        own = [*(stage.expression for stage in self.rates), *(x for event in self.events for x in event.expressions)]
        return [*(stage.expression for stage in self.columns.needed(self.sums, own)), *own]

    @cached_property
    def structural(self) -> set[str]:
        """Those without indices."""
        return {x.node.name for x in self.of(INPUTS) if not x.shape and x.first in self.shaping[0]}

    @cached_property
    def arrays(self) -> Mapping[str, Sequence[str]]:
        return _Arrays(self)

    def block_of(self, name: str) -> Block | Hidden | None:
        """The one that has this element."""
        block = self.blocks.get(name) or self.blocks.get(name.rpartition("[")[0])
        return next((one for one in (block, self.hidden) if one and one.place(name) is not None), None)

    def formula_of(self, name: str) -> tuple[str, int | None] | None:
        """Its name, and which of its elements this is, if any."""
        if name in self.formulas:
            return name, None if name in self.arrays else 0
        if (stem := name.rpartition("[")[0]) not in self.formulas or stem not in self.arrays:
            return None
        places = self.once(("places", stem), lambda: {one: k for k, one in enumerate(self.arrays[stem])})
        return (stem, places[name]) if name in places else None

    def values(self, settings: Mapping[str, Any], *members: int) -> dict[str, Array]:
        """With a count of members, the arrays have a column for each."""
        arrays = {name: np.zeros((self.sizes[name], *members)) for name in (STATES, INPUTS)}
        for step in self.beginning:
            if isinstance(step, Stage):
                self.columns.run([step], arrays)
            else:
                put_settings(step, settings, arrays)
        return arrays

    def shapes(self, name: str, settings: Mapping[str, Expr]) -> bool:
        """Whether a size or an index follows from this element."""
        moved = {array: np.zeros(self.sizes[array]) for array in (STATES, INPUTS)}
        for step in self.beginning:
            if not isinstance(step, Stage):
                put_settings(step, dict.fromkeys(settings, 0.0) | {name: 1.0}, moved)
                continue
            for array, at in map(self.columns.__getitem__, self.columns.of(step.expression)):
                if array == step.target.array == INPUTS:
                    moved[INPUTS][step.target.at[np.broadcast_to(moved[INPUTS][at] > 0, len(step.target.at))]] = 1
        return bool(moved[INPUTS][self.shaping[0]].any())

    def check(self, arrays: Mapping[str, Array], settings: Mapping[str, Expr]) -> None:
        for block in self.blocks.values():
            own, span = arrays[block.array][block.places], block.node.span
            if len(bad := np.flatnonzero(~np.isfinite(own))):
                raise fault(Code.UNDEFINED, f"the value of `{block.names[bad[0]]}` is undefined or too large", span)
            if block.node.kind == "species" and len(bad := np.flatnonzero(own < 0)):
                name = block.names[bad[0]]
                raise checks.negative_start(name, own[bad[0]], NOWHERE if name in settings else span)
        for guard in (*self.lags, *self.guards):
            if self.columns.is_steady(guard.expression) and np.any(self.broken(guard, arrays)):
                raise (checks.bad_length if guard in self.lags else checks.undefined)(guard)

    def has_negative_past(self, inputs: Array) -> Any:
        """Of a species. Only a model that is written out reads that as it stands."""
        return (inputs[self.pasts[(self.pasts >= 0) & self.is_species[: len(self.pasts)]]] < 0).any(axis=0)

    def broken(self, guard: Guard, arrays: Mapping[str, Array]) -> Any:
        return checks.broken(guard, self.columns.value(guard.expression, arrays))

    def routine(self, stages: Sequence[Stage], results: int) -> Routine:
        sums = self.columns.needed(self.sums, [stage.expression for stage in stages])
        return Routine(self.columns, [*sums, *stages], self.sizes[SUMS] * bool(self.sums), results, self.carried)

    def function(self, expressions: Sequence[Expr], turns: Sequence[int] | None = None) -> Routine:
        """It has a row for each turn of one expression after the other."""
        return self.routine(*listed(self.columns, expressions, turns))

    @cached_property
    def of_rates(self) -> Routine:
        return self.routine(self.rates, self.carried)

    def completed(self, y: Array, inputs: Array) -> Array:
        """With the rows that a run has after the states, where the past equals the present."""
        changed = inputs[self.changed_at] if len(y) < self.carried else y[:0]
        changed = np.broadcast_to(changed.T, (*y.shape[1:], len(changed))).T
        return np.concatenate([y, changed, y[self.delayed.states]])

    def rhs(self, t: Any, y: Array, inputs: Array) -> Array:
        """In discrete time it is the next state."""
        return self.of_rates(t, self.completed(y, inputs), inputs)[: len(y)]


def listed(
    columns: Columns, expressions: Sequence[Expr], turns: Sequence[int] | None = None
) -> tuple[list[Stage], int]:
    """Stages that write them one after the other, and how many results that makes."""
    ends = np.cumsum([0, *(turns or map(columns.turns, expressions))])
    return [Stage(Column(RATES, np.arange(*ends[k : k + 2])), x) for k, x in enumerate(expressions)], int(ends[-1])


class _Arrays(Mapping[str, Sequence[str]]):
    """The names of the elements, made when they are asked for."""

    def __init__(self, outline: Outline) -> None:
        self._outline = outline
        self._names = [name for name, block in outline.blocks.items() if block.shape]
        self._names += [name for name, formula in outline.formulas.items() if formula.indices.shape[1]]

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def __getitem__(self, name: str) -> Sequence[str]:
        def names() -> list[str]:
            if name in outline.blocks:
                return outline.blocks[name].names
            return [f"{name}[{','.join(map(str, row))}]" for row in outline.formulas[name].indices.tolist()]

        if name not in self._names:
            raise KeyError(name)
        return (outline := self._outline).once(("elements", name), names)
