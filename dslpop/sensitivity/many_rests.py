"""Where many members come to rest. The judge of fates takes many starts, so the parameters that vary become states."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from sympy import Expr, S

from dslpop.analysis.long_run.fates import CLOSE, GLANCE, Fates
from dslpop.analysis.problem import Problem
from dslpop.engine.members import followers, invalid_members, member_values
from dslpop.engine.sweep import sweep
from dslpop.model import values
from dslpop.model.expressions.lambdified import lambdify
from dslpop.model.model import Model
from dslpop.model.system import Quantity
from dslpop.numerics.arrays import Array, Texts
from dslpop.numerics.budget import Budget
from dslpop.numerics.floats import to_float
from dslpop.sensitivity.at_rest import conserving, require_rest

_LOOK = replace(CLOSE, samples=GLANCE.samples, rtol=1e-8, still=1e-6)
_CLOSER = replace(_LOOK, first=3, rtol=1e-10, still=1e-8, steps=4 * _LOOK.steps)
_STEPS = 4000
_WORDS = {"none": "keeps moving, or is undecided", "rest": "undefined", "extinction": "undefined"}


class Rests:
    def __init__(self, model: Model, output: Expr, varied: Mapping[str, Array]) -> None:
        system, moving = model.system, {*varied, *followers(model, varied)}
        initial, parameters = member_values(model, varied, model.time[0])
        self._model, self._moving = model, [j for j, p in enumerate(system.parameters) if p.name in moving]
        self._output = lambdify([output], system.state_symbols, system.parameter_symbols)
        states = [*system.states, *(system.parameters[j] for j in self._moving)]
        # These starts only tell the judge the sizes.
        usual = np.nan_to_num(np.median(np.c_[initial, parameters[:, self._moving]], axis=0))
        wider = replace(
            system,
            states=tuple(Quantity(x.name, "var" if x.kind == "param" else x.kind, S.Zero) for x in states),
            parameters=tuple(p for p in system.parameters if p.name not in moving),
            rates=(*system.rates, *[S.Zero] * len(self._moving)),
            _made={},
        )
        exact = {**model.exact, **{x.name: values.exact(x.name, v) for x, v in zip(states, usual, strict=True)}}
        widened = Model(wider, {}, exact)
        vars(widened)["time"] = model.time  # which may be written with a parameter that is now a state
        # Rounding would carry shares off their sum, unless the runs are made to keep it.
        shares = tuple(
            total
            for total in conserving(model).fixed_totals
            if total.only_here
            and np.allclose(initial[:, list(total.weights)].sum(axis=1), to_float(total.value), 1e-12, 0)
        )
        require_rest(problem := replace(Problem.of(widened), totals=shares))
        self._judge = Fates(problem, (), look=_LOOK)

    @np.errstate(all="ignore")
    def __call__(self, varied: Mapping[str, Array], closely: bool) -> tuple[Array, Texts]:
        """By member: the value, or nan and what became of the run."""
        model = self._model
        initial, parameters = member_values(model, varied, model.time[0])
        if (invalid := invalid_members(model, initial, parameters)).any():
            return np.where(invalid, np.nan, 0), np.full(len(invalid), "invalid")
        starts = np.c_[initial, parameters[:, self._moving]]
        ends = self._judge.ends(starts, Budget(math.inf), look=_CLOSER if closely else _LOOK)
        rests = np.array([fate.outcome in ("rest", "extinction") for fate in ends.fates])[ends.which]
        found = self._output(0.0, ends.last[:, : len(model.states)].T, parameters.T)[0]
        words = np.array([_WORDS.get(fate.outcome, fate.outcome) for fate in ends.fates])
        return np.where(rests, found, np.nan), words[ends.which]


def of_steps(model: Model, output: Expr, varied: Mapping[str, Array], closely: bool) -> tuple[Array, Texts]:
    """As `Rests`, in discrete time."""
    require_rest(Problem.of(model))
    steps, system = _STEPS * (10 if closely else 1), model.system
    runs = sweep(model, varied, model.time[0] + np.array([0, steps // 2, steps - 1, steps]))
    start, *later, last = np.array([runs[name] for name in model.states]).transpose(2, 0, 1)
    is_still = (np.abs(later - last) <= 1e-6 * np.abs(last) + 1e-12 * np.abs(start).max(axis=0)).all(axis=(0, 1))
    parameters = member_values(model, varied, model.time[0])[1]
    found = lambdify([output], system.state_symbols, system.parameter_symbols)(0.0, last, parameters.T)[0]
    return np.where(is_still, found, np.nan), np.where(runs.status == "ok", _WORDS["none"], runs.status)
