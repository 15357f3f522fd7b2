"""The samples of `model.signs`, tried on all elements of a model at once."""

from collections.abc import Mapping

import numpy as np
from sympy import Add

from dslpop.model.expressions import algebra
from dslpop.model.loops.outline import Outline
from dslpop.model.loops.stages import INPUTS, STATES, Stage
from dslpop.model.signs import ROUNDING, sizes_among, spread_of
from dslpop.numerics.arrays import Array, Flags
from dslpop.numerics.evaluator import nodes

_VALUES, _FEWEST_TRIALS, _MOST_TRIALS = 400_000, 4, 512


def falling(outline: Outline, arrays: Mapping[str, Array], time: tuple[float, float]) -> Flags:
    """By state: whether its rate is negative in some state where it is zero."""
    start, inputs, random = arrays[STATES], arrays[INPUTS], np.random.default_rng(0)
    stages = outline.of_rates.stages
    trials = int(np.clip(_VALUES // sum(len(stage.target.at) for stage in stages), _FEWEST_TRIALS, _MOST_TRIALS))
    ends = (end(inputs[block.places]) for block in outline.of(INPUTS) for end in (np.min, np.max))
    sizes = sizes_among(nodes(stage.expression for stage in stages), ends)
    y = np.empty((len(start), trials))
    for seed, block in enumerate(outline.of(STATES)):
        samples = spread_of(float(np.abs(start[block.places]).max()) or 1, sizes, None, block.kind == "var", seed)
        y[block.places] = random.choice(samples, y[block.places].shape)
    # The first two trials are opposites, so that each element is tried; in the last, all are absent.
    absent = (random.random(y.shape) < 0.5) & outline.is_species[: len(y), None]
    absent[:, 1], absent[:, -1] = ~absent[:, 0] & outline.is_species[: len(y)], outline.is_species[: len(y)]
    t, y = random.uniform(*time, trials), outline.completed(np.where(absent, 0, y), inputs)
    terms = [Stage(at, Add(*(algebra.function("abs", x) for x in Add.make_args(rate)))) for at, rate in outline.rates]
    rates, scale = outline.of_rates(t, y, inputs), outline.routine(terms, outline.carried)(t, y, inputs)
    return np.logical_or.reduce(absent & (rates < -ROUNDING * scale)[: len(start)], axis=1)
