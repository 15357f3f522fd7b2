"""A system as the integrators see it: smooth between stops.

Each `if`, `floor` and `ceil` is locked to a *mode*, an input that stays constant during a step. A mode that depends on
time alone changes at times that are found beforehand. One that depends on the state is *watched*: the integrator stops
where its expression takes another value.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from typing import Any

import sympy
from sympy import Basic, Dummy, Expr, S

from dslpop.engine.prepare.lineages import Lineage, lineages_of
from dslpop.engine.prepare.logarithms import Scaled
from dslpop.model.expressions import algebra
from dslpop.model.expressions.algebra import TIME
from dslpop.model.expressions.calculus import Derivatives
from dslpop.model.expressions.history import intercept, interpolate, slope
from dslpop.model.expressions.structure import per_capita
from dslpop.model.system import System
from dslpop.numerics.evaluator import nodes, symbols_in

_PAST = sympy.Rational(1, 10**9)
# A smooth pulse in time gets stops where its logarithm has these values: at its foot, and where any step must see it.
_FOOT, _FLANK = -28, -5
_SWITCHES = (sympy.Piecewise, sympy.floor, sympy.ceiling, sympy.Min, sympy.Max, sympy.Abs)


def indicator(condition: Basic) -> Expr:
    return algebra.choose(condition, S.One, S.Zero)


@dataclass(frozen=True)
class Mode:
    symbol: Basic
    value: Expr
    # Of a comparison: what is positive on the side where it holds.
    surface: Expr | None = None


@dataclass(frozen=True)
class Dynamics:
    states: tuple[Basic, ...]
    parameters: tuple[Basic, ...]
    rates: tuple[Expr, ...]
    timed: tuple[Mode, ...]
    watched: tuple[Mode, ...]
    # Expressions of time alone whose changes of value are corners of the rates, or the feet of smooth pulses.
    corners: tuple[Expr, ...]
    # Species that are a factor of their own rate, and the other species.
    proportional: tuple[int, ...]
    floored: tuple[int, ...]
    # For each proportional species, 0 if it is absent and else 1. It is read when the state is its logarithm.
    presence: tuple[Basic, ...]
    logarithmic: bool = False
    # The exponents that are taken to be at least 1.
    steep: tuple[Expr, ...] = ()
    lineages: tuple[Lineage, ...] = ()
    # For each delayed state: the symbol that stands for it, which state it is, and the delay.
    delays: tuple[tuple[Basic, int, Expr], ...] = ()
    # If any event has a condition, the last watched modes belong to the events, one each. It fires when its mode rises.
    event_modes: int = 0

    @cached_property
    def remembered(self) -> list[int]:
        return sorted({state for _, state, _ in self.delays})

    @property
    def past(self) -> list[Basic]:
        return [symbol for symbol, _, _ in self.delays]

    @cached_property
    def inputs(self) -> tuple[Basic, ...]:
        return (*self.parameters, *(mode.symbol for mode in self.timed + self.watched), *self.presence)

    @cached_property
    def depends_on_time(self) -> bool:
        return TIME in symbols_in(*self.rates, *(mode.value for mode in self.watched))

    @cached_property
    def natural(self) -> tuple[Expr, ...]:
        """The model's own states in terms of these."""
        values = list(self.states)
        for i, present in zip(self.proportional, self.presence, strict=True) if self.logarithmic else ():
            values[i] = present * algebra.function("exp", self.states[i])
        return tuple(values)

    def in_logarithms(self) -> "Dynamics":
        """For species too rare for a double: u = ln(x) moves at the per-capita rate."""
        pairs = list(zip(self.proportional, self.presence, strict=True))
        put = Scaled({self.states[i]: (present, self.states[i]) for i, present in pairs}).value
        rates = list(self.rates)
        for i, present in pairs:
            quotient = per_capita(rates[i], self.states[i], self.steep)
            rates[i] = algebra.choose(
                _is_set(present), rates[i] / self.states[i] if quotient is None else quotient, S.Zero
            )
        watched = tuple(replace(mode, value=put(mode.value)) for mode in self.watched)
        return replace(self, logarithmic=True, rates=tuple(map(put, rates)), watched=watched)

    def on_surface(self, k: int) -> dict[int, bool]:
        """The watched modes that switch where the k-th does, each with whether it holds on the same side."""
        surface: Any = self.watched[k].surface
        return {
            j: mode.surface == surface for j, mode in enumerate(self.watched) if mode.surface in (surface, -surface)
        }

    def can_slide(self, k: int) -> bool:
        surface = self.watched[k].surface
        return (
            surface is not None
            and symbols_in(surface).isdisjoint(self.past)
            and self.watched[k].symbol in symbols_in(*self.rates)
        )

    def sliding(self, k: int) -> "Dynamics":
        """Filippov's motion along a switch that the flow presses against from both sides.

        The k-th mode now watches for the end of that: it is 0 or 1 once the flow leaves on that side, and else 1/2.
        """
        shared = self.on_surface(k)
        gradient = Derivatives([TIME, *self.states])(self.watched[k].surface)
        rates, drifts = [], []
        for side in (False, True):
            put = algebra.Substitution({self.watched[j].symbol: S(int(same == side)) for j, same in shared.items()})
            rates.append(list(map(put, self.rates)))
            along = (gradient[x] * rate for x, rate in zip(self.states, rates[-1], strict=True) if x in gradient)
            drifts.append(sympy.Add(gradient.get(TIME, S.Zero), *along))
        share = drifts[0] / (drifts[0] - drifts[1]) if drifts[0] != drifts[1] else S.Zero
        # At a threshold on one state, that state rests: exactly, and not up to rounding.
        resting = [list(gradient) == [x] for x in self.states]
        mixed = tuple(S.Zero if rests else a + share * (b - a) for a, b, rests in zip(*rates, resting, strict=True))
        # A little past the tangent, so that rounding cannot bring the state straight back.
        leaves_above = algebra.choose(algebra.compare(">=", drifts[1], _PAST * drifts[0]), S.One, S.Half)
        ending = algebra.choose(algebra.compare("<=", drifts[0], _PAST * drifts[1]), S.Zero, leaves_above)
        values = {j: self.watched[j].symbol for j in shared} | {k: ending}
        watched = tuple(replace(mode, value=values.get(j, mode.value)) for j, mode in enumerate(self.watched))
        return replace(self, rates=mixed, watched=watched)


