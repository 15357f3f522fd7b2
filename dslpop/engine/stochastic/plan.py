"""A model as an ensemble runs it: which method, which sources of chance, and everything in counts."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from itertools import accumulate
from typing import Any, NamedTuple

from sympy import Expr, S

from dslpop.engine.prepare.expansion import expanded
from dslpop.language import syntax as s
from dslpop.language.diagnostics import Code, bad_request, choices, fault
from dslpop.model.expressions import algebra
from dslpop.model.expressions.history import delay, draw
from dslpop.model.model import Model
from dslpop.model.system import Flow, System
from dslpop.numerics.evaluator import nodes, symbols_in

METHODS = ("exact", "leap", "diffusion")
_MOST_FRACTIONS = 40  # in one flow


class Channel(NamedTuple):
    """One way in which a flow can turn out. Each of `changes` pairs a state's place with a whole number."""

    rate: Expr
    changes: tuple[tuple[int, Expr], ...]
    flow: int


def by_chance(model: Model) -> System:
    """The system whose draws are no means, and whose `mass_action` counts without replacement."""
    system = model.system
    if not (system.has_draws or system.has_pairs):
        return system
    return system.once("by chance", lambda: system.recompile(replace(system.spec, by_chance=True), model.settings))


def _in_flows(system: System) -> set[str]:
    return {name for flow in system.flows for name, _ in flow.sources + flow.targets}


def _with_equations(system: System) -> list[str]:
    """The declared states that change by an equation."""
    flowing = _in_flows(system)
    pairs = zip(system.states, system.rates, strict=True)
    return [x.name for x, rate in pairs if x.name not in flowing and x.kind != "memory" and rate != 0]


def method_for(system: System, asked: str | None) -> str:
    """One of METHODS, or "steps". What cannot be done properly is refused."""
    if asked is not None and asked not in METHODS:
        raise bad_request(f"there is no method `{asked}` for an ensemble", choices(str(asked), METHODS, "methods"))
    if system.discrete:
        if asked:
            raise bad_request(f"the method {asked} is for rates, and this model is in discrete time")
        if not system.has_draws:
            hint = "write one, as in N[t+1] = poisson(r*N); in continuous time, flows are births and deaths"
            raise bad_request("these steps hold no draw, so every run would be the same", hint)
        return "steps"
    if system.delays or any(factor.has(delay) for source in system.noise for _, factor in source):
        hint = "write the wait as stages with flows between them, as in `E -> I @ E/tau`"
        raise fault(Code.BAD_REQUEST, "an ensemble cannot follow a `delay`", _call(system, "delay"), hint)
    equations = _with_equations(system)
    method = asked or ("diffusion" if system.noise or (equations and system.has_draws) else "exact")
    has_chance = system.flows or system.noise or system.has_draws
    if (equations and method != "diffusion") or not has_chance:
        x = system.quantities[(equations or [system.states[0].name])[0]]
        hint = f"write flows, such as `-> {x.name} @ b*{x.name}` and `{x.name} -> @ d*{x.name}`"
        if has_chance:
            hint += ", or let it follow its equation with --method diffusion"
        else:
            hint += f", or add `noise {x.name}: s*{x.name}`"
        raise fault(Code.BAD_REQUEST, f"`{x.name}` has an equation, which has no births and deaths", x.span, hint)
    if method != "diffusion" and not (system.flows or system.has_draws):
        raise bad_request(f"the method {method} is for flows, and this model has only `noise`", "use diffusion")
    if method != "diffusion" and any(state.kind == "memory" for state in system.states):
        hint = "write its stages as species with flows between them, or use --method diffusion"
        message = f"a `delayed_chain` holds no individuals, so the method {method} cannot follow it"
        raise fault(Code.BAD_REQUEST, message, _call(system, "delayed_chain"), hint)
    return method


def _call(system: System, function: str) -> Any:
    parts = (part for statement in system.spec.statements for part in s.walk(statement))
    return next(part.span for part in parts if isinstance(part, s.Call) and part.function == function)


