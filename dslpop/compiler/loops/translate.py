"""Expressions inside loops. A name becomes a symbol that stands for a column of places, one for each turn."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import sympy
from sympy import Expr, S

from dslpop.compiler import functions
from dslpop.compiler.definitions import check_names
from dslpop.compiler.draws import DRAWS
from dslpop.compiler.indices import element
from dslpop.compiler.loops.earlier import Earlier
from dslpop.compiler.names import Names
from dslpop.compiler.translate import TOP, Context, Translator
from dslpop.language import limits
from dslpop.language import syntax as s
from dslpop.language.diagnostics import Code, Collector, fault
from dslpop.model.expressions import algebra
from dslpop.model.expressions.structure import per_capita, protecting_tests
from dslpop.model.loops.blocks import Block, Hidden
from dslpop.model.loops.outline import Formula
from dslpop.model.loops.stages import INPUTS, NUMBERS, PAST, STATES, SUMS, Column, Columns, Stage, Unsuited
from dslpop.numerics.arrays import Array
from dslpop.numerics.evaluator import nodes, symbols_in
from dslpop.numerics.rounding import is_divisor

_NEVER = ("delayed_chain", "at_trigger", *DRAWS)
CHANGED = "changed"  # the array of the parameters that events change, until it is known where the states end


class LoopTranslator(Translator):
    """`turns` is the number of turns of the loops around the present place, of which an `if` may rule some out."""

    def __init__(self, names: Names, settings: Mapping[str, Expr]) -> None:
        super().__init__(names, settings, Collector())
        self.columns, self.blocks = Columns(), dict[str, Block]()
        self.sizes = dict.fromkeys((STATES, INPUTS, SUMS), 0)
        self.arrays: dict[str, Array] = {STATES: np.zeros(0), INPUTS: np.zeros(0)}
        self.beginning, self.sums = list[Stage | Block | Hidden](), list[Stage]()
        self.formulas, self._let_guards = dict[str, Formula](), dict[str, Any]()
        self.shaping = np.zeros(0, bool)  # by input
        self.turns, self.active, self._total = 1, np.ones(1, bool), 0
        self._hoisted: dict[Any, Expr] = {}
        self._at_the_start = False  # where a parameter that events change still has its declared value
        self._summed: dict[tuple[Any, ...], Expr] = {}
        self.back = Earlier(self)
        self.earlier: Any = self.earlier and self.back

    # Memory

    def allocate(self, array: str, count: int, node: s.Node) -> int:
        self.count(count, node)
        self.sizes[array] += count
        if array != SUMS and (lack := self.sizes[array] - len(self.arrays[array])) > 0:
            self.arrays[array] = np.r_[self.arrays[array], np.zeros(max(lack, 64))]
            self.shaping = np.r_[self.shaping, np.zeros(len(self.arrays[INPUTS]) - len(self.shaping), bool)]
        return self.sizes[array] - count

    def count(self, more: float, node: s.Node) -> None:
        self._total += int(min(more, limits.LOOP_TURNS + 1))
        if self._total > limits.LOOP_TURNS:
            message = f"by here, indices make more than the limit of {limits.LOOP_TURNS:,} elements and terms"
            raise fault(Code.LIMIT, message, node.span)

    def begin_with(self, array: str, at: Any, expression: Expr) -> None:
        """A stage that is computed before a run; and now, as later indices may need it."""
        self.beginning.append(stage := Stage(Column(array, at), expression))
        self.columns.run([stage], self.arrays)

    # Loops and indices

    @contextmanager
    def inside(self, loops: Sequence[s.Loop], context: Context) -> Iterator[tuple[Context, Any]]:
        """Gives the context there, and for each turn the outer turn that it belongs to."""
        outer, owners, bound = (self.turns, self.active), np.arange(self.turns), dict(context.bound)
        try:
            for loop in loops:
                low, high = (self.whole(end, Context(bound)) for end in (loop.interval.low, loop.interval.high))
                counts = np.maximum(high - low + 1, 0) * self.active
                self.count(counts.sum(dtype=float), loop)
                parents = np.repeat(np.arange(self.turns), counts)
                values = np.arange(len(parents)) + (low + counts - np.cumsum(counts))[parents]
                if not len(values):
                    raise Unsuited("a loop has no turns")
                bound = {name: self.columns.taken(value, parents) for name, value in bound.items()}
                bound[loop.variable] = self.columns.symbol(NUMBERS, values.astype(float))
                owners, self.turns, self.active = owners[parents], len(parents), np.ones(len(parents), bool)
            yield Context(bound), owners
        finally:
            self.turns, self.active = outer

    def fixed(self, node: s.Expression, what: str, context: Context = TOP) -> Expr:
        return self._unmoved(node, what, context, True)

    def steady(self, node: s.Expression, what: str, context: Context) -> Expr:
        return self._unmoved(node, what, context, False)

    def _unmoved(self, node: s.Expression, what: str, context: Context, at_the_start: bool) -> Expr:
        outer, self._at_the_start = self._at_the_start, at_the_start
        value, self._at_the_start = self.number(node, context), outer
        if not self.columns.is_steady(value):
            raise fault(Code.WRONG_KIND, f"{what} cannot depend on what varies", node.span)
        return value

    def settled(self, node: s.Expression, what: str, context: Context) -> Expr:
        values = self.whole(node, context)[self.active]
        if (values != values[0]).any():
            raise Unsuited(f"{what} differs between the elements")
        return S(int(values[0]))

    def whole(self, node: s.Expression, context: Context) -> Any:
        """By turn."""
        guards = list(self.guards)
        value = self.steady(node, "an index or a size", context)
        self.guards = guards
        for column in map(self.columns.__getitem__, self.columns.of(value)):
            if column.array == INPUTS:
                self.shaping[column.at] = True
        numbers = np.broadcast_to(self.columns.value(value, self.arrays), self.turns)
        is_whole = np.isfinite(numbers) & np.isclose(numbers, numbers.round(), 1e-13, 1e-9)
        if len(odd := numbers[~is_whole & self.active]):
            raise fault(Code.BAD_INDEX, f"an index or a size is a whole number, not {odd[0]:.15g}", node.span)
        numbers = np.where(is_whole, numbers, 0)
        return numbers.round().clip(-(2**60), 2**60).astype(np.int64)

    def places(self, node: s.Name, block: Block, context: Context) -> Any:
        if len(node.indices) != len(block.shape):
            raise fault(Code.BAD_INDEX, f"`{node.name}` takes {len(block.shape) or 'no'} indices", node.span)
        indices, at = [self.whole(index, context) for index in node.indices], np.zeros(self.turns, np.int64)
        for index, part in zip(indices, block.shape, strict=True):
            for k in np.flatnonzero(((index < part.start) | (index >= part.stop)) & self.active)[:1]:
                message = f"the index {index[k]} is outside {part.start}..{part.stop - 1}"
                name = element(node.name, [own[k] for own in indices])
                raise fault(Code.BAD_INDEX, f"there is no `{name}`: {message}", node.span)
            at = at * len(part) + index.clip(part.start, part.stop - 1) - part.start
        return block.first + at

    # Names

    def _name(self, node: s.Name, context: Context) -> Any:
        if self.earlier and node.indices and s.Time() in s.walk(node.indices[-1]):
            return self._at_a_step(self.earlier, node, context)
        declared = None if node.name in context.bound else self.names.value(node.name)
        if isinstance(declared, s.Let):
            return self._of_let(node, self.let(declared), context)
        if not isinstance(declared, s.Declaration):
            return super()._name(node, context)
        if (block := self.blocks.get(node.name)) is None:
            raise fault(Code.WRONG_KIND, f"a value or a size cannot depend on `{node.name}`, which varies", node.span)
        moves = block.array == INPUTS and node.name in self.names.changed and not self._at_the_start
        return self.columns.symbol(CHANGED if moves else block.array, self.places(node, block, context))

    def let(self, node: s.Let) -> Formula:
        if (name := node.target.name) not in self.formulas:
            outer = self.turns, self.active, self.guards, self._at_the_start
            self.turns, self.active, self.guards, self._at_the_start = 1, np.ones(1, bool), [], False
            with self.inside(node.loops, TOP) as (context, _):
                indices = np.array([self.whole(index, context) for index in node.target.indices], np.int64)
                formula = Formula(self.value(node.value, context), indices.reshape(-1, self.turns).T)
            if len(np.unique(_keys(formula.indices, formula.indices))) < len(formula.indices):
                raise fault(Code.DUPLICATE, f"an element of `{name}` is defined twice", node.span)
            self.formulas[name], self._let_guards[name] = formula, self.guards
            self.turns, self.active, self.guards, self._at_the_start = outer
        return self.formulas[name]

    def _of_let(self, node: s.Name, formula: Formula, context: Context) -> Any:
        if len(node.indices) != formula.indices.shape[1]:
            raise fault(Code.BAD_INDEX, f"`{node.name}` takes {formula.indices.shape[1] or 'no'} indices", node.span)
        self.guards = self.guards + self._let_guards[node.name]
        if not node.indices:
            return formula.expression
        wanted = np.transpose([self.whole(index, context) for index in node.indices])
        keys = _keys(formula.indices, formula.indices)
        order = np.argsort(keys)
        turns = order[np.searchsorted(keys[order], _keys(wanted, formula.indices)).clip(max=len(keys) - 1)]
        for k in np.flatnonzero((formula.indices[turns] != wanted).any(axis=1) & self.active)[:1]:
            raise fault(Code.BAD_INDEX, f"there is no `{element(node.name, wanted[k])}`", node.span)
        return self.columns.taken(formula.expression, turns)

    # Calls

    def _call(self, call: s.Call, context: Context) -> Any:
        if not self.names.term(call.function):
            over = call.arguments[0] if len(call.arguments) == 1 else None
            if call.function == "sum" and isinstance(over, s.Generator):
                return self._sum(over, context)
            if call.function in _NEVER or isinstance(over, s.Generator):
                raise Unsuited(f"it uses `{call.function}`")
        return super()._call(call, context)

    def _delay(self, call: s.Call, context: Context) -> Expr:
        inside, length = functions.bind(call, functions.formals("expr", "tau"))
        if self.earlier:
            return super()._delay(call, context)
        return self.back.delayed(self.number(inside, context), self.number(length, context), length)

    def _sum(self, over: s.Generator, context: Context) -> Expr:
        with self.inside(over.loops, context) as (inner, owners):
            term = self.number(over.body, inner)
        term, factor = self._without_outer_states(term, owners)
        array = INPUTS if self.columns.is_steady(term) else SUMS
        term = term if array == INPUTS else self.for_a_run(term, over)
        if (key := (term, self.turns, owners.tobytes())) not in self._summed:
            self._summed[key] = self._new_sum(array, term, owners, over)
        return factor * self._summed[key]

    def _new_sum(self, array: str, term: Expr, owners: Any, over: s.Generator) -> Expr:
        first = self.allocate(array, self.turns, over)
        if array == INPUTS:
            self.begin_with(array, first + owners, term)
        else:
            self.sums.append(Stage(Column(array, first + owners), term))
        return self.columns.symbol(array, first + np.arange(self.turns))

    def _without_outer_states(self, term: Expr, owners: Any) -> tuple[Expr, Expr]:
        """sum(N[i]*N[j] for j ...) is N[i] times a sum. The engine must see that factor to follow a rare species."""
        columns, factor = self.columns, S.One
        for leaf in (leaf for leaf in columns.of(term) if columns[leaf].array == STATES):
            inner, outer = np.broadcast_to(columns[leaf].at, owners.shape), np.full(self.turns, columns[leaf].at[0])
            outer[owners] = inner
            if (outer[owners] == inner).all() and (rest := per_capita(term, leaf)) is not None:
                # Turns whose sum is over nothing leave a choice.
                known = (x.at for x in columns.values() if x.array == STATES and len(x.at) == self.turns)
                outer = next((at for at in known if (at[owners] == inner).all()), outer)
                term, factor = rest, factor * columns.symbol(STATES, outer)
        return term, factor

    def _if(self, call: s.Call, context: Context) -> Expr:
        """A branch that the indices rule out may name an element that does not exist."""
        test, *branches = functions.bind(call, functions.formals("condition", "a", "b"))
        condition, guards, active, values = self.condition(test, context), self.guards, self.active, []
        read = [self.columns[leaf] for leaf in self.columns.of(condition)]
        decides = self.columns.is_steady(condition) and all(
            x.array == NUMBERS or self.shaping[x.at].all() for x in read
        )
        if algebra.is_constant(condition):
            raise Unsuited("an `if` is the same for all values")
        holds = np.broadcast_to(self.columns.value(condition, self.arrays), self.turns) if decides else None
        for branch, side in zip(branches, (True, False), strict=True):
            self.guards, self.active = [], active if holds is None else active & (holds == side)
            values.append(self.number(branch, context) if self.active.any() else self._never_taken(branch, context))
        self.guards, self.active = guards, active
        return algebra.choose(condition, *values)

    def _never_taken(self, branch: s.Expression, context: Context) -> Expr:
        check_names(self, branch, context.bound)
        self.errors.raise_if_any()
        return S.Zero

    def symbol(self, name: str) -> Any:
        """A flow's reactants go by the names of their symbols."""
        return sympy.Symbol(name)

    # What a run computes

    def for_a_run(self, expression: Any, node: s.Node) -> Any:
        """With each part that no state moves as an input."""
        expression = self._hoist(expression, node)
        for part in set() if self.earlier else set(nodes([expression])) - protecting_tests([expression]):
            if getattr(part, "rel_op", "") in ("==", "!=") and (
                algebra.TIME in symbols_in(part) or self.columns.reads(part, STATES, SUMS, PAST)
            ):
                raise Unsuited("it tests what varies for equality")
        return expression

    def _hoist(self, part: Any, node: s.Node, in_test: bool = False) -> Any:
        if in_test and is_divisor(part):  # a comparison divides by it, which is exact for whole numbers
            return self._hoist(part.base, node) ** part.exp
        key = part, in_test and (part.is_Add or part.is_Mul)
        if key not in self._hoisted:
            if not part.args and (part not in self.columns or self.columns[part].array != NUMBERS):
                found = part
            elif isinstance(part, Expr) and self.columns.is_steady(part) and symbols_in(part):
                count = max(len(self.columns[leaf].at) for leaf in self.columns.of(part))
                self.begin_with(INPUTS, at := self.allocate(INPUTS, count, node) + np.arange(count), part)
                found = self.columns.symbol(INPUTS, at)
            elif algebra.is_condition(part) and self.columns.is_steady(part):
                found = algebra.compare(">", self._hoist(algebra.choose(part, S.One, S.Zero), node), S.Half)
            else:
                children = [x for pair in part.args for x in pair.args] if part.is_Piecewise else part.args
                in_test = key[1] or part.is_Relational
                found = algebra.substitute(part, {x: self._hoist(x, node, in_test) for x in children})
            self._hoisted[key] = found
        return self._hoisted[key]


def _keys(rows: Any, known: Any) -> Any:
    """One number for each row of indices."""
    low, high = known.min(axis=0), known.max(axis=0)
    if np.prod(high - low + 1, dtype=float) > 2**62:
        raise Unsuited("a let has indices that lie far apart")
    return (
        np.ravel_multi_index(tuple((rows - low).T), high - low + 1, "clip") if known.shape[1] else np.zeros(len(rows))
    )
