"""What `analyze` returns. Field names are the keys of the JSON report."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

from dslpop.plain_data import plain_data

Stability = Literal["stable", "unstable", "neutral", "semistable", "undecided"]
Kind = Literal["node", "spiral", "saddle", "center", "degenerate"]
State = Mapping[str, float]


@dataclass(frozen=True)
class Equilibrium:
    state: State
    eigenvalues: tuple[complex, ...]
    stability: Stability
    kind: Kind
    basis: str
    reason: str
    meaning: str
    jacobian: tuple[tuple[float, ...], ...] | None


@dataclass(frozen=True)
class Continuum:
    """A line or surface of equilibria: where `equations` and `bounds` hold and no species is negative."""

    dimension: int
    free: tuple[str, ...]
    equations: tuple[str, ...]
    example: State
    basis: Literal["exact", "search"]
    bounds: tuple[str, ...] = ()
    straight: bool = False  # known to be a line or a plane


@dataclass(frozen=True)
class Conserved:
    expression: str
    weights: Mapping[str, float]
    value: float | None


@dataclass(frozen=True)
class Analysis:
    title: str
    states: tuple[str, ...]
    parameters: Mapping[str, float | None]
    equations: Mapping[str, str]
    verdict: str
    method: str
    equilibria: tuple[Equilibrium, ...] = ()
    complete: bool = False
    continua: tuple[Continuum, ...] = ()
    conserved: tuple[Conserved, ...] = ()
    notes: tuple[str, ...] = ()
    skipped: tuple[str, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        return {"schema": 1} | plain_data(self)
