"""A quantity at a time: its slopes, and its values for many members."""

from collections.abc import Mapping, Sequence

import numpy as np

from dslpop.engine.options import Options
from dslpop.engine.sensitivities import Sensitivities, are_exact
from dslpop.engine.simulate import simulate
from dslpop.engine.sweep import sweep
from dslpop.model.model import Model
from dslpop.numerics.arrays import Array, Texts
from dslpop.sensitivity import differences
from dslpop.sensitivity.results import Local, NoAnswer
from dslpop.sensitivity.slopes import moves, point_of, product, sizes, slopes_at

_TIGHT, _LOOSE = 1e-12, 1e-10
_SAME, _NOTHING = 1e-5, 1e-8  # shares of the value, and of the most that it has been
_MOST_STEPS = 2_000_000


def local(model: Model, of: str, at: float, names: Sequence[str]) -> Local:
    value, size = _value(model, of, at)
    notes = ("The value is zero within the error of the run.",) if size and not value else ()
    if (slopes := _variational(model, of, at, names, size)) is not None:
        return Local(value, dict(zip(names, slopes.tolist(), strict=True)), "variational equations", notes)
    point = dict(zip(model.system.quantities, point_of(model).tolist(), strict=True))

    def by(name: str) -> float:
        return differences.slope(lambda x: sampled(model, of, at, {name: x}, _TIGHT)[0], point[name], size)

    return Local(value, {name: by(name) for name in names}, "differences", notes)


def _value(model: Model, of: str, at: float) -> tuple[float, float]:
    """Also the size by which its errors are measured."""
    times, beside = np.linspace(model.time[0], at, 33), model
    if model.system.discrete:  # where rounding is the only error
        times = np.unique(np.r_[np.floor(times), at])
        moved = zip(model.system.states, model.initial * (1 - _TIGHT), strict=True)
        beside = model.with_values({x.name: value for x, value in moved if x.kind != "memory"})
    tight, loose = simulate(model, times, rtol=_TIGHT), simulate(beside, times, rtol=_LOOSE)
    if tight.t[-1] < at:
        raise NoAnswer(f"an event stops the run at t = {tight.t[-1]:.6g}; choose an earlier time for --at")
    value, other, peak = float(tight[of][-1]), loose[of][-1], float(np.fmax.reduce(np.abs(tight[of])))
    if not np.isfinite(value):
        raise NoAnswer(f"`{of}` is undefined at t = {at:g}")
    if value and abs(value - other) <= _SAME * abs(value):
        return value, abs(value)
    if max(abs(value), abs(other)) <= _NOTHING * peak:
        return 0.0, peak
    raise NoAnswer(f"`{of}` at t = {at:g} depends on the error of the run, as in chaos; choose an earlier --at")


def _variational(model: Model, of: str, at: float, names: Sequence[str], size: float) -> Array | None:
    """By each value on its own, and then through the definitions."""
    along, order = moves(model, names), np.array(list(model.system.quantities))
    by, count = order[moving := (along != 0).any(axis=1)].tolist(), len(model.parameters)
    if not are_exact(model.system, len(by)):
        return None
    found, weights = [], sizes(model, by)
    for rtol in (_TIGHT, _LOOSE):
        run = Sensitivities(model, by, model.states, Options(rtol=rtol, max_steps=_MOST_STEPS))
        if (courses := run(np.array([model.time[0], at]), weights=weights).courses) is None:
            return None
        now = np.vstack([along[:count], product(courses[1:, :, -1].T / weights, along[moving])])
        row = slopes_at(model, [model.system.outputs[of]], point_of(model, courses[0, :, -1]), at)[1][0]
        found.append(product(row, now))
    tight, loose = np.array(found) * sizes(model, names)
    return np.where(differences.agree(tight, loose, size), found[0], np.nan)


def sampled(model: Model, of: str, at: float, varied: Mapping[str, Array], rtol: float) -> tuple[Array, Texts]:
    """By member: the value, or nan and what became of the run."""
    runs = sweep(model, varied, [model.time[0], at], rtol=rtol, max_steps=_MOST_STEPS)
    return runs[of][:, -1], np.where(runs.status == "ok", "undefined", runs.status)
