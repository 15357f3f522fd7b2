"""What a method may use, and what it must provide."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import partial
from typing import Any, Protocol

from dslpop.engine.native.codegen.combining import combine
from dslpop.engine.native.codegen.ir import Cell, Function, Mask, Real
from dslpop.engine.native.codegen.sparse import Pattern


class Equations(Protocol):
    """The system, inside generated code. Arrays have one Real for each state."""

    code: Function
    size: int
    y: Any
    slope: Any  # the rates at y
    y_new: Any
    # The step's polynomial: y + s (d0 + (1 - s) (d1 + s (d2 + (1 - s) (d3 + ...)))), for s from 0 to 1.
    dense: Sequence[Any]

    @property
    def pattern(self) -> Pattern:
        """Of the Jacobian, for a method that the table says needs it."""

    def rates(self, t: Real, y: Any, out: Any) -> None: ...

    def tolerance(self, i: Any) -> Real: ...

    def linearize(self, t: Real, h: Real, matrix: Any, by_time: Any) -> None:
        """Subtract the Jacobian at y from the matrix's entries, and give the rates' derivatives by time."""


class Method(ABC):
    dense_terms: int
    error_order: int  # the power of the step to which an adaptive method's estimate of its error is proportional
    safety = 0.9  # the share that is tried of the step that would just meet the tolerance
    # Whether steps end on the times of output, as the polynomial between them is not to be trusted as far.
    lands_on_output = False

    def __init__(self, system: Equations) -> None:
        self.system = system
        self.code = system.code

    @abstractmethod
    def step(self, t: Real, h: Real) -> Real:
        """Fill `y_new`. Gives the square of the estimated error over the tolerance."""

    @abstractmethod
    def interpolate(self, t: Real, h: Real) -> None:
        """Fill `dense`, after `step`."""

    def is_stiff(self, h: Real) -> Mask:
        """After `interpolate`: whether stability, and not accuracy, limits the step."""
        return self.code.mask(False)

    def mix(self, weights: Sequence[float], arrays: Sequence[Any], i: Any) -> Real:
        return self.code.combination(weights, [partial(array.__getitem__, i) for array in arrays])


class RungeKutta(Method):
    """An explicit method, from its tableau."""

    def __init__(self, system: Equations, nodes: Sequence[float], rows: Sequence[Sequence[float]]) -> None:
        super().__init__(system)
        self.nodes, self.rows = nodes, rows
        self.k = [system.slope, *(self.code.array(system.size) for _ in rows[1:])]
        self.point = self.code.array(system.size)

    def advance(self, weights: Sequence[float], h: Real) -> None:
        """Fill `y_new`."""
        combine(self.code, self.system.size, self.system.y_new, h, weights, self.k, self.system.y, rounds_once=True)

    def stage(self, s: int, t: Real, h: Real, point: Any = None) -> None:
        combine(self.code, self.system.size, point or self.point, h, self.rows[s], self.k, self.system.y)
        self.system.rates(t + h * self.nodes[s], point or self.point, self.k[s])

    def hermite(self, h: Real, end_slope: Any) -> None:
        """The cubic through both ends and their slopes."""
        system = self.system
        for i in self.code.each(system.size):
            system.dense[0][i] = change = system.y_new[i] - system.y[i]
            system.dense[1][i] = h * system.slope[i] - change
            system.dense[2][i] = change * 2.0 - h * (system.slope[i] + end_slope[i])


def add_square(total: Cell, value: Real) -> None:
    total.value = total.value.plus_freely(value * value)
