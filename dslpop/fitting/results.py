"""What a fit returns."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from dslpop.display import Result
from dslpop.errors import DslpopError
from dslpop.fitting.observations import Observations
from dslpop.model.model import Model
from dslpop.numerics.arrays import Array
from dslpop.plain_data import NOT_REPORTED, plain_data


class FitError(DslpopError):
    """The model could not be run over the data's times at any values that were tried."""


@dataclass(frozen=True)
class Alternative:
    """Another optimum that the data do not reject. An `alias` moves faster between the observations."""

    estimates: Mapping[str, float]
    sse: float
    alias: bool
    period: float | None


@dataclass(frozen=True)
class Band:
    """95% limits for the curve, and for a new observation. They are nan where the data do not give them."""

    t: tuple[float, ...]
    fit: tuple[float, ...]
    low: tuple[float, ...]
    high: tuple[float, ...]
    new_low: tuple[float, ...]
    new_high: tuple[float, ...]


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Result):
    """The best fit that was found. docs/fitting.md explains the fields. None stands for what cannot be said."""

    title: str
    error: str
    estimates: Mapping[str, float]
    standard_errors: Mapping[str, float | None]
    intervals: Mapping[str, tuple[float | None, float | None]]
    interval_method: str
    correlations: Mapping[str, Mapping[str, float]]
    unidentifiable: tuple[str, ...]
    at_bounds: Mapping[str, str]
    sse: float
    sigma: float | None
    degrees_of_freedom: int
    aic: float | None
    converged: bool
    starts: int
    sensitivities: str
    alternatives: tuple[Alternative, ...]
    data: Observations
    method: str
    notes: tuple[str, ...]
    # The data less the fit, or their logarithms, or for counts those of the deviance; at the times `data.t`.
    residuals: Mapping[str, Array] = field(repr=False, metadata=NOT_REPORTED)
    original: Model = field(repr=False, metadata=NOT_REPORTED)
    log_likelihood: float | None = None
    spreads: Mapping[str, float] = field(default_factory=dict)  # by column, where each has its own
    dispersion: Mapping[str, float | None] = field(default_factory=dict)
    bands: Mapping[str, Band] = field(default_factory=dict)
    scenarios: Mapping[str, str | None] = field(default_factory=dict)  # by run
    # By run: the estimates that it uses, under the model's names.
    own: Mapping[str, Mapping[str, float]] = field(default_factory=dict, repr=False, metadata=NOT_REPORTED)
    # Gives bands at the times of each run. It is the fit's own working, and does not travel in a pickle.
    banded: Callable[[Sequence[Array]], Mapping[str, Band]] | None = field(
        default=None, repr=False, metadata=NOT_REPORTED
    )

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"banded": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """One from an earlier version lacks the later fields."""
        vars(self).update({name: {} for name in ("spreads", "dispersion", "bands", "scenarios", "own")} | state)

    def __repr__(self) -> str:
        listed = [f"{name} = {value:.6g}" for name, value in self.estimates.items()]
        return f"<Fit {self.title!r}: {', '.join(listed[:8] + ['...'] * bool(listed[8:]))}>"

    @cached_property
    def model(self) -> Model:
        """The model with the estimates that all runs share. Its initial values are those at `data.start`."""
        of_runs = {f"{name}[{label}]" for label, own in self.own.items() for name in own}
        return _with(self.original, {name: value for name, value in self.estimates.items() if name not in of_runs})

    @cached_property
    def models(self) -> dict[str, Model]:
        """By run: the model with its scenario and its estimates."""
        setups = (
            (run, self.original.with_scenario(name) if name else self.original) for run, name in self.scenarios.items()
        )
        return {run: _with(model, self.own[run]) for run, model in setups}

    def to_dict(self) -> dict[str, Any]:
        return {"schema": 1, **plain_data(self)}


def _with(model: Model, values: Mapping[str, float]) -> Model:
    return model.with_values({name: float(f"{value:.10g}") for name, value in values.items()})
