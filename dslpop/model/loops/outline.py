"""What a run needs of a System, for a spec whose loops are not written out."""

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import product
from math import prod
from typing import Any, NamedTuple, TypeVar

import numpy as np
from sympy import Expr

from dslpop.language.diagnostics import Code, Diagnostic, fault
from dslpop.language.source import NOWHERE
from dslpop.language.syntax import Declaration, Spec
from dslpop.model import checks
from dslpop.model.loops.stages import INPUTS, RATES, STATES, SUMS, Columns, Stage
from dslpop.model.system import Guard
from dslpop.numerics.arrays import Array
from dslpop.numerics.floats import to_float

T = TypeVar("T")


class Block(NamedTuple):
    """A declared name, whose elements lie one after the other."""

    node: Declaration
    first: int
    shape: tuple[range, ...]
    range: tuple[Expr, Expr] | None

    @property
    def array(self) -> str:
        return INPUTS if self.node.kind == "param" else STATES

    @property
    def places(self) -> slice:
        return slice(self.first, self.first + prod(map(len, self.shape)))

    @property
    def names(self) -> list[str]:
        if not self.shape:
            return [self.node.name]
        return [f"{self.node.name}[{','.join(indices)}]" for indices in product(*(map(str, x) for x in self.shape))]

    def place(self, name: str) -> int | None:
        """Of one of its elements."""
        if not self.shape:
            return self.first if name == self.node.name else None
        words, at = name.removeprefix(f"{self.node.name}[").removesuffix("]").split(","), 0
        for word, part in zip(words, self.shape, strict=False):
            if not (word.isascii() and word.isdigit() and len(word) < 12 and int(word) in part):
                return None
            at = at * len(part) + int(word) - part.start
        is_whole = len(words) == len(self.shape) and name == f"{self.node.name}[{','.join(str(int(x)) for x in words)}]"
        return self.first + at if is_whole else None


class Formula(NamedTuple):
    """A let or a labelled flow. `indices` has a row for each turn of its loops."""

    expression: Expr
    indices: Any


class Element(NamedTuple):
    name: str
    kind: str


@dataclass(eq=False)
class Outline:
    """`beginning` computes the inputs and the initial state. After a Block in it, settings replace its values."""

    spec: Spec
    title: str
    columns: Columns
    blocks: Mapping[str, Block]  # in declared order
    sizes: Mapping[str, int]  # of the arrays
    beginning: Sequence[Stage | Block]
    sums: Sequence[Stage]
    rates: Sequence[Stage]
    formulas: Mapping[str, Formula]
    guards: Sequence[Guard]
    time: tuple[Expr, Expr] | None
    scenarios: Mapping[str, Mapping[str, Expr] | None]  # None for one that is more than numbers
    descriptions: Mapping[str, str]
    warnings: tuple[Diagnostic, ...]
    shaping: tuple[Any, Array]  # the inputs that decided sizes and indices, and their values
    _made: dict[Hashable, Any] = field(default_factory=dict)

    # A spec that has any of these is written out.
    events = delays = changed = lags = without_chance = ()
    discrete = False

    def once(self, key: Hashable, make: Callable[[], T]) -> T:
        if key not in self._made:
            self._made[key] = make()
        return self._made[key]

    def _of(self, array: str) -> list[Block]:
        return [block for block in self.blocks.values() if block.array == array]

    @cached_property
    def states(self) -> tuple[Element, ...]:
        return tuple(Element(name, block.node.kind) for block in self._of(STATES) for name in block.names)

    @property
    def parameters(self) -> range:
        return range(self.sizes[INPUTS])

    @cached_property
    def structural(self) -> set[str]:
        """Those without indices."""
        return {x.node.name for x in self._of(INPUTS) if not x.shape and x.first in self.shaping[0]}

    @cached_property
    def arrays(self) -> Mapping[str, Sequence[str]]:
        return _Arrays(self)

    def block_of(self, name: str) -> Block | None:
        """The one that has this element."""
        block = self.blocks.get(name) or self.blocks.get(name.rpartition("[")[0])
        return block if block and block.place(name) is not None else None

    def formula_of(self, name: str) -> tuple[str, int | None] | None:
        """Its name, and which of its elements this is, if any."""
        if name in self.formulas:
            return name, None if name in self.arrays else 0
        if (stem := name.rpartition("[")[0]) not in self.formulas or stem not in self.arrays:
            return None
        places = self.once(("places", stem), lambda: {one: k for k, one in enumerate(self.arrays[stem])})
        return (stem, places[name]) if name in places else None

    def values(self, settings: Mapping[str, Expr]) -> dict[str, Array]:
        arrays = {name: np.zeros(self.sizes[name]) for name in (STATES, INPUTS)}
        for step in self.beginning:
            if isinstance(step, Block):
                put_settings(step, settings, arrays)
            else:
                self.columns.run([step], arrays)
        return arrays

    def check(self, arrays: Mapping[str, Array], settings: Mapping[str, Expr]) -> None:
        for block in self.blocks.values():
            own, span = arrays[block.array][block.places], block.node.span
            if len(bad := np.flatnonzero(~np.isfinite(own))):
                raise fault(Code.UNDEFINED, f"the value of `{block.names[bad[0]]}` is undefined or too large", span)
            if block.node.kind == "species" and len(bad := np.flatnonzero(own < 0)):
                name = block.names[bad[0]]
                raise checks.negative_start(name, own[bad[0]], NOWHERE if name in settings else span)
        for guard in self.guards:
            if np.any(checks.broken(guard, self.columns.value(guard.expression, arrays))):
                raise checks.undefined(guard)

    def at(self, t: float, y: Array, inputs: Array) -> dict[str, Array]:
        arrays = {STATES: y, INPUTS: inputs, SUMS: np.zeros(self.sizes[SUMS]), RATES: np.zeros(len(y))}
        self.columns.run(self.sums, arrays, t)
        return arrays

    def rhs(self, t: Any, y: Array, inputs: Array) -> Array:
        """`y` and `inputs` may have a column for each of several states."""
        if y.ndim > 1:
            times, each = np.broadcast_to(t, y.shape[1:]), np.broadcast_to(inputs.T, (y.shape[1], len(inputs)))
            return np.transpose([self.rhs(*own) for own in zip(times, y.T, each, strict=True)])
        self.columns.run(self.rates, arrays := self.at(t, y, inputs), t)
        return arrays[RATES]


def put_settings(block: Block, settings: Mapping[str, Expr], arrays: Mapping[str, Array]) -> None:
    for name, value in settings.items():
        if name.startswith(block.node.name) and (at := block.place(name)) is not None:
            arrays[block.array][at] = to_float(value)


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
        def listed() -> list[str]:
            if name in outline.blocks:
                return outline.blocks[name].names
            return [f"{name}[{','.join(map(str, row))}]" for row in outline.formulas[name].indices.tolist()]

        if name not in self._names:
            raise KeyError(name)
        return (outline := self._outline).once(("elements", name), listed)
