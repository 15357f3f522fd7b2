"""The fixed-step methods of a first course."""

from typing import NamedTuple

from dslpop.engine.methods.base import Equations, RungeKutta
from dslpop.engine.native.codegen.ir import Real


class Tableau(NamedTuple):
    nodes: tuple[float, ...]
    rows: tuple[tuple[float, ...], ...]
    weights: tuple[float, ...]


TABLEAUX = {
    "euler": Tableau((0,), ((),), (1,)),
    "heun": Tableau((0, 1), ((), (1,)), (1 / 2, 1 / 2)),
    "rk4": Tableau((0, 1 / 2, 1 / 2, 1), ((), (1 / 2,), (0, 1 / 2), (0, 0, 1)), (1 / 6, 1 / 3, 1 / 3, 1 / 6)),
}


class Fixed(RungeKutta):
    """Between steps, Euler's method gives its polygon and the others a cubic."""

    adaptive = False

    def __init__(self, system: Equations, tableau: Tableau) -> None:
        super().__init__(system, tableau.nodes, tableau.rows)
        self._weights = tableau.weights
        self.dense_terms = 1 if len(tableau.weights) == 1 else 3

    def step(self, t: Real, h: Real) -> Real:
        for s in range(1, len(self._weights)):
            self.stage(s, t, h)
        self.advance(self._weights, h, self.system.y_new)
        return self.code.real(0.0)

    def interpolate(self, t: Real, h: Real) -> None:
        system = self.system
        if self.dense_terms == 1:
            for i in self.code.each(system.size):
                system.dense[0][i] = system.y_new[i] - system.y[i]
        else:
            system.rates(t + h, system.y_new, self.point)
            self.hermite(h, self.point)
