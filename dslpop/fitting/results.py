"""What a fit returns."""

from collections.abc import Mapping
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
    # The data less the fit, or their logarithms, at the times `data.t`.
    residuals: Mapping[str, Array] = field(repr=False, metadata=NOT_REPORTED)
    original: Model = field(repr=False, metadata=NOT_REPORTED)

    def __repr__(self) -> str:
        listed = [f"{name} = {value:.6g}" for name, value in self.estimates.items()]
        return f"<Fit {self.title!r}: {', '.join(listed[:8] + ['...'] * bool(listed[8:]))}>"

    @cached_property
    def model(self) -> Model:
        """The model with the estimates. Its initial values are those at `data.start`."""
        return self.original.with_values({name: float(f"{value:.10g}") for name, value in self.estimates.items()})

    def to_dict(self) -> dict[str, Any]:
        return {"schema": 1, **plain_data(self)}
