"""What is no function of the present state: a delayed state, a value from a trigger, a draw, a measured series."""

from typing import Any

import numpy as np
import sympy


class delay(sympy.Function):
    """`delay(x, tau)`. The compiler moves each delay inwards, until it holds a single name. `tau` may vary."""

    nargs = 2


def nesting(node: delay) -> int:
    """1 for a delay whose length reads no delayed state, and else one more than the deepest of those."""
    return 1 + max(map(nesting, node.args[1].atoms(delay)), default=0)


class at_trigger(sympy.Function):
    """In what an event assigns: the value that an expression had when the event was set off."""

    nargs = 1


class draw(sympy.Function):
    """`draw(number, time, *arguments)`, in a system that is compiled for an ensemble. Each kind is a subclass.

    In one run it is a function of these alone, so a let has one value wherever a step reads it, and a lag finds it.
    """

    key = sympy.Dummy("seed"), sympy.Dummy("run")


class poisson(draw):
    pass


class binomial(draw):
    pass


class normal(draw):
    pass


class lognormal(draw):
    pass


class Series(sympy.AtomicExpr):
    """Measurements at increasing times. Outside their range they are nan. If `stepwise`, each holds until the next."""

    __slots__ = ("column", "file", "stepwise", "times", "values")
    is_commutative = True

    def __new__(cls, file: str, column: str, times: Any, values: Any, stepwise: bool = False) -> "Series":
        made = super().__new__(cls)
        made.file, made.column, made.stepwise = file, column, stepwise
        made.times, made.values = np.array(times, float), np.array(values, float)
        return made

    def __getnewargs__(self) -> tuple[Any, ...]:
        return self.file, self.column, self.times, self.values, self.stepwise

    def _hashable_content(self) -> tuple[Any, ...]:
        return self.file, self.column, self.times.tobytes(), self.values.tobytes(), self.stepwise

    def _sympystr(self, printer: Any) -> str:
        return f"{self.file!r}:{self.column!r}"

    def value(self, t: Any) -> Any:
        if self.stepwise:
            held = self.values[np.searchsorted(self.times, t, "right") - 1]
            return np.where((t >= self.times[0]) & (t <= self.times[-1]), held, np.nan)[()]
        return np.interp(t, self.times, self.values, np.nan, np.nan)

    def segment(self, t: Any) -> Any:
        """-1 before the first time, and the count of segments after the last."""
        return np.searchsorted(self.times, t, "right") - 1 - (t == self.times[-1])

    def slope(self, t: Any) -> Any:
        slopes = np.zeros(len(self.times) - 1) if self.stepwise else np.diff(self.values) / np.diff(self.times)
        return np.r_[slopes, np.nan][self.segment(t)]

    def intercept(self, t: Any) -> Any:
        start = self.segment(t).clip(0, len(self.times) - 1)
        return self.values[start] - self.slope(t) * self.times[start]


class interpolate(sympy.Function):
    """`interpolate(series, time)`."""

    nargs = 2
    method = "value"


class slope(interpolate):
    """Its derivative."""

    method = "slope"


class intercept(interpolate):
    """Where the line through the two measurements around a time meets t = 0."""

    method = "intercept"
