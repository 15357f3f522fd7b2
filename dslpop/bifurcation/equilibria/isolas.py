"""Points on branches that lie between the sampled values: Newton's method, with the parameter as one more unknown."""

from collections.abc import Iterator, Sequence

import numpy as np

from dslpop.bifurcation.equilibria.faces import Face
from dslpop.numerics.arrays import Array
from dslpop.numerics.budget import Budget

_STARTS, _ITERATIONS = 16, 30
_SECONDS = 1.0
_FARTHEST = 9.0  # from the typical state, in its logarithm


def points_on(faces: Sequence[Face]) -> Iterator[tuple[Face, Array]]:
    """The shortest steps lead to a curve of solutions however small it is, as they would to a single one."""
    random, budget = np.random.default_rng(0), Budget(_SECONDS)
    for q in random.permutation((np.arange(_STARTS) + 0.5) / _STARTS):
        for face in faces:
            if budget.spent:
                return
            start = face.coordinates(face.scale, [q])
            start[:-1] += random.normal(size=len(face.present))
            start[:-1] *= np.where(face.logged, 1, random.choice([-1, 1], len(face.present)))
            if (u := _descend(face, start)) is not None:
                yield face, u


def _descend(face: Face, start: Array) -> Array | None:
    u = start
    for _ in range(_ITERATIONS):
        residual, matrix = face.equations(u)
        if not (np.isfinite(residual).all() and np.isfinite(matrix).all()):
            break
        step = np.linalg.lstsq(matrix, -residual, rcond=None)[0]
        length = np.abs(step).max()
        if length < 1e-11:
            return u if np.abs(residual).max() < 1e-9 else None
        u = u + step / max(1, length)
        u[-1] = np.clip(u[-1], 1e-6, 1 - 1e-6)
        if np.abs(u - start).max() > _FARTHEST:
            break
    return None
