"""Earlier values inside loops: lags in discrete time, delays in continuous time, and `past`."""

from collections.abc import Mapping, Sequence
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
from sympy import Expr, S

from dslpop.compiler.translate import TOP
from dslpop.language import limits
from dslpop.language import syntax as s
from dslpop.language.diagnostics import Code, fault
from dslpop.language.source import Span
from dslpop.model.expressions import algebra
from dslpop.model.expressions.algebra import TIME
from dslpop.model.loops.blocks import Hidden, put_settings
from dslpop.model.loops.outline import Delays
from dslpop.model.loops.stages import INPUTS, NUMBERS, PAST, RATES, STATES, SUMS, Column, Stage, Unsuited
from dslpop.model.system import Guard
from dslpop.numerics.evaluator import nodes

if TYPE_CHECKING:
    from dslpop.compiler.loops.translate import LoopTranslator

# An array that stands for the hidden states until all lags are known. A place in it has a state and a lag.
_LAGGED, _BASE = "lagged", limits.LAG + 1


class Earlier:
    def __init__(self, translator: "LoopTranslator") -> None:
        self._own, self._columns = translator, translator.columns
        self._slots: dict[Expr, Any] = {}  # by the length of a delay: for each state its place in PAST, or -1
        self._count, self._longest, self.pasts = 0, np.zeros(0, int), np.zeros(0, int)

    def begin(self, states: int) -> None:
        """Once they are all declared."""
        self._longest, self.pasts = np.zeros(states, int), np.full(states, -1)

    def of(self, value: Expr, steps: Expr, parameters: Mapping[str, object], span: Span) -> Expr:
        """As `Lags.of`."""
        columns, active = self._columns, self._own.active
        if not steps:
            return value
        # Which hidden states there are must not depend on what the formula comes to for some index.
        is_plain = all(columns[leaf].array in (STATES, _LAGGED, INPUTS) for leaf in columns.of(value))
        if steps < 0 or not (is_plain and len(self.pasts)) or any(part.is_Piecewise for part in nodes([value])):
            raise Unsuited("it has an earlier value of a sum, an `if` or an index")
        put = {TIME: TIME - steps}
        for leaf in (leaf for leaf in columns.of(value) if columns[leaf].array != INPUTS):
            array, at = columns[leaf]
            states, back = np.divmod(at, _BASE) if array == _LAGGED else (at, 0 * at)
            if (back := back + min(int(steps), _BASE)).max() > limits.LAG:
                raise fault(Code.LIMIT, f"this lag is past the limit of {limits.LAG} steps", span)
            np.maximum.at(self._longest, *(np.broadcast_to(x, active.shape)[active] for x in (states, back)))
            put[leaf] = columns.symbol(_LAGGED, states * _BASE + back)
        return algebra.substitute(value, put)

    def delayed(self, value: Expr, length: Expr, node: s.Expression) -> Expr:
        own, columns = self._own, self._columns
        if not columns.is_steady(length) or columns.turns(length) > 1 or not len(self.pasts):
            raise Unsuited("a delay varies, or differs between the elements")
        if length is S.Zero:
            return value
        own.lags.append(Guard(length := own.for_a_run(length, node), "not negative", node.span))
        slots = self._slots.setdefault(length, np.full(len(self._longest), -1))

        def read(column: Column) -> Any:
            if column.array in (INPUTS, NUMBERS):
                return None
            if column.array != STATES:
                raise Unsuited("it has a delay of a delay, or of a parameter that an event changes")
            new = np.unique(column.at[slots[column.at] < 0])
            slots[new], self._count = self._count + np.arange(len(new)), self._count + len(new)
            if self._count > limits.LOOP_DELAYS:
                message = f"this makes more than the limit of {limits.LOOP_DELAYS:,} delayed states"
                raise fault(Code.LIMIT, message, node.span)
            return columns.symbol(PAST, slots[column.at])

        (found,), sums = columns.rewired(own.sums, [value], read, TIME - length, partial(own.allocate, SUMS, node=node))
        own.sums += sums
        return found

    @cached_property
    def delays(self) -> Delays:
        states, which = np.zeros((2, self._count), int)
        for k, slots in enumerate(self._slots.values()):
            states[slots[slots >= 0]], which[slots[slots >= 0]] = np.flatnonzero(slots >= 0), k
        return Delays(states, which, list(self._slots))

    def add_pasts(self, statements: Sequence[s.Past]) -> None:
        """After all else. Anything that writing out would remark on is left to that."""
        own, is_read = self._own, self._longest > 0
        is_read[self.delays.states] = True
        for node in statements:
            with own.inside(node.loops, TOP) as (context, _):
                if (block := own.blocks.get(node.state.name)) is None or block.array != STATES:
                    raise fault(Code.WRONG_KIND, "only a `species` or a `var` has a past", node.state.span)
                states, value = own.places(node.state, block, context), own.number(node.value, context)
                if not self._columns.is_steady(value):
                    raise Unsuited("a `past` varies")
                own.begin_with(INPUTS, at := own.allocate(INPUTS, own.turns, node) + np.arange(own.turns), value)
            is_twice = (self.pasts[states] >= 0).any() or len(np.unique(states)) < len(states)
            is_negative = block.kind == "species" and (own.arrays[INPUTS][at] < 0).any()
            if is_twice or is_negative or not is_read[states].any():
                raise Unsuited("a `past` is repeated, negative or never read")
            self.pasts[states] = at

    def hidden(self, node: s.Node) -> tuple[Hidden, list[Stage]]:
        """Makes the hidden states. Each takes over the value of the one before."""
        own, columns, longest = self._own, self._columns, self._longest
        found = Hidden([block for block in own.blocks.values() if block.array == STATES], longest)
        if found.places.stop > limits.LOOP_STATES:
            raise fault(Code.LIMIT, f"lags make more than the limit of {limits.LOOP_STATES:,} states", node.span)
        if not longest.any():
            return found, []
        if any("." in name and found.place(name) is not None for name in own.names.all("value")):
            raise Unsuited("a name is that of a hidden state")
        at = own.allocate(STATES, int(longest.sum()), node) + np.arange(longest.sum())
        firsts, sources = at[0] + np.cumsum(longest) - longest, np.repeat(np.arange(len(longest)), longest)
        for leaf in [leaf for leaf, column in columns.items() if column.array == _LAGGED]:
            states, back = np.divmod(columns[leaf].at, _BASE)
            # A turn that an `if` rules out may read anything.
            columns[leaf] = Column(STATES, np.where(back <= longest[states], firsts[states] + back - 1, states))
        has_past = self.pasts[sources] >= 0
        for chosen, array, places in ((~has_past, STATES, sources), (has_past, INPUTS, self.pasts[sources])):
            if chosen.any():
                own.begin_with(STATES, at[chosen], columns.symbol(array, places[chosen]))
        own.beginning.append(found)
        put_settings(found, own.settings, own.arrays)
        return found, [
            Stage(Column(RATES, at), columns.symbol(STATES, np.where(at == firsts[sources], sources, at - 1)))
        ]
