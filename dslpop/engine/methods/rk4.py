"""The classical Runge-Kutta method."""

from dslpop.engine.methods.fixed import Fixed, Tableau


class Rk4(Fixed):
    tableau = Tableau(
        nodes=(0, 1 / 2, 1 / 2, 1), rows=((), (1 / 2,), (0, 1 / 2), (0, 0, 1)), weights=(1 / 6, 1 / 3, 1 / 3, 1 / 6)
    )
