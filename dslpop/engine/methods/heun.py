"""Heun's method: the mean of the slopes at both ends of an Euler step."""

from dslpop.engine.methods.fixed import Fixed, Tableau


class Heun(Fixed):
    tableau = Tableau(nodes=(0, 1), rows=((), (1,)), weights=(1 / 2, 1 / 2))
