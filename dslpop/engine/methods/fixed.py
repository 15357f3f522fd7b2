"""What the explicit methods with a fixed step share. Each of them is only a tableau."""

from typing import NamedTuple

from dslpop.engine.methods.base import Equations, RungeKutta
from dslpop.engine.native.codegen.ir import Real


class Tableau(NamedTuple):
    nodes: tuple[float, ...]
    rows: tuple[tuple[float, ...], ...]
    weights: tuple[float, ...]


class Fixed(RungeKutta):
    """Between steps, Euler's method gives its polygon and the others a cubic."""

    tableau: Tableau

    def __init__(self, system: Equations) -> None:
        super().__init__(system, self.tableau.nodes, self.tableau.rows)
        self._weights = self.tableau.weights
        self.dense_terms = 1 if len(self._weights) == 1 else 3

    def step(self, t: Real, h: Real) -> Real:
        for s in range(1, len(self._weights)):
            self.stage(s, t, h)
        self.advance(self._weights, h)
        return self.code.real(0.0)

    def interpolate(self, t: Real, h: Real) -> None:
        system = self.system
        if self.dense_terms == 1:
            for i in self.code.each(system.size):
                system.dense[0][i] = system.y_new[i] - system.y[i]
        else:
            system.rates(t + h, system.y_new, self.point)
            self.hermite(h, self.point)
