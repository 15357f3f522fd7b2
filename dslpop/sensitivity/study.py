"""`dslpop.sensitivity`: the request is checked, and goes to the method that serves it."""

import math
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from numbers import Integral, Real
from typing import Any

import numpy as np

from dslpop.analysis.words import listed
from dslpop.engine.members import member_values, varied_name
from dslpop.engine.results import SimulationError
from dslpop.language.diagnostics import SpecError, bad_request
from dslpop.language.tokens import normal_name
from dslpop.model.expressions import algebra
from dslpop.model.expressions.lambdified import lambdify
from dslpop.model.model import Model
from dslpop.numerics.arrays import Array, Texts
from dslpop.numerics.evaluator import symbols_in
from dslpop.sensitivity import at_rest, at_time
from dslpop.sensitivity.many_rests import Rests, of_steps
from dslpop.sensitivity.reproduction import Reproduction
from dslpop.sensitivity.results import USE_AT, Evaluate, Local, NoAnswer, Sensitivity
from dslpop.sensitivity.slopes import moves, point_of, product, slopes_at

_ROUNDING = 1e-13  # of the largest elasticity
_WIDE = 0.2  # an interval


def sensitivity(
    model: Model,
    of: str,
    *,
    at: float | None = None,
    sobol: bool = False,
    seed: int = 0,
    infected: str | Sequence[str] | None = None,
) -> Sensitivity:
    """How a state, let or flow, or "R0", changes with each parameter and initial value.

    It is taken `at` a time, or else at the equilibrium that the initial state reaches. `sobol` adds Sobol's indices
    over the declared ranges, from samples that `seed` fixes. `infected` is for R0, as in `analyze`.
    """
    if not (isinstance(seed, Integral) and int(seed) >= 0):
        raise bad_request(f"the seed must be a whole number from 0 up, not {seed!r:.40}")
    quantity = _Quantity(model, of, at, infected)
    point = dict(zip(model.system.quantities, point_of(model).tolist(), strict=True))
    declared = [name for name, one in model.system.quantities.items() if one.kind != "memory"]
    free, notes = _free(model, declared), list(quantity.notes)
    if fixed := [name for name in declared if name not in free]:
        notes.append(f"Left out as structural, setting a size, an index, a count of stages or a lag: {listed(fixed)}.")
    fields = _global(quantity, free, int(seed), notes) if sobol else {}
    try:
        found = quantity.local([name for name in free if math.isfinite(point[name])])
    except (NoAnswer, SimulationError, SpecError) as error:
        if not sobol:
            raise
        why = error.diagnostics[0].message if isinstance(error, SpecError) else error
        notes.append(f"There are no local slopes at the present values: {why}.")
        return Sensitivity(
            model.title, quantity.of, quantity.at, None, {}, {}, None, tuple(notes), model, quantity.label, **fields
        )
    noise = _ROUNDING * max((abs(x * point[name]) for name, x in found.slopes.items() if math.isfinite(x)), default=0)
    slopes = {
        name: None if not math.isfinite(x) else 0.0 if 0 < abs(x * point[name]) < noise else x + 0.0
        for name, x in found.slopes.items()
    }
    elasticities = {
        name: None if x is None or not found.value else x * point[name] / found.value + 0.0
        for name, x in slopes.items()
    }
    if unknown := [name for name, x in slopes.items() if x is None]:
        notes.append(f"No slope is given for {listed(unknown)}: there is a jump or a corner, or it was not confirmed.")
    if not found.value:
        notes.append("The value is zero, so it has no elasticities.")
    local = found.value, slopes, elasticities, found.method, (*found.notes, *notes)
    return Sensitivity(model.title, quantity.of, quantity.at, *local, model, quantity.label, **fields)


def means_r0(model: Model, of: str) -> bool:
    """A state, let or flow of that name comes first."""
    return of in ("R0", "R₀") and (of not in model.system.outputs or of in model.parameters)


def _free(model: Model, names: Iterable[str]) -> list[str]:
    found = []
    for name in names:
        with suppress(SpecError):
            found.append(varied_name(model, name))
    return found


