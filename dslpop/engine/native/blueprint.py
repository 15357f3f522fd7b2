"""The expressions that a kernel needs, before any code is written."""

from collections.abc import Sequence

from sympy import Dummy, Expr, S

from dslpop.engine.native.codegen.routines import Routines
from dslpop.engine.native.codegen.sparse import MOST_ENTRIES, Pattern, TooDense
from dslpop.engine.prepare.bounds import doubt
from dslpop.engine.prepare.dynamics import Dynamics, indicator
from dslpop.model.expressions import algebra
from dslpop.model.expressions.algebra import TIME
from dslpop.model.expressions.calculus import Derivatives

# What is known of each delayed state, one block after the other: its value and slope at the earlier time; the same at
# the present time, by the step's own polynomial; and 1 if the delay is short beside the step, or else 0.
VALUE, SLOPE, PRESENT, PRESENT_SLOPE, SHORT, BLOCKS = range(6)
# A state that pulls itself back through a delay oscillates once the rate times the delay passes pi/2.
_CALM = S(3) / 2


class Blueprint:
    """Raises TooDense."""

    def __init__(self, dynamics: Dynamics, with_jacobian: bool) -> None:
        self.dynamics = dynamics
        self._past = [dynamics.past, *([Dummy() for _ in dynamics.delays] for _ in range(BLOCKS - 1))]
        rates = self._with_short_delays() if dynamics.delays and not dynamics.logarithmic else dynamics.rates
        lists: dict[str, Sequence[Expr]] = {"rates": rates}
        self.doubt = doubt(dynamics) if dynamics.watched else None
        if self.doubt:
            lists |= {"watched": [mode.value for mode in dynamics.watched], "doubt": [self.doubt.count]}
        if dynamics.logarithmic:
            lists["natural"] = dynamics.natural
        if dynamics.extras:
            lists["extras"] = dynamics.extras
        if dynamics.delays:
            lists |= {"delays": [delay.length for delay in dynamics.delays], "calm": self._calm()}
        self.entries: list[tuple[int, int]] = []
        if with_jacobian:
            lists["jacobian"] = self._jacobian(rates)
            self.pattern = Pattern(len(dynamics.states), self.entries)
        past = [symbol for block in self._past for symbol in block]
        self.routines = Routines(lists, dynamics.states, dynamics.inputs, past, self.doubt.box if self.doubt else ())

    def _with_short_delays(self) -> list[Expr]:
        """Over a short delay, the earlier value is the present one less what the polynomial says it has gained.

        The rates then answer at once to a change of the state, as they would without the delay. So a method sees that
        they are stiff, and a step that looks back into itself settles in a few rounds.
        """
        dynamics, past = self.dynamics, self._past
        put = algebra.Substitution()
        for k, delay in enumerate(dynamics.delays):
            put.known[delay.symbol] = delay.symbol + past[SHORT][k] * (dynamics.states[delay.state] - past[PRESENT][k])
        return list(map(put, dynamics.rates))

    def _calm(self) -> list[Expr]:
        """Whether each delay may count as short. One that drives oscillations needs steps that follow those."""
        dynamics, found = self.dynamics, []
        derivatives = Derivatives([*dynamics.states, *dynamics.past])
        for delay in dynamics.delays:
            slopes = derivatives(dynamics.rates[delay.state])
            now, late = (slopes.get(x, S.Zero) for x in (dynamics.states[delay.state], delay.symbol))
            weak = algebra.compare("<", -late * delay.length, _CALM)
            found.append(indicator(algebra.logic("or", weak, algebra.compare("<=", now, late))))
        return [S.Zero] * len(found) if dynamics.logarithmic else found

    def _jacobian(self, rates: Sequence[Expr]) -> list[Expr]:
        """The derivatives by time, and then the entries."""
        column = {x: j for j, x in enumerate(self.dynamics.states)}
        derivatives = Derivatives([TIME, *column])
        for k, delay in sorted(enumerate(self.dynamics.delays), key=lambda pair: pair[1].nesting):
            moves = derivatives(TIME - delay.length)
            derivatives.define(delay.symbol, {x: self._past[SLOPE][k] * slope for x, slope in moves.items()})
            derivatives.define(self._past[PRESENT][k], {TIME: self._past[PRESENT_SLOPE][k]})
        by_time, slopes = [], []
        for i, rate in enumerate(rates):
            row = derivatives(rate)
            by_time.append(row.get(TIME, S.Zero))
            for x in sorted(row.keys() - {TIME}, key=column.__getitem__):
                self.entries.append((i, column[x]))
                slopes.append(row[x])
            if len(slopes) > MOST_ENTRIES / 10:
                raise TooDense
        return by_time + slopes