def _is_set(mode: Basic) -> Basic:
    return algebra.compare(">", mode, S.Half)


class _Locking(algebra.Substitution):
    def __init__(self, system: System, clipped: set[Basic]) -> None:
        super().__init__()
        self.modes: dict[Expr, Mode] = {}
        self.corners: list[Expr] = []
        self.original = algebra.Substitution()
        self.past = {node: Dummy() for node in system.delays}
        self.known |= self.past
        self.states = {*system.state_symbols, *self.past.values()}
        self._clipped = clipped

    def is_timed(self, expression: Basic) -> bool:
        return symbols_in(self.original(expression)).isdisjoint(self.states)

    def _varies(self, *parts: Basic) -> bool:
        return any(
            leaf == TIME or leaf in self.states or (leaf in self.original.known and leaf.is_Dummy)
            for leaf in symbols_in(*parts)
        )

    def _lock(self, value: Expr, surface: Expr | None = None) -> Basic:
        if value not in self.modes:
            self.modes[value] = mode = Mode(Dummy(), value, surface)
            self.original.known[mode.symbol] = self.original(value)
        return self.modes[value].symbol

    def other(self, node: Any) -> Expr:
        if not isinstance(node, interpolate):
            return super().other(node)
        # Between two measurements it is a straight line.
        return self._lock(intercept(*node.args)) + self._lock(slope(*node.args)) * node.args[1]

    def compare(self, relation: str, left: Expr, right: Expr) -> Basic:
        plain = algebra.compare(relation, left, right)
        if relation in ("==", "!=") or not self._varies(left, right):
            return plain
        return _is_set(self._lock(indicator(plain), left - right if ">" in relation else right - left))

    def function(self, name: str, arguments: list[Expr]) -> Expr:
        plain = algebra.function(name, *arguments)
        if name in ("floor", "ceil") and self._varies(plain):
            return self._lock(plain)
        if name in ("abs", "min", "max"):
            pairs = [(arguments[0], S.Zero)] if name == "abs" else combinations(arguments, 2)
            sides = (self.original(algebra.compare(">", a, b)) for a, b in pairs if self._varies(a, b))
            self.corners += [indicator(side) for side in sides if self.is_timed(side)]
        elif name in ("tanh", "atan", "cosh"):
            self._mark_pulse(algebra.function("abs", self._timed_part(arguments[0])), -_FOOT / 2, -_FLANK / 2)
        elif name == "exp" and (part := self._timed_part(arguments[0])) is not S.Zero and not _is_trend(part):
            self._mark_pulse(part, _FOOT, _FLANK)
        return plain

    def _timed_part(self, argument: Expr) -> Expr:
        return sympy.Add(*filter(self.is_timed, sympy.Add.make_args(argument)))

    def _mark_pulse(self, height: Expr, *levels: float) -> None:
        if TIME in symbols_in(height) and self.is_timed(height):
            self.corners += [indicator(algebra.compare(">", self.original(height), S(level))) for level in levels]

    def choose(self, condition: Basic, then: Expr, otherwise: Expr) -> Expr:
        locked = super().choose(condition, then, otherwise)
        if not locked.is_Piecewise or self.is_timed(condition) or not any(map(_is_partial, nodes([then, otherwise]))):
            return locked
        # A step looks a little past the switch, where a branch such as sqrt(x - 1) may be undefined.
        free = algebra.choose(self.original(condition), *(pair.args[0] for pair in locked.args))
        return algebra.choose(algebra.compare("==", locked, locked), locked, free)

    def power(self, base: Expr, exponent: Expr) -> Expr:
        # The same goes for the root of a species that is about to reach zero.
        if not exponent.is_Integer and (inside := symbols_in(base) & self._clipped):
            base = algebra.substitute(base, {x: algebra.function("max", x, S.Zero) for x in inside})
        result = super().power(base, exponent)
        # A low power of a sine is a season, and needs no stops.
        if not exponent.is_Number or abs(exponent) >= (20 if base.has(sympy.sin, sympy.cos) else 4):
            self._mark_pulse(algebra.function("abs", result), math.exp(_FOOT), math.exp(_FLANK))
        return result


