"""A system as the integrators see it: smooth between stops.

Each `if`, `floor` and `ceil` is locked to a *mode*, an input that stays constant during a step, and so is each `min`,
`max` and `abs` of a state. A mode that depends on time alone changes at times that are found beforehand. One that
depends on the state is *watched*: a step ends where its expression takes another value.
"""

from dataclasses import dataclass
from enum import Enum, auto
from functools import cached_property
from typing import Any, NamedTuple

from sympy import Basic, Dummy, Expr, S

from dslpop.engine.prepare.lineages import Lineage
from dslpop.engine.prepare.parts import Parts
from dslpop.model.expressions import algebra
from dslpop.model.expressions.algebra import TIME
from dslpop.numerics.evaluator import symbols_in

START = Dummy()  # the time at which a run began


def indicator(condition: Basic) -> Expr:
    return algebra.choose(condition, S.One, S.Zero)


def is_set(mode: Basic) -> Basic:
    return algebra.compare(">", mode, S.Half)


class Role(Enum):
    SWITCH = auto()  # the rates may jump
    CORNER = auto()  # they only bend, so that an integrator can change the mode itself
    SENSE = auto()  # a part of an event's condition
    OUTPUT = auto()  # a part of a let that no rate reads; it is not watched
    ECHO = auto()  # a threshold that a delay reads later on; it is not watched
    MARK = auto()  # 1 or -1 once a varying delay reaches back past the next break, or before the last one
    NEGATIVE = auto()  # a varying delay has turned negative
    TRIGGER = auto()  # of each event in turn, if any has a condition: it is set off when this rises
    UNBROKEN = auto()  # the `while` of each event that has one


@dataclass(frozen=True)
class Mode:
    symbol: Basic
    value: Expr
    role: Role = Role.SWITCH
    # Of a comparison: what is positive on the side where it holds.
    surface: Expr | None = None


class Delay(NamedTuple):
    symbol: Basic  # for what is read from the table of the past
    state: int
    length: Expr
    # If the length varies: the inputs that hold the two breaks in the past between which it reads.
    marks: tuple[Basic, ...] = ()
    nesting: int = 1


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
    parts: tuple[Parts, ...] = ()
    delays: tuple[Delay, ...] = ()
    # What is recorded after the states: each delayed state, and then, where the state slides, the outputs that switch.
    extras: tuple[Expr, ...] = ()
    # Those outputs; and the modes that are not watched, but may share a threshold that the state slides along.
    switched: tuple[Expr, ...] = ()
    unwatched: tuple[Mode, ...] = ()
    # Whether a corner marks a smooth pulse. The rates then change before the mode does, so that a step which is cut
    # short there may have missed that, and is taken again.
    has_pulses: bool = False
    # Whether all that is watched is the release of species from zero. While none is near it, there is nothing to find.
    only_releases: bool = False
    # Pairs of modes along which the state cannot slide at once.
    clashes: frozenset[frozenset[int]] = frozenset()
    # For each lineage that no other feeds: its states, and the logarithm of their unit once that is no longer 1.
    units: tuple[tuple[tuple[int, ...], Basic], ...] = ()
    # Of a model that stays in loops, its `Program`. States and inputs then have no symbols, only places.
    program: Any = None

    @cached_property
    def remembered(self) -> list[int]:
        return sorted({delay.state for delay in self.delays})

    @property
    def past(self) -> list[Basic]:
        return [delay.symbol for delay in self.delays]

    @cached_property
    def nesting(self) -> int:
        return max(delay.nesting for delay in self.delays)

    @cached_property
    def varying(self) -> list[int]:
        return [k for k, delay in enumerate(self.delays) if delay.marks]

    @cached_property
    def inputs(self) -> tuple[Basic, ...]:
        modes = (mode.symbol for mode in self.timed + self.watched)
        marks = (mark for delay in self.delays for mark in delay.marks)
        return (*self.parameters, *modes, *self.presence, *(unit for _, unit in self.units), *marks)

    @cached_property
    def by_role(self) -> dict[Role, list[int]]:
        return {role: [k for k, mode in enumerate(self.watched) if mode.role is role] for role in Role}

    @cached_property
    def depends_on_time(self) -> bool:
        return TIME in symbols_in(*self.rates, *{mode.value for mode in self.watched})

    @cached_property
    def natural(self) -> tuple[Expr, ...]:
        """The model's own states in terms of these."""
        values = list(self.states)
        if self.logarithmic:
            for i, present in zip(self.proportional, self.presence, strict=True):
                values[i] = present * algebra.function("exp", self.states[i])
            for i, unit in ((i, unit) for states, unit in self.units for i in states):
                values[i] = self.states[i] * algebra.function("exp", unit)
        return tuple(values)
