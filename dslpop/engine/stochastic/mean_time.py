"""The mean time to extinction of a species that moves in steps of one, from the equations of its chain."""

import math
from dataclasses import dataclass

import numpy as np

from dslpop.engine.stochastic.runner import Runner
from dslpop.model.expressions.algebra import TIME
from dslpop.numerics.arrays import Array
from dslpop.numerics.evaluator import symbols_in
from dslpop.numerics.floats import Floats

_LARGEST = 2**20  # individuals
_MOST_STATES, _MOST_CHANNELS = 4, 24


@dataclass(frozen=True)
class MeanTime:
    """`reason` says why there is no number."""

    species: str
    mean_time_to_extinction: float | None
    reason: str | None = None


@np.errstate(all="ignore")
def mean_time(runner: Runner) -> MeanTime | None:
    """Other states may move in step with it, as the susceptible do with the infected, or only count what happens."""
    plan, starts = runner.plan, runner.starts
    if plan.system.events or plan.noise or not 0 < len(plan.channels) <= _MOST_CHANNELS:
        return None
    rates, sizes = [c.rate for c in plan.channels], [size for c in plan.channels for _, size in c.changes]
    flowing = plan.flowing
    if TIME in symbols_in(*rates) or not symbols_in(*sizes) <= set(plan.parameters):
        return None
    if any(rate != 0 and i not in flowing for i, rate in enumerate(plan.drift)) or len(starts) > 4 * _MOST_STATES:
        return None
    known, changes = Floats(dict(zip(plan.parameters, runner.inputs.parameters, strict=True))), []
    for channel in plan.channels:
        own = dict(channel.changes)
        changes.append([float(known.value(own[i])) if i in own else 0.0 for i in range(len(starts))])
    read = set().union(*map(plan.reads, rates))
    moving = [i for i in sorted(flowing) if len(flowing) == 1 or i in read or min(row[i] for row in changes) < 0]
    if not 0 < len(moving) <= _MOST_STATES or (len(moving) > 1 and (starts[moving] % 1).any()):
        return None
    found = []
    for i in (i for i in moving if plan.is_species[i] and starts[i] > 0):
        # A short stretch shows most models to be no such chain.
        chain = _chain(runner, np.array(changes), moving, i, 64) and _chain(
            runner, np.array(changes), moving, i, _LARGEST
        )
        if chain and (len(moving) == 1 or chain[0][0] == 0):  # of several, the one that cannot come back
            found.append(MeanTime(plan.whole.states[i].name, *_solved(*chain, starts[i], runner.levels[i])))
    return found[0] if len(found) == 1 else None


def _chain(runner: Runner, changes: Array, moving: list[int], i: int, most: int) -> tuple[Array, Array] | None:
    """The rates of going up and down by the number of individuals, as far as it can go."""
    plan, starts = runner.plan, runner.starts
    steps = [row[moving] / row[i] for row in changes if abs(row[i]) == 1]
    if not steps:
        return None
    line, falling = steps[0], [k for k, j in enumerate(moving) if steps[0][k] < 0 and plan.is_species[j]]
    top = min([most, *(starts[i] + starts[moving[k]] // -line[k] for k in falling)])
    counts = np.arange(int(top) + 1.0)
    y: list[Array] = [np.broadcast_to(start, counts.shape) for start in starts]
    for k, j in enumerate(moving):
        y[j] = starts[j] + (counts - starts[i]) * line[k] if j != i else counts
    up, down, known = np.zeros(len(counts)), np.zeros(len(counts)), runner.inputs.parameters
    values = Floats(dict(zip([*plan.states, *plan.parameters], [*y, *known], strict=True)))
    for channel, row in zip(plan.channels, changes, strict=True):
        rate = np.broadcast_to(values.value(channel.rate), counts.shape)
        if abs(row[i]) == 1 and (row[moving] == row[i] * line).all():
            up, down = up + np.maximum(rate * row[i], 0), down + np.maximum(-rate * row[i], 0)
        elif row[moving].any() and rate.any():
            return None
    if top < most:
        up[-1] = 0
    for j in (j for j in moving if plan.is_species[j] and j != i):
        down[1:][y[j][:-1] < 0] = 0
    return up, down


def _solved(up: Array, down: Array, start: float, level: float) -> tuple[float | None, str | None]:
    """From n to n - 1 takes (1 + up[n]*(the time from n + 1 to n))/down[n] on average."""
    if math.floor(start) < level:
        return None, "it starts below the threshold"
    first, last = math.ceil(level) if level > 0 else 1, math.ceil(start)
    far = f"the population may outgrow {_LARGEST:,} individuals, so the mean time is infinite or cannot be summed"
    if last >= len(up) or (len(up) > _LARGEST and last > _LARGEST // 2):
        return None, f"the start is too large to sum over: the limit is {_LARGEST // 2:,} individuals"
    walls = np.flatnonzero(up[last:] == 0)
    end = last + walls[0] + 1 if len(walls) else len(up)
    if not np.isfinite(up[first:end]).all() or not np.isfinite(down[first:end]).all():
        return None, far if not len(walls) else "a rate is undefined at a size that can be reached"
    if not down[first:end].all():
        return None, "it can reach a size from which it never falls, so the mean time is infinite"
    terms = np.r_[0, np.cumsum(np.log(up[last : end - 1]) - np.log(down[last : end - 1]))] - np.log(down[last:end])
    log_time = np.logaddexp.reduce(terms)
    if not len(walls) and not (terms[-1] < log_time - 45 and terms[-1] < terms[-2]):
        return None, far
    time = np.exp(log_time)
    total = time * (start % 1 or 1)  # the start is rounded at random
    for births, deaths in zip(up[last - 1 : first - 1 : -1], down[last - 1 : first - 1 : -1], strict=True):
        total += (time := (1 + births * time) / deaths)
    return (float(total), None) if total < math.inf else (None, "it is more than 1e308")
