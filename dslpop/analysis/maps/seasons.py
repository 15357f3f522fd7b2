"""The period after which forcing and events repeat."""

import math
from collections.abc import Iterator
from fractions import Fraction

import numpy as np
from sympy import Expr, S

from dslpop.analysis import words
from dslpop.model.expressions import algebra
from dslpop.model.expressions.algebra import TIME
from dslpop.model.expressions.calculus import Derivatives
from dslpop.model.expressions.history import interpolate
from dslpop.model.expressions.lambdified import lambdify
from dslpop.model.kind import Dynamic
from dslpop.model.model import Model
from dslpop.numerics.evaluator import FUNCTION_NAMES, nodes, symbols_in

_TURNS = {"sin": 2 * S.Pi, "cos": 2 * S.Pi, "tan": S.Pi, "floor": S.One, "ceil": S.One}
_MOST_TURNS = 1500  # of the shortest period within the common one
_SAME = 1e-9


class NoPeriod(Exception):
    """Its text says why."""


def period_of(model: Model) -> Expr:
    """In the parameters. For a model in discrete time that has no seasons, it is one step."""
    system = model.system
    if Dynamic.DELAYED in system.kind:
        raise NoPeriod("with a delay, one season's end does not decide the next")
    if any(event.after is not None or event.stops for event in system.events):
        raise NoPeriod("an event comes late or stops the run")
    if any(event.kind == "at" or event.last is not None for event in system.events):
        raise NoPeriod("the run does not get past the events that happen only once")
    forced = _forced(model)
    if any(isinstance(node, interpolate) for node in nodes(forced)):
        raise NoPeriod("a measured series does not repeat")
    timed = [event.trigger for event in system.events if event.kind == "every"]
    waves = list(dict.fromkeys(_periods(model, forced)))
    if not (timed or waves or system.discrete):
        raise NoPeriod(
            "the rates change with time, but not periodically" if forced else "no event comes at fixed times"
        )
    whole = _common(model, [*timed, *waves, *[S.One] * system.discrete])
    for period in (whole, 2 * whole):  # as of (-1)^floor(t)
        if _repeats(model, forced, model.number(period)):
            break
    else:
        raise NoPeriod("the rates change with time, but not periodically")
    # A square or an absolute value halves a period.
    size = model.number(period)
    is_felt = not _repeats(model, forced, size / math.e)
    for parts in (4, 3, 2) if is_felt else ():
        fits = all(_is_whole(size / parts / model.number(own)) for own in [*timed, *[S.One] * system.discrete])
        if fits and _repeats(model, forced, size / parts):
            return period / parts
    return period


def _forced(model: Model) -> list[Expr]:
    """The expressions in which time stands."""
    system = model.system
    parts = [*system.rates, *(value for event in system.events for _, value in event.assignments)]
    tests = nodes(event.trigger for event in system.events if event.kind == "when")
    parts += [test.lhs - test.rhs for test in tests if test.is_Relational]
    return [algebra.untriggered(part) for part in parts if TIME in symbols_in(part)]


def _periods(model: Model, forced: list[Expr]) -> Iterator[Expr]:
    system = model.system
    fixed = {p for p in system.parameter_symbols if algebra.name_of(p) not in system.changed}
    for node in nodes(forced):
        if (turn := _TURNS.get(FUNCTION_NAMES.get(type(node), ""))) and TIME in symbols_in(node):
            slope = Derivatives([TIME])(node.args[0]).get(TIME, S.Zero)
            if symbols_in(slope) <= fixed and (speed := model.number(slope)):
                yield turn / slope * (1 if speed > 0 else -1)
        elif node.is_Pow and node.base == -1 and system.discrete:
            yield S(2)


def _is_whole(x: float) -> bool:
    return x > 0.5 and abs(x - round(x)) < _SAME * x


def _common(model: Model, periods: list[Expr]) -> Expr:
    sizes = list(map(model.number, periods))
    ratios = [Fraction(size / sizes[0]).limit_denominator(_MOST_TURNS) for size in sizes]
    times = math.lcm(*(ratio.numerator for ratio in ratios))
    whole = times * sizes[0]
    if not all(_is_whole(whole / size) for size in sizes) or whole > _MOST_TURNS * min(sizes):
        listed = words.listed(list(dict.fromkeys(f"{size:.6g}" for size in sizes)))
        raise NoPeriod(f"the periods {listed} have no common multiple within {_MOST_TURNS:,} of the shortest")
    return times * periods[0]


@np.errstate(all="ignore")
def _repeats(model: Model, forced: list[Expr], period: float) -> bool:
    """At random states, and at times near and far, as a trend or a late change would show only there."""
    system, random = model.system, np.random.default_rng(0)
    function = lambdify(forced, system.state_symbols, system.parameter_symbols) if forced else None
    if function is None:
        return True
    t = model.time[0] + period * random.uniform(0, 1, 4000)
    t = t.round() if system.discrete else t
    y = 10 ** random.uniform(-3, 3, (len(system.states), len(t)))
    now = function(t, y, model.parameter_vector)
    later = np.array([function(t + turns * period, y, model.parameter_vector) for turns in (1, 7, 1001, 100_003)])
    # Rounding in the time may carry a few across a jump, and matters where large terms cancel.
    shifted = np.abs(function(t + 1e-8 * period, y, model.parameter_vector) - now) * (not system.discrete)
    allowed = 1e-7 * np.abs(now) + 1e-12 + np.nan_to_num(shifted)
    return bool(((np.abs(later - now) <= allowed) | (np.isnan(later) & np.isnan(now)) | (later == now)).all())
