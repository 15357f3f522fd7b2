"""What is estimated, and the coordinates in which it is searched for."""

import copy
import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from dslpop.data.headings import words
from dslpop.engine.members import varied_name
from dslpop.engine.results import elements
from dslpop.fitting.observations import Observations
from dslpop.language.diagnostics import bad_request
from dslpop.model.expressions import algebra
from dslpop.model.model import Model
from dslpop.numerics.arrays import Array, Indices
from dslpop.numerics.floats import to_float

MOST_UNKNOWNS = 200
_LARGEST_LOGARITHM = 200


class Setup(NamedTuple):
    """A run's model, and the scenario that it has for being named like the run."""

    model: Model
    scenario: str | None = None
    fixed: frozenset[str] = frozenset()

    @staticmethod
    def of(model: Model, label: str) -> "Setup":
        alike = [name for name in model.scenarios if words(name) == words(label)]
        if label not in model.scenarios and len(alike) != 1:
            return Setup(model)
        name = label if label in model.scenarios else alike[0]
        return Setup(model.with_scenario(name), name, frozenset(elements(model, list(model.system.scenarios[name]))))


class Unknowns:
    """A value that keeps its sign is `unit * exp(u)`, and any other `unit * u`. A point is an array of these u."""

    def __init__(self, model: Model, runs: Sequence[Setup], free: Any, each: Any, data: Observations) -> None:
        """What a run's scenario sets is not the shared value, and a species that it sets to 0 is not estimated."""
        separate = _names(model, each)
        if separate and not data.runs:
            raise bad_request(
                "--each frees a value once for each run, and there is one run", "name their column with --by"
            )
        found: list[tuple[str, str, int]] = []
        for name in _names(model, free):
            if name not in separate and any(name not in own.fixed for own in runs):
                found.append((name, name, -1))
            elif name not in separate:
                raise bad_request(f"every run's scenario sets `{name}`", f"to estimate it in each, use --each {name}")
        for name in separate:
            absent = [name in own.fixed and name in model.species and own.model.exact[name] == 0 for own in runs]
            found += [(f"{name}[{label}]", name, k) for k, label in enumerate(data.runs) if not absent[k]]
        if not found:
            raise bad_request("name the parameters and initial values to estimate", "as in --free r,K")
        if len(found) > MOST_UNKNOWNS:
            raise bad_request(f"{len(found):,} values are free, more than the limit of {MOST_UNKNOWNS}")
        self.names: tuple[str, ...] = tuple(label for label, _, _ in found)
        self.bases = tuple(name for _, name, _ in found)  # as the model calls them
        self.run = np.array([k for _, _, k in found])  # -1 for a shared one
        self.kinds = np.array([list(dict.fromkeys(self.bases)).index(name) for name in self.bases])
        # By run, the coordinates that it uses.
        shared = [[k < 0 and name not in own.fixed for _, name, k in found] for own in runs]
        self.used = [np.flatnonzero((self.run == k) | own) for k, own in enumerate(shared)]
        described = (
            _described(model if k < 0 else runs[k].model, name, data.first(name, None if k < 0 else k))
            for _, name, k in found
        )
        value, self.low, self.high = np.array(list(described)).T
        self.logarithmic = (value != 0) & ((self.low >= 0) | (self.high <= 0))
        width = self.high - self.low
        size = np.where(np.isfinite(width), width / 4, np.abs(value))
        self.unit = np.where(self.logarithmic, value, np.where(size > 0, size, 1))
        self.start = self.point(value)
        self.lower, self.upper = np.sort([self.point(self.low), self.point(self.high)], axis=0)

    def __len__(self) -> int:
        return len(self.names)

    def part(self, own: Indices) -> "Unknowns":
        """Some coordinates, under the model's names."""
        found = copy.copy(self)
        vars(found).update({key: value[own] for key, value in vars(self).items() if isinstance(value, np.ndarray)})
        found.names = found.bases = tuple(self.bases[j] for j in own)
        found.kinds = np.arange(len(own))
        return found

    def point(self, values: Any) -> Array:
        with np.errstate(all="ignore"):
            return np.where(self.logarithmic, np.log(np.abs(values / self.unit)), values / self.unit)

    def values(self, points: Array) -> Array:
        return self.unit * np.where(self.logarithmic, np.exp(np.minimum(points, _LARGEST_LOGARITHM)), points)

    def slopes(self, values: Array) -> Array:
        """Of the values by their coordinates."""
        return np.where(self.logarithmic, values, self.unit)

    def clipped(self, points: Array) -> Array:
        return np.clip(points, self.lower, self.upper)


def _names(model: Model, names: Any) -> list[str]:
    given = [names] if isinstance(names, str) else list(map(str, names)) if isinstance(names, Iterable) else []
    return list(dict.fromkeys(varied_name(model, name) for name in elements(model, given)))


def _described(model: Model, name: str, observed: float | None) -> tuple[float, float, float]:
    """A first guess, and the bounds: the declared range, or else those of the value's sign."""
    kind, exact = model.system.quantities[name].kind, model.exact[name]
    value = to_float(exact) if algebra.is_constant(exact) else observed
    if name in model.ranges:
        low, high = model.ranges[name]
        low = max(low, 0) if kind == "species" else low
        if not low < high:
            raise bad_request(f"the range of `{name}` leaves nothing to estimate")
    elif kind in ("var", "memory"):
        low, high = -math.inf, math.inf
    else:
        low, high = (-math.inf, 0) if kind == "param" and (value or 0) < 0 else (0, math.inf)
    if value is None:
        value = 1 if math.isinf(high) else math.sqrt(low * high) if low > 0 else (low + high) / 2
    return min(max(value, low), high), low, high
