"""Where the elements of a name lie."""

from collections.abc import Mapping
from functools import cached_property
from itertools import product
from math import prod
from typing import Any, NamedTuple

from sympy import Expr

from dslpop.language.syntax import Declaration
from dslpop.model.loops.stages import INPUTS, STATES
from dslpop.numerics.arrays import Array
from dslpop.numerics.floats import to_float


class Block(NamedTuple):
    """A declared name, whose elements lie one after the other."""

    node: Declaration
    first: int
    shape: tuple[range, ...]
    range: tuple[Expr, Expr] | None

    @property
    def kind(self) -> str:
        return self.node.kind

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


class Hidden:
    """In discrete time, the states that hold earlier values. `longest` has the lag of each of the declared states."""

    array, kind = STATES, "memory"

    def __init__(self, declared: list[Block], longest: Any) -> None:
        self._declared, self._longest = declared, longest
        self.places = slice(len(longest), len(longest) + int(longest.sum()))

    @cached_property
    def names(self) -> list[str]:
        own = (name for block in self._declared for name in block.names)
        lags = zip(own, self._longest.tolist(), strict=True)
        return [f"{name}.{back}" for name, longest in lags for back in range(1, longest + 1)]

    @cached_property
    def _places(self) -> dict[str, int]:
        return {name: at for at, name in enumerate(self.names, self.places.start)}

    def place(self, name: str) -> int | None:
        return self._places.get(name) if "." in name else None


def put_settings(block: Block | Hidden, settings: Mapping[str, Any], arrays: Mapping[str, Array]) -> None:
    """A setting is a constant, or an array with a number for each member."""
    stem = block.node.name if isinstance(block, Block) else ""
    for name, value in settings.items():
        if name.startswith(stem) and (at := block.place(name)) is not None:
            arrays[block.array][at] = to_float(value) if isinstance(value, Expr) else value
