"""The step of a diffusion. It is halved until a pilot's runs, with the same noise, no longer notice."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dslpop.engine.stochastic import path as P
from dslpop.engine.stochastic.runner import CHUNK_VALUES, Chunk, Runner
from dslpop.engine.stochastic.timing import MOST_EDGES, NARROWEST
from dslpop.numerics.arrays import Array

_FEWEST_STEPS, _MOST_STEPS = 128, 2**18
_ENOUGH_STEPS = 4096  # from here on, runs may part, as they do in chaos, if their statistics agree
_PILOT, _PILOT_TIMES = 200, 201
_PILOT_WORK = 300_000_000  # steps times states and sources of chance
_SIGMAS = 4.5
_FAINT, _RELATIVE = math.log(P.TINY * 1e10), 0.005  # of a species: the least logarithm that counts, and its error


class Step(NamedTuple):
    length: float
    is_checked: bool


def calibrated(runner: Runner, runs: int, workers: int | None) -> tuple[Runner, Step]:
    times = runner.inputs.times
    if (span := times.item(-1) - times.item(0)) == 0:
        return _with_step(runner, 1.0, 0), Step(1.0, True)
    gaps = len(times) - 1 if np.allclose(np.diff(times), span / (len(times) - 1), 1e-9, 0) else 1
    steps = gaps * math.ceil(max(_FEWEST_STEPS, min(len(runner.inputs.edges), _MOST_STEPS // 4)) / gaps)
    # Whatever else ends a step early is refined along with the grid.
    stops = np.r_[runner.inputs.edges[:-1], runner.inputs.timetable[:-2:2], times if gaps == 1 else []]
    runner = replace(runner, inputs=runner.inputs._replace(edges=np.r_[np.unique(stops), np.inf]))
    given = runner.inputs.given.copy()
    given[P.SEED] = 0  # so the step is the same for every seed
    some = times[np.unique(np.linspace(0, len(times) - 1, _PILOT_TIMES).astype(int))]
    pilot = replace(runner, inputs=runner.inputs._replace(times=some, given=given))
    count = int(np.clip(CHUNK_VALUES // pilot.values_per_run, 24, _PILOT))
    width = len(runner.sizes) + len(runner.plan.channels) + len(runner.plan.noise) + 4
    level = 0
    while True:
        coarse = _with_step(pilot, span / steps, level, halves=2).run(0, count, workers)
        fine = _with_step(pilot, span / steps, level := level + 1).run(0, count, workers)
        is_last = fine.records[:, P.SPENT].sum() * width > _PILOT_WORK or steps << level >= _MOST_STEPS
        is_last |= len(stops) << level > MOST_EDGES or (fine.records[:, P.STATUS] == P.Status.TOO_MANY_EVENTS).all()
        agree = _agree(coarse, fine, runs, is_strict=steps << level < _ENOUGH_STEPS and not is_last)
        agree = agree and _agree_in_logarithms(coarse, fine, runs, runner.plan.is_species)
        if agree or is_last:
            return _with_step(runner, span / steps, level), Step(span / (steps << level), agree)


def _with_step(runner: Runner, first: float, level: int, halves: int = 1) -> Runner:
    given, edges = runner.inputs.given.copy(), runner.inputs.edges[:-1]
    given[P.STEP], given[P.HALVES] = first / 2**level, halves
    widths = np.diff(edges)
    narrow = (widths < first * 0.999) & (widths > 1000 * NARROWEST * (edges[-1] - edges[0]))
    within = edges[:-1][narrow, None] + widths[narrow, None] * np.arange(1, 2**level) / 2**level
    edges = np.r_[np.unique(np.r_[edges, within.ravel()]), np.inf]
    return replace(runner, inputs=runner.inputs._replace(given=given, edges=edges))


@np.errstate(all="ignore")
def _agree(coarse: Chunk, fine: Chunk, runs: int, is_strict: bool) -> bool:
    """In the mean, the variance and the share that is extinct, to a part of the ensemble's own sampling error."""
    failed = [chunk.records[:, P.STATUS] > P.Status.STOPPED for chunk in (coarse, fine)]
    sound = ~(failed[0] | failed[1])
    if is_strict and not sound.all():  # a step that is too long can blow up
        return False
    gone = [np.isfinite(chunk.records[None, :, P.FELL :]) * 1.0 for chunk in (coarse, fine)]
    share = _share(runs)
    if not (_is_within(gone[0] - gone[1], share / 2) and _is_within(failed[0][None] * 1.0 - failed[1], share / 2)):
        return False
    if sound.sum() < 2:
        return True
    a, b = coarse.out[:, sound], fine.out[:, sound]
    scale = np.abs(b).max(axis=(1, 2), keepdims=True) + 1e-300
    a, b = a / scale, b / scale
    mean, sd = b.mean(axis=1), b.std(axis=1)
    allowed = share * sd + 1e-4 * np.abs(mean) + 1e-6 * np.abs(mean).max(axis=1, keepdims=True)
    if is_strict and not (np.median(np.abs(a - b), axis=1) <= 0.05 * sd + allowed).all():
        return False
    squares = (a - a.mean(axis=1, keepdims=True)) ** 2 - (b - mean[:, None]) ** 2
    return _is_within(a - b, allowed) and _is_within(squares, allowed * (2 * sd + allowed))


@np.errstate(all="ignore")
def _agree_in_logarithms(coarse: Chunk, fine: Chunk, runs: int, is_species: list[bool]) -> bool:
    """A species that is rare, or spread over orders of magnitude, can be far off in a way that its mean hides."""
    a, b = (np.log(chunk.out[np.flatnonzero(is_species)]) for chunk in (coarse, fine))
    both = (a > _FAINT) & (b > _FAINT) & np.isfinite(a - b)
    count = both.sum(axis=1, keepdims=True).clip(min=1)
    spread = np.where(both, b - np.where(both, b, 0).sum(axis=1, keepdims=True) / count, 0).std(axis=1)
    return _is_within(np.where(both, a - b, 0), _share(runs) * spread + _RELATIVE)


def _share(runs: int) -> float:
    """Of a standard deviation."""
    return min(0.01, 0.5 / math.sqrt(runs))


def _is_within(differences: Array, allowed: Array | float) -> bool:
    """Of their mean over the runs, which are the second axis."""
    error = differences.std(axis=1) / math.sqrt(differences.shape[1])
    return bool((np.abs(differences.mean(axis=1)) <= allowed + _SIGMAS * error).all())
