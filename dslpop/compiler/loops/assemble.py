"""Statements to an `Outline`."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from math import prod
from typing import Any

import numpy as np
from sympy import Expr, S

from dslpop.compiler import data, functions, lags
from dslpop.compiler.assemble import title_of, warnings_of
from dslpop.compiler.definitions import check_term
from dslpop.compiler.loops.events import event_of, refuse_shared_tests
from dslpop.compiler.loops.translate import CHANGED, LoopTranslator
from dslpop.compiler.names import Names, key_of
from dslpop.compiler.translate import TOP, Context
from dslpop.language import limits
from dslpop.language import syntax as s
from dslpop.language.diagnostics import Code, fault
from dslpop.model.expressions import algebra
from dslpop.model.loops.blocks import Block, put_settings
from dslpop.model.loops.outline import Formula, Outline
from dslpop.model.loops.stages import INPUTS, NUMBERS, RATES, STATES, Column, Stage, Unsuited
from dslpop.model.system import Guard

FEWEST_ELEMENTS = 200  # of states and parameters; fewer are written out in a moment


class Looping:
    """Raises Unsuited, an ArithmeticError, or the first SpecError."""

    def __init__(self, names: Names, settings: Mapping[str, Expr]) -> None:
        self._names, self._settings, self._statements = names, settings, names.spec.statements
        self._own = LoopTranslator(names, settings)
        self._rates, self._guards = list[Stage](), list[Guard]()

    @property
    def elements(self) -> int:
        return sum(block.places.stop - block.first for block in self._own.blocks.values())

    def outline(self) -> Outline:
        found, inputs = self._outline(), self.arrays[INPUTS]
        if not np.isfinite(inputs).all():  # which does no harm in a branch that is not taken
            found.check(self.arrays, self._settings)
            if not np.isfinite(found.rhs(0.3, np.linspace(0.3, 0.4, found.sizes[STATES]), inputs)).all():
                raise Unsuited("a part of a rate is undefined or too large")
        return found

    def _outline(self) -> Outline:
        own, names = self._own, self._names
        self._refuse_other_kinds()
        declared = self._all(s.Declaration)
        for node in names.order:
            if isinstance(node, s.Declaration) and node.kind == "param":
                self._declare(node)
        for node in (node for node in declared if node.kind != "param"):
            self._declare(node)
        if self.elements < FEWEST_ELEMENTS or not own.sizes[STATES]:
            raise Unsuited(f"it has fewer than {FEWEST_ELEMENTS} states and parameters")
        own.back.begin(own.sizes[STATES])
        for term in self._all(s.Term):
            check_term(own, term)
            own.errors.raise_if_any()
        for let in (node for node in names.order if isinstance(node, s.Let)):
            own.let(let)
        flows = self._equations_and_flows()
        events = [event_of(own, node) for node in self._all(s.Event)]
        refuse_shared_tests(own.columns, events if own.earlier else [])
        own.back.add_pasts(self._all(s.Past))
        hidden, shifts = own.back.hidden(declared[-1])
        time = next((own.interval(node.interval, "the time span") for node in self._all(s.TimeSpan)), None)
        scenarios = {node.name: self._scenario(node) for node in self._all(s.Scenario)}
        outputs = (own.formulas | flows).items()
        formulas = {name: x._replace(expression=_as_number(x.expression)) for name, x in outputs}
        shaping = np.flatnonzero(own.shaping)
        return Outline(
            spec=names.spec,
            title=title_of(names.spec, next(iter(self._all(s.Title)), None)),
            columns=own.columns,
            blocks={node.name: own.blocks[node.name] for node in declared},
            hidden=hidden,
            changed_at=self._place_changed(),
            sizes=own.sizes,
            beginning=own.beginning,
            sums=own.sums,
            rates=[*self._rates, *shifts],
            events=events,
            delayed=own.back.delays,
            pasts=own.back.pasts,
            discrete=bool(own.earlier),
            formulas=formulas,
            guards=list(dict.fromkeys(self._guards)),
            lags=list(dict.fromkeys(own.lags)),
            time=time,
            scenarios=scenarios,
            descriptions={key_of(x)[1]: x.description for x in (*declared, *self._all(s.Let)) if x.description},
            warnings=warnings_of(own),
            shaping=(shaping, own.arrays[INPUTS][shaping]),
        )

    @property
    def arrays(self) -> dict[str, Any]:
        return {name: values[: self._own.sizes[name]].copy() for name, values in self._own.arrays.items()}

    def _place_changed(self) -> Any:
        """Puts the parameters that events change after the states, and gives their places among the inputs."""
        own, columns = self._own, self._own.columns
        blocks = (x for name, x in own.blocks.items() if x.array == INPUTS and name in self._names.changed)
        inputs = np.r_[np.zeros(0, int), *(block.places for block in blocks)]
        for leaf in [leaf for leaf, column in columns.items() if column.array == CHANGED]:
            columns[leaf] = Column(STATES, own.sizes[STATES] + np.searchsorted(inputs, columns[leaf].at))
        return inputs

    def _all(self, kind: Any) -> list[Any]:
        return [node for node in self._statements if isinstance(node, kind)]

    def _refuse_other_kinds(self) -> None:
        if self._all(s.Noise):
            raise Unsuited("it has `noise`")
        if self._own.earlier:
            lags.refuse_mixing(self._names.spec, self._own.errors)
            self._own.errors.raise_if_any()
        scenarios = [node.name for node in self._all(s.Scenario)]
        if len(self._all(s.Title)) > 1 or len(self._all(s.TimeSpan)) > 1 or len(set(scenarios)) < len(scenarios):
            raise Unsuited("a statement is repeated")
        if not all(map(algebra.is_constant, self._settings.values())):
            raise Unsuited("a value is set to a formula")

    # Declarations

    def _declare(self, node: s.Declaration) -> None:
        own, array = self._own, INPUTS if node.kind == "param" else STATES
        shape = tuple(range(own.whole(x.low, TOP).item(), own.whole(x.high, TOP).item() + 1) for x in node.shape)
        for part, interval in zip(shape, node.shape, strict=True):
            if not part or part.start < 0:
                raise fault(Code.BAD_INDEX, "indices run upwards, from 0 or more", interval.span)
        count = prod(map(len, shape))
        if array == STATES and own.sizes[STATES] + count > limits.LOOP_STATES:
            raise fault(Code.LIMIT, f"this makes more than the limit of {limits.LOOP_STATES:,} states", node.span)
        if node.value is None:
            raise Unsuited(f"`{node.name}` has no value")
        ends = own.interval(node.range, "a range") if node.range else None
        block = Block(node, own.allocate(array, count, node), shape, ends)
        self._fill(block, node.value, list(map(len, shape)), TOP, np.array([block.first]))
        own.blocks[node.name] = block
        own.beginning.append(block)
        put_settings(block, self._settings, own.arrays)

    def _fill(self, block: Block, node: s.Expression, sizes: Sequence[int], context: Context, firsts: Any) -> None:
        """`firsts` has for each turn the first of the places that the value is for."""
        own, count = self._own, prod(sizes)
        if sizes and (numbers := self._literal(node, sizes)) is not None:
            values = own.columns.symbol(NUMBERS, np.tile(numbers, len(firsts)))
            own.begin_with(block.array, np.add.outer(firsts, np.arange(count)).ravel(), values)
        elif not (sizes and isinstance(node, s.Listing)):
            value = own.fixed(node, "a parameter" if block.array == INPUTS else "an initial value", context)
            value = own.columns.taken(value, np.arange(len(firsts)).repeat(count)) if count > 1 else value
            own.begin_with(block.array, np.add.outer(firsts, np.arange(count)).ravel(), value)
        elif isinstance(over := node.items[0], s.Generator):
            wanted, rest = prod(sizes[: len(over.loops)]), sizes[len(over.loops) :]
            with own.inside(over.loops, context) as (inner, owners):
                if (np.bincount(owners, minlength=len(firsts)) != wanted).any():
                    raise fault(Code.BAD_INDEX, f"this list must have {wanted:,} entries", node.span)
                self._fill(block, over.body, rest, inner, firsts[owners] + np.arange(len(owners)) % wanted * prod(rest))
        elif len(node.items) != sizes[0]:
            raise fault(
                Code.BAD_INDEX, f"this list has {len(node.items)} entries, but {sizes[0]} are needed", node.span
            )
        else:
            for k, item in enumerate(node.items):
                self._fill(block, item, sizes[1:], context, firsts + k * prod(sizes[1:]))

    def _literal(self, node: s.Expression, sizes: Sequence[int]) -> list[float] | None:
        """The numbers of a table, or of a list that holds nothing else."""
        if sizes and isinstance(node, s.Call) and node.function == "table" and not self._names.term("table"):
            wanted = functions.formals("file", *["column"] * (len(node.arguments) > 1))
            file, *column = functions.bind(node, wanted)
            return list(map(float, data.numbers(*self._own.file(file), sizes, *map(self._own.text, column))))
        if not sizes:
            sign, node = (-1, node.operand) if isinstance(node, s.Unary) and node.operator == "-" else (1, node)
            return [sign * float(node.value)] if isinstance(node, s.Number) else None
        if not isinstance(node, s.Listing) or len(node.items) != sizes[0]:
            return None
        if len(sizes) == 1 and all(type(item) is s.Number for item in node.items):
            return [item.value.numerator / item.value.denominator for item in node.items]  # type: ignore[union-attr]
        rows: list[Any] = [self._literal(item, sizes[1:]) for item in node.items]
        return None if None in rows else [value for row in rows for value in row]

    def _scenario(self, node: s.Scenario) -> dict[str, Expr] | None:
        values: dict[str, Any] = {}
        for one in node.assignments:
            if (block := self._own.blocks.get(one.target.name)) is None or one.target.name in values:
                message = (
                    f"a scenario sets parameters and initial values, once each, and cannot set `{one.target.name}`"
                )
                raise fault(Code.WRONG_KIND, message, one.span)
            if isinstance(one.value, s.Listing | s.Call) or not all(
                isinstance(x, s.Number) for x in one.target.indices
            ):
                return None
            name = one.target.name
            if one.target.indices:
                name = block.names[self._own.places(one.target, block, TOP).item() - block.first]
            values[name] = self._own.fixed(one.value, "a scenario")
            if block.node.kind == "species" and values[name].is_negative:
                raise fault(Code.NEGATIVE_SPECIES, f"`{name}` cannot start negative", one.span)
        return values if all(value.is_Number for value in values.values()) else None

    # Rates

    def _equations_and_flows(self) -> dict[str, Formula]:
        own, labelled = self._own, {}
        self._moves = {kind: np.zeros(own.sizes[STATES], int) for kind in (s.Equation, s.Flow)}
        for node in self._all(s.Equation | s.Flow):
            own.guards = []
            with own.inside(node.loops, TOP) as (context, _):
                if isinstance(node, s.Equation):
                    self._add(self._moved(node.state, node, context), own.number(node.rate, context), node)
                else:
                    rate = self._flow(node, context)
                    if node.label:
                        labelled[node.label] = Formula(rate, self._indices(node.loops, context))
            self._guards += own.guards
        equations, flows = self._moves.values()
        for i in np.flatnonzero(equations + (flows > 0) != 1)[:1]:
            block = next(x for x in own.blocks.values() if x.array == STATES and x.first <= i < x.places.stop)
            name, span = block.names[i - block.first], block.node.span
            if equations[i]:
                raise fault(Code.TWO_RATES, f"`{name}` has an equation, and another or a flow too", span)
            raise fault(Code.NO_RATE, f"`{name}` has no equation and no flow", span)
        return labelled

    def _indices(self, loops: Sequence[s.Loop], context: Context) -> Any:
        columns = [self._own.whole(s.Name(loop.variable), context) for loop in loops]
        return np.array(columns, np.int64).reshape(-1, self._own.turns).T

    def _moved(self, target: s.Name, by: s.Equation | s.Flow, context: Context) -> Any:
        if (block := self._own.blocks.get(target.name)) is None or block.array != STATES:
            raise fault(Code.WRONG_KIND, f"`{target.name}` is not declared as a `species` or a `var`", target.span)
        at = self._own.places(target, block, context)
        self._moves[type(by)] += np.bincount(at, minlength=self._own.sizes[STATES])
        return self._own.columns.symbol(STATES, at)

    def _flow(self, node: s.Flow, context: Context) -> Expr:
        own, net, sources = self._own, defaultdict[Any, Expr](lambda: S.Zero), []
        for sign, side in ((-1, node.sources), (1, node.targets)):
            for one in side:
                if isinstance(one.coefficient, s.Name) and self._names.is_state(one.coefficient.name):
                    raise fault(Code.WRONG_KIND, f"`{one.coefficient.name}` is a state, not a coefficient", one.span)
                state = self._moved(one.state, node, context)
                weight = own.number(one.coefficient, context) if one.coefficient else S.One
                net[state] += sign * weight
                sources += [(state.name, weight)] * (sign < 0)
        rate = own.number(node.rate, Context(context.bound, tuple(sources)))
        for state, weight in net.items():
            self._add(state, algebra.multiply(weight, rate), node)
        return rate

    def _add(self, state: Any, term: Expr, node: s.Node) -> None:
        own = self._own
        if term != 0:
            at = np.broadcast_to(own.columns[state].at, own.turns)
            self._rates.append(Stage(Column(RATES, at), own.for_a_run(term, node)))


def _as_number(value: Any) -> Expr:
    return algebra.choose(value, S.One, S.Zero) if algebra.is_condition(value) else value
