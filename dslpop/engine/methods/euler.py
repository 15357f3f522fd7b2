"""Euler's method: a step along the slope at its start."""

from dslpop.engine.methods.fixed import Fixed, Tableau


class Euler(Fixed):
    tableau = Tableau(nodes=(0,), rows=((),), weights=(1,))
