"""Statements to a `System`: a value for each name, and one rate for each state."""

from collections import defaultdict
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import replace
from pathlib import PurePath
from typing import Any, TypeVar

import sympy
from sympy import Expr, S

from dslpop.compiler import idle, lags, misread
from dslpop.compiler.definitions import Definitions
from dslpop.compiler.indices import Bound, element
from dslpop.compiler.names import Definition, key_of, kind_of, moved_by
from dslpop.compiler.translate import TOP, Context, Translator, already_reported
from dslpop.compiler.unknown import unknown_name
from dslpop.language import limits
from dslpop.language import syntax as s
from dslpop.language.diagnostics import Code, Collector, Diagnostic, did_you_mean, fault
from dslpop.language.source import Span
from dslpop.model.expressions import algebra
from dslpop.model.expressions.history import interpolate
from dslpop.model.system import Event, Flow, Guard, Quantity, System
from dslpop.numerics.evaluator import nodes, symbols_in

T = TypeVar("T", bound=s.Node)
_SETTABLE = ("species", "var", "param")


class Assembly:
    def __init__(self, spec: s.Spec, translator: Translator, errors: Collector) -> None:
        self.spec = spec
        self.translator = translator
        self.names = translator.names
        self.errors = errors
        self.defined = Definitions(translator)
        self.events: list[Event] = []
        self.noise: list[tuple[tuple[str, Expr], ...]] = []
        self.pasts: dict[str, Expr] = {}
        self._past_spans: dict[str, Span] = {}
        self._unfinished: set[str] = set()
        self.flows: list[Flow] = []
        self.guards: list[Guard] = []
        self.terms: dict[str, list[Expr]] = defaultdict(list)
        # The first statement that gives each state its rate.
        self.moved_by: dict[str, s.Equation | s.Flow] = {}

    def system(self, recompile: Callable[..., System]) -> System:
        if earlier := self.translator.earlier:
            lags.refuse_mixing(self.spec, self.errors)
        for statement in self.spec.statements:
            with self.translator.statement():
                self._statement(statement)
        declared = [
            q
            for name in dict.fromkeys(node.name for node in self._all(s.Declaration))
            for q in self.defined.quantities.get(name, ())
        ]
        states = [quantity for quantity in declared if quantity.kind != "param"]
        self._check_states(states)
        hidden = earlier.stages(states, self.pasts, self.errors) if earlier else self.translator.chains.stages()
        title, time = self._only(s.Title, "model"), self._only(s.TimeSpan, "time")
        described: list[Definition] = [*self._all(s.Declaration), *self._all(s.Let)]
        system = System(
            spec=self.spec,
            title=title_of(self.spec, title),
            states=(*states, *(stage.state for stage in hidden)),
            parameters=tuple(quantity for quantity in declared if quantity.kind == "param"),
            rates=(*(self._rate(state.name) for state in states), *(stage.rate for stage in hidden)),
            flows=tuple(self.flows),
            lets=self._lets(),
            descriptions={key_of(node)[1]: node.description for node in described if node.description},
            guards=tuple(dict.fromkeys(self.guards)),
            lags=tuple(dict.fromkeys(self.translator.lags)),
            time=self._time(time),
            scenarios=self._scenarios(),
            structural=self.translator.structural,
            warnings=warnings_of(self.translator),
            recompile=recompile,
            events=tuple(self.events),
            has_delay=self.translator.has_delay,
            has_varying_delay=self.translator.has_varying_delay,
            pasts=self.pasts,
            arrays=self.translator.indices.elements,
            written=self.translator.written,
            discrete=earlier is not None,
            noise=tuple(self.noise),
            has_draws=self.translator.draws.count > 0,
            has_pairs=self.translator.has_pairs,
        )
        if earlier:  # where a value can stay for a step, and a test of equality is of use
            found = tuple(idle.unread_pasts(system, self._past_spans, set(filter(earlier.is_read, self.pasts))))
        else:
            found = (*idle.instants(system, self.translator.equalities), *idle.unread_pasts(system, self._past_spans))
        return replace(system, warnings=system.warnings + found) if found else system

    def _all(self, kind: type[T]) -> list[T]:
        return [statement for statement in self.spec.statements if isinstance(statement, kind)]

    def _only(self, kind: type[T], word: str) -> T | None:
        found = self._all(kind)
        for extra in found[1:]:
            self.errors.add(Code.DUPLICATE, f"a spec has one `{word}` statement", extra.span, "remove one of them")
        return found[0] if found else None

    def _elements(self, name: str) -> list[str]:
        return self.translator.indices.elements.get(name, [name])

    def _lets(self) -> dict[str, Expr]:
        lets = self.translator.lets
        values = {
            name: lets[name][0]
            for node in self._all(s.Let)
            for name in self._elements(node.target.name)
            if name in lets
        }
        return {n: algebra.choose(v, S.One, S.Zero) if algebra.is_condition(v) else v for n, v in values.items()}

    # Rates

    def _rate(self, state: str) -> Expr:
        gains_first = sorted(self.terms[state], key=lambda term: bool(term.as_coeff_Mul()[0].is_negative))
        return self.translator.written.note(sympy.Add(*gains_first), gains_first, is_sum=True)

    def _statement(self, node: s.Statement) -> None:
        if isinstance(node, s.Event | s.Past | s.Noise):
            other: Any = {s.Event: self._event, s.Past: self._past, s.Noise: self._noise}[type(node)]
            list(self.translator.indices.each(node.loops, {}, lambda bound: other(node, Context(bound))))
        if not isinstance(node, s.Equation | s.Flow):
            return
        one: Any = self._equation if isinstance(node, s.Equation) else self._flow

        def work(bound: Bound) -> None:
            self.translator.guards = []
            one(node, Context(bound))
            self.guards += self.translator.guards

        # If it fails, its other elements are not reported as lacking a rate.
        unfinished = {target.name for target in moved_by(node) if target.indices} - self._unfinished
        self._unfinished |= unfinished
        list(self.translator.indices.each(node.loops, {}, work))
        self._unfinished -= unfinished

    def _past(self, node: s.Past, context: Context) -> None:
        name = self._target(node.state, "only a `species` or a `var` has a past", ("species", "var"), context)
        if name in self.pasts:
            raise fault(Code.DUPLICATE, f"`{name}` already has a past", node.span)
        value = self.translator.number(node.value, context)
        for leaf in sorted(filter(self.translator.varies, symbols_in(value) - {algebra.TIME}), key=str):
            hint = "write it with `t`, numbers, and parameters that no event changes"
            raise fault(Code.WRONG_KIND, f"a past cannot depend on `{leaf}`, which varies", node.value.span, hint)
        is_species = getattr(self.names.value(node.state.name), "kind", "") == "species"
        if is_species and algebra.is_constant(value) and algebra.sign(value) < 0:
            hint = "declare it with `var` if it can take either sign"
            raise fault(Code.NEGATIVE_SPECIES, f"the past of `{name}` cannot be negative", node.value.span, hint)
        self.pasts[name], self._past_spans[name] = value, node.state.span

    def _noise(self, node: s.Noise, context: Context) -> None:
        factors: dict[str, Expr] = {}
        for one in node.assignments:
            hint = "noise moves a `species` or a `var`; for a varying r in r*N, write `noise N: s*N`"
            if (name := self._target(one.target, hint, ("species", "var"), context)) in factors:
                hint = "add the two, or give each a `noise` statement of its own if they are independent"
                raise fault(Code.DUPLICATE, f"this noise names `{name}` twice", one.span, hint)
            factors[name] = self.translator.number(one.value, context)
        self.noise.append(tuple(factors.items()))

    def _event(self, node: s.Event, context: Context) -> None:
        translator = self.translator
        translator.guards = []
        if node.kind == "when":
            with translator.draws.allowed(translator.earlier is not None):
                trigger = self._watched(node.trigger, context)
        else:
            trigger = translator.steady(node.trigger, "the time of an event", context)
            if node.kind == "every":
                translator.lags.append(Guard(trigger, "positive", node.trigger.span))
        first, last = (
            translator.steady(end, "the time of an event", context) if end else None for end in (node.first, node.last)
        )
        with translator.draws.allowed():
            after = node.after and translator.wait(node.after, context)
        unbroken = node.unbroken and self._watched(node.unbroken, context)
        priority = node.priority and translator.number(node.priority, context)
        assigned: dict[str, Expr] = {}
        translator.is_assigning = True
        for assignment in node.assignments:
            name = self._target(assignment.target, "an event sets states and parameters", _SETTABLE, context)
            if name in assigned:
                raise fault(Code.DUPLICATE, f"this event sets `{name}` twice", assignment.span)
            with translator.draws.allowed():
                assigned[name] = translator.number(assignment.value, context)
        translator.is_assigning = False
        values = tuple(assigned.items())
        self.events.append(
            Event(node.kind, trigger, values, first, last, node.span, after, unbroken, priority, node.stops)
        )

    def _watched(self, node: s.Expression, context: Context) -> Any:
        condition = self.translator.condition(node, context)
        for part in nodes([condition]):
            if (
                isinstance(part, sympy.Eq)
                and not self.translator.earlier
                and any(self._is_continuous(side) for side in part.args)
            ):
                hint = "write `>=` or `<=`, for the side from which it comes; or `at` or `every`, for a time"
                raise fault(Code.WRONG_KIND, "a quantity that varies is never seen at an exact value", node.span, hint)
        return condition

    def _is_continuous(self, node: Any) -> bool:
        if node.is_Symbol:
            return algebra.name_of(node) not in self.translator.definitions
        stepwise = node.is_Piecewise or isinstance(node, sympy.floor | sympy.ceiling)
        stepwise |= isinstance(node, interpolate) and node.args[0].stepwise
        return not stepwise and any(map(self._is_continuous, node.args))

    def _equation(self, node: s.Equation, context: Context) -> None:
        state = self._moved(node.state, node, context)
        with self.translator.draws.allowed(node.is_step):
            rate = self.translator.number(node.rate, context)
        if state:
            self.terms[state].append(rate)

    def _flow(self, node: s.Flow, context: Context) -> None:
        moved = [self._moved(participant.state, node, context) for participant in node.sources + node.targets]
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
        label = node.label and element(node.label, [context.bound[loop.variable] for loop in node.loops])
        if node.label and label and node.loops:
            self.translator.indices.elements.setdefault(node.label, []).append(label)
        self.flows.append(Flow(label, sources, targets, rate, node.fast))

    def _coefficient(self, participant: s.Participant, flow: s.Flow, context: Context) -> Expr:
        weight = participant.coefficient
        if isinstance(weight, s.Name) and getattr(self.names.value(weight.name), "kind", "") in ("species", "var"):
            # `S*I -> 2 I` would otherwise take S of I, and leave S as it is.
            self.moved_by.setdefault(weight.name, flow)  # that it has no rate would be an echo
            hint = f"join the species of one side with `+`: {weight.name} + {participant.state.name}"
            raise fault(Code.WRONG_KIND, f"`{weight.name}` is a state, not a coefficient", weight.span, hint)
        return self.translator.number(weight, context) if weight else S.One

    def _moved(self, target: s.Name, by: s.Equation | s.Flow, context: Context) -> str | None:
        """The state that a statement changes, or None after noting why it cannot."""
        with nullcontext() if by.loops else self.errors:
            hint = f"only a `species` or a `var` changes in time: declare it as `species {target.name} = ...`"
            name = self._target(target, hint, ("species", "var"), context)
            again = name in self.moved_by
            first = self.moved_by.setdefault(name, by)
            if again and s.Equation in (type(first), type(by)):
                has = "an equation" if isinstance(first, s.Equation) else "a flow"
                hint = "a state has either one equation or any number of flows"
                where = f", on line {first.span.line}" if first.span.source.text else ""
                raise fault(Code.TWO_RATES, f"`{name}` already has {has}{where}", target.span, hint)
            return name
        return None

    def _target(self, target: s.Name, hint: str, kinds: tuple[str, ...], context: Context = TOP) -> str:
        name, declared = target.name, self.names.value(target.name)
        if ("value", name) in self.names.failed and isinstance(declared, s.Declaration) and declared.shape:
            raise already_reported()
        if declared is None:
            if name in self.spec.doubtful:
                raise already_reported()
            if "param" in kinds or name in self.names.moved:
                raise unknown_name(target, self.names, ())
            hint = did_you_mean(name, self.names.all("value")) or f"declare it, as in `species {name} = 1`"
            raise fault(Code.UNKNOWN_NAME, f"`{name}` is not declared", target.span, hint)
        if not isinstance(declared, s.Declaration) or declared.kind not in kinds:
            raise fault(Code.WRONG_KIND, f"`{name}` is {kind_of(declared)}", target.span, hint)
        return self.translator.indices.name_of(target, declared, context.bound)

    def _check_states(self, states: list[Quantity]) -> None:
        if not states and not self.errors.found:
            hint = "declare one and give its rate, as in `species x = 1` and `x' = -x`"
            self.errors.add(Code.NO_STATES, "the model has no species", Span(self.spec.source, 0, 0), hint)
        if len(states) > limits.STATES:
            self.errors.add(Code.LIMIT, f"more states than the limit of {limits.STATES:,}", states[limits.STATES].span)
        for state in states:
            stem = state.name if self.names.value(state.name) else state.name.partition("[")[0]
            if state.name not in self.moved_by and stem not in self.spec.doubtful and stem not in self._unfinished:
                self._unfinished.add(stem)  # one element stands for all
                how = (
                    f"`{state.name[:-1] + ', ' if stem != state.name else state.name + '['}t+1] = ...`"
                    if self.translator.earlier
                    else f"`{state.name}' = ...`, put it in a flow"
                )
                hint = f"write {how}, or make it a `param` if it is constant"
                self.errors.add(Code.NO_RATE, f"`{state.name}` has no equation and no flow", state.span, hint)

    # The rest

    def _time(self, node: s.TimeSpan | None) -> tuple[Expr, Expr] | None:
        with self.translator.statement():
            return self.translator.interval(node.interval, "the time span") if node else None
        return None

    def _scenarios(self) -> dict[str, dict[str, Expr]]:
        found: dict[str, dict[str, Any]] = {}
        for node in self._all(s.Scenario):
            if node.name in found:
                self.errors.add(Code.DUPLICATE, f"there is already a scenario `{node.name}`", node.span)
            values = found[node.name] = {}
            for assignment in node.assignments:
                with self.translator.statement():
                    self._scenario_value(assignment, values)
        return found

    def _scenario_value(self, assignment: s.Assignment, values: dict[str, Expr]) -> None:
        target, declared = assignment.target, self.names.value(assignment.target.name)
        if isinstance(declared, s.Declaration) and declared.shape and not target.indices:
            sizes, names = list(map(len, self.translator.indices.shape(declared))), self._elements(target.name)
        else:
            sizes, names = [], [self._target(target, "a scenario sets parameters and initial values", _SETTABLE)]
        if not sizes and names[0] in values and not target.indices:
            raise fault(Code.DUPLICATE, f"this scenario sets `{names[0]}` twice", assignment.span)
        given = self.defined.values(assignment.value, sizes, "a scenario", {})
        if getattr(declared, "kind", "") == "species" and any(value.is_negative for value in given):
            hint = "declare it with `var` if it can take either sign"
            raise fault(Code.NEGATIVE_SPECIES, f"`{target.name}` cannot start negative", assignment.span, hint)
        # One value for all elements is kept as such, so that it still fits when the scenario changes their number.
        values.update({target.name: given[0]} if sizes and len(set(given)) == 1 else zip(names, given, strict=True))


def warnings_of(translator: Translator) -> tuple[Diagnostic, ...]:
    """Those that need no system."""
    names = translator.names
    instants = () if translator.earlier else idle.instant_events(names)
    return (*idle.unused(names), *instants, *misread.warnings(names), *names.spec.guesses, *translator.guesses)


def title_of(spec: s.Spec, title: s.Title | None) -> str:
    return title.text if title else PurePath(spec.source.name).stem.replace("<text>", "model")
