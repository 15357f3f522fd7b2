"""What is estimated, and the coordinates in which it is searched for."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from dslpop.engine.members import varied_name
from dslpop.engine.results import elements
from dslpop.fitting.observations import Observations
from dslpop.language.diagnostics import bad_request
from dslpop.model.expressions import algebra
from dslpop.model.model import Model
from dslpop.numerics.arrays import Array
from dslpop.numerics.floats import to_float

MOST_UNKNOWNS = 200
_LARGEST_LOGARITHM = 200


class Unknowns:
    """A value that keeps its sign is `unit * exp(u)`, and any other `unit * u`. A point is an array of these u."""

    def __init__(self, model: Model, free: Iterable[str], data: Observations) -> None:
        given = [free] if isinstance(free, str) else list(map(str, free)) if isinstance(free, Iterable) else []
        self.names = tuple(dict.fromkeys(varied_name(model, name) for name in elements(model, given)))
        if not self.names:
            raise bad_request("name the parameters and initial values to estimate", "as in --free r,K")
        if len(self.names) > MOST_UNKNOWNS:
            raise bad_request(f"{len(self.names):,} values are free, more than the limit of {MOST_UNKNOWNS}")
        value, self.low, self.high = np.array([_described(model, name, data) for name in self.names]).T
        self.logarithmic = (value != 0) & ((self.low >= 0) | (self.high <= 0))
        width = self.high - self.low
        size = np.where(np.isfinite(width), width / 4, np.abs(value))
        self.unit = np.where(self.logarithmic, value, np.where(size > 0, size, 1))
        self.start = self.point(value)
        self.lower, self.upper = np.sort([self.point(self.low), self.point(self.high)], axis=0)

    def __len__(self) -> int:
        return len(self.names)

    def point(self, values: Any) -> Array:
        with np.errstate(all="ignore"):
            return np.where(self.logarithmic, np.log(np.abs(values / self.unit)), values / self.unit)

    def values(self, points: Array) -> Array:
        return self.unit * np.where(self.logarithmic, np.exp(np.minimum(points, _LARGEST_LOGARITHM)), points)

    def slopes(self, values: Array) -> Array:
        """Of the values by their coordinates."""
        return np.where(self.logarithmic, values, self.unit)

    def clipped(self, points: Array) -> Array:
        return np.clip(points, self.lower, self.upper)


def _described(model: Model, name: str, data: Observations) -> tuple[float, float, float]:
    """A first guess, and the bounds: the declared range, or else those of the value's sign."""
    kind, exact = model.system.quantities[name].kind, model.exact[name]
    value = to_float(exact) if algebra.is_constant(exact) else data.first(name)
    if name in model.ranges:
        low, high = model.ranges[name]
        low = max(low, 0) if kind == "species" else low
        if not low < high:
            raise bad_request(f"the range of `{name}` leaves nothing to estimate")
    elif kind in ("var", "memory"):
        low, high = -math.inf, math.inf
    else:
        low, high = (-math.inf, 0) if kind == "param" and (value or 0) < 0 else (0, math.inf)
    if value is None:
        value = 1 if math.isinf(high) else math.sqrt(low * high) if low > 0 else (low + high) / 2
    return min(max(value, low), high), low, high