def _is_trend(exponent: Expr) -> bool:
    """As in exp(-k*t), which is smooth enough without a stop."""
    return exponent == TIME or (exponent.is_Mul and [f for f in exponent.args if TIME in symbols_in(f)] == [TIME])


def _is_partial(node: Any) -> bool:
    return (node.is_Pow and not node.exp.is_Integer) or isinstance(
        node, sympy.log | sympy.asin | sympy.acos | sympy.acosh | sympy.atanh
    )


def deciding_exponents(system: System, others: Iterable[int]) -> tuple[Expr, ...]:
    """Expressions of parameters, such as a Hill exponent, that make one of these species proportional if at least 1."""
    found: list[Expr] = []
    for i in others:
        x, rate = system.state_symbols[i], system.rates[i]
        powers = (node for node in nodes([rate]) if node.is_Pow and not node.exp.is_Number)
        exponents = [
            node.exp
            for node in powers
            if x in symbols_in(node.base) and symbols_in(node.exp).issubset(system.parameter_symbols)
        ]
        if exponents and per_capita(rate, x, exponents) is not None:
            found += exponents
    return tuple(dict.fromkeys(found))


def dynamics_of(system: System, allow_negative: bool, steep: tuple[Expr, ...] = ()) -> Dynamics:
    states = system.state_symbols
    species = [i for i, state in enumerate(system.states) if state.kind == "species"]
    proportional = [i for i in species if per_capita(system.rates[i], states[i], steep) is not None]
    if allow_negative and system.events:  # an event may then set one below zero
        assigned = {name for event in system.events for name, _ in event.assignments}
        proportional = [i for i in proportional if system.states[i].name not in assigned]
    floored = [] if allow_negative else sorted(set(species) - set(proportional))
    lock = _Locking(system, {states[i] for i in floored})
    plain = not system.delays and not any(
        node == TIME or isinstance(node, _SWITCHES) or (node.is_Pow and _is_partial(node))
        for node in nodes(system.rates)
    )
    rates = system.rates if plain else tuple(map(lock, system.rates))
    firing = [indicator(lock(event.trigger)) if event.kind == "when" else S.Zero for event in system.events]
    firing = firing if any(event.kind == "when" for event in system.events) else []
    modes, place = lock.modes.values(), {x: i for i, x in enumerate(states)}
    return Dynamics(
        states=states,
        parameters=system.parameter_symbols,
        rates=rates,
        timed=tuple(Mode(m.symbol, lock.original(m.value)) for m in modes if lock.is_timed(m.value)),
        watched=(*(m for m in modes if not lock.is_timed(m.value)), *(Mode(Dummy(), value) for value in firing)),
        corners=tuple(dict.fromkeys(lock.corners)),
        proportional=tuple(proportional),
        floored=tuple(floored),
        presence=tuple(Dummy() for _ in proportional),
        steep=steep,
        delays=tuple((symbol, place[node.args[0]], node.args[1]) for node, symbol in lock.past.items()),
        event_modes=len(firing),
        lineages=lineages_of(system, set(proportional)),
    )
