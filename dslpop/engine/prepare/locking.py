"""From a system to its `Dynamics`: each switch is replaced by a mode."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import combinations
from typing import Any

import sympy
from sympy import Basic, Dummy, Expr, S

from dslpop.engine.prepare.dynamics import START, Delay, Dynamics, Mode, Role, indicator, is_set
from dslpop.engine.prepare.expansion import switched_outputs
from dslpop.engine.prepare.feeding import parts_in
from dslpop.engine.prepare.lineages import lineages_of
from dslpop.engine.prepare.plainer import plainer
from dslpop.model.expressions import algebra
from dslpop.model.expressions.algebra import TIME
from dslpop.model.expressions.history import delay, intercept, interpolate, nesting, slope
from dslpop.model.expressions.structure import per_capita
from dslpop.model.system import Event, System
from dslpop.numerics.evaluator import nodes, symbols_in

# A smooth pulse in time gets stops where its logarithm has these values: at its foot, and where any step must see it.
_FOOT, _FLANK = -28, -5
# A corner turns this far past its place, relative to the sides, so that rounding cannot turn it to and fro.
_PLAY = sympy.Rational(1, 10**14)
_ROUNDING = sympy.Rational(1, 10**12)  # of the time: a delay such as mod(t, 1) may be negative by this much
_SWITCHES = (sympy.Piecewise, sympy.floor, sympy.ceiling, sympy.Min, sympy.Max, sympy.Abs)


class Locking(algebra.Substitution):
    """`role` is that of the modes that it makes next. Events and outputs have modes of their own."""

    def __init__(self, moving: Iterable[Basic], clipped: set[Basic], locks_corners: bool, system: Any = None) -> None:
        """`moving` is what is no function of time and parameters. A `system` is needed for its delays."""
        super().__init__()
        self.role, self.has_pulses = Role.SWITCH, False
        self.timed: dict[Expr, Mode] = {}
        self.modes: dict[tuple[Role, Expr], Mode] = {}
        self.corners: list[Expr] = []
        self.delays: dict[Basic, Delay] = {}
        self.original = algebra.Substitution()  # takes timed modes out again
        self._freed = algebra.Substitution()  # and this the others
        self._system, self._clipped, self._locks_corners = system, clipped, locks_corners
        rates = dict(zip(system.state_symbols, system.rates, strict=True)) if system else {}
        self._place, self._moving = {x: i for i, x in enumerate(rates)}, set(moving)
        self._steps = {x for x, rate in rates.items() if rate is S.Zero}
        self._clocks: set[Basic] = set()  # the symbols of the timed modes
        self._symbols: set[Basic] = set()  # and of the others

    def begin(self, role: Role) -> None:
        self.role, self.known = role, {node: value for node, value in self.known.items() if isinstance(node, delay)}

    def is_timed(self, *parts: Basic) -> bool:
        return symbols_in(*parts).isdisjoint(self._moving)

    def _varies(self, *parts: Basic) -> bool:
        return any(leaf == TIME or leaf in self._moving or leaf in self._clocks for leaf in symbols_in(*parts))

    def lock(self, value: Expr, surface: Expr | None = None, role: Role | None = None) -> Any:
        if self.is_timed(value):
            if value not in self.timed:
                self.timed[value] = mode = Mode(Dummy(), self.original(value))
                self.original.known[mode.symbol] = mode.value
                self._clocks.add(mode.symbol)
            return self.timed[value].symbol
        if self.role is Role.OUTPUT and (Role.SWITCH, value) in self.modes:
            return self.modes[Role.SWITCH, value].symbol
        if (key := (role or self.role, value)) not in self.modes:
            self._add(key, Mode(Dummy(), value, key[0], surface), value)
        return self.modes[key].symbol

    def _add(self, key: tuple[Role, Expr], mode: Mode, meaning: Expr) -> None:
        self.modes[key], self._freed.known[mode.symbol] = mode, self._freed(meaning)
        self._moving.add(mode.symbol)
        self._symbols.add(mode.symbol)

    def _compute(self, node: Any) -> Any:
        other = plainer(node, self._clipped)
        return super()._compute(node) if other is None else self(other)

    def other(self, node: Any) -> Expr:
        if isinstance(node, delay):
            return self._delayed(node)
        if not isinstance(node, interpolate):
            return super().other(node)
        series, time = node.args[0], self(node.args[1])
        if not self.is_timed(time):
            return _by_segments(self, series, time)
        # Between two measurements it is a straight line.
        return self.lock(intercept(series, time)) + self.lock(slope(series, time)) * time

    def _delayed(self, node: delay) -> Expr:
        state, length, symbol = node.args[0], self(node.args[1]), Dummy()
        marks = (Dummy(), Dummy()) if self._varies(length) else ()
        self.delays[node] = Delay(symbol, self._place[state], length, marks, nesting(node))
        self._moving.add(symbol)
        if (past := self._system.pasts.get(algebra.name_of(state))) is None:
            return symbol
        before = self.compare("<", TIME - length, START)
        return algebra.choose(before, self(algebra.substitute(past, {TIME: TIME - node.args[1]})), symbol)

    def compare(self, relation: str, left: Expr, right: Expr) -> Basic:
        plain = algebra.compare(relation, left, right)
        if relation in ("==", "!=") or not self._varies(left, right):
            return plain
        return is_set(self.lock(indicator(plain), left - right if ">" in relation else right - left))

    def function(self, name: str, arguments: list[Expr]) -> Expr:
        plain = algebra.function(name, *arguments)
        if name in ("floor", "ceil") and self._varies(plain):
            return self.lock(plain)
        if name in ("abs", "min", "max"):
            if self._locks_corners and self.role is Role.SWITCH and not self.is_timed(plain):
                return self._cornered(name, arguments)
            pairs = [(arguments[0], S.Zero)] if name == "abs" else combinations(arguments, 2)
            sides = (algebra.compare(">", a, b) for a, b in pairs if self._varies(a, b) and self.is_timed(a, b))
            self.corners += [indicator(self.original(side)) for side in sides]
        elif name in ("tanh", "atan", "cosh"):
            self._mark_pulse(algebra.function("abs", self._timed_part(arguments[0])), -_FOOT / 2, -_FLANK / 2)
        elif name == "exp" and (part := self._timed_part(arguments[0])) is not S.Zero and not _is_trend(part):
            self._mark_pulse(part, _FOOT, _FLANK)
        return self._defined(plain) if _is_partial(plain) else plain

    def _cornered(self, name: str, arguments: list[Expr]) -> Expr:
        """As a choice between two smooth sides. Left as it is, a step could pass over a side without seeing it."""
        if name == "abs":
            name, arguments = "max", [arguments[0], -arguments[0]]
        half = len(arguments) // 2
        a, b = (self.function(name, part) if part[1:] else part[0] for part in (arguments[:half], arguments[half:]))
        meaning = indicator(algebra.compare(">", a, b))
        if (key := (Role.CORNER, meaning)) not in self.modes:
            symbol, size = Dummy(), algebra.function("abs", b)
            value = indicator(algebra.compare(">", a, b + (1 - 2 * symbol) * _PLAY * size))
            self._add(key, Mode(symbol, value, Role.CORNER), meaning)
        return self._either(is_set(self.modes[key].symbol), *((a, b) if name == "max" else (b, a)))

    def _is_clocked(self, part: Expr) -> bool:
        """Whether it depends on no more than time, and parameters that events change."""
        return (symbols_in(part) & self._moving) <= self._steps

    def _timed_part(self, argument: Expr) -> Expr:
        return sympy.Add(*filter(self._is_clocked, sympy.Add.make_args(argument)))

    def _mark_pulse(self, height: Expr, *levels: float) -> None:
        if self.role is not Role.OUTPUT and TIME in symbols_in(height) and self._is_clocked(height):
            for above in (indicator(algebra.compare(">", height, S(level))) for level in levels):
                if self.is_timed(height):
                    self.corners.append(self.original(above))
                elif self._locks_corners:
                    self.lock(above, role=Role.CORNER)
                    self.has_pulses = True

    def choose(self, condition: Basic, then: Expr, otherwise: Expr) -> Expr:
        if condition in (S.true, S.false):
            return super().choose(condition, then, otherwise)
        return self._either(condition, self._branch(then), self._branch(otherwise))

    def _either(self, condition: Basic, then: Expr, otherwise: Expr) -> Expr:
        locked = algebra.choose(condition, then, otherwise)
        if self.is_timed(condition) or not any(map(_is_partial, nodes([then, otherwise]))):
            return locked
        return self._defined(locked)

    def _defined(self, locked: Expr) -> Expr:
        """A step looks a little past a switch, where the likes of sqrt(x - 1) may be undefined."""
        if symbols_in(locked).isdisjoint(self._symbols):
            return locked
        return algebra.choose(algebra.compare("==", locked, locked), locked, self._freed(locked))

    def power(self, base: Expr, exponent: Expr) -> Expr:
        # The same goes for the root of a species that is about to reach zero.
        if not exponent.is_Integer and (inside := symbols_in(base) & self._clipped):
            base = algebra.substitute(base, {x: algebra.function("max", x, S.Zero) for x in inside})
        result = super().power(base, exponent)
        # A low power of a sine is a season, and needs no stops.
        if not exponent.is_Number or abs(exponent) >= (20 if base.has(sympy.sin, sympy.cos) else 4):
            self._mark_pulse(algebra.function("abs", result), math.exp(_FOOT), math.exp(_FLANK))
        return result if exponent.is_Integer else self._defined(result)


def _by_segments(lock: Locking, series: Any, time: Expr) -> Expr:
    """A measured series at a time that depends on the state, as in a delay that does: a tree of choices."""

    def among(first: int, last: int) -> Expr:
        if last - first == 1:
            start = series.times[first]
            return S(float(series.values[first])) + float(series.slope(start)) * (time - float(start))
        middle = (first + last) // 2
        earlier = lock.compare("<", time, S(float(series.times[middle])))
        return algebra.choose(earlier, among(first, middle), among(middle, last))

    ends = (lock.compare(relation, time, S(float(series.times[k]))) for relation, k in ((">=", 0), ("<=", -1)))
    return algebra.choose(algebra.logic("and", *ends), among(0, len(series.times) - 1), S.NaN)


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
        if exponents and per_capita(rate, x, exponents, True) is not None:
            found += exponents
    return tuple(dict.fromkeys(found))


def without_factor(rate: Expr, x: Basic) -> list[Expr]:
    return [term for term in sympy.Add.make_args(rate) if x not in sympy.Mul.make_args(term)]


def may_release(terms: Sequence[Expr]) -> bool:
    """Of those that remain of a rate at zero: whether time may turn their sign, at any values of the parameters."""
    return TIME in symbols_in(*terms)


def while_held(mode: Basic, rate: Expr) -> Expr:
    """A step that looks past the release must not see it."""
    return algebra.choose(is_set(mode), algebra.function("min", rate, S.Zero), rate)


def _releases(x: Basic, rate: Expr) -> Mode | None:
    """For a species that may be held at zero, and set free for a season: a step must not pass over that."""
    if not may_release(without_factor(rate, x)):
        return None
    held = algebra.logic("and", algebra.compare("<=", x, S.Zero), algebra.compare("<=", rate, S.Zero))
    return Mode(Dummy(), indicator(held), Role.CORNER)


def _of_delays(delays: Iterable[Delay]) -> Iterable[Mode]:
    for one in filter(lambda one: one.marks, delays):
        time, (last, following) = TIME - one.length, one.marks
        onwards, back = algebra.compare(">=", time, following), algebra.compare("<", time, last)
        yield Mode(Dummy(), indicator(onwards) - indicator(back), Role.MARK)
        negative = algebra.compare("<", one.length, -_ROUNDING * algebra.function("abs", TIME))
        yield Mode(Dummy(), indicator(negative), Role.NEGATIVE)


def _echoes(modes: Iterable[Mode], delays: Sequence[Delay], states: Sequence[Basic]) -> Iterator[Mode]:
    """The thresholds that are read in the past, as they stand in the present."""
    by_symbol = {one.symbol: one for one in delays}
    for surface in (mode.surface for mode in modes if delays and mode.surface is not None):
        read = [by_symbol[x] for x in symbols_in(surface) if x in by_symbol]
        if len({one.length for one in read}) == 1 and symbols_in(surface).isdisjoint(states):
            now = {one.symbol: states[one.state] for one in read} | {TIME: TIME + read[0].length}
            yield Mode(Dummy(), S.Zero, Role.ECHO, algebra.substitute(surface, now))


def of_events(events: Sequence[Event], lock: Locking) -> list[Mode]:
    lock.begin(Role.SENSE)
    triggers = [indicator(lock(e.trigger)) if e.kind == "when" else S.Zero for e in events]
    found = [Mode(Dummy(), value, Role.TRIGGER) for value in triggers if any(e.kind == "when" for e in events)]
    unbroken = (event.unbroken for event in events if event.unbroken is not None)
    return found + [Mode(Dummy(), indicator(lock(condition)), Role.UNBROKEN) for condition in unbroken]


def is_plain(rates: Iterable[Basic]) -> bool:
    """Whether there is nothing to lock."""
    return not any(x == TIME or isinstance(x, _SWITCHES) or (x.is_Pow and _is_partial(x)) for x in nodes(rates))


def dynamics_of(system: System, allow_negative: bool, steep: tuple[Expr, ...], adaptive: bool) -> Dynamics:
    states = system.state_symbols
    species = [i for i, state in enumerate(system.states) if state.kind == "species"]
    proportional = [i for i in species if per_capita(system.rates[i], states[i], steep, True) is not None]
    if allow_negative and system.events:  # an event may then set one below zero
        assigned = {name for event in system.events for name, _ in event.assignments}
        proportional = [i for i in proportional if system.states[i].name not in assigned]
    floored = [] if allow_negative else sorted(set(species) - set(proportional))
    lock = Locking(states, {states[i] for i in floored}, adaptive, system)
    delayed = tuple(map(lock, system.delays))
    plain = not delayed and is_plain(system.rates)
    rates = system.rates if plain else tuple(map(lock, system.rates))
    tried = floored if adaptive and not plain else []
    releases = {i: mode for i in tried if (mode := _releases(states[i], rates[i]))}
    for i, mode in releases.items():
        rates = (*rates[:i], while_held(mode.symbol, rates[i]), *rates[i + 1 :])
    for_events = of_events(system.events, lock)
    lock.begin(Role.OUTPUT)
    switched = tuple(map(lock, switched_outputs(system).values()))
    delays = tuple(lock.delays[node] for node in system.delays)
    modes, lineages = lock.modes.values(), lineages_of(system, set(proportional))
    watched = (*(m for m in modes if m.role is not Role.OUTPUT), *releases.values(), *_of_delays(delays), *for_events)
    dynamics = Dynamics(
        states=states,
        parameters=(*system.parameter_symbols, *([START] if system.pasts else [])),
        rates=rates,
        timed=tuple(lock.timed.values()),
        watched=watched,
        only_releases=len(watched) == len(releases),
        corners=tuple(dict.fromkeys(lock.corners)),
        proportional=tuple(proportional),
        floored=tuple(floored),
        presence=tuple(Dummy() for _ in proportional),
        steep=steep,
        lineages=lineages,
        parts=parts_in(system, lineages, proportional) if adaptive else (),
        units=tuple((own, Dummy()) for members, own in lineages if members == own),
        delays=delays,
        extras=delayed + (S.NaN,) * len(switched),
        switched=switched,
        has_pulses=lock.has_pulses,
        unwatched=(*(mode for mode in modes if mode.role is Role.OUTPUT), *_echoes(modes, delays, states)),
    )
    if adaptive:
        return dynamics
    # A fixed step can carry any species past zero.
    everyone = () if allow_negative else tuple(species)
    return replace(dynamics, floored=everyone, proportional=(), presence=(), lineages=(), units=())