class Plan:
    """`states` are the model's and then the parameters that events change. A concentration is held as an amount."""

    def __init__(self, system: System, method: str, watched: tuple[str, ...] = ()) -> None:
        """`watched` are the lets whose extinction is noted too."""
        self.system, self.method, self.whole = system, method, expanded(system)
        self.states, self.parameters = self.whole.state_symbols, self.whole.parameter_symbols
        self.place = {state.name: i for i, state in enumerate(self.whole.states)}
        self.is_species = [state.kind == "species" for state in self.whole.states]
        homes = dict(system.spec.sizes)
        self.sizes = [algebra.symbol(homes[name]) if name in homes else S.One for name in self.place]
        self._counts = algebra.Substitution({x: x / v for x, v in zip(self.states, self.sizes, strict=True) if v != 1})
        flowing = _in_flows(system)
        self.is_counted = [name in flowing and method in ("exact", "leap") for name in self.place]
        lets = system.lets.items() if system.has_draws else ()
        self.drawn = {name: self.in_counts(value) for name, value in lets if value.has(draw)}
        self.watched = [self.in_counts(system.lets[name]) for name in watched]

    def in_counts(self, expression: Any) -> Any:
        return self._counts(expression) if self.system.spec.sizes else expression

    def scaled(self, i: int, value: Expr) -> Expr:
        """A value or a change of a state, in its counts."""
        return value if not self.system.spec.sizes else self._counts(value) * self.sizes[i]

    @cached_property
    def channels(self) -> list[Channel]:
        return [channel for k, flow in enumerate(self.system.flows) for channel in self._outcomes(k, flow)]

    @cached_property
    def flowing(self) -> frozenset[int]:
        """The places of the states that some channel changes."""
        return frozenset(i for channel in self.channels for i, _ in channel.changes)

    @cached_property
    def drift(self) -> list[Expr]:
        return [self.scaled(i, rate) for i, rate in enumerate(self.whole.rates)]

    @cached_property
    def noise(self) -> list[dict[int, Expr]]:
        sources = self.system.noise if self.method == "diffusion" else ()
        return [{self.place[x]: self.scaled(self.place[x], factor) for x, factor in source} for source in sources]

    @cached_property
    def used(self) -> list[Any]:
        """All that a run computes, in the model's own terms."""
        system = self.system
        shaken = [factor for source in system.noise for _, factor in source] if self.method == "diffusion" else []
        flows = [flow.rate for flow in system.flows]
        return [*system.rates, *flows, *shaken, *system.event_expressions, *self.sizes, *self.watched]

    def reads(self, expression: Any) -> set[int]:
        """The places of the states in it."""
        names = map(algebra.name_of, symbols_in(expression) - {algebra.TIME})
        return {self.place[name] for name in names if name in self.place}

    def comparisons(self, expressions: Any) -> list[Any]:
        return [node for node in nodes(expressions) if node.is_Relational]

    def gaps(self, expressions: Any) -> list[Expr]:
        """For each comparison in them, what is zero at its threshold."""
        return [test.lhs - test.rhs for test in self.comparisons(expressions)]

    def _outcomes(self, k: int, flow: Flow) -> Iterator[Channel]:
        net: dict[int, Expr] = defaultdict(lambda: S.Zero)
        for sign, side in ((-1, flow.sources), (1, flow.targets)):
            for name, weight in side:
                net[self.place[name]] += sign * self.in_counts(weight)
        rate, sizes = self.in_counts(flow.rate), {self.sizes[i] for i in net}
        if len(sizes) == 1:  # the rate of a reaction within one compartment is for a unit of its size
            rate *= sizes.pop()
        else:
            net = {i: weight * self.sizes[i] for i, weight in net.items()}
        whole = tuple((i, weight) for i, weight in net.items() if weight.is_Integer and weight)
        others = {i: weight for i, weight in net.items() if not weight.is_Integer}
        if len(others) > _MOST_FRACTIONS:
            raise bad_request(f"a flow has more than the limit of {_MOST_FRACTIONS} coefficients that need rounding")
        for chance, rounded in _roundings(list(others.values())):
            changes = whole + tuple(pair for pair in zip(others, rounded, strict=True) if pair[1] != 0)
            if changes and chance != 0:
                yield Channel(algebra.multiply(chance, rate) if others else rate, changes, k)


def _roundings(weights: list[Expr]) -> Iterator[tuple[Expr, list[Expr]]]:
    """Each way to round them, with its chance. Their running sums are rounded up or down by one uniform number.

    So each keeps its mean, and `S -> p*A + (1 - p)*B` always gives one individual.
    """
    sums = list(accumulate(weights))
    floors = [algebra.function("floor", total) for total in sums]
    # A sum is rounded up if the number lies below its fraction. The fractions cut 0..1 into the ways.
    fractions = [total - floor for total, floor in zip(sums, floors, strict=True)]
    for k, top in enumerate([*fractions, S.One]):
        is_up = [S.true if j == k else algebra.compare(">" if j < k else ">=", x, top) for j, x in enumerate(fractions)]
        bottom = algebra.function("max", S.Zero, *map(algebra.choose, is_up, [S.Zero] * len(sums), fractions))
        ends = [floor + algebra.choose(up, S.One, S.Zero) for floor, up in zip(floors, is_up, strict=True)]
        yield top - bottom, [end - before for end, before in zip(ends, [S.Zero, *ends], strict=False)]
