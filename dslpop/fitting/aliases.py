"""Choosing among fits that the data cannot tell apart. Between evenly spaced counts, whole cycles can go unseen."""

from typing import NamedTuple

import numpy as np

from dslpop.engine.options import Options
from dslpop.fitting import guesses
from dslpop.fitting.local import descend
from dslpop.fitting.problem import Optimum, Problem
from dslpop.fitting.results import Alternative
from dslpop.fitting.trust import Trust
from dslpop.numerics.arrays import Array

_POINTS = 8191  # a prime, so that this grid does not alias with the data's
_OPTIONS = Options(rtol=1e-7, max_steps=300_000)
_FASTER = 1.5  # times as much rise and fall
_SAME = 0.01


class Motion(NamedTuple):
    travel: float  # the rise and fall of what is observed, relative to its size
    period: float | None


def _travels(problem: Problem, courses: Array) -> Array:
    sizes = np.nanmax(np.abs(problem.data.values), axis=1)
    return np.abs(np.diff(courses)).sum(axis=1) / np.where(sizes > 0, sizes, 1)


def _motion(problem: Problem, point: Array) -> Motion:
    if problem.model.system.discrete:  # nothing moves between steps, so there are no aliases
        return Motion(0.0, None)
    lead = problem.lead
    t = lead.start + np.linspace(0, lead.span, _POINTS + 1)
    courses = lead.courses(point[None, lead.own], t, _OPTIONS)[0]
    if not np.isfinite(courses).all():
        return Motion(np.inf, None)
    travels = _travels(problem, courses)
    course = courses[travels.argmax()]
    course = course - course.mean()
    for side in (course, -course):
        if len(k := np.flatnonzero((side[:-1] < 0) & (side[1:] >= 0))) > 1:
            crossings = t[k] + (t[k + 1] - t[k]) * side[k] / (side[k] - side[k + 1])
            return Motion(float(travels.sum()), float(np.diff(crossings).mean()))
    return Motion(float(travels.sum()), None)


def _aliases(problem: Problem, best: Optimum) -> list[Optimum]:
    """The optima with one more cycle between observations, and with all whole ones taken out."""
    gaps, period = np.diff(problem.lead.times), _motion(problem, best.point).period
    if period is None or np.abs(gaps / gaps.min() - np.round(gaps / gaps.min())).max() > 0.05:
        return []
    turn, unseen = period / gaps.min(), np.floor(gaps.min() / period)
    factors = np.array([1 + turn, 1 - unseen * turn, (unseen + 1) * turn - 1][: 3 if unseen else 1])
    points = problem.unknowns.clipped(
        best.point + np.log(factors[factors > 0, None]) * guesses.faster(problem, best.point)
    )
    promising = problem.costs(points, _OPTIONS) < 10 * best.sse + (0.1 * problem.size) ** 2
    return [found for point in points[promising | (factors[factors > 0] < 1)] if (found := descend(problem, point))]


def choose(problem: Problem, optima: list[Optimum]) -> tuple[Optimum, list[tuple[Optimum, Motion]]]:
    """The best of the slowest among those that fit about as well as any; then all of those, best first."""
    optima = sorted(optima + _aliases(problem, min(optima, key=lambda o: o.sse)), key=lambda o: o.sse)
    limit = problem.noise.plausible_below(optima[0].sse, problem.data.count - len(problem.unknowns))
    plausible = [(found, _motion(problem, found.point)) for found in optima if found.sse <= limit]
    # Only motion that the data do not show counts against a fit.
    lead = problem.lead
    shown = np.nansum(_travels(problem, lead.courses(optima[0].point[None, lead.own], lead.times)[0]))
    allowed = _FASTER * max(min(own.travel for _, own in plausible), shown)
    slow = [found for found, own in plausible if own.travel <= allowed]
    tied = [found for found in slow if found.sse <= problem.ties_below(slow[0].sse)]
    return min(tied, key=lambda o: (not o.converged, np.abs(o.point - problem.unknowns.start).sum())), plausible


def alternatives(
    problem: Problem, best: Optimum, trust: Trust, plausible: list[tuple[Optimum, Motion]]
) -> tuple[list[Alternative], float | None]:
    """Those that are faster than the one chosen or outside its errors; and its own period."""
    if not plausible:
        return [], None
    own, unknowns = _motion(problem, best.point), problem.unknowns
    allowed = 2 * np.sqrt(np.diag(trust.covariance)) + _SAME  # nan, where there is no error, allows anything
    found, points = [], [best.point]
    for other, motion in plausible:
        alias = motion.travel > _FASTER * own.travel + _SAME
        if (np.abs(other.point - np.array(points)) > (_SAME if alias else allowed)).any(axis=1).all():
            values = dict(zip(unknowns.names, unknowns.values(other.point).tolist(), strict=True))
            found.append(Alternative(values, problem.noise.misfit(other.fitted), alias, motion.period))
            points.append(other.point)
    return found, own.period
