"""What `analyze` returns. Field names are the keys of the JSON report."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from dslpop.display import Result
from dslpop.plain_data import NOT_REPORTED, plain_data

Stability = Literal["stable", "unstable", "neutral", "semistable", "undecided"]
Kind = Literal["node", "spiral", "saddle", "center", "degenerate"]
State = Mapping[str, float]


@dataclass(frozen=True)
class Invader:
    """A group of absent species that would grow or decline as one. `can_invade` is None where its rate is zero."""

    states: tuple[str, ...]
    growth_rate: float
    can_invade: bool | None
    R0: float | None
    # Whether it is a later stage of another absent group, as the recovered are of the infected.
    follows: bool = field(default=False, metadata=NOT_REPORTED, repr=False, compare=False)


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
    first_integral: str | None = None
    invaders: tuple[Invader, ...] = ()
    in_range: bool = True  # of all states that declare one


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
    only_here: bool = False  # whether it would change at any other value


@dataclass(frozen=True)
class Reproduction:
    states: tuple[str, ...]
    R0: str


@dataclass(frozen=True)
class PolynomialCondition:
    """Stability in powers of one parameter: with named `coefficients`, and rounded with the others at their values."""

    parameter: str
    condition: str
    coefficients: Mapping[str, str]
    at_present: str | None


@dataclass(frozen=True)
class EntryCondition:
    """Stability in named `entries` of the Jacobian. `signs` has "+" or "-" for those whose sign is known."""

    jacobian: tuple[tuple[str, ...], ...]
    characteristic: tuple[str, ...]
    condition: str
    entries: Mapping[str, str]
    signs: Mapping[str, str]


@dataclass(frozen=True)
class SymbolicEquilibrium:
    """Texts in the language's syntax, or None where no closed form was found. `stable_if` presumes `feasible_if`."""

    state: Mapping[str, str | None]
    feasible_if: str | None
    stable_if: str | None
    present: tuple[str, ...]
    defined_by: tuple[str, ...] = ()
    # The same condition with the states' names standing for their values here, which is often much shorter.
    stable_if_at_state: str | None = None
    # For each parameter with a range: where this is feasible and stable, with the others at their present values.
    stable_along: Mapping[str, tuple[tuple[float, float], ...]] = field(default_factory=dict)
    # Whether an eigenvalue's real part is zero for all values, so that linearization never decides.
    borderline: bool = False
    frequency: str | None = None
    reproduction: tuple[Reproduction, ...] = ()
    stable_in_powers: PolynomialCondition | None = None
    stable_in_entries: EntryCondition | None = None
    # The working, in which the states' names stand for their values here. Conserved totals remove some states.
    jacobian: tuple[tuple[str, ...], ...] | None = None
    jacobian_states: tuple[str, ...] = ()
    characteristic: tuple[str, ...] | None = None  # monic, from the highest power down
    eigenvalues: tuple[str, ...] = ()  # those that stand alone on the diagonal
    trace: str | None = None  # in the plane, as is the next
    spiral_if: str | None = None
    root: Literal["smaller", "larger", "first", "second"] | None = None  # of the quadratic in `defined_by`
    where: str | None = None  # with `min`, `max` or `abs`: the piece that it lies in, in the states' names


@dataclass(frozen=True)
class Symbolic:
    equilibria: tuple[SymbolicEquilibrium, ...] = ()
    continua: tuple[SymbolicEquilibrium, ...] = ()
    complete: bool = False  # for parameters in general position
    assumptions: tuple[str, ...] = ()
    nullclines: Mapping[str, tuple[str, ...]] | None = None
    jacobian: tuple[tuple[str, ...], ...] | None = None
    increases_if: Mapping[str, str] | None = None  # by state, where all species are present


@dataclass(frozen=True)
class ClosedForm:
    """`expression` is in t, counted from the start, and in `initial`, the name that it gives the initial value."""

    state: str
    expression: str
    initial: str
    formula: Any = field(metadata=NOT_REPORTED, repr=False)
    short: str = ""  # the same, with the names that `where` defines
    where: Mapping[str, str] = field(default_factory=dict)
    valid_if: str = "true"


@dataclass(frozen=True)
class Interaction:
    """`effects` has the sign of the first's effect on the second's per-capita rate, and then the other way round."""

    species: tuple[str, str]
    effects: tuple[str, str]
    kind: str
    basis: Literal["proved", "sampled"]


