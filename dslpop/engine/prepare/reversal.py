"""A system whose pace is a parameter, so that one kernel runs it both ways, and each member for its own time."""

from dataclasses import replace

import numpy as np

from dslpop.language.diagnostics import bad_request
from dslpop.model.expressions import algebra
from dslpop.model.system import Quantity, System
from dslpop.numerics.arrays import Array
from dslpop.numerics.evaluator import symbols_in

# The model's time is the integrator's times the first, plus the second. No spec can have these names.
_ADDED = Quantity("direction\nof time", "param", None), Quantity("shift\nof time", "param", None)


def reversible(system: System, parameters: Array, pace: Array, start: float) -> tuple[System, Array]:
    """The system to run and its rows of parameters, such that from `start` on each member goes at its pace."""
    if system.events or system.is_delayed:
        if (pace != 1).any():
            raise bad_request("a model with events or delays cannot be run backwards in time")
        return system, parameters

    def build() -> System:
        direction, shift = (algebra.symbol(added.name) for added in _ADDED)
        rates = system.rates
        if algebra.TIME in symbols_in(*rates):
            rates = tuple(map(algebra.Substitution({algebra.TIME: direction * algebra.TIME + shift}), rates))
        rates = tuple(direction * rate for rate in rates)
        # Without outputs, whose delays would need a past.
        return replace(system, rates=rates, lets={}, flows=(), parameters=(*system.parameters, *_ADDED), _made={})

    rows = np.empty((len(pace), len(system.parameters) + len(_ADDED)))
    rows[:, :-2], rows[:, -2], rows[:, -1] = parameters, pace, start * (1 - pace)
    return system.once("reversible", build), rows
