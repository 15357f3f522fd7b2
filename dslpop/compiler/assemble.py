"""Statements to a `System`: a value for each name, and one rate for each state."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from pathlib import PurePath
from typing import Any, TypeVar

import sympy
from sympy import Expr, S

from dslpop.compiler.names import Definition, key_of, kind_of
from dslpop.compiler.translate import TOP, Context, Translator, already_reported, unsupported
from dslpop.compiler.unknown import unknown_name
from dslpop.language import limits
from dslpop.language import syntax as s
from dslpop.language.diagnostics import Code, Collector, Diagnostic, did_you_mean, fault
from dslpop.language.source import Span
from dslpop.model import algebra
from dslpop.model.system import Flow, Guard, Quantity, System

T = TypeVar("T", bound=s.Node)


class Assembly:
    def __init__(self, spec: s.Spec, translator: Translator, errors: Collector) -> None:
        self.spec = spec
        self.translator = translator
        self.names = translator.names
        self.errors = errors
        self.quantities: dict[str, Quantity] = {}
        self.flows: list[Flow] = []
        self.guards: list[Guard] = []
        self.terms: dict[str, list[Expr]] = defaultdict(list)
        # The first statement that gives each state its rate.
        self.moved_by: dict[str, s.Equation | s.Flow] = {}

    def system(self, recompile: Callable[..., System]) -> System:
        self.define_all()
        for statement in self.spec.statements:
            with self.translator.statement():
                self._rate_statement(statement)
        declared = [self.quantities[node.name] for node in self._all(s.Declaration) if node.name in self.quantities]
        states = [quantity for quantity in dict.fromkeys(declared) if quantity.kind != "param"]
        self._check_states(states)
        hidden = self.translator.chains.stages()
        title, time = self._only(s.Title, "model"), self._only(s.TimeSpan, "time")
        described: list[Definition] = [*self._all(s.Declaration), *self._all(s.Let)]
        return System(
            spec=self.spec,
            title=title.text if title else PurePath(self.spec.source.name).stem.replace("<text>", "model"),
            states=(*states, *(stage.state for stage in hidden)),
            parameters=tuple(quantity for quantity in dict.fromkeys(declared) if quantity.kind == "param"),
            rates=(*(self._rate(state.name) for state in states), *(stage.rate for stage in hidden)),
            flows=tuple(self.flows),
            lets=self._lets(),
            descriptions={key_of(node)[1]: node.description for node in described if node.description},
            guards=tuple(dict.fromkeys(self.guards)),
            lags=tuple(self.translator.lags),
            time=self._time(time),
            scenarios=self._scenarios(),
            structural=self.translator.structural,
            warnings=tuple(self._unused()),
            recompile=recompile,
            written=self.translator.written,
        )

    def _all(self, kind: type[T]) -> list[T]:
        return [statement for statement in self.spec.statements if isinstance(statement, kind)]

    def _only(self, kind: type[T], word: str) -> T | None:
        found = self._all(kind)
        for extra in found[1:]:
            self.errors.add(Code.DUPLICATE, f"a spec has one `{word}` statement", extra.span, "remove one of them")
        return found[0] if found else None

    # Definitions

    def define_all(self) -> None:
        for node in self.names.order:
            if key_of(node) in self.names.failed:
                continue
            with self.translator.statement():
                self._define(node)
                continue
            if isinstance(node, s.Declaration):  # its uses can still be checked
                self.quantities[node.name] = Quantity(node.name, node.kind, None, span=node.span)
                if node.kind == "param":
                    self.translator.definitions[node.name] = S.One
            else:
                self.names.failed.add(key_of(node))

    def _define(self, node: Definition) -> None:
        translator = self.translator
        if isinstance(node, s.Term):
            self._check_term(node)
        elif isinstance(node, s.Let):
            if node.loops or node.target.indices:
                raise unsupported("indices", node.span)
            translator.lets[node.target.name] = translator.value(node.value), translator.guards
        else:
            if node.shape:
                raise unsupported("indices", node.span)
            what = "a parameter" if node.kind == "param" else "an initial value"
            value = translator.fixed(node.value, what) if node.value else None
            bounds = self._interval(node.range, "a range") if node.range else None
            self.quantities[node.name] = Quantity(node.name, node.kind, value, bounds, node.description, node.span)
            if node.kind == "param":
                translator.definitions[node.name] = value

    def _check_term(self, term: s.Term) -> None:
        """A term's body is translated where it is called. One that is never called still has its names checked."""
        own: set[str] = {part.variable for part in s.walk(term) if isinstance(part, s.Loop)}
        for formal in term.formals:
            if formal.name in own:
                raise fault(Code.DUPLICATE, f"`{term.name}` has two arguments called `{formal.name}`", formal.span)
            own.add(formal.name)
        for part in s.walk(term):
            if isinstance(part, s.Name | s.Call):
                with self.errors:
                    self.translator.check_known(part, own)

    def _interval(self, node: s.Interval, what: str) -> tuple[Expr, Expr]:
        low, high = self.translator.fixed(node.low, what), self.translator.fixed(node.high, what)
        if algebra.compare(">=", low, high) is S.true:
            raise fault(Code.BAD_RANGE, f"{what} must go from a smaller number to a larger one", node.span)
        return low, high

    def _lets(self) -> dict[str, Expr]:
        names = [name for node in self._all(s.Let) if (name := node.target.name) in self.translator.lets]
        values = {name: self.translator.lets[name][0] for name in names}
        return {n: algebra.choose(v, S.One, S.Zero) if algebra.is_condition(v) else v for n, v in values.items()}

    # Rates

    def _rate(self, state: str) -> Expr:
        gains_first = sorted(self.terms[state], key=lambda term: bool(term.as_coeff_Mul()[0].is_negative))
        return self.translator.written.note(sympy.Add(*gains_first), gains_first, is_sum=True)

    def _rate_statement(self, node: s.Statement) -> None:
        if isinstance(node, s.Event):
            raise unsupported("events", node.span)
        if isinstance(node, s.Equation | s.Flow):
            if node.loops:
                raise unsupported("indices", node.span)
            self._equation(node, TOP) if isinstance(node, s.Equation) else self._flow(node, TOP)
            self.guards += self.translator.guards

    def _equation(self, node: s.Equation, context: Context) -> None:
        state = self._moved(node.state, node)
        rate = self.translator.number(node.rate, context)
        if state:
            self.terms[state].append(rate)

    def _flow(self, node: s.Flow, context: Context) -> None:
        moved = [self._moved(participant.state, node) for participant in node.sources + node.targets]
        weights = [self._coefficient(participant, node, context) for participant in node.sources + node.targets]
        pairs = [(state or "", weight) for state, weight in zip(moved, weights, strict=True)]
        sources, targets = tuple(pairs[: len(node.sources)]), tuple(pairs[len(node.sources) :])
        rate = self.translator.number(node.rate, Context(context.bound, sources))
        net: dict[str, Expr] = defaultdict(lambda: S.Zero)
        for sign, side in ((-1, sources), (1, targets)):
            for state, weight in side:
                net[state] += sign * weight
        for state, weight in net.items():
            self.terms[state].append(self.translator.written.note(weight * rate, [weight, rate], is_sum=False))
        self.flows.append(Flow(node.label, sources, targets, rate, node.fast))

    def _coefficient(self, participant: s.Participant, flow: s.Flow, context: Context) -> Expr:
        weight = participant.coefficient
        if isinstance(weight, s.Name) and getattr(self.names.value(weight.name), "kind", "") in ("species", "var"):
            # `S*I -> 2 I` would otherwise take S of I, and leave S as it is.
            self.moved_by.setdefault(weight.name, flow)  # that it has no rate would be an echo
            hint = f"join the species of one side with `+`: {weight.name} + {participant.state.name}"
            raise fault(Code.WRONG_KIND, f"`{weight.name}` is a state, not a coefficient", weight.span, hint)
        return self.translator.number(weight, context) if weight else S.One

    def _moved(self, target: s.Name, by: s.Equation | s.Flow) -> str | None:
        """The state that a statement changes, or None after noting why it cannot."""
        with self.errors:
            name = self._target(target, "only a `species` or a `var` changes in time", ("species", "var"))
            first = self.moved_by.setdefault(name, by)
            if first is not by and s.Equation in (type(first), type(by)):
                has = "an equation" if isinstance(first, s.Equation) else "a flow"
                hint = "a state has either one equation or any number of flows"
                where = f", on line {first.span.line}" if first.span.source.text else ""
                raise fault(Code.TWO_RATES, f"`{name}` already has {has}{where}", target.span, hint)
            return name
        return None

    def _target(self, target: s.Name, hint: str, kinds: tuple[str, ...]) -> str:
        name, declared = target.name, self.names.value(target.name)
        if target.indices:
            raise unsupported("indices", target.span)
        if declared is None:
            if name in self.spec.doubtful:
                raise already_reported()
            if "param" in kinds:
                raise unknown_name(target, self.names, ())
            hint = did_you_mean(name, self.names.all("value")) or f"declare it, as in `species {name} = 1`"
            raise fault(Code.UNKNOWN_NAME, f"`{name}` is not declared", target.span, hint)
        if getattr(declared, "kind", "") not in kinds:
            raise fault(Code.WRONG_KIND, f"`{name}` is {kind_of(declared)}", target.span, hint)
        return name

    def _check_states(self, states: list[Quantity]) -> None:
        if not states and not self.errors.found:
            hint = "declare one and give its rate, as in `species x = 1` and `x' = -x`"
            self.errors.add(Code.NO_STATES, "the model has no species", Span(self.spec.source, 0, 0), hint)
        if len(states) > limits.STATES:
            self.errors.add(Code.LIMIT, f"more states than the limit of {limits.STATES:,}", states[limits.STATES].span)
        for state in states:
            if state.name not in self.moved_by and state.name not in self.spec.doubtful:
                hint = f"write `{state.name}' = ...`, put it in a flow, or make it a `param` if it is constant"
                self.errors.add(Code.NO_RATE, f"`{state.name}` has no equation and no flow", state.span, hint)

    # The rest

    def _time(self, node: s.TimeSpan | None) -> tuple[Expr, Expr] | None:
        with self.translator.statement():
            return self._interval(node.interval, "the time span") if node else None
        return None

    def _scenarios(self) -> dict[str, dict[str, Expr]]:
        found: dict[str, dict[str, Any]] = {}
        for node in self._all(s.Scenario):
            if node.name in found:
                self.errors.add(Code.DUPLICATE, f"there is already a scenario `{node.name}`", node.span)
            values = found[node.name] = {}
            for assignment in node.assignments:
                with self.translator.statement():
                    hint = "a scenario sets parameters and initial values"
                    name = self._target(assignment.target, hint, ("species", "var", "param"))
                    if name in values:
                        raise fault(Code.DUPLICATE, f"this scenario sets `{name}` twice", assignment.span)
                    values[name] = self.translator.fixed(assignment.value, "a scenario")
                    if values[name].is_negative and getattr(self.names.value(name), "kind", "") == "species":
                        hint = "declare it with `var` if it can take either sign"
                        raise fault(Code.NEGATIVE_SPECIES, f"`{name}` cannot start negative", assignment.span, hint)
        return found

    def _unused(self) -> Iterator[Diagnostic]:
        """Parameters that no statement reads. To be set by a scenario is not to be used."""
        used = set()
        for statement in self.spec.statements:
            read = [a.value for a in statement.assignments] if isinstance(statement, s.Scenario) else [statement]
            used |= {name for node in read for space, name in self.names.mentions(node) if space == "value"}
        for node in self._all(s.Declaration):
            if node.kind == "param" and node.name not in used:
                message = f"parameter `{node.name}` is never used"
                yield Diagnostic(Code.UNUSED, message, node.span, "remove it, or check the rates for a missing term")
