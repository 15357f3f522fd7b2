"""A model that stays in loops. Whatever asks for its `system` gets it written out, as for any other."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from types import MappingProxyType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sympy import Expr

from dslpop.language.diagnostics import Code, Diagnostic, SpecError, bad_request
from dslpop.language.source import NOWHERE
from dslpop.language.syntax import Spec
from dslpop.language.tokens import normal_name
from dslpop.model import checks
from dslpop.model.expressions.algebra import is_constant
from dslpop.model.loops.outline import Outline
from dslpop.model.loops.signs import falling
from dslpop.model.loops.stages import INPUTS, PAST, STATES, Inexact
from dslpop.model.model import Model
from dslpop.model.system import System
from dslpop.numerics.arrays import Array
from dslpop.numerics.floats import to_float

Compile = Callable[[Spec, Mapping[str, Expr]], Any]


class LoopModel(Model):
    """Its settings are constants. `compilers` make a Model and a System of its spec."""

    in_loops = True
    _outline: Outline
    _arrays: dict[str, Array]
    _compilers: tuple[Compile, Compile]

    def __new__(cls, *given: Any, **fields: Any) -> Any:
        return Model(**fields) if fields else super().__new__(cls)  # for `dataclasses.replace`

    def __init__(
        self,
        outline: Outline,
        settings: Mapping[str, Expr],
        arrays: dict[str, Array],
        compilers: tuple[Compile, Compile],
    ) -> None:
        outline.check(arrays, settings)
        arrays[INPUTS].flags.writeable = False
        vars(self).update(_outline=outline, settings=MappingProxyType(dict(settings)))
        vars(self).update(_arrays=arrays, _compilers=compilers)

    @property
    def outline(self) -> Any:
        return self._outline

    @cached_property
    def system(self) -> System:  # type: ignore[override]
        return self._outline.once("written out", lambda: self._compilers[1](self._outline.spec, self.settings))

    @cached_property
    def written(self) -> Model:
        return Model.of(self.system, self.settings)

    def written_as(self, why: str) -> Model:
        """Past a limit, the error gives the reason."""
        try:
            return self.written
        except SpecError as error:
            hint = f"it has to be written out, as {why}; a spec that stays in loops may be far larger"
            found = (replace(one, hint=hint) if one.code == Code.LIMIT else one for one in error.diagnostics)
            raise SpecError(*found) from None

    @property
    def exact(self) -> Mapping[str, Expr]:  # type: ignore[override]
        return self.written.exact

    @property
    def inputs(self) -> Array:
        return self._arrays[INPUTS]

    @cached_property
    def parameters(self) -> Mapping[str, float | None]:
        names = (name for block in self._outline.of(INPUTS) for name in block.names)
        return MappingProxyType(dict(zip(names, self.parameter_vector.tolist(), strict=True)))

    @cached_property
    def parameter_vector(self) -> Array:
        vector = np.concatenate([np.empty(0), *(self.inputs[block.places] for block in self._outline.of(INPUTS))])
        vector.flags.writeable = False
        return vector

    def initial_at(self, start: float) -> Array:
        return self._arrays[STATES].copy()

    def number(self, expression: Expr) -> float:
        return to_float(expression) if is_constant(expression) else super().number(expression)

    def _span(self) -> tuple[float, float] | None:
        return self._outline.time and self._ends(self._outline.time)

    def _ends(self, ends: tuple[Expr, Expr]) -> tuple[float, float]:
        low, high = (np.asarray(self._outline.columns.value(end, self._arrays)).item() for end in ends)
        return low, high

    @cached_property
    def ranges(self) -> Mapping[str, tuple[float, float]]:
        blocks = (*self._outline.of(INPUTS), *self._outline.of(STATES))
        pairs = ((block.names, self._ends(block.range)) for block in blocks if block.range)
        return MappingProxyType({name: ends for names, ends in pairs for name in names})

    @cached_property
    def warnings(self) -> tuple[Diagnostic, ...]:
        """Of each name, one element stands for all."""
        found = [*self._outline.warnings, *(() if self._outline.discrete else self._falling())]
        for block in (block for block in self._outline.blocks.values() if block.range):
            own, ends = self._arrays[block.array][block.places], self._ends(block.range)  # type: ignore[arg-type]
            for k in np.flatnonzero((own < ends[0]) | (own > ends[1]))[:1]:
                name = block.names[k]
                found += checks.outside_range(name, own[k], ends, NOWHERE if name in self.settings else block.node.span)
        return tuple(found)

    def _falling(self) -> Iterator[Diagnostic]:
        outline, falls = self._outline, falling(self._outline, self._arrays, self.time)
        for block in (block for block in outline.blocks.values() if block.node.kind == "species"):
            yield from (
                checks.falling(block.names[k], block.node.span) for k in np.flatnonzero(falls[block.places])[:1]
            )

    def rhs(self, t: float, y: ArrayLike) -> Array:
        states = np.asarray(y, float)
        if states.ndim not in (1, 2) or len(states) != self._outline.sizes[STATES]:
            return super().rhs(t, y)
        rates = self._outline.of_rates
        self._refuse_delay(any(rates.columns.reads(stage.expression, PAST) for stage in rates.stages))
        return self._outline.rhs(t, states, self.inputs)

    def has(self, name: str) -> bool:
        """Whether a run can be asked for it."""
        return bool(name in self._outline.arrays or self._outline.block_of(name) or self._outline.formula_of(name))

    def check_outputs(self, names: Sequence[str], given: Sequence[str] = ()) -> None:
        for name in (name for name in names if not (isinstance(name, str) and self.has(name))):
            raise self.unknown(name, "state, let, parameter or flow", [*self._outline.blocks, *self._outline.formulas])

    def course(self, name: str, t: Array, y: Array, inputs: Array, kept: dict[str, Array]) -> Array:
        """From the rows that a run records. An indexed name gives its elements, one after the other.

        A table asks for one element at a time, so the last formula stays in `kept`.
        """
        outline = self._outline
        if block := outline.blocks.get(name) or outline.block_of(name):
            at: Any = block.places if name in outline.arrays else block.place(name)
            if block.array == STATES:
                return y[at]
            if block.places.start in outline.changed_at:
                rows: Any = outline.sizes[STATES] + np.searchsorted(outline.changed_at, np.r_[at])
                return y[rows if name in outline.arrays else rows[0]]
            return inputs[at].reshape(*inputs[at].shape, *[1] * (y.ndim - inputs.ndim)) * np.ones(y.shape[1:])
        stem, element = outline.formula_of(name) or (name, None)
        if (values := kept.get(stem)) is None:
            expression, indices = outline.formulas[stem]
            kept.clear()
            values = kept[stem] = outline.function([expression], [len(indices)])(t, y, inputs)
        return values.copy() if element is None else values[element].copy()

    def settable(self, name: str) -> str:
        spellings = name, normal_name(str(name)).replace(" ", "")
        if found := next((one for one in spellings if isinstance(one, str) and self._outline.block_of(one)), None):
            return found
        if (stem := str(name).partition("[")[0]) in self._outline.blocks and (own := self._outline.arrays.get(stem)):
            message = f"`{name}` is indexed" if name == stem else f"there is no parameter or state `{name}`"
            raise bad_request(message, f"name one element, from {own[0]} to {own[-1]}")
        if isinstance(name, str) and self.has(name):
            raise bad_request(f"`{name}` is computed from other values, and cannot be set")
        raise self.unknown(name, "parameter or state", self._outline.blocks)

    def with_scenario(self, name: str) -> Model:
        if name in self.scenarios and self._outline.scenarios[name] is None:
            return self.with_values(self.system.scenarios[name])
        return super().with_scenario(name)

    def _with_settings(self, changes: Mapping[str, Expr]) -> Model:
        if not all(map(is_constant, changes.values())):
            return self.written_as("a value is set to a formula")._with_settings(changes)
        outline, settings = self._outline, {**self.settings, **changes}
        with suppress(Inexact):
            arrays = outline.values(settings)
            is_alike = np.array_equal(arrays[INPUTS][outline.shaping[0]], outline.shaping[1])
            if is_alike and not outline.has_negative_past(arrays[INPUTS]):
                return LoopModel(outline, settings, arrays, self._compilers)
        return self._compilers[0](outline.spec, settings)

    def __repr__(self) -> str:
        return f"<Model {self.title!r}: {len(self.states)} states, {len(self.parameter_vector)} parameters>"