def _global(quantity: "_Quantity", free: list[str], seed: int, notes: list[str]) -> dict[str, Any]:
    from dslpop.sensitivity import sobol  # scipy.stats takes as long to import as all the rest

    model = quantity.model
    if not (ranges := {name: ends for name, ends in model.ranges.items() if name in free}):
        why = "only structural parameters have one" if model.ranges else "the spec declares none"
        raise bad_request(f"Sobol's indices need ranges, and {why}", "declare them as in `param K = 4 in 1..10`")
    members = sobol.design(ranges, seed)
    advice = f", or {USE_AT}" if quantity.rests else ""
    fields = sobol.indices(quantity.sampler(members), members, seed, quantity.label, advice)
    if any(high - low > _WIDE for key in ("first_order", "total") for low, high in fields[f"{key}_intervals"].values()):
        notes.append("Sobol's indices are rough: a few extreme samples hold much of the variance. Narrow the ranges.")
    return fields | {"ranges": ranges}


class _Quantity:
    """R0, a value at a time, a value at rest, or a formula in the parameters."""

    def __init__(self, model: Model, of: str, at: float | None, infected: str | Sequence[str] | None) -> None:
        if not isinstance(of, str):
            raise bad_request(f"`of` is the name of one state, let or flow, or R0, not {of!r:.40}")
        system, self.model, self.r0, self.rests, self.notes = model.system, model, None, False, list[str]()
        self.of = self.label = of = of if of in system.outputs else normal_name(of).replace(" ", "")
        if means_r0(model, of):
            if at is not None:
                raise bad_request("R0 is that of the disease-free state, and has no time")
            self.at, self.r0 = None, Reproduction(model, infected)
            return
        if infected is not None:
            raise bad_request(f"the infected states are for R0 of the epidemic analysis, not for `{of}`")
        if of in system.arrays:
            raise bad_request(f"`{of}` is indexed", "name one element, or a let that sums them")
        model.check_outputs([of], list(model.ranges))
        if of == "R0":
            self.notes.append("This is the spec's own `R0`, not that of the epidemic analysis.")
        if at is not None and not (isinstance(at, Real) and model.time[0] <= float(at) < math.inf):
            raise bad_request(f"the time must be a number from the start, {model.time[0]:g}, on; not {at!r:.40}")
        self.at, self.output = None if at is None else float(at), algebra.undelayed(system.outputs[of])
        used = symbols_in(self.output)
        if at is not None:
            self.label = f"{of} at t = {self.at:.10g}"
        elif algebra.TIME in used:
            raise NoAnswer(f"`{of}` depends on time; {USE_AT}")
        elif not used.isdisjoint([*system.state_symbols, *map(algebra.symbol, system.changed)]):
            self.rests, self.label = True, f"{of} at equilibrium"

    def local(self, names: Sequence[str]) -> Local:
        model = self.model
        if self.r0:
            return self.r0.local(names)
        model.check_outputs([self.of])
        if self.at is not None:
            return at_time.local(model, self.of, self.at, names)
        if self.rests:
            return at_rest.local(model, self.output, names)
        (value,), (row,) = slopes_at(model, [self.output], point_of(model))
        if not np.isfinite(value):
            raise NoAnswer(f"`{self.of}` is undefined at these values")
        return Local(float(value), dict(zip(names, product(row, moves(model, names)).tolist(), strict=True)), "formula")

    def sampler(self, members: Mapping[str, Array]) -> Evaluate:
        model, r0, at = self.model, self.r0, self.at
        if r0:
            return r0.sampler(list(members))
        if at is not None:
            return lambda varied, closely: at_time.sampled(model, self.of, at, varied, 1e-10 if closely else 1e-8)
        if self.rests and model.system.discrete:
            return partial(of_steps, model, self.output)
        if self.rests:
            return Rests(model, self.output, members)
        formula = lambdify([self.output], model.system.parameter_symbols, ())

        def evaluate(varied: Mapping[str, Array], _: bool) -> tuple[Array, Texts]:
            found = formula(0.0, member_values(model, varied, model.time[0])[1].T, ())[0]
            return found, np.full(len(found), "undefined")

        return evaluate
