"""What `bifurcate` returns. Field names are the keys of the JSON report."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from dslpop.analysis.results import Stability, State
from dslpop.display import Result
from dslpop.numerics.arrays import Array
from dslpop.plain_data import NOT_REPORTED, plain_data

PointType = Literal[
    "fold",
    "transcritical",
    "pitchfork",
    "branch_point",
    "hopf",
    "cycle_fold",
    "cycle_branch",
    "period_doubling",
    "torus",
    "infinite_period",
]
Criticality = Literal["supercritical", "subcritical", "degenerate"]
Series = Mapping[str, tuple[float, ...]]


@dataclass(frozen=True)
class SpecialPoint:
    """For a point of a cycle, `state` is on the orbit and `min` and `max` are its range."""

    type: PointType
    value: float
    state: State
    meaning: str = ""
    period: float | None = None
    criticality: Criticality | None = None
    lyapunov: float | None = None
    min: State | None = None
    max: State | None = None


@dataclass(frozen=True)
class Branch:
    """Lists with an entry for each point along it. At an equilibrium `min` and `max` are both its state.

    `stability` is "undecided" at the special points themselves. `ends` says why it stops, at either end.
    """

    kind: Literal["equilibrium", "cycle"]
    meaning: str
    values: tuple[float, ...]
    min: Series
    max: Series
    stability: tuple[Stability, ...]
    ends: tuple[str, str]
    periods: tuple[float, ...] | None = None
    multipliers: tuple[tuple[complex, ...], ...] | None = None


@dataclass(frozen=True)
class Interval:
    low: float
    high: float
    attractors: tuple[str, ...]
    description: str


@dataclass(frozen=True, eq=False)
class Visits:
    """The orbit diagram of a map. `y` is by value, turn and state, and nan where the run escapes."""

    values: Array
    y: Array
    lyapunov: Array  # the largest exponent, by value


@dataclass(frozen=True, repr=False)
class Diagram(Result):
    title: str
    states: tuple[str, ...]
    parameters: Mapping[str, float | None]
    parameter: str
    range: tuple[float, float]
    logarithmic: bool
    branches: tuple[Branch, ...]
    points: tuple[SpecialPoint, ...]
    intervals: tuple[Interval, ...]
    method: str
    notes: tuple[str, ...]
    model: Any = field(metadata=NOT_REPORTED, repr=False, compare=False)
    visits: Visits | None = field(default=None, metadata=NOT_REPORTED, repr=False, compare=False)

    def __repr__(self) -> str:
        span = f"{self.parameter} = {self.range[0]:g}..{self.range[1]:g}"
        return f"<Diagram {self.title!r}, {span}: {len(self.points)} special points, {len(self.intervals)} intervals>"

    def to_dict(self) -> dict[str, Any]:
        return {"schema": 1} | plain_data(self)


@dataclass(frozen=True)
class Curve:
    type: PointType
    meaning: str
    points: tuple[tuple[float, float], ...]
    criticality: tuple[Criticality, ...] | None = None  # of a Hopf curve, at each point


@dataclass(frozen=True)
class MapPoint:
    """Where a curve of equilibria is degenerate itself."""

    type: Literal["cusp", "bogdanov_takens", "bautin"]
    values: Mapping[str, float]
    state: State
    meaning: str


@dataclass(frozen=True)
class Regime:
    description: str
    equilibria: int
    attractors: tuple[str, ...]
    example: Mapping[str, float]
    share: float  # of the map's area


@dataclass(frozen=True, repr=False)
class RegimeMap(Result):
    """`grid[j][i]` is the index of the regime at the i-th value of the first parameter and the j-th of the second."""

    title: str
    states: tuple[str, ...]
    parameters: Mapping[str, float | None]
    varied: tuple[str, str]
    ranges: tuple[tuple[float, float], ...]
    logarithmic: tuple[bool, ...]
    curves: tuple[Curve, ...]
    regimes: tuple[Regime, ...]
    axes: tuple[tuple[float, ...], ...]
    grid: tuple[tuple[int, ...], ...]
    method: str
    model: Any = field(metadata=NOT_REPORTED, repr=False, compare=False)
    points: tuple[MapPoint, ...] = ()
    notes: tuple[str, ...] = ()

    def __repr__(self) -> str:
        return f"<RegimeMap {self.title!r}, over {' and '.join(self.varied)}: {len(self.regimes)} regimes>"

    def to_dict(self) -> dict[str, Any]:
        return {"schema": 1} | plain_data(self)