@dataclass(frozen=True)
class Invariance:
    """Whether no species can be driven below zero. None if that is neither proved nor refuted."""

    holds: bool | None = None
    leaks: tuple[str, ...] = ()


@dataclass(frozen=True)
class Cycle:
    period: float
    stability: Stability
    min: State
    max: State
    multipliers: tuple[complex, ...]
    state: State  # a point on it
    orbit: Any = field(metadata=NOT_REPORTED, repr=False, compare=False)  # by state and time, over one period
    invaders: tuple[Invader, ...] = ()  # in discrete time and with seasons


@dataclass(frozen=True)
class Fate:
    """Where a run ends up. `index` is into the report's equilibria or cycles."""

    outcome: Literal[
        "equilibrium",
        "cycle",
        "extinction",
        "blow-up",
        "unbounded",
        "rest",
        "closed orbit",
        "oscillation",
        "chaos",
        "torus",
        "heteroclinic",
        "undefined",
        "none",
    ]
    index: int | None = None
    state: State | None = None
    time: float | None = None
    description: str = ""
    # The range of a motion that is no listed cycle.
    min: State | None = None
    max: State | None = None
    # Of chaos and a torus: the leading Lyapunov exponents, and for each about twice its standard error.
    lyapunov: tuple[float, ...] | None = None
    lyapunov_errors: tuple[float, ...] | None = None
    saddles: tuple[int, ...] | None = None  # the equilibria of a heteroclinic cycle, in the order of the visits
    # Why a run ends at an unstable equilibrium, why it rests where the rates are not zero, or why it is undecided.
    reason: str = ""


@dataclass(frozen=True)
class Separatrix:
    """The stable manifold of the saddle `equilibria[saddle]`, and the fates on its two sides."""

    saddle: int
    divides: tuple[str, str]
    points: tuple[tuple[float, ...], ...]


@dataclass(frozen=True)
class Threshold:
    value: float
    below: str
    above: str


@dataclass(frozen=True)
class Epidemic:
    """`new_cases` is the split behind `R0`: their rate into each state. `reason` says why `R0` is None."""

    infected: tuple[str, ...]
    susceptible: tuple[str, ...] = ()
    R0: float | None = None
    formula: str | None = None
    new_cases: Mapping[str, str] = field(default_factory=dict)
    disease_free: State | None = None
    R_initial: float | None = None
    final_size: float | None = None  # a share of the population
    reason: str = ""
    notes: tuple[str, ...] = ()
    hosts: frozenset[str] = field(default=frozenset(), metadata=NOT_REPORTED, repr=False)  # with the recovered


@dataclass(frozen=True)
class Projection:
    """Of a linear model in discrete time. What is not unique is None."""

    growth_rate: float
    damping_ratio: float | None
    stable_structure: State | None = None
    reproductive_value: State | None = None
    sensitivities: Mapping[str, float] | None = None
    elasticities: Mapping[str, float] | None = None
    notes: tuple[str, ...] = ()


@dataclass(frozen=True, repr=False)
class Analysis(Result):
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
    cycles: tuple[Cycle, ...] = ()
    cycles_complete: bool = False
    cycles_method: str = ""
    symbolic: Symbolic = field(default_factory=Symbolic)
    closed_form: ClosedForm | None = None
    invariant: Invariance = field(default_factory=Invariance)
    interactions: tuple[Interaction, ...] = ()
    fate: Fate | None = None
    attractors: tuple[str, ...] = ()
    thresholds: tuple[Threshold, ...] = ()
    separatrices: tuple[Separatrix, ...] = ()
    notes: tuple[str, ...] = ()
    skipped: tuple[str, ...] = ()
    # What `attractors` names, one for one, and how many runs had no fate.
    outcomes: tuple[Fate, ...] = field(default=(), metadata=NOT_REPORTED, repr=False)
    unsettled: int = field(default=0, metadata=NOT_REPORTED, repr=False)
    epidemic: Epidemic | None = None
    # The states that are stages or patches of one population.
    populations: tuple[frozenset[str], ...] = field(default=(), metadata=NOT_REPORTED, repr=False)
    model: Any = field(default=None, metadata=NOT_REPORTED, repr=False, compare=False)
    # In either of these cases `eigenvalues` are multipliers: of a step, or of one period of the seasons.
    discrete: bool = False
    period: float | None = None
    projection: Projection | None = None

    def __repr__(self) -> str:
        return f"<Analysis {self.title!r}: {self.verdict}>"

    def to_dict(self) -> dict[str, Any]:
        return {"schema": 1} | plain_data(self)
