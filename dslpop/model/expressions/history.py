"""The two things in a rate that are no function of the present state: a delayed state, and a measured series."""

from typing import Any

import numpy as np
import sympy


class delay(sympy.Function):
    """`delay(x, tau)`. The compiler moves each delay inwards, until it holds a single name."""

    nargs = 2


class Series(sympy.AtomicExpr):
    """Measurements at increasing times. Outside their range they are nan."""

    __slots__ = ("column", "file", "times", "values")
    is_commutative = True

    def __new__(cls, file: str, column: str, times: Any, values: Any) -> "Series":
        made = super().__new__(cls)
        made.file, made.column = file, column
        made.times, made.values = np.array(times, float), np.array(values, float)
        return made

    def __getnewargs__(self) -> tuple[Any, ...]:
        return self.file, self.column, self.times, self.values

    def _hashable_content(self) -> tuple[Any, ...]:
        return self.file, self.column, self.times.tobytes(), self.values.tobytes()

    def _sympystr(self, printer: Any) -> str:
        return f"{self.file!r}:{self.column!r}"

    def value(self, t: Any) -> Any:
        return np.interp(t, self.times, self.values, np.nan, np.nan)

    def segment(self, t: Any) -> Any:
        """-1 before the first time, and the count of segments after the last."""
        return np.searchsorted(self.times, t, "right") - 1 - (t == self.times[-1])

    def slope(self, t: Any) -> Any:
        return np.r_[np.diff(self.values) / np.diff(self.times), np.nan][self.segment(t)]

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
